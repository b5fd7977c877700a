"""A measurement as pulses on a sequencer's clock, and as it must then be posted.

The model's gates take no time, so each stands for the centre of its pulse: a wait runs from one
centre to the next. A pi pulse is symmetric about its centre, and needs no more. But a pulse that
leaves or enters Z gathers a detuning's phase as the integral of sin(polar angle) dt, which is more
than half its length. That excess is the sequencer's `edge`.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from obhl_client.adapters import rotations
from obhl_client.adapters.durations import duration_of, known_values
from obhl_client.adapters.rotations import Matrix, Pulse
from obhl_client.errors import FormatError
from obhl_client.schemas.base import first_problem
from obhl_client.schemas.definition import Definition, Preparation, Quench
from obhl_client.schemas.recommendation import Measurement
from obhl_client.schemas.sequences import MAX_STEPS, EvolveStep, Gate, GatesStep, Step, parts_of
from obhl_client.terms import parse_term
from obhl_client.units import SECONDS

_ROUNDING = 1e-4  # of a tick
_NEARBY = range(-8, 9)  # ticks of the shortest wait, in the search for a time that suits every wait

Layer = dict[int, Pulse]
"""Pulses that share their centre, by qubit label."""

Ramps = dict[str, tuple[float, float]]
"""By control, its amplitude at the start and at the end."""


@dataclass(frozen=True)
class Sequencer:
    """Pulses start at multiples of `tick`, and last `length(label, pulse)`. All are in seconds."""

    tick: float
    length: Callable[[int, Pulse], float]
    edge: float

    def reach(self, label: int, pulse: Pulse) -> int:
        """The ticks that a pulse needs on either side of its centre."""
        return math.ceil(self.length(label, pulse) / 2 / self.tick - _ROUNDING)

    def margin(self, layer: Layer) -> int:
        return max((self.reach(*own) for own in layer.items()), default=0)


@dataclass
class Timetable:
    """Starts and lengths are in ticks, in ascending order. The readout begins at `end`."""

    measurement: Measurement
    pulses: list[tuple[int, int, Pulse]] = field(default_factory=list)  # start, label, pulse
    drives: list[tuple[int, int, Ramps]] = field(default_factory=list)  # start, length, controls
    end: int = 0


@dataclass(frozen=True)
class Wait:
    """An evolution with the gates that lead to it. `least` is the ticks that its pulses need."""

    duration: float | str
    ramps: Ramps = field(default_factory=dict)
    gates: Sequence[Gate] = ()
    least: int = 0


def preparation_of(measurement: Measurement, definition: Definition) -> Preparation:
    if (preparation := definition.preparations.get(measurement.preparation)) is None:
        raise FormatError(
            f"definition: must have the preparation {measurement.preparation!r}; got"
            f" {list(definition.preparations)}. Pass the latest, experiment.definition()"
        )
    return preparation


def edge_of(envelope: ArrayLike) -> float:
    """The `edge` of a pi/2 pulse with these samples, as a share of its length."""
    turns = np.repeat(np.asarray(envelope, dtype=float), 16)  # for the midpoint rule
    angles = (turns.cumsum() - turns / 2) / turns.sum() * math.pi / 2
    return float(np.sin(angles).mean() + np.cos(angles).mean() - 1) / 2


def timetable(
    asked: Measurement, definition: Definition, sequencer: Sequencer, *, prepared: bool = False
) -> Timetable:
    """If `prepared`, the caller plays the preparation, and the first wait begins at its end."""
    if definition.units is None or definition.units.time is None:
        raise FormatError("definition: needs units.time, for times to be played; got none")
    unit = SECONDS[definition.units.time]
    asked = asked.model_copy(update={"qubits": asked.qubits or definition.labels})
    waits, last_gates = waits_of(asked, definition)
    start = None if prepared else _start(asked, definition)
    layers = _layers(start, waits, last_gates, asked, definition)
    is_driven = any(wait.ramps for wait in waits)
    waits, layers = _with_room(waits, layers, sequencer)
    ends = (layers[0], layers[-1])
    edges = [sequencer.edge / unit * any(not p.is_flip for p in own.values()) for own in ends]

    grid = _Grid(waits, definition, sequencer.tick / unit)
    time = None if asked.time is None else grid.playable(asked.time)
    ticks = grid.ticks(time)
    has_offset = definition.time_offset is not None and time is not None
    if has_offset and not is_driven:  # it stands for the edges, and acts through `time`
        is_as_asked, durations = grid.fits(time), grid.corrected(time)
    else:
        is_as_asked = grid.fits(time) and not has_offset and not any(edges)
        lengths = [n * grid.tick for n in ticks]
        lengths[0] += edges[0]
        lengths[-1] += edges[1]
        durations, time = list(lengths), time if is_as_asked else None
    steps = None if is_as_asked else _written(waits, durations, last_gates)
    return _laid_out(_as_played(asked, time, steps), waits, ticks, layers, sequencer)


class _Grid:
    """Waits as whole ticks. Times here are in the experiment's unit."""

    def __init__(self, waits: list[Wait], definition: Definition, tick: float) -> None:
        self._waits, self.tick = waits, tick
        self._least = np.array([wait.least for wait in waits])
        self._definition = definition

    def ticks(self, time: float | None) -> list[int]:
        return [int(n) for n in np.maximum(self._exact(time).round(), self._least)]

    def fits(self, time: float | None) -> bool:
        return bool(abs(self._exact(time) - self.ticks(time)).max() < _ROUNDING)

    def playable(self, time: float) -> float:
        """The nearest time at which every wait is whole ticks, or failing that, is long enough."""
        exact = self._exact(time)
        slopes = self._exact(time + self.tick) - exact  # ticks of each wait, for a tick of time
        if not (growing := np.flatnonzero(slopes > _ROUNDING)).size or self.fits(time):
            return time
        shortfall = max(((self._least - exact)[growing] / slopes[growing]).max(), 0)
        slowest = growing[slopes[growing].argmin()]
        wanted = exact[slowest] + shortfall * slopes[slowest]
        for whole in sorted((round(wanted) + k for k in _NEARBY), key=lambda n: abs(n - wanted)):
            shift = (whole - exact[slowest]) / slopes[slowest]
            # Rounded, so that the same ticks give the same number, and their shots pool.
            candidate = float(f"{time + shift * self.tick:.11g}")
            is_long_enough = (exact + shift * slopes > self._least - _ROUNDING).all()
            if candidate >= 0 and is_long_enough and self.fits(candidate):
                return candidate
        return float(time + shortfall * self.tick)

    def corrected(self, time: float | None) -> list[float | str]:
        """Each duration as it is played, with `time` still in it."""
        return [
            f"({wait.duration}) + {(n - exact) * self.tick:.12g}"
            if isinstance(wait.duration, str)
            else n * self.tick
            for wait, n, exact in zip(self._waits, self.ticks(time), self._exact(time), strict=True)
        ]

    def _exact(self, time: float | None) -> Matrix:
        known = known_values(self._definition, time)
        values = {own: duration_of(own, known) for own in {w.duration for w in self._waits}}
        return np.array([values[wait.duration] / self.tick for wait in self._waits])


