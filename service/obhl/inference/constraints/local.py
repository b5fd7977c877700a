"""A tile's cost r' S^-1 r / 2 near one point, where the noise S moves with the dynamics."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.linalg as la

from obhl.arrays import Floats
from obhl.inference.constraints.floor import Floor
from obhl.inference.constraints.tile import Tile

_RIDGE = 1e-6  # S is singular along the couplings themselves


class LocalFit:
    """The tile's own residuals, conditioned on its given ones.

    That cost is the whole tile's less the given residuals' alone, so most quantities here are a
    difference of two. With S = L L', the given residuals' factor is the leading block of L.
    """

    def __init__(self, tile: Tile, dynamics: Floats, floor: Floor) -> None:
        """`dynamics` holds the tile's own slots."""
        self.tile, self.floor, self._dynamics = tile, floor, dynamics
        operator = self.operator
        self._means = tile.means
        if tile.calibration is not None:
            self._means = (
                tile.means + tile.calibration.derivatives(tile.means, len(dynamics)) @ dynamics
            )
        transposed = np.ascontiguousarray(operator.T)
        self._noisy = np.array([noise @ transposed for noise in tile.noises])
        noise = tile.combined_covariance(operator @ self._noisy)
        self.whiten = _inverse_root(self._with_allowances(noise, operator))

        self.whitened = self.whiten @ (tile.combine @ (self._means @ transposed).ravel())
        self.own_squares = self.whitened[tile.given :] ** 2
        parts = list(self._parts(operator))
        self.gradient = np.sum([sign * pull @ g for sign, _, pull, g in parts], axis=0)
        self.scores = self.whiten @ parts[0][3]
        own = self.scores[tile.given :]
        self.information = own.T @ own

    @property
    def operator(self) -> Floats:
        """Quick to make again, where keeping every tile's takes half a gigabyte at 1000 qubits."""
        return self.tile.operator(self._dynamics)

    @property
    def _floor_slopes(self) -> Floats:
        """Half the floor's derivatives."""
        return self.floor.growth * self._dynamics

    def _with_allowances(self, noise: Floats, operator: Floats) -> Floats:
        tile, windows = self.tile, self.tile.windows
        if windows.error is not None:
            slopes = operator[: len(tile.rows)]
            noise += (
                windows.error[windows.window][:, windows.window]
                * ((slopes @ slopes.T)[windows.row][:, windows.row])
            )
        np.fill_diagonal(noise, (1 + _RIDGE) * noise.diagonal() + self.floor.noise + 1e-200)
        return noise

    def _parts(self, operator: Floats) -> Iterator[tuple[float, int, Floats, Floats]]:
        """The sign, size, pull and Jacobian of the whole tile, then of its given residuals."""
        for sign, count in ((1.0, len(self.whitened)), (-1.0, self.tile.given)):
            if count:
                yield sign, count, *self._pulled(count, operator)

    def _pulled(self, count: int, operator: Floats) -> tuple[Floats, Floats]:
        """S^-1 r over the first `count` residuals, and their Jacobian.

        The Jacobian takes the means cleaned of the noise that the residuals reveal. Raw means
        would count noise as information, and shrink every coupling towards zero.
        """
        tile = self.tile
        pull = self.whitened[:count] @ self.whiten[:count]
        outputs = (tile.split @ pull).reshape(len(self._means), -1, 1)
        cleaned = self._means - (self._noisy @ outputs)[:, :, 0]
        jacobian = tile.jacobian(cleaned, operator)
        return pull, jacobian - pull[:, None] * self._floor_slopes

    @cached_property
    def curvature(self) -> Floats:
        tile, size = self.tile, len(self.tile.slots)
        hessian = np.zeros((size, size))
        for sign, count, pull, jacobian in self._parts(self.operator):
            outputs = (tile.split @ pull).reshape(len(self._means), -1)
            bends = np.empty((len(outputs), tile.height, size))
            for t, noise in enumerate(tile.noises):
                tilt = tile.tilt(outputs[t])
                bends[t] = (tilt @ self._noisy[t]).T
                hessian -= sign * (tilt @ (noise @ tilt.T.toarray(order="C")))
            bent = jacobian - tile.combine @ bends.reshape(-1, size)
            bent = self.whiten[:count] @ (bent - pull[:, None] * self._floor_slopes)
            hessian += sign * (bent.T @ bent - np.diag(pull**2 @ self.floor.growth))
        return hessian

    def volume_gradient(self, covariance: Floats) -> Floats:
        """Steady data fix directions, not lengths: this term keeps the mean off the inner mode."""
        tile = self.tile
        # U = S^-1 G for the given residuals alone, and what the own ones add to it.
        first, own = (self.whiten[s].T @ self.scores[s] for s in np.s_[: tile.given, tile.given :])
        # The whole tile's U C U' less the given residuals' is this, added to its transpose.
        spread = (first + own / 2) @ covariance
        half = tile.split_by_time(own) @ tile.split_by_time(spread).transpose(0, 2, 1)
        weight = (half + half.transpose(0, 2, 1))[:, :, : len(tile.rows)]
        values = tile.g * (self._noisy @ weight).sum(axis=0)[tile.string, tile.row]
        through_floor = 2 * np.einsum("ij,ij->i", spread, own) @ self.floor.growth * self._dynamics
        return np.asarray(-np.bincount(tile.slot, values, len(tile.slots)) - through_floor)


def _inverse_root(covariance: Floats) -> Floats:
    """The inverse of the lower Cholesky factor."""
    root = la.cholesky(covariance, lower=True, check_finite=False)
    return np.asarray(la.lapack.dtrtri(root, lower=True, overwrite_c=True)[0])
