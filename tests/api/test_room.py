"""Definitions whose fit would pass the service's limits."""

import re

import pytest

from tests.support.service import body, create, fresh, refusal, serving


def dense(qubits, preparations=1):
    return {
        "name": "dense",
        "qubits": qubits,
        "hamiltonian": {"family": {"graph": "all"}, "sd": 1},
        "preparations": {f"s{i}": {"kind": "steady"} for i in range(preparations)},
    }


@pytest.fixture
def database(tmp_path):
    return f"sqlite:///{tmp_path}/lab.db"


@pytest.mark.parametrize("limit", [{"max_fit_bytes": 10**9}, {"max_fit_seconds": 60}])
def test_a_model_beyond_a_limit_is_refused_and_each_advice_makes_it_fit(database, limit):
    with serving(database, **limit) as http:
        detail = refusal(http.post("/v1/experiments", json=dense(20, 8)))
        assert next(iter(limit)) in detail
        assert body(http.get("/v1/experiments"))["experiments"] == []
        probes = int(re.search(r"at most (\d+) preparations", detail)[1])
        body(http.post("/v1/experiments", json=dense(20, probes)), 201)
        refusal(http.post("/v1/experiments", json=dense(20, probes + 1) | {"name": "more"}))
        terms = int(re.search(r"terms to about (\d+)", detail)[1])
        qubits = max(n for n in range(20) if 3 * n + 9 * n * (n - 1) / 2 <= terms)
        body(http.post("/v1/experiments", json=dense(qubits, 8) | {"name": "fewer"}), 201)


def test_a_revision_is_held_to_the_limit_and_changes_nothing_if_refused(database):
    with serving(database, max_fit_bytes=10**8) as http:
        path = create(http)
        patch = dense(30) | {"hamiltonian": {"terms": None, "family": {"graph": "all"}}}
        patch["preparations"]["zeros"] = None
        del patch["name"]
        assert "max_fit_bytes" in refusal(http.patch(path, json=patch))
        assert body(http.get(path))["revision"] == 1


def test_what_was_stored_under_a_higher_limit_opens_and_can_be_revised(database):
    with serving(database) as http:
        body(http.post("/v1/experiments", json=dense(12)), 201)
    with serving(database, max_fit_bytes=10**6) as http:
        path = "/v1/experiments/dense"
        body(http.post("/v1/experiments", json=dense(12)), 200)
        body(http.patch(path, json={"goal": {"sd": 0.1}}))
        assert len(fresh(http, path)["parameters"]) == 630
        refusal(http.patch(path, json={"preparations": {"s1": {"kind": "steady"}}}))
