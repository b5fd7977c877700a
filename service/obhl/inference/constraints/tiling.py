"""Rows cut into overlapping patches, so that no matrix spans a large device.

The joint density of all residuals is a product of conditionals, patch by patch along a sweep.
Each patch is conditioned on the earlier rows near it only (Vecchia's approximation).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obhl.arrays import Ints
from obhl.inference.ordering import sweep_ranks
from obhl.pauli import Graph, Pauli, set_bits

_ALWAYS_WHOLE = 150
_MOST_GIVEN = 300
_LEAST_REACH = 2


@dataclass(frozen=True, eq=False)
class Patch:
    """Its `own` rows are counted here, conditioned on the `given` rows of earlier patches."""

    given: Ints
    own: Ints


def tile_rows(graph: Graph, rows: Sequence[Pauli], own_rows: int, reach: int) -> list[Patch]:
    """Patches of about `own_rows` rows, given those that start within `reach` edges of them."""
    whole = [Patch(np.zeros(0, dtype=np.int64), np.arange(len(rows)))]
    if len(rows) <= _ALWAYS_WHOLE:
        return whole
    ranks = sweep_ranks(graph)
    starting: list[list[int]] = [[] for _ in range(graph.size)]
    for r, row in enumerate(rows):
        starting[min(row.support, key=lambda qubit: ranks[qubit])].append(r)

    def rows_from(mask: int) -> Ints:
        return np.array([r for qubit in set_bits(mask) for r in starting[qubit]], dtype=np.int64)

    patches, done, current = [], 0, 0
    for rank, qubit in enumerate(np.argsort(ranks).tolist()):
        current |= 1 << qubit
        if len(own := rows_from(current)) >= own_rows or rank == graph.size - 1:
            for radius in range(reach, _LEAST_REACH - 1, -1):
                if len(given := rows_from(graph.grown(current, radius) & done)) <= _MOST_GIVEN:
                    break
            patches.append(Patch(given, own))
            done, current = done | current, 0
    work = sum((len(patch.given) + len(patch.own)) ** 3 for patch in patches)
    return patches if work < len(rows) ** 3 / 2 else whole
