"""Evolution times: close enough to integrate over, or short enough not to alias."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.design.knowledge import Knowledge
from obhl.inference.constraints import equations_of
from obhl.model import Model, Probe

_SERIES_TIMES = 7
_SERIES_TIMES_FOR_RATES = 19
_MOST_SERIES_TIMES = 40
_SERIES_PHASE = 1.0  # radians from one time to the next, for the fastest observable
_HOPELESS_PHASE = 4.0
_SHOTS_TO_JUDGE_SPACING = 2000  # with fewer, noise looks like speed
_MOST_HALVINGS = 3
_NEAR = 0.2  # of the shortest step

_GROWTH = 3.0
_MOST_PHASE_VARIANCE = 0.25
_MOST_GROWTH = 32.0  # a model without rates cannot say when coherence ends
_MOST_PHASE = 1e5
_RUNGS_AN_OCTAVE = 4
_OCTAVES = 8


def series_times(knowledge: Knowledge, probe: Probe) -> Floats:
    """The times at which a constraint quench is measured. Empty if the lab has no two that serve.

    Times that already hold shots are kept if they will do, as new shots then pool with the old.
    """
    evidence, spacing = knowledge.evidence.get(probe), _spacing(knowledge, probe)
    if evidence is None:
        return _series(knowledge, probe, spacing)
    if evidence.shots >= _SHOTS_TO_JUDGE_SPACING and (gaps := evidence.constraint.undersampled):
        finest = min(min(gap.spacing, (gap.end - gap.start) / 2) for gap in gaps)
        halvings = min(max(round(math.log2(spacing / finest)), 0), _MOST_HALVINGS)
        return _series(knowledge, probe, spacing / 2**halvings)
    times, allowed = _series(knowledge, probe, spacing), knowledge.model.definition.lab.times
    held = np.array([t for t in evidence.series if allowed is None or t in allowed], dtype=float)
    if not 2 <= len(held) <= _MOST_SERIES_TIMES:
        return times
    if not len(times):
        return held
    is_part = (places_among(times, held.tolist()) >= 0).all()
    return times if is_part or np.ptp(held) < 0.75 * np.ptp(times) else held


def places_among(times: Floats, given: Iterable[float | None]) -> Ints:
    """Which of a series' `times` each given one stands for, or -1: a lab's clock may round them."""
    wanted = np.array([time or 0.0 for time in given])
    if len(times) == 1:
        return np.zeros(len(wanted), dtype=np.int64)
    distances = abs(wanted[:, None] - times)
    is_near = distances.min(axis=1) <= _NEAR * np.diff(times).min()
    return np.where(is_near, distances.argmin(axis=1), -1)


def _series(knowledge: Knowledge, probe: Probe, spacing: float) -> Floats:
    model, allowed = knowledge.model, knowledge.model.definition.lab.times
    has_rates = any(model.parameters[i].kind == "rate" for i in model.goal)
    count = _SERIES_TIMES_FOR_RATES if has_rates else _SERIES_TIMES
    if allowed is None:
        return np.array([float(f"{k * spacing:.12g}") for k in range(count)])
    fastest = _frequency(model, knowledge.dynamics(probe, knowledge.mean) ** 2)
    return _thinned(sorted(set(allowed)), spacing, _HOPELESS_PHASE / max(fastest, 1e-300), count)


def _spacing(knowledge: Knowledge, probe: Probe) -> float:
    """The prior's, doubled or halved once the posterior is clear that it must be."""
    model = knowledge.model
    mixing = model.mixing(probe)
    before = _frequency(
        model, (mixing @ model.prior.mean) ** 2 + mixing.power(2) @ model.prior.sd**2
    )
    now = _frequency(model, (mixing @ knowledge.mean) ** 2 + knowledge.variance(probe))
    if not before or not now:
        return 1.0
    return float(f"{_SERIES_PHASE / before:.2g}") * 2.0 ** min(int(np.log2(before / now)), 8)


def _thinned(allowed: Sequence[float], spacing: float, widest: float, count: int) -> Floats:
    """The first run of allowed times, thinned to about `spacing`, with no step above `widest`."""
    times = [allowed[0]]
    while len(times) < count and (later := [time for time in allowed if time > times[-1]]):
        near = [time for time in later if time <= times[-1] + 1.25 * spacing] or later[:1]
        if near[-1] - times[-1] <= widest:
            times.append(near[-1])
        elif len(times) == 1:
            times = [later[0]]
        else:
            break
    return np.array(times if len(times) > 1 else [], dtype=float)


def allowed_times(model: Model, probe: Probe) -> Floats:
    """For a likelihood, ascending."""
    return np.unique(model.definition.lab.times or _ladder(model, probe))


def safe_times(
    knowledge: Knowledge, probe: Probe, times: Floats, phase_variance: Callable[[float], float]
) -> Floats:
    """Those of `times` at which the posterior still predicts a probe's phases.

    `phase_variance` gives the variance of what the probe would show at a time, in radians squared.
    """
    model = knowledge.model
    if knowledge.patient:
        return times
    limit = _MOST_PHASE_VARIANCE**0.5 / max(_frequency(model, knowledge.variance(probe)), 1e-300)
    if longest := knowledge.longest_time:
        following = times[times > longest].min(initial=times[-1])
        reach = times[times <= max(_GROWTH * longest, following)][-1]
        if reach > limit:
            excess = max(phase_variance(float(reach)) / _MOST_PHASE_VARIANCE, 1.0)
            limit = max(limit, reach / excess**0.5)
    # If even the lab's first times are too long, a few of them together alias least.
    moving = times[times > 0]
    shortest = moving[moving <= 1.5 * moving[0]][:8] if len(moving) else times
    return np.asarray(times[times <= max(limit, shortest[-1])])


def _ladder(model: Model, probe: Probe) -> list[float]:
    """Fixed by the prior, so that shots pool. Its steps are geometric, and so share no period."""
    mixing = model.mixing(probe)
    means, variances = mixing @ model.prior.mean, mixing.power(2) @ model.prior.sd**2
    fastest = _frequency(model, means**2 + variances) or 1.0
    safe = 1 / (_frequency(model, variances) or fastest)
    rates = np.hypot(means, variances**0.5)[model.slots.decay.start : model.slots.dephasing.stop]
    longest = _MOST_GROWTH * safe
    if rates.any():
        longest = min(2 / rates[rates > 0].min(), _MOST_PHASE / fastest)
    shortest = max(min(0.25 / fastest, longest / 2**4), min(safe, longest) / 2**_OCTAVES)
    rungs = np.arange(np.floor(_RUNGS_AN_OCTAVE * np.log2(longest / shortest)) + 1)
    return [0.0, *(float(f"{shortest * 2 ** (k / _RUNGS_AN_OCTAVE):.3g}") for k in rungs)]


def _frequency(model: Model, squares: Floats) -> float:
    """How fast the fastest observable turns or fades, given the squares of the dynamics."""
    rates = squares[model.slots.decay.start : model.slots.dephasing.stop]
    return float(max(equations_of(model).frequencies(squares).max(initial=0), rates.max() ** 0.5))
