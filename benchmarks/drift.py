"""Following a device that drifts: python -m benchmarks.drift [PART ...] [--seeds 20]

The parts are walks, paces, strays, steady, jumps, chip, order and long. `benchmarks.drifting` has
the devices. A batch comes every minute, unless the loop chooses its moments.
"""

import argparse
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from datetime import timedelta
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from benchmarks import drifting, scenarios
from benchmarks.drifting import MINUTE, START, followed, qubit, scans, value, walk
from benchmarks.tables import print_table
from obhl.arrays import Floats
from obhl.design import recommend
from obhl.inference import Fit, Learner
from obhl.model import Model
from obhl.simulator import Device
from obhl_client.schemas.batch import Batch
from obhl_client.schemas.recommendation import Measurement

STEPS = 120
SCAN_TIMES = (8, 26, 44, 62, 80)  # in us, evenly up to T2
CHIP_SECONDS, WARM_UP = 2400, 600
_BASES = {letter: str.maketrans("+01", f"{letter}ZZ") for letter in "XY"}
Rows = Iterator[list[str]]


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _covered(misses: Any) -> str:
    return f"{np.mean(np.abs(misses) < 1.96):.1%} of {np.size(misses)}"


def _miss(fit: Fit, true: float, name: str = "Z0") -> float:
    mean, sd = value(fit, name)
    return (mean - true) / sd


def _warned(fits: Iterable[Fit]) -> Counter[str]:
    return Counter(warning.code for fit in fits for warning in fit.findings.warnings)


def _listed(warnings: Counter[str]) -> str:
    return ", ".join(f"{n} `{code}`" for code, n in sorted(warnings.items())) or "none"


def walks(seeds: range) -> Rows:
    """Sizes are drawn from their prior."""
    errors, best, misses, hindsight, rates, warnings = [], [], [], [], [], Counter[str]()
    for seed in seeds:
        rng = np.random.default_rng([seed, 1])
        path = walk(size := _size(rng), STEPS, rng)
        fits = list(followed(qubit(), batches := scans(path, rng)))
        errors += [value(fit)[0] - true for fit, true in zip(fits, path, strict=True)]
        misses += map(_miss, fits, path)
        best += list(drifting.kalman(path, batches, size) - path)
        track = fits[-1].track()
        hindsight += list((track.means["Z0"] - path) / track.sds["Z0"])
        rates.append(_miss(fits[-1], drifting.DEPHASING, "dephasing/0"))
        warnings += _warned(fits)
    ratio = f"{_rms(errors) / _rms(best):.2f} times the Kalman filter's error"
    yield ["A random walk", ratio, _covered(misses), _listed(warnings)]
    yield ["Its track, in hindsight", "", _covered(hindsight), ""]
    yield ["The dephasing, which stands still", "", _covered(rates), ""]


def paces(seeds: range) -> Rows:
    misses = []
    for seed in range(20 * len(seeds)):
        rng = np.random.default_rng([seed, 2])
        path, asked = walk(size := _size(rng), 20, rng), drifting.scan(200, (0.5, 5.0))
        batches = [drifting.ramsey(true, asked, k, rng) for k, true in enumerate(path.tolist())]
        misses.append(_miss(list(followed(qubit(), batches))[-1], size, "drift/Z0"))
    yield ["The size of a walk, after 20 batches", "", _covered(misses), ""]


def _size(rng: np.random.Generator) -> float:
    return next(own for own in rng.normal(*drifting.SIZE.values(), 99).tolist() if own > 0)


def strays(seeds: range) -> Rows:
    """Paths that are no random walk. One batch alone gives Z0 to 0.009."""
    minutes = np.arange(STEPS)
    shapes = {
        "No drift": lambda rng: 0.0 * minutes,
        "A sine of 0.05 in an hour": lambda rng: (
            0.05 * np.sin(minutes / 60 * 2 * np.pi + rng.uniform(0, 7))
        ),
        "A telegraph of 0.03, every 15 minutes": lambda rng: (
            0.03 * (np.cumsum(rng.random(STEPS) < 1 / 15) % 2)
        ),
        "A telegraph of 0.2": lambda rng: 0.2 * (np.cumsum(rng.random(STEPS) < 1 / 15) % 2),
    }
    for name, shape in shapes.items():
        misses, ends, warnings = [], [], Counter[str]()
        for seed in seeds:
            rng = np.random.default_rng([seed, 3])
            path = rng.normal(1, 0.5) + shape(rng)
            fits = list(followed(qubit(), batches := scans(path, rng)))
            misses += map(_miss, fits, path)
            warnings += _warned(fits)
            if not np.ptp(path):
                both = fits[-1], _all_at_once(qubit(drift={}), batches)
                ends.append(np.array([value(fit) for fit in both]) - [path[0], 0])
        ratio = ""
        if ends:
            error, sd = np.divide(*np.sqrt(np.mean(np.square(ends), axis=0)))
            ratio = f"{error:.2f} times a still model's final error, {sd:.2f} times its sd"
        yield [name, ratio, _covered(misses), _listed(warnings)]


