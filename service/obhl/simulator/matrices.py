"""States, gates and operators as matrices. Qubit 0 is the most significant bit of an index."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bytes, Complexes
from obhl.model.probe import Gate
from obhl.pauli import LETTERS, Pauli

_HALF = np.sqrt(0.5)
KETS = {
    "0": np.array([1, 0j]),
    "1": np.array([0j, 1]),
    "+": np.array([1, 1 + 0j]) * _HALF,
    "-": np.array([1, -1 + 0j]) * _HALF,
    "r": np.array([1, 1j]) * _HALF,
    "l": np.array([1, -1j]) * _HALF,
}
FLIPPED = dict(zip("01+-rl", "10-+lr", strict=True))
GATES = {
    "x": np.array([[0, 1], [1, 0]]),
    "y": np.array([[0, -1j], [1j, 0]]),
    "z": np.diag([1, -1]),
    "h": np.array([[1, 1], [1, -1]]) * _HALF,
    "s": np.diag([1, 1j]),
    "sdg": np.diag([1, -1j]),
    "cz": np.diag([1, 1, 1, -1]),
    "cx": np.eye(4)[[0, 1, 3, 2]],
}
_EIGENSTATES = {"I": "01", "X": "+-", "Y": "rl", "Z": "01"}
# BRAS[code, bit] belongs to that outcome in the basis LETTERS[code].
BRAS = np.array([[KETS[ket].conj() for ket in _EIGENSTATES[letter]] for letter in LETTERS])


def gate_matrix(gate: Gate) -> Complexes:
    if gate.angle is None:
        return np.asarray(GATES[gate.name])
    half = gate.angle / 2
    return np.asarray(np.cos(half) * np.eye(2) - 1j * np.sin(half) * GATES[gate.name[1]])


def onto_z(qubit: int, axis: Sequence[float]) -> list[Gate]:
    """The rotations after which reading Z reads this axis."""
    x, y, z = axis
    azimuth, polar = math.atan2(y, x), math.atan2(math.hypot(x, y), z)
    return [Gate("rz", (qubit,), -azimuth), Gate("ry", (qubit,), -polar)]


def gated(gates: Iterable[Gate], vectors: Complexes) -> Complexes:
    for gate in gates:
        vectors = apply(gate_matrix(gate), gate.positions, vectors)
    return vectors


def turned(gate: Complexes, qubits: Sequence[int], vectors: Complexes, mixed: bool) -> Complexes:
    """`apply` to kets, or if `mixed` from both sides to density matrices laid out by rows."""
    vectors, size = apply(gate, qubits, vectors), len(vectors).bit_length() // 2
    return apply(gate.conj(), [q + size for q in qubits], vectors) if mixed else vectors


def operator(terms: Mapping[Pauli, complex], size: int) -> sp.csr_array:
    """The sum of these Pauli terms on `size` qubits."""
    columns = np.arange(2**size)
    by_flip: dict[int, Complexes] = defaultdict(lambda: np.zeros(2**size, complex))
    by_flip[0] += 0  # an empty sum still needs a diagonal
    for term, coupling in terms.items():
        x, z = (int(f"{mask:0{size}b}"[::-1], 2) for mask in term)
        signs = np.where(np.bitwise_count(columns & z) & 1, -1, 1)
        by_flip[x] += coupling * 1j ** (x & z).bit_count() * signs  # Y = i X Z
    rows = np.concatenate([columns ^ x for x in by_flip])
    entries = np.concatenate(list(by_flip.values()))
    return sp.csr_array((entries, (rows, np.tile(columns, len(by_flip)))), (2**size, 2**size))


def rotated(vectors: Complexes, codes: Bytes, at_once: int) -> Complexes:
    """Turn the leading qubits into these bases, so that an index names their outcomes.

    Taking a few qubits `at_once` is faster on long vectors.
    """
    shape = vectors.shape
    for first in range(0, len(codes), at_once):
        bras = reduce(np.kron, BRAS[codes[first : first + at_once]]).astype(vectors.dtype)
        if len(bras) << first == vectors.size and at_once > 1:  # one product, not one for each row
            vectors = vectors.reshape(-1, len(bras)) @ bras.T
        else:
            vectors = bras @ vectors.reshape(2**first, len(bras), -1)
    return vectors.reshape(shape)


def apply(gate: Complexes, qubits: Sequence[int], vectors: Complexes) -> Complexes:
    """Act on these qubits of a state vector, or of each column of a matrix."""
    size, front = len(vectors).bit_length() - 1, range(len(qubits))
    tensor = np.moveaxis(vectors.reshape([2] * size + [-1]), qubits, front)
    acted = (gate @ tensor.reshape(len(gate), -1)).reshape(tensor.shape)
    return np.moveaxis(acted, front, qubits).reshape(vectors.shape)
