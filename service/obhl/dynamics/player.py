"""A subsystem taken through schedules: steps, ramps, gates and repeats.

A small state's matrices are multiplied out (`matrices`), and a larger one is stepped through
(`stepping`). Either way the derivatives are exactly those of the steps that stand in for the ramps.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from obhl.arrays import Complexes, Floats, Ints
from obhl.dynamics import gates
from obhl.dynamics.matrices import Duals, Products
from obhl.dynamics.played import Multiplied, Stepped
from obhl.dynamics.propagator import Propagator
from obhl.dynamics.ramps import Ramps
from obhl.dynamics.reduced import Tabled
from obhl.dynamics.stepping import Evolve, Tree, applied
from obhl.dynamics.steps import Drive, Gates, Repeat, Schedule, Schedules, Timing, drives
from obhl.dynamics.trajectory import Segment, Trajectory
from obhl.memo import cached_property

_NOTHING = np.zeros(0, dtype=np.int64)


class Player:
    """For a propagator of these `qubits` of a device. Gates that reach beyond them are left out.

    It holds either kets or `means`. `groups` and `typical` are as in `Ramps`, and `learned` as in
    `Propagator`. Derivatives are by those, then by the clocks, then by whatever moves the start.
    `directions` are as in `Stepped`.
    """

    def __init__(
        self,
        propagator: Propagator,
        qubits: Sequence[int],
        groups: Ints,
        typical: Floats,
        learned: Ints,
        directions: Floats,
        means: bool,
    ) -> None:
        self._propagator, self._settings, self._qubits = propagator, propagator.settings, qubits
        self._groups, self._typical, self._learned, self._is_means = groups, typical, learned, means
        self._directions = directions
        self._size = len(propagator.strings) if means else 1 << len(qubits)
        self._is_small = self._size <= self._settings.most_multiplied
        self._ramps = Ramps(
            groups, typical, None if self._is_small else self._trial, self._settings
        )
        rough = replace(self._settings, ramp_tolerance=self._settings.rough_ramp_tolerance)
        self._rough_ramps = Ramps(groups, typical, self._trial, rough)
        self._rough_trees: WeakKeyDictionary[Schedules, Tree] = WeakKeyDictionary()
        self._gate = lru_cache(maxsize=1024)(self._gate_matrix)
        self._plans: WeakKeyDictionary[Schedules, Products | Tree] = WeakKeyDictionary()

    def kets(
        self,
        starts: Complexes,
        coefficients: Floats,
        schedules: Schedules,
        timing: Timing,
        derivatives: bool,
    ) -> Trajectory:
        plan = self._plan(schedules)
        if isinstance(plan, Products):
            return Multiplied(self._duals(plan, coefficients, timing, derivatives), starts)
        spectra = self._propagator.spectra()

        def segment(move: Evolve, kets: Complexes, durations: Floats, wanted: bool) -> Segment:
            motion = coefficients * move.weights, durations, self._learned if wanted else _NOTHING
            passes = move.moves_alike * (4 if derivatives else 1)
            return self._propagator.segment(kets, *motion, spectra, passes)

        powers = (
            self._duals(plan.powers, coefficients, timing, derivatives) if plan.powers else None
        )
        return Stepped(
            plan,
            self._rough(schedules, plan),
            segment,
            powers,
            starts,
            timing,
            self._learned,
            self._directions,
        )

    def means(
        self,
        starts: Floats,
        coefficients: Floats,
        schedules: Schedules,
        timing: Timing,
        derivatives: bool,
    ) -> Tabled:
        """`starts` are as in `StringFlow.evolve`."""
        plan, flow = self._plan(schedules), self._propagator.flow
        coefficients = flow.bounded(coefficients, schedules.longest)
        learned = self._learned if derivatives else _NOTHING
        count = len(learned) + timing.slopes.shape[1] * derivatives
        starts = starts if derivatives else starts[:, :1]
        start = np.insert(starts, [1] * count, 0.0, axis=1)[:, None]
        if isinstance(plan, Products):
            ends = applied(self._duals(plan, coefficients, timing, derivatives), start)
            return Tabled(ends[:, :, 0, 0], ends[:, :, 0, 1:])

        def evolve(move: Evolve, before: Floats) -> Floats:
            own, (durations, slopes) = coefficients * move.weights, move.timing(timing)
            gap = partial(self._propagator.gap, own)
            motion = own, durations, learned, move.weights[learned], gap
            after, velocities = flow.advanced(before, *motion, move.moves_alike)
            if derivatives:
                after[..., 1 + len(learned) : 1 + count] += (
                    velocities[..., None] * slopes[:, None, None]
                )
            return after

        powers = (
            self._duals(plan.powers, coefficients, timing, derivatives) if plan.powers else None
        )
        states = plan.walk(start, evolve, powers)
        ends = np.array([states[end][:, 0] for end in plan.ends])
        return Tabled(ends[:, :, 0], ends[:, :, 1:])

    def seconds(self, schedules: Schedules, kets: int, derivatives: bool) -> float:
        """A forecast, as in `Propagator.ket_seconds`."""
        plan, learned = self._plan(schedules), (len(self._learned) + 1) * derivatives
        if isinstance(plan, Products):
            return 5e-4 + plan.work * self._product_seconds(learned)
        total = plan.powers.work * self._product_seconds(learned) if plan.powers else 0.0
        passes = [(plan, learned * self._is_means)]
        if derivatives and not self._is_means:
            passes += [(plan, 0), (self._rough(schedules, plan), self._directions.shape[1] + 1)]
        for tree, count in passes:
            for move, parents, _, _ in tree.moves:
                if isinstance(move, Evolve):
                    duration = (schedules.nominal[move.durations] * move.shares).max()
                    radians = float(abs(self._typical * move.weights).sum() * duration)
                    total += self._step_seconds(
                        radians, len(parents) * kets, len(move.durations), count
                    )
        return total

    def _plan(self, schedules: Schedules) -> Products | Tree:
        if schedules not in self._plans:
            flat = [self._within(own) for own in self._ramps.flattened(schedules)]
            shared = flat, self._groups, self._gate
            self._plans[schedules] = (
                Products(*shared) if self._is_small else Tree(*shared, self._is_worth_a_power)
            )
        return self._plans[schedules]

    def _rough(self, schedules: Schedules, fine: Tree) -> Tree:
        """With fewer pieces in its ramps, unless some may lie within a power."""
        if fine.powers:
            return fine
        if schedules not in self._rough_trees:
            flat = list(map(self._within, self._rough_ramps.flattened(schedules)))
            self._rough_trees[schedules] = Tree(flat, self._groups, self._gate, lambda _: False)
        return self._rough_trees[schedules]

    def _within(self, schedule: Schedule) -> Schedule:
        return tuple(
            step
            if isinstance(step, Drive)
            else Gates(gates.within(step.gates, self._qubits))
            if isinstance(step, Gates)
            else Repeat(step.times, self._within(step.steps))
            for step in schedule
        )

    def _is_worth_a_power(self, repeat: Repeat) -> bool:
        if self._size > self._settings.most_powered:
            return False
        learned, inside = len(self._learned) + 1, list(drives((repeat,)))
        products = 12 * len({step for step, _ in inside}) + 2 * repeat.times.bit_length()
        unrolled = max(sum(times for _, times in inside), repeat.times)
        by_steps = unrolled * self._step_seconds(1.0, 1, 1, learned)
        return products * self._product_seconds(learned) < by_steps

    def _product_seconds(self, learned: int) -> float:
        each = self._size**2 * (3e-9 + self._size * (1e-10 if self._is_means else 3e-10))
        return 5e-7 + (1 + 2 * learned) * each

    def _step_seconds(self, radians: float, kets: int, times: int, learned: int) -> float:
        if self._is_means:
            return self._propagator.means_seconds(2 * radians, (1 + learned) * kets)
        return self._propagator.ket_seconds(radians, times, kets, learned, all_kets=True)

    def _duals(
        self, plan: Products, coefficients: Floats, timing: Timing, derivatives: bool
    ) -> Duals:
        terms, learned = (
            len(self._propagator.subsystem.terms),
            self._learned if derivatives else None,
        )
        return plan.duals(self._generators, terms, coefficients, timing, learned)

    @cached_property
    def _generators(self) -> NDArray[Any]:
        own = self._propagator.flow.generators if self._is_means else self._propagator.of_kets
        return own.dense()

    def _gate_matrix(self, gate: gates.Gate) -> sp.csr_array:
        if self._is_means:
            return gates.on_means(gate, self._propagator.strings)
        return gates.on_kets(gate, len(self._qubits))

    def _trial(self, each: list[Floats], duration: float) -> NDArray[Any]:
        """A random state has some of every other in it."""
        state: NDArray[Any] = np.random.default_rng(0).standard_normal((self._size, 1))
        state, times, propagator = (
            state / np.linalg.norm(state),
            np.array([duration]),
            self._propagator,
        )
        for coefficients in each:
            if self._is_means:
                state = propagator.means(state, coefficients, times, _NOTHING).means.T
            else:
                state = propagator.kets(
                    state.astype(complex), coefficients, times, _NOTHING
                ).states[0]
        return state
