"""Outcomes and means of a state that is held as the means of all its Pauli strings.

The string with masks x and z stands at x 2^n + z. A setting reads one string P_S for each subset S
of the qubits, and outcome o has the chance 2^-n sum_S (-1)^(o.S) <P_S>: a Walsh transform.
Along other axes a, it has the chance <product over the qubits of (1 +- a . sigma) / 2>.
"""

from collections.abc import Sequence

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.dynamics.evolution import Bases
from obhl.dynamics.generators import signs
from obhl.dynamics.reduced import WindowMeans
from obhl.dynamics.start import Mixture
from obhl.linalg import kronecker
from obhl.memo import cached_property
from obhl.pauli import Pauli


class PauliMeans:
    """An `Evolution` of the qubits whose means these are."""

    def __init__(self, qubits: int, own: WindowMeans) -> None:
        self._qubits, self._own = qubits, own
        self._subsets = np.arange(1 << qubits)
        self._walsh = signs(self._subsets[:, None] & self._subsets) / len(self._subsets)

    def outcomes(self, bases: Bases) -> Floats:
        if bases.axes is not None:
            return self._along(bases, self._own.means[:, :, None])[:, :, 0]
        return self._own.means[self._visible(bases)] @ self._walsh

    def jacobian(self, bases: Bases) -> Floats:
        tangents = self._own.tangents
        if bases.axes is not None:
            return self._along(bases, tangents)
        return self._walsh.astype(tangents.dtype) @ tangents[self._visible(bases)]

    def gradient(self, bases: Bases, weights: Floats) -> Floats:
        costates = np.zeros(self._own.means.shape)
        if bases.axes is None:
            np.add.at(costates, self._visible(bases), weights @ self._walsh)
        else:
            pulled = kronecker.apply(kronecker.adjoint(_effects(bases.axes)), weights[:, :, None])
            np.add.at(costates, (bases.moments[:, None], self._by_qubit), pulled[:, :, 0])
        return self._own.gradient(costates)

    def means(self, paulis: Sequence[Pauli]) -> Floats:
        return self._own.means[:, self._places(paulis)].T

    def slopes(self, paulis: Sequence[Pauli]) -> Floats:
        return self._own.tangents[:, self._places(paulis)]

    def _along(self, bases: Bases, columns: Floats) -> Floats:
        assert bases.axes is not None
        return kronecker.apply(
            _effects(bases.axes), columns[bases.moments[:, None], self._by_qubit]
        )

    @cached_property
    def _by_qubit(self) -> Ints:
        """The place of the string whose letters, as indices into `LETTERS`, are the digits."""
        qubits = np.arange(self._qubits)
        digits = np.arange(4**self._qubits)[:, None] >> 2 * qubits
        return np.asarray(((digits & 1) << self._qubits | digits >> 1 & 1) @ (1 << qubits))

    def _places(self, paulis: Sequence[Pauli]) -> list[int]:
        return [pauli.x << self._qubits | pauli.z for pauli in paulis]

    def _visible(self, bases: Bases) -> tuple[Ints, Ints]:
        """The time and the place of each P_S: an index that gives shape (settings, subsets)."""
        x, z = bases.x[:, None], (bases.z | ~bases.x)[:, None]
        return bases.moments[:, None], (x & self._subsets) << self._qubits | z & self._subsets


def _effects(axes: Floats) -> kronecker.Halves:
    """For each qubit, the weights of I, X, Z and Y in its two outcomes."""
    effects = np.full((*axes.shape[:2], 2, 4), 0.5)
    effects[..., 1:] *= axes[:, :, None, [0, 2, 1]] * [[1], [-1]]
    return kronecker.halves(list(effects.swapaxes(0, 1)))


def starting_means(start: Mixture) -> Floats:
    """(4^n, 1 + flips): the mean of every string, then its derivative by each chance of a flip.

    For one ket, <P> = i^(x.z) sum_i (-1)^(i.z) conj(psi[i xor x]) psi[i].
    """
    masks, weights = np.arange(len(start.kets)), np.column_stack([start.weights, start.slopes])
    products = (start.kets[masks[:, None] ^ masks].conj() * start.kets) @ weights
    shared = masks[:, None] & masks
    means = 1j ** np.bitwise_count(shared)[:, :, None] * (signs(shared) @ products)
    return np.reshape(means.real, (len(masks) ** 2, -1))
