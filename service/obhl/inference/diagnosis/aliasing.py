"""Known states whose times lie too far apart for the prior, so that the true fit may be missed."""

from collections.abc import Iterator

import numpy as np

from obhl.inference.diagnosis.misfit import Tests
from obhl.inference.diagnosis.wording import time_unit
from obhl.inference.likelihood import LikelihoodFactor
from obhl.inference.likelihood.resolution import measured_times, open_frequency
from obhl.inference.posterior import Posterior
from obhl.model import Model
from obhl_client.schemas.estimate import EstimateWarning

_UNRESOLVED_PHASE = 2.5  # radians of the prior's uncertainty between the two closest times
_CONVINCING_FREEDOM = 20.0  # with less, one of many aliases can fit by luck
_LOST_RATIO = 3.0
_VALLEYS_SEARCHED = 30  # if the prior spans no more than these, the search has seen them all


def needed_spacing(model: Model, posterior: Posterior, tests: Tests) -> float | None:
    """How close some times must lie, if none do and the fit does not vouch for itself."""
    factors = [f for f in posterior.best.expansion.factors if isinstance(f, LikelihoodFactor)]
    gaps = np.diff(measured_times(factors))
    if not len(gaps):
        return None
    few = tests.misfit.degrees_of_freedom < _CONVINCING_FREEDOM
    if not (few or tests.misfit.ratio > _LOST_RATIO or len(posterior.modes) > 1):
        return None
    frequency = max(open_frequency(model, factor.probe) for factor in factors)
    phase = frequency * gaps.min()
    couplings = np.count_nonzero(model.prior.sd[model.couplings]) or 1
    is_lost = phase > max(_UNRESOLVED_PHASE, 2 * _VALLEYS_SEARCHED ** (1 / couplings))
    return 1 / frequency if is_lost else None


def times_too_sparse(model: Model, spacing: float | None) -> Iterator[EstimateWarning]:
    if spacing is not None:
        yield EstimateWarning(
            code="times_too_sparse",
            message="The times lie too far apart for so wide a prior: the fit may be an alias of"
            " the true Hamiltonian, so the error bars are the prior's. Add times that start from 0"
            f" in steps of {spacing:.2g}{time_unit(model)} or less, or narrow the prior.",
        )
