"""Discriminated single shots in an xarray dataset, as QCoDeS and Quantify keep them."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from obhl_client.adapters.decoding import RAW_COUNTS_ADVICE
from obhl_client.errors import FormatError
from obhl_client.names import Qubit
from obhl_client.optional import required
from obhl_client.outcomes import Outcomes
from obhl_client.schemas.base import first_problem
from obhl_client.schemas.batch import Record
from obhl_client.schemas.definition import Definition
from obhl_client.units import SECONDS

_FIELDS = ("preparation", "time", "sequence", "bases")
_CONTROL = "controls."
_MICRO = str.maketrans("\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}", "uu")


class Sweep(NamedTuple):
    """The records to post, and how many shots were dropped because a value was missing."""

    records: list[Record]
    dropped: int


def from_xarray(
    data: Any,
    definition: Definition | Mapping[str, Any],
    *,
    shots: Hashable | list[Hashable],
    qubits: str | Sequence[Qubit] | Mapping[Any, Qubit],
    coordinates: Mapping[str, Hashable] | None = None,
    fixed: Mapping[str, Any] | None = None,
    time_unit: str | None = None,
    same_dimensions: Sequence[Hashable] = (),
    ignore: Sequence[Hashable] = (),
    ground: int = 0,
    drop_missing: bool = False,
) -> Sweep:
    """A record for each setting of a sweep, from a `Dataset` or `DataArray` of 0 and 1.

    `shots` names the dimension or coordinate that counts repetitions, or lists several. `qubits`
    names the dimension whose coordinate holds labels or `qubit_names`; or it maps variables to
    those; or it lists variables that are called so. `coordinates` maps each field that is swept to
    its coordinate, and `fixed` maps each other field to its value. The fields are `preparation`,
    `time`, `sequence`, `bases` and `controls.NAME`.

    Swept times are in their coordinate's `units`, or in `time_unit`. `same_dimensions` names those
    that are one sweep, under another name in each variable. Whatever else varies, also a
    variable, must be in `ignore`.

    `ground` is the value that state 0 gives. With `drop_missing`, shots with a NaN are dropped and
    counted, which is right only if it does not depend on their outcome.
    """
    xarray = required("xarray", "the xarray adapter")
    if not isinstance(data, xarray.Dataset | xarray.DataArray):
        raise FormatError(f"data: must be an xarray Dataset or DataArray; got {data!r:.80}")
    if ground not in (0, 1):
        raise FormatError(f"ground: must be 0 or 1; got {ground!r}")
    try:
        definition = Definition.model_validate(definition)
    except ValidationError as error:
        raise FormatError(f"definition: {first_problem(error)}") from None
    coordinates, fixed = dict(coordinates or {}), dict(fixed or {})
    _check_fields(coordinates, fixed)
    if isinstance(data, xarray.DataArray):
        data = data.to_dataset(name="data")
    table = _Table(data, qubits, same_dimensions)
    labels = tuple(definition.labels_of(table.qubits))
    table.account(_listed(shots), list(coordinates.values()), _listed(ignore))

    values = table.values()
    is_whole = _whole_shots(values, table.qubits, drop_missing)
    bits = (values[is_whole] != ground).astype(np.uint8)
    columns = {
        field: table.column(name, field == "bases")[is_whole] for field, name in coordinates.items()
    }
    if "time" in columns:
        attributes = data[coordinates["time"]].attrs
        columns["time"] = _times(columns["time"], attributes, time_unit, definition)
    elif time_unit is not None:
        raise FormatError(
            "time_unit: is for swept times; give a fixed one in the experiment's unit"
        )
    records = [
        _record(Outcomes(labels, bits[rows]), fixed | setting)
        for setting, rows in _settings(columns, len(bits))
    ]
    return Sweep(records, len(values) - len(bits))


class _Table:
    """The dataset with a row for each shot, and a column for each qubit."""

    def __init__(self, data: Any, qubits: Any, same_dimensions: Sequence[Hashable]) -> None:
        self._data, self._same = data, _listed(same_dimensions)
        if len({data.sizes.get(name) for name in self._same}) > 1 or not (
            set(self._same) <= set(data.dims)
        ):
            raise FormatError(
                f"same_dimensions: must be of one size, among {dict(data.sizes)}; got {self._same}"
            )
        self._across = qubits if isinstance(qubits, str) else None
        if self._across is None:
            given = qubits if isinstance(qubits, Mapping) else {own: own for own in qubits}
            self.qubits, self._read = list(given.values()), list(given)
            self._variables = [self._variable(name, "qubits") for name in given]
        else:
            self.qubits, self._variables = self._along(qubits)
            self._read = [name for name, own in data.data_vars.items() if qubits in own.dims]
        if len(shapes := {frozenset(own.dims) for own in self._variables}) != 1:
            raise FormatError(
                "qubits: must be one or more variables with the same dimensions; got"
                f" {[sorted(map(str, own)) for own in shapes]}. If each has its own name for one"
                " sweep, list those in `same_dimensions`"
            )
        self._sizes = dict(self._variables[0].sizes)

    def values(self) -> NDArray[Any]:
        return np.column_stack([self._flat(own) for own in self._variables])

    def column(self, name: Hashable, may_differ_by_qubit: bool) -> NDArray[Any]:
        if name not in self._data.variables:  # xarray would number a bare dimension from 0
            raise FormatError(f"coordinates: must have values; got {name!r}, which has none")
        variable = self._variable(name, "coordinates")
        if may_differ_by_qubit and self._across in variable.dims:
            parts = (variable.isel({self._across: i}) for i in range(len(self.qubits)))
            letters = np.column_stack([_plain(self._flat(part, name)) for part in parts])
            return np.array(["".join(map(str, row)) for row in letters.tolist()], dtype=str)
        return _plain(self._flat(variable, name))

    def account(self, shots: list[Hashable], swept: list[Hashable], ignore: list[Hashable]) -> None:
        """Refuse whatever varies and was not named, as its settings would be pooled."""
        known = [*self._sizes, *(name for name in self._data.coords if name not in self._sizes)]
        if not shots or any(name not in known for name in shots):
            raise FormatError(
                f"shots: must name the repetitions, among {known}; got {shots}. Averages have none,"
                " and cannot be used: acquire single shots, as with BinMode.APPEND"
            )
        named = [*shots, *swept, *ignore, *self._read]
        # To ignore another qubit's variable says nothing of the dimensions that it lies along.
        covering = [*shots, *swept, *(own for own in ignore if own not in self._data.data_vars)]
        covered = {own for name in covering for own in self._variable(name, "coordinates").dims}
        strays = [name for name, size in self._sizes.items() if size > 1 and name not in covered]
        for name, coordinate in [*self._data.coords.items(), *self._data.data_vars.items()]:
            variable = self._variable(name, "coordinates")
            is_relevant = set(variable.dims) & set(self._sizes) and name not in named + strays
            if is_relevant and not _says_nothing(coordinate):
                strays.append(name)
        if strays:
            raise FormatError(
                f"data: all that varies must be named in `coordinates`, `shots` or `ignore`; got"
                f" {strays} as well. Shots that differ only in what is ignored are pooled"
            )

    def _along(self, dimension: str) -> tuple[list[Any], list[Any]]:
        held = [name for name, own in self._data.data_vars.items() if dimension in own.dims]
        if dimension not in self._data.coords or len(held) != 1:
            raise FormatError(
                "qubits: must be a dimension of just one variable, with a coordinate of labels or"
                f" names; got {dimension!r}, in the variables {held}. Pick one, as in data['state']"
            )
        variable = self._variable(held[0], "qubits")
        qubits = _plain(self._data[dimension].values).tolist()
        return qubits, [variable.isel({dimension: i}) for i in range(len(qubits))]

    def _variable(self, name: Hashable, field: str) -> Any:
        if name not in self._data.variables and name not in self._data.dims:
            raise FormatError(f"{field}: must be among {list(self._data.variables)}; got {name!r}")
        variable = self._data[name].variable.to_base_variable()
        dimensions = [self._same[0] if own in self._same else own for own in variable.dims]
        if len(set(dimensions)) < len(dimensions):
            raise FormatError(f"same_dimensions: must be of different variables; got {name!r}'s")
        return type(variable)(dimensions, variable.values)

    def _flat(self, variable: Any, name: Hashable = None) -> NDArray[Any]:
        if not set(variable.dims) <= set(self._sizes):
            raise FormatError(
                f"coordinates: must lie along the shots' dimensions, {list(self._sizes)};"
                f" got {name!r} along {list(variable.dims)}"
            )
        return np.ravel(variable.set_dims(self._sizes).values)


def _listed(names: Any) -> list[Hashable]:
    return list(names) if isinstance(names, list | tuple) else [names]


def _plain(values: NDArray[Any]) -> NDArray[Any]:
    """HDF5 gives text as bytes, and pandas as objects."""
    if values.dtype.kind not in "OS":
        return values
    return np.array([v.decode() if isinstance(v, bytes) else v for v in values.tolist()], object)


def _says_nothing(coordinate: Any) -> bool:
    """Whether it is constant, or is its dimension's mere index."""
    values = coordinate.values.ravel()
    if coordinate.dims == (coordinate.name,) and len(values):
        is_stacked = isinstance(values[0], tuple)  # its levels are coordinates of their own
        if is_stacked or (values.dtype.kind in "iu" and (values == np.arange(len(values))).all()):
            return True
    return len({value for value in values.tolist() if value == value}) <= 1


