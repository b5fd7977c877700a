"""Schedules of waits and one-qubit gates, seen from the frame that follows the gates.

Between waits each gate must take Z to +-Z. Moved to the end, such a gate only changes the sign of
its qubit's Z in the later waits, and swaps its decay with its excitation. At the end all gates make
one rotation of each qubit, its *frame*, which turns the axis that is read.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Floats, Ints
from obhl.dynamics.gates import Gate, rotation
from obhl.dynamics.steps import Drive, Gates, Repeat, Schedule, Schedules
from obhl.memo import cached_property


class Wait(NamedTuple):
    """For the duration at this place among those of its schedule."""

    place: int


class Flip(NamedTuple):
    qubits: frozenset[int]


class Loop(NamedTuple):
    times: int
    steps: "Skeleton"


Skeleton = tuple[Wait | Flip | Loop, ...]


class Toggling:
    """Moments whose schedules differ only in their durations and phases share a *skeleton*.

    Arrays by qubit have one more entry, which stands for no qubit and is found by -1.
    """

    def __init__(self, schedules: Schedules, qubits: int) -> None:
        self._schedules, self.qubits = schedules, qubits
        self._rotations = cache(_rotations)
        numbers: dict[Skeleton, int] = {}
        self._durations, skeleton_of = list[list[int]](), []
        for schedule in schedules.each:
            places: dict[int, int] = {}
            skeleton_of.append(numbers.setdefault(self._skeleton(schedule, places), len(numbers)))
            self._durations.append(list(places))
        self._skeletons, self._skeleton_of = list(numbers), np.array(skeleton_of, dtype=np.int64)
        self.has_gates = any(any(_gates(schedule)) for schedule in schedules.each)

    def groups(self, moments: Ints) -> Iterator[tuple[Skeleton, Ints, Ints]]:
        """Each skeleton, which of `moments` have it, and their durations' numbers by place."""
        for number in np.unique(self._skeleton_of[moments]).tolist():
            own = np.flatnonzero(self._skeleton_of[moments] == number)
            distinct, place = np.unique(moments[own], return_inverse=True)
            table = np.array([self._durations[m] for m in distinct.tolist()], dtype=np.int64)
            yield self._skeletons[number], own, table[place]

    def signed(self, qubits: Ints, moments: Ints) -> sp.csr_array:
        """(pairs, durations): how often each passes, counted with the sign of the qubit's Z."""
        parts = [np.zeros((3, 0))]
        for skeleton, own, durations in self.groups(moments):
            counts = self._counts(skeleton, durations.shape[1])[qubits[own]]
            parts.append(np.reshape(np.broadcast_arrays(counts, own[:, None], durations), (3, -1)))
        counts, *places = np.hstack(parts)
        shape = len(moments), len(self._schedules.nominal)
        return sp.csr_array((counts, np.array(places, dtype=np.int64)), shape)

    def signs(self, steps: Skeleton) -> Floats:
        """By qubit: -1 where these steps leave it flipped."""
        signs = np.ones(self.qubits + 1)
        for step in steps:
            if isinstance(step, Flip):
                signs[list(step.qubits)] *= -1
            elif isinstance(step, Loop) and step.times % 2:
                signs *= self.signs(step.steps)
        return signs

    @cached_property
    def frames(self) -> Floats:
        """(moments, qubits + 1, 3, 3): from an axis that is read to the one before the gates."""
        known = cache(self._frame)
        return np.array([known(tuple(_without_waits(own))) for own in self._schedules.each])

    def _frame(self, schedule: Schedule) -> Floats:
        frame = np.tile(np.eye(3), (self.qubits + 1, 1, 1))
        for step in schedule:
            if isinstance(step, Repeat):
                frame = frame @ np.linalg.matrix_power(self._frame(step.steps), step.times)
            elif isinstance(step, Gates):
                qubits, rotations = self._rotations(step.gates)
                frame[qubits] = frame[qubits] @ rotations
        return frame

    def _counts(self, steps: Skeleton, places: int) -> Floats:
        counts, signs = np.zeros((self.qubits + 1, places)), np.ones(self.qubits + 1)
        for step in steps:
            if isinstance(step, Wait):
                counts[:, step.place] += signs
            elif isinstance(step, Loop):
                times = np.where(self.signs(step.steps) > 0, step.times, step.times % 2)
                counts += (signs * times)[:, None] * self._counts(step.steps, places)
            signs = signs * self.signs((step,))
        return counts

    def _skeleton(self, schedule: Schedule, places: dict[int, int]) -> Skeleton:
        steps: list[Wait | Flip | Loop] = []
        for step in schedule:
            if isinstance(step, Drive):
                steps.append(Wait(places.setdefault(step.duration, len(places))))
            elif isinstance(step, Repeat):
                steps.append(Loop(step.times, self._skeleton(step.steps, places)))
            else:
                qubits, rotations = self._rotations(step.gates)
                steps.append(Flip(frozenset(qubits[rotations[:, 2, 2] < 0].tolist())))
        return tuple(steps)


def _rotations(gates: tuple[Gate, ...]) -> tuple[Ints, Floats]:
    """The qubits that they touch, and each one's rotation. Two-qubit gates touch no idle qubit."""
    by_qubit: dict[int, list[Gate]] = defaultdict(list)
    for name, qubits, angle in gates:
        if len(qubits) == 1:
            by_qubit[qubits[0]].append((name, (0,), angle))
    alike = cache(lambda own: rotation(own, 0))
    rotations = np.array([alike(tuple(own)) for own in by_qubit.values()]).reshape(-1, 3, 3)
    return np.array(list(by_qubit), dtype=np.int64), rotations


def _without_waits(schedule: Schedule) -> Iterator[Gates | Repeat]:
    for step in schedule:
        if isinstance(step, Repeat):
            yield Repeat(step.times, tuple(_without_waits(step.steps)))
        elif isinstance(step, Gates):
            yield step


def _gates(schedule: Schedule) -> Iterator[Gate]:
    for step in _without_waits(schedule):
        yield from _gates(step.steps) if isinstance(step, Repeat) else step.gates
