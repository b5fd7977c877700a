"""What a measured setting is worth: python -m benchmarks.settings [NAME [VALUE ...]]

NAME is a field such as `constraint.floor_share`, or a class such as `constraint`. Without it, every
measured setting is run. Each runs on the suite that its declaration names, with its own value and
with the VALUEs, which are by default half and twice that. The suites are small and hard on purpose.
"""

import argparse
import itertools
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import Field, fields, is_dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from benchmarks import adaptive, datasets, diagnosis, drifting, scenarios
from benchmarks.chips import ramsey_scan
from benchmarks.lattices import atom_chain, xxz_chain
from benchmarks.scenarios import Scenario, Score, sweep
from benchmarks.tables import print_table
from benchmarks.weak_spots import few_times
from obhl.design.settings import DesignSettings
from obhl.inference import Fit, Learner
from obhl.inference.learner.settings import Settings
from obhl.simulator import Device
from obhl.simulator.chips import chain, idle_chip
from obhl_client.schemas.batch import Batch


class Choice(NamedTuple):
    estimator: Settings = Settings()
    design: DesignSettings = DesignSettings()

    def classes(self) -> dict[str, Any]:
        own = {f.name: getattr(self.estimator, f.name) for f in fields(self.estimator)}
        return {name: s for name, s in own.items() if is_dataclass(s)} | {"design": self.design}

    def with_value(self, name: str, value: float) -> "Choice":
        group, field = name.split(".")
        changed = replace(self.classes()[group], **{field: value})
        if group == "design":
            return self._replace(design=changed)
        return self._replace(estimator=replace(self.estimator, **{group: changed}))


Runs = Iterator[tuple[Fit, dict[str, float]]]


def _streamed(choice: Choice, scenario: Scenario, batches: list[Batch]) -> Runs:
    learner, truth = Learner(scenario.definition, settings=choice.estimator), scenario.truth()
    for batch in batches:
        learner.add(batch)
        yield learner.fit(), truth


def _each(choice: Choice, count: int, *cases: Scenario) -> Runs:
    for scenario in cases:
        yield from _streamed(choice, scenario, scenario.batches(count))


def _known(terms: list[str], state: str, sd: float, times: list[float], bases: str, seed: int):
    definition = {
        "name": "known",
        "qubits": len(state),
        "hamiltonian": {"sd": sd, "terms": dict.fromkeys(terms, 0)},
        "preparations": {"p": {"kind": "quench", "state": state}},
        "simulator": {"seed": seed},
    }
    return Scenario(definition, sweep([("p", {})], bases.split(), 200, times), seed)


def steady(choice: Choice, seed: int) -> Runs:
    cases = scenarios.controls(seed, 0.5, qubits=4, fields=2), scenarios.ising_eigenstates(seed)
    return _each(choice, 1, *cases)


def unanchored(choice: Choice, seed: int) -> Runs:
    yield from _each(choice, 1, scenarios.unanchored(seed, 3, qubits=3, states=1))
    yield from _each(choice, 3, scenarios.weak_anchor(seed, 300))


def windows(choice: Choice, seed: int) -> Runs:
    plans = (2, 0.6), (200, 0.6), (20_000, 1.2), (200, 2.4)
    cases = (scenarios.chain_quench(seed, n, qubits=3, duration=t, states=3) for n, t in plans)
    return _each(choice, 1, *cases, few_times(seed, 2, 20_000))


def known(choice: Choice, seed: int) -> Runs:
    weak = _known(["X0"], "0", 0.03, [0.5, 1], "Y Z", seed)
    return _each(choice, 1, weak, scenarios.chain_quench(seed, 3, known=True, qubits=2, states=2))


def rivals(choice: Choice, seed: int) -> Runs:
    ring = _known(["X0", "Y0", "Z0"], "0", 1, [0.2, 0.5, 1, 2], "Z", seed)
    late = _known(["X0", "Z0", "Z1", "Z0 Z1"], "0+", 1, [2.0, 2.7], "XX YY ZX", seed)
    yield from _each(choice, 1, ring, late)
    ramsey = _known(["Z0"], "+", 1, [0.1, 100.0, 1.0, 10.0], "X Y", seed)
    singly = [Batch(records=[record]) for record in ramsey.batches()[0].records]
    yield from _streamed(choice, ramsey, singly)


def faults(choice: Choice, seed: int) -> Runs:
    quench = scenarios.chain_quench(seed, 20, known=True, qubits=3, states=3)
    steady_chain = scenarios.controls(seed, qubits=3, fields=2, shots=8000)
    for scenario in (steady_chain, quench):
        wrong = diagnosis.with_truth(scenario, {diagnosis.MISSING: 0.4})
        yield from _each(choice, 1, scenario, wrong)
    for bases_too in (False, True):
        mirrored = diagnosis.backwards(*steady_chain.batches(), bases_too)
        yield from _streamed(choice, steady_chain, [mirrored])
    learner = Learner(quench.definition, settings=choice.estimator)
    for batch in diagnosis.jumped(quench, 10)[0]:
        learner.add(batch)
    yield learner.fit(), quench.truth()


