"""An excerpt's simulation, averaged over the fluctuations that reach it.

With nodes n of the weights w_n, at which the inputs are shifted by d_n, a chance is the sum of
w_n p(u + d_n). Its derivative by a variance comes through both the weights and the shifts.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.dynamics import Bases, Evolution
from obhl.dynamics.reduced import Tabled, WindowMeans
from obhl.inference.factors.capabilities import Times
from obhl.inference.factors.likelihood.system import System
from obhl.inference.factors.shifts import Shift
from obhl.memo import cached_property
from obhl.pauli import Pauli

_BENT_RADIANS = 0.5  # the least that is reckoned for a curve, which two points would miss


class Average:
    """An excerpt reads the slots `inputs`, times `weights`. The first are in controls' `groups`.

    A simulation's derivatives are by the inputs at the places `derived`. Those of the average are
    by the slots `columns`: the same ones, and then the variances and any names in bent expressions.
    """

    def __init__(
        self,
        system: System,
        shifts: Sequence[Shift],
        inputs: Ints,
        weights: Floats,
        groups: Ints,
        derived: Ints,
        pace: float,
    ) -> None:
        self._system, self._inputs, self._groups, self._pace = system, inputs, groups, pace
        self._weights, self._derived = weights, derived
        self._quadrature = system.quadratures(tuple(own.is_gaussian for own in shifts))
        self._names, self._variances = [own.name for own in shifts], [own.slot for own in shifts]
        place = {slot: i for i, slot in enumerate(inputs.tolist())}
        self._straight = np.array([[own.straight.get(k, 0.0) for k in place] for own in shifts])
        bent = {key: entry for own in shifts for key, entry in own.bent.items() if key[0] in place}
        self._bent = [(place[slot], *entry) for (slot, _), entry in bent.items()]
        named = system.context.model.named_slots
        self._named = {name: named[name] for *_, own in self._bent for name in own.names}
        self._is_bent = np.isin(self._names, list(self._named))
        further = [*self._variances, *self._named.values()]
        listed = dict.fromkeys([*inputs[derived].tolist(), *further])
        self.columns = np.array(list(listed), dtype=np.int64)
        self._further = np.array([list(listed).index(slot) for slot in further])
        moved = {*np.flatnonzero(self._straight.any(axis=0)).tolist(), *(i for i, *_ in self._bent)}
        self._moved = np.array(sorted(moved), dtype=np.int64)

    def draws(self, coefficients: Floats, times: Times) -> "Draws":
        timetable, variances = self._system.timetable(times), coefficients[self._variances]
        reach = np.zeros(len(self._system.context.clocks))
        if self._moved[-1] >= len(self._groups):
            reach = timetable.clock_reach(coefficients[self._system.context.clocks])
        radians = self._radians(coefficients, timetable.areas, reach)
        least = self._quadrature.settings.least_noise_radians / np.maximum(radians, 1e-100)
        least = np.minimum(least, self._typical_sizes)
        curved = _BENT_RADIANS * self._is_bent / np.maximum(np.sqrt(abs(variances)), least)
        nodes = self._quadrature.nodes(variances, np.maximum(radians, curved), least)
        moves, by_shift, by_name = self._moves(coefficients, nodes.shifts)
        slopes = np.concatenate([by_shift * nodes.shift_slopes[:, :, None], by_name], axis=1)
        chain = (slopes * self._weights)[:, :, self._moved].swapaxes(1, 2)
        by_weight = np.pad(nodes.weight_slopes, ((0, 0), (0, len(self._named))))
        places = np.searchsorted(self._derived, self._moved), self._further, len(self.columns)
        inputs = coefficients[self._inputs] + moves
        return Draws(inputs, nodes.weights, by_weight, chain, self._weights[self._derived], *places)

    def count(self, time: float) -> int:
        """About how many nodes this time takes."""
        most = self._quadrature.settings.most_nodes
        return self._quadrature.count(self._turning @ [time, 1], most) or most

    @cached_property
    def latest(self) -> float:
        """Up to this time, the sizes that the prior expects take a quarter of the nodes allowed."""
        settings, fastest = self._quadrature.settings, self._turning[:, 0].max()
        ladder = 2 ** np.arange(-4, 10.5, 0.5) / max(fastest, 1e-300)
        for time, later in zip([-np.inf, *ladder], ladder, strict=False):
            if self._quadrature.count(self._turning @ [later, 1], settings.most_nodes // 4) is None:
                return float(time)
        return np.inf

    @cached_property
    def _typical_sizes(self) -> Floats:
        return np.sqrt(abs(self._system.typical[self._variances]))

    @cached_property
    def _turning(self) -> Floats:
        """As the prior expects: each one's radians in unit time, and through the durations."""
        context = self._system.context
        areas = np.array([1.0, *(size for _, size in context.probe.shape.drives)])
        radians = (
            self._radians(context.prior_mean, areas * k, np.full(len(context.clocks), 1.0 - k))
            for k in (1, 0)
        )
        return np.column_stack(list(radians)) * self._typical_sizes[:, None]

    def _radians(self, coefficients: Floats, areas: Floats, clock_reach: Floats) -> Floats:
        """For each fluctuation, a bound on the phases that a shift by 1 makes."""
        by_input = np.zeros(len(self._inputs))
        by_input[: len(self._groups) + len(clock_reach)] = [
            *areas[self._groups],
            *self._pace * clock_reach,
        ]
        slopes = self._moves(coefficients, np.zeros((1, len(self._names))))[1][0]
        if self._bent:  # a curve may be flat at its centre
            sizes = np.maximum(
                np.sqrt(abs(coefficients[self._variances])), self._typical_sizes / 10
            )
            ends = [self._moves(coefficients, np.diag(side * sizes))[0] for side in (2, -2)]
            slopes = np.maximum(abs(slopes), abs(np.array(ends)).max(axis=0) / (2 * sizes[:, None]))
        return np.asarray(2 * abs(slopes * self._weights) @ by_input)

    def _moves(self, coefficients: Floats, shifts: Floats) -> tuple[Floats, Floats, Floats]:
        """Of the inputs, (nodes, inputs); and their slopes by each shift and by each name.

        Outside its domain an expression is not moved.
        """
        moves, by_shift = shifts @ self._straight, np.tile(self._straight, (len(shifts), 1, 1))
        by_name = np.zeros((len(shifts), len(self._named), len(self._inputs)))
        with_centre = np.vstack([shifts, np.zeros(len(self._names))])
        drawn = dict(zip(self._names, with_centre.T, strict=True))
        values = {name: coefficients[k] + drawn.get(name, 0.0) for name, k in self._named.items()}
        for i, weight, expression in self._bent:
            own, gradient = expression.many(values)
            is_sane = np.isfinite(own + own[-1] + sum(g + g[-1] for g in gradient.values()))[:-1]
            moves[is_sane, i] += weight * (own[:-1] - own[-1])[is_sane]
            for name, slope in gradient.items():
                by_name[is_sane, list(self._named).index(name), i] += (
                    weight * (slope[:-1] - slope[-1])[is_sane]
                )
                if name in drawn:
                    by_shift[is_sane, self._names.index(name), i] += weight * slope[:-1][is_sane]
        return moves, by_shift, by_name


