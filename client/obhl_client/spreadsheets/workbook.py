"""The cells of an `.xlsx` workbook as text, read with openpyxl."""

import io
import os
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from obhl_client.errors import FormatError
from obhl_client.spreadsheets.cells import SPREADSHEET_DIGITS, Cell, Row
from obhl_client.spreadsheets.layout import Layout, find_header
from obhl_client.spreadsheets.qubits import QubitReader
from obhl_client.spreadsheets.remarks import looks_like_data
from obhl_client.spreadsheets.titles import time_unit
from obhl_client.text import plain_text

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet

_ZIP_MARK = b"PK\x03\x04"
_EMPTY = Cell("")

_Place = tuple[int, int]


def is_workbook(path: str | os.PathLike[str]) -> bool:
    if not Path(path).is_file():  # a pipe can be read only once
        return False
    with Path(path).open("rb") as file:
        return file.read(len(_ZIP_MARK)) == _ZIP_MARK


def read_rows(
    path: str | os.PathLike[str], sheet: str | None, ignore: Sequence[str], names: QubitReader
) -> tuple[str, list[Row]]:
    """The name and rows of `sheet`, or else of the only worksheet that may hold counts."""
    book = _Book(path)
    if sheet is not None:
        if sheet not in book.names:
            raise FormatError(f"{path}: sheet: must be one of {book.names}; got {sheet!r}")
        return sheet, book.rows(sheet)
    sheets = {name: book.rows(name) for name in book.names}
    tables = [name for name, rows in sheets.items() if _may_hold_counts(rows, ignore, names)]
    if len(tables) > 1:
        raise FormatError(f"{path}: sheet: must name which of {tables} to read; got none")
    name = tables[0] if tables else max(sheets, key=lambda name: len(sheets[name]))
    return name, sheets[name]


def check_cells(layout: Layout, cells: list[str]) -> None:
    """Raise `FormatError` if a cell that is read has more to it than its text."""
    named = layout.named
    counted = [named["count"]] if "count" in named else [*layout.outcomes.values()]
    if not counted:  # a row is one shot, so it is its outcome that must not count twice
        counted = [named["outcome"]] if "outcome" in named else [*layout.qubits.values()]
    for column in layout.columns:
        cell = cells[column]
        assert isinstance(cell, Cell)
        if cell.flaw or (cell.is_merged and column in counted):
            flaw = cell.flaw or "is merged with the one above"
            raise FormatError(f"{layout.header[column]}: the cell {flaw}")


def _may_hold_counts(rows: list[Row], ignore: Sequence[str], names: QubitReader) -> bool:
    """A sheet of notes does not, but one that goes on from another without a header does."""
    place = find_header(rows, ignore, names)
    has_table = place is not None and Layout.of(rows[place][1], ",", ignore, names).forms > 0
    return (has_table and place != len(rows) - 1) or any(looks_like_data(c) for _, c in rows)


