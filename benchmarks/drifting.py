"""Devices that drift, for `benchmarks.drift` and the tests. One qubit is in closed form."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from benchmarks.chips import patterns
from obhl.arrays import Floats
from obhl.design import recommend
from obhl.inference import Fit, Learner
from obhl.inference.learner.settings import Settings
from obhl.model import Model
from obhl.simulator.chips import heavy_hex, idle_chip
from obhl_client.schemas.batch import Batch, Record
from obhl_client.schemas.recommendation import Measurement

START, MINUTE = datetime(2026, 1, 1, tzinfo=UTC), timedelta(seconds=60)
DEPHASING, TIMES = 0.1, (0.5, 2.0, 5.0, 8.0)
SIZE = {"mean": 0.005, "sd": 0.005}


def qubit(size: Any = None, **fields: Any) -> dict[str, Any]:
    return {
        "name": "drifting",
        "qubits": 1,
        "hamiltonian": {"terms": {"Z0": {"mean": 1, "sd": 0.5}}},
        "dissipation": {"dephasing": {"mean": DEPHASING, "sd": 0.05}},
        "preparations": {"plus": {"kind": "quench", "state": "+"}},
        "drift": {"Z0": {"size": SIZE if size is None else size, "seconds": 60}},
    } | fields


def scan(shots: int = 50, times: Sequence[float] = TIMES) -> list[Measurement]:
    what = {"preparation": "plus", "shots": shots}
    return [Measurement(time=time, bases=basis, **what) for time in times for basis in "XY"]


def _mean(detuning: Any, own: Measurement, dephasing: float) -> Any:
    turn = {"X": np.cos, "Y": np.sin, "Z": np.zeros_like}[own.bases or ""]
    return np.exp(-dephasing * own.time) * turn(2 * detuning * own.time)


def ramsey(
    detuning: float,
    asked: Sequence[Measurement],
    minute: float,
    rng: np.random.Generator,
    dephasing: float = DEPHASING,
) -> Batch:
    records = []
    for own in asked:
        ones = int(rng.binomial(own.shots, (1 - _mean(detuning, own, dephasing)) / 2))
        counts = {"0": own.shots - ones, "1": ones}
        records.append(Record(**own.model_dump(exclude={"shots"}), counts=counts))
    return Batch(records=records, measured_at=START + minute * MINUTE)


def walk(size: float, steps: int, rng: np.random.Generator) -> Floats:
    return rng.normal(1, 0.5) + np.append(0, np.cumsum(rng.normal(0, size, steps - 1)))


def scans(path: Floats, rng: np.random.Generator, shots: int = 50) -> list[Batch]:
    return [ramsey(value, scan(shots), k, rng) for k, value in enumerate(path.tolist())]


def followed(
    definition: dict[str, Any], batches: Sequence[Batch], settings: Settings | None = None
) -> Iterator[Fit]:
    learner = Learner(definition, settings=settings)
    for batch in batches:
        learner.add(batch)
        yield learner.fit()


def value(fit: Fit, name: str = "Z0") -> tuple[float, float]:
    place = fit.model.index[name]
    return float(fit.mean[place]), float(fit.sd[place])


def kalman(path: Floats, batches: Sequence[Batch], size: float) -> Floats:
    """Its means. It is told the pace and the dephasing, and is linearised at the truth."""
    mean, variance, means = 1.0, 0.25, []
    for true, batch in zip(path.tolist(), batches, strict=True):
        information = score = 0.0
        for own in batch.records:
            expected, above, below = _mean(true + np.array([0, 1e-6, -1e-6]), own, DEPHASING)
            slope, weight = (above - below) / 2e-6, own.shots / (1 - expected**2)
            information += weight * slope**2
            score += weight * slope * (1 - 2 * own.counts["1"] / own.shots - expected)
        variance = 1 / (1 / variance + information)
        mean += variance * (score + information * (true - mean))
        means.append(mean)
        variance += size**2
    return np.array(means)


def steered(
    path: Floats, seed: int, shots: int = 400, jump: tuple[int, str] | None = None
) -> Iterator[tuple[Fit, float]]:
    """A closed loop, with the truth. At one round it may jump by "sds" (20) or a "fringe"."""
    learner, rng, shift = Learner(qubit(goal={"sd": 1e-6})), np.random.default_rng([seed, 2]), 0.0
    for k, true in enumerate(path.tolist()):
        asked = recommend(learner.fit().at(START + k * MINUTE), shots=shots, seed=seed).measurements
        if jump and k == jump[0]:
            sizes = {
                "sds": 20 * value(learner.fit())[1],
                "fringe": np.pi / max(m.time for m in asked),
            }
            shift = sizes[jump[1]] * rng.choice([-1, 1])
        learner.add(ramsey(true + shift, asked, k, rng))
        yield learner.fit(), true + shift


def chip(seed: int, qubits: int = 27, goal_sd: float = 0.25) -> dict[str, Any]:
    """Frequencies walk by 0.01 to 0.1 kHz in a minute. Every pace has the same prior."""
    definition = idle_chip(heavy_hex(qubits), seed)
    names = [f"Z{q}" for q in definition["qubits"]]
    sizes = np.random.default_rng([seed, 3]).permutation(np.geomspace(0.01, 0.1, len(names)))
    definition["simulator"]["truth"] |= {
        f"drift/{n}": s for n, s in zip(names, sizes.tolist(), strict=True)
    }
    states = enumerate(patterns(Model(definition).graph))
    return definition | {
        "preparations": {f"p{k}": {"kind": "quench", "state": state} for k, state in states},
        "lab": {},
        "drift": {name: {"size": {"mean": 0.05, "sd": 0.05}, "seconds": 60} for name in names},
        "goal": {"terms": names, "sd": goal_sd},
    }
