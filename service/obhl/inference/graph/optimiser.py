"""The one optimiser: Gauss-Newton steps, damped as Levenberg and Marquardt do where they fail.

Each step solves (J + damping I) move = -gradient. Every factor is linearised again as the point
moves, since factors frozen at different points would invent knowledge of the scale. So the result
does not depend on how the data were split or ordered.

Only a factor with an `ExactCost` can show that a step has failed. Any other's cost also changes
with the variance that it is told, so its forecast is taken on trust. With such factors far steps
are cut short instead, and near ones, which crawl when shots are few, are extrapolated.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from obhl import progress
from obhl.arrays import Floats
from obhl.inference.graph.expansion import Expansion
from obhl.inference.graph.factor import ExactCost, quadratic_form
from obhl.memo import cached_property

_ROUNDING = 1e-9  # of the cost


@dataclass(frozen=True)
class Descent:
    """Limits for a descent that only explores. The defaults go all the way to a settled fit."""

    most_steps: int | None = None

    enough_gain: float | None = None
    """Stop once a step promises to lower the cost by less, instead of judging steps in sd."""

    is_too_far: Callable[[Floats], bool] | None = None
    """Steps are damped until this is false of them."""


@dataclass(frozen=True, eq=False)
class Mode:
    """One minimum of the cost, as a Gaussian over the parameters. `steps` were tried to
    reach it.
    """

    expansion: Expansion
    settled: bool
    steps: int = 0

    @property
    def mean(self) -> Floats:
        return self.expansion.values

    @cached_property
    def sd(self) -> Floats:
        variance = self.expansion.marginals.covariance.diagonal
        return self.expansion.unknowns.shifts(np.sqrt(variance))

    @property
    def cost(self) -> float:
        """Minus the log of prior times likelihood, up to a constant."""
        return self.expansion.cost

    @property
    def log_mass(self) -> float:
        """-cost - log det(J) / 2: the log of the mass in this mode, by Laplace's method."""
        return -self.cost - self.expansion.precision.factorisation.log_determinant / 2

    @property
    def chi_square(self) -> float:
        return self.expansion.chi_square

    @property
    def degrees_of_freedom(self) -> float:
        """The rows, less the parameters that the data determine."""
        return self.expansion.rows - sum(self.expansion.marginals.determined)

    def covariance_times(self, columns: Floats) -> Floats:
        """The covariance times `columns`, of shape (parameters, any)."""
        unknowns, covariance = self.expansion.unknowns, self.expansion.marginals.covariance
        return unknowns.shifts(covariance.times(unknowns.slopes(columns)))


def settle(expansion: Expansion, descent: Descent | None = None) -> Mode:
    """Step from `expansion` to a minimum."""
    modes = iterate(expansion, descent)
    del expansion  # at 100 qubits, each that is kept can hold a gigabyte
    return deque(modes, maxlen=1).pop()


def iterate(expansion: Expansion, descent: Descent | None = None) -> Iterator[Mode]:
    """Yield the start and each step's result, until one is settled or the steps run out."""
    descent, settings = descent or Descent(), expansion.unknowns.settings
    most_steps = settings.most_steps if descent.most_steps is None else descent.most_steps
    history: list[tuple[Floats, Floats]] = []
    damping, steps = 0.0, 0
    while True:
        if not np.isfinite(expansion.step).all():
            raise FloatingPointError("the update's step is not finite")
        move = expansion.step if all(expansion.graph.exact) else _cautious(expansion, history)
        settled = _has_arrived(expansion, move, descent)
        yield Mode(expansion, settled, steps)
        if settled:
            return
        following = None
        while following is None:
            if steps >= most_steps:
                return
            following, damping, promised = _try(expansion, move, damping, descent)
            move, steps = expansion.step, steps + 1
            progress.step()
            if following is None and damping and promised < _least_gain(expansion, descent) / 10:
                return
        expansion = following


def interims(expansion: Expansion) -> Iterator[Mode]:
    """Like `iterate`, for a slow fit: the first mode that is near, a few more, and the last.

    A short first step is taken with every factor frozen, which often settles it too.
    """
    every = expansion.unknowns.settings.steps_between_interims
    if _is_near(expansion):
        expansion = expansion.moved(expansion.step, frozen=True)
    modes, waited, shown_any = iterate(expansion), 0, False
    del expansion
    for mode in modes:
        waited += 1
        if waited == every or (not shown_any and _is_near(mode.expansion)):
            waited, shown_any = 0, True
            yield mode
    if waited:
        yield mode


