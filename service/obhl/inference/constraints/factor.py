"""The constraint factor: equations of motion on measured means, with no state and no simulation."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Floats, Ints
from obhl.counts.moments import Moments
from obhl.inference.constraints.calibration import CalibrationError
from obhl.inference.constraints.equations import equations_of
from obhl.inference.constraints.floor import Floor
from obhl.inference.constraints.local import LocalFit
from obhl.inference.constraints.quadrature import Smoothness
from obhl.inference.constraints.tile import Tile
from obhl.inference.constraints.tiling import Patch
from obhl.inference.constraints.windows import Pace, Undersampling, Windows, choose_windows
from obhl.inference.factor import Block, Linearisation
from obhl.model import Model, Probe

_FADED_ROW_COST = 10.0  # or a mode that explains no row would outweigh one that explains them all


@dataclass(frozen=True, eq=False)
class ConstraintLinearisation(Linearisation):
    fits: Sequence[LocalFit]

    def curvature(self) -> Sequence[Block]:
        return [Block(fit.tile.slots, fit.curvature) for fit in self.fits]

    def volume_gradient(self, covariances: Sequence[Floats]) -> Floats:
        gradient = np.zeros(len(self.gradient))
        for fit, covariance in zip(self.fits, covariances, strict=True):
            gradient[fit.tile.slots] += fit.volume_gradient(covariance)
        return gradient


class ConstraintFactor:
    """A steady probe's <i[H, O]> = 0, or a quench's equations integrated over time windows.

    `moments` is keyed by time, with None for a steady probe. A row counts at a time only if every
    string in its equation was measured then. `used` (times, strings) marks the means that count.
    """

    kind: Literal["constraint"] = "constraint"

    def __init__(self, model: Model, probe: Probe, moments: Mapping[float | None, Moments]) -> None:
        self.model, self.probe = model, probe
        self.equations = equations = equations_of(model)
        self.steady = model.is_steady(probe)
        self.times = sorted(moments, key=lambda time: time or 0.0)
        self._moments = [moments[time] for time in self.times]
        self.means = np.array([m.means for m in self._moments])
        self.measured = np.array([m.measured for m in self._moments])
        mixing = model.mixing(probe)
        self._prior_frequencies = equations.frequencies((mixing @ model.prior.mean) ** 2)
        self._open_frequencies = equations.frequencies(
            equations.prone_to_alias * (mixing.power(2) @ model.prior.sd**2)
        )
        self._active = abs(mixing) @ (abs(model.prior.mean) + model.prior.sd) > 0
        self._acting = self._active[equations.slot]
        if self.steady:
            self._acting &= equations.slot < model.slots.terms.stop
        self.complete = self._complete_rows()
        self.undersampled: list[Undersampling] = []
        self.used = np.zeros_like(self.measured)
        patches = equations.steady_patches if self.steady else equations.quench_patches
        self.tiles = [tile for patch in patches if (tile := self._tile(patch)) is not None]
        del self._moments  # the tiles hold what they need

    def linearise(self, dynamics: Floats, variance: Floats) -> ConstraintLinearisation:
        floors = (Floor.at(t, dynamics[t.slots], variance[t.slots]) for t in self.tiles)
        return self._linearised(dynamics, floors)

    def least_squares(self, mean_squares: Floats) -> ConstraintLinearisation:
        """At zero dynamics, with the fixed noise that dynamics of this size would bring."""
        floors = (Floor.fixed(tile, mean_squares[tile.slots]) for tile in self.tiles)
        return self._linearised(np.zeros(len(mean_squares)), floors)

    def _linearised(self, dynamics: Floats, floors: Iterable[Floor]) -> ConstraintLinearisation:
        fits = [LocalFit(t, dynamics[t.slots], f) for t, f in zip(self.tiles, floors, strict=True)]
        gradient, faded = np.zeros(len(dynamics)), 0.0
        squares, counts = np.zeros((2, len(self.equations.rows)))
        for fit in fits:
            tile = fit.tile
            gradient[tile.slots] += fit.gradient
            own = tile.rows[tile.windows.row[tile.given :]]
            np.add.at(squares, own, fit.own_squares)
            np.add.at(counts, own, weights := fit.floor.weight[tile.given :])
            faded += np.sum((1 - weights) ** 2)
        return ConstraintLinearisation(
            cost=squares.sum() / 2 + _FADED_ROW_COST * faded,
            gradient=gradient,
            information=[Block(fit.tile.slots, fit.information) for fit in fits],
            chi_square=squares.sum(),
            rows=counts.sum(),
            chi_square_by_qubit=self.equations.shares @ squares,
            rows_by_qubit=self.equations.shares @ counts,
            fits=fits,
        )

    def needed_by(self, row: int) -> Ints:
        """The strings that must be measured for this row to count."""
        entries, _ = self.equations.entries_of(np.array([row]))
        strings = self.equations.string[entries[self._acting[entries]]]
        return np.unique(strings if self.steady else [*strings, self.equations.row_strings[row]])

    def _complete_rows(self) -> Bools:
        equations, acting = self.equations, self._acting
        shape = (len(equations.rows), equations.observables.size)
        ones = np.ones(acting.sum())
        needs = sp.csr_array((ones, (equations.row[acting], equations.string[acting])), shape)
        complete = (needs @ ~self.measured.T == 0).T
        if self.steady:
            return np.asarray(complete & (np.diff(needs.indptr) > 0))
        return np.asarray(complete & self.measured[:, equations.row_strings])

    def _tile(self, patch: Patch) -> Tile | None:
        often = self.complete.sum(axis=0) >= (1 if self.steady else 2)
        given, own = patch.given[often[patch.given]], patch.own[often[patch.own]]
        if not len(own):
            return None
        equations, rows = self.equations, np.concatenate([given, own])
        entries, row = equations.entries_of(rows)
        entries, row = entries[self._acting[entries]], row[self._acting[entries]]
        values = equations.row_strings[rows[: 0 if self.steady else None]]
        strings = np.union1d(equations.string[entries], values)
        noises = [m.covariance[strings][:, strings] for m in self._moments]
        windows = self._windows(rows, strings, noises)
        conditioning = int(np.searchsorted(windows.row, len(given)))
        if conditioning == len(windows.row):
            return None
        if (error := self.model.preparation(self.probe).state_error) and self.steady:
            noises = [sp.csr_array(noises[0] + error**2 * sp.eye_array(len(strings)))]
        slots, calibration = self._slots(equations.slot[entries], strings)
        tile = Tile(
            rows=rows,
            slots=slots,
            strings=strings,
            row=row,
            slot=np.searchsorted(slots, equations.slot[entries]),
            string=np.searchsorted(strings, equations.string[entries]),
            g=equations.g[entries],
            row_strings=np.searchsorted(strings, values),
            means=self.means[:, strings],
            noises=noises,
            windows=windows,
            given=conditioning,
            state_error=error if self.steady else 0.0,
            calibration=calibration,
        )
        if not len(slots):
            return None
        self.used[:, strings] |= tile.used()
        return tile

    def _windows(self, rows: Ints, strings: Ints, noises: Sequence[sp.csr_array]) -> Windows:
        if self.steady:
            return Windows.steady(np.arange(len(rows)))
        times = np.array(self.times, dtype=float)
        variances = np.array([noise.diagonal() for noise in noises])
        seen = self.measured[:, strings] & (strings > 0)
        smoothness = Smoothness.fitted(times, self.means[:, strings], variances, seen)
        pace = Pace(self._prior_frequencies[rows].max(), self._open_frequencies[rows].max())
        windows, declined = choose_windows(times, self.complete[:, rows], smoothness, pace)
        self.undersampled += declined
        return windows

    def _slots(self, moving: Ints, strings: Ints) -> tuple[Ints, CalibrationError | None]:
        layout = self.model.slots
        if not self._active[layout.p1_given_0.start : layout.p0_given_1.stop].any():
            return np.unique(moving), None
        error = CalibrationError.of(
            self.model, self.equations.observables, strings, self.means, self._active
        )
        slots = np.union1d(moving, error.slot)
        return slots, replace(error, slot=np.searchsorted(slots, error.slot))
