"""Algorithm 1 as printed: each measured K moves a dense Gaussian once."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.optimize import minimize

from obhl.arrays import Floats
from obhl.errors import InputError
from obhl.model import Model


@dataclass(frozen=True, eq=False)
class Belief:
    """A Gaussian over a model's parameters."""

    mean: Floats
    covariance: Floats

    @classmethod
    def prior(cls, model: Model) -> "Belief":
        """The model's prior. A model with expressions is refused with `InputError`."""
        prior = model.prior
        for place in prior.expressions:
            field = model.parameters[place].field
            raise InputError(field, "must be a prior for the paper's algorithm; got an expression")
        return cls(prior.mean, prior.covariance(np.arange(len(prior.mean))))

    @property
    def sd(self) -> Floats:
        """Each parameter's standard deviation."""
        return np.sqrt(self.covariance.diagonal())


@dataclass(frozen=True, eq=False)
class Submodel:
    """The constraint `matrix @ h = 0` on h = `mixing @ parameters`.

    `variance` is that of the matrix's entries. `slack` is the sd by which each row may miss 0
    because the state is not quite steady, in radians per unit time.
    """

    matrix: Floats
    variance: float
    mixing: sp.csr_array
    slack: float = 0.0

    def noise(self, h: Floats, spread: Floats) -> Floats:
        """The approximation error's covariance at h, whose own covariance is `spread`.

        The off-diagonal sign is the printed one. K is antisymmetric, so the true one is opposite.
        """
        noise = self.variance * (spread + np.outer(h, h))
        np.fill_diagonal(noise, noise.trace() + self.slack**2)
        return noise


def online_learning(prior: Belief, submodels: Iterable[Submodel]) -> Belief:
    """Algorithm 1: the posterior after each of `submodels` in turn.

    Give it each probe once, since it takes the noise of repeated batches for information.
    """
    return reduce(online_step, submodels, prior)


def online_step(belief: Belief, submodel: Submodel) -> Belief:
    """One turn of the loop. It solves for h alone and updates the covariance in Kalman's form."""
    k, mixing = submodel.matrix, submodel.mixing
    cross = mixing @ belief.covariance
    start, spread = mixing @ belief.mean, mixing @ cross.T
    free = spread.diagonal() > 0
    if not free.any():
        return belief
    root = np.zeros((len(start), free.sum()))
    root[free] = la.cholesky(spread[np.ix_(free, free)], lower=True)
    move = _most_probable(submodel, start, spread, root)
    pull = la.solve_triangular(root[free], move, lower=True, trans="T")
    innovation = submodel.noise(start + root @ move, spread) + _gram((k @ root).T)
    shrinkage = _gram(_whitened(innovation, k) @ cross)
    covariance = np.subtract(belief.covariance, shrinkage, out=shrinkage)
    return Belief(belief.mean + pull @ cross[free], covariance)


def _most_probable(submodel: Submodel, start: Floats, spread: Floats, root: Floats) -> Floats:
    """The u that minimises r' noise(h)^-1 r + u'u, where h = start + root u and r = K h."""
    k = submodel.matrix
    curvature = _gram(_whitened(submodel.noise(start, spread), k @ root))
    # Searching where the Gauss-Newton curvature is the identity takes a few steps, not hundreds.
    scale = la.cholesky(curvature + np.eye(len(curvature)))

    def cost(z: Floats) -> tuple[float, Floats]:
        u = la.solve_triangular(scale, z, check_finite=False)
        h = start + root @ u
        residual = k @ h
        factor = la.cho_factor(submodel.noise(h, spread).T, overwrite_a=True, check_finite=False)
        y = la.cho_solve(factor, residual, check_finite=False)
        slope = y @ k - submodel.variance * ((y @ h) * y + (y @ y - y**2) * h)
        gradient = la.solve_triangular(scale, slope @ root + u, trans="T", check_finite=False)
        return float(residual @ y + u @ u) / 2, gradient

    options = {"gtol": 1e-3, "ftol": 0}  # the gradient is in posterior sds
    best = minimize(cost, np.zeros(len(scale)), jac=True, method="L-BFGS-B", options=options)
    return np.asarray(la.solve_triangular(scale, best.x))


def _whitened(covariance: Floats, matrix: Floats) -> Floats:
    return np.asarray(la.solve_triangular(la.cholesky(covariance, lower=True), matrix, lower=True))


def _gram(matrix: Floats) -> Floats:
    return matrix.T @ matrix
