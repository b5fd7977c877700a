import json
import math
import sys
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pytest
from braket.ahs import (
    AnalogHamiltonianSimulation,
    AtomArrangement,
    DrivingField,
    LocalDetuning,
    SiteType,
)
from braket.device_schema import DeviceActionType
from braket.devices import LocalSimulator
from braket.tasks import AnalogHamiltonianSimulationQuantumTaskResult as TaskResult
from braket.timings import TimeSeries
from scipy.linalg import expm

from obhl_client import FormatError
from obhl_client.adapters import BraketArray
from obhl_client.schemas.definition import Definition
from tests.support.atoms import asked, chances, simulated, turn

PATTERN = [1, 0.5, 0.2]
SHOTS = 10_000
EDGES = [
    {"duration": 0.1, "controls": {"omega": [0, 12]}},
    {"duration": 0.1, "controls": {"omega": [12, 0]}},
]


def register(second=9e-6):
    """Two atoms, with a vacant site listed between them."""
    return AtomArrangement().add((0, 0)).add((0, 7e-6), SiteType.VACANT).add((second, 0))


def own_program(atoms=None, phase=1.1, end=4e-7):
    """Each field has times of its own."""
    drive = DrivingField(
        amplitude=TimeSeries.from_lists([0, 1e-7, 3e-7, 4e-7], [0, 1.2e7, 8e6, 0]),
        phase=TimeSeries.from_lists([0, 1.8e-7, 4e-7], [0.3, 0.3 + phase, 2.5]),
        detuning=TimeSeries.from_lists([0, end], [-2e6, 6e6]),
    )
    local = LocalDetuning.from_lists([0, 2.2e-7, 4e-7], [0, 9e6, 0], PATTERN)
    return AnalogHamiltonianSimulation(atoms or register(), drive + local)


def run(program, shots):
    return LocalSimulator("braket_ahs").run(program, shots=shots, steps=201).result()


def result_of(*shots, ordered=None):
    measurements = [
        {
            "shotMetadata": {"shotStatus": status},
            "shotResult": {"preSequence": before, "postSequence": after},
        }
        for status, before, after in shots
    ]
    task = {"id": "task", "shots": ordered or len(shots), "deviceId": "device"}
    return TaskResult.from_string(json.dumps({"taskMetadata": task, "measurements": measurements}))


ONE_SHOT = result_of(("Success", [1, 0, 1], [1, 0, 0]))


def built(array, measurement):
    return array.program(measurement, Definition.model_validate(array.definition("e")))


def agrees(record, definition):
    """Within 5 sd of the shots' noise."""
    miss = abs(chances(record.counts, 2) - simulated(definition, record)).max()
    return miss < 2.5 / math.sqrt(SHOTS)


def test_a_program_gives_the_definition_and_the_steps_that_the_simulator_plays():
    program = own_program()
    result = run(program, SHOTS)
    array = BraketArray(program.to_ir(), phase_convention="local_simulator")
    assert array.positions.tolist() == [[0, 0], [9, 0]]
    assert array.pattern.tolist() == [1, 0.2]
    assert agrees(array.record(program, result), array.definition("e"))
    mirrored = BraketArray(program, phase_convention="documented")
    assert not agrees(mirrored.record(program, result), array.definition("e"))


def test_a_measurement_gives_a_program_that_plays_it():
    array = BraketArray(register(), pattern=PATTERN, phase_convention="local_simulator")
    steps = [{"repeat": 2, "steps": [*EDGES, turn(1.2)]}]
    measurement = asked(steps, controls={"delta": -3, "local": 8}, shots=SHOTS)
    record = array.measure(measurement, Definition.model_validate(array.definition("e")), run)
    assert (record.sequence, record.controls) == (measurement.sequence, measurement.controls)
    assert agrees(record, array.definition("e"))


def test_the_documented_phase_stands_with_the_lowering_operator():
    times, phases = [0, 2e-7, 3e-7], [0, 1.0, 1.0]
    drive = DrivingField.from_lists(times, [8e6] * 3, [5e6] * 3, phases)
    program = AnalogHamiltonianSimulation(AtomArrangement().add((0, 0)), drive)
    state = np.array([1, 0])
    for duration, phase in zip((0.2, 0.1), phases, strict=False):
        lowering = 4 * np.exp(1j * phase) * np.array([[0, 1], [0, 0]])
        state = expm(-1j * duration * (lowering + lowering.conj().T - np.diag([0, 5]))) @ state
    array = BraketArray(program, phase_convention="documented")
    played = asked(array.steps(program), atoms=1)
    assert simulated(array.definition("e"), played) == pytest.approx(abs(state) ** 2, abs=1e-4)
    assert array.steps(built(array, played)) == array.steps(program)


def test_only_half_turns_need_no_convention():
    array = BraketArray(own_program())
    assert sum("gates" in step for step in array.steps(own_program(phase=math.pi))) == 1
    with pytest.raises(FormatError, match=r"phase_convention: .* a step of 1\.1 radians"):
        array.steps(own_program())
    with pytest.raises(FormatError, match="phase_convention: must be"):
        built(array, asked([*EDGES, turn(1), *EDGES]))


