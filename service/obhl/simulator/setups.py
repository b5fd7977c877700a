"""All that one block goes through in a quench, with the parts that change from shot to shot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from obhl.arrays import Floats
from obhl.model.expressions import Expression
from obhl.pauli import Pauli
from obhl.simulator.blocks import Block, Start
from obhl.simulator.fluctuations import Draws, Fluctuations
from obhl.simulator.schedule import Moves, Operators, Schedule, Stretch, counted


class MovingTerm(NamedTuple):
    """The operator `owner` gains `shift` times the sum of weight x string, in radians."""

    owner: str
    strings: Mapping[Pauli, float]
    shift: Expression


@dataclass(frozen=True, eq=False)
class Setup:
    """Qubits count from 0 along the block. `moving_rates` has shifts by place in `start.rates`."""

    block: Block
    start: Start
    operators: Operators
    schedule: Schedule
    fluctuations: Fluctuations
    moving_terms: Sequence[MovingTerm]
    moving_rates: Mapping[int, Expression]

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The fluctuations that reach it."""
        reaching = {name for shift in self._shifts for name in shift.names}
        return tuple(sorted(reaching | self.timing_names))

    @cached_property
    def timing_names(self) -> set[str]:
        """Those that move a duration."""
        durations = (self.fluctuations.duration(own, 0.0) for own in self.schedule.expressions)
        return {name for duration in durations if duration for name in duration.names}

    @cached_property
    def bent_names(self) -> set[str]:
        """Those that do more than add a multiple of their draw to the Hamiltonian."""
        if self.timing_names:
            return set(self.names)
        bent = [t.shift for t in self.moving_terms if t.shift.bends(self.fluctuations.shapes)]
        return {name for shift in (*bent, *self.moving_rates.values()) for name in shift.names}

    @property
    def dissipates(self) -> bool:
        return self.start.dissipates or bool(self.moving_rates)

    @property
    def is_pure(self) -> bool:
        """Within one shot."""
        return self.start.is_pure and not self.moving_rates

    @cached_property
    def strings(self) -> Mapping[str, Mapping[Pauli, int]]:
        """Each operator's, with their rows in its `couplings`."""
        strings = {owner: dict.fromkeys(terms) for owner, terms in self.operators.items()}
        for term in self.moving_terms:
            strings[term.owner] |= dict.fromkeys(term.strings)
        return {owner: {s: row for row, s in enumerate(own)} for owner, own in strings.items()}

    def moves(self, time: float) -> Moves:
        return self.schedule.moves(time, self.block.qubits)

    def couplings(self, owner: str, draws: Draws) -> Floats:
        """(strings, draws), with a single column if none of them fluctuates."""
        rows, moving = self.strings[owner], [t for t in self.moving_terms if t.owner == owner]
        couplings = np.zeros((len(rows), draws.count if moving else 1))
        couplings[: len(self.operators[owner])] = np.c_[list(self.operators[owner].values())]
        for term in moving:
            shift = draws.of(term.shift)
            for string, weight in term.strings.items():
                couplings[rows[string]] += weight * shift
        return couplings

    def rates(self, draws: Draws) -> Floats:
        """`start.rates` in the same way. One that a draw would make negative is 0."""
        rates = np.repeat(self.start.rates[:, None], draws.count if self.moving_rates else 1, 1)
        for row, shift in self.moving_rates.items():
            rates[row] = np.maximum(rates[row] + draws.of(shift), 0)
        return rates

    def durations(self, stretch: Stretch, time: float, draws: Draws) -> Floats:
        """For each draw, or a single one if it does not fluctuate."""
        moving = self.fluctuations.duration(stretch.written, time)
        return draws.of(moving) if moving else np.array([stretch.duration])

    def exposures(self, time: float) -> list[tuple[Stretch, float, dict[str, float]]]:
        """The stretches gathered by their duration, with all that do not fluctuate in one of 1.

        Each comes with how often it is played, and the same weighted by each operator's amplitude.
        """
        fixed = Stretch(1.0, ())
        gathered: dict[Expression | None, tuple[Stretch, float, dict[str, float]]] = {}
        for stretch, turns in counted(self.schedule.moves(time)):
            if isinstance(stretch, Stretch):
                moves = self.fluctuations.duration(stretch.written, time)
                key, weight = (
                    (stretch.written, turns) if moves else (None, turns * abs(stretch.duration))
                )
                _, played, areas = gathered.get(key, (fixed, 0.0, {}))
                for owner, first, last in stretch.ramps:
                    areas[owner] = areas.get(owner, 0.0) + weight * max(abs(first), abs(last))
                gathered[key] = stretch if moves else fixed, played + weight, areas
        return list(gathered.values())

    @property
    def _shifts(self) -> list[Expression]:
        return [*(term.shift for term in self.moving_terms), *self.moving_rates.values()]
