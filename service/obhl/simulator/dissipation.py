"""The master equation's jump operators, as matrices.

With L for each, rho' = D rho + rho D' + the sum of rate L rho L', where D is -i H plus the
`damping`. Density matrices are laid out by rows, so that A rho B is kron(A, B.T).
"""

from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Floats
from obhl.pauli import Pauli
from obhl.simulator.blocks import Jump, Start
from obhl.simulator.matrices import operator

# In the order of `QUBIT_RATES`: |0><1|, Z / sqrt(2) and |1><0|, each as a factor on its rate and
# an operator of norm 1.
_ON_A_QUBIT: tuple[tuple[float, Mapping[str, complex]], ...] = (
    (1.0, {"X": 0.5, "Y": 0.5j}),
    (0.5, {"Z": 1.0}),
    (1.0, {"X": 0.5, "Y": -0.5j}),
)


def jumps(start: Start) -> list[Jump]:
    """Those that act, scaled to a norm of at most 1, so that none comes faster than its rate."""
    size, named, found = len(start.state), list(start.jumps.values()), []
    rates = start.rates * rate_factors(start)
    for i in np.flatnonzero(rates).tolist():
        if i < 3 * size:
            letters = _ON_A_QUBIT[i // size][1]
            strings = {Pauli.from_letters({i % size: p}): w for p, w in letters.items()}
        else:
            jump = named[i - 3 * size]
            bound = _norm_bound(jump)
            strings = {string: weight / bound for string, weight in jump.strings.items()}
        found.append(Jump(float(rates[i]), strings))
    return found


def rate_factors(start: Start) -> Floats:
    """What turns each of `start.rates` into the rate of an operator of norm at most 1."""
    on_qubits = np.repeat([factor for factor, _ in _ON_A_QUBIT], len(start.state))
    return np.append(on_qubits, [_norm_bound(jump) ** 2 for jump in start.jumps.values()])


def total_rate(start: Start) -> float:
    """Of the chances to jump."""
    return float(start.rates @ rate_factors(start))


def jump_matrix(jump: Jump, size: int) -> sp.csr_array:
    matrix = operator(jump.strings, size)
    matrix.eliminate_zeros()
    return matrix


def damping(start: Start) -> sp.csr_array:
    """-sum of rate L' L / 2."""
    size = len(start.state)
    total = sp.csr_array((2**size, 2**size), dtype=complex)
    for jump in jumps(start):
        matrix = jump_matrix(jump, size)
        total = total - jump.rate / 2 * (matrix.conj().T @ matrix)
    return total


def two_sided(drift: sp.csr_array) -> sp.csr_array:
    """D rho + rho D'."""
    one = sp.eye_array(drift.shape[0])
    return sp.csr_array(sp.kron(drift, one) + sp.kron(one, drift.conj()))


def jump_superoperator(start: Start) -> sp.csr_array:
    """The sum of rate L rho L'."""
    size = len(start.state)
    total = sp.csr_array((4**size, 4**size), dtype=complex)
    for jump in jumps(start):
        matrix = jump_matrix(jump, size)
        total = total + jump.rate * sp.kron(matrix, matrix.conj(), format="csr")
    return total


def further_entries(start: Start) -> int:
    """At most so many in a row of the generator come from the definition's own jump operators."""
    flips = (len({string.x for string in jump.strings}) for jump in start.jumps.values())
    return min(sum(3 * count**2 for count in flips), 1 << 2 * len(start.state))


def _norm_bound(jump: Jump) -> float:
    return sum(map(abs, jump.strings.values()))
