"""Which qubits a cell or a column's title means, by label or by name.

A file has no types, so `1` or `Q1` may be one qubit's label and another's name.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from obhl_client.errors import FormatError
from obhl_client.names import listing
from obhl_client.schemas.definition import Definition
from obhl_client.spreadsheets.cells import LABEL, qubit_labels
from obhl_client.spreadsheets.titles import Kind, meaning_of
from obhl_client.text import plain_text

_BETWEEN_WORDS = re.compile(r"""[\s,;'"\[\]()]+""")


class _Mention(NamedTuple):
    """The qubit that a text means if it is read as a name, and if it is read as a label."""

    text: str
    as_name: int | None
    as_label: int | None


class QubitReader:
    """`qubits_by` is "names" or "labels" if the user has said which the file has."""

    def __init__(self, definition: Definition | None = None, qubits_by: str | None = None) -> None:
        if qubits_by not in (None, "names", "labels"):
            raise FormatError(f"qubits_by: must be 'names' or 'labels'; got {qubits_by!r}")
        given = definition.qubit_names if definition else {}
        if qubits_by == "names" and not given:
            raise FormatError("qubits_by: 'names' needs the definition's `qubit_names`; got none")
        self._by = qubits_by
        self._labels = set(definition.labels) if definition else set()
        self._names = {int(label): name for label, name in given.items()}
        self._spelled: dict[tuple[str, ...], list[int]] = defaultdict(list)
        self._numbered: dict[int, int] = {}  # the title `qubit 1` may mean the name Q1, or 1
        for label, name in self._names.items():
            self._spelled[_folded(_words(name))].append(label)
            kind, number, _ = meaning_of(f"q{name}" if LABEL.fullmatch(name) else name)
            if kind is Kind.QUBIT:
                self._numbered[int(number)] = label
        self._most_words = max(map(len, self._spelled), default=1)

    @property
    def reads_names(self) -> bool:
        return bool(self._names) and self._by != "labels"

    def is_name(self, title: str) -> bool:
        """Whether a title is nothing but a name. One such as `time` or `01` keeps its meaning."""
        if not (self.reads_names and _words(title)) or meaning_of(title).kind is not Kind.UNKNOWN:
            return False
        return _folded(_words(title)) in self._spelled

    def of_titles(self, titles: Sequence[str]) -> list[int]:
        """The qubits of these columns of bits."""
        return self._agreed([self._in_title(title) for title in titles], self._by, "header")

    def of_cell(self, cell: str, width: int) -> list[int]:
        """The `width` qubits in a cell of the column `qubits`."""
        if not self.reads_names:
            return qubit_labels(cell, width)
        return self._agreed(self._in_cell(cell, width, "qubits"), self._by, "qubits")

    def of_names(self, names: str, labels: str | None, width: int) -> list[int]:
        """Those in the column `qubit_names`, which must agree with any `labels` beside it."""
        found = self._agreed(self._in_cell(names, width, "qubit_names"), "names", "qubit_names")
        if labels is not None and qubit_labels(labels, width) != found:
            raise FormatError(
                f"qubit_names: must be those of the qubits {labels!r:.80}; got {names!r:.80}."
                " `ignore` one of the two columns"
            )
        return found

    def _in_title(self, title: str) -> _Mention:
        kind, number, _ = meaning_of(title)
        as_label = int(number) if kind is Kind.QUBIT else None
        as_name = self._named(_words(title)) if self.reads_names else None
        if self.reads_names and as_name is None and as_label is not None:
            as_name = self._numbered.get(as_label)
        return _Mention(title, as_name, as_label)

    def _in_cell(self, cell: str, width: int, column: str) -> list[_Mention]:
        """A name may have several words, so every way to part the cell's words is followed."""
        words = _words(cell)
        if width == 1 and self._named(words) is None and re.fullmatch(r"[0-9][0-9.,e+]*", cell):
            words = (str(*qubit_labels(cell, width)),)  # a label may have become a float
        # By the words used and the mentions made. Two ways are enough to show a doubt.
        ways: list[dict[int, list[list[_Mention]]]] = [{0: [[]]}, *({} for _ in words)]
        for start in range(len(words)):
            for end in range(start + 1, min(start + self._most_words, len(words)) + 1):
                text = " ".join(words[start:end])
                label = int(text) if LABEL.fullmatch(text) else None
                mention = _Mention(text, self._named(words[start:end]), label)
                if mention.as_name is not None or label is not None:
                    for count, known in ways[start].items():
                        longer = ways[end].setdefault(count + 1, [])
                        longer += [[*way, mention] for way in known[: 2 - len(longer)]]
        found = ways[-1].get(width, [])
        if len(found) != 1:
            raise FormatError(
                f"{column}: needs a label or a name ({listing(self._names.values())}) for each of"
                f" {width} bases; got {cell!r:.80}"
                + (", which can be parted in several ways. Use labels" if found else "")
            )
        return found[0]

    def _named(self, words: tuple[str, ...]) -> int | None:
        """Case matters only where it tells two names apart."""
        alike = self._spelled.get(_folded(words), []) if words else []
        exact = alike if len(alike) < 2 else [q for q in alike if _words(self._names[q]) == words]
        if len(alike) > 1 and len(exact) != 1:
            raise FormatError(
                f"{' '.join(words)!r:.80} may be any of {listing(self._names[q] for q in alike)}."
                " Use labels, or names that differ in more"
            )
        return exact[0] if exact else None

    def _agreed(self, mentions: list[_Mention], by: str | None, field: str) -> list[int]:
        """Where names and labels disagree, the reading that suits every mention is taken."""
        either = [m.as_label if m.as_name is None else m.as_name for m in mentions]
        named = [m for m in mentions if m.as_name is not None]
        unnamed = [m for m in mentions if m.as_name is None]
        doubts = [m for m in named if m.as_label in self._labels and m.as_label != m.as_name]
        misfits = [m for m in unnamed if m.as_label not in self._labels - self._names.keys()]
        if by == "names" and misfits:
            raise FormatError(
                f"{field}: must be among the names {listing(self._names.values())};"
                f" got {misfits[0].text!r:.80}"
            )
        if doubts and by is None:
            are_labels = all(m.as_label in self._labels for m in mentions)
            if are_labels == (not misfits):
                text, as_name, as_label = doubts[0]
                raise FormatError(
                    f"{field}: {text!r} is the name of qubit {as_name}, but may mean the label"
                    f" {as_label}. Give `qubits_by` as 'names' or 'labels'"
                )
            either = [m.as_label for m in mentions] if are_labels else either
        return [label for label in either if label is not None]


def _words(text: str) -> tuple[str, ...]:
    plain = unicodedata.normalize("NFKC", plain_text(text))
    return tuple(filter(None, _BETWEEN_WORDS.split(plain)))


def _folded(words: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(word.casefold() for word in words)


BY_LABEL = QubitReader()
