"""The cost of counts, given the counts that were expected.

It is the multinomial's, with the same small background added to both. The gradient stays unbiased,
while an outcome of probability 0, or a little below, costs a finite amount and cannot pass for
unlimited information.
"""

from dataclasses import dataclass

import numpy as np

from obhl.arrays import Floats

BACKGROUND_SHARE = 0.005  # of the shots, spread evenly over the outcomes
BACKGROUND_SHOTS = 4.0  # at least this many in a probe: a few shots that agree prove little
BACKGROUND_CAP = 1.0  # in one outcome


@dataclass(frozen=True, eq=False)
class Deviance:
    """The cost, with its slope and expected curvature by each expected count."""

    cost: float
    slope: Floats
    curvature: Floats


def background(shots: Floats, outcomes: int, probe_shots: int) -> Floats:
    """The count added to each outcome of settings that have these `shots`."""
    share = max(BACKGROUND_SHARE, BACKGROUND_SHOTS / probe_shots)
    return np.minimum(shots * share / outcomes, BACKGROUND_CAP)


def deviance(counts: Floats, expected: Floats, added: Floats) -> Deviance:
    """Below half the background the cost carries on as a parabola, and so pushes back."""
    seen, mean = counts + added, np.maximum(expected + added, added / 2)
    shortfall = np.minimum(expected + added / 2, 0) / mean
    excess = mean / seen - 1
    cost = seen * (excess - np.log1p(excess) + shortfall**2 / 2) + (mean - seen) * shortfall
    return Deviance(float(cost.sum()), 1 + seen * (shortfall - 1) / mean, 1 / mean)
