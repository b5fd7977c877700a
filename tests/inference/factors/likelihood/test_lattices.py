"""Devices too large to simulate whole, on exact data with times far too late for a cluster."""

import numpy as np
import pytest
from scipy.linalg import expm

from benchmarks import diagnosis as bench
from benchmarks import lattices
from benchmarks.adaptive import closed_loop
from benchmarks.scenarios import Scenario, Score, sweep
from obhl.design import plan
from obhl.inference import Learner
from obhl.inference.factors.likelihood import LikelihoodSettings
from obhl.inference.learner.settings import Settings
from obhl.simulator import Device
from obhl_client.schemas.batch import Batch

# Nine qubits are then divided as a long chain is, with a buffer of two.
SMALL = {"most_block_qubits": 8, "cluster_qubits": 8, "core_qubits": 6, "rough_qubits": 5}


def chain(seed, shots=30_000, states=3, **more):
    stored = lattices.xxz_chain(seed, shots * 12 // states, qubits=9, **more)
    kept = list(stored.definition["preparations"])[:states]
    preparations = {name: stored.definition["preparations"][name] for name in kept}
    measurements = [m for m in stored.measurements if m.preparation in kept]
    return Scenario(stored.definition | {"preparations": preparations}, measurements, seed)


def learner_of(scenario, *batches, **limits):
    settings = Settings(likelihood=LikelihoodSettings(**SMALL | limits))
    learner = Learner(scenario.definition, settings=settings)
    for batch in batches:
        learner.add(batch)
    return learner


def codes(fit):
    return {warning.code for warning in fit.findings.warnings}


@pytest.mark.slow
@pytest.mark.parametrize(("shots", "most"), [(30_000, 0.04), (3_000_000, 0.008)])
def test_error_bars_hold_as_the_horizons_close_in(shots, most):
    """The prior's error is 0.1."""
    scenarios = [chain(seed, shots) for seed in range(10)]
    fits = [learner_of(scenario, *scenario.batches()).fit() for scenario in scenarios]
    score = Score.pooled(Score.of(f, s.truth()) for f, s in zip(fits, scenarios, strict=True))
    assert 0.91 <= score.coverage <= 0.99
    assert score.rms < most
    assert all(fit.settled and codes(fit) <= {"unused_records"} for fit in fits)


@pytest.mark.slow
def test_late_shots_are_reported_and_would_have_biased_the_fit():
    scenario = chain(0, 3_000_000)
    fit = learner_of(scenario, *scenario.batches()).fit()
    assert fit.findings.probes[0].simulated_by == ["cluster"]
    assert "too late to simulate" in bench.warning(fit, "unused_records").message
    careless = learner_of(
        scenario, *scenario.batches(), bias_chi_square=1e9, most_core_error=9
    ).fit()
    ours, theirs = (Score.of(own, scenario.truth()) for own in (fit, careless))
    assert abs(ours.errors / ours.sds).max() < 4 < 10 < abs(theirs.errors / ours.sds).max()


@pytest.mark.slow
def test_split_order_retraction_and_restart_do_not_matter():
    scenario, rng = chain(1), np.random.default_rng(0)
    records = [record for batch in scenario.batches(2) for record in batch.records]
    at_once, learner = learner_of(scenario, Batch(records=records)).fit(), learner_of(scenario)
    for part in np.array_split(rng.permutation(len(records)), 4):
        learner.add(Batch(records=[records[i] for i in part]))
        streamed = learner.fit()
    parts = {name: part for name, part in learner.changed_parts().items() if part}
    resumed = Learner.from_parts(learner.model, parts, settings=learner._own._settings)
    assert resumed.current().findings == streamed.findings
    [more] = Scenario(scenario.definition, scenario.measurements[:9], 7).batches()
    resumed.add(more)
    resumed.fit()
    resumed.remove(more)
    for fit in (streamed, resumed.fit()):
        assert abs((fit.mean - at_once.mean) / at_once.sd).max() < 0.2
        np.testing.assert_allclose(fit.sd, at_once.sd, rtol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("allowed", "factor"), [(1.0, "likelihood"), (1e-13, "constraint")])
def test_late_times_go_to_constraints_which_take_all_if_that_is_better(allowed, factor):
    scenario = chain(0, 100_000, states=2, covering=True)
    batches = scenario.batches()
    fit = learner_of(scenario, *batches, bias_chi_square=allowed).fit()
    alone = learner_of(scenario, *batches, most_cluster_neighbours=0).fit()
    assert {probe.factor for probe in fit.findings.probes} == {factor}
    assert fit.progress.rms_sd < (0.8 if factor == "likelihood" else 1.01) * alone.progress.rms_sd
    for evidence in fit.evidence if factor == "likelihood" else ():
        simulated, late = evidence.all_factors
        used_twice = [
            (time, qubit)
            for time, used in zip(late.tiling.times, late.tiling.used, strict=True)
            for string in np.flatnonzero(used)
            for qubit in evidence.data.observables.pauli(string).support
            if time <= simulated.horizons()[qubit]
        ]
        assert not used_twice


@pytest.mark.slow
def test_curves_missing_terms_and_drift_work_through_clusters():
    scenario = chain(2, 400_000, states=4, covering=True)
    scenario = Scenario(scenario.definition, [m for m in scenario.measurements if m.time < 0.35], 2)
    sound = learner_of(scenario, *bench.stamped(scenario.batches(2))).fit()
    assert not codes(sound)
    for curve in sound.curves(limit=40):
        line = np.interp(curve.times, curve.fitted_times, curve.fitted_means)
        assert (abs(line - curve.means) < 5 * np.array(curve.sds) + 0.01).all()
    wrong = bench.with_truth(scenario, {"X4 Z5": 0.3})
    misfit = bench.warning(learner_of(scenario, *wrong.batches()).fit(), "model_misfit")
    assert misfit.parameters[0] == "X4 Z5"
    moved = bench.with_truth(scenario, {"Z3 Z4": scenario.truth()["Z3 Z4"] + 0.3})
    batches = bench.stamped([scenario.batches(2)[0], moved.batches(2)[1]])
    assert bench.warning(learner_of(scenario, *batches).fit(), "drift").parameters[0] == "Z3 Z4"


@pytest.mark.slow
def test_the_loop_asks_only_for_times_that_clusters_can_use():
    definition = chain(0).definition | {"goal": {"sd": 0.02}}
    settings = Settings(likelihood=LikelihoodSettings(**SMALL))
    rounds = list(closed_loop(definition, 8000, estimator=settings))
    fit = rounds[-1].fit
    score = Score.of(fit, Device(fit.model).truth)
    assert fit.progress.done
    assert abs(score.errors / score.sds).max() < 4
    assert not codes(fit)
    assert fit.findings.shots_used == fit.findings.shots


@pytest.mark.slow
def test_a_plan_for_a_long_chain_is_made_from_clusters():
    """A sweep of 400,000 shots, many of them too late, reaches 0.004."""
    definition = lattices.xxz_chain(0).definition
    definition["preparations"] = dict(list(definition["preparations"].items())[:4])
    assert 0.002 < plan(definition, devices=1).sd_after[10**5] < 0.01


@pytest.mark.slow
def test_thirteen_atoms_read_in_z_are_one_block():
    stored = lattices.atom_chain(0)
    scenario = Scenario(stored.definition, stored.measurements, 0)
    fit = scenario.fit()
    score = Score.of(fit, scenario.truth())
    assert (fit.findings.probes[0].simulated_by, codes(fit)) == (["block"], set())
    assert abs(score.errors / score.sds).max() < 4
    assert score.rms < 0.003  # of a prior's 0.16


@pytest.mark.slow
def test_a_driven_qubit_on_an_idle_chip_is_learned_with_all_the_rest():
    terms = {f"Z{q} Z{q + 1}": 0.4 for q in range(6)} | {"X3": 1.0, "Z0": 0.5, "Z6": -0.5}
    definition = {
        "name": "driven",
        "qubits": 7,
        "hamiltonian": {"sd": 0.1, "terms": terms},
        "dissipation": {"decay": 0.1, "sd": 0.02},
        "preparations": {"p": {"kind": "quench", "state": "+1+0+1+"}},
        "simulator": {"seed": 0},
    }
    scenario = Scenario(
        definition, sweep([("p", {})], ["XZXZXZX", "YZYYYZY"], 3000, [0.5, 1, 3]), 0
    )
    fit, truth = scenario.fit(), scenario.truth()
    assert len(fit.evidence[0].factors) == 2
    assert (fit.findings.probes[0].simulated_by, codes(fit) - {"unidentified"}) == (
        ["closure"],
        set(),
    )
    assert abs((fit.mean - [truth[name] for name in fit.model.names]) / fit.sd).max() < 4
    assert fit.progress.rms_sd < 0.06


def test_an_excitation_that_arrives_from_beyond_a_cluster_biases_nothing():
    """In a quantum walk the far clusters and their neighbours start at rest, and all agree."""
    size, hopping = 16, np.eye(16, k=1) + np.eye(16, k=-1)
    definition = {
        "name": "walk",
        "qubits": size,
        "parameters": {"J": {"mean": 1, "sd": 0.02}},
        "hamiltonian": {"terms": {f"{p}{q} {p}{q + 1}": "J / 2" for q in range(15) for p in "XY"}},
        "preparations": {"p": {"kind": "quench", "state": "1".ljust(size, "0")}},
    }
    learner = Learner(definition)
    for time in (1.0, 3.0, 6.0):
        chances = abs(expm(-1.01j * time * hopping)[:, 0]) ** 2
        counts = {f"{1 << 15 - q:016b}": round(2000 * p) for q, p in enumerate(chances)}
        record = {"preparation": "p", "time": time, "bases": "Z" * size, "counts": counts}
        learner.add({"records": [record]})
    fit = learner.fit()
    [j] = fit.model.indices(["J"])
    assert codes(fit) == {"unused_records"}
    assert abs(fit.mean[j] - 1.01) < fit.sd[j] < 0.012


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_divided_quench_does_not_undo_what_steady_states_have_shown(seed):
    terms = [*(f"Z{q} Z{q + 1}" for q in range(3)), *(f"X{q}" for q in range(4))]
    definition = {
        "name": "both",
        "qubits": 4,
        "hamiltonian": {"sd": 1, "terms": dict.fromkeys(terms, 0)},
        "controls": {"a": {"terms": {"Z0": 1, "Y2": 1}, "sd": 0}},
        "preparations": {"s": {"kind": "steady"}, "p": {"kind": "quench", "state": "0000"}},
        "simulator": {"seed": seed},
    }
    scenario = Scenario(definition, [], seed)
    learner = learner_of(scenario, most_closed_qubits=2, most_block_qubits=2)
    device, rng = Device(learner.model), np.random.default_rng(0)
    steady = [device.measure_random("s", 20_000, rng, controls=on) for on in ({}, {"a": 1})]
    learner.add({"records": steady})
    before = learner.fit()
    idle = {"preparation": "p", "time": 0, "qubits": [0], "bases": "Z", "counts": {"0": 500}}
    learner.add({"records": [idle]})
    after = learner.fit()
    assert abs((after.mean - before.mean)[:7] / before.sd[:7]).max() < 0.5
    assert "model_misfit" not in codes(after)


@pytest.mark.slow
def test_rates_and_flips_are_learned_through_clusters():
    """The simulator holds the whole density matrix of these seven qubits."""
    misses, shrinkage = [], []
    for seed in range(4):
        stored = lattices.xxz_chain(seed, 3_000_000, qubits=7)
        kept = list(stored.definition["preparations"].items())[:2]
        preparations = {name: quench | {"state_error": 0.02} for name, quench in kept}
        rates = {"decay": 0.1, "dephasing": 0.1, "sd": 0.03}
        definition = stored.definition | {"preparations": preparations, "dissipation": rates}
        asked = sweep(
            [(name, {}) for name in preparations], ["X" * 7, "Y" * 7, "Z" * 7], 5000, [0, 0.3, 0.6]
        )
        scenario = Scenario(definition, asked, seed)
        fit, truth = scenario.fit(), scenario.truth()
        assert fit.findings.probes[0].simulated_by == ["cluster"]
        assert codes(fit) <= {"unidentified", "unused_records"}
        misses += list((fit.mean - [truth[name] for name in fit.model.names]) / fit.sd)
        shrinkage += list(fit.sd / fit.model.prior.sd)
    assert 0.85 < np.std(misses) < 1.15
    assert np.median(shrinkage) < 0.4
