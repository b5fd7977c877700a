"""A CSV file's rows, read one by one."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from obhl_client.core.wire import validated
from obhl_client.errors import FormatError, ObhlError
from obhl_client.schemas.batch import Record
from obhl_client.spreadsheets.cells import Numbers, is_blank, qubit_labels, unwrapped
from obhl_client.spreadsheets.layout import SETTING_COLUMNS, Layout, Row, spelling, split
from obhl_client.spreadsheets.sheet import Sheet, Tally
from obhl_client.text import read_text
from obhl_client.units import SECONDS

_SPREADSHEET_DIGITS = 15


def read_csv(
    path: str | os.PathLike[str],
    defaults: Mapping[str, str] | None = None,
    ignore: Sequence[str] = (),
    decimal: str | None = None,
    time_unit: str | None = None,
) -> Sheet:
    """`time_unit` is the experiment's, to which a column like `time (ns)` is converted."""
    if decimal not in (None, ".", ","):
        raise FormatError(f"decimal: must be '.' or ','; got {decimal!r}")
    text = read_text(path)
    try:
        layout, rows = split(text, ignore)
        numbers = Numbers(decimal) if decimal else _numbers_of(layout, rows)
        reader = _Reader(layout, numbers, _defaults(layout, defaults or {}), time_unit)
        for line, cells in rows:
            reader.add(line, cells)
        reader.finish()
    except FormatError as error:
        raise FormatError(
            f"{path}{', ' if str(error).startswith('row') else ': '}{error}"
        ) from None
    return Sheet(str(path), reader.tallies, reader.settings)


