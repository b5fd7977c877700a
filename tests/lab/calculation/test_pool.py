"""Real calculators beside a model that would run for minutes."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from tests.support.service import (
    Served,
    assert_same_estimate,
    body,
    client,
    create,
    create_heavy,
    eventually,
    fresh,
    is_gone,
    refusal,
)

pytestmark = pytest.mark.slow


@pytest.fixture
def service(tmp_path):
    @contextmanager
    def start(*flags, database=f"sqlite:///{tmp_path}/lab.db"):
        with Served(database, tmp_path / "log", *flags) as server, client(server.url) as http:
            yield server, http

    return start


def under_way(server, http, path):
    """The calculator that is busy with this model, once it says what it is doing."""
    activity = eventually(lambda: body(http.get(f"{path}/estimate"))["activity"])
    assert activity["stage"] in ("reading", "searching", "fitting")
    return max(server.calculators(), key=lambda process: process.memory_info().rss)


def failure(http, path):
    estimate = fresh(http, path)
    assert not estimate["settled"]
    assert estimate["warnings"][0]["code"] == "update_failed"
    return estimate["warnings"][0]["message"]


def test_a_small_experiment_is_served_beside_a_large_one_which_ends_when_deleted(
    service, new_database
):
    with service("--calculators", "1", database=new_database()) as (server, http):
        heavy = create_heavy(http)
        busy = under_way(server, http, heavy)
        with ThreadPoolExecutor(8) as callers:
            waiting = [callers.submit(http.post, f"{heavy}/recommendations") for _ in range(8)]
            small = create(http, batches=3)
            assert body(http.post(f"{small}/recommendations"))["measurements"]
            assert not any(caller.done() for caller in waiting)
            assert not is_gone(busy)
            assert http.delete(heavy).status_code == 204
            assert {caller.result().status_code for caller in waiting} == {404}
        eventually(lambda: is_gone(busy), seconds=20)
        assert fresh(http, small)["settled"]


def test_revising_ends_the_old_computation_and_fits_the_new_model(service):
    with service() as (server, http):
        heavy = create_heavy(http)
        busy = under_way(server, http, heavy)
        busy.suspend()  # so that it cannot notice by itself
        small = {"family": None, "terms": {"Z0": 1, "X0": 1}, "sd": 0.1}
        body(http.patch(heavy, json={"hamiltonian": small}))
        estimate = fresh(http, heavy)
        assert (estimate["revision"], estimate["batches"], estimate["activity"]) == (2, 1, None)
        assert is_gone(busy)


@pytest.mark.parametrize(
    ("flag", "limit"), [("max_fit_bytes", 150_000_000), ("max_fit_seconds", 3)]
)
def test_a_stored_model_that_overruns_is_stopped_alone_and_not_tried_again(service, flag, limit):
    with service() as (server, http):
        heavy = create_heavy(http)
    with service(f"--{flag.replace('_', '-')}", str(limit)) as (server, http):
        assert flag in failure(http, heavy)
        small = create(http, batches=3)
        assert fresh(http, small)["settled"]
        record = {"preparation": "ground", "bases": "Z" * 18, "counts": {"0" * 18: 1}}
        body(http.post(f"{heavy}/batches", json={"records": [record]}), 201)
        assert flag in failure(http, heavy)
        assert body(http.get(f"{heavy}/batches"))["total"] == 2
        body(http.patch(heavy, json={"hamiltonian": {"family": {"graph": "chain", "weight": 1}}}))
        assert fresh(http, heavy)["batches"] == 2
        entries = map(json.loads, server.log.read_text().splitlines())
        assert sum("stopped" in entry["message"] for entry in entries) == 1


def test_long_work_beyond_the_updaters_waits_its_turn(service):
    with service("--updaters", "1") as (server, http):
        heavies = [create_heavy(http) for _ in range(2)]
        for path in heavies:
            under_way(server, http, path)
        both = server.calculators()
        eventually(lambda: any(map(is_gone, both)))
        assert fresh(http, create(http, batches=3))["settled"]
        assert sum(map(is_gone, both)) == 1
        [winner] = (process for process in both if not is_gone(process))
        eventually(lambda: winner.nice() >= 10)


def test_a_job_whose_calculator_keeps_dying_is_given_up(service):
    with service() as (server, http):
        heavy = create_heavy(http)

        def kill_and_look():
            for process in server.calculators():
                process.kill()
            time.sleep(0.3)
            return body(http.get(f"{heavy}/estimate"))["warnings"]

        assert "died 3 times" in eventually(kill_and_look)[0]["message"]
        http.delete(heavy)
        assert_same_estimate(*(fresh(http, create(http, batches=3)) for _ in range(2)))


def test_a_question_outlives_its_calculator(service):
    with service() as (server, http), ThreadPoolExecutor(1) as caller:
        path = create(http, batches=2)
        expected = body(http.get(f"{path}/covariance?fresh=true"))
        frozen = server.calculators()
        for process in frozen:
            process.suspend()
        asking = caller.submit(http.get, f"{path}/covariance")
        time.sleep(0.5)
        assert not asking.done()
        for process in frozen:
            process.kill()
        assert body(asking.result()) == expected


def test_a_question_that_overruns_is_refused_and_not_left_to_be_repeated(service):
    with service("--max-fit-seconds", "3") as (server, http):
        path = create(http)
        body(http.get(f"{path}/covariance"))
        for process in server.calculators():
            process.suspend()
        assert "max_fit_seconds" in refusal(http.get(f"{path}/covariance"))
        body(http.get(f"{path}/covariance"))
