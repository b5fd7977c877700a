"""Where to start when little fixes the sign and scale of a steady Hamiltonian.

Steady data fix a line through the origin. From a prior mean near zero, the origin fits perfectly
and means nothing, so the fit starts out along that line instead, in both directions.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from obhl.arrays import Floats
from obhl.inference.constraints.factor import ConstraintFactor
from obhl.inference.expansion import Expansion
from obhl.inference.factor import Factor, Linearisation
from obhl.inference.unknowns import unknowns_of
from obhl.model import Model, Probe

_SIGN_FIXING_SQUARES = 30.0  # of mean / sd: the other sign then costs the prior e^-60
_INVERSE_ITERATIONS = 8


def weakly_anchored(model: Model, factors: Sequence[Factor]) -> bool:
    """Whether, around some qubit, a steady probe's couplings have more prior spread than mean."""
    terms, touching = model.slots.terms, model.incidence
    for factor in factors:
        if model.is_steady(factor.probe):
            mixing = model.mixing(factor.probe)
            squares = (mixing @ model.prior.mean)[terms] ** 2
            variances = (mixing.power(2) @ model.prior.sd**2)[terms]
            if (touching @ squares < touching @ variances).any():
                return True
            if squares.sum() < _SIGN_FIXING_SQUARES * variances.max():
                return True
    return False


def calibrated_control_on(model: Model, probe: Probe) -> bool:
    """Whether the probe has a control whose strength is known to a third or better."""
    for name, _ in probe.controls:
        own = [p.owner == name and p.kind == "control" for p in model.parameters]
        if np.linalg.norm(model.prior.mean[own]) > 3 * np.linalg.norm(model.prior.sd[own]):
            return True
    return False


def linear_starts(model: Model, factors: Sequence[Factor]) -> list[Floats]:
    """Parameter values at the linear least-squares fit, and either side along its null vector."""
    unknowns = unknowns_of(model)
    frozen = [_FixedNoise(factor) for factor in factors if isinstance(factor, ConstraintFactor)]
    linear = Expansion(model, frozen, np.zeros(unknowns.size))
    weights = linear.precision.data_diagonal()
    null = np.random.default_rng(0).standard_normal(unknowns.size)
    for _ in range(_INVERSE_ITERATIONS):
        null = linear.precision.solve(weights * null)
        null /= np.linalg.norm(null) or 1.0
    null *= np.sqrt(max(sum(linear.determined), 1.0))
    shifts = [null, -null, 0 * null] if linear.step.any() else [null, -null]
    return [unknowns.values(linear.step + shift) for shift in shifts]


class _FixedNoise:
    """A constraint factor with the noise that the prior expects, which makes it quadratic."""

    kind: Literal["constraint"] = "constraint"

    def __init__(self, factor: ConstraintFactor) -> None:
        self.probe, self._factor = factor.probe, factor

    def linearise(self, dynamics: Floats, variance: Floats) -> Linearisation:
        origin = self._factor.least_squares(dynamics**2 + variance)
        gradient = origin.gradient.copy()
        for block in origin.information:
            gradient[block.slots] += block.matrix @ dynamics[block.slots]
        shares = origin.chi_square_by_qubit, origin.rows_by_qubit
        return Linearisation(0.0, gradient, origin.information, 0.0, origin.rows, *shares)
