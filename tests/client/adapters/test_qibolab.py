"""Pulse sequences, played by Qibolab's emulator in the laboratory's frame."""

import math
import runpy
import signal
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from qibolab import AcquisitionType, AveragingMode, Delay
from qibolab.instruments.dummy import create_dummy

from obhl.model import Model
from obhl.simulator import Device
from obhl_client import FormatError, adapters
from obhl_client.schemas.definition import Definition
from obhl_client.schemas.recommendation import Measurement

EXAMPLE = Path(__file__).resolve().parents[3] / "examples" / "qibolab_emulator.py"
PRIORS = {"detuning": {"mean": 0, "sd": 50}, "zz": {"mean": 0, "sd": 50}, "t1": 30, "t2": 20}
DETUNING, SHOTS = 1000, 10**6  # kHz: the edges of two pulses then add 0.05 radians
ECHO = [{"duration": "time / 2"}, {"gates": [["x", 0]]}, {"duration": "time / 2"}]


@pytest.fixture(autouse=True)
def keep_signals():
    """A platform takes over Ctrl-C when it is made."""
    with mock.patch.object(signal, "signal"):
        yield


@pytest.fixture
def platform():
    """One of the example's transmons, without decay, and above its drive by `DETUNING`."""
    platform = runpy.run_path(str(EXAMPLE))["emulated_platform"]()
    configs = platform.parameters.configs
    own = {"frequency": configs["0/drive"].frequency + 1e3 * DETUNING, "anharmonicity": -300e6}
    own["t1"] = {(0, 1): 1e12}  # the emulator fails without any
    configs["hamiltonian"] = type(configs["hamiltonian"])(transmon_levels=3, qubits={0: own})
    return platform


def definition_of(platform, state="+", **changes):
    plain = adapters.from_qibolab_platform(platform, "d", ["A1"], **PRIORS)
    truth = {"N0": DETUNING, "time_offset": plain["time_offset"]["mean"]}
    plain |= {"dissipation": None, "readout": {}, "simulator": {"truth": truth}}
    plain["preparations"] = {"p": {"kind": "quench", "state": state}}
    plain["controls"] = {"drive": {"sd": 0, "terms": {"X0": 100e3 / 2}}}  # 100 MHz at amplitude 1
    return Definition(**plain | changes)


def job_of(platform, definition, options=(), **fields):
    asked = Measurement(**{"preparation": "p", "time": 0.061, "shots": SHOTS} | fields)
    options = {"controls": {"drive": "0/drive"}} | dict(options)
    return adapters.to_qibolab_job([asked], definition, platform, **options)


def miss(platform, definition, job):
    """The emulator's mean, less that of a perfect qubit which does what the record says."""
    np.random.seed(0)  # noqa: NPY002
    (record,) = job.records(platform.execute(job.sequences, nshots=job.shots))
    posted = Measurement(
        **record.model_dump(exclude={"counts", "packed", "observable"}), shots=10**10
    )
    (ideal,) = Device(Model(definition)).measure([posted], np.random.default_rng(0))
    return 2 * abs(record.counts.get("0", 0) / SHOTS - ideal.counts.get("0", 0) / 10**10)


RAMP = [{"duration": "time", "controls": {"drive": [0.01, 0.07]}}]


@pytest.mark.parametrize(
    ("state", "asked"),
    [
        ("+", {"bases": "Y"}),
        ("r", {"bases": "X", "time": 0}),
        ("l", {"axes": [[0.8, 0.6, 0]]}),
        ("1", {"bases": "Z"}),
        ("r", {"bases": "X", "sequence": ECHO}),
        ("+", {"bases": "X", "sequence": [ECHO[0], {"gates": [["s", 0], ["y", 0]]}, ECHO[0]]}),
        ("+", {"bases": "Y", "sequence": [{"duration": 0.05}], "time": None}),
        ("0", {"bases": "Z", "controls": {"drive": 0.04}}),
        ("0", {"bases": "X", "controls": {"drive": -0.04}, "time": 0.1}),
        ("r", {"bases": "Z", "sequence": RAMP}),
    ],
)
def test_the_emulator_does_what_the_record_says(platform, state, asked):
    """Shot noise is 0.001, and the third level leaves under 0.01. Each pulse's edge is 0.026."""
    definition = definition_of(platform, state)
    assert miss(platform, definition, job_of(platform, definition, **asked)) < 0.015


def test_the_other_phase_sign_mirrors_the_detuning(platform):
    definition = definition_of(platform)
    job = job_of(platform, definition, {"phase_sign": 1}, bases="Y")
    expected = 2 * math.sin(2e-3 * math.pi * DETUNING * (0.06 + definition.time_offset.mean))
    assert miss(platform, definition, job) == pytest.approx(expected, abs=0.015)


