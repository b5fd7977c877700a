"""Error bars from profiles of the cost, where it is far from the parabola at its minimum.

A few draws of the Gaussian show whether the cost is quadratic within it. If not, each unknown that
is in doubt is walked outward with all others fitted anew. Its variance is then the second moment
about the mode under exp(-profile). A straight line would not do: it leaves a curved valley, and
makes the error bar too narrow.

Along the way the others follow that valley, and their variance is at least what this adds.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from obhl.arrays import Floats
from obhl.inference.factors.capabilities import HasFalseMinima
from obhl.inference.graph import BentMap, Expansion, Mode, Posterior
from obhl.inference.search.settings import SearchSettings

# A step along a profile, by what it gains in sqrt(2 x rise):
_STRIDE = 1.2  # what is aimed at
_LEAP = 2.5  # more is taken back
_CRAWL = 0.4  # after less, a step may turn more phase
_GROWTH = 2.5  # the most by which one step is longer than the last


@dataclass(frozen=True, eq=False)
class Profiled(Mode):
    """It keeps the Gaussian's correlations. Profiles may take so many `seconds`, by forecast."""

    settings: SearchSettings = field(default_factory=SearchSettings)
    seconds: float = 0.0

    @cached_property
    def sd(self) -> Floats:
        return self._scales * Mode(self.expansion, self.settled).sd

    def covariance_times(self, columns: Floats) -> Floats:
        return (super().covariance_times((columns.T * self._scales).T).T * self._scales).T

    @cached_property
    def _scales(self) -> Floats:
        scales = np.ones(len(self.mean))
        with np.errstate(over="ignore", invalid="ignore"):  # a negative rate may blow up
            scales[self.expansion.unknowns.parameters] = _Profiles(self).scales()
        return scales


def profiled(posterior: Posterior, settings: SearchSettings) -> Posterior:
    """For a settled fit of exact costs. Where expressions bend, `graph.reported` sees to it."""
    at, modes = posterior.best.expansion, posterior.modes
    can = (
        isinstance(f, HasFalseMinima) and not isinstance(f.map, BentMap) for f in at.graph.factors
    )
    if not (
        posterior.settled and at.rows and all(can) and at.unknowns.size and at.precision.is_dense
    ):
        return posterior
    seconds = settings.profile_seconds / len(modes)
    return replace(
        posterior,
        modes=tuple(Profiled(m.expansion, True, m.steps, settings, seconds) for m in modes),
    )


