import gzip
import json
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from obhl.api.bodies import parse
from obhl.errors import InputError
from obhl.lab import Limits
from tests.support.service import batch, body, create, definition, refusal, serving

RECORD = '{"records": [{"preparation": "zeros", "time": 0.1, "bases": "ZZ", "counts": %s}]}'
FAMILY = {"sd": 1, "family": {"graph": "all", "weight": 10}}


@pytest.mark.parametrize(
    ("counts", "detail"),
    [
        ('{"00": 1, "00": 2}', "00: a key must appear once in its object; got it 2 times"),
        ('{"00": NaN}', "records[0].counts.00: must be a whole number; got nan"),
        ('{"00": Infinity}', "records[0].counts.00: must be a whole number; got inf"),
        ('{"00": 1.5}', "records[0].counts.00: must be a whole number; got 1.5"),
        ('{"00": true}', "records[0].counts.00: must be a whole number; got True"),
        ('{"00": "5"}', "records[0].counts.00: must be a whole number; got '5'"),
        ('{"00": -1}', "records[0].counts.00: must be greater than or equal to 0; got -1"),
        ('{"00": 1e18}', "records[0].counts.00: must be less than or equal to 1000000000000"),
        ('{"00": 1e12, "01": 1}', "records: this service takes at most 1000000000000 shots"),
        ("[1]", "records[0].counts: must be an object; got [1]"),
        ('{"\\ud800": 1}', "records[0].counts"),
    ],
)
def test_bad_counts_are_refused_by_name(http, counts, detail):
    path = create(http)
    assert refusal(http.post(f"{path}/batches", content=RECORD % counts)).startswith(detail)
    assert body(http.get(f"{path}/batches"))["total"] == 0


@pytest.mark.parametrize(
    ("change", "detail"),
    [
        ({"qubits": "six"}, "qubits: must be a whole number or a valid list; got 'six'"),
        ({"qubits": 0}, "qubits: must be greater than or equal to 1; got 0"),
        ({"qubits": [0, -1]}, "qubits[1]: must be greater than or equal to 0; got -1"),
        ({"hamiltonian": None}, "hamiltonian: must be an object; got None"),
        ({"goal": {}}, "goal.sd: is required; got none"),
        ({"goal": {"ds": 1}}, "goal.ds: must be a known field, and is not; got 1"),
        ({"time_offset": "1"}, "time_offset: must be a number or an object; got '1'"),
        ({"time_offset": {"men": 1}}, "time_offset.men: must be a known field, and is not; got 1"),
        ({"hamiltonian": {"terms": {"x 7": {"sd": -1}}}}, "hamiltonian.terms.x 7.sd: must be gre"),
        ({"hamiltonian": {"terms": {"Q7": 1}}}, "hamiltonian.terms: a term is letters X, Y, Z"),
        ({"hamiltonian": {"family": {"graph": "star"}}}, "hamiltonian.family.graph: must be 'cha"),
        ({"hamiltonian": {"family": {"graph": {"grid": [2]}}}}, "hamiltonian.family.graph.grid"),
        ({"preparations": {"p": {}}}, "preparations.p: needs a kind, steady or quench; got {}"),
        ({"preparations": {"p": {"kind": "steady", "state": "0"}}}, "preparations.p.state: must"),
        (
            {"preparations": {"p": {"kind": "quench", "state": "00", "gates": [["cz", 7, "x"]]}}},
            "preparations.p.gates[0][2]: must be a whole number; got 'x'",
        ),
        ({"dissipation": {"decay": {"7": {"sd": -1}}}}, "dissipation.decay.7.sd: must be greater"),
        ({"dissipation": {"decay": {"mean": 1, "sd": -1}}}, "dissipation.decay.sd: must be great"),
        ({"since": "0001-01-01T00:00:00+05:00"}, "since: must be in the years 2 to 9998"),
        ({"name": "a b"}, "name: must match"),
    ],
)
def test_a_bad_definition_gets_one_clear_detail(http, change, detail):
    assert refusal(http.post("/v1/experiments", json=definition() | change)).startswith(detail)


