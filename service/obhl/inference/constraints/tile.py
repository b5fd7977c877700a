"""One patch of a probe's constraints, as small dense arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Floats, Ints
from obhl.inference.constraints.calibration import CalibrationError
from obhl.inference.constraints.windows import Windows


@dataclass(frozen=True, eq=False)
class Tile:
    """Residuals r = integral of (sum of g dynamics[slot] <string>) - change in <row>.

    The entries `row`, `slot` and `string` index the tile's own `rows`, `slots` and `strings`.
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
    windows: Windows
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

    def operator(self, dynamics: Floats) -> Floats:
        """The matrix that takes means to each row's slope and, for a quench, to its value."""
        operator = self.spread(self.g * dynamics[self.slot], self.height)
        if self.windows.steps is not None:
            operator[len(self.rows) + np.arange(len(self.rows)), self.row_strings] = 1.0
        return operator

    def spread(self, values: Floats, height: int) -> Floats:
        """Entry values added up by (row, string)."""
        width = len(self.strings)
        sums = np.bincount(self.row * width + self.string, values, height * width)
        return np.asarray(sums, dtype=float).reshape(height, width)

    @cached_property
    def combine(self) -> sp.csr_array:
        """From the operator's outputs at all times, flattened, to the residuals."""
        windows, times = self.windows, len(self.means)
        columns = np.arange(times) * self.height + windows.row[:, None]
        values = windows.weights[windows.window]
        if windows.steps is not None:
            columns = np.hstack([columns, columns + len(self.rows)])
            values = np.hstack([values, -windows.steps[windows.window]])
        kept = values != 0
        shape = (len(windows.row), times * self.height)
        return sp.csr_array((values[kept], (np.nonzero(kept)[0], columns[kept])), shape)

    def used(self) -> Bools:
        """Which means, by (time, string), enter a residual."""
        outputs = np.bincount(self.combine.indices, minlength=self.combine.shape[1]) > 0
        reads = self.operator(np.ones(len(self.slots))) != 0
        reads[self.row, self.string] = True
        return np.asarray(outputs.reshape(-1, self.height).astype(float) @ reads > 0)

    @cached_property
    def split(self) -> sp.csr_array:
        return sp.csr_array(self.combine.T)

    def split_by_time(self, by_residual: Floats) -> Floats:
        """The transpose of `combine` on columns, with shape (times, height, columns)."""
        if self.windows.steps is None:
            return by_residual[None]
        return np.asarray(self.split @ by_residual).reshape(len(self.means), self.height, -1)

    def tilt(self, by_row: Floats) -> sp.csr_array:
        """Shape (slots, strings): how each slot moves this combination of the operator's rows."""
        order, starts = self._by_slot
        values, shape = (self.g * by_row[self.row])[order], (len(self.slots), len(self.strings))
        return sp.csr_array((values, self.string[order], starts), shape)

    @cached_property
    def _by_slot(self) -> tuple[Ints, Ints]:
        order = np.argsort(self.slot, kind="stable")
        return order, np.searchsorted(self.slot[order], np.arange(len(self.slots) + 1))

    @cached_property
    def _combine_by_time(self) -> sp.csr_array:
        entries, times = self.combine.tocoo(), len(self.means)
        rows = entries.row * times + entries.col // self.height
        shape = (entries.shape[0] * times, entries.shape[1])
        return sp.csr_array((entries.data, (rows, entries.col)), shape)

    def combined_covariance(self, by_time: Floats) -> Floats:
        """The residuals' covariance, from the outputs' at each time: (times, height, height)."""
        if self.windows.steps is None:
            return np.asarray(by_time[0])
        half = self._combine_by_time @ by_time.reshape(-1, self.height)
        return np.asarray(self.combine @ half.reshape(len(self.windows.row), -1).T)

    @cached_property
    def _slopes(self) -> sp.csr_array:
        shape = (len(self.rows) * len(self.slots), len(self.strings))
        return sp.csr_array((self.g, (self.row * len(self.slots) + self.slot, self.string)), shape)

    def jacobian(self, means: Floats, operator: Floats) -> Floats:
        """The residuals' derivatives by slot, were these the means."""
        windows = self.windows
        slopes = self._slopes @ (windows.weights @ means).T
        jacobian = slopes.reshape(len(self.rows), len(self.slots), -1)[
            windows.row, :, windows.window
        ]
        if self.calibration is not None:
            outputs = operator @ self.calibration.derivatives(means, len(self.slots))
            jacobian += self.combine @ outputs.reshape(-1, len(self.slots))
        return np.asarray(jacobian)
