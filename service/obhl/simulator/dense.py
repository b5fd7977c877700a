"""A state held in full, and its measurement."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from obhl.arrays import Bytes, Complexes, Floats, Ints
from obhl.model.probe import Gate
from obhl.simulator.matrices import BRAS, gated, rotated

_NEGLIGIBLE = 1e-15
_AMPLITUDES_AT_ONCE = 2**22
_LONGEST_TURNED_SINGLY = 2**14  # another order of rounding could change the records of old seeds


@dataclass(frozen=True, eq=False)
class DenseState:
    """The density matrix is `columns @ columns.conj().T`, so a pure state has one column."""

    columns: Complexes
    truncation_error: None = None

    @classmethod
    def mixture(cls, weights: Floats, vectors: Complexes) -> "DenseState":
        kept = weights > _NEGLIGIBLE * weights.max()
        return cls(vectors[:, kept] * np.sqrt(weights[kept] / weights[kept].sum()))

    @property
    def nbytes(self) -> int:
        return self.columns.nbytes

    def turned(self, gates: Sequence[Gate]) -> "DenseState":
        return DenseState(gated(gates, self.columns))

    def probabilities(self, qubits: Sequence[int], codes: Bytes) -> Floats:
        """The joint distribution in one setting, with an axis for each of `qubits`."""
        at_once = 4 if len(self.columns) > _LONGEST_TURNED_SINGLY else 1
        amplitudes = rotated(self._leading(qubits), codes, at_once)
        chances = squared_norms(amplitudes.reshape(2 ** len(qubits), -1))
        return np.reshape(chances / chances.sum(), [2] * len(qubits))

    def sample(
        self, qubits: Sequence[int], codes: Bytes, shots: int, rng: np.random.Generator
    ) -> Bytes:
        if len(codes) == 1:
            outcomes = _draw(self.probabilities(qubits, codes[0]).ravel(), shots, rng)
            return np.asarray(outcomes[:, None] >> np.arange(len(qubits))[::-1] & 1, np.uint8)
        vectors = self._leading(qubits).T
        step = max(1024, _AMPLITUDES_AT_ONCE // len(self.columns))
        chunks = (codes[first : first + step] for first in range(0, shots, step))
        weights = squared_norms(vectors)
        return np.concatenate(
            [collapse(vectors, _draw(weights, len(own), rng), own, rng) for own in chunks]
        )

    def _leading(self, qubits: Sequence[int]) -> Complexes:
        """The columns, with these qubits moved to the front."""
        tensor = self.columns.reshape([2] * (len(self.columns).bit_length() - 1) + [-1])
        return np.moveaxis(tensor, qubits, range(len(qubits))).reshape(self.columns.shape)


def groups(labels: Ints) -> list[Ints]:
    """The shots that bear each label, by ascending label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def bases_of(codes: Bytes, shots: Ints | slice) -> Bytes:
    """Those of some shots, where `codes` has one row for all shots or a row for each."""
    return codes if len(codes) == 1 else codes[shots]


def sample_groups(
    states: Iterable[tuple[Ints, DenseState]],
    qubits: Sequence[int],
    codes: Bytes,
    shots: int,
    rng: np.random.Generator,
) -> Bytes:
    """Sample each group of shots from its own state."""
    bits = np.empty((shots, len(qubits)), np.uint8)
    for group, state in states:
        bits[group] = state.sample(qubits, bases_of(codes, group), len(group), rng)
    return bits


def squared_norms(vectors: Complexes) -> Floats:
    """Along the last axis."""
    parts = np.ascontiguousarray(vectors).view(np.float64)
    return np.asarray(np.einsum("...i,...i->...", parts, parts))


def seconds_to_sample(size: int, rank: int) -> float:
    """Working out one setting's chances is what counts, however many shots are drawn from them."""
    return 1e-4 + 1e-8 * size * rank * 2.0**size


def _draw(chances: Floats, shots: int, rng: np.random.Generator) -> Ints:
    cumulative = chances.cumsum()
    return np.searchsorted(cumulative / cumulative[-1], rng.random(shots), side="right")


def collapse(vectors: Complexes, branch: Ints, codes: Bytes, rng: np.random.Generator) -> Bytes:
    """Measure qubit after qubit, with each shot starting in the vector that `branch` names.

    Shots with the same history share one collapsed vector.
    """
    bits = np.empty_like(codes)
    for q, code in enumerate(codes.T):
        histories, branch = np.unique(4 * branch + code, return_inverse=True)
        halves = BRAS[histories % 4] @ vectors[histories // 4].reshape(len(histories), 2, -1)
        weights = squared_norms(halves)[branch]
        bits[:, q] = rng.random(len(codes)) * weights.sum(axis=1) >= weights[:, 0]
        vectors, branch = halves.reshape(2 * len(histories), -1), 2 * branch + bits[:, q]
    return bits
