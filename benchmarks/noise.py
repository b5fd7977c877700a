"""Noise and predictions: coverage on independent data, echoes in a closed loop, and a chip's cost.

python -m benchmarks.noise [coverage] [echo] [chips] [--seeds 400]
"""

import argparse
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from benchmarks.noise_cases import CASES, ECHO
from benchmarks.parameters import prior
from benchmarks.sequences import closed_loop, z_scores
from benchmarks.tables import print_table
from obhl.inference import Learner
from obhl.inference.factors.likelihood.idle.patterns import of_every_sublattice
from obhl.linalg.ordering import sweep_ranks
from obhl.model import Model
from obhl.simulator import Device
from obhl.simulator.chips import heavy_hex, idle_chip
from obhl_client.schemas.batch import Batch
from obhl_client.schemas.recommendation import Measurement

ECHO_TIMES = np.geomspace(1, 200, 16).round(1).tolist()


def scores(name: str, seeds: Iterable[int]) -> tuple[dict[str, list[float]], Counter[str]]:
    """The errors in sd, by parameter and for the predictions; and the warnings that were raised."""
    found, warnings = defaultdict(list), Counter[str]()
    for seed in seeds:
        case = CASES[name](np.random.default_rng([seed, list(CASES).index(name)]))
        fit = case.fit()
        for own, score in zip(
            case.scored, z_scores(fit, case.truth, list(case.scored)), strict=True
        ):
            found[own].append(score)
        warnings.update(warning.code for warning in fit.findings.warnings)
        if case.unseen:
            asked, true = zip(*case.unseen, strict=True)
            predicted = fit.predict(asked)
            found["predictions"] += list((np.array(predicted.means) - true) / predicted.sds)
    return dict(found), warnings


def covered(errors: Iterable[float]) -> float:
    return float(np.mean(abs(np.array(list(errors))) < 1.96))


def coverage(seeds: range) -> Iterator[list[str]]:
    for name in CASES:
        found, warnings = scores(name, seeds)
        shares = (
            f"{own} {covered(z):.1%} (worst {max(map(abs, z)):.1f} sd)" for own, z in found.items()
        )
        yield [name, ", ".join(shares), ", ".join(f"{n} {code}" for code, n in warnings.items())]


def echo_or_ramsey(seed: int) -> dict[str, Any]:
    """In kHz and us: T2 is about 50 and T2* about 20."""
    return {
        "name": "echo",
        "qubits": 1,
        "units": {"frequency": "kHz", "time": "us"},
        "hamiltonian": {"terms": {"Z0": prior(0, 10)}},
        "dissipation": {"dephasing": prior(0.02, 0.006)},
        "fluctuations": {"Z0": {"shape": "gaussian", "size": prior(5, 1.5)}},
        "preparations": {"plus": {"kind": "quench", "state": "+"}},
        "sequences": {"echo": ECHO},
        "lab": {"sequences": [None, "echo"], "times": ECHO_TIMES, "shots": 1000},
        "goal": {"terms": ["dephasing/0"], "sd": 5e-4},
        "simulator": {"seed": seed},
    }


def even_sweep_shots(definition: dict[str, Any], seed: int, bases: str) -> int:
    """Until the goal is met, by rounds over both sequences, every time and these bases."""
    learner, rng = Learner(definition), np.random.default_rng([seed, 3])
    device, shots = Device(learner.model), 0
    sweep = [
        Measurement(preparation="plus", sequence=name, time=t, bases=letter, shots=32 // len(bases))
        for name in (None, "echo")
        for t in ECHO_TIMES
        for letter in bases
    ]
    while not learner.fit().progress.done:
        learner.add(Batch(records=device.measure(sweep, rng)))
        shots += sum(own.shots for own in sweep)
    return shots


def echo(seeds: range) -> Iterator[list[str]]:
    shots, echoes, errors, rivals = [], [], [], defaultdict[str, list[int]](list)
    for seed in seeds[:20]:
        fit, asked = closed_loop(definition := echo_or_ramsey(seed), seed, rounds=200)
        shots.append(sum(own.shots for own in asked))
        echoes.append(sum(own.shots for own in asked if own.sequence) / shots[-1])
        errors += z_scores(fit, Device(fit.model).truth, ["dephasing/0"])
        for bases in ("XY", "X"):
            rivals[bases].append(even_sweep_shots(definition, seed, bases))
    notes = f"{np.mean(echoes):.0%} with the echo; covered {covered(errors):.0%}"
    yield ["Closed loop", f"{np.mean(shots):.0f} shots", notes]
    for bases, own in rivals.items():
        ratios = np.array(shots) / own
        notes = (
            f"the loop takes {np.sum(shots) / np.sum(own):.2f} of that, at worst {ratios.max():.2f}"
        )
        yield [f"Even sweep in {' and '.join(bases)}", f"{np.mean(own):.0f} shots", notes]


def noisy_chip(qubits: int, seed: int) -> tuple[dict[str, Any], list[Measurement]]:
    """With jumps of every frequency and an imperfect start, under Ramsey scans and echoes."""
    definition, jump = (
        idle_chip(heavy_hex(qubits), seed, new_states=0),
        {"shape": "two_point", "size": prior(2, 1)},
    )
    graph = Model(definition).graph
    states = {
        f"s{k}": own for k, own in enumerate(of_every_sublattice(graph, sweep_ranks(graph), 4))
    }
    flips = [
        {"duration": "time / 2"},
        {"gates": [["x", q] for q in range(qubits)]},
        {"duration": "time / 2"},
    ]
    definition |= {
        "preparations": {
            n: {"kind": "quench", "state": s, "state_sd": 0.1} for n, s in states.items()
        },
        "fluctuations": {f"Z{q}": jump for q in range(qubits)},
        "sequences": {"echo": flips},
    }
    measurements = [
        Measurement(preparation=name, sequence=played, time=t, bases=bases, shots=200)
        for name, state in states.items()
        for played in (None, "echo")
        for t in (1, 3, 8, 20, 45, 80)
        for letter in "XY"
        for bases in ["".join(letter if c == "+" else "Z" for c in state)]
    ]
    return definition, measurements


def chips(seeds: range) -> Iterator[list[str]]:
    for qubits, count in ((27, 16), (156, 3)):
        errors, seconds, warned = defaultdict[str, list[float]](list), [], 0
        for seed in seeds[:count]:
            definition, measurements = noisy_chip(qubits, seed)
            learner = Learner(definition)
            device = Device(learner.model)
            batch = Batch(records=device.measure(measurements, np.random.default_rng(seed)))
            start = time.perf_counter()
            learner.add(batch)
            warned += bool((fit := learner.fit()).findings.warnings)
            seconds.append(time.perf_counter() - start)
            for kind in ("coupling", "rate", "fluctuation"):
                errors[kind] += z_scores(
                    fit, device.truth, [p.name for p in fit.model.parameters if p.kind == kind]
                )
        shares = ", ".join(f"{kind} {covered(own):.1%}" for kind, own in errors.items())
        yield [
            f"{qubits} qubits, {np.median(seconds):.0f} s a fit",
            shares,
            f"{warned} of {len(seconds)} warned",
        ]


def main() -> None:
    parts = {"coverage": coverage, "echo": echo, "chips": chips}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; default: all")
    parser.add_argument("--seeds", type=int, default=400)
    options = parser.parse_args()
    for name in options.parts or parts:
        print_table(chain([["Case", "Result", "Notes"]], parts[name](range(options.seeds))))


if __name__ == "__main__":
    main()
