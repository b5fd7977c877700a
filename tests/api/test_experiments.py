from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.service import (
    assert_same_estimate,
    batch,
    body,
    create,
    definition,
    fresh,
    refusal,
)

EXPERIMENTS = "/v1/experiments"


def test_an_experiment_is_created_shown_listed_and_deleted(http):
    posted = definition("whole-life", hamiltonian={"sd": 1, "family": {"graph": "chain"}})
    created = body(http.post(EXPERIMENTS, json=posted), 201)
    assert created == body(http.get(f"{EXPERIMENTS}/whole-life"))
    assert created["definition"] == posted == {field: created[field] for field in posted}
    assert (created["revision"], created["simulated"], created["edges"]) == (1, False, [[7, 3]])
    body(http.post(f"{EXPERIMENTS}/whole-life/batches", json=batch(0)), 201)
    fresh(http, f"{EXPERIMENTS}/whole-life")
    listed = {e["name"]: e for e in body(http.get(EXPERIMENTS))["experiments"]}["whole-life"]
    assert (listed["batches"], listed["shots"], listed["qubits"]) == (1, 200, 2)
    assert listed["last_activity"] > listed["created_at"]

    assert http.delete(f"{EXPERIMENTS}/whole-life").status_code == 204
    assert "whole-life" in refusal(http.get(f"{EXPERIMENTS}/whole-life"), 404)
    body(http.post(EXPERIMENTS, json=definition("whole-life")), 201)
    reborn = fresh(http, f"{EXPERIMENTS}/whole-life")
    assert (reborn["shots"], len(reborn["parameters"])) == (0, 2)


@pytest.mark.parametrize(
    "respelled",
    [
        {},
        {"hamiltonian": {"terms": {"x 3": 0.55, "X7": {"mean": 0.9}}, "sd": 0.2}},
        {"hamiltonian": {"terms": {"X7": {"mean": 0.9, "sd": 0.2}, "X3": 0.55}, "sd": 0.2}},
        {"preparations": {"zeros": {"kind": "quench", "state": "00", "state_error": 0}}},
        {"lab": {"times": [0.9, 0.6, 0.3], "shots": 5000, "max_region": 2, "settings": [{}]}},
        {"controls": {}, "readout": {"7": {"p1_given_0": 0}}, "goal": None, "units": {}},
    ],
)
def test_the_same_definition_in_any_spelling_is_a_repeat(http, respelled):
    name = create(http).rpartition("/")[2]
    assert body(http.post(EXPERIMENTS, json=definition(name, **respelled)))["revision"] == 1


@pytest.mark.parametrize(
    ("change", "aspect"),
    [
        ({"qubits": [3, 7]}, "qubits"),
        ({"hamiltonian": {"sd": 0.3, "terms": {"X7": 0.9, "X3": 0.55}}}, "priors"),
        ({"units": {"frequency": "MHz", "time": "us"}}, "units"),
        ({"readout": {"7": {"p1_given_0": 0.01}}}, "readout"),
        ({"preparations": {"zeros": {"kind": "quench", "state": "01"}}}, "preparations"),
        ({"goal": {"sd": 0.1}}, "goal"),
        ({"lab": {}}, "lab"),
        ({"since": "2026-01-01T00:00:00Z"}, "since"),
        ({"simulator": {}}, "simulator"),
        (
            {"prior_covariance": {"names": ["X7", "X3"], "matrix": [[0.04, 0.01], [0.01, 0.04]]}},
            "correlations",
        ),
    ],
)
def test_another_definition_under_the_same_name_is_a_conflict(http, change, aspect):
    name = create(http).rpartition("/")[2]
    assert aspect in refusal(http.post(EXPERIMENTS, json=definition(name, **change)), 409)


def test_scripts_that_start_together_create_it_once(http):
    with ThreadPoolExecutor(6) as pool:
        replies = pool.map(lambda _: http.post(EXPERIMENTS, json=definition("race")), range(6))
    assert sorted(reply.status_code for reply in replies) == [200] * 5 + [201]


