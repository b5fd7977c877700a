"""Timed circuits, against Qiskit's own scheduler and state vectors."""

import math

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap, InstructionProperties

from obhl.model import Model
from obhl.simulator import Device
from obhl_client import FormatError, adapters
from obhl_client.schemas.definition import Definition
from obhl_client.schemas.recommendation import Measurement

DT, PULSE, ALIGNMENT = 2e-9 / 9, 160, 16
US = 1e6 * DT
PHYSICAL = {7: 2, 3: 1}
FLIPS = {"gates": [["x", 7], ["y", 3]]}
QUARTER = {"duration": "time / 4"}
SEQUENCES = {
    "echo": [{"duration": "time / 2"}, FLIPS, {"duration": "time / 2"}],
    "cpmg": [{"repeat": 2, "steps": [QUARTER, FLIPS, QUARTER]}],
    "uneven": [{"duration": "time * sin(pi / 5) ** 2"}, FLIPS, {"duration": "time / share"}],
}
DETUNINGS = {7: 0.31, 3: -0.47}  # MHz


@pytest.fixture(scope="module")
def backend():
    backend = GenericBackendV2(4, coupling_map=CouplingMap.from_line(4), dt=DT, seed=0)
    backend.target.pulse_alignment = backend.target.acquire_alignment = ALIGNMENT
    for gate in ("x", "sx", "measure"):
        for qubit in range(4):
            backend.target.update_instruction_properties(
                gate, (qubit,), InstructionProperties(duration=PULSE * DT)
            )
    return backend


def definition(state="++", gates=(), **fields):
    plain = {
        "name": "d",
        "qubits": [7, 3],
        "units": {"frequency": "MHz", "time": "us"},
        "parameters": {"share": 3, "learned": {"mean": 1, "sd": 0.1}},
        "hamiltonian": {"sd": 0, "terms": {f"N{q}": f for q, f in DETUNINGS.items()}},
        "preparations": {"p": {"kind": "quench", "state": state, "gates": gates}},
        "sequences": SEQUENCES,
        "time_offset": {"mean": 0, "sd": 0},
    }
    return Definition(**plain | fields)


def job_of(backend, own=None, **fields):
    asked = {"preparation": "p", "time": 1.0, "shots": 10} | fields
    asked = Measurement(**asked | ({} if "axes" in asked else {"bases": asked.get("bases", "XY")}))
    return adapters.to_qiskit_job([asked], own or definition(), backend, physical_qubits=PHYSICAL)


def starts(circuit, backend, qubit):
    """Of its pulses and its readout, in dt."""
    scheduled = transpile(
        circuit, backend, initial_layout=range(4), optimization_level=0, scheduling_method="alap"
    )
    steps = zip(scheduled.data, scheduled.op_start_times, strict=True)
    return [
        start
        for step, start in steps
        if step.name in ("x", "sx", "measure") and scheduled.qubits[qubit] in step.qubits
    ]


@pytest.mark.parametrize(
    ("sequence", "shares"), [(None, [1]), ("echo", [0.5, 0.5]), ("cpmg", [0.25, 0.5, 0.25])]
)
@pytest.mark.parametrize("time", [0, 0.01, 1.2345, 77.7])
def test_the_posted_time_lies_between_the_centres_of_the_pulses(backend, sequence, shares, time):
    job = job_of(backend, sequence=sequence, time=time)
    (played,), (circuit,) = job.measurements, job.circuits
    assert played.sequence == sequence
    nearest = max(time, PULSE * US / min(shares))
    assert abs(played.time - nearest) <= ALIGNMENT * US / min(shares) / 2
    for qubit in PHYSICAL.values():
        *pulses, readout = starts(circuit, backend, qubit)
        assert np.diff(pulses) * US == pytest.approx(played.time * np.array(shares), rel=1e-9)
        assert not np.any(np.array([*pulses, readout]) % ALIGNMENT)
        assert readout == pulses[-1] + PULSE
    for step in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        assert set(qubits) <= {1, 2}
        assert step.name == "barrier" or backend.target.instruction_supported(step.name, qubits)


def test_times_that_round_alike_are_posted_alike(backend):
    times = {job_of(backend, time=1 + k * 1e-5).measurements[0].time for k in range(20)}
    assert len(times) == 1


def test_a_neighbour_is_flipped_before_a_qubit_leaves_z(backend):
    (circuit,) = job_of(backend, definition("1+"), bases="ZX").circuits
    assert (starts(circuit, backend, 2)[0], starts(circuit, backend, 1)[0]) == (0, PULSE)


def test_without_a_time_offset_the_edges_are_posted_as_steps(backend):
    job = job_of(backend, definition(time_offset=None))
    (played,), (first, last, _) = job.measurements, starts(job.circuits[0], backend, 1)
    assert played.time is None
    assert [s.duration for s in played.sequence] == pytest.approx([(last - first + 32) * US])


