"""Telling of a long update while it runs, and noticing that it is no longer wanted."""

import json
import time
from contextlib import suppress
from datetime import timedelta

from obhl.lab.errors import DeletedError
from obhl.lab.lab import Lab, standing
from obhl.progress import Stage
from obhl.store import UnavailableError, estimates
from obhl.store.experiments import ExperimentRow
from obhl.store.tables import now
from obhl_client.schemas.estimate import Activity


class AbandonedError(Exception):
    """The definition was revised, another updater has published, or the service is closing."""


class Reporter:
    """A `progress.Watcher` for one update. What it writes goes with the next publication."""

    def __init__(self, lab: Lab, experiment: ExperimentRow) -> None:
        self._lab, self._experiment = lab, experiment
        self._started = self._reported = time.monotonic()

    def __call__(self, stage: Stage, steps: int, total: int | None) -> None:
        if time.monotonic() - self._reported < self._lab.work.report_seconds:
            return
        since = now() - timedelta(seconds=time.monotonic() - self._started)
        with suppress(UnavailableError):  # the fit is worth more than the report
            self._write(Activity(stage=stage, steps=steps, total=total, since=since))
        self._reported = time.monotonic()

    def _write(self, activity: Activity) -> None:
        with self._lab.database.writing(derived=True) as connection:
            latest, estimate = standing(connection, self._experiment.id)
            if latest.name is None:
                raise DeletedError
            if latest.revision != self._experiment.revision or self._lab.closing.is_set():
                raise AbandonedError
            summary = json.loads(estimate.summary) | {"activity": activity.model_dump(mode="json")}
            estimates.replace(
                connection, latest.id, estimate.version, {"summary": json.dumps(summary)}
            )
