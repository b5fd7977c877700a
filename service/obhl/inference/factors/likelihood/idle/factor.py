"""The likelihood of the idle qubits' bits, as a product over windows.

A row is one window at one time with one outcome of its parents. Its n shots are binomial in the
target's bit, with the mean sign m that `Conditionals` gives. The cost is the sum of the rows'
deviances, and the information the sum of n dm dm' / (1 - m^2).

Each row is an exact conditional chance, so the gradient has the mean 0 whatever the parents. If the
parents hold all that a bit depends on, the product is the whole likelihood.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Floats, Ints
from obhl.counts.windows import WIDTH, WindowHistograms
from obhl.dynamics.idle.axes import Wanted
from obhl.dynamics.idle.closure import Closure, is_closed_by
from obhl.inference.factors.capabilities import (
    Fringe,
    Grid,
    Line,
    Scores,
    Sensitivity,
    Tallies,
    Times,
    Undersampling,
)
from obhl.inference.factors.context import Context
from obhl.inference.factors.evidence import ProbeData
from obhl.inference.factors.likelihood.idle import foreign
from obhl.inference.factors.likelihood.idle.blocks import RowBlocks, Sweep
from obhl.inference.factors.likelihood.idle.conditionals import Cases, Conditionals
from obhl.inference.factors.likelihood.idle.fringes import fading, fringes
from obhl.inference.factors.likelihood.multinomial import (
    Deviance,
    background,
    deviance,
    excess_and_rows,
    is_common,
)
from obhl.inference.factors.likelihood.settings import LikelihoodSettings
from obhl.inference.factors.likelihood.system import System
from obhl.inference.graph import Block, Linearisation, ParameterMap, Residuals
from obhl.inference.graph.expansion import LinearisedFactor
from obhl.linalg.kronecker import chunks
from obhl.memo import cached_property
from obhl.pauli import Pauli


@dataclass(frozen=True, eq=False)
class _Rows:
    """The `cases` that occurred, with their `counts` (rows, 2) of the target's bit."""

    cases: Cases
    counts: Floats

    def __getitem__(self, some: Ints) -> "_Rows":
        return _Rows(self.cases[some], self.counts[some])


