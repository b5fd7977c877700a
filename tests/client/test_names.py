"""The lab's own names for qubits: in definitions, in adapters and on their way to the wire."""

import csv
import io
import json
import re

import numpy as np
import pytest
from pydantic import ValidationError

from obhl_client import FormatError, InvalidRequestError, adapters
from obhl_client.schemas.definition import Definition

NAMES = {"3": "A1", "7": "B2"}


def chip(name="chip", **more):
    return {
        "name": name,
        "qubits": [3, 7, 9],
        "qubit_names": NAMES,
        "hamiltonian": {"sd": 0.5, "terms": {"Z3": 0, "Z7": 0}},
        "preparations": {"plus": {"kind": "quench", "state": "+++"}},
    } | more


def exported_records(experiment, tmp_path):
    experiment.export(tmp_path / "export")
    lines = map(json.loads, (tmp_path / "export").read_text().splitlines())
    return [record for line in lines if "batch" in line for record in line["batch"]["records"]]


def test_a_definition_turns_names_into_labels_and_back():
    definition = Definition.model_validate(chip())
    assert definition.labels_of(["B2", 9, np.str_("A1")]) == [7, 9, 3]
    assert [definition.name_of(label) for label in definition.labels] == ["A1", "B2", "9"]


def test_a_name_that_looks_like_another_label_is_told_apart_by_its_type():
    definition = Definition.model_validate(chip(qubit_names={3: "7", "07": "3"}))
    assert (definition.labels_of(["7"]), definition.labels_of([7])) == ([3], [7])
    with pytest.raises(FormatError, match=r"got '7', which is text.*definition.labels_of"):
        adapters.from_counts({"0": 1}, ["7"])


@pytest.mark.parametrize(
    ("qubits", "problem"),
    [
        (["a1"], r"\('A1', 'B2'\); got 'a1'"),
        (["9"], "got '9'"),
        (["A1", 3], "each qubit once; got 3 2 times"),
        ([4], "among the definition's; got 4"),
        ("A1", "must be a list"),
    ],
)
def test_no_qubit_is_guessed(qubits, problem):
    with pytest.raises(FormatError, match=problem):
        Definition.model_validate(chip()).labels_of(qubits)


@pytest.mark.parametrize(
    ("names", "problem"),
    [
        ({"3": "A", "7": "A"}, "name of its own; got 'A' for 3 and 7"),
        ({"3": "\u00e9", "7": "e\u0301"}, "name of its own"),
        ({"4": "A"}, "labels among `qubits`; got 4"),
        ({"A1": "3"}, "keys must be qubit labels"),
        ({"3": 5}, "valid string"),
        *(
            ({"3": name}, "visible characters")
            for name in ("", " A", "A\nB", "A\0", "A\u200b", "A\u202e", "A\u00a0B", "x" * 65)
        ),
    ],
)
def test_names_that_could_mislead_are_refused(names, problem):
    with pytest.raises(ValidationError, match=problem):
        Definition.model_validate(chip(qubit_names=names))


def test_unused_names_are_left_out():
    assert "qubit_names" not in Definition.model_validate(chip(qubit_names={})).model_dump()


def test_adapters_take_names_wherever_they_take_labels():
    bits = np.array([[0, 1], [0, 1], [1, 1]])
    results = [
        adapters.from_bits(bits, np.array(["A1", "B2"])),
        adapters.from_qiskit_counts({"10": 2, "11": 1}, ["A1", "B2"]),
        adapters.from_cirq_measurements({"a": bits[:, :1], "b": bits[:, 1:]}, {"a": "A1", "b": 7}),
        adapters.from_braket_result(
            {"measured_qubits": [5, 4], "measurements": bits}, {4: "B2", 5: "A1"}
        ),
    ]
    for outcomes in results:
        labelled = outcomes.labelled(Definition.model_validate(chip()))
        assert labelled.select([3, 7]).counts() == {"01": 2, "11": 1}


def test_the_wire_gets_labels(client, tmp_path):
    experiment = client.create(chip("wire"))
    record = adapters.from_counts({"01": 5}, ["B2", "A1"]).record("plus", "XY", time=1)
    plain = {"preparation": "plus", "time": 1, "bases": "XY", "counts": {"01": 5}}
    client.experiment("wire").post([record, plain | {"qubits": [9, "B2"]}])
    assert [each["qubits"] for each in exported_records(experiment, tmp_path)] == [[7, 3], [9, 7]]
    with pytest.raises(FormatError, match="got 'C3'"):
        experiment.post(plain | {"qubits": ["A1", "C3"]})
    client.experiment("wire").patch({"qubit_names": {9: "C3"}})
    assert experiment.post(plain | {"qubits": ["A1", "C3"]}).shots == 5
    with pytest.raises(InvalidRequestError, match=r"qubit_names.*name of its own"):
        experiment.patch({"qubit_names": {9: "A1"}})


def test_a_closed_loop_reads_named_results_in_any_order(client, tmp_path):
    experiment = client.create(chip("loop"))

    def measure(measurement):
        return adapters.from_counts({"100": measurement.shots}, ["B2", 9, "A1"])

    experiment.run(measure, batches=1, batch_shots=40)
    records = exported_records(experiment, tmp_path)
    assert sum(sum(record["counts"].values()) for record in records) == 40
    for record in records:
        assert list(record["counts"]) == ["".join("01"[q == 7] for q in record["qubits"])]


def test_tables_show_names_as_text_and_follow_a_renaming_by_another_script(client):
    rates = {"decay": {"mean": 0.01, "sd": 0.01}}
    hamiltonian = {"sd": 0.5, "terms": {"Z9": 0, "Z3 Z7": 0}}
    unnamed = chip("tables", qubit_names={}, hamiltonian=hamiltonian, dissipation=rates)
    experiment = client.create(unnamed)
    plain = experiment.estimate()
    assert "qubit_names" not in plain.to_csv() + plain.model_dump_json()
    client.experiment("tables").patch({"qubit_names": {3: "=1+1", 7: "<b>B2</b>"}})

    estimate = experiment.estimate()
    assert re.search(r"^Z3 Z7 +=1\+1, <b>B2</b> +0\.00 ", str(estimate), re.MULTILINE)
    assert "Qubit <b>B2</b>: T1" in str(estimate)
    assert "<b>" not in estimate._repr_html_()
    rows = {row["name"]: row for row in csv.DictReader(io.StringIO(estimate.to_csv()))}
    assert (rows["Z3 Z7"]["qubit_names"], rows["Z9"]["qubit_names"]) == ("'=1+1, <b>B2</b>", "9")
    assert estimate.to_pandas().loc["decay/3", "qubit_names"] == "=1+1"
