"""The settings of the controls that a lab offers, with its ranges laid out as points.

The points are fixed by the definition, so that shots pool and the probes stay few.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from obhl.arrays import Floats
from obhl_client.schemas.definition import Definition
from obhl_client.schemas.lab import Lab

PROPOSED = "proposed-"  # the start of the name of a state that a recommendation added

_LEVELS = {1: 33, 2: 9, 3: 4}  # on each of so many ranges
_POINTS = 64  # over more of them


def offered_settings(lab: Lab, controls: Sequence[str]) -> list[dict[str, float]]:
    """Each of `lab.settings` as it is, and again with every point of the ranges.

    Without `lab.settings`, a control that has a range never leaves it.
    """
    usual = lab.allowed_settings([name for name in controls if name not in lab.ranges])
    if not lab.ranges:
        return usual
    low, high = np.array([[own["from"], own["to"]] for own in lab.ranges.values()]).T
    amplitudes = (low + _unit_points(len(low)) * (high - low)).round(12).clip(low, high)
    points = [dict(zip(lab.ranges, own, strict=True)) for own in amplitudes.tolist()]
    every = [*(lab.settings or ()), *(own | point for own in usual for point in points)]
    return list({tuple(sorted(own.items())): own for own in every}.values())


def states_to_come(definition: Definition) -> int:
    """How many preparations recommendations may still add."""
    proposed = sum(name.startswith(PROPOSED) for name in definition.preparations)
    return max(definition.lab.new_states - proposed, 0)


def _unit_points(count: int) -> Floats:
    if count in _LEVELS:
        return np.array(list(itertools.product(np.linspace(0, 1, _LEVELS[count]), repeat=count)))
    return np.random.default_rng(0).integers(0, 5, (_POINTS, count)) / 4
