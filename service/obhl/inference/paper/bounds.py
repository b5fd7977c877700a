"""The paper's guarantees. Norms of states and commutators are trace norms."""

import math

import numpy as np

from obhl.arrays import Floats
from obhl.errors import InputError


def shots_for_precision(precision: float, weight: int, paulis: int, failure: float) -> int:
    """Theorem 3: shots in random bases that put every one of `paulis` means within `precision`.

    The strings act on up to `weight` qubits each, and `failure` is the chance that any misses.
    """
    require_between(0, 1, precision=precision, failure=failure)
    require_between(0, math.inf, weight=weight, paulis=paulis)
    per_setting = 2 * math.log(3 * paulis / failure) / (precision**2 * (1 - precision))
    return math.ceil(3.0**weight * per_setting)


def quadrature_error(norm: float, duration: float, nodes: int) -> float:
    """Theorem 1: how far a Gauss-Legendre average of states is from the true time average.

    It is sqrt(pi / s) / 4 (e |H| t / 4 s)^(2 s) for s nodes, or 2, which no two states exceed.
    """
    require_between(0, math.inf, norm=norm, duration=duration, nodes=nodes)
    exponent = 2 * nodes * math.log(math.e * norm * duration / (4 * nodes))
    return math.exp(min(exponent + math.log(math.pi / (16 * nodes)) / 2, math.log(2)))


def preparation_error(distance: float, duration: float) -> float:
    """Lemma 1: a bound on |[H, time average]| for a start within `distance` of a steady state."""
    require_between(0, math.inf, duration=duration)
    return 2 * distance / duration


def infidelity_bound(
    couplings: Floats, gap: float, commutator: float = 0.0, entry_error: float = 0.0
) -> float:
    """Theorem 2 and its corollary: the most that the null vector of one measured K can be off.

    `gap` is that K's, `commutator` bounds |[H, state]| and `entry_error` the error of K's entries.
    """
    if gap <= 0:
        return 1.0
    residual = commutator + entry_error * np.abs(couplings).sum()
    return min(float(len(couplings) * residual**2 / (gap * (couplings @ couplings))), 1.0)


def sample_complexity(
    terms: int, weight: int, gap: float, infidelity: float, failure: float
) -> int:
    """Theorem 4: the shots that Algorithm 3 and the null vector need to reach `infidelity`.

    These are the explicit constants of its proof, whose logarithm is the square of the theorem's.
    The precision asked of a Pauli mean is half the printed one, since K's entries are twice those.
    """
    require_between(0, 1, infidelity=infidelity)
    require_between(0, math.inf, gap=gap, terms=terms)
    nodes = max(math.ceil(7 * terms / math.sqrt(gap * infidelity)), 2)
    commutators = max(math.comb(terms, 2), 1)
    return nodes * shots_for_precision(
        7 / (4 * nodes), 2 * weight - 1, commutators * nodes, failure
    )


def require_between(low: float, high: float, **values: float) -> None:
    for name, value in values.items():
        if not low < value < high:
            limit = f" and below {high:g}" if high < math.inf else " and finite"
            raise InputError(name, f"must be above {low:g}{limit}; got {value}")
