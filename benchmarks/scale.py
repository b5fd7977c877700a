"""Speed, memory and coverage at 100 to 1000 qubits: python -m benchmarks.scale [CASE ...]

Each case runs in a process of its own, so that its peak memory is its own. A batch is timed from
its JSON to the findings and stored parts; `benchmarks.service` adds HTTP and the database.
"""

import argparse
import resource
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context

import numpy as np

from benchmarks import baselines, datasets
from benchmarks.scenarios import Score
from benchmarks.tables import print_table
from obhl.design import recommend
from obhl.inference import Learner
from obhl.inference.paper import Belief, Constraints, online_step
from obhl.lab import WorkLimits
from obhl.lab.calculation.process import tune_process
from obhl.model import Model
from obhl_client.schemas.batch import Batch

CASES: dict[str, tuple[Callable[[], datasets.Dataset], int]] = {
    "paper": (datasets.paper_chain, 20),
    "quench": (datasets.quench_chain, 7),
    "blocks-100": (partial(datasets.block_chain, 100), 10),
    "blocks-1000": (partial(datasets.block_chain, 1000), 10),
    "heavy-hex": (datasets.heavy_hex, 5),
}


@dataclass(frozen=True)
class Result:
    unknowns: int
    score: Score
    cold: float
    first: list[float]
    settled: list[float]
    recommendation: float
    warnings: list[str]
    gigabytes: float


def measure(case: str) -> Result:
    """Fit all but the last few batches from cold, then time those one by one."""
    tune_process(blas_threads=1, work=WorkLimits())  # as the service does
    load, timed = CASES[case]
    definition, truth, batches = load()
    batches.sort(key=lambda batch: batch.records[0].time or 0.0)  # a quench's probes take turns
    start = time.perf_counter()
    learner = Learner(definition)
    for batch in batches[:-timed]:
        learner.add(batch)
    assert learner.fit().findings.settled
    learner.changed_parts()
    cold, first, settled = time.perf_counter() - start, [], []
    for text in (batch.model_dump_json(exclude_defaults=True) for batch in batches[-timed:]):
        start, marks = time.perf_counter(), []
        learner.add(Batch.model_validate_json(text))
        for fit in learner.refine():
            fit.findings.model_dump_json()
            learner.changed_parts()
            marks.append(time.perf_counter() - start)
        assert fit.settled
        first.append(marks[0])
        settled.append(marks[-1])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    start = time.perf_counter()
    assert recommend(fit).measurements
    advice = time.perf_counter() - start
    warnings = [warning.code for warning in fit.findings.warnings]
    return Result(len(fit.mean), Score.of(fit, truth), cold, first, settled, advice, warnings, peak)


def _times(seconds: list[float]) -> str:
    return f"{np.median(seconds):.2f} s ({max(seconds):.2f})"


def ours(cases: list[str]) -> Iterator[list[str]]:
    yield [
        *("Case", "Parameters", "Rms error", "Coverage", "From cold", "Batch included"),
        *("Settled", "Recommendation", "Peak memory", "Warnings"),
    ]
    for case in cases:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            result = pool.submit(measure, case).result()
        yield [
            *(f"`{case}`", f"{result.unknowns:,}"),
            *(f"{result.score.rms:.4f}", f"{result.score.coverage:.1%}", f"{result.cold:.1f} s"),
            *(_times(result.first), _times(result.settled), f"{result.recommendation:.2f} s"),
            *(f"{result.gigabytes:.2f} GB", ", ".join(result.warnings) or "none"),
        ]


def baseline() -> Iterator[list[str]]:
    """Algorithm 1 at its best, given each probe's shots all at once and every core."""
    yield ["Baseline", "Rms error", "Coverage", "One step"]
    definition, truth, batches = datasets.paper_chain()
    model, seconds = Model(definition), []
    constraints, belief = Constraints(model), Belief.prior(model)
    records = (record for batch in batches for record in batch.records)
    for probe, by_time in baselines.grouped(model, records).items():
        submodel = constraints.submodel(probe, constraints.estimate(by_time[0.0]))
        start = time.perf_counter()
        belief = online_step(belief, submodel)
        seconds.append(time.perf_counter() - start)
    true = [truth[model.names[i]] for i in model.couplings]
    score = Score(belief.mean[model.couplings] - true, belief.sd[model.couplings])
    yield ["Algorithm 1 on `paper`", f"{score.rms:.4f}", f"{score.coverage:.1%}", _times(seconds)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    chosen = parser.parse_args().cases or list(CASES)
    print_table(ours(chosen))
    if "paper" in chosen:
        print_table(baseline())
