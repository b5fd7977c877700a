"""A register cut into blocks that no true coupling, gate or jump operator joins."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from obhl.arrays import Floats
from obhl.model.probe import Gate
from obhl.pauli import Pauli

QUBIT_RATES = ("decay", "dephasing", "excitation")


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


class Jump(NamedTuple):
    """The jump operator sqrt(rate) x the sum of weight x string."""

    rate: float
    strings: Mapping[Pauli, complex]

    @property
    def qubits(self) -> list[int]:
        return sorted({q for string in self.strings for q in string.support})


@dataclass(frozen=True, eq=False)
class Start:
    """A block's side of a quench: its product state, and its flip chances and rates by qubit.

    `jumps` are the definition's own jump operators, by name.
    """

    state: str
    flips: Floats
    decay: Floats
    dephasing: Floats
    excitation: Floats
    jumps: Mapping[str, Jump]

    @property
    def rates(self) -> Floats:
        """Each of `QUBIT_RATES` for every qubit, and then those of `jumps`."""
        named = [jump.rate for jump in self.jumps.values()]
        return np.concatenate([self.decay, self.dephasing, self.excitation, named])

    @property
    def dissipates(self) -> bool:
        return bool(self.rates.any())

    @property
    def is_pure(self) -> bool:
        return not (self.dissipates or self.flips.any())

    def with_rates(self, rates: Floats) -> "Start":
        decay, dephasing, excitation, named = np.split(rates, len(self.state) * np.arange(1, 4))
        pairs = zip(self.jumps.items(), named.tolist(), strict=True)
        jumps = {name: Jump(rate, jump.strings) for (name, jump), rate in pairs}
        return replace(self, decay=decay, dephasing=dephasing, excitation=excitation, jumps=jumps)

    def on(self, qubits: Sequence[int]) -> "Start":
        at, place = list(qubits), {q: i for i, q in enumerate(qubits)}
        jumps = {
            name: Jump(jump.rate, {moved(s, place): w for s, w in jump.strings.items()})
            for name, jump in self.jumps.items()
            if jump.qubits[0] in place
        }
        by_qubit = self.flips[at], self.decay[at], self.dephasing[at], self.excitation[at]
        return Start("".join(self.state[q] for q in at), *by_qubit, jumps)


def moved(string: Pauli, place: Mapping[int, int]) -> Pauli:
    return Pauli.from_letters({place[q]: letter for q, letter in string.letters.items()})


def homes(blocks: Sequence[Block]) -> dict[int, tuple[int, int]]:
    """By qubit position: the number of its block, and its place there."""
    return {q: (b, i) for b, block in enumerate(blocks) for i, q in enumerate(block.qubits)}


def split(
    size: int,
    terms: Mapping[Pauli, float],
    gates: Sequence[Gate],
    ties: Iterable[Sequence[int]] = (),
) -> list[Block]:
    """`gates` prepare the state. `ties` are further groups of qubits that must share a block."""
    letters = {term: term.letters for term in terms}
    joined = (*letters.values(), *(gate.positions for gate in gates), *ties)
    edges = np.array([e for qubits in joined for e in itertools.pairwise(qubits)], int)
    links = sp.coo_array((np.ones(len(edges)), tuple(edges.reshape(-1, 2).T)), (size, size))
    count, owner = connected_components(links, directed=False)
    members = (np.flatnonzero(owner == b).tolist() for b in range(count))
    blocks = [Block(tuple(qubits), {}, []) for qubits in members]
    place = {q: i for block in blocks for i, q in enumerate(block.qubits)}
    for term, on in letters.items():
        blocks[owner[min(on)]].terms[moved(term, place)] = terms[term]
    for gate in gates:
        own = gate._replace(positions=tuple(place[q] for q in gate.positions))
        blocks[owner[gate.positions[0]]].gates.append(own)
    return blocks
