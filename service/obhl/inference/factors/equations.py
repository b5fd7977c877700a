"""A model's local observables, their equations of motion, and the Pauli strings that these read.

The *rows* are the observables: the model's terms, and the local strings that a sparse model lacks,
since its own terms may all commute. For each row O_r,

    d<O_r>/dt = sum over the entries e of row r of g[e] c[slot[e]] <string[e]>,

which is linear in the coefficients c. The strings in these equations are the ones that are pooled.
"""

import operator
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from obhl.arrays import Bools, Floats, Ints, ranges
from obhl.counts.observables import Observables
from obhl.counts.settings import CountSettings
from obhl.dynamics import Subsystem
from obhl.inference.factors.context import jump_at
from obhl.memo import cached_property
from obhl.model import Model
from obhl.pauli import Pauli, commutator, family


@dataclass(frozen=True, eq=False)
class Entries:
    """Arrays of shape (entries,), in ascending order of `row`. Strings are numbers."""

    row: Ints
    slot: Ints
    string: Ints
    g: Floats

    def __getitem__(self, some: Bools | Ints) -> "Entries":
        return Entries(self.row[some], self.slot[some], self.string[some], self.g[some])

    def of_rows(self, rows: Ints) -> "Entries":
        """Those of these rows, each numbered by its place in `rows`."""
        place, own = ranges(np.searchsorted(self.row, rows), np.searchsorted(self.row, rows + 1))
        return Entries(place, self.slot[own], self.string[own], self.g[own])


def wanted_rows(model: Model, settings: CountSettings) -> list[Pauli]:
    dense = len(model.graph.edges) > settings.edge_rows_a_qubit * model.size
    return list(dict.fromkeys([*model.terms, *family(model.graph, 1 if dense else 2)]))


class Equations:
    """Strings are numbers in `observables`, as are the rows' own in `row_strings`.

    A row that needs a string too heavy to pool is left out.
    """

    def __init__(self, model: Model, settings: CountSettings) -> None:
        self.model = model
        rows = wanted_rows(model, settings)
        rates = {parameter.slot for parameter in model.parameters if parameter.kind == "rate"}
        slots = [*range(len(model.terms)), *sorted(rates)]
        jumps = tuple(jump_at(model, slot) for slot in sorted(rates))
        device = Subsystem(model.size, model.terms, jumps)
        entries = [
            (r, slots[k], string, g)
            for r, row in enumerate(rows)
            for k, string, g in device.heisenberg(row)
        ]
        strings = {*rows, *(entry[2] for entry in entries)}
        self.observables = Observables(model.graph, {string.mask for string in strings}, settings)
        numbers = {string: self.observables.number(string) for string in strings}
        heavy = {r for r, _, string, _ in entries if numbers[string] is None}
        kept = [r for r, row in enumerate(rows) if r not in heavy and numbers[row] is not None]
        renumbered = {r: i for i, r in enumerate(kept)}
        table = [(renumbered[r], k, numbers[p], g) for r, k, p, g in entries if r in renumbered]
        row, slot, string, g = np.array(table, dtype=float).reshape(-1, 4).T.copy()
        self.rows = tuple(rows[r] for r in kept)
        self.row_strings = np.array([numbers[row] for row in self.rows], dtype=np.int64)
        self.entries = Entries(row.astype(int), slot.astype(int), string.astype(int), g)
        self.additions = lru_cache(maxsize=4)(self._additions)  # every probe asks for the same

    def frequencies(self, mean_squares: Floats) -> Floats:
        """How fast each row turns, in radians per unit time: sqrt(sum over terms of g^2 E[c^2])."""
        turning = self._turning
        squares = turning.g**2 * mean_squares[turning.slot]
        return np.sqrt(np.bincount(turning.row, squares, len(self.rows)))

    def fastest(self, mean_squares: Floats) -> float:
        """How fast any row turns or fades, given E[c^2] for every slot."""
        fading = mean_squares[self.model.slots.rates].max() ** 0.5
        return float(max(self.frequencies(mean_squares).max(initial=0), fading))

    @cached_property
    def _turning(self) -> Entries:
        return self.entries[self.entries.slot < len(self.model.terms)]

    def _additions(self, terms: tuple[Pauli, ...]) -> tuple[Ints, Ints, Floats, Ints]:
        """The entries that further terms would add: a row, a term, g, and three pooled strings.

        A string that was not pooled is taken as a product of parts that were, which is near enough
        to rank the terms. The identity, number 0, fills the places left over.
        """
        region = reduce(operator.or_, (term.mask for term in terms))
        entries = []
        for r, row in enumerate(self.rows):
            for k, term in enumerate(terms if row.mask & region else ()):
                g, string = commutator(term, row)
                if g:
                    entries.append((r, k, g, *[*self._pieces(string), 0, 0, 0][:3]))
        table = np.array(entries, dtype=np.int64).reshape(-1, 6)
        return table[:, 0], table[:, 1], table[:, 2].astype(float), table[:, 3:]

    def _pieces(self, string: Pauli) -> list[int]:
        """It is split where its qubits are least connected."""
        if (number := self.observables.number(string)) is not None:
            return [number]
        if string.weight == 1:
            return []
        adjacent = self.model.graph.adjacent
        loosest = 1 << min(string.support, key=lambda q: (adjacent[q] & string.mask).bit_count())
        return self._pieces(string.restricted(~loosest)) + self._pieces(string.restricted(loosest))
