"""One probe's outcomes at one time, pooled over small windows of qubits.

The chance of a whole outcome is the product of each bit's chance given the bits before it. A
*window* is one bit, its *target*, with the few earlier bits that it depends on, its *parents*.
Every bit is the target of exactly one window, so every bit counts once. The windows of a record
follow from its bases alone, so their histograms add and subtract.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obhl.arrays import Bools, Floats, Ints, distinct_rows, stacked
from obhl.counts.histograms import CLASS_WIDTH, READOUT_STEPS
from obhl.counts.records import Shots, axes_of
from obhl.linalg.kronecker import chunks
from obhl.pauli import LETTERS, Graph

WIDTH = 5  # a target and four parents; it fixes the layout of stored histograms
_Z = LETTERS.index("Z")


class Conditioning:
    """Which bits each bit is conditioned on, where all terms nearby are of Z type.

    `graph` has the couplings and the gates. `entangled` marks the qubits in two-qubit gates, and
    `coherent` those that can show anything in X or Y. Only the `idle` qubits take part.

    Bits read in Z come first, and then those read across; each kind in the order of `ranks`. A Z
    bit that no gate touched is *classical*: it depends on no earlier bit, and screens its
    neighbours from each other. An X or Y bit of a qubit that is not coherent is a coin, and takes
    no part. Any other bit's parents are its earlier neighbours, and then the earlier bits two edges
    away that are neither classical nor screened.

    A qubit that is `turned` by a last gate, or read along an axis, may show anything. It counts as
    coherent and as read across.
    """

    def __init__(
        self,
        graph: Graph,
        ranks: Ints,
        idle: Bools,
        entangled: Bools,
        coherent: Bools,
        turned: Bools,
        most_across: int,
    ) -> None:
        self.size = size = graph.size
        self.idle, self._most_across = idle, most_across
        # The position past the last stands for no qubit, which is never read.
        self._ranks, self._entangled = np.append(ranks, 0), np.append(entangled, False)
        self._coherent, self._turned = np.append(coherent, False), np.append(turned, False)
        near = []
        for q in range(size):
            via = {k: j for j in graph.neighbours(q) for k in graph.neighbours(j) if k != q}
            first = [(j, size) for j in graph.neighbours(q)]
            near.append(
                first + [pair for pair in via.items() if not graph.adjacent[q] >> pair[0] & 1]
            )
        table = np.full((size, max(WIDTH - 1, *map(len, near)), 2), size)
        for q, own in enumerate(near):
            table[q, : len(own)] = np.reshape(own, (-1, 2))
        self._near, self._via = table[:, :, 0], table[:, :, 1]

    def windows(self, codes: NDArray[Any], is_tilted: Bools | None = None) -> Ints:
        """For bases (rows, qubits), with 0 where a qubit is not read: (rows, qubits, WIDTH).

        An entry is 4 x position + the letter's index in `LETTERS`, the target first; or else -1.
        """
        codes = np.pad(codes * self.idle, ((0, 0), (0, 1))).astype(np.int64)
        turned = self._turned if is_tilted is None else self._turned | np.append(is_tilted, False)
        is_along = (codes == _Z) & ~turned
        is_across, classical = (codes > 0) & ~is_along, is_along & ~self._entangled
        takes_part = is_along | (is_across & (self._coherent | turned))
        order = self._ranks + self.size * is_across
        is_parent = takes_part[:, self._near] & (order[:, self._near] < order[:, :-1, None])
        is_parent &= (takes_part & ~classical)[:, :-1, None] & ~classical[:, self._via]
        is_parent &= ~classical[:, self._near] | (self._via == self.size)
        across = is_parent & is_across[:, self._near]
        is_parent &= ~across | (across.cumsum(axis=2) < self._most_across)
        chosen = np.argsort(~is_parent, axis=2, kind="stable")[:, :, : WIDTH - 1]
        near = np.take_along_axis(self._near[None], chosen, axis=2)
        parents = np.where(np.take_along_axis(is_parent, chosen, axis=2), near, self.size)
        targets = np.broadcast_to(np.arange(self.size)[:, None], (*parents.shape[:2], 1))
        qubits = np.concatenate([targets, parents], axis=2)
        letters = codes[np.arange(len(codes))[:, None, None], qubits]
        return np.where(letters > 0, 4 * qubits + letters, -1)


@dataclass(frozen=True, eq=False)
class WindowHistograms:
    """One row for each distinct window. A row of `keys` is its entries and then its flags. If any
    window has other axes, the entries' `Shots.tilts` follow.

    Bit i of an index into `counts` is the outcome of entry i. A record of one parity is a window of
    its own, with the lowest flag set, and its parity in bit 0. The other flags are a class of
    similar readout calibrations; `readout_sums` adds up those calibrations by shot, in whole steps.
    """

    keys: Ints = field(default_factory=lambda: np.zeros((0, WIDTH + 1), dtype=np.int64))
    counts: Ints = field(default_factory=lambda: np.zeros((0, 1 << WIDTH), dtype=np.int64))
    readout_sums: Ints = field(default_factory=lambda: np.zeros((0, WIDTH, 2), dtype=np.int64))

    @classmethod
    def of(cls, conditioning: Conditioning, records: Iterable[Shots]) -> "WindowHistograms":
        """The parity of more qubits than a window holds is left out."""
        return _merged([part for record in records for part in _parts(conditioning, record)])

    def __len__(self) -> int:
        return len(self.keys)

    def __add__(self, other: "WindowHistograms") -> "WindowHistograms":
        return _merged([self, other])

    def __sub__(self, other: "WindowHistograms") -> "WindowHistograms":
        return _merged([self, WindowHistograms(other.keys, -other.counts, -other.readout_sums)])

    @property
    def windows(self) -> Ints:
        return self.keys[:, :WIDTH]

    @property
    def parity_only(self) -> Bools:
        return np.asarray(self.keys[:, WIDTH] & 1 == 1)

    @property
    def axes(self) -> Floats:
        """(windows, WIDTH, 3)."""
        tilts = self.keys[:, WIDTH + 1 :] if self.has_axes else np.zeros(3 * WIDTH, dtype=np.int64)
        return axes_of(self.windows & 3, tilts.reshape(-1, WIDTH, 3))

    @property
    def has_axes(self) -> bool:
        return bool(self.keys.shape[1] > WIDTH + 1)

    @property
    def readout(self) -> Floats:
        """The mean (p1_given_0, p0_given_1) of each entry: (windows, WIDTH, 2)."""
        return np.asarray(
            self.readout_sums / self.counts.sum(axis=1)[:, None, None] / READOUT_STEPS
        )

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return {part.name: getattr(self, part.name) for part in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "WindowHistograms":
        return cls(**arrays)


def _parts(conditioning: Conditioning, record: Shots) -> Iterable[WindowHistograms]:
    read, outcomes, letters = list(record.qubits), record.outcomes(), record.codes()
    weights = np.ones(len(outcomes), np.int64) if record.counts is None else record.counts
    if record.parity_only:
        if len(read) <= WIDTH and conditioning.idle[read].all():
            window = np.full((1, WIDTH), -1)
            window[0, : len(read)] = np.sort(4 * np.array(read) + letters[0])
            yield _counted(record, window, outcomes[:, 0].astype(np.int64), weights)
        return
    is_tilted = np.asarray(record.tilts()[:, :2].any(axis=1))
    targets = [qubit for qubit in read if conditioning.idle[qubit]]
    for some in chunks(len(outcomes) * bool(targets), conditioning.size, 1 << 17):
        own = letters if len(letters) == 1 else letters[some]
        codes = np.zeros((len(own), conditioning.size), dtype=np.uint8)
        codes[:, read] = own
        bits = np.zeros((len(outcomes[some]), conditioning.size + 1), dtype=np.uint8)
        bits[:, read] = outcomes[some]
        windows = conditioning.windows(codes, is_tilted)[:, targets]
        shots, qubits = np.arange(len(bits))[:, None], windows >> 2  # -1 finds the column of zeros
        values = sum(bits[shots, qubits[:, :, i]] << i for i in range(WIDTH))
        distinct, places = distinct_rows(windows.reshape(-1, WIDTH))
        cells = places.reshape(len(windows), -1) << WIDTH | values
        yield _counted(record, distinct, cells.ravel(), np.repeat(weights[some], len(targets)))


def _counted(record: Shots, windows: Ints, cells: Ints, weights: Ints) -> WindowHistograms:
    counts = np.zeros((len(windows), 1 << WIDTH), dtype=np.int64)
    np.add.at(counts.reshape(-1), cells, weights)
    errors = np.vstack([record.readout, [0, 0]])[windows >> 2]
    low, high = (errors.sum(axis=1) / CLASS_WIDTH / 2).astype(np.int64).T
    keys = np.column_stack([windows, record.parity_only | low << 1 | high << 11])
    if record.axes is not None:
        tilts = np.vstack([record.tilts(), [0, 0, 0]])[windows >> 2]
        keys = np.hstack([keys, tilts.reshape(len(keys), -1)])
    steps = np.rint(errors * READOUT_STEPS).astype(np.int64)
    return WindowHistograms(keys, counts, counts.sum(axis=1)[:, None, None] * steps)


def _merged(parts: Sequence[WindowHistograms]) -> WindowHistograms:
    if not (parts := [part for part in parts if len(part)]):
        return WindowHistograms()
    keys, places = distinct_rows(stacked([part.keys for part in parts]))
    order = np.argsort(places, kind="stable")
    starts = np.searchsorted(places[order], np.arange(len(keys)))
    counts = np.add.reduceat(np.concatenate([part.counts for part in parts])[order], starts)
    sums = np.add.reduceat(np.concatenate([part.readout_sums for part in parts])[order], starts)
    if counts.min() < 0:
        raise ValueError("only shots that were added can be subtracted")
    kept = counts.any(axis=1)
    width = None if keys[kept, WIDTH + 1 :].any() else WIDTH + 1
    return WindowHistograms(keys[kept, :width], counts[kept], sums[kept])
