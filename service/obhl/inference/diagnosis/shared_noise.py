"""The widening for a fluctuation that ties together bits which are weighed apart.

A draw that m qubits share moves all their bits at once. Each window's chances are still right, and
so are the error bars of what one window alone tells. But a parameter that all of them tell of gains
less from their number than it seems to: at worst nothing, which is a factor of sqrt(m) on its sd.
The same holds for a sum over what they tell one by one.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from obhl.arrays import Floats
from obhl.inference.factors.capabilities import IsLocal
from obhl.inference.factors.evidence import Evidence, factors_of
from obhl.model import Model
from obhl.pauli import mask_of


def tied_qubits(model: Model, evidence: Sequence[Evidence]) -> list[set[int]]:
    """Those of each such fluctuation."""
    factors = (own for own in factors_of(evidence) if isinstance(own, IsLocal))
    shared = {shift.qubits for own in factors for shift in own.context.shifts}
    return [
        set(own) for own in shared if len(own) > 2 or not model.graph.is_connected(mask_of(own))
    ]


def count(tied: Sequence[set[int]], qubits: Iterable[int]) -> int:
    """The most of these qubits that one draw ties together, and at least 1."""
    return max([1, *(len(own.intersection(qubits)) for own in tied)])


def widening(model: Model, evidence: Sequence[Evidence]) -> Floats:
    """By parameter. A term is told by its own window, unless all of its sources are shared."""
    counts, derived = np.ones(len(model.names)), model.prior.derived
    if not (tied := tied_qubits(model, evidence)):
        return counts
    everyone, pairs = (
        range(model.size),
        list(zip(derived.rows.tolist(), derived.sources.tolist(), strict=True)),
    )
    reach = [set(p.qubits or (everyone if p.feeds else ())) for p in model.parameters]
    for row, source in pairs:
        reach[source] |= reach[row]
    for i in derived.given.tolist():
        if len(reach[i]) > 2 or not model.parameters[i].is_term:
            counts[i] = count(tied, reach[i])
    counts[derived.rows] = np.inf
    np.minimum.at(counts, derived.rows, counts[derived.sources])
    for row, source in (pair for pair in pairs if model.parameters[pair[0]].kind == "derived"):
        reach[row] |= reach[source]
        counts[row] = count(tied, reach[row])
    return np.sqrt(counts)
