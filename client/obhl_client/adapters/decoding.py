"""The checks and conversions that the count adapters share."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from obhl_client.errors import FormatError
from obhl_client.names import Qubit, qubits_of
from obhl_client.outcomes import Outcomes
from obhl_client.values import whole_number

Positions = Sequence[Qubit | None]
"""The label or name of the qubit measured into each position; None leaves a position out."""

RAW_COUNTS_ADVICE = (
    "Mitigated counts and probabilities lack the noise of real shots: send the raw counts, and"
    " declare `readout` in the experiment or the batch"
)


def width_of(qubits: Positions) -> int:
    if isinstance(qubits, Mapping | str | set | frozenset) or not hasattr(qubits, "__len__"):
        raise FormatError(f"qubits: must list a label for each measured bit; got {qubits!r:.80}")
    return len(qubits)


def labelled(
    bits: NDArray[np.uint8],
    qubits: Positions,
    weights: NDArray[np.int64] | None = None,
    shot_bases: NDArray[np.str_] | None = None,
) -> Outcomes:
    """Name the columns of `bits`, and drop those without a label."""
    kept = [label is not None for label in qubits]
    labels = qubits_of([label for label in qubits if label is not None])
    if not all(kept):
        bits, shot_bases = bits[:, kept], None if shot_bases is None else shot_bases[:, kept]
    return Outcomes(labels, bits, weights, shot_bases)


def side_by_side(parts: Sequence[Outcomes]) -> Outcomes:
    """Join the registers of the same single shots."""
    labels = qubits_of([label for part in parts for label in part.qubits])
    if len(shots := {part.shots for part in parts}) > 1:
        raise FormatError(f"every register must hold the same shots; got {sorted(shots)}")
    return Outcomes(labels, np.hstack([part.bits for part in parts]))


def table(values: ArrayLike, width: int, field: str, columns: str = "qubit") -> NDArray[Any]:
    """`values` with shape (shots, width). A flat list stands for one column."""
    if np.ma.is_masked(values):
        raise FormatError(f"{field}: must hold whole shots only; got masked values")
    try:
        array = np.asarray(values)
    except ValueError:
        raise FormatError(f"{field}: rows must have equal lengths; got ragged ones") from None
    if array.ndim == 1 and (width == 1 or not len(array)):  # post-selection may leave no shot
        array = array.reshape(len(array), width)
    if array.ndim != 2 or array.shape[1] != width:
        raise FormatError(
            f"{field}: must have shape (shots, {width}), a column for each {columns};"
            f" got {array.shape}"
        )
    return array


def only(array: NDArray[Any], allowed: Sequence[Any], field: str) -> NDArray[Any]:
    valid = np.zeros(array.shape, dtype=bool)
    for value in allowed:
        valid |= array == value
    if not valid.all():
        listed = " or ".join(map(repr, allowed))
        raise FormatError(f"{field}: each value must be {listed}; got {array[~valid].item(0)!r}")
    return array


def byte_table(values: ArrayLike, width: int, field: str) -> NDArray[np.uint8]:
    array = table(values, -(-width // 8), field, f"byte of {width} packed bits")
    if array.dtype.kind not in "iu" or ((array < 0) | (array > 255)).any():
        raise FormatError(f"{field}: must hold bytes, 0 to 255; got other {array.dtype} values")
    return array.astype(np.uint8)


def little_endian_bits(packed: NDArray[np.uint8], width: int, field: str) -> NDArray[np.uint8]:
    bits = np.unpackbits(packed, axis=1, bitorder="little")
    if bits[:, width:].any():
        raise FormatError(f"{field}: bits beyond the {width} listed must be 0; got some set")
    return bits[:, :width]


def bit_string(outcome: object, width: int) -> str:
    if not isinstance(outcome, str) or len(outcome) != width or outcome.strip("01"):
        raise FormatError(
            f"an outcome must be text of {width} characters, all 0 or 1, one for each entry of"
            f" `qubits`; got {outcome!r:.100}"
        )
    return outcome


def integer_string(outcome: object, width: int) -> str:
    """An integer, or its decimal digits, as bits with the most significant first."""
    if isinstance(outcome, str) and outcome.isdecimal() and outcome == str(int(outcome)):
        outcome = int(outcome)
    if isinstance(outcome, bool) or not isinstance(outcome, Integral):
        raise FormatError(
            "an outcome must be an integer (floats lose low bits, and a leading zero marks a bit"
            f" string); got {outcome!r:.100}"
        )
    if not 0 <= int(outcome) < 2**width:
        raise FormatError(f"an outcome must fit the {width} bits of `qubits`; got {outcome}")
    return format(int(outcome), f"0{width}b")


def from_strings(
    outcomes: Iterable[Any],
    qubits: Positions,
    spell: Callable[[Any, int], str],
    weights: NDArray[np.int64] | None = None,
) -> Outcomes:
    """`spell` writes an outcome as a bit string with position 0 leftmost."""
    if isinstance(outcomes, Mapping | str):
        raise FormatError(f"single shots must come as a list; got {outcomes!r:.80}")
    width = width_of(qubits)
    strings = [spell(outcome, width) for outcome in outcomes]
    characters = np.frombuffer("".join(strings).encode(), dtype=np.uint8)
    return labelled(
        (characters == ord("1")).view(np.uint8).reshape(len(strings), width), qubits, weights
    )


def from_tally(
    counts: Mapping[Any, Any], qubits: Positions, spell: Callable[[Any, int], str]
) -> Outcomes:
    if not isinstance(counts, Mapping):
        raise FormatError(f"counts: must map one circuit's outcomes to counts; got {counts!r:.80}")
    return from_strings(list(counts), qubits, spell, _raw_counts(counts))


def _raw_counts(counts: Mapping[Any, Any]) -> NDArray[np.int64]:
    values = [count.item() if hasattr(count, "item") else count for count in counts.values()]
    # NumPy's scalars go in as they are, since their round-off depends on their precision.
    wholes = [
        whole_number(given if isinstance(given, np.generic | np.ma.MaskedArray) else count)
        for given, count in zip(counts.values(), values, strict=True)
    ]
    for outcome, count, whole in zip(counts, values, wholes, strict=True):
        if whole is None or whole < 0:
            raise FormatError(
                f"counts: each must be a whole number from 0; got {count!r:.40} for"
                f" {str(outcome)!r:.80}. {RAW_COUNTS_ADVICE}"
            )
    weights = np.array(wholes, dtype=np.int64)
    if weights.sum() == 1 and not all(isinstance(count, Integral) for count in values):
        raise FormatError(f"counts: must be shots; got a probability of 1.0. {RAW_COUNTS_ADVICE}")
    return weights


def member(source: Any, name: str, what: str) -> Any:
    """A field of an SDK's object, or of the dict that it was saved as."""
    value = source.get(name) if isinstance(source, Mapping) else getattr(source, name, None)
    if value is None:
        raise FormatError(f"{what} must have `{name}`; got {source!r:.80}")
    return value
