"""This tree beside an earlier commit, over HTTP: python -m benchmarks.pace COMMIT [--only PART ...]

A round is a post, a wait for the settled estimate, and a recommendation. The part `scale` runs each
tree's own `benchmarks.scale`.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from scipy.optimize import curve_fit

from benchmarks import datasets, lattices
from benchmarks.datasets import Dataset
from benchmarks.service import Wire, seconds
from benchmarks.tables import print_table
from benchmarks.transmons import transmons
from obhl_client.schemas.batch import Batch
from tests.compatibility.releases import TODAY, Tree
from tests.support.service import Served, batch, client, create_heavy, definition

Table = Iterator[list[str]]


@contextmanager
def running(tree: Tree, cores: int | None = None) -> Iterator[Served]:
    """With its calculator started, and confined to so many `cores`."""
    everywhere = os.sched_getaffinity(0)
    with tempfile.TemporaryDirectory() as folder:
        os.sched_setaffinity(0, sorted(everywhere)[:cores])
        with tree.served(f"sqlite:///{folder}/lab.db", Path(folder, "log")) as server:
            os.sched_setaffinity(0, everywhere)
            _timed_rounds(server, definition("warm"), [batch(0)])
            yield server


def _as_json(own: Batch) -> dict:
    return json.loads(own.model_dump_json(exclude_defaults=True))


def _timed_rounds(server: Served, model: dict, batches: Sequence[dict]) -> list[float]:
    wire, name = Wire(server), model["name"]
    wire.post("", model)

    def one(own: dict) -> None:
        wire.post(f"/{name}/batches", own)
        wire.fresh(name)
        assert wire.send("POST", f"/{name}/recommendations", {})[0] == 200

    return [seconds(partial(one, own)) for own in batches]


def rounds(earlier: Tree) -> Table:
    yield ["Qubits", "Earlier", "Now", "Times quicker", "Now, last half over first"]
    with running(earlier) as old, running(TODAY) as new:
        for qubits, driven in ((q, d) for q in (1, 2, 5) for d in (False, True)):
            model, _, batches = transmons(qubits, driven)
            then, now = (_timed_rounds(s, model, list(map(_as_json, batches))) for s in (old, new))
            first, last = np.reshape(now, (2, -1)).mean(axis=1)
            yield [
                f"{qubits}, {'driven' if driven else 'idle'}",
                *(f"{np.mean(own):.2f} s ({np.median(own):.2f})" for own in (then, now)),
                *(f"{ratio:.1f}" for ratio in (np.mean(then) / np.mean(now), last / first)),
            ]


def rival(earlier: Tree) -> Table:
    """The lab's own fit: a decaying fringe through the means of X and Y so far."""
    yield ["One idle qubit", "Bare post", "`curve_fit`", "Round", "Round over the two"]
    model, _, batches = transmons(1, False)
    plus = next(name for name, own in model["preparations"].items() if own["state"] == "+")
    records = [r for b in batches for r in b.records if r.preparation == plus and r.bases != "Z"]
    points = np.array([(r.time, r.bases == "Y") for r in records]).T
    means = [2 * r.counts.get("0", 0) / sum(r.counts.values()) - 1 for r in records]

    def fringe(x: np.ndarray, frequency: float, rate: float) -> np.ndarray:
        return np.exp(-rate * x[0]) * np.cos(frequency * x[0] - x[1] * np.pi / 2)

    fit = np.median(
        [seconds(lambda: curve_fit(fringe, points, means, (2, 0.01))) for _ in range(9)]
    )
    for label, tree in (("Earlier", earlier), ("Now", TODAY)):
        with running(tree) as server:
            bodies, wire = list(map(_as_json, batches)), Wire(server)
            whole = np.median(_timed_rounds(server, model, bodies))
            wire.post("", model | {"name": "bare"})
            posts = []
            for own in bodies:
                posts.append(seconds(partial(wire.post, "/bare/batches", own)))
                wire.fresh("bare")
        post = np.median(posts)
        figures = (f"{1000 * own:.1f} ms" for own in (post, fit, whole))
        yield [label, *figures, f"{whole / (post + fit):.0f}"]


