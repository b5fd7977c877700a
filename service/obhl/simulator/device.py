"""The simulated device: measurements in, records out."""

import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np
from cachetools import LRUCache

from obhl.arrays import Bytes, Floats
from obhl.counts.requests import RequestReader
from obhl.errors import InputError
from obhl.model import Model, Probe
from obhl.model.sequences import Steps
from obhl.pauli import LETTERS
from obhl.simulator import records
from obhl.simulator.averages import Average
from obhl.simulator.dense import DenseState
from obhl.simulator.matrices import onto_z
from obhl.simulator.schedule import WAIT, Schedule, Stretch, counted
from obhl.simulator.source import Cost, Reading, Source, State, TooLongError, Turns, UnreadableError
from obhl.simulator.systems import System, Systems
from obhl.simulator.truth import Truth
from obhl.simulator.wandering import Wandering
from obhl_client.schemas.batch import Record
from obhl_client.schemas.recommendation import Measurement
from obhl_client.schemas.simulator import Simulator

_LARGEST_PHASE = 1e10  # beyond it, rounding decides the state
_CACHE_BYTES = 2**29
_ENTRY_BYTES = 600  # a cache entry's own overhead, and about that of one term

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class _Request:
    """A checked measurement. `time` has the true offset added, and is 0 for a steady state.

    `codes` are the bases. With `axes` they are all Z, and the state is turned first.
    """

    field: str
    probe: Probe
    time: float
    sequence: Steps | None
    qubits: tuple[int, ...]
    codes: Bytes
    axes: Floats | None
    shots: int

    @property
    def course(self) -> Hashable:
        """All that decides the state, but for the time."""
        return self.probe, self.sequence

    @property
    def time_field(self) -> str:
        return f"{self.field}.{'time' if self.sequence is None else 'sequence'}"


class _Part(NamedTuple):
    """What a request reads of block `b`, and the `columns` that this has in its record."""

    b: int
    columns: list[int]
    reading: Reading


