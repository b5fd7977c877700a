"""Bringing an experiment's estimate up to its log."""

import logging
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count

from obhl import progress
from obhl.errors import StaleStateError, TooLateError
from obhl.inference import Fit, Learner
from obhl.lab.cache import ModelCache
from obhl.lab.errors import NotFoundError
from obhl.lab.estimation.activity import AbandonedError, Reporter
from obhl.lab.estimation.estimates import Publication, note_failure, pauses
from obhl.lab.lab import Lab, standing
from obhl.model import Model
from obhl.store import UnavailableError, batches, estimates
from obhl.store.batches import BatchRow
from obhl.store.database import Task
from obhl.store.estimates import EstimateRow
from obhl.store.experiments import ExperimentRow, Position
from obhl_client.schemas.batch import Batch

log = logging.getLogger(__name__)


@dataclass
class _Learning:
    """A learner, the stored version that it continues, and what it has taken in."""

    learner: Learner
    version: int
    position: Position
    batches: int
    rebuilt: bool = False
    interruptions: int = 0

    @classmethod
    def afresh(cls, model: Model, version: int) -> "_Learning":
        return cls(Learner(model), version, Position(0, 0, 0), 0, rebuilt=True)


class Updater:
    """Keeps learners and fits between updates, each valid for one stored version."""

    def __init__(self, lab: Lab) -> None:
        self._lab, self._work = lab, lab.work
        room = lab.work.learners, lab.work.cache_idle_seconds
        self._kept: ModelCache[_Learning] = ModelCache(*room)
        self._fits: ModelCache[tuple[int, Fit]] = ModelCache(*room)
        self._publishing = [threading.Lock() for _ in range(lab.work.publication_locks)]

    def update(self, experiment_id: int) -> bool:
        """Return False if another replica is at it. A failure is stored, not raised."""
        with self._lab.database.claim(Task.UPDATE, experiment_id) as ours:
            if ours:
                self._update(experiment_id)
            return ours

    def fit(self, experiment_id: int) -> Fit:
        """The fit behind the stored estimate, whichever replica made it."""
        return self.estimate_and_fit(experiment_id)[1]

    def estimate_and_fit(self, experiment_id: int) -> tuple[EstimateRow, Fit]:
        """The same, with the row of that very version."""
        try:
            return self._stored_fit(experiment_id)
        except StaleStateError:
            with self._lab.database.writing() as connection:
                estimates.ask_rebuild(connection, experiment_id)
                experiment = standing(connection, experiment_id)[0]
            self._lab.wake()
        for pause in pauses(self._lab, experiment, self._work.rebuild_wait_seconds):
            time.sleep(pause)
        try:
            return self._stored_fit(experiment_id)
        except StaleStateError:
            raise UnavailableError("the experiment is being rebuilt from its log") from None

    def _stored_fit(self, experiment_id: int) -> tuple[EstimateRow, Fit]:
        with self._publication_lock(experiment_id), self._lab.database.reading() as connection:
            estimate = standing(connection, experiment_id)[1]
            version, fit = self._fits.get(experiment_id) or (None, None)
            if fit is not None and version == estimate.version:
                return estimate, fit
            parts = estimates.read_parts(connection, experiment_id)
        model = self._lab.model(experiment_id, estimate.revision)
        fit = _resumed(model, parts).current()
        with self._publication_lock(experiment_id):
            if (self._fits.get(experiment_id) or (-1,))[0] < estimate.version:
                self._fits.put(experiment_id, (estimate.version, fit), len(model.names))
        return estimate, fit

    def _update(self, experiment_id: int) -> None:
        with self._lab.database.reading() as connection:
            experiment, estimate = standing(connection, experiment_id)
        if estimate.closed >= experiment.head and not estimate.failure:
            return
        learning = None
        try:
            with progress.watched(Reporter(self._lab, experiment)):
                learning = self._resume(experiment, estimate)
                try:
                    self._catch_up(experiment, learning)
                except TooLateError:
                    learning = _Learning.afresh(learning.learner.model, learning.version)
                    self._fold(experiment, learning)
                self._refine(experiment_id, learning)
        except AbandonedError:
            return
        except (UnavailableError, NotFoundError, MemoryError):
            raise
        except Exception as error:  # the learner may be half changed, so it is not kept
            log.exception("update failed", extra={"experiment": experiment.name})
            cause = f"{type(error).__name__}: {error!s:.200}".replace("\0", "")
            note_failure(self._lab, experiment, (learning or estimate).version, cause)
        else:
            self._kept.put(experiment_id, learning, len(self._model(experiment).names))

    def _resume(self, experiment: ExperimentRow, estimate: EstimateRow) -> _Learning:
        kept, model = self._kept.pop(experiment.id), self._model(experiment)
        if estimate.revision == experiment.revision and not estimate.rebuild:
            if kept is not None and kept.version == estimate.version:
                return kept
            # Parts newer than `estimate` do no harm: that version could no longer be replaced.
            with self._lab.database.reading() as connection:
                parts = estimates.read_parts(connection, experiment.id)
            try:
                return _Learning(
                    _resumed(model, parts), estimate.version, estimate, estimate.batches
                )
            except StaleStateError as error:
                log.warning(
                    "rebuilding from the log: %s", error, extra={"experiment": experiment.name}
                )
        return _Learning.afresh(model, estimate.version)

    def _catch_up(self, experiment: ExperimentRow, learning: _Learning) -> None:
        """In a burst of large batches, a fit made between two of them would be out of date."""
        deadline = time.monotonic() + self._work.burst_seconds
        while True:
            start = time.monotonic()
            self._fold(experiment, learning)
            if not start + self._work.slow_fold_seconds < time.monotonic() < deadline:
                return
            latest = self._latest(experiment.id)
            if latest.revision != experiment.revision or latest.head == experiment.head:
                return
            experiment = latest

    def _fold(self, experiment: ExperimentRow, learning: _Learning) -> None:
        definition = self._model(experiment).definition
        since, added = (
            definition.since,
            batches.added_by_time if definition.drift else batches.added,
        )
        span = self._lab.database, experiment.id, learning.position, experiment
        done, total = count(), experiment.sequence - learning.position.sequence
        for entries, apply, change in (
            (batches.withdrawn(*span), learning.learner.remove, -1),
            (added(*span), learning.learner.add, 1),
        ):
            for row, content in entries:
                if self._lab.closing.is_set():
                    raise AbandonedError
                progress.reach("reading", next(done) if change > 0 else 0, total)
                if since is None or row.measured_at >= since:
                    apply(_dated(row, content))
                    learning.batches += change
                    if definition.drift and change > 0:
                        learning.learner.fit()  # or a long log would wait in memory
        learning.position = experiment

    def _refine(self, experiment_id: int, learning: _Learning) -> None:
        start = shown = time.monotonic()
        # It doubles, or a steady stream would never let the fit settle.
        patience = self._work.patience_seconds * 2**learning.interruptions
        for fit in learning.learner.refine():
            if fit.settled or time.monotonic() - shown < self._work.publish_seconds:
                continue
            self._publish(experiment_id, learning, fit, final=False)
            shown = time.monotonic()
            if self._lab.closing.is_set():
                return
            if (
                shown - start > patience
                and self._latest(experiment_id).head > learning.position.head
            ):
                learning.interruptions += 1
                return
        progress.reach("checking")
        self._publish(experiment_id, learning, fit, final=True)
        learning.interruptions = 0

    def _publish(self, experiment_id: int, learning: _Learning, fit: Fit, *, final: bool) -> None:
        publication = Publication.of(
            learning.learner,
            fit,
            learning.version + 1,
            learning.position,
            learning.batches,
            final=final,
        )
        with self._publication_lock(experiment_id):
            with self._lab.database.writing(derived=True) as connection:
                if not publication.supersede(connection, experiment_id, rebuilt=learning.rebuilt):
                    raise AbandonedError
            self._fits.put(experiment_id, (publication.version, fit), len(fit.mean))
        learning.version, learning.rebuilt = publication.version, False

    def _latest(self, experiment_id: int) -> ExperimentRow:
        with self._lab.database.reading() as connection:
            return standing(connection, experiment_id)[0]

    def _model(self, experiment: ExperimentRow) -> Model:
        return self._lab.model(experiment.id, experiment.revision)

    def _publication_lock(self, experiment_id: int) -> threading.Lock:
        """Held from a commit until its fit is cached, so that nobody recomputes it in between."""
        return self._publishing[experiment_id % len(self._publishing)]


def rebuild(lab: Lab, name: str) -> EstimateRow:
    """Replay the log, here or in whichever running service gets to it first."""
    with lab.database.writing() as connection:
        experiment = lab.find(name, connection)
        estimates.ask_rebuild(connection, experiment.id)
    updater = Updater(lab)
    while True:
        if not updater.update(experiment.id):
            time.sleep(lab.work.longest_pause_seconds)
        with lab.database.reading() as connection:
            estimate = standing(connection, experiment.id)[1]
        if estimate.closed >= experiment.head:
            return estimate


def _resumed(model: Model, parts: Mapping[str, bytes]) -> Learner:
    """Whatever is wrong with stored state, the log can replace it."""
    try:
        return Learner.from_parts(model, parts)
    except Exception as error:
        raise StaleStateError(repr(error)) from error


def _dated(row: BatchRow, content: bytes) -> Batch:
    stamp = {"id": row.id, "measured_at": row.measured_at}
    return Batch.model_validate_json(content).model_copy(update=stamp)