def waits_of(asked: Measurement, definition: Definition) -> tuple[list[Wait], list[Gate]]:
    """The sequence as one or more waits, and the gates that follow the last."""
    steps = [EvolveStep(duration="time")] if asked.sequence is None else asked.sequence
    if isinstance(steps, str):
        if steps not in definition.sequences:
            raise FormatError(
                f"definition: must have the sequence {steps!r}; got {list(definition.sequences)}"
            )
        steps = definition.sequences[steps]
    if (count := _count(steps)) > MAX_STEPS:
        raise FormatError(f"sequence: must unroll to at most {MAX_STEPS:,} steps; got {count:,}")
    waits, gates = [], list[Gate]()
    for step in _unrolled(steps):
        if isinstance(step, GatesStep):
            gates += step.gates
            continue
        amplitudes = {**asked.controls, **step.controls}.items()
        ramps = {name: own if isinstance(own, tuple) else (own, own) for name, own in amplitudes}
        waits.append(Wait(step.duration, {n: own for n, own in ramps.items() if any(own)}, gates))
        gates = []
    return (waits, gates) if waits else ([Wait(0.0, gates=gates)], [])


def _count(steps: Sequence[Step]) -> int:
    return sum(
        1 if isinstance(step, EvolveStep | GatesStep) else step.repeat * max(_count(step.steps), 1)
        for step in steps
    )


def _unrolled(steps: Sequence[Step]) -> Iterator[EvolveStep | GatesStep]:
    for step in steps:
        if isinstance(step, EvolveStep | GatesStep):
            yield step
        else:
            for _ in range(step.repeat):
                yield from _unrolled(step.steps)


def _start(asked: Measurement, definition: Definition) -> dict[int, Matrix]:
    """Each qubit's Bloch vector after the preparation."""
    quench = preparation_of(asked, definition)
    if not isinstance(quench, Quench) or len(quench.state or "") != len(definition.labels):
        raise FormatError(
            "preparation: must be a quench with a `state` for every qubit, to be played;"
            f" got {asked.preparation!r}"
        )
    turned = _after(quench.gates, dict.fromkeys(definition.labels, np.eye(3)))
    symbols = zip(definition.labels, quench.state or "", strict=True)
    return {label: turned[label] @ rotations.STATES[symbol] for label, symbol in symbols}


def _after(gates: Iterable[Gate], before: Mapping[int, Matrix]) -> dict[int, Matrix]:
    after = dict(before)
    for gate in gates:
        name, labels, angle = parts_of(gate)
        if len(labels) > 1 or labels[0] not in after:
            raise FormatError(
                "gates: must each act on one of the experiment's qubits, to be played as a pulse;"
                f" got {list(gate)}"
            )
        after[labels[0]] = rotations.gate_matrix(name, angle) @ after[labels[0]]
    return after


