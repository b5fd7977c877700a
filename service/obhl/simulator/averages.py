"""One measurement of the blocks that fluctuate, which share each shot's draws."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from obhl.arrays import Bytes, Floats
from obhl.simulator.dense import bases_of
from obhl.simulator.fluctuating import WholeStates
from obhl.simulator.fluctuations import Draws
from obhl.simulator.idle import IdleQuench
from obhl.simulator.quadrature import Rule, drawn, grid, rule_for
from obhl.simulator.source import Fluctuating, Reading

_DRAWS_AT_ONCE = 2**22
_LARGEST_TABLE = 2**24  # chances held at once, for all nodes together
_NODES_ALWAYS_SUMMED = 64
_SHOTS_PER_NODE = 32  # with fewer, most nodes would get no shot, and sampling skips those


@dataclass(frozen=True, eq=False)
class Average:
    """`parts` are those blocks, each with what is read of it. There is at least one."""

    parts: Sequence[tuple[Fluctuating, Reading]]

    @cached_property
    def is_summed(self) -> bool:
        """Whether `chances` can be had, and for less than these shots would cost to sample."""
        if not all(isinstance(source, WholeStates) for source, _ in self.parts):
            return False
        for source, reading in self.parts:
            nodes = self._nodes(source.setup.names)
            if nodes > max(_NODES_ALWAYS_SUMMED, reading.shots / _SHOTS_PER_NODE):
                return False
            if nodes * 2 ** len(reading.qubits) > _LARGEST_TABLE:
                return False
        return all(
            self._nodes(shared) * 2 ** sum(len(self.parts[i][1].qubits) for i in group)
            <= _LARGEST_TABLE
            for group, shared in self._groups
        )

    def chances(self) -> Floats:
        """The joint distribution, with an axis for each qubit, in the order of `parts`."""
        joint, order = np.ones(()), []
        for group, shared in self._groups:
            draws, weights = self._grid(shared)
            *tables, last = (self._given(i, draws) for i in group)
            product = weights[:, None]
            for table in tables:
                product = (product[:, :, None] * table[:, None]).reshape(draws.count, -1)
            joint = np.multiply.outer(joint, product.T @ last)
            order += [i for i in group for _ in self.parts[i][1].qubits]
        return joint.reshape([2] * len(order)).transpose(np.argsort(order, kind="stable"))

    def sample(self, rng: np.random.Generator) -> list[Bytes]:
        """Each part's bits."""
        source, reading = self.parts[0]
        shapes, shots = source.setup.fluctuations.shapes, reading.shots
        bits = [np.empty((shots, len(reading.qubits)), np.uint8) for _, reading in self.parts]
        for first in range(0, shots, self._shots_at_once):
            rows = slice(first, min(first + self._shots_at_once, shots))
            count = rows.stop - first
            values = {n: drawn(shapes[n], rule, count, rng) for n, rule in self._rules.items()}
            for own, (source, reading) in zip(bits, self.parts, strict=True):
                codes = bases_of(reading.codes, rows)
                chunk = replace(reading, codes=codes, shots=count)
                own[rows] = source.sample(chunk, Draws(values, count), rng)
        return bits

    def seconds(self, is_counted: bool) -> float:
        """A forecast, for a record of counts or for one of single shots."""
        total, shots = 0.0, self.parts[0][1].shots
        for source, reading in self.parts:
            names, chunks = source.setup.names, math.ceil(shots / self._shots_at_once)
            if is_counted and self.is_summed:
                total += source.seconds(reading, int(self._nodes(names)))
            else:
                distinct = int(min(chunks * self._nodes(names), shots))
                total += source.seconds(reading, distinct) + 1e-7 * shots * (len(names) + 2)
        return total

    @property
    def _shots_at_once(self) -> int:
        return max(_DRAWS_AT_ONCE // (len(self._reached) + 3), 1)

    @cached_property
    def _reached(self) -> dict[str, list[int]]:
        """The parts that each fluctuation reaches."""
        reached = defaultdict(list)
        for i, (source, _) in enumerate(self.parts):
            for name in source.setup.names:
                reached[name].append(i)
        return dict(reached)

    @cached_property
    def _rules(self) -> dict[str, Rule | None]:
        """The idle method follows every shot anyway, so it gains nothing from a rule."""
        rules: dict[str, Rule | None] = dict.fromkeys(self._reached)
        for name, reached in self._reached.items():
            sources = [self.parts[i][0] for i in reached]
            if not any(isinstance(source, IdleQuench) for source in sources):
                rules[name] = rule_for(name, [s.setup for s in sources], self.parts[0][1].time)
        return rules

    @cached_property
    def _groups(self) -> list[tuple[list[int], list[str]]]:
        """Parts that are independent of all others, with the fluctuations that join them."""
        shared = {name: reached for name, reached in self._reached.items() if len(reached) > 1}
        labels = np.arange(len(self.parts))
        for reached in shared.values():
            labels[np.isin(labels, labels[reached])] = labels[reached[0]]
        groups = (np.flatnonzero(labels == label).tolist() for label in np.unique(labels))
        return [(own, [n for n, at in shared.items() if at[0] in own]) for own in groups]

    def _nodes(self, names: Iterable[str]) -> float:
        rules = (self._rules[name] for name in names)
        return math.prod(float(len(rule.nodes)) if rule else math.inf for rule in rules)

    def _grid(self, names: Iterable[str]) -> tuple[Draws, Floats]:
        return grid({name: rule for name in names if (rule := self._rules[name])})

    def _given(self, i: int, shared: Draws) -> Floats:
        """A part's chances at each of the `shared` draws, averaged over its own."""
        source, reading = self.parts[i]
        assert isinstance(source, WholeStates)
        outer, which = shared.distinct(n for n in source.setup.names if n in shared.values)
        inner, weights = self._grid(n for n in source.setup.names if n not in shared.values)
        slow, fast = np.divmod(np.arange(outer.count * inner.count), inner.count)
        draws = Draws({**outer.at(slow).values, **inner.at(fast).values}, len(slow))
        chances = source.chances(reading, draws).reshape(outer.count, inner.count, -1)
        return np.asarray((weights @ chances)[which])