def _check_fields(coordinates: Mapping[str, Any], fixed: Mapping[str, Any]) -> None:
    for field in (*coordinates, *fixed):
        if field not in _FIELDS and not str(field).startswith(_CONTROL):
            raise FormatError(f"a field is {', '.join(_FIELDS)} or controls.NAME; got {field!r}")
        if field in coordinates and field in fixed:
            raise FormatError(f"{field}: must be in `coordinates` or in `fixed`; got it in both")
    for field in ("preparation", "bases"):
        if field not in coordinates and field not in fixed:
            raise FormatError(f"{field}: must be in `coordinates` or in `fixed`; got it in neither")


def _whole_shots(values: NDArray[Any], qubits: list[Qubit], drop_missing: bool) -> NDArray[Any]:
    """Which rows have a bit for every qubit. Any value but a bit or NaN is refused."""
    if values.dtype.kind not in "biuf":
        what = "complex IQ values" if values.dtype.kind == "c" else f"the type {values.dtype}"
        raise FormatError(f"data: must be discriminated, as 0 and 1; got {what}")
    missing = np.isnan(values)
    if (is_other := ~(missing | (values == 0) | (values == 1))).any():
        others, qubit = values[is_other], qubits[int(is_other.any(axis=0).argmax())]
        if ((others > 0) & (others < 1)).all():
            what = f"an average or a voltage. {RAW_COUNTS_ADVICE}"
        elif (others == others.round()).all():
            what = "a further level, an eigenvalue or a fill value"
        else:
            what = "a voltage, which needs a threshold"
        example = values[is_other[:, qubits.index(qubit)], qubits.index(qubit)][0]
        raise FormatError(
            f"data: must be single shots, 0 or 1; got {example:g} for {qubit!r}: {what}"
        )
    is_whole: NDArray[Any] = ~missing.any(axis=1)
    if not is_whole.any():
        raise FormatError(f"data: must hold a shot of all of {qubits}; got none, or only NaN")
    if not is_whole.all() and not drop_missing:
        raise FormatError(
            f"data: must hold no NaN; got some in {(~is_whole).sum():,} of {len(values):,} shots."
            " If the sweep was interrupted, pass drop_missing=True"
        )
    return is_whole


