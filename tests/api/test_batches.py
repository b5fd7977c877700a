import gzip
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from obhl_client.packing import encode_plane
from tests.support.service import assert_same_estimate, batch, body, create, fresh, refusal


def test_a_batch_counts_once_however_it_is_spelled(http):
    path, first = create(http), batch(0, measured_at="2026-01-05T10:00:00Z")
    receipt = body(http.post(f"{path}/batches", json=first), 201)
    assert (receipt["id"], receipt["sequence"], receipt["shots"]) == ("b0", 1, 200)
    record = first["records"][0]
    counts = {outcome: float(n) for outcome, n in reversed(record["counts"].items()) if n}
    spelled_out = record | {"bases": "zz", "qubits": [7, 3], "controls": {}, "counts": counts}
    again = batch(0, records=[spelled_out], measured_at="2026-01-05T11:00:00+01:00")
    assert body(http.post(f"{path}/batches", json=again)) == receipt
    assert fresh(http, path)["shots"] == 200


@pytest.mark.parametrize(
    "other",
    [
        batch(3, id="b0"),
        batch(0, records=batch(0)["records"] * 2),
        batch(0, records=[batch(0)["records"][0] | {"qubits": [3, 7]}]),
        batch(0, readout={"7": {"p1_given_0": 0.1}}),
        batch(0, measured_at="2026-01-05T10:00:00Z"),
    ],
)
def test_other_content_under_the_same_id_is_a_conflict(http, other):
    assert "b0" in refusal(http.post(f"{create(http, batches=1)}/batches", json=other), 409)


def test_batches_without_an_id_each_count(http):
    path = create(http)
    ids = {body(http.post(f"{path}/batches", json=batch(0, id=None)), 201)["id"] for _ in range(2)}
    assert len(ids) == fresh(http, path)["batches"] == 2


def test_racing_repeats_count_once(http):
    path = create(http)
    with ThreadPoolExecutor(8) as pool:
        replies = list(
            pool.map(lambda n: http.post(f"{path}/batches", json=batch(n // 4)), range(32))
        )
    assert sorted(reply.status_code for reply in replies) == [200] * 24 + [201] * 8
    assert {reply.json()["sequence"] for reply in replies} == set(range(1, 9))
    assert fresh(http, path)["shots"] == 8 * 200


def test_one_bad_record_refuses_the_whole_batch(http):
    path, good = create(http), batch(0)["records"][0]
    bad = batch(0, records=[good, good | {"counts": {"0": 5}}])
    assert "records[1].counts" in refusal(http.post(f"{path}/batches", json=bad))
    assert body(http.get(f"{path}/batches"))["total"] == 0
    assert body(http.post(f"{path}/batches", json=batch(0)), 201)["sequence"] == 1


def test_packed_and_gzipped_shots_mean_the_same_as_counts(http):
    path, record = create(http), batch(0)["records"][0]
    counts = record.pop("counts")
    bits = np.repeat([list(map(int, outcome)) for outcome in counts], list(counts.values()), axis=0)
    packed = batch(0, records=[record | {"packed": {"shots": 200, "bits": encode_plane(bits)}}])
    content, headers = gzip.compress(json.dumps(packed).encode()), {"Content-Encoding": "gzip"}
    body(http.post(f"{path}/batches", content=content, headers=headers), 201)
    assert body(http.get(f"{path}/batches/b0"))["batch"] == packed
    assert_same_estimate(fresh(http, path), fresh(http, create(http, batches=1)))


def test_a_batch_keeps_its_own_readout(http):
    errors = {"7": {"p1_given_0": 0.05, "p0_given_1": 0.1}}
    own, declared = create(http), create(http, batches=3, readout=errors)
    for number in range(3):
        body(http.post(f"{own}/batches", json=batch(number, readout=errors)), 201)
    assert_same_estimate(fresh(http, own), fresh(http, declared))


@pytest.mark.parametrize("taken_in_first", [True, False])
def test_a_retracted_batch_is_as_if_never_sent(http, taken_in_first):
    path = create(http, batches=3)
    wrong = batch(9, records=[batch(9)["records"][0] | {"counts": {"11": 500}}])
    body(http.post(f"{path}/batches", json=wrong), 201)
    if taken_in_first:
        assert fresh(http, path)["shots"] == 1100
    for _ in range(2):
        assert body(http.delete(f"{path}/batches/b9"))["retracted"]
    assert body(http.post(f"{path}/batches", json=wrong))["retracted"]
    assert_same_estimate(fresh(http, path), fresh(http, create(http, batches=3)))
    assert [b["retracted"] for b in body(http.get(f"{path}/batches"))["batches"]][-2:] == [0, 1]
    assert "b10" in refusal(http.delete(f"{path}/batches/b10"), 404)


@pytest.mark.parametrize(("order", "pages"), [("oldest", "01 23 4"), ("newest", "43 21 0")])
def test_the_log_is_paged(http, order, pages):
    path, query, seen = create(http, batches=5), {"order": order, "limit": 2}, []
    while query.get("after", 0) is not None:
        page = body(http.get(f"{path}/batches", params=query))
        seen.append("".join(listed["id"][1:] for listed in page["batches"]))
        query["after"] = page["next"]
    assert " ".join(seen) == pages
