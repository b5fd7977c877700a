"""exp(A t) v by Chebyshev series, for a real A whose eigenvalues lie near the imaginary axis.

With w at least A's spectral radius, exp(A t) = J_0(w t) + 2 sum_k J_k(w t) T_k, where J_k are
Bessel functions and T_(k+1) = 2 (A / w) T_k + T_(k-1). That takes about one product with A for each
radian, serves every time within a step at once, and does not mind a defective A.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.special import jv

from obhl.arrays import Floats

_ROUNDING = 1e-14


def propagate(
    doubled: Callable[[Floats], Floats],
    radius: float,
    start: Floats,
    times: Floats,
    step_radians: float,
) -> Floats:
    """The solution of dv/dt = A v at each of `times`, in any order and of either sign.

    `radius` is the w above, and `doubled` gives 2 A v / w. The result is (times, *start.shape).
    """
    result = np.empty((len(times), *start.shape))
    result[times == 0] = start
    for sign in (1.0, -1.0):
        ahead = sign * times
        end = ahead.max(initial=0.0)
        steps = int(np.ceil(max(end * radius / step_radians, end > 0)))
        edges, state = np.linspace(0, end, steps + 1), start
        for left, right in pairwise(edges):
            inside = np.flatnonzero((ahead > left) & (ahead <= right))
            spans = sign * (np.append(ahead[inside], right) - left)
            reached = _step(doubled, state, radius * spans)
            result[inside], state = reached[:-1], reached[-1]
    return result


def _step(doubled: Callable[[Floats], Floats], start: Floats, angles: Floats) -> Floats:
    """The last of `angles` is the largest."""
    angle = abs(angles[-1])
    bounds = abs(jv(np.arange(int(min(3 * angle, 1.5 * angle + 40)) + 40), angle))
    terms = [start, doubled(start) / 2]
    scale = max(abs(start).max(), abs(terms[1]).max()) * _ROUNDING
    for k in range(2, len(bounds)):
        terms.append(doubled(terms[-1]))
        terms[-1] += terms[-3]
        is_near = k > angle and bounds[k] < 1e4 * _ROUNDING
        if is_near and bounds[k] * max(abs(terms[-1]).max(), abs(terms[-2]).max()) < scale:
            break
    weights = 2 * jv(np.arange(len(terms)), angles[:, None])
    weights[:, 0] /= 2
    return np.tensordot(weights, np.array(terms), 1)
