"""Gauss-Newton iteration to a posterior mode.

Every factor is linearised again as the mean moves: factors frozen at different points would invent
knowledge of the scale. So the result does not depend on how the data were split or ordered.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obhl.arrays import Floats
from obhl.inference.expansion import Expansion
from obhl.inference.factor import Factor
from obhl.inference.unknowns import unknowns_of
from obhl.model import Model

MAX_STEPS = 100
_SETTLED_MOVE = 0.04  # in sd; the promise to users is 0.1
_FAR_MOVE = 2.0
_FAR_DAMPING = 0.7
_LONGEST_STEP = 3.0  # in prior sd
_STEPS_BETWEEN_MILESTONES = 8
_HISTORY = 5
_MOST_HALVINGS = 25


@dataclass(frozen=True, eq=False)
class Solution:
    """One mode of the posterior, as a Gaussian over the model's parameters."""

    expansion: Expansion
    settled: bool

    @cached_property
    def mean(self) -> Floats:
        return self.expansion.unknowns.values(self.expansion.point)

    @cached_property
    def sd(self) -> Floats:
        return self.expansion.unknowns.shifts(np.sqrt(self.expansion.covariance.diagonal))

    @property
    def cost(self) -> float:
        """Minus the log of prior times likelihood, up to a constant."""
        return self.expansion.cost

    @property
    def log_mass(self) -> float:
        """The log of the posterior mass in this mode, up to the same constant."""
        return -self.cost - self.expansion.precision.factorisation.log_determinant / 2

    @property
    def chi_square(self) -> float:
        return float(sum(part.chi_square for part in self.expansion.linearisations))

    @property
    def degrees_of_freedom(self) -> float:
        rows = sum(part.rows for part in self.expansion.linearisations)
        return float(rows - sum(self.expansion.determined))

    def covariance_times(self, columns: Floats) -> Floats:
        unknowns = self.expansion.unknowns
        return unknowns.shifts(self.expansion.covariance.times(unknowns.slopes(columns)))


def settle(
    model: Model, factors: Sequence[Factor], start: Floats | None = None, max_steps: int = MAX_STEPS
) -> Solution:
    """Iterate from the parameter values `start`, by default the prior mean."""
    point = unknowns_of(model).of(model.prior.mean if start is None else start)
    return settle_from(Expansion(model, factors, point), max_steps)


def settle_from(expansion: Expansion, max_steps: int = MAX_STEPS) -> Solution:
    solutions = iterate(expansion, max_steps)
    del expansion  # at 100 qubits, each that is kept can hold a gigabyte
    return deque(solutions, maxlen=1).pop()


def iterate(expansion: Expansion, max_steps: int = MAX_STEPS) -> Iterator[Solution]:
    """Yield the start and each step's result, until one is settled or the steps run out."""
    history: list[tuple[Floats, Floats]] = []
    constrained = any(factor.kind == "constraint" for factor in expansion.factors)
    for remaining in range(max_steps, -1, -1):
        sd = _yardstick(expansion)
        move = step = expansion.step
        size = _largest(step / sd)
        if not np.isfinite(size):
            raise FloatingPointError("the update's step is not finite")
        if constrained and size > _FAR_MOVE:
            history, move = [], step * min(_FAR_DAMPING, _LONGEST_STEP / _largest(step))
        elif constrained:
            history = [*history[-_HISTORY:], (expansion.point, step)]
            move = _accelerated(history, sd)
        settled = max(size, _largest(move / sd)) < _SETTLED_MOVE and expansion.consistent
        yield Solution(expansion, settled)
        if settled or not remaining:
            return
        following = _stepped(expansion, move) or (
            None if move is step else _stepped(expansion, step)
        )
        if following is None:
            return
        expansion = following


def milestones(expansion: Expansion) -> Iterator[Solution]:
    """Like `iterate`, for a slow fit: the first solution that is near, a few more, and the last.

    A short first step is taken with every factor frozen, which often settles it too.
    """
    if _is_near(expansion):
        expansion = expansion.moved(expansion.step, frozen=True)
    solutions, waited, shown_any = iterate(expansion), 0, False
    del expansion
    for solution in solutions:
        waited += 1
        if waited == _STEPS_BETWEEN_MILESTONES or (not shown_any and _is_near(solution.expansion)):
            waited, shown_any = 0, True
            yield solution
    if waited:
        yield solution


def _is_near(expansion: Expansion) -> bool:
    return _largest(expansion.step / _yardstick(expansion)) <= _FAR_MOVE


def _yardstick(expansion: Expansion) -> Floats:
    """The sds that steps are measured in: under misfit, widened as the reported ones will be."""
    chi_square = sum(part.chi_square for part in expansion.linearisations)
    ratio = chi_square / max(sum(part.rows for part in expansion.linearisations), 1.0)
    return np.sqrt(np.minimum(expansion.variance * max(ratio, 1.0), 1.0))


def _largest(values: Floats) -> float:
    return float(abs(values).max(initial=0.0))


def _accelerated(history: Sequence[tuple[Floats, Floats]], sd: Floats) -> Floats:
    """Anderson's extrapolation. With few shots, Gauss-Newton steps are short and crawl."""
    points, steps = (np.array(values).T for values in zip(*history, strict=True))
    step = steps[:, -1]
    if len(history) < 2:
        return step
    moves, changes = np.diff(points), np.diff(steps)
    weights = np.linalg.lstsq(changes / sd[:, None], step / sd, rcond=1e-3)[0]
    move = step - (moves + changes) @ weights
    if (move / sd) @ (step / sd) <= 0:  # it heads for a saddle
        return step
    return np.asarray(move * min(1.0, _FAR_MOVE / _largest(move / sd)))


def _stepped(expansion: Expansion, move: Floats) -> Expansion | None:
    """Halve the move until the cost falls. Only likelihoods are checked against their forecast,
    since a constraint factor's cost also changes with its noise floor.
    """
    factors = expansion.factors
    for _ in range(_MOST_HALVINGS):
        trial = expansion.moved(move)
        if all(factor.kind == "constraint" for factor in factors):
            return trial
        change = expansion.gradient @ move + move @ expansion.precision.times(move) / 2
        for factor, m, old, new in zip(
            factors, expansion.maps, expansion.linearisations, trial.linearisations, strict=True
        ):
            if factor.kind == "likelihood":
                shift = m.matrix @ move
                bend = sum(shift[b.slots] @ b.matrix @ shift[b.slots] for b in old.information)
                change += new.cost - old.cost - old.gradient @ shift - bend / 2
        if change <= 1e-4 * (expansion.gradient @ move) + 1e-9 * abs(expansion.cost):
            return trial
        move = move / 2
    return None
