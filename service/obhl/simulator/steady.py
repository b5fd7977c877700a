"""Exact eigenstates and thermal states."""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
from scipy.sparse.linalg import eigsh

from obhl.arrays import Complexes, Floats
from obhl.simulator import dense
from obhl.simulator.blocks import Block
from obhl.simulator.dense import DenseState
from obhl.simulator.matrices import operator

LARGEST_DIAGONALISED = 12
MOST_LANCZOS_LEVELS = 64
_LARGEST_WITHOUT_LANCZOS = 9


@dataclass(frozen=True)
class Eigenstate:
    """The block's part in eigenstate `index` of the whole register. `level` says which that is."""

    block: Block
    index: int
    level: Callable[[], int]
    nbytes: int = 0

    def state(self, time: float) -> DenseState:
        level = self.level()
        return DenseState(lowest_levels(self.block, level + 1)[1][:, [level]])

    def seconds_to_prepare(self, times: Sequence[float]) -> float:
        return _seconds_to_solve(self.block, self.index + 1) * (2 if self.index else 1)

    def seconds_to_sample(self, time: float, shots: int, fixed_bases: bool) -> float:
        return dense.seconds_to_sample(self.block.size, 1, shots, fixed_bases)


@dataclass(frozen=True)
class Thermal:
    block: Block
    temperature: float
    nbytes: int = 0

    def state(self, time: float) -> DenseState:
        energies, vectors = lowest_levels(self.block, 2**self.block.size)
        return DenseState.mixture(np.exp((energies[0] - energies) / self.temperature), vectors)

    def seconds_to_prepare(self, times: Sequence[float]) -> float:
        return _seconds_to_solve(self.block, 2**self.block.size)

    def seconds_to_sample(self, time: float, shots: int, fixed_bases: bool) -> float:
        return dense.seconds_to_sample(self.block.size, 2**self.block.size, shots, fixed_bases)


def lowest_levels(block: Block, count: int) -> tuple[Floats, Complexes]:
    """Up to `count` energies, ascending, and their states as columns. Always the same ones."""
    hamiltonian = operator(block.terms, block.size)
    if not any(term.x for term in block.terms):
        diagonal = hamiltonian.diagonal().real
        lowest = np.argsort(diagonal, kind="stable")[:count]
        return diagonal[lowest], np.equal.outer(np.arange(len(diagonal)), lowest).astype(complex)
    if not _suits_lanczos(block, count):
        # All levels at once, so that a degenerate level's basis does not depend on `count`.
        energies, vectors = la.eigh(hamiltonian.toarray())
        return energies[:count], vectors[:, :count]
    guess = np.random.default_rng(0).standard_normal(2**block.size)
    energies, vectors = eigsh(hamiltonian / block.strength, count, which="SA", v0=guess)
    order = np.argsort(energies)
    return block.strength * energies[order], vectors[:, order]


def share_excitation(blocks: Sequence[Block], index: int) -> dict[int, int]:
    """The level of each excited block in the register's eigenstate `index`."""
    lowest: list[tuple[float, tuple[tuple[int, int], ...]]] = [(0.0, ())]
    for b, block in enumerate(blocks if index else ()):
        energies = lowest_levels(block, index + 1)[0]
        gaps = (energies - energies[0]).tolist()
        raised = (
            (energy + gaps[level], (*levels, (b, level)))
            for level in range(1, len(gaps))
            for energy, levels in lowest[: (index + 1) // level]
        )
        lowest = heapq.nsmallest(index + 1, [*lowest, *raised])
    return dict(lowest[index][1])


def _suits_lanczos(block: Block, count: int) -> bool:
    return block.size > _LARGEST_WITHOUT_LANCZOS and count <= MOST_LANCZOS_LEVELS


def _seconds_to_solve(block: Block, count: int) -> float:
    if _suits_lanczos(block, count):
        return 1e-7 * 2.0**block.size * len(block.terms) * (3 + count)
    return 1e-3 + 1e-5 * count + 1.5e-9 * 8.0**block.size
