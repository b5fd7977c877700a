import sys
from dataclasses import replace

import pulser
import pytest
from pulser.backend import BitStrings, Results, StateResult
from pulser_simulation import QutipBackendV2, QutipConfig

from obhl_client import FormatError
from obhl_client.adapters import PulserArray
from obhl_client.schemas.definition import Definition
from tests.support.atoms import asked, chances, simulated, turn

REGISTER = pulser.Register({"c": (0, 0), "a": (9.5, 0), "b": (0, 8)})  # no two atoms are alike
MAP = REGISTER.define_detuning_map({"c": 0.0, "a": 1.0, "b": 0.3})
SHARP, SMOOTH = pulser.DigitalAnalogDevice, pulser.AnalogDevice
RAMSEY = [
    {"duration": "time / 2", "controls": {"omega": [0, 9]}},
    {"repeat": 2, "steps": [{"duration": 0.05, "controls": {"omega": 0, "delta": [4, -1]}}]},
    turn(0.9, 3),
    {"duration": 0.2, "controls": {"omega": 7}},
]


def emulated(sequence):
    """Pulser's own chances. Its splines overshoot at a last sample, so a rest is added."""
    is_smoothed = sequence.device is SMOOTH
    duration = sequence.get_duration(include_fall_time=True)
    output = pulser.sampler.sample(sequence, is_smoothed, duration).extend_duration(duration + 20)
    results = QutipBackendV2.run_from_sequence_samples(
        output, sequence.register, sequence.device, config=QutipConfig(observables=[StateResult()])
    )
    return chances(results.final_state.bitstring_probabilities(), 3)


def measured(array, measurement, draft=None):
    """The record, and the sequence that was run for it."""
    ran = []

    def run(sequence, shots):
        ran.append(sequence)
        return {"100": shots}

    definition = Definition.model_validate(draft or array.definition("e"))
    return array.measure(measurement, definition, run), ran[0]


def own_sequence(device=SHARP, register=REGISTER, channel="rydberg_global", **options):
    sequence = pulser.Sequence(register, device)
    sequence.declare_channel("own", channel, **options)
    sequence.add(pulser.Pulse.ConstantPulse(100, 5, 1, 0.4), "own")
    return sequence


def test_a_definition_has_the_registers_atoms_and_the_devices_interaction():
    definition = PulserArray(REGISTER, SMOOTH).definition("e", lab={"shots": 50})
    assert definition["qubit_names"] == {"0": "c", "1": "a", "2": "b"}
    assert definition["parameters"]["C6"]["mean"] == pytest.approx(865723.02)
    assert definition["hamiltonian"]["terms"]["N0 N2"] == "C6 / 8.0 ** 6"
    assert (definition["lab"]["letters"], definition["lab"]["shots"]) == ("Z", 50)


def test_all_that_the_default_lab_offers_is_played_and_posted_as_asked():
    array = PulserArray(REGISTER, SHARP, detuning_map=MAP)
    lab = array.definition("e")["lab"]
    for controls, time in zip(lab["settings"], lab["times"], strict=True):
        record, _ = measured(array, asked(atoms=3, controls=controls, time=time))
        assert (record.controls, record.time, record.sequence) == (controls, time, None)


@pytest.mark.parametrize(
    ("device", "time", "is_as_asked"),
    [(SHARP, 0.3, True), (SHARP, 0.3013, False), (SMOOTH, 0.3, False)],
    ids=["exact", "off the clock", "modulated"],
)
def test_the_record_describes_what_the_emulator_plays(device, time, is_as_asked):
    array = PulserArray(REGISTER, device, detuning_map=MAP if device is SHARP else None)
    controls = {"delta": 2.5} | ({"local": -6} if device is SHARP else {})
    measurement = asked("ramsey", atoms=3, controls=controls, time=time)
    draft = array.definition("e") | {"sequences": {"ramsey": RAMSEY}}
    record, sequence = measured(array, measurement, draft)
    assert (record.sequence == "ramsey") == is_as_asked
    truth = emulated(sequence)
    assert simulated(draft, record) == pytest.approx(truth, abs=2e-4)
    if device is SMOOTH:
        assert abs(simulated(draft, measurement) - truth).max() > 0.02


def test_a_square_pulse_keeps_its_whole_area():
    array = PulserArray(REGISTER, SHARP)
    record, sequence = measured(array, asked(atoms=3, controls={"omega": 15}, time=0.1))
    assert simulated(array.definition("e"), record) == pytest.approx(emulated(sequence), abs=2e-4)


def test_a_labs_own_sequence_with_curved_pulses_and_an_eom():
    sequence = pulser.Sequence(REGISTER, SMOOTH)
    sequence.declare_channel("own", "rydberg_global")
    sweep = pulser.RampWaveform(400, -6, 5)
    sequence.add(pulser.Pulse(pulser.BlackmanWaveform(400, 2), sweep, 1.0), "own")
    sequence.enable_eom_mode("own", 8, 1)
    sequence.add_eom_pulse("own", 120, 2.2)
    sequence.delay(100, "own")
    array = PulserArray(REGISTER, SMOOTH)
    record = array.record(sequence, {"000": 1})
    assert len(record.sequence) < 60
    assert simulated(array.definition("e"), record) == pytest.approx(emulated(sequence), abs=2e-4)


