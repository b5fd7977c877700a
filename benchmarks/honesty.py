"""How often an answer is wrong without a warning, over experiments that are drawn at random.

    python -m benchmarks.honesty [right] [departing] [price] [--first 0] [--count N] [--log FILE]

`right` runs 300 scans and closed loops of a right model. `departing` runs closed loops on devices
that depart from it, until an even sweep of as many shots has flagged 100. `price` runs loops with
and without checks.
"""

import argparse
import itertools
import json
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.diagnosis import INTERVAL, START
from benchmarks.random_experiments import Experiment, Measure, departure, draw
from benchmarks.tables import print_table
from obhl.design import recommend
from obhl.inference import Fit, Learner
from obhl.inference.diagnosis import DiagnosisSettings
from obhl.inference.factors.evidence import factors_of
from obhl.inference.graph import Mode
from obhl.inference.learner.settings import Settings
from obhl.model import Model
from obhl.simulator import Device
from obhl_client.schemas.batch import Batch

FAR = 4.5  # sd
ALARMS = {"model_misfit", "drift", "impossible_data"}
MOST_ROUNDS = 16
# Remedies take most of the time under a misfit, and decide nothing about whether it is raised.
SETTINGS = Settings(diagnosis=DiagnosisSettings(trial_seconds=0))


@dataclass(frozen=True)
class Run:
    """`misses` are in sd, by name: of all free parameters, or under a departure of the goal's."""

    seed: int
    what: str
    kind: str
    suffices: bool
    misses: dict[str, float]
    warnings: list[str]
    shots: int
    done: bool | None
    seconds: float = 0.0
    flagged_by_a_sweep: bool = False

    @property
    def is_far(self) -> bool:
        return max(map(abs, self.misses.values()), default=0) > FAR

    @property
    def is_confidently_wrong(self) -> bool:
        return self.is_far and not self.warnings


def scanned(own: Experiment, measure: Measure, shots: int, times: Any = None) -> Learner:
    learner = Learner(own.definition, settings=SETTINGS)
    learner.add(Batch(records=measure(own.scan(shots, times), np.random.default_rng(own.rng))))
    return learner


def set_a_goal(own: Experiment, device: Device) -> None:
    """Up to three couplings, to the sd that the scan gives with the shots of some rounds."""
    lab = own.definition["lab"]
    lab["shots"] = own.pick([1000, 5000]) * (1 if own.kind not in ("withheld", "steady") else 10)
    if own.kind not in ("withheld", "steady") and own.happens(0.5):
        lab["times"] = list(own.times)
    shots = int(lab["shots"] * own.between(3, 30) / len(own.scan(1))) + 1
    now, model = scanned(own, device.measure, shots).current(), device.model
    true = [device.truth.get(name, 0.0) for name in now.workspace.model.names]
    for name in model.definition.fluctuations:
        true[now.workspace.model.index[f"square of fluctuation/{name}"]] = (
            device.truth[f"fluctuation/{name}"] ** 2
        )
    sd = Mode(now.workspace.graph(factors_of(now.evidence)).at(np.array(true)), True).sd
    names = [p.name for p in model.parameters if p.kind == "coupling" or p.owner == "drive"]
    chosen = sorted({own.pick(names) for _ in range(own.pick([1, 1, 3]))})
    least = min(sd[model.indices(chosen)].max(), model.prior.sd[model.indices(chosen)].min() / 2)
    own.definition["goal"] = {"terms": chosen, "sd": float(least)}


