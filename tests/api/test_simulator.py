import math

import pytest

from tests.support.service import body, create, eventually, fresh, refusal

ASKED = [{"preparation": "zeros", "time": 0.4, "qubits": [7], "bases": "Z", "shots": 10**6}]


def truth(http, path):
    return body(http.get(f"{path}/simulator/truth"))["truth"]


def measure(http, path):
    return body(http.post(f"{path}/simulator/measure", json={"measurements": ASKED, "seed": 1}))


def ended(http, path):
    return (run := body(http.get(f"{path}/simulator/run")))["state"] != "running" and run


def test_measurements_become_a_batch_of_the_truth(http):
    path = create(http, simulator={"truth": {"X7": 1.1}})
    measured = measure(http, path)
    flipped = measured["records"][0]["counts"]["1"] / 10**6
    assert flipped == pytest.approx(math.sin(1.1 * 0.4) ** 2, abs=0.002)
    assert body(http.post(f"{path}/batches", json=measured), 201)["sequence"] == 1
    assert fresh(http, path)["simulated"]


@pytest.mark.parametrize(
    "patch",
    [
        {"hamiltonian": {"sd": 3, "terms": {"X7": -2}}},
        {"hamiltonian": {"terms": {"Z3 Z7": 1, "X7": None}}},
        {"dissipation": {"decay": {"mean": 0.5, "sd": 0.1}}, "time_offset": {"sd": 0.1}},
        {"readout": {"7": {"p1_given_0": 0.1}}},
        {"preparations": {"zeros": {"state_error": 0.1}}},
        {
            "preparations": {"zeros": {"state_sd": 0.3}},
            "dissipation": {"excitation": 1, "jumps": {"n0": {"operator": {"X7": 1}, "rate": 1}}},
            "fluctuations": {"X7": {"shape": "gaussian", "size": 2}},
        },
    ],
)
def test_revising_the_model_leaves_the_device_as_it_is(http, patch):
    path = create(http, simulator={"seed": 4})
    before, counts = truth(http, path), measure(http, path)["records"][0]["counts"]
    body(http.patch(path, json=patch))
    assert truth(http, path).items() >= before.items()
    assert measure(http, path)["records"][0]["counts"] == pytest.approx(counts, abs=2500)


def test_new_controls_and_given_values_enter_the_truth(http):
    path = create(http, simulator={})
    before, drive = truth(http, path), {"drive": {"sd": 0, "terms": {"Z7": 2}}}
    body(http.patch(path, json={"controls": drive, "simulator": {"truth": {"x3": 0.25}}}))
    assert truth(http, path) == before | {"X3": 0.25, "drive/Z7": 2}
    body(http.patch(path, json={"controls": None}))
    assert truth(http, path) == before | {"X3": 0.25}


def test_the_device_keeps_noise_that_the_model_drops_if_it_can(http):
    fluctuation = {"shape": "gaussian", "size": 0.5}
    path = create(
        http,
        simulator={},
        preparations={"zeros": {"kind": "quench", "state": "00", "state_sd": 0.1}},
        parameters={"spare": 1},
        dissipation={"jumps": {"kick": {"operator": {"X7": 1}, "rate": 1}}},
        fluctuations={"X7": fluctuation, "spare": fluctuation},
    )
    before = truth(http, path)
    dropped = dict.fromkeys(["parameters", "dissipation", "fluctuations"])
    body(http.patch(path, json=dropped | {"preparations": {"zeros": {"state_sd": None}}}))
    after = truth(http, path)
    assert before.keys() - after.keys() == {"spare", "fluctuation/spare", "jump/kick"}
    assert (after["fluctuation/X7"], after["state_sd/zeros"]) == (0.5, 0.1)


def test_a_real_experiment_has_no_simulator(http):
    path = create(http)
    for method, route in (("GET", "truth"), ("GET", "run"), ("POST", "run"), ("DELETE", "run")):
        assert "simulator" in refusal(http.request(method, f"{path}/simulator/{route}"), 409)


def test_a_run_reaches_the_goal_and_the_truth(http):
    path = create(http, simulator={"seed": 2}, goal={"sd": 0.005})
    assert body(http.get(f"{path}/simulator/run"))["state"] == "idle"
    body(http.post(f"{path}/simulator/run"), 202)
    run, estimate = eventually(lambda: ended(http, path)), fresh(http, path)
    assert (run["state"], run["batches"]) == ("finished", estimate["batches"])
    assert estimate["progress"]["done"]
    for parameter in estimate["parameters"]:
        assert abs(parameter["mean"] - truth(http, path)[parameter["name"]]) < 6 * parameter["sd"]


def test_a_run_posts_what_was_planned_or_stops_when_told(http):
    path = create(http, simulator={})
    body(http.post(f"{path}/simulator/run", json={"batches": 2, "shots": 50}), 202)
    assert eventually(lambda: ended(http, path))["batches"] == fresh(http, path)["batches"] == 2
    body(http.post(f"{path}/simulator/run", json={"batches": 10**6}), 202)
    eventually(lambda: body(http.get(f"{path}/simulator/run"))["batches"])
    stopped = body(http.delete(f"{path}/simulator/run"))
    assert stopped["state"] == "stopped"
    assert fresh(http, path)["batches"] == 2 + stopped["batches"]