class _Profiles:
    def __init__(self, mode: Profiled) -> None:
        self._at, self._settings, self._left = mode.expansion, mode.settings, mode.seconds
        factors = self._at.graph.factors
        self._factors = [factor for factor in factors if isinstance(factor, HasFalseMinima)]
        self._each = 1e-3 + sum(factor.seconds() for factor in self._factors)

    def scales(self) -> Floats:
        """The factor on each unknown's sd."""
        at, settings = self._at, self._settings
        if self._left < 10 * self._each or not (doubt := self._doubt_of_draws()):
            return np.ones(at.unknowns.size)
        covariance = np.linalg.inv(at.precision.dense)
        sd = np.sqrt(covariance.diagonal())
        traces, own, followed = covariance / sd, sd**2, []
        for i, share in self._in_doubt(traces).items():
            if self._left <= 0:
                break
            moments, is_whole = self._moments(i, traces[:, i])
            own[i] += share * (max(moments[i], 0 if is_whole else own[i]) - own[i])
            followed.append((share * moments, 1 - share * (traces[:, i] / sd) ** 2))
        variance = np.max([own, *(moments + own * rest for moments, rest in followed)], axis=0)
        logs = doubt * np.log(np.sqrt(variance) / sd)
        return np.asarray(
            np.exp(logs * self._past(abs(logs), np.log(settings.negligible_correction)))
        )

    def _past(self, value: Floats | float, threshold: float) -> Floats:
        """1 from the threshold on, and 0 a little below it. A step there would let the last digits
        of a fit, and so the order of its batches, change an error bar.
        """
        return np.asarray(np.clip(1 + (value / threshold - 1) / self._settings.fading_in, 0, 1))

    def _doubt_of_draws(self) -> float:
        at, doubt = self._at, 0.0
        draws = at.precision.draws(np.random.default_rng(0).standard_normal((at.unknowns.size, 3)))
        draws *= np.maximum(2 / np.sqrt((draws * at.precision.times(draws)).sum(axis=0)), 1)
        for own in draws.T:
            if doubt < 1:
                doubt = max(doubt, float(self._past(self._surprise(own), self._settings.bent_cost)))
        return doubt

    def _in_doubt(self, traces: Floats) -> dict[int, float]:
        """The unknowns whose cost is no parabola at two sd, the worst first, and how surely."""
        spare, found, bent = self._left * 2 / 3, {}, self._settings.bent_cost
        for i in np.argsort([-self._phase(own) for own in traces.T], kind="stable").tolist():
            if self._left > spare:
                found[i] = self._surprise(2 * traces[:, i])
        ranked = sorted(found, key=lambda i: -found[i])
        return {i: share for i in ranked if (share := float(self._past(found[i], bent)))}

    def _surprise(self, move: Floats) -> float:
        """How far the cost is from its forecast, at worst, this far to either side."""
        at, misses = self._at, []
        for own in (move, -move):
            values, self._left = at.unknowns.values(at.point + own), self._left - self._each / 2
            cost = sum(factor.cost(factor.map.coefficients(values)) for factor in self._factors)
            forecast = at.cost + own @ (at.gradient + at.precision.times(own) / 2)
            misses.append(abs(cost + at.graph.prior_cost(at.point + own) - forecast))
        return float(np.nan_to_num(np.max(misses), nan=np.inf))

    def _phase(self, move: Floats) -> float:
        """About the most that it turns any qubit by the latest time."""
        pairs = zip(self._factors, self._at.graph.map_numbers, strict=True)
        return max(
            f.context.frequency((self._at.jacobians[m].matrix @ move) ** 2) * f.times()[-1]
            for f, m in pairs
        )

    def _moments(self, i: int, trace: Floats) -> tuple[Floats, bool]:
        """Every unknown's second moment along the profile of unknown i, and whether that was
        followed to both its ends. Only then may it narrow an error bar.

        A long tail counts for more than that: no point of it may lie over four sd out.
        """
        down, up = (list(self._walk(i, side * trace)) for side in (-1, 1))
        walked = zip(*down[::-1], (self._at.point, 0.0, True), *up, strict=True)
        points, rises, are_fitted = map(np.array, walked)
        is_whole = are_fitted.all() and min(rises[0], rises[-1]) > self._settings.profile_depth
        offsets, rises = points - self._at.point, rises - rises.min()
        nodes = np.arange(len(rises))
        fine = np.linspace(0, nodes[-1], 16 * len(nodes))
        between = np.array([np.interp(fine, nodes, own) for own in offsets.T])
        roots = np.interp(fine, nodes, np.sqrt(2 * rises))
        weights = np.exp(-(roots**2) / 2) * np.gradient(between[i])
        reach = abs(between[:, roots**2 / 2 <= self._settings.profile_depth]).max(axis=1)
        return np.maximum(between**2 @ weights / weights.sum(), (reach / 4) ** 2), bool(is_whole)

    def _walk(self, i: int, step: Floats) -> Iterator[tuple[Floats, float, bool]]:
        """Points of the profile with their rise, about one apart in sqrt(2 x rise).

        A step must not leap over a fringe, but late times that say nothing have none.
        """
        point, root, settings = self._at.point, 0.0, self._settings
        step, longest = _STRIDE * step, settings.longest_step
        for attempts_left in range(settings.profile_points, -1, -1):
            step = step / max(self._phase(step) / longest, 1)
            following, cost, is_fitted = self._fitted(i, point + step)
            rise = min(cost - self._at.cost, 1e6)
            gained = max(2 * rise, 0) ** 0.5 - root
            if gained > _LEAP and attempts_left:
                step = step * max(_STRIDE / gained, 0.05)
                continue
            yield following, rise, is_fitted
            if rise > settings.profile_depth:
                return
            step = (following - point) * np.clip(_STRIDE / max(abs(gained), 1e-9), 0.5, _GROWTH)
            point, root, longest = (
                following,
                root + gained,
                longest * (_GROWTH if abs(gained) < _CRAWL else 1),
            )

    def _fitted(self, i: int, point: Floats) -> tuple[Floats, float, bool]:
        """The least cost near this point with unknown i held, and whether it was reached."""
        rest = np.flatnonzero(np.arange(len(point)) != i)
        best, least, move, is_moving = point, np.inf, np.zeros(len(point)), True
        for _ in range(self._settings.profile_steps):
            at, self._left = Expansion(self._at.graph, best + move), self._left - self._each
            if not at.cost < least:
                move, is_moving = move / 3, False
                continue
            best, least, is_moving = at.point, at.cost, least - at.cost > 0.02
            move[rest] = -np.linalg.solve(at.precision.dense[np.ix_(rest, rest)], at.gradient[rest])
            if (gain := -float(at.gradient @ move) / 2) < 0.2:
                return best, least - gain, True
            move = move / max(self._phase(move) / self._settings.longest_step, 1)
        return best, least, not is_moving