def test_the_devices_noise_gives_priors_in_obhls_conventions():
    noise = pulser.NoiseModel(
        relaxation_rate=0.7, dephasing_rate=1.9, p_false_pos=0.03, p_false_neg=0.2
    )
    array = PulserArray(REGISTER, replace(SHARP, noise_model=noise))
    measurement = asked(atoms=3, controls={"omega": 6, "delta": 3}, time=0.6)
    draft, shots = array.definition("e"), 100_000
    config = QutipConfig(observables=[BitStrings(num_shots=shots)], noise_model=noise)
    sequence = array.sequence(measurement, Definition.model_validate(draft))
    counts = array.outcomes(QutipBackendV2(sequence, config=config).run()).counts()
    assert chances(counts, 3) == pytest.approx(simulated(draft, measurement), abs=2.5 / shots**0.5)


def test_noise_that_the_definition_lacks_is_named():
    noise = pulser.NoiseModel(amp_sigma=0.02, state_prep_error=0.01)
    with pytest.warns(UserWarning, match="amplitude, state_prep_error"):
        PulserArray(REGISTER, replace(SHARP, noise_model=noise)).definition("e")


def test_results_are_read_by_their_own_atom_order():
    array = PulserArray(REGISTER, SHARP)
    result = Results.from_final_bitstrings(("a", "b", "c"), 100, {"100": 7, "011": 2})
    assert array.outcomes(result).counts() == array.outcomes([result]).counts()
    assert array.outcomes(result).counts() == {"010": 7, "101": 2}
    record, _ = measured(array, asked(time=0, qubits=[2, 0]))
    assert (record.qubits, record.counts) == ([2, 0], {"01": 100})


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (Results.from_final_bitstrings(("a", "b", "x"), 100, {"100": 7}), "atom_order: must"),
        (Results(("a", "b", "c"), 100), "must hold shots"),
        ([{"000": 1}] * 2, "of one job; got 2"),
        ({"000": 0.5, "100": 0.5}, "whole number"),
        (None, "must have `atom_order`"),
    ],
)
def test_a_result_that_cannot_be_read_is_refused(result, cause):
    with pytest.raises(FormatError, match=cause):
        PulserArray(REGISTER, SHARP).outcomes(result)


@pytest.mark.parametrize(
    ("fields", "changes", "cause"),
    [
        ({"bases": "ZXZ"}, {}, "read only in Z"),
        ({"controls": {"omega": -1}}, {}, "omega: must not be negative"),
        ({"controls": {"omega": 99}}, {}, "cannot play it. The pulse's amplitude"),
        ({"controls": {"local": -1}}, {}, "local: needs an array with"),
        ({"controls": {"tilt": 1}}, {}, "controls: must be among"),
        ({"sequence": [{"gates": [["x", 0]]}]}, {}, "gates: must be rz"),
        ({"sequence": [turn(1, 2), {"duration": 1}]}, {}, "by the same angle"),
        ({"sequence": [{"duration": "time * gain"}]}, {}, "'gain'"),
        ({}, {"units": {"frequency": "MHz", "time": "us"}}, "units: must be rad/us"),
        ({}, {"qubits": 4}, "qubits: must be the array's"),
        ({}, {"preparations": {"ground": {"kind": "quench", "state": "010"}}}, "every atom in 0"),
        ({"time": 0.1004, "controls": {"omega": 1}}, {"time_offset": 0.01}, "time_offset: cannot"),
    ],
)
def test_a_measurement_that_cannot_be_played_is_refused(fields, changes, cause):
    array = PulserArray(REGISTER, SHARP)
    with pytest.raises(FormatError, match=cause):
        measured(array, asked(atoms=3, **{"time": 0.1} | fields), array.definition("e") | changes)


@pytest.mark.filterwarnings("ignore:The desired measurement basis")
def test_a_sequence_that_the_definition_does_not_describe_is_refused():
    masked, digital, open_ended = own_sequence(), own_sequence(), own_sequence()
    masked.config_slm_mask(["a"])
    digital.measure("digital")
    open_ended.delay(open_ended.declare_variable("wait"), "own")
    moved = pulser.Register({"c": (0, 0), "a": (9.4, 0), "b": (0, 8)})
    reordered = pulser.Register(dict(sorted(REGISTER.qubits.items())))
    for sequence, cause in [
        (masked, "must have the array's pattern"),
        (digital, "in the basis ground-rydberg"),
        (open_ended, "must be built"),
        (own_sequence(channel="rydberg_local", initial_target="a"), "one global Rydberg channel"),
        (own_sequence(register=moved), "must have the array's atoms"),
        (own_sequence(register=reordered), r"must have \['c', 'a', 'b'\]"),
        (own_sequence(SMOOTH), "rydberg_level: must be 70"),
        ("ramsey", "must be a pulser.Sequence"),
    ]:
        with pytest.raises(FormatError, match=cause):
            PulserArray(REGISTER, SHARP, detuning_map=MAP).steps(sequence)


def test_an_array_that_the_device_cannot_serve_is_refused():
    with pytest.raises(FormatError, match="needs a device with a DMM"):
        PulserArray(REGISTER, SMOOTH, detuning_map=MAP)
    with pytest.raises(FormatError, match="a Pulser register must have"):
        PulserArray([(0, 0)], SMOOTH)
    with pytest.raises(FormatError, match="local_gain: needs"):
        PulserArray(REGISTER, SMOOTH).definition("e", local_gain=1)


def test_without_pulser_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pulser", None)
    with pytest.raises(ImportError, match=r"the Pulser adapter needs .* pip install pulser$"):
        PulserArray(REGISTER, SHARP)
