"""A device that drifts, through the routes."""

from datetime import UTC, datetime

import numpy as np
import pytest

from benchmarks.drifting import MINUTE, START, followed, qubit, scans, value, walk
from tests.support.service import assert_same_estimate, body, create, eventually, fresh, refusal


def made(http, size=None, **fields):
    own = qubit(size, **fields)
    return create(http, **{"lab": {}} | {key: own[key] for key in own.keys() - {"name"}})


def post(http, path, batches):
    for k, batch in batches:
        document = batch.model_dump(mode="json", exclude_none=True) | {"id": f"b{k}"}
        body(http.post(f"{path}/batches", json=document), 201)


def z0(estimate):
    return estimate["parameters"][0]["mean"], estimate["parameters"][0]["sd"]


@pytest.mark.slow
def test_late_and_retracted_batches_and_a_restoration_give_the_ordered_estimate(http):
    rng, path = np.random.default_rng(0), made(http)
    batches = list(enumerate(scans(walk(0.004, 70, rng), rng)))
    post(http, path, batches[2:60] + batches[61:])
    assert fresh(http, path)["batches"] == 67
    for late in (60, 1, 0):  # within what is kept, and before it
        post(http, path, [batches[late]])
        fresh(http, path)
    body(http.delete(f"{path}/batches/b3"))
    estimate = fresh(http, path)
    ordered = list(followed(qubit(), [batch for k, batch in batches if k != 3]))[-1]
    assert z0(estimate) == pytest.approx(value(ordered))
    assert (estimate["batches"], estimate["as_of"]) == (69, "2026-01-01T01:09:00Z")
    body(http.post(f"{path}-2/restore", content=http.get(f"{path}/export").content), 201)
    assert_same_estimate(estimate, fresh(http, f"{path}-2"))


def test_other_moments_the_track_the_goal_and_the_metrics(http):
    path = made(http, 0.004, goal={"sd": 0.02})
    assert body(http.get(f"{path}/track")) == {
        "times": [],
        "means": {"Z0": []},
        "sds": {"Z0": []},
        "jumps": [],
    }
    post(http, path, enumerate(scans(1.2 + 0.3 * (np.arange(8) > 4), np.random.default_rng(0))))
    mean, sd = z0(estimate := fresh(http, path))
    later = body(http.get(f"{path}/estimate?at=2026-01-01T02:47:00+01:00"))
    assert z0(later) == pytest.approx((mean, np.hypot(sd, 0.04)))
    assert (later["as_of"], later["progress"]["done"]) == ("2026-01-01T01:47:00Z", False)
    assert z0(body(http.get(f"{path}/estimate?at=2026-01-01T00:02:30Z")))[0] == pytest.approx(
        1.2, abs=0.03
    )
    assert refusal(http.get(f"{path}/estimate?at=2026-01-01T00:02:30")).startswith("at")

    track = body(http.get(f"{path}/track?parameters=z0,dephasing/0"))
    assert (len(track["times"]), list(track["sds"])) == (8, ["Z0", "dephasing/0"])
    assert [(j["time"], j["parameters"]) for j in track["jumps"]] == [
        ("2026-01-01T00:05:00Z", ["Z0"])
    ]
    assert refusal(http.get(f"{path}/track?parameters=X0")).startswith("parameters")

    def advised(**request):
        return body(http.post(f"{path}/recommendations", json={"worker": "w", **request}))

    met = advised(at=estimate["as_of"])
    assert (met["done"], met["valid_until"]) == (True, estimate["progress"]["valid_until"])
    now = advised()
    assert (now["done"], now["valid_until"], bool(now["measurements"])) == (False, None, True)

    metrics, labels = http.get("/metrics").text, f'experiment="{path.rpartition("/")[2]}"'
    assert f'obhl_parameter_sd{{{labels},parameter="Z0"}} {sd!r}' in metrics
    assert f"obhl_goal_valid_until_timestamp_seconds{{{labels}}}" in metrics


def test_the_drift_warning_carries_the_patch_that_turns_tracking_on(http):
    path, values = made(http, drift={}), 1.2 + 0.01 * np.arange(12)
    post(http, path, enumerate(scans(values, np.random.default_rng(0), shots=200)))
    before = fresh(http, path)
    [patch] = [own["patch"] for own in before["warnings"] if own["code"] == "drift"]
    assert (before["as_of"], list(patch["drift"])) == (None, ["Z0"])
    assert "drift" not in body(http.get(path))["definition"]
    body(http.patch(path, json=patch))
    mean, sd = z0(after := fresh(http, path))
    assert abs(mean - values[-1]) < 3 * sd < 0.02
    assert not after["warnings"]


def test_a_simulated_device_keeps_its_path_through_a_revision(http):
    path = made(http, simulator={"start": START.isoformat(), "truth": {"drift/Z0": 0.01}})

    def truths():
        moments = ({"at": (START + k * MINUTE).isoformat()} for k in (0, 100))
        return [
            body(http.get(f"{path}/simulator/truth", params=at))["truth"]["Z0"] for at in moments
        ]

    before = truths()
    assert before[0] != before[1]
    for patch in ({"drift": {"z0": {"seconds": 10}}}, {"drift": None}):
        body(http.patch(path, json=patch))
        assert truths() == pytest.approx(before)


def test_a_simulated_run_waits_while_the_goal_is_met(http):
    path = made(http, 0.001, goal={"sd": 0.2}, simulator={"truth": {"drift/Z0": 0.001}})
    body(http.post(f"{path}/simulator/run", json={}), 202)

    def last():
        return body(http.get(f"{path}/recommendations"))["recommendations"][:1]

    [met] = eventually(lambda: [own for own in last() if own["done"]])
    assert datetime.fromisoformat(met["valid_until"]) > datetime.now(UTC) + 60 * MINUTE
    assert body(http.get(f"{path}/simulator/run"))["state"] == "running"
