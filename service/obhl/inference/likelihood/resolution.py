"""How the measured times compare with what the prior leaves open."""

from collections.abc import Sequence

import numpy as np

from obhl.arrays import Floats
from obhl.inference.likelihood.factor import LikelihoodFactor
from obhl.model import Model, Probe

MOST_STAGES = 12


def open_frequency(model: Model, probe: Probe) -> float:
    """In radians per unit time, how fast the prior's uncertainty blurs some qubit's phase."""
    variances = (model.mixing(probe).power(2) @ model.prior.sd**2)[model.slots.terms]
    return 2 * float(np.sqrt((model.incidence @ variances).max()))


def measured_times(factors: Sequence[LikelihoodFactor]) -> Floats:
    """Ascending, and starting with 0, where the state is known without measuring."""
    return np.unique([0.0, *(time for factor in factors for time in factor.histograms)])


def horizons(model: Model, factors: Sequence[LikelihoodFactor]) -> list[float]:
    """The last time of each stage of a descent. Each about doubles the span of times admitted."""
    times = measured_times(factors)
    frequency = max(open_frequency(model, factor.probe) for factor in factors)
    if len(times) < 3 or frequency * times[-1] < 1:
        return [float(times[-1])]
    span = times[-1] - times[1]
    first = min(0.5 / frequency, span)
    count = min(int(np.ceil(np.log2(span / first))) + 1, MOST_STAGES)
    reached = np.searchsorted(times, times[1] + np.geomspace(first, span, count)[:-1], "right") - 1
    return [float(time) for time in np.unique([*times[reached], times[-1]])]
