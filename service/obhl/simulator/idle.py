"""Exact shots of idle devices of any size: quenches of product states under terms of Z alone.

A qubit's coherence matters only if it starts in superposition and is read across Z. Every other
qubit is a classical bit that jumps at random times. Given those times and the shot's draws, a
coherent qubit with no coherent neighbour turns by a known angle, and the rest are left to a
`Sweep`. States and axes are those in the `Frames` of the sequence's gates.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.special import expit, logit

from obhl.arrays import Bools, Bytes, Complexes, Floats, Ints
from obhl.model.probe import Gate
from obhl.pauli import LETTERS
from obhl.simulator.dense import bases_of
from obhl.simulator.fluctuations import Draws
from obhl.simulator.frames import Frames, Waits
from obhl.simulator.histories import Histories, Integrals
from obhl.simulator.matrices import BRAS, KETS, gate_matrix
from obhl.simulator.setups import Setup
from obhl.simulator.source import Reading, TooLongError
from obhl.simulator.sweep import Sweep, Term

_Z = LETTERS.index("Z")
_NUMBERS_AT_ONCE = 2**20
_BYTES_PER_TERM = 400
_MOST_RESETS = 10**5  # of one qubit in a shot
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class _Plan:
    """One reading. Its coherent qubits are `lone`, or in the `sweep`.

    `bras` (qubits, codes, bits, 2) are its outcomes, and `along` and `across` (qubits, codes) are
    z and x + i y of its axes. `rows` are the terms that act on a coherent qubit.
    """

    bras: Complexes
    along: Floats
    across: Complexes
    lone: Ints
    sweep: Sweep
    rows: Ints


class IdleQuench:
    """Its work grows with shots times qubits and jumps. Arrays have the shape (qubits, shots).

    Constructing it raises `NotIdleError` if the block is not idle.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup, self._frames = setup, Frames.of(setup)
        self._terms = [(owner, s.support) for owner, own in setup.strings.items() for s in own]
        self.nbytes: int = _BYTES_PER_TERM * len(self._terms) + self._frames.inverted.nbytes

    def state(self, time: float) -> "IdleState":
        return IdleState(self, time)

    def seconds_to_prepare(self, times: Sequence[float]) -> float:
        return 0.0

    def seconds_to_sample(self, reading: Reading) -> float:
        plan, waits = self._plan(reading), Waits.of(self.setup, reading.time)
        resets, size = self._resets(waits), self.setup.block.size
        parts, chunks = size + len(self._terms), reading.shots / self._shots_at_once(plan, resets)
        each = 3e-6 + 2e-8 * len(waits.durations) + (2e-8 + 2e-7 * resets.mean()) * reading.shots
        rounds = math.ceil(chunks) * (1e-3 + 1e-4 * resets.max())
        unrolling = (2e-5 + 3e-6 * size) * len(waits.durations)
        return float(rounds + unrolling + parts * each + plan.sweep.seconds(reading.shots))

    def seconds(self, reading: Reading, distinct: int) -> float:
        return self.seconds_to_sample(reading)

    def sample(self, reading: Reading, draws: Draws, rng: np.random.Generator) -> Bytes:
        plan, waits = self._plan(reading), Waits.of(self.setup, reading.time)
        owners = [self._terms[row][0] for row in plan.rows]
        integrals = Integrals(self._incidence[plan.rows], owners, self._frames, waits)
        step, read = self._shots_at_once(plan, self._resets(waits)), list(reading.qubits)
        bits = np.empty((reading.shots, len(read)), np.uint8)
        for first in range(0, reading.shots, step):
            rows = slice(first, first + step)
            chunk = bases_of(reading.codes, rows)
            bases = np.full((self.setup.block.size, len(chunk)), _Z, np.uint8)
            bases[read] = chunk.T
            bits[rows] = self._bits(plan, waits, integrals, bases, draws.at(rows), rng)[read].T
        return bits

    def _plan(self, reading: Reading) -> _Plan:
        """Raises `UnreadableError` if the sweep would have to hold too many qubits."""
        last, size = self._frames.last.copy(), self.setup.block.size
        for gate in reading.turns:
            last[gate.positions] = gate_matrix(gate) @ last[gate.positions]
        bras = BRAS @ last[:, None]
        along, across = _bloch(bras[:, :, 0].conj())
        is_used = np.zeros((size, len(BRAS)), bool)
        is_used[list(reading.qubits), reading.codes] = True
        is_across = is_used & (across != 0)
        is_coherent = is_across.any(axis=1) & (self._start[1] != 0)
        is_slanted = (is_across & (along != 0)).any(axis=1)
        rows = np.flatnonzero(self._incidence @ is_coherent.astype(int))
        terms_on: dict[int, list[Term]] = {q: [] for q in np.flatnonzero(is_coherent).tolist()}
        for i, row in enumerate(rows.tolist()):
            term = Term(tuple(q for q in self._terms[row][1] if q in terms_on), i)
            for q in term.qubits:
                terms_on[q].append(term)
        swept = {
            q: own
            for q, own in terms_on.items()
            if is_slanted[q] or any(len(term.qubits) > 1 for term in own)
        }
        lone = np.array([q for q in terms_on if q not in swept], int)
        return _Plan(bras, along, across, lone, Sweep.through(swept), rows)

    def _bits(
        self,
        plan: _Plan,
        waits: Waits,
        integrals: Integrals,
        bases: Bytes,
        draws: Draws,
        rng: np.random.Generator,
    ) -> Bools:
        (z, transverse), size, shots = self._start, len(bases), draws.count
        decay, dephasing, excitation = self.setup.rates(draws).reshape(3, size, -1)
        population, lone = (1 - z) / 2, plan.lone
        histories = Histories.drawn(
            population, (decay, excitation), self._frames, waits, shots, rng
        )
        along = np.take_along_axis(plan.along, bases, axis=1)
        bits = _classical_bits(histories.bits, along, rng)

        # The angle of each term, with the signs of its classical qubits. A lone qubit's own jumps
        # are averaged over instead of followed, and only shorten its transverse part.
        swept, is_lone = [step.qubit for step in plan.sweep.steps], np.isin(np.arange(size), lone)
        classical, incidence = histories.bits.astype(np.int8), self._incidence[plan.rows]
        classical[[*lone, *swept]] = 0
        couplings = [self.setup.couplings(owner, draws) for owner in self.setup.strings]
        width = max(own.shape[1] for own in couplings)
        stacked = np.vstack([np.broadcast_to(own, (len(own), width)) for own in couplings])
        angles = integrals.over(histories, ~is_lone) * stacked[plan.rows]
        angles *= 1 - 2 * (incidence @ classical & 1)

        fading = np.exp(-(dephasing + (decay + excitation) / 2)[lone] * waits.elapsed)
        across = np.take_along_axis(plan.across[lone], bases[lone], axis=1)
        seen = transverse[lone, None] * across.conj()
        means = abs(seen) * fading * np.cos(np.angle(seen) + 2 * (incidence.T @ angles)[lone])
        bits[lone] = np.where(across == 0, bits[lone], 2 * rng.random(means.shape) >= 1 + means)

        kets, jumped = {}, histories.jumped
        upright = waits.elapsed - 2 * self._frames.inverted @ np.maximum(waits.durations, 0)
        for q in swept:
            # A mixed start is the pure one of the same populations, at times with a Z error.
            purity = abs(transverse[q]) / np.sqrt(max(1 - z[q] ** 2, abs(transverse[q]) ** 2))
            contrast = purity * np.exp(-dephasing[q] * waits.elapsed)
            signs = np.where(2 * rng.random(shots) < 1 + contrast, 1, -1)
            # That it has not jumped speaks for the state that is the slower to do so.
            one = expit(logit(population[q]) - (decay[q] - excitation[q]) * upright[q])
            one = np.where(jumped[q], histories.bits[q], one)
            phase = np.exp(1j * np.angle(transverse[q]))
            kets[q] = np.array([np.sqrt(1 - one), np.sqrt(one) * signs * phase])
        bras = {q: plan.bras[q, bases[q]] for q in swept}
        for q, outcomes in plan.sweep.measure(kets, angles, bras, rng):
            bits[q] = outcomes
        return bits

    def _resets(self, waits: Waits) -> Floats:
        """About how many are followed for each qubit in a shot."""
        setup, rates = self.setup, self.setup.start.rates
        for row, shift in setup.moving_rates.items():
            rates[row] += setup.fluctuations.extent(shift)
        decay, _, excitation = rates.reshape(3, -1)
        resets = (decay + excitation) * waits.elapsed
        settles = (excitation == 0) & (self._frames.last_inversion == 0)
        resets = np.where(settles, np.minimum(resets, 1), resets)
        if resets.max() > _MOST_RESETS:
            raise TooLongError(
                f"may last up to {_MOST_RESETS} times T1 on an idle device with excitation or"
                f" pulses; got {resets.max():.3g} times"
            )
        return np.asarray(resets)

    def _shots_at_once(self, plan: _Plan, resets: Floats) -> int:
        jumps = math.ceil(resets.sum())
        return max(1, _NUMBERS_AT_ONCE // max(len(resets), jumps, plan.sweep.most_amplitudes))

    @cached_property
    def _start(self) -> tuple[Floats, Complexes]:
        """<Z> and <X> + i <Y> of each qubit when the first wait begins."""
        start = self.setup.start
        kets = np.array([KETS[ket] for ket in start.state])
        z, transverse = _bloch(np.einsum("qab,qb->qa", self._frames.first, kets))
        return z * (1 - 2 * start.flips), transverse * (1 - 2 * start.flips)

    @cached_property
    def _incidence(self) -> sp.csr_array:
        """(terms, qubits): 1 where a term acts."""
        pairs = [(row, q) for row, (_, qubits) in enumerate(self._terms) for q in qubits]
        places, shape = (
            np.array(pairs, int).reshape(-1, 2).T,
            (len(self._terms), self.setup.block.size),
        )
        return sp.csr_array((np.ones(len(pairs), np.int8), tuple(places)), shape)


@dataclass(frozen=True, eq=False)
class IdleState:
    """Of a block that does not fluctuate. All the work is done while sampling."""

    quench: IdleQuench
    time: float
    turns: Sequence[Gate] = ()
    nbytes: int = 0
    truncation_error: None = None

    def turned(self, gates: Sequence[Gate]) -> "IdleState":
        return replace(self, turns=gates)

    def sample(
        self, qubits: Sequence[int], codes: Bytes, shots: int, rng: np.random.Generator
    ) -> Bytes:
        reading = Reading(self.time, qubits, codes, shots, self.turns)
        return self.quench.sample(reading, Draws({}, shots), rng)


def _bloch(kets: Complexes) -> tuple[Floats, Complexes]:
    """z and x + i y, for amplitudes on the last axis. What only rounding keeps from 0 is 0."""
    zero, one = kets[..., 0], kets[..., 1]
    z, transverse = abs(zero) ** 2 - abs(one) ** 2, 2 * zero.conj() * one
    is_upright = abs(transverse) < _ROUNDING
    z = np.where(is_upright, np.sign(z), z.clip(-1, 1) * (abs(z) >= _ROUNDING))
    return z, transverse * ~is_upright


def _classical_bits(states: Bools, along: Floats, rng: np.random.Generator) -> Bools:
    """An axis with the z component `along` shows the state with that chance, and else a coin."""
    coins = rng.integers(2, size=states.shape, dtype=np.bool_)
    shows = np.broadcast_to(abs(along) == 1, states.shape).copy()
    slanted = np.flatnonzero((abs(along) % 1).any(axis=1))
    shows[slanted] = rng.random((len(slanted), states.shape[1])) < abs(along[slanted])
    return np.where(shows, states ^ (along < 0), coins)
