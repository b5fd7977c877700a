"""What lasers do to an array of Rydberg atoms, between a measurement's steps and an SDK's pulses.

In rad/us and us, with state 1 as the Rydberg state, each atom has the Hamiltonian

    omega (cos(phase) X + sin(phase) Y) / 2 - (delta + weight x local) N.

A definition has no control for the phase. Atoms start in 0, are read in Z, and all else commutes
with Z, so a step of the phase by p is exactly the gate rz(-p) on every atom.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from obhl_client.adapters.durations import duration_of, known_values
from obhl_client.adapters.timetable import preparation_of, waits_of
from obhl_client.errors import FormatError
from obhl_client.schemas.definition import Definition, Quench, Units
from obhl_client.schemas.recommendation import Measurement
from obhl_client.schemas.sequences import Gate, parts_of

CONTROLS = ("omega", "delta", "local")
NANOSECOND = 1e-3  # us: the finest time in both stacks

_UNITS = Units(frequency="rad/us", time="us")
_ROUNDING = 1e-9
# Radians. A million shots would be needed to see it, and a device's own resolution stays below it.
_NEGLIGIBLE_ANGLE = 1e-3

Floats = NDArray[np.float64]


class Segment(NamedTuple):
    """The amplitudes of `CONTROLS` move linearly from `start` to `end`, at a constant phase."""

    duration: float
    start: tuple[float, ...]
    end: tuple[float, ...]
    phase: float = 0.0

    @property
    def nanoseconds(self) -> int:
        return round(self.duration / NANOSECOND)

    @property
    def is_driven(self) -> bool:
        return max(abs(self.start[0]), abs(self.end[0])) > _ROUNDING


def segments_of(measurement: Measurement, definition: Definition, atoms: int) -> list[Segment]:
    """What `measurement` asks for. What global lasers cannot do is refused."""
    _check_frame(measurement, definition, atoms)
    known = known_values(definition, measurement.time)
    steps, last_gates = waits_of(measurement, definition)
    _common_turn(last_gates, atoms)  # it changes no outcome, but any other gate would
    segments, phase = [], 0.0
    for step in steps:
        phase -= _common_turn(step.gates, atoms)
        if others := [name for name in step.ramps if name not in CONTROLS]:
            raise FormatError(f"controls: must be among {', '.join(CONTROLS)}; got {others[0]!r}")
        start, end = zip(*(step.ramps.get(name, (0.0, 0.0)) for name in CONTROLS), strict=True)
        if (lowest := min(start[0], end[0])) < 0:
            raise FormatError(
                f"omega: must not be negative (turn the phase with rz gates); got {lowest:g}"
            )
        if duration := duration_of(step.duration, known):
            segments.append(Segment(duration, start, end, phase))
    return segments


def steps_of(segments: Sequence[Segment], atoms: int) -> list[dict[str, Any]]:
    """A record's `sequence`. Until the first drive the atoms rest in 0, so that is left out."""
    steps: list[dict[str, Any]] = []
    phase = None
    for segment in segments:
        if segment.is_driven:
            if phase is not None and (turn := math.remainder(phase - segment.phase, math.tau)):
                steps.append({"gates": [["rz", atom, turn] for atom in range(atoms)]})
            phase = segment.phase
        if phase is not None:
            ramps = zip(CONTROLS, segment.start, segment.end, strict=True)
            controls = {name: a if a == b else [a, b] for name, a, b in ramps if a or b}
            steps.append({"duration": segment.duration, "controls": controls})
    return steps or [{"duration": 0.0}]


def sampled(segments: Iterable[Segment]) -> Floats:
    """A row for the middle of each nanosecond, with the amplitudes of `CONTROLS` and the phase."""
    rows = [np.zeros((0, len(CONTROLS) + 1))]
    for segment in segments:
        start, end = (np.array([*ends, segment.phase]) for ends in (segment.start, segment.end))
        shares = (np.arange(segment.nanoseconds)[:, None] + 0.5) / max(segment.nanoseconds, 1)
        rows.append(start + shares * (end - start))
    return np.concatenate(rows)


def is_played_by(asked: Sequence[Segment], played: Floats) -> bool:
    """Whether the samples `played` do to the atoms what the segments `asked` would."""
    if any(abs(each.duration - each.nanoseconds * NANOSECOND) > _ROUNDING for each in asked):
        return False
    wanted, given = _from_first_drive(sampled(asked)), _from_first_drive(played)
    if wanted.shape != given.shape:
        return False
    return bool(abs(wanted - given).sum() * NANOSECOND <= _NEGLIGIBLE_ANGLE)


def _from_first_drive(samples: Floats) -> NDArray[np.complex128]:
    """The amplitudes from then on, with omega turned by the phase that it has gained since."""
    driven = np.flatnonzero(abs(samples[:, 0]) > _ROUNDING)
    rest = samples[driven[0] if len(driven) else len(samples) :]
    amplitudes = rest[:, :-1].astype(complex)
    amplitudes[:, 0] *= np.exp(1j * (rest[:, -1] - rest[:1, -1]))
    return amplitudes


def _check_frame(measurement: Measurement, definition: Definition, atoms: int) -> None:
    """Everything but the steps: units, atoms, the start and the readout."""
    if definition.units != _UNITS:
        raise FormatError(f"units: must be rad/us and us; got {definition.units}")
    if sorted(definition.labels) != list(range(atoms)):
        raise FormatError(
            f"qubits: must be the array's atoms, 0 to {atoms - 1}; got {definition.labels!r:.100}"
        )
    start = preparation_of(measurement, definition)
    if not isinstance(start, Quench) or start.state != "0" * atoms or start.gates:
        raise FormatError(
            "preparation: must be a quench with every atom in 0, and no gates;"
            f" got {measurement.preparation!r}, which is {start!r:.100}"
        )
    if set(measurement.bases or "") != {"Z"}:
        raise FormatError(
            'bases: atoms are read only in Z, so give `lab` the letters "Z";'
            f" got {measurement.bases or 'axes'}"
        )


def _common_turn(gates: Sequence[Gate], atoms: int) -> float:
    """The angle by which `gates` turn every atom about Z."""
    angles = dict.fromkeys(range(atoms), 0.0)
    for name, (atom, *_), angle in map(parts_of, gates):
        if name != "rz" or angle is None or atom not in angles:
            raise FormatError(
                "gates: must be rz on the array's atoms, which steps the laser's phase (write"
                f" other gates as pulses of omega); got {name} on {atom}"
            )
        angles[atom] += angle
    if any(abs(math.remainder(own - angles[0], math.tau)) > _ROUNDING for own in angles.values()):
        raise FormatError(f"gates: must turn every atom by the same angle; got {angles!r:.100}")
    return angles[0]
