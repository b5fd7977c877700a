"""Fits with fluctuations, jump operators and an imperfect start: a reduced benchmarks/noise.py."""

import numpy as np
import pytest

from benchmarks import noise as bench
from benchmarks.noise_cases import CASES
from benchmarks.parameters import prior
from benchmarks.scenarios import Scenario, sweep
from benchmarks.sequences import closed_loop, z_scores
from obhl.errors import InputError
from obhl.inference import Learner
from obhl.model import Model


def ramsey(qubits, fluctuations, truth, **fields):
    definition = {
        "name": "ramsey",
        "qubits": qubits,
        "hamiltonian": {"sd": 0.1, "terms": {f"Z{q}": 1 for q in range(qubits)}},
        "fluctuations": fluctuations,
        "preparations": {"p": {"kind": "quench", "state": "+" * qubits}},
        "simulator": {"truth": truth},
    }
    bases = [letter * qubits for letter in "XY"]
    return Scenario(definition | fields, sweep([("p", {})], bases, 2000, [0.5, 1, 2, 3, 5, 8]), 0)


def gaussian(size):
    return {"shape": "gaussian", "size": size}


@pytest.mark.slow
@pytest.mark.parametrize("case", [name for name in CASES if "bends" not in name])
def test_error_bars_hold_on_independent_data(case):
    found, warnings = bench.scores(case, range(20))
    for name, errors in found.items():
        # With as few as 20 intervals, fewer than 16 hold once in 390 times.
        assert bench.covered(errors) >= 0.8, name
        assert 0.4 < np.sqrt(np.mean(np.square(errors))) < 1.6, name
    assert warnings.total() <= 2
    assert not warnings["ambiguous"]


@pytest.mark.parametrize("case", CASES)
def test_what_is_scored_is_learned_and_not_the_prior(case):
    own = CASES[case](np.random.default_rng(0))
    fit = own.fit()
    places = fit.model.indices(own.scored)
    assert (fit.sd[places] < 0.7 * fit.model.prior.sd[places]).all()
    assert max(map(abs, z_scores(fit, own.truth, own.scored))) < 4


def test_a_size_that_is_absent_gets_an_upper_limit_which_falls_with_the_shots():
    scenario = ramsey(
        1,
        {"Z0": gaussian(prior(0.1, 0.1))},
        {"fluctuation/Z0": 0},
        readout={0: {"p0_given_1": 0.05}},
    )
    many = [m.model_copy(update={"shots": 10**4 * m.shots}) for m in scenario.measurements]
    fits = scenario.fit(), Scenario(scenario.definition, many, 0).fit()
    few, more = (fit.findings.parameters[1] for fit in fits)
    assert (few.name, few.kind, few.prior_sd) == ("fluctuation/Z0", "fluctuation", 0.1)
    assert 0 <= few.mean < 1.96 * few.sd < 0.02
    assert more.mean + 2 * more.sd == pytest.approx((few.mean + 2 * few.sd) / 10, rel=0.5)
    assert not any(fit.findings.warnings for fit in fits)


def test_before_any_shot_a_size_is_its_prior():
    fit = Learner(ramsey(1, {"Z0": gaussian(prior(1, 0.2))}, {}).definition).fit()
    np.testing.assert_allclose([fit.mean, fit.sd], [[1, 1], [0.1, 0.2]])


def test_a_shared_size_is_learned_from_all_its_qubits():
    noise = {"Z0": gaussian("spread"), "Z1": gaussian("2 * spread")}
    named = {"spread": prior(0.05, 0.05), "lifetime": "1 / spread"}
    fit = ramsey(2, noise, {"spread": 0.08}, parameters=named).fit()
    places = fit.model.indices(["spread", "fluctuation/Z0", "fluctuation/Z1", "lifetime"])
    mean, sd = fit.mean[places], fit.sd[places]
    assert abs(mean[0] - 0.08) < 4 * sd[0] < 0.01
    np.testing.assert_allclose(mean, [mean[0], mean[0], 2 * mean[0], 1 / mean[0]])
    np.testing.assert_allclose(sd[1:3], [sd[0], 2 * sd[0]], rtol=0.02)


@pytest.mark.parametrize("shape", ["gaussian", "two_point"])
def test_t2_star_is_when_the_contrast_first_falls_to_one_over_e(shape):
    rates = {"decay": 0.1, "excitation": 0.02, "dephasing": 0.04}
    noise = {"Z0": {"shape": shape, "size": prior(0.1, 0.05)}}
    fit = ramsey(1, noise, {"fluctuation/Z0": 0.15}, dissipation=rates).fit()
    [own], size = fit.findings.coherence, fit.mean[fit.model.index["fluctuation/Z0"]]
    assert (own.t1.value, own.t2.value) == pytest.approx((1 / 0.12, 10))
    t = own.t2_star.value
    spread = np.exp(-2 * (size * t) ** 2) if shape == "gaussian" else np.cos(2 * size * t)
    assert np.exp(-t / 10) * spread == pytest.approx(np.exp(-1), rel=1e-3)
    assert 0.9 * t < own.t2_star.low < t < own.t2_star.high < 1.1 * t


