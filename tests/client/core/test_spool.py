import asyncio
import errno
import json
import os
import subprocess
import sys
import threading
from datetime import UTC, datetime

import httpx
import pytest

from obhl_client import (
    AccessError,
    AsyncClient,
    Client,
    ConflictError,
    InvalidRequestError,
    UnavailableError,
)
from obhl_client.core import files
from obhl_client.core.spool import Spool
from obhl_client.schemas.batch import Batch
from tests.support.client_service import FaultyLine, new_definition
from tests.support.service import Served, batch
from tests.support.windows_rules import forbid_changing_open_files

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
def spooling(url, line, tmp_path, monkeypatch):
    """Under Windows' rules, which are the stricter."""
    forbid_changing_open_files(monkeypatch.setattr)
    with Client(url, transport=line, spool=tmp_path, retry_for=0) as client:
        yield client


@pytest.mark.slow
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


def zeros(measurement):
    return {"0" * len(measurement.qubits): measurement.shots}


def several_measurements():
    return new_definition(lab={"times": [0.3], "max_region": 1})


def problem(status, detail):
    return httpx.Response(status, json={"detail": detail, "request_id": "r1"})


def test_an_open_draft_is_left_to_its_writer(spooling, url, tmp_path):
    experiment, taken = spooling.create(several_measurements()), []

    def measure(measurement):
        other.experiment(experiment.name).flush()
        assert (experiment.batches(), experiment.spooled) == ([], min(len(taken), 1))
        assert not list(tmp_path.glob("*/*.draft.jsonl")), "version 0.1.0 would take it"
        taken.append(measurement.shots)
        return zeros(measurement)

    with Client(url, spool=tmp_path) as other:
        experiment.run(measure, batches=1)
    assert len(taken) > 1
    assert [(each.records, each.shots) for each in experiment.batches()] == [
        (len(taken), sum(taken))
    ]
    assert {path.name for path in (tmp_path / experiment.name).iterdir()} <= {
        "known.json",
        "recommendation.json",
        "work.json",
        "turn",
    }


def test_a_spool_of_version_0_1_is_sent_whole(spooling, tmp_path):
    definition = new_definition()
    (folder := tmp_path / definition["name"]).mkdir()
    (folder / "definition.json").write_text(json.dumps(definition))
    (folder / "01790000000000000000-0a1b2c3d.batch.json").write_text(json.dumps(batch(0, 1)))
    lines = "".join(f"{json.dumps(batch(number, 10**number))}\n" for number in (1, 2, 3))
    (folder / f"{'5e' * 16}.draft.jsonl").write_text(lines[:-9])
    experiment = spooling.experiment(definition["name"])
    assert experiment.spooled == 2
    experiment.flush()
    assert [(each.id, each.shots) for each in experiment.batches()] == [("b0", 1), ("b1", 110)]
    assert experiment.spooled == 0


def test_damaged_files_are_kept_and_hold_nothing_up(spooling, tmp_path):
    experiment = spooling.create(new_definition())
    folder = tmp_path / experiment.name
    lines = [json.dumps(batch(0)), "\0\0\0}", json.dumps(batch(1)), ""]
    (folder / "a.parts.jsonl").write_text("\n".join(lines))
    (folder / "0.batch.json").write_text('{"records": [')
    (folder / "recommendation.json").write_text("{")
    assert experiment.run(zeros, shots=10).shots == 410
    kept = {path.read_text() for path in (folder / "refused").iterdir()}
    assert kept == {"\0\0\0}\n", '{"records": ['}


@pytest.mark.parametrize("preparation", ["zeros", "ones"])
def test_post_has_the_verdict_if_another_script_sent_its_batch(
    spooling, url, tmp_path, monkeypatch, preparation
):
    experiment, put = spooling.create(new_definition()), Spool.put

    def overtaken(spool, batch):
        entry = put(spool, batch)
        with Client(url, spool=tmp_path) as other:
            other.experiment(experiment.name).flush()
        assert not entry.exists()
        return entry

    monkeypatch.setattr(Spool, "put", overtaken)
    record = batch(0)["records"][0] | {"preparation": preparation}
    if preparation == "zeros":
        assert [experiment.post(record)] == experiment.batches()
    else:
        with pytest.raises(InvalidRequestError, match="ones"):
            experiment.post(record)
        assert len(list(tmp_path.glob("*/refused/*"))) == 1


def test_posts_at_the_same_time_do_not_all_send_each_others(url, tmp_path):
    requests = []

    class Counting(httpx.AsyncHTTPTransport):
        async def handle_async_request(self, request):
            requests.append(request.url.path)
            return await super().handle_async_request(request)

    async def script():
        async with AsyncClient(url, spool=tmp_path, transport=Counting()) as client:
            experiment = await client.create(new_definition())
            return await asyncio.gather(*(experiment.post(batch(n)) for n in range(30)))

    assert sorted(each.sequence for each in asyncio.run(script())) == list(range(1, 31))
    assert len(requests) < 4 * 30


