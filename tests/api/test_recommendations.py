from concurrent.futures import ThreadPoolExecutor

import pytest

from obhl import design
from obhl_client.schemas.recommendation import Measurement
from tests.support.service import batch, body, create, eventually, fresh, refusal, serving


@pytest.fixture
def asked(monkeypatch):
    """What the recommender was given, call by call."""
    calls, recommend = [], design.recommend

    def watched(fit, **arguments):
        calls.append({"shots_seen": fit.findings.shots, **arguments})
        return recommend(fit, **arguments)

    monkeypatch.setattr(design, "recommend", watched)
    return calls


def ask(http, path, **request):
    return body(http.post(f"{path}/recommendations", json=request))


def state(http, path, recommendation):
    return body(http.get(f"{path}/recommendations/{recommendation['id']}"))["state"]


def work(recommendation):
    return [Measurement(**measurement) for measurement in recommendation["measurements"]]


def test_a_recommendation_uses_every_acknowledged_batch(http, asked):
    path = create(http, batches=5)
    recommendation = ask(http, path, shots=300)
    assert asked[0]["shots_seen"] == 1000
    assert 0 < sum(m.shots for m in work(recommendation)) <= 300
    assert not recommendation["done"]


def test_a_steady_measurement_has_no_time_field(http):
    family = {"sd": 0.1, "terms": {"X7": 1, "Z3 Z7": 0.5, "Y3": 0.3}}
    path = create(http, hamiltonian=family, preparations={"ground": {"kind": "steady"}})
    measurements = body(http.post(f"{path}/recommendations"))["measurements"]
    assert measurements
    assert all("time" not in measurement for measurement in measurements)


def test_a_worker_gets_its_own_back_until_a_batch_names_it(http):
    path = create(http)
    first = ask(http, path, worker="a")
    body(http.post(f"{path}/batches", json=batch(0)), 201)
    assert ask(http, path, worker="a") == ask(http, path, worker="a", shots=5000) == first
    body(http.post(f"{path}/batches", json=batch(1, recommendation=first["id"])), 201)
    assert state(http, path, first) == "measured"
    assert ask(http, path, worker="a")["id"] != first["id"]
    assert first["id"] in refusal(http.post(f"{path}/recommendations/{first['id']}/decline"), 409)


def test_asking_for_something_else_releases_the_work(http, asked):
    path = create(http)
    first, second = ask(http, path, worker="a"), ask(http, path, worker="a", shots=100)
    assert (state(http, path, first), asked[1]["reserved"]) == ("superseded", [])
    assert body(http.get(f"{path}/recommendations?state=open"))["recommendations"] == [second]


def test_only_named_workers_reserve(http, asked):
    path = create(http)
    answers = [ask(http, path), ask(http, path), ask(http, path, worker="a"), ask(http, path)]
    assert [call["reserved"] for call in asked] == [[], [], [], work(answers[2])]
    assert len({answer["id"] for answer in answers}) == len({c["seed"] for c in asked}) == 4


def test_workers_that_ask_together_allow_for_each_other(http, asked):
    path = create(http)
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda worker: ask(http, path, worker=worker), "abab"))
    assert answers[:2] == answers[2:]
    earlier = min(answers, key=lambda answer: answer["id"])
    assert [call["reserved"] for call in asked] == [[], work(earlier)]


def test_declined_work_is_avoided_until_the_lab_changes(http, asked):
    path = create(http)
    first = ask(http, path, worker="a")
    for _ in range(2):
        declined = body(http.post(f"{path}/recommendations/{first['id']}/decline"))
        assert declined["state"] == "declined"
    second = ask(http, path, worker="a")
    assert asked[1]["declined"] == work(first)
    assert work(second) != work(first)
    body(http.patch(path, json={"lab": {"times": [0.25]}}))
    assert {m.time for m in work(ask(http, path, worker="a"))} == {0.25}
    assert asked[2]["declined"] == []
    assert refusal(http.post(f"{path}/recommendations/r-99/decline"), 404)


def test_an_expired_one_reserves_nothing_and_late_counts_still_count(new_database, asked):
    with serving(new_database(), recommendation_seconds=0.05) as http:
        path = create(http)
        first = ask(http, path, worker="a")
        eventually(lambda: state(http, path, first) == "expired")
        ask(http, path, worker="b")
        assert asked[1]["reserved"] == []
        assert ask(http, path, worker="a")["id"] != first["id"]
        for number, named in enumerate([first["id"], "unheard-of"]):
            body(http.post(f"{path}/batches", json=batch(number, recommendation=named)), 201)
        assert (state(http, path, first), fresh(http, path)["batches"]) == ("measured", 2)


def test_a_batch_may_name_its_recommendation_by_any_line_of_text(http):
    path = create(http)
    for number, named in enumerate(["optional id", "", "plan/7 <é>", "r" * 128]):
        receipt = body(http.post(f"{path}/batches", json=batch(number, recommendation=named)), 201)
        assert receipt["recommendation"] == named
    for named in ("r" * 129, "r\0", 17):
        reply = http.post(f"{path}/batches", json=batch(9, recommendation=named))
        assert refusal(reply).startswith("recommendation")


def test_open_work_is_superseded_once_others_have_met_the_goal(http):
    path = create(http, goal={"sd": 0.05, "terms": ["X3"]})
    slow = ask(http, path, worker="slow")
    body(http.post(f"{path}/batches", json=batch(0, shots=10)), 201)
    assert not fresh(http, path)["progress"]["done"]
    assert ask(http, path, worker="slow")["id"] == slow["id"]
    for number in range(1, 4):
        body(http.post(f"{path}/batches", json=batch(number, shots=2000)), 201)
    assert fresh(http, path)["progress"]["done"]
    assert state(http, path, slow) == "superseded"
    assert ask(http, path, worker="slow")["done"]
    body(http.post(f"{path}/batches", json=batch(4, recommendation=slow["id"])), 201)
    assert fresh(http, path)["batches"] == 5


def test_done_holds_only_while_the_goal_is_met(http):
    path = create(http, batches=1, goal={"sd": 0.15})
    done = ask(http, path, worker="a")
    assert (done["done"], done["measurements"]) == (True, [])
    assert ask(http, path, worker="a") == done
    body(http.delete(f"{path}/batches/b0"))
    assert not ask(http, path, worker="a")["done"]
