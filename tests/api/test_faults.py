"""Real processes, killed and starved, on loopback."""

import json
import random
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress

import httpx
import psutil
import pytest
import sqlalchemy as sa

from obhl.inference import Learner
from obhl.store import Database, database
from tests.support.service import (
    Served,
    assert_same_estimate,
    batch,
    body,
    client,
    create,
    definition,
    eventually,
    fresh,
    is_gone,
    refusal,
    serving,
)


class Traffic:
    """Eight retrying writers and two pollers, each sending to any of `urls`."""

    def __init__(self, urls, path):
        self.urls, self.path = urls, path
        self.statuses, self.receipts, self.interrupted = set(), {}, 0
        self._stop = threading.Event()

    @contextmanager
    def flowing(self):
        with ThreadPoolExecutor(10) as pool:
            jobs = [pool.submit(self._write, writer) for writer in range(8)]
            jobs += [pool.submit(self._poll) for _ in range(2)]
            try:
                yield
            finally:
                self._stop.set()
            for job in jobs:
                job.result()

    def advance(self, batches):
        wanted = len(self.receipts) + batches
        eventually(lambda: len(self.receipts) >= wanted)

    def check(self, http, interrupted=True):
        assert bool(self.interrupted) == interrupted
        assert self.statuses <= {200, 201, 503}
        logged = body(http.get(f"{self.path}/batches?limit=10000"))["batches"]
        assert [entry["sequence"] for entry in logged] == list(range(1, len(self.receipts) + 1))
        assert {entry["id"]: entry["sequence"] for entry in logged} == {
            f"b{number}": sequence for number, sequence in self.receipts.items()
        }
        undisturbed = Learner(definition())
        for number in self.receipts:
            undisturbed.add(batch(number))
        expected = undisturbed.fit().findings.model_dump() | {"batches": len(self.receipts)}
        assert_same_estimate(fresh(http, self.path), expected)

    def _write(self, writer):
        with client("") as http:
            for number in range(writer, 10_000, 8):
                if self._stop.wait(random.uniform(0, 0.4)):
                    return
                receipt = self._send(http, "POST", "batches", json=batch(number))
                self.receipts[number] = receipt["sequence"]

    def _poll(self):
        version = 0
        with client("") as http:
            while not self._stop.wait(0.1):
                estimate = self._send(http, "GET", "estimate")
                assert estimate["version"] >= version
                assert estimate["shots"] == 200 * estimate["batches"]
                version = estimate["version"]

    def _send(self, http, method, route, **content):
        def attempt():
            with suppress(httpx.TransportError):
                url = f"{random.choice(self.urls)}{self.path}/{route}"
                response = http.request(method, url, **content)
                self.statuses.add(response.status_code)
                if response.is_success:
                    return response.json()
            self.interrupted += 1
            time.sleep(0.1)
            return None

        return eventually(attempt, seconds=120)


@pytest.mark.slow
def test_killing_the_server_loses_and_repeats_nothing(new_database, tmp_path):
    moments = random.Random(0)
    with Served(new_database(), tmp_path / "log") as server, client(server.url) as http:
        traffic = Traffic([server.url], create(http))
        with traffic.flowing():
            for kill in range(3):
                traffic.advance(moments.randint(5, 30))
                if kill != 1:  # twice while it is updating, once while it is starting to
                    body(http.get(f"{traffic.path}/covariance?fresh=true"))
                calculator = server.calculator()
                time.sleep(moments.random() / 10)
                server.kill()
                server.start()
                eventually(lambda calculator=calculator: is_gone(calculator))
            traffic.advance(10)
        traffic.check(http)


@pytest.mark.slow
def test_a_killed_calculator_is_replaced_while_batches_are_still_taken(new_database, tmp_path):
    with Served(new_database(), tmp_path / "log") as server, client(server.url) as http:
        path = create(http, batches=2)
        assert "Z7" in refusal(http.get(f"{path}/covariance?fresh=true&parameters=Z7"))
        server.calculator().kill()
        body(http.post(f"{path}/batches", json=batch(2)), 201)
        assert_same_estimate(fresh(http, path), fresh(http, create(http, batches=3)))
        body(http.get(f"{path}/covariance"))


@pytest.mark.slow
def test_calculators_killed_at_random_lose_and_repeat_nothing(new_database, tmp_path):
    url, moments = new_database(), random.Random(0)
    servers = [Served(url, tmp_path / str(i)) for i in range(1 if "sqlite" in url else 2)]
    with ExitStack() as running, client(servers[0].url) as http:
        traffic = Traffic([running.enter_context(server).url for server in servers], create(http))
        with traffic.flowing():
            for _ in range(12):
                traffic.advance(moments.randint(3, 10))
                body(http.get(f"{traffic.path}/covariance?fresh=true"))
                time.sleep(moments.random() / 10)
                victims = eventually(lambda: [p for s in servers for p in s.calculators()])
                with suppress(psutil.NoSuchProcess):
                    moments.choice(victims).kill()
        assert traffic.statuses <= {200, 201}
        traffic.check(http, interrupted=False)