def test_a_patch_refits_the_stored_batches(http):
    patched = create(http, batches=6)
    fresh(http, patched)
    patch = {"hamiltonian": {"terms": {"z7 z3": 0, "x 7": {"sd": 0.5}}}}
    revised = body(http.patch(patched, json=patch))
    terms = {"X7": {"mean": 0.9, "sd": 0.5}, "X3": 0.55, "Z3 Z7": 0}
    assert (revised["revision"], revised["hamiltonian"]["terms"]) == (2, terms)
    direct = create(http, batches=6, hamiltonian={"sd": 0.2, "terms": terms})
    assert_same_estimate(fresh(http, patched), fresh(http, direct))
    assert fresh(http, patched)["revision"] == 2


def test_a_repeated_patch_or_an_earlier_revision_changes_nothing(http):
    path = create(http)
    for _ in range(2):
        assert body(http.patch(path, json={"goal": {"sd": 0.01}}))["revision"] == 2
    again = body(http.post(EXPERIMENTS, json=definition(path.rpartition("/")[2])))
    assert (again["revision"], again["goal"]) == (2, {"sd": 0.01})
    assert "goal" not in body(http.patch(path, json={"goal": None}))


def test_patches_sent_together_all_take_effect(http):
    path, terms = create(http), ["Z7", "Z3", "Y7", "Y3"]
    with ThreadPoolExecutor(4) as pool:
        patches = [{"hamiltonian": {"terms": {term: 0}}} for term in terms]
        list(pool.map(lambda patch: body(http.patch(path, json=patch)), patches))
    assert set(body(http.get(path))["hamiltonian"]["terms"]) == {"X7", "X3", *terms}


@pytest.mark.parametrize(
    ("patch", "status", "named"),
    [
        ({"preparations": {"zeros": None, "other": {"kind": "steady"}}}, 409, "b0"),
        ({"preparations": {"zeros": {"kind": "steady", "state": None}}}, 409, "b0"),
        ({"qubits": [3, 7]}, 409, "qubits"),
        ({"simulator": {}}, 409, "simulator"),
        ({"name": "other"}, 422, "name"),
        ({"gaol": None}, 422, "gaol"),
        ({"lab": {"shoots": 5}}, 422, "lab.shoots"),
        ({"hamiltonian": {"terms": {"Z7": 1, "z7": 2}}}, 422, "both mean"),
        ({"hamiltonian": {"terms": {"Z9": 1}}}, 422, "Z9"),
        ([], 422, "object"),
    ],
)
def test_a_refused_patch_changes_nothing(http, patch, status, named):
    path = create(http, batches=1)
    before = body(http.get(path))
    assert named in refusal(http.patch(path, json=patch), status)
    assert body(http.get(path)) == before


def test_what_only_retracted_batches_use_can_be_dropped(http):
    path = create(http, batches=1)
    body(http.delete(f"{path}/batches/b0"))
    body(http.patch(path, json={"preparations": {"zeros": None, "ground": {"kind": "steady"}}}))
    assert body(http.post(f"{path}/batches", json=batch(0)))["retracted"]
    assert fresh(http, path)["settled"]


def test_since_leaves_out_earlier_batches_until_it_is_lifted(http):
    path, recent = create(http), create(http)
    for number, hour in enumerate(["09:00:00Z", "11:30:00+02:00", "10:00:00Z", "11:00:00Z"]):
        dated = batch(number, measured_at=f"2026-01-05T{hour}")
        for target in [path] if number < 2 else [path, recent]:
            body(http.post(f"{target}/batches", json=dated), 201)
    body(http.patch(path, json={"since": "2026-01-05T10:00:00Z"}))
    fresh(http, path)
    body(http.delete(f"{path}/batches/b0"))
    assert_same_estimate(fresh(http, path), fresh(http, recent))
    body(http.patch(path, json={"since": None}))
    assert fresh(http, path)["batches"] == 3


def test_a_patch_that_mixes_shared_and_per_qubit_rates_is_told_how_to_change_over(http):
    prior = {"mean": 0.01, "sd": 0.01}
    path = create(http, dissipation={"decay": prior})
    detail = refusal(http.patch(path, json={"dissipation": {"decay": {"7": prior}}}))
    assert detail.startswith("dissipation.decay:")
    assert "null" in detail
    change = {"dissipation": {"decay": {"mean": None, "sd": None, "7": prior}}}
    revised = body(http.patch(path, json=change))
    assert revised["definition"]["dissipation"] == {"decay": {"7": prior}}