def test_a_draw_that_many_qubits_share_does_not_pass_for_many_draws():
    terms = {f"Z{q}": "field" for q in range(16)}
    fields = {"hamiltonian": {"terms": terms}, "parameters": {"field": prior(1, 0.1)}}
    scenario, errors = ramsey(16, {"field": gaussian(prior(0.1, 0.03))}, {}, **fields), []
    for seed in range(12):
        own = Scenario(
            scenario.definition | {"simulator": {"seed": seed}}, scenario.measurements, seed
        )
        errors += z_scores(own.fit(), own.truth(), ["field", "fluctuation/field"])
    assert 0.2 < np.sqrt(np.mean(np.square(errors))) < 1.2


@pytest.mark.slow
def test_a_chip_with_jumps_echoes_and_an_imperfect_start():
    scenario = Scenario(*bench.noisy_chip(12, 0), 0)
    fit = scenario.fit()
    assert (fit.settled, fit.findings.warnings) == (True, [])
    assert fit.findings.shots_used == fit.findings.shots
    assert not [name for name in fit.model.names if "start" in name]
    assert 0.6 < np.std(z_scores(fit, scenario.truth(), list(fit.model.names))) < 1.3
    assert np.median(fit.sd / fit.model.prior.sd) < 0.3


@pytest.mark.slow
def test_an_echo_on_offer_halves_the_shots_of_an_even_sweep():
    fit, asked = closed_loop(definition := bench.echo_or_ramsey(1), 1)
    shots = sum(own.shots for own in asked)
    assert fit.progress.done
    assert sum(own.shots for own in asked if own.sequence == "echo") > shots / 2
    assert shots < bench.even_sweep_shots(definition, 1, "XY") / 2


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"fluctuations": {"X0": gaussian(1)}}, "fluctuations.X0: must name one of"),
        ({"fluctuations": {"Z0": gaussian(-1)}}, "Z0.size: a size's mean must be 0 or more"),
        ({"parameters": {"a": "2"}, "fluctuations": {"a": gaussian(1)}}, "which is an expression"),
        (
            {"parameters": {"a": 1}, "fluctuations": {"a": gaussian("a")}},
            "a parameter that fluctuates",
        ),
        (
            {
                "parameters": {"a": 0.1},
                "readout": {0: {"p1_given_0": "a"}},
                "fluctuations": {"a": gaussian(1)},
            },
            "source of a readout error",
        ),
        ({"preparations": {"p": {"kind": "quench", "state_sd": 0.1}}}, "state_sd needs a state"),
        (
            {"dissipation": {"jumps": {"j": {"operator": {"Z0": 0}, "rate": 1}}}},
            "a weight that is not 0",
        ),
        (
            {"dissipation": {"jumps": {"j": {"operator": {"Z9": 1}, "rate": 1}}}},
            "jumps.j.operator.Z9",
        ),
        (
            {
                "controls": {"fluctuation": {"sd": 1, "terms": {"Z0": 1}}},
                "fluctuations": {"Z0": gaussian(1)},
            },
            "the name of a control's term",
        ),
    ],
)
def test_impossible_noise_is_refused_by_name(fields, message):
    with pytest.raises(InputError, match=message):
        Model(ramsey(1, {}, {}).definition | fields)


def test_a_jump_may_be_named_like_a_term():
    jumps = {"z0": {"operator": {"Z0": 1}, "rate": prior(1, 1)}}
    goal = {"terms": ["jump/z0"], "sd": 0.1}
    model = Model(ramsey(1, {}, {}, dissipation={"jumps": jumps}, goal=goal).definition)
    assert [model.names[i] for i in model.goal] == ["jump/z0"]


def test_a_sum_over_qubits_that_share_a_draw_is_widened_too():
    named = {f"h{q}": prior(1, 0.1) for q in range(10)}
    named |= {"field": 0, "total": " + ".join(named)}
    fields = {"hamiltonian": {"terms": {f"Z{q}": f"h{q} + field" for q in range(10)}}}
    fit = ramsey(10, {"field": gaussian(0.1)}, {}, parameters=named, **fields).fit()
    sds = fit.sd[fit.model.indices([f"h{q}" for q in range(10)])]
    assert sds.max() < 0.004
    assert fit.sd[fit.model.index["total"]] == pytest.approx(sds.sum(), rel=0.05)
