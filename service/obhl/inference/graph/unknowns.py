"""The coordinates in which the posterior is computed, and the chain rule into them.

The *unknowns* are the free parameters as u = (value - prior mean) / prior sd. So every unknown has
the prior variance 1, whatever its units, and the prior is part of the coordinates.
"""

import hashlib
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Floats, Ints
from obhl.inference.graph.parameter_map import LinearMap, ParameterMap
from obhl.inference.graph.settings import GraphSettings
from obhl.memo import cached_property
from obhl.model import GaussianPrior


class BlockJacobian:
    """D = dc/du for one block: `matrix` is (the block's slots, the `unknowns` that feed them)."""

    def __init__(self, unknowns: Ints, matrix: sp.csr_array) -> None:
        self.unknowns, self.matrix = unknowns, matrix
        self.transposed = sp.csr_array(matrix.T)

    @classmethod
    def of(cls, rows: sp.csr_array) -> "BlockJacobian":
        """From the block's rows of the whole Jacobian."""
        unknowns, columns = np.unique(rows.indices, return_inverse=True)
        matrix = sp.csr_array((rows.data, columns, rows.indptr), (rows.shape[0], len(unknowns)))
        return cls(unknowns.astype(np.int64), matrix)

    def pull_back(self, information: Floats) -> Floats:
        """D' M D: a precision over the slots as one over the unknowns."""
        return np.asarray(self.transposed @ (self.transposed @ information).T)

    def push_forward(self, covariance: Floats) -> Floats:
        """D C D': a covariance over the unknowns as one over the slots."""
        return np.asarray(self.matrix @ (self.matrix @ covariance).T)

    def pulled_diagonal(self, information: Floats) -> Floats:
        """The diagonal of D' M D."""
        unknown, first, second, weights = self._pairs
        sums = np.bincount(unknown, weights * information[first, second], len(self.unknowns))
        return np.asarray(sums, dtype=float)

    def restricted(self, kept: Bools) -> "BlockJacobian":
        """Without the unknowns that are not `kept`, which has an entry for every unknown."""
        own = kept[self.unknowns]
        if (found := self._restrictions.get(own.tobytes())) is None:
            if len(self._restrictions) > 1:  # some unknowns and all the others are asked for
                self._restrictions.clear()
            found = BlockJacobian(self.unknowns[own], self.matrix[:, own])
            self._restrictions[own.tobytes()] = found
        return found

    @cached_property
    def content(self) -> bytes:
        """Equal for equal ones, such as those of probes that differ only in faint controls."""
        matrix = self.matrix
        arrays = self.unknowns, matrix.indptr, matrix.indices, matrix.data
        return hashlib.blake2b(b"|".join(own.tobytes() for own in arrays), digest_size=16).digest()

    @cached_property
    def magnitudes(self) -> "BlockJacobian":
        """|D|, entry by entry."""
        return BlockJacobian(self.unknowns, abs(self.matrix))

    @cached_property
    def gram(self) -> sp.coo_array:
        """D D': the covariance of the slots, were the unknowns independent with variance 1."""
        return sp.coo_array(self.matrix @ self.transposed)

    @cached_property
    def _restrictions(self) -> dict[bytes, "BlockJacobian"]:
        return {}

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints, Ints, Floats]:
        """Each pair of entries in one column of D: the column, both rows, and their product."""
        by_unknown = self.transposed
        counts = np.diff(by_unknown.indptr)
        unknown = np.repeat(np.arange(len(counts)), counts**2)
        within = np.arange(len(unknown)) - np.repeat(np.cumsum(counts**2) - counts**2, counts**2)
        a, b = (by_unknown.indptr[unknown] + part for part in np.divmod(within, counts[unknown]))
        weights = by_unknown.data[a] * by_unknown.data[b]
        return unknown, by_unknown.indices[a], by_unknown.indices[b], weights


class Jacobian:
    """D = dc/du for all of a map's coefficients: `matrix` is (coefficients, unknowns)."""

    def __init__(self, matrix: sp.csr_array) -> None:
        self.matrix = matrix
        self.transposed = sp.csr_array(matrix.T)
        self._blocks: dict[bytes, BlockJacobian] = {}

    @cached_property
    def prior_variance(self) -> Floats:
        """Of each coefficient, were the parameters uncorrelated."""
        return np.asarray(self.matrix.power(2).sum(axis=1))

    def block(self, slots: Ints) -> BlockJacobian:
        if (key := slots.tobytes()) not in self._blocks:
            self._blocks[key] = BlockJacobian.of(self.matrix[slots])
        return self._blocks[key]


class Unknowns:
    """`places` has a number for each parameter, and the unknowns are ordered by it.

    Give parameters that share factors places close together, and the precision is banded. The
    prior's is the identity, plus `correlating` among the unknowns that are `correlated`.
    """

    def __init__(self, prior: GaussianPrior, places: Ints, settings: GraphSettings) -> None:
        self.prior, self.settings = prior, settings
        self.parameters: Ints = prior.free[np.argsort(places[prior.free], kind="stable")]
        self.size = len(self.parameters)
        self.scale = prior.sd[self.parameters]
        self.correlated = np.flatnonzero(np.isin(self.parameters, prior.correlated))
        self.correlating = prior.excess_precision(self.parameters[self.correlated])
        self.prior_precision = _with_block(self.size, self.correlated, self.correlating)
        self._embedding = sp.csr_array(
            (self.scale, (self.parameters, np.arange(self.size))), (len(prior.mean), self.size)
        )
        self._constant: WeakKeyDictionary[LinearMap, Jacobian] = WeakKeyDictionary()

    def of(self, values: Floats) -> Floats:
        """The point at which the parameters have these values."""
        return (values - self.prior.mean)[self.parameters] / self.scale

    def values(self, point: Floats) -> Floats:
        """All parameters' values at this point."""
        return self.prior.mean + self.shifts(point)

    def shifts(self, moves: Floats) -> Floats:
        """Changes of unknowns as changes of parameters; takes columns too."""
        return np.asarray(self._embedding @ moves)

    def slopes(self, by_parameter: Floats) -> Floats:
        """Derivatives by parameter as derivatives by unknown; takes columns too."""
        return np.asarray(self._embedding.T @ by_parameter)

    def jacobian(self, parameter_map: ParameterMap, values: Floats) -> Jacobian:
        """At these parameter values. A linear map's is the same object every time."""
        if not isinstance(parameter_map, LinearMap):
            return self.whitened(parameter_map.jacobian(values))
        if parameter_map not in self._constant:
            self._constant[parameter_map] = self.whitened(parameter_map.matrix)
        return self._constant[parameter_map]

    def whitened(self, by_parameter: sp.csr_array) -> Jacobian:
        return Jacobian(sp.csr_array(by_parameter @ self._embedding))


def _with_block(size: int, places: Ints, block: Floats) -> sp.csr_array:
    """The identity, with this block added."""
    i, j = np.nonzero(block)
    rows, columns = (np.append(np.arange(size), places[own]) for own in (i, j))
    return sp.csr_array((np.append(np.ones(size), block[i, j]), (rows, columns)), (size, size))
