"""Circuits for a fake backend with a line of qubits."""

import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError

from obhl_client import FormatError, adapters
from obhl_client.schemas.definition import Definition
from obhl_client.schemas.recommendation import Measurement


@pytest.fixture(scope="module")
def backend():
    return GenericBackendV2(16, coupling_map=CouplingMap.from_line(16), seed=0)


def echo(circuit, measurement):
    for _ in range(2):
        circuit.delay(int(800 * measurement.time), 0, unit="dt")
        circuit.x(0)
    circuit.x(1)
    circuit.x(1)


def placed(labels, gates=(), **options):
    preparation = {"kind": "quench", "state": "1+", "gates": gates}
    definition = Definition(
        name="d", qubits=labels, hamiltonian={}, preparations={"p": preparation}
    )
    asked = Measurement(preparation="p", time=1, qubits=labels[::-1], bases="XZ", shots=20)
    (circuit,) = adapters.to_qiskit_circuits([asked], definition, echo, **options)
    return circuit


def acted_on(circuit, name):
    gates = (gate for gate in circuit.data if gate.name == name)
    return [circuit.find_bit(gate.qubits[0]).index for gate in gates]


@pytest.mark.parametrize(
    ("labels", "physical", "expected"),
    [([12, 13], None, [12, 13]), ([13, 12], None, [13, 12]), ([0, 1], {0: 9, 1: 8}, [9, 8])],
)
def test_labels_stay_on_their_physical_qubits(backend, labels, physical, expected):
    circuit = placed(labels, [["cz", *labels]], backend=backend, physical_qubits=physical)
    assert sorted(acted_on(circuit, "measure")) == sorted(expected)
    assert set(acted_on(circuit, "delay")) == {expected[0]}
    for gate in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in gate.qubits)
        assert set(qubits) <= set(expected)
        assert gate.name == "barrier" or backend.target.instruction_supported(gate.name, qubits)

    def counts(inverted):
        noise = NoiseModel()
        noise.add_readout_error(ReadoutError([[0, 1], [1, 0]]), [inverted])
        result = AerSimulator(noise_model=noise).run(circuit, shots=20).result()
        return adapters.from_qiskit_result(result, labels[::-1]).select(labels).counts()

    assert [counts(qubit) for qubit in (2, *expected)] == [{"11": 20}, {"01": 20}, {"10": 20}]


def test_pulses_that_cancel_are_still_played(backend):
    assert acted_on(placed([12, 13], backend=backend), "x").count(13) == 2


def test_qubits_are_never_swapped_to_meet(backend):
    with pytest.raises(FormatError, match=r"physical qubits \[12, 14\] as they are coupled"):
        placed([12, 14], [["cx", 12, 14]], backend=backend)


@pytest.mark.parametrize(
    ("labels", "physical", "message"),
    [
        ([15, 16], None, r"0 to 15; got \[16\]"),
        ([0, 1], {0: 4}, r"must map each of the labels \[0, 1\]"),
        ([0, 1], [4, 5], "must map each"),
        ([0, 1], {0: 4, 1: 4}, "each qubit once"),
        ([0, 1], {0: 4, 1: -1}, "whole number from 0"),
    ],
)
def test_qubits_that_the_backend_lacks_are_refused(backend, labels, physical, message):
    with pytest.raises(FormatError, match=message):
        placed(labels, backend=backend, physical_qubits=physical)


def test_physical_qubits_are_not_ignored_without_a_backend():
    with pytest.raises(FormatError, match="needs a `backend`"):
        placed([0, 1], physical_qubits={0: 4, 1: 5})


def test_physical_qubits_may_be_given_by_name(backend):
    definition = Definition(
        name="d",
        qubits=[0, 1],
        qubit_names={0: "A"},
        hamiltonian={},
        preparations={"p": {"kind": "quench", "state": "1+"}},
    )
    asked = Measurement(preparation="p", time=1, bases="ZZ", shots=20)
    where = {"backend": backend, "physical_qubits": {"A": 9, 1: 4}}
    (circuit,) = adapters.to_qiskit_circuits([asked], definition, echo, **where)
    assert acted_on(circuit, "measure") == [9, 4]
