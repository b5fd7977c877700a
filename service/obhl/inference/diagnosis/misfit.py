"""Chi-square tests of the model against the data: overall, by probe and by neighbourhood.

Each test's degrees of freedom are its rows, less the parameters that those rows determine.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from obhl.arrays import Floats
from obhl.inference.diagnosis.settings import DiagnosisSettings
from obhl.inference.factors.evidence import Evidence
from obhl.inference.graph import Mode
from obhl.model import Model, Probe
from obhl.pauli import set_bits
from obhl_client.schemas.estimate import Goodness, Misfit, NeighbourhoodMisfit


def goodness(chi_square: float, degrees_of_freedom: float) -> Goodness:
    freedom, chi_square = max(degrees_of_freedom, 1.0), max(chi_square, 0.0)
    p_value = float(chdtrc(freedom, chi_square))
    return Goodness(ratio=chi_square / freedom, p_value=p_value, degrees_of_freedom=freedom)


def overall(mode: Mode) -> Goodness:
    return goodness(mode.chi_square, mode.degrees_of_freedom)


def is_contradicted(mode: Mode, settings: DiagnosisSettings) -> bool:
    return _fails(overall(mode), settings.alarm, settings.tolerated_ratio)


@dataclass(frozen=True, eq=False)
class Tests:
    """Every test of one mode. Each qubit position has its share of `squares` and `freedom`."""

    misfit: Misfit
    by_probe: dict[Probe, Goodness]
    squares: Floats
    freedom: Floats
    settings: DiagnosisSettings

    @classmethod
    def of(
        cls, model: Model, evidence: Sequence[Evidence], mode: Mode, settings: DiagnosisSettings
    ) -> "Tests":
        probes = [own.probe for own in evidence for _ in own.factors]
        sums: dict[Probe, Floats] = defaultdict(lambda: np.zeros(2))
        squares, freedom = np.zeros((2, model.size))
        parts = mode.expansion.linearisations, mode.expansion.marginals.determined
        for probe, part, determined in zip(probes, *parts, strict=True):
            residuals, rows = part.residuals, part.residuals.row_count
            sums[probe] += residuals.chi_square, rows - determined
            squares[residuals.sites] += residuals.chi_squares
            freedom[residuals.sites] += residuals.rows * max(1 - determined / (rows or 1.0), 0)
        by_probe = {probe: goodness(*own.tolist()) for probe, own in sums.items()}
        return cls.of_sums(model, overall(mode), by_probe, squares, freedom, settings)

    @classmethod
    def of_sums(
        cls,
        model: Model,
        whole: Goodness,
        by_probe: dict[Probe, Goodness],
        squares: Floats,
        freedom: Floats,
        settings: DiagnosisSettings,
    ) -> "Tests":
        neighbourhoods = []
        for mask in dict.fromkeys(model.graph.grown(1 << q) for q in range(model.size)):
            near = list(set_bits(mask))
            if freedom[near].sum() >= 1:
                test = goodness(squares[near].sum(), freedom[near].sum())
                labels = sorted(model.register.labels_of(near))
                neighbourhoods.append(NeighbourhoodMisfit(qubits=labels, **vars(test)))
        misfit = Misfit(neighbourhoods=neighbourhoods, **vars(whole))
        return cls(misfit, by_probe, squares, freedom, settings)

    @property
    def by_qubit(self) -> Floats:
        """The ratio at each position."""
        return self.squares / np.maximum(self.freedom, 1)

    @property
    def fails_overall(self) -> bool:
        return _fails(self.misfit, self.settings.alarm, self.settings.tolerated_ratio)

    @property
    def failed_probes(self) -> list[Probe]:
        """The worst first."""
        tests = self.by_probe
        failed = [probe for probe, test in tests.items() if self._part_fails(test, len(tests))]
        return sorted(failed, key=lambda probe: -tests[probe].ratio)

    @property
    def failed_neighbourhoods(self) -> list[NeighbourhoodMisfit]:
        tests = self.misfit.neighbourhoods
        return [test for test in tests if self._part_fails(test, len(tests))]

    @property
    def failed(self) -> bool:
        """In a large system, one wrong term hardly shows in the overall ratio."""
        return bool(self.fails_overall or self.failed_probes or self.failed_neighbourhoods)

    @property
    def least_p_value(self) -> float:
        """Overall, or of the worst neighbourhood with their number allowed for."""
        local = [t.p_value * len(self.misfit.neighbourhoods) for t in self.misfit.neighbourhoods]
        return min([self.misfit.p_value, *local])

    @property
    def worst_qubits(self) -> list[int]:
        """Positions, the worst first, with at least a third of the worst's excess."""
        excess = self.by_qubit - 1
        bar = min(excess.max(), excess.max() / 3)
        return [int(q) for q in np.argsort(-excess, kind="stable") if excess[q] >= bar]

    def failed_qubits(self, model: Model) -> list[int]:
        """The positions in the failed neighbourhoods, unless the misfit is not as local as that."""
        labels = {label for test in self.failed_neighbourhoods for label in test.qubits}
        if not labels or 2 * len(labels) > model.size:
            return list(range(model.size))
        return sorted(model.register.positions(list(labels)))

    def widening(self, model: Model) -> Floats:
        """For each parameter, the root of the worst failed ratio that concerns it."""
        by_qubit = np.ones(model.size)
        for test in self.failed_neighbourhoods:
            near = list(model.register.positions(test.qubits))
            by_qubit[near] = np.maximum(by_qubit[near], test.ratio)
        everywhere = self.misfit.ratio if self.fails_overall else 1.0
        if not self.fails_overall and not self.failed_neighbourhoods and self.failed_probes:
            everywhere = self.by_probe[self.failed_probes[0]].ratio
        local = by_qubit.tolist()
        ratios = [max((local[q] for q in p.qubits), default=1.0) for p in model.parameters]
        derived = model.prior.derived
        shared = derived.over_sources(derived.over_fed(np.array(ratios)))
        return np.sqrt(np.maximum(shared, everywhere))

    def _part_fails(self, test: Goodness, parts: int) -> bool:
        return _fails(test, self.settings.part_alarm / parts, self.settings.tolerated_part_ratio)


def _fails(test: Goodness, alarm: float, tolerated: float) -> bool:
    return test.p_value < alarm and test.ratio > tolerated
