"""Amazon Braket's analog Hamiltonian simulation (AHS): its programs and results."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from types import ModuleType
from typing import Any, Literal

import numpy as np

from obhl_client.adapters.arrays import from_bits
from obhl_client.adapters.atom_array import DEFAULT_TIMES, AtomArray
from obhl_client.adapters.atom_drive import CONTROLS, Floats, Segment, sampled
from obhl_client.adapters.decoding import member, only, table
from obhl_client.errors import FormatError
from obhl_client.optional import required
from obhl_client.outcomes import Outcomes
from obhl_client.schemas.definition import Definition
from obhl_client.schemas.recommendation import Measurement

_MICRO = Decimal("1e-6")  # Braket is in s, m and rad/s
_NANO = Decimal("1e-9")
_C6 = 5.42e6  # rad/us x um^6: the local simulator's default

# The drive is omega e^(i phase) |g><r| / 2 + h.c. in Braket's documentation, which is
# omega (cos(phase) X - sin(phase) Y) / 2. The local simulator has |r><g| there.
_PHASE_SIGNS = {"documented": -1, "local_simulator": 1}
_HALF_TURN_TOLERANCE = 1e-6  # radians, for pi as a device rounds it

_DRIVES = {"weak": 4.0, "strong": 12.0}  # rad/us: the default pulses
_RAMP = 0.06  # us: their edges
_EMPTY = Segment(0.1, (0.0,) * len(CONTROLS), (0.0,) * len(CONTROLS))  # a program must last
_JUMP = 1e-9  # rad/us


class BraketArray(AtomArray):
    """The atoms of an `AtomArrangement` or of a whole AHS program, given as `source`.

    The filled sites are labelled from 0 in their order. `pattern` has a weight for each site,
    vacant ones too, and makes the local detuning the control `local`. A program brings its own.

    With an `AwsDevice` as `device`, sites and programs are rounded to its resolution, and C6 is its
    own. Braket's local simulator turns the phase the other way from Braket's documentation, so a
    phase that changes needs `phase_convention`: `"documented"` or `"local_simulator"`.

    `dropped` counts the shots left out of all results read so far, as `not_loaded` and `failed`.
    """

    def __init__(
        self,
        source: Any,
        *,
        pattern: Sequence[float] | None = None,
        device: Any = None,
        phase_convention: Literal["documented", "local_simulator"] | None = None,
    ) -> None:
        ahs = _braket()
        if phase_convention is not None and phase_convention not in _PHASE_SIGNS:
            raise FormatError(
                f"phase_convention: must be {' or '.join(_PHASE_SIGNS)}; got {phase_convention!r}"
            )
        if not isinstance(source, ahs.AtomArrangement):
            source = _as_simulation(source)
            patterns = (own.magnitude.pattern for own in source.to_ir().hamiltonian.localDetuning)
            source, pattern = source.register, next(patterns, None) if pattern is None else pattern
        self._device, self._convention = device, phase_convention
        at_rest = self._rounded(ahs.AnalogHamiltonianSimulation(source, ahs.Hamiltonian()))
        self.register = at_rest.register
        self.dropped = Counter(not_loaded=0, failed=0)
        self._filled, positions = _atoms(at_rest.to_ir())
        if not self._filled.any():
            raise FormatError("register: must have a filled site; got none")
        self._site_pattern = None if pattern is None else [float(weight) for weight in pattern]
        weights = None if pattern is None else self._of_atoms(pattern)
        if weights is not None and not (weights.any() and ((weights >= 0) & (weights <= 1)).all()):
            raise FormatError(f"pattern: must be from 0 to 1, and not all 0; got {pattern!r:.100}")
        own_c6 = device and float(device.properties.paradigm.rydberg.c6Coefficient / _MICRO**5)
        super().__init__(positions, own_c6 or _C6, weights)

    def program(self, measurement: Measurement, definition: Definition) -> Any:
        """The `AnalogHamiltonianSimulation` that comes nearest to a measurement.

        Its times are rounded to nanoseconds, so post its result through `record`, or use `measure`.
        """
        return self._program(self._asked(measurement, definition))

    def outcomes(self, result: Any) -> Outcomes:
        """The shots of a task's result that succeeded and had just the register's atoms loaded.

        In `post_sequence`, 1 is the ground state. An atom that was lost reads as a Rydberg atom.
        """
        shots = member(result, "measurements", "a Braket analog result")
        good = [shot for shot in shots if member(shot, "status", "an analog shot") == "Success"]
        before, after = (self._images(good, field) for field in ("pre_sequence", "post_sequence"))
        loaded = (before == self._filled).all(axis=1)
        ordered = getattr(getattr(result, "task_metadata", None), "shots", 0)
        self.dropped.update(
            not_loaded=int((~loaded).sum()), failed=max(ordered, len(shots)) - len(good)
        )
        return from_bits(after[loaded][:, self._filled] == 0, self._labels)

    def _images(self, shots: Sequence[Any], field: str) -> Any:
        rows = [member(shot, field, "a successful shot") for shot in shots]
        return only(table(rows, len(self._filled), field, "site"), (0, 1), field)

    def _own_fields(self) -> dict[str, Any]:
        pulses = {name: {"omega": omega} for name, omega in _DRIVES.items()}
        weak = _DRIVES["weak"]
        if self.pattern is not None:
            pulses["shifted"] = {"omega": weak, "local": weak}
        lab = {
            "sequences": list(pulses),
            "settings": [{"delta": delta} for delta in (-weak, 0.0, weak)],
            "times": list(DEFAULT_TIMES),
            "shots": 1000,
            "cost": {"setting": 100},
        }
        return {"sequences": {name: _trapezoid(top) for name, top in pulses.items()}, "lab": lab}

    def _program(self, segments: Sequence[Segment]) -> Any:
        ahs, series = _braket(), _braket("timings").TimeSeries.from_lists
        segments = [segment for segment in segments if segment.nanoseconds] or [_EMPTY]
        _refuse_jumps(segments)
        ends = itertools.accumulate((segment.nanoseconds for segment in segments), initial=0)
        times = [nanoseconds * _NANO for nanoseconds in ends]
        corners = [*(segment.start for segment in segments), segments[-1].end]
        omega, delta, local = (
            [_decimal(a) / _MICRO for a in own] for own in zip(*corners, strict=True)
        )
        sign, first = self._phase_sign(segments), segments[0].phase
        phases = [_decimal(math.remainder(sign * (s.phase - first), math.tau)) for s in segments]
        hamiltonian = ahs.DrivingField(
            series(times, omega), series(times, [*phases, phases[-1]]), series(times, delta)
        )
        if any(local):
            hamiltonian = hamiltonian + ahs.LocalDetuning.from_lists(
                times, local, self._site_pattern
            )
        return self._rounded(ahs.AnalogHamiltonianSimulation(self.register, hamiltonian))

    def _segments(self, program: Any) -> list[Segment]:
        written = _as_simulation(program).to_ir()
        filled, positions = _atoms(written)
        if filled.tolist() != self._filled.tolist():
            raise FormatError(
                f"register: must have the filling {self._filled.astype(int).tolist()!r:.100};"
                f" got {filled.astype(int).tolist()!r:.100}"
            )
        self._require_positions(positions)
        drives, shifts = written.hamiltonian.drivingFields, written.hamiltonian.localDetuning
        if len(drives) != 1 or len(shifts) > 1:
            raise FormatError(
                "hamiltonian: must have one driving field and at most one local detuning;"
                f" got {len(drives)} and {len(shifts)}"
            )
        fields = {name: getattr(drives[0], name) for name in ("amplitude", "detuning", "phase")}
        for shift in shifts:
            if any(shift.magnitude.time_series.values):
                self._require_pattern(self._of_atoms(shift.magnitude.pattern))
                fields["local detuning"] = shift.magnitude
        segments = _pieces(fields)
        sign = self._phase_sign(segments)
        return [segment._replace(phase=sign * segment.phase) for segment in segments]

    def _samples(self, program: Any) -> Floats:
        return sampled(self._segments(program))

    def _phase_sign(self, segments: Sequence[Segment]) -> int:
        """Half turns are the same in both directions, so they need no convention."""
        if self._convention is not None:
            return _PHASE_SIGNS[self._convention]
        phases = [segment.phase for segment in segments if segment.is_driven]
        for turn in (phase - phases[0] for phase in phases):
            if abs(math.remainder(turn, math.pi)) > _HALF_TURN_TOLERANCE:
                raise FormatError(
                    'phase_convention: must be "documented" or "local_simulator", which turn the'
                    f" phase in opposite directions; got none, and a step of {turn:g} radians"
                )
        return 1

    def _of_atoms(self, pattern: Sequence[Any]) -> Floats:
        if len(pattern) != len(self._filled):
            raise FormatError(
                f"pattern: needs a weight for each of {len(self._filled)} sites; got {len(pattern)}"
            )
        return np.compress(self._filled, np.array(pattern, dtype=float))

    def _rounded(self, program: Any) -> Any:
        return program if self._device is None else program.discretize(self._device)


def _braket(part: str = "ahs") -> ModuleType:
    return required(f"braket.{part}", "the Braket analog adapter", "amazon-braket-sdk")


def _as_simulation(program: Any) -> Any:
    simulation = _braket().AnalogHamiltonianSimulation
    if isinstance(program, simulation):
        return program
    if not hasattr(getattr(program, "setup", None), "ahs_register"):
        raise FormatError(
            f"program: must be an AnalogHamiltonianSimulation or its to_ir(); got {program!r:.80}"
        )
    return simulation.from_ir(program)


def _atoms(written: Any) -> tuple[Any, Floats]:
    """Whether each site of a program is filled, and the atoms' positions in um."""
    register = written.setup.ahs_register
    filled = np.array(register.filling, dtype=bool)
    return filled, np.array([[float(x / _MICRO) for x in site] for site in register.sites])[filled]


