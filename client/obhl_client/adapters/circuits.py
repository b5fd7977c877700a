"""Recommended measurements as Qiskit circuits."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from obhl_client.adapters.timetable import preparation_of
from obhl_client.errors import FormatError
from obhl_client.names import labels_of
from obhl_client.optional import required
from obhl_client.schemas.definition import Definition, Preparation, Quench
from obhl_client.schemas.recommendation import Measurement
from obhl_client.schemas.sequences import parts_of

PURPOSE = "the Qiskit adapter"

_FROM_ZERO = {
    "0": (),
    "1": ("x",),
    "+": ("h",),
    "-": ("x", "h"),
    "r": ("h", "s"),
    "l": ("h", "sdg"),
}
_ONTO_Z = {"X": ("h",), "Y": ("sdg", "h"), "Z": ()}


def to_qiskit_circuits(
    measurements: Iterable[Measurement],
    definition: Definition,
    evolve: Callable[[Any, Measurement], object],
    *,
    backend: Any = None,
    physical_qubits: Mapping[Any, int] | None = None,
) -> list[Any]:
    """One circuit for each measurement. Its qubit i is the experiment's qubit i, as listed.

    A circuit prepares the quench's `state` and `gates`, if the definition gives them. Then
    `evolve(circuit, measurement)` appends your device's part: any other preparation, the controls
    and the time. Last, `measurement.qubits[i]` is read out in its basis, or along its axis, into
    classical bit i. A measurement with a `sequence` is refused, as `evolve` plays one step only;
    `to_qiskit_job` plays delays and echoes itself.

    Given a `backend`, the circuits come back ready to run on it, with each label on the physical
    qubit of that number, or on `physical_qubits[label or name]`. No gate is optimised away and no
    qubit is moved.

    Do not transpile them again: Qiskit would be free to choose other qubits.
    """
    if backend is None and physical_qubits is not None:
        raise FormatError("physical_qubits: needs a `backend` that has them; got none")
    circuits = [_circuit(measurement, definition, evolve) for measurement in measurements]
    if backend is None:
        return circuits
    return placed(circuits, backend, layout_of(definition, physical_qubits, backend))


def layout_of(
    definition: Definition, physical: Mapping[Any, int] | None, backend: Any
) -> list[int]:
    """The physical qubit of each label. `physical` may have names in their place."""
    labels = definition.labels
    if isinstance(physical, Mapping):
        label_of = {name: int(label) for label, name in definition.qubit_names.items()}
        physical = {label_of.get(qubit, qubit): place for qubit, place in physical.items()}
    if physical is not None:
        if not isinstance(physical, Mapping) or any(label not in physical for label in labels):
            raise FormatError(
                f"physical_qubits: must map each of the labels {labels}; got {physical!r:.200}"
            )
        labels = list(labels_of([physical[label] for label in labels]))
    return on_backend(labels, backend)


def on_backend(qubits: list[int], backend: Any) -> list[int]:
    if absent := [qubit for qubit in qubits if qubit >= backend.num_qubits]:
        raise FormatError(
            f"qubits: must be among the backend's, 0 to {backend.num_qubits - 1}; got {absent}."
            " If labels are not its numbers, map them with `physical_qubits`"
        )
    return qubits


def placed(circuits: list[Any], backend: Any, layout: list[int]) -> list[Any]:
    """The circuits in the backend's own gates, with their qubit i on the physical `layout[i]`."""
    transpiler = required("qiskit.transpiler", PURPOSE)
    # Routing would swap the state onto other qubits, and optimising would cancel an echo's pulses.
    passes = transpiler.generate_preset_pass_manager(
        optimization_level=0, backend=backend, initial_layout=layout, routing_method="none"
    )
    try:
        return [passes.run(circuit) for circuit in circuits]
    except transpiler.TranspilerError as error:
        raise FormatError(
            f"circuit: must run on the physical qubits {layout} as they are coupled, in gates that"
            f" the backend has; got {error}"
        ) from error


def _circuit(
    measurement: Measurement, definition: Definition, evolve: Callable[[Any, Measurement], object]
) -> Any:
    qiskit = required("qiskit", PURPOSE)
    if measurement.sequence is not None:
        raise FormatError(
            "sequence: must be left out, as a circuit is built around one call of `evolve`;"
            f" got {measurement.sequence!r:.80}. to_qiskit_job plays sequences"
        )
    index = {label: i for i, label in enumerate(definition.labels)}
    measured = measurement.qubits or definition.labels
    circuit = qiskit.QuantumCircuit(len(index), len(measured))
    prepare(circuit, preparation_of(measurement, definition), definition.labels)
    circuit.barrier()
    returned = evolve(circuit, measurement)
    if isinstance(returned, qiskit.QuantumCircuit) and returned is not circuit:
        raise FormatError("evolve: must append to the circuit it is given; got a new one back")
    circuit.barrier()
    if measurement.axes is None:
        for label, basis in zip(measured, measurement.bases or "", strict=True):
            _apply(circuit, _ONTO_Z[basis], index[label])
    else:
        for label, (x, y, z) in zip(measured, measurement.axes, strict=True):
            circuit.rz(-math.atan2(y, x), index[label])
            circuit.ry(-math.atan2(math.hypot(x, y), z), index[label])
    circuit.measure([index[label] for label in measured], range(len(measured)))
    return circuit


def prepare(circuit: Any, preparation: Preparation, labels: list[int]) -> None:
    """Append a quench's `state` and `gates`, if it has them. Qubit i is `labels[i]`."""
    if isinstance(preparation, Quench) and preparation.state:
        for qubit, symbol in enumerate(preparation.state):
            _apply(circuit, _FROM_ZERO[symbol], qubit)
        for gate, own, angle in map(parts_of, preparation.gates):
            angles = () if angle is None else (angle,)
            getattr(circuit, gate)(*angles, *map(labels.index, own))


def _apply(circuit: Any, gates: Iterable[str], qubit: int) -> None:
    for gate in gates:
        getattr(circuit, gate)(qubit)
