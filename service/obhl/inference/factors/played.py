"""Sequences as they are pooled: a probe for their shape, and a time for what was played."""

import hashlib
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from obhl.arrays import Floats
from obhl.dynamics.gates import as_cliffords
from obhl.memo import cached_property
from obhl.model import Model, Probe
from obhl.model.expressions import Expression, Operation
from obhl.model.probe import INLINE, Gate, Shape
from obhl.model.sequences import TIME, Evolve, Gates, Repeat, Step, Steps, written
from obhl.pauli import mask_of

_FEW_QUBITS = 3  # up to here, a block does as well as the closed form


class Effort(NamedTuple):
    """So many `steps`, of which some are `ramps` that last `ramping` in all, or less."""

    steps: int
    ramps: int
    ramping: float


class Played(float):
    """A time that also says what was played: `steps`, with `time` in their durations.

    Its value is their whole length under the prior, so it orders shots, stages and horizons as a
    plain time does. Two are equal only if the same was played, which their `label` stands for.
    """

    steps: Steps
    time: float | None
    label: str

    def __new__(cls, length: float, steps: Steps, time: float | None, label: str) -> Self:
        played = super().__new__(cls, length)
        played.steps, played.time, played.label = steps, time, label
        return played

    @cached_property
    def efforts(self) -> tuple[Effort, Effort]:
        """As it is written, and with its repeats unrolled."""
        sums = np.zeros((2, 3))
        for _, step, times in written(self.steps):
            is_ramp = isinstance(step, Evolve) and any(a != b for _, a, b in step.amplitudes)
            own = getattr(step, "duration", 0.0)
            length = float(self) / times if isinstance(own, Expression) else own
            sums += np.outer([1, times], [not isinstance(step, Repeat), is_ramp, is_ramp * length])
        first, second = (Effort(int(a), int(b), min(c, float(self))) for a, b, c in sums.tolist())
        return first, second

    @cached_property
    def peaks(self) -> dict[str, float]:
        return _peaks(self.steps)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Played) and self.label == other.label

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.label)

    def __lt__(self, other: float) -> bool:
        is_tie = isinstance(other, Played) and float(self) == float(other)
        return self.label < other.label if is_tie else float(self) < other  # type: ignore[attr-defined]

    def __bool__(self) -> bool:
        return True  # or `time or 0.0` would lose the steps of one without length


class Plays:
    """It sorts a model's records into probes and times."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._means = {
            name: float(model.prior.mean[model.index[name]]) for name in model.named_slots
        }
        # Only the closed form gains by a start that takes in rotations, and each angle is a probe.
        own = (model.terms[k] for i in model.couplings for k, _ in model.parameters[i].feeds)
        self._needs_angles = model.size > _FEW_QUBITS and not any(term.x for term in own)
        self._named = lru_cache(maxsize=1024)(self._of_name)
        self._timed = lru_cache(maxsize=4096)(self._named_at)

    def key(
        self, probe: Probe, name: str | None, steps: Steps | None, time: float | None
    ) -> tuple[Probe, float | None]:
        """For a record of this plain probe."""
        if steps is None:
            return probe, time
        if name is not None:
            return (own := self.named(probe, name)), self.at(own, time)
        shape, rest = self._shape(steps, probe)
        # Amplitudes within a factor of 4 share a probe.
        drives = tuple((c, 2.0 * 4.0 ** math.floor(math.log(a, 4))) for c, a in shape.drives)
        return replace(probe, sequence=INLINE, shape=shape._replace(drives=drives)), self.inline(
            rest, time
        )

    def named(self, probe: Probe, name: str | None) -> Probe:
        return (
            replace(probe, sequence=name, shape=self._named(name, probe.controls)[0])
            if name
            else probe
        )

    def at(self, probe: Probe, time: float | None) -> float:
        """For a probe without a sequence, or with a named one. NaN if a duration is negative."""
        return self._timed(probe.sequence, probe.controls, time) if probe.sequence else time or 0.0

    def inline(self, steps: Steps, time: float | None) -> Played:
        label = hashlib.sha256(repr((steps, time)).encode()).hexdigest()[:32]
        return Played(self._length(steps, time), steps, time, label)

    def _named_at(
        self, name: str, controls: tuple[tuple[str, float], ...], time: float | None
    ) -> Played:
        steps = self._named(name, controls)[1]
        return Played(self._length(steps, time), steps, time, repr(time))

    def _of_name(self, name: str, controls: tuple[tuple[str, float], ...]) -> tuple[Shape, Steps]:
        return self._shape(self._model.sequences[name], Probe("", controls))

    def _length(self, steps: Steps, time: float | None) -> float:
        values, total = self._means | {TIME: time or 0.0}, 0.0
        known: dict[Expression, float] = {}
        for _, step, times in written(steps):
            if isinstance(step, Evolve):
                if isinstance(own := step.duration, Expression):
                    own = known[own] if own in known else known.setdefault(own, own.value(values))
                total += times * own if own >= 0 else math.nan
        return total

    def _shape(self, given: Steps, probe: Probe) -> tuple[Shape, Steps]:
        """Also the steps that follow its first gates."""
        steps, first, last = list(_simplified(given)), list[Gate](), list[Gate]()
        while steps and isinstance(step := steps[0], Gates):
            if not self._needs_angles and any(gate.angle is not None for gate in step.gates):
                break
            first += step.gates
            del steps[0]
        inner = list(steps)
        while inner and isinstance(step := inner[-1], Gates):
            last += step.gates
            del inner[-1]
        every = [step for _, step, _ in written(tuple(inner))]
        evolving = [step for step in every if isinstance(step, Evolve)]
        middle = [gate for step in every if isinstance(step, Gates) for gate in step.gates]
        names = {
            n for s in evolving if isinstance(s.duration, Expression) for n in s.duration.names
        }
        shape = Shape(
            _stepped(evolving, dict(probe.controls)),
            tuple(sorted(names - {TIME})),
            tuple(first),
            *(tuple(sorted({Gate(g.name, g.positions) for g in own})) for own in (middle, last)),
        )
        return shape, tuple(steps)


def _stepped(steps: list[Evolve], held: Mapping[str, float]) -> tuple[tuple[str, float], ...]:
    """The controls that leave the record's amplitude, each with its largest."""
    largest: dict[str, float] = {}
    for amplitudes in {step.amplitudes for step in steps}:
        for name, *ends in amplitudes:
            if ends != [own := held.get(name, 0.0)] * 2:
                largest[name] = max(largest.get(name, abs(own)), *map(abs, ends))
    return tuple(sorted(largest.items()))


