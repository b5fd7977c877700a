"""Definitions from the stored calibrations of fake backends."""

import math
import sys

import pytest
from qiskit.providers import QubitProperties
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap
from qiskit_ibm_runtime import fake_provider

from obhl.model import Model
from obhl_client import FormatError
from obhl_client.adapters import CalibrationWarning, from_qiskit_backend, to_qiskit_job
from obhl_client.schemas.definition import Definition


@pytest.fixture(scope="module")
def cusco():
    return fake_provider.FakeCusco()


@pytest.mark.filterwarnings("error::obhl_client.adapters.CalibrationWarning")
def test_the_priors_are_the_calibration():
    backend = fake_provider.FakeManilaV2()
    definition, given = from_qiskit_backend(backend, "chip", [4, 0, 1]), backend.properties()
    assert Model(definition).definition.labels == [0, 1, 4]
    terms = definition["hamiltonian"]["terms"]
    assert list(terms) == ["N0", "N1", "N4", "N0 N1"]
    (zz,) = (own.value for own in given.general if own.name == "zz_01")
    assert terms["N0 N1"] == pytest.approx({"mean": 1e6 * zz, "sd": -1e6 * zz})
    for qubit in (0, 1, 4):
        decay, dephasing = (own[str(qubit)]["mean"] for own in definition["dissipation"].values())
        assert 1e-6 / decay == pytest.approx(given.t1(qubit))
        assert 1e-6 / (dephasing + decay / 2) == pytest.approx(given.t2(qubit))
        errors = definition["readout"][str(qubit)]
        assert errors["p1_given_0"]["mean"] == given.qubit_property(qubit, "prob_meas1_prep0")[0]
        assert errors["p0_given_1"]["mean"] == given.qubit_property(qubit, "prob_meas0_prep1")[0]
    assert from_qiskit_backend(backend, "one", [3])["hamiltonian"]["terms"].keys() == {"N3"}


def test_zz_is_in_the_convention_that_was_measured_on_that_chip(cusco):
    """Shirizly, Misguich and Landa found Z22 Z23 = -19.72 kHz and Z23 Z24 = -15.31 kHz."""
    terms = from_qiskit_backend(cusco, "chip", [22, 23, 24])["hamiltonian"]["terms"]
    found = [terms[name]["mean"] / 4 for name in ("N22 N23", "N23 N24")]
    assert found == pytest.approx([-19.72, -15.31], abs=0.6)


def test_a_real_chips_gaps_are_all_told(cusco):
    with pytest.warns(CalibrationWarning) as caught:
        definition = from_qiskit_backend(cusco, "chip")
    (message,) = (str(own.message) for own in caught if own.category is CalibrationWarning)
    told = dict(line[2:].split(": ") for line in message.splitlines()[1:])
    left_out = told["a qubit is left out, as its two readout errors add up to over 0.8"]
    assert sorted([*definition["qubits"], *map(int, left_out.split(","))]) == list(range(127))
    assert 0 not in definition["qubits"]
    assert "68" in told["T2 is above 2 T1, so 2 T1 is taken"]
    assert definition["dissipation"]["dephasing"]["68"]["mean"] == pytest.approx(0)
    terms = Definition(**definition).hamiltonian.terms
    unknown = [name for name, prior in terms.items() if " " in name and prior.mean == 0]
    assert len(unknown) == told["no ZZ is reported, so 0 +- 100 kHz is taken"].count("(") > 0


def test_a_backend_without_properties_gives_what_its_target_has():
    backend = GenericBackendV2(3, coupling_map=CouplingMap.from_line(3), seed=0)
    lifetimes = [(None, 4e-5), (5e-5, math.nan), (7e-5, 6e-5)]
    backend.target.qubit_properties = [QubitProperties(*own) for own in lifetimes]
    with pytest.warns(CalibrationWarning) as caught:
        definition = from_qiskit_backend(backend, "chip", zz_sd=7)
    for note in ("T1 is reported, so 60 us is taken: 0", "T2 is reported, so 50 us is taken: 1"):
        assert note in str(caught[0].message)
    assert "taken for both: 0, 1, 2" in str(caught[0].message)
    assert definition["dissipation"]["decay"]["0"]["mean"] == pytest.approx(1 / 60)
    assert definition["hamiltonian"]["terms"]["N1 N2"] == {"mean": 0, "sd": 7}
    assert definition["readout"]["2"]["p0_given_1"]["mean"] == backend.target["measure"][2,].error


@pytest.mark.parametrize(
    ("qubits", "message"),
    [([0, 1], "got 0, and its two readout"), ([127], "0 to 126"), ([3, 3], "once"), ([], "none")],
)
def test_qubits_that_cannot_be_used_are_refused(cusco, qubits, message):
    with pytest.raises(FormatError, match=message):
        from_qiskit_backend(cusco, "chip", qubits)


def test_circuits_say_how_to_get_qiskit(cusco, monkeypatch):
    definition = Definition(**from_qiskit_backend(cusco, "chip", [22]))
    monkeypatch.setitem(sys.modules, "qiskit", None)
    with pytest.raises(ImportError, match="pip install qiskit"):
        to_qiskit_job([], definition, cusco)
