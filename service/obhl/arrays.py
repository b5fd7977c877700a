"""Names for the array types used throughout, and a few operations on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def distinct_rows(table: NDArray[Any]) -> tuple[NDArray[Any], Ints]:
    """The distinct rows in ascending order, and each row's place among them.

    It is `numpy.unique` along axis 0, which is ten times slower.
    """
    order = np.lexsort(table.T[::-1])
    is_first = np.diff(table[order], axis=0, prepend=table[order[:1]] - 1).any(axis=1)
    places = np.empty(len(table), dtype=np.int64)
    places[order] = np.cumsum(is_first) - 1
    return table[order[is_first]], places


def stacked(tables: list[Ints]) -> Ints:
    """One below the other, the narrower ones filled up with zeros."""
    width = max(table.shape[1] for table in tables)
    return np.concatenate(
        [t if t.shape[1] == width else np.pad(t, ((0, 0), (0, width - t.shape[1]))) for t in tables]
    )


def ranges(starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """The members of all these ranges in turn: the number of each one's range, and itself."""
    lengths = ends - starts
    number = np.repeat(np.arange(len(starts)), lengths)
    return number, np.arange(len(number)) + (ends - np.cumsum(lengths))[number]


@dataclass(frozen=True, eq=False)
class Mapped(Sequence[Floats]):
    """`make(item)` for each item, made when asked for: together they could take a gigabyte."""

    make: Callable[[Any], Floats]
    items: Sequence[Any]

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, number: Any) -> Any:
        return self.make(self.items[number])
