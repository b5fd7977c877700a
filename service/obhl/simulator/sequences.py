"""Quenches with a sequence: as kets, as a density matrix, or shot by shot."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from obhl.arrays import Bytes, Complexes, Floats
from obhl.model.probe import Gate
from obhl.simulator import dense
from obhl.simulator.blocks import Block, Start
from obhl.simulator.dense import DenseState
from obhl.simulator.dissipation import total_rate
from obhl.simulator.motion import Motion
from obhl.simulator.quench import prepared
from obhl.simulator.schedule import Moves, Operators, Schedule, Stretch, counted, unrolled
from obhl.simulator.source import Reading
from obhl.simulator.trajectories import histories, maybe_jumped, normalised


class WholeSequence:
    """The whole state: a density matrix if it dissipates, and else a ket for each way to flip."""

    def __init__(self, block: Block, start: Start, operators: Operators, schedule: Schedule):
        self._block, self._start, self._schedule = block, start, schedule
        self._motion = Motion(operators, start, mixed=start.dissipates)
        self._kets: int = 2 ** int(np.count_nonzero(start.flips))
        self.nbytes = self._motion.nbytes

    def state(self, time: float) -> DenseState:
        moves = self._schedule.moves(time, self._block.qubits)
        kets = prepared(self._block, self._start.state, self._start.flips)
        if not self._start.dissipates:
            return DenseState(self._motion.through(moves, kets))
        density = self._motion.through(moves, (kets @ kets.conj().T).reshape(-1, 1))
        return DenseState.mixture(*la.eigh(density.reshape(len(kets), -1)))

    def seconds_to_prepare(self, times: Sequence[float]) -> float:
        width = 1 if self._start.dissipates else self._kets
        moves = (self._schedule.moves(time, self._block.qubits) for time in times)
        return 1e-3 + sum(self._motion.seconds(own, width) for own in moves)

    def seconds_to_sample(self, reading: Reading) -> float:
        size = self._block.size
        return dense.seconds_to_sample(size, 2**size if self._start.dissipates else self._kets)


class SequenceTrajectories:
    """For a block too large for that. Each shot has its own history, as in `Trajectories`."""

    def __init__(self, block: Block, start: Start, operators: Operators, schedule: Schedule):
        self.block, self.start, self._schedule = block, start, schedule
        self.motion = Motion(operators, start, mixed=False)
        self.nbytes = self.motion.nbytes

    def state(self, time: float) -> "SequenceShots":
        return SequenceShots(self, self._schedule.moves(time, self.block.qubits))

    def seconds_to_prepare(self, times: Sequence[float]) -> float:
        return 0.0

    def seconds_to_sample(self, reading: Reading) -> float:
        state = self.state(reading.time)
        chances = total_rate(self.start) * state.exposure
        followed = 1 + reading.shots * min(1.0, chances + float(self.start.flips.sum()))
        each = sum(turns * self.motion.seconds((own,), 1) for own, turns in counted(state.moves))
        return followed * each + reading.shots * (1e-5 + 2e-3 * chances)


@dataclass(frozen=True, eq=False)
class SequenceShots:
    source: SequenceTrajectories
    moves: Moves
    nbytes: int = 0
    truncation_error: None = None

    @property
    def exposure(self) -> float:
        """The time for which it dissipates."""
        played = counted(self.moves)
        return sum(n * max(own.duration, 0) for own, n in played if isinstance(own, Stretch))

    def turned(self, gates: Sequence[Gate]) -> "SequenceShots":
        return replace(self, moves=(*self.moves, *gates))

    def sample(
        self, qubits: Sequence[int], codes: Bytes, shots: int, rng: np.random.Generator
    ) -> Bytes:
        source, exposure = self.source, self.exposure
        states = (
            (group, DenseState(self._follow(ket, np.sort(rng.random(chances)) * exposure, rng)))
            for group, ket, chances in histories(source.block, source.start, exposure, shots, rng)
        )
        return dense.sample_groups(states, qubits, codes, shots, rng)

    def _follow(self, ket: Complexes, moments: Floats, rng: np.random.Generator) -> Complexes:
        """`moments` are the chances to jump, on a clock that runs while the block dissipates."""
        motion, clock = self.source.motion, 0.0
        for move in unrolled(self.moves):
            if isinstance(move, Stretch) and move.duration > 0:
                shares, done = (moments - clock) / move.duration, 0.0
                for share in shares[(shares >= 0) & (shares < 1)].tolist():
                    ket = normalised(motion.through((move.between(done, share),), ket))
                    ket, done = maybe_jumped(self.source.start, ket, rng), share
                move, clock = move.between(done, 1.0), clock + move.duration
            ket = normalised(motion.through((move,), ket))
        return ket
