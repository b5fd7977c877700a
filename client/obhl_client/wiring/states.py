"""Where each qubit of a known quench starts."""

import numpy as np
from numpy.typing import NDArray

from obhl_client.schemas.definition import Quench
from obhl_client.schemas.sequences import parts_of

_HALF = np.sqrt(0.5)
_ON_AXIS = 0.01  # an angle of 1.57 will do for a quarter turn
_KETS = {
    "0": (1, 0),
    "1": (0, 1),
    "+": (_HALF, _HALF),
    "-": (_HALF, -_HALF),
    "r": (_HALF, 1j * _HALF),
    "l": (_HALF, -1j * _HALF),
}
_GATES = {
    "x": np.array([[0, 1], [1, 0]]),
    "y": np.array([[0, -1j], [1j, 0]]),
    "z": np.diag([1, -1]),
    "h": np.array([[1, 1], [1, -1]]) * _HALF,
    "s": np.diag([1, 1j]),
    "sdg": np.diag([1, -1j]),
    "cz": np.diag([1, 1, 1, -1]),
    "cx": np.eye(4)[[0, 1, 3, 2]],
}


def bloch_vectors(quench: Quench, labels: list[int]) -> NDArray[np.float64]:
    """The means of X, Y and Z, with shape (qubits, 3). Each is +1, -1 or 0.

    They are NaN for a qubit whose state is not given, which a gate has entangled, or which a
    rotation has left between the axes.
    """
    unknown = np.full(2, np.nan, dtype=complex)
    kets = dict.fromkeys(labels, unknown)
    if quench.state:
        kets = {q: np.array(_KETS[s], complex) for q, s in zip(labels, quench.state, strict=True)}
    for name, qubits, angle in map(parts_of, quench.gates):
        if angle is None:
            gate = _GATES[name]
        else:
            gate = np.cos(angle / 2) * np.eye(2) - 1j * np.sin(angle / 2) * _GATES[name[1]]
        if len(qubits) == 1:
            kets[qubits[0]] = gate @ kets[qubits[0]]
        else:
            pair = gate @ np.kron(kets[qubits[0]], kets[qubits[1]])
            kets.update(zip(qubits, _factors(pair) or (unknown, unknown), strict=True))
    means = [[np.vdot(kets[q], _GATES[axis] @ kets[q]).real for axis in "xyz"] for q in labels]
    is_on_an_axis = np.abs(means - np.round(means)).max(axis=1, keepdims=True) < _ON_AXIS
    return np.where(is_on_an_axis, np.round(means), np.nan)


def _factors(pair: NDArray[np.complex128]) -> tuple[NDArray[np.complex128], ...] | None:
    """The two kets of which `pair` is the product, if it is one."""
    if np.isnan(pair).any():
        return None
    first, schmidt, second = np.linalg.svd(pair.reshape(2, 2))
    return (first[:, 0], second[0]) if schmidt[1] < 1e-9 else None
