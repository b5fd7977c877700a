"""The exact simulator against QuTiP. With 10^12 shots, frequencies are chances to 1e-5."""

import functools
import itertools

import numpy as np
import pytest
import qutip as qt

from obhl.counts.records import read_batch
from obhl.model import Model
from obhl.simulator import Device
from obhl_client.schemas.batch import Batch
from obhl_client.schemas.recommendation import Measurement
from obhl_client.terms import parse_term

PAULIS = {"X": qt.sigmax(), "Y": qt.sigmay(), "Z": qt.sigmaz()}
ZERO, ONE = qt.basis(2, 0), qt.basis(2, 1)
KETS = {"0": ZERO, "1": ONE} | {
    ket: (ZERO + phase * ONE).unit() for ket, phase in zip("+-rl", (1, -1, 1j, -1j), strict=True)
}
LABELS = [7, 3, 12]
TIGHT = {"atol": 1e-11, "rtol": 1e-10, "nsteps": 10**6}


def device_with(qubits=LABELS, preparation=None, true_state=None, truth=None, **more):
    simulator = {"seed": 3, "truth": truth or {}, "preparations": {}}
    if true_state:
        simulator["preparations"]["p"] = true_state
    definition = {
        "name": "test",
        "qubits": qubits,
        "hamiltonian": {"family": {"graph": "chain"}, "sd": 1},
        "preparations": {"p": preparation or {"kind": "steady"}},
        "simulator": simulator,
    }
    return Device(Model(definition | more))


def on(device, operators):
    return qt.tensor([operators.get(q, qt.qeye(2)) for q in device.model.register.labels]).to("csr")


def hamiltonian(device, **amplitudes):
    total = 0 * on(device, {})
    for name, value in device.truth.items():
        owner, _, term = name.rpartition("/")
        if term[0] in "XYZ":
            pauli = on(device, {q: PAULIS[p] for q, p in parse_term(term).items()})
            total += (amplitudes.get(owner, 0) if owner else 1) * value * pauli
    return total


def product(state):
    return qt.tensor([KETS[ket] for ket in state])


def chances(device, state, qubits, bases):
    def projector(bits):
        signs = zip(qubits, bases, bits, strict=True)
        return on(device, {q: (1 + (-1) ** bit * PAULIS[p]) / 2 for q, p, bit in signs})

    outcomes = itertools.product((0, 1), repeat=len(qubits))
    return np.array([qt.expect(projector(bits), state) for bits in outcomes]).real


def frequencies(device, qubits, bases, shots=10**12, **what):
    measurement = Measurement(preparation="p", qubits=qubits, bases=bases, shots=shots, **what)
    (record,) = device.measure([measurement], np.random.default_rng(0))
    assert record.shots == shots
    outcomes = map("".join, itertools.product("01", repeat=len(qubits)))
    return np.array([record.counts.get(outcome, 0) for outcome in outcomes]) / shots


def assert_measures_as(device, state, **what):
    a, b, *_, c = device.model.register.labels
    for qubits, bases in (([a, b, c], "XYZ"), ([c, a, b], "YYY"), ([c, a], "XY"), ([b], "Z")):
        expected = chances(device, state, qubits, bases)
        np.testing.assert_allclose(frequencies(device, qubits, bases, **what), expected, atol=1e-5)


def assert_sampled_from(observed, expected, shots):
    assert np.all(np.abs(observed - expected) < 4.5 * np.sqrt(expected * (1 - expected) / shots))


@pytest.mark.parametrize(("qubits", "level"), [(LABELS, 0), (LABELS, 5), (10, 2)])
def test_eigenstates_under_a_control(qubits, level):
    controls = {"drive": {"sd": 0.1, "terms": {"Y3": 1, "X3 Y7": 0.5}}}
    device = device_with(qubits, true_state={"eigenstate": level}, controls=controls)
    state = hamiltonian(device, drive=-0.7).eigenstates(eigvals=level + 1)[1][level]
    assert_measures_as(device, state, controls={"drive": -0.7})


@pytest.mark.parametrize("level", range(0, 32, 5))
def test_eigenstates_of_independent_blocks_are_counted_over_the_whole_register(level):
    graph = {"family": {"graph": [[0, 4], [1, 3]]}, "sd": 1}
    device = device_with(5, true_state={"eigenstate": level}, hamiltonian=graph)
    assert_measures_as(device, hamiltonian(device).eigenstates()[1][level])


@pytest.mark.parametrize("graph", ["chain", [[7, 12]]])
def test_temperature_is_in_the_units_of_the_couplings(graph):
    device = device_with(
        true_state={"temperature": 1.7},
        units={"frequency": "MHz", "time": "ns"},
        hamiltonian={"family": {"graph": graph}, "sd": 1},
    )
    state = (-hamiltonian(device) / 1.7).expm()
    assert_measures_as(device, state / state.tr())


