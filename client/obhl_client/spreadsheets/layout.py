"""Where a table's header is, and what each of its columns holds."""

import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice

from obhl_client.errors import FormatError
from obhl_client.spreadsheets import remarks
from obhl_client.spreadsheets.cells import Row
from obhl_client.spreadsheets.delimited import DELIMITERS, cells_of, rows_below
from obhl_client.spreadsheets.leftovers import are_dates, leave_out
from obhl_client.spreadsheets.qubits import BY_LABEL, QubitReader
from obhl_client.spreadsheets.titles import Kind, meaning_of, spelling

_ROWS_ABOVE_THE_HEADER = 200


@dataclass
class Layout:
    """Column numbers: of the named columns, of each outcome's counts, and of each qubit's bits.

    `time_unit` is from the title or a row of units, and `stated_units` are what remarks speak of.
    `marked` says that a comment sign stood before the titles, as a cell of its own. `by_name` has
    the columns that a qubit's name titles, until `label` has put them among `qubits`.
    """

    delimiter: str
    header: list[str]
    named: dict[str, int] = field(default_factory=dict)
    outcomes: dict[str, int] = field(default_factory=dict)
    qubits: dict[int, int] = field(default_factory=dict)
    time_unit: str | None = None
    unknown: list[int] = field(default_factory=list)
    repeated: list[str] = field(default_factory=list)
    bookkeeping: list[int] = field(default_factory=list)
    stated_units: dict[str, int] = field(default_factory=dict)
    marked: bool = False
    by_name: list[int] = field(default_factory=list)

    @classmethod
    def of(
        cls, header: list[str], delimiter: str, ignore: Sequence[str], names: QubitReader
    ) -> "Layout":
        layout = cls(delimiter, header)
        skipped = {spelling(title).replace(" ", "") for title in ignore}
        for column, title in enumerate(header):
            if spelling(title).replace(" ", "") in skipped:
                continue
            if names.is_name(title):
                layout.by_name.append(column)
            elif title or column == 0:
                layout._place(title, column)
        return layout

    def label(self, names: QubitReader) -> None:
        """The titles are read together, as one may show how another is meant."""
        columns = sorted([*self.by_name, *self.qubits.values()])
        labels = names.of_titles([self.header[column] for column in columns])
        self.qubits, self.by_name = {}, []
        for label, column in zip(labels, columns, strict=True):
            if self.qubits.setdefault(label, column) != column:
                self.repeated.append(self.header[column])

    def _place(self, title: str, column: int) -> None:
        kind, name, unit = meaning_of(title)
        if kind is Kind.NAMED:
            placed = self.named.setdefault(name, column)
            self.time_unit = unit or self.time_unit
        elif kind is Kind.OUTCOME:
            placed = self.outcomes.setdefault(name, column)
        elif kind is Kind.QUBIT:
            placed = self.qubits.setdefault(int(name), column)
        else:
            (self.unknown if kind is Kind.UNKNOWN else self.bookkeeping).append(column)
            return
        if placed != column:
            self.repeated.append(title)

    @property
    def forms(self) -> int:
        """In how many ways the header offers outcomes."""
        return ("outcome" in self.named) + bool(self.outcomes) + bool(self.qubits or self.by_name)

    @property
    def columns(self) -> list[int]:
        """Those that are read."""
        return [*self.named.values(), *self.outcomes.values(), *self.qubits.values(), *self.by_name]

    @property
    def words(self) -> int:
        """How many of those have letters in their titles."""
        return sum(any(map(str.isalpha, self.header[column])) for column in self.columns)

    def check(self, rows: list[Row]) -> None:
        for column in sorted(self.unknown + self.bookkeeping):
            leave_out(self.header[column], cells_in(rows, column))
        if self.repeated:
            raise FormatError(
                f"each column must appear once; got {self.repeated[0]!r} again, or under another"
                " title. `ignore` one of the two"
            )
        if self.forms != 1 or (self.outcomes and "count" in self.named):
            raise FormatError(
                "the header needs one of: an outcome column; a column of counts for each outcome"
                f" (00, 01, ...); a column of bits for each qubit (q0, q1, ...); got {self.header}"
            )
        if "shots" in self.named and not (self.outcomes or "count" in self.named):
            raise FormatError(
                f"needs a count column beside a total; got {self.header[self.named['shots']]!r}"
                " alone. Rename it to count if it counts each row's outcome, or `ignore` it if"
                " each row is one shot"
            )


def cells_in(rows: list[Row], column: int) -> set[str]:
    return {cells[column] for _, cells in rows if column < len(cells)}


