"""The covariance of a fit whose Jacobian is itself noisy: the sandwich H^-1 J H^-1.

A fit solves g(u) = 0 for the cost's gradient g. Noise moves g at the true point by some dg, and so
moves the fit by -H^-1 dg, where H is the cost's true Hessian. The variance of dg is the
Gauss-Newton precision J = P + G' S^-1 G: the data's noise gives G' S^-1 G, and P comes from the
truth being a draw from the prior. So the fit's covariance is H^-1 J H^-1.

For an ordinary likelihood H = J, and that is the usual J^-1. But where the residuals' Jacobian G is
made of measured means, G = G_true + E, the noise E adds E' S^-1 E to J. That looks like
information and is none: in H it cancels against the change of S. So H < J, and J^-1 is too narrow.
The two agree again when shots are plentiful. H leaves out the volume term's curvature, which is
that of a few shots. Where H nearly vanishes, the widening is capped at about the prior's variance.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import scipy.linalg as la

from obhl.arrays import Floats
from obhl.cores import together
from obhl.inference.graph.precision import Precision


class Covariance(Protocol):
    """A covariance over the unknowns, which may be too large to write down."""

    @property
    def diagonal(self) -> Floats: ...

    def times(self, columns: Floats) -> Floats: ...


class Inverse:
    """J^-1, where no sandwich is needed."""

    def __init__(self, information: Precision, diagonal: Floats) -> None:
        self.diagonal = diagonal
        self.times = information.solve


class DenseSandwich:
    """Widened direction by direction.

    The generalised eigenvectors a, with H a = k J a and a' J a = 1, give the sandwich as the sum of
    a a' / k^2. Each 1 / k^2 is capped where that direction would pass the prior's variance.
    Several capped directions can still add up to more than that in one unknown.
    """

    def __init__(self, information: Precision, hessian: Precision) -> None:
        unknowns = information.unknowns
        curvature, axes = la.eigh(hessian.dense, information.dense)
        widest = 1 / np.einsum("ij,ij->j", axes, unknowns.prior_precision @ axes)
        widening = np.minimum(curvature.clip(unknowns.settings.least_curvature) ** -2, widest)
        self._matrix = (axes * widening) @ axes.T
        self.diagonal = self._matrix.diagonal()

    def times(self, columns: Floats) -> Floats:
        return np.asarray(self._matrix @ columns)


class SparseSandwich:
    """H^-1 J H^-1 = -d/de (H + e J)^-1 at e = 0, so two selected inversions give its diagonal."""

    def __init__(self, information: Precision, hessian: Precision) -> None:
        self._information, self._solve = information, hessian.solve
        nudge = information.unknowns.settings.sandwich_nudge
        # A precision always holds the prior once, so H + e J is taken as (1 + e) times a blend.
        blend = hessian.blended(information, 1 / (1 + nudge))
        before, after = together(Precision.inverse_diagonal, [hessian, blend])
        self.uncapped = (before - after / (1 + nudge)) / nudge
        self.diagonal = np.minimum(self.uncapped, 1.0)
        self._cap = np.sqrt(self.diagonal / self.uncapped)

    def times(self, columns: Floats) -> Floats:
        inner = self._solve((columns.T * self._cap).T)
        return np.asarray((self._solve(self._information.times(inner)).T * self._cap).T)


def sandwich(information: Precision, curvatures: Sequence[Floats]) -> Covariance:
    """`information` is J, and `curvatures` are the true Hessians of its blocks."""
    hessian = information.with_matrices(curvatures)
    if information.is_dense:
        return DenseSandwich(information, hessian)
    # Without eigenvectors to cap, a Hessian that is not safely positive leans towards J.
    for share in np.linspace(1, 0, 6):
        try:
            found = SparseSandwich(information, hessian.blended(information, share))
        except np.linalg.LinAlgError:
            continue
        if found.uncapped.max() < information.unknowns.settings.runaway_variance:
            return found
    raise np.linalg.LinAlgError("the posterior precision is not positive definite")
