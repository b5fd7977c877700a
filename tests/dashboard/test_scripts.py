"""The page's arithmetic, run in the browser and checked from outside."""

import csv
import io
import itertools

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from obhl_client.tables import to_precision


@pytest.fixture(scope="module")
def run(profile, http):
    """`run(module, body, given)` evaluates `body` with the module as `m`."""
    page = profile.new_page()
    page.goto(str(http.base_url))
    return lambda module, body, given=None: page.evaluate(
        f"async given => {{ const m = await import('./dashboard/{module}.js'); return {body}; }}",
        given,
    )


def test_digits_agree_with_the_clients(run):
    rng = np.random.default_rng(0)
    sds = 10 ** rng.uniform(-12, 9, 500)
    pairs = np.c_[sds * rng.normal(size=500) * 10 ** rng.uniform(-2, 6, 500), sds].tolist()
    texts = run("core/format", "given.map(pair => m.toPrecision(...pair))", pairs)
    for text, (value, sd) in zip(texts, pairs, strict=True):
        assert abs(float(text) - value) <= 0.05 * sd
        if 1e-6 < sd < 1e6:
            assert text == to_precision(value, sd)


def test_a_size_near_zero_is_an_upper_limit_and_a_fixed_one_keeps_its_unit(run):
    near_zero = {"mean": 0.05, "sd": 0.1, "unit": "kHz"}
    given = [near_zero | {"kind": kind} for kind in ("fluctuation", "drift", "coupling")]
    given.append(near_zero | {"kind": "drift", "sd": 0})
    texts = [" ".join(own.split()) for own in run("core/format", "given.map(m.plusMinus)", given)]
    assert texts[:3] == ["< 0.25 kHz", "< 0.25 kHz", "0.05 ± 0.10 kHz"]
    assert (float(texts[3].split()[0]), texts[3].split()[1:]) == (0.05, ["kHz"])


def test_a_measurement_is_named_with_its_sequence(run):
    probe = {"preparation": "plus", "controls": {"u": 2}}
    given = [probe, probe | {"sequence": "echo"}, probe | {"sequence": [{"duration": 1}] * 3}]
    endings = ["", ", then echo", ", then 3 steps"]
    assert run("core/format", "given.map(m.probeName)", given) == [
        f"plus, u = 2{e}" for e in endings
    ]


def test_csv_keeps_numbers_and_defuses_formulas(run):
    formulas = ["=1+1", "+1", "-1", "@A1", "\t=1", " =1", '=A("x",\n1)']
    rows = [[*formulas, 'a,"b"', "X0 X1", -0.1 / 3, None]]
    [read] = csv.reader(io.StringIO(run("core/csv", "m.asCsv(given)", rows), newline=""))
    assert read == [*(f"'{text}" for text in formulas), 'a,"b"', "X0 X1", repr(-0.1 / 3), ""]


@pytest.mark.parametrize(
    ("search", "found"),
    [
        ("z1", ["Z1", "Z1 Z2", "drive/Z1"]),
        ("Z2z1", ["Z1 Z2"]),
        ("zz", ["Z1 Z2"]),
        ("10", ["Z10", "decay/10"]),
        ("dri z1", ["drive/Z1"]),
        ("rate", ["decay/10"]),
        ("(", []),
    ],
)
def test_search(run, search, found):
    fields = ("name", "kind", "letters", "qubits")
    known = [
        ("Z1", "coupling", "Z", [1]),
        ("Z10", "coupling", "Z", [10]),
        ("Z1 Z2", "coupling", "ZZ", [1, 2]),
        ("drive/Z1", "control", "Z", [1]),
        ("decay/10", "rate", "decay", [10]),
    ]
    given = [search, [dict(zip(fields, one, strict=True)) for one in known]]
    assert run("panels/search", "m.matching(...given).map(p => p.name)", given) == found


def heavy_hex():
    """156 qubits: eight rows of 16, with four bridges from each to the next."""
    edges = [(20 * row + i, 20 * row + i + 1) for row in range(8) for i in range(15)]
    for row, k in itertools.product(range(7), range(4)):
        above, bridge = 20 * row + 4 * k + (1 if row % 2 else 3), 20 * row + 16 + k
        edges += [(above, bridge), (bridge, above + 20)]
    return edges


