"""A sequence as one block of a device lives through it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from obhl.model.expressions import Expression
from obhl.model.probe import Gate
from obhl.model.sequences import TIME, Evolve, Gates, Step, Steps, expressions
from obhl.pauli import Pauli
from obhl.simulator.blocks import Block, homes, moved

Ramps = tuple[tuple[str, float, float], ...]
Operators = Mapping[str, Mapping[Pauli, float]]


class Stretch(NamedTuple):
    """An evolution. `ramps` holds (operator, from, to), and "" is the Hamiltonian's name.

    `written` is the expression that gave the duration, if one did.
    """

    duration: float
    ramps: Ramps
    written: Expression | None = None

    @property
    def is_ramp(self) -> bool:
        return any(first != last for _, first, last in self.ramps)

    def between(self, start: float, end: float) -> "Stretch":
        """A part of it, given by two shares of its duration."""
        ramps = tuple((name, a + (b - a) * start, a + (b - a) * end) for name, a, b in self.ramps)
        return Stretch(self.duration * (end - start), ramps)


class Loop(NamedTuple):
    turns: int
    body: "Moves"


Move = Stretch | Gate | Loop
Moves = tuple[Move, ...]


@dataclass(frozen=True, eq=False)
class Schedule:
    """`steps` under a record's `controls`, with the named parameters at their true `values`."""

    steps: Steps
    controls: Mapping[str, float]
    values: Mapping[str, float]

    @cached_property
    def expressions(self) -> list[Expression]:
        """The durations that are no plain numbers."""
        return list(expressions(self.steps))

    def moves(self, time: float, qubits: Sequence[int] = ()) -> Moves:
        """At this time, which includes the offset. Gates are those on `qubits`, counted from 0."""
        place = {q: i for i, q in enumerate(qubits)}

        def of(step: Step) -> Iterable[Move]:
            if isinstance(step, Evolve):
                given = step.duration if isinstance(step.duration, Expression) else None
                return [Stretch(self._duration(step.duration, time), self._ramps(step), given)]
            if isinstance(step, Gates):
                own = (gate for gate in step.gates if gate.positions[0] in place)
                return (g._replace(positions=tuple(place[q] for q in g.positions)) for g in own)
            body = tuple(move for inner in step.steps for move in of(inner))
            return [Loop(step.count, body)] if step.count and body else []

        return tuple(move for step in self.steps for move in of(step))

    def _duration(self, given: float | Expression, time: float) -> float:
        if not isinstance(given, Expression):
            return given
        return given.value({n: time if n == TIME else self.values[n] for n in given.names})

    def _ramps(self, step: Evolve) -> Ramps:
        ends = {name: (amplitude, amplitude) for name, amplitude in self.controls.items()}
        ends |= {name: (start, end) for name, start, end in step.amplitudes}
        return (("", 1.0, 1.0), *((name, a, b) for name, (a, b) in ends.items() if a or b))


WAIT = Schedule((Evolve(Expression((TIME,))),), {}, {})
"""A record without a sequence, once its controls have been added to the Hamiltonian."""


def retimed(moves: Moves, duration: Callable[[Stretch], float]) -> Moves:
    def of(move: Move) -> Move:
        if isinstance(move, Loop):
            return Loop(move.turns, retimed(move.body, duration))
        return Stretch(duration(move), move.ramps) if isinstance(move, Stretch) else move

    return tuple(map(of, moves))


def counted(moves: Moves, turns: int = 1) -> Iterator[tuple[Stretch | Gate, int]]:
    """Each stretch and gate as written, with how often it is played."""
    for move in moves:
        if isinstance(move, Loop):
            yield from counted(move.body, turns * move.turns)
        else:
            yield move, turns


def unrolled(moves: Moves) -> Iterator[Stretch | Gate]:
    for move in moves:
        if isinstance(move, Loop):
            for _ in range(move.turns):
                yield from unrolled(move.body)
        else:
            yield move


def by_block(operators: Operators, blocks: Sequence[Block]) -> list[Operators]:
    """Each block's part of every operator, on its own qubits counted from 0."""
    home = homes(blocks)
    place = {q: i for q, (_, i) in home.items()}
    parts: list[dict[str, dict[Pauli, float]]] = [{name: {} for name in operators} for _ in blocks]
    for name, terms in operators.items():
        for term, coupling in terms.items():
            parts[home[term.support[0]][0]][name][moved(term, place)] = coupling
    return list(parts)
