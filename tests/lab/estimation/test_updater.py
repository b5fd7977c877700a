import threading
from contextlib import closing

import numpy as np
import pytest
import sqlalchemy as sa

from obhl.inference import Learner
from obhl.lab import WorkLimits
from obhl.store import Database, estimates, tables
from tests.support.service import (
    assert_same_estimate,
    batch,
    body,
    create,
    eventually,
    fresh,
    serving,
)


@pytest.fixture
def database(new_database):
    return new_database()


@pytest.fixture
def added(monkeypatch):
    """The id of each batch that any learner takes in."""
    ids, add = [], Learner.add
    monkeypatch.setattr(Learner, "add", lambda self, one: (ids.append(one.id), add(self, one)))
    return ids


def before_refining(monkeypatch, path, action):
    refine = Learner.refine

    def hooked(self):
        if path.endswith(self.model.definition.name):
            action()
        return refine(self)

    monkeypatch.setattr(Learner, "refine", hooked)


def limit_work(monkeypatch, **limits):
    monkeypatch.setattr("obhl.api.app.WorkLimits", lambda: WorkLimits(**limits))


def codes(estimate):
    return [warning["code"] for warning in estimate["warnings"]]


@pytest.mark.slow
def test_a_restart_resumes_exactly_and_replays_nothing(database, added):
    with serving(database) as http:
        path = create(http, batches=3)
        before = fresh(http, path), body(http.get(f"{path}/covariance"))["matrix"]
    added.clear()
    with serving(database) as http:
        assert body(http.get(f"{path}/estimate")) == before[0]
        np.testing.assert_allclose(body(http.get(f"{path}/covariance"))["matrix"], before[1])
        body(http.post(f"{path}/batches", json=batch(3)), 201)
        resumed = fresh(http, path)
        assert added == ["b3"]
        assert_same_estimate(resumed, fresh(http, create(http, batches=4)))


@pytest.mark.slow
@pytest.mark.parametrize("first_need", ["covariance", "update"])
def test_state_that_cannot_be_read_is_rebuilt_from_the_log(database, first_need):
    with serving(database) as http:
        path = create(http, batches=3)
        fresh(http, path)
    with closing(Database(database)) as store, store.writing() as connection:
        connection.execute(tables.parts.update().values(content=b"another format"))
    with serving(database) as http:
        if first_need == "covariance":
            assert body(http.get(f"{path}/covariance"))["matrix"][0][0] < 0.1**2
        body(http.post(f"{path}/batches", json=batch(3)), 201)
        assert_same_estimate(fresh(http, path), fresh(http, create(http, batches=4)))


@pytest.mark.slow
def test_a_numerical_failure_loses_nothing_and_stalls_nobody(database, monkeypatch):
    def fail():
        raise np.linalg.LinAlgError("not positive definite")

    with serving(database, updaters=1) as http:
        path = create(http, batches=2)
        good = fresh(http, path)
        with monkeypatch.context() as broken:
            before_refining(broken, path, fail)
            body(http.post(f"{path}/batches", json=batch(2)), 201)
            kept = fresh(http, path)
            assert kept["parameters"] == good["parameters"]
            assert (kept["settled"], kept["pending"]) == (False, 1)
            assert codes(kept)[0] == "update_failed"
            assert "not positive definite" in kept["warnings"][0]["message"]
            assert f'update_failed{{experiment="{path[16:]}"}} 1' in http.get("/metrics").text
            assert (
                'route="/v1/experiments/{name}/batches",status="201"} 3'
                in http.get("/metrics").text
            )
            healthy = fresh(http, create(http, batches=4))
        body(http.post(f"{path}/batches", json=batch(3)), 201)
        assert_same_estimate(fresh(http, path), healthy)
        assert "update_failed" not in codes(fresh(http, path))


def test_a_failed_update_is_tried_again_by_itself(database, monkeypatch):
    with serving(database) as http, closing(Database(database)) as store:
        path = create(http)
        with monkeypatch.context() as broken:
            before_refining(broken, path, lambda: 1 / 0)
            body(http.post(f"{path}/batches", json=batch(0)), 201)
            assert not fresh(http, path)["settled"]
        with store.writing() as connection:
            assert connection.scalar(sa.select(tables.estimates.c.retry_at))
            connection.execute(tables.estimates.update().values(retry_at=tables.now()))
        eventually(lambda: body(http.get(f"{path}/estimate"))["settled"])