@dataclass
class _Reader:
    layout: Layout
    numbers: Numbers
    defaults: dict[str, str]
    time_unit: str | None
    tallies: list[Tally] = field(default_factory=list)
    settings: list[Record] = field(default_factory=list)
    place_of: dict[tuple[str, ...], int] = field(default_factory=dict)
    first_long_row: int | None = None
    kept_as_text: bool = False

    def add(self, line: int, cells: list[str]) -> None:
        try:
            cells = self._aligned(cells)
            setting = self._setting(cells)
            width = len(self.settings[setting].bases or "Z")
            for bits, shots in self._counts(cells, width):
                outcome = self._restored(bits, width, line)
                if shots:
                    self.tallies.append(Tally(line, setting, outcome, shots))
        except ObhlError as error:
            raise FormatError(f"row {line}: {error}") from None

    def finish(self) -> None:
        if self.first_long_row is not None and not self.kept_as_text:
            raise FormatError(
                f"row {self.first_long_row}: outcome: every outcome ends in zeros after its first"
                f" {_SPREADSHEET_DIGITS} digits, as if a spreadsheet had rounded them. Go back to"
                " the original file or, if they are right, put an apostrophe before one"
            )
        if not self.tallies:
            raise FormatError("must hold at least one shot below its header; got none")

    def _aligned(self, cells: list[str]) -> list[str]:
        header = self.layout.header
        needed = 1 + max(column for column, title in enumerate(header) if title)
        stray = [c for i, c in enumerate(cells) if i and c and (i >= needed or not header[i])]
        if stray:
            raise FormatError(
                f"every value needs a column title; got {stray[0]!r:.60} without one. A value that"
                f" holds {self.layout.delimiter!r} needs quotes"
            )
        if self.layout.outcomes and len(cells) <= max(self.layout.outcomes.values()):
            raise FormatError(f"needs a cell for each of {needed} columns; got {len(cells)}")
        cells = cells + [""] * (needed - len(cells))
        if (outcome := self.layout.named.get("outcome")) is not None:
            self.kept_as_text |= cells[outcome] != unwrapped(cells[outcome])
        return [unwrapped(cell) for cell in cells]

    def _setting(self, cells: list[str]) -> int:
        named = self.layout.named
        texts = tuple(cells[named[name]] if name in named else "" for name in SETTING_COLUMNS)
        if texts not in self.place_of:
            self.place_of[texts] = len(self.settings)
            self.settings.append(self._read_setting(dict(zip(SETTING_COLUMNS, texts, strict=True))))
        return self.place_of[texts]

    def _read_setting(self, texts: dict[str, str]) -> Record:
        texts |= self.defaults
        numbers = {name: Numbers(".") if name in self.defaults else self.numbers for name in texts}
        given = {name: text for name, text in texts.items() if not is_blank(text)}
        if not texts["preparation"] or ("bases" in given) == ("observable" in given):
            raise FormatError(
                f"needs a preparation, and either bases or an observable; got {given or 'none'}"
            )
        fields: dict[str, Any] = given | {"preparation": texts["preparation"], "counts": {}}
        fields["controls"] = numbers["controls"].controls(texts["controls"])
        if "bases" in given:
            fields["bases"] = given["bases"].replace(" ", "")
        if "time" in given:
            fields["time"] = float(numbers["time"].read(given["time"], "time") * self._time_scale())
        if "qubits" in given:
            fields["qubits"] = qubit_labels(given["qubits"], len(fields.get("bases", "Z")))
        elif self.layout.qubits:
            fields["qubits"] = list(self.layout.qubits)
        return validated(Record, fields)

    def _time_scale(self) -> Decimal:
        if self.layout.time_unit is None:
            return Decimal(1)
        if self.time_unit is None:
            raise FormatError(
                f"time: is in {self.layout.time_unit}, so the experiment needs units.time; got none"
            )
        return Decimal(str(SECONDS[self.layout.time_unit])) / Decimal(str(SECONDS[self.time_unit]))

    def _counts(self, cells: list[str], width: int) -> Iterator[tuple[str, int]]:
        layout = self.layout
        for bits, column in layout.outcomes.items():
            if cells[column] and (count := self.numbers.count(cells[column])):
                # Titles 0 and 1 above the bits of two qubits must not pass for 00 and 01.
                if len(bits) > width or (len(bits) < width and len(layout.outcomes) != 2**width):
                    raise FormatError(
                        f"a column of counts must be named by {width} bits, one for each basis;"
                        f" got {layout.header[column]!r}"
                    )
                yield bits, count
        if layout.outcomes:
            return
        count = self.numbers.count(cells[layout.named["count"]]) if "count" in layout.named else 1
        if not layout.qubits:
            yield self.numbers.outcome(cells[layout.named["outcome"]], width), count
        elif len(layout.qubits) == width:
            yield "".join(self.numbers.outcome(cells[c], 1) for c in layout.qubits.values()), count
        else:
            raise FormatError(
                f"bases: needs a letter for each of {len(layout.qubits)} qubits; got {width}"
            )

    def _restored(self, bits: str, width: int, line: int) -> str:
        has_leading_zero = len(bits) > 1 and bits.startswith("0")
        if has_leading_zero and len(bits) < width:  # so it was never a number
            raise FormatError(f"outcome: must be {width} bits, one for each basis; got {bits!r}")
        beyond = bits[_SPREADSHEET_DIGITS:]
        self.kept_as_text |= has_leading_zero or "1" in beyond or bool(self.layout.qubits)
        if beyond and self.first_long_row is None:
            self.first_long_row = line
        return bits.zfill(width)


def _numbers_of(layout: Layout, rows: list[Row]) -> Numbers:
    def cells(names: Sequence[str], more: Iterable[int]) -> set[str]:
        columns = [*(layout.named[name] for name in names if name in layout.named), *more]
        return {row[column] for _, row in rows for column in columns if column < len(row)}

    counts = cells(["count"], layout.outcomes.values())
    others = cells(["time", "controls", "outcome"], layout.qubits.values())
    return Numbers.shown_by(counts, others, layout.delimiter)


def _defaults(layout: Layout, given: Mapping[str, str]) -> dict[str, str]:
    defaults = {spelling(name): str(value) for name, value in given.items()}
    present = {*layout.named, *(["qubits"] if layout.qubits else [])}
    if wrong := [name for name in defaults if name not in SETTING_COLUMNS or name in present]:
        lacking = [name for name in SETTING_COLUMNS if name not in present]
        raise FormatError(
            f"defaults must be for columns that it lacks, {lacking}; got {wrong[0]!r}"
        )
    if layout.qubits and "qubits" in layout.named:
        raise FormatError("needs either a qubits column or a column for each qubit; got both")
    for needed in (("preparation",), ("bases", "observable")):
        if not (present | defaults.keys()) & set(needed):
            raise FormatError(
                f"needs a {needed[0]} column, or a default for it; got {layout.header}"
            )
    return defaults
