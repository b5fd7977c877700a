"""Instant gates, each as a few rotations exp(-i angle P / 2) about Pauli strings P.

Such a rotation U leaves a string O alone if the two commute. Otherwise

    U' O U = cos(angle) O + sin(angle) i P O.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Floats
from obhl.dynamics.generators import pauli_matrices
from obhl.pauli import Pauli, commutator

Gate = tuple[str, tuple[int, ...], float | None]  # its name, its qubits (a control first), an angle

_ROUNDING = 1e-9  # radians: an angle this near a quarter turn is one
_QUARTERS = {  # in the order that they act: a letter for each qubit, and the quarter turns about it
    "x": (("X", 2),),
    "y": (("Y", 2),),
    "z": (("Z", 2),),
    "s": (("Z", 1),),
    "sdg": (("Z", -1),),
    "h": (("Z", 2), ("Y", 1)),
    "cz": (("ZI", 1), ("IZ", 1), ("ZZ", -1)),
    "cx": (("ZI", 1), ("IX", 1), ("ZX", -1)),
}


def as_cliffords(gate: Gate) -> list[Gate]:
    """A rotation by quarter turns as gates without an angle. Any other gate stays as it is."""
    name, qubits, angle = gate
    if angle is None or abs(math.remainder(angle, math.pi / 2)) > _ROUNDING:
        return [gate]
    quarters = round(angle / (math.pi / 2)) % 4
    if quarters % 2:
        before, after = {"rx": (["h"], ["h"]), "ry": (["sdg", "h"], ["h", "s"])}.get(name, ([], []))
        names = [*before, "s" if quarters == 1 else "sdg", *after]
    else:
        names = [name[1]] * (quarters // 2)
    return [(own, qubits, None) for own in names]


def keeps_z(gate: Gate) -> bool:
    """Whether it is a one-qubit gate that takes Z to +-Z, whatever its angle."""
    return gate[0] in ("x", "y", "z", "s", "sdg", "rz")


def pulled_back(string: Pauli, gates: Sequence[Gate]) -> dict[Pauli, float]:
    """U' string U for these gates, the first of which acts first, as strings with weights."""
    parts = {string: 1.0}
    for axis, angle in reversed([turn for gate in gates for turn in _turns(gate)]):
        if not any(part.anticommutes(axis) for part in parts):
            continue
        turned: dict[Pauli, float] = defaultdict(float)
        for part, weight in parts.items():
            g, other = commutator(axis, part)
            turned[part] += weight * (math.cos(angle) if g else 1.0)
            turned[other] += weight * math.sin(angle) * g / 2
        parts = {part: weight for part, weight in turned.items() if abs(weight) > 1e-14}
    return parts


def rotation(gates: Sequence[Gate], qubit: int) -> Floats:
    """The R with U' (a . sigma) U = (R a) . sigma, for gates on this qubit alone: (3, 3)."""
    letters = [Pauli.from_letters({qubit: letter}) for letter in "XYZ"]
    images = [pulled_back(letter, gates) for letter in letters]
    return np.array([[image.get(letter, 0.0) for image in images] for letter in letters])


def on_kets(gate: Gate, qubits: int) -> sp.csr_array:
    """Its unitary, up to a phase."""
    size = 1 << qubits
    matrix = sp.eye_array(size, dtype=complex, format="csr")
    for axis, angle in _turns(gate):
        (rows,), (values,) = pauli_matrices([axis], qubits)
        turn = sp.csr_array((values, (rows, np.arange(size))), (size, size))
        matrix = math.cos(angle / 2) * matrix - 1j * math.sin(angle / 2) * (turn @ matrix)
    return sp.csr_array(matrix)


def on_means(gate: Gate, strings: Sequence[Pauli]) -> sp.csr_array:
    """The matrix that it applies to their means. Entries that lead out of them are left out."""
    place = {string: i for i, string in enumerate(strings)}
    entries = [
        (weight, row, place[part])
        for string, row in place.items()
        for part, weight in pulled_back(string, [gate]).items()
        if part in place
    ]
    weights, *places = np.array(entries).T
    return sp.csr_array((weights, np.array(places, np.int64)), (len(strings),) * 2)


def within(gates: Iterable[Gate], qubits: Sequence[int]) -> tuple[Gate, ...]:
    """Those on these qubits alone, with `qubits[i]` renumbered as i."""
    place = {qubit: i for i, qubit in enumerate(qubits)}
    inside = (gate for gate in gates if all(qubit in place for qubit in gate[1]))
    return tuple((name, tuple(place[q] for q in own), angle) for name, own, angle in inside)


def _turns(gate: Gate) -> list[tuple[Pauli, float]]:
    """A rotation without an angle stands for one by any angle."""
    name, qubits, angle = gate
    if name not in _QUARTERS:
        return [(Pauli.from_letters({qubits[0]: name[1].upper()}), 1.0 if angle is None else angle)]
    return [
        (Pauli.from_letters(dict(zip(qubits, word, strict=True))), quarters * math.pi / 2)
        for word, quarters in _QUARTERS[name]
    ]
