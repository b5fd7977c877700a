"""One small sweep, in each layout that labs keep it in."""

import sys

import numpy as np
import pytest
import xarray as xr

from obhl_client import FormatError
from obhl_client.adapters import from_xarray

DEFINITION = {
    "name": "d",
    "qubits": [4, 9],
    "qubit_names": {4: "A1", 9: "B2"},
    "units": {"frequency": "kHz", "time": "us"},
    "hamiltonian": {},
    "preparations": {"p": {"kind": "quench", "state": "++"}},
}
EXPECTED = [(3.0, "XY", {"10": 2, "00": 1}), (7.0, "XY", {"01": 1, "11": 2})]
OPTIONS = {
    "shots": "repetition",
    "qubits": ["A1", "B2"],
    "coordinates": {"time": "delay"},
    "fixed": {"preparation": "p", "bases": "XY"},
}
DIMENSIONS = ("repetition", "delay")
DATA = xr.Dataset(
    {"A1": (DIMENSIONS, [[1, 0], [1, 1], [0, 1]]), "B2": (DIMENSIONS, [[0, 1], [0, 1], [0, 1]])},
    coords={"delay": ("delay", [3e-6, 7e-6], {"units": "s"})},
)
ARRAY = DATA.to_dataarray("qubit")
CHANNELS = xr.Dataset(
    {
        0: (("repetition", "acq_index_0"), DATA.A1.values),
        1: (("acq_index_1", "repetition"), DATA.B2.values.T),
    },
    coords={"acq_index_0": [0, 1], "acq_index_1": [0, 1], "delay": ("acq_index_1", [3e3, 7e3])},
)
BY_CHANNEL = {"qubits": {0: "A1", 1: 9}, "time_unit": "ns"}
STACKED = DATA.assign_coords(repetition=[0, 1, 2]).stack(dim_0=DIMENSIONS)
SWEPT_BASES = {"coordinates": {"time": "delay", "bases": "basis"}, "fixed": {"preparation": "p"}}


def read(data, **changes):
    return from_xarray(data, DEFINITION, **OPTIONS | changes)


def with_delays(values, **attributes):
    return DATA.assign_coords(delay=("delay", values, attributes))


@pytest.mark.parametrize(
    ("data", "changes"),
    [
        (DATA, {}),
        (DATA.assign(B2=DATA.B2.T.astype(bool)), {}),
        (1.0 - DATA, {"ground": 1}),
        (ARRAY.transpose("delay", "qubit", "repetition"), {"qubits": "qubit"}),
        (ARRAY.assign_coords(qubit=[4, 9]), {"qubits": "qubit"}),
        (ARRAY.assign_coords(qubit=[b"A1", b"B2"]), {"qubits": "qubit"}),
        (ARRAY.assign_coords(basis=("qubit", ["X", "Y"])), {"qubits": "qubit", **SWEPT_BASES}),
        (DATA.assign_coords(basis=("delay", [b"XY", b"XY"])), SWEPT_BASES),
        (CHANNELS, BY_CHANNEL | {"same_dimensions": ["acq_index_0", "acq_index_1"]}),
        (STACKED, {}),
        (STACKED.reset_index("dim_0"), {}),
        (with_delays(np.array([3000, 7000], "timedelta64[ns]")), {}),
        (with_delays(np.float32([3e-6, 7e-6]), unit="s"), {}),
        (with_delays([3, 7], units="\N{MICRO SIGN}s"), {}),
        (DATA.assign_coords(clock=("repetition", [5, 6, 8]), fridge=0.01), {"ignore": ["clock"]}),
    ],
)
def test_every_layout_gives_the_same_records(data, changes):
    records, dropped = read(data, **changes)
    assert [(own.time, own.bases, own.counts) for own in records] == EXPECTED
    assert ({tuple(own.qubits) for own in records}, dropped) == ({(4, 9)}, 0)


def test_every_field_may_be_swept():
    data = xr.concat([DATA, 1 - DATA], "x1").assign_coords(
        x1=[0.5, 0.25], kind=("x1", ["", "echo"]), start=("x1", ["p", "q"])
    )
    swept = {"time": "delay", "controls.drive": "x1", "sequence": "kind", "preparation": "start"}
    records, _ = read(data, qubits=["B2", "A1"], coordinates=swept, fixed={"bases": "Y"})
    first, last = records[0], records[-1]
    assert (first.qubits, first.bases, first.sequence, len(records)) == ([9, 4], "YY", None, 4)
    assert (last.preparation, last.sequence, last.controls) == ("q", "echo", {"drive": 0.25})
    assert (last.time, last.counts) == (7, {"01": 1, "00": 2})