@pytest.mark.parametrize(
    ("content", "headers", "status"),
    [
        (b"", {}, 400),
        (b"{", {}, 400),
        (b'"\xff"', {}, 400),
        (b"9" * 5000, {}, 400),
        (b"{}", {"Content-Encoding": "gzip"}, 400),
        (gzip.compress(b"{}")[:-5], {"Content-Encoding": "gzip"}, 400),
        (b"{}", {"Content-Encoding": "br"}, 415),
    ],
    ids=range(7),
)
def test_what_is_not_json_is_refused(http, content, headers, status):
    assert refusal(http.post("/v1/experiments", content=content, headers=headers), status)


def test_unknown_routes_and_names_get_problem_documents(http):
    assert "GET /v2" in refusal(http.get("/v2"), 404)
    assert "PUT" in refusal(http.put("/v1/experiments"), 405)
    assert refusal(http.get("/v1/experiments/a%00b/estimate"), 404)


JSON = st.recursive(
    st.integers() | st.text('[]{}",\\a'),
    lambda inner: st.lists(inner) | st.dictionaries(st.text('[{"\\'), inner),
    max_leaves=10,
)


def depth(value):
    children = value.values() if isinstance(value, dict) else value
    return 1 + max(map(depth, children), default=0) if isinstance(value, dict | list) else 0


@given(JSON)
def test_nesting_is_measured_exactly_whatever_strings_hold(value):
    text, levels = json.dumps([[value]]).encode(), depth(value) + 2
    assert parse(text, Limits(max_nesting=levels)) == [[value]]
    with pytest.raises(InputError, match="max_nesting"):
        parse(text, Limits(max_nesting=levels - 1))


def chunks(megabytes):
    return (b" " * 2**20 for _ in range(megabytes))


OVERSIZED = {
    "max_qubits": {"json": definition(qubits=10**12)},
    "terms fit": {"json": definition(qubits=2000, hamiltonian=FAMILY)},
    "max_nesting": {"content": b"[" * 100_000},
    "max_values": {"content": b"[" + b"0," * 5_000_001 + b"0]"},
}


@pytest.mark.parametrize("limit", OVERSIZED)
def test_default_limits_refuse_before_the_work(http, limit):
    assert limit in refusal(http.post("/v1/experiments", **OVERSIZED[limit]))


@pytest.mark.parametrize("form", ["declared", "chunked", "gzipped"])
def test_an_oversized_body_is_never_held_in_memory(http, form):
    headers = {
        "declared": {"Content-Length": str(65 * 2**20)},
        "chunked": {},
        "gzipped": {"Content-Encoding": "gzip"},
    }[form]
    content = gzip.compress(b" " * 2**20) * 1000 if form == "gzipped" else chunks(65)
    tracemalloc.start()
    try:
        response = http.post("/v1/experiments", content=content, headers=headers)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "max_body_bytes" in refusal(response, 413)
    assert peak < 16 * 2**20


def test_limits_can_be_set(new_database):
    limits = {"max_probes": 2, "max_records": 3, "max_experiments": 1, "max_covariance": 1}
    with serving(new_database(), max_terms=3, max_simulator_bits=4, **limits) as http:
        assert body(http.get("/v1/service"))["limits"].items() >= limits.items()
        path = create(http, controls={"drive": {"sd": 0, "terms": {"X7": 1}}}, simulator={})
        record = batch(0)["records"][0]

        def post(*amplitudes):
            records = [record | {"controls": {"drive": a}} for a in amplitudes]
            return http.post(f"{path}/batches", json={"records": records})

        body(post(0, 1), 201)
        assert "max_probes" in refusal(post(1, 2))
        body(post(1, 0, 1), 201)
        assert "max_records" in refusal(post(1, 1, 1, 1))
        assert body(http.get(f"{path}/batches"))["total"] == 2
        assert "max_experiments" in refusal(http.post("/v1/experiments", json=definition()))
        assert "max_covariance" in refusal(http.get(f"{path}/covariance"))
        assert "max_terms" in refusal(http.patch(path, json={"hamiltonian": {"terms": {"Z7": 0}}}))
        asked = {"measurements": [{"preparation": "zeros", "time": 1, "bases": "ZZ", "shots": 9}]}
        assert "max_simulator_bits" in refusal(http.post(f"{path}/simulator/measure", json=asked))
