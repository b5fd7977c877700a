"""Interactions so strong that their size hardly matters, as between blockaded Rydberg atoms.

A term V N N whose state starts empty, and which a drive d cannot reach, is filled by about
(d / V)^2. Only that share of a change in V turns any phase. Searches and recommendations that took
all of it for a phase would crawl.
"""

import math
from collections.abc import Sequence

import numpy as np

from obhl.arrays import Floats
from obhl.model import Model


def filled_shares(model: Model, excited: Sequence[float], sizes: Floats) -> Floats:
    """By parameter: a generous bound on that share, and 1 for all others.

    `excited` is each qubit's chance of starting in 1, and `sizes` each term's typical one.
    """
    shares, prior = np.ones(len(model.parameters)), model.prior
    pairs = [i for i in model.couplings.tolist() if model.names[i].count("N") > 1]
    pairs = [i for i in pairs if not math.prod(excited[q] for q in model.parameters[i].qubits)]
    if not pairs:
        return shares
    sizes = sizes.copy()
    for i in pairs:  # what is left of the Zs is the detunings
        for slot, weight in model.parameters[i].feeds:
            sizes[slot] -= abs(weight * prior.mean[i]) * model.angular
    others = model.incidence @ abs(sizes)
    drives = model.incidence @ (sizes * [term.x > 0 for term in model.terms])
    for i in pairs:
        qubits = list(model.parameters[i].qubits)
        gap = (abs(prior.mean[i]) - 2 * prior.spread[i]) * model.angular - 2 * others[qubits].max()
        if gap > 0:
            shares[i] = min((2 * drives[qubits].sum() / gap) ** 2, 1.0)
    return shares
