"""The closed loop on a simulated device, in the background. It survives restarts."""

import logging
import time
import uuid
from datetime import timedelta
from typing import Any

from obhl.errors import InputError
from obhl.lab.acquisition import recommendations
from obhl.lab.acquisition.simulation import Devices, require_simulated
from obhl.lab.errors import NotFoundError
from obhl.lab.estimation.updater import Updater
from obhl.lab.lab import Lab, Precondition, locked, standing
from obhl.lab.log import batches
from obhl.store import UnavailableError, runs
from obhl.store.database import Task
from obhl.store.experiments import ExperimentRow
from obhl.store.runs import RunRow
from obhl.store.tables import now
from obhl_client.schemas.batch import Batch
from obhl_client.schemas.recommendation import RecommendationRequest
from obhl_client.schemas.service import Run, RunRequest

log = logging.getLogger(__name__)

WORKER = "simulator"


def start(lab: Lab, name: str, request: RunRequest) -> Run:
    """The same request leaves a run going. Another takes its place."""
    lab.settings.check("max_shots", "shots", request.shots or 0, "shots")
    plan = request.batches, request.shots, request.pause
    with lab.database.writing() as connection:
        experiment = require_simulated(locked(connection, lab.find(name, connection).id))
        run = runs.get(connection, experiment.id)
        if run is None or run.state != "running" or (run.planned, run.shots, run.pause) != plan:
            run = RunRow(uuid.uuid4().hex[:12], "running", 0, *plan, due_at=now())
            runs.put(connection, experiment.id, run)
    lab.wake()
    return _shown(run)


def stop(lab: Lab, name: str, require: Precondition = None) -> Run:
    """No batch of the run is posted once this returns."""
    with lab.database.writing() as connection:
        experiment = require_simulated(locked(connection, lab.find(name, connection).id))
        run = runs.get(connection, experiment.id)
        if require:
            require(_shown(run))
        if run is not None and run.state == "running":
            runs.change(connection, experiment.id, run.id, state="stopped", message="Stopped.")
        return _shown(runs.get(connection, experiment.id))


def show(lab: Lab, name: str) -> Run:
    with lab.database.reading() as connection:
        return _shown(runs.get(connection, require_simulated(lab.find(name, connection)).id))


def fail(lab: Lab, experiment: ExperimentRow, message: str) -> None:
    with lab.database.reading() as connection:
        run = runs.get(connection, experiment.id)
    if run is not None and run.state == "running":
        _end(lab, experiment, run, "failed", message)


def step(lab: Lab, updater: Updater, devices: Devices, experiment_id: int) -> bool:
    """Recommend, measure and post once. Return False if another replica is at it."""
    with lab.database.claim(Task.RUN, experiment_id) as ours:
        if not ours:
            return False
        with lab.database.reading() as connection:
            experiment = standing(connection, experiment_id)[0]
            run = runs.get(connection, experiment_id)
        if run is None or run.state != "running" or run.due_at > now():
            return True
        try:
            _step(lab, updater, devices, experiment, run)
        except (UnavailableError, NotFoundError, MemoryError):
            raise
        except Exception as error:
            if not isinstance(error, InputError):
                log.exception("simulated run failed", extra={"experiment": experiment.name})
            _end(lab, experiment, run, "failed", f"{error!s:.500}")
        return True


def _step(
    lab: Lab, updater: Updater, devices: Devices, experiment: ExperimentRow, run: RunRow
) -> None:
    for pause in recommendations.waiting(lab, experiment):
        time.sleep(pause)
    lead = timedelta(seconds=run.pause + lab.work.run_lead_seconds)
    request = RecommendationRequest(worker=WORKER, shots=run.shots, at=now() + lead)
    advice = recommendations.recommend(lab, updater, experiment, request)
    if advice.valid_until:  # under drift it waits while the goal is met
        due_at = min(
            advice.valid_until - lead / 2, now() + timedelta(seconds=lab.work.run_nap_seconds)
        )
        with lab.database.writing() as connection:
            runs.change(connection, experiment.id, run.id, due_at=due_at)
        return
    if not advice.measurements:
        _end(lab, experiment, run, "finished", advice.reason)
        return
    records = devices.measure(experiment, advice.measurements, seed=None, at=(at := now()))
    batch = Batch(id=f"run-{run.id}.{run.batches + 1}", recommendation=advice.id, records=records)
    model = lab.model(experiment.id, experiment.revision)
    entry = batches.Entry.of(batch, at, batches.probes_of(model, batch))
    with lab.database.writing() as connection:
        latest = locked(connection, experiment.id)
        if runs.get(connection, latest.id) != run or latest.revision != experiment.revision:
            return
        entry.append(connection, latest.id, latest.sequence + 1, lab.settings)
        runs.change(connection, latest.id, run.id, **_advanced(run))
    lab.wake()


def _advanced(run: RunRow) -> dict[str, Any]:
    values = {"batches": run.batches + 1, "due_at": now() + timedelta(seconds=run.pause)}
    if run.batches + 1 >= run.planned:
        return values | {"state": "finished", "message": "Every planned batch is posted."}
    return values


def _end(lab: Lab, experiment: ExperimentRow, run: RunRow, state: str, message: str) -> None:
    with lab.database.writing() as connection:
        runs.change(connection, experiment.id, run.id, state=state, message=message)


def _shown(run: RunRow | None) -> Run:
    return Run(**vars(run)) if run else Run(state="idle", batches=0, planned=0, message=None)
