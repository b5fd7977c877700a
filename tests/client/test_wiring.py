"""The check of the wiring, with Qiskit as a device that is wired wrongly in one way or another."""

import asyncio
import pickle
import warnings

import numpy as np
import pytest
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Pauli, Statevector

from obhl_client import (
    AsyncClient,
    BitOrderWarning,
    FormatError,
    InvalidRequestError,
    WiringError,
    adapters,
)
from obhl_client.schemas.definition import Definition, Quench
from obhl_client.schemas.recommendation import Measurement
from obhl_client.wiring.states import bloch_vectors
from tests.support.client_service import new_definition
from tests.support.noise import NOISE

LABELS = [7, 3, 12, 5]
STATES = ("0+r1", "+r0-", "l0+r", "r1-+", "1-l0")


def defined(states=STATES, **changes):
    preparations = {
        f"p{i}": {"kind": "quench"} | (state if isinstance(state, dict) else {"state": state})
        for i, state in enumerate(states)
    }
    return new_definition(**{"qubits": LABELS, "preparations": preparations} | changes)


def sample(definition, measurement):
    (circuit,) = adapters.to_qiskit_circuits([measurement], definition, lambda *_: None)
    sampler = StatevectorSampler(seed=np.random.default_rng(0))
    return sampler.run([circuit], shots=measurement.shots).result()[0].data.c


def device(definition, *, bases=str, state=str, bits=lambda bits, _: bits, errors=(0.02, 0.06)):
    """`bases`, `state` and `bits` are slips. `errors` are the chances of misreading 0 and 1."""
    preparations = {
        name: quench | {"state": state(quench["state"])}
        for name, quench in definition["preparations"].items()
    }
    prepared = Definition(**definition | {"preparations": preparations})
    rng = np.random.default_rng(0)

    def measure(asked):
        read = sample(prepared, asked.model_copy(update={"bases": bases(asked.bases)}))
        true = read.to_bool_array(order="little")
        noisy = true ^ (rng.random(true.shape) < np.where(true, errors[1], errors[0]))
        return adapters.from_bits(bits(noisy, asked), asked.qubits)

    return measure


def mirrored(text):
    return text[::-1]


def flipping(qubits, bases="XYZ"):
    def flip(bits, asked):
        pairs = zip(asked.qubits, asked.bases, strict=True)
        return bits ^ [qubit in qubits and basis in bases for qubit, basis in pairs]

    return flip


def report_of(client, definition, **slips):
    with pytest.raises(WiringError) as failure:
        client.create(definition).check_wiring(device(definition, **slips))
    return failure.value.report


def found(faults):
    return [(fault.kind, list(fault.qubits), fault.bases) for fault in faults]


def test_sound_wiring_passes_and_posts_nothing(client):
    experiment = client.create(definition := defined())
    report = experiment.check_wiring(device(definition))
    assert (report.faults, report.unchecked, experiment.batches()) == ((), {}, [])


@pytest.mark.parametrize(
    ("slips", "faults"),
    [
        ({"bits": lambda bits, _: bits[:, ::-1]}, [("mirrored_bits", LABELS, None)]),
        ({"bases": mirrored}, [("mirrored_bases", LABELS, None)]),
        ({"state": mirrored}, [("mirrored_state", LABELS, None)]),
        ({"bits": lambda bits, _: bits[:, [0, 2, 1, 3]]}, [("permuted_bits", [3, 12], None)]),
        ({"bits": lambda bits, _: bits[:, [1, 2, 3, 0]]}, [("permuted_bits", LABELS, None)]),
        (
            {"bases": lambda bases: bases.translate(str.maketrans("XY", "YX"))},
            [("exchanged_xy", LABELS, None)],
        ),
        ({"bases": lambda bases: "Z" * len(bases)}, [("ignored_bases", LABELS, None)]),
        ({"bits": flipping(LABELS)}, [("inverted", LABELS, None)]),
        ({"bits": flipping([12])}, [("inverted", [12], None)]),
        ({"bits": flipping(LABELS, "Y")}, [("inverted", LABELS, "Y")]),
        ({"bits": flipping([3], "X")}, [("inverted", [3], "X")]),
        (
            {"bits": lambda bits, _: ~bits[:, ::-1]},
            [("mirrored_bits", LABELS, None), ("inverted", LABELS, None)],
        ),
        ({"bits": lambda bits, _: bits & [1, 0, 1, 1]}, [("unexplained", [3], None)]),
        ({"errors": (0.5, 0.5)}, [("unexplained", LABELS, None)]),
    ],
)
def test_each_slip_is_named(client, slips, faults):
    report = report_of(client, defined(), **slips)
    assert (found(report.faults), report.alternatives) == (faults, ())


def test_qiskits_bare_counts_are_found_mirrored(client):
    experiment = client.create(definition := defined(["1+"], qubits=[7, 3]))
    with pytest.raises(WiringError, match=r"qubit 7 read in Z.*\n.*bits are mirrored") as failure:
        experiment.check_wiring(lambda m: sample(Definition(**definition), m).get_counts())
    assert str(pickle.loads(pickle.dumps(failure.value))) == str(failure.value)


def test_the_order_shows_in_a_symmetric_state_and_a_tie_is_told(client):
    report = report_of(client, defined(["0000"]), bits=lambda bits, _: bits[:, ::-1])
    assert found(report.faults) == [("mirrored_bits", LABELS, None)]
    assert [found(each) for each in report.alternatives] == [[("mirrored_bases", LABELS, None)]]
    assert "Or else: The bases are mirrored" in str(report)


