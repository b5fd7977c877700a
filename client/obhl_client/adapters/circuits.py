"""Recommended measurements as Qiskit circuits."""

from collections.abc import Callable, Iterable
from typing import Any

from obhl_client.errors import FormatError
from obhl_client.schemas.definition import Definition, Quench
from obhl_client.schemas.recommendation import Measurement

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
) -> list[Any]:
    """One circuit for each measurement. Its qubit i is the experiment's qubit i, as listed.

    A circuit prepares the quench's `state` and `gates`, if the definition gives them. Then
    `evolve(circuit, measurement)` appends your device's part: any other preparation, the controls
    and the time. Last, `measurement.qubits[i]` is read out in its basis into classical bit i.
    """
    return [_circuit(measurement, definition, evolve) for measurement in measurements]


def _circuit(
    measurement: Measurement, definition: Definition, evolve: Callable[[Any, Measurement], object]
) -> Any:
    from qiskit import QuantumCircuit

    index = {label: i for i, label in enumerate(definition.labels)}
    measured = measurement.qubits or definition.labels
    circuit = QuantumCircuit(len(index), len(measured))
    preparation = definition.preparations.get(measurement.preparation)
    if preparation is None:
        raise FormatError(
            f"definition: must have the preparation {measurement.preparation!r}; got"
            f" {list(definition.preparations)}. Pass the latest, experiment.definition()"
        )
    if isinstance(preparation, Quench) and preparation.state:
        for qubit, symbol in enumerate(preparation.state):
            _apply(circuit, _FROM_ZERO[symbol], qubit)
        for gate, *labels in preparation.gates:
            getattr(circuit, str(gate))(*(index[int(label)] for label in labels))
    circuit.barrier()
    returned = evolve(circuit, measurement)
    if isinstance(returned, QuantumCircuit) and returned is not circuit:
        raise FormatError("evolve: must append to the circuit it is given; got a new one back")
    circuit.barrier()
    for label, basis in zip(measured, measurement.bases, strict=True):
        _apply(circuit, _ONTO_Z[basis], index[label])
    circuit.measure([index[label] for label in measured], range(len(measured)))
    return circuit


def _apply(circuit: Any, gates: Iterable[str], qubit: int) -> None:
    for gate in gates:
        getattr(circuit, gate)(qubit)
