"""A sparse Jacobian cut into dense blocks, one for each few targets along the sweep."""

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Floats, Ints
from obhl.linalg.ordering import sweep_ranks
from obhl.model import Model


class Sweep:
    """Each qubit's rank and its group, of `size` qubits; and a group's usual slots.

    Those are its terms and its rates, and its neighbours' decay. Every probe's block takes them
    all, so that the probes' blocks are alike and add up before they reach the precision.
    """

    def __init__(self, model: Model, size: int) -> None:
        self.ranks = sweep_ranks(model.graph)
        self.groups: Ints = self.ranks // size
        self.usual: list[Ints] = []
        for group in range(self.groups.max() + 1):
            own = np.flatnonzero(self.groups == group)
            near = np.array([j for q in own.tolist() for j in (q, *model.graph.neighbours(q))])
            rates = model.slots.decay.start + near, model.slots.dephasing.start + own
            self.usual.append(np.unique(np.concatenate([model.incidence[own].indices, *rates])))


class RowBlocks:
    """For rows whose `targets` are in the sweep's order, with this `influence` (rows, slots)."""

    def __init__(self, sweep: Sweep, targets: Ints, influence: sp.csr_array, learned: Ints) -> None:
        edges = np.searchsorted(sweep.groups[targets], np.arange(len(sweep.usual) + 1)).tolist()
        is_learned = np.isin(np.arange(influence.shape[1]), learned)
        self.rows: list[slice] = []
        self.slots: list[Ints] = []
        for usual, start, stop in zip(sweep.usual, edges, edges[1:], strict=False):
            touched = influence.indices[influence.indptr[start] : influence.indptr[stop]]
            if len(touched):
                self.rows.append(slice(start, stop))
                self.slots.append(np.union1d(usual[is_learned[usual]], touched).astype(np.int64))

    def dense(self, jacobian: sp.csr_array, scales: Floats) -> list[Floats]:
        """Each block's rows of the Jacobian, times their scales: (rows, the block's slots)."""
        row_of = np.repeat(np.arange(len(scales)), np.diff(jacobian.indptr))
        values, place = jacobian.data * scales[row_of], np.zeros(jacobian.shape[1], dtype=np.int64)
        blocks = []
        for rows, slots in zip(self.rows, self.slots, strict=True):
            own = slice(jacobian.indptr[rows.start], jacobian.indptr[rows.stop])
            place[slots] = np.arange(len(slots))
            block = np.zeros((rows.stop - rows.start, len(slots)))
            block[row_of[own] - rows.start, place[jacobian.indices[own]]] = values[own]
            blocks.append(block)
        return blocks
