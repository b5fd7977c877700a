"""The Gaussian prior over an experiment's parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from obhl.arrays import Floats, Ints
from obhl.errors import InputError
from obhl_client.schemas.definition import Covariance


@dataclass(frozen=True, eq=False)
class GaussianPrior:
    """Independent parameters, but for those in `correlated`, which share `correlation`."""

    mean: Floats
    sd: Floats
    correlated: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    correlation: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    @cached_property
    def free(self) -> Ints:
        """The parameters that are learned; an sd of 0 fixes the others."""
        return np.flatnonzero(self.sd > 0)

    @cached_property
    def unit_precision(self) -> sp.csr_array:
        """The precision of (parameter - mean) / sd, with 1 in the place of fixed parameters."""
        size, rows = len(self.mean), self.correlated
        excess = la.inv(self.correlation) - np.eye(len(rows)) if len(rows) else np.zeros((0, 0))
        i, j = np.nonzero(excess)
        return sp.csr_array(
            sp.eye_array(size) + sp.coo_array((excess[i, j], (rows[i], rows[j])), (size, size))
        )

    def sample(self, rng: np.random.Generator) -> Floats:
        unit = rng.standard_normal(len(self.mean))
        unit[self.correlated] = np.linalg.cholesky(self.correlation) @ unit[self.correlated]
        return self.mean + self.sd * unit

    def with_covariance(self, given: Covariance, index: Mapping[str, int]) -> "GaussianPrior":
        matrix = _checked_matrix(given, index)
        named = np.array([index[name] for name in given.names], dtype=np.int64)
        sd = self.sd.copy()
        sd[named] = np.sqrt(matrix.diagonal())
        kept = sd[named] > 0
        scale = sd[named[kept]]
        correlation = matrix[np.ix_(kept, kept)] / np.outer(scale, scale)
        if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-6):
            raise InputError("prior_covariance.matrix", "must be symmetric; got one that is not")
        correlation = (correlation + correlation.T) / 2
        if matrix[~kept].any() or matrix[:, ~kept].any() or not _is_positive(correlation):
            raise InputError(
                "prior_covariance.matrix",
                "must be positive definite, but for all-zero rows; got one that is not",
            )
        return GaussianPrior(self.mean, sd, named[kept], correlation)


def _checked_matrix(given: Covariance, index: Mapping[str, int]) -> Floats:
    size = len(given.names)
    if unknown := [name for name in given.names if name not in index]:
        raise InputError("prior_covariance.names", f"must be parameters; got {unknown[0]!r}")
    if len(set(given.names)) < size:
        raise InputError("prior_covariance.names", "must name each parameter once; got a repeat")
    if len(given.matrix) != size or any(len(row) != size for row in given.matrix):
        lengths = sorted({len(row) for row in given.matrix})
        raise InputError(
            "prior_covariance.matrix",
            f"must be {size} by {size}; got {len(given.matrix)} rows of length {lengths}",
        )
    matrix = np.array(given.matrix, dtype=float).reshape(size, size)
    if (matrix.diagonal() < 0).any():
        raise InputError(
            "prior_covariance.matrix", f"variances must be 0 or more; got {matrix.diagonal().min()}"
        )
    return matrix


def _is_positive(matrix: Floats) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
