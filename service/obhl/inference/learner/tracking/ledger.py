"""What is kept of the shots once they are in the belief: their number, and fading residuals.

One stretch may have too few shots to show a misfit, while a parameter that stands still gains from
thousands. So the residuals of each point add up over the stretches.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obhl.arrays import Floats, Ints, distinct_rows, stacked
from obhl.inference.diagnosis import DiagnosisSettings
from obhl.inference.diagnosis.misfit import Tests, goodness
from obhl.inference.factors.capabilities import Tallies
from obhl.inference.learner import storage
from obhl.inference.learner.tracking.attempt import Attempt
from obhl.model import Model, Probe
from obhl_client.schemas.estimate import ProbeSummary


@dataclass(frozen=True, eq=False)
class Ledger:
    """A row of `by_probe` is for one of `probes`: its shots, those used, chi-square and freedom.

    `ways` has its kind of factor, and then how it is simulated. `by_qubit` is chi-square and
    freedom. The rest are as in `Tallies.pooled`, with the probe's number in the third of `kinds`.
    """

    probes: list[Any]
    ways: list[list[str]]
    by_probe: Floats
    by_qubit: Floats
    kinds: Ints
    times: Floats
    counts: Floats

    @classmethod
    def first(cls, qubits: int) -> "Ledger":
        none = np.zeros((0, 3), dtype=np.int64), np.zeros(0), np.zeros((0, 3))
        return cls([], [], np.zeros((0, 4)), np.zeros((2, qubits)), *none)

    def with_stretch(self, attempt: Attempt, usual_ratio: float) -> "Ledger":
        settings, tests = attempt.settings.tracking, attempt.diagnosis.tests
        fading, numbers = 1 - 1 / settings.residual_memory, self._numbers()
        probes, ways = list(self.probes), list(self.ways)
        for own in (own for own in attempt.fit.evidence if own.probe.as_shown not in numbers):
            numbers[own.probe.as_shown] = len(probes)
            probes.append(storage.probe_to_json(own.probe.as_shown))
            ways.append([])
        by_probe = np.pad(self.by_probe, ((0, len(probes) - len(self.probes)), (0, 0)))
        by_probe[:, 2:] *= fading
        for own in attempt.fit.evidence:
            k, used = numbers[own.probe.as_shown], own.shots_used * (not attempt.is_void)
            by_probe[k, :2] += own.shots, used
            if own.factors:
                simulated = {*ways[k][1:], *(way for f in own.factors for way in f.simulated_by)}
                ways[k] = [own.factors[0].method, *sorted(simulated)]
        ledger = replace(
            self, probes=probes, ways=ways, by_probe=by_probe, by_qubit=fading * self.by_qubit
        )
        if tests is None or attempt.is_void:
            return ledger
        share = min(settings.most_surprise * usual_ratio / attempt.ratio, 1.0)
        for probe, test in tests.by_probe.items():
            freedom = test.degrees_of_freedom
            by_probe[numbers[probe.as_shown], 2:] += share * test.ratio * freedom, freedom
        ledger.by_qubit[:] += share * tests.squares, tests.freedom
        if share < 1:
            return ledger
        tallies = [(numbers[probe.as_shown], own) for probe, own in attempt.diagnosis.tallies]
        return ledger._with_tallies(tallies, fading, settings.most_tallies)

    def without_tallies(self) -> "Ledger":
        return replace(self, kinds=self.kinds[:0], times=self.times[:0], counts=self.counts[:0])

    def tests(self, model: Model, settings: DiagnosisSettings) -> Tests | None:
        squares, freedom = self.by_qubit
        if not freedom.any():
            return None
        sums = zip(self._numbers(), self.by_probe[:, 2:].tolist(), strict=True)
        by_probe = {probe: goodness(*own) for probe, own in sums if own[1] >= 1}
        whole = goodness(squares.sum(), freedom.sum())
        return Tests.of_sums(model, whole, by_probe, squares, freedom, settings)

    def tallies(self) -> Iterator[tuple[Probe, Tallies]]:
        for probe, number in self._numbers().items():
            if (rows := (self.kinds[:, 2] == number) & (self.counts[:, 0] >= 1)).any():
                yield probe, Tallies.pooled(self.kinds[rows], self.times[rows], self.counts[rows])

    def summaries(self) -> Iterator[ProbeSummary]:
        for probe, k in sorted(self._numbers().items()):
            shots, used, squares, freedom = self.by_probe[k].tolist()
            yield ProbeSummary(
                preparation=probe.preparation,
                controls=dict(probe.controls),
                sequence=probe.sequence or None,
                factor=next(iter(self.ways[k]), None),
                simulated_by=self.ways[k][1:],
                shots=round(shots),
                shots_used=round(used),
                misfit=goodness(squares, freedom) if freedom >= 1 else None,
            )

    def _numbers(self) -> dict[Probe, int]:
        return {storage.probe_from_json(own): k for k, own in enumerate(self.probes)}

    def _with_tallies(
        self, found: Sequence[tuple[int, Tallies]], fading: float, most: int
    ) -> "Ledger":
        if not found:
            return self
        kinds = stacked([self.kinds, *(np.insert(own.kinds, 2, k, axis=1) for k, own in found)])
        times = np.concatenate([self.times, *(own.times for _, own in found)])
        new = (np.column_stack([own.shots, own.ones, own.expected]) for _, own in found)
        counts = np.vstack([fading * self.counts, *new])
        points, point_of = distinct_rows(np.column_stack([kinds, times]))
        counts = np.column_stack([np.bincount(point_of, own) for own in counts.T])
        kept = np.sort(np.argsort(-counts[:, 0], kind="stable")[:most])
        kinds, times = points[kept, :-1].astype(np.int64), points[kept, -1]
        return replace(self, kinds=kinds, times=times, counts=counts[kept])
