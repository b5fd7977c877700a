"""Sequences, axes and errors of the start, through pooling, retraction and storage."""

import numpy as np
import pytest

from benchmarks import sequences as bench
from benchmarks.noise_cases import ECHO
from benchmarks.parameters import prior
from benchmarks.scenarios import Scenario
from obhl.inference import Learner
from obhl.model import Model
from obhl_client.schemas.recommendation import Measurement
from tests.support.qutip_sequences import random_axes


def mixed(qubits):
    """Named and inline sequences, two of one length and one of none, in bases and along axes."""
    rng, terms = np.random.default_rng(0), {f"Z{q}": 0.5 for q in range(qubits)}
    definition = {
        "name": "mixed",
        "qubits": qubits,
        "parameters": {"edge": prior(0.1, 0.02)},
        "hamiltonian": {
            "sd": 0.1,
            "terms": terms | {f"Z{q} Z{q + 1}": 0.2 for q in range(qubits - 1)},
        },
        "dissipation": {"dephasing": prior(0.1, 0.03)},
        "preparations": {
            "p": {"kind": "quench", "state": ("+0" * qubits)[:qubits], "state_sd": 0.05}
        },
        "sequences": {"echo": ECHO},
        "simulator": {},
    }
    played = [{"time": 1.0}, {"time": 2.0, "sequence": "echo"}, {"sequence": []}]
    for a in (0.5, 1.5):
        steps = [{"duration": a}, {"gates": [["y", 0]]}, {"duration": f"{2 - a} + edge"}]
        played.append({"sequence": [*steps, {"gates": [["rx", 0, a]]}]})
    reads = [{"bases": ("XZ" * qubits)[:qubits]}, {"axes": random_axes(rng, qubits)}]
    measurements = [
        Measurement(preparation="p", shots=600, **a, **b) for b in reads for a in played
    ]
    return Scenario(definition, measurements, 0)


@pytest.fixture(scope="module", params=[2, 5])
def case(request):
    scenario = mixed(request.param)
    records = scenario.batches()[0].records
    return scenario, [{"records": records[:5]}, {"records": records[5:]}]


def learned(scenario, batches):
    learner = Learner(scenario.definition)
    for batch in batches:
        learner.add(batch)
        learner.fit()
    return learner


def assert_same(one, other):
    assert (one.findings.shots, one.findings.shots_used) == (other.findings.shots,) * 2
    assert (abs(one.mean - other.mean) < 0.15 * one.sd).all()
    np.testing.assert_allclose(one.sd, other.sd, rtol=0.03)


def test_the_order_of_batches_leaves_no_trace(case):
    scenario, batches = case
    fit = learned(scenario, batches).fit()
    assert_same(fit, learned(scenario, batches[::-1]).fit())
    assert max(map(abs, bench.z_scores(fit, scenario.truth(), list(fit.model.names)))) < 4
    assert {warning.code for warning in fit.findings.warnings} <= {"unidentified"}
    assert [probe.sequence for probe in fit.findings.probes] == [None, "(steps)", "echo"]


def test_a_retraction_takes_its_unknowns_with_it(case):
    scenario, batches = case
    learner, alone = learned(scenario, batches), learned(scenario, batches[:1]).fit()
    learner.remove(batches[1])
    assert_same(learner.fit(), alone)
    assert learner.fit().workspace.model.names == alone.workspace.model.names


def test_stored_parts_resume_exactly(case):
    scenario, batches = case
    learner = learned(scenario, batches)
    resumed = Learner.from_parts(Model(scenario.definition), learner.changed_parts())
    np.testing.assert_allclose(
        [resumed.fit().mean, resumed.fit().sd], [learner.fit().mean, learner.fit().sd]
    )
    for batch in batches:
        resumed.remove(batch)
    assert set(filter(resumed.changed_parts().get, learner.changed_parts())) == {"state"}
    assert resumed.fit().findings.shots == 0


def test_a_hundred_records_share_their_ramps_and_a_repeat_is_not_unrolled():
    def work(scenario):
        learner = Learner(scenario.definition)
        counts = {"0" * learner.model.size: 1}
        asked = (m.model_dump(exclude={"shots"}) for m in scenario.measurements)
        learner.add({"records": [own | {"counts": counts} for own in asked]})
        [factor] = learner._own._pool.evidence[0].factors
        return factor.seconds()  # a forecast from the layout, which no clock enters

    assert work(bench.blockade(0, records=100)) < 10 * work(bench.blockade(0, records=1))
    assert work(bench.pulse_train(10**5, True)) < work(bench.pulse_train(1000, False)) / 5


@pytest.mark.slow
def test_seven_atoms_in_blockade():
    scenario = bench.blockade(0)
    fit = scenario.fit()
    assert (fit.settled, fit.findings.warnings) == (True, [])
    assert max(map(abs, bench.z_scores(fit, scenario.truth(), ["gain", "offset", "C6"]))) < 3.5
    assert fit.sd[fit.model.index["gain"]] < 0.002


def test_shots_that_nothing_can_use_are_kept_and_explained():
    noise = {"Z0": {"shape": "gaussian", "size": 0.1}}
    definition = mixed(2).definition | {
        "fluctuations": noise,
        "preparations": {"p": {"kind": "steady"}},
    }
    learner = Learner(definition)
    learner.add({"records": [{"preparation": "p", "bases": "ZZ", "counts": {"00": 7}}]})
    findings = learner.fit().findings
    assert (findings.shots, findings.shots_used) == (7, 0)
    assert "has fluctuations, and so needs a quench of known state" in findings.warnings[0].message
    assert "fluctuations" in learner.forewarnings()[0].message
