"""Running services, and a small experiment with counts from a closed form."""

import math
import os
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager, suppress

import httpx
import numpy as np
import psutil

from obhl.api import Settings, background_server
from tests.support.databases import free_port

RABI = 1.0


def definition(name="rabi", **changes):
    """Two qubits that each turn about X, qubit 7 at RABI and qubit 3 at half of that."""
    return {
        "name": name,
        "qubits": [7, 3],
        "hamiltonian": {"sd": 0.2, "terms": {"X7": 0.9, "X3": 0.55}},
        "preparations": {"zeros": {"kind": "quench", "state": "00"}},
        "lab": {"times": [0.3, 0.6, 0.9]},
    } | changes


def batch(number, shots=200, **changes):
    time = 0.3 * (1 + number % 3)
    first, second = (math.sin(rate * time) ** 2 for rate in (RABI, RABI / 2))
    chances = np.outer([1 - first, first], [1 - second, second]).ravel()
    counts = np.random.default_rng(number).multinomial(shots, chances).tolist()
    outcomes = dict(zip(("00", "01", "10", "11"), counts, strict=True))
    record = {"preparation": "zeros", "time": time, "bases": "ZZ", "counts": outcomes}
    return {"id": f"b{number}", "records": [record]} | changes


def body(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def refusal(response, status=422):
    """The detail of a problem document."""
    problem = body(response, status)
    assert response.headers["content-type"] == "application/problem+json"
    assert problem["status"] == status
    assert problem["request_id"] == response.headers["x-request-id"]
    return problem["detail"]


def create(http, batches=0, **changes):
    """Make an experiment of a new name, and return its path."""
    name = f"e{uuid.uuid4().hex[:8]}"
    body(http.post("/v1/experiments", json=definition(name, **changes)), 201)
    for number in range(batches):
        body(http.post(f"/v1/experiments/{name}/batches", json=batch(number)), 201)
    return f"/v1/experiments/{name}"


def fresh(http, path):
    return body(http.get(f"{path}/estimate", params={"fresh": True, "timeout": 60}))


def assert_same_estimate(one, other):
    assert one["settled"]
    assert other["settled"]
    assert (one["batches"], one["shots"]) == (other["batches"], other["shots"])
    for a, b in zip(one["parameters"], other["parameters"], strict=True):
        assert a["name"] == b["name"]
        assert abs(a["mean"] - b["mean"]) <= 0.2 * b["sd"]
        assert math.isclose(a["sd"], b["sd"], rel_tol=0.02)


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def client(url, **options):
    return httpx.Client(base_url=url, timeout=90, trust_env=False, verify=False, **options)


@contextmanager
def serving(database, **settings):
    with background_server(Settings(database=database, **settings)) as url, client(url) as http:
        yield http


class Served:
    """`obhl serve` in a process of its own, which keeps its port across restarts."""

    def __init__(self, database, log, *flags, python=sys.executable, **environment):
        self.port, self.log = free_port(), log
        self.url = f"http://127.0.0.1:{self.port}"
        serve = ["serve", "--port", str(self.port), "--database", database, *flags]
        self._command = [python, "-m", "obhl", *serve]
        self._environment = os.environ | environment

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def launch(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen(self._command, stderr=log, env=self._environment)

    def start(self):
        self.launch()
        eventually(self.is_up)

    def is_up(self):
        assert self.process.poll() is None, self.log.read_text()
        with suppress(httpx.TransportError), client(self.url) as http:
            return http.get("/healthz").is_success
        return False

    def kill(self):
        self.process.kill()
        self.process.wait()

    def calculators(self):
        """The processes that do the arithmetic now: the children of the one that forks them."""
        found = []
        with suppress(psutil.NoSuchProcess):
            for child in psutil.Process(self.process.pid).children():
                is_spawned = "--multiprocessing-fork" in child.cmdline()
                found += [child] if is_spawned else child.children()
        return [process for process in found if not is_gone(process)]

    def calculator(self):
        """The first of them, once there is one."""
        return eventually(self.calculators)[0]


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def create_heavy(http, qubits=18, name=None):
    """Every pair coupled in every way, and steady counts that are all noise: minutes of search."""
    name, rng = name or f"h{uuid.uuid4().hex[:8]}", np.random.default_rng(0)
    model = {
        "name": name,
        "qubits": qubits,
        "hamiltonian": {"family": {"graph": "all"}, "sd": 1},
        "preparations": {"ground": {"kind": "steady"}},
    }
    body(http.post("/v1/experiments", json=model), 201)
    records = [
        {
            "preparation": "ground",
            "bases": "".join(rng.choice(list("XYZ"), qubits)),
            "counts": {"".join(rng.choice(list("01"), qubits)): 1 for _ in range(10)},
        }
        for _ in range(350)
    ]
    body(http.post(f"/v1/experiments/{name}/batches", json={"records": records}), 201)
    return f"/v1/experiments/{name}"
