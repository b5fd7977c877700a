"""Excitation, jump operators, fluctuations and `state_sd`, through the routes."""

import json

from tests.support.noise import NOISE, RAMSEY, ramsey_records
from tests.support.service import assert_same_estimate, body, create, definition, fresh, refusal

NAMES = {"excitation/3", "jump/common", "fluctuation/Z7"}
WORDS = ("excitation", "jumps", "fluctuations", "state_sd")


def names(estimate):
    return {parameter["name"] for parameter in estimate["parameters"]}


def test_they_are_recommended_for_simulated_exported_and_restored(http):
    path = create(http, **NOISE, simulator={"seed": 1})
    asked = {"measurements": body(http.post(f"{path}/recommendations"))["measurements"], "seed": 0}
    measured = body(http.post(f"{path}/simulator/measure", json=asked))
    body(http.post(f"{path}/batches", json=measured), 201)
    body(http.post(f"{path}-2/restore", content=http.get(f"{path}/export").content), 201)
    restored = body(http.get(f"{path}-2"))
    for shown in (restored, restored["definition"]):
        assert {field: shown[field] for field in NOISE} == NOISE
    truth, again = (body(http.get(f"{own}/simulator/truth")) for own in (path, f"{path}-2"))
    assert truth == again
    estimate = fresh(http, path)
    assert names(estimate) & truth["truth"].keys() >= NAMES
    assert [bool(qubit["t2_star"]) for qubit in estimate["coherence"]] == [True, False]
    assert_same_estimate(estimate, fresh(http, f"{path}-2"))


def test_a_patch_may_spell_a_true_shape_in_any_way(http):
    path = create(http, **NOISE, simulator={"shapes": {"Z7": "gaussian"}})

    def shapes_after(patch):
        revised = body(http.patch(path, json={"simulator": {"shapes": patch}}))
        return revised["definition"]["simulator"].get("shapes")

    assert shapes_after({"z7": "two_point"}) == {"Z7": "two_point"}
    assert shapes_after({"z7": None}) is None


def test_a_patch_adds_changes_and_removes_them(http):
    quench = {"plus": {"kind": "quench", "state": "+0"}}
    plain = {"hamiltonian": NOISE["hamiltonian"], "preparations": quench, "simulator": {}}
    path = create(http, **plain, dissipation={"decay": 0.1})
    before = body(http.get(path))["definition"]
    assert body(http.patch(path, json=NOISE))["definition"] == before | NOISE
    assert body(http.patch(path, json=NOISE))["revision"] == 2
    assert names(fresh(http, path)) >= NAMES

    changes = [
        {"fluctuations": {"z7": {"shape": "two_point"}}},
        {"dissipation": {"jumps": {"common": {"operator": {"z3": None}}}}},
        {"dissipation": {"excitation": {"03": {"sd": 0.02}}}},
        {"preparations": {"plus": {"state_sd": 0.03}}},
    ]
    assert [body(http.patch(path, json=own))["revision"] for own in changes] == [3, 4, 5, 6]
    orphaned = http.patch(path, json={"hamiltonian": {"terms": {"Z7": None}}})
    assert refusal(orphaned).startswith("fluctuations")

    removal = {
        "fluctuations": None,
        "dissipation": {"excitation": None, "jumps": None},
        "preparations": {"plus": {"state_sd": None}},
    }
    assert body(http.patch(path, json=removal))["definition"] == before
    assert not names(fresh(http, path)) & NAMES


def test_removing_the_last_entry_leaves_no_key_that_the_first_release_refuses(http):
    removal = {
        "fluctuations": {"Z7": None},
        "dissipation": {"excitation": {"3": None}, "jumps": {"common": None}},
        "preparations": {"plus": {"state_sd": 0}},
    }
    text = json.dumps(body(http.patch(create(http, **NOISE), json=removal)))
    assert [word for word in WORDS if word in text] == []


def test_an_experiment_without_them_never_hears_of_them(http):
    path = create(http, dissipation={"decay": 0.1, "dephasing": 0.1}, simulator={})
    advice = body(http.post(f"{path}/recommendations"))
    asked = {"measurements": advice["measurements"]}
    measured = body(http.post(f"{path}/simulator/measure", json=asked))
    body(http.post(f"{path}/batches", json=measured | {"id": "one"}), 201)
    replies = [advice, measured, *(body(http.get(own)) for own in (path, f"{path}/batches/one"))]
    text = json.dumps(replies) + http.get(f"{path}/export").text
    assert [word for word in WORDS if word in text] == []


def test_other_noise_under_the_same_name_is_another_definition(http):
    name = create(http, **NOISE).rpartition("/")[2]
    body(http.post("/v1/experiments", json=definition(name, **NOISE)), 200)
    other = definition(name, **NOISE | {"fluctuations": {}})
    assert "fluctuations" in refusal(http.post("/v1/experiments", json=other), 409)


def test_the_curves_of_one_preparation_lead_with_its_misfits_under_any_controls(http):
    path = create(http, **RAMSEY, controls={"u": {"sd": 0, "terms": {"Z7": 0}}})
    records = [r | {"controls": {"u": 1 - ("sequence" in r)}} for r in ramsey_records(200)]
    body(http.post(f"{path}/batches", json={"records": records}), 201)
    query = {"preparation": "plus", "limit": 1, "fresh": True}
    [curve] = body(http.get(f"{path}/curves", params=query))["curves"]
    assert (curve["controls"], curve["sequence"]) == ({"u": 1}, None)
    assert curve["misfit"] > 3
