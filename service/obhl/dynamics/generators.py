"""A subsystem's equation of motion as matrices: dv/dt = (sum over k of c_k G_k) v.

For a closed subsystem v is a ket, of size 2^n. For an open one it holds the means of Pauli
strings, up to 4^n of them, and every G_k is real.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from obhl.arrays import Complexes, Floats, Ints
from obhl.dynamics.subsystem import Subsystem
from obhl.pauli import Pauli


@dataclass(frozen=True, eq=False)
class Generators:
    """The non-zero entries of every G_k in one list: G[number][row, column] = value.

    There are `count` of them, each of this `size`.
    """

    count: int
    size: int
    numbers: Ints
    rows: Ints
    columns: Ints
    values: NDArray[Any]
    _stacks: dict[bytes, sp.csr_array] = field(default_factory=dict)

    @classmethod
    def of_kets(cls, subsystem: Subsystem) -> "Generators":
        """Schroedinger's equation: G_k = -i P_k for each term."""
        rows, values = pauli_matrices(subsystem.terms, subsystem.qubits)
        numbers, columns = np.indices(rows.shape).reshape(2, -1)
        return cls(
            subsystem.size,
            1 << subsystem.qubits,
            numbers,
            rows.ravel(),
            columns,
            -1j * values.ravel(),
        )

    @classmethod
    def of_means(cls, subsystem: Subsystem, strings: Sequence[Pauli]) -> "Generators":
        """Lindblad's equation. Entries that lead out of `strings` are left out."""
        place = {string: i for i, string in enumerate(strings)}
        entries = [
            (k, row, place[string], g)
            for observable, row in place.items()
            for k, string, g in subsystem.heisenberg(observable)
            if string in place
        ]
        table = np.array(entries, dtype=float).reshape(-1, 4).T
        numbers, rows, columns = table[:3].astype(np.int64)
        return cls(subsystem.size, len(strings), numbers, rows, columns, table[3])

    def total(self, coefficients: Floats) -> NDArray[Any]:
        """The sum of c_k G_k: (size, size)."""
        matrix = np.zeros(self.size**2, dtype=self.values.dtype)
        entries = self.values * coefficients[self.numbers]
        np.add.at(matrix, self.rows * self.size + self.columns, entries)
        return matrix.reshape(self.size, self.size)

    def dense(self) -> NDArray[Any]:
        """(count, size, size)."""
        matrices = np.zeros((self.count, self.size, self.size), dtype=self.values.dtype)
        np.add.at(matrices, (self.numbers, self.rows, self.columns), self.values)
        return matrices

    def sparse_total(self, coefficients: Floats) -> sp.csr_array:
        entries = self.values * coefficients[self.numbers]
        return sp.csr_array((entries, (self.rows, self.columns)), (self.size, self.size))

    def stacked(self, chosen: Ints) -> sp.csr_array:
        """K ascending `chosen` generators, interleaved: row i of the k-th is row i K + k."""
        if (key := chosen.tobytes()) not in self._stacks:
            kept = np.isin(self.numbers, chosen)
            rows = self.rows[kept] * len(chosen) + np.searchsorted(chosen, self.numbers[kept])
            shape = (self.size * len(chosen), self.size)
            self._stacks[key] = sp.csr_array((self.values[kept], (rows, self.columns[kept])), shape)
        return self._stacks[key]

    def along(self, chosen: Ints, directions: Floats) -> "Generators":
        """The sums of the `chosen` generators that the columns of `directions` give."""
        kept = np.flatnonzero(np.isin(self.numbers, chosen))
        weights = directions[np.searchsorted(chosen, self.numbers[kept])]
        entry, numbers = np.nonzero(weights)
        own, values = kept[entry], self.values[kept[entry]] * weights[entry, numbers]
        return Generators(
            directions.shape[1], self.size, numbers, self.rows[own], self.columns[own], values
        )

    def overlaps(self, matrix: Complexes) -> Floats:
        """Re sum_ij G_k[i, j] matrix[i, j], for each k."""
        products = self.values * matrix[self.rows, self.columns]
        return np.bincount(self.numbers, products.real).astype(float)


def signs(masks: Ints) -> Floats:
    """+1 where an even number of bits is set, and -1 elsewhere."""
    return 1.0 - 2.0 * (np.bitwise_count(masks) & 1)


def pauli_matrices(paulis: Sequence[Pauli], qubits: int) -> tuple[Ints, Complexes]:
    """Column i of a string's matrix has one entry. Its row and its value: each (paulis, 2^n).

    They follow from P |i> = i^(x.z) (-1)^(i.z) |i xor x>.
    """
    x, z = np.array(paulis, dtype=np.int64).reshape(-1, 2).T[:, :, None]
    states, phases = np.arange(1 << qubits), np.array([1, 1j, -1, -1j])
    return states ^ x, phases[np.bitwise_count(x & z) % 4] * signs(states & z)
