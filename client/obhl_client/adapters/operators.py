"""Hamiltonians as `{"X0 Y1": coupling}`, from and to the SDKs' operators.

Nothing is rescaled: the SDKs evolve with exp(-iHt), so their couplings are angular frequencies.
The identity has no effect and is left out, also that in N = (1 - Z)/2. Each SDK is imported only to
build its own operator.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from obhl_client.adapters.decoding import member, width_of
from obhl_client.errors import FormatError
from obhl_client.optional import required
from obhl_client.outcomes import labels_of
from obhl_client.terms import format_term, parse_term, pauli_sum

Terms = Mapping[str, float]
QubitLabels = Mapping[Any, int] | Sequence[int]
"""Each of the SDK's qubits with its label. A list gives the labels of its qubits 0, 1, 2, ..."""

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def from_qiskit_operator(operator: Any, qubits: Sequence[int]) -> dict[str, float]:
    """A `SparsePauliOp`. `qubits[i]` is the label of its qubit i."""
    if member(operator, "num_qubits", "a SparsePauliOp") != width_of(qubits):
        raise FormatError(f"qubits: needs {operator.num_qubits} labels; got {len(qubits)}")
    words = ((zip(at, word, strict=True), c) for word, at, c in operator.to_sparse_list())
    return _collect(words, qubits)


def to_qiskit_operator(terms: Terms, qubits: Sequence[int]) -> Any:
    """A `SparsePauliOp` whose qubit i has the label `qubits[i]`."""
    quantum_info = required("qiskit.quantum_info", "to_qiskit_operator")
    sparse = [("".join(word.values()), list(word), c) for word, c in _words(terms, qubits)]
    return quantum_info.SparsePauliOp.from_sparse_list(sparse, num_qubits=len(qubits))


def from_cirq_operator(operator: Any, qubits: QubitLabels) -> dict[str, float]:
    """A `PauliSum` or `PauliString`. A list of labels stands for `LineQubit`s from 0."""
    cirq = _cirq()
    strings = cirq.PauliSum.wrap(operator)
    return _collect(((s.items(), s.coefficient) for s in strings), _cirq_labels(qubits))


def to_cirq_operator(terms: Terms, qubits: QubitLabels) -> Any:
    """A `PauliSum`. A list of labels stands for `LineQubit`s from 0."""
    cirq = _cirq()
    words = _words(terms, _cirq_labels(qubits))
    return cirq.PauliSum.from_pauli_strings([cirq.PauliString(w, coefficient=c) for w, c in words])


def from_pennylane_operator(operator: Any, qubits: QubitLabels) -> dict[str, float]:
    """Any operator with a `pauli_rep`. `qubits` gives each wire's label."""
    sentence = member(operator, "pauli_rep", "a sum of Pauli words")
    return _collect(((word.items(), c) for word, c in sentence.items()), qubits)


def to_pennylane_operator(terms: Terms, qubits: QubitLabels) -> Any:
    """A `Hamiltonian`. `qubits` gives each wire's label."""
    qml = required("pennylane", "to_pennylane_operator")
    words = list(_words(terms, qubits))
    observables = [qml.pauli.PauliWord(word).operation() for word, _ in words]
    return qml.Hamiltonian([c for _, c in words], observables)


def from_openfermion_operator(operator: Any, qubits: QubitLabels) -> dict[str, float]:
    """A `QubitOperator`. `qubits` gives each index's label."""
    return _collect(member(operator, "terms", "a QubitOperator").items(), qubits)


def to_openfermion_operator(terms: Terms, qubits: QubitLabels) -> Any:
    """A `QubitOperator`. `qubits` gives each index's label."""
    operator = required("openfermion", "to_openfermion_operator").QubitOperator()
    # Its addition drops small terms.
    operator.terms = {tuple(sorted(word.items())): c for word, c in _words(terms, qubits)}
    return operator


