"""What a record or a measurement says was done, checked against the model: all but its shots."""

from dataclasses import dataclass

import numpy as np

from obhl.arrays import Floats
from obhl.errors import InputError
from obhl.model import Model, Probe
from obhl.model.checks import why_state_is_unknown
from obhl.model.expressions import Expression
from obhl.model.sequences import TIME, Steps, expressions
from obhl_client.schemas.batch import Record
from obhl_client.schemas.predictions import Observable
from obhl_client.schemas.recommendation import Measurement
from obhl_client.terms import parse_term

Given = Record | Measurement | Observable


@dataclass(frozen=True, eq=False)
class Request:
    """`qubits` are the positions that are read, in `bases` or along the unit `axes` (qubits, 3).

    With neither, each shot has its own bases. `sequence` holds the steps also where a
    `sequence_name` stood for them. Without one, the state evolves for `time`, unless it is steady.
    """

    probe: Probe
    time: float | None
    sequence: Steps | None
    sequence_name: str | None
    qubits: tuple[int, ...]
    bases: str | None
    axes: Floats | None


class RequestReader:
    """For the records of one batch, or the measurements of one request."""

    def __init__(self, model: Model) -> None:
        self._model, self._sequences = model, model.sequence_reader()
        self._named: dict[str, dict[Expression, str]] = {}
        self._checked: set[tuple[Expression, float]] = set()

    def read(self, given: Given, field: str) -> Request:
        probe = self._model.probe(given.preparation, given.controls, field)
        time = None if given.time is None else given.time + 0.0  # -0.0 is the same time as 0.0
        name = given.sequence if isinstance(given.sequence, str) else None
        if (steps := self._steps(given, probe, f"{field}.sequence")) is None:
            self._check_plain_time(probe, time, f"{field}.time")
        else:
            self._check_time(steps, name, time, field)
        return Request(probe, time, steps, name, *self._readout(given, probe, field))

    def _steps(self, given: Given, probe: Probe, field: str) -> Steps | None:
        if given.sequence is None:
            return None
        self._require_known_state(probe, field)
        if isinstance(given.sequence, str):
            return self._model.sequence(given.sequence, field)
        return self._sequences.read(given.sequence, field)

    def _check_plain_time(self, probe: Probe, time: float | None, field: str) -> None:
        name, kind = probe.preparation, self._model.preparation(probe).kind
        if kind == "quench" and time is None:
            raise InputError(field, f"is required, as {name!r} is a quench; got none")
        if kind == "steady" and time is not None:
            raise InputError(field, f"must be left out, as {name!r} is steady; got {time}")

    def _check_time(self, steps: Steps, name: str | None, time: float | None, field: str) -> None:
        if name is not None and name not in self._named:
            self._named[name] = _timed(steps, f"sequences.{name}")
        timed = _timed(steps, f"{field}.sequence") if name is None else self._named[name]
        if time is None and timed:
            place = next(iter(timed.values()))
            raise InputError(f"{field}.time", f"is required, as {place} names it; got none")
        if time is None:
            return
        if not timed:
            problem = f"must be left out, as no duration of the sequence names it; got {time}"
            raise InputError(f"{field}.time", problem)
        for duration, place in timed.items():
            if (duration, time) not in self._checked:
                try:
                    self._sequences.check_duration(duration, time, place)
                except InputError as error:
                    raise (InputError(f"{field}.time", str(error)) if name else error) from None
                self._checked.add((duration, time))

    def _readout(
        self, given: Given, probe: Probe, field: str
    ) -> tuple[tuple[int, ...], str | None, Floats | None]:
        register = self._model.register
        if isinstance(given, Observable) or (isinstance(given, Record) and given.observable):
            letters = parse_term(given.observable or "")
            qubits = register.positions(list(letters), f"{field}.observable")
            return qubits, "".join(letters.values()), None
        qubits = tuple(range(len(register)))
        if given.qubits is not None:
            qubits = register.positions(given.qubits, f"{field}.qubits")
        for name, each, listed in (("bases", "letter", given.bases), ("axes", "axis", given.axes)):
            if listed is not None and len(listed) != len(qubits):
                raise InputError(
                    f"{field}.{name}",
                    f"needs one {each} for each of {len(qubits)} qubits; got {len(listed)}",
                )
        if given.axes is None:
            return qubits, given.bases, None
        axes = np.array(given.axes).round(12) + 0.0  # cos(pi / 2) is 0
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        if np.isin(axes, (0, 1)).all():
            return qubits, "".join("XYZ"[i] for i in axes.argmax(axis=1)), None
        self._require_known_state(probe, f"{field}.axes")
        return qubits, None, axes

    def _require_known_state(self, probe: Probe, field: str) -> None:
        if why := why_state_is_unknown(probe.preparation, self._model.preparation(probe)):
            raise InputError(field, why)


def _timed(steps: Steps, field: str) -> dict[Expression, str]:
    """The durations that name the time, each with its place."""
    return {own: place for own, place in expressions(steps, field).items() if TIME in own.names}
