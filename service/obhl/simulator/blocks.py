"""A register cut into blocks that no true coupling and no gate joins."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from obhl.arrays import Floats
from obhl.model.probe import Gate
from obhl.pauli import Pauli


@dataclass(frozen=True, eq=False)
class Block:
    """`qubits` are positions in the register; `terms` and `gates` count from 0 along `qubits`."""

    qubits: tuple[int, ...]
    terms: dict[Pauli, float]
    gates: list[Gate]

    @property
    def size(self) -> int:
        return len(self.qubits)

    @cached_property
    def strength(self) -> float:
        """A bound on the Hamiltonian's norm."""
        return sum(map(abs, self.terms.values()))

    @cached_property
    def entries_per_row(self) -> int:
        """Of the Hamiltonian as a sparse matrix."""
        return len({term.x for term in self.terms} | {0})


@dataclass(frozen=True, eq=False)
class Start:
    """A block's side of a quench: its product state, and its flip chances and rates by qubit."""

    state: str
    flips: Floats
    decay: Floats
    dephasing: Floats

    @property
    def dissipates(self) -> bool:
        return bool(self.decay.any() or self.dephasing.any())

    @property
    def is_pure(self) -> bool:
        return not (self.dissipates or self.flips.any())

    def on(self, qubits: Sequence[int]) -> "Start":
        at = list(qubits)
        state = "".join(self.state[q] for q in at)
        return Start(state, self.flips[at], self.decay[at], self.dephasing[at])


def split(
    size: int, terms: Mapping[Pauli, float], gates: Sequence[Gate], later: Sequence[Gate] = ()
) -> list[Block]:
    """`gates` prepare the state. Those that come `later` only join blocks."""
    letters = {term: term.letters for term in terms}
    joined = (*letters.values(), *(gate.positions for gate in (*gates, *later)))
    edges = np.array([e for qubits in joined for e in itertools.pairwise(qubits)], int)
    links = sp.coo_array((np.ones(len(edges)), tuple(edges.reshape(-1, 2).T)), (size, size))
    count, owner = connected_components(links, directed=False)
    members = (np.flatnonzero(owner == b).tolist() for b in range(count))
    blocks = [Block(tuple(qubits), {}, []) for qubits in members]
    place = {q: i for block in blocks for i, q in enumerate(block.qubits)}
    for term, on in letters.items():
        local = Pauli.from_letters({place[q]: letter for q, letter in on.items()})
        blocks[owner[min(on)]].terms[local] = terms[term]
    for gate in gates:
        own = gate._replace(positions=tuple(place[q] for q in gate.positions))
        blocks[owner[gate.positions[0]]].gates.append(own)
    return blocks