def from_qutip_operator(operator: Any, qubits: Sequence[int]) -> dict[str, float]:
    """A `Qobj` or a matrix, whose first tensor factor is `qubits[0]`."""
    size = width_of(qubits)
    matrix = np.asarray(operator.full() if hasattr(operator, "full") else operator)
    if matrix.shape != (2**size, 2**size):
        raise FormatError(f"operator: {size} qubits need {2**size} rows; got shape {matrix.shape}")
    if not np.isfinite(matrix).all():
        raise FormatError("operator: must be finite; got nan or inf")
    couplings = matrix.reshape((2,) * 2 * size)
    for left in range(size, 0, -1):
        couplings = np.tensordot(couplings, PAULIS / 2, axes=([0, left], [2, 1]))
    rounding = 2 * size * np.finfo(float).eps * np.abs(matrix).max()
    words = (
        (enumerate("IXYZ"[code] for code in index), couplings[tuple(index)])
        for index in np.argwhere(np.abs(couplings) > rounding)
    )
    return _collect(words, qubits)


def to_qutip_operator(terms: Terms, qubits: Sequence[int]) -> Any:
    """A `Qobj` whose first tensor factor is `qubits[0]`."""
    qutip = required("qutip", "to_qutip_operator")
    paulis = {"I": qutip.qeye(2), "X": qutip.sigmax(), "Y": qutip.sigmay(), "Z": qutip.sigmaz()}
    total = qutip.qzero([2] * width_of(qubits))
    with qutip.CoreOptions(auto_tidyup=False):  # or small terms vanish
        for word, coupling in _words(terms, qubits):
            total += coupling * qutip.tensor([paulis[word.get(q, "I")] for q in range(len(qubits))])
    return total


def _label_of(qubits: QubitLabels) -> dict[Any, int]:
    if isinstance(qubits, Mapping):
        return dict(zip(qubits, labels_of(list(qubits.values())), strict=True))
    return dict(zip(range(width_of(qubits)), labels_of(qubits), strict=True))


def _cirq() -> ModuleType:
    return required("cirq", "the adapter for Cirq's operators", "cirq-core")


def _cirq_labels(qubits: QubitLabels) -> dict[Any, int]:
    cirq = _cirq()
    pairs = _label_of(qubits).items()
    return {cirq.LineQubit(q) if isinstance(q, int) else q: label for q, label in pairs}


def _collect(
    words: Iterable[tuple[Iterable[tuple[Any, Any]], Any]], qubits: QubitLabels
) -> dict[str, float]:
    """Add up (factors, coefficient) pairs, a factor being an SDK's qubit with its letter."""
    label_of = _label_of(qubits)
    sums: dict[str, complex] = {}
    for factors, coefficient in words:
        letters = {qubit: str(letter) for qubit, letter in factors if str(letter) != "I"}
        if unknown := [qubit for qubit in letters if qubit not in label_of]:
            raise FormatError(f"qubits: needs a label for {unknown[0]!r}; got {qubits!r:.100}")
        if not set(letters.values()) <= set("XYZ"):
            raise FormatError(f"operator: must be a sum of Pauli terms; got factors {letters}")
        if term := format_term({label_of[qubit]: letter for qubit, letter in letters.items()}):
            sums[term] = sums.get(term, 0) + complex(coefficient)
    rounding = 1e-12 * max(map(abs, sums.values()), default=0)
    for term, coupling in sums.items():
        if abs(coupling.imag) > rounding:
            raise FormatError(f"operator: couplings must be real; got {coupling} for {term}")
    return {term: coupling.real for term, coupling in sums.items()}


def _words(terms: Terms, qubits: QubitLabels) -> Iterator[tuple[dict[Any, str], float]]:
    """Each Pauli term as a letter for each of the SDK's qubits, with its coupling."""
    qubit_of = {label: qubit for qubit, label in _label_of(qubits).items()}
    sums: dict[str, float] = {}
    for term, coupling in terms.items():
        for pauli, weight in pauli_sum(term).items():
            sums[pauli] = sums.get(pauli, 0.0) + weight * float(coupling)
    for term, coupling in sums.items():
        letters = parse_term(term)
        if not letters.keys() <= qubit_of.keys():
            raise FormatError(f"qubits: must hold every label of {term}; got {qubits!r:.100}")
        yield {qubit_of[label]: letter for label, letter in letters.items()}, coupling
