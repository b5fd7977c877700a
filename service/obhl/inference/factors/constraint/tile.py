"""The residuals of some neighbouring rows, and the sparse maps that make them.

A row O gives one residual for each time window [a, b]:

    r = sum over times t of w_t sum_e g_e c[slot_e] mu_t[string_e] - (mu_b[O] - mu_a[O]),

with quadrature weights w and measured means mu. A steady probe has one time, of weight 1, and no
change. So r = B(c) mu, linear in the means and in the coefficients. B is applied in two steps:
`operator` takes the means at one time to each row's slope and value, and `combined` takes those at
each time to the residuals. Nothing here is dense in the strings, which can be 100,000.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Floats, Ints, ranges
from obhl.counts.observables import Observables
from obhl.inference.factors.constraint.time_windows import TimeWindows
from obhl.inference.factors.context import Context
from obhl.memo import cached_property


@dataclass(frozen=True, eq=False)
class CalibrationError:
    """How an error in the readout calibration moves the corrected means, to first order.

    Each entry moves `string` by c[slot] x (<string> + sign x shorter) / contrast. `shorter`
    (times, entries) is the mean of the string without the qubit that was misread.
    """

    string: Ints
    slot: Ints
    sign: Floats
    contrast: Floats
    shorter: Floats

    @classmethod
    def of(
        cls, context: Context, observables: Observables, strings: Ints, means: Floats
    ) -> "CalibrationError":
        """`string` indexes `strings`, and `slot` is still one of all the probe's slots."""
        model, subsets = context.model, observables.subsets
        single = (subsets.kept == 0).sum(axis=1) == 1
        chosen = np.flatnonzero(single & np.isin(subsets.whole, strings))
        qubit = subsets.qubits[chosen, subsets.kept[chosen].argmin(axis=1)]
        slot = np.concatenate(
            [model.slots.p1_given_0.start + qubit, model.slots.p0_given_1.start + qubit]
        )
        kept = context.active[slot]
        sign = np.repeat([1.0, -1.0], len(qubit))[kept]
        chosen, qubit = np.tile(chosen, 2)[kept], np.tile(qubit, 2)[kept]
        return cls(
            np.searchsorted(strings, subsets.whole[chosen]),
            slot[kept],
            sign,
            1 - model.readout[qubit].sum(axis=1),
            means[:, subsets.part[chosen]],
        )

    def derivatives(self, means: Floats, slots: int) -> list[sp.csr_array]:
        """(strings, slots) at each time."""
        moves = (means[:, self.string] + self.sign * self.shorter) / self.contrast
        places, shape = (self.string, self.slot), (means.shape[1], slots)
        return [sp.csr_array((own, places), shape) for own in moves]


class _Pattern:
    """Where some entries stand in a sparse matrix. Those that share a place add up in products."""

    def __init__(self, rows: Ints, columns: Ints, shape: tuple[int, int]) -> None:
        self._order, self._shape = np.argsort(rows, kind="stable"), shape
        starts = np.searchsorted(rows[self._order], np.arange(shape[0] + 1))
        self._places = columns[self._order].astype(np.int32), starts.astype(np.int32)

    def filled(self, values: Floats) -> sp.csr_array:
        return sp.csr_array((values[self._order], *self._places), self._shape)


