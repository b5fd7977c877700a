"""A file's table, read row by row."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from obhl_client.errors import FormatError, ObhlError
from obhl_client.schemas.definition import Definition
from obhl_client.spreadsheets import workbook
from obhl_client.spreadsheets.cells import Cell, Numbers, Row, unwrapped
from obhl_client.spreadsheets.counts import Counts
from obhl_client.spreadsheets.layout import Layout, split, split_rows
from obhl_client.spreadsheets.misreading import as_first_released
from obhl_client.spreadsheets.qubits import QubitReader
from obhl_client.spreadsheets.settings import Default, Settings, defaults_for
from obhl_client.spreadsheets.sheet import Sheet, Tally
from obhl_client.text import read_text


def read_csv(
    path: str | os.PathLike[str],
    defaults: Mapping[str, str] | None = None,
    ignore: Sequence[str] = (),
    decimal: str | None = None,
    time_unit: str | None = None,
    *,
    sheet: str | None = None,
    definition: Definition | None = None,
    qubits_by: str | None = None,
) -> Sheet:
    """The counts in a text file or an `.xlsx` workbook, of which `sheet` names a worksheet.

    `defaults` give values for columns that the file lacks, and `ignore` the titles of those to
    leave out. `decimal` is "." or ",", for a file that does not show its decimal mark.

    `time_unit` is the experiment's, to which a column like `time (ns)` is converted. With its
    `definition`, the file may give qubits by name. `qubits_by` is "names" or "labels", for a file
    that could be read either way.
    """
    if decimal not in (None, ".", ","):
        raise FormatError(f"decimal: must be '.' or ','; got {decimal!r}")
    ignore = [ignore] if isinstance(ignore, str) else list(ignore)
    names = QubitReader(definition, qubits_by)
    source, content = _content(path, sheet, ignore, names)
    try:
        layout, rows = (
            split(content, ignore, names)
            if isinstance(content, str)
            else split_rows(content, ignore, names)
        )
        numbers = Numbers(decimal) if decimal else _numbers_of(layout, rows)
        given = defaults_for(layout, defaults or {}, decimal)
        read = _read(source, rows, Settings(layout, numbers, given, time_unit, names))
    except FormatError as error:
        joint = ", " if str(error).startswith("row") else ": "
        raise FormatError(f"{source}{joint}{error}") from None
    if isinstance(content, str) and (former := as_first_released(layout, rows, given)):
        layout, rows, given = former
        with suppress(FormatError):
            misread = _read(source, rows, Settings(layout, numbers, given, time_unit, names))
            return replace(read, misread=misread)
    return read


def _content(
    path: str | os.PathLike[str], sheet: str | None, ignore: Sequence[str], names: QubitReader
) -> tuple[str, str | list[Row]]:
    """What messages call the table, and its text or its cells."""
    if workbook.is_workbook(path):
        name, rows = workbook.read_rows(path, sheet, ignore, names)
        return f"{path}, sheet {name!r}", rows
    if sheet is not None:
        raise FormatError(f"{path}: must be an .xlsx workbook to have a sheet {sheet!r}; got text")
    return str(path), read_text(path)


def _read(source: str, rows: list[Row], settings: Settings) -> Sheet:
    layout = settings.layout
    counts = Counts(layout, settings.numbers, _count(settings.defaults.get("shots")))
    titled = 1 + max(column for column, title in enumerate(layout.header) if title)
    tallies = []
    for line, cells in rows:
        try:
            if isinstance(cells[0], Cell):
                workbook.check_cells(layout, cells)
            cells = _aligned(layout, titled, cells)
            if (outcome := layout.named.get("outcome")) is not None:
                counts.kept_as_text |= cells[outcome] != unwrapped(cells[outcome])
            cells = [unwrapped(cell) for cell in cells]
            place = settings.place_of(cells)
            width = len(settings.records[place].bases or "Z")
            found = counts.read(line, cells, place, width)
        except ObhlError as error:
            raise FormatError(f"row {line}: {error}") from None
        tallies += [Tally(line, place, bits, shots) for bits, shots in found.items() if shots]
    counts.finish()
    if not tallies:
        raise FormatError("must hold at least one shot below its header; got none")
    return Sheet(source, tallies, settings.records)


def _count(default: Default | None) -> int | None:
    # As for counts in a file, 1.000 may be a thousand.
    return None if default is None else Numbers(None).count(default.text, "shots")


def _aligned(layout: Layout, titled: int, cells: list[str]) -> list[str]:
    """With a cell for each of the first `titled` columns, and none without a title."""
    stray = [c for i, c in enumerate(cells) if i and c and (i >= titled or not layout.header[i])]
    if stray:
        raise FormatError(
            f"every value needs a column title; got {stray[0]!r:.60} without one. A value that"
            f" holds {layout.delimiter!r} needs quotes"
        )
    if layout.outcomes and len(cells) <= max(layout.outcomes.values()):
        raise FormatError(f"needs a cell for each of {titled} columns; got {len(cells)}")
    return cells + [""] * (titled - len(cells))


def _numbers_of(layout: Layout, rows: list[Row]) -> Numbers:
    def cells(names: Sequence[str], more: Iterable[int]) -> set[str]:
        columns = [*(layout.named[name] for name in names if name in layout.named), *more]
        found = (row[column] for _, row in rows for column in columns if column < len(row))
        # The point in a workbook's number is ours, and says nothing of how its text was typed.
        return {c for c in found if not (isinstance(c, Cell) and c.is_number and "." in c)}

    counts = cells(["count", "shots"], layout.outcomes.values())
    others = cells(["time", "controls", "outcome"], layout.qubits.values())
    return Numbers.shown_by(counts, others, layout.delimiter)
