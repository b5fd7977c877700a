"""How late the shots may be that an approximate factor counts.

Each qubit has an allowance of bias, for all probes together. Its times are admitted in the order of
their bias for one shot, until the allowance is spent. So the horizons come closer as shots
accumulate. They follow from the data and the fit, and not from the order of the batches.

Later times go to another kind of factor, which then misses the early ones. Where the horizons are
very close that loses more than it gains, so the two choices are compared by their error bars.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from obhl.arrays import Floats
from obhl.inference.factors.capabilities import Bias
from obhl.inference.factors.evidence import Evidence, ProbeData, factors_of
from obhl.inference.factors.workspace import Workspace
from obhl.inference.graph import Expansion, Mode, Posterior
from obhl.inference.learner.pool import Pool
from obhl.inference.search import SearchSettings
from obhl.model import Probe


@dataclass(frozen=True, eq=False)
class _Measured:
    data: ProbeData
    coefficients: Floats
    biases: list[Bias]


class Horizons:
    """It keeps a probe's biases while its shots stay the same and its coefficients hardly move.

    The shots may spend this `share` of the allowance.
    """

    def __init__(self, workspace: Workspace, settings: SearchSettings, share: float = 1.0) -> None:
        self._workspace, self._settings, self._share = workspace, settings, share
        self._measured: dict[Probe, _Measured] = {}
        self._compared_at, self._is_worthwhile = 0, True

    def settled(
        self, pool: Pool, posterior: Posterior, refit: Callable[[Posterior], Posterior]
    ) -> Posterior:
        """Set the pool's horizons and `refit`, until both agree.

        No fit on the way may be shown, as its bias has not been measured yet. After a few rounds
        horizons may only come closer, so that this ends.
        """
        shots = sum(own.shots for own in pool.evidence)
        is_due = shots >= self._settings.growth_between_comparisons * self._compared_at
        if not (is_due or self._is_worthwhile):
            return posterior
        without = None if pool.admitted else _variance(posterior.best.expansion)
        for turn in itertools.count():
            horizons = self.chosen(pool.evidence, posterior.best)
            if turn >= self._settings.free_horizon_rounds:
                horizons = {p: np.minimum(own, horizons[p]) for p, own in pool.admitted.items()}
            if not pool.admit(horizons):
                break
            posterior = refit(posterior)
        if is_due and any(own.has_late_shots for own in pool.evidence):
            if without is None:
                factors = factors_of([own.admitting(None) for own in pool.evidence])
                without = _variance(self._workspace.graph(factors).at(posterior.best.mean))
            self._compared_at = shots
            self._is_worthwhile = _variance(posterior.best.expansion) <= without
            if not self._is_worthwhile:
                pool.admit(dict.fromkeys(pool.admitted))
                posterior = refit(posterior)
        return posterior

    def chosen(self, evidence: Sequence[Evidence], mode: Mode) -> dict[Probe, Floats]:
        """By qubit, for each probe with an approximate factor.

        Biases are measured one sd away from the mean, since a prior's mean of 0 would show none.
        """
        size, signs = (
            self._workspace.model.size,
            np.random.default_rng(0).choice([-1, 1], len(mode.sd)),
        )
        point = mode.mean + signs * mode.sd
        admitted = {own.probe: np.full(size, -np.inf) for own in evidence if own.approximate}
        by_qubit: dict[int, list[tuple[float, float, Probe, float]]] = defaultdict(list)
        for own in (own for own in evidence if own.approximate):
            for bias in self._biases(own, point):
                order = np.maximum.accumulate(bias.shares / bias.shots)  # earlier times first
                cells = zip(order.tolist(), bias.times.tolist(), bias.shares.tolist(), strict=True)
                for first, time, share in cells:
                    for qubit in bias.qubits:
                        by_qubit[qubit].append((first, time, own.probe, share))
        for qubit, times in by_qubit.items():
            left = self._share
            for _, time, probe, share in sorted(times):
                if (left := left - share) < 0:
                    break
                admitted[probe][qubit] = time
        return admitted

    def _biases(self, evidence: Evidence, point: Floats) -> list[Bias]:
        coefficients = evidence.data.context.map.coefficients(point)
        known, share = (
            self._measured.get(evidence.probe),
            self._workspace.recipe.graph.reusable_shift,
        )
        if (
            known is None
            or known.data.pooled is not evidence.data.pooled
            or np.linalg.norm(coefficients - known.coefficients)
            > share * np.linalg.norm(coefficients)
        ):
            biases = [bias for own in evidence.approximate for bias in own.biases(coefficients)]
            self._measured[evidence.probe] = known = _Measured(evidence.data, coefficients, biases)
        return known.biases


def _variance(expansion: Expansion) -> float:
    """Summed over the unknowns, each in units of its prior's."""
    return float(expansion.marginals.covariance.diagonal.sum())
