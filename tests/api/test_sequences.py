"""Sequences, axes and what a lab can read, through the routes."""

import itertools
import json

import pytest

from tests.support.service import body, create, definition, refusal

ECHO = [{"duration": "time / 2"}, {"gates": [["rx", 7, 3.14]]}, {"duration": "time / 2 - edge"}]
FIELDS = {
    "parameters": {"edge": {"mean": 0.01, "sd": 0.01}},
    "controls": {"drive": {"sd": 0.1, "terms": {"X7": 1}}},
    "preparations": {
        "zeros": {"kind": "quench", "state": "00"},
        "any": {"kind": "quench"},
        "ground": {"kind": "steady"},
    },
    "sequences": {"echo": ECHO},
}
RAMP = [{"repeat": 2, "steps": [{"duration": 0.1, "controls": {"drive": [0.0, 1.0]}}]}]
AXES = [[0.6, 0.0, 0.8], [0.0, -1.0, 0.0]]


@pytest.fixture(scope="module")
def path(http):
    return create(http, **FIELDS)


def nested(depth, repeat=1):
    return [{"repeat": repeat, "steps": nested(depth - 1, repeat)} if depth else {"duration": 1}]


def test_they_are_simulated_stored_exported_and_restored_as_posted(http):
    lab = {"sequences": [None, "echo"], "letters": "Z", "bases": "global"}
    lab["ranges"] = {"drive": {"from": 0.0, "to": 1.0}}
    path = create(http, **FIELDS, lab=lab, simulator={})
    asked = [
        {"preparation": "zeros", "sequence": "echo", "time": 1.0, "bases": "XY"},
        {"preparation": "zeros", "sequence": RAMP, "axes": AXES},
    ]
    request = {"measurements": [each | {"shots": 10} for each in asked]}
    records = body(http.post(f"{path}/simulator/measure", json=request))["records"]
    assert [{key: r[key] for key in a} for r, a in zip(records, asked, strict=True)] == asked
    body(http.post(f"{path}/batches", json={"id": "one", "records": records}), 201)
    body(http.post(f"{path}/batches", json={"id": "one", "records": records[::-1]}), 200)
    other = [records[0], records[1] | {"sequence": RAMP * 2}]
    refusal(http.post(f"{path}/batches", json={"id": "one", "records": other}), 409)
    body(http.post(f"{path}-2/restore", content=http.get(f"{path}/export").content), 201)
    stored = body(http.get(f"{path}-2/batches/one"))["batch"]["records"]
    assert [{key: r[key] for key in a} for r, a in zip(stored, asked, strict=True)] == asked
    restored = body(http.get(f"{path}-2"))
    assert (restored["lab"], restored["sequences"]) == (lab, FIELDS["sequences"])
    for patch in (
        {"sequences": None, "lab": {"sequences": None}},
        {"sequences": {"echo": [{"duration": 1}]}},
        {"parameters": {"edge": {"mean": 5}}},
        {"preparations": {"zeros": {"state": None}}, "lab": {"sequences": None}},
    ):
        assert "would orphan a record" in refusal(http.patch(path, json=patch), 409)
    assert body(http.patch(path, json={"sequences": {"echo": ECHO[:1]}}))["revision"] == 2


def test_an_experiment_without_them_never_hears_of_them(http):
    path = create(http, simulator={})
    advice = body(http.post(f"{path}/recommendations"))
    request = {"measurements": advice["measurements"]}
    replies = [advice, body(http.post(f"{path}/simulator/measure", json=request))]
    text = json.dumps([*replies, body(http.get(path))])
    assert advice["measurements"]
    assert not [word for word in ("sequence", "axes", "letters", "ranges") if word in text]