def test_an_interrupted_sweep_loses_whole_shots_and_counts_them():
    data = STACKED.reset_index("dim_0").astype(float).copy(deep=True)
    data["B2"][4:] = data["A1"][5:] = np.nan
    data["delay"] = data.delay.where(data.A1.notnull())
    with pytest.raises(FormatError, match=r"NaN; got some in 2 of 6 shots.*drop_missing"):
        read(data)
    records, dropped = read(data, drop_missing=True)
    assert ([own.counts for own in records], dropped) == ([{"10": 2}, {"01": 1, "11": 1}], 2)


@pytest.mark.parametrize(
    ("data", "changes", "message"),
    [
        (DATA.mean("repetition"), {}, "Averages have none"),
        (DATA.mean("repetition", keepdims=True), {}, "0.666667 for 'A1': an average"),
        (DATA * (1 + 0j), {}, "complex IQ values"),
        (DATA - 0.3, {}, "needs a threshold"),
        (1 - 2 * DATA, {}, "got -1 for 'A1': a further level, an eigenvalue"),
        (DATA * np.nan, {"drop_missing": True}, "only NaN"),
        (DATA.expand_dims(amplitude=2), {}, r"\['amplitude'\] as well"),
        (DATA.assign_coords(x1=("delay", [0.1, 0.2])), {}, r"\['x1'\] as well"),
        (DATA, {"coordinates": {}}, r"\['delay'\] as well"),
        (DATA, {"coordinates": {"time": "x0"}}, "got 'x0'"),
        (DATA.drop_vars("delay"), {"time_unit": "us"}, "got 'delay'"),
        (DATA, {"coordinates": {"delay": "delay"}}, "a field is"),
        (DATA, {"fixed": {"preparation": "p"}}, "bases: .* neither"),
        (DATA, {"fixed": OPTIONS["fixed"] | {"time": 1}}, "time: .* both"),
        (DATA.assign_coords(basis=("delay", [0, 1])), SWEPT_BASES, "bases: "),
        (with_delays([3, 7]), {}, "needs one unit .* got none"),
        (with_delays([3, 7], units="cycles"), {}, "cycles"),
        (with_delays([3, np.nan], units="us"), {}, "time: must be finite"),
        (DATA, {"time_unit": "ns"}, r"got \['ns', 's'\]"),
        (DATA.rename(B2="C3"), {"qubits": ["A1", "C3"]}, "got 'C3'"),
        (ARRAY.drop_vars("qubit"), {"qubits": "qubit"}, "with a coordinate of labels"),
        (ARRAY.assign_coords(qubit=[0, 1]), {"qubits": "qubit"}, "among the definition's"),
        (CHANNELS, BY_CHANNEL, "list those in `same_dimensions`"),
        (DATA, {"same_dimensions": DIMENSIONS}, "of one size"),
        (DATA, {"ground": 2}, "0 or 1"),
        (DATA.A1.values, {}, "must be an xarray"),
    ],
)
def test_nothing_is_guessed(data, changes, message):
    with pytest.raises(FormatError, match=message):
        read(data, **changes)


def test_it_says_how_to_get_xarray(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="pip install xarray"):
        read(DATA)


def test_a_variable_that_is_not_read_may_be_a_setting_and_must_be_named():
    data = DATA.assign(herald=("repetition", [0, 1, 0]))
    with pytest.raises(FormatError, match=r"all that varies.*\['herald'\]"):
        from_xarray(data, DEFINITION, **OPTIONS)
    ignoring = from_xarray(data, DEFINITION, **OPTIONS, ignore=["herald"])
    assert ignoring.records == from_xarray(DATA, DEFINITION, **OPTIONS).records


def test_to_ignore_a_variable_is_not_to_ignore_its_dimensions():
    options = {"shots": "repetition", "qubits": ["A1"], "ignore": ["B2"]}
    fixed = {"preparation": "p", "bases": "X", "time": 1}
    with pytest.raises(FormatError, match=r"all that varies.*\['delay'\]"):
        from_xarray(DATA.drop_vars("delay"), DEFINITION, fixed=fixed, **options)
