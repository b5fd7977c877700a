"""One probe's measured means, laid out as tiles of residuals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Ints
from obhl.cores import spread
from obhl.counts.moments import Moments
from obhl.inference.factors.capabilities import Undersampling
from obhl.inference.factors.constraint.quadrature import Smoothness
from obhl.inference.factors.constraint.rows import Rows, TileRows
from obhl.inference.factors.constraint.tile import CalibrationError, Tile
from obhl.inference.factors.constraint.time_windows import Pace, TimeWindows, choose_windows
from obhl.inference.factors.evidence import ProbeData


class Tiling:
    """A row counts at a time only if every string in its equation was measured then, on qubits
    whose bits no other factor has counted.

    `means`, `measured` and `used`, which marks the means that enter a residual, have the shape
    (times, strings). `complete` is (times, rows).
    """

    def __init__(self, data: ProbeData, rows: Rows) -> None:
        self._context, self._rows = data.context, rows
        context, equations = data.context, rows.equations
        self.times = list(data.series)
        # Not the cached moments: at 100 qubits their covariances would double the memory.
        moments = [Moments.of(equations.observables, own.sums) for own in data.series.values()]
        self.means = np.array([m.means for m in moments])
        self.measured = np.array([m.measured for m in moments])
        observables = equations.observables
        for measured, time in zip(self.measured, self.times, strict=True):
            if len(counted := data.counted_at(time)):
                measured &= ~np.isin(observables.qubits[observables.support_of], counted).any(1)
        self.complete = rows.complete(self.measured)
        self.used = np.zeros_like(self.measured)
        self._expected = equations.frequencies(context.prior_mean**2)
        self._open = equations.frequencies(rows.prone_to_alias * context.prior_variance)
        laid = spread(lambda own: self._tile(own, moments), rows.tiles)
        self.tiles = [tile for tile, _ in laid if tile is not None]
        self.undersampled = [own for _, declined in laid for own in declined]
        for tile in self.tiles:
            self.used[:, tile.strings] |= tile.used()

    def _tile(
        self, tile_rows: TileRows, moments: Sequence[Moments]
    ) -> tuple[Tile | None, Sequence[Undersampling]]:
        steady, equations = self._rows.steady, self._rows.equations
        often = self.complete.sum(axis=0) >= (1 if steady else 2)
        given, own = (some[often[some]] for some in (tile_rows.given, tile_rows.own))
        if not len(own):
            return None, ()
        rows = np.concatenate([given, own])
        entries = self._rows.entries.of_rows(rows)
        row_strings = equations.row_strings[rows[: 0 if steady else None]]
        strings = np.union1d(entries.string, row_strings)
        noises = [m.covariance[strings][:, strings] for m in moments]
        windows, declined = self._windows(rows, strings, noises)
        conditioning = int(np.searchsorted(windows.row, len(given)))
        slots, calibration = self._slots(entries.slot, strings)
        if conditioning == len(windows.row) or not len(slots):
            return None, declined
        if state_error := self._context.preparation.state_error * steady:
            noises = [sp.csr_array(noises[0] + state_error**2 * sp.eye_array(len(strings)))]
        tile = Tile(
            rows=rows,
            slots=slots,
            strings=strings,
            row=entries.row,
            slot=np.searchsorted(slots, entries.slot),
            string=np.searchsorted(strings, entries.string),
            g=entries.g,
            row_strings=np.searchsorted(strings, row_strings),
            means=self.means[:, strings],
            noises=noises,
            windows=windows,
            given=conditioning,
            state_error=state_error,
            calibration=calibration,
        )
        return tile, declined

    def _windows(
        self, rows: Ints, strings: Ints, noises: Sequence[sp.csr_array]
    ) -> tuple[TimeWindows, Sequence[Undersampling]]:
        if self._rows.steady:
            return TimeWindows.steady(np.arange(len(rows))), ()
        times, settings = np.array(self.times, dtype=float), self._rows.settings
        variances = np.array([noise.diagonal() for noise in noises])
        seen = self.measured[:, strings] & (strings > 0)
        smoothness = Smoothness.fitted(times, self.means[:, strings], variances, seen, settings)
        pace = Pace(self._expected[rows].max(), self._open[rows].max())
        return choose_windows(times, self.complete[:, rows], smoothness, pace)

    def _slots(self, moving: Ints, strings: Ints) -> tuple[Ints, CalibrationError | None]:
        """Those of the equations, and of any readout errors that are learned."""
        context, observables = self._context, self._rows.equations.observables
        if not context.active[context.model.slots.readout].any():
            return np.unique(moving), None
        error = CalibrationError.of(context, observables, strings, self.means)
        slots = np.union1d(moving, error.slot)
        return slots, replace(error, slot=np.searchsorted(slots, error.slot))
