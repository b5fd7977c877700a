import gzip

import pytest

from tests.support.service import (
    assert_same_estimate,
    batch,
    body,
    create,
    definition,
    fresh,
    refusal,
    serving,
)


@pytest.fixture(scope="module")
def original(http):
    """With a revision, and retracted batches of which one suits only the first revision."""
    preparations = definition()["preparations"] | {"ground": {"kind": "steady"}}
    path = create(http, batches=4, preparations=preparations, simulator={"seed": 3})
    steady = {"preparation": "ground", "bases": "ZZ", "counts": {"00": 5}}
    body(http.post(f"{path}/batches", json={"id": "steady", "records": [steady]}), 201)
    body(http.post(f"{path}/batches", json=batch(5, id=None)), 201)
    for retracted in ("steady", "b1"):
        body(http.delete(f"{path}/batches/{retracted}"))
    body(http.patch(path, json={"preparations": {"ground": None}, "hamiltonian": {"sd": 0.3}}))
    return path


def test_an_export_is_restored_whole_on_another_server(http, original, tmp_path):
    exported = http.get(f"{original}/export").content
    with serving(f"sqlite:///{tmp_path}/other.db", max_body_bytes=600) as other:
        assert len(exported) > 600
        restored = body(other.post(f"{original}/restore", content=exported), 201)
        assert (restored["revision"], restored["batches"]) == (2, 6)
        for route in ("", "/batches", "/simulator/truth"):
            assert body(other.get(original + route)) == body(http.get(original + route))
        assert_same_estimate(fresh(other, original), fresh(http, original))
        assert body(other.post(f"{original}/batches", json=batch(1)))["retracted"]
        assert body(other.post(f"{original}/restore", content=exported)) == restored
        assert body(other.post(f"{original}/batches", json=batch(7)), 201)["sequence"] == 7


def test_an_export_is_restored_under_another_name_but_over_nothing(http, original):
    exported = gzip.compress(http.get(f"{original}/export").content)
    sent = {"content": exported, "headers": {"Content-Encoding": "gzip"}}
    body(http.post("/v1/experiments/copy/restore", **sent), 201)
    assert body(http.get("/v1/experiments/copy"))["definition"]["name"] == "copy"
    assert_same_estimate(fresh(http, "/v1/experiments/copy"), fresh(http, original))
    assert "revision 1" in refusal(http.post(f"{create(http)}/restore", **sent), 409)


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda lines: lines[:-1], "cut short"),
        (lambda lines: [*lines, lines[-1]], "more lines"),
        (lambda lines: [*lines[:-1], lines[3]], "twice"),
        (lambda lines: [*lines[:-1], lines[-1].replace(b'"ZZ"', b'"Z"')], "bases"),
        (lambda lines: [lines[0].replace(b'"version":1', b'"version":2'), *lines[1:]], "version"),
    ],
)
def test_a_damaged_export_leaves_nothing(http, original, damage, complaint):
    content = b"\n".join(damage(http.get(f"{original}/export").content.splitlines()))
    assert complaint in refusal(http.post("/v1/experiments/damaged/restore", content=content))
    assert refusal(http.get("/v1/experiments/damaged"), 404)
