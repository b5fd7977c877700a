"""Sequences: what they cost, and closed loops in labs that offer little.

python -m benchmarks.sequences [cost] [atoms] [--seeds 24]
"""

import argparse
import time
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from benchmarks.parameters import prior
from benchmarks.scenarios import Scenario
from benchmarks.tables import print_table
from obhl.design import recommend
from obhl.inference import Fit, Learner
from obhl.inference.factors.evidence import factors_of
from obhl.simulator import Device
from obhl_client.models import rydberg_atoms
from obhl_client.schemas.batch import Batch
from obhl_client.schemas.recommendation import Measurement

C6 = 5.42e6  # rad/us x um^6


def pulse(plateau: float | str, amplitude: float, edge: float = 0.06) -> list[dict[str, Any]]:
    ramps = [0, amplitude], amplitude, [amplitude, 0]
    steps = zip((edge, plateau, edge), ramps, strict=True)
    return [{"duration": duration, "controls": {"omega": own}} for duration, own in steps]


def blockade(seed: int, each_atom: bool = False, records: int = 40) -> Scenario:
    """Six atoms around a seventh, 4 um apart: V is 1,323 rad/us, and the drive 250 times less."""
    angles = np.arange(6) * np.pi / 3
    places = [(0, 0), *zip(4 * np.cos(angles), 4 * np.sin(angles), strict=True)]
    priors = {"c6": prior(C6, C6 / 10), "gain": prior(1, 0.05), "offset": prior(0, 1)}
    definition = rydberg_atoms("blockade", places, each_atom=each_atom, **priors)
    measurements = [
        Measurement(preparation="ground", sequence=pulse(t, 5.29), bases="Z" * 7, shots=200)
        for t in np.linspace(0, 2, records).tolist()
    ]
    return Scenario(definition | {"simulator": {"seed": seed}}, measurements, seed)


def pulse_train(count: int, as_repeat: bool, qubits: int = 5) -> Scenario:
    """Trains of pi pulses on a driven chain, of five lengths up to `count`."""
    row = [(9.0 * q, 0) for q in range(qubits)]
    priors = {"c6": prior(C6, C6 / 100), "gain": prior(1, 1e-3), "offset": prior(0, 0.01)}
    body = [{"duration": 0.02, "controls": {"omega": 5}}, {"duration": 0.01}]
    trains = (
        [{"repeat": n, "steps": body}] if as_repeat else body * n
        for n in np.linspace(count / 5, count, 5).astype(int).tolist()
    )
    what = {"preparation": "ground", "bases": "Z" * qubits, "shots": 200}
    definition = rydberg_atoms("train", row, **priors) | {"simulator": {}}
    return Scenario(definition, [Measurement(sequence=own, **what) for own in trains], 0)


def atoms_read_in_z(seed: int, atoms: int = 9, goal: float = 0.03) -> dict[str, Any]:
    """A chain 9 um apart. Each atom has its own drive and detuning, and only Z can be read."""
    priors = {"c6": C6, "gain": prior(1, 0.05), "offset": prior(0, 0.5)}
    row = rydberg_atoms(
        "atoms", [(9.0 * q, 0) for q in range(atoms)], each_atom=True, reach=10, **priors
    )
    wanted = [f"{term}{q}" for term in ("omega/X", "N") for q in range(atoms)]
    settings = [{"omega": 8, "delta": delta} for delta in (-4, 0, 4)]
    return row | {
        "lab": {"letters": "Z", "settings": settings, "shots": 2000},
        "goal": {"terms": wanted, "sd": goal},
        "simulator": {"seed": seed},
    }


def closed_loop(
    definition: dict[str, Any], seed: int, rounds: int = 40
) -> tuple[Fit, list[Measurement]]:
    """Until the goal is met; and all that was asked for."""
    learner, rng, asked = Learner(definition), np.random.default_rng([seed, 2]), []
    device = Device(learner.model)
    for _ in range(rounds):
        if not (measurements := recommend(learner.fit(), seed=seed).measurements):
            break
        asked += measurements
        learner.add(Batch(records=device.measure(measurements, rng)))
    return learner.fit(), asked


def z_scores(fit: Fit, truth: dict[str, float], names: list[str]) -> list[float]:
    places = fit.model.indices(names)
    return [(fit.mean[i] - truth[name]) / fit.sd[i] for i, name in zip(places, names, strict=True)]


def _seconds_a_step(scenario: Scenario) -> float:
    """For one linearisation, after the first has laid all out."""
    learner = Learner(scenario.definition)
    learner.add(scenario.batches()[0])
    workspace, times = learner.current().workspace, []
    graph = workspace.graph(factors_of(learner.current().evidence))
    for shift in (0, 0.1, 0.2):
        start = time.perf_counter()
        graph.at(workspace.model.prior.mean + shift * workspace.model.prior.sd)
        times.append(time.perf_counter() - start)
    return min(times)


def cost(seeds: range) -> Iterator[list[str]]:
    for each_atom in (False, True):
        seconds, scores = [], []
        for scenario in (blockade(seed, each_atom) for seed in seeds[:5]):
            learner, [batch] = Learner(scenario.definition), scenario.batches()
            start = time.perf_counter()
            learner.add(batch)
            fit = learner.fit()
            _ = fit.findings
            seconds.append(time.perf_counter() - start)
            worst = max(
                map(abs, z_scores(fit, scenario.truth(), list(scenario.definition["parameters"])))
            )
            scores.append(" ".join([f"{worst:.1f}", *(own.code for own in fit.findings.warnings)]))
        name = f"7 atoms in blockade, {len(scenario.definition['parameters'])} parameters: a fit"
        yield [
            name,
            f"{np.median(seconds):.1f} s (worst {max(seconds):.1f})",
            f"worst misses in sd: {', '.join(scores)}",
        ]
    for records in (1, 100):
        yield [
            f"{records} of its records: a step",
            f"{_seconds_a_step(blockade(0, records=records)):.3f} s",
            "",
        ]
    for count, as_repeat in ((1000, False), (1000, True), (10**6, True)):
        name = f"{count} pulses on 5 atoms, {'repeated' if as_repeat else 'unrolled'}: a step"
        yield [name, f"{_seconds_a_step(pulse_train(count, as_repeat)):.3f} s", ""]


def atoms(seeds: range) -> Iterator[list[str]]:
    scores, shots, seconds, letters, warned = [], [], [], set[str](), 0
    for seed in seeds:
        definition, start = atoms_read_in_z(seed), time.perf_counter()
        fit, asked = closed_loop(definition, seed)
        seconds.append(time.perf_counter() - start)
        scores += z_scores(fit, Device(fit.model).truth, definition["goal"]["terms"])
        shots.append(sum(own.shots for own in asked) if fit.progress.done else np.inf)
        letters |= {letter for own in asked for letter in own.bases or ""}
        warned += bool(fit.findings.warnings)
    covered = f"{np.mean(abs(np.array(scores)) < 1.96):.1%} of {len(scores)}"
    notes = f"{np.median(shots):.0f} shots (most {max(shots):.0f}), {warned} warned, bases "
    notes += "".join(sorted(letters))
    yield [f"9 atoms in a closed loop, {np.median(seconds):.0f} s", covered, notes]


def main() -> None:
    parts = {"cost": cost, "atoms": atoms}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; default: all")
    parser.add_argument("--seeds", type=int, default=24)
    options = parser.parse_args()
    for name in options.parts or parts:
        print_table(chain([["Case", "Result", "Notes"]], parts[name](range(options.seeds))))


if __name__ == "__main__":
    main()
