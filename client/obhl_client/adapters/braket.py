"""Amazon Braket's results."""

from collections.abc import Mapping, Sequence
from typing import Any

from obhl_client.adapters.arrays import from_bits, from_counts
from obhl_client.adapters.decoding import Positions, member
from obhl_client.errors import FormatError
from obhl_client.outcomes import Outcomes


def from_braket_counts(counts: Mapping[str, Any], qubits: Positions) -> Outcomes:
    """`measurement_counts`. `qubits[i]` is the label of `measured_qubits[i]`."""
    return from_counts(counts, qubits)


def from_braket_result(result: Any, qubits: Sequence[int] | Mapping[int, int]) -> Outcomes:
    """A gate-model task's result, or a dict of its `measurements` and `measured_qubits`.

    `qubits` maps Braket's qubit numbers to labels, or lists them if they are the same.
    """
    label_of = dict(qubits) if isinstance(qubits, Mapping) else {q: q for q in qubits}
    measured = list(member(result, "measured_qubits", "a Braket result"))
    if missing := [q for q in label_of if q not in measured]:
        raise FormatError(f"qubits: must be among the measured qubits {measured}; got {missing}")
    bits = member(result, "measurements", "a Braket result")
    return from_bits(bits, [label_of.get(q) for q in measured]).select(list(label_of.values()))
