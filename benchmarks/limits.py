"""Forecasts against what fits take, and a service under a cap: python -m benchmarks.limits

The part `forecasts` fits each case from cold, on one core and in a process of its own. `capped`
gives oversized models to a service whose processes may each map 4 GB.
"""

import argparse
import json
import resource
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks import datasets, ion_chain
from benchmarks.scenarios import Score
from benchmarks.service import peak_bytes, reset_peak
from benchmarks.tables import print_table
from benchmarks.transmons import transmons
from obhl import cores
from obhl.design import recommend
from obhl.inference import Learner
from obhl.inference.learner.needs import needs_of
from obhl.lab import WorkLimits
from obhl.lab.calculation.process import tune_process
from obhl.pauli.covering import random_bases
from obhl.simulator import chips
from tests.support.service import Served, client, create, fresh

CAP = 4 * 10**9
CASES: dict[str, Callable[[], datasets.Dataset]] = {
    "5 idle transmons": partial(transmons, 5, False),
    "5 driven transmons, to 5 µs": lambda: (own := transmons(5, True))._replace(
        batches=own.batches[:8]
    ),
    "The paper's 100 qubits": datasets.paper_chain,
    "156 qubits, heavy-hex": datasets.heavy_hex,
    "20 ions": partial(ion_chain.ion_chain, 20),
    "50 ions": partial(ion_chain.ion_chain, 50),
}


def _measured(case: str) -> list[str]:
    tune_process(blas_threads=1, work=WorkLimits())
    cores.use(1)
    definition, truth, batches = CASES[case]()
    learner, process = Learner(definition), psutil.Process()
    empty = reset_peak(process)
    need = needs_of(learner.model).total()
    for batch in batches:
        learner.add(batch)
    start = time.process_time()
    fit = learner.fit()
    assert fit.findings.settled
    fitted, score = time.process_time(), Score.of(fit, truth)
    assert recommend(fit).measurements
    peak = peak_bytes(process)
    return [
        *(case, f"{need.bytes / 1e9:.2f} GB", f"{(peak - empty) / 1e9:.2f} GB"),
        *(f"{need.seconds:.0f} s", f"{fitted - start:.0f} s"),
        *(f"{time.process_time() - fitted:.1f} s", f"{score.rms:.3f}, {score.coverage:.1%}"),
    ]


def forecasts() -> Iterator[list[str]]:
    yield ["Case", "Forecast", "Peak memory", "Forecast", "Fit", "Recommendation", "Error"]
    for case in CASES:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            yield pool.submit(_measured, case).result()


def _family(qubits: int, graph: Any, weight: int = 2, state: str | None = None) -> dict[str, Any]:
    preparation = {"kind": "quench", "state": state * qubits} if state else {"kind": "steady"}
    hamiltonian = {"family": {"graph": graph, "weight": weight}, "sd": 1}
    return {"qubits": qubits, "hamiltonian": hamiltonian, "preparations": {"s0": preparation}}


def _oversized() -> dict[str, dict[str, Any]]:
    return {
        "1,000-qubit chain, steady": _family(1000, "chain"),
        "1,000-qubit chain, known state": _family(1000, "chain", state="+"),
        "1,560-qubit heavy-hex": _family(1560, chips.heavy_hex(1560)),
        "2,000-qubit grid": _family(2000, {"grid": [40, 50]}),
        "30 qubits, all to all": _family(30, "all", state="0"),
        "100 qubits, all to all": _family(100, "all"),
        "100-qubit chain, weight 5": _family(100, "chain", weight=5),
        "500 ions": ion_chain.definition(500),
        "20,000 qubits": _family(20_000, "chain"),
    }


def _noise(definition: dict[str, Any]) -> dict[str, Any]:
    """Random bits in random bases, which no fit will find easy."""
    rng, size = np.random.default_rng(0), definition["qubits"]
    is_steady = definition["preparations"]["s0"]["kind"] == "steady"
    records = [
        {"preparation": "s0", "bases": bases, "counts": {"".join(rng.choice(["0", "1"], size)): 1}}
        | when
        for when in ([{}] if is_steady else [{"time": 0.0}, {"time": 0.1}])
        for bases in random_bases(size, 300, rng)
    ]
    return {"records": records}


def capped() -> Iterator[list[str]]:
    yield ["Model", "Outcome", "After", "Calculators that died"]
    resource.setrlimit(resource.RLIMIT_AS, (CAP, resource.RLIM_INFINITY))
    with tempfile.TemporaryDirectory() as folder:
        database, log = f"sqlite:///{folder}/lab.db", Path(folder, "log")
        with (
            Served(database, log, "--max-fit-seconds", "150") as server,
            client(server.url) as http,
        ):
            for label, definition in _oversized().items():
                start, path = time.perf_counter(), "/v1/experiments/large"
                reply = http.post("/v1/experiments", json=definition | {"name": "large"})
                if reply.is_success:
                    http.post(f"{path}/batches", json=_noise(definition)).raise_for_status()
                    estimate = http.get(
                        f"{path}/estimate?fresh=true&timeout=200", timeout=300
                    ).json()
                    said = estimate["warnings"][0]["message"] if not estimate["settled"] else ""
                    outcome = said.partition(", so")[0] or "An estimate"
                else:
                    assert reply.status_code == 422, reply.text
                    outcome = (
                        f"Refused: {reply.json()['detail'].partition('(')[2].partition(')')[0]}"
                    )
                took = time.perf_counter() - start
                assert fresh(http, create(http, batches=2))["settled"]
                http.delete(path)
                entries = map(json.loads, log.read_text().splitlines())
                deaths = sum("died" in entry["message"] for entry in entries)
                yield [label, outcome, f"{took:.1f} s", str(deaths)]


if __name__ == "__main__":
    parts = {part.__name__: part for part in (forecasts, capped)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for name in parser.parse_args().only:
        print_table(parts[name]())
