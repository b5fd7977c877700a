"""The compiled loops behind `products`. They make middle @ right' a few columns at a time."""

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.linalg.compiling import Rows, compiled

_LANES = 16  # columns that are worked on side by side, in the processor's vector registers


@compiled
def _some_columns(middle: Rows, right: Rows, first: int, columns: Floats) -> int:
    """Those of middle @ right' from the `first` on, and how many there are."""
    count = min(_LANES, len(right[0]) - 1 - first)
    columns[:] = 0.0
    for lane in range(count):
        for e in range(right[0][first + lane], right[0][first + lane + 1]):
            row, value = right[1][e], right[2][e]
            for f in range(middle[0][row], middle[0][row + 1]):
                columns[middle[1][f], lane] += value * middle[2][f]
    return count


@compiled
def _left_times(left: Rows, columns: Floats, result: Floats) -> None:
    sums = np.empty(_LANES)
    for i in range(len(result)):
        sums[:] = 0.0
        for e in range(left[0][i], left[0][i + 1]):
            row, value = left[1][e], left[2][e]
            for lane in range(columns.shape[1]):
                sums[lane] += value * columns[row, lane]
        for lane in range(result.shape[1]):
            result[i, lane] = sums[lane]


@compiled
def triple_products(lefts: tuple[Rows, ...], middle: Rows, right: Rows) -> list[Floats]:
    results = [np.empty((len(left[0]) - 1, len(right[0]) - 1)) for left in lefts]
    columns = np.empty((len(middle[0]) - 1, _LANES))
    for first in range(0, len(right[0]) - 1, _LANES):
        count = _some_columns(middle, right, first, columns)
        for number, left in enumerate(lefts):
            _left_times(left, columns, results[number][:, first : first + count])
    return results


@compiled
def product_entries(weights: Floats, right: Rows, middle: Rows, i: Ints, j: Ints) -> Floats:
    result, columns = np.zeros(len(i)), np.empty((len(middle[0]) - 1, _LANES))
    for first in range(0, weights.shape[1], _LANES):
        count = _some_columns(middle, right, first, columns)
        for e in range(len(i)):
            own, other, total = weights[i[e], first : first + count], columns[j[e]], 0.0
            for lane in range(count):
                total += own[lane] * other[lane]
            result[e] += total
    return result
