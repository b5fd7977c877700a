"""The mean of a window's target given its parents' outcomes, with its derivatives.

With readout error, a qubit's reported sign has the mean a P + b, for the letter or axis P that is
read, a = 1 - p1_given_0 - p0_given_1 and b = p0_given_1 - p1_given_0. Reporting the sign s is the
operator E(s) = (1 + s (a P + b)) / 2. So the target's mean, given the signs of the parents j, is

    m = N / D,    N = <(a P + b) prod_j E_j(s_j)>,    D = <prod_j E_j(s_j)>.

Both are weighted sums of the means of the window's 2^w strings. A parity has only targets.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Floats, Ints, distinct_rows
from obhl.dynamics.idle.axes import Combined, Means, Wanted, expanded
from obhl.dynamics.idle.closure import Closure
from obhl.dynamics.steps import Timing
from obhl.inference.factors.likelihood.system import System
from obhl.memo import cached_property
from obhl.pauli import Pauli


@dataclass(frozen=True, eq=False)
class Cases:
    """Some windows, and a row for each outcome of their parents that is wanted.

    By window: its `entries` (windows, WIDTH), whether it is `parity_only`, the number of its
    `moment` among `times`, its `readout` (windows, WIDTH, 2), the chance below which its parents
    count as `rare`, and its `axes` (windows, WIDTH, 3) unless all read letters. By row: its
    `window`, its parents' `outcome`, with bit 0 for the first parent, and their chance's `floors`.
    """

    entries: Ints
    parity_only: Bools
    moments: Ints
    readout: Floats
    rare: Floats
    window: Ints
    outcome: Ints
    times: Sequence[float]
    axes: Floats | None = None
    floors: Floats | None = None

    @property
    def targets(self) -> Ints:
        """Each row's qubit."""
        return np.asarray(self.entries[self.window, 0] >> 2)

    def __getitem__(self, rows: Bools | Ints) -> "Cases":
        kept, window = np.unique(self.window[rows], return_inverse=True)
        what = self.entries[kept], self.parity_only[kept], self.moments[kept], self.readout[kept]
        floors = None if self.floors is None else self.floors[rows]
        axes = None if self.axes is None else self.axes[kept]
        return Cases(*what, self.rare[kept], window, self.outcome[rows], self.times, axes, floors)


