"""Pauli means that have not been measured, predicted on a small patch around each support."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from obhl.arrays import Complexes, Floats, Ints
from obhl.counts.observables import Observables
from obhl.design.regions import filled
from obhl.inference.constraints import equations_of
from obhl.model import Model
from obhl.pauli import set_bits

_WHOLE_SYSTEM = 6
_PATCH_QUBITS = 5
# Row p is the Pauli matrix LETTERS[p], flattened.
_MATRICES = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [1, 0, 0, -1], [0, -1j, 1j, 0]])


class Patches:
    """One patch for each widest support, whose qubits come first in it. The rest is ignored.

    A patch's first qubit is the most significant. Strings wider than a patch are predicted as 0.
    """

    def __init__(self, model: Model) -> None:
        self._observables = observables = equations_of(model).observables
        self._width = width = model.size if model.size <= _WHOLE_SYSTEM else _PATCH_QUBITS
        self._kept = min(int(observables.weights.max()), width)
        self._patch = np.zeros(observables.size, dtype=np.int64)
        self._word = np.full(observables.size, -1)
        members = self._place_strings(model, observables)
        # A patch in a small component is padded with an idle qubit past the last.
        self._qubits = np.array([[*own, *[model.size] * (width - len(own))] for own in members])
        self._entries = _terms_within(model, members, width)

    def spectra(self, couplings: Floats) -> tuple[Floats, Complexes]:
        """Each patch's energies and eigenvectors."""
        count, width = len(self._qubits), self._width
        patch, word, term = self._entries
        coefficients = np.zeros((count, 4**width), dtype=complex)
        coefficients[patch, word] = couplings[term]
        matrices = _qubit_by_qubit(coefficients, _MATRICES, width).reshape(count, *[2] * 2 * width)
        matrices = matrices.transpose(0, *range(1, 2 * width, 2), *range(2, 2 * width + 1, 2))
        return np.linalg.eigh(matrices.reshape(count, 2**width, 2**width))

    def steady(self, spectra: tuple[Floats, Complexes], level: int) -> Floats:
        """Shape (1, strings): the means in each patch's eigenstate number `level`."""
        return self._means(spectra[1][:, None, :, level % 2**self._width])

    def quench(self, spectra: tuple[Floats, Complexes], kets: Complexes, times: Floats) -> Floats:
        """Shape (times, strings), from the product of `kets`, of shape (qubits, 2)."""
        energies, vectors = spectra
        factors, state = np.vstack([kets, [1, 0]])[self._qubits], np.ones((len(vectors), 1))
        for i in range(self._width):
            state = (state[:, :, None] * factors[:, None, i]).reshape(len(vectors), -1)
        amplitudes = (state[:, None] @ vectors.conj()) * np.exp(
            -1j * times[:, None] * energies[:, None]
        )
        return self._means(amplitudes @ vectors.swapaxes(1, 2))

    def _means(self, states: Complexes) -> Floats:
        count, times, kept = *states.shape[:2], self._kept
        halves = states.reshape(count * times, 2**kept, -1)
        density = (halves.conj() @ halves.swapaxes(1, 2)).reshape(-1, *[2] * 2 * kept)
        paired = density.transpose(
            0, *(1 + q + side * kept for q in range(kept) for side in (0, 1))
        )
        means = _qubit_by_qubit(paired.reshape(count * times, -1), _MATRICES.T, kept).real
        return np.asarray(
            means.reshape(count, times, -1)[self._patch, :, self._word].T * (self._word >= 0)
        )

    def _place_strings(self, model: Model, observables: Observables) -> list[list[int]]:
        members: list[list[int]] = []
        cores: list[list[tuple[int, int]]] = [[] for _ in range(model.size)]
        self._word[0] = 0
        for s in np.argsort(-observables.weights, kind="stable").tolist():
            mask, qubits = observables.masks[s], list(set_bits(observables.masks[s]))
            if not 0 < len(qubits) <= self._kept:
                continue
            patch = next((p for p, core in cores[qubits[0]] if not mask & ~core), len(members))
            if patch == len(members):
                members.append([*qubits, *set_bits(filled(model.graph, mask, self._width) & ~mask)])
                for qubit in qubits:
                    cores[qubit].append((patch, mask))
            digits = np.arange(3 ** len(qubits))[:, None] // 3 ** np.arange(len(qubits)) % 3
            own = slice(*observables.offsets[s : s + 2])
            places = [4 ** (self._kept - 1 - members[patch].index(q)) for q in qubits]
            self._patch[own], self._word[own] = patch, (digits + 1) @ places
        return members


def _terms_within(model: Model, members: Sequence[list[int]], width: int) -> Ints:
    """Rows: a patch, a word on it, and the term that the word spells."""
    starting: list[list[tuple[int, int, list[tuple[int, int]]]]] = [[] for _ in range(model.size)]
    for k, term in enumerate(model.terms):
        starting[term.support[0]].append((k, term.mask, [(q, term.code(q)) for q in term.support]))
    entries = []
    for patch, qubits in enumerate(members):
        outside = ~sum(1 << q for q in qubits)
        place = {q: 4 ** (width - 1 - i) for i, q in enumerate(qubits)}
        entries += [
            (patch, sum(code * place[q] for q, code in codes), k)
            for qubit in qubits
            for k, mask, codes in starting[qubit]
            if not mask & outside
        ]
    return np.array(entries, dtype=np.int64).reshape(-1, 3).T


def _qubit_by_qubit(values: Complexes, matrix: Complexes, qubits: int) -> Complexes:
    """Each row of `values` times the Kronecker power of a 4 by 4 matrix."""
    for _ in range(qubits):
        turned = values.reshape(len(values), 4, -1).swapaxes(1, 2).reshape(-1, 4) @ matrix
        values = turned.reshape(len(values), -1)
    return values


_BUILT: WeakKeyDictionary[Model, Patches] = WeakKeyDictionary()


def patches_of(model: Model) -> Patches:
    if model not in _BUILT:
        _BUILT[model] = Patches(model)
    return _BUILT[model]
