"""The lab's own names for its qubits. In Python an integer is a label, and text is a name."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from obhl_client.errors import FormatError
from obhl_client.values import python_value, scalar, whole_number

Qubit = int | str
"""A label, or a name from the definition's `qubit_names`."""

LONGEST_NAME = 64
_INVISIBLE = ("Cc", "Cf", "Cs", "Zl", "Zp")  # Unicode's controls, format marks and line breaks
_NAMES_SHOWN = 12


def checked_name(name: str) -> str:
    """Any one line of visible text. What cannot be seen could make two names look the same."""
    is_visible = not any(unicodedata.category(character) in _INVISIBLE for character in name)
    if not (is_visible and 0 < len(name) <= LONGEST_NAME and name == " ".join(name.split())):
        raise ValueError(
            f"a name is 1 to {LONGEST_NAME} visible characters, with only single spaces between"
            f" them; got {name!r:.80}"
        )
    return name


def distinct_names(names: dict[str, str]) -> dict[str, str]:
    label_of: dict[str, str] = {}
    for label, name in names.items():
        if (first := label_of.setdefault(unicodedata.normalize("NFC", name), label)) != label:
            raise ValueError(
                f"each qubit needs a name of its own; got {name!r} for {first} and {label}"
            )
    return names


def names_among(qubits: object) -> list[str]:
    """The text in a list of qubits, which need not be valid."""
    listed = python_value(qubits)
    return [q for q in listed if isinstance(q, str)] if isinstance(listed, list | tuple) else []


def qubits_of(qubits: Iterable[Any]) -> tuple[Qubit, ...]:
    """Labels as plain integers and names as plain text, each given once.

    Digits as text are refused. They are most often labels that came through JSON, and could be
    read as the names of other qubits.
    """
    return _each_once(
        [_name(q) if isinstance(scalar(q), str) else checked_label(q) for q in qubits]
    )


def labels_of(qubits: Iterable[Any], names: Mapping[str, str] | None = None) -> tuple[int, ...]:
    """Labels as plain integers, each given once. With a definition's `names`, text is looked up."""
    if names is None:
        return _each_once([checked_label(qubit) for qubit in qubits])
    named = {name: int(label) for label, name in names.items()}
    return _each_once(
        [_looked_up(q, named) if isinstance(scalar(q), str) else checked_label(q) for q in qubits]
    )


def checked_label(given: Any) -> int:
    if (label := whole_number(given)) is None or label < 0:
        raise FormatError(f"qubits: a label is a whole number from 0; got {given!r}")
    return label


def _each_once(qubits: list[Any]) -> tuple[Any, ...]:
    if not qubits:
        raise FormatError("qubits: must name at least one qubit; got none")
    qubit, times = Counter(qubits).most_common(1)[0]
    if times > 1:
        raise FormatError(f"qubits: must name each qubit once; got {qubit!r} {times} times")
    return tuple(qubits)


def written(labels: Iterable[int], names: Mapping[str, str], most: int | None = None) -> str:
    """These qubits by their `names`, or by label if they have none. Beyond `most` it is cut."""
    return _joined([names.get(str(label), str(label)) for label in labels], most)


def listing(names: Iterable[str]) -> str:
    """The first few names, for a message."""
    return _joined([repr(name) for name in names], _NAMES_SHOWN)


def _joined(texts: list[str], most: int | None) -> str:
    return ", ".join(texts if most is None or len(texts) <= most else [*texts[:most], "..."])


def _name(given: Any) -> str:
    name = str(given)
    if name.strip().isdecimal():
        raise FormatError(
            f"qubits: a label is a whole number from 0; got {name!r}, which is text. If it is a"
            " qubit's name, pass the list through `definition.labels_of`"
        )
    try:
        return checked_name(name)
    except ValueError as error:
        raise FormatError(f"qubits: {error}") from None


def _looked_up(given: Any, named: Mapping[str, int]) -> int:
    if (name := str(given)) not in named:
        raise FormatError(
            "qubits: must be labels, which are integers, or the definition's `qubit_names`"
            f" ({listing(named) or 'it has none'}); got {name!r:.80}"
        )
    return named[name]
