from functools import reduce

import cirq
import numpy as np
import openfermion
import pennylane as qml
import pytest
from qiskit.quantum_info import Operator, SparsePauliOp

from obhl_client import FormatError, adapters

LABELS = [7, 3, 12, 5]  # qubit 5 is idle
WORDS = {"ZIII": 0.5, "XYII": -0.25, "IZXI": 1.2e-4, "IIYI": 1e-9, "ZXYI": 2.0, "YIZI": -3e-13}
TERMS = {
    "Z7": 0.5,
    "Y3 X7": -0.25,
    "Z3 X12": 1.2e-4,
    "Y12": 1e-9,
    "X3 Z7 Y12": 2.0,
    "Y7 Z12": -3e-13,
}
PAULIS = {"I": np.eye(2), "X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": np.diag([1, -1])}
MATRIX = sum(c * reduce(np.kron, [PAULIS[p] for p in word]) for word, c in WORDS.items())

MATRIX_WITH_QUBIT_0_FIRST = {
    "qiskit": lambda op: Operator(op).reverse_qargs().data,
    "cirq": lambda op: op.matrix(cirq.LineQubit.range(4)),
    "pennylane": lambda op: qml.matrix(op, wire_order=range(4)),
    "openfermion": lambda op: openfermion.get_sparse_operator(op, 4).toarray(),
    "qutip": lambda op: op.full(),
}


@pytest.mark.parametrize("sdk", MATRIX_WITH_QUBIT_0_FIRST)
def test_round_trip_keeps_order_sign_and_small_terms(sdk):
    operator = getattr(adapters, f"to_{sdk}_operator")(TERMS, LABELS)
    np.testing.assert_allclose(MATRIX_WITH_QUBIT_0_FIRST[sdk](operator), MATRIX, atol=1e-12)
    back = getattr(adapters, f"from_{sdk}_operator")(operator, LABELS)
    assert back == pytest.approx(TERMS, rel=0, abs=1e-15)


def test_repeats_add_up_and_the_identity_is_left_out():
    operator = SparsePauliOp(["IX", "II", "IX"], [1, 5, 0.5])
    assert adapters.from_qiskit_operator(operator, [4, 9]) == {"X4": 1.5}
    operator = adapters.to_openfermion_operator({"x0 y1": 1, "Y1 X0": 2}, [0, 1])
    assert operator.terms == {((0, "X"), (1, "Y")): 3}


def test_qubits_of_any_name():
    a, b = cirq.GridQubit(0, 1), cirq.NamedQubit("b")
    string = -2 * cirq.X(a) * cirq.Y(b)
    assert adapters.from_cirq_operator(string, {a: 9, b: 4}) == {"Y4 X9": -2}
    assert adapters.to_cirq_operator({"Y4 X9": -2}, {a: 9, b: 4}) == cirq.PauliSum.wrap(string)
    word = 3 * qml.X("b") @ qml.Z("a")
    assert adapters.from_pennylane_operator(word, {"a": 0, "b": 1}) == {"Z0 X1": 3}


@pytest.mark.parametrize(
    ("convert", "message"),
    [
        (lambda: adapters.from_qiskit_operator(SparsePauliOp("X", 1j), [0]), "must be real"),
        (lambda: adapters.from_qiskit_operator(SparsePauliOp("XI"), [0]), "needs 2 labels"),
        (lambda: adapters.from_pennylane_operator(qml.X("a"), [0]), "label for 'a'"),
        (lambda: adapters.from_qutip_operator(np.eye(3), [0]), "need 2 rows"),
        (lambda: adapters.from_qutip_operator(np.eye(2) * np.nan, [0]), "finite"),
        (lambda: adapters.to_qiskit_operator({"X4": 1}, [0, 1]), "every label of X4"),
        (
            lambda: adapters.from_openfermion_operator(openfermion.FermionOperator("1^ 0"), [0, 1]),
            "Pauli terms",
        ),
    ],
)
def test_refusals(convert, message):
    with pytest.raises(FormatError, match=message):
        convert()
