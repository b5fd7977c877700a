"""Imperfect quenches too large for a density matrix: each shot follows its own history, exactly."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import expm_multiply

from obhl.arrays import Bytes, Complexes, Ints
from obhl.model.probe import Gate
from obhl.simulator import dense
from obhl.simulator.blocks import Block, Start
from obhl.simulator.dense import DenseState
from obhl.simulator.dissipation import jump_matrix, jumps, total_rate
from obhl.simulator.matrices import FLIPPED, gated, operator
from obhl.simulator.quench import no_jump_generator, prepared, seconds_to_evolve
from obhl.simulator.source import Reading


@dataclass(frozen=True)
class Trajectories:
    """Both a source and its state at `time`, since all the work is done while sampling.

    Chances to jump come at a constant rate, and each is taken with the probability <L'L>. Shots
    that get no chance and start with the same flips share one evolution.
    """

    block: Block
    start: Start
    time: float = 0.0
    last_gates: Sequence[Gate] = ()
    nbytes: int = 0
    truncation_error: None = None

    def state(self, time: float) -> "Trajectories":
        return Trajectories(self.block, self.start, time)

    def turned(self, gates: Sequence[Gate]) -> "Trajectories":
        return replace(self, last_gates=gates)

    def sample(
        self, qubits: Sequence[int], codes: Bytes, shots: int, rng: np.random.Generator
    ) -> Bytes:
        if self.time > 0:
            generator = no_jump_generator(self.block, self.start)
        else:  # only a time offset leads here, and dissipation cannot run backwards
            generator = -1j * operator(self.block.terms, self.block.size)
        states = (
            (group, DenseState(self._follow(generator, vector, chances, rng)))
            for group, vector, chances in histories(self.block, self.start, self.time, shots, rng)
        )
        return dense.sample_groups(states, qubits, codes, shots, rng)

    def seconds_to_prepare(self, times: Sequence[float]) -> float:
        return 0.0

    def seconds_to_sample(self, reading: Reading) -> float:
        time, shots = reading.time, reading.shots
        chances = total_rate(self.start) * max(time, 0.0)
        followed = 1 + shots * min(1.0, chances + float(self.start.flips.sum()))
        evolving = seconds_to_evolve(self.block, followed * abs(time), followed + shots * chances)
        return evolving + 1e-5 * shots

    def _follow(
        self, generator: sp.csr_array, vector: Complexes, chances: int, rng: np.random.Generator
    ) -> Complexes:
        now = 0.0
        for moment in np.sort(rng.random(chances)) * self.time:
            vector, now = normalised(expm_multiply(generator * (moment - now), vector)), moment
            vector = maybe_jumped(self.start, vector, rng)
        vector = normalised(expm_multiply(generator * (self.time - now), vector))
        return gated(self.last_gates, vector)


def histories(
    block: Block, start: Start, time: float, shots: int, rng: np.random.Generator
) -> Iterator[tuple[Ints, Complexes, int]]:
    """Groups of shots, each with the ket that it starts in and its chances to jump in `time`."""
    flipped = rng.random((shots, block.size)) < start.flips
    chances = rng.poisson(total_rate(start) * max(time, 0.0), shots)
    alone = np.where(chances, np.arange(shots), -1)
    _, history = np.unique(np.column_stack([flipped, alone]), axis=0, return_inverse=True)
    for group in dense.groups(history.ravel()):
        pairs = zip(start.state, flipped[group[0]], strict=True)
        state = "".join(FLIPPED[ket] if flip else ket for ket, flip in pairs)
        yield group, prepared(block, state, np.zeros(block.size)), chances[group[0]]


def maybe_jumped(start: Start, vector: Complexes, rng: np.random.Generator) -> Complexes:
    """After one chance to jump."""
    channels = jumps(start)
    rates = np.array([jump.rate for jump in channels])
    jump = channels[rng.choice(len(rates), p=rates / rates.sum())]
    jumped = jump_matrix(jump, len(start.state)) @ vector
    return normalised(jumped) if rng.random() < np.linalg.norm(jumped) ** 2 else vector


def normalised(vector: Complexes) -> Complexes:
    return vector / float(np.linalg.norm(vector))
