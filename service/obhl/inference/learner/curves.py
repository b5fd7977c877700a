"""A quench's measured Pauli means against time, with the fitted lines and their bands."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from obhl.arrays import Floats, Ints
from obhl.counts.moments import standardised
from obhl.errors import InputError
from obhl.inference.diagnosis import DiagnosisSettings
from obhl.inference.factors.capabilities import Grid, Line, Predicts, Times
from obhl.inference.factors.evidence import Evidence
from obhl.inference.factors.played import Played, shown
from obhl.inference.factors.workspace import Workspace
from obhl.inference.learner.axis_curves import axis_curves
from obhl.inference.learner.predictions import Forecaster, Spread
from obhl.model.probe import INLINE
from obhl_client.schemas.estimate import Curve


def curves(
    workspace: Workspace,
    evidence: Sequence[Evidence],
    spread: Spread,
    limit: int,
    settings: DiagnosisSettings,
) -> list[Curve]:
    """Up to `limit`. Those that misfit come first, the worst leading.

    The rest are shared evenly among the quenches, one-qubit observables first. Curves along axes
    come last, and take up to half of the room if it is short.
    """
    timed = [own for own in evidence if not own.data.context.is_steady]
    looked_at = max(settings.most_curves_tested // max(len(timed), 1), limit)
    quenches = [
        _Quench(workspace, own, spread, looked_at) for own in timed[: settings.most_curves_tested]
    ]
    turns = itertools.zip_longest(
        *([(own, i) for i in range(len(own.strings))] for own in quenches)
    )
    every = [pair for turn in turns for pair in turn if pair]
    bad = [(own, i) for own, i in every if own.p_values[i] * len(every) < settings.curve_alarm]
    bad.sort(key=lambda pair: -pair[0].ratios[pair[1]])
    rest = list(dict.fromkeys(bad + every))[len(bad) : limit]
    chosen = bad[:limit] + sorted(rest, key=lambda pair: (quenches.index(pair[0]), pair[1]))
    by_quench: dict[_Quench, list[int]] = defaultdict(list)
    for own, i in chosen:
        by_quench[own].append(i)
    seconds = settings.band_seconds / max(len(by_quench), 1)
    drawn = {own: own.curves(np.array(some), seconds) for own, some in by_quench.items()}
    found = [next(drawn[own]) for own, _ in chosen]
    room = max(limit - len(found), limit // 2)
    along = list(itertools.islice(axis_curves(workspace, timed, spread), room))
    along.sort(key=lambda curve: -(curve.misfit or 0))
    return [*found[: limit - len(along)], *along]


@dataclass(frozen=True, eq=False)
class _Quench:
    """It looks at the `most` lightest of the strings whose mean is known at some time."""

    workspace: Workspace
    evidence: Evidence
    spread: Spread
    most: int

    @cached_property
    def strings(self) -> Ints:
        observables, series = self.evidence.data.observables, self.evidence.data.series.values()
        is_known = np.any([(own.sums.shots > 0) & own.moments.measured for own in series], axis=0)
        strings = np.flatnonzero(is_known[1:]) + 1
        weights = observables.weights[observables.support_of[strings]]
        return strings[np.argsort(weights, kind="stable")][: self.most]

    @cached_property
    def ratios(self) -> Floats:
        """Each string's mean squared residual."""
        return np.asarray(np.nansum(self._residuals**2, axis=0) / self._counts)

    @cached_property
    def p_values(self) -> Floats:
        return np.asarray(chdtrc(self._counts, self._counts * self.ratios))

    def curves(self, some: Ints, seconds: float) -> Iterator[Curve]:
        """Of these among `strings`. Their bands may take about so long."""
        data, probe, (means, sds) = self.evidence.data, self.evidence.probe, self._points
        lines = self._lines(self.strings[some], self._grid)
        bands = self._bands(self.strings[some], lines, seconds)
        for i, (times, fitted), band in zip(some.tolist(), lines, bands, strict=True):
            at, residuals = np.isfinite(means[:, i]), self._residuals[:, i]
            yield Curve(
                preparation=probe.preparation,
                controls=dict(probe.controls),
                sequence=probe.sequence or None,
                observable=self.workspace.model.register.term(
                    data.observables.pauli(self.strings[i])
                ),
                times=shown(data.series)[at].tolist(),
                means=means[at, i].tolist(),
                sds=sds[at, i].tolist(),
                residuals=[None if np.isnan(own) else own for own in residuals[at].tolist()],
                misfit=float(self.ratios[i]) if np.isfinite(residuals).any() else None,
                fitted_times=shown(times).tolist(),
                fitted_means=fitted.tolist(),
                fitted_sds=band.tolist(),
            )

    @cached_property
    def _coefficients(self) -> Floats:
        return self.evidence.data.context.map.coefficients(self.spread.mode.mean)

    @cached_property
    def _points(self) -> tuple[Floats, Floats]:
        """The means, with NaN where none is known, and their sds: each (times, strings)."""
        moments = [own.moments for own in self.evidence.data.series.values()]
        means = np.array(
            [np.where(own.measured, own.means, np.nan)[self.strings] for own in moments]
        )
        return means, np.sqrt([own.covariance.diagonal()[self.strings] for own in moments])

    @cached_property
    def _residuals(self) -> Floats:
        """In sd, and NaN where no line reaches."""
        times, (means, sds) = [time or 0.0 for time in self.evidence.data.series], self._points
        fitted = np.full(means.shape, np.nan)
        lines = self._lines(
            self.strings, lambda start, end: [t for t in times if start <= t <= end]
        )
        for column, (own, line) in zip(fitted.T, lines, strict=True):
            if len(own) and self.evidence.probe.sequence:
                column[: len(own)] = line
            elif len(own):
                column[:] = np.interp(times, own, line, np.nan, np.nan)
        shots = [own.sums.shots[self.strings] for own in self.evidence.data.series.values()]
        return standardised(means, sds, np.array(shots), fitted)

    @property
    def _counts(self) -> Floats:
        return np.asarray(np.isfinite(self._residuals).sum(axis=0).clip(1))

    def _lines(self, strings: Ints, grid: Grid) -> list[Line]:
        lines: list[Line] = [(np.zeros(0), np.zeros(0))] * len(strings)
        for factor in self.evidence.factors if len(strings) else ():
            if isinstance(factor, Predicts):
                own = factor.lines(self._coefficients, strings, grid)
                lines = [old if len(old[0]) else new for old, new in zip(lines, own, strict=True)]
        return lines

    def _grid(self, start: float, end: float) -> Times:
        """Four points a radian look smooth. Records' own steps give a line through themselves."""
        data, probe = self.evidence.data, self.evidence.probe
        frequency = 2**0.5 * data.context.frequency(
            self._coefficients**2
        )  # of a string on two qubits
        count = int(np.clip(4 * frequency * (end - start), 60, 500))
        if not (
            played := [time for time in data.series if isinstance(time, Played) and time <= end]
        ):
            return np.linspace(start, end, count)
        if probe.sequence == INLINE or played[0].time is None:
            return played
        between = np.linspace(shown(played).min(), shown(played).max(), count).tolist()
        return [own for t in between if np.isfinite(own := self.workspace.plays.at(probe, t))]

    def _bands(self, strings: Ints, lines: Sequence[Line], seconds: float) -> list[Floats]:
        """Each line's sd, to first order. Where that is slow, it is interpolated between fewer."""
        pauli, probe = self.evidence.data.observables.pauli, self.evidence.probe
        bands = [np.zeros(0)] * len(lines)

        def forecaster(kept: Callable[[int], Ints]) -> Forecaster:
            pairs = zip(strings.tolist(), lines, strict=True)
            asked = [
                (probe, times[i], pauli(s)) for s, (times, _) in pairs for i in kept(len(times))
            ]
            return Forecaster(self.workspace, asked, with_readout=False)

        if not any(len(times) for times, _ in lines):
            return bands
        with suppress(InputError):  # a line that no simulation drew has no band
            every = forecaster(np.arange)
            share = min(seconds / every.seconds, 1.0)

            def kept(count: int) -> Ints:
                return (
                    np.linspace(0, count - 1, min(max(int(share * count), 8), count))
                    .round()
                    .astype(np.int64)
                )

            sds = iter((every if share == 1 else forecaster(kept)).moments([self.spread], 0)[1])
            for i, count in ((i, len(times)) for i, (times, _) in enumerate(lines) if len(times)):
                bands[i] = np.interp(
                    np.arange(count), kept(count), [next(sds) for _ in kept(count)]
                )
        return bands
