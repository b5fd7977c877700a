import time
from email.utils import formatdate

import httpx
import pytest

from obhl_client import Client, ServiceError, UnavailableError
from obhl_client.core.steps import Sleep
from tests.support.client_service import FaultyLine, new_definition
from tests.support.service import batch


@pytest.fixture
def pauses(monkeypatch):
    pauses = []
    monkeypatch.setattr(Sleep, "block", lambda sleep: pauses.append(sleep.seconds))
    return pauses


@pytest.fixture
def line():
    return FaultyLine()


@pytest.fixture
def experiment(url, line):
    with Client(url, transport=line, retry_for=60) as client:
        yield client.create(new_definition())


def test_a_lost_reply_counts_once(experiment, line, pauses):
    line.faults = ["lost reply"] * 2
    assert experiment.post(batch(0)["records"]).sequence == 1
    assert len(pauses) == 2
    assert experiment.estimate().shots == 200


def test_pauses_grow_to_a_ceiling(experiment, line, pauses):
    line.faults = [httpx.Response(502, text="<h1>Bad gateway</h1>") for _ in range(12)]
    experiment.post(batch(0))
    assert pauses[0] <= 0.1
    assert pauses[:6] == sorted(pauses[:6])
    assert 7.5 <= pauses[-1] <= 15


def test_retry_after_is_honoured(experiment, line, pauses):
    later = formatdate(time.time() + 50, usegmt=True)
    line.faults = [
        httpx.Response(status, headers={"Retry-After": value})
        for status, value in ((503, "7"), (429, later), (503, "soon"))
    ]
    experiment.post(batch(0))
    assert pauses[0] == 7
    assert 20 < pauses[1] <= 50
    assert pauses[2] < 1


def test_giving_up_hands_the_batch_back(experiment, line, pauses):
    line.faults = ["lost reply", httpx.Response(503, headers={"Retry-After": "3600"})]
    with pytest.raises(UnavailableError) as failure:
        experiment.post(batch(0)["records"])
    assert (failure.value.retry_after, len(pauses)) == (3600, 1)
    experiment.post(failure.value.batch)
    assert experiment.estimate().shots == 200


def test_a_fault_is_not_tried_for_long(experiment, line, pauses):
    line.faults = [
        httpx.Response(500, json={"detail": "broken", "request_id": "r1"}) for _ in range(9)
    ]
    with pytest.raises(UnavailableError, match=r"broken.*r1"):
        experiment.estimate()
    assert len(pauses) == 2


def test_another_program_on_the_port_is_no_acknowledgement(experiment, line):
    line.faults = [httpx.Response(200, text="<h1>Welcome</h1>")]
    with pytest.raises(ServiceError, match="not an OBHL service"):
        experiment.post(batch(0))