def _simplified(steps: Steps) -> Iterator[Step]:
    """Without what does nothing, and with rotations by quarter turns as Clifford gates."""
    for step in steps:
        if isinstance(step, Gates):
            if gates := tuple(Gate(*own) for gate in step.gates for own in as_cliffords(gate)):
                yield Gates(gates)
        elif not isinstance(step, Repeat):
            yield step
        elif step.count and (inner := tuple(_simplified(step.steps))):
            yield from inner if step.count == 1 else [Repeat(step.count, inner)]


def _peaks(steps: Steps) -> dict[str, float]:
    """For each control that the steps name, its amplitude farthest from 0."""
    ramps = (ramp for _, s, _ in written(steps) if isinstance(s, Evolve) for ramp in s.amplitudes)
    peaks: dict[str, float] = {}
    for name, *ends in ramps:
        peaks[name] = max(peaks.get(name, 0.0), *ends, key=abs)
    return peaks


def amplitudes(model: Model, probe: Probe, time: float | None = None) -> list[float]:
    """Each control's at its peak. With `time`, a record's own steps count too."""
    on = dict(probe.controls)
    if isinstance(time, Played):
        on |= time.peaks
    elif probe.sequence in model.sequences:
        on |= _peaks(model.sequences[probe.sequence])
    return [on.get(name, 0.0) for name in model.definition.controls]


def as_posted(times: Iterable[float | None]) -> Floats:
    """Each record's `time`, or NaN for none."""
    return np.array([own.time if isinstance(own, Played) else own for own in times], dtype=float)


def shown(times: Iterable[float | None]) -> Floats:
    """A record's `time`, or else the length of its steps."""
    own = (t.time if isinstance(t, Played) and t.time is not None else t for t in times)
    return np.array(list(own), dtype=float)


def light_cone(steps: Steps, mask: int) -> int:
    """These qubits, and all from which the gates alone lead to them."""
    for step in reversed(steps):
        if isinstance(step, Repeat):
            for _ in range(step.count):
                if mask == (mask := light_cone(step.steps, mask)):
                    break
        elif isinstance(step, Gates):
            for name, run in itertools.groupby(reversed(step.gates), key=lambda gate: gate[0]):
                before = mask
                for qubits in (mask_of(gate[1]) for gate in run):
                    # A run of cz gates commutes, so none carries on what another has reached.
                    mask |= qubits if qubits & (before if name == "cz" else mask) else 0
    return mask


def steps_to_json(steps: Steps) -> list[Any]:
    def duration(own: float | Expression) -> Any:
        if not isinstance(own, Expression):
            return own
        return [[token.value] if isinstance(token, Operation) else token for token in own.tokens]

    return [
        {"duration": duration(step.duration), "amplitudes": step.amplitudes}
        if isinstance(step, Evolve)
        else {"gates": step.gates}
        if isinstance(step, Gates)
        else {"count": step.count, "steps": steps_to_json(step.steps)}
        for step in steps
    ]


def steps_from_json(steps: list[Any]) -> Steps:
    def duration(own: Any) -> float | Expression:
        if not isinstance(own, list):
            return float(own)
        return Expression(tuple(Operation(t[0]) if isinstance(t, list) else t for t in own))

    return tuple(
        Evolve(duration(step["duration"]), tuple(map(tuple, step["amplitudes"])))
        if "duration" in step
        else Gates(gates_from_json(step["gates"]))
        if "gates" in step
        else Repeat(step["count"], steps_from_json(step["steps"]))
        for step in steps
    )


def gates_from_json(gates: list[Any]) -> tuple[Gate, ...]:
    return tuple(Gate(name, tuple(positions), angle) for name, positions, angle in gates)
