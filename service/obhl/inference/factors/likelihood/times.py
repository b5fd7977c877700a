"""Evolution times for a known state: as long as can be, but short enough not to alias."""

from collections.abc import Callable, Sequence

import numpy as np

from obhl.arrays import Floats
from obhl.inference.factors.context import Context
from obhl.inference.factors.likelihood.settings import LikelihoodSettings
from obhl.inference.factors.planning import Knowledge
from obhl.model.sequences import uses_time

Pace = Callable[[Floats], float]
"""How fast anything turns or fades, given the coefficients' squares."""


def allowed_times(
    knowledge: Knowledge, context: Context, pace: Pace, settings: LikelihoodSettings
) -> list[float]:
    """The lab's, or else a ladder up to twice the longest lifetime. Ascending.

    With a sequence each is `Played`, and the ladder's rungs are added to its shortest length.
    """
    probe, plays = context.probe, knowledge.workspace.plays
    if probe.sequence and not uses_time(context.model.sequences[probe.sequence]):
        return [plays.at(probe, None)]
    if (times := context.model.definition.lab.times) is None:
        rungs = _ladder(context, pace, settings)
        lengths = np.array([plays.at(probe, time) for time in rungs.tolist()])
        times, possible = rungs.tolist(), np.flatnonzero(np.isfinite(lengths))
        if probe.sequence and len(possible) > 1:
            stretch = np.ptp(lengths[possible]) / np.ptp(rungs[possible]) or 1.0
            times = [float(f"{time / stretch:.3g}") for time in times]
    return sorted(own for time in set(times) if np.isfinite(own := plays.at(probe, time)))


def until(times: Sequence[float], limit: float) -> list[float]:
    return [time for time in times if time <= limit]


def safe_times(
    knowledge: Knowledge,
    context: Context,
    times: list[float],
    pace: Pace,
    phase_variance: Callable[[float], float],
    settings: LikelihoodSettings,
) -> list[float]:
    """Those of `times` at which the posterior still predicts a probe's phases.

    `phase_variance` gives the variance of what the probe would show at a time, in radians squared.
    """
    if knowledge.patient:
        return times
    blurring = pace(context.blurring(knowledge.mean, knowledge.sd))
    limit = settings.most_phase_variance**0.5 / max(blurring, 1e-300)
    if longest := knowledge.longest_time:
        following = next((time for time in times if time > longest), times[-1])
        reach = until(times, max(settings.time_growth * longest, following))[-1]
        if reach > limit:
            excess = max(phase_variance(reach) / settings.most_phase_variance, 1.0)
            limit = max(
                limit, min(reach / excess**0.5, _unslipping(knowledge, context, pace, settings))
            )
    # If even the lab's first times are too long, a few of them together alias least.
    moving = [time for time in times if time > 0]
    shortest = until(moving, 1.5 * moving[0])[:8] if moving else times
    return until(times, max(limit, shortest[-1]))


def _unslipping(
    knowledge: Knowledge, context: Context, pace: Pace, settings: LikelihoodSettings
) -> float:
    """The time up to which all that drifts keeps its phase, however faint the fringe is there."""
    model, sd = knowledge.model, np.zeros(len(knowledge.sd))
    if not model.definition.drift:
        return np.inf
    places = model.indices(list(model.definition.drift))
    sd[places] = knowledge.sd[places]
    return float(
        settings.most_phase_variance**0.5 / max(pace(context.blurring(knowledge.mean, sd)), 1e-100)
    )


def _ladder(context: Context, pace: Pace, settings: LikelihoodSettings) -> Floats:
    """The prior fixes it, so that shots pool. Its steps are geometric, and share no period."""
    squares = context.prior_mean**2 + context.prior_variance
    fastest = pace(squares) or 1.0
    prior = context.model.prior
    safe = 1 / (pace(context.blurring(prior.mean, prior.sd)) or fastest)
    rates = np.sqrt(squares[context.model.slots.rates])
    longest = settings.longest_without_rates * safe
    if rates.any():
        longest = min(2 / rates[rates > 0].min(), settings.most_phase / fastest)
    shortest = max(min(0.25 / fastest, longest / 16), min(safe, longest) / 2**settings.octaves)
    rungs = np.arange(np.floor(settings.rungs_an_octave * np.log2(longest / shortest)) + 1)
    ladder = shortest * 2 ** (rungs / settings.rungs_an_octave)
    return np.unique([0.0, *(float(f"{time:.3g}") for time in ladder)])