@dataclass(frozen=True, eq=False)
class Tile:
    """The entries `row`, `slot` and `string` index the tile's own `rows`, `slots` and `strings`.
    They are in ascending order of `row`.

    `means` has shape (times, strings), and `noises` holds their covariance at each time. The first
    `given` residuals only condition the others. `row_strings` is each row's own string.
    """

    rows: Ints
    slots: Ints
    strings: Ints
    row: Ints
    slot: Ints
    string: Ints
    g: Floats
    row_strings: Ints
    means: Floats
    noises: Sequence[sp.csr_array]
    windows: TimeWindows
    given: int
    state_error: float
    calibration: CalibrationError | None = None

    @cached_property
    def variances(self) -> Floats:
        return np.array([noise.diagonal() for noise in self.noises])

    @property
    def height(self) -> int:
        """The rows of `operator`."""
        return len(self.rows) * (1 if self.windows.steps is None else 2)

    def operator(self, coefficients: Floats) -> sp.csr_array:
        """(height, strings): from means to each row's slope and, for a quench, to its value."""
        values = np.append(self.g * coefficients[self.slot], np.ones(len(self.row_strings)))
        return self._by_output.filled(values)

    @cached_property
    def _places(self) -> tuple[Ints, Ints]:
        """Of the operator's entries: the output, and the string."""
        values = len(self.rows) + np.arange(len(self.row_strings))
        return np.append(self.row, values), np.append(self.string, self.row_strings)

    @cached_property
    def _by_output(self) -> _Pattern:
        return _Pattern(*self._places, (self.height, len(self.strings)))

    def operator_slopes(self, by_row: Floats) -> sp.csr_array:
        """(slots, strings): the derivative of by_row @ operator by each slot."""
        return self._by_slot.filled(self.g * by_row[self.row])

    @cached_property
    def _by_slot(self) -> _Pattern:
        return _Pattern(self.slot, self.string, (len(self.slots), len(self.strings)))

    @cached_property
    def _combines(self) -> list[sp.csr_array]:
        """(residuals, height) at each time: from the operator's outputs to the residuals."""
        windows, count = self.windows, len(self.windows.row)
        assert windows.steps is not None
        columns = np.column_stack([windows.row, windows.row + len(self.rows)]).ravel()
        pattern = _Pattern(np.arange(count).repeat(2), columns, (count, self.height))
        values = np.stack([windows.weights, -windows.steps], axis=1)[windows.window]
        return [pattern.filled(own) for own in values.reshape(2 * count, -1).T]

    @cached_property
    def _splits(self) -> list[sp.csr_array]:
        return [sp.csr_array(own.T) for own in self._combines]

    def combined(self, t: int, outputs: Floats) -> Floats:
        """What the operator's outputs at one time add to the residuals. It takes columns too."""
        return outputs if self.windows.steps is None else np.asarray(self._combines[t] @ outputs)

    def split(self, t: int, by_residual: Floats) -> Floats:
        """The transpose of `combined`."""
        if self.windows.steps is None:
            return by_residual
        return np.asarray(self._splits[t] @ by_residual)

    def used(self) -> Bools:
        """Which means, by (time, string), enter a residual."""
        windows, (output, string) = self.windows, self._places
        counts = np.zeros((self.height, len(self.means)))
        np.add.at(counts, windows.row, abs(windows.weights[windows.window]))
        if windows.steps is not None:
            np.add.at(counts, windows.row + len(self.rows), abs(windows.steps[windows.window]))
        return np.array(
            [np.bincount(string, own[output], len(self.strings)) > 0 for own in counts.T]
        )

    @cached_property
    def _cells(self) -> tuple[Ints, Ints, Floats]:
        """Each entry once for each residual of its row: its place in G, that of its integral, g."""
        windows = self.windows
        starts, ends = (np.searchsorted(self.row, windows.row + last) for last in (0, 1))
        residual, entry = ranges(starts, ends)
        integral = windows.window[residual] * len(self.strings) + self.string[entry]
        return residual * len(self.slots) + self.slot[entry], integral, self.g[entry]

    def jacobian(self, means: Floats, operator: sp.csr_array) -> Floats:
        """G = dr/dc, were these the means: (residuals, slots)."""
        (cell, integral, g), shape = self._cells, (len(self.windows.row), len(self.slots))
        values = g * (self.windows.weights @ means).ravel()[integral]
        jacobian = np.asarray(np.bincount(cell, values, shape[0] * shape[1]), float).reshape(shape)
        if self.calibration is not None:
            for t, by_slot in enumerate(self.calibration.derivatives(means, shape[1])):
                jacobian += self.combined(t, (operator @ by_slot).toarray())
        return jacobian
