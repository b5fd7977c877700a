"""Measurements as timed circuits of delays and pulses, for a Qiskit backend."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from obhl_client.adapters.circuits import PURPOSE, layout_of, placed, prepare
from obhl_client.adapters.jobs import Job, equal_shares
from obhl_client.adapters.qiskit import from_qiskit_sampler
from obhl_client.adapters.rotations import Pulse
from obhl_client.adapters.timetable import Sequencer, Timetable, preparation_of, timetable
from obhl_client.errors import FormatError
from obhl_client.optional import required
from obhl_client.schemas.batch import Record
from obhl_client.schemas.definition import Definition, Quench
from obhl_client.schemas.recommendation import Measurement
from obhl_client.schemas.sequences import parts_of

# A backend does not tell its pulses' shape. This is the `edge_of` a Gaussian that is 4 sd long.
_EDGE = 0.1


@dataclass(frozen=True)
class QiskitJob(Job):
    """Run `sampler.run(job.circuits, shots=job.shots)`, and give its result to `records`."""

    circuits: list[Any]

    def records(self, result: Any) -> list[Record]:
        """A record for each measurement, with the time and the steps that were played."""
        if not isinstance(result, Iterable) or len(results := list(result)) != len(self.circuits):
            raise FormatError(
                f"result: must be a V2 sampler's result of the job's {len(self.circuits)} circuits;"
                f" got {result!r:.80}"
            )
        pairs = zip(self.measurements, self.copies, strict=True)
        qubits = [played.qubits or [] for played, copies in pairs for _ in range(copies)]
        return self._records(list(map(from_qiskit_sampler, results, qubits)))


def to_qiskit_job(
    measurements: Iterable[Measurement],
    definition: Definition,
    backend: Any,
    *,
    physical_qubits: Mapping[Any, int] | None = None,
) -> QiskitJob:
    """Circuits that prepare, wait, play any sequence's gates and read out, ready for `backend`.

    Each label is on the physical qubit of that number, or on `physical_qubits[label]`. A wait runs
    from the centre of one pulse to that of the next. It is moved to the nearest that the backend's
    `dt` and alignment allow, and the job's `records` say so. Do not transpile the circuits again,
    and leave dynamical decoupling and twirling off.
    """
    qiskit = required("qiskit", PURPOSE)
    layout = layout_of(definition, physical_qubits, backend)
    physical = dict(zip(definition.labels, layout, strict=True))
    sequencer = sequencer_of(backend, physical)
    played, circuits = [], []
    for asked in measurements:
        preparation = preparation_of(asked, definition)
        is_entangled = isinstance(preparation, Quench) and any(
            len(parts_of(gate)[1]) > 1 for gate in preparation.gates
        )
        table = timetable(asked, definition, sequencer, prepared=is_entangled)
        if table.drives:
            raise FormatError(
                f"controls: must be off, as a backend plays none; got {list(table.drives[0][2])}."
                " to_qiskit_circuits lets you play them"
            )
        circuit = qiskit.QuantumCircuit(backend.num_qubits, len(table.measurement.qubits or []))
        if is_entangled:
            prepare(start := qiskit.QuantumCircuit(len(layout)), preparation, definition.labels)
            circuit.compose(placed([start], backend, layout)[0], inplace=True)
            circuit.barrier(layout)
        _play(circuit, table, physical, backend.target)
        played.append(table.measurement)
        circuits.append(circuit)
    played, copies, shots = equal_shares(played)
    repeated = [own for own, n in zip(circuits, copies, strict=True) for _ in range(n)]
    return QiskitJob(played, copies, shots, repeated)


def sequencer_of(backend: Any, physical: Mapping[int, int]) -> Sequencer:
    """The backend's clock and pulse lengths. `physical` has the backend's qubit for each label."""
    target = backend.target
    if not target.dt:
        raise FormatError(f"backend: must have a `dt`, to time delays; got {target.dt}")

    def length(label: int, pulse: Pulse) -> float:
        names = [name for name, _ in _gates(pulse) if name != "rz"]
        return float(sum(_samples(target, name, physical[label]) for name in names) * target.dt)

    quarters = [length(label, Pulse(math.pi / 2, 0)) for label in physical]
    return Sequencer(_alignment(target) * target.dt, length, _EDGE * sum(quarters) / len(quarters))


def _alignment(target: Any) -> int:
    return math.lcm(target.pulse_alignment, target.acquire_alignment)


def _samples(target: Any, gate: str, qubit: int) -> int:
    """A gate's length in dt."""
    properties = target[gate].get((qubit,)) if gate in target else None
    seconds: float | None = getattr(properties, "duration", None)
    if seconds is None:
        raise FormatError(
            f"backend: must have the gate {gate!r}, with its duration, on qubit {qubit}; got none"
        )
    return round(seconds / float(target.dt))


def _gates(pulse: Pulse) -> Sequence[tuple[str, tuple[float, ...]]]:
    """In the order of time. Rx(a) is H Rz(a) H, and H is rz(pi/2), sx, rz(pi/2)."""
    about_x: list[tuple[str, tuple[float, ...]]]
    if pulse.is_flip or pulse.angle == math.pi / 2:
        about_x, turn = [("x" if pulse.is_flip else "sx", ())], 0.0
    else:
        about_x, turn = [("sx", ()), ("rz", (pulse.angle + math.pi,)), ("sx", ())], math.pi / 2
    return [("rz", (turn - pulse.azimuth,)), *about_x, ("rz", (turn + pulse.azimuth,))]


def _play(circuit: Any, table: Timetable, physical: Mapping[int, int], target: Any) -> None:
    """Every sample of every qubit is filled, so that no scheduler has anything to move."""
    tick, now = _alignment(target), dict.fromkeys(physical.values(), 0)

    def wait(qubit: int, until: int) -> None:
        if until > now[qubit]:
            circuit.delay(until - now[qubit], qubit, unit="dt")
            now[qubit] = until

    for start, label, pulse in table.pulses:
        wait(qubit := physical[label], start * tick)
        for name, angles in _gates(pulse):
            if angles != (0,):
                getattr(circuit, name)(*angles, qubit)
            now[qubit] += 0 if name == "rz" else _samples(target, name, qubit)
    for qubit in now:
        wait(qubit, table.end * tick)
    circuit.barrier(list(now))
    circuit.measure([physical[label] for label in table.measurement.qubits or []], circuit.clbits)
