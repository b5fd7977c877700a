"""The simulated device: measurements in, records out."""

import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np
from cachetools import LRUCache

from obhl.arrays import Bytes, Floats
from obhl.counts.requests import RequestReader
from obhl.errors import InputError
from obhl.model import Model, Probe
from obhl.model.probe import Gate
from obhl.model.sequences import Gates, Steps, written
from obhl.pauli import LETTERS, Pauli
from obhl.simulator import methods, records
from obhl.simulator.blocks import Block, Start, split
from obhl.simulator.dense import DenseState
from obhl.simulator.idle import IdleQuench
from obhl.simulator.matrices import onto_z
from obhl.simulator.preparations import true_states
from obhl.simulator.schedule import Schedule, Stretch, by_block, counted
from obhl.simulator.source import Cost, Reading, Source, State, Turns, UnreadableError
from obhl.simulator.truth import Truth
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


@dataclass(frozen=True, eq=False)
class _System:
    """One probe's blocks. `home` gives each qubit's block and its place there."""

    sources: list[Source]
    home: dict[int, tuple[int, int]]
    nbytes: int

    @classmethod
    def of(cls, blocks: Sequence[Block], sources: list[Source], entries: int) -> "_System":
        """`entries` counts the terms, steps and gates that it keeps."""
        home = {q: (b, i) for b, block in enumerate(blocks) for i, q in enumerate(block.qubits)}
        nbytes = sum(source.nbytes for source in sources) + _ENTRY_BYTES * entries
        return cls(sources, home, min(nbytes, _CACHE_BYTES // 2))

    def parts(self, qubits: Sequence[int]) -> Iterator[tuple[int, list[int], tuple[int, ...]]]:
        """Each block that is read, with its qubits' columns in a record and places in the block."""
        columns = defaultdict(list)
        for column, q in enumerate(qubits):
            columns[self.home[q][0]].append(column)
        for b, own in columns.items():
            yield b, own, tuple(self.home[qubits[column]][1] for column in own)


class Device:
    """A device that behaves as `model.definition.simulator` says. Threads may share it.

    `truth` holds every true value by name. `truncation_error` is the largest weight that a matrix
    product state has discarded so far, or None while every state has been exact.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self._simulator = model.definition.simulator or Simulator()
        self._truth = Truth(model, self._simulator)
        self._true_states = true_states(model, self._simulator)
        self._cache: LRUCache[Hashable, Any] = LRUCache(
            _CACHE_BYTES, lambda held: held.nbytes + _ENTRY_BYTES
        )
        self._cache_lock, self._work_lock = threading.Lock(), threading.Lock()
        self.truth = self._truth.values
        self.truncation_error: float | None = None
        every_term = {t: c for terms in self._truth.operators.values() for t, c in terms.items()}
        for preparation in model.definition.preparations:
            self._build(preparation, every_term)  # what passes with every control on always will

    def measure(
        self, measurements: Sequence[Measurement], rng: np.random.Generator
    ) -> list[Record]:
        """One record each: counts up to 16 qubits, packed shots beyond."""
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
        """Packed shots, each qubit of each in a uniformly random basis."""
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
            if self._true_states[request.probe.preparation].eigenstate:
                times |= {source: {0.0: None} for source in system.sources}  # any may be excited
            for b, columns, places in system.parts(request.qubits):
                source = system.sources[b]
                times[source][request.time] = None
                reading = Reading(request.time, places, request.codes[None, columns], request.shots)
                with self._refusing(request, columns, places):
                    total += Cost(source.seconds_to_sample(reading))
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
                f"{field}.{'time' if own.sequence is None else 'sequence'}",
                f"times the largest coupling or rate must be below {_LARGEST_PHASE:g}; got"
                f" {phase:.3g} (are the units right?)",
            )
        if own.axes is not None:
            system = self._system(request)
            if any(isinstance(system.sources[b], IdleQuench) for b, *_ in system.parts(own.qubits)):
                problem = "must be +X, +Y or +Z where the simulator's method is 'idle'; got others"
                raise InputError(f"{field}.axes", problem)
        return request

    def _phase(self, request: _Request) -> float:
        if request.sequence is None:
            return abs(request.time) * self._truth.pace(request.probe.controls)
        phase = 0.0
        for move, turns in counted(self._schedule(request, request.sequence).moves(request.time)):
            if isinstance(move, Stretch):
                controls = [(name, max(abs(a), abs(b))) for name, a, b in move.ramps if name]
                phase += turns * abs(move.duration) * self._truth.pace(controls)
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
        for b, columns, places in system.parts(request.qubits):
            state = self._state(request, system, b, columns)
            if not isinstance(state, DenseState):
                return None
            read = codes if request.axes is None else request.axes
            key = request.course, request.time, b, places, read[columns].tobytes()
            factors.append(self._cached(key, partial(state.probabilities, places, codes[columns])))
            order += columns
        joint = reduce(np.multiply.outer, factors).transpose(np.argsort(order))
        return records.misread_chances(joint, self._truth.readout[list(request.qubits)])

    def _sample(self, request: _Request, codes: Bytes, rng: np.random.Generator) -> Bytes:
        system = self._system(request)
        bits = np.empty((request.shots, len(request.qubits)), np.uint8)
        for b, columns, places in system.parts(request.qubits):
            state = self._state(request, system, b, columns)
            with self._refusing(request, columns, places):
                bits[:, columns] = state.sample(places, codes[:, columns], request.shots, rng)
        return records.misread_bits(bits, self._truth.readout[list(request.qubits)], rng)

    @contextmanager
    def _refusing(
        self, request: _Request, columns: Sequence[int], places: Sequence[int]
    ) -> Iterator[None]:
        """Put a block's refusal in the caller's terms: its field, preparation and qubit labels."""
        try:
            yield
        except UnreadableError as error:
            positions = sorted(request.qubits[columns[places.index(q)]] for q in error.qubits)
            labels = ", ".join(map(str, self.model.register.labels_of(positions)))
            raise InputError(
                f"{request.field}.bases",
                f"{error}; got qubits {labels} of {request.probe.preparation!r}",
            ) from None

    def _state(self, request: _Request, system: _System, b: int, columns: Sequence[int]) -> State:
        """One block's, turned so that those `columns` of the record can be read in their codes."""
        prepare = partial(system.sources[b].state, request.time)
        state = self._cached((request.course, request.time, b), prepare)
        if state.truncation_error is not None:
            self.truncation_error = max(self.truncation_error or 0.0, state.truncation_error)
        if request.axes is None:
            return state
        assert isinstance(state, Turns)
        axes = ((system.home[request.qubits[c]][1], request.axes[c].tolist()) for c in columns)
        return state.turned([gate for place, axis in axes for gate in onto_z(place, axis)])

    def _system(self, request: _Request) -> _System:
        def build() -> _System:
            if request.sequence is not None:
                return self._build_for(request, request.sequence)
            probe = request.probe
            return self._build(probe.preparation, self._truth.hamiltonian(probe.controls))

        return self._cached(request.course, build)

    def _build(self, name: str, terms: Mapping[Pauli, float]) -> _System:
        ties = (
            [jump.qubits for jump in self._start(name).jumps.values()]
            if name in self.model.gates
            else []
        )
        blocks = split(self.model.size, terms, self.model.gates.get(name, ()), ties)
        return _System.of(blocks, self._sources(name, blocks), len(terms))

    def _build_for(self, request: _Request, steps: Steps) -> _System:
        """Blocks are joined by whatever acts at any moment of the sequence."""
        name, schedule = request.probe.preparation, self._schedule(request, steps)
        stretches = (move for move, _ in counted(schedule.moves(0)) if isinstance(move, Stretch))
        acting = sorted({ramp[0] for stretch in stretches for ramp in stretch.ramps})
        operators = {owner: self._truth.radians(owner) for owner in acting}
        terms = {term: c for own in operators.values() for term, c in own.items()}
        listed = [step for _, step, _ in written(steps)]
        later: list[Gate] = [g for step in listed if isinstance(step, Gates) for g in step.gates]
        ties = [jump.qubits for jump in self._start(name).jumps.values()]
        blocks = split(
            self.model.size,
            terms,
            self.model.gates[name],
            [*ties, *(gate.positions for gate in later)],
        )
        start, method, field = (
            self._start(name),
            self._simulator.method,
            f"{request.field}.sequence",
        )
        sources = [
            methods.sequence_source(block, start.on(block.qubits), own, schedule, method, field)
            for block, own in zip(blocks, by_block(operators, blocks), strict=True)
        ]
        return _System.of(blocks, sources, len(terms) + len(listed) + len(later))

    def _schedule(self, request: _Request, steps: Steps) -> Schedule:
        return Schedule(steps, dict(request.probe.controls), self.truth)

    def _start(self, name: str) -> Start:
        state = self._true_states[name].state or ""
        jumps = {name: jump for name, jump in self._truth.jumps.items() if jump.rate}
        return Start(state, self._truth.flips[name], **self._truth.rates, jumps=jumps)

    def _sources(self, name: str, blocks: Sequence[Block]) -> list[Source]:
        true, method = self._true_states[name], self._simulator.method
        field = f"simulator.preparations.{name}"
        if true.state is not None:
            start = self._start(name)
            return [methods.quench_source(b, start.on(b.qubits), method, field) for b in blocks]
        if true.temperature is not None:
            temperature = true.temperature * self.model.angular
            return [methods.thermal_source(b, temperature, method, field) for b in blocks]
        return methods.eigenstate_sources(blocks, true.eigenstate or 0, method, field)

    def _cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        with self._cache_lock:
            held: T | None = self._cache.get(key)
        if held is None:
            held = compute()
            with self._cache_lock, suppress(ValueError):  # too large to keep
                self._cache[key] = held
        return held


def _codes(bases: str) -> Bytes:
    return np.array([LETTERS.index(letter) for letter in bases], np.uint8)
