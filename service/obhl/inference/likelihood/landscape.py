"""The cost of the prior and the likelihoods up to some time, and the way down it.

Points are in the model's unknowns. A simulated system has few, so the algebra is dense.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obhl.arrays import Floats
from obhl.inference.likelihood.factor import LikelihoodFactor
from obhl.inference.unknowns import unknowns_of
from obhl.model import Model

LONGEST_STEP = 1.5  # in radians; a longer one could leap from one valley into another
SETTINGS_FOR_STEERING = 256  # the information only steers here, so a sample of them will do
FEWEST_SETTINGS = 24


@dataclass(frozen=True, eq=False)
class Site:
    """A point, with the data's cost and chi-square there, and the derivatives of that cost."""

    point: Floats
    data_cost: float
    gradient: Floats
    information: Floats
    chi_square: float
    rows: float


class Landscape:
    """`seconds` adds up the forecast time of every visit: a measure of work that never varies."""

    def __init__(self, model: Model, factors: Sequence[LikelihoodFactor], horizon: float) -> None:
        unknowns = unknowns_of(model)
        outcomes = max(FEWEST_SETTINGS, SETTINGS_FOR_STEERING // len(factors)) << model.size
        early = (factor.until(horizon, outcomes) for factor in factors)
        self.model, self.horizon, self.seconds = model, horizon, 0.0
        self.factors = [factor for factor in early if factor.shots_used]
        maps = [unknowns.map(model, factor.probe) for factor in self.factors]
        self._bases = np.array([m.base for m in maps])
        self._matrices = np.array([m.matrix.toarray() for m in maps])
        self._touching = model.incidence.toarray().T
        least = [0.0 if parameter.kind == "rate" else -np.inf for parameter in model.parameters]
        self._least_start = unknowns.of(np.array(least))
        self.prior_precision: Floats = unknowns.prior_precision.toarray()

    @cached_property
    def seconds_a_visit(self) -> float:
        return sum(factor.seconds for factor in self.factors)

    def visit(self, point: Floats) -> Site:
        self.seconds += self.seconds_a_visit
        gradient, information = np.zeros(len(point)), np.zeros((len(point), len(point)))
        totals = np.zeros(3)
        for factor, base, matrix in zip(self.factors, self._bases, self._matrices, strict=True):
            part = factor.linearise(base + matrix @ point)
            totals += part.cost, part.chi_square, part.rows
            gradient += part.gradient @ matrix
            for block in part.information:
                information += matrix[block.slots].T @ block.matrix @ matrix[block.slots]
        return Site(point, totals[0], gradient, information, totals[1], totals[2])

    def cost(self, site: Site, centre: Floats | float = 0.0) -> float:
        """With the prior moved to `centre`."""
        offset = site.point - centre
        return site.data_cost + float(offset @ self.prior_precision @ offset) / 2

    def frequency(self, shifts: Floats) -> float:
        """About how fast a shift puts some qubit out of phase. Columns add in quadrature."""
        couplings = self._matrices[:, self.model.slots.terms] @ shifts.reshape(len(shifts), -1)
        return 2 * float(np.sqrt(((couplings**2).sum(axis=2) @ self._touching).max()))

    def noise_root(self, site: Site) -> Floats:
        """Columns whose random sum is how far shot noise moves a minimum."""
        strengths, axes = np.linalg.eigh(site.information)
        root = axes * np.sqrt(np.maximum(strengths, 0))
        return np.asarray(np.linalg.solve(site.information + self.prior_precision, root))

    def descend(self, point: Floats, centre: Floats | float, tolerance: float, steps: int) -> Site:
        """Levenberg-Marquardt, until a step promises to gain less than `tolerance`.

        It starts from no negative rate, which later times would blow up. Under misfit, gains mean
        less and come slowly, so the tolerance grows with it.
        """
        site, damping = self.visit(np.maximum(point, self._least_start)), 0.0
        for _ in range(steps):
            precision = site.information + self.prior_precision
            gradient = site.gradient + self.prior_precision @ (site.point - centre)
            curvatures, axes = np.linalg.eigh(precision)
            curvatures, slopes = np.maximum(curvatures, 1e-6), gradient @ axes
            enough = tolerance * max(site.chi_square / max(site.rows, 1), 1)
            if slopes**2 @ (1 / curvatures) / 2 < enough:
                break
            move = -slopes / (curvatures + damping)
            while self.frequency(axes @ move) * self.horizon > LONGEST_STEP:
                damping = max(3 * damping, curvatures[0])
                move = -slopes / (curvatures + damping)
            promised = -(slopes + curvatures * move / 2) @ move
            trial = self.visit(site.point + axes @ move)
            gain = self.cost(site, centre) - self.cost(trial, centre)
            if gain > promised / 4:
                damping /= 9 if gain > promised * 3 / 4 else 1.5
            else:
                damping = max(4 * damping, curvatures @ move**2 / (move @ move))
            if gain > 0:
                site = trial
            if promised < enough / 10:
                break
        return site
