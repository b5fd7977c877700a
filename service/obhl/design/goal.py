"""Which variances count, and how many more shots the goal needs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from obhl.arrays import Floats
from obhl.design.forecast import Forecast
from obhl.design.menu import Menu
from obhl.model import Model

MOST_SHOTS = 1e12
_MOST_PRECISION = 1e12  # over the prior's; beyond it, rounding would pass for information
_EVEN_SHARE = 0.2
_CLOSE_ENOUGH = 1.1


class Course(NamedTuple):
    """Variances by parameter: as they are, after endless shots, and as the goal wants them."""

    now: Floats
    best: Floats
    wanted: Floats


def goal_weights(model: Model, sd: Floats) -> Floats:
    """By parameter. Every term must reach the goal, so one that has done so counts less and less."""
    weights, goal = np.zeros(len(sd)), model.definition.goal
    weights[model.goal] = np.minimum(sd[model.goal] / goal.sd, 1) ** 8 if goal else 1.0
    return weights


def best_variances(forecast: Forecast) -> Floats:
    """After as many shots of everything as can be reckoned with."""
    menu = forecast.menu
    some = 1e6 + sum(evidence.shots for evidence in menu.knowledge.evidence.values())
    gained = forecast.precision(menu.divided(some * menu.even)).data_diagonal().max()
    shots = min(MOST_SHOTS, some * _MOST_PRECISION / max(gained, 1.0))
    return forecast.variances(forecast.precision(menu.divided(shots * menu.even)))


def lasting_shares(menu: Menu, shares: Floats) -> Floats:
    """Later rounds will turn to what this one leaves out."""
    return (1 - _EVEN_SHARE) * shares + _EVEN_SHARE * menu.even


def shots_needed(
    variances_after: Callable[[Floats], Floats],
    course: Course,
    shares: Floats,
    guess: float,
    steps: int,
) -> float:
    """Each step fits best + 1 / (a + b shots) to every variance, and tries where that leads."""
    now, best, wanted = course
    short = np.flatnonzero(now > wanted)
    if not len(short):
        return 0.0

    def sharpness(variances: Floats) -> Floats:
        return np.asarray(1 / np.maximum((variances - best)[short], 1e-6 * wanted[short]))

    for _ in range(steps):
        gained = sharpness(variances_after(guess * shares)) - sharpness(now)
        factors = (sharpness(wanted) - sharpness(now)) / np.maximum(gained, 1e-9 * sharpness(now))
        last, guess = guess, float(np.clip(guess * factors.max(), 1, MOST_SHOTS))
        if max(last / guess, guess / last) < _CLOSE_ENOUGH:
            break
    return guess