def _decimal(number: float) -> Decimal:
    return Decimal(repr(float(number)))


def _trapezoid(top: dict[str, float]) -> list[dict[str, Any]]:
    return [
        {"duration": _RAMP, "controls": {name: [0.0, height] for name, height in top.items()}},
        {"duration": "time", "controls": top},
        {"duration": _RAMP, "controls": {name: [height, 0.0] for name, height in top.items()}},
    ]


def _refuse_jumps(segments: Sequence[Segment]) -> None:
    for before, after in itertools.pairwise(segments):
        for name, left, right in zip(CONTROLS, before.end, after.start, strict=True):
            if abs(left - right) > _JUMP:
                raise FormatError(
                    f"{name}: Braket's waveforms are continuous, so each step must start where the"
                    f" last ended; got a jump from {left:g} to {right:g}. Put a ramp between them"
                )


def _pieces(fields: dict[str, Any]) -> list[Segment]:
    """Cut at every field's times. The phase holds until its next time, and the rest are linear."""
    times = {
        name: np.array([float(round(time / _MICRO, 9)) for time in field.time_series.times])
        for name, field in fields.items()
    }
    for name, own in times.items():
        if len(own) < 2 or own[0] != 0 or own[-1] != times["amplitude"][-1]:
            raise FormatError(
                f"{name}: its times must run from 0 to the program's end; got {own!r:.100} us"
            )
    cuts = np.unique(np.concatenate(list(times.values())))
    corners = np.zeros((len(cuts), len(CONTROLS)))
    for column, name in enumerate(("amplitude", "detuning", "local detuning")):
        if name in fields:
            values = [float(value * _MICRO) for value in fields[name].time_series.values]
            corners[:, column] = np.interp(cuts, times[name], values)
    held = np.searchsorted(times["phase"], cuts[:-1], side="right") - 1
    phases = [float(fields["phase"].time_series.values[index]) for index in held]
    ends = itertools.pairwise(map(tuple, corners.tolist()))
    return [
        Segment(duration, start, end, phase)
        for duration, (start, end), phase in zip(
            np.diff(cuts).round(9).tolist(), ends, phases, strict=True
        )
    ]
