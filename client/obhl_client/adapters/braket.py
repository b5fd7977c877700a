"""Amazon Braket's results."""

from collections.abc import Mapping, Sequence
from typing import Any

from obhl_client.adapters.arrays import from_bits, from_counts
from obhl_client.adapters.decoding import Positions, member
from obhl_client.errors import FormatError
from obhl_client.names import Qubit
from obhl_client.outcomes import Outcomes

# A task's result and an entry of a program set's result spell it differently.
_FROM_DEVICE_FLAGS = ("measurements_copied_from_device", "measurements_from_device")


def from_braket_counts(counts: Mapping[str, Any], qubits: Positions) -> Outcomes:
    """`measurement_counts`. `qubits[i]` is the label of `measured_qubits[i]`.

    Counts do not show whether Braket made them up from probabilities; `from_braket_result` checks.
    """
    return from_counts(counts, qubits)


def from_braket_result(result: Any, qubits: Sequence[int] | Mapping[int, Qubit]) -> Outcomes:
    """A gate-model task's result, an entry of a program set's, or a dict of their fields.

    `qubits` maps Braket's qubit numbers to labels or names, or lists them if they are the labels.
    """
    _refuse_made_up_shots(result)
    label_of = dict(qubits) if isinstance(qubits, Mapping) else {q: q for q in qubits}
    measured = list(member(result, "measured_qubits", "a Braket result"))
    if missing := [q for q in label_of if q not in measured]:
        raise FormatError(f"qubits: must be among the measured qubits {measured}; got {missing}")
    bits = member(result, "measurements", "a Braket result")
    return from_bits(bits, [label_of.get(q) for q in measured]).select(list(label_of.values()))


def _refuse_made_up_shots(result: Any) -> None:
    """From a device that gives only probabilities, Braket lists each outcome p x shots times."""
    for flag in _FROM_DEVICE_FLAGS:
        copied = result.get(flag) if isinstance(result, Mapping) else getattr(result, flag, None)
        if copied is not None and not copied:
            raise FormatError(
                f"measurements: must be the device's own shots; got {flag}=False, so Braket made"
                " them up from probabilities, which may be mitigated or exact and then lack the"
                " noise of real shots. If you know that they are raw frequencies, pass the"
                " result's counts to from_braket_counts"
            )
