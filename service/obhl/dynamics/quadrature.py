"""Points and weights that average a simulation over a few fluctuations.

A fluctuation of the variance v turns the state by up to a = sqrt(v) x its `radians`. Two points
serve a two-point one exactly. A Gaussian one takes Gauss-Hermite points, with the error
a^2n n! / (2n)! for n of them, or else evenly spaced ones. Several are combined on Smolyak's sparse
grid, which leaves out the products of corrections that are too small to matter.

Near v = 0 the points would crowd together, and below it there are none. There the points stay at
some size s, and the average is taken to be linear in v: (1 - r) p(0) + r p(s), with r = v / s^2.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from obhl.arrays import Bools, Floats, distinct_rows
from obhl.dynamics.settings import DynamicsSettings

_Rule = tuple[Floats, Floats, float]  # points, their weights, and the error


class Nodes(NamedTuple):
    """The `shifts` and the `weights` (nodes,), and the slopes of either by the variances.

    A shift depends on its own variance alone. All but `weights` are (nodes, fluctuations).
    """

    shifts: Floats
    weights: Floats
    shift_slopes: Floats
    weight_slopes: Floats


class Quadrature:
    def __init__(self, is_gaussian: Sequence[bool], settings: DynamicsSettings) -> None:
        self._is_gaussian, self.settings = is_gaussian, settings
        self._grid = lru_cache(maxsize=64)(self._sparse_grid)

    def nodes(self, variances: Floats, radians: Floats, least: Floats) -> Nodes:
        """No size is taken below the `least`. Past the most nodes allowed, accuracy gives way."""
        sizes = np.maximum(np.sqrt(abs(variances)), least)
        is_soft, tolerance = variances < sizes**2 * (1 - 1e-12), self.settings.noise_tolerance
        turns, most = sizes * radians, self.settings.most_nodes
        while (
            grid := self._grid(_rounded(turns), tuple(is_soft.tolist()), tolerance, most)
        ) is None:
            tolerance, turns = (
                (10 * tolerance, turns) if tolerance < 1e-3 else (tolerance, turns / 2)
            )
        points, weights, is_active = grid
        shares = np.where(is_active, variances / sizes**2, 1.0)
        is_held = abs(variances) < least**2
        others = np.where(np.eye(len(sizes)), 1.0, shares[:, None]).prod(axis=2)
        by_share = weights[:, None] * others * (is_active & is_held) / sizes**2
        distinct, places = distinct_rows(points)
        sums = np.zeros((len(distinct), 1 + len(sizes)))
        np.add.at(sums, places, np.column_stack([weights * shares.prod(axis=1), by_share]))
        kept = abs(sums * np.append(1, sizes**2)).max(axis=1) > 1e-13
        by_size = np.sign(variances) / (2 * sizes) * ~is_held
        return Nodes(
            distinct[kept] * sizes, sums[kept, 0], distinct[kept] * by_size, sums[kept, 1:]
        )

    def count(self, radians: Floats, most: int) -> int | None:
        """The nodes for these a, or None if there would be more than the `most`."""
        key = _rounded(np.maximum(radians, self.settings.least_noise_radians))
        grid = self._grid(key, (False,) * len(key), self.settings.noise_tolerance, most)
        return None if grid is None else len(grid[1])

    def _sparse_grid(
        self, radians: tuple[float, ...], is_soft: tuple[bool, ...], tolerance: float, most: int
    ) -> tuple[Floats, Floats, Bools] | None:
        """The sum over the levels l that matter of the product of the differences Q(l) - Q(l - 1).

        Points may repeat. Each has a weight, and marks the soft fluctuations whose r it carries.
        """
        rules = [_levels(*own, tolerance) for own in zip(radians, self._is_gaussian, strict=True)]
        chosen: list[tuple[tuple[int, ...], float]] = [((), 1.0)]
        for own in rules:
            errors = [1.0, *(error for _, _, error in own[:-1])]
            wider = (((*ls, i), size * e) for ls, size in chosen for i, e in enumerate(errors))
            if len(chosen := [pair for pair in wider if pair[1] > tolerance]) > most:
                return None
        signs: dict[tuple[tuple[int, ...], tuple[bool, ...]], int] = defaultdict(int)
        for levels, _ in chosen:
            active = tuple(soft and level > 0 for soft, level in zip(is_soft, levels, strict=True))
            for lower in itertools.product(*({level, max(level - 1, 0)} for level in levels)):
                signs[lower, active] += (-1) ** (sum(levels) - sum(lower))
        parts, count = [], 0
        for (levels, active), sign in (item for item in signs.items() if item[1]):
            own = [rule[level] for rule, level in zip(rules, levels, strict=True)]
            if (count := count + math.prod(len(rule[0]) for rule in own)) > most << sum(is_soft):
                return None
            points = np.array(list(itertools.product(*(rule[0] for rule in own))))
            weights = np.array(list(itertools.product(*(rule[1] for rule in own))))
            parts.append((points, sign * weights.prod(axis=1), np.tile(active, (len(points), 1))))
        points, weights, is_active = (np.concatenate(own) for own in zip(*parts, strict=True))
        return (points, weights, is_active) if len(distinct_rows(points)[0]) <= most else None


def _rounded(radians: Floats) -> tuple[float, ...]:
    """Upwards, so that a fit seldom needs a new grid."""
    return tuple((2 ** (np.ceil(4 * np.log2(radians.clip(1e-2, 1e4))) / 4)).tolist())


def _levels(a: float, is_gaussian: bool, tolerance: float) -> list[_Rule]:
    """Ever finer rules, from the single point 0 to one within the tolerance."""
    levels: list[_Rule] = [(np.zeros(1), np.ones(1), min(a**2 / 2, 1.0))]
    if not is_gaussian:
        return [*levels, (np.array([-1.0, 1.0]), np.full(2, 0.5), 0.0)]
    reach = math.sqrt(2 * math.log(2 / tolerance))
    half = math.ceil(reach * (a + reach) / (2 * math.pi))
    for n in range(2, min(2 * half + 1, 20)):
        error = min(a ** (2 * n) * math.factorial(n) / math.factorial(2 * n), 1.0)
        if error < tolerance or (n in (3, 5, 9) and error < 0.3):
            points, weights = hermegauss(n)
            levels.append((points.round(14) + 0.0, weights / weights.sum(), error))
        if error < tolerance:
            return levels
    points = np.arange(-half, half + 1) * 2 * math.pi / (a + reach)
    weights = np.exp(-(points**2) / 2)
    return [*levels, (points, weights / weights.sum(), 0.0)]