@dataclass(frozen=True, eq=False)
class IdleFactor:
    """It holds the probe's shots up to the time `horizon`, on the qubits in the mask `idle`."""

    data: ProbeData
    closure: Closure
    system: System
    idle: int
    sweep: Sweep
    settings: LikelihoodSettings
    horizon: float = np.inf
    method: Literal["likelihood"] = "likelihood"
    simulated_by = ("closure",)

    @property
    def context(self) -> Context:
        return self.data.context

    @property
    def key(self) -> str:
        return f"{self.context.key} idle"

    @property
    def map(self) -> ParameterMap:
        return self.context.map

    @cached_property
    def slots(self) -> Ints:
        return np.unique(np.concatenate([np.zeros(0, dtype=np.int64), *self._blocks.slots]))

    @property
    def is_empty(self) -> bool:
        return not self._histograms

    def linearise(self, coefficients: Floats, variance: Floats | None = None) -> Linearisation:
        means, _, jacobian = self._conditionals.linearised(coefficients)
        costs, slopes, scales = self._compared(self._rows, means)
        roots = self._blocks.dense(jacobian, scales)
        chances = _chances(means.clip(-1, 1))
        excess, rows = excess_and_rows(self._rows.counts, chances, self.settings)
        return Linearisation(
            cost=float(costs.sum()),
            gradient=(slopes @ jacobian)[self.slots],
            information=[Block(s, r.T @ r) for s, r in zip(self._blocks.slots, roots, strict=True)],
            residuals=Residuals(
                np.arange(self.closure.qubits), *map(self._by_qubit, (rows + excess, rows))
            ),
        )

    def _compared(self, rows: _Rows, means: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's cost, its slope by m, and the root of its expected curvature by m."""
        shots = rows.counts.sum(axis=1, keepdims=True)
        added = background(shots, 2, self._shots, self.settings)
        fit: Deviance = deviance(rows.counts, shots * _chances(means), added)
        half = shots[:, 0] / 2
        return fit.costs, half * (fit.slope @ [1, -1]), half * np.sqrt(fit.curvature @ [1, 1])

    def _by_qubit(self, by_row: Floats) -> Floats:
        return np.asarray(np.bincount(self._targets, by_row, self.closure.qubits), dtype=float)

    @cached_property
    def _histograms(self) -> Mapping[float, WindowHistograms]:
        by_time = ((time or 0.0, pooled.windows) for time, pooled in self.data.pooled.items())
        return {time: windows for time, windows in by_time if len(windows) and time <= self.horizon}

    @cached_property
    def _shots(self) -> int:
        return sum(self.shots())

    @cached_property
    def _rows(self) -> _Rows:
        """In the order of their targets' ranks."""
        parts = self._histograms.values()
        entries, parity_only, readout, counts = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("windows", "parity_only", "readout", "counts")
        )
        moments = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        has_axes = any(part.has_axes for part in parts)
        axes = np.concatenate([part.axes for part in parts]) if has_axes else None
        rare, counts = (
            self.settings.rare_parents / counts.sum(axis=1),
            counts.reshape(len(counts), -1, 2),
        )
        shots, parents = counts[:, :, 0] + counts[:, :, 1], (entries[:, 1:] >= 0).sum(axis=1)
        window, outcome = np.nonzero(shots * is_common(shots, parents, self.context.state_sd))
        order = np.argsort(self.sweep.ranks[entries[window, 0] >> 2], kind="stable")
        what = entries, parity_only, moments, readout, rare, window[order], outcome[order]
        shares = (shots / shots.sum(axis=1, keepdims=True))[window, outcome][order]
        floors = self.settings.parents_floor * shares if self.context.has_start_errors else None
        cases = Cases(*what, list(self._histograms), axes, floors)
        return _Rows(cases, counts[cases.window, cases.outcome].astype(float))

    @cached_property
    def _targets(self) -> Ints:
        return self._rows.cases.targets

    @cached_property
    def _conditionals(self) -> Conditionals:
        return Conditionals(self.system, self.closure, self._rows.cases, self.context.learned)

    @cached_property
    def _blocks(self) -> RowBlocks:
        influence = self._conditionals.influence
        return RowBlocks(self.sweep, self._targets, influence, self.context.learned)

    # ExactCost, HasFalseMinima and IsLocal

    def cost(self, coefficients: Floats) -> float:
        return float(self.costs_by_qubit(coefficients).sum())

    def costs_by_qubit(self, coefficients: Floats) -> Floats:
        return self._by_qubit(
            self._compared(self._rows, self._conditionals.values(coefficients))[0]
        )

    def influence(self) -> sp.csr_array:
        count, shape = len(self._targets), (self.closure.qubits, len(self._targets))
        by_target = sp.csr_array((np.ones(count), (self._targets, np.arange(count))), shape)
        return sp.csr_array(by_target @ self._conditionals.influence)

    def times(self) -> Sequence[float]:
        return list(self._histograms)

    def shots(self) -> Sequence[int]:
        return [self.data.pooled[time].shots for time in self._histograms]

    def until(self, time: float, settings: int) -> "IdleFactor":
        """Stages that hold the same times share a factor, and so its layout."""
        last = max((own for own in self._histograms if own <= time), default=-1.0)
        if last not in self._earlier:
            is_all = last == max(self._histograms)
            self._earlier[last] = None if is_all else replace(self, horizon=last)
        return self._earlier[last] or self

    @cached_property
    def _earlier(self) -> dict[float, "IdleFactor | None"]:
        return {}

    def seconds(self) -> float:
        return 3e-3 + 2e-6 * len(self._targets) * (1 if self.context.is_plain else 2)

    def known_strings(self) -> Iterator[Pauli]:
        yield from self.closure.start.stabilisers()
        yield from self.context.gate_axes
        for entry in np.unique([e for s in self._conditionals.wanted.strings for e in s]).tolist():
            yield Pauli((entry & 1) << (entry >> 2), (entry >> 1 & 1) << (entry >> 2))

    # HasFringes

    def fringes(self) -> Iterator[Fringe]:
        if self.context.is_plain:
            rows, layout = self._rows, self.system.layout
            yield from fringes(
                self.closure, rows.cases, rows.counts, fading(layout, self.context.prior_mean)
            )

    # MayLeaveShots

    def unused_shots(self) -> int:
        reads = (item for pooled in self.data.pooled.values() for item in pooled.reads.items())
        own = ((read, shots) for read, shots in reads if not read.mask & ~self.idle)
        return sum(shots for read, shots in own if read.parity and read.parity.weight > WIDTH)

    def what_is_missing(self) -> str:
        return f"has parities of more than {WIDTH} qubits; post each qubit's own outcomes instead"

    def undersampling(self) -> Sequence[Undersampling]:
        return ()

    # ReadsStart

    def start_strings(self) -> list[Pauli]:
        return [] if self.is_empty else self._conditionals.start_strings

    # ScoresTerms

    def term_scores(self, at: LinearisedFactor, terms: Sequence[Pauli]) -> Iterator[Scores]:
        """Exact for the terms that keep the closure, and rough for the others."""
        near = [qubit for term in terms for qubit in term.support]
        rows, cases = self._rows, self._rows.cases
        rows = rows[np.flatnonzero(np.isin(cases.entries[cases.window] >> 2, near).any(axis=1))]
        if not len(rows.counts):
            return
        closes = np.array([is_closed_by(term) for term in terms])
        wider, added = self.closure.with_terms(list(itertools.compress(terms, closes)))
        coefficients = np.pad(at.coefficients, (0, wider.places.size - len(at.coefficients)))
        conditionals = Conditionals(self.system, wider, rows.cases, np.union1d(self.slots, added))
        means, _, jacobian = conditionals.linearised(coefficients)
        by_added = np.zeros((len(means), len(terms)))
        by_added[:, closes] = jacobian[:, added].toarray()
        if others := list(itertools.compress(terms, ~closes)):
            arguments = self.system, at.coefficients, others, conditionals.wanted, cases.times
            most = (
                self.settings.core_qubits if self.context.is_plain else self.settings.rough_qubits
            )
            slopes = foreign.mean_slopes(*arguments, most)
            by_added[:, ~closes] = conditionals.by_mean(coefficients) @ slopes
        yield self._scores(rows, means, jacobian[:, self.slots], by_added)

    def dulls_chi_square(self) -> bool:
        return False

    def _scores(self, rows: _Rows, means: Floats, by_own: sp.csr_array, by_added: Floats) -> Scores:
        """From the rows' derivatives by the factor's slots and by the additions."""
        _, slopes, scales = self._compared(rows, means)
        weighted = by_added * scales[:, None] ** 2
        shared = by_own.T @ weighted
        touched = np.flatnonzero(shared.any(axis=1))
        information = np.einsum("ra,ra->a", by_added, weighted)
        return Scores(slopes @ by_added, information, self.slots[touched], shared[touched])

    # HasTallies, HasSensitivities and Predicts

    def tallies(self, coefficients: Floats) -> Tallies:
        cases, counts = self._rows.cases, self._rows.counts
        shots, window = counts.sum(axis=1), cases.window
        kinds = self._targets, ~cases.parity_only[window], cases.outcome, cases.entries[window]
        expected = shots * _chances(self._conditionals.values(coefficients))[:, 1]
        times = np.array(cases.times, dtype=float)[cases.moments[window]]
        return Tallies.pooled(
            np.column_stack(kinds), times, np.column_stack([shots, counts[:, 1], expected])
        )

    def sensitivities(
        self, at: LinearisedFactor, times: Sequence[float | None]
    ) -> Iterator[Sensitivity]:
        """Each one-qubit mean is weighed by its simulated slope over its variance."""
        observables, terms = self.data.observables, np.arange(self.system.layout.term_count)
        is_single = (observables.weights[observables.support_of] == 1) & self._is_idle
        for time in times:
            pooled = self.data.series[time]
            strings = np.flatnonzero(is_single & (pooled.sums.shots > 0) & pooled.moments.measured)
            jacobian = self._means(at.coefficients, strings, [time or 0.0], terms)[1]
            variances = np.maximum(1 - pooled.moments.means**2, self.settings.least_variance)
            precisions = (pooled.sums.shots / variances)[strings]
            for some in chunks(len(strings), 1, 32 * self.settings.block_qubits):
                slots = np.unique(jacobian[some].indices).astype(np.int64)
                if len(slots):
                    weights = jacobian[some][:, slots].toarray() * precisions[some, None]
                    noise = pooled.moments.covariance[strings[some]][:, strings[some]]
                    yield Sensitivity(time, strings[some], slots, weights, noise)

    def lines(self, coefficients: Floats, strings: Ints, grid: Grid) -> list[Line]:
        times, own = grid(0.0, self.times()[-1]), strings[self._is_idle[strings]]
        lines: dict[int, Line] = dict.fromkeys(strings.tolist(), (np.zeros(0), np.zeros(0)))
        if len(own):
            means = self._means(coefficients, own, times, strings[:0])[0]
            lines |= zip(
                own.tolist(), ((times, m) for m in means.reshape(len(own), -1)), strict=True
            )
        return list(lines.values())

    @cached_property
    def _is_idle(self) -> Bools:
        """Which pooled strings lie on idle qubits alone."""
        observables = self.data.observables
        return np.array([not mask & ~self.idle for mask in observables.masks])[
            observables.support_of
        ]

    def _means(
        self, coefficients: Floats, strings: Ints, times: Times, slots: Ints
    ) -> tuple[Floats, sp.csr_array]:
        """Of each pooled string at each time, the times running fastest, and slopes by `slots`."""
        entries = [self.data.observables.entries(string) for string in strings.tolist()]
        wanted = Wanted(entries, *np.divmod(np.arange(len(strings) * len(times)), len(times)))
        timetable, is_learned = (
            self.system.timetable(times),
            np.isin(np.arange(len(coefficients)), slots),
        )
        means = self.closure.means_of(wanted, timetable.schedules, is_learned)
        return means.linearised(coefficients, timetable.timing(coefficients[self.context.clocks]))


def _chances(means: Floats) -> Floats:
    return np.column_stack([1 + means, 1 - means]) / 2
