"""A tile's cost r' S^-1 r / 2 near one point, where the noise S moves with the coefficients c.

The residuals are r = B(c) mu, for measured means mu with the covariance Sigma. So their noise is

    S(c) = B Sigma B' + integration error + diag(floor).

The true means are unknown too. Minimising (mu - true)' Sigma^-1 (mu - true) / 2 over those that
satisfy the equations leaves this cost, and so there is no log det S.

Write y = S^-1 r, and B_k for dB/dc_k. The cost's gradient is y' dr - y' dS y / 2, which is y' G
for the Jacobian with the columns

    G_k = B_k (mu - Sigma B' y) - y * dfloor/dc_k / 2.

That takes the means *cleaned* of the noise that the residuals reveal. Raw means would ignore that
S moves, and shrink every coupling towards zero.

The fit ends where the prior's gradient, every tile's y' G and the volume term's gradient add to 0.
For a steady row, dfloor/dc is a chosen slope and not the floor's own (see `Floor.at`). So the cost
is only a guide, to compare distant modes, and these factors offer no `ExactCost`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from obhl.arrays import Floats
from obhl.inference.factors.constraint.settings import ConstraintSettings
from obhl.inference.factors.constraint.tile import Tile
from obhl.linalg.products import inverse_root, product_entries, triple_products


@dataclass(frozen=True, eq=False)
class Floor:
    """Noise on each residual from the couplings that are still uncertain.

    Without it, a structured prior mean such as pure Ising pins the fit where it began. `noise` is
    added to each residual's variance, and `weight` says how far the residual still counts.

    The *growth* stands for the derivative of `noise` by the squares of the coefficients. Only a
    steady row has any: `by_entry` for each of the tile's entries, and `by_slot` in every row alike.
    """

    noise: Floats
    weight: Floats
    by_entry: Floats | None = None
    by_slot: Floats | None = None

    @classmethod
    def fixed(cls, tile: Tile, squares: Floats) -> "Floor":
        """sum over times and entries of w^2 g^2 squares[slot] var(mu[string]), held fixed."""
        windows = tile.windows
        by_entry = tile.g**2 * squares[tile.slot] * tile.variances[:, tile.string]
        by_row = np.array([np.bincount(tile.row, own, len(tile.rows)) for own in by_entry])
        noise = (windows.weights**2 @ by_row)[windows.window, windows.row]
        return cls(noise, np.ones(len(noise)))

    @classmethod
    def at(
        cls, tile: Tile, coefficients: Floats, variance: Floats, settings: ConstraintSettings
    ) -> "Floor":
        """A quench's is fixed. A steady row needs more care: any state satisfies it at c = 0.

        Let `size` be the row's noise from c^2, and `spread` that from the variance of c. Then
        weight = size / (size + fading x spread), and noise = floor_share x spread / weight. So a
        row whose couplings may all be zero fades out. Its noise would otherwise pass for
        information, until the fit was sure of a zero that the data never showed. The growth is not
        that noise's true slope. It lets the floor grow in step with `size`, as the rest of S does,
        or smaller couplings would always fit better.
        """
        if tile.windows.steps is not None:
            return cls.fixed(tile, settings.floor_share * variance)
        squares, shares = coefficients**2, tile.g**2 * tile.variances[0, tile.string]

        def by_row(by_slot: Floats) -> Floats:
            return np.asarray(np.bincount(tile.row, shares * by_slot[tile.slot], len(tile.rows)))

        typical = shares @ squares[tile.slot] / shares.sum()
        spread = by_row(np.minimum(variance, typical) if typical else variance) + 1e-200
        size = np.maximum(by_row(squares), 1e-12 * spread)
        weight = size / (size + settings.fading * spread)
        noise, drift = settings.floor_share * spread / weight, None
        growth = shares * (noise / size)[tile.row]
        if tile.state_error:
            # A state that is not quite steady errs most in the rows that change slowly. Those have
            # the least shot noise, and would be trusted most. So every row also gets the error of
            # an average row, as in the paper's noise model.
            mean_gains = np.bincount(tile.slot, tile.g**2, len(squares)) / len(noise)
            drift = tile.state_error**2 * mean_gains
            noise = noise + drift @ (squares + variance)
        return cls(noise, weight, growth, drift)

    def growth_along(self, tile: Tile, by_residual: Floats) -> Floats:
        """by_residual @ growth: (slots,)."""
        total = np.zeros(len(tile.slots))
        if self.by_entry is not None:
            total += np.bincount(tile.slot, self.by_entry * by_residual[tile.row], len(total))
        return total if self.by_slot is None else total + by_residual.sum() * self.by_slot

    def take_slopes(self, tile: Tile, matrix: Floats, y: Floats, coefficients: Floats) -> None:
        """Subtract y * dfloor/dc / 2 from a `matrix` of shape (residuals, slots)."""
        if self.by_entry is not None:
            slopes = self.by_entry * y[tile.row] * coefficients[tile.slot]
            np.subtract.at(matrix, (tile.row, tile.slot), slopes)
        if self.by_slot is not None:
            matrix -= np.outer(y, self.by_slot * coefficients)


class TileFit:
    """The tile's own residuals, conditioned on its given ones.

    That cost is the whole tile's less the given residuals' alone, so most quantities here are a
    difference of two. With S = L L', the given residuals' factor is the leading block of L. So past
    the given ones, the entries of L^-1 r are the own residuals, conditioned and whitened.

    `whiten` is L^-1, `whitened` is L^-1 r, and `scores` are the own rows of L^-1 G.
    """

    def __init__(self, tile: Tile, coefficients: Floats, floor: Floor, ridge: float) -> None:
        """`coefficients` holds the tile's own slots."""
        self.tile, self.floor, self._coefficients = tile, floor, coefficients
        self.operator = tile.operator(coefficients)
        self.transposed = self.operator.T
        self._means = tile.means
        if tile.calibration is not None:
            by_slot = tile.calibration.derivatives(tile.means, len(coefficients))
            self._means = tile.means + [own @ coefficients for own in by_slot]
        self.whiten = inverse_root(self._noise(ridge))
        residuals = sum(tile.combined(t, self.operator @ own) for t, own in enumerate(self._means))
        self.whitened = self.whiten @ residuals
        self.own_squares = self.whitened[tile.given :] ** 2
        parts = list(self._parts())
        self.gradient = np.sum([sign * y @ g for sign, _, y, g in parts], axis=0)
        self.scores = self.whiten[tile.given :] @ parts[0][3]
        self.information = self.scores.T @ self.scores

    def curvature(self) -> Floats:
        """The cost's true Hessian, with the integration error held fixed: (slots, slots).

        Differentiating y' G again gives

            H = F' S^-1 F - T Sigma T' - diag(sum over residuals of y^2 growth),

        where row k of T is y' B_k, and F_k = G_k - B Sigma B_k' y - y * dfloor/dc_k / 2 is S
        dy/dc_k. The second term is what removes the noise that G' S^-1 G takes for information.
        """
        tile, size = self.tile, len(self.tile.slots)
        hessian = np.zeros((size, size))
        for sign, count, y, f in self._parts():
            self.floor.take_slopes(tile, f, y, self._coefficients)
            lost = np.diag(self.floor.growth_along(tile, y**2))
            for t, noise in enumerate(tile.noises):
                slopes = tile.operator_slopes(tile.split(t, y))
                mixed, own = triple_products([self.operator, slopes], noise, slopes)
                f -= tile.combined(t, mixed)
                lost += own
            f = self.whiten[:count, :count] @ f[:count]
            hessian += sign * (f.T @ f - lost)
        return hessian

    def volume_gradient(self, covariance: Floats) -> Floats:
        """This tile's part of the volume term's gradient (see `Marginals.volume_gradient`).

        With C the coefficients' `covariance`, U = S^-1 G and G held fixed,

            d trace(C G' S^-1 G) / 2 = -trace(W dS) / 2,    W = U C U'.

        Since dS/dc_k = B_k Sigma B' + its transpose + diag(dfloor/dc_k), entry k is
        -trace(W B_k Sigma B') - diag(W) . dfloor/dc_k / 2. It pushes the coefficients outwards.
        G is held fixed because it is made of measured means, which c moves only by their cleaning.
        """
        tile, weight = self.tile, self._weight(covariance)
        by_entry = np.zeros(len(tile.g))
        for t, noise in enumerate(tile.noises):
            # W between the operator's rows and its outputs at this time.
            own = tile.split(t, tile.split(t, weight)[: len(tile.rows)].T).T
            by_entry += product_entries(own, self.operator, noise, tile.row, tile.string)
        through_floor = self.floor.growth_along(tile, weight.diagonal()) * self._coefficients
        through_noise = np.bincount(tile.slot, tile.g * by_entry, len(tile.slots))
        return np.asarray(-through_noise - through_floor)

    def _weight(self, covariance: Floats) -> Floats:
        """The whole tile's W less the given residuals': (residuals, residuals).

        U is U_given + U_own, so this is U_own C (U_given + U_own / 2)' plus its transpose.
        """
        given, scores = self.tile.given, self.scores
        first, own = self.whiten[:given, :given], self.whiten[given:]
        if len(scores) > len(covariance):  # U_own C = left @ right, with the fewest columns between
            left, right = own.T @ scores, covariance
            other = right @ left.T / 2
        else:
            left, right = own.T, scores @ covariance
            other = right @ scores.T @ own / 2
        if given:
            jacobian = next(self._parts())[3][:given]
            other[:, :given] += np.linalg.multi_dot([right, jacobian.T, first.T, first])
        half = left @ other
        return np.asarray(half + half.T)

    def _noise(self, ridge: float) -> Floats:
        """S. Each string's integration error is taken as independent of the others'."""
        tile, windows = self.tile, self.tile.windows
        noise = np.zeros((len(windows.row),) * 2)
        for t, own in enumerate(tile.noises):
            (outputs,) = triple_products([self.operator], own, self.operator)
            noise += tile.combined(t, tile.combined(t, outputs).T)
        if windows.error is not None:
            slopes = (self.operator @ self.transposed)[: len(tile.rows), : len(tile.rows)].toarray()
            error = windows.error[windows.window][:, windows.window]
            noise += error * slopes[windows.row][:, windows.row]
        np.fill_diagonal(noise, (1 + ridge) * noise.diagonal() + self.floor.noise + 1e-200)
        return noise

    def _parts(self) -> Iterator[tuple[float, int, Floats, Floats]]:
        """The sign, the size, y and G of the whole tile, and then of its given residuals alone."""
        tile = self.tile
        for sign, count in ((1.0, len(self.whitened)), (-1.0, tile.given)):
            if count:
                y = self.whitened[:count] @ self.whiten[:count]
                cleaned = self._means - [
                    noise @ (self.transposed @ tile.split(t, y))
                    for t, noise in enumerate(tile.noises)
                ]
                jacobian = tile.jacobian(cleaned, self.operator)
                self.floor.take_slopes(tile, jacobian, y, self._coefficients)
                yield sign, count, y, jacobian
