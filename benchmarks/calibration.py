"""Error and coverage beside other estimators: python -m benchmarks.calibration [TABLE ...]

Each figure is the rms error of a coupling, and the share of true values inside the 95% interval.
"""

import argparse
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks import baselines, scenarios
from benchmarks.scenarios import Scenario, Score
from benchmarks.tables import print_table
from obhl.inference import Learner
from obhl.inference.paper import Belief
from obhl.model import Model
from obhl_client.schemas.batch import Batch

_QUBITS = 4
_READOUT = {str(q): {"p1_given_0": 0.02, "p0_given_1": 0.05} for q in range(5)}


def _figure(scores: Sequence[Score]) -> str:
    pooled = Score.pooled(scores) if scores else None
    return f"{pooled.rms:.3g}, {pooled.coverage:.1%}" if pooled else ""


def _belief_score(belief: Belief, scenario: Scenario) -> Score:
    model, truth = Model(scenario.definition), scenario.truth()
    true = [truth[model.names[i]] for i in model.couplings]
    return Score(belief.mean[model.couplings] - true, belief.sd[model.couplings])


def _our_score(definition: dict, batches: Sequence[Batch], truth: dict[str, float]) -> Score:
    learner = Learner(definition)
    for batch in batches:
        learner.add(batch)
        fit = learner.fit()
    return Score.of(fit, truth)


def streaming(seeds: range) -> Iterator[list[str]]:
    yield ["Scenario", "OBHL, 20 batches", "Printed, all at once", "Printed, 20 batches"]
    for make in (scenarios.controls, scenarios.vague_controls, scenarios.ising_eigenstates):
        ours, at_once, streamed = [], [], []
        for scenario in map(make, seeds):
            model, batches = Model(scenario.definition), scenario.batches(20)
            whole = Batch(records=[record for batch in batches for record in batch.records])
            ours.append(_our_score(scenario.definition, batches, scenario.truth()))
            at_once.append(_belief_score(baselines.printed(model, [whole]), scenario))
            streamed.append(_belief_score(baselines.printed(model, batches), scenario))
        yield [f"`{make.__name__}`", *map(_figure, (ours, at_once, streamed))]


def _rows(cases: dict[str, Callable[[int], Scenario]], seeds: range) -> Iterator[list[str]]:
    yield ["Scenario", "OBHL"]
    for name, make in cases.items():
        yield [name, _figure([scenarios.score(make, seeds)])]


def unanchored(seeds: range) -> Iterator[list[str]]:
    cases = {
        f"`unanchored`, {states} of the lowest states, {shots:,} shots a setting": partial(
            scenarios.unanchored, shots=shots, states=states
        )
        for states, shots in itertools.product((1, 3), (1, 30, 1000, 100_000))
    } | {
        f"`weak_anchor`, {shots:,} shots a setting": partial(scenarios.weak_anchor, shots=shots)
        for shots in (30, 1000, 100_000)
    }
    return _rows(cases, seeds)


def windows(seeds: range) -> Iterator[list[str]]:
    cases = {
        "`chain_quench`, states withheld": scenarios.chain_quench,
        "100 times the shots": partial(scenarios.chain_quench, shots=20_000),
        "2% / 5% readout error": lambda s: scenarios.chain_quench(s).changed(readout=_READOUT),
    }
    return _rows(cases, seeds)


def time_average(seeds: range) -> Iterator[list[str]]:
    yield ["Scenario", "OBHL"]
    timed, untimed = [], []
    for scenario in map(scenarios.ising_time_average, seeds):
        (batch,), truth = scenario.batches(), scenario.truth()
        timed.append(_our_score(scenario.definition, [batch], truth))
        definition, averaged = scenarios.without_times(scenario.definition, batch, state_error=0.1)
        untimed.append(_our_score(definition, [averaged], truth))
    yield ["`ising_time_average`", _figure(timed)]
    yield ["Its times thrown away, `state_error` 0.1", _figure(untimed)]


def grid_scenario(data: str, bases: str, shots: int, seed: int) -> Scenario:
    """`shots` in all. A random basis for every shot is a multinomial draw over all settings."""
    if data == "quench":
        scenario = scenarios.chain_quench(seed, qubits=_QUBITS, states=4)
    else:
        state = {"temperature": 2.0} if data == "thermal" else {"eigenstate": 0}
        simulator = {"seed": seed, "preparations": {"ground": state}}
        scenario = scenarios.controls(seed, 0.3, qubits=_QUBITS, fields=2).changed(
            simulator=simulator
        )
    points = [m for m in scenario.measurements if m.bases == "X" * _QUBITS]
    words = scenarios.periodic_bases(_QUBITS, _QUBITS if bases == "random" else 3)
    cells = list(itertools.product(points, words))
    shares = (shots + np.arange(len(cells))) // len(cells)
    if bases == "random":
        shares = np.random.default_rng([seed, 2]).multinomial(
            shots, np.ones(len(cells)) / len(cells)
        )
    measurements = [
        point.model_copy(update={"bases": word, "shots": share})
        for (point, word), share in zip(cells, shares.tolist(), strict=True)
        if share
    ]
    return replace(scenario, measurements=measurements)


def grid(seeds: range) -> Iterator[list[str]]:
    estimators = ["OBHL", "OBHL, states given", "Printed", "Least squares", "Cramer-Rao"]
    yield ["Data", "Bases", "Shots", *estimators]
    kinds, covers = ("ground", "thermal", "quench"), ("covering", "random")
    for data, bases, shots in itertools.product(kinds, covers, (10**3, 10**5, 10**7)):
        ours, given, printed, ordinary, bounds = [], [], [], [], []
        for scenario in (grid_scenario(data, bases, shots, seed) for seed in seeds):
            model, batches, truth = Model(scenario.definition), scenario.batches(), scenario.truth()
            ours.append(_our_score(scenario.definition, batches, truth))
            if data == "quench":
                states = scenario.definition["simulator"]["preparations"]
                known = {name: {"kind": "quench", **state} for name, state in states.items()}
                given.append(
                    _our_score(scenario.definition | {"preparations": known}, batches, truth)
                )
            else:
                printed.append(_belief_score(baselines.printed(model, batches), scenario))
            belief = baselines.least_squares(model, batches[0].records)
            ordinary.append(_belief_score(belief, scenario))
            bounds.append(baselines.cramer_rao(scenario))
        figures = map(_figure, (ours, given, printed, ordinary))
        yield [data, bases, f"{shots:,}", *figures, f"{np.sqrt(np.mean(bounds)):.3g}"]


TABLES = {table.__name__: table for table in (streaming, unanchored, windows, time_average, grid)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(TABLES)}")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    for name in arguments.tables or TABLES:
        print_table(
            TABLES[name](range(arguments.first_seed, arguments.first_seed + arguments.seeds))
        )
