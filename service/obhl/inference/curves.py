"""A quench's measured Pauli means against time, with the line that the fit draws through them.

Where the state is known, the line is simulated. Otherwise it is the observable's equation of
motion, with the fitted couplings, integrated over the measured means; only its height is matched
to the points. An observable whose equation cannot be integrated has points and no line.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from obhl.arrays import Bools, Floats, Ints
from obhl.inference.constraints import equations_of
from obhl.inference.constraints.quadrature import Smoothness
from obhl.inference.diagnosis.sensitivity import moments_of
from obhl.inference.evidence import Evidence
from obhl.inference.likelihood import can_simulate, pauli_means
from obhl_client.schemas.estimate import Curve

_POINTS_A_RADIAN = 4
_FEWEST_POINTS, _MOST_POINTS = 60, 500

_Line = tuple[Floats, Floats]


def curves(evidence: Sequence[Evidence], values: Floats, limit: int) -> list[Curve]:
    """Up to `limit` curves, shared evenly among the quenches, one-qubit observables first."""
    quenches = [_Quench(e, values) for e in evidence if None not in e.series]
    turns = itertools.zip_longest(*([q] * min(len(q.strings), limit) for q in quenches))
    chosen = [quench for turn in turns for quench in turn if quench is not None][:limit]
    return [curve for quench in quenches for curve in quench.curves(chosen.count(quench))]


class _Quench:
    def __init__(self, evidence: Evidence, values: Floats) -> None:
        self._evidence, self._model = evidence, evidence.model
        self._equations = equations_of(evidence.model)
        self._dynamics = evidence.model.mixing(evidence.probe) @ values
        self._times = np.array(list(evidence.series), dtype=float)
        observables = self._equations.observables
        seen = np.flatnonzero(sum(pooled.sums.shots > 0 for pooled in evidence.series.values()))
        weights = observables.weights[observables.support_of[seen]]
        self.strings: Ints = seen[np.argsort(weights, kind="stable")][
            np.count_nonzero(weights == 0) :
        ]

    def curves(self, count: int) -> Iterator[Curve]:
        if not count:
            return
        observables, probe = self._equations.observables, self._evidence.probe
        moments = [moments_of(observables, pooled) for pooled in self._evidence.series.values()]
        means, measured = (
            np.array([m.means for m in moments]),
            np.array([m.measured for m in moments]),
        )
        variances = np.array([m.covariance.diagonal() for m in moments])
        strings = self.strings[measured[:, self.strings].any(axis=0)][:count]
        if can_simulate(self._model, probe):
            lines = self._simulated(strings)
        else:
            lines = [self._integrated(string, means, variances, measured) for string in strings]
        for string, (fitted_times, fitted_means) in zip(strings, lines, strict=True):
            at = measured[:, string]
            yield Curve(
                preparation=probe.preparation,
                controls=dict(probe.controls),
                observable=self._model.register.term(observables.pauli(int(string))),
                times=self._times[at].tolist(),
                means=means[at, string].tolist(),
                sds=np.sqrt(variances[at, string]).tolist(),
                fitted_times=fitted_times.tolist(),
                fitted_means=fitted_means.tolist(),
            )

    def _grid(self, start: float, end: float) -> Floats:
        radians = self._equations.frequencies(self._dynamics**2).max(initial=0) * (end - start)
        points = np.clip(_POINTS_A_RADIAN * radians, _FEWEST_POINTS, _MOST_POINTS)
        return np.linspace(start, end, int(points))

    def _simulated(self, strings: Ints) -> list[_Line]:
        grid = self._grid(0.0, self._times[-1])
        paulis = [self._equations.observables.pauli(int(string)) for string in strings]
        means = pauli_means(
            self._model, self._evidence.probe, self._dynamics, paulis, grid.tolist()
        )
        return [(grid, line) for line in means]

    def _integrated(self, string: int, means: Floats, variances: Floats, measured: Bools) -> _Line:
        equations, factor = self._equations, self._evidence.constraint
        rows = np.flatnonzero(equations.row_strings == string)
        at = np.flatnonzero(factor.complete[:, rows].any(axis=1) & factor.used[:, string])
        for gap in sorted(factor.undersampled, key=lambda gap: gap.start):
            if len(at) and gap.start >= self._times[at[0]]:
                at = at[self._times[at] <= gap.start]
        if len(at) < 2:
            return np.zeros(0), np.zeros(0)
        entries, _ = equations.entries_of(rows)
        times, sources = self._times[at], equations.string[entries]
        slopes = means[at][:, sources] @ (equations.g * self._dynamics[equations.slot])[entries]
        series = np.ix_(at, np.setdiff1d([string, *sources], 0))
        smoothness = Smoothness.fitted(times, means[series], variances[series], measured[series])
        grid = self._grid(times[0], times[-1])
        ends = np.concatenate([times, grid])
        rise = smoothness.weights(times, np.full(len(ends), times[0]), ends) @ slopes
        height = np.average(means[at, string] - rise[: len(at)], weights=1 / variances[at, string])
        return grid, height + rise[len(at) :]
