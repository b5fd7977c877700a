"""The helpers for sequences and axes, and their way through the loop and the circuits."""

import numpy as np
import pytest
from qiskit.quantum_info import Statevector
from scipy.stats import unitary_group

from obhl_client import FormatError
from obhl_client.adapters import from_counts, to_qiskit_circuits
from obhl_client.core.bit_order import BitOrderGuard
from obhl_client.core.results import record_of
from obhl_client.core.wire import encode
from obhl_client.schemas.batch import Record
from obhl_client.schemas.definition import Definition
from obhl_client.schemas.recommendation import Measurement
from obhl_client.sequences import axes_from_unitaries, from_waveforms
from obhl_client.wiring.check import WiringCheck

PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def definition(gates=(), **fields):
    start = {"kind": "quench", "state": "01", "gates": gates}
    terms = {"sd": 1, "terms": {"Z7": 0}}
    return Definition(
        name="a", qubits=[7, 3], hamiltonian=terms, preparations={"p": start}, **fields
    )


def test_samples_on_a_line_become_one_step_and_a_repeated_time_jumps():
    times = [0, 1, 2, 3, 4, 4, 6]
    assert from_waveforms(times, {"u": [0, 1, 2, 2, 2, 0, 0], "v": np.full(7, 5)}) == [
        {"duration": 2, "controls": {"u": [0, 2], "v": 5}},
        {"duration": 2, "controls": {"u": 2, "v": 5}},
        {"duration": 2, "controls": {"u": 0, "v": 5}},
    ]
    held = from_waveforms([0, 1, 2, 3, 5], {"u": [1, 2, 2, 3]}, hold=True)
    assert [(s["duration"], s["controls"]["u"]) for s in held] == [(1, 1), (2, 2), (2, 3)]


@pytest.mark.parametrize(("tolerance", "most_steps"), [(0, 500), (0.01, 20)])
def test_a_smooth_pulse_is_followed_to_the_tolerance(tolerance, most_steps):
    times = np.linspace(-3, 3, 501)
    pulse = 4 * np.exp(-(times**2))
    steps = from_waveforms(times, {"u": pulse}, tolerance=tolerance)
    corners = np.cumsum([-3, *(step["duration"] for step in steps)])
    values = [pulse[0], *(np.ravel(step["controls"]["u"])[-1] for step in steps)]
    assert abs(np.interp(times, corners, values) - pulse).max() <= 4 * tolerance + 1e-10
    assert len(steps) <= most_steps


def test_an_axis_is_the_observable_that_its_unitary_turns_into_z():
    unitaries = unitary_group.rvs(2, size=6, random_state=0).reshape(2, 3, 2, 2)
    observables = np.tensordot(axes_from_unitaries(unitaries), PAULIS, 1)
    wanted = unitaries.conj().swapaxes(2, 3) @ PAULIS[2] @ unitaries
    np.testing.assert_allclose(observables, wanted, atol=1e-12)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: from_waveforms([1, 0], {}), "times: must be two or more, ascending"),
        (
            lambda: from_waveforms([0, 1], {"u": [1, 1j]}),
            "controls.u: must be a row of finite real",
        ),
        (lambda: from_waveforms([0, 1], {"u": [1, 1]}, hold=True), "controls.u: needs 1 samples"),
        (lambda: axes_from_unitaries([[1, 1], [1, -1]]), "must be unitary"),
        (lambda: axes_from_unitaries(np.eye(4)), "2 by 2"),
    ],
)
def test_what_cannot_be_read_is_refused(build, message):
    with pytest.raises(FormatError, match=message):
        build()


def test_the_loops_records_keep_the_sequence_and_axes_on_their_way_to_the_spool():
    steps = [
        {"repeat": 2, "steps": from_waveforms([0, 1], {"u": [0, 1]})},
        {"gates": [["rz", 7, 1]]},
    ]
    asked = Measurement(preparation="p", sequence=steps, qubits=[7], axes=[[0, 0, -1]], shots=3)
    record = record_of(asked, from_counts({"01": 3}, [3, 7]), BitOrderGuard())
    stored = Record.model_validate_json(encode(record))
    assert (stored.sequence, stored.axes, stored.counts) == (asked.sequence, asked.axes, {"1": 3})


def test_circuits_rotate_and_read_along_axes_but_refuse_a_sequence():
    rotated = definition([["ry", 7, 0.5], ["rz", 7, 2.0]])
    axis = [np.sin(0.5) * np.cos(2), np.sin(0.5) * np.sin(2), np.cos(0.5)]
    asked = Measurement(preparation="p", time=0, qubits=[7], axes=[axis], shots=1)
    (circuit,) = to_qiskit_circuits([asked], rotated, lambda *_: None)
    circuit.remove_final_measurements()
    assert Statevector(circuit).probabilities([0]) == pytest.approx([1, 0])
    with pytest.raises(FormatError, match="sequence: must be left out"):
        to_qiskit_circuits([asked.model_copy(update={"sequence": "echo"})], rotated, print)


@pytest.mark.parametrize(
    ("lab", "words"), [({"letters": "z"}, ["ZZ"]), ({"bases": "global"}, ["XX", "YY", "ZZ"])]
)
def test_the_wiring_check_asks_only_for_what_the_lab_can_read(lab, words):
    check = WiringCheck(definition(lab=lab), 400, 0)
    assert [m.bases for m in check.measurements] == words

    def report(bits):
        even = dict.fromkeys(("00", "01", "10", "11"), 100)
        counts = {word: {bits: 400} if word == "ZZ" else even for word in words}
        return check.judge([Record(preparation="p", bases=w, counts=counts[w]) for w in words])

    assert not report("01").faults
    assert report("10").faults


def test_the_wiring_check_leaves_out_a_qubit_between_the_axes():
    check = WiringCheck(definition([["ry", 7, 0.3], ["rx", 3, np.pi / 2]]), 400, 0)
    assert check.measurements[0].bases == "ZY"
    assert np.isnan(check._states["p"][0]).all()
