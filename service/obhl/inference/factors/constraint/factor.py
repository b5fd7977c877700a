"""The constraint factor: equations of motion on measured means, with no state and no simulation.

A steady state has <i[H, O]> = 0 for every row O: the paper's K h = 0. A quench has its equations
integrated over time windows, where the measured change in <O> fixes the scale. Either way the cost
is the sum over tiles of r' S^-1 r / 2, for residuals r with the noise S.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal
from weakref import WeakValueDictionary

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.cores import spread
from obhl.inference.factors.capabilities import Line, Scores, Sensitivity, Undersampling
from obhl.inference.factors.constraint import inflation, lines, scores, unused
from obhl.inference.factors.constraint.rows import Rows
from obhl.inference.factors.constraint.tile import Tile
from obhl.inference.factors.constraint.tile_fit import Floor, TileFit
from obhl.inference.factors.constraint.tiling import Tiling
from obhl.inference.factors.evidence import ProbeData
from obhl.inference.graph import Block, Factor, Linearisation, Residuals
from obhl.inference.graph.expansion import LinearisedFactor
from obhl.inference.graph.factor import product
from obhl.memo import cached_property
from obhl.pauli import Pauli


@dataclass(frozen=True, eq=False)
class TileFits(Linearisation):
    """A `NoisyJacobian`, since the Jacobian is made of the measured means."""

    slots: Ints
    fits: Sequence[TileFit]

    def curvature(self) -> Sequence[Block]:
        return self._curvature

    @cached_property
    def _curvature(self) -> Sequence[Block]:
        return spread(lambda fit: Block(fit.tile.slots, fit.curvature()), self.fits)

    def volume_gradient(self, covariances: Sequence[Floats]) -> Floats:
        gradient, numbers = np.zeros(len(self.slots)), range(len(self.fits))
        parts = spread(lambda b: self.fits[b].volume_gradient(covariances[b]), numbers)
        for fit, part in zip(self.fits, parts, strict=True):
            gradient[np.searchsorted(self.slots, fit.tile.slots)] += part
        return gradient


class ConstraintFactor:
    method: Literal["constraint"] = "constraint"
    simulated_by = ()

    def __init__(self, data: ProbeData, rows: Rows) -> None:
        self.context, self.key, self.map = data.context, data.context.key, data.context.map
        self._data, self._rows, self._settings = data, rows, rows.settings
        self.tiling = Tiling(data, rows)
        self._tiles = self.tiling.tiles
        self.is_empty = not self._tiles
        self._fits: WeakValueDictionary[object, TileFit] = WeakValueDictionary()
        every = [np.zeros(0, dtype=np.int64), *(tile.slots for tile in self._tiles)]
        self.slots: Ints = np.unique(np.concatenate(every))

    def linearise(self, coefficients: Floats, variance: Floats) -> TileFits:
        """A tile's fit is used again, if one with the same numbers is still kept somewhere."""

        def fitted(tile: Tile) -> TileFit:
            own, told = coefficients[tile.slots], variance[tile.slots]
            if (fit := self._fits.get(key := (tile, own.tobytes(), told.tobytes()))) is None:
                floor = Floor.at(tile, own, told, self._settings)
                self._fits[key] = fit = TileFit(tile, own, floor, self._settings.ridge)
            return fit

        return self._gathered(spread(fitted, self._tiles), len(coefficients))

    def at_origin(self, mean_squares: Floats) -> TileFits:
        """At zero coefficients, with the fixed noise that coefficients of this size would bring."""

        def fitted(tile: Tile) -> TileFit:
            floor = Floor.fixed(tile, mean_squares[tile.slots])
            return TileFit(tile, np.zeros(len(tile.slots)), floor, self._settings.ridge)

        return self._gathered(spread(fitted, self._tiles), len(mean_squares))

    def _gathered(self, fits: Sequence[TileFit], coefficients: int) -> TileFits:
        gradient, faded = np.zeros(coefficients), 0.0
        squares, counts = np.zeros((2, self._rows.count))
        for fit in fits:
            tile = fit.tile
            gradient[tile.slots] += fit.gradient
            own = tile.rows[tile.windows.row[tile.given :]]
            np.add.at(squares, own, fit.own_squares)
            np.add.at(counts, own, weights := fit.floor.weight[tile.given :])
            faded += np.sum((1 - weights) ** 2)
        shares = self._rows.shares
        return TileFits(
            cost=squares.sum() / 2 + self._settings.faded_row_cost * faded,
            gradient=gradient[self.slots],
            information=[Block(fit.tile.slots, fit.information) for fit in fits],
            residuals=Residuals(np.arange(shares.shape[0]), shares @ squares, shares @ counts),
            slots=self.slots,
            fits=fits,
        )

    # NonGaussian

    def ignores_scale(self) -> bool:
        return self.context.is_steady

    def variance_inflation(self, coefficients: Floats, variance: Floats, sign_open: bool) -> Floats:
        return inflation.variance_inflation(
            self.context, self.slots, coefficients, variance, sign_open, self._settings
        )

    # HasLeastSquares

    def least_squares(self) -> Factor:
        return _FixedNoise(self)

    # MayLeaveShots

    def unused_shots(self) -> int:
        return sum(self._unused.values())

    def what_is_missing(self) -> str:
        missing = unused.what_is_missing(self.tiling, self._rows, *next(iter(self._unused)))
        is_late = self._data.counted is not None
        return (
            f"has times too late to simulate without bias, and so {missing}" if is_late else missing
        )

    def undersampling(self) -> Sequence[Undersampling]:
        return self.tiling.undersampled

    @cached_property
    def _unused(self) -> unused.ByRead:
        return unused.by_read(self._data, self.tiling, self._rows.equations.observables)

    # ScoresTerms

    def term_scores(self, at: LinearisedFactor, terms: Sequence[Pauli]) -> Iterator[Scores]:
        return scores.term_scores(self.tiling, self._rows, _fits_of(at), terms)

    def dulls_chi_square(self) -> bool:
        return not self.context.is_steady

    # HasSensitivities

    def sensitivities(
        self, at: LinearisedFactor, times: Sequence[float | None]
    ) -> Iterator[Sensitivity]:
        """The weights are B' S^-1 G: the gradient's derivative by the means.

        They are dense, so a tile with too many strings and slots gives none.
        """
        wanted = set(times)
        for fit in _fits_of(at):
            tile = fit.tile
            if len(tile.strings) * len(tile.slots) > self._settings.most_sensitivities:
                continue
            by_residual = fit.whiten[tile.given :].T @ fit.scores
            for t, (time, noise) in enumerate(zip(self.tiling.times, tile.noises, strict=True)):
                if time in wanted:
                    weights = fit.transposed @ tile.split(t, by_residual)
                    yield Sensitivity(time, tile.strings, tile.slots, weights, noise)

    # Predicts

    def lines(
        self, coefficients: Floats, strings: Ints, grid: Callable[[float, float], Floats]
    ) -> list[Line]:
        return lines.integrated(self._data, self.tiling, self._rows, coefficients, strings, grid)


class _FixedNoise:
    """A constraint factor with the noise that the prior expects, which makes it quadratic."""

    def __init__(self, factor: ConstraintFactor) -> None:
        self.key, self.map, self.slots, self._factor = factor.key, factor.map, factor.slots, factor

    def linearise(self, coefficients: Floats, variance: Floats) -> Linearisation:
        origin = self._factor.at_origin(coefficients**2 + variance)
        gradient = origin.gradient + product(origin.information, coefficients, self.slots)
        return Linearisation(0.0, gradient, origin.information, origin.residuals)


def _fits_of(at: LinearisedFactor) -> Sequence[TileFit]:
    assert isinstance(at.linearisation, TileFits)  # a factor is only asked about its own
    return at.linearisation.fits