def _try(
    expansion: Expansion, move: Floats, damping: float, descent: Descent
) -> tuple[Expansion | None, float, float]:
    """The expansion after one step, or None if the cost rose; the next damping; the promised gain.

    Under damping, `move` gives way to the damped step. Damping starts at the curvature along the
    step, which about halves it. It falls while steps gain what they promise, and rises if not.
    """
    precision, gradient = expansion.precision, expansion.gradient

    def curvature_along(direction: Floats) -> float:
        return float(direction @ precision.times(direction) / (direction @ direction or 1.0))

    if damping and damping > curvature_along(expansion.step) / 100:
        move = -precision.damped_solve(damping, gradient)
    else:
        damping = 0.0
    while descent.is_too_far and descent.is_too_far(move):
        damping = max(3 * damping, curvature_along(move) / 2)
        move = -precision.damped_solve(damping, gradient)
    trial = expansion.moved(move)
    if not any(expansion.graph.exact):
        return trial, 0.0, np.inf
    promised = -float(move @ (gradient + precision.times(move) / 2))
    gain = promised - _surprise(expansion, trial)
    if gain > abs(promised) / 4:
        damping /= 9 if gain > promised * 3 / 4 else 1.5
    elif damping or move is expansion.step:  # after a failed extrapolation, try the plain step
        damping = max(4 * damping, curvature_along(move))
    return trial if gain > -_ROUNDING * abs(expansion.cost) else None, damping, promised


def _surprise(before: Expansion, after: Expansion) -> float:
    """By how much the exact costs exceed their forecast, cost + g . d + d' information d / 2."""
    graph, surprise = before.graph, 0.0
    shifts = [jacobian.matrix @ (after.point - before.point) for jacobian in before.jacobians]
    for i in np.flatnonzero(graph.exact).tolist():
        factor, m, old = graph.factors[i], graph.map_numbers[i], before.linearisations[i]
        if after.linearised[i] is before.linearised[i]:
            continue
        assert isinstance(factor, ExactCost)
        is_fresh = old is before.linearised[i].linearisation  # or its cost is only a forecast too
        forecast = old.cost if is_fresh else factor.cost(before.coefficients[m])
        forecast += old.gradient @ shifts[m][factor.slots]
        forecast += quadratic_form(old.information, shifts[m]) / 2
        surprise += after.linearisations[i].cost - forecast
    return surprise


def _cautious(expansion: Expansion, history: list[tuple[Floats, Floats]]) -> Floats:
    """The move where not every cost is exact. `history` gains this point and step, if near."""
    settings, step = expansion.unknowns.settings, expansion.step
    if not _is_near(expansion):
        history.clear()
        return step * min(settings.far_share, settings.longest_move / _largest(step))
    history.append((expansion.point, step))
    del history[: -settings.extrapolated_steps - 1]
    return _extrapolated(history, _yardstick(expansion), settings.far_move)


def _extrapolated(history: Sequence[tuple[Floats, Floats]], sd: Floats, farthest: float) -> Floats:
    """Anderson's move, step - (dU + dS) w, where w minimises |(step - dS w) / sd|.

    The columns of dU and dS are the changes from each point and each step to the next.
    """
    points, steps = (np.array(values).T for values in zip(*history, strict=True))
    step = history[-1][1]
    if len(history) < 2:
        return step
    moves, changes = np.diff(points), np.diff(steps)
    weights = np.linalg.lstsq(changes / sd[:, None], step / sd, rcond=1e-3)[0]
    move = step - (moves + changes) @ weights
    if (move / sd) @ (step / sd) <= 0:  # it heads for a saddle
        return step
    return np.asarray(move * min(1.0, farthest / _largest(move / sd)))


def _has_arrived(expansion: Expansion, move: Floats, descent: Descent) -> bool:
    if descent.enough_gain is not None:
        return bool(-expansion.gradient @ expansion.step / 2 < _least_gain(expansion, descent))
    size = _largest(np.maximum(abs(expansion.step), abs(move)) / _yardstick(expansion))
    return size < expansion.unknowns.settings.settled_move and expansion.is_consistent


def _least_gain(expansion: Expansion, descent: Descent) -> float:
    """Under misfit, gains mean less and come slowly, so more of them is asked for."""
    return (descent.enough_gain or _ROUNDING) * _misfit(expansion)


def _is_near(expansion: Expansion) -> bool:
    size = _largest(expansion.step / _yardstick(expansion))
    return size <= expansion.unknowns.settings.far_move


def _yardstick(expansion: Expansion) -> Floats:
    """The sds that steps are measured in: under misfit, widened as the reported ones will be."""
    return np.sqrt(np.minimum(expansion.marginals.variance * _misfit(expansion), 1.0))


def _misfit(expansion: Expansion) -> float:
    return max(expansion.chi_square / max(expansion.rows, 1.0), 1.0)


def _largest(values: Floats) -> float:
    return float(abs(values).max(initial=0.0))