def split(text: str, ignore: Sequence[str], names: QubitReader) -> tuple[Layout, list[Row]]:
    """The layout, and the rows below the header with their line numbers."""
    top = list(islice(io.StringIO(text), _ROWS_ABOVE_THE_HEADER))
    candidates = [
        (line, cells_of(content, delimiter), delimiter)
        for line, content in enumerate(top, start=1)
        for delimiter in DELIMITERS
    ]
    found = _header_among(candidates, ignore, names)
    if found is None:
        raise _no_header(text.strip())
    line, layout = found
    header = layout.header
    delimiter, below = rows_below(text, line, layout.delimiter, len(_unmarked(header)))
    above = [(i, cells_of(content, delimiter)) for i, content in enumerate(top[: line - 1], 1)]
    if delimiter == " ":
        header = _with_index(header, top[line - 1 :], below)
    above = [row for row in above if row[1]]
    return _table(above, (line, header), below, delimiter, ignore, names)


def split_rows(
    rows: list[Row], ignore: Sequence[str], names: QubitReader
) -> tuple[Layout, list[Row]]:
    """As `split`, for cells that are apart already."""
    place = find_header(rows, ignore, names)
    if place is None:
        raise _no_header(remarks.as_prose(rows[0][1]) if rows else "")
    return _table(rows[:place], rows[place], rows[place + 1 :], ",", ignore, names)


def find_header(rows: list[Row], ignore: Sequence[str], names: QubitReader) -> int | None:
    """Its place among `rows`, if they have one."""
    top = enumerate(rows[:_ROWS_ABOVE_THE_HEADER])
    found = _header_among([(place, cells, ",") for place, (_, cells) in top], ignore, names)
    return None if found is None else found[0]


def _no_header(start: str) -> FormatError:
    return FormatError(
        f"needs a header row, like preparation,time,bases,outcome,count; got {start[:80]!r}"
    )


def _header_among(
    rows: list[tuple[int, list[str], str]], ignore: Sequence[str], names: QubitReader
) -> tuple[int, Layout] | None:
    """Names count only if they must, as a row of counts may list more than the header has titles.

    Each of `rows` is a number, its cells and their delimiter.
    """

    def likeliest(reader: QubitReader) -> tuple[int, Layout] | None:
        return _likeliest((n, Layout.of(cells, mark, ignore, reader)) for n, cells, mark in rows)

    found = likeliest(BY_LABEL)
    is_sure = found is not None and found[1].forms and found[1].words
    return found if is_sure or not names.reads_names else likeliest(names)


def _likeliest(candidates: Iterable[tuple[int, Layout]]) -> tuple[int, Layout] | None:
    """The first row with the most known titles. Rows of bits cannot outdo one with real titles."""

    def rank(layout: Layout) -> tuple[bool, bool, float]:
        # Split at its spaces, a sentence about "counts for each time" has known titles too.
        doubt = len(layout.unknown) * (0.5 if layout.delimiter == " " else 0.001)
        return bool(layout.words), bool(layout.forms), layout.words - doubt

    possible = (
        (line, layout)
        for line, layout in candidates
        if layout.words or (len(layout.outcomes) > 1 and not layout.unknown)
    )
    return max(possible, key=lambda candidate: rank(candidate[1]), default=None)


def _table(
    above: list[Row],
    header: Row,
    below: list[Row],
    delimiter: str,
    ignore: Sequence[str],
    names: QubitReader,
) -> tuple[Layout, list[Row]]:
    line, titles = header
    remarks.refuse_data_above(above, line)
    below = below[1:] if below and remarks.is_rule(below[0][1]) else below
    rows, comments = _rows_and_comments(below, titles)
    marked = _is_marked(titles, rows)
    titles = _unmarked(titles) if marked else titles
    layout = Layout.of(titles, delimiter, ignore, names)
    if layout.repeated:  # the time of day may be titled `time` too
        dates = [title for i, title in enumerate(titles) if are_dates(cells_in(rows, i))]
        layout = Layout.of(titles, delimiter, [*ignore, *dates], names)
    layout.marked = marked
    layout.stated_units = remarks.stated_units(above + comments)
    if "time" in layout.named:
        rows = _without_units(layout, below[:1] + above[-1:], comments, rows)
    remarks.refuse_summaries(rows, set(range(len(titles))) - set(layout.columns))
    for comment in comments:
        remarks.refuse_changes(comment, set(layout.named))
        _refuse_labelled_row(layout, comment)
    try:
        layout.label(names)
        layout.check(rows)
    except FormatError as error:
        raise FormatError(f"row {line}: {error}") from None
    return layout, [_fitted(layout, row) for row in rows] if delimiter == " " else rows


