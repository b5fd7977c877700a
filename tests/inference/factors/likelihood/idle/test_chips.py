"""Idle chips too large to simulate whole, against the simulator's own method."""

import itertools

import numpy as np
import pytest

from benchmarks import diagnosis as bench
from benchmarks.adaptive import closed_loop, goal_score
from benchmarks.chips import ramsey_scan
from benchmarks.scenarios import Scenario, Score, sweep
from obhl.design import plan
from obhl.inference import Learner
from obhl.inference.diagnosis import missing
from obhl.inference.factors.likelihood import LikelihoodSettings
from obhl.inference.learner.settings import Settings
from obhl.simulator import Device
from obhl.simulator.chips import chain, heavy_hex, idle_chip
from obhl_client.models import idle_transmons
from obhl_client.schemas.batch import Batch


def scan(seed, letters="XY", times=(2, 6, 17, 45), shots=150):
    return ramsey_scan(seed, chain(12), letters, times, shots)


def codes(fit):
    return [warning.code for warning in fit.findings.warnings]


def worst_miss(fit, scenario):
    score = Score.of(fit, scenario.truth())
    return abs(score.errors / score.sds).max()


@pytest.mark.slow
def test_split_order_retraction_and_restart_do_not_matter():
    scenario, rng = scan(0), np.random.default_rng(0)
    records = [record for batch in scenario.batches(2) for record in batch.records]
    at_once, learner = (
        bench.fitted(scenario, [Batch(records=records)]),
        Learner(scenario.definition),
    )
    wrong = Batch(records=scan(1).batches()[0].records[:20])
    for part in np.array_split(rng.permutation(len(records)), 5):
        learner.add(Batch(records=[records[i] for i in part]))
        learner.fit()
    streamed = learner.fit()
    resumed = Learner.from_parts(learner.model, learner.changed_parts())
    assert resumed.current().findings == streamed.findings
    resumed.add(wrong)
    assert "model_misfit" in codes(resumed.fit())
    resumed.remove(wrong)
    for fit in (streamed, resumed.fit()):
        assert abs((fit.mean - at_once.mean) / at_once.sd).max() < 0.2
        np.testing.assert_allclose(fit.sd, at_once.sd, rtol=0.05)
    assert at_once.progress.rms_sd < 0.2  # of a prior's 11
    assert worst_miss(at_once, scenario) < 4
    assert not codes(at_once)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "design",
    [{"letters": "X"}, {"times": [45]}, {"times": [30, 60]}, {"times": [40, 42, 47, 55]}],
    ids=["one quadrature", "one late time", "an even grid", "a late window"],
)
def test_aliases_in_any_neighbourhood_are_found_or_spanned(design, seed):
    scenario = scan(seed, **design)
    fit = scenario.fit()
    assert worst_miss(fit, scenario) < 4.5
    is_resolved = design.get("times") not in ([45], [30, 60])
    assert (fit.progress.rms_sd < 0.3, "ambiguous" not in codes(fit)) == (is_resolved, is_resolved)


@pytest.mark.parametrize("seed", range(3))
def test_a_sign_that_no_shot_can_see_is_left_open_on_every_qubit(seed):
    """Read in X alone, the detunings of either sublattice may all be turned round together."""
    definition = idle_chip(chain(10), seed)
    del definition["dissipation"]
    scenario = Scenario(definition, sweep([("plus", {})], ["X" * 10], 500, range(1, 30, 2)), seed)
    fit = scenario.fit()
    assert "ambiguous" in codes(fit)
    assert worst_miss(fit, scenario) < 3
    detunings = fit.model.indices([f"Z{q}" for q in range(10)])
    assert (fit.sd[detunings] > abs(fit.mean[detunings])).mean() >= 0.9
    assert np.median(fit.sd[fit.model.indices([f"Z{q} Z{q + 1}" for q in range(9)])]) < 0.2


@pytest.mark.slow
def test_error_bars_hold_where_neighbours_are_all_read_across():
    """There four parents do not hold all that a bit depends on."""
    edges, scores = [*chain(8), (1, 8), (8, 5), (3, 9)], []
    for seed in range(12):
        definition = idle_chip(edges, seed)
        words = ["X" * 10, "Y" * 10, "XY" * 5]
        scenario = Scenario(definition, sweep([("plus", {})], words, 300, [1, 3, 7, 12, 20]), seed)
        scores.append(Score.of(scenario.fit(), scenario.truth()))
    assert 0.92 <= Score.pooled(scores).coverage <= 0.98
    assert np.median([score.rms for score in scores]) < 1.1  # a tenth of the prior's


@pytest.mark.slow
def test_a_missing_zz_is_named_and_its_qubits_are_blamed():
    """The neighbours start at random. In fixed patterns, several terms would explain it alike."""
    definition, rng = idle_chip(chain(12)), np.random.default_rng(0)
    states = [
        "".join("+" if (q + k) % 2 else rng.choice(["0", "1"]) for q in range(12))
        for k in range(16)
    ]
    definition["preparations"] = {
        f"p{k}": {"kind": "quench", "state": s} for k, s in enumerate(states)
    }
    measurements = [
        measurement
        for k, state in enumerate(states)
        for words in [["".join(letter if c == "+" else "Z" for c in state) for letter in "XY"]]
        for measurement in sweep([(f"p{k}", {})], words, 300, (2, 6, 17, 45))
    ]
    scenario = bench.with_truth(Scenario(definition, measurements, 0), {"Z4 Z7": 1.5})
    misfit = bench.warning(scenario.fit(), "model_misfit")
    assert (misfit.parameters[0], misfit.qubits) == ("Z4 Z7", [4, 7])


