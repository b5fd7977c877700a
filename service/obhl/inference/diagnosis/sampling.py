"""Warnings about how the data were sampled: times too far apart, and shots that cannot be used."""

from collections.abc import Iterator, Sequence

import numpy as np

from obhl.inference.diagnosis.misfit import Tests
from obhl.inference.factors.evidence import Evidence, factors_of
from obhl.inference.graph import Posterior
from obhl.inference.search.restarts import with_false_minima
from obhl.inference.search.stages import measured_times, open_frequency
from obhl.model import Model
from obhl.wording import listed, time_unit
from obhl_client.schemas.estimate import EstimateWarning


def needed_spacing(
    model: Model, evidence: Sequence[Evidence], posterior: Posterior, tests: Tests
) -> float | None:
    """How close some times must lie, if the search may have missed the true minimum among aliases.

    That is so if the fit does not vouch for itself, and the times do not resolve the prior. The
    aliases of one coupling are all tried, so there any two times will do. With more, the first time
    must: the aliases of a late window are too many.
    """
    factors, settings = with_false_minima(factors_of(evidence)), tests.settings
    gaps = np.diff(measured_times(factors))
    few = tests.misfit.degrees_of_freedom < settings.convincing_freedom
    is_failed = tests.failed or not (posterior.settled or posterior.best.expansion.is_large)
    if not (len(gaps) and (few or is_failed or posterior.has_rivals)):
        return None
    frequency = open_frequency(factors, model.prior)
    couplings = np.count_nonzero(model.prior.sd[model.behind("coupling", "control")]) or 1
    resolved = max(settings.unresolved_phase, 2 * settings.valleys_searched ** (1 / couplings))
    is_gross = tests.misfit.ratio > settings.gross_ratio
    is_lost = frequency * gaps.min() > resolved and (few or is_gross or posterior.has_rivals)
    is_torn = np.any(posterior.local_rivals) or len(posterior.modes) > settings.few_modes
    is_lost |= frequency * gaps[0] > resolved and couplings > 1 and bool(is_failed or is_torn)
    return 1 / frequency if is_lost else None


def times_too_sparse(
    model: Model, evidence: Sequence[Evidence], spacing: float | None
) -> Iterator[EstimateWarning]:
    """For stretches that a factor leaves out, or else for the `needed_spacing`."""
    unit = time_unit(model)
    if gaps := [gap for own in evidence for gap in own.undersampling]:
        probes = [str(own.probe) for own in evidence if own.undersampling]
        widest = max(gaps, key=lambda gap: gap.end - gap.start)
        yield EstimateWarning(
            code="times_too_sparse",
            message=f"The times of {listed(probes)} lie too far apart to follow the evolution, as"
            f" between {widest.start:.4g} and {widest.end:.4g}{unit}, so those stretches are left"
            f" out. Space them by {min(gap.spacing for gap in gaps):.2g}{unit} or less.",
        )
    elif spacing is not None:
        yield EstimateWarning(
            code="times_too_sparse",
            message="The times lie too far apart for so wide a prior: the fit may be an alias of"
            " the true Hamiltonian, so the error bars span the prior. Add times that start from 0"
            f" in steps of {spacing:.2g}{unit} or less, or narrow the prior.",
        )


def unused_records(evidence: Sequence[Evidence]) -> Iterator[EstimateWarning]:
    """It explains the first three probes, and lists the rest."""
    waiting = [own for own in evidence if own.shots_used < own.shots]
    if not waiting:
        return
    shots = sum(own.shots - own.shots_used for own in waiting)
    causes = [
        f"{own.probe} {next(f for f in own.selective if f.unused_shots()).what_is_missing()}."
        for own in waiting[:3]
    ]
    if others := [str(own.probe) for own in waiting[3:]]:
        causes.append(f"Shots of {listed(others)} wait too.")
    yield EstimateWarning(
        code="unused_records",
        message=f"{shots} shots are stored but cannot be used yet. {' '.join(causes)}",
    )
