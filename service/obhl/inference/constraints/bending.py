"""Wider error bars where the direction of the Hamiltonian is still loose.

Steady data say nothing of length, and noisy windows little, so under a prior centred near zero the
posterior lies on a shell. A Gaussian at one point of it is too narrow once it reaches around the
curve. With v the couplings' variance over their squared length, a factor 1 / (1 - 4 v) on the
variance restores coverage; the 4 is measured.

While the sign is open too, a mode puts the whole length into one direction, although all the loose
ones share it. The factor is then 1 + 1/v.
"""

import numpy as np

from obhl.arrays import Floats
from obhl.inference.expansion import Expansion
from obhl.model import Model

_BENDING = 4.0
_QUENCH_LENGTH = 0.6  # squared, as a share of the prior's; measured too


def bending(expansion: Expansion, sign_open: bool) -> Floats:
    """The factor on each parameter's variance, judged around the qubits that it acts on."""
    model, excess = expansion.model, np.zeros(expansion.model.slots.size)
    for i, factor in enumerate(expansion.factors):
        if factor.kind != "constraint":
            continue
        seen, prior = np.zeros(model.slots.size), expansion.maps[i]
        seen[np.concatenate([b.slots for b in expansion.linearisations[i].information])] = 1
        variance, squares = seen * expansion.shape.spreads[i], seen * expansion.dynamics[i] ** 2
        if not model.is_steady(factor.probe):
            # The change in <O> holds small couplings in place, and a noisy fit overshoots large
            # ones, so the fitted length is no guide.
            squares = seen * prior.prior_spread * _QUENCH_LENGTH
        looseness = _local_ratio(model, variance, squares)
        centred = _local_ratio(model, prior.prior_spread, prior.prior_spread + prior.base**2)
        own = 1 / np.maximum(1 - _BENDING * looseness * centred, 1e-6) - 1
        if sign_open:
            own = np.maximum(own, 1 / np.maximum(looseness, 1 / len(model.terms)))
        excess = np.maximum(excess, seen * own)
    return 1 + excess[model.parameter_slots]


def _local_ratio(model: Model, above: Floats, below: Floats) -> Floats:
    """For each term's slot, the ratio of two sums over the terms around it; at most 1."""
    terms, touching, ratio = model.slots.terms, model.incidence, np.zeros(model.slots.size)
    by_qubit = np.minimum(touching @ above[terms] / (touching @ below[terms] + 1e-200), 1)
    ratio[terms] = touching.T @ by_qubit / touching.sum(axis=0)
    return ratio
