"""exp(A t) v and its derivatives by Chebyshev series, for a real and sparse A whose eigenvalues
lie near the imaginary axis.

With w at least A's spectral radius, exp(A t) = J_0(w t) + 2 sum_k J_k(w t) T_k, where J_k are
Bessel functions and T_(k+1) = 2 (A / w) T_k + T_(k-1). That takes about one product with A for each
radian, serves every time within a step at once, and does not mind a defective A.

*Tangents* u_c ride along, by du_c/dt = A u_c + A_c v. The A_c are the *sources*.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from obhl.arrays import Floats, Ints
from obhl.linalg.compiling import Places, Rows, compiled, rows_of

Entries = tuple[Places, Places, Places, Floats]  # A_c[i, j] = value, as c, i, j and value
_Pair = tuple[Floats, NDArray[Any]]  # of shapes (M, size) for the v, and (size, M x tangents)

_ROUNDING = 1e-14


def propagate(
    matrix: sp.csr_array,
    sources: tuple[Ints, Ints, Ints, Floats],
    radius: float,
    start: Floats,
    times: Floats,
    step_radians: float,
    precision: type[np.floating[Any]],
) -> Floats:
    """The solution at each of `times`, in any order and of either sign: (times, *start.shape).

    `start` is (size, M, 1 + tangents), with each v first. `radius` is the w above, and `sources`
    are as in `Entries`. The tangents are carried in the `precision` given.
    """
    (size, width, _), result = start.shape, np.empty((len(times), *start.shape))
    doubled, (c, i, j, values) = rows_of(matrix * (2 / radius)), sources
    entries = c.astype(np.uint32), i.astype(np.uint32), j.astype(np.uint32), values * (2 / radius)
    motion = doubled, doubled[2].astype(precision), entries
    result[times == 0] = start
    for sign in (1.0, -1.0):
        ahead = sign * times
        end = ahead.max(initial=0.0)
        steps = int(np.ceil(max(end * radius / step_radians, end > 0)))
        state = start[:, :, 0].T.copy(), start[:, :, 1:].reshape(size, -1).astype(precision, "C")
        for left, right in pairwise(np.linspace(0, end, steps + 1)):
            inside = np.flatnonzero((ahead > left) & (ahead <= right))
            spans = sign * (np.append(ahead[inside], right) - left)
            means, tangents = _step(*motion, state, radius * spans)
            result[inside, :, :, 0] = means[:-1].swapaxes(1, 2)
            result[inside, :, :, 1:] = tangents.reshape(len(spans), size, width, -1)[:-1]
            state = means[-1], tangents[-1]
    return result


@compiled
def _step(
    doubled: Rows, rounded: NDArray[Any], sources: Entries, start: _Pair, angles: Floats
) -> _Pair:
    """The sums for each of `angles`, of which the last is the largest. It overwrites `start`."""
    angle = abs(angles[-1])
    weights = bessel_weights(angles)
    means = np.zeros((len(angles), *start[0].shape))
    tangents = np.zeros((len(angles), *start[1].shape), start[1].dtype)
    term, last = start, (np.zeros_like(start[0]), np.zeros_like(start[1]))
    scale = _ROUNDING * _largest(start)
    for k in range(len(weights)):
        for a in range(len(angles)):
            _add(means[a], weights[k, a], term[0])
            _add(tangents[a], weights[k, a], term[1])
        bound = abs(weights[k, -1])
        is_near = k > max(angle, 1) and bound < 1e4 * _ROUNDING
        if is_near and bound * max(_largest(term), _largest(last)) < scale:
            break
        _add_product(doubled, rounded, sources, term, last)
        term, last = last, term
        if k == 0:
            _add(term[0], -0.5, term[0])
            _add(term[1], -0.5, term[1])
    return means, tangents


@compiled
def _add_product(
    doubled: Rows, rounded: NDArray[Any], sources: Entries, term: _Pair, total: _Pair
) -> None:
    """2 (A / w) times a `term`. `rounded` are the matrix's values in the tangents' precision."""
    (starts, columns, values), (c, i, j, strengths) = doubled, sources
    (means, tangents), (mean_sums, tangent_sums) = term, total
    width = tangents.shape[1]
    for row in range(len(tangents) if width else 0):
        for e in range(starts[row], starts[row + 1]):
            column, value = columns[e], rounded[e]
            for lane in range(width):
                tangent_sums[row, lane] += value * tangents[column, lane]
    for m in range(len(means)):
        own, first = means[m], np.uint32(m * width // len(means))
        for row in range(len(own)):
            product = 0.0
            for e in range(starts[row], starts[row + 1]):
                product += values[e] * own[columns[e]]
            mean_sums[m, row] += product
        for e in range(len(strengths)):
            tangent_sums[i[e], first + c[e]] += strengths[e] * own[j[e]]


@compiled
def bessel_weights(angles: Floats) -> Floats:
    """J_0 and then 2 J_k, until they are far below rounding: (k, angles).

    They come from Miller's downward recurrence J_(k-1) = 2 k J_k / x - J_(k+1), and are scaled so
    that J_0 + 2 (J_2 + J_4 + ...) = 1.
    """
    counts = [int(min(3 * abs(angle), 1.5 * abs(angle) + 40)) + 40 for angle in angles]
    weights = np.zeros((max(counts) + 1, len(angles)))
    for a, angle in enumerate(angles):
        count = counts[a]
        own, x = weights[: count + 1, a], angle if abs(angle) > 1e-100 else 1e-100
        own[count - 1] = 1.0
        for k in range(count - 1, 0, -1):
            own[k - 1] = 2 * k / x * own[k] - own[k + 1]
            if abs(own[k - 1]) > 1e100:
                _scale(own[k - 1 :], 1 / abs(own[k - 1]))
        own[0] /= 2
        _scale(own, 1 / own[::2].sum())
    return weights[:-1]


@compiled
def _scale(values: Floats, factor: float) -> None:
    for k in range(len(values)):
        values[k] *= factor


@compiled
def _add(total: NDArray[Any], weight: float, term: NDArray[Any]) -> None:
    into, own, factor = total.ravel(), term.ravel(), total.dtype.type(weight)
    if abs(weight) > 1e8 * np.finfo(total.dtype).tiny:  # less would be subnormal, and slow
        for k in range(len(own)):
            into[k] += factor * own[k]


@compiled
def _largest(pair: _Pair) -> float:
    largest = 0.0
    for value in pair[0].flat:
        largest = max(largest, abs(value))
    for value in pair[1].flat:
        largest = max(largest, abs(value))
    return largest
