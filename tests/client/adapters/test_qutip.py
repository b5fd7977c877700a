"""An estimate's master equation, evolved by QuTiP, against closed forms and the simulator."""

import math
import sys

import numpy as np
import pytest
import qutip

from obhl_client import FormatError, adapters
from tests.support.client_service import new_definition

LABELS = [7, 3, 5]
KETS = {"0": qutip.basis(2, 0), "1": qutip.basis(2, 1), "+": qutip.Qobj([[1], [1]]).unit()}


def evolved(model, state, time, observables, labels):
    start = qutip.tensor([KETS[symbol] for symbol in state])
    options = {"atol": 1e-11, "rtol": 1e-10}
    end = qutip.mesolve(model[0], start, [0, time], model[1], options=options).states[-1]
    return [qutip.expect(adapters.to_qutip_operator({o: 1}, labels), end) for o in observables]


@pytest.fixture
def idle(client):
    """Qubit 7 is 250 kHz above its frame, and nothing is measured: the means are the prior's."""
    rates = {"decay": {"7": 0.3}, "excitation": {"7": 0.1}, "dephasing": {"7": 0.2, "3": 1e-30}}
    experiment = client.create(
        new_definition(
            units={"frequency": "kHz", "time": "us"},
            hamiltonian={"sd": 1, "terms": {"N7": 250}},
            dissipation=rates | {"jumps": {"off": {"operator": {"X3": 1}, "rate": 0}}},
        )
    )
    return experiment.estimate(), experiment.definition()


@pytest.mark.parametrize(("qubits", "state"), [(None, "+1"), ([3, 7], "1+")])
def test_one_qubit_turns_and_relaxes_as_the_conventions_say(idle, qubits, state):
    model = adapters.to_qutip_model(*idle, qubits=qubits)
    angle, contrast = 2 * math.pi * 0.25 * 0.7, math.exp(-(0.4 / 2 + 0.2) * 0.7)
    wanted = contrast * math.cos(angle), -contrast * math.sin(angle), (1 - math.exp(-0.28)) / 2, -1
    found = evolved(model, state, 0.7, ["X7", "Y7", "Z7", "Z3"], qubits or [7, 3])
    assert found == pytest.approx(wanted, abs=1e-7)
    assert [abs(jump.full()).max() > 0 for jump in model.collapse_operators] == [True] * 4


def test_controls_and_any_jump_operator_act_as_in_the_simulator(client):
    odd = {"X7": 0.5, "Y7 Z3": [0, 0.5], "N5": [0.6, -0.9]}
    experiment = client.create(
        new_definition(
            qubits=LABELS,
            units={"frequency": "MHz", "time": "us"},
            parameters={"rabi": 0.3},
            hamiltonian={"sd": 0, "terms": {"N3 N7": 0.4, "X5 Y3": "rabi / 2", "Z7": 0.2}},
            controls={"drive": {"sd": 0, "terms": {"X3": "rabi", "N5": -0.2}}},
            preparations={"p": {"kind": "quench", "state": "+01"}},
            dissipation={
                "decay": {"5": 0.3},
                "excitation": 0.1,
                "dephasing": {"3": 0.2},
                "jumps": {"odd": {"operator": odd, "rate": 0.6}},
            },
            prior_covariance={"names": ["Z7"], "matrix": [[1e-16]]},
            simulator={},
        )
    )
    controls, words, shots = {"drive": 0.7}, ["XYZ", "YZX", "ZXY"], 10**8
    asked = {"preparation": "p", "controls": controls, "time": 0.9, "shots": shots}
    records = experiment.simulate([asked | {"bases": word} for word in words], seed=0)
    measured = {
        " ".join(f"{record.bases[i]}{LABELS[i]}" for i in read): sum(
            n * (-1) ** sum(int(bits[i]) for i in read) for bits, n in record.counts.items()
        )
        for record in records
        for read in ([0], [1], [2], [0, 2], [0, 1, 2])
    }
    model = adapters.to_qutip_model(experiment.estimate(), experiment.definition(), controls)
    found = evolved(model, "+01", 0.9, measured, LABELS)
    assert found == pytest.approx(np.array([*measured.values()]) / shots, abs=4 / shots**0.5)


def test_what_cannot_be_exported_is_named(idle, monkeypatch):
    estimate, definition = idle
    with pytest.raises(FormatError, match=r"qubits: must be the labels \[7, 3\]"):
        adapters.to_qutip_model(estimate, definition, qubits=[7])
    with pytest.raises(FormatError, match="controls: must name"):
        adapters.to_qutip_model(estimate, definition, {"drive": 1})
    with pytest.raises(FormatError, match="the operator of 'jump/off'"):
        adapters.to_qutip_model(estimate, definition.model_copy(update={"dissipation": None}))
    monkeypatch.setitem(sys.modules, "qutip", None)
    with pytest.raises(ImportError, match="pip install qutip"):
        adapters.to_qutip_model(estimate, definition)


def test_the_order_of_the_qubits_may_be_given_by_name(idle):
    estimate, definition = idle
    named = definition.model_copy(update={"qubit_names": {"3": "A"}})
    by_name = adapters.to_qutip_model(estimate, named, qubits=["A", 7])
    assert by_name == adapters.to_qutip_model(*idle, qubits=[3, 7])
    assert by_name.hamiltonian != adapters.to_qutip_model(*idle).hamiltonian