def design(choice: Choice, seed: int) -> Runs:
    bond = scenarios.controls(seed, qubits=4, fields=2).changed(lab={"max_region": 3})
    withheld = scenarios.chain_quench(seed, qubits=2, states=3)
    torn = _known(["X0", "Z0"], "0", 2, [], "", seed)
    for scenario in (bond, withheld, torn):
        definition = scenario.definition | {"goal": {"sd": 0.003}}
        loop = adaptive.closed_loop(definition, 3000, seed, *choice)
        yield list(itertools.islice(loop, 5))[-1].fit, scenario.truth()


def large(choice: Choice, seed: int) -> Runs:
    definition, truth, batches = datasets.block_chain(30, seed)
    learner = Learner(definition, settings=choice.estimator)
    for number, batch in enumerate(batches[:20]):
        learner.add(batch)
        if number >= 15:
            yield learner.fit(), truth


def chips(choice: Choice, seed: int) -> Runs:
    definition = idle_chip(chain(8), seed, goal_sd=0.001)
    *_, last = itertools.islice(adaptive.closed_loop(definition, 2000, seed, *choice), 5)
    yield last.fit, Device(last.fit.model).truth
    yield from _each(choice, 1, ramsey_scan(seed, chain(8), "X", (2, 6, 17, 45)))


def lattices(choice: Choice, seed: int) -> Runs:
    yield from _each(choice, 1, xxz_chain(seed, qubits=14), atom_chain(seed, 10**7, qubits=14))


def drift(choice: Choice, seed: int) -> Runs:
    rng = np.random.default_rng(seed)
    path = 1 + 0.04 * (np.cumsum(rng.random(60) < 1 / 15) % 2)
    fits = drifting.followed(drifting.qubit(), drifting.scans(path, rng), choice.estimator)
    return zip(fits, ({"Z0": true} for true in path), strict=True)


SUITES: dict[str, Callable[[Choice, int], Runs]] = {
    suite.__name__: suite
    for suite in (
        steady,
        unanchored,
        windows,
        known,
        rivals,
        faults,
        design,
        large,
        chips,
        lattices,
        drift,
    )
}


@cache
def figures(suite: str, choice: Choice, seeds: int) -> list[str]:
    start, scores, warnings = time.process_time(), [], Counter[str]()
    for seed in range(1 if suite == "large" else seeds):
        for fit, truth in SUITES[suite](choice, seed):
            scores.append(Score.of(fit, truth))
            warnings.update(w.code + " (named)" * bool(w.parameters) for w in fit.findings.warnings)
            warnings["not settled"] += not fit.settled
    sd = np.exp(np.mean([np.log(np.mean(score.sds**2)) / 2 for score in scores]))
    pooled = Score.pooled(scores)
    misses = pooled.errors / pooled.sds
    return [
        *(f"{sd:.4g}", f"{np.mean(misses**2) ** 0.5:.3f}", f"{abs(misses).max():.2f}"),
        *(f"{pooled.coverage:.1%}", ", ".join(f"{n} {w}" for w, n in sorted((+warnings).items()))),
        f"{time.process_time() - start:.1f} s",
    ]


def measured_fields() -> dict[str, Field]:
    return {
        f"{group}.{field.name}": field
        for group, settings in Choice().classes().items()
        for field in fields(settings)
        if "suite" in field.metadata
    }


def _around(value: float) -> list[float]:
    """A ratio just above 1 has its excess halved and doubled."""
    base = 1 if 1 < value < 1.6 else 0
    return [type(value)(base + (value - base) * factor) for factor in (0.5, 2)]


def table(name: str, values: list[float], seeds: int) -> Iterator[list[str]]:
    yield ["Setting", "Typical sd", "Rms miss in sd", "Worst miss", "Coverage", "Warnings", "CPU"]
    for key, field in measured_fields().items():
        if name in ("", key, key.partition(".")[0]):
            suite = field.metadata["suite"]
            yield [f"`{key}` = **{field.default:.3g}**", *figures(suite, Choice(), seeds)]
            for value in map(type(field.default), values or _around(field.default)):
                yield [f"{value:.3g}", *figures(suite, Choice().with_value(key, value), seeds)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", nargs="?", default="", metavar="NAME")
    parser.add_argument("values", nargs="*", type=float, metavar="VALUE")
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    print_table(table(options.name, options.values, options.seeds))
