"""What each row was measured with: its preparation, controls, time, qubits and bases."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from obhl_client.core.wire import validated
from obhl_client.errors import FormatError
from obhl_client.schemas.batch import Record
from obhl_client.spreadsheets.cells import Numbers, is_blank
from obhl_client.spreadsheets.layout import Layout
from obhl_client.spreadsheets.qubits import QubitReader
from obhl_client.spreadsheets.titles import SECONDS_IN, SETTING_COLUMNS, meaning_of, time_unit

_COLUMNS = (*SETTING_COLUMNS, "qubit_names", "unit")
_NUMBER_AND_UNIT = re.compile(r"(.*[0-9.]) ?([^\W\d]+)")


@dataclass(frozen=True)
class Default:
    """A value for a column that the file lacks. It was typed, and has its own decimal mark."""

    text: str
    numbers: Numbers


def defaults_for(
    layout: Layout, given: Mapping[str, str], decimal: str | None
) -> dict[str, Default]:
    present = {*layout.named, *(["qubits", "qubit_names"] if layout.qubits else [])}
    defaults: dict[str, Default] = {}
    for title, value in given.items():
        (_, name, unit), text = meaning_of(title), str(value).strip()
        lacking = [name for name in (*_COLUMNS, "shots") if name not in {*present, *defaults}]
        if name not in lacking:
            raise FormatError(
                f"defaults must be for columns that it lacks, {lacking}; got {title!r}"
            )
        numbers = Numbers(Numbers.shown_by(set(), {text}, ",").decimal or decimal)
        defaults[name] = Default(f"{text} {unit}" if unit else text, numbers)
    if layout.qubits and {"qubits", "qubit_names"} & layout.named.keys():
        raise FormatError("needs either a qubits column or a column for each qubit; got both")
    for needed in (("preparation",), ("bases", "observable")):
        if not (present | defaults.keys()) & set(needed):
            raise FormatError(
                f"needs a {needed[0]} column, or a default for it; got {layout.header}"
            )
    return defaults


@dataclass
class Settings:
    """A table's distinct settings, as `records` without counts. `time_unit` is the experiment's."""

    layout: Layout
    numbers: Numbers
    defaults: dict[str, Default]
    time_unit: str | None
    qubits: QubitReader
    records: list[Record] = field(default_factory=list)
    _places: dict[tuple[str, ...], int] = field(default_factory=dict)

    def place_of(self, cells: list[str]) -> int:
        """Where this row's setting stands in `records`."""
        named = self.layout.named
        texts = tuple(cells[named[name]] if name in named else "" for name in _COLUMNS)
        if texts not in self._places:
            self._places[texts] = len(self.records)
            self.records.append(self._read(dict(zip(_COLUMNS, texts, strict=True))))
        return self._places[texts]

    def _read(self, texts: dict[str, str]) -> Record:
        texts |= {name: self.defaults[name].text for name in texts if name in self.defaults}
        given = {name: texts[name] for name in SETTING_COLUMNS if not is_blank(texts[name])}
        if not texts["preparation"] or ("bases" in given) == ("observable" in given):
            raise FormatError(
                f"needs a preparation, and either bases or an observable; got {given or 'none'}"
            )
        fields: dict[str, Any] = given | {"preparation": texts["preparation"], "counts": {}}
        fields["controls"] = self._numbers_in("controls").controls(texts["controls"])
        if "bases" in given:
            fields["bases"] = given["bases"].replace(" ", "")
        if "time" in given:
            fields["time"] = self._time(given["time"], texts["unit"])
        width = len(fields.get("bases", "Z"))
        if not is_blank(names := texts["qubit_names"]):
            fields["qubits"] = self.qubits.of_names(names, given.get("qubits"), width)
        elif "qubits" in given:
            fields["qubits"] = self.qubits.of_cell(given["qubits"], width)
        elif self.layout.qubits:
            fields["qubits"] = list(self.layout.qubits)
        return validated(Record, fields)

    def _numbers_in(self, column: str) -> Numbers:
        return self.defaults[column].numbers if column in self.defaults else self.numbers

    def _time(self, cell: str, unit_cell: str) -> float:
        units = {self.layout.time_unit}
        if (parts := _NUMBER_AND_UNIT.fullmatch(cell)) and time_unit(parts[2]):
            cell = parts[1]
            units.add(time_unit(parts[2]))
        if "unit" in self.layout.named or "unit" in self.defaults:
            if not time_unit(unit_cell):
                raise FormatError(f"unit: must be {', '.join(SECONDS_IN)}; got {unit_cell!r:.60}")
            units.add(time_unit(unit_cell))
        time = self._numbers_in("time").read(cell, "time")
        match sorted(filter(None, units)):
            case []:
                self._refuse_remarks_on_units()
                return float(time)
            case [unit] if self.time_unit is not None:
                return float(time * (SECONDS_IN[unit] / SECONDS_IN[self.time_unit]))
            case [unit]:
                raise FormatError(
                    f"time: is in {unit}, so the experiment needs units.time; got none"
                )
            case several:
                raise FormatError(f"time: must have one unit; got {' and '.join(several)}")

    def _refuse_remarks_on_units(self) -> None:
        for unit, line in self.layout.stated_units.items():
            if self.time_unit not in (None, unit):
                raise FormatError(
                    f"time: would be read in {self.time_unit}, but row {line} speaks of {unit}."
                    " Put the unit in the title, or give a default for `unit`"
                )
