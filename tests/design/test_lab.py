"""Recommendations keep to the lab's letters, bases, sequences and ranges, and make use of them."""

import numpy as np
import pytest

from benchmarks import sequences as bench
from benchmarks.noise_cases import ECHO
from benchmarks.parameters import prior
from benchmarks.scenarios import controls
from obhl.design import plan, recommend
from obhl.inference import Learner
from obhl.simulator import Device
from obhl.simulator.chips import chain, idle_chip

BLOCK = {
    "name": "block",
    "qubits": 3,
    "hamiltonian": {"sd": 0.2, "terms": {"X0": 1, "Z1": 1, "Y2": 1, "X0 X1": 0.5, "Z1 Z2": 0.5}},
    "preparations": {"p": {"kind": "quench", "state": "0+r"}},
    "simulator": {},
}
ISING = {
    "name": "ising",
    "qubits": 4,
    "hamiltonian": {"sd": 0.2, "terms": {f"X{q}": 1 for q in range(4)} | {"Z0 Z1": 1, "Z2 Z3": 1}},
    "preparations": {"p": {"kind": "quench"}},
    "simulator": {},
}
RABI = {
    "name": "rabi",
    "qubits": 1,
    "hamiltonian": {"terms": {"Z0": prior(0, 0.3)}},
    "controls": {"drive": {"terms": {"X0": prior(1, 0.1)}}},
    "preparations": {"p": {"kind": "quench", "state": "0"}},
    "simulator": {},
}
CHIP = idle_chip(chain(6), new_states=0) | {
    "preparations": {"p": {"kind": "quench", "state": "+0+1+0"}}
}


@pytest.mark.parametrize("definition", [BLOCK, CHIP, ISING], ids=["block", "idle", "constraints"])
@pytest.mark.parametrize(
    "lab", [{"letters": "YZ"}, {"bases": "global"}, {"letters": "YZ", "bases": "random"}]
)
def test_no_other_basis_is_asked_for(definition, lab):
    fit, asked = bench.closed_loop(definition | {"lab": lab | {"shots": 3000}}, 0, rounds=2)
    assert {letter for own in asked for letter in own.bases} <= set(lab.get("letters", "XYZ"))
    assert lab.get("bases") != "global" or {len(set(own.bases)) for own in asked} == {1}
    assert fit.findings.shots_used > 0.9 * fit.findings.shots > 0
    assert (fit.sd < 0.8 * fit.model.prior.sd).any()


def test_a_steady_state_read_in_z_alone_is_told_why_it_teaches_nothing():
    advice = recommend(
        Learner(controls(0, qubits=3, fields=1).definition | {"lab": {"letters": "Z"}}).fit()
    )
    assert not advice.measurements
    assert "lab.letters" in advice.reason


@pytest.mark.slow
def test_amplitudes_come_from_within_a_range():
    lab = {"ranges": {"drive": {"from": 0.2, "to": 0.7}}, "shots": 1000}
    goal = {"terms": ["drive/X0", "Z0"], "sd": 0.002}
    fit, asked = bench.closed_loop(RABI | {"lab": lab, "goal": goal}, 0)
    amplitudes = {own.controls["drive"] for own in asked}
    assert fit.progress.done
    assert len(amplitudes) > 2
    assert 0.2 <= min(amplitudes) < max(amplitudes) <= 0.7
    assert max(map(abs, bench.z_scores(fit, Device(fit.model).truth, goal["terms"]))) < 4


def test_sequences_are_recommended_with_a_time_only_if_they_take_one():
    pulse = {"duration": 0.7, "controls": {"drive": [0, 2]}}
    sequences = {"pulse": [pulse], "ramsey": [pulse, {"duration": "time - 1"}, pulse]}
    for name in sequences:
        definition = RABI | {"sequences": sequences, "lab": {"sequences": [name], "settings": [{}]}}
        fit, asked = bench.closed_loop(definition, 0, rounds=2)
        assert {own.sequence for own in asked} == {name}
        assert all(own.time is None if name == "pulse" else own.time >= 1 for own in asked)
        assert (fit.sd < fit.model.prior.sd / 3).all()
        assert f"p with {name}" in recommend(fit, reserved=asked[:1], declined=asked[1:2]).reason


def test_a_plan_knows_what_an_echo_is_worth():
    definition = RABI | {
        "controls": {},
        "dissipation": {"dephasing": prior(0.05, 0.01)},
        "fluctuations": {"Z0": {"shape": "gaussian", "size": prior(0.5, 0.1)}},
        "preparations": {"p": {"kind": "quench", "state": "+"}},
        "sequences": {"echo": ECHO},
        "goal": {"terms": ["dephasing/0"], "sd": 0.002},
    }
    without, own = (
        plan(definition | {"lab": {"sequences": s}}, devices=2) for s in ([None], [None, "echo"])
    )
    assert own.shots == pytest.approx((2.5 * 0.05 / 0.002) ** 2, rel=0.7)
    assert without.shots > 10 * own.shots
    assert own.shares["p with echo"] > 0.7


@pytest.mark.slow
def test_nine_atoms_are_learned_in_z():
    definition = bench.atoms_read_in_z(0)
    fit, asked = bench.closed_loop(definition, 0)
    assert (fit.progress.done, {own.bases for own in asked}) == (True, {"Z" * 9})
    assert (
        0.5
        < np.std(bench.z_scores(fit, Device(fit.model).truth, definition["goal"]["terms"]))
        < 1.6
    )


def test_one_fluctuating_qubit_of_a_chip_gets_its_own_times():
    noise = {"Z2": {"shape": "gaussian", "size": prior(20, 5)}}
    goal = {"terms": ["fluctuation/Z2"], "sd": 0.5}
    assert plan(CHIP | {"fluctuations": noise, "goal": goal}, devices=1).shots < 10**5