@dataclass(frozen=True, eq=False)
class Draws:
    """By node: its `inputs`, its weight, and that weight's slopes by the `further` columns.

    `chain` (nodes, moved, further) takes the derivatives at the places `moved` to those columns.
    """

    inputs: Floats
    weights: Floats
    weight_slopes: Floats
    chain: Floats
    scales: Floats
    moved: Ints
    further: Ints
    columns: int

    def value(self, each: Iterable[Floats]) -> Floats:
        return np.asarray(sum(w * own for w, own in zip(self.weights, each, strict=True)))

    def slopes(self, each: Iterable[tuple[Floats | float, Floats]]) -> Floats:
        """From each node's values and their derivatives, which have one more axis."""
        direct: Floats = np.zeros(())
        further: Floats = np.zeros(())
        for n, (values, slopes) in enumerate(each):
            direct = direct + self.weights[n] * slopes
            further = further + slopes[..., self.moved] @ (self.weights[n] * self.chain[n])
            further += np.multiply.outer(values, self.weight_slopes[n])
        total, count = np.zeros((*direct.shape[:-1], self.columns)), direct.shape[-1]
        total[..., :count] = direct * self.scales[:count]
        total[..., self.further] += further
        return total

    def tabled(self, each: Iterable[WindowMeans], derivatives: bool) -> Tabled:
        """Each node is let go once it is added."""
        if not derivatives:
            return Tabled(
                means := self.value(own.means for own in each), means[:, :, None][..., :0]
            )
        values = list[Floats]()

        def noted(own: WindowMeans) -> tuple[Floats, Floats]:
            values.append(own.means)
            return own.means, own.tangents

        tangents = self.slopes(map(noted, each))
        return Tabled(self.value(values), tangents)

    def means(self, each: Sequence[WindowMeans]) -> WindowMeans:
        return _Means(self, each)

    def evolution(self, each: Sequence[Evolution]) -> Evolution:
        return _Evolution(self, each)


@dataclass(frozen=True, eq=False)
class _Means:
    draws: Draws
    each: Sequence[WindowMeans]

    @cached_property
    def means(self) -> Floats:
        return self.draws.value(own.means for own in self.each)

    @cached_property
    def tangents(self) -> Floats:
        return self.draws.slopes((own.means, own.tangents) for own in self.each)

    def gradient(self, costates: Floats) -> Floats:
        pairs = ((float(np.vdot(costates, own.means)), own.gradient(costates)) for own in self.each)
        return self.draws.slopes(pairs)


@dataclass(frozen=True, eq=False)
class _Evolution:
    draws: Draws
    each: Sequence[Evolution]

    def outcomes(self, bases: Bases) -> Floats:
        return self.draws.value(own.outcomes(bases) for own in self.each)

    def jacobian(self, bases: Bases) -> Floats:
        return self.draws.slopes((own.outcomes(bases), own.jacobian(bases)) for own in self.each)

    def gradient(self, bases: Bases, weights: Floats) -> Floats:
        return self.draws.slopes(
            (float(np.vdot(weights, own.outcomes(bases))), own.gradient(bases, weights))
            for own in self.each
        )

    def means(self, paulis: Sequence[Pauli]) -> Floats:
        return self.draws.value(own.means(paulis) for own in self.each)

    def slopes(self, paulis: Sequence[Pauli]) -> Floats:
        return self.draws.slopes((own.means(paulis).T, own.slopes(paulis)) for own in self.each)
