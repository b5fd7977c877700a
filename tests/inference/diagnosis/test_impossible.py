"""Data that no device can give, whatever its model."""

import numpy as np
import pytest

from benchmarks.scenarios import Scenario, sweep
from obhl.inference import Learner
from tests.support.fringes import fitted, qubit, ramsey, record, warnings_of


def driven(rng, spoil, shots=300, bases="XYZ", known=True, **more):
    """Three qubits under X, from all 0. `spoil` changes their bits."""
    records = []
    for time in np.linspace(0, 1.2, 7).tolist():
        means = {"X": 0, "Y": -np.sin(2 * time), "Z": np.cos(2 * time)}
        for basis in bases:
            bits = spoil(1 * (rng.random((shots, 3)) < (1 - means[basis]) / 2), basis, time)
            words, counts = np.unique(["".join(map(str, own)) for own in bits], return_counts=True)
            counted = dict(zip(words.tolist(), counts.tolist(), strict=True))
            records.append(
                {"preparation": "a", "time": time, "bases": basis * 3, "counts": counted}
            )
    terms = {f"X{q}": 1 for q in (4, 7, 9)} | {"Z4 Z7": 0}
    definition = {
        "name": "three",
        "qubits": [4, 7, 9],
        "hamiltonian": {"sd": 0.3, "terms": terms},
        "preparations": {"a": {"kind": "quench"} | ({"state": "000"} if known else {})},
    }
    return fitted(definition | more, records)


def stuck_at(value):
    return lambda bits, basis, time: np.column_stack([bits[:, :2], np.full(len(bits), value)])


@pytest.mark.parametrize(
    ("value", "shots", "bases", "known"),
    [(0, 300, "XYZ", False), (1, 300, "XYZ", False), (0, 6, "XYZ", False), (0, 300, "Z", True)],
)
def test_a_stuck_channel_is_named_and_its_qubit_loses_its_error_bars(value, shots, bases, known):
    fit = driven(np.random.default_rng(0), stuck_at(value), shots, bases, known)
    warning = warnings_of(fit)["impossible_data"]
    assert warning.qubits == [9]
    assert "qubit 9 never change" in warning.message
    i = fit.model.index["X9"]
    assert abs(fit.mean[i] - 1) < fit.sd[i]


def test_bases_that_were_never_applied_make_too_long_a_bloch_vector():
    rng = np.random.default_rng(0)

    def always_z(bits, basis, time):
        bits[:, 0] = rng.random(len(bits)) < np.sin(time) ** 2
        return bits

    warning = warnings_of(driven(rng, always_z, known=False))["impossible_data"]
    assert (warning.qubits, "No quantum state" in warning.message) == ([4], True)


def test_one_channel_that_is_stored_for_two_qubits_is_no_state():
    fit = driven(np.random.default_rng(0), lambda bits, *_: bits[:, [0, 0, 2]], known=False)
    assert warnings_of(fit)["impossible_data"].qubits == [4, 7]


@pytest.mark.parametrize("shots", [1, 3, 30, 3000])
def test_pure_states_are_possible(shots):
    for seed in range(3):
        fit = driven(np.random.default_rng(seed), lambda bits, *_: bits, shots, known=False)
        assert "impossible_data" not in warnings_of(fit)


def test_no_flip_at_all_contradicts_the_readout_errors():
    definition = qubit({"X0": (0, 0.1)}, ["0"], readout={"0": {"p1_given_0": 0.02}})
    nothing = [{"preparation": "s0", "time": 1, "bases": "Z", "counts": {"0": 5000}}]
    assert warnings_of(fitted(definition, nothing))["impossible_data"].qubits == [0]


@pytest.mark.parametrize(("t2", "is_possible"), [(130, False), (100, True), (60, True)])
def test_t2_cannot_pass_twice_t1(t2, is_possible):
    rng, rate, times = np.random.default_rng(0), {"mean": 0.02, "sd": 0.02}, range(0, 150, 5)
    records = ramsey(rng, 0.08, times, 1000, envelope=lambda t: np.exp(-t / t2))
    records += [record(rng, 1 - 2 * np.exp(-t / 50), 1000, t, "Z", "s1") for t in times]
    definition = qubit({"Z0": (0, 0.1)}, "+1", dissipation={"decay": rate, "dephasing": rate})
    found = [
        (w.code, w.parameters, w.qubits) for w in fitted(definition, records).findings.warnings
    ]
    assert found == ([] if is_possible else [("impossible_data", ["dephasing/0"], [0])])


def simulated(definition, bases, shots, times=(0, 0.5, 1)):
    measurements = sweep([("s0", {})], bases, shots, times)
    return Scenario({"simulator": {}} | definition, measurements, 0).fit()


def test_a_bell_state_needs_no_third_basis():
    bell = {"s0": {"kind": "quench", "state": "+0", "gates": [["cx", 0, 1]]}}
    definition = qubit({"Z0": (0, 0.3)}) | {"qubits": 2, "preparations": bell}
    assert "impossible_data" not in warnings_of(simulated(definition, ["XX", "ZZ"], 1000))


def test_a_spectator_is_not_stuck_because_its_coupling_is_absent():
    definition = qubit({"Z1": (1, 0), "Z0 Z1": (0.2, 0.05)}, ["0+"]) | {"qubits": 2}
    definition["simulator"] = {"truth": {"Z0 Z1": 0}}
    assert not simulated(definition, ["ZX", "ZY"], 5000).findings.warnings


def test_readout_errors_that_are_large_or_uncertain_are_allowed_for():
    large = {"0": {"p1_given_0": 0.25, "p0_given_1": 0.25}}
    fit = simulated(
        qubit({"Z0": (1, 0.1)}, readout=large), "XYZ", 100, np.linspace(0, 3, 40).tolist()
    )
    assert not fit.findings.warnings
    vague = {"0": {side: {"mean": 0.08, "sd": 0.05} for side in large["0"]}}
    records = ramsey(np.random.default_rng(0), 1, [0, 0.4, 1], 10**4, envelope=lambda t: 0.98)
    assert "impossible_data" not in warnings_of(
        fitted(qubit({"Z0": (1, 0.1)}, readout=vague), records)
    )


def test_a_batchs_own_calibration_decides_whether_flips_are_due():
    learner = Learner(qubit({"X0": (0, 0.1)}, ["0"], readout={"0": {"p1_given_0": 0.02}}))
    nothing = [{"preparation": "s0", "time": 1, "bases": "Z", "counts": {"0": 5000}}]
    learner.add({"records": nothing, "readout": {"0": {"p1_given_0": 0, "p0_given_1": 0}}})
    assert not learner.fit().findings.warnings
