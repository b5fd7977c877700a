"""Pauli sums by when they were measured, in a bounded number of bins.

Bins are the cells of a binary grid on the clock, the finest grid on which the batches fill no more
than a set number. So the order of arrival leaves no trace, and a batch can be found again and taken
out. Readout error is undone batch by batch, or a recalibration would look like drift.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obhl.arrays import Floats, Ints
from obhl.counts.observables import Observables
from obhl.counts.readout import correction
from obhl.counts.sums import PauliSums

# These four fix the layout of stored sums, which must be the same for all that are added up.
MOST_BINS = 64
MOST_BINS_IF_LARGE = 32
LARGE = 1000  # strings
STEPS = 256  # sums are kept in whole 256ths, which add and subtract without rounding

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TICK = timedelta(microseconds=1)


def _none() -> Ints:
    return np.zeros((0, 0), dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each array but `level` has one row for each bin, oldest first.

    `spans` holds a bin's first and last microsecond; a retraction may leave it wider than need be.
    `shots` and `totals` are by string. `gains` sums, over batches, how much undoing each qubit's
    readout error raised the square of an outcome, with the number of batches as its last column.
    A bin's cell is 2^level microseconds wide.
    """

    spans: Ints = field(default_factory=_none)
    shots: Ints = field(default_factory=_none)
    totals: Ints = field(default_factory=_none)
    gains: Ints = field(default_factory=_none)
    level: Ints = field(default_factory=lambda: np.zeros((), dtype=np.int64))

    @classmethod
    def of(
        cls, observables: Observables, sums: PauliSums, readout: Floats, when: datetime | None
    ) -> "Timeline":
        """One batch's sums. A batch that does not say when it was measured is left out."""
        if when is None:
            return cls()
        shots, means = sums.shots, sums.totals / np.maximum(sums.shots, 1)
        if len(sums.distortion):
            undo, means[0] = correction(observables, sums.distortion, sums.shots), 1.0
            lacking = (shots == 0) & (np.arange(len(shots)) > 0)
            shots, means = shots * (abs(undo) @ lacking == 0), undo @ means
        largest = (1 + abs(readout[:, 1] - readout[:, 0])) / (1 - readout.sum(axis=1))
        totals, gains = (
            np.rint(STEPS * values).astype(np.int64)[None]
            for values in (shots * means, np.append(largest**2, 1.0))
        )
        return cls(np.full((1, 2), microseconds(when)), shots[None], totals, gains)

    def __len__(self) -> int:
        return len(self.spans)

    def __add__(self, other: "Timeline") -> "Timeline":
        if not len(self) or not len(other):
            return other if len(other) else self
        spans = np.vstack([self.spans, other.spans])
        order = np.argsort(spans[:, 0], kind="stable")
        spans, level = spans[order], int(max(self.level, other.level))
        most = MOST_BINS if self.shots.shape[1] <= LARGE else MOST_BINS_IF_LARGE
        while np.count_nonzero(np.diff(spans[:, 0] >> level)) >= most:
            level += 1
        starts = np.flatnonzero(np.append(1, np.diff(spans[:, 0] >> level)))
        shots, totals, gains = (
            np.add.reduceat(np.vstack(pair)[order], starts)
            for pair in zip(self._sums, other._sums, strict=True)
        )
        spans = np.column_stack([spans[starts, 0], np.maximum.reduceat(spans[:, 1], starts)])
        kept = gains[:, -1] != 0
        if not kept.any():
            return Timeline()
        return Timeline(spans[kept], shots[kept], totals[kept], gains[kept], np.array(level))

    def __sub__(self, other: "Timeline") -> "Timeline":
        rest = self + replace(other, shots=-other.shots, totals=-other.totals, gains=-other.gains)
        if (rest.shots < 0).any():
            raise ValueError("a batch can be subtracted only with the `measured_at` it came with")
        return rest

    def mean_squares(self, observables: Observables) -> Floats:
        """(bins, strings): about the most that a corrected outcome's square can average."""
        if (self.gains == self.gains[:, -1:]).all():
            return np.ones(self.shots.shape)
        by_support = (self.gains / self.gains[:, -1:])[:, observables.qubits].prod(axis=2)
        return np.asarray(by_support[:, observables.support_of])

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return {part.name: getattr(self, part.name) for part in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "Timeline":
        return cls(**arrays)

    @property
    def _sums(self) -> tuple[Ints, Ints, Ints]:
        return self.shots, self.totals, self.gains


def microseconds(when: datetime) -> int:
    return (when - _EPOCH) // _TICK


def moment(ticks: int) -> datetime:
    """The inverse of `microseconds`."""
    return _EPOCH + ticks * _TICK