def shuffled(size, edges):
    return size, np.random.default_rng(0).permutation(size)[np.array(edges)].tolist()


GRID = [(i, i + 1) for i in range(30) if i % 6 < 5] + [(i, i + 6) for i in range(24)]
SPARSE = {
    "chain": (100, list(itertools.pairwise(range(100)))),
    "shuffled chain": shuffled(100, list(itertools.pairwise(range(100)))),
    "ring": (12, [(i, (i + 1) % 12) for i in range(12)]),
    "grid": (30, GRID),
    "shuffled grid": shuffled(30, GRID),
    "heavy hex": (156, heavy_hex()),
    "shuffled heavy hex": shuffled(156, heavy_hex()),
    "ladder of triangles": (8, [(i, j) for i in range(8) for j in (i + 1, i + 2) if j < 8]),
}
OTHERS = {
    "one qubit": (1, []),
    "no bonds": (20, []),
    "star": (13, [(0, i) for i in range(1, 13)]),
    "complete": (12, list(itertools.combinations(range(12), 2))),
    "two chips and a stray": (61, GRID + [(a + 30, b + 30) for a, b in GRID]),
}


@pytest.mark.parametrize("graph", SPARSE | OTHERS)
def test_qubits_lie_apart_inside_the_map_and_bonds_do_not_cross(run, graph):
    size, edges = (SPARSE | OTHERS)[graph]
    labels = [1000 - q for q in range(size)]
    experiment = {
        "labels": labels,
        "edges": [[labels[a], labels[b]] for a, b in edges],
        "definition": {"hamiltonian": {}},
    }
    shape = run("map/places", "m.geometry(given, 600, 400, 14)", experiment)
    centres, radius = np.array([qubit["centre"] for qubit in shape["qubits"]]), shape["radius"]
    assert radius > 7
    assert (abs(centres - [300, 200]) + radius < [300, 200]).all()
    assert (pdist(centres) > 2 * radius).all()
    if graph in SPARSE:
        ends = (centres @ [1, 1j])[np.array(edges)]
        sides = ((ends[None] - ends[:, :1, None]) / np.diff(ends)[:, None]).imag.prod(axis=2)
        assert not ((sides < -1e-9) & (sides.T < -1e-9)).any()


def forecast(run, recommendations=(), warnings=()):
    """After 1000 shots, the data have added a precision of 3 to the prior's 1, of 100 wanted."""
    state = {
        "experiment": {"definition": {}},
        "parameters": [{"kind": "coupling", "sd": 0.5, "prior_sd": 1}],
        "estimate": {
            "shots": 1000,
            "shots_used": 1000,
            "progress": {"goal_sd": 0.1, "done": False},
            "warnings": [{"code": code} for code in warnings],
        },
        "history": {
            "estimates": [{"at": f"2026-01-0{day}", "shots": 200 * day} for day in (1, 3, 5)]
        },
        "recommendations": {
            "recommendations": [
                {"created_at": "2026-01-04", "measurements": [{}], "expected": {"shots_to_goal": n}}
                for n in recommendations
            ]
        },
    }
    return run("core/forecast", "m.forecast(given)", state)


def test_the_forecast_counts_from_when_it_was_made(run):
    assert forecast(run, [5000, 9000]) == {"shots": 5600, "planned": True}


def test_without_a_recommendation_the_forecast_extrapolates_the_data_alone(run):
    assert forecast(run) == {"shots": pytest.approx(33_000), "planned": False}


def test_a_goal_out_of_reach_has_no_forecast(run):
    assert forecast(run, [None]) is None
    assert forecast(run, warnings=["scale_from_prior"]) is None


def test_the_pace_ends_when_batches_stop(run):
    batches = [{"received_at": f"1970-01-01T00:0{m}:00Z", "shots": 600} for m in (3, 2, 1)]
    assert run("core/forecast", "[200e3, 900e3].map(t => m.pace(given, t))", batches) == [10, None]