class Conditionals:
    """m and D for each row of `cases`. Derivatives are by the ascending slots `learned`."""

    def __init__(self, system: System, closure: Closure, cases: Cases, learned: Ints) -> None:
        self.cases, self._layout, self._size = cases, system.layout, closure.places.size
        self._timetable, self._clocks = system.timetable(cases.times), system.context.clocks
        self._is_learned = np.isin(np.arange(self._size), learned)
        width = int((cases.entries >= 0).sum(axis=1).max(initial=1))
        entries = cases.entries[:, :width]
        self._entries, self._readout = entries[cases.window], cases.readout[cases.window, :width]
        self._is_target = (np.arange(width) == 0) | cases.parity_only[cases.window, None]
        self._signs = 1 - 2.0 * (cases.outcome[:, None] << 1 >> np.arange(width) & 1)

        subsets, window_of, is_own = _subsets(entries)
        by_subset, (window, subset) = np.full(is_own.shape, -1), np.nonzero(is_own)
        if cases.axes is None:
            strings, string_of = Wanted.of(
                subsets.reshape(-1, width), np.zeros(subsets.size // width, np.int64)
            )
            numbers = string_of.reshape(subsets.shape[:2])[window_of[window], subset]
            keys = numbers * len(cases.times) + cases.moments[window]
            distinct, by_subset[is_own] = np.unique(keys, return_inverse=True)
            self.wanted = Wanted(strings.strings, *np.divmod(distinct, len(cases.times)))
            self._turn, self._count = None, len(distinct)
        else:
            reading = subsets[window_of[window], subset], cases.axes[window, :width]
            self._turn, self.wanted = expanded(*reading, cases.moments[window])
            by_subset[is_own], self._count = np.arange(len(window)), len(window)
        means = closure.means_of(self.wanted, self._timetable.schedules, self._is_learned)
        self._means: Means = means if self._turn is None else Combined(self._turn, means)
        self._places = by_subset[cases.window]  # (rows, 2^width), and -1 past a window's own
        self._is_own = self._places >= 0
        self._pattern = (
            self._places[self._is_own],
            np.append(0, np.cumsum(self._is_own.sum(axis=1))),
        )

    @property
    def start_strings(self) -> list[Pauli]:
        return self._means.start_strings

    @cached_property
    def influence(self) -> sp.csr_array:
        """(rows, slots): nonzero wherever m can have a derivative."""
        ones = self._by_mean(np.ones(len(self._pattern[0])))
        through_means = ones @ self._means.influence
        return sp.csr_array(through_means + self._by_error(np.ones((*self._entries.shape, 2))))

    def values(self, coefficients: Floats) -> Floats:
        """m: (rows,)."""
        means = self._means.values(*self._motion(coefficients))
        above, below = (self._by_mean(own) @ means for own in self._weights(coefficients))
        return np.asarray(above * self._inverse(below)[0])

    def linearised(self, coefficients: Floats) -> tuple[Floats, Floats, sp.csr_array]:
        """m, D, and the Jacobian of m: (rows, slots)."""
        means, jacobian = self._means.linearised(*self._motion(coefficients))
        above, below, by_above, by_below, by_mean = self._quotient(coefficients, means)
        slopes = by_mean @ jacobian
        if self._is_learned[self._layout.readout].any():
            slopes = slopes + self._readout_slopes(coefficients, means, by_above, by_below)
        return above * by_above, below, sp.csr_array(slopes)

    def by_mean(self, coefficients: Floats) -> sp.csr_array:
        """The derivatives of m by the means that are `wanted`: (rows, means)."""
        own = self._quotient(coefficients, self._means.values(*self._motion(coefficients)))[-1]
        return own if self._turn is None else sp.csr_array(own @ self._turn)

    def _quotient(
        self, coefficients: Floats, means: Floats
    ) -> tuple[Floats, Floats, Floats, Floats, sp.csr_array]:
        """N and D, and the derivatives of m by N, by D and by the means."""
        of_above, of_below = self._weights(coefficients)
        above, below = self._by_mean(of_above) @ means, self._by_mean(of_below) @ means
        by_above, slope = self._inverse(below)
        by_below, lengths = above * slope, np.diff(self._pattern[1])
        weights = of_above * np.repeat(by_above, lengths) + of_below * np.repeat(by_below, lengths)
        return above, below, by_above, by_below, self._by_mean(weights)

    def _motion(self, coefficients: Floats) -> tuple[Floats, Timing]:
        return coefficients, self._timetable.timing(coefficients[self._clocks])

    def _inverse(self, below: Floats) -> tuple[Floats, Floats]:
        """1 / D as D / (D^2 + rare^2), which stays finite; and its derivative.

        With floors it is 1 / D itself, and below its floor that one's tangent.
        """
        if self.cases.floors is not None:
            held = np.maximum(below, self.cases.floors)
            return (2 * held - below) / held**2, -1 / held**2
        rare = self.cases.rare[self.cases.window] ** 2
        return below / (below**2 + rare), (rare - below**2) / (below**2 + rare) ** 2

    def _by_mean(self, values: Floats) -> sp.csr_array:
        return sp.csr_array((values, *self._pattern), (len(self._places), self._count))

    def _by_error(self, values: Floats) -> sp.csr_array:
        """(rows, slots) from a value for each entry's two readout errors, where learned."""
        layout, qubits = self._layout, self._entries[:, :, None] >> 2
        slots = qubits + np.array([layout.p1_given_0.start, layout.p0_given_1.start])
        kept = (qubits >= 0) & self._is_learned[slots]
        shape = len(values), self._size
        return sp.csr_array((values[kept], (np.nonzero(kept)[0], slots[kept])), shape)

    def _operators(self, a: Floats, b: Floats, one: float) -> tuple[Floats, Floats]:
        """Each entry's operator in N and in D, as its weights on 1 and P: (rows, width, 2).

        With `one` 0, and the derivatives of a and b, these are the operators' derivatives.
        """
        of_target, is_target = np.stack([b, a], axis=2), self._is_target[:, :, None]
        of_parent = (self._signs[:, :, None] * of_target + [one, 0]) / 2
        is_read = self._entries[:, :, None] >= 0
        above = np.where(is_read, np.where(is_target, of_target, of_parent), [one, 0])
        return above, np.where(is_read & ~is_target, of_parent, [one, 0])

    def _calibrated(self, coefficients: Floats) -> tuple[Floats, Floats]:
        errors = coefficients[self._layout.readout].reshape(2, -1).T[self._entries >> 2]
        up, down = np.moveaxis(self._readout + errors, 2, 0)
        return self._operators(1 - up - down, down - up, 1.0)

    def _weights(self, coefficients: Floats) -> list[Floats]:
        """Those of the means in N and in D, in the order of `_pattern`."""
        if coefficients[self._layout.readout].any():
            return [_kronecker(own)[self._is_own] for own in self._calibrated(coefficients)]
        return self._weights_as_given

    @cached_property
    def _weights_as_given(self) -> list[Floats]:
        calibrated = self._calibrated(np.zeros(self._layout.size))
        return [_kronecker(own)[self._is_own] for own in calibrated]

    def _readout_slopes(
        self, coefficients: Floats, means: Floats, by_above: Floats, by_below: Floats
    ) -> sp.csr_array:
        """N and D are linear in each entry's operator, so a derivative replaces that one."""
        own_means, ones = means[self._places] * self._is_own, np.ones(self._entries.shape)
        places = np.arange(self._entries.shape[1])
        calibrated, slopes = self._calibrated(coefficients), np.zeros((*self._entries.shape, 2))
        for error, b_slope in enumerate((-1, 1)):
            changes = self._operators(-ones, b_slope * ones, 0.0)
            for operators, change, by_sum in zip(
                calibrated, changes, (by_above, by_below), strict=True
            ):
                for i in places:
                    replaced = np.where(places[:, None] == i, change, operators)
                    slopes[:, i, error] += by_sum * np.einsum(
                        "rs,rs->r", _kronecker(replaced), own_means
                    )
        return self._by_error(slopes)


def _kronecker(operators: Floats) -> Floats:
    """(rows, 2^width) from (rows, width, 2). Bit i of a column is set where entry i has its P."""

    def joined(low: Floats, high: Floats) -> Floats:
        return (high[:, :, None] * low[:, None]).reshape(len(low), 2 * low.shape[1])

    return reduce(joined, list(operators.swapaxes(0, 1)))


def _subsets(entries: Ints) -> tuple[Ints, Ints, Bools]:
    """Of each distinct window, (distinct, 2^width, width); and each window's number among those.

    Also which subsets lie within a window's own entries: (windows, 2^width). The rest are empty.
    """
    distinct, window_of = distinct_rows(entries)
    width = entries.shape[1]
    has = np.arange(1 << width)[:, None] >> np.arange(width) & 1 == 1
    is_own = ~(has & (distinct[:, None] < 0)).any(axis=2)
    return np.where(has & is_own[:, :, None], distinct[:, None], -1), window_of, is_own[window_of]
