"""A quench's measured Pauli means against time, with the lines that its factors draw."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.inference.factors.capabilities import Line, Predicts, Times
from obhl.inference.factors.evidence import Evidence
from obhl.inference.factors.played import Played
from obhl.inference.factors.workspace import Workspace
from obhl.model.probe import INLINE
from obhl_client.schemas.estimate import Curve


def curves(
    workspace: Workspace, evidence: Sequence[Evidence], values: Floats, limit: int
) -> list[Curve]:
    """Up to `limit` curves, shared evenly among the quenches, one-qubit observables first."""
    timed = [own for own in evidence if not own.data.context.is_steady][:limit]
    quenches = {own: _measured(own)[:limit] for own in timed}
    turns = itertools.zip_longest(*([own] * len(strings) for own, strings in quenches.items()))
    chosen = [own for turn in turns for own in turn if own is not None][:limit]
    return [
        curve
        for own, strings in quenches.items()
        if own in chosen
        for curve in _curves(workspace, own, values, strings[: chosen.count(own)])
    ]


def _measured(evidence: Evidence) -> Ints:
    """The strings whose mean is known at some time, the lightest first."""
    observables, series = evidence.data.observables, evidence.data.series.values()
    is_known = np.any([(own.sums.shots > 0) & own.moments.measured for own in series], axis=0)
    strings = np.flatnonzero(is_known[1:]) + 1
    return strings[np.argsort(observables.weights[observables.support_of[strings]], kind="stable")]


def _shown(times: Iterable[float | None]) -> Floats:
    """A record's `time`, or else the length of its steps."""
    own = (t.time if isinstance(t, Played) and t.time is not None else t for t in times)
    return np.array(list(own), dtype=float)


def _curves(
    workspace: Workspace, evidence: Evidence, values: Floats, strings: Ints
) -> Iterator[Curve]:
    data, probe = evidence.data, evidence.probe
    coefficients = data.context.map.coefficients(values)
    frequency = 2**0.5 * data.context.frequency(coefficients**2)  # of a string on two qubits

    def grid(start: float, end: float) -> Times:
        """Four points a radian look smooth. Records' own steps give a line through themselves."""
        count = int(np.clip(4 * frequency * (end - start), 60, 500))
        played = [time for time in data.series if isinstance(time, Played) and time <= end]
        if not played:
            return np.linspace(start, end, count)
        if probe.sequence == INLINE or played[0].time is None:
            return played
        between = np.linspace(_shown(played).min(), _shown(played).max(), count).tolist()
        return [own for t in between if np.isfinite(own := workspace.plays.at(probe, t))]

    lines: list[Line] = [(np.zeros(0), np.zeros(0))] * len(strings)
    for factor in evidence.factors:
        if isinstance(factor, Predicts):
            own = factor.lines(coefficients, strings, grid)
            lines = [old if len(old[0]) else new for old, new in zip(lines, own, strict=True)]
    times, moments = _shown(data.series), [own.moments for own in data.series.values()]
    means, measured = np.array([m.means for m in moments]), np.array([m.measured for m in moments])
    sds = np.sqrt([m.covariance.diagonal() for m in moments])
    for string, (fitted_times, fitted_means) in zip(strings.tolist(), lines, strict=True):
        at = measured[:, string]
        yield Curve(
            preparation=probe.preparation,
            controls=dict(probe.controls),
            observable=workspace.model.register.term(data.observables.pauli(string)),
            times=times[at].tolist(),
            means=means[at, string].tolist(),
            sds=sds[at, string].tolist(),
            sequence=probe.sequence or None,
            fitted_times=_shown(fitted_times).tolist(),
            fitted_means=fitted_means.tolist(),
        )
