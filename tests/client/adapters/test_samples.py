"""Every sample that the SDKs wrote, against the reading that comes with it."""

import json
from collections import Counter, defaultdict

import numpy as np
import pandas as pd
import pytest

from obhl.counts.records import read_batch
from obhl.model import Model
from obhl.pauli import LETTERS
from obhl_client import FormatError, adapters
from obhl_client.schemas.batch import Batch
from obhl_client.spreadsheets import read_csv


def load(path):
    return np.load(path) if path.suffix == ".npy" else json.loads(path.read_text())


def cirq_labels(keys, qubits):
    return {"m": qubits} if "m" in keys else {f"q({q})": q for q in qubits}


def cirq_json(path, qubits, needs):
    return adapters.from_cirq_result(load(path), cirq_labels(load(path)["records"], qubits))


def cirq_dataframe(path, qubits, needs):
    frame = pd.read_csv(path, index_col=0, dtype=str)
    return adapters.from_cirq_dataframe(frame, cirq_labels(frame, qubits))


def qiskit_counts(path, qubits, needs):
    clbits = needs.get("clbit_of_qubit", qubits)
    positions = [clbits.index(c) if c in clbits else None for c in range(max(clbits) + 1)]
    return adapters.from_qiskit_counts(load(path), positions).select(qubits)


def csv_counts(path, qubits, needs):
    (record,) = read_csv(path, {"preparation": "p", "bases": "Z" * len(qubits)}).records
    return adapters.from_counts(record.counts, qubits)


def plain(adapter, read=load):
    return lambda path, qubits, needs: adapter(read(path), qubits)


READERS = {
    "braket_counts": plain(adapters.from_braket_counts),
    "braket_measurements": plain(adapters.from_braket_result),
    "cirq_dataframe": cirq_dataframe,
    "cirq_histogram": plain(adapters.from_cirq_histogram),
    "cirq_json": cirq_json,
    "cirq_measurements": lambda p, q, _: adapters.from_cirq_measurements(load(p), {"m": q}),
    "csv_counts": csv_counts,
    "mitigated_counts": plain(adapters.from_braket_counts),
    "pennylane_counts": plain(adapters.from_pennylane_counts),
    "pennylane_eigenvalues": plain(adapters.from_pennylane_eigenvalues),
    "pennylane_sample": plain(adapters.from_pennylane_samples),
    "pennylane_shadow": plain(adapters.from_pennylane_shadow),
    "qiskit_bitarray": plain(adapters.from_qiskit_bit_array),
    "qiskit_counts": qiskit_counts,
    "qiskit_hex_counts": plain(adapters.from_qiskit_counts),
    "qiskit_int_counts": plain(adapters.from_qiskit_int_counts),
    "qiskit_memory": plain(adapters.from_qiskit_memory),
    "qiskit_quasi_dist": lambda p, q, needs: adapters.from_qiskit_quasi_distribution(
        load(p), q, needs["shots"]
    ),
    "qiskit_result_dict": plain(adapters.from_qiskit_result),
    "stim_01": plain(adapters.from_stim_01, lambda path: path.read_text()),
    "stim_b8": plain(adapters.from_stim_b8, lambda path: path.read_bytes()),
    "stim_hits": plain(adapters.from_stim_hits, lambda path: path.read_text()),
}


@pytest.fixture(scope="module")
def samples(shared):
    folder = shared / "formats"
    return {
        folder / name: sample for name, sample in load(folder / "expected.json")["files"].items()
    }


def as_the_service_reads(record):
    model = Model(
        {
            "name": "sample",
            "qubits": len(record.qubits),
            "hamiltonian": {"sd": 1, "terms": {"Z0": 0}},
            "preparations": {"p": {"kind": "steady"}},
        }
    )
    (shots,) = read_batch(model, Batch(records=[record]))
    assert shots.qubits == tuple(range(model.size))
    bits = shots.outcomes()
    weights = np.ones(len(bits), int) if shots.counts is None else shots.counts
    counts = defaultdict(Counter)
    for codes, row, n in zip(
        np.broadcast_to(shots.codes(), bits.shape), bits, weights, strict=True
    ):
        counts["".join(LETTERS[code] for code in codes)]["".join(map(str, row))] += n
    return counts


def test_every_count_format_has_a_reader(samples):
    assert {s["format"] for s in samples.values() if "terms" not in s} == set(READERS)


@pytest.mark.parametrize("kind", READERS)
def test_count_samples_read_as_expected(samples, kind):
    for path, sample in samples.items():
        if sample["format"] != kind:
            continue
        arguments = path, list(range(sample["n_qubits"])), sample.get("needs", {})
        if sample.get("counts", {}) is None:
            with pytest.raises(FormatError, match=r"Mitigated.*raw counts.*`readout`"):
                READERS[kind](*arguments)
            continue
        record = READERS[kind](*arguments).record("p", sample.get("bases"))
        expected = sample.get("counts_by_bases") or {sample["bases"]: sample["counts"]}
        assert as_the_service_reads(record) == expected, path.name


def test_saved_hamiltonians_read_as_expected(samples):
    import cirq
    import pennylane as qml
    import qutip
    from openfermion import QubitOperator
    from qiskit.quantum_info import SparsePauliOp

    qubits = [0, 1, 2]

    def qiskit(operator):
        return adapters.from_qiskit_operator(operator, qubits)

    readers = {
        "cirq_pauli_sum_json": lambda p: adapters.from_cirq_operator(cirq.read_json(p), qubits),
        "openfermion_text": lambda p: adapters.from_openfermion_operator(
            QubitOperator(p.read_text().removeprefix("QubitOperator:")), qubits
        ),
        "pennylane_pauli_rep": lambda p: adapters.from_pennylane_operator(
            qml.pauli.PauliSentence({qml.pauli.PauliWord(w): c for w, c in load(p)}).operation(),
            {str(q): q for q in qubits},
        ),
        "qiskit_pauli_list": lambda p: qiskit(
            SparsePauliOp.from_list([(word, complex(*c)) for word, c in load(p)])
        ),
        "qiskit_sparse_list": lambda p: qiskit(
            SparsePauliOp.from_sparse_list([(w, at, complex(*c)) for w, at, c in load(p)], 3)
        ),
        "dense_matrix_qubit0_last": lambda p: adapters.from_qutip_operator(load(p), qubits[::-1]),
        "dense_matrix_qubit0_first": lambda p: adapters.from_qutip_operator(
            qutip.Qobj(load(p)), qubits
        ),
    }
    saved = {path: sample for path, sample in samples.items() if sample["format"] in readers}
    assert len(saved) == 8
    for path, sample in saved.items():
        expected = {
            " ".join(f"{letter}{q}" for q, letter in enumerate(word) if letter != "I"): coupling
            for word, coupling in sample["terms"].items()
        }
        assert readers[sample["format"]](path) == pytest.approx(expected), path.name
