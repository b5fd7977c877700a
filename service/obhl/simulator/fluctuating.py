"""Quenches that fluctuate: the whole state for each draw, or a trajectory for each shot."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from obhl.arrays import Bytes, Complexes, Floats, Ints
from obhl.simulator import dense
from obhl.simulator.ensemble import Ensemble
from obhl.simulator.fluctuations import Draws
from obhl.simulator.matrices import BRAS, turned
from obhl.simulator.quench import prepared
from obhl.simulator.schedule import retimed
from obhl.simulator.sequences import SequenceShots, SequenceTrajectories
from obhl.simulator.setups import Setup
from obhl.simulator.source import Reading

_TYPICAL = np.array([[-2.0], [2.0]])  # draws for a forecast


@dataclass(frozen=True, eq=False)
class WholeStates:
    """A density matrix if the block dissipates, and else a ket for each way to flip."""

    setup: Setup
    nbytes: int = 0

    def chances(self, reading: Reading, draws: Draws) -> Floats:
        """(draws, outcomes), in one setting."""
        return np.concatenate([self._chances(reading, s) for _, s in self._states(reading, draws)])

    def sample(self, reading: Reading, draws: Draws, rng: np.random.Generator) -> Bytes:
        distinct, which = draws.distinct(self.setup.names)
        order = np.argsort(which, kind="stable")
        firsts = np.searchsorted(which[order], np.arange(distinct.count + 1))
        bits = np.empty((draws.count, len(reading.qubits)), np.uint8)
        for chunk, states in self._states(reading, distinct):
            shots = order[firsts[chunk.start] : firsts[chunk.stop]]
            own = which[shots] - chunk.start
            if len(reading.codes) == 1:
                outcomes = _picked(self._chances(reading, states), own, rng)
                bits[shots] = outcomes[:, None] >> np.arange(bits.shape[1])[::-1] & 1
            else:
                kets = self._kets(reading, states)
                branch = own * kets.shape[1] + _picked(dense.squared_norms(kets), own, rng)
                vectors = kets.reshape(-1, kets.shape[2])
                bits[shots] = dense.collapse(vectors, branch, reading.codes[shots], rng)
        return bits

    def seconds(self, reading: Reading, distinct: int) -> float:
        setup, size = self.setup, self.setup.block.size
        ensemble = Ensemble(setup, reading.time, _typical(setup))
        width = 1 if setup.dissipates else 2 ** int(np.count_nonzero(setup.start.flips))
        count = min(distinct, ensemble.draws_at_once(width))
        evolving = ensemble.seconds(setup.moves(reading.time), width, count)
        rank = 2**size if setup.dissipates else width
        each = evolving + 1e-4 + count * 1e-8 * size * rank * 2.0**size
        return 5e-3 * size + math.ceil(distinct / count) * each

    def _states(self, reading: Reading, draws: Draws) -> Iterator[tuple[slice, Complexes]]:
        setup, ensemble = self.setup, Ensemble(self.setup, reading.time, draws)
        moves = (*setup.moves(reading.time), *reading.turns)
        first = prepared(setup.block, setup.start.state, setup.start.flips)
        if setup.dissipates:
            first = (first @ first.conj().T).reshape(-1, 1)
        step = ensemble.draws_at_once(first.shape[1])
        for start in range(0, draws.count, step):
            chunk = slice(start, min(start + step, draws.count))
            states = first[:, :, None].repeat(chunk.stop - start, axis=2)
            yield chunk, ensemble.through(moves, states, chunk)

    def _chances(self, reading: Reading, states: Complexes) -> Floats:
        size, count, mixed = self.setup.block.size, states.shape[2], self.setup.dissipates
        for q, code in zip(reading.qubits, reading.codes[0], strict=True):
            states = turned(BRAS[code], [q], states, mixed)
        every = states[:: 2**size + 1, 0].real if mixed else (abs(states) ** 2).sum(axis=1)
        tensor = every.T.reshape([count] + [2] * size)
        read = np.moveaxis(tensor, np.add(reading.qubits, 1), range(1, len(reading.qubits) + 1))
        chances = read.reshape(count, 2 ** len(reading.qubits), -1).sum(axis=2).clip(0)
        return np.asarray(chances / chances.sum(axis=1, keepdims=True))

    def _kets(self, reading: Reading, states: Complexes) -> Complexes:
        """(draws, kets, amplitudes): each draw's mixture, with the qubits that are read first."""
        size, count = self.setup.block.size, states.shape[2]
        kets = states.T
        if self.setup.dissipates:
            weights, vectors = np.linalg.eigh(kets.reshape(count, 2**size, -1))
            kets = np.swapaxes(vectors, 1, 2) * np.sqrt(weights.clip(0))[:, :, None]
        tensor = kets.reshape([count, -1] + [2] * size)
        read = np.moveaxis(tensor, np.add(reading.qubits, 2), range(2, len(reading.qubits) + 2))
        return read.reshape(kets.shape)


@dataclass(frozen=True, eq=False)
class DrawnTrajectories:
    """For a block too large for that. The shots of each draw are a quench of their own."""

    setup: Setup
    nbytes: int = 0

    def sample(self, reading: Reading, draws: Draws, rng: np.random.Generator) -> Bytes:
        distinct, which = draws.distinct(self.setup.names)
        bits, codes = np.empty((draws.count, len(reading.qubits)), np.uint8), reading.codes
        for i, group in enumerate(dense.groups(which)):
            state = self._state(reading.time, distinct.at(slice(i, i + 1))).turned(reading.turns)
            own = dense.bases_of(codes, group)
            bits[group] = state.sample(reading.qubits, own, len(group), rng)
        return bits

    def seconds(self, reading: Reading, distinct: int) -> float:
        typical, share = _typical(self.setup), replace(reading, shots=-(-reading.shots // distinct))
        sources = (self._state(reading.time, typical.at(slice(i, i + 1))).source for i in (0, 1))
        return distinct * (0.02 + max(source.seconds_to_sample(share) for source in sources))

    def _state(self, time: float, draw: Draws) -> SequenceShots:
        setup = self.setup
        operators = {
            owner: dict(zip(strings, setup.couplings(owner, draw)[:, 0].tolist(), strict=True))
            for owner, strings in setup.strings.items()
        }
        start = setup.start.with_rates(setup.rates(draw)[:, 0])
        moves = retimed(setup.moves(time), lambda own: float(setup.durations(own, time, draw)[0]))
        source = SequenceTrajectories(setup.block, start, operators, setup.schedule)
        return SequenceShots(source, moves)


def _typical(setup: Setup) -> Draws:
    return setup.fluctuations.nearest(setup.names, _TYPICAL.repeat(len(setup.names), axis=1))


def _picked(weights: Floats, rows: Ints, rng: np.random.Generator) -> Ints:
    """For each of `rows`, a column of `weights` with a chance in proportion to its entry."""
    cumulative = weights.cumsum(axis=1)
    ladder = cumulative / cumulative[:, -1:] + np.arange(len(weights))[:, None]
    found = np.searchsorted(ladder.ravel(), rows + rng.random(len(rows)), side="right")
    return np.asarray(np.minimum(found - rows * weights.shape[1], weights.shape[1] - 1))
