"""The equations of motion that a kind of probe obeys, laid out for quick forecasts."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from obhl.arrays import Bools, Floats, Ints
from obhl.design.cover import Cover
from obhl.inference.constraints import equations_of
from obhl.inference.ordering import sweep_ranks
from obhl.model import Model, Probe

_ALWAYS_WHOLE = 200
_ROWS_A_BLOCK = 36


@dataclass(frozen=True, eq=False)
class RowBlock:
    """Neighbouring rows, the slots that they hold, and where their dense Jacobian is stored."""

    rows: Ints
    slots: Ints
    cells: slice


class Rows:
    """The entries `row`, `slot`, `string` and `g` of `Equations` whose slots are `active`."""

    def __init__(self, model: Model, active: Bools, steady: bool) -> None:
        self.equations = equations = equations_of(model)
        self.steady, self.count = steady, len(equations.rows)
        acting = active[equations.slot]
        self.row, self.slot = equations.row[acting], equations.slot[acting]
        self.string, self.g = equations.string[acting], equations.g[acting]
        self.blocks, self._cell = self._blocks(sweep_ranks(model.graph).tolist())
        self.cover = Cover(model, equations, *self._needs)

    def jacobians(self, values: Floats) -> list[Floats]:
        """Entry values of shape (windows, entries), as (windows, rows, slots) for each block."""
        size = self.blocks[-1].cells.stop
        cells = np.array([np.bincount(self._cell, window, size) for window in values], dtype=float)
        return [
            cells[:, block.cells].reshape(len(values), len(block.rows), -1) for block in self.blocks
        ]

    def by_row(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.row, values, self.count), dtype=float)

    @cached_property
    def _needs(self) -> tuple[Ints, Ints]:
        """Pairs of a row and a string that must be measured for the row to count."""
        own = np.unique(self.row[: 0 if self.steady else None])
        rows = np.concatenate([self.row, own])
        strings = np.concatenate([self.string, self.equations.row_strings[own]])
        return rows[strings > 0], strings[strings > 0]

    def _blocks(self, ranks: list[int]) -> tuple[list[RowBlock], Ints]:
        starts = np.array([min(ranks[q] for q in row.support) for row in self.equations.rows])
        order = np.unique(self.row)
        order = order[np.argsort(starts[order], kind="stable")]
        size = _ROWS_A_BLOCK if len(order) > _ALWAYS_WHOLE else _ALWAYS_WHOLE
        place = np.zeros(self.count, dtype=np.int64)
        place[order] = np.arange(len(order))
        number, within = np.divmod(place[self.row], size)
        blocks, cell, stop = [], np.zeros(len(self.row), dtype=np.int64), 0
        for first in range(0, len(order), size):
            own, rows = np.flatnonzero(number == first // size), order[first : first + size]
            slots, column = np.unique(self.slot[own], return_inverse=True)
            cell[own] = stop + within[own] * len(slots) + column
            blocks.append(RowBlock(rows, slots, slice(stop, stop := stop + len(rows) * len(slots))))
        return blocks, cell


_BUILT: WeakKeyDictionary[Model, dict[tuple[bool, bytes], Rows]] = WeakKeyDictionary()


def rows_of(model: Model, probe: Probe, steady: bool) -> Rows:
    """Built once, and shared by the probes of one kind that have the same terms switched on."""
    active = abs(model.mixing(probe)) @ (abs(model.prior.mean) + model.prior.sd) > 0
    active[model.slots.terms.stop if steady else model.slots.dephasing.stop :] = False
    built, key = _BUILT.setdefault(model, {}), (steady, active.tobytes())
    if key not in built:
        built[key] = Rows(model, active, steady)
    return built[key]