def test_pulses_start_on_the_grid_and_the_record_has_their_distance(platform):
    job = job_of(platform, definition_of(platform), {"grid": 10}, bases="X", time=0.123)
    (sequence,) = job.sequences
    assert [own.duration for own in sequence.channel("0/drive")] == [40, 80, 40]
    assert next(iter(sequence.channel("0/acquisition"))) == Delay(duration=160)
    assert job.measurements[0].time == 0.12


def test_names_become_qubit_names_and_find_their_channels(platform):
    definition = Definition(**adapters.from_qibolab_platform(platform, "d", ["A2"], **PRIORS))
    assert (definition.labels, definition.qubit_names) == ([1], {"1": "A2"})
    swapped = definition.model_copy(update={"qubit_names": {"1": "A1"}})
    for own, number in ((definition, 1), (swapped, 0)):
        (sequence,) = job_of(platform, own, preparation="plus", bases="X").sequences
        assert sequence.channels == {f"{number}/drive", f"{number}/acquisition"}


def test_a_numbered_platform_gives_its_pairs_and_takes_several_measurements_at_once():
    dummy = create_dummy()
    definition = Definition(**adapters.from_qibolab_platform(dummy, "d", [0, 1, 2], **PRIORS))
    pairs = {f"N{min(pair)} N{max(pair)}" for pair in dummy.pairs if max(pair) < 3}
    assert definition.hamiltonian.terms.keys() == {"N0", "N1", "N2", *pairs} != {"N0", "N1", "N2"}
    asked = [
        Measurement(preparation="plus", time=1, qubits=[2, 0], bases="XZ", shots=shots)
        for shots in (50, 150)
    ]
    job = adapters.to_qibolab_job(asked, definition, dummy)
    results = dummy.execute(job.sequences, nshots=job.shots)
    for sequence in job.sequences:
        for channel, readout in sequence.acquisitions:
            results[readout.id] = np.full(job.shots, float(channel.startswith("2")))
    assert [own.counts for own in job.records(results)] == [{"10": 50}, {"10": 150}]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"averaging_mode": AveragingMode.CYCLIC}, "got an average"),
        ({"acquisition_type": AcquisitionType.INTEGRATION}, "IQ values"),
    ],
)
def test_anything_but_discriminated_shots_is_refused(platform, options, message):
    job = job_of(platform, definition_of(platform, "1"), bases="Z", time=0)
    with pytest.raises(FormatError, match=message):
        job.records(platform.execute(job.sequences, nshots=5, **options))


@pytest.mark.parametrize(
    ("second", "message"),
    [({}, "acquisition of qubit 'A2'"), ({"b": [0, 2]}, r"as \[2\]"), ({"b": [1]}, "same shots")],
)
def test_incomplete_results_are_refused(second, message):
    with pytest.raises(FormatError, match=message):
        adapters.from_qibolab_results({"a": [0, 1]} | second, {"a": "A1", "b": "A2"})


@pytest.mark.parametrize(
    ("changes", "options", "amplitude", "message"),
    [
        ({"qubit_names": {0: "B1"}}, {}, 0, "got 'B1'"),
        ({}, {"controls": {}}, 0.1, "must map 'drive' to a channel"),
        ({}, {}, -1.5, "from -1 to 1"),
        ({}, {"grid": 0.5}, 0, "whole number of the platform's samples"),
        ({}, {"phase_sign": 0}, 0, "-1 or 1"),
    ],
)
def test_what_cannot_be_played_is_refused(platform, changes, options, amplitude, message):
    definition = definition_of(platform, **changes)
    with pytest.raises(FormatError, match=message):
        job_of(platform, definition, options, bases="Z", controls={"drive": amplitude})


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({}, "edges: are required"),
        ({"qubits": [0]}, "among"),
        ({"edges": [("A1", 1)]}, "must join"),
    ],
)
def test_a_definition_guesses_no_qubits_and_no_edges(platform, chosen, message):
    with pytest.raises(FormatError, match=message):
        adapters.from_qibolab_platform(platform, "d", **chosen, **PRIORS)


def test_it_says_how_to_get_qibolab(platform, monkeypatch):
    definition = definition_of(platform)
    monkeypatch.setitem(sys.modules, "qibolab", None)
    with pytest.raises(ImportError, match="pip install qibolab"):
        job_of(platform, definition, bases="X")


def test_a_name_of_digits_does_not_move_a_qubit_on_a_numbered_platform():
    platform = create_dummy()
    plain = adapters.from_qibolab_platform(platform, "d", [3, 4], edges=[(3, 4)], **PRIORS)
    named = Definition.model_validate(plain | {"qubit_names": {3: "4", 4: "1"}})
    asked = Measurement(preparation="plus", time=1, bases="XX", shots=10)
    (sequence,) = adapters.to_qibolab_job([asked], named, platform).sequences
    assert {channel.partition("/")[0] for channel, _ in sequence} == {"3", "4"}
