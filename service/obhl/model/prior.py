"""The Gaussian prior over an experiment's parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.linalg as la

from obhl.arrays import Floats, Ints
from obhl.errors import InputError
from obhl.model.derived import Derived, covering_sd
from obhl.model.expressions import Expression
from obhl_client.schemas.base import MAX_MAGNITUDE
from obhl_client.schemas.definition import Covariance


@dataclass(frozen=True, eq=False)
class GaussianPrior:
    """Independent parameters, but for those in `correlated`, which share `correlation`.

    Those with `expressions`, which go by place, are *derived*. They are no unknowns of their own,
    so their `sd` is 0, and `spread` says how well they are known. `index` places each name.
    `roots` are the places of the sizes that are a variance's root, each with its own prior's sd.
    """

    mean: Floats
    sd: Floats
    correlated: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    correlation: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    expressions: Mapping[int, Expression] = field(default_factory=dict)
    index: Mapping[str, int] = field(default_factory=dict)
    roots: Mapping[int, float] = field(default_factory=dict)

    @cached_property
    def derived(self) -> Derived:
        return Derived(self.expressions, self.index, self.sd > 0, self.roots)

    @cached_property
    def spread(self) -> Floats:
        """The sd of every parameter, the derived ones too, and widened where they bend."""
        derived, sd = self.derived, self.first_order_sd(self.mean)
        if derived.bends.any():
            rng, bent = np.random.default_rng(0), derived.bends
            half = self._shifts(rng.standard_normal((len(sd), derived.settings.prior_draws // 2)))
            shifts, mean = np.hstack([half, -half]), self.mean[:, None]
            deviations = (derived.completed(mean + shifts) - mean)[bent]
            straight = derived.jacobian(self.mean)[bent] @ shifts
            is_sane = abs(deviations) < MAX_MAGNITUDE
            sd[bent] = covering_sd(sd[bent], straight, np.where(is_sane, deviations, straight))
        return sd

    @cached_property
    def off_centre(self) -> Floats:
        """Where to take slopes that stand for the whole prior: the mean, unless one vanishes."""
        return self.derived.off_centre(self.mean, self.sd)

    def first_order_sd(self, values: Floats) -> Floats:
        """The sd of every parameter, were the expressions as straight as they are here."""
        if not self.derived:
            return self.sd
        jacobian = self.derived.jacobian(values, self.sd)
        if not len(self.correlated):
            return np.asarray(np.sqrt(jacobian.power(2) @ self.sd**2))
        return np.sqrt(self.derived.variances(jacobian, self.sd**2, self._covariance_times))

    @cached_property
    def free(self) -> Ints:
        """The parameters that are learned; an sd of 0 fixes the others."""
        return np.flatnonzero(self.sd > 0)

    def covariance(self, places: Ints) -> Floats:
        """Dense, among these ascending places. They must take in all that are `correlated`."""
        correlation, own = np.eye(len(places)), np.searchsorted(places, self.correlated)
        correlation[np.ix_(own, own)] = self.correlation
        return correlation * np.outer(self.sd[places], self.sd[places])

    def excess_precision(self, ordered: Ints) -> Floats:
        """The precision of (parameter - mean) / sd less the identity, among the `correlated`."""
        if not len(ordered):
            return np.zeros((0, 0))
        sorter = np.argsort(self.correlated)
        rows = sorter[np.searchsorted(self.correlated, ordered, sorter=sorter)]
        return np.asarray(la.inv(self.correlation[rows][:, rows]) - np.eye(len(rows)))

    def sample(self, rng: np.random.Generator) -> Floats:
        """A draw that falls outside an expression's domain is taken halfway back, until inside."""
        shifts = self._shifts(rng.standard_normal(len(self.mean)))
        while not (
            inside := np.isfinite(values := self.derived.completed(self.mean + shifts))
        ).all():
            shifts[self.derived.sources[~inside[self.derived.rows]]] /= 2
        return values

    def updated(
        self, mean: Floats, sd: Floats, places: Ints, correlation: Floats
    ) -> "GaussianPrior":
        """With other moments of the same free parameters, of which those at `places` correlate."""
        whole = self.derived.completed(mean)
        mean = np.where(np.isfinite(whole), whole, self.mean)
        other = replace(self, mean=mean, sd=sd, correlated=places, correlation=correlation)
        vars(other)["derived"] = self.derived  # it is slow to build, and stays the same
        return other

    def with_covariance(self, given: Covariance, index: Mapping[str, int]) -> "GaussianPrior":
        matrix = _checked_matrix(given, index)
        named = np.array([index[name] for name in given.names], dtype=np.int64)
        if derived := [name for name in given.names if index[name] in self.expressions]:
            raise InputError(
                "prior_covariance.names",
                f"must have priors of their own; got {derived[0]!r}, which an expression gives."
                " Name the parameters in that expression",
            )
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
        return replace(self, sd=sd, correlated=named[kept], correlation=correlation)

    def _shifts(self, unit: Floats) -> Floats:
        """Independent unit noise as deviations from the mean; takes columns too."""
        unit[self.correlated] = np.linalg.cholesky(self.correlation) @ unit[self.correlated]
        return np.asarray((self.sd * unit.T).T)

    def _covariance_times(self, columns: Floats) -> Floats:
        scaled = self.sd[:, None] * columns
        scaled[self.correlated] = self.correlation @ scaled[self.correlated]
        return np.asarray(self.sd[:, None] * scaled)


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