def test_shots_that_failed_or_were_not_fully_loaded_are_dropped_and_counted():
    array = BraketArray(register())
    result = result_of(
        ("Success", [1, 0, 1], [1, 0, 0]),
        ("Success", [1, 0, 1], [1, 0, 0]),
        ("Success", [1, 0, 1], [1, 0, 1]),
        ("Success", [0, 0, 1], [0, 0, 1]),
        ("Success", [1, 1, 1], [1, 1, 1]),
        ("Partial Success", [1, 0, 1], None),
        ("Failure", None, None),
        ordered=8,
    )
    assert array.outcomes(result).counts() == {"01": 2, "00": 1}
    assert array.dropped == {"not_loaded": 2, "failed": 3}
    assert array.record(built(array, asked(EDGES)), result_of(("Failure", None, None))).shots == 0
    assert array.dropped == {"not_loaded": 2, "failed": 4}


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (None, "must have `measurements`"),
        (result_of(("Success", [1, 1], [1, 1])), r"shape \(shots, 3\), a column for each site"),
        (result_of(("Success", [1, 0, 1], None)), "must have `post_sequence`"),
    ],
)
def test_a_result_that_cannot_be_read_is_refused(result, cause):
    with pytest.raises(FormatError, match=cause):
        BraketArray(register()).outcomes(result)


def coarse_device():
    """What `discretize` reads of an AwsDevice, which cannot be made without an account."""
    steps = {"timeResolution": "1e-8", "phaseResolution": "5e-7"}
    steps |= {"rabiFrequencyResolution": "400", "detuningResolution": "0.2"}
    laser = SimpleNamespace(**{name: Decimal(step) for name, step in steps.items()})
    paradigm = SimpleNamespace(
        lattice=SimpleNamespace(geometry=SimpleNamespace(positionResolution=Decimal("1e-7"))),
        rydberg=SimpleNamespace(rydbergGlobal=laser, c6Coefficient=Decimal("5e-24")),
    )
    action = {DeviceActionType.AHS: SimpleNamespace(actionType=DeviceActionType.AHS)}
    return SimpleNamespace(properties=SimpleNamespace(paradigm=paradigm, action=action))


def test_what_a_device_rounds_is_posted_as_it_was_played():
    array = BraketArray(register(9.04e-6), device=coarse_device())
    assert (array.positions[1, 0], array.c6) == (9, 5e6)
    definition = Definition.model_validate(array.definition("e"))
    exact, rounded = (
        array.measure(asked("strong", time=time), definition, lambda *_: ONE_SHOT)
        for time in (0.2, 0.204)
    )
    assert (exact.sequence, exact.time) == ("strong", 0.2)
    assert ([step.duration for step in rounded.sequence], rounded.time) == ([0.06, 0.2, 0.06], None)


def test_the_default_pulses_start_and_end_at_zero_and_a_time_of_zero_still_runs():
    array = BraketArray(register(), pattern=PATTERN)
    for name in array.definition("e")["lab"]["sequences"]:
        for term in built(array, asked(name, time=0.1)).hamiltonian.terms:
            field = term.amplitude if isinstance(term, DrivingField) else term.magnitude
            assert field.time_series.values()[::3] == [0, 0]
    assert array.outcomes(run(built(array, asked(time=0)), 10)).counts() == {"00": 10}


def test_what_cannot_be_played_or_described_is_refused():
    array = BraketArray(register(), pattern=PATTERN, phase_convention="documented")
    with pytest.raises(FormatError, match=r"omega: .* a jump from 12 to 0"):
        built(array, asked([EDGES[0], {"duration": 0.1}]))
    two_drives = AnalogHamiltonianSimulation(
        register(), own_program().hamiltonian + own_program().hamiltonian
    )
    filled = AtomArrangement().add((0, 0)).add((0, 7e-6)).add((9e-6, 0))
    for program, cause in [
        (own_program(register(9.01e-6)), "must have the array's atoms"),
        (own_program(filled), r"the filling \[1, 0, 1\]"),
        (own_program(end=3e-7), "detuning: its times must run from 0 to the program's end"),
        (two_drives, "one driving field and at most one local detuning; got 2 and 2"),
        ("program", "must be an AnalogHamiltonianSimulation"),
    ]:
        with pytest.raises(FormatError, match=cause):
            array.steps(program)
    with pytest.raises(FormatError, match="the array's pattern, which is none"):
        BraketArray(register()).steps(own_program())
    for options, cause in [
        ({"pattern": [1, 1]}, "a weight for each of 3 sites"),
        ({"pattern": [0, 1, 0]}, "not all 0"),
        ({"phase_convention": "aquila"}, "documented or local_simulator"),
    ]:
        with pytest.raises(FormatError, match=cause):
            BraketArray(register(), **options)


def test_without_braket_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "braket.ahs", None)
    with pytest.raises(ImportError, match=r"analog adapter .* pip install amazon-braket-sdk$"):
        BraketArray(register())
