"""The widening for a fluctuation that ties together bits which are weighed apart.

A draw that m qubits share moves all their bits at once. Each window's chances are still right, and
so are the error bars of what one window alone tells. But a parameter that all of them tell of gains
less from their number than it seems to: at worst nothing, which is a factor of sqrt(m) on its sd.
"""

from collections.abc import Sequence

import numpy as np

from obhl.arrays import Floats
from obhl.inference.factors.capabilities import IsLocal
from obhl.inference.factors.evidence import Evidence, factors_of
from obhl.model import Model


def widening(model: Model, evidence: Sequence[Evidence]) -> Floats:
    """By parameter. A derived one is widened as far as all of its sources are."""
    factors = (own for own in factors_of(evidence) if isinstance(own, IsLocal))
    shared = {shift.qubits for own in factors for shift in own.context.shifts}
    tied = [
        set(own)
        for own in shared
        if len(own) > 2 or not model.graph.is_connected(sum(1 << q for q in own))
    ]
    counts, derived = np.ones(len(model.names)), model.prior.derived
    if not tied:
        return counts
    everyone = range(model.size)
    reach = [set(p.qubits or (everyone if p.feeds else ())) for p in model.parameters]
    for row, source in zip(derived.rows.tolist(), derived.sources.tolist(), strict=True):
        reach[source] |= reach[row]
    for i in derived.given.tolist():
        if len(reach[i]) > 2 or not model.parameters[i].is_term:
            counts[i] = max(1, *(len(reach[i] & own) for own in tied))
    counts[derived.rows] = np.inf
    np.minimum.at(counts, derived.rows, counts[derived.sources])
    return np.sqrt(counts)
