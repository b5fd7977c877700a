"""The equations of motion of a model's observables, which are linear in its dynamics."""

from collections.abc import Iterator
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Floats, Ints
from obhl.counts.observables import Observables
from obhl.inference.constraints.tiling import Patch, tile_rows
from obhl.model import Model
from obhl.pauli import Pauli, commutator, family

_EDGE_ROWS_PER_QUBIT = 4  # on denser graphs, two-qubit rows beyond the terms cost too much

_Entry = tuple[int, int, Pauli, float]


class Equations:
    """d<rows[r]>/dt = sum over entries e with row[e] = r of g[e] dynamics[slot[e]] <string[e]>.

    Strings are numbers in `observables`, as are the rows' own in `row_strings`. The rows are the
    terms, and the local observables that a sparse model lacks: its own terms may all commute.
    A row that needs a string too heavy to pool is left out.
    """

    def __init__(self, model: Model) -> None:
        self.graph = model.graph
        self.slots = model.slots
        dense = len(model.graph.edges) > _EDGE_ROWS_PER_QUBIT * model.size
        rows = list(dict.fromkeys([*model.terms, *family(model.graph, 1 if dense else 2)]))
        entries = [*_hamiltonian_entries(model, rows), *_dissipator_entries(model, rows)]
        strings = {*rows, *(entry[2] for entry in entries)}
        self.observables = Observables(model.graph, {string.mask for string in strings})
        numbers = {string: self.observables.number(string) for string in strings}
        heavy = {r for r, _, string, _ in entries if numbers[string] is None}
        kept = [r for r, row in enumerate(rows) if r not in heavy and numbers[row] is not None]
        renumbered = {r: i for i, r in enumerate(kept)}
        table = [(renumbered[r], k, numbers[p], g) for r, k, p, g in entries if r in renumbered]
        columns = np.array(table, dtype=float).reshape(-1, 4)
        columns = columns[np.argsort(columns[:, 0], kind="stable")]
        self.rows = tuple(rows[r] for r in kept)
        self.row_strings = np.array([numbers[row] for row in self.rows], dtype=np.int64)
        self.row: Ints = columns[:, 0].astype(np.int64)
        self.slot: Ints = columns[:, 1].astype(np.int64)
        self.string: Ints = columns[:, 2].astype(np.int64)
        self.g: Floats = columns[:, 3].copy()
        self.prone_to_alias = self._few_frequencies(model)
        self._starts = np.searchsorted(self.row, np.arange(len(kept) + 1))

    def entries_of(self, rows: Ints) -> tuple[Ints, Ints]:
        """The entries of these rows, and for each its row's place in `rows`."""
        lengths = self._starts[rows + 1] - self._starts[rows]
        place = np.repeat(np.arange(len(rows)), lengths)
        within = np.arange(len(place)) - (np.cumsum(lengths) - lengths)[place]
        return self._starts[rows][place] + within, place

    def frequencies(self, mean_squares: Floats) -> Floats:
        """How fast each row turns, in radians per unit time, given E[dynamics^2]."""
        squares = self.g**2 * mean_squares[self.slot] * (self.slot < self.slots.terms.stop)
        return np.sqrt(np.bincount(self.row, squares, len(self.rows)))

    def _few_frequencies(self, model: Model) -> Bools:
        """The slots of terms that commute with all others, or act within an isolated pair.

        They drive so few frequencies that even times can make every one look slow.
        """
        slots = np.zeros(model.slots.size, dtype=bool)
        clashing = np.array([row in model.term_index for row in self.rows], dtype=bool)[self.row]
        slots[model.slots.terms] = [
            model.graph.grown(t.mask, 2).bit_count() <= 2 for t in model.terms
        ]
        slots[np.setdiff1d(np.arange(len(model.terms)), self.slot[clashing])] = True
        return slots

    @cached_property
    def shares(self) -> sp.csr_array:
        """Shape (qubits, rows): each row shared out evenly over its qubits."""
        qubits, rows = (
            np.array([(q, r) for r, row in enumerate(self.rows) for q in row.support])
            .reshape(-1, 2)
            .T
        )
        weights = 1 / np.bincount(rows)[rows]
        return sp.csr_array((weights, (qubits, rows)), (self.graph.size, len(self.rows)))

    @cached_property
    def steady_patches(self) -> list[Patch]:
        return tile_rows(self.graph, self.rows, own_rows=72, reach=6)

    @cached_property
    def quench_patches(self) -> list[Patch]:
        """Smaller, as every row comes once a window and the noise at a window's ends is local."""
        return tile_rows(self.graph, self.rows, own_rows=36, reach=2)


_BUILT: WeakKeyDictionary[Model, Equations] = WeakKeyDictionary()


def equations_of(model: Model) -> Equations:
    """The model's equations, built once."""
    if model not in _BUILT:
        _BUILT[model] = Equations(model)
    return _BUILT[model]


def _hamiltonian_entries(model: Model, rows: list[Pauli]) -> Iterator[_Entry]:
    touching: list[list[int]] = [[] for _ in range(model.size)]
    for k, term in enumerate(model.terms):
        for qubit in term.support:
            touching[qubit].append(k)
    for r, row in enumerate(rows):
        for k in sorted({k for qubit in row.support for k in touching[qubit]}):
            if row.anticommutes(model.terms[k]):
                g, string = commutator(model.terms[k], row)
                yield r, k, string, g


def _dissipator_entries(model: Model, rows: list[Pauli]) -> Iterator[_Entry]:
    """X and Y fade at decay / 2 + dephasing, and Z relaxes to +1 at the decay rate."""
    rates = {parameter.slot for parameter in model.parameters if parameter.kind == "rate"}
    if not rates:
        return
    for r, row in enumerate(rows):
        for qubit, letter in row.letters.items():
            decay, dephasing = model.slots.decay.start + qubit, model.slots.dephasing.start + qubit
            if letter == "Z":
                entries = [(decay, row, -1.0), (decay, row.restricted(~(1 << qubit)), 1.0)]
            else:
                entries = [(decay, row, -0.5), (dephasing, row, -1.0)]
            yield from ((r, slot, string, g) for slot, string, g in entries if slot in rates)
