"""What every use case works with."""

import re
import sys
import threading
from collections.abc import Callable

import sqlalchemy as sa
from pydantic import BaseModel

from obhl.lab.cache import ModelCache
from obhl.lab.errors import DeletedError, NotFoundError
from obhl.lab.settings import LabSettings, WorkLimits
from obhl.model import Model
from obhl.store import Database, estimates, experiments
from obhl.store.database import KEPT_CONNECTIONS
from obhl.store.estimates import EstimateRow
from obhl.store.experiments import ExperimentRow, RevisionRow
from obhl_client.schemas.base import NAME_PATTERN
from obhl_client.schemas.definition import Definition

# Sees what is about to be changed, as it would be shown, and raises to refuse the change.
Precondition = Callable[[BaseModel], None] | None


class Lab:
    """`wake` says that there is work. `closing` asks all who wait to stop."""

    def __init__(
        self,
        settings: LabSettings,
        work: WorkLimits,
        wake: Callable[[], None] = lambda: None,
        connections: int = KEPT_CONNECTIONS,
    ) -> None:
        self.settings, self.work = settings, work
        self.database = Database(settings.database, connections)
        self.wake = wake
        self.closing = threading.Event()
        self._models: ModelCache[Model] = ModelCache(work.models, work.cache_idle_seconds)

    def find(self, name: str, connection: sa.Connection | None = None) -> ExperimentRow:
        if connection is None:
            with self.database.reading() as connection:
                return self.find(name, connection)
        found = experiments.named(connection, name) if is_name(name) else None
        if found is None:
            raise NotFoundError(f"name: must be an existing experiment's; got {name[:140]!r}")
        return found

    def model(self, experiment_id: int, revision: int) -> Model:
        """Call it outside transactions: a large model takes seconds to build."""
        model = self._models.get((experiment_id, revision))
        if model is None:
            definition = Definition.model_validate_json(
                self.revision(experiment_id, revision).definition
            )
            # It passed the limit of its day, and a lower one must not lock its data away.
            model = Model(definition, max_terms=sys.maxsize)
            self.keep_model(experiment_id, revision, model)
        return model

    def keep_model(self, experiment_id: int, revision: int, model: Model) -> None:
        self._models.put((experiment_id, revision), model, len(model.names))

    def revision(self, experiment_id: int, number: int) -> RevisionRow:
        with self.database.reading() as connection:
            row = experiments.revision(connection, experiment_id, number)
        if row is None:
            raise DeletedError
        return row


def is_name(text: str) -> bool:
    return re.fullmatch(NAME_PATTERN, text) is not None


def locked(connection: sa.Connection, experiment_id: int) -> ExperimentRow:
    """The experiment as it is now, and as it stays until this transaction ends."""
    experiment = experiments.get(connection, experiment_id, lock=True)
    if experiment is None or experiment.name is None:
        raise DeletedError
    return experiment


def standing(connection: sa.Connection, experiment_id: int) -> tuple[ExperimentRow, EstimateRow]:
    """How far the log has come, and how far the estimate."""
    experiment = experiments.get(connection, experiment_id)
    estimate = estimates.get(connection, experiment_id)
    if experiment is None or estimate is None:
        raise DeletedError
    return experiment, estimate
