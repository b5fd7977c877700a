"""Predictions through the route, against the closed form of two turning qubits."""

import threading

import numpy as np
import pytest

from obhl.lab.estimation.updater import Updater
from tests.support.service import RABI, body, create, fresh, refusal, serving

ENTRY = {"preparation": "zeros", "time": 0.5, "observable": "Z7"}
PREPARATIONS = {
    "zeros": {"kind": "quench", "state": "00"},
    "any": {"kind": "quench"},
    "ground": {"kind": "steady"},
}


def ask(http, path, entries, timeout=60, **more):
    request = {"observables": entries} | more
    return http.post(f"{path}/predictions", json=request, params={"timeout": timeout})


@pytest.fixture(scope="module")
def held(tmp_path_factory):
    """A service that never gets round to updating, with an experiment whose batch waits."""
    released = threading.Event()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Updater, "update", lambda *_: released.wait())
        with serving(f"sqlite:///{tmp_path_factory.mktemp('held')}/lab.db") as http:
            yield http, create(http, batches=1, preparations=PREPARATIONS)
            released.set()


def test_a_thousand_entries_use_every_batch_and_change_nothing(http):
    path, times = create(http, batches=9), np.linspace(0, 1, 1000)
    found = body(ask(http, path, [ENTRY | {"time": time} for time in times.tolist()]))
    estimate = body(http.get(f"{path}/estimate"))
    [rate] = [p for p in estimate["parameters"] if p["name"] == "X7"]
    angles = 2 * rate["mean"] * times
    assert found["means"] == pytest.approx(np.cos(angles), abs=2e-3)
    assert found["sds"] == pytest.approx(2 * times * np.sin(angles) * rate["sd"], abs=2e-3)
    assert (abs(found["means"] - np.cos(2 * RABI * times)) <= 3 * np.add(found["sds"], 1e-9)).all()
    assert found["warnings"] == estimate["warnings"]
    assert fresh(http, path) == estimate


def test_controls_sequences_and_readout_are_heeded(http):
    path = create(
        http,
        hamiltonian={"sd": 1e-4, "terms": {"X7": 0.9}},
        controls={"drive": {"sd": 0, "terms": {"X7": 1}}},
        sequences={"flipped": [{"duration": "time"}, {"gates": [["x", 7]]}]},
        readout={"7": {"p1_given_0": 0.02, "p0_given_1": 0.1}},
    )
    entries = [
        ENTRY | {"controls": {"drive": 0.6}},
        ENTRY | {"sequence": "flipped"},
        ENTRY | {"sequence": [{"duration": 0.2}], "time": None, "observable": "y7 z3"},
    ]
    means = np.array([np.cos(1.5), -np.cos(0.9), -np.sin(0.36)])
    assert body(ask(http, path, entries))["means"] == pytest.approx(means, abs=1e-4)
    seen = body(ask(http, path, entries, with_readout=True))["means"]
    assert seen == pytest.approx(0.88 * means + 0.08, abs=1e-4)


def test_the_estimates_warnings_come_along(http):
    wrong = {"terms": {"X7": {"mean": 0.5, "sd": 0.001}, "X3": {"mean": 0.5, "sd": 0.2}}}
    path = create(http, batches=3, hamiltonian=wrong)
    warnings = body(ask(http, path, [ENTRY]))["warnings"]
    assert "model_misfit" in [warning["code"] for warning in warnings]
    assert warnings == fresh(http, path)["warnings"]


def test_a_wait_that_ends_early_is_told(held):
    found = body(ask(*held, [ENTRY], timeout=0.05))
    assert found["warnings"][0]["code"] == "not_settled"
    assert found["sds"][0] > 0.1  # the prior's


def test_what_only_an_unfitted_revision_knows_is_not_the_askers_fault(held):
    http, path = held[0], create(held[0])
    body(http.patch(path, json={"preparations": {"ones": {"kind": "quench", "state": "11"}}}))
    assert "no estimate yet" in refusal(ask(http, path, [ENTRY | {"preparation": "ones"}], 0), 503)


@pytest.mark.parametrize(
    ("changes", "start"),
    [
        ({"preparation": "ones"}, "preparation: must be"),
        ({"preparation": "any"}, "preparation: a prediction needs a quench of known state"),
        ({"preparation": "ground"}, "preparation: a prediction needs a quench of known state"),
        ({"observable": "Z0"}, "observable: must name the experiment's"),
        ({"observable": "N7"}, "observable: must be a product of X, Y and Z"),
        ({"time": None}, "time: is required"),
        ({"time": -1}, "time: must be greater than or equal"),
        ({"controls": {"u": 1}}, "controls: must be"),
        ({"sequence": "echo"}, "sequence: must be"),
        ({"sequence": [{"duration": "gap"}]}, "sequence[0].duration: must use the names"),
        ({"shots": 1}, "shots: must be a known field"),
    ],
)
def test_a_wrong_entry_is_refused_by_name_without_waiting(held, changes, start):
    refused = ask(*held, [ENTRY, ENTRY | changes], timeout=1e6)
    assert refusal(refused).startswith(f"observables[1].{start}")


def test_a_wrong_request_is_refused_without_waiting(held):
    for entries in ([], [ENTRY] * 10_001, ENTRY):
        assert refusal(ask(*held, entries, timeout=1e6)).startswith("observables: ")
    assert "timeout" in refusal(ask(*held, [ENTRY], timeout=-1))
    assert "name" in refusal(ask(held[0], "/v1/experiments/none", [ENTRY]), 404)
