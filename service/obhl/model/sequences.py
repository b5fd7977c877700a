"""Sequences as checked, frozen and hashable steps on qubit positions."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from obhl.errors import InputError
from obhl.model.checks import check_known
from obhl.model.expressions import Expression
from obhl.model.probe import Gate
from obhl.model.register import Register
from obhl.model.scope import Scope
from obhl_client.schemas import sequences as wire
from obhl_client.schemas.base import MAX_MAGNITUDE

TIME = "time"

Amplitudes = tuple[tuple[str, float, float], ...]
"""(control, from, to) for each, sorted by control. The amplitude moves linearly between the two."""


@dataclass(frozen=True)
class Evolve:
    """An expression for `duration` names `TIME`, or parameters that are not derived.

    `TIME` stands for the record's time with `time_offset` added. `amplitudes` are those that the
    step names, zeros too, since any other control has the record's amplitude.
    """

    duration: float | Expression
    amplitudes: Amplitudes = ()

    def under(self, controls: Iterable[tuple[str, float]]) -> Amplitudes:
        """The controls that are on during this step of a record with these `controls`."""
        ramps = {name: (name, amplitude, amplitude) for name, amplitude in controls}
        ramps |= {ramp[0]: ramp for ramp in self.amplitudes}
        return tuple(sorted(ramp for ramp in ramps.values() if any(ramp[1:])))


@dataclass(frozen=True)
class Gates:
    gates: tuple[Gate, ...]


@dataclass(frozen=True)
class Repeat:
    count: int
    steps: "Steps"


Step = Evolve | Gates | Repeat
Steps = tuple[Step, ...]


def written(steps: Steps, field: str = "", times: int = 1) -> Iterator[tuple[str, Step, int]]:
    """Each step as written, those in repeats too, with its place and how often it is played."""
    for i, step in enumerate(steps):
        yield f"{field}[{i}]", step, times
        if isinstance(step, Repeat):
            yield from written(step.steps, f"{field}[{i}].steps", times * step.count)


def expressions(steps: Steps, field: str = "") -> dict[Expression, str]:
    """Each duration that is an expression, with the first place that has it."""
    found: dict[Expression, str] = {}
    for place, step, _ in written(steps, field):
        if isinstance(step, Evolve) and isinstance(step.duration, Expression):
            found.setdefault(step.duration, f"{place}.duration")
    return found


def uses_time(steps: Steps) -> bool:
    return any(TIME in duration.names for duration in expressions(steps))


def read_gates(gates: Sequence[wire.Gate], register: Register, field: str) -> tuple[Gate, ...]:
    return tuple(
        Gate(name, register.positions(labels, f"{field}[{i}]"), angle)
        for i, (name, labels, angle) in enumerate(map(wire.parts_of, gates))
    )


class SequenceReader:
    """It reads the sequences of one definition or one batch, whose expressions share a limit.

    `means` are the named parameters' prior means, at which every duration must be possible.
    """

    def __init__(
        self, register: Register, controls: Iterable[str], scope: Scope, means: Mapping[str, float]
    ) -> None:
        self._register, self._controls = register, dict.fromkeys(controls)
        self._scope, self._means = scope, means
        self._durations: dict[str, float | Expression] = {}

    def read(self, given: Sequence[wire.Step], field: str) -> Steps:
        steps = self._steps(given, field, 0)
        listed = [(step, times) for _, step, times in written(steps)]
        gates = sum(len(step.gates) for step, _ in listed if isinstance(step, Gates))
        unrolled = sum(times for step, times in listed if not isinstance(step, Repeat))
        for count, most, what in (
            (len(listed), wire.MAX_STEPS, "steps as written"),
            (gates, wire.MAX_GATES, "gates as written"),
            (unrolled, wire.MAX_UNROLLED_STEPS, "steps with its repeats unrolled"),
        ):
            if count > most:
                raise InputError(field, f"a sequence has at most {most} {what}; got {count}")
        return steps

    def check_duration(self, duration: Expression, time: float | None, field: str) -> None:
        values = {
            name: time or 0.0 if name == TIME else self._means[name] for name in duration.names
        }
        if not 0 <= (value := duration.value(values)) <= MAX_MAGNITUDE:
            where = "at the prior mean" if time is None else f"at time {time:g} and the prior mean"
            raise InputError(field, f"must be finite and 0 or more {where}; got {value:g}")
        for name, slope in duration.gradient(values).items():
            if name != TIME and not math.isfinite(slope):
                raise InputError(field, f"must have a finite slope by {name}; got {slope}")

    def _steps(self, given: Sequence[wire.Step], field: str, depth: int) -> Steps:
        return tuple(self._step(step, f"{field}[{i}]", depth) for i, step in enumerate(given))

    def _step(self, step: wire.Step, field: str, depth: int) -> Step:
        if isinstance(step, wire.GatesStep):
            return Gates(read_gates(step.gates, self._register, f"{field}.gates"))
        if isinstance(step, wire.EvolveStep):
            duration = self._duration(step.duration, f"{field}.duration")
            return Evolve(duration, self._amplitudes(step, f"{field}.controls"))
        if depth == wire.MAX_NESTED_REPEATS:
            raise InputError(field, f"repeats lie at most {depth} deep in each other; got more")
        return Repeat(step.repeat, self._steps(step.steps, f"{field}.steps", depth + 1))

    def _duration(self, given: float | str, field: str) -> float | Expression:
        if not isinstance(given, str):
            return given + 0.0  # -0.0 is 0.0
        if given not in self._durations:
            duration = self._scope.read(given, field, also=(TIME,))
            if TIME not in duration.names:
                self.check_duration(duration, None, field)
            self._durations[given] = duration if duration.names else duration.value({}) + 0.0
        return self._durations[given]

    def _amplitudes(self, step: wire.EvolveStep, field: str) -> Amplitudes:
        check_known(sorted(step.controls), self._controls, field)
        ramps = []
        for name, given in sorted(step.controls.items()):
            start, end = given if isinstance(given, tuple) else (given, given)
            ramps.append((name, start + 0.0, end + 0.0))
        return tuple(ramps)