def _all_at_once(definition: dict[str, Any], batches: Sequence[Batch]) -> Fit:
    learner = Learner(definition)
    for batch in batches:
        learner.add(batch)
    return learner.fit()


def steady(seeds: range) -> Rows:
    """Three fields of a chain walk, and its other 24 couplings stand still."""
    names = ["Z0", "Z1", "Z2"]
    for name, fields in (("Ground states under 2 controls", 2), ("Ground states alone", 0)):
        moving, still, warnings = [], [], Counter[str]()
        for seed in seeds:
            own = scenarios.controls(seed, shots=1000, qubits=3, fields=fields)
            own = own.changed(drift={n: {"size": {"mean": 0.02, "sd": 0.01}} for n in names})
            device, rng = Device(Model(own.definition)), np.random.default_rng([seed, 4])
            learner = Learner(device.model)
            for k in range(25):
                now = device.after(60 * k)
                learner.add(
                    Batch(
                        records=now.measure(own.measurements, rng), measured_at=START + k * MINUTE
                    )
                )
                fit = learner.fit()
                moving += [_miss(fit, now.truth[n], n) for n in names]
            others = (fit.model.names[i] for i in fit.model.couplings)
            still += [_miss(fit, now.truth[n], n) for n in others if n not in names]
            warnings += _warned([fit])
        yield [
            name,
            f"those that stand still: {_covered(still)}",
            _covered(moving),
            _listed(warnings),
        ]


def jumps(seeds: range) -> Rows:
    """In a closed loop, at round 15. An estimate is right if it is within 3 sd, and its sd within
    3 times what it was before.
    """
    for kind, name in (("sds", "A jump of 20 sd"), ("fringe", "A jump of a whole fringe")):
        rounds, silent, misses, warnings = [], 0, [], Counter[str]()
        for seed in seeds:
            rng = np.random.default_rng([seed, 5])
            run = list(drifting.steered(walk(0.003, 21, rng), seed, jump=(15, kind)))
            before, later = value(run[14][0])[1], run[15:]
            own = [_miss(*pair) for pair in later]
            is_right = [
                abs(z) < 3 and value(fit)[1] < 3 * before
                for z, (fit, _) in zip(own, later, strict=True)
            ]
            rounds.append(1 + [*is_right, True].index(True))
            silent += sum(
                abs(z) > 3 and not fit.findings.warnings
                for z, (fit, _) in zip(own, later, strict=True)
            )
            misses += own
            warnings += Counter({code for fit, _ in later for code in _warned([fit])})
        result = f"right within {max(rounds)} rounds; {silent} rounds over 3 sd off unwarned"
        yield [name, result, _covered(misses), _listed(warnings)]


class Round(NamedTuple):
    """After its batch the goal is `met_until` some second. The `misses` are those just before."""

    second: float
    shots: int
    met_until: float
    misses: list[float]


def monitored(definition: dict[str, Any], seed: int, shots: int = 400) -> list[Round]:
    """A round takes a second, and is planned two ahead."""
    learner, rng, rounds = Learner(definition), np.random.default_rng([seed, 6]), []
    device, now = Device(learner.model), 0.0
    while now < CHIP_SECONDS:
        fit = learner.fit().at(START + timedelta(seconds=now + 2))
        advice = recommend(fit, shots=shots, seed=seed)
        if advice.valid_until:
            now = (advice.valid_until - START).total_seconds() - 1.9
        else:
            rounds.append(_round(learner, device, advice.measurements, now, rng))
            now += 1
    return rounds


