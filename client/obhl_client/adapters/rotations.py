"""States, gates and readout axes as the one pulse that a drive line needs for each.

Gates are 3 by 3 rotations of the Bloch vector. Any of them is a pulse about an axis in the XY
plane, and then a rotation about Z. That remainder is never played: it turns the later pulses.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Matrix = NDArray[np.float64]

X, Y, Z = np.eye(3)
AXES = {"X": X, "Y": Y, "Z": Z}
STATES = {"0": Z, "1": -Z, "+": X, "-": -X, "r": Y, "l": -Y}
ANGLE_TOLERANCE = 2e-6  # radians: 3.14159 is too far from pi, and 3.141593 is not

_CLIFFORDS = {
    "x": (X, math.pi),
    "y": (Y, math.pi),
    "z": (Z, math.pi),
    "h": ((X + Z) / math.sqrt(2), math.pi),
    "s": (Z, math.pi / 2),
    "sdg": (Z, -math.pi / 2),
}


class Pulse(NamedTuple):
    """exp(-i angle (X cos azimuth + Y sin azimuth) / 2), with an angle from 0 to pi."""

    angle: float
    azimuth: float

    @property
    def matrix(self) -> Matrix:
        return _about(math.cos(self.azimuth) * X + math.sin(self.azimuth) * Y, self.angle)

    @property
    def is_flip(self) -> bool:
        return self.angle == math.pi


def gate_matrix(name: str, angle: float | None) -> Matrix:
    return _about(*_CLIFFORDS[name]) if angle is None else _about(AXES[name[1].upper()], angle)


def onto_z(direction: ArrayLike) -> Pulse:
    """The pulse that takes this direction to +Z."""
    x, y, z = np.asarray(direction, dtype=float)
    polar = math.atan2(math.hypot(x, y), z)
    for exact in (0.0, math.pi):
        if abs(polar - exact) < ANGLE_TOLERANCE:
            return Pulse(exact, 0.0)
    is_quarter = abs(polar - math.pi / 2) < ANGLE_TOLERANCE
    return Pulse(math.pi / 2 if is_quarter else polar, math.atan2(y, x) - math.pi / 2)


def from_z(direction: ArrayLike) -> Pulse:
    """The pulse that takes +Z to this direction."""
    back = onto_z(direction)
    return back if back.is_flip else Pulse(back.angle, back.azimuth + math.pi)


def split(gate: Matrix) -> tuple[Pulse, Matrix]:
    """The pulse, and the rotation about Z that remains after it. A flip leaves none."""
    pulse = onto_z(gate[2])
    if pulse.is_flip:  # it takes X to twice its own azimuth
        pulse = Pulse(math.pi, math.atan2(gate[1, 0], gate[0, 0]) / 2)
    return pulse, gate @ pulse.matrix.T


def _about(axis: Matrix, angle: float) -> Matrix:
    """Rodrigues' formula, 1 + K sin(angle) + K^2 (1 - cos(angle)), with K v = axis x v."""
    cross = np.cross(np.eye(3), axis)
    return np.eye(3) + math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross
