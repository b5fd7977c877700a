"""Cirq's results."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obhl_client.adapters.arrays import from_bits
from obhl_client.adapters.decoding import (
    Positions,
    from_strings,
    from_tally,
    integer_string,
    member,
    side_by_side,
)
from obhl_client.errors import FormatError
from obhl_client.names import Qubit
from obhl_client.outcomes import Outcomes

KeyLabels = Mapping[Any, Qubit | Positions]

_COMMA_BETWEEN_QUBITS = re.compile(r",(?![^(]*\))")


def from_cirq_result(result: Any, qubits: KeyLabels) -> Outcomes:
    """A `Result`, or the dict that `json.load` makes of `cirq.to_json(result)`.

    `qubits` maps each measurement key to the labels it measured, as in `{"m": [0, 1, 2]}`. Default
    keys name their qubits, so for those it may map each Cirq qubit to its label.
    """
    records = member(result, "records", "a Cirq result")
    return _gather(records, qubits, lambda key, labels: from_bits(_once(records, key), labels))


def from_cirq_measurements(measurements: Mapping[str, Any], qubits: KeyLabels) -> Outcomes:
    """`result.measurements`. `qubits` is as in `from_cirq_result`."""
    return _gather(measurements, qubits, lambda key, labels: from_bits(measurements[key], labels))


def from_cirq_dataframe(frame: Any, qubits: KeyLabels) -> Outcomes:
    """`result.data`, or any mapping of keys to an integer for each shot."""
    return _gather(
        frame, qubits, lambda key, labels: from_strings(frame[key], labels, integer_string)
    )


def from_cirq_histogram(histogram: Mapping[Any, Any], qubits: Positions) -> Outcomes:
    """`result.histogram(key=...)`, whose most significant bit is `qubits[0]`."""
    return from_tally(histogram, qubits, integer_string)


def _gather(
    keys: Iterable[Any], qubits: KeyLabels, read: Callable[[str, Positions], Outcomes]
) -> Outcomes:
    if not isinstance(qubits, Mapping):
        raise FormatError(f"qubits: must map the keys {list(keys)} to labels; got {qubits!r:.80}")
    named: dict[str, list[Qubit | None]] = {
        str(name): [labels] if isinstance(labels, str | int | np.integer) else list(labels)
        for name, labels in qubits.items()
    }
    parts = []
    found: set[str] = set()
    for key in keys:
        names = [str(key)] if str(key) in named else _COMMA_BETWEEN_QUBITS.split(str(key))
        if named.keys() & names:
            parts.append(read(key, [label for name in names for label in named.get(name, [None])]))
            found.update(names)
    if missing := [name for name in named if name not in found]:
        raise FormatError(f"qubits: must name keys or qubits among {list(keys)}; got {missing}")
    order = [label for labels in named.values() for label in labels if label is not None]
    return side_by_side(parts).select(order)


def _once(records: Mapping[str, Any], key: str) -> NDArray[Any]:
    record = records[key]
    array = _unpacked(record) if isinstance(record, Mapping) else np.asarray(record)
    if array.ndim != 3 or array.shape[1] != 1:
        raise FormatError(
            f"key {key!r}: must be measured once in each shot, (shots, 1, qubits);"
            f" got {array.shape}"
        )
    return array[:, 0]


def _unpacked(saved: Mapping[str, Any]) -> NDArray[np.uint8]:
    if not saved["binary"]:
        raise FormatError("a Cirq result must hold bits; got the digits of qudits")
    bits = np.unpackbits(np.frombuffer(bytes.fromhex(saved["packed_digits"]), dtype=np.uint8))
    size = int(np.prod(saved["shape"]))
    if not 0 <= len(bits) - size < 8:
        raise FormatError(f"packed_digits: must hold {size} bits; got {len(bits)}")
    return bits[:size].reshape(saved["shape"])
