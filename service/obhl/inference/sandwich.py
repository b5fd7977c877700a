"""The covariance H^-1 J H^-1 of a fit whose Jacobian is itself noisy.

J, the Gauss-Newton precision, counts that noise as information; the true Hessian H does not.
The two agree when shots are plentiful. No variance comes out wider than the prior's.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import scipy.linalg as la

from obhl.arrays import Floats
from obhl.inference.frontal import ALWAYS_DENSE
from obhl.inference.precision import Precision

_LEAST_CURVATURE = 1e-3
_NUDGE = 1e-5
_HESSIAN_SHARES = (1.0, 0.8, 0.6, 0.4, 0.2, 0.0)
_RUNAWAY_VARIANCE = 4.0  # in prior variances: the sign of a nearly singular Hessian


class Covariance(Protocol):
    """A covariance over unknowns, which may be too large to write down."""

    @property
    def diagonal(self) -> Floats: ...

    def times(self, columns: Floats) -> Floats: ...


class Inverse:
    """The plain inverse of a precision."""

    def __init__(self, information: Precision, diagonal: Floats) -> None:
        self.diagonal = diagonal
        self.times = information.solve


class DenseSandwich:
    """Widened direction by direction."""

    def __init__(self, information: Precision, hessian: Precision) -> None:
        curvature, axes = la.eigh(next(hessian.assembled()), next(information.assembled()))
        widest = 1 / np.einsum("ij,ij->j", axes, information.unknowns.prior_precision @ axes)
        widening = np.minimum(np.maximum(curvature, _LEAST_CURVATURE) ** -2, widest)
        self._matrix = (axes * widening) @ axes.T
        self.diagonal = self._matrix.diagonal()

    def times(self, columns: Floats) -> Floats:
        return np.asarray(self._matrix @ columns)


class SparseSandwich:
    """Its diagonal is minus the derivative of diag (H + e J)^-1: two selected inversions."""

    def __init__(self, information: Precision, hessian: Precision) -> None:
        self._information, self._solve = information, hessian.solve
        nudged = hessian.with_matrices(_blended(hessian, information, 1 / (1 + _NUDGE)))
        after = nudged.inverse_diagonal() / (1 + _NUDGE)
        self.uncapped = (hessian.inverse_diagonal() - after) / _NUDGE
        self.diagonal = np.minimum(self.uncapped, 1.0)
        self._cap = np.sqrt(self.diagonal / self.uncapped)

    def times(self, columns: Floats) -> Floats:
        inner = self._solve((columns.T * self._cap).T)
        return np.asarray((self._solve(self._information.times(inner)).T * self._cap).T)


def sandwich(information: Precision, curvatures: Sequence[Floats]) -> Covariance:
    """`curvatures` are the true Hessians of the blocks of `information`."""
    hessian = information.with_matrices(curvatures)
    if information.unknowns.size <= ALWAYS_DENSE:
        return DenseSandwich(information, hessian)
    # Without eigenvectors to clip, a Hessian that is not safely positive leans towards J.
    for share in _HESSIAN_SHARES:
        try:
            found = SparseSandwich(
                information, hessian.with_matrices(_blended(hessian, information, share))
            )
        except np.linalg.LinAlgError:
            continue
        if found.uncapped.max() < _RUNAWAY_VARIANCE:
            return found
    raise np.linalg.LinAlgError("the posterior precision is not positive definite")


def _blended(first: Precision, second: Precision, share: float) -> Sequence[Floats]:
    if share == 1:
        return first.matrices
    return [
        share * a + (1 - share) * b for a, b in zip(first.matrices, second.matrices, strict=True)
    ]