def _rows_and_comments(below: list[Row], titles: list[str]) -> tuple[list[Row], list[Row]]:
    """Neither has the header again, as files that were joined do."""

    def words(cells: list[str]) -> list[str]:
        return remarks.as_prose(cells).casefold().replace(",", " ").strip("# ").split()

    header, columns = words(titles), len(_unmarked(titles))
    could_be_counts = all(re.fullmatch("0|1[01]*", title) for title in header)
    rows: list[Row] = []
    comments: list[Row] = []
    for row in below:
        line, cells = row
        if words(cells) != header:
            (comments if remarks.is_comment(cells, columns) else rows).append(row)
        elif could_be_counts and cells[0][:1] != "#":
            raise FormatError(
                f"row {line}: may be counts or the header again; got {','.join(cells)!r:.80}. Put"
                " an n before each title"
            )
    return rows, comments


def _unmarked(titles: list[str]) -> list[str]:
    return titles[1:] if titles[0] == "%" or set(titles[0]) == {"#"} else titles


def _is_marked(titles: list[str], rows: list[Row]) -> bool:
    """Whether the `#` of `# time n0 n1` only marks the header, or else titles the row numbers."""
    if _unmarked(titles) == titles:
        return False
    needed = _cells_needed(titles)
    full = [cells for _, cells in rows if len(cells) >= needed]
    return len(full) <= len(rows) / 2 or not any(cells[0].isdigit() for cells in full)


def _with_index(titles: list[str], lines: list[str], below: list[Row]) -> list[str]:
    """pandas numbers its rows under a blank title, which between spaces is only an indent.

    `lines` start with the header's.
    """
    indexed = ["", *titles] if lines[0].startswith(" ") else titles
    rows = [row for row in below if not row[1][0].startswith("#")]
    is_numbered = bool(rows) and all(cells[0] == str(i) for i, (_, cells) in enumerate(rows))
    if not is_numbered or indexed[0].strip("#"):
        return titles
    if all(len(cells) == len(indexed) for _, cells in rows):
        return indexed
    # An index and an empty cell would cancel, and leave the cells between under the wrong titles.
    first = next((line for line in lines[1:] if line.startswith("0 ")), "").rstrip("\n").split(" ")
    if len(first) == len(indexed) and "" in first:
        raise FormatError(
            f"row {rows[0][0]}: may have a row number and an empty cell, which spaces cannot show."
            " Save the file with commas"
        )
    return titles


def _cells_needed(titles: list[str]) -> int:
    """Only notes at the end of a row may be missing."""
    kept = (i for i, title in enumerate(titles) if title and meaning_of(title).kind != Kind.NOTE)
    return 1 + max(kept, default=0)


def _fitted(layout: Layout, row: Row) -> Row:
    """Between spaces an empty cell leaves no trace, and the later ones would all move left."""
    line, cells = row
    columns = len(layout.header)
    if len(cells) > columns and cells[columns].startswith("#"):
        return line, cells[:columns]
    if len(cells) < columns and len(cells) < _cells_needed(layout.header):
        raise FormatError(
            f"row {line}: needs a cell for each of {columns} columns; got {len(cells)}. Between"
            " spaces, write an empty cell as -"
        )
    return row


def _without_units(
    layout: Layout, neighbours: list[Row], comments: list[Row], rows: list[Row]
) -> list[Row]:
    """Take the unit of time from a row of units beside the header. Joined files have several."""
    for row in neighbours + comments:
        line, cells = row
        aligned = _unmarked(cells) if layout.marked else cells
        unit = remarks.unit_in_row(aligned, layout.named["time"])
        if unit and layout.time_unit not in (None, unit):
            raise FormatError(
                f"row {line}: time: must have one unit; got {layout.time_unit} and {unit}"
            )
        if unit and row in neighbours:
            layout.time_unit = unit
            rows = [other for other in rows if other[1] != cells]
    return rows


def _refuse_labelled_row(layout: Layout, comment: Row) -> None:
    """In a first column of notes, `#2` may label a row rather than strike it out."""
    line, cells = comment
    is_row = len(cells) > max(layout.columns) and remarks.looks_like_data(cells[1:])
    if is_row and 0 not in layout.columns and not layout.marked:
        raise FormatError(
            f"row {line}: may be counts or a comment; got {remarks.as_prose(cells)!r:.80}. Delete"
            " the row, or its #"
        )