def looped(definition: dict[str, Any], measure: Measure, seed: int) -> tuple[Fit, float]:
    """And the latest time. Rounds grow once they are under a quarter of the shots so far. The lab
    gives up after three rounds in a row with a misfit.
    """
    learner, rng = Learner(definition, settings=SETTINGS), np.random.default_rng([seed, 2])
    so_far, latest, misfits = 0, 0.0, 0
    for number in range(MOST_ROUNDS):
        shots = max(definition["lab"]["shots"], so_far // 4)
        if not (asked := recommend(learner.fit(), shots=shots, seed=seed).measurements):
            break
        learner.add(Batch(records=measure(asked, rng), measured_at=START + number * INTERVAL))
        so_far, latest = so_far + shots, max(latest, *(own.time or 0.0 for own in asked))
        if (misfits := (misfits + 1) * learner.fit().diagnosis.is_misfit) == 3:
            break
    return learner.fit(), latest


def _run(
    seed: int, own: Experiment, fit: Fit, truth: dict[str, float], names: Sequence[str]
) -> Run:
    places = zip(names, fit.model.indices(names), strict=True)
    misses = {name: float((fit.mean[i] - truth[name]) / fit.sd[i]) for name, i in places}
    is_loop = "goal" in own.definition
    what = ", ".join([f"{own.qubits} qubits", f"prior {own.width}", *own.notes])
    what += ", loop" if is_loop else f", {len(own.probes)} x {len(own.bases)} x {own.shots} shots"
    codes = [warning.code for warning in fit.findings.warnings]
    codes += [] if fit.settled else ["not_settled"]
    done = fit.progress.done if is_loop else None
    return Run(seed, what, own.kind, own.suffices, misses, codes, fit.findings.shots, done)


def right(seed: int) -> Run:
    """Every fourth is a closed loop."""
    own = draw(seed, for_a_loop=seed % 4 == 0)
    device = Device(Model(own.definition))
    if seed % 4:
        fit = scanned(own, device.measure, own.shots).fit()
    else:
        set_a_goal(own, device)
        own.suffices, fit = True, looped(own.definition, device.measure, seed)[0]
    free = zip(fit.model.parameters, fit.model.prior.spread, strict=True)
    names = [p.name for p, sd in free if sd and not (p.owner or "").startswith("field")]
    return _run(seed, own, fit, device.truth, names)


def departing(seed: int) -> Run:
    own = draw(seed, for_a_loop=True)
    set_a_goal(own, device := Device(Model(own.definition)))
    name, measure = departure(own)
    own.notes.append(name)
    fit, latest = looped(own.definition, measure, seed)
    run = _run(seed, own, fit, device.truth, own.definition["goal"]["terms"])
    times = list(own.times)
    if own.kind not in ("withheld", "steady") and "times" not in own.definition["lab"]:
        times = np.geomspace(min(times[0] or 0.0, latest / 2), latest, max(len(times), 8)).tolist()
    swept = scanned(own, measure, max(run.shots // len(own.scan(1, times)), 1), times).fit()
    return replace(run, flagged_by_a_sweep=swept.diagnosis.is_misfit)


def _logged(runs: Iterator[Run], log: Path | None) -> Iterator[Run]:
    start = time.process_time()
    for run in runs:
        timed, start = replace(run, seconds=time.process_time() - start), time.process_time()
        if log:
            with log.open("a") as file:
                print(json.dumps(asdict(timed)), file=file)
        yield timed


def _share(some: Sequence[bool]) -> str:
    return f"{sum(some)} of {len(some)}"


def right_rows(runs: Sequence[Run]) -> Iterator[list[str]]:
    yield ["Kind", "Coverage", "Far off, unwarned", "Alarms", "Sufficient, unwarned", "Loops done"]
    for kind in (*sorted({run.kind for run in runs}), "all"):
        some = [run for run in runs if kind in (run.kind, "all")]
        misses = np.array([miss for run in some for miss in run.misses.values()])
        yield [
            kind,
            f"{np.mean(abs(misses) < 1.96):.1%} of {len(misses)}",
            _share([run.is_confidently_wrong for run in some]),
            str(sum(bool(ALARMS & {*run.warnings}) for run in some)),
            _share([not run.warnings for run in some if run.suffices]),
            _share([run.done for run in some if run.done is not None]),
        ]


def departing_rows(runs: Sequence[Run]) -> Iterator[list[str]]:
    yield ["An even sweep", "Loops", "Warned", "Far off", "Far off, unwarned"]
    for label, flagged in (("flags it", True), ("does not", False)):
        some = [run for run in runs if run.flagged_by_a_sweep == flagged]
        counts = Counter[str]()
        for run in some:
            counts.update(warned=bool(run.warnings), far=run.is_far, wrong=run.is_confidently_wrong)
        yield [label, str(len(some)), *(str(counts[key]) for key in ("warned", "far", "wrong"))]


def price_rows(seeds: range) -> Iterator[list[str]]:
    ratios = []
    for seed in seeds:
        own = draw(seed, for_a_loop=True)
        set_a_goal(own, device := Device(Model(own.definition)))
        without = own.definition | {"lab": own.definition["lab"] | {"checks": 0}}
        fits = [looped(each, device.measure, seed)[0] for each in (own.definition, without)]
        if fits[1].progress.done:
            ratios.append(fits[0].findings.shots / fits[1].findings.shots)
    yield ["Loops", "Shots to `done` over those without checks: geometric mean", "Most", "Over 2"]
    mean, over = np.exp(np.log(ratios).mean()), sum(ratio > 2 for ratio in ratios)
    yield [str(len(ratios)), f"{mean:.2f}", f"{max(ratios):.2f}", str(over)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="of right, departing and price; default: all")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int)
    parser.add_argument("--log", type=Path, help="gains a line of JSON for each run")
    options = parser.parse_args()
    parts, first = options.parts or ["right", "departing", "price"], options.first
    if "right" in parts:
        seeds = range(first, first + (options.count or 300))
        print_table(right_rows(list(_logged(map(right, seeds), options.log))))
    if "departing" in parts:
        runs = []
        for run in _logged(map(departing, itertools.count(first)), options.log):
            runs.append(run)
            if sum(own.flagged_by_a_sweep for own in runs) == (options.count or 100):
                break
        print_table(departing_rows(runs))
    if "price" in parts:
        print_table(price_rows(range(first, first + (options.count or 40))))


if __name__ == "__main__":
    main()
