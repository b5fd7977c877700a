"""The equations that a probe obeys, and how they are cut up so that no matrix spans a device.

The joint density of all residuals is a product of conditionals, tile by tile along a sweep. Each
tile is conditioned on the earlier rows near it only (Vecchia's approximation).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Ints
from obhl.inference.factors.constraint.settings import ConstraintSettings
from obhl.inference.factors.equations import Equations
from obhl.linalg.ordering import sweep_ranks
from obhl.memo import cached_property
from obhl.pauli import Graph, Pauli, set_bits


@dataclass(frozen=True, eq=False)
class TileRows:
    """Its `own` rows are counted here, conditioned on the `given` rows of earlier tiles."""

    given: Ints
    own: Ints


class Rows:
    """The `entries` of the equations whose slots are `acting`. Factors and forecasts share it."""

    def __init__(
        self, equations: Equations, acting: Bools, steady: bool, settings: ConstraintSettings
    ) -> None:
        self.equations, self.steady, self.settings = equations, steady, settings
        self.count = len(equations.rows)
        self.entries = equations.entries[np.isin(equations.entries.slot, np.flatnonzero(acting))]

    @cached_property
    def needs(self) -> sp.csr_array:
        """(rows, strings): nonzero where the string must be measured for the row to count.

        A quench's row needs its own string too, for its change over a window.
        """
        own = np.arange(0 if self.steady else self.count)
        rows = np.concatenate([self.entries.row, own])
        strings = np.concatenate([self.entries.string, self.equations.row_strings[own]])
        shape = (self.count, self.equations.observables.size)
        return sp.csr_array((np.ones(len(rows)), (rows, strings)), shape)

    def complete(self, measured: Bools) -> Bools:
        """(times, rows): which rows count, given which strings were `measured` (times, strings)."""
        return np.asarray((self.needs @ ~measured.T == 0).T & (np.diff(self.needs.indptr) > 0))

    @cached_property
    def shares(self) -> sp.csr_array:
        """(qubits, rows): each row shared out evenly over its qubits."""
        pairs = [(q, r) for r, row in enumerate(self.equations.rows) for q in row.support]
        qubits, rows = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        weights = 1 / np.bincount(rows)[rows]
        return sp.csr_array((weights, (qubits, rows)), (self.equations.model.size, self.count))

    @cached_property
    def prone_to_alias(self) -> Bools:
        """The slots of terms that commute with all others, or act within an isolated pair.

        They drive so few frequencies that even times can make every one look slow.
        """
        model, entries = self.equations.model, self.equations.entries
        is_term = np.array([row in model.term_index for row in self.equations.rows], dtype=bool)
        slots = np.zeros(model.slots.size, dtype=bool)
        slots[model.slots.terms] = [
            model.graph.grown(term.mask, 2).bit_count() <= 2 for term in model.terms
        ]
        slots[np.setdiff1d(np.arange(len(model.terms)), entries.slot[is_term[entries.row]])] = True
        return slots

    @cached_property
    def first_qubits(self) -> Ints:
        return first_qubits(self.equations.rows, self.ranks)

    @cached_property
    def ranks(self) -> Ints:
        return sweep_ranks(self.equations.model.graph)

    @cached_property
    def tiles(self) -> list[TileRows]:
        graph = self.equations.model.graph
        return cut_into_tiles(graph, self.first_qubits, self.ranks, self.steady, self.settings)


def first_qubits(rows: Sequence[Pauli], ranks: Ints) -> Ints:
    """For each row, that of its qubits which the sweep reaches first."""
    rank_of = ranks.tolist().__getitem__
    return np.array([min(row.support, key=rank_of) for row in rows], dtype=np.int64)


def cut_into_tiles(
    graph: Graph, firsts: Ints, ranks: Ints, steady: bool, settings: ConstraintSettings
) -> list[TileRows]:
    """One tile of all rows, unless cutting them up at least halves the work."""
    whole = [TileRows(np.zeros(0, dtype=np.int64), np.arange(len(firsts)))]
    if len(firsts) <= settings.untiled_rows:
        return whole
    size = settings.steady_tile_rows if steady else settings.quench_tile_rows
    reach = settings.steady_reach if steady else settings.quench_reach
    starting: list[list[int]] = [[] for _ in range(graph.size)]
    for r, qubit in enumerate(firsts.tolist()):
        starting[qubit].append(r)

    def rows_from(mask: int) -> Ints:
        return np.array([r for q in set_bits(mask) for r in starting[q]], dtype=np.int64)

    tiles, done, current = [], 0, 0
    for rank, qubit in enumerate(np.argsort(ranks).tolist()):
        current |= 1 << qubit
        if len(own := rows_from(current)) >= size or rank == graph.size - 1:
            for radius in range(reach, min(reach, settings.quench_reach) - 1, -1):
                given = rows_from(graph.grown(current, radius) & done)
                if len(given) <= settings.most_given_rows:
                    break
            tiles.append(TileRows(given, own))
            done, current = done | current, 0
    work = sum((len(tile.given) + len(tile.own)) ** 3 for tile in tiles)
    return tiles if work < len(firsts) ** 3 / 2 else whole
