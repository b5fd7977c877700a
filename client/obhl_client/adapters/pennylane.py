"""PennyLane's results. `qubits[i]` is the label of the measurement's wire i."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from obhl_client.adapters.arrays import from_bits, from_counts, from_eigenvalues
from obhl_client.adapters.decoding import Positions, only, width_of
from obhl_client.errors import FormatError
from obhl_client.outcomes import Outcomes

_RECIPE_LETTERS = np.array(["X", "Y", "Z"])


def from_pennylane_counts(counts: Mapping[str, Any], qubits: Positions) -> Outcomes:
    """`qml.counts(wires=...)`."""
    return from_counts(counts, qubits)


def from_pennylane_samples(samples: ArrayLike, qubits: Positions) -> Outcomes:
    """`qml.sample(wires=...)`: integer bits with shape (shots, wires)."""
    if np.asarray(samples).dtype.kind == "f":  # an eigenvalue 1.0 is bit 0, not bit 1
        raise FormatError(
            "samples: must be integer bits; got floats, which is how qml.sample(observable) gives"
            " eigenvalues. Use from_pennylane_eigenvalues for those"
        )
    return from_bits(samples, qubits)


def from_pennylane_eigenvalues(eigenvalues: ArrayLike, qubits: Positions) -> Outcomes:
    """One `qml.sample(observable)` for each qubit: +1 and -1 with shape (qubits, shots)."""
    array = np.atleast_2d(eigenvalues)
    if array.ndim != 2 or len(array) != width_of(qubits):
        raise FormatError(f"eigenvalues: must have shape ({len(qubits)}, shots); got {array.shape}")
    return from_eigenvalues(array.T, qubits)


def from_pennylane_shadow(shadow: Any, qubits: Positions) -> Outcomes:
    """`qml.classical_shadow`, with shape (2, shots, wires), or a `ClassicalShadow`."""
    array = np.asarray((shadow.bits, shadow.recipes) if hasattr(shadow, "recipes") else shadow)
    if array.ndim != 3 or len(array) != 2:
        raise FormatError(f"shadow: must have shape (2, shots, wires); got {array.shape}")
    recipes = only(array[1], (0, 1, 2), "recipes").astype(int)
    return from_bits(array[0], qubits, _RECIPE_LETTERS[recipes])
