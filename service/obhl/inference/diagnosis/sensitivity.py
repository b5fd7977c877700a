"""Which sums of a quench's Pauli outcomes would move most if one coupling changed."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Floats, Ints
from obhl.counts.moments import Moments
from obhl.counts.observables import Observables
from obhl.counts.pooled import Pooled
from obhl.inference.constraints import equations_of
from obhl.inference.constraints.factor import ConstraintLinearisation
from obhl.inference.evidence import Evidence
from obhl.inference.likelihood.predictions import mean_slopes
from obhl.inference.tangent import Tangent
from obhl.pauli import Pauli

_LEAST_VARIANCE = 0.05  # so that an outcome that is nearly certain does not drown the others
_MOMENTS: WeakKeyDictionary[Pooled, Moments] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """At one time, `weights` (strings, slots) turn Pauli means into a score for each slot.

    `noise` is the covariance of those means.
    """

    time: float | None
    strings: Ints
    slots: Ints
    weights: Floats
    noise: sp.csr_array


def moments_of(observables: Observables, pooled: Pooled) -> Moments:
    if pooled not in _MOMENTS:
        _MOMENTS[pooled] = Moments.of(observables, pooled.sums)
    return _MOMENTS[pooled]


def sensitivities(evidence: Evidence, tangent: Tangent) -> Iterator[Sensitivity]:
    """For the times that were measured more than once."""
    part = tangent.linearisation
    if isinstance(part, ConstraintLinearisation):
        return _through_constraints(evidence, part)
    return _through_simulation(evidence, tangent.dynamics)


def _through_constraints(
    evidence: Evidence, part: ConstraintLinearisation
) -> Iterator[Sensitivity]:
    for fit in part.fits:
        tile, own = fit.tile, slice(fit.tile.given, None)
        by_time = tile.split_by_time(fit.whiten[own].T @ fit.scores[own])
        for time, outputs, noise in zip(
            evidence.constraint.times, by_time, tile.noises, strict=True
        ):
            if len(evidence.series[time].timeline) > 1:
                yield Sensitivity(time, tile.strings, tile.slots, fit.operator.T @ outputs, noise)


def _through_simulation(evidence: Evidence, dynamics: Floats) -> Iterator[Sensitivity]:
    observables = equations_of(evidence.model).observables
    times = [time or 0.0 for time, pooled in evidence.series.items() if len(pooled.timeline) > 1]
    paulis, strings = _paulis(observables), np.arange(observables.size)
    slots, slopes = mean_slopes(evidence.model, evidence.probe, dynamics, paulis, times)
    for time, slope in zip(times, slopes, strict=True):
        pooled = evidence.series[time]
        moments = moments_of(observables, pooled)
        precisions = pooled.sums.shots / np.maximum(1 - moments.means**2, _LEAST_VARIANCE)
        weights = slope * (precisions * moments.measured * (strings > 0))[:, None]
        yield Sensitivity(time, strings, slots, weights, moments.covariance)


@lru_cache(maxsize=8)
def _paulis(observables: Observables) -> tuple[Pauli, ...]:
    return tuple(map(observables.pauli, range(observables.size)))