@pytest.mark.parametrize(
    ("changes", "start"),
    [
        ({"sequence": [{"duration": -1}]}, "sequence[0].duration: must be greater than or equal"),
        ({"sequence": [{"duration": "-edge"}]}, "sequence[0].duration: must be finite and 0 or"),
        ({"sequence": [{"duration": "1 / time"}], "time": 0}, "sequence[0].duration: must be fin"),
        ({"sequence": [{"duration": "gap"}]}, "sequence[0].duration: must use the names"),
        ({"sequence": [{"duration": 1, "controls": {"u": 1}}]}, "sequence[0].controls: must be"),
        ({"sequence": [{"duration": 1, "gates": []}]}, "sequence[0].gates: must be a known field"),
        ({"sequence": [{"controls": {}}]}, "sequence[0]: a step needs a duration, gates, or"),
        ({"sequence": [{"repeat": 2}]}, "sequence[0].steps: is required"),
        ({"sequence": [{"gates": [["x", 0]]}]}, "sequence[0].gates[0]: must name the experiment"),
        ({"sequence": [{"gates": [["rx", 7]]}]}, "sequence[0].gates[0][2]: is required"),
        ({"sequence": nested(1, 10**6 + 1)}, "sequence[0].repeat: must be less than or equal"),
        ({"sequence": nested(2, 10**6)}, "sequence: a sequence has at most 1000000000 steps"),
        ({"sequence": nested(9)}, "sequence[0]" + ".steps[0]" * 8 + ": repeats lie at most 8"),
        ({"sequence": nested(1) * 5001}, "sequence: a sequence has at most 10000 steps"),
        ({"sequence": "cpmg"}, "sequence: must be the experiment's (echo); got 'cpmg'"),
        ({"sequence": "echo"}, "time: is required, as sequences.echo[0].duration names it"),
        ({"sequence": "echo", "time": 0}, "time: sequences.echo[2].duration: must be finite"),
        ({"sequence": RAMP, "time": 1}, "time: must be left out, as no duration"),
        ({"sequence": RAMP, "preparation": "any"}, "sequence: needs a quench of known state"),
        ({"sequence": RAMP, "preparation": "ground"}, "sequence: needs a quench of known state"),
        ({"time": 1, "bases": None, "axes": AXES[:1]}, "axes: needs one axis for each of 2"),
        ({"time": 1, "bases": None, "axes": [AXES[0], [1, 1, 0]]}, "axes[1]: must be a unit"),
        ({"preparation": "ground", "bases": None, "axes": AXES}, "axes: needs a quench of known"),
    ],
)
def test_a_wrong_record_is_refused_by_name(http, path, changes, start):
    record = {"preparation": "zeros", "bases": "ZZ", "counts": {"00": 1}} | changes
    detail = refusal(http.post(f"{path}/batches", json={"records": [record]}))
    assert detail.startswith(f"records[0].{start}")


@pytest.mark.parametrize(
    ("changes", "start"),
    [
        ({"sequences": {"a": [{"duration": "-1"}]}}, "sequences.a[0].duration: must be finite"),
        ({"lab": {"sequences": ["cpmg"]}}, "lab.sequences[0]: must be the experiment's"),
        (
            {"lab": {"sequences": ["echo"]}, "preparations": {"any": {"kind": "quench"}}},
            "lab.sequences[0]: needs a quench of known state",
        ),
        ({"lab": {"letters": "ZN"}}, "lab.letters: must match"),
        ({"lab": {"ranges": {"u": {"from": 0, "to": 1}}}}, "lab.ranges: must be the experiment's"),
        ({"lab": {"ranges": {"drive": {"from": 2, "to": 1}}}}, "lab.ranges.drive: `from` must not"),
        ({"lab": {"ranges": {"drive": {"from": 0, "to": 1, "by": 1}}}}, "lab.ranges.drive.by: "),
    ],
)
def test_a_wrong_definition_is_refused_by_name(http, changes, start):
    posted = definition("wrong", **FIELDS | changes)
    assert refusal(http.post("/v1/experiments", json=posted)).startswith(start)


@pytest.mark.parametrize(
    ("record", "noise", "message"),
    [
        ({"sequence": [{"duration": 1}], "bases": "Z"}, {}, "records[1].sequence: needs a device"),
        ({"time": 1, "axes": AXES[:1]}, {}, "records[1].axes: needs a device"),
        (
            {"time": 1, "bases": "Z"},
            {"X0 X1": {"shape": "gaussian", "size": 1}},
            "fluctuations.X0 X1",
        ),
    ],
)
def test_what_needs_a_simulation_is_refused_on_a_device_too_dense_for_one(
    http, record, noise, message
):
    terms = {f"X{a} X{b}": 1 for a, b in itertools.combinations(range(14), 2)}
    fields = {"qubits": 14, "hamiltonian": {"sd": 1, "terms": terms}, "fluctuations": noise}
    path = create(http, **fields, preparations={"p": {"kind": "quench", "state": "0" * 14}})
    what = {"preparation": "p", "qubits": [0]}
    records = [what | {"time": 1, "bases": "Z", "counts": {}}, what | record | {"counts": {"0": 1}}]
    assert message in refusal(http.post(f"{path}/batches", json={"records": records}), 422)


def test_a_repeat_too_long_to_step_through_is_refused(http):
    terms = {f"X{q} X{q + 1}": 1 for q in range(9)}
    fields = {"qubits": 10, "hamiltonian": {"sd": 1, "terms": terms}}
    path = create(http, **fields, preparations={"p": {"kind": "quench", "state": "0" * 10}})
    record = {
        "preparation": "p",
        "sequence": nested(1, 10**6),
        "bases": "Z" * 10,
        "counts": {"0" * 10: 1},
    }
    message = refusal(http.post(f"{path}/batches", json={"records": [record]}), 422)
    assert "records[0].sequence: on this device it can have 20000 steps" in message
