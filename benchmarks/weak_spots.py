"""Designs that barely suffice, where a Gaussian at one minimum is most likely to mislead.

python -m benchmarks.weak_spots [NAME ...] [--seeds 40]
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from benchmarks.honesty import ALARMS, FAR, SETTINGS
from benchmarks.scenarios import (
    Scenario,
    Score,
    chain_quench,
    controls,
    periodic_bases,
    sweep,
    two_qubit_terms,
    weak_anchor,
)
from benchmarks.tables import print_table
from obhl.inference import Learner
from obhl.pauli import Graph


def _quench(
    seed: int, terms: Sequence[str], sd: float, state: str, times: Sequence[float], shots: int
) -> Scenario:
    definition: dict[str, Any] = {
        "name": "weak",
        "qubits": len(state),
        "hamiltonian": {"sd": sd, "terms": dict.fromkeys(terms, 0)},
        "preparations": {"only": {"kind": "quench", "state": state}},
        "simulator": {"seed": seed},
    }
    return Scenario(
        definition,
        sweep([("only", {})], periodic_bases(len(state), len(state)), shots, times),
        seed,
    )


def few_times(seed: int, count: int, shots: int, step: float = 0.1) -> Scenario:
    """With the states withheld, a tenth of a turn apart."""
    scenario = chain_quench(seed, shots, qubits=3, duration=6 * step)
    first = [own for own in scenario.measurements if (own.time or 0) < (count - 0.5) * step]
    return replace(scenario, measurements=first)


def _ground_states(seed: int) -> Scenario:
    """Ten million shots in all."""
    return controls(seed, prior_sd=0.3, shots=10**7 // 81, qubits=4, fields=2)


CASES: dict[str, Callable[[int], Scenario]] = {
    "two times": lambda seed: _quench(
        seed, two_qubit_terms(Graph.chain(2)), 0.5, "0+", [0.5, 1], 200
    ),
    "two times, states withheld": lambda seed: few_times(seed, 2, 2000),
    "three times, states withheld": lambda seed: few_times(seed, 3, 20_000),
    "two late times": lambda seed: _quench(seed, ["X0", "Y0", "Z0"], 1, "0", [4, 5.3], 300),
    "one state, late": lambda seed: _quench(
        seed, ["X0", "X1", "Z0", "Z1", "Z0 Z1"], 0.3, "00", [3, 4, 5], 30
    ),
    "weak anchor, 30 shots": lambda seed: weak_anchor(seed, 30),
    "weak anchor, 1,000 shots": weak_anchor,
    "ground states": _ground_states,
    "3 shots, steady": lambda seed: controls(seed, shots=3, qubits=4),
    "3 shots, state withheld": lambda seed: chain_quench(seed, 3, qubits=4),
    "3 shots, state given": lambda seed: chain_quench(seed, 3, known=True, qubits=3, states=4),
}


def row(name: str, seeds: Iterable[int]) -> list[str]:
    scores, warnings, wrong, unwarned = [], Counter[str](), 0, []
    for scenario in map(CASES[name], seeds):
        learner = Learner(scenario.definition, settings=SETTINGS)
        learner.add(scenario.batches()[0])
        scores.append(score := Score.of(fit := learner.fit(), scenario.truth()))
        warnings.update(codes := {warning.code for warning in fit.findings.warnings})
        if not codes - ALARMS:
            unwarned.append(score.coverage)
            wrong += not codes and abs(score.errors / score.sds).max() > FAR
    raised = ", ".join(f"{count} `{code}`" for code, count in warnings.most_common())
    worst = f"{min(unwarned):.0%}" if unwarned else ""
    return [name, f"{Score.pooled(scores).coverage:.1%}", worst, str(wrong), raised]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the beginnings of some cases' names")
    parser.add_argument("--seeds", type=int, default=40)
    options = parser.parse_args()
    header = ["Case", "Coverage", "Worst run, unwarned", "Far off, unwarned", "Warnings"]
    chosen = (name for name in CASES if name.startswith(tuple(options.names or [""])))
    rows = (row(name, range(options.seeds)) for name in chosen)
    print_table(row for some in ([header], rows) for row in some)


if __name__ == "__main__":
    main()