def neighbours(earlier: Tree) -> Table:
    yield [
        *("Beside a large model", "Round alone", "With eight callers waiting"),
        *("5 s after deleting it: cores busy", "Memory before, during, after"),
    ]
    batches = [batch(number) for number in range(12)]
    for label, tree in (("Earlier", earlier), ("Now", TODAY)):
        with running(tree) as server, client(server.url) as http, ThreadPoolExecutor(9) as callers:
            alone = np.median(_timed_rounds(server, definition("alone"), batches))
            memory, heavy = [_megabytes(server)], create_heavy(http, qubits=20)
            for _ in range(8):
                callers.submit(http.post, f"{heavy}/recommendations")
            time.sleep(25)  # by then, callers no longer wait for a settled fit
            small, beside = callers.submit(_timed_rounds, server, definition("by"), batches), "none"
            with suppress(TimeoutError):
                beside = f"{1000 * np.median(small.result(60)):.0f} ms"
            memory.append(_megabytes(server))
            http.delete(heavy)
            time.sleep(5)
            memory.append(_megabytes(server))
            busy = _cores_busy(server)
            server.kill()
        yield [label, f"{1000 * alone:.0f} ms", beside, f"{busy:.2f}", ", ".join(memory) + " MB"]


def _processes(server: Served) -> list[psutil.Process]:
    parent = psutil.Process(server.process.pid)
    return [parent, *parent.children(recursive=True)]


def _megabytes(server: Served) -> str:
    return f"{sum(own.memory_full_info().pss for own in _processes(server)) / 1e6:.0f}"


def _cores_busy(server: Served) -> float:
    def used() -> float:
        return sum(sum(own.cpu_times()[:2]) for own in _processes(server))

    before = used()
    time.sleep(1)
    return used() - before


def cores(earlier: Tree) -> Table:
    """The median of three pairs of runs, since a machine's speed wanders."""
    yield ["From cold", "One core", "Two cores", "Times sooner (least, most)"]
    driven, chain = transmons(5, True), lattices.generic_chain(0)
    heavy, hexagons = driven._replace(batches=driven.batches[:9]), datasets.heavy_hex()
    cases = {
        "Two of 5 driven qubits": [heavy, heavy],
        "156 qubits, 10 batches": [hexagons._replace(batches=hexagons.batches[:10])],
        "16 qubits from known states": [Dataset(chain.definition, chain.truth(), chain.batches(4))],
    }
    for label, experiments in cases.items():
        pairs = np.array([[_refitted(experiments, count) for count in (1, 2)] for _ in range(3)])
        least, median, most = np.sort(pairs[:, 0] / pairs[:, 1])
        times = (f"{own:.1f} s" for own in np.median(pairs, axis=0))
        yield [label, *times, f"{median:.2f} ({least:.2f}, {most:.2f})"]


def _refitted(experiments: Sequence[Dataset], count: int) -> float:
    """Seconds from a revision, which has each fit all its batches at once."""
    with running(TODAY, count) as server:
        wire, names = Wire(server), [f"e{i}" for i in range(len(experiments))]
        for name, (model, _, batches) in zip(names, experiments, strict=True):
            wire.post("", model | {"name": name, "since": "2999-01-01T00:00:00Z"})
            for own in batches:
                wire.post(f"/{name}/batches", _as_json(own))
            wire.fresh(name)
        start = time.perf_counter()
        for name in names:
            assert wire.send("PATCH", f"/{name}", {"since": None})[0] == 200
        for name in names:
            assert wire.fresh(name)["batches"]
        return time.perf_counter() - start


def scale(earlier: Tree) -> Table:
    datasets.paper_chain(), datasets.heavy_hex()
    (earlier.root / ".cache").symlink_to(datasets.CACHE)
    for tree in (earlier, TODAY):
        command = [sys.executable, "-m", "benchmarks.scale", "paper", "heavy-hex"]
        subprocess.run(
            command, cwd=tree.root, env=os.environ | {"PYTHONPATH": tree.path}, check=True
        )
    yield from ()


def main() -> None:
    parts = {part.__name__: part for part in (rounds, rival, neighbours, cores, scale)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        earlier = Tree.of_commit(arguments.commit, Path(folder))
        for name in arguments.only:
            print_table(parts[name](earlier))


if __name__ == "__main__":
    main()
