"""Gives the calculators whatever the database says is due: updates, and steps of simulated runs."""

import logging
import threading
import time
from dataclasses import dataclass
from functools import partial
from queue import SimpleQueue

from obhl.lab.acquisition import runs
from obhl.lab.calculation.calculator import Calculator
from obhl.lab.calculation.jobs import Host, Job, Lane
from obhl.lab.errors import NotFoundError, OverrunError
from obhl.lab.estimation.estimates import note_failure
from obhl.lab.lab import Lab, standing
from obhl.store import UnavailableError, estimates
from obhl.store import runs as stored_runs
from obhl.store.experiments import ExperimentRow

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Stop:
    """An update that overran. More batches would only make it overrun again."""

    cause: str
    experiment: ExperimentRow
    until: float

    def holds_for(self, latest: ExperimentRow) -> bool:
        then = self.experiment
        is_alike = (latest.revision, latest.retractions) == (then.revision, then.retractions)
        return is_alike and time.monotonic() < self.until


class Background:
    """No experiment has two jobs in one lane. One that returns False could not start."""

    def __init__(self, lab: Lab, host: Host, woken: threading.Event) -> None:
        self._lab, self._work, self._host, self._woken = lab, lab.work, host, woken
        self._not_before: dict[tuple[Lane, int], float] = {}
        self._finished: SimpleQueue[tuple[Job, ExperimentRow]] = SimpleQueue()
        self._stops: dict[int, _Stop] = {}
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        self._woken.set()
        self._thread.join(self._work.drain_seconds)

    def _run(self) -> None:
        while not self._stopped.is_set():
            self._woken.clear()
            try:
                while not self._finished.empty():
                    self._conclude(*self._finished.get())
                self._start_what_is_due()
            except UnavailableError as error:
                log.warning("%s", error)
                self._stopped.wait(self._work.fault_pause_seconds)
            except NotFoundError:
                continue
            except Exception:
                log.exception("looking for work failed")
                self._stopped.wait(self._work.fault_pause_seconds)
            backlog = self._work.backlog_pause_seconds * (len(self._not_before) - 1)
            self._stopped.wait(min(backlog, self._work.longest_backlog_pause_seconds))
            self._woken.wait(self._work.poll_seconds)

    def _start_what_is_due(self) -> None:
        now = time.monotonic()
        self._not_before = {key: then for key, then in self._not_before.items() if then > now}
        with self._lab.database.reading() as connection:
            updates, steps = estimates.due(connection), stored_runs.due(connection)
            # A step that overlapped each update would never let the calculator go.
            due = [(Lane.UPDATE, i) for i in updates]
            due += [(Lane.RUN, i) for i in sorted(set(steps) - set(updates))]
            new = [
                (key[0], standing(connection, key[1])[0])
                for key in due
                if key not in self._not_before
            ]
        for lane, experiment in new:
            stop = self._stops.get(experiment.id)
            if lane is Lane.UPDATE and stop and stop.holds_for(experiment):
                self._note_stop(experiment, stop.cause)
            else:
                self._start(lane, experiment)

    def _start(self, lane: Lane, experiment: ExperimentRow) -> None:
        task = Calculator.update if lane is Lane.UPDATE else Calculator.step
        job = Job(experiment.id, experiment.revision, lane, partial(task, experiment=experiment))
        self._not_before[lane, experiment.id] = float("inf")

        def finished(_: object) -> None:
            self._finished.put((job, experiment))
            self._woken.set()

        job.result.add_done_callback(finished)
        self._host.submit(job)

    def _conclude(self, job: Job, experiment: ExperimentRow) -> None:
        key = job.lane, experiment.id
        self._not_before[key] = time.monotonic() + self._work.poll_seconds
        try:
            if job.result.result():
                del self._not_before[key]
        except NotFoundError:
            self._stops.pop(experiment.id, None)
        except (OverrunError, MemoryError) as error:
            cause = str(error) or OverrunError.NO_MEMORY
            log.error("work was stopped: %s", cause, extra={"experiment": experiment.name})
            if job.lane is Lane.RUN:
                runs.fail(self._lab, experiment, f"A step was stopped, as {cause}.")
                return
            with self._lab.database.reading() as connection:
                latest = standing(connection, experiment.id)[0]
            if latest.revision == job.revision:
                if getattr(error, "is_certain", True):
                    until = time.monotonic() + self._work.longest_retry_seconds
                    self._stops[experiment.id] = _Stop(cause, latest, until)
                self._note_stop(latest, cause)
        except UnavailableError as error:
            log.warning("%s", error)
        except Exception:
            log.exception("background work failed")

    def _note_stop(self, experiment: ExperimentRow, cause: str) -> None:
        note_failure(self._lab, experiment, None, f"{OverrunError.STOPPED}{cause}")