def test_a_reply_lost_after_the_commit_counts_once(http):
    path, content = create(http), json.dumps(batch(0))
    head = f"POST {path}/batches HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(content)}"
    with socket.create_connection(("127.0.0.1", http.base_url.port)) as connection:
        connection.sendall(f"{head}\r\n\r\n{content}".encode())
        eventually(lambda: body(http.get(f"{path}/batches"))["total"])
    assert body(http.post(f"{path}/batches", json=batch(0)), 200)["sequence"] == 1
    assert fresh(http, path)["shots"] == 200


@pytest.mark.slow
def test_replicas_survive_the_updater_and_postgresql_dying(postgres, tmp_path):
    url, names = postgres.new_database(), ("one", "other")
    replicas = {n: Served(f"{url}?application_name={n}", tmp_path / n) for n in names}
    holders = sa.text(
        "SELECT application_name FROM pg_locks JOIN pg_stat_activity USING (pid)"
        " WHERE locktype = 'advisory' AND classid = :task AND datname = current_database()"
    )

    def updating():
        with store.reading() as connection:
            found = connection.scalars(holders, {"task": int(database.Task.UPDATE)}).all()
        assert len(found) <= 1
        return found

    def freeze_the_updater():
        for name in updating():
            for process in (frozen := replicas[name].calculators()):
                process.suspend()
            if updating() == [name]:
                return name
            for process in frozen:
                process.resume()
        return None

    with replicas["one"], replicas["other"], closing(Database(url)) as store, client("") as http:
        http.base_url = replicas["one"].url
        traffic = Traffic([replica.url for replica in replicas.values()], create(http))
        with traffic.flowing():
            traffic.advance(20)
            victim = replicas.pop(eventually(freeze_the_updater))
            for process in victim.calculators():
                process.kill()
            victim.kill()
            http.base_url = next(iter(replicas.values())).url
            traffic.advance(20)
            assert fresh(http, traffic.path)["batches"] >= 40

            postgres.crash()
            try:
                outage = http.post(f"{traffic.path}/batches", json=batch(0))
                assert "database" in refusal(outage, 503)
                assert outage.headers["retry-after"]
                assert [http.get(p).status_code for p in ("/healthz", "/readyz")] == [200, 503]
                assert "obhl_database_up 0" in http.get("/metrics").text
            finally:
                postgres.start()
            traffic.advance(20)
        traffic.check(http)


@pytest.fixture
def fill():
    """A function that makes every transaction meet its database's own error for a full disk."""

    def cramp(connection, cursor, statement, *_):
        if statement == "BEGIN IMMEDIATE":
            cursor.execute(f"PRAGMA max_page_count = {pages}")

    pages = 2**30
    sa.event.listen(sa.Engine, "before_cursor_execute", cramp)

    def fill(url, full):
        nonlocal pages
        if url.startswith("sqlite"):
            pages = 1 if full else 2**30
            return
        statement = (
            "CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql"
            " AS 'BEGIN RAISE disk_full; END';"
            " CREATE TRIGGER no_room AFTER INSERT ON batches EXECUTE FUNCTION no_room()"
        )
        with closing(Database(url)) as store, store.writing() as connection:
            connection.exec_driver_sql(statement if full else "DROP FUNCTION no_room CASCADE")

    yield fill
    sa.event.remove(sa.Engine, "before_cursor_execute", cramp)


@pytest.mark.slow
def test_a_full_database_gives_503_until_there_is_room(new_database, fill):
    url, large = new_database(), batch(1, records=batch(1)["records"] * 1000)
    with serving(url) as http:
        path = create(http, batches=1)
        before = fresh(http, path)
        fill(url, True)
        response = http.post(f"{path}/batches", json=large)
        assert "full" in refusal(response, 503)
        assert response.headers["retry-after"]
        assert body(http.get(f"{path}/estimate")) == before
        fill(url, False)
        assert body(http.post(f"{path}/batches", json=large), 201)["sequence"] == 2
        assert fresh(http, path)["batches"] == 2


@pytest.mark.slow
def test_sigterm_drains_and_the_log_is_json_without_tokens(new_database, tmp_path):
    url, content, log = new_database(), json.dumps(batch(0)).encode(), tmp_path / "log"
    headers, begun = {"Authorization": "Bearer a-secret"}, threading.Event()
    with Served(url, log, "--log-level", "debug", OBHL_TOKEN="a-secret") as server:

        def slowly():
            yield content[:10]
            begun.set()
            eventually(lambda: not accepts())
            yield content[10:]

        def accepts():
            with suppress(OSError), socket.create_connection(("127.0.0.1", server.port)):
                return True
            return False

        with client(server.url, headers=headers) as http, ThreadPoolExecutor(1) as pool:
            path = create(http)
            posting = pool.submit(http.post, f"{path}/batches", content=slowly())
            assert begun.wait(60)
            refused = http.get(f"{path}?token=a-secret", headers={"Authorization": "Bearer secret"})
            calculator = server.calculator()
            server.process.terminate()
            body(posting.result(), 201)
        assert server.process.wait(60) == 0
        assert is_gone(calculator)
    entries = [json.loads(line) for line in log.read_text().splitlines()]
    assert [e["status"] for e in entries if e.get("request_id") == refused.json()["request_id"]]
    assert "secret" not in log.read_text()
    assert not [entry for entry in entries if entry["level"] == "error"]
    with serving(url) as http:
        assert fresh(http, path)["batches"] == 1