class _Book:
    """openpyxl gives a workbook's formulas or their saved results, but not both at once."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path, self._content = path, Path(path).read_bytes()
        self._cells = self._load(results=False)
        self._results: Workbook | None = None
        self.names = [sheet.title for sheet in self._cells.worksheets]
        if not self.names:
            raise FormatError(f"{path}: the workbook must have a worksheet; got none")
        # XlsxWriter saves 0 for every result, and sets this flag. openpyxl would always report it.
        with zipfile.ZipFile(io.BytesIO(self._content)) as archive:
            parts = [archive.read(n) for n in archive.namelist() if n.endswith("workbook.xml")]
        self._awaits_calculation = bool(re.search(rb'fullCalcOnLoad="(1|true)"', b"".join(parts)))

    def rows(self, name: str) -> list[Row]:
        """Those that hold anything, from the first column that does."""
        sheet = self._cells[name]
        cells = {
            place: self._cell(sheet, cell)
            # `iter_rows` would make every cell up to the last one that was ever formatted.
            for place, cell in sheet._cells.items()
            if cell.value is not None
        }
        cells = {place: cell for place, cell in cells.items() if cell or cell.flaw}
        lines = {line for line, _ in cells}
        cells |= _merged_cells(sheet, cells, lines)
        by_line: dict[int, dict[int, str]] = defaultdict(dict)
        for (line, column), cell in cells.items():
            by_line[line][column] = cell
        used = {column for _, column in cells}
        columns = range(min(used, default=1), max(used, default=0) + 1)
        return [(line, [by_line[line].get(c, _EMPTY) for c in columns]) for line in sorted(lines)]

    def _cell(self, sheet: "Worksheet", cell: Any) -> Cell:
        flaw = None
        if cell.row in sheet.row_dimensions and sheet.row_dimensions[cell.row].hidden:
            flaw = "is in a hidden or filtered row. Show the row if it counts, or else delete it"
        elif cell.has_style and cell.font.strike:
            flaw = "is struck through. Clear that if the row counts, or else delete it"
        if cell.data_type == "f":
            self._results = self._results or self._load(results=True)
            formula = str(getattr(cell.value, "text", cell.value))  # an array formula is an object
            cell = self._results[sheet.title][cell.coordinate]
            own = rf"\$?{cell.column_letter}\$?[0-9]+"
            if re.match(rf"=(?:SUM\({own}:{own}\)|SUBTOTAL\()", formula):
                flaw = "is a sum of other rows. Delete its row"
            is_missing = cell.value is None and cell.data_type == "n"
            if is_missing or (self._awaits_calculation and cell.value == 0):
                flaw = "has a formula without a result. Recalculate and save it in a spreadsheet"
                return Cell(formula, flaw=flaw)
        return _as_text(cell.value, cell.number_format, flaw)

    def _load(self, results: bool) -> "Workbook":
        try:
            import openpyxl
        except ImportError:
            raise FormatError(
                f"{self._path}: a workbook needs openpyxl, from the xlsx extra; got none. Install"
                " it, or save the sheet as CSV"
            ) from None
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")  # about what saving would lose
                file = io.BytesIO(self._content)
                return openpyxl.load_workbook(file, data_only=results, keep_links=False)
        except Exception as error:  # a damaged archive fails in any of zipfile's and XML's ways
            raise FormatError(
                f"{self._path}: must be text or a whole .xlsx workbook; got another zip archive"
                f" ({error!s:.100}). Save it as .xlsx or CSV"
            ) from None


def _as_text(value: object, number_format: str, flaw: str | None) -> Cell:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return Cell(plain_text("" if value is None else str(value)).strip(), flaw=flaw)
    if abs(value) >= 10**SPREADSHEET_DIGITS:
        text = f"{value:.{SPREADSHEET_DIGITS - 1}E}"  # which shows that digits are lost
    else:
        text = str(int(value)) if value == int(value) else repr(value)
        text += "0" * bool(re.search(r"\.[0-9]{3}$", text))  # 1.2340 cannot be read as 1234
    # A format such as 0" ns" shows a unit that the value lacks.
    shown = "".join(a or b for a, b in re.findall(r'"([^"]*)"|\\(.)', number_format.split(";")[0]))
    unit = time_unit(shown) if shown else None
    return Cell(f"{text} {unit}" if unit else text, is_number=True, flaw=flaw)


def _merged_cells(
    sheet: "Worksheet", cells: dict[_Place, Cell], lines: set[int]
) -> dict[_Place, Cell]:
    """A cell that is merged downwards stands for each of its rows, as pandas writes an index."""
    merged = {}
    for area in sheet.merged_cells.ranges:
        if (first := cells.get((area.min_row, area.min_col))) is None:
            continue
        below = Cell(first, is_number=first.is_number, is_merged=True, flaw=first.flaw)
        beside = Cell("", flaw="is merged with the one on its left")
        for line in lines.intersection(range(area.min_row, area.max_row + 1)):
            merged[line, area.min_col] = first if line == area.min_row else below
            merged |= {(line, c): beside for c in range(area.min_col + 1, area.max_col + 1)}
    return merged
