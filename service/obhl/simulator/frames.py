"""An idle block's sequence, seen in the frame that its gates carry along.

Between waits a gate may at most exchange a qubit's two states and turn it about Z. In the frame of
those gates nothing happens but that Z changes its sign, and they all act just before the readout.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from obhl.arrays import Bools, Complexes, Floats, Ints
from obhl.model.probe import Gate
from obhl.simulator.matrices import gate_matrix
from obhl.simulator.schedule import Moves, Stretch, counted, unrolled
from obhl.simulator.setups import Setup

_MOST_MOVES = 10**6
_LARGEST_TABLE = 2 * 10**7  # waits times qubits and terms
_TILT = 1e-6  # the amplitude by which gates between waits may miss keeping Z, as a rounded pi does


class NotIdleError(Exception):
    """It says what the idle method takes, and what the block has instead."""


@dataclass(frozen=True, eq=False)
class Frames:
    """Each qubit's gates: the `first` before any wait, and the `last` for all that come after.

    `inverted` has the shape (qubits, waits), and says where the frame's 0 is the qubit's 1.
    """

    first: Complexes
    last: Complexes
    inverted: Bools

    @classmethod
    def of(cls, setup: Setup) -> "Frames":
        """Raises `NotIdleError` unless the idle method can take the block."""
        size, moves = setup.block.size, (*setup.block.gates, *setup.moves(0.0))
        _check(setup, moves)
        identity = np.tile(np.eye(2, dtype=complex), (size, 1, 1))
        first, carried, pending = identity, identity, identity.copy()
        matrices = {own: gate_matrix(own) for own, _ in counted(moves) if isinstance(own, Gate)}
        inverted: list[Bools] = []
        for move in unrolled(moves):
            if isinstance(move, Gate):
                pending[move.positions] = matrices[move] @ pending[move.positions]
            elif _is_wait(move):
                if inverted:
                    carried = _keeping_z(pending) @ carried
                else:
                    first = pending
                inverted.append(carried[:, 0, 0] == 0)
                pending = identity.copy()
        return cls(first, pending @ carried, np.array(inverted, bool).reshape(-1, size).T)

    @property
    def last_inversion(self) -> Ints:
        """The wait from which on each qubit's frame keeps its sign."""
        changes = self.inverted[:, 1:] != self.inverted[:, :-1]
        return np.asarray((changes * np.arange(1, changes.shape[1] + 1)).max(axis=1, initial=0))


@dataclass(frozen=True, eq=False)
class Waits:
    """Their `durations`, and each operator's amplitudes at their starts and ends: (2, waits).

    The *clock* runs only while the block dissipates, which it cannot do backwards. It shows `ends`
    at the end of each wait, and `elapsed` after the last.
    """

    durations: Floats
    amplitudes: Mapping[str, Floats]
    ends: Floats
    elapsed: float

    @classmethod
    def of(cls, setup: Setup, time: float) -> "Waits":
        moves = unrolled(setup.schedule.moves(time))
        waits = [move for move in moves if isinstance(move, Stretch) and _is_wait(move)]
        amplitudes = {owner: np.zeros((2, len(waits))) for owner in setup.operators}
        for k, wait in enumerate(waits):
            for owner, first, last in wait.ramps:
                amplitudes[owner][:, k] = first, last
        durations = np.array([wait.duration for wait in waits])
        ends = np.maximum(durations, 0).cumsum()
        return cls(durations, amplitudes, ends, float(ends.max(initial=0)))

    def during(self, moments: Floats) -> Ints:
        """The wait that each of these readings of the clock falls in."""
        return np.asarray(np.searchsorted(self.ends[:-1], moments, side="right"))


def _is_wait(stretch: Stretch) -> bool:
    """The same at every time: only a duration that is written as 0 is none."""
    return bool(stretch.duration or stretch.written)


def _check(setup: Setup, moves: Moves) -> None:
    if any(string.x for strings in setup.strings.values() for string in strings):
        raise NotIdleError(
            "only terms of Z alone; got a term with X or Y, in the Hamiltonian or a control"
        )
    played = list(counted(moves))
    for gate in (own for own, _ in played if isinstance(own, Gate) and len(own.positions) > 1):
        raise NotIdleError(f"only gates on single qubits; got {gate.name}")
    for name in setup.start.jumps:
        raise NotIdleError(f"only decay, excitation and dephasing; got jump/{name}")
    for name in sorted(setup.timing_names):
        raise NotIdleError(f"no fluctuation of a duration or time_offset; got fluctuation/{name}")
    if (count := sum(turns for _, turns in played)) > _MOST_MOVES:
        raise NotIdleError(f"up to {_MOST_MOVES} waits and gates, with repeats; got {count}")
    most = _LARGEST_TABLE // (setup.block.size + sum(map(len, setup.strings.values())))
    if (count := sum(turns for own, turns in played if isinstance(own, Stretch))) > most:
        raise NotIdleError(f"up to {most} waits on this block, with repeats; got {count}")


def _keeping_z(gates: Complexes) -> Complexes:
    """With their rounding removed."""
    sizes = abs(gates)
    if (tilt := sizes[:, 0].min(axis=1).max()) > _TILT:
        raise NotIdleError(
            "between waits only gates that keep Z along Z (x, y, z, s, sdg, rz, and rx or ry by"
            f" multiples of pi); got some that tilt it by {2 * np.arcsin(tilt):.3g} rad"
        )
    return np.asarray((sizes > 0.5) * gates / np.maximum(sizes, 0.5))
