import json
import subprocess
import sys
from datetime import UTC, datetime

import httpx
import pytest

from obhl_client import Client, ConflictError, InvalidRequestError, UnavailableError
from obhl_client.core.spool import Spool
from obhl_client.schemas.batch import Batch
from tests.support.client_service import FaultyLine, new_definition
from tests.support.service import Served, batch

# Prints the shots of each measurement, and after so many dies without warning.
SCRIPT = """
import json, os, sys
from obhl_client import Client

url, definition, measurements = sys.argv[1], json.loads(sys.argv[2]), int(sys.argv[3])

def measure(measurement):
    global measurements
    if (measurements := measurements - 1) < 0:
        os._exit(9)
    print(measurement.shots, flush=True)
    return {"0" * len(measurement.qubits): measurement.shots}

Client(url, spool="spool").create(definition).run(measure, batch_shots=60)
"""


@pytest.fixture
def line():
    return FaultyLine()


@pytest.fixture
def spooling(url, line, tmp_path):
    with Client(url, transport=line, spool=tmp_path, retry_for=0) as client:
        yield client


def test_a_script_restarted_during_an_outage_counts_every_shot_once(tmp_path):
    definition = new_definition()
    server = Served(f"sqlite:///{tmp_path / 'lab.db'}", tmp_path / "log")

    def acquire(measurements):
        command = [sys.executable, "-c", SCRIPT, server.url, json.dumps(definition), measurements]
        script = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
        assert script.returncode == 9, script.stderr
        assert len(script.stdout.split()) == int(measurements)
        return sum(map(int, script.stdout.split()))

    with server:
        shots = acquire("5")
        server.kill()
        shots += acquire("23") + acquire("11")
        server.start()
        shots += acquire("1")
        with Client(server.url, spool=tmp_path / "spool") as client:
            experiment = client.create(definition)
            assert (experiment.estimate().shots, experiment.spooled) == (shots, 0)


def test_an_experiment_can_begin_during_an_outage(spooling, line, url, tmp_path):
    line.down = True
    experiment = spooling.create(new_definition())
    assert [experiment.post(batch(number)["records"]) for number in range(20)] == [None] * 20
    assert experiment.spooled == 20
    with pytest.raises(UnavailableError):
        experiment.flush()
    before_the_replay = datetime.now(UTC)
    with Client(url, spool=tmp_path) as restarted:
        again = restarted.experiment(experiment.name)
        assert (again.estimate().shots, again.spooled) == (4000, 0)
        times = [each.measured_at for each in again.batches()]
    assert times == sorted(times)
    assert times[-1] < before_the_replay


def test_posting_does_not_wait_on_a_service_that_asked_for_time(spooling, line):
    experiment = spooling.create(new_definition())
    line.faults, line.requests = [httpx.Response(503, headers={"Retry-After": "600"})], 0
    for number in range(5):
        experiment.post(batch(number))
    assert (line.requests, experiment.spooled) == (1, 5)


def test_a_lost_reply_and_a_repeated_id_count_once(spooling, line):
    experiment = spooling.create(new_definition())
    line.faults = ["lost reply"]
    assert experiment.post(batch(0)["records"]) is None
    experiment.post(batch(1))
    experiment.post(batch(1))
    assert experiment.estimate().shots == 400


def test_a_refused_batch_is_kept_and_holds_nothing_up(spooling, line, tmp_path, caplog):
    experiment = spooling.create(new_definition())
    wrong = batch(0)["records"][0] | {"preparation": "ones"}
    with pytest.raises(InvalidRequestError, match="ones"):
        experiment.post(wrong)
    line.down = True
    experiment.post(wrong)
    experiment.post(batch(1))
    line.down = False
    assert experiment.estimate().shots == 200
    kept = list((tmp_path / experiment.name / "refused").iterdir())
    assert [Batch.model_validate_json(path.read_text()).shots for path in kept] == [200, 200]
    assert all(path.name in caplog.text for path in kept)


def test_batches_never_reach_an_experiment_of_another_definition(spooling, line, client):
    theirs = client.create(definition := new_definition())
    line.down = True
    ours = spooling.create(definition | {"qubits": [3, 7]})
    ours.post(batch(0))
    line.down = False
    with pytest.raises(ConflictError):
        ours.flush()
    assert (theirs.batches(), ours.spooled) == ([], 1)


def test_a_draft_cut_short_keeps_its_whole_lines(tmp_path):
    spool = Spool(tmp_path)
    draft = spool.new_draft()
    for number in range(3):
        spool.extend(draft, Batch(**batch(number)))
    draft.write_bytes(draft.read_bytes()[:-20])
    sealed = Batch.model_validate_json(spool.seal(draft).read_text())
    assert (sealed.id, sealed.shots, spool.drafts()) == ("b0", 400, [])