def _scanned(definition: dict[str, Any], shots: int, count: int, seed: int) -> list[Round]:
    """So many shots in about so many scans, in the time that counts."""
    learner, rng = Learner(definition), np.random.default_rng([seed, 7])
    scan = [
        {"preparation": name, "time": t, "bases": own["state"].translate(_BASES[letter])}
        for name, own in definition["preparations"].items()
        for t in SCAN_TIMES
        for letter in "XY"
    ]
    each, device = -(-shots // (count * len(scan))), Device(learner.model)
    asked = [Measurement(shots=each, **own) for own in scan]
    moments = np.arange(0, CHIP_SECONDS, (CHIP_SECONDS - WARM_UP) * each * len(scan) / shots)
    return [_round(learner, device, asked, now, rng) for now in moments.tolist()]


def _round(
    learner: Learner, device: Device, asked: list[Measurement], now: float, rng: Any
) -> Round:
    when, device = START + timedelta(seconds=now), device.after(now)
    before = learner.fit().at(when)
    misses = [_miss(before, device.truth[name], name) for name in learner.model.definition.drift]
    learner.add(Batch(records=device.measure(asked, rng), measured_at=when))
    until = learner.fit().progress.valid_until or when
    return Round(now, sum(own.shots for own in asked), (until - START).total_seconds(), misses)


def _share_met(rounds: Sequence[Round]) -> float:
    edges = np.clip([*(own.second for own in rounds), CHIP_SECONDS], WARM_UP, CHIP_SECONDS)
    until = np.clip([own.met_until for own in rounds], edges[:-1], edges[1:])
    return float((until - edges[:-1]).sum() / (CHIP_SECONDS - WARM_UP))


def _chip(seed: int) -> tuple[float, float, int, list[list[float]]]:
    definition = drifting.chip(seed)
    rounds = monitored(definition, seed)
    late = [own for own in rounds if own.second > WARM_UP]
    shots = sum(own.shots for own in late)
    rival = _scanned(definition, 2 * shots, len(late), seed)
    return _share_met(rounds), _share_met(rival), shots, [own.misses for own in late]


def chip(seeds: range) -> Rows:
    """The scans get twice the loop's shots, at even intervals, and go to the same estimator."""
    with ProcessPoolExecutor(2) as pool:
        loops, rivals, shots, misses = zip(*pool.map(_chip, seeds), strict=True)
    result = f"goal met {np.mean(loops):.1%} of the time (worst {min(loops):.1%})"
    yield [
        f"27 qubits, monitored with {np.mean(shots):.0f} shots",
        result,
        _covered(np.vstack(misses)),
        "",
    ]
    as_well = np.greater_equal(rivals, np.subtract(loops, 0.01)).sum()
    result = (
        f"{np.mean(rivals):.1%} (worst {min(rivals):.1%}); as well in {as_well} of {len(seeds)}"
    )
    yield ["Ramsey scans, twice the shots", result, "", ""]


def order(seeds: range) -> Rows:
    shifts = []
    for seed in seeds:
        rng = np.random.default_rng([seed, 8])
        batches = scans(walk(0.004, 30, rng), rng)
        ordered, shuffled = (
            list(followed(qubit(), own))[-1]
            for own in (batches, rng.permutation(np.array(batches, dtype=object)))
        )
        shifts.append(abs((shuffled.mean - ordered.mean) / ordered.sd).max())
    yield [
        "30 shuffled batches, fitted as they come",
        f"{max(shifts):.2g} sd from ordered ones",
        "",
        "",
    ]


class _Stream:
    """Each batch is added, fitted, diagnosed and made ready to store."""

    def __init__(self, path: Floats) -> None:
        self._path, self._rng, self._learner = path, np.random.default_rng(0), Learner(qubit())
        self._parts: dict[str, Any] = {}
        self.seconds, self.sizes, self.misses = list[float](), list[int](), list[float]()
        self.warnings = Counter[str]()

    def step(self) -> Fit:
        true = self._path[k := len(self.seconds)]
        batch, start = drifting.ramsey(true, drifting.scan(), k, self._rng), time.process_time()
        self._learner.add(batch)
        self.warnings += _warned([fit := self._learner.fit()])
        parts = self._parts | self._learner.changed_parts()
        self.seconds.append(time.process_time() - start)
        self._parts = {name: part for name, part in parts.items() if part}
        self.sizes.append(sum(map(len, self._parts.values())))
        self.misses.append(_miss(fit, true))
        return fit


def long(seeds: range) -> Rows:
    """Medians of 64 batches. A young run takes turns with the old, under the same load."""
    path = walk(0.004, 10_000, np.random.default_rng(1))
    young, old = streams = _Stream(path), _Stream(path)
    for k in range(len(path)):
        fit = old.step()
        if k >= len(path) - 132:
            young.step()
    early, late = (1e3 * np.median(own.seconds[-64:]) for own in streams)
    stored = " and ".join(f"{max(own.sizes[-64:]) / 1e3:.0f}" for own in streams)
    result = f"{early:.0f} and {late:.0f} ms; {stored} kB stored"
    yield [f"Batches 100 and {len(path):,}", result, _covered(old.misses), _listed(old.warnings)]
    others = ("dephasing/0", drifting.DEPHASING), ("drift/Z0", 0.004)
    misses = " and ".join(f"{_miss(fit, true, name):+.1f}" for name, true in others)
    yield ["Its dephasing and its size", f"{misses} sd off", "", ""]


if __name__ == "__main__":
    known = {own.__name__: own for own in (walks, paces, strays, steady, jumps, chip, order, long)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(known), metavar="PART")
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    rows = chain.from_iterable(known[name](range(options.seeds)) for name in options.parts)
    print_table(chain([["Case", "Result", "Coverage", "Warnings"]], rows))
