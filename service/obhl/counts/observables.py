"""The Pauli strings whose statistics are pooled, and which of them are kept in pairs."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Floats, Ints
from obhl.counts.settings import CountSettings
from obhl.memo import cached_property
from obhl.pauli import LETTERS, Graph, Pauli, mask_of, set_bits

MAX_WEIGHT = 7  # a support of weight w costs 4^w strings with its subsets


@dataclass(frozen=True, eq=False)
class Subsets:
    """Each string `whole` with each string `part` that keeps some of its letters.

    `qubits` is the whole's padded support, and `kept` marks the qubits that the part has too.
    """

    whole: Ints
    part: Ints
    qubits: Ints
    kept: Ints


class Observables:
    """All 3^w strings on each of a set of supports, numbered support by support.

    The supports are those `wanted` and all their subsets, which undoing readout error needs.
    Number 0 is the identity. Within a support, the base-3 digit i of a string's number is its
    letter on the support's qubit i (its index in `LETTERS`, less 1).
    """

    def __init__(
        self, graph: Graph, wanted: Iterable[int], settings: CountSettings | None = None
    ) -> None:
        self.graph, self.settings = graph, settings or CountSettings()
        self._wanted = {mask for mask in wanted if 0 < mask.bit_count() <= MAX_WEIGHT}
        closed = {0} | {part for mask in self._wanted for part in _submasks(mask)}
        self.masks = sorted(closed)
        self._support_index = {mask: s for s, mask in enumerate(self.masks)}
        self.weights = np.array([mask.bit_count() for mask in self.masks], dtype=np.int64)
        # Padded with a qubit past the last, so that supports of any weight index alike.
        self.qubits = np.full((len(self.masks), max(self.weights.max(), 1)), graph.size)
        for s, mask in enumerate(self.masks):
            self.qubits[s, : self.weights[s]] = list(set_bits(mask))
        self.offsets = np.concatenate([[0], np.cumsum(3**self.weights)])
        self.size = int(self.offsets[-1])
        self.support_of = np.repeat(np.arange(len(self.masks)), 3**self.weights)

    def number(self, pauli: Pauli) -> int | None:
        support = self._support_index.get(pauli.mask)
        if support is None:
            return None
        digits = (3**i * (pauli.code(q) - 1) for i, q in enumerate(set_bits(pauli.mask)))
        return int(self.offsets[support]) + sum(digits)

    def pauli(self, number: int) -> Pauli:
        support = self.support_of[number]
        word = number - self.offsets[support]
        qubits = set_bits(self.masks[support])
        return Pauli.from_letters({q: LETTERS[word // 3**i % 3 + 1] for i, q in enumerate(qubits)})

    def entries(self, number: int) -> tuple[int, ...]:
        """The string as 4 x qubit + its letter's index in `LETTERS`, for each of its qubits."""
        support = self.support_of[number]
        word, qubits = int(number - self.offsets[support]), set_bits(self.masks[support])
        return tuple(4 * q + word // 3**i % 3 + 1 for i, q in enumerate(qubits))

    @cached_property
    def paulis(self) -> tuple[Pauli, ...]:
        return tuple(map(self.pauli, range(self.size)))

    def measured_by(self, codes: Ints) -> Ints:
        """For bases of shape (qubits, settings), with 0 where a qubit is not read out, the number
        of the string that each support shows: shape (supports, settings), -1 where it shows none.
        """
        padded = np.vstack([codes, np.ones((1, codes.shape[1]), dtype=codes.dtype)])
        digits = np.where(padded > 0, padded.astype(np.int32) - 1, -(3 ** (MAX_WEIGHT + 1)))
        words = sum(3**i * digits[column] for i, column in enumerate(self.qubits.T))
        return np.where(np.asarray(words) >= 0, self.offsets[:-1, None] + words, -1)

    @cached_property
    def taper(self) -> sp.csr_array:
        """Weights on the covariance between two supports, above the diagonal.

        They are overlaps of neighbourhoods: a Gram matrix, so tapering keeps a covariance positive.
        The radius shrinks where the graph is so dense that the pairs would swamp all else.
        """
        budget = self.settings.pairs_a_qubit * max(self.graph.size, 10)
        if self.graph.size <= self.settings.untapered_qubits and len(self.masks) ** 2 < 4 * budget:
            return self._overlaps({mask: 1 for mask in self.masks if mask})
        for radius, allowed in ((1, budget), (0, max(budget, 30_000))):
            near = {mask: self.graph.grown(mask, radius) for mask in self._wanted}
            crowding = np.bincount([q for mask in near.values() for q in set_bits(mask)])
            if crowding @ crowding < 50 * allowed and (taper := self._overlaps(near)).nnz < allowed:
                return taper
        return self._overlaps({})

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        first, second = self.taper.nonzero()
        return first.astype(np.int64), second.astype(np.int64)

    def taper_between(self, first: Ints, second: Ints) -> Floats:
        """The taper for pairs of strings, the first on the earlier support."""
        if not len(first):
            return np.zeros(0)
        return np.asarray(self.taper[self.support_of[first], self.support_of[second]])

    @cached_property
    def subsets(self) -> Subsets:
        pieces = [
            self._subsets(weight, np.array(kept, dtype=np.int64))
            for weight in np.unique(self.weights[1:])
            for kept in itertools.product((0, 1), repeat=weight)
        ]
        return Subsets(*(np.concatenate(arrays) for arrays in zip(*pieces, strict=True)))

    def _subsets(self, weight: int, kept: Ints) -> tuple[Ints, Ints, Ints, Ints]:
        supports = np.flatnonzero(self.weights == weight)
        words, places = np.arange(3**weight), np.flatnonzero(kept)
        short_words = (words[:, None] // 3**places % 3) @ 3 ** np.arange(len(places))
        masks = (mask_of(row) for row in self.qubits[supports][:, places].tolist())
        parts = [self._support_index[mask] for mask in masks]
        whole = (self.offsets[supports, None] + words).ravel()
        padded = np.ones(self.qubits.shape[1], dtype=np.int64)
        padded[:weight] = kept
        return (
            whole,
            (self.offsets[parts, None] + short_words).ravel(),
            self.qubits[self.support_of[whole]],
            np.tile(padded, (len(whole), 1)),
        )

    def _overlaps(self, neighbourhoods: dict[int, int]) -> sp.csr_array:
        entries = [
            (near.bit_count() ** -0.5, self._support_index[mask], q)
            for mask, near in neighbourhoods.items()
            for q in set_bits(near)
        ]
        values, rows, columns = np.array(entries).reshape(-1, 3).T
        shape = (len(self.masks), self.graph.size)
        unit = sp.csr_array((values, (rows.astype(int), columns.astype(int))), shape)
        overlaps = sp.csr_array(sp.triu(unit @ unit.T, k=1))
        overlaps.sort_indices()
        return overlaps


def _submasks(mask: int) -> list[int]:
    parts = [0]
    for qubit in set_bits(mask):
        parts += [part | 1 << qubit for part in parts]
    return parts
