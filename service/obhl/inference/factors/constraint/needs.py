"""The memory and time of one probe's constraint factor, from the sizes that its tiles will have.

The constants are estimates, which `python -m benchmarks.limits` compares with real fits.
"""

import numpy as np
import scipy.sparse as sp

from obhl.counts.settings import CountSettings
from obhl.inference.factors.constraint.rows import cut_into_tiles, first_qubits
from obhl.inference.factors.constraint.settings import ConstraintSettings
from obhl.inference.factors.equations import wanted_rows
from obhl.inference.factors.needs import OPERATIONS_A_SECOND, Need
from obhl.linalg.ordering import sweep_ranks
from obhl.model import Model

_STEPS = 6  # of a cold fit
_COPIES = 2  # of a linearisation: a step holds the one before it
_BYTES_AN_ENTRY = 200
_SECONDS_AN_ENTRY = 2e-6


def need(model: Model, steady: bool, settings: ConstraintSettings, counts: CountSettings) -> Need:
    rows, ranks = wanted_rows(model, counts), sweep_ranks(model.graph)
    places = np.array([(r, q) for r, row in enumerate(rows) for q in row.support]).reshape(-1, 2).T
    touching = sp.csr_array((np.ones(places.shape[1]), places), (len(rows), model.size))
    entries_by_row = touching @ model.incidence.sum(axis=1) / 2  # half of those that it meets
    times, total = 1 if steady else settings.series_times, Need()
    for tile in cut_into_tiles(model.graph, first_qubits(rows, ranks), ranks, steady, settings):
        both = np.concatenate([tile.given, tile.own])
        windows = 1 if steady else settings.windows_for(len(both))
        size, own, entries = (
            windows * len(both),
            windows * len(tile.own),
            entries_by_row[both].sum(),
        )
        slots = len(np.unique(model.incidence[np.unique(touching[both].indices)].indices))
        operations = size**3 + 4 * size**2 * slots + 4 * size * slots**2
        total += Need(
            kept=_COPIES * 8 * (size**2 + own * slots + 2 * slots**2)
            + _BYTES_AN_ENTRY * entries * times,
            passing=8 * (5 * size**2 + 4 * size * slots + (not steady) * 8 * len(both) ** 2),
            seconds=_STEPS
            * (operations / OPERATIONS_A_SECOND + _SECONDS_AN_ENTRY * entries * times),
        )
    return total
