"""Fits, warnings and advice with named, shared and derived parameters."""

import itertools

import numpy as np
import pytest

from benchmarks import parameters as bench
from benchmarks.adaptive import closed_loop
from benchmarks.parameters import prior
from benchmarks.scenarios import Scenario, Score, sweep
from obhl.design import plan, recommend
from obhl.inference import Learner
from obhl_client.models import idle_transmons


def one_qubit(parameters, terms, truth, bases="XY", state="+", shots=500, **fields):
    definition = {
        "name": "one",
        "qubits": 1,
        "parameters": parameters,
        "hamiltonian": {"terms": terms},
        "preparations": {"p": {"kind": "quench", "state": state}},
        "simulator": {"truth": truth},
    }
    return Scenario(definition | fields, sweep([("p", {})], bases, shots, [0.3, 0.6, 1, 2]), 0)


def by_name(fit):
    return {parameter.name: parameter for parameter in fit.findings.parameters}


def warned(fit):
    return {warning.code: warning for warning in fit.findings.warnings}


@pytest.mark.slow
@pytest.mark.parametrize("case", bench.CASES)
def test_error_bars_hold_and_are_far_narrower_than_the_priors(case):
    make, names = bench.CASES[case]
    found, share_warned = bench.scores(map(make, range(25)), names)
    model = Learner(make(0).definition).model
    pooled = Score.pooled(found.values())
    # With as few as 25 intervals, fewer than 21 hold once in 140 times.
    assert pooled.coverage >= 0.84
    assert 0.6 < np.sqrt(np.mean((pooled.errors / pooled.sds) ** 2)) < 1.4
    assert share_warned < 0.2
    for name, score in found.items():
        assert score.rms < 0.3 * model.prior.spread[model.index[name]]


def test_one_j_reaches_the_cramer_rao_bound_and_ties_its_terms():
    scenario = bench.chevron(0)
    fit, truth = scenario.fit(), scenario.truth()
    j = by_name(fit)["J"]
    assert j.sd == pytest.approx(bench.chevron_bound(truth) ** 0.5, rel=0.05)
    assert abs(j.mean - truth["J"]) < 4 * j.sd
    covariance = fit.covariance(fit.model.indices(["J", "X0 X1", "Y0 Y1"]))
    np.testing.assert_allclose(covariance, j.sd**2 * np.outer([1, 0.5, 0.5], [1, 0.5, 0.5]))


@pytest.mark.slow
def test_error_bars_hold_where_expressions_bend():
    found, _ = bench.scores(map(bench.bent, range(60)), ["X0", "square", "growth"])
    assert min(score.coverage for score in found.values()) >= 0.87


def test_a_square_near_zero_is_not_certain_and_says_so():
    names = {"d": prior(0, 0.5), "square": "d ** 2"}
    fit = one_qubit(names, {"Z0": "d"}, {"d": 0}).fit()
    d, square = (by_name(fit)[name] for name in names)
    draws = np.random.default_rng(0).normal(d.mean, d.sd, 10**5) ** 2
    assert 0.92 < np.mean(abs(draws - square.mean) < 1.96 * square.sd) < 0.98
    assert warned(fit)["nonlinear"].parameters == ["square"]
    assert fit.covariance(np.arange(3)).diagonal() == pytest.approx(fit.sd**2)


def test_a_measured_product_is_sharp_however_vague_its_factors():
    names, truth = {"a": prior(1, 0.2), "b": prior(1, 0.2)}, {"a": 1.1, "b": 1.2}
    tied = one_qubit(names, {"Z0": "a * b"}, truth, shots=10**5)
    free = tied.changed(hamiltonian={"terms": {"Z0": prior(1, 0.3)}})
    free = free.changed(simulator={"truth": {"Z0": 1.1 * 1.2}})
    found, wanted = by_name(tied.fit()), by_name(free.fit())["Z0"]
    assert found["Z0"].sd == pytest.approx(wanted.sd, rel=0.05)
    assert found["Z0"].mean == pytest.approx(wanted.mean, abs=0.2 * wanted.sd)
    assert found["a"].sd > 0.12


def test_a_square_that_starts_at_a_flat_point_is_learned_and_its_roots_sign_stays_open():
    fit = one_qubit({"g": prior(0, 1)}, {"Z0": "g ** 2"}, {"g": 0.9}).fit()
    found = by_name(fit)
    assert abs(found["Z0"].mean - 0.81) < 4 * found["Z0"].sd < 0.04
    assert (found["g"].mean, found["g"].sd) == pytest.approx((0, 0.9), abs=0.02)
    assert warned(fit)["ambiguous"].parameters == ["g"]


def test_mirror_images_are_found_through_offsets_on_every_qubit():
    qubits = range(4)
    truth = {f"f{q}": 5000.6 + 0.1 * q for q in qubits}
    definition = {
        "name": "frame",
        "qubits": 4,
        "parameters": dict.fromkeys(truth, prior(5000, 1)),
        "hamiltonian": {"terms": {f"N{q}": f"f{q} - 5000" for q in qubits}},
        "preparations": {"p": {"kind": "quench", "state": "++++"}},
        "simulator": {"truth": truth},
    }
    fit = Scenario(definition, sweep([("p", {})], ["XXXX"], 500, [0.5, 1, 2]), 0).fit()
    for name, value in truth.items():
        found = by_name(fit)[name]
        assert max(abs(found.mean - value), abs(found.mean - 10_000 + value)) < 1.96 * found.sd


