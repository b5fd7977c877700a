"""Wider error bars where the direction of a steady Hamiltonian is still loose.

Steady data say nothing of length, so the posterior lies on a shell. A Gaussian at one point of the
shell is too narrow once it reaches around the curve: by about 1 + v in variance, with v the
couplings' variance over their squared length. While the sign is open too, the mode has put the
whole length into one of the 1/v times fewer directions that share it, and the factor is 1 + 1/v.
"""

import numpy as np

from obhl.arrays import Floats
from obhl.inference.constraints.anchor import is_steady
from obhl.inference.expansion import Expansion

_LOOSEST = 3.0


def bending(expansion: Expansion, sign_open: bool) -> Floats:
    """The factor on each parameter's sd, judged around the qubits that it acts on."""
    model = expansion.model
    terms, touching = model.slots.terms, model.incidence
    looseness = np.zeros(model.size)
    for factor, dynamics, spread in zip(
        expansion.factors, expansion.dynamics, expansion.shape.spreads, strict=True
    ):
        if is_steady(model, factor.probe):
            local = touching @ spread[terms] / (touching @ dynamics[terms] ** 2 + 1e-200)
            looseness = np.maximum(looseness, np.minimum(local, _LOOSEST))
    if sign_open:
        looseness = np.maximum(looseness, 1 / np.maximum(looseness, 1 / len(model.terms)))
    by_slot = np.zeros(model.slots.size)
    by_slot[terms] = touching.T @ looseness / touching.sum(axis=0)
    return np.sqrt(1 + by_slot[model.parameter_slots])