@pytest.mark.slow
def test_files_that_another_program_has_open_lose_and_stop_nothing(spooling, line, tmp_path):
    experiment = spooling.create(new_definition())
    experiment.run(zeros, shots=10)
    line.down = True
    experiment.post(batch(0))
    line.down = False
    folder = tmp_path / experiment.name
    (entry,) = folder.glob("*.batch.json")
    with entry.open("rb"), (folder / "recommendation.json").open("rb"):
        experiment.flush()
        assert experiment.run(zeros, shots=10).shots == 220
        assert entry.exists()
    assert (experiment.estimate().shots, experiment.spooled) == (220, 0)
    assert not list(folder.glob(".*.partial"))


def test_a_file_that_is_open_for_a_moment_is_waited_for(tmp_path, monkeypatch):
    forbid_changing_open_files(monkeypatch.setattr)
    (path := tmp_path / "file").write_text("old")
    with path.open("rb") as scanner:
        monkeypatch.setattr(files.time, "sleep", lambda _: scanner.close())
        files.write_whole(path, b"new")
        assert scanner.closed
    assert path.read_text() == "new"


@pytest.fixture
def fill_the_disk(monkeypatch):
    def refuse(file, content):
        file.write(content[:9])
        raise OSError(errno.ENOSPC, "No space left on device")

    return lambda: monkeypatch.setattr(files, "_write_through", refuse)


def test_a_full_disk_loses_no_post(spooling, line, fill_the_disk):
    experiment = spooling.create(new_definition())
    fill_the_disk()
    assert experiment.post(batch(0)).sequence == 1
    line.down = True
    with pytest.raises(UnavailableError) as failure:
        experiment.post(batch(1))
    assert (failure.value.batch.id, experiment.spooled) == ("b1", 0)


def test_a_full_disk_ends_a_run_but_keeps_its_shots(spooling, fill_the_disk):
    experiment, taken = spooling.create(several_measurements()), []

    def measure(measurement):
        if taken:
            fill_the_disk()
        taken.append(measurement.shots)
        return zeros(measurement)

    with pytest.raises(OSError, match="No space"):
        experiment.run(measure)
    assert (len(taken), experiment.estimate().shots, experiment.spooled) == (2, sum(taken), 0)


def test_a_task_cancelled_while_it_saves_counts_each_shot_once(url, tmp_path, monkeypatch):
    extend, taken = Spool.extend, []
    saving, cancelled = threading.Event(), threading.Event()

    def late(*arguments):
        if len(taken) == 2:
            saving.set()
            cancelled.wait(60)
        extend(*arguments)

    def measure(measurement):
        taken.append(measurement.shots)
        return zeros(measurement)

    async def script():
        async with AsyncClient(url, spool=tmp_path) as client:
            experiment = await client.create(several_measurements())
            task = asyncio.create_task(experiment.run(measure, batches=1))
            await asyncio.to_thread(saving.wait, 60)
            task.cancel()
            await asyncio.wait([task])
            cancelled.set()
            return experiment.name

    monkeypatch.setattr(Spool, "extend", late)
    name = asyncio.run(script())
    with Client(url, spool=tmp_path) as client:
        assert (len(taken), client.experiment(name).estimate().shots) == (2, sum(taken))


@pytest.mark.parametrize("status", [413, 500])
def test_a_batch_that_cannot_get_through_holds_nothing_up(spooling, line, monkeypatch, status):
    experiment, forward = spooling.create(new_definition()), line.handle_request

    def picky(request):
        if b'"b0"' not in request.read():
            return forward(request)
        return problem(500, "broken") if status == 500 else httpx.Response(413, text="Too large")

    with monkeypatch.context() as patch:
        patch.setattr(line, "handle_request", picky)
        assert experiment.post(batch(0)) is None
        assert experiment.recommend().measurements
        assert experiment.post(batch(1)).sequence == 1
        with pytest.raises(UnavailableError, match=r"broken|Too large"):
            experiment.flush()
    assert experiment.estimate().shots == 400


@pytest.mark.parametrize(("status", "kind"), [(400, InvalidRequestError), (401, AccessError)])
def test_a_wrong_host_or_token_leaves_batches_waiting(spooling, line, status, kind):
    experiment = spooling.create(new_definition())
    line.faults = [problem(status, "Host or token")]
    with pytest.raises(kind) as failure:
        experiment.post(batch(0)["records"])
    assert experiment.spooled == 1
    experiment.post(failure.value.batch)
    assert experiment.estimate().shots == 200


def test_only_old_litter_is_swept(tmp_path):
    writer = Spool(tmp_path)
    writer.new_draft()
    (held,) = tmp_path.glob("*.lock")
    entry = writer.put(Batch(**batch(0)))
    for name in (".old.partial", "old.lock"):
        (tmp_path / name).touch()
    for path in tmp_path.iterdir():
        os.utime(path, (0, 0))
    (recent := tmp_path / ".recent.partial").touch()
    Spool(tmp_path)
    assert set(tmp_path.iterdir()) == {held, entry, recent}