def _layers(
    start: dict[int, Matrix] | None,
    waits: list[Wait],
    last_gates: list[Gate],
    asked: Measurement,
    definition: Definition,
) -> list[Layer]:
    """The pulses before each wait, and those after the last."""
    layers = []
    remainders = dict.fromkeys(definition.labels, np.eye(3))
    may_carry = _is_diagonal(definition) and not any(wait.ramps for wait in waits)
    if start is not None:
        vectors = _after(waits[0].gates, start)
        layers.append({label: rotations.from_z(vector) for label, vector in vectors.items()})
    for wait in waits[len(layers) :]:
        gates, layer = _after(wait.gates, remainders), {}
        for label in {gate[1] for gate in wait.gates}:
            layer[label], remainders[label] = rotations.split(gates[label])
            if not may_carry and abs(remainders[label][0] - rotations.X).max() > 1e-5:
                raise FormatError(
                    "gates: between waits, must be rotations about axes in the XY plane, as one"
                    " about Z only turns the frame, and the model has terms or controls that it"
                    f" would change; got {[list(gate) for gate in wait.gates]}"
                )
        layers.append(layer)
    gates = _after(last_gates, remainders)
    layers.append({q: rotations.onto_z(gates[q].T @ axis) for q, axis in _axes(asked, definition)})
    return [{label: pulse for label, pulse in own.items() if pulse.angle} for own in layers]


def _axes(asked: Measurement, definition: Definition) -> Iterator[tuple[int, Matrix]]:
    qubits = asked.qubits or []
    letters = [rotations.AXES[letter] for letter in asked.bases or ""]
    axes = np.array(letters if asked.axes is None else asked.axes)
    if len(axes) != len(qubits) or len(set(qubits) & set(definition.labels)) != len(qubits):
        raise FormatError(
            "qubits: must be the experiment's, each once and with its basis or axis;"
            f" got {qubits} with {len(axes)}"
        )
    return zip(qubits, axes, strict=True)


def _is_diagonal(definition: Definition) -> bool:
    jumps = definition.dissipation.jumps.values() if definition.dissipation else ()
    terms = [*definition.hamiltonian.terms, *(term for jump in jumps for term in jump.operator)]
    letters = {letter for term in terms for letter in parse_term(term).values()}
    return definition.hamiltonian.family is None and letters <= {"Z", "N"}


def _with_room(
    waits: list[Wait], layers: list[Layer], sequencer: Sequencer
) -> tuple[list[Wait], list[Layer]]:
    """A control is off while gates are played, so an idle wait parts it from their centre."""
    roomy, spaced = [], layers[:1]
    for wait, before, after in zip(waits, layers, layers[1:], strict=False):
        first, last = sequencer.margin(before), sequencer.margin(after)
        if not wait.ramps:
            parts = [replace(wait, least=first + last)]
        else:
            parts = [Wait(0.0, gates=wait.gates, least=first)] if first else []
            parts.append(replace(wait, gates=()) if first else wait)
            parts += [Wait(0.0, least=last)] if last else []
        roomy += parts
        spaced += [*({} for _ in parts[1:]), after]
    return roomy, spaced


def _written(
    waits: list[Wait], durations: list[float | str], last_gates: list[Gate]
) -> list[dict[str, Any]]:
    steps: list[dict[str, Any]] = []
    for wait, duration in zip(waits, durations, strict=True):
        controls = {name: a if a == b else (a, b) for name, (a, b) in wait.ramps.items()}
        steps += [{"gates": wait.gates}] if wait.gates else []
        steps.append({"duration": duration, "controls": controls})
    return steps + ([{"gates": last_gates}] if last_gates else [])


def _as_played(
    asked: Measurement, time: float | None, steps: list[dict[str, Any]] | None
) -> Measurement:
    changes = {"time": time} | ({} if steps is None else {"sequence": steps, "controls": {}})
    try:
        return Measurement.model_validate(dict(asked) | changes)
    except ValidationError as error:
        raise FormatError(f"as it would be played, {first_problem(error)}") from None


def _laid_out(
    played: Measurement,
    waits: list[Wait],
    ticks: list[int],
    layers: list[Layer],
    sequencer: Sequencer,
) -> Timetable:
    table = Timetable(played)

    def place(layer: Layer, earliest: int) -> int:
        """Give its centre."""
        centre = earliest + sequencer.margin(layer)
        table.pulses += [(centre - sequencer.reach(q, own), q, own) for q, own in layer.items()]
        table.end = centre + sequencer.margin(layer)
        return centre

    # A neighbour is in 1 before a qubit leaves Z, so that its ZZ acts for as long as a detuning.
    first = layers[0]
    if turns := {label: pulse for label, pulse in first.items() if not pulse.is_flip}:
        place({label: pulse for label, pulse in first.items() if pulse.is_flip}, 0)
    centre = place(turns or first, table.end)
    for wait, length, layer in zip(waits, ticks, layers[1:], strict=True):
        if wait.ramps and length:
            table.drives.append((centre, length, wait.ramps))
        centre = place(layer, centre + length - sequencer.margin(layer))
    table.pulses.sort()
    return table
