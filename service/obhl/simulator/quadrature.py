"""Few values of a draw that stand for all of its values.

Where a draw x adds a multiple of itself to the Hamiltonian, every chance is a sum of waves
exp(i w x) whose w is at most the *bandwidth*: the angle that one unit of x can add between two
states. A rule that averages all those waves averages the chances, the joint ones of several blocks
too. So shots may take their draws from its nodes, and many share one evolution.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from obhl.arrays import Floats
from obhl.errors import InputError
from obhl.simulator.dissipation import rate_factors
from obhl.simulator.fluctuations import REACH, Draws
from obhl.simulator.setups import Setup

_ERROR = 1e-7  # on the average of any one wave
_MOST_NODES = 2**20
_MOST_TESTED_NODES = 2**12
_MOST_HERMITE_NODES = 16  # from here on, even spacing needs no more
_OFF_AXIS = 4.0  # how far out the other draws are put, to see the slope of a product


class Rule(NamedTuple):
    nodes: Floats
    weights: Floats


def rule_for(name: str, setups: Sequence[Setup], time: float) -> Rule | None:
    """For a fluctuation that reaches these blocks. None if every shot needs a draw of its own."""
    if setups[0].fluctuations.shapes[name] == "two_point":
        return Rule(np.array([-1.0, 1.0]), np.full(2, 0.5))
    if not any(name in setup.bent_names for setup in setups):
        return _for_waves(_bandwidth(name, setups, time, np.array([0.0, 1.0])))
    try:
        return _tested(name, setups, time)
    except InputError:  # an expression ends somewhere far out, where a shot may never come
        return None


def drawn(shape: str, rule: Rule | None, shots: int, rng: np.random.Generator) -> Floats:
    if shape == "two_point":
        return 2.0 * rng.integers(2, size=shots) - 1
    if rule is None:
        return rng.standard_normal(shots).clip(-REACH, REACH)
    return rng.choice(rule.nodes, shots, p=rule.weights)


def grid(rules: Mapping[str, Rule]) -> tuple[Draws, Floats]:
    """Every combination of nodes with its weight, but for the lightest, which add up to nothing."""
    draws, weights = Draws({}, 1), np.ones(1)
    for name, rule in rules.items():
        weights = np.outer(weights, rule.weights).ravel()
        order = np.argsort(weights, kind="stable")
        kept = np.sort(order[weights[order].cumsum() > _ERROR / 10])
        earlier, own = np.divmod(kept, len(rule.nodes))
        draws = Draws({**draws.at(earlier).values, name: rule.nodes[own]}, len(kept))
        weights = weights[kept]
    return draws, weights / weights.sum()


def _for_waves(bandwidth: float) -> Rule | None:
    """Gauss-Hermite with n nodes misses a wave by at most n! w^(2 n) / (2 n)!."""
    if (even := _even(_spacing(bandwidth), _MOST_NODES)) is None:
        return None
    for count in range(1, min(len(even.nodes), _MOST_HERMITE_NODES)):
        if bandwidth ** (2 * count) / math.perm(2 * count, count) < _ERROR:
            nodes, weights = hermegauss(count)
            return Rule(nodes, weights / weights.sum())
    return even


def _spacing(bandwidth: float) -> float:
    """Nodes h apart miss a wave by about exp(-(2 pi / h - w)^2 / 2)."""
    return 2 * math.pi / (bandwidth + math.sqrt(2 * math.log(2 / _ERROR)))


def _even(spacing: float, most: int) -> Rule | None:
    if not spacing * most > 2 * REACH:
        return None
    half = int(REACH / spacing)
    nodes = spacing * np.arange(-half, half + 1, dtype=np.float64)
    weights = np.exp(-(nodes**2) / 2)
    return Rule(nodes, weights / weights.sum())


def _tested(name: str, setups: Sequence[Setup], time: float) -> Rule | None:
    """The steepest slope gives a first spacing, but a bend or a kink may need less.

    It is halved until the average of exp(i angle) agrees with a much finer rule's, for every angle.
    """

    def averages(rule: Rule) -> Floats:
        angles = (own for setup in setups for own in _angles(name, setup, time, rule.nodes))
        return np.concatenate([np.exp(1j * own) @ rule.weights for own in angles], axis=None)

    spacing = _spacing(_bandwidth(name, setups, time, np.linspace(-REACH, REACH, 65)))
    while rule := _even(spacing, _MOST_TESTED_NODES):
        finer = _even(spacing / math.pi, _MOST_NODES)
        if finer and abs(averages(rule) - averages(finer)).max(initial=0) < 10 * _ERROR:
            return rule
        spacing /= 2
    return None


def _bandwidth(name: str, setups: Sequence[Setup], time: float, line: Floats) -> float:
    steps = (abs(np.diff(own)) for setup in setups for own in _angles(name, setup, time, line))
    return float(sum(own.sum(axis=0).max() for own in steps) / (line[1] - line[0]))


def _angles(name: str, setup: Setup, time: float, line: Floats) -> Iterator[Floats]:
    """Twice the time integral of each coupling and rate, as the draw `name` runs along `line`.

    The axes are (couplings or rates, some values of the other draws, line).
    """
    others = [other for other in setup.names if other != name]
    bases = np.zeros((1, len(others)))
    if others and name in setup.bent_names:
        slanted = np.random.default_rng(0).standard_normal((2, len(others)))
        slanted *= _OFF_AXIS / np.linalg.norm(slanted, axis=1)[:, None]
        bases = np.vstack([bases, slanted, -slanted])
    points = np.column_stack([np.tile(line, len(bases)), bases.repeat(len(line), axis=0)])
    draws = setup.fluctuations.nearest([name, *others], points)
    yield np.zeros((1, len(bases), len(line)))  # a sequence need not have a stretch
    for stretch, played, areas in setup.exposures(time):
        durations = setup.durations(stretch, time, draws)
        parts = [area * durations * setup.couplings(owner, draws) for owner, area in areas.items()]
        if setup.dissipates:
            rates = setup.rates(draws) * rate_factors(setup.start)[:, None]
            parts.append(played * np.maximum(durations, 0) * rates)
        for part in parts:
            if part.shape[1] > 1:
                yield 2 * part.reshape(len(part), len(bases), len(line))
