"""Chi-square tests of the model against the data: overall, by probe and by neighbourhood."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from obhl.arrays import Floats
from obhl.inference.solver import Solution
from obhl.model import Model, Probe
from obhl.pauli import set_bits
from obhl_client.schemas.estimate import Goodness, Misfit, NeighbourhoodMisfit

ALARM = 1e-4  # small, because the estimate is looked at after every batch
TOLERATED_RATIO = 1.1  # the noise model's own accuracy, which many rows would otherwise expose
_PART_ALARM = 1e-5  # shared by all probes, and again by all neighbourhoods
_PART_RATIO = 1.2


def goodness(chi_square: float, degrees_of_freedom: float) -> Goodness:
    freedom, chi_square = max(degrees_of_freedom, 1.0), max(chi_square, 0.0)
    p_value = float(chdtrc(freedom, chi_square))
    return Goodness(ratio=chi_square / freedom, p_value=p_value, degrees_of_freedom=freedom)


def overall(solution: Solution) -> Goodness:
    return goodness(solution.chi_square, solution.degrees_of_freedom)


def contradicts(solution: Solution) -> bool:
    return _fails(overall(solution), ALARM, TOLERATED_RATIO)


@dataclass(frozen=True, eq=False)
class Tests:
    """Every test of one solution. `by_qubit` is the ratio at each qubit position."""

    misfit: Misfit
    by_probe: dict[Probe, Goodness]
    by_qubit: Floats

    @classmethod
    def of(cls, model: Model, solution: Solution) -> "Tests":
        expansion, by_probe = solution.expansion, {}
        squares, freedom = np.zeros((2, model.size))
        parts = zip(expansion.factors, expansion.linearisations, expansion.determined, strict=True)
        for factor, part, determined in parts:
            by_probe[factor.probe] = goodness(part.chi_square, part.rows - determined)
            squares += part.chi_square_by_qubit
            freedom += part.rows_by_qubit * max(1 - determined / (part.rows or 1.0), 0)
        neighbourhoods = []
        for mask in dict.fromkeys(model.graph.grown(1 << q) for q in range(model.size)):
            near = list(set_bits(mask))
            if freedom[near].sum() >= 1:
                test = goodness(squares[near].sum(), freedom[near].sum())
                labels = sorted(model.register.labels_of(near))
                neighbourhoods.append(NeighbourhoodMisfit(qubits=labels, **vars(test)))
        misfit = Misfit(neighbourhoods=neighbourhoods, **vars(overall(solution)))
        return cls(misfit, by_probe, squares / np.maximum(freedom, 1))

    @property
    def fails_overall(self) -> bool:
        return _fails(self.misfit, ALARM, TOLERATED_RATIO)

    @property
    def failed_probes(self) -> list[Probe]:
        """The worst first."""
        alarm = _PART_ALARM / len(self.by_probe)
        failed = [
            probe for probe, test in self.by_probe.items() if _fails(test, alarm, _PART_RATIO)
        ]
        return sorted(failed, key=lambda probe: -self.by_probe[probe].ratio)

    @property
    def failed_neighbourhoods(self) -> list[NeighbourhoodMisfit]:
        tests = self.misfit.neighbourhoods
        return [test for test in tests if _fails(test, _PART_ALARM / len(tests), _PART_RATIO)]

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
        return np.sqrt(np.maximum(ratios, everywhere))


def _fails(test: Goodness, alarm: float, tolerated: float) -> bool:
    return test.p_value < alarm and test.ratio > tolerated
