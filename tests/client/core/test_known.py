"""The definition in an outage, and after another script has revised it."""

import uuid
from datetime import timedelta

import pytest

from benchmarks.drifting import START, qubit
from obhl_client import Client, SimulatedClock, UnavailableError, adapters
from tests.client.test_names import chip, exported_records
from tests.support.client_service import FaultyLine


def read_by_name(measurement=None):
    shots = measurement.shots if measurement else 10
    return adapters.from_counts({"001": shots}, ["A1", "B2", 9])


@pytest.fixture
def line():
    return FaultyLine()


@pytest.fixture
def start_script(url, line, tmp_path):
    return lambda: Client(url, spool=tmp_path / "spool", transport=line, retry_for=0)


@pytest.fixture
def definition():
    return chip(f"e{uuid.uuid4().hex[:8]}")


def test_a_script_that_restarts_in_an_outage_loses_no_shots_of_named_qubits(
    client, start_script, line, definition
):
    start_script().create(definition).run(read_by_name, batches=1, batch_shots=30)
    line.down, experiment = True, start_script().experiment(definition["name"])
    assert experiment.definition() == client.experiment(definition["name"]).definition()
    assert experiment.post(read_by_name().record("plus", "ZZZ", time=1)) is None
    with pytest.raises(UnavailableError):  # when it asks for the estimate at the end
        experiment.run(read_by_name, batches=2)
    assert experiment.spooled == 3
    line.down = False
    experiment.flush()
    assert [batch.shots for batch in experiment.batches()] == [30, 10, 30, 30]


def test_names_that_another_script_has_exchanged_are_read_anew(client, definition, tmp_path):
    experiment = client.create(definition)
    client.experiment(experiment.name).patch({"qubit_names": {"3": "B2", "7": "A1"}})
    experiment.post(read_by_name().record("plus", "ZZZ", time=1))
    assert exported_records(experiment, tmp_path)[0]["qubits"] == [7, 3, 9]


def test_a_deleted_experiment_leaves_no_definition_behind(start_script, line, definition):
    start_script().create(definition).delete()
    line.down = True
    with pytest.raises(UnavailableError):
        start_script().experiment(definition["name"]).definition()


def test_a_monitor_measures_again_when_its_goal_runs_out_in_an_outage(start_script, line):
    fields = {"name": "outlasting", "goal": {"sd": 0.2}, "lab": {"shots": 300}}
    experiment = start_script().create(qubit(0.05, simulator={"start": START}, **fields))
    clock, moments = SimulatedClock(START), []

    def simulate(asked):
        return experiment.simulate(asked, seed=0, at=clock.now())

    experiment.monitor(simulate, seconds=10, together=True, clock=clock)
    valid_until, line.down = experiment.recommend(at=clock.now()).valid_until, True
    assert valid_until > clock.now() + timedelta(seconds=60)

    def measure(measurement):
        moments.append(clock.now())
        return {"0": measurement.shots}

    with pytest.raises(UnavailableError):
        experiment.monitor(measure, seconds=10**5, batches=2, clock=clock)
    assert experiment.spooled == 2
    assert timedelta(0) < moments[0] - valid_until < timedelta(seconds=2)