@pytest.mark.slow
def test_a_jump_of_one_detuning_is_drift_and_a_still_chip_has_none():
    scenario = scan(0, shots=600)
    before, after = (
        scenario.batches(4),
        bench.with_truth(scenario, {"Z5": scenario.truth()["Z5"] + 1}),
    )
    assert not bench.is_alarmed(bench.fitted(scenario, bench.stamped(before)))
    batches = bench.stamped(before[:2] + after.batches(4)[2:])
    drift = bench.warning(bench.fitted(scenario, batches), "drift")
    assert (drift.parameters[0], drift.since) == ("Z5", batches[2].measured_at)


def test_curves_run_through_their_points():
    curves = scan(0, shots=2000).fit().curves(limit=40)
    assert len(curves) == 40
    for curve in curves:
        line = np.interp(curve.times, curve.fitted_times, curve.fitted_means)
        assert (abs(line - curve.means) < 5 * np.array(curve.sds) + 0.02).all()
    assert max(np.ptp(curve.means) for curve in curves) > 1


def test_a_wide_parity_waits_and_says_why():
    learner = Learner(idle_chip(chain(12)))
    parity = {
        "preparation": "plus",
        "time": 1,
        "observable": "X0 X1 X2 X3 X4 X5",
        "counts": {"0": 9},
    }
    learner.add({"records": [parity]})
    [warning] = learner.fit().findings.warnings
    assert (warning.code, learner.fit().findings.shots_used) == ("unused_records", 0)
    assert "more than 5 qubits" in warning.message


@pytest.mark.slow
def test_the_loop_finds_sublattice_patterns_and_the_coherence_limit_by_itself():
    scores = []
    for seed in range(6):
        definition = idle_chip(heavy_hex(27), seed, goal_sd=0.001)
        rounds = list(itertools.islice(closed_loop(definition, 2000, seed), 5))
        model, last = rounds[-1].fit.model, rounds[-1].advice.measurements
        scores.append(goal_score(rounds[-1].fit, Device(model).truth))
        assert not {"times_too_sparse", "ambiguous"} & {c for r in rounds for c in codes(r.fit)}
        assert set(codes(rounds[-1].fit)) <= {"unidentified"}  # the goal has no rate
        assert len(last) <= 32
        assert all(len(m.bases) == 27 for m in last)
        states = [model.definition.preparations[m.preparation].state for m in last]
        best = [
            m.shots
            for m, state in zip(last, states, strict=True)
            if 30 < m.time < 90
            and not any(state[a] == state[b] == "+" for a, b in model.graph.edges)
        ]
        assert sum(best) >= 0.85 * 2000  # the rest are checks
    assert Score.pooled(scores).rms < 0.07
    assert 0.9 < Score.pooled(scores).coverage < 0.99


def test_a_plan_for_a_chip_is_near_the_cramer_rao_bound_of_its_loop():
    """Closed loops reach an rms sd of 0.036 in 20,000 shots, of which 4,000 find the fringes."""
    forecast = plan(idle_chip(heavy_hex(27), goal_sd=0.05), devices=1)
    assert 0.035 < forecast.sd_after[10**4] < 0.055
    assert 8_000 < forecast.shots < 25_000


@pytest.mark.slow
def test_a_term_that_the_closed_form_cannot_take_is_scored_as_in_a_whole_simulation():
    scenario = ramsey_scan(0, chain(7), "XYZ", (2, 6, 17, 45), 1000)
    definition = {key: own for key, own in scenario.definition.items() if key != "dissipation"}
    definition["simulator"] = definition["simulator"] | {"method": "exact"}
    [batch] = bench.with_truth(Scenario(definition, scenario.measurements, 0), {"X4": 1}).batches()
    gains = {}
    for most in (0, 8):
        settings = Settings(likelihood=LikelihoodSettings(most_closed_qubits=most))
        learner = Learner(definition, settings=settings)
        learner.add(batch)
        [way], suspects = (
            learner.fit().findings.probes[0].simulated_by,
            learner.fit().diagnosis._suspects,
        )
        gains[way] = next(suspect.gain for suspect in suspects if suspect.name == "X4")
    assert gains["closure"] == pytest.approx(gains["block"], rel=0.1)


@pytest.mark.slow
def test_beside_n_a_z_promises_no_gain_but_that_of_escaping_the_prior():
    """Further batches leave factors linearised a little way from the minimum."""
    priors = {"detuning": {"mean": 0, "sd": 20}, "zz": {"mean": 60, "sd": 10}}
    definition = idle_transmons("n", chain(24), **priors) | {"simulator": {"seed": 0}}
    states = {"even": "+0+1" * 6, "odd": "1+0+" * 6, "more": "+1+0" * 6, "last": "0+1+" * 6}
    definition["preparations"] = {n: {"kind": "quench", "state": s} for n, s in states.items()}
    bases = ["XZ" * 12, "YZ" * 12, "ZX" * 12, "ZY" * 12]
    measurements = sweep([(name, {}) for name in states], bases, 200, [2, 6, 17])
    learner, reused = Learner(definition), 0
    for batch in Scenario(definition, measurements, 0).batches(5):
        learner.add(batch)
        at = learner.fit().posterior.best.expansion
        terms = [learner.model.register.pauli(f"Z{q}") for q in range(24)]
        gains = np.array([own.gain for own in missing._terms(learner.model, at, terms)])
        detunings = at.values[learner.model.indices([f"N{q}" for q in range(24)])]
        assert (gains < 1.1 * (detunings / 20) ** 2 + 0.1).all()
        reused += at.linearisations[0] is not at.linearised[0].linearisation
    assert reused
