"""Algorithm 3: Pauli means of a time-averaged state, by Gauss-Legendre quadrature."""

import bisect
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import roots_legendre

from obhl.arrays import Floats
from obhl.errors import InputError
from obhl.inference.paper.bounds import quadrature_error, require_between
from obhl.inference.paper.pauli_means import PauliMeans
from obhl.model import Model, Probe

_MOST_NODES = 10_000


class Schedule(NamedTuple):
    """The times to measure at, and their weights in the average, which add up to 1."""

    times: Floats
    weights: Floats

    @classmethod
    def with_nodes(cls, duration: float, nodes: int) -> "Schedule":
        """The Gauss-Legendre rule with so many `nodes`, for an average from 0 to `duration`."""
        require_between(0, math.inf, duration=duration, nodes=nodes)
        roots, weights = roots_legendre(nodes)
        return cls(duration * (roots + 1) / 2, weights / 2)

    @classmethod
    def for_tolerance(cls, duration: float, tolerance: float, norm: float) -> "Schedule":
        """The fewest nodes for which `quadrature_error` puts every mean within `tolerance`.

        `norm` bounds |H| in radians per unit time; `norm_bound` gives one from a prior.
        """
        require_between(0, 1, tolerance=tolerance)

        def suffices(nodes: int) -> bool:
            return quadrature_error(norm, duration, nodes) <= tolerance

        nodes = bisect.bisect_left(range(_MOST_NODES + 1), True, lo=1, key=suffices)
        if nodes > _MOST_NODES:
            raise InputError(
                "duration",
                f"must need at most {_MOST_NODES} times; got {duration:g} with norm {norm:g}",
            )
        return cls.with_nodes(duration, nodes)


def norm_bound(model: Model, probe: Probe) -> float:
    """A bound on |H| in radians per unit time, if the couplings are within 3 sd of their prior."""
    mixing = model.mixing(probe)[model.slots.terms]
    return float(np.sum(abs(mixing @ model.prior.mean) + 3 * abs(mixing) @ model.prior.spread))


def time_average(measure: Callable[[float], PauliMeans], schedule: Schedule) -> PauliMeans:
    """Algorithm 3: call `measure(time)` at each time of the schedule, and average the means.

    The result's `shots` are those that a single state would need for the same variance.
    """
    means, shots = np.swapaxes([measure(float(time)) for time in schedule.times], 0, 1)
    variances = schedule.weights**2 @ (1 / np.maximum(shots, 1))
    return PauliMeans(schedule.weights @ means, shots.any(axis=0) / variances)
