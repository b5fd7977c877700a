"""`qubit_names` over HTTP. Renaming changes what is shown, and nothing that was learned."""

import threading

import pytest

from obhl.inference import Learner
from obhl.inference.learner.storage import fingerprint
from obhl.model import Model
from tests.support.service import batch, body, create, definition, fresh, refusal, serving

NAMES = {"7": "A1", "3": "B2"}


def calls_of(monkeypatch, method):
    calls, original = [], getattr(Learner, method)
    monkeypatch.setattr(Learner, method, lambda *given: (calls.append(1), original(*given))[1])
    return calls


def test_names_are_shown_patched_exported_and_left_out_when_unused(http):
    path = create(http, batches=1, qubit_names=NAMES)
    assert body(http.get(path))["qubit_names"] == NAMES
    revised = body(http.patch(path, json={"qubit_names": {"07": "C3", "3": None}}))
    assert (revised["revision"], revised["definition"]["qubit_names"]) == (2, {"7": "C3"})
    body(http.post(f"{path}-copy/restore", content=http.get(f"{path}/export").content), 201)
    assert body(http.get(f"{path}-copy"))["qubit_names"] == {"7": "C3"}
    assert "qubit_names" not in http.patch(path, json={"qubit_names": {"7": None}}).text
    assert "qubit_names" not in http.get(create(http)).text


def test_the_wire_keeps_integer_labels(http):
    path = create(http, qubit_names=NAMES)
    record = batch(0)["records"][0] | {"qubits": ["A1", "B2"]}
    detail = refusal(http.post(f"{path}/batches", json={"records": [record]}))
    assert detail == "records[0].qubits[0]: must be a whole number; got 'A1'"
    assert "A1" not in http.post(f"{path}/recommendations").text


@pytest.mark.parametrize(
    ("names", "detail"),
    [
        ({"5": "C3"}, "qubit_names: keys must be labels among `qubits`; got 5"),
        ({"3": "A1"}, "qubit_names: each qubit needs a name of its own; got 'A1' for 7 and 3"),
        ({"7": "3", "3": None}, "got '3' for 7, while qubit 3 has none but its label"),
        ({"3": "a\0b"}, "qubit_names.3: a name is 1 to 64 visible characters"),
    ],
)
def test_a_patch_with_misleading_names_is_refused(http, names, detail):
    path = create(http, qubit_names=NAMES)
    assert detail in refusal(http.patch(path, json={"qubit_names": names}))


def test_no_fingerprint_depends_on_names():
    assert fingerprint(Model(definition(qubit_names=NAMES))) == fingerprint(Model(definition()))


@pytest.mark.slow
def test_renaming_neither_replays_nor_refits(new_database, monkeypatch):
    database = new_database()
    added, fits = calls_of(monkeypatch, "add"), calls_of(monkeypatch, "refine")
    with serving(database) as http:
        path = create(http, batches=3)
        before, advice = fresh(http, path), body(http.post(f"{path}/recommendations"))
        work = len(added), len(fits)
        body(http.patch(path, json={"qubit_names": NAMES}))
        assert body(http.get(f"{path}/estimate")) == fresh(http, path) == before | {"revision": 2}
        assert body(http.get(f"{path}/recommendations/{advice['id']}"))["state"] == "open"
        assert (len(added), len(fits)) == work
    with serving(database) as http:
        body(http.post(f"{path}/batches", json=batch(3)), 201)
        assert (fresh(http, path)["batches"], len(added)) == (4, 4)
        body(http.patch(path, json={"qubit_names": {"7": "C3"}, "hamiltonian": {"sd": 0.3}}))
        assert (fresh(http, path)["parameters"][0]["prior_sd"], len(added)) == (0.3, 8)


@pytest.mark.slow
def test_renaming_during_an_update_loses_no_batch_and_replays_no_old_one(new_database, monkeypatch):
    added, refine = calls_of(monkeypatch, "add"), Learner.refine
    begun, renamed = threading.Event(), threading.Event()
    with serving(new_database()) as http:
        path = create(http, batches=5)
        fresh(http, path)
        monkeypatch.setattr(
            Learner, "refine", lambda self: (begun.set(), renamed.wait(60), refine(self))[2]
        )
        body(http.post(f"{path}/batches", json=batch(5)), 201)
        assert begun.wait(60)
        body(http.patch(path, json={"qubit_names": NAMES}))
        waiting = body(http.get(f"{path}/estimate"))
        assert (waiting["pending"], waiting["settled"]) == (1, False)
        renamed.set()
        after = fresh(http, path)
    assert (after["revision"], after["batches"], after["shots"]) == (2, 6, 1200)
    assert after["settled"]
    assert len(added) <= 7  # only the interrupted batch is read again
