"""Rivals that follow from the times, wherever the descents happen to end."""

import numpy as np
import pytest

from benchmarks.scenarios import Scenario, Score, sweep
from tests.support.fringes import fitted, qubit, ramsey, record, warnings_of


def is_spanned(fit, truth, i=0):
    modes = np.array([mode.mean[i] for mode in fit.posterior.modes])
    return abs(modes - truth).min() < 0.01 and abs(fit.mean[i] - truth) < 3 * fit.sd[i]


@pytest.mark.parametrize("sds", [-3, -2.1, 2.25, 2.8])
def test_an_even_grid_leaves_its_alias_open(sds):
    truth = 1.25 * sds
    records = ramsey(np.random.default_rng(0), truth, range(20), 1000)
    fit = fitted(qubit({"Z0": (0, 1.25)}), records)
    assert is_spanned(fit, truth)
    assert warnings_of(fit)["ambiguous"].parameters == ["Z0"]


def test_one_quadrature_is_mirrored_at_the_nyquist_frequency():
    truth = np.pi / 2 - 0.25
    records = ramsey(np.random.default_rng(0), truth, range(20), 1000, "X")
    assert is_spanned(fitted(qubit({"Z0": (np.pi / 2 + 0.2, 0.15)}), records), truth)


def test_a_scan_of_amplitudes_at_one_time_has_aliases_too():
    rng, truth = np.random.default_rng(0), 7.0
    drive = {"drive": {"terms": {"X0": {"mean": 0.5, "sd": 2.4}}}}
    records = [
        record(rng, mean(2 * truth * a), 1000, 1, basis, controls={"drive": a})
        for a in np.arange(1, 9) / 2
        for basis, mean in (("Z", np.cos), ("Y", lambda angle: -np.sin(angle)))
    ]
    fit = fitted(qubit({"Z0": (0, 0)}, ["0"], controls=drive), records)
    assert is_spanned(fit, truth, fit.model.index["drive/X0"])


def test_one_level_of_a_pair_can_alias_alone():
    """That moves all three couplings at once, by a quarter of the grid's frequency each."""
    truth = {"Z0": 1.3, "Z1": 1.2, "Z0 Z1": 1.25}
    states = {
        f"s{k}": {"kind": "quench", "state": s} for k, s in enumerate(["+0", "+1", "0+", "1+"])
    }
    definition = {
        "name": "pair",
        "qubits": 2,
        "hamiltonian": {"sd": 0.6, "terms": dict.fromkeys(truth, 0)},
        "preparations": states,
        "simulator": {"truth": truth},
    }
    measurements = sweep([(name, {}) for name in states], ["XX", "YY"], 500, list(range(1, 9)))
    fit = Scenario(definition, measurements, 0).fit()
    assert all(is_spanned(fit, value, fit.model.index[name]) for name, value in truth.items())


@pytest.mark.parametrize("seed", range(4))
def test_a_late_window_lands_on_the_right_fringe(seed):
    rng = np.random.default_rng(seed)
    truth = rng.normal(0, 19)
    fit = fitted(qubit({"Z0": (0, 19)}), ramsey(rng, truth, np.linspace(10, 11, 81), 1000))
    assert abs(fit.mean[0] - truth) < 4 * fit.sd[0] < 0.002
    assert not fit.findings.warnings


def test_a_late_window_of_many_couplings_is_not_passed_off_as_a_wrong_model():
    terms = ["X0", "X1", "X2", "Z0 Z1", "Z1 Z2", "Z0 Z2"]
    definition = {
        "name": "late",
        "qubits": 3,
        "hamiltonian": {"sd": 1, "terms": dict.fromkeys(terms, 0)},
        "preparations": {"p": {"kind": "quench", "state": "0r+"}},
        "simulator": {},
    }
    scenario = Scenario(definition, sweep([("p", {})], ["XYZ", "ZZX"], 1000, [40, 40.1, 40.2]), 0)
    fit = scenario.fit()
    assert "times_too_sparse" in warnings_of(fit)
    assert "model_misfit" not in warnings_of(fit)
    assert fit.sd.min() > 0.999


def test_signs_stay_open_in_separate_blocks_that_start_on_a_saddle():
    """From all 0 and in Z, zero couplings make the flips impossible, and have no slope."""
    terms = [*(f"X{q}" for q in range(14)), *(f"Z{q} Z{q + 1}" for q in range(0, 14, 2))]
    definition = {
        "name": "pairs",
        "qubits": 14,
        "hamiltonian": {"sd": 1, "terms": dict.fromkeys(terms, 0)},
        "preparations": {"p": {"kind": "quench", "state": "0" * 14}},
        "simulator": {"truth": {"X2": -3, "X5": 3}},
    }
    scenario = Scenario(definition, sweep([("p", {})], ["Z" * 14], 16, [0.1, 0.2, 0.35]), 0)
    score = Score.of(fit := scenario.fit(), scenario.truth())
    assert {"X2", "X5"} <= {*warnings_of(fit)["ambiguous"].parameters}
    assert abs(score.errors / score.sds).max() < 4


def test_a_step_of_fixed_length_does_not_hide_an_alias():
    rng, drive = np.random.default_rng(0), {"d": {"terms": {"X0": {"mean": 2.8, "sd": 1}}}}
    pulse = {"pulse": [{"duration": "time", "controls": {"d": 1}}, {"duration": 0.37}]}
    records = [
        record(rng, mean(2 * t), 1000, t, basis, sequence="pulse")
        for t in range(1, 21)
        for basis, mean in (("Z", np.cos), ("Y", lambda angle: -np.sin(angle)))
    ]
    fit = fitted(qubit({"Z0": (0, 0)}, ["0"], controls=drive, sequences=pulse), records)
    assert is_spanned(fit, 1, fit.model.index["d/X0"])


def test_a_sharp_sum_of_vague_couplings_crosses_a_crest():
    """At the latest time, the prior's mean and the truth lie either side of a certain outcome."""
    size = 12
    terms = {f"Z{q}": 0.5 for q in range(size)} | {f"Z{q} Z{q + 1}": 0.1 for q in range(size - 1)}
    truth = terms | {"Z4": 0.55, "Z3 Z4": 0.15, "Z4 Z5": 0.152}
    definition = {
        "name": "crest",
        "qubits": size,
        "hamiltonian": {"sd": 0.05, "terms": terms},
        "preparations": {"p": {"kind": "quench", "state": "+0" * (size // 2)}},
        "simulator": {"truth": truth},
    }
    measurements = sweep([("p", {})], ["X" * size, "Y" * size], 200, [0.5, 1, 2, 4])
    for seed in range(4):
        assert "model_misfit" not in warnings_of(Scenario(definition, measurements, seed).fit())
