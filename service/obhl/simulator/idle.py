"""Exact shots of idle devices of any size: quenches of product states under terms of Z alone.

A qubit's coherence matters only if it starts in superposition and is read in X or Y. Every other
qubit is a classical bit that decays at a random time. Given those times, a coherent qubit with no
coherent neighbour turns by a known angle, and coherent neighbours are left to a `Sweep`.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Bytes, Complexes, Floats, Ints
from obhl.pauli import LETTERS
from obhl.simulator.blocks import Block, Start
from obhl.simulator.histories import Histories
from obhl.simulator.matrices import KETS, gate_matrix
from obhl.simulator.source import Reading
from obhl.simulator.sweep import Sweep, Term

_Y, _Z = LETTERS.index("Y"), LETTERS.index("Z")
_NUMBERS_AT_ONCE = 2**20
_BYTES_PER_TERM = 400


def is_idle(block: Block) -> bool:
    """Its gates must also leave every qubit on an axis, as whole quarter turns do."""
    turns = ((gate.angle or 0.0) / (np.pi / 2) for gate in block.gates)
    return (
        not any(term.x for term in block.terms)
        and all(len(gate.positions) == 1 for gate in block.gates)
        and all(abs(own - round(own)) < 1e-9 for own in turns)
    )


@dataclass(frozen=True, eq=False)
class _Pull:
    """Terms of one weight that turn lone qubits.

    `couplings` has shape (lone qubits, terms), and `others` (weight - 1, terms).
    """

    couplings: sp.csr_array
    others: Ints


@dataclass(frozen=True, eq=False)
class _Plan:
    """The coherent qubits of one reading: those that are `lone`, and the sweep through the rest."""

    lone: Ints
    pulls: list[_Pull]
    sweep: Sweep


class IdleQuench:
    """A block that `is_idle`. Its work grows with shots times qubits, and not with the time."""

    def __init__(self, block: Block, start: Start) -> None:
        self.block, self.start = block, start
        self.nbytes: int = _BYTES_PER_TERM * len(block.terms)

    def state(self, time: float) -> "IdleState":
        return IdleState(self, time)

    def seconds_to_prepare(self, times: Sequence[float]) -> float:
        return 0.0

    def seconds_to_sample(self, reading: Reading) -> float:
        sweep = self.plan(reading.qubits, reading.codes).sweep
        parts = self.block.size + len(self.block.terms)
        return 5e-4 + parts * (3e-6 + 2e-8 * reading.shots) + sweep.seconds(reading.shots)

    def plan(self, qubits: Sequence[int], codes: Bytes) -> _Plan:
        """Raises `UnreadableError` if the sweep would have to hold too many qubits."""
        across = np.asarray(qubits)[(codes != _Z).any(axis=0)]
        coherent = set(across[self.bloch[1][across] != 0].tolist())
        lone, coupled = [], {}
        for q in sorted(coherent):
            if any(p != q and p in coherent for term in self._terms_on[q] for p in term.qubits):
                coupled[q] = self._terms_on[q]
            else:
                lone.append(q)
        return _Plan(np.array(lone, int), self._pulls(lone), Sweep.through(coupled))

    @cached_property
    def bloch(self) -> tuple[Floats, Complexes]:
        """<Z> and <X> + i <Y> of each qubit after its gates, if it does not start flipped."""
        kets = np.array([KETS[ket] for ket in self.start.state])
        for gate in self.block.gates:
            (q,) = gate.positions
            kets[q] = gate_matrix(gate) @ kets[q]
        zero, one = kets.T
        # Clifford gates keep a state on an axis, so rounding removes only floating-point error.
        return np.round(abs(zero) ** 2 - abs(one) ** 2), np.round(2 * zero.conj() * one)

    @cached_property
    def _terms_on(self) -> list[list[Term]]:
        terms_on: list[list[Term]] = [[] for _ in range(self.block.size)]
        for pauli, coupling in self.block.terms.items():
            term = Term(pauli.support, coupling)
            for q in term.qubits:
                terms_on[q].append(term)
        return terms_on

    def _pulls(self, lone: Sequence[int]) -> list[_Pull]:
        by_weight = defaultdict(list)
        for row, q in enumerate(lone):
            for qubits, coupling in self._terms_on[q]:
                by_weight[len(qubits)].append((row, coupling, [p for p in qubits if p != q]))
        pulls = []
        for terms in by_weight.values():
            rows, couplings, others = zip(*terms, strict=True)
            matrix = sp.csr_array((couplings, (rows, range(len(rows)))), (len(lone), len(rows)))
            pulls.append(_Pull(matrix, np.array(others, int).T))
        return pulls


@dataclass(frozen=True, eq=False)
class IdleState:
    """All the work is done while sampling. Arrays have shape (qubits, shots)."""

    quench: IdleQuench
    time: float
    nbytes: int = 0
    truncation_error: None = None

    def sample(
        self, qubits: Sequence[int], codes: Bytes, shots: int, rng: np.random.Generator
    ) -> Bytes:
        plan, size, read = self.quench.plan(qubits, codes), self.quench.block.size, list(qubits)
        step = max(1, _NUMBERS_AT_ONCE // max(size, plan.sweep.most_amplitudes))
        bits = np.empty((shots, len(read)), np.uint8)
        for first in range(0, shots, step):
            rows = slice(first, first + step)
            chunk = codes if len(codes) == 1 else codes[rows]
            bases = np.full((size, len(chunk)), _Z, np.uint8)
            bases[read] = chunk.T
            bits[rows] = self._bits(plan, bases, len(bits[rows]), rng)[read].T
        return bits

    def _bits(self, plan: _Plan, bases: Bytes, shots: int, rng: np.random.Generator) -> Bools:
        start, (z, transverse) = self.quench.start, self.quench.bloch
        # Only a time offset makes the time negative, and dissipation cannot run backwards.
        elapsed = max(self.time, 0.0)
        population = (1 - z * (1 - 2 * start.flips)) / 2
        histories = Histories.drawn(population, start.decay, self.time, shots, rng)
        # On the equator a flipped start is a Z error, as is a dephasing jump.
        contrast = (1 - 2 * start.flips) * np.exp(-start.dephasing * elapsed)
        damped = transverse * np.exp(-start.decay * elapsed / 2)

        coins = rng.integers(2, size=histories.excited.shape, dtype=np.bool_)
        bits = np.where(bases == _Z, histories.excited, coins)
        lone = plan.lone
        means = _lone_means(plan, (contrast * damped)[lone], histories, bases[lone])
        across = 2 * rng.random(means.shape) >= 1 + means
        bits[lone] = np.where(bases[lone] == _Z, bits[lone], across)

        ratios = {}
        for q in (step.qubit for step in plan.sweep.steps):
            signs = np.where(2 * rng.random(shots) < 1 + contrast[q], 1, -1)
            ratios[q] = damped[q] * signs * (histories.decay_times(q) == 0)
        for q, outcomes in plan.sweep.measure(ratios, histories, bases, rng):
            bits[q] = outcomes
        return bits


def _lone_means(plan: _Plan, transverse: Complexes, histories: Histories, bases: Bytes) -> Floats:
    """<X> + i <Y> turns by twice the time integral of the field that the qubit's terms put on Z."""
    angles = np.zeros((len(plan.lone), histories.lifetimes.shape[1]))
    angles += np.angle(transverse)[:, None] - np.pi / 2 * (bases == _Y)
    for pull in plan.pulls:
        integrals = histories.integral(histories.lifetimes[pull.others])
        if integrals.ndim == 0:  # terms on the lone qubit alone are the same on every shot
            integrals = np.full((pull.couplings.shape[1], 1), integrals)
        angles += pull.couplings @ (2 * integrals)
    return np.asarray(abs(transverse)[:, None] * np.cos(angles))
