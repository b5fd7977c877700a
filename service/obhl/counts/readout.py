"""Readout error, as a linear map on Pauli means.

A qubit's raw outcome has mean a s + b, with a = 1 - p1_given_0 - p0_given_1 and
b = p0_given_1 - p1_given_0. So a string's raw mean is a weighted sum of its parts' true means.
The weights average over shots, which keeps the correction exact when calibrations change.
"""

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Floats, Ints
from obhl.counts.observables import Observables

_ROUNDING = 1e-10  # what a retraction leaves of a weight


def distortion(observables: Observables, readout: Floats, shots: Ints) -> Floats:
    """See `PauliSums.distortion`. `readout` has (p1_given_0, p0_given_1) for each qubit."""
    if not readout.any():
        return np.zeros(0)
    subsets = observables.subsets
    factors = np.ones((2, len(readout) + 1))
    factors[:, :-1] = readout[:, 1] - readout[:, 0], 1 - readout.sum(axis=1)
    weights = factors[subsets.kept, subsets.qubits].prod(axis=1)
    return np.asarray(shots[subsets.whole] * (weights - (subsets.whole == subsets.part)))


def correction(observables: Observables, summed: Floats, shots: Ints) -> sp.csr_array:
    """The matrix that takes raw means to true ones."""
    subsets, size = observables.subsets, observables.size
    weights = np.where(shots[subsets.whole] > 0, summed / np.maximum(shots[subsets.whole], 1), 0)
    own = subsets.whole == subsets.part
    contrast = np.ones(size)
    contrast[subsets.whole[own]] += weights[own]
    lower = ~own & (abs(weights) > _ROUNDING)
    whole, part = subsets.whole[lower], subsets.part[lower]
    leak = sp.csr_array((weights[lower] / contrast[whole], (whole, part)), (size, size))
    # Each leak lowers the weight, so the geometric series ends.
    inverse = term = sp.csr_array(sp.diags_array(1 / contrast))
    for _ in range(observables.weights.max()):
        term = -leak @ term
        inverse = inverse + term
    return inverse