def test_nobody_waits_on_an_update_that_they_did_not_ask_for(database, monkeypatch):
    release = threading.Event()
    with serving(database) as http:
        path = create(http)
        before_refining(monkeypatch, path, release.wait)
        for number in range(3):
            body(http.post(f"{path}/batches", json=batch(number)), 201)
        polled = body(http.get(f"{path}/estimate"))
        assert (polled["batches"], polled["pending"], polled["settled"]) == (0, 3, False)
        late = body(http.get(f"{path}/estimate?fresh=true&timeout=0.05"))
        assert (late["settled"], codes(late)[0]) == (False, "not_settled")
        other = fresh(http, create(http, batches=3))
        release.set()
        assert_same_estimate(fresh(http, path), other)


@pytest.mark.slow
def test_what_arrives_during_a_slow_fold_is_taken_in_or_out_once(database, monkeypatch):
    started, release, add = threading.Event(), threading.Event(), Learner.add

    def slowly(learner, one):
        started.set()
        release.wait()
        add(learner, one)

    limit_work(monkeypatch, slow_fold_seconds=0)
    monkeypatch.setattr(Learner, "add", slowly)
    with serving(database) as http:
        path = create(http)
        body(http.post(f"{path}/batches", json=batch(9)), 201)
        assert started.wait(60)
        for number in range(3):
            body(http.post(f"{path}/batches", json=batch(number)), 201)
        body(http.delete(f"{path}/batches/b9"))
        release.set()
        assert_same_estimate(fresh(http, path), fresh(http, create(http, batches=3)))


def test_a_long_update_says_how_far_it_is_until_it_ends(database, monkeypatch):
    limit_work(monkeypatch, report_seconds=0)
    entered, release = threading.Event(), threading.Event()
    with serving(database) as http:
        path = create(http, batches=3)
        fresh(http, path)
        before_refining(monkeypatch, path, lambda: (entered.set(), release.wait()))
        body(http.patch(path, json={"hamiltonian": {"sd": 0.1}}))
        assert entered.wait(60)
        activity = body(http.get(f"{path}/estimate"))["activity"]
        release.set()
        assert (activity["stage"], activity["steps"], activity["total"]) == ("reading", 2, 3)
        assert fresh(http, path)["activity"] is None


def test_an_experiment_deleted_during_an_update_stays_deleted(database, monkeypatch):
    started, release = threading.Event(), threading.Event()
    limit_work(monkeypatch, deleted_batches=2)
    with serving(database) as http:
        path = create(http)
        before_refining(monkeypatch, path, lambda: (started.set(), release.wait()))
        for number in range(5):
            body(http.post(f"{path}/batches", json=batch(number)), 201)
        assert started.wait(60)
        assert http.delete(path).status_code == 204
        release.set()
    with closing(Database(database)) as store, store.reading() as connection:
        assert not any(connection.execute(t.select()).all() for t in tables.metadata.sorted_tables)


def test_only_the_parts_that_a_batch_changed_are_rewritten(database, monkeypatch):
    ones = {"kind": "quench", "state": "11"}
    with serving(database) as http, closing(Database(database)) as store:
        path = create(http, 3, preparations={"zeros": ones | {"state": "00"}, "ones": ones})
        fresh(http, path)
        with store.reading() as connection:
            before = set(estimates.read_parts(connection, 1))
        written, write = set(), estimates.write_parts
        monkeypatch.setattr(
            estimates, "write_parts", lambda *given: (written.update(given[2]), write(*given))
        )
        record = {"preparation": "ones", "time": 0.1, "bases": "ZZ", "counts": {"11": 9}}
        body(http.post(f"{path}/batches", json={"records": [record]}), 201)
        fresh(http, path)
    assert written - before
    assert before - written


@pytest.mark.slow
def test_two_services_on_one_database_take_turns_without_counting_twice(database):
    with serving(database) as one, serving(database) as other:
        path = create(one)
        for number in range(12):
            http = (one, other)[number % 2]
            body(http.post(f"{path}/batches", json=batch(number)), 201)
            if number % 3 == 0:
                assert fresh(http, path)["shots"] == 200 * (number + 1)
        assert_same_estimate(fresh(one, path), fresh(other, create(other, batches=12)))
        matrices = [body(http.get(f"{path}/covariance"))["matrix"] for http in (one, other)]
        np.testing.assert_allclose(*matrices)
