"""Sequences, rotation gates and axes on a simulated device, against QuTiP and closed forms."""

import itertools

import numpy as np
import pytest

from obhl.errors import InputError
from obhl.model import Model
from obhl.simulator import Device, methods
from obhl_client.schemas.recommendation import Measurement
from tests.support import qutip_sequences as reference

RATES = {"decay": {"mean": 0.3, "sd": 0.05}, "dephasing": {"mean": 0.2, "sd": 0.05}}


def device(labels, seed=0, state_error=0, method="auto", **fields):
    pairs = itertools.pairwise(labels)
    start = {"kind": "quench", "state": ("+1r0" * 9)[: len(labels)], "state_error": state_error}
    definition = {
        "name": "test",
        "qubits": labels,
        "units": {"frequency": "MHz", "time": "us"},
        "hamiltonian": {"sd": 0.2, "terms": {f"N{a} X{b}": 0.2 for a, b in pairs}},
        "controls": {
            "u": {"sd": 0.1, "terms": {f"Y{q}": 0.2 for q in labels}},
            "v": {"sd": 0.1, "terms": {f"N{q}": 0.3 for q in labels}},
        },
        "preparations": {"p": start | {"gates": [["ry", labels[0], 0.4], ["rx", labels[1], 2]]}},
        "time_offset": {"mean": 0.1, "sd": 0.01},
        "simulator": {"seed": seed, "method": method},
    }
    return Device(Model(definition | fields))


def frequencies(simulated, asked, shots=10**12):
    (record,) = simulated.measure([Measurement(**asked, shots=shots)], np.random.default_rng(0))
    outcomes = map("".join, itertools.product("01", repeat=len(asked["qubits"])))
    return np.array([record.counts.get(outcome, 0) for outcome in outcomes]) / shots


def random_measurement(seed, labels):
    rng = np.random.default_rng(seed)
    return {
        "preparation": "p",
        "controls": {"u": 0.7, "v": -0.4},
        "time": 0.5,
        "sequence": reference.random_steps(rng, labels, ["u", "v"]),
        "qubits": [labels[-1], labels[0]],
        "axes": reference.random_axes(rng, 2),
    }


def assert_agrees(simulated, asked, shots=10**12):
    wanted = reference.chances(simulated.model, simulated.truth, asked)
    assert abs(frequencies(simulated, asked, shots) - wanted).max() < 2.5 / shots**0.5  # 5 sd
    return wanted


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("labels", "fields"),
    [
        ([7, 3, 5], {}),
        ([7, 3, 5], {"state_error": 0.1}),
        ([7, 3], {"dissipation": RATES, "state_error": 0.1}),
        ([7, 3, 5, 1], {"dissipation": RATES}),
        ([7, 3, 5, 1], {"hamiltonian": {"sd": 0.2, "terms": {"Z7": 0.1, "X1 Y3": 0.3}}}),
    ],
)
def test_random_sequences_agree_with_qutip(labels, fields, seed):
    assert_agrees(device(labels, seed, **fields), random_measurement(seed, labels))


@pytest.mark.slow
@pytest.mark.parametrize("with_sequence", [True, False])
def test_trajectories_agree_with_the_master_equation(monkeypatch, with_sequence):
    monkeypatch.setattr(methods, "LARGEST_MIXED", 1)
    asked = random_measurement(0, [7, 3]) | {"time": 1.5}
    ramp = {"duration": "time", "controls": {"u": [2, -2]}}
    asked["sequence"] = [ramp, {"repeat": 2, "steps": [{"gates": [["h", 7]]}, {"duration": 0.2}]}]
    if not with_sequence:
        del asked["sequence"]
    wanted = assert_agrees(device([7, 3], dissipation=RATES, state_error=0.2), asked, 1600)
    closed = device([7, 3])
    assert (
        abs(reference.chances(closed.model, closed.truth, asked) - wanted).max() > 0.07
    )  # it shows


@pytest.mark.parametrize(("method", "shots"), [("exact", 10**12), ("mps", 10**5)])
def test_axes_and_rotations_without_a_sequence(method, shots):
    asked = random_measurement(0, [7, 3, 5, 1])
    del asked["sequence"]
    assert_agrees(device([7, 3, 5, 1], method=method), asked, shots)


def one_qubit(**fields):
    definition = {
        "name": "test",
        "qubits": 1,
        "hamiltonian": {"sd": 0, "terms": {"Z0": 0}},
        "controls": {"u": {"sd": 0, "terms": {"X0": 0.5}}},
        "preparations": {"p": {"kind": "quench", "state": "0"}},
    }
    return Device(Model(definition | fields))


def excited(simulated, sequence, **fields):
    asked = {"preparation": "p", "sequence": sequence, "qubits": [0], "bases": "Z"}
    return frequencies(simulated, asked | fields)[1]


def test_a_million_repeats_add_up_their_areas_at_once():
    pulse = [{"duration": 1e-3, "controls": {"u": [0, 2e-3]}}, {"gates": [["rx", 0, 1e-6]]}]
    sequence = [{"repeat": 10**6, "steps": pulse}, {"repeat": 0, "steps": [{"gates": [["x", 0]]}]}]
    assert excited(one_qubit(), sequence) == pytest.approx(np.sin(1) ** 2, abs=1e-5)
    asked = Measurement(preparation="p", sequence=sequence, bases="Z", shots=1)
    assert one_qubit().cost([asked]).seconds < 1


def test_a_named_sequence_takes_true_parameters_and_the_offset_only_through_time():
    steps = [{"duration": "time / 2"}, {"duration": "2 * edge"}, {"duration": 0}]
    simulated = one_qubit(
        parameters={"edge": {"mean": 0.1, "sd": 0.1}},
        sequences={"drive": steps},
        time_offset=0.4,
        simulator={"truth": {"edge": 0.25}},
    )
    on = {"controls": {"u": 1}}
    assert excited(simulated, "drive", time=1, **on) == pytest.approx(np.sin(0.6) ** 2, abs=1e-5)
    assert excited(simulated, [{"duration": 1}], **on) == pytest.approx(np.sin(0.5) ** 2, abs=1e-5)


def between(gate):
    return [{"duration": "time"}, {"gates": [gate]}, {"duration": "time"}]


@pytest.mark.parametrize(
    ("size", "method", "changes", "message"),
    [
        (4, "mps", {"sequence": [{"duration": "time"}]}, "sequence: needs simulator.method 'auto'"),
        (4, "idle", {"sequence": between(["h", 0])}, "sequence: .* keep Z along Z .* 1.57 rad"),
        (4, "idle", {"sequence": between(["cz", 0, 1])}, "sequence: .* single qubits; got cz"),
        (17, "auto", {"sequence": between(["rx", 0, 3.1])}, "sequence: up to 16 .* keep Z along"),
        (4, "auto", {"sequence": [{"duration": "1e12 * time"}]}, "sequence: times the largest"),
    ],
)
def test_what_a_method_cannot_do_is_refused_by_name(size, method, changes, message):
    simulated = one_qubit(
        qubits=size,
        hamiltonian={"sd": 0, "terms": {f"Z{q} Z{q + 1}": 1 for q in range(size - 1)}},
        controls={},
        preparations={"p": {"kind": "quench", "state": "+" * size}},
        simulator={"method": method},
    )
    asked = {"preparation": "p", "time": 1, "qubits": [0], "bases": "X", "shots": 1} | changes
    with pytest.raises(InputError, match=rf"measurements\[0\]\.{message}"):
        simulated.cost([Measurement(**asked)])
