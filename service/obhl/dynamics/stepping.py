"""Schedules as a tree of states, for states too large to multiply their matrices.

Schedules that begin alike share those states. Steps at the same depth of the tree that have the
same amplitudes form one *move*, which takes some states through some durations at once.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from obhl.arrays import Floats, Ints
from obhl.dynamics.gates import Gate
from obhl.dynamics.matrices import Duals, Products
from obhl.dynamics.steps import Drive, Gates, Repeat, Schedule, Step, Timing


class Evolve(NamedTuple):
    """The coefficients are multiplied by `weights`, as they are in so many moves in all."""

    weights: Floats
    durations: Ints
    shares: Floats
    moves_alike: int

    def timing(self, timing: Timing) -> Timing:
        durations, slopes = (own[self.durations] for own in timing)
        return Timing(durations * self.shares, slopes * self.shares[:, None])


class Move(NamedTuple):
    """From the states `parents` (P,) to `children` (durations, P), and then `spent` are not needed.

    What acts is an evolution, some gates, or the power with this number.
    """

    what: Evolve | list[sp.csr_array] | int
    parents: Ints
    children: Ints
    spent: list[int]


class Tree:
    """State 0 is the start, and `ends` has each schedule's last. Schedules have no ramps.

    A repeat is unrolled, unless it `is_worth_a_power`. `powers` multiplies those out.
    """

    def __init__(
        self,
        schedules: Sequence[Schedule],
        groups: Ints,
        gate: Callable[[Gate], sp.csr_array],
        is_worth_a_power: Callable[[Repeat], bool],
    ) -> None:
        self._is_worth_a_power = is_worth_a_power
        children: dict[tuple[int, Step], int] = {}
        by_depth: dict[int, list[tuple[int, Step]]] = defaultdict(list)
        self.ends = []
        for schedule in schedules:
            state = 0
            for depth, step in enumerate(self._unrolled(schedule)):
                if (state, step) not in children:
                    children[state, step] = len(children) + 1
                    by_depth[depth].append((state, step))
                state = children[state, step]
            self.ends.append(state)
        repeats = dict.fromkeys(step for _, step in children if isinstance(step, Repeat))
        self.powers = Products([(own,) for own in repeats], groups, gate) if repeats else None
        power_of = {step: number for number, step in enumerate(repeats)}
        grouped = [group for edges in by_depth.values() for group in _grouped(edges)]
        alike: dict[object, int] = defaultdict(int)
        for steps, _ in grouped:
            alike[getattr(steps[0], "start", None)] += 1
        last_use = {parent: i for i, (_, parents) in enumerate(grouped) for parent in parents}
        ends, self.moves = set(self.ends), list[Move]()
        for i, (steps, parents) in enumerate(grouped):
            what: Evolve | list[sp.csr_array] | int
            if isinstance(first := steps[0], Drive):
                durations, shares = np.array([(s[0], s[-1]) for s in steps]).T
                weights = np.array([1.0, *first.start])[groups]
                what = Evolve(weights, durations.astype(np.int64), shares, alike[first.start])
            else:
                what = list(map(gate, first.gates)) if isinstance(first, Gates) else power_of[first]
            after = np.array([[children[parent, step] for parent in parents] for step in steps])
            spent = [parent for parent in parents if last_use[parent] == i and parent not in ends]
            self.moves.append(Move(what, np.array(parents), after, spent))

    def walk(
        self,
        start: NDArray[Any],
        evolve: Callable[[Evolve, NDArray[Any]], NDArray[Any]],
        powers: Duals | None,
        keep: bool = False,
    ) -> dict[int, NDArray[Any]]:
        """The states by number: the ends at least, and all if it is to `keep` them.

        A state is (n, M, columns). Column 0 holds M vectors, and the next ones their derivatives,
        as far as `powers` has any. `evolve` takes (n, P x M, columns) to (durations, the same).
        """
        states, (n, width, columns) = {0: start}, start.shape
        for what, parents, children, spent in self.moves:
            before = np.concatenate([states[parent] for parent in parents.tolist()], axis=1)
            if isinstance(what, Evolve):
                after = evolve(what, before)
            elif isinstance(what, int):
                assert powers is not None
                after = applied(powers[what : what + 1], before)
            else:
                after = before.reshape(n, -1)
                for gate in what:
                    after = gate @ after
            after = after.reshape(len(children), n, len(parents), width, columns)
            for (t, p), child in np.ndenumerate(children):
                states[int(child)] = after[t, :, p]
            for parent in () if keep else spent:
                del states[parent]
        return states

    def _unrolled(self, schedule: Schedule) -> Iterator[Step]:
        for step in schedule:
            if isinstance(step, Repeat) and not (step.times > 1 and self._is_worth_a_power(step)):
                yield from list(self._unrolled(step.steps)) * step.times
            elif step != Gates(()):
                yield step


def applied(duals: Duals, state: NDArray[Any]) -> NDArray[Any]:
    """Each of the matrices times a state as in `Tree.walk`: (matrices, n, M, columns)."""
    count, n, columns, _ = duals.shape
    after = (duals[:, :, 0] @ state.reshape(n, -1)).reshape(count, *state.shape)
    after[..., 1:columns] += (duals[:, :, 1:] @ state[:, :, 0]).swapaxes(2, 3)
    return np.asarray(after)


def _grouped(edges: Sequence[tuple[int, Step]]) -> list[tuple[tuple[Step, ...], list[int]]]:
    """Steps that differ only in their duration, with the states that take every one of them."""
    by_parent: dict[tuple[int, object], list[Step]] = defaultdict(list)
    for parent, step in edges:
        by_parent[parent, step.start if isinstance(step, Drive) else (step,)].append(step)
    parents: dict[tuple[Step, ...], list[int]] = defaultdict(list)
    for (parent, _), steps in by_parent.items():
        parents[tuple(steps)].append(parent)
    return list(parents.items())
