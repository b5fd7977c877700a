"""Blocks that are chains, and the measurement of their matrix product states."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obhl.arrays import Bytes, Complexes
from obhl.model.probe import Gate
from obhl.pauli import Graph, Pauli
from obhl.simulator.blocks import Block
from obhl.simulator.dense import bases_of, squared_norms
from obhl.simulator.matrices import BRAS, gate_matrix, operator

_SHOTS_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class Chain:
    """A block whose terms and gates join only neighbours. Its qubit q stands at `sites[q]`."""

    block: Block
    sites: dict[int, int]

    @classmethod
    def of(cls, block: Block) -> "Chain | None":
        joined = [term.support for term in block.terms] + [gate.positions for gate in block.gates]
        graph = Graph.from_edges(block.size, ((qubits[0], qubits[-1]) for qubits in joined))
        degrees = [mask.bit_count() for mask in graph.adjacent]
        if any(len(qubits) > 2 for qubits in joined) or max(degrees) > 2 or min(degrees) > 1:
            return None
        sites = {degrees.index(min(degrees)): 0}
        while onward := [q for q in graph.neighbours(next(reversed(sites))) if q not in sites]:
            sites[onward[0]] = len(sites)
        return cls(block, sites)

    def bonds(self) -> Complexes:
        """The Hamiltonian as a 4 by 4 matrix for each pair of neighbours, who share the fields."""
        pairs: list[dict[Pauli, float]] = [{} for _ in range(self.block.size - 1)]
        for term, coupling in self.block.terms.items():
            letters = {self.sites[q]: letter for q, letter in term.letters.items()}
            holders = range(max(max(letters) - 1, 0), min(min(letters) + 1, len(pairs)))
            for left in holders:
                local = Pauli.from_letters({site - left: p for site, p in letters.items()})
                pairs[left][local] = coupling / len(holders)
        return np.array([operator(terms, 2).toarray() for terms in pairs])


@dataclass(frozen=True, eq=False)
class ChainState:
    """Right-canonical tensors with axes (left, qubit, right), in the order of the sites."""

    tensors: list[Complexes]
    sites: dict[int, int]
    truncation_error: float

    @property
    def nbytes(self) -> int:
        return sum(tensor.nbytes for tensor in self.tensors)

    def turned(self, gates: Sequence[Gate]) -> "ChainState":
        tensors = list(self.tensors)
        for gate in gates:
            site = self.sites[gate.positions[0]]
            tensors[site] = gate_matrix(gate) @ tensors[site]
        return ChainState(tensors, self.sites, self.truncation_error)

    def sample(
        self, qubits: Sequence[int], codes: Bytes, shots: int, rng: np.random.Generator
    ) -> Bytes:
        read = [self.sites[q] for q in qubits]
        # Tracing out a qubit is the same as measuring it and forgetting the result.
        bases = np.zeros((len(codes), max(read) + 1), np.uint8)
        bases[:, read] = codes
        bits = np.empty((shots, len(read)), np.uint8)
        for first in range(0, shots, _SHOTS_AT_ONCE):
            rows = slice(first, first + _SHOTS_AT_ONCE)
            chunk = bases_of(bases, rows)
            bits[rows] = self._sweep(chunk, len(bits[rows]), rng)[:, read]
        return bits

    def _sweep(self, bases: Bytes, shots: int, rng: np.random.Generator) -> Bytes:
        bits = np.empty((shots, bases.shape[1]), np.uint8)
        left, every = np.ones((shots, 1), complex), np.arange(shots)
        for site, codes in enumerate(bases.T):
            tensor = self.tensors[site]
            if len(codes) == 1:
                tensor = BRAS[codes[0]] @ tensor
            halves = (left @ tensor.reshape(len(tensor), -1)).reshape(shots, 2, -1)
            if len(codes) > 1:
                halves = BRAS[codes] @ halves
            weights = squared_norms(halves)
            bits[:, site] = rng.random(shots) * (weights[:, 0] + weights[:, 1]) >= weights[:, 0]
            seen = every, bits[:, site]
            left = halves[seen] * (weights[seen] ** -0.5)[:, None]
        return bits