def test_bases_without_an_eigenstate_are_reported_unchecked(client):
    definition = defined(["0+r1", "+000"])
    report = client.create(definition).check_wiring(device(definition, bits=flipping([7], "Y")))
    assert report.unchecked == {7: "Y", 3: "Y", 12: "X", 5: "XY"}
    assert "Y is unchecked on qubits [7, 3, 5]" in str(report)


def test_declared_readout_errors_are_allowed_for(client):
    readout = {key: {"p1_given_0": 0.02, "p0_given_1": {"mean": 0.4, "sd": 0.01}} for key in LABELS}
    definition = defined(readout=readout)
    measure = device(definition, errors=(0.02, 0.4))
    assert client.create(definition).check_wiring(measure, shots=2000).faults == ()
    assert found(report_of(client, defined(), errors=(0.02, 0.4)).faults)[0][0] == "unexplained"


def test_it_keeps_to_the_labs_regions_and_time(client):
    definition = defined(lab={"max_region": 3})
    measure, asked = device(definition), []

    def job(measurements):
        asked.extend(measurements)
        return [measure(each) for each in measurements]

    assert client.create(definition).check_wiring(job, together=True, time=0.01).faults == ()
    assert {(*each.qubits, each.time) for each in asked} == {(7, 3, 12, 0.01), (3, 12, 5, 0.01)}
    report = report_of(client, definition, bits=lambda bits, _: bits[:, ::-1])
    assert found(report.faults) == [("mirrored_bits", LABELS, None)]


def test_entangled_qubits_are_left_unchecked(client):
    definition = defined([{"state": "++0+", "gates": [["cz", 7, 3], ["x", 12], ["cz", 12, 5]]}])
    report = client.create(definition).check_wiring(device(definition))
    assert report.unchecked == {7: "XYZ", 3: "XYZ", 12: "XY", 5: "YZ"}
    assert found(report_of(client, definition, bits=flipping([5])).faults) == [
        ("inverted", [5], "X")
    ]


def test_start_states_agree_with_qiskit():
    rng, labels, compared = np.random.default_rng(0), [7, 3, 12], 0
    for _ in range(100):
        names = rng.choice(["h", "s", "sdg", "x", "y", "z", "cz", "cx"], 5).tolist()
        gates = [(g, *rng.permutation(labels)[: 1 + g.startswith("c")].tolist()) for g in names]
        quench = Quench(state="".join(rng.choice(list("01+-rl"), 3)), gates=gates)
        definition = Definition(name="d", qubits=labels, hamiltonian={}, preparations={"p": quench})
        asked = Measurement(preparation="p", bases="ZZZ", shots=1)
        (circuit,) = adapters.to_qiskit_circuits([asked], definition, lambda *_: None)
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        for qubit, vector in enumerate(bloch_vectors(quench, labels)):
            if np.isfinite(vector).all():
                compared += 1
                expected = [state.expectation_value(Pauli(p), [qubit]) for p in "XYZ"]
                np.testing.assert_allclose(vector, expected, atol=1e-12)
    assert compared > 150


def test_many_qubits_take_few_measurements(client):
    size, rng, asked = 100, np.random.default_rng(0), []
    order = np.arange(size)
    order[[20, 61]] = 61, 20

    def measure(measurement):
        asked.append(measurement)
        across = np.array(list(measurement.bases)) != "Z"
        return (rng.integers(2, size=(measurement.shots, size)) * across)[:, order]

    experiment = client.create(defined(["0" * size], qubits=size))
    with pytest.raises(WiringError, match="qubit 20's bit holds qubit 61; qubit 61's bit holds"):
        experiment.check_wiring(measure)
    assert len(asked) == 8


def test_a_passed_check_ends_the_warning_about_bare_counts(url):
    definition = new_definition()
    outcomes = device(definition)

    async def measure(measurement):
        return outcomes(measurement).counts()

    async def script():
        async with AsyncClient(url) as client:
            experiment = await client.create(definition)
            await experiment.check_wiring(measure)
            return await experiment.run(measure, batches=1, batch_shots=100)

    with warnings.catch_warnings():
        warnings.simplefilter("error", BitOrderWarning)
        assert asyncio.run(script()).batches == 1


def test_what_cannot_be_checked_is_refused(client):
    with pytest.raises(InvalidRequestError, match="needs a quench whose `state` is given"):
        client.create(defined([{}])).check_wiring(print)
    experiment = client.create(definition := defined())
    measure = device(definition)
    with pytest.raises(InvalidRequestError, match="shots: must be at least 100; got 10"):
        experiment.check_wiring(measure, shots=10)
    with pytest.raises(FormatError, match="at least 100 shots; got 3"):
        experiment.check_wiring(lambda _: {"0000": 3})
    with pytest.raises(FormatError, match=r"in the bases ZXYZ; got .* in ZZZZ"):
        experiment.check_wiring(lambda m: measure(m).record("p0", "ZZZZ", time=0))


def test_noise_in_the_definition_does_not_hinder_the_check_or_its_circuits(client):
    experiment = client.create(new_definition(**NOISE))
    definition = experiment.definition()
    assert definition.fluctuations.keys() == NOISE["fluctuations"].keys()

    def measure(measurement):
        return adapters.from_qiskit_bit_array(sample(definition, measurement), measurement.qubits)

    assert experiment.check_wiring(measure).unchecked == {7: "YZ", 3: "XY"}
