"""Each simulated experiment's latest background run."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from obhl.store.tables import now, runs


@dataclass(frozen=True)
class RunRow:
    id: str
    state: str
    batches: int
    planned: int
    shots: int | None
    pause: float
    due_at: datetime
    message: str | None = None


def get(connection: sa.Connection, experiment_id: int) -> RunRow | None:
    row = connection.execute(sa.select(*runs.c[1:]).filter_by(experiment_id=experiment_id)).first()
    return RunRow(*row) if row else None


def put(connection: sa.Connection, experiment_id: int, row: RunRow) -> None:
    connection.execute(runs.delete().filter_by(experiment_id=experiment_id))
    connection.execute(runs.insert(), {"experiment_id": experiment_id, **vars(row)})


def change(connection: sa.Connection, experiment_id: int, run_id: str, **values: Any) -> None:
    update = runs.update().filter_by(experiment_id=experiment_id, id=run_id)
    connection.execute(update.values(values))


def due(connection: sa.Connection) -> list[int]:
    query = sa.select(runs.c.experiment_id).where(runs.c.state == "running", runs.c.due_at <= now())
    return list(connection.scalars(query))
