"""Coupled qubits of an idle device, measured one after another while in superposition.

All terms commute, so a qubit can be measured as soon as its own terms have acted. A shot therefore
needs the amplitudes of only a few qubits at once: those next to one that has been measured.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from obhl.arrays import Bytes, Complexes, Floats
from obhl.simulator.source import UnreadableError

MOST_HELD = 16


class Term(NamedTuple):
    """The product of Z on `qubits`, times the angle that stands in its `row`."""

    qubits: tuple[int, ...]
    row: int


class Step(NamedTuple):
    """`terms` act and then `qubit` is measured. `held` names the axes, the newest first."""

    qubit: int
    terms: list[Term]
    held: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Sweep:
    steps: list[Step]

    @classmethod
    def through(cls, terms: Mapping[int, Sequence[Term]]) -> "Sweep":
        """`terms` gives each qubit's own. Next comes the qubit that brings in the fewest others."""
        near = {q: {q}.union(*(term.qubits for term in own)) for q, own in terms.items()}
        starts = iter(sorted(terms, key=lambda q: len(near[q])))
        steps: list[Step] = []
        held: list[int] = []
        reached: set[int] = set()
        measured: set[int] = set()
        while len(measured) < len(terms):
            choices = held or [next(q for q in starts if q not in reached)]
            qubit = min(choices, key=lambda q: (len(near[q] - reached), q))
            held = sorted(near[qubit] - reached) + held
            if len(held) > MOST_HELD:
                raise UnreadableError(
                    f"an idle device can hold up to {MOST_HELD} coupled qubits at once that are in"
                    " superposition and read across Z (read some in Z, or start them in 0 or 1)",
                    held,
                )
            fresh = [term for term in terms[qubit] if measured.isdisjoint(term.qubits)]
            steps.append(Step(qubit, fresh, tuple(held)))
            reached |= near[qubit]
            measured.add(qubit)
            held.remove(qubit)
        return cls(steps)

    @property
    def most_amplitudes(self) -> int:
        """For one shot."""
        return max((1 << len(step.held) for step in self.steps), default=0)

    def seconds(self, shots: int) -> float:
        return sum(2e-4 + shots * (3e-7 + 2e-8 * 2.0 ** len(step.held)) for step in self.steps)

    def measure(
        self,
        kets: Mapping[int, Complexes],
        angles: Floats,
        bras: Mapping[int, Complexes],
        rng: np.random.Generator,
    ) -> Iterator[tuple[int, Bytes]]:
        """Each qubit with its bits. `kets` (2, shots) are the states before the terms act.

        `angles` is (rows, shots), and `bras` are the outcomes: (shots, bits, 2) or (1, bits, 2).
        """
        amplitudes = np.ones(angles.shape[1], complex)
        for step in self.steps:
            for q in reversed(step.held[: len(step.held) + 1 - amplitudes.ndim]):
                amplitudes = np.stack([amplitudes * kets[q][0], amplitudes * kets[q][1]])
            amplitudes *= np.exp(-1j * _phases(step, angles))
            halves = np.moveaxis(amplitudes, step.held.index(step.qubit), 0)
            bits, amplitudes = _collapse(halves, bras[step.qubit], rng)
            yield step.qubit, bits


def _phases(step: Step, angles: Floats) -> Floats:
    """Of the step's terms, for each basis state of the qubits held."""

    def z(qubit: int) -> Floats:
        return np.array([1.0, -1.0]).reshape([2 if q == qubit else 1 for q in step.held] + [1])

    return np.asarray(sum(reduce(np.multiply, map(z, on)) * angles[row] for on, row in step.terms))


def _collapse(
    halves: Complexes, bras: Complexes, rng: np.random.Generator
) -> tuple[Bytes, Complexes]:
    """Measure the qubit of the first axis; the last axis counts shots. Also gives what is left."""
    outcomes = [bras[:, bit, 0] * halves[0] + bras[:, bit, 1] * halves[1] for bit in (0, 1)]
    zero, one = ((o.real**2 + o.imag**2).reshape(-1, o.shape[-1]).sum(axis=0) for o in outcomes)
    bits = rng.random(len(zero)) * (zero + one) >= zero
    left = np.where(bits, outcomes[1], outcomes[0]) * np.where(bits, one, zero) ** -0.5
    return bits.astype(np.uint8), left