def test_a_phase_whose_sign_is_hidden_is_spanned():
    names = {"size": prior(1, 0.2), "phase": prior(0.1, 0.5)}
    terms = {"X0": "size * cos(phase)", "Y0": "size * sin(phase)"}
    fit = one_qubit(names, terms, {"size": 1.1, "phase": 0.6}, bases="YZ", state="0").fit()
    found = by_name(fit)
    assert abs(found["X0"].mean - 1.1 * np.cos(0.6)) < 4 * found["X0"].sd < 0.1
    assert found["phase"].sd > 0.5


def test_a_tie_that_the_device_breaks_is_named():
    scenario = bench.chevron(0).changed(simulator={"truth": {"J": 2, "N0": 0, "Y0 Y1": 0.6}})
    start = {"preparations": {"one": {"kind": "quench", "state": "+0"}}}
    asked = sweep([("one", {})], ["XY", "YX", "ZZ", "YZ"], 500, [0.03, 0.06, 0.1, 0.15])
    warning = warned(Scenario(scenario.definition | start, asked, 0).fit())["model_misfit"]
    assert warning.parameters[0] in ("X0 X1", "Y0 Y1")
    assert "differ from its expression" in warning.message


def test_only_what_the_data_cannot_move_is_unidentified():
    names = {"a": prior(1, 0.2), "idle": prior(0.1, 0.01), "unused": prior(0, 1)}
    fit = one_qubit(names, {"Z0": "idle ** 2", "X0": "a"}, {}, bases="Z", state="0").fit()
    assert warned(fit)["unidentified"].parameters == ["Z0", "idle"]


def test_a_named_t1_gives_the_same_lifetime_as_its_rate():
    fields = {"dissipation": {"decay": "1 / T1"}, "bases": "Z", "state": "1", "shots": 5000}
    fit = one_qubit({"T1": prior(2, 0.5)}, {"Z0": "0 * pi"}, {"T1": 1.5}, **fields).fit()
    named, (coherence,) = by_name(fit)["T1"], fit.findings.coherence
    assert abs(named.mean - 1.5) < 4 * named.sd < 0.1
    assert coherence.t1.value == pytest.approx(named.mean)
    assert (coherence.t1.high - coherence.t1.low) / 3.92 == pytest.approx(named.sd, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("mean", [0, 0.8])
def test_a_closed_loop_reaches_a_goal_on_a_derived_parameter(mean):
    names = {"g": prior(mean, 0.5), "shift": "2 * g ** 2"}
    goal = {"goal": {"terms": ["shift"], "sd": 0.004}}
    definition = one_qubit(names, {"Z0": "g ** 2"}, {"g": 0.7}, **goal).definition
    assert recommend(Learner(definition).fit()).measurements
    *_, last = itertools.islice(closed_loop(definition, 300, 0), 12)
    assert last.fit.progress.done
    assert by_name(last.fit)["shift"].mean == pytest.approx(0.98, abs=0.016)


def test_forecasts_of_a_derived_goal_scale_with_it():
    def definition(name, sd):
        names = {"d": prior(1, 0.1), "tenfold": "10 * d"}
        return one_qubit(names, {"Z0": "d"}, {}, goal={"terms": [name], "sd": sd}).definition

    own, derived = definition("d", 0.001), definition("tenfold", 0.01)
    assert plan(derived, devices=1).shots == pytest.approx(plan(own, devices=1).shots, rel=0.01)
    expected = [recommend(Learner(d).fit()).expected for d in (own, derived)]
    assert expected[1].sd_after == pytest.approx(10 * expected[0].sd_after, rel=0.01)


def test_a_goal_on_a_parameter_that_nothing_uses_is_out_of_reach():
    names, goal = {"d": prior(1, 0.1), "stray": prior(0, 1)}, {"terms": ["stray"], "sd": 0.1}
    found = plan(one_qubit(names, {"Z0": "d"}, {}, goal=goal).definition, devices=1)
    assert found.obstacle == "no term, rate or error depends on stray"


@pytest.mark.slow
def test_shared_parameters_keep_a_long_chains_fronts_narrow_and_its_error_bars_exact():
    scenario = bench.shared_chip(150)
    fit = scenario.fit()
    fronts = fit.posterior.best.expansion.precision.layout.fronts
    assert fit.workspace.unknowns.size > 450
    assert max(len(front.unknowns) for front in fronts) < 200
    score = Score.of(fit, scenario.truth())
    assert 0.9 < score.coverage < 0.99
    assert score.rms < 0.3  # of a prior's 11
    some = fit.model.couplings[::10]
    assert fit.covariance(some).diagonal() == pytest.approx(fit.sd[some] ** 2, rel=1e-6)


def test_idle_transmons_are_learned_as_frequency_shifts():
    edges = list(itertools.pairwise(range(14)))
    definition = idle_transmons(
        "chip", edges, detuning=prior(0, 30), zz=prior(60, 20), t1=99, t2=80
    )
    definition |= {"simulator": {"method": "idle"}, "goal": {"sd": 1}}
    errors = []
    for seed in range(4):
        *_, last = itertools.islice(closed_loop(definition, 4000, seed), 12)
        score = Score.of(last.fit, Scenario(definition, [], seed).truth())
        assert last.fit.progress.done
        errors += list(score.errors / score.sds)
    assert 0.8 < np.sqrt(np.mean(np.square(errors))) < 1.2