class Device:
    """A device that behaves as `simulator` says, by default the definition's. Threads may share it.

    `truth` holds every true value by name. `truncation_error` is the largest weight that a matrix
    product state has discarded so far, or None while every state has been exact.
    """

    def __init__(self, model: Model, simulator: Simulator | None = None) -> None:
        self.model = model
        self._simulator = simulator = simulator or model.definition.simulator or Simulator()
        self._truth = Truth(model, simulator)
        self._systems = Systems(model, simulator, self._truth)
        self._cache: LRUCache[Hashable, Any] = LRUCache(_CACHE_BYTES, _bytes_held)
        self._cache_lock, self._work_lock = threading.Lock(), threading.Lock()
        self.truth = self._truth.values
        self.truncation_error: float | None = None
        self._wandering = Wandering(model, simulator, self.truth)
        self._systems.check()

    def after(self, seconds: float) -> "Device":
        """The device as its drifts and jumps have left it, so long after its start."""
        if not self._wandering.moves:
            return self
        moved = {"truth": self._wandering.after(seconds), "jumps": []}
        return Device(self.model, self._simulator.model_copy(update=moved))

    def measure(
        self, measurements: Sequence[Measurement], rng: np.random.Generator
    ) -> list[Record]:
        """One record for each measurement, with counts up to 16 qubits and packed shots beyond.

        Raises `InputError` for a measurement that does not suit the model or cannot be simulated.
        """
        requests = self._read_all(measurements)
        with self._work_lock:
            return [self._record(m, r, rng) for m, r in zip(measurements, requests, strict=True)]

    def measure_random(
        self,
        preparation: str,
        shots: int,
        rng: np.random.Generator,
        *,
        controls: Mapping[str, float] | None = None,
        time: float | None = None,
        qubits: Sequence[int] | None = None,
        sequence: str | Sequence[Any] | None = None,
    ) -> Record:
        """One record of packed shots, in which every shot reads each qubit in a random basis.

        The other arguments are the fields of a measurement. By default all qubits are read.
        """
        labels = None if qubits is None else list(qubits)
        what: dict[str, Any] = {"preparation": preparation, "controls": controls or {}}
        what |= {"time": time, "qubits": labels, "sequence": sequence}
        bases = "Z" * (self.model.size if labels is None else len(labels))
        asked = Measurement.model_validate(what | {"bases": bases, "shots": shots})
        request = self._read(RequestReader(self.model), asked, "measurement")
        codes = rng.integers(1, 4, (request.shots, len(bases)), dtype=np.uint8)
        with self._work_lock:
            return Record(**what, packed=records.packed(self._sample(request, codes, rng), codes))

    def cost(self, measurements: Sequence[Measurement]) -> Cost:
        """Check measurements and forecast what `measure` would take, without simulating."""
        total = Cost()
        times: dict[Source, dict[float, None]] = defaultdict(dict)
        for request in self._read_all(measurements):
            system, width = self._system(request), len(request.qubits)
            is_counted = width <= records.WIDEST_COUNTED
            bits = width * (min(request.shots, 2**width) if is_counted else request.shots)
            total += Cost(1e-4 + bits * (1e-7 if is_counted else 3e-8), bits)
            if self._systems.true_states[request.probe.preparation].eigenstate:
                times |= {own: {0.0: None} for own in system.sources.values()}  # any may be excited
            fixed, moving = _parts(request, system, request.codes[None])
            for part in fixed:
                source = system.sources[part.b]
                times[source][request.time] = None
                with self._refusing(request, part):
                    total += Cost(source.seconds_to_sample(part.reading))
            if moving:
                total += Cost(self._average(request, system, moving).seconds(is_counted))
        return total + Cost(sum(s.seconds_to_prepare(list(asked)) for s, asked in times.items()))

    def _read_all(self, measurements: Sequence[Measurement]) -> list[_Request]:
        reader = RequestReader(self.model)
        return [self._read(reader, m, f"measurements[{i}]") for i, m in enumerate(measurements)]

    def _read(self, reader: RequestReader, measurement: Measurement, field: str) -> _Request:
        own = reader.read(measurement, field)
        time = 0.0 if own.time is None else own.time + self._truth.time_offset
        codes, shots = _codes(own.bases or "Z" * len(own.qubits)), measurement.shots
        request = _Request(field, own.probe, time, own.sequence, own.qubits, codes, own.axes, shots)
        if not (phase := self._phase(request)) <= _LARGEST_PHASE:
            raise InputError(
                request.time_field,
                f"times the largest coupling or rate must be below {_LARGEST_PHASE:g}; got"
                f" {phase:.3g} (are the units right?)",
            )
        return request

    def _phase(self, request: _Request) -> float:
        phase, fluctuations = 0.0, self._truth.fluctuations
        if self.model.is_steady(request.probe):
            return phase
        schedule = self._schedule(
            request, WAIT.steps if request.sequence is None else request.sequence
        )
        for move, turns in counted(schedule.moves(request.time)):
            if isinstance(move, Stretch):
                controls = [(name, max(abs(a), abs(b))) for name, a, b in move.ramps if name]
                moving = fluctuations.duration(move.written, request.time)
                longest = fluctuations.extent(moving) if moving else abs(move.duration)
                phase += turns * longest * self._truth.pace(controls)
        return phase

    def _record(self, asked: Measurement, request: _Request, rng: np.random.Generator) -> Record:
        what, codes = asked.model_dump(exclude={"shots"}), request.codes
        if len(codes) > records.WIDEST_COUNTED:
            return Record(**what, packed=records.packed(self._sample(request, codes[None], rng)))
        chances = self._distribution(request, codes)
        if chances is None:
            occurrences = records.tally(self._sample(request, codes[None], rng))
        else:
            occurrences = rng.multinomial(request.shots, chances.ravel() / chances.sum())
        return Record(**what, counts=records.counts(occurrences, len(codes)))

    def _distribution(self, request: _Request, codes: Bytes) -> Floats | None:
        """The chance of every outcome, unless some block can only be sampled."""
        system, factors, order = self._system(request), [], []
        fixed, moving = _parts(request, system, codes[None])
        read = codes if request.axes is None else request.axes
        for part in fixed:
            state, places = self._state(request, system, part), part.reading.qubits
            if not isinstance(state, DenseState):
                return None
            key = request.course, request.time, part.b, places, read[part.columns].tobytes()
            factors.append(
                self._cached(key, partial(state.probabilities, places, codes[part.columns]))
            )
            order += part.columns
        if moving:
            if not (average := self._average(request, system, moving)).is_summed:
                return None
            whole = request.course, request.time, request.qubits, read.tobytes()
            factors.append(self._cached(whole, average.chances))
            order += [column for part in moving for column in part.columns]
        joint = reduce(np.multiply.outer, factors).transpose(np.argsort(order))
        return records.misread_chances(joint, self._truth.readout[list(request.qubits)])

    def _sample(self, request: _Request, codes: Bytes, rng: np.random.Generator) -> Bytes:
        system = self._system(request)
        fixed, moving = _parts(request, system, codes)
        bits = np.empty((request.shots, len(request.qubits)), np.uint8)
        for part in fixed:
            state, own = self._state(request, system, part), part.reading
            with self._refusing(request, part):
                bits[:, part.columns] = state.sample(own.qubits, own.codes, own.shots, rng)
        if moving:
            sampled = self._average(request, system, moving).sample(rng)
            for part, outcomes in zip(moving, sampled, strict=True):
                bits[:, part.columns] = outcomes
        return records.misread_bits(bits, self._truth.readout[list(request.qubits)], rng)

    def _average(self, request: _Request, system: System, moving: Sequence[_Part]) -> Average:
        """Each block is asked for a forecast first, so that a refusal can name its qubits."""
        for part in moving:
            with self._refusing(request, part):
                system.fluctuating[part.b].seconds(part.reading, 1)
        return Average([(system.fluctuating[part.b], part.reading) for part in moving])

    @contextmanager
    def _refusing(self, request: _Request, part: _Part) -> Iterator[None]:
        """Put a block's refusal in the caller's terms: its field, preparation and qubit labels."""
        try:
            yield
        except UnreadableError as error:
            columns = (part.columns[part.reading.qubits.index(q)] for q in error.qubits)
            positions = sorted(request.qubits[column] for column in columns)
            labels = ", ".join(map(str, self.model.register.labels_of(positions)))
            raise InputError(
                f"{request.field}.{'bases' if request.axes is None else 'axes'}",
                f"{error}; got qubits {labels} of {request.probe.preparation!r}",
            ) from None
        except TooLongError as error:
            raise InputError(request.time_field, str(error)) from None

    def _state(self, request: _Request, system: System, part: _Part) -> State:
        """One block's, turned so that it can be read in the part's codes."""
        prepare = partial(system.sources[part.b].state, request.time)
        state = self._cached((request.course, request.time, part.b), prepare)
        if state.truncation_error is not None:
            self.truncation_error = max(self.truncation_error or 0.0, state.truncation_error)
        if request.axes is None:
            return state
        assert isinstance(state, Turns)
        return state.turned(part.reading.turns)

    def _system(self, request: _Request) -> System:
        def build() -> System:
            name = request.probe.preparation
            if request.sequence is None:
                return self._systems.constant(name, request.probe.controls)
            schedule = self._schedule(request, request.sequence)
            return self._systems.following(name, schedule, request.time_field)

        return self._cached(request.course, build)

    def _schedule(self, request: _Request, steps: Steps) -> Schedule:
        return Schedule(steps, dict(request.probe.controls), self.truth)

    def _cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        with self._cache_lock:
            held: T | None = self._cache.get(key)
        if held is None:
            held = compute()
            with self._cache_lock, suppress(ValueError):  # too large to keep
                self._cache[key] = held
        return held


def _parts(request: _Request, system: System, codes: Bytes) -> tuple[list[_Part], list[_Part]]:
    """The blocks that are the same in every shot, and those that fluctuate."""
    parts = []
    for b, columns, places in system.parts(request.qubits):
        axes = [] if request.axes is None else request.axes[columns].tolist()
        turns = [gate for i, axis in enumerate(axes) for gate in onto_z(places[i], axis)]
        reading = Reading(request.time, places, codes[:, columns], request.shots, turns)
        parts.append(_Part(b, columns, reading))
    fixed = [part for part in parts if part.b in system.sources]
    return fixed, [part for part in parts if part.b in system.fluctuating]


def _bytes_held(held: Any) -> int:
    if not isinstance(held, System):
        return int(held.nbytes) + _ENTRY_BYTES
    kept = sum(own.nbytes for blocks in (held.sources, held.fluctuating) for own in blocks.values())
    return min(kept + _ENTRY_BYTES * held.entries, _CACHE_BYTES // 2) + _ENTRY_BYTES


def _codes(bases: str) -> Bytes:
    return np.array([LETTERS.index(letter) for letter in bases], np.uint8)