def _times(
    times: NDArray[Any], attributes: Mapping[str, Any], unit: str | None, definition: Definition
) -> NDArray[np.float64]:
    """In the experiment's unit."""
    given = [unit, attributes.get("units"), attributes.get("unit")]
    units = {str(own).translate(_MICRO) for own in given if own}
    if times.dtype.kind == "m":
        times, units = times / np.timedelta64(1, "s"), {"s"}
    if times.dtype.kind not in "iuf":
        raise FormatError(f"time: must be numbers or durations; got {times[:1].tolist()[0]!r}")
    if times.dtype == np.float32:  # as the decimal that was meant
        times = times.astype(str)
    own = definition.units.time if definition.units else None
    if own is None and not units:
        return times.astype(float)
    if own is None or len(units) != 1 or not units <= SECONDS.keys():
        raise FormatError(
            f"time: needs one unit of {', '.join(SECONDS)}, from its coordinate's `units` or from"
            f" `time_unit`, and one in the definition; got {sorted(units) or 'none'}, and {own}"
        )
    # Rounded, so that 3e-6 s and 3 us are one time, and their shots pool.
    distinct, places = np.unique(times.astype(float), return_inverse=True)
    factor = SECONDS[units.pop()] / SECONDS[own]
    return np.array([float(f"{time * factor:.12g}") for time in distinct])[places]


def _settings(
    columns: Mapping[str, NDArray[Any]], rows: int
) -> Iterator[tuple[dict[str, Any], NDArray[np.intp]]]:
    """Each distinct setting with its rows, in the order of their first."""
    groups = np.zeros(rows, dtype=np.intp)
    for column in columns.values():
        comparable = column.astype(str) if column.dtype.kind == "O" else column
        codes = np.unique(comparable, return_inverse=True)[1]
        groups = np.unique(groups * rows + codes, return_inverse=True)[1]
    order = np.argsort(groups, kind="stable")
    members: Iterable[NDArray[np.intp]] = np.split(
        order, np.flatnonzero(np.diff(groups[order])) + 1
    )
    for own in sorted(members, key=lambda rows: rows[0]):
        yield {field: column[own[:1]].tolist()[0] for field, column in columns.items()}, own


def _record(outcomes: Outcomes, setting: Mapping[str, Any]) -> Record:
    bases, sequence = setting["bases"], setting.get("sequence")
    return outcomes.record(
        setting["preparation"],
        bases * len(outcomes.qubits) if isinstance(bases, str) and len(bases) == 1 else bases,
        controls={k.removeprefix(_CONTROL): v for k, v in setting.items() if k not in _FIELDS},
        time=setting.get("time"),
        sequence=None if sequence == "" else sequence,
    )
