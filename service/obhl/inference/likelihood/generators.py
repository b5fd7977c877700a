"""Equations of motion dv/dt = (sum over slots of dynamics[slot] x generator[slot]) v."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from obhl.arrays import Complexes, Floats, Ints
from obhl.model import Slots
from obhl.pauli import Pauli, commutator


@dataclass(frozen=True, eq=False)
class Generators:
    """The non-zero entries of every slot's generator, in one list."""

    size: int
    slots: Ints
    rows: Ints
    columns: Ints
    values: NDArray[Any]

    def total(self, dynamics: Floats) -> NDArray[Any]:
        matrix = np.zeros(self.size**2, dtype=self.values.dtype)
        np.add.at(matrix, self.rows * self.size + self.columns, self.values * dynamics[self.slots])
        return matrix.reshape(self.size, self.size)

    def sparse_total(self, dynamics: Floats) -> sp.csr_array:
        entries = self.values * dynamics[self.slots]
        return sp.csr_array((entries, (self.rows, self.columns)), (self.size, self.size))

    def stacked(self, slots: Ints) -> sp.csr_array:
        """The generators of ascending `slots`, interleaved: row i of the k-th is row i K + k."""
        return _stacked(self, tuple(slots.tolist()))

    def overlaps(self, matrix: Complexes) -> Floats:
        """The real part of sum(generator * matrix), entry by entry, for each slot."""
        products = self.values * matrix[self.rows, self.columns]
        return np.bincount(self.slots, products.real).astype(float)


@lru_cache(maxsize=32)
def _stacked(generators: Generators, slots: tuple[int, ...]) -> sp.csr_array:
    kept = np.isin(generators.slots, slots)
    rows = generators.rows[kept] * len(slots) + np.searchsorted(slots, generators.slots[kept])
    shape = (generators.size * len(slots), generators.size)
    return sp.csr_array((generators.values[kept], (rows, generators.columns[kept])), shape)


def signs(masks: Ints) -> Floats:
    """+1 where an even number of bits is set, and -1 elsewhere."""
    return 1.0 - 2.0 * (np.bitwise_count(masks) & 1)


def pauli_entries(pauli: Pauli, qubits: int) -> tuple[Ints, Complexes]:
    """Column i of the Pauli's matrix has one entry: its row, and its value."""
    states = np.arange(1 << qubits)
    values = 1j ** (pauli.x & pauli.z).bit_count() * signs(states & pauli.z)
    return (states ^ pauli.x).astype(np.int64), values.astype(complex)


@lru_cache(maxsize=8)
def schroedinger(terms: Sequence[Pauli], qubits: int) -> Generators:
    """For a ket: -i P for each term P."""
    size = 1 << qubits
    rows, values = map(np.concatenate, zip(*(pauli_entries(p, qubits) for p in terms), strict=True))
    slots, columns = np.divmod(np.arange(len(terms) * size), size)
    return Generators(size, slots, rows, columns, -1j * values)


@lru_cache(maxsize=8)
def lindblad(terms: Sequence[Pauli], qubits: int) -> Generators:
    """For the means of all Pauli strings, the one with masks x and z standing at x 2^n + z."""
    layout, entries = Slots(len(terms), qubits), []
    for row in range(4**qubits):
        observable = Pauli(*divmod(row, 1 << qubits))
        for slot, term in enumerate(terms):
            if term.anticommutes(observable):
                gain, source = commutator(term, observable)
                entries.append((slot, row, source.x << qubits | source.z, float(gain)))
        for q, letter in observable.letters.items():
            decay, dephasing = layout.decay.start + q, layout.dephasing.start + q
            if letter == "Z":
                entries += [(decay, row, row, -1.0), (decay, row, row ^ 1 << q, 1.0)]
            else:
                entries += [(decay, row, row, -0.5), (dephasing, row, row, -1.0)]
    slots, rows, columns, values = map(np.array, zip(*entries, strict=True))
    return Generators(4**qubits, slots, rows, columns, values)
