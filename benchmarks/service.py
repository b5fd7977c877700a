"""The service's speed and limits, over HTTP on loopback: python -m benchmarks.service

It starts `obhl serve` on a new SQLite file, or on the empty database that --database names.
The clients run on the same machine.
"""

import argparse
import gzip
import json
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.datasets import Dataset, block_chain, cached, paper_chain
from obhl.model import Model
from obhl.simulator import Device
from obhl_client.schemas.batch import Batch
from obhl_client.schemas.recommendation import Measurement
from tests.support.service import Served, batch, definition

Row = tuple[str, str, str]


class Wire:
    """The standard library's client, which takes less of the two cores than httpx does."""

    def __init__(self, server: Served) -> None:
        self._connection = HTTPConnection("127.0.0.1", server.port, timeout=900)

    def send(self, method: str, path: str, body: Any = None, **headers: str) -> tuple[int, bytes]:
        content = json.dumps(body).encode() if isinstance(body, dict) else body
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        self._connection.request(method, f"/v1/experiments{path}", content, named)
        response = self._connection.getresponse()
        return response.status, response.read()

    def post(self, path: str, body: Any) -> None:
        status, reply = self.send("POST", path, body)
        assert status == 201, reply

    def fresh(self, name: str) -> dict[str, Any]:
        estimate = json.loads(self.send("GET", f"/{name}/estimate?fresh=true")[1])
        assert estimate["settled"], estimate["warnings"]
        return estimate


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def small_batches(server: Served, count: int = 4000) -> Iterator[Row]:
    wire, names = Wire(server), [f"small-{i}" for i in range(50)]
    for name in names:
        wire.post("", definition(name))
        wire.post(f"/{name}/batches", batch(count))
        wire.fresh(name)
    bodies = [json.dumps(batch(number)).encode() for number in range(count)]

    def write(writer: int) -> None:
        own = Wire(server)
        for number in range(writer, count, 8):
            own.post(f"/{names[number % 50]}/batches", bodies[number])

    with ThreadPoolExecutor(8) as pool:
        took = seconds(lambda: list(pool.map(write, range(8))))
    start = time.perf_counter()
    assert sum(wire.fresh(name)["batches"] for name in names) == count + 50
    figure = f"{count / took:.0f} a second; all settled {time.perf_counter() - start:.1f} s later"
    yield "Small batches acknowledged: 8 writers, 50 experiments", "200 a second", figure


@cached
def large_batches(batches: int = 60, shots: int = 4000) -> Dataset:
    """The device of `block_chain` at 100 qubits, with 27 settings of `shots` in each batch."""
    definition, truth, small = block_chain(100)
    device = Device(Model(definition | {"simulator": {"truth": truth}}))
    rng = np.random.default_rng(1)

    def enlarged(one: Batch) -> Batch:
        asked = [r.model_dump(include={"preparation", "controls", "bases"}) for r in one.records]
        return Batch(records=device.measure([Measurement(**a, shots=shots) for a in asked], rng))

    return Dataset(definition, truth, [enlarged(one) for one in small[: 5 + batches]])


def packed_shots(server: Served) -> Iterator[Row]:
    wire, dataset = Wire(server), large_batches()
    bodies = [one.model_dump_json(exclude_defaults=True) for one in dataset.batches]
    wire.post("", dataset.definition | {"name": "packed"})
    for _ in range(5):  # a first batch of each probe, whose cost is paid once
        wire.post("/packed/batches", bodies.pop(0))
    before = wire.fresh("packed")["shots"]
    start = time.perf_counter()
    for body in bodies:
        wire.post("/packed/batches", body)
    stored = time.perf_counter() - start
    while (estimate := json.loads(wire.send("GET", "/packed/estimate")[1]))["pending"]:
        time.sleep(0.1)
    shots, pooled = estimate["shots"] - before, time.perf_counter() - start
    figure = f"{shots / pooled:,.0f} a second over {shots:,} ({shots / stored:,.0f} stored alone)"
    yield "Packed 100-qubit shots: posted, stored, pooled and fitted", "500,000 a second", figure
    wire.send("DELETE", "/packed")


