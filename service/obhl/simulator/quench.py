"""Exact time evolution: of state vectors, and of density matrices under the master equation."""

from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import expm_multiply

from obhl.arrays import Complexes, Floats
from obhl.simulator import dense
from obhl.simulator.blocks import Block, Start
from obhl.simulator.dense import DenseState
from obhl.simulator.dissipation import (
    damping,
    further_entries,
    jump_superoperator,
    total_rate,
    two_sided,
)
from obhl.simulator.matrices import FLIPPED, KETS, gated, operator
from obhl.simulator.source import Reading, time_evolved

LARGEST_MIXED = 8
_LARGEST_DENSE_GENERATOR = 3


class SmallQuench:
    """A closed block, diagonalised once, so that any time costs the same."""

    def __init__(self, block: Block, start: Start) -> None:
        self._block, self._start = block, start
        self._rank: int = 2 ** int(np.count_nonzero(start.flips))
        self.nbytes: int = 32 * 4**block.size

    def state(self, time: float) -> DenseState:
        energies, vectors, amplitudes = self._modes
        return DenseState(vectors @ (np.exp(-1j * energies * time)[:, None] * amplitudes))

    def seconds_to_prepare(self, times: Sequence[float]) -> float:
        size = self._block.size
        return 1e-3 + 1.5e-9 * 8.0**size + len(times) * (2e-5 + 1e-9 * 4.0**size * self._rank)

    def seconds_to_sample(self, reading: Reading) -> float:
        return dense.seconds_to_sample(self._block.size, self._rank)

    @cached_property
    def _modes(self) -> tuple[Floats, Complexes, Complexes]:
        energies, vectors = la.eigh(operator(self._block.terms, self._block.size).toarray())
        initial = prepared(self._block, self._start.state, self._start.flips)
        return energies, vectors, vectors.conj().T @ initial


class LargeQuench:
    """A pure state under a sparse Hamiltonian, carried on from the last time asked for."""

    def __init__(self, block: Block, start: Start) -> None:
        self._block, self._start = block, start
        self._last: tuple[float, Complexes] | None = None
        self.nbytes: int = 16 * 2**block.size

    def state(self, time: float) -> DenseState:
        if self._last is None or not 0 <= self._last[0] <= time:
            self._last = 0.0, prepared(self._block, self._start.state, self._start.flips)
        generator = -1j * operator(self._block.terms, self._block.size)
        self._last = time, expm_multiply(generator * (time - self._last[0]), self._last[1])
        return DenseState(self._last[1])

    def seconds_to_prepare(self, times: Sequence[float]) -> float:
        return seconds_to_evolve(self._block, time_evolved(times), len(times))

    def seconds_to_sample(self, reading: Reading) -> float:
        return dense.seconds_to_sample(self._block.size, 1)


class OpenQuench:
    """A density matrix under the master equation, carried on from the last time asked for."""

    def __init__(self, block: Block, start: Start) -> None:
        self._block, self._start = block, start
        self._last: tuple[float, Complexes] | None = None
        self._entries = block.entries_per_row + further_entries(start) // 2
        self.nbytes: int = 20 * 4**block.size * self._entries * 3

    def state(self, time: float) -> DenseState:
        if time <= 0:  # only a time offset leads here, and dissipation cannot run backwards
            return SmallQuench(self._block, self._start).state(time)
        if self._last is None or self._last[0] > time:
            initial = prepared(self._block, self._start.state, self._start.flips)
            self._last = 0.0, (initial @ initial.conj().T).ravel()
        step, density = self._generator * (time - self._last[0]), self._last[1]
        if self._block.size <= _LARGEST_DENSE_GENERATOR:
            self._last = time, la.expm(step.toarray()) @ density
        else:
            self._last = time, expm_multiply(step, density)
        return DenseState.mixture(*la.eigh(self._last[1].reshape(2**self._block.size, -1)))

    def seconds_to_prepare(self, times: Sequence[float]) -> float:
        block, start = self._block, self._start
        if block.size <= _LARGEST_DENSE_GENERATOR:
            return 1e-2 + 2e-3 * len(times)
        speed = 2 * block.strength + 2 * total_rate(start)
        products = 30 * len(times) + 3 * speed * time_evolved(times)
        return float(products * (3e-5 + 6e-9 * 4.0**block.size * self._entries))

    def seconds_to_sample(self, reading: Reading) -> float:
        return dense.seconds_to_sample(self._block.size, 2**self._block.size)

    @cached_property
    def _generator(self) -> sp.csr_array:
        drift = no_jump_generator(self._block, self._start)
        return sp.csr_array(two_sided(drift) + jump_superoperator(self._start))


def prepared(block: Block, state: str, flips: Floats) -> Complexes:
    """The product state after its gates: a weighted column for each pattern of flipped qubits."""
    factors = (
        np.column_stack([np.sqrt(1 - chance) * KETS[ket], np.sqrt(chance) * KETS[FLIPPED[ket]]])
        if chance
        else KETS[ket][:, None]
        for ket, chance in zip(state, flips, strict=True)
    )
    return gated(block.gates, np.asarray(reduce(np.kron, factors)))


def no_jump_generator(block: Block, start: Start) -> sp.csr_array:
    return sp.csr_array(-1j * operator(block.terms, block.size) + damping(start))


def seconds_to_evolve(block: Block, time: float, legs: float) -> float:
    products = 40 * legs + 3 * block.strength * time
    return products * (3e-5 + 3e-9 * 2.0**block.size * block.entries_per_row)
