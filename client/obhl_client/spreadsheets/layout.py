"""Where a file's header is, and what each of its columns holds."""

import csv
import io
import logging
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from obhl_client.errors import FormatError

log = logging.getLogger("obhl_client")

SETTING_COLUMNS = ("preparation", "controls", "time", "qubits", "bases", "observable")

_DELIMITERS = (",", ";", "\t", "|", " ")
_ROWS_ABOVE_THE_HEADER = 200
_SYNONYMS = {"basis": "bases", "bitstring": "outcome", "counts": "count", "qubit": "qubits"}
_REMARKS = {"comment", "comments", "index", "note", "notes", "shot", "unnamed: 0"}
_TIME = re.compile(r"time[ _/]*[(\[]?(s|ms|us|ns)[)\]]?")
_OUTCOME = re.compile(r"(?:n_?|'|=\")?([01]+)\"?")
_QUBIT = re.compile(r"q(?:ubit)?[ _(]?([0-9]{1,9})\)?")
_TIMESTAMP = re.compile(r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,4}(?:[T ].*)?|[0-9]+:[0-9][0-9].*")
_SETTING_OR_COUNT = re.compile(r"[0-9]|^(?:on|off|yes|no|true|false)$", re.IGNORECASE)

Row = tuple[int, list[str]]


@dataclass
class Layout:
    """Column numbers: of the named columns, of each outcome's counts, and of each qubit's bits."""

    delimiter: str
    header: list[str]
    named: dict[str, int] = field(default_factory=dict)
    outcomes: dict[str, int] = field(default_factory=dict)
    qubits: dict[int, int] = field(default_factory=dict)
    time_unit: str | None = None
    unknown: list[int] = field(default_factory=list)
    repeated: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, header: list[str], delimiter: str, ignore: Sequence[str]) -> "Layout":
        layout = cls(delimiter, header)
        skipped = _REMARKS | {"", *map(spelling, ignore)}
        for column, title in enumerate(header):
            if spelling(title) not in skipped:
                layout._place(title, column)
        return layout

    def _place(self, title: str, column: int) -> None:
        name = spelling(title)
        if timed := _TIME.fullmatch(name):
            name, self.time_unit = "time", timed[1]
        if name in (*SETTING_COLUMNS, "outcome", "count"):
            placed = self.named.setdefault(name, column)
        elif outcome := _OUTCOME.fullmatch(name):
            placed = self.outcomes.setdefault(outcome[1], column)
        elif qubit := _QUBIT.fullmatch(name):
            placed = self.qubits.setdefault(int(qubit[1]), column)
        else:
            self.unknown.append(column)
            return
        if placed != column:
            self.repeated.append(title)

    @property
    def forms(self) -> int:
        """In how many ways the header offers outcomes."""
        return ("outcome" in self.named) + bool(self.outcomes) + bool(self.qubits)

    def check(self, rows: list[Row]) -> None:
        for column in self.unknown:
            if self._may_matter([cells[column] for _, cells in rows if column < len(cells)]):
                raise FormatError(
                    f"columns must be among {', '.join(SETTING_COLUMNS)}, outcome and count, or be"
                    f" named after outcomes or qubits; got {self.header[column]!r}, whose values"
                    " may matter. Rename or `ignore` it"
                )
            log.warning("The column %r is left out", self.header[column])
        if self.repeated:
            raise FormatError(f"each column must appear once; got {self.repeated[0]!r} again")
        if self.forms != 1 or (self.outcomes and "count" in self.named):
            raise FormatError(
                "the header needs one of: an outcome column; a column of counts for each outcome"
                f" (00, 01, ...); a column of bits for each qubit (q0, q1, ...); got {self.header}"
            )

    def _may_matter(self, cells: list[str]) -> bool:
        """Whether these could be the controls, qubits or counts, under another title."""
        if {"controls", "qubits", "count"} <= self.named.keys():
            return False
        return any(_SETTING_OR_COUNT.search(c) and not _TIMESTAMP.fullmatch(c) for c in cells)


def spelling(title: str) -> str:
    name = unicodedata.normalize("NFKC", title).casefold().strip("# ").replace("\u03bc", "u")
    return _SYNONYMS.get(name, name)


def split(text: str, ignore: Sequence[str]) -> tuple[Layout, list[Row]]:
    """The layout, and the rows below the header with their line numbers."""
    layout, line = _find_header(text, ignore)
    _refuse_data_above(text, layout.delimiter, line)
    titles = _titles(layout.header)
    below = _rows(text, layout.delimiter, line)
    rows = [row for row in below if _titles(row[1]) != titles and not _is_comment(row[1])]
    try:
        layout.check(rows)
    except FormatError as error:
        raise FormatError(f"row {line}: {error}") from None
    return layout, rows


def _find_header(text: str, ignore: Sequence[str]) -> tuple[Layout, int]:
    """The first row with the most known titles. Rows of bits cannot outdo one with real titles."""
    best, best_rank = None, (False, 0.0, 0)
    for line, content in enumerate(islice(io.StringIO(text), _ROWS_ABOVE_THE_HEADER), start=1):
        for delimiter in _DELIMITERS:
            for _, cells in _rows(content[:100_000], delimiter, strict=False):
                layout = Layout.of(cells, delimiter, ignore)
                worded = len(layout.named) + len(layout.qubits)
                if not worded and (layout.unknown or len(layout.outcomes) < 2):
                    continue
                rank = (bool(worded), worded - len(layout.unknown) / 1000, layout.forms)
                if best is None or rank > best_rank:
                    best, best_rank = (layout, line), rank
    if best is None:
        raise FormatError(
            "needs a header row, like preparation,time,bases,outcome,count;"
            f" got {text.strip()[:80]!r}"
        )
    return best


def _refuse_data_above(text: str, delimiter: str, header_line: int) -> None:
    """Titles are skipped, but sorting or joining files can leave shots above the header."""
    for line, content in enumerate(islice(io.StringIO(text), header_line - 1), start=1):
        for _, cells in _rows(content, delimiter, strict=False):
            filled = [cell for cell in cells if cell]
            numbers = sum(bool(re.fullmatch("[0-9][0-9.,]*", cell)) for cell in filled)
            has_bases = any(re.fullmatch("[XYZxyz]+", cell) for cell in filled)
            if not _is_comment(cells) and ((has_bases and numbers) or numbers == len(filled) > 1):
                raise FormatError(
                    f"row {line}: counts must stand below the header, which is in row"
                    f" {header_line}; got {content.strip()!r:.80}"
                )


def _rows(text: str, delimiter: str, after: int = 0, strict: bool = True) -> Iterator[Row]:
    """Strictly read, as a quote that is never closed would swallow the rows below it."""
    lines = (line.rstrip(" \n") + "\n" for line in islice(io.StringIO(text), after, None))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = after + 1
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                yield line, cells
            line = after + reader.line_num + 1
    except csv.Error as error:
        raise FormatError(f"row {line}: must be CSV with matching quotes; got: {error}") from None


def _titles(cells: list[str]) -> list[str]:
    return [cell.casefold() for cell in cells if cell]


def _is_comment(cells: list[str]) -> bool:
    """Unlike `# remark`, a spreadsheet's `#REF!` or `####` stands where data were."""
    return cells[0].startswith("#") and not re.match(r"#+$|#[A-Z/0]+[!?A]$", cells[0])
