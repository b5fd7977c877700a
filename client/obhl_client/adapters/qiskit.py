"""Qiskit's results. `qubits[i]` is the label of the qubit measured into classical bit i."""

from collections.abc import Iterable, Mapping
from typing import Any

from obhl_client.adapters.decoding import (
    RAW_COUNTS_ADVICE,
    Positions,
    bit_string,
    byte_table,
    from_strings,
    from_tally,
    integer_string,
    labelled,
    little_endian_bits,
    member,
    side_by_side,
    width_of,
)
from obhl_client.errors import FormatError
from obhl_client.outcomes import Outcomes


def from_qiskit_counts(counts: Mapping[str, Any], qubits: Positions) -> Outcomes:
    """`get_counts()`, with keys like `"0 01"`, or raw counts with keys like `"0x1"`."""
    return from_tally(counts, qubits, _spell_text)


def from_qiskit_int_counts(counts: Mapping[Any, Any], qubits: Positions) -> Outcomes:
    """`int_outcomes()` or `get_int_counts()`, also after JSON made the keys decimal text."""
    return from_tally(counts, qubits, _spell_integer)


def from_qiskit_memory(memory: Iterable[str], qubits: Positions) -> Outcomes:
    """`get_memory()` or `get_bitstrings()`: one binary or hexadecimal string for each shot."""
    return from_strings(memory, qubits, _spell_text)


def from_qiskit_quasi_distribution(
    distribution: Mapping[Any, float], qubits: Positions, shots: int
) -> Outcomes:
    """The frequencies of a V1 sampler, if they are unmitigated counts divided by `shots`."""
    counts = {outcome: round(share * shots) for outcome, share in distribution.items()}
    worst = max((abs(distribution[key] * shots - n) for key, n in counts.items()), default=0)
    if worst > 1e-6 or sum(counts.values()) != shots:
        raise FormatError(
            f"distribution: must be whole counts divided by {shots} shots; got other values."
            f" {RAW_COUNTS_ADVICE}"
        )
    return from_qiskit_int_counts(counts, qubits)


def from_qiskit_bit_array(bit_array: Any, qubits: Positions) -> Outcomes:
    """A `BitArray`, or its `array` of bytes."""
    width = width_of(qubits)
    _check_width(getattr(bit_array, "num_bits", width), width)
    packed = byte_table(getattr(bit_array, "array", bit_array), width, "bit_array")
    return labelled(little_endian_bits(packed[:, ::-1], width, "bit_array"), qubits)


def from_qiskit_sampler(pub_result: Any, qubits: Positions | Mapping[str, Positions]) -> Outcomes:
    """One circuit's result from a V2 sampler, such as `job.result()[0]`.

    If it has several classical registers, `qubits` maps the name of each one wanted to its labels.
    """
    registers = dict(member(pub_result, "data", "one circuit's result, like result[0],").items())
    if not isinstance(qubits, Mapping):
        if len(registers) != 1:
            raise FormatError(f"qubits: must map registers {list(registers)} to labels; got a list")
        qubits = dict.fromkeys(registers, qubits)
    if unknown := [name for name in qubits if name not in registers]:
        raise FormatError(f"qubits: must name registers among {list(registers)}; got {unknown}")
    return side_by_side([from_qiskit_bit_array(registers[name], qubits[name]) for name in qubits])


def from_qiskit_result(result: Any, qubits: Positions, circuit: int | None = None) -> Outcomes:
    """The `Result` of `backend.run`, or its `to_dict()`. `circuit` picks one of several."""
    saved = result.to_dict() if hasattr(result, "to_dict") else result
    circuits = member(saved, "results", "a result")
    if circuit is None and len(circuits) != 1:
        raise FormatError(f"circuit: must pick one of the result's {len(circuits)}; got none")
    chosen = circuits[circuit or 0]
    width = width_of(qubits)
    _check_width((chosen.get("header") or {}).get("memory_slots", width), width)
    return from_qiskit_counts(member(chosen["data"], "counts", "a circuit's data"), qubits)


def _check_width(classical_bits: int, width: int) -> None:
    if classical_bits != width:
        raise FormatError(
            f"qubits: needs a label, or None, for each of {classical_bits} classical bits;"
            f" got {width}"
        )


def _spell_integer(outcome: object, width: int) -> str:
    return integer_string(outcome, width)[::-1]


def _spell_text(outcome: object, width: int) -> str:
    if not isinstance(outcome, str):
        raise FormatError(
            "an outcome must be binary or hexadecimal text (integers go to"
            f" from_qiskit_int_counts); got {outcome!r:.100}"
        )
    digits = outcome.removeprefix("0x")
    if digits and digits != outcome and not digits.strip("0123456789abcdefABCDEF"):
        return _spell_integer(int(digits, 16), width)
    return bit_string(outcome.replace(" ", ""), width)[::-1]