def polling(server: Served, batches: int = 40) -> Iterator[Row]:
    wire, dataset = Wire(server), paper_chain()
    wire.post("", dataset.definition | {"name": "polled"})
    bodies = [one.model_dump_json(exclude_defaults=True) for one in dataset.batches[:batches]]
    done, waits = threading.Event(), []

    def poll() -> None:
        own = Wire(server)
        while not done.wait(0.01):
            waits.append(seconds(lambda: own.send("GET", "/polled/estimate")))

    def update(body: str) -> None:
        wire.post("/polled/batches", body)
        wire.send("GET", "/polled/estimate?fresh=true")

    with ThreadPoolExecutor(1) as pool:
        poller = pool.submit(poll)
        try:
            updates = [seconds(lambda body=body: update(body)) for body in bodies]
        finally:
            done.set()
        poller.result()
    assert wire.fresh("polled")["batches"] == batches
    median, p99 = np.percentile(waits, [50, 99]) * 1000
    figure = f"p99 {p99:.0f} ms, median {median:.0f} ms, over {len(waits)} polls"
    yield "Polling the whole 100-qubit estimate during updates", "p99 under 50 ms", figure
    figure = f"median {np.median(updates[5:]):.2f} s, longest {max(updates[5:]):.2f} s"
    yield "Meanwhile, a 2,700-shot batch from posted to settled", "1.5 s", figure


def long_run(server: Served, count: int = 10_000, samples: int = 40) -> Iterator[Row]:
    """Young and old experiments take turns, so that both meet the same machine."""
    wire, young = Wire(server), [f"young-{i}" for i in range(samples)]
    for name, length in [("old", count - 1), *((name, 9) for name in young)]:
        wire.post("", definition(name))
        for number in range(length):
            wire.post(f"/{name}/batches", batch(number))
        wire.fresh(name)

    def cycle(name: str, number: int) -> float:
        body = batch(number)
        return seconds(lambda: (wire.post(f"/{name}/batches", body), wire.fresh(name)))

    pairs = [(cycle(name, count + i), cycle("old", count + i)) for i, name in enumerate(young)]
    early, late = np.median(pairs, axis=0) * 1000
    figure = f"{late / early:.2f} times ({late:.1f} ms against {early:.1f} ms)"
    yield f"Batch {count:,} against batch 10, posted to settled", "1.2 times", figure


def limits(server: Served) -> Iterator[Row]:
    wire, megabyte = Wire(server), b" " * 2**20
    wire.post("", definition("limited", simulator={}))
    assert wire.send("GET", "/limited/simulator/truth")[0] == 200
    family = {"sd": 1, "family": {"graph": "all", "weight": 10}}
    controls = {f"c{i}": {"sd": 0, "terms": {"X7": 1}} for i in range(10_001)}
    wide = definition("wide", qubits=30, simulator={})
    wire.post("", wide | {"preparations": {"zeros": {"kind": "quench", "state": "0" * 30}}})
    assert wire.send("GET", "/wide/simulator/truth")[0] == 200
    endless = {"preparation": "zeros", "time": 1, "bases": "Z" * 30, "shots": 10**11}
    cases = {
        "65 MB body": ("", megabyte * 65, {}),
        "1 GB gzipped": ("", gzip.compress(megabyte) * 1000, {"Content_Encoding": "gzip"}),
        "nesting": ("", b"[" * 100_000, {}),
        "values": ("", b"[" + b"0," * 5_000_001 + b"0]", {}),
        "qubits": ("", definition(qubits=10**9), {}),
        "weight 10 on all": ("", definition(qubits=2000, hamiltonian=family), {}),
        "probes": ("", definition(controls=controls), {}),
        "records": ("/limited/batches", {"records": [{}] * 100_001}, {}),
        "simulator work": ("/wide/simulator/measure", {"measurements": [endless]}, {}),
    }
    processes = psutil.Process(server.process.pid), *server.calculators()
    for name, (path, body, headers) in cases.items():
        content = json.dumps(body).encode() if isinstance(body, dict) else body
        before, start = sum(map(reset_peak, processes)), time.perf_counter()
        status, reply = wire.send("POST", path, content, **headers)
        took, rise = time.perf_counter() - start, sum(map(peak_bytes, processes)) - before
        assert status in (413, 422), reply
        assert b"max_" in reply or b"limit" in reply, reply
        yield f"Refusal: {name}", "1 s, no rise", f"{took:.3f} s, peak +{rise / 2**20:.0f} MB"


def peak_bytes(process: psutil.Process) -> int:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024


def reset_peak(process: psutil.Process) -> int:
    Path(f"/proc/{process.pid}/clear_refs").write_text("5")
    return peak_bytes(process)


def main() -> None:
    parts = {p.__name__: p for p in (limits, small_batches, packed_shots, polling, long_run)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--database")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        database = arguments.database or f"sqlite:///{folder}/lab.db"
        with Served(database, Path(folder, "log")) as server:
            print("| Work | Target | Measured |\n|---|---|---|")
            for name in arguments.only:
                for row in parts[name](server):
                    print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
