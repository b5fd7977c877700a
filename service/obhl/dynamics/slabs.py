"""A bound on the eigenvalues of H = sum of c_k P_k, without its 2^n x 2^n matrix.

The terms within a few consecutive qubits, a *slab*, add up to one small matrix, whose norm can be
far below the sum of their |c_k|. On a chain every term lies in a slab.
"""

from itertools import pairwise

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.dynamics.generators import Generators
from obhl.dynamics.subsystem import Subsystem


class Slabs:
    """A subsystem's terms, laid out once for any coefficients."""

    def __init__(self, subsystem: Subsystem, widest: int) -> None:
        last_qubit, left = subsystem.qubits - 1, dict(enumerate(subsystem.terms))
        count = max(1, -(-last_qubit // (widest - 1)))  # neighbouring slabs share a qubit
        self._slabs = list[tuple[Ints, Generators]]()
        for first, last in pairwise(i * last_qubit // count for i in range(count + 1)):
            outside, qubits = ~((2 << last) - (1 << first)), range(first, last + 1)
            if numbers := [k for k, term in left.items() if not term.mask & outside]:
                slab = Subsystem(len(qubits), tuple(left.pop(k).on(qubits) for k in numbers))
                self._slabs.append((np.array(numbers), Generators.of_kets(slab)))
        self._rest = np.array(list(left), dtype=np.int64)

    def bound(self, coefficients: Floats) -> float:
        matrices = (1j * own.total(coefficients[numbers]) for numbers, own in self._slabs)
        norms = (abs(np.linalg.eigvalsh(matrix)).max() for matrix in matrices)
        return float(sum(norms) + abs(coefficients[self._rest]).sum())