def chances(circuit):
    """With each pulse at its centre. Two sx in a row are one pulse. First bit leftmost."""
    ideal, read = QuantumCircuit(4), {}
    for label, qubit in PHYSICAL.items():
        steps = [step for step in circuit.data if circuit.qubits[qubit] in step.qubits]
        pulses = []
        for step in [step for step in steps if step.name != "barrier"]:
            if step.name not in ("delay", "measure"):
                pulses.append(step)
                continue
            half = PULSE * sum(own.name != "rz" for own in pulses) / 2
            turn = -2 * math.pi * DETUNINGS[label] * US
            ideal.p(turn * half, qubit)
            for own in pulses:
                ideal.append(own.operation, [qubit])
            ideal.p(turn * (half + (step.params[0] if step.name == "delay" else 0)), qubit)
            pulses = []
            if step.name == "measure":
                read[circuit.find_bit(step.clbits[0]).index] = qubit
    return Statevector(ideal).probabilities([read[bit] for bit in sorted(read, reverse=True)])


def random_gates(rng):
    names = rng.choice(["h", "s", "sdg", "x", "y", "z", "rx", "ry", "rz"], 4).tolist()
    return [
        [name, int(rng.choice([7, 3])), *([rng.uniform(-7, 7)] if name[0] == "r" else [])]
        for name in names
    ]


@pytest.mark.parametrize("seed", range(16))
def test_a_circuit_does_what_its_record_says(backend, seed):
    rng = np.random.default_rng(seed)
    own = definition("".join(rng.choice(list("01+-rl"), 2)), random_gates(rng))
    steps = [{"gates": random_gates(rng)}]
    for duration in ("time / 3", 0.4321, "time ** 2 + 0.1"):
        steps += [{"duration": duration}, {"gates": random_gates(rng)}]
    axes = rng.normal(size=(2, 3))
    job = job_of(
        backend,
        own,
        sequence=[None, "cpmg", "uneven", steps][min(seed % 8, 3)],
        time=rng.uniform(0.6, 3),
        qubits=rng.permutation([7, 3]).tolist(),
        axes=(axes / np.linalg.norm(axes, axis=1, keepdims=True)).tolist(),
        shots=10**11,
    )
    device = Device(Model(Definition(**dict(own) | {"simulator": {}})))
    (record,) = device.measure(job.measurements, rng)
    expected = [record.counts.get(bits, 0) / 10**11 for bits in ("00", "01", "10", "11")]
    assert chances(job.circuits[0]) == pytest.approx(expected, abs=1e-5)


def test_records_hold_the_shots_of_every_copy_and_the_played_time(backend):
    own = definition("1+", [["cx", 7, 3], ["h", 3], ["cx", 7, 3], ["x", 7]])  # 0 on 7, and 1 on 3
    asked = [
        Measurement(preparation="p", time=1, qubits=qubits, bases="ZZ", shots=shots)
        for qubits, shots in (([7, 3], 20), ([3, 7], 60))
    ]
    job = adapters.to_qiskit_job(asked, own, backend, physical_qubits=PHYSICAL)
    result = StatevectorSampler().run(job.circuits, shots=job.shots).result()
    records = job.records(result)
    assert [(r.qubits, r.counts) for r in records] == [([7, 3], {"01": 20}), ([3, 7], {"10": 60})]
    assert records[0].time == pytest.approx(281 * ALIGNMENT * US)
    with pytest.raises(FormatError, match="of the job's 4 circuits"):
        job.records(list(result)[:2])


def between(*gates):
    return [QUARTER, {"gates": gates}, QUARTER]


@pytest.mark.parametrize(
    ("changes", "asked", "message"),
    [
        ({}, {"controls": {"drive": 1}}, r"controls: must be off.*drive"),
        ({}, {"sequence": "other"}, "must have the sequence 'other'"),
        ({}, {"preparation": "new"}, "Pass the latest"),
        ({}, {"time": None}, "got 'time'"),
        ({}, {"sequence": [{"duration": "time * learned"}]}, "fixed numbers; got 'learned'"),
        ({}, {"sequence": [{"duration": "time - 2"}]}, "not negative"),
        ({}, {"sequence": [{"duration": "time.real"}]}, "must be an expression"),
        ({}, {"sequence": [{"repeat": 10**6, "steps": [QUARTER]}]}, "at most 10,000 steps"),
        ({}, {"sequence": between(["cz", 7, 3])}, "act on one of"),
        ({}, {"sequence": between(["x", 5])}, "act on one of"),
        ({}, {"qubits": [7, 5]}, "must be the experiment's"),
        ({}, {"bases": "X"}, "with its basis"),
        ({"hamiltonian": {"terms": {"X7 X3": 1}}}, {"sequence": between(["s", 7])}, "XY plane"),
        ({"units": None}, {}, "needs units.time"),
        ({"preparations": {"p": {"kind": "steady"}}}, {}, "must be a quench"),
    ],
)
def test_what_cannot_be_played_is_refused(backend, changes, asked, message):
    with pytest.raises(FormatError, match=message):
        job_of(backend, definition(**changes), **asked)
