"""Pauli strings as plain Kronecker products, to check the paper's functions against."""

from functools import reduce

import numpy as np

from obhl.model import Model

_MATRICES = {"X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}


def matrices(paulis, size):
    def matrix(letters):
        return reduce(np.kron, [_MATRICES.get(letters.get(q), np.eye(2)) for q in range(size)])

    return np.array([matrix(pauli.letters) for pauli in paulis], dtype=complex)


def means(paulis, density):
    return np.einsum("pij,ji->p", matrices(paulis, len(density).bit_length() - 1), density).real


def hamiltonian(model, couplings):
    return np.tensordot(couplings, matrices(model.terms, model.size), 1)


def eigenstates(operator):
    return [np.outer(vector, vector.conj()) for vector in np.linalg.eigh(operator)[1].T]


def chain(qubits, **fields):
    definition = {
        "name": "test",
        "qubits": qubits,
        "hamiltonian": {"family": {"graph": "chain"}, "sd": 1},
        "preparations": {"ground": {"kind": "steady"}, "quench": {"kind": "quench"}},
    }
    return Model(definition | fields)