@pytest.mark.parametrize(("qubits", "state"), [(LABELS, "r1-"), (9, "01+-rl+r0")])
def test_quench_with_units_and_time_offset_in_any_order_of_times(qubits, state):
    device = device_with(
        qubits,
        {"kind": "quench", "state": state},
        units={"frequency": "MHz", "time": "ns"},
        time_offset={"sd": 10},
        truth={"time_offset": -8, "Y3 Z7": 0.4},
    )
    for time in (40, 90, 0, 60):
        generator = 2e-3 * np.pi * np.sign(time - 8) * hamiltonian(device)
        evolved = qt.sesolve(generator, product(state), [0, abs(time - 8)], options=TIGHT)
        assert_measures_as(device, evolved.states[-1], time=time)


def test_gates_join_blocks_and_name_labels():
    gates = [["h", 3], ["cx", 12, 7], ["s", 7], ["cz", 3, 12], ["sdg", 3], ["y", 12]]
    gates += [["x", 3], ["z", 7]]
    fields = {"family": {"graph": "chain", "weight": 1}, "sd": 1}
    quench = {"kind": "quench", "state": "0r+", "gates": gates}
    device = device_with(preparation=quench, hamiltonian=fields)
    phase = qt.gates.s_gate()
    single = {"h": qt.gates.snot(), "s": phase, "sdg": phase.dag()}
    state = product("0r+")
    for name, *qubits in gates:
        gate = single.get(name) or PAULIS[name[-1].upper()]
        if len(qubits) == 1:
            state = on(device, {qubits[0]: gate}) * state
        else:
            idle = on(device, {qubits[0]: ZERO.proj()})
            state = (idle + on(device, {qubits[0]: ONE.proj(), qubits[1]: gate})) * state
    assert_measures_as(device, (-0.3j * hamiltonian(device)).expm() * state, time=0.3)


def imperfect(qubits, state, rate, **more):
    device = device_with(
        qubits,
        {"kind": "quench", "state": state, "state_error": 0.05},
        dissipation={"decay": rate, "dephasing": rate, "sd": rate},
        **more,
    )
    labels, truth = device.model.register.labels, device.truth
    flips = [truth[f"flip/p/{q}"] for q in labels]
    pure = [KETS[ket].proj() for ket in state]
    initial = qt.tensor([(1 - f) * p + f * (1 - p) for f, p in zip(flips, pure, strict=True)])
    jumps = [np.sqrt(truth[f"decay/{q}"]) * on(device, {q: ZERO * ONE.dag()}) for q in labels]
    jumps += [np.sqrt(truth[f"dephasing/{q}"] / 2) * on(device, {q: PAULIS["Z"]}) for q in labels]
    solve = functools.partial(qt.mesolve, hamiltonian(device), initial, c_ops=jumps, options=TIGHT)
    return device, lambda time: solve([0, time]).states[-1]


@pytest.mark.parametrize("rate", [0, 0.3])
@pytest.mark.parametrize(("qubits", "state"), [(LABELS, "1r+"), (5, "-l01r")])
def test_flips_decay_and_dephasing_follow_the_master_equation(qubits, state, rate):
    device, state_at = imperfect(qubits, state, rate)
    for time in (0.4, 1.1, 0.2):
        assert_measures_as(device, state_at(time), time=time)


def test_trajectories_follow_the_master_equation(monkeypatch):
    monkeypatch.setattr("obhl.simulator.methods.LARGEST_MIXED", 0)
    weak = {"family": {"graph": "chain"}, "sd": 0.2}
    device, state_at = imperfect(LABELS, "1r+", 0.4, hamiltonian=weak)
    observed = frequencies(device, LABELS, "ZYX", shots=1200, time=0.8)
    assert_sampled_from(observed, chances(device, state_at(0.8), LABELS, "ZYX"), 1200)


@pytest.mark.parametrize("true_state", [{"eigenstate": 1}, {"temperature": 2.0}])
def test_random_bases_are_uniform_and_outcomes_follow_them(true_state):
    device = device_with(true_state=true_state)
    energy = hamiltonian(device)
    state = (
        energy.eigenstates()[1][1] if "eigenstate" in true_state else (-energy / 2).expm().unit()
    )
    record = device.measure_random("p", 90_000, np.random.default_rng(1), qubits=[12, 3])
    (shots,) = read_batch(device.model, Batch(records=[record]))
    for codes in itertools.product((1, 2, 3), repeat=2):
        bits = shots.outcomes()[(shots.codes() == codes).all(axis=1)]
        assert len(bits) == pytest.approx(10_000, abs=450)
        expected = chances(device, state, [12, 3], ["IXZY"[code] for code in codes])
        assert_sampled_from(
            np.bincount(bits @ [2, 1], minlength=4) / len(bits), expected, len(bits)
        )


@pytest.mark.parametrize("temperature", [0.05, 2.0, 50.0])
def test_large_thermal_states_match_small_ones(monkeypatch, temperature):
    monkeypatch.setattr("obhl.simulator.methods.LARGEST_DIAGONALISED", 2)
    device = device_with(5, true_state={"temperature": temperature})
    state = (-hamiltonian(device) / temperature).expm()
    observed = frequencies(device, [4, 0, 1], "YXZ", shots=10**6)
    assert_sampled_from(observed, chances(device, state / state.tr(), [4, 0, 1], "YXZ"), 10**6)
