"""Experiments, and the revisions of their definitions."""

from collections.abc import Collection
from dataclasses import asdict, dataclass
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from obhl.store.tables import estimates, experiments, now, revisions, runs


@dataclass(frozen=True)
class Position:
    """A point in an experiment's log: so many revisions, batches and retractions."""

    revision: int
    sequence: int
    retractions: int

    @property
    def head(self) -> int:
        """Rises by one with everything that changes the estimate."""
        return self.revision + self.sequence + self.retractions


@dataclass(frozen=True)
class ExperimentRow(Position):
    id: int
    name: str
    qubits: int
    simulated: bool
    created_at: datetime
    last_activity: datetime
    recommendations: int


@dataclass(frozen=True)
class RevisionRow:
    """`definition` and `truth` are JSON; `parameter_names` has one name a line."""

    number: int
    created_at: datetime
    definition: str
    truth: str | None
    parameter_names: str


HEAD = experiments.c.revision + experiments.c.sequence + experiments.c.retractions
_BY_NAME = sa.select(experiments).where(experiments.c.name == sa.bindparam("name"))
_BY_ID = sa.select(experiments).where(experiments.c.id == sa.bindparam("id"))
_LOCKED = _BY_ID.with_for_update(key_share=True)
_CHANGE = experiments.update().where(experiments.c.id == sa.bindparam("experiment_id"))


def named(connection: sa.Connection, name: str) -> ExperimentRow | None:
    row = connection.execute(_BY_NAME, {"name": name}).mappings().first()
    return ExperimentRow(**row) if row else None


def get(
    connection: sa.Connection, experiment_id: int, *, lock: bool = False
) -> ExperimentRow | None:
    """With `lock`, other writers to this experiment's log wait until the transaction ends."""
    row = connection.execute(_LOCKED if lock else _BY_ID, {"id": experiment_id}).mappings().first()
    return ExperimentRow(**row) if row else None


def every(connection: sa.Connection) -> list[ExperimentRow]:
    query = sa.select(experiments).where(experiments.c.name.is_not(None))
    rows = (ExperimentRow(**row) for row in connection.execute(query).mappings())
    return sorted(rows, key=lambda experiment: experiment.name)


def latest_revisions(connection: sa.Connection, ids: Collection[int]) -> dict[int, int]:
    """Of those that have not been deleted."""
    wanted = experiments.c.id.in_(sa.bindparam("ids", list(ids), literal_execute=True))
    query = sa.select(experiments.c.id, experiments.c.revision)
    rows = connection.execute(query.where(wanted, experiments.c.name.is_not(None)))
    return {row.id: row.revision for row in rows}


def count(connection: sa.Connection) -> int:
    return connection.execute(sa.select(sa.func.count()).select_from(experiments)).scalar_one()


def add(connection: sa.Connection, created_at: datetime, qubits: int, simulated: bool) -> int:
    """Return the id of a new experiment, which nobody sees until it is given a name."""
    counters = dict.fromkeys(("revision", "sequence", "retractions", "recommendations"), 0)
    insert = experiments.insert().values(
        qubits=qubits, simulated=simulated, created_at=created_at, last_activity=now(), **counters
    )
    key = connection.execute(insert).inserted_primary_key  # SQLite has RETURNING only from 3.35
    assert key is not None
    return int(key[0])


def change(connection: sa.Connection, experiment_id: int, **values: Any) -> None:
    connection.execute(_CHANGE, {"experiment_id": experiment_id, "last_activity": now(), **values})


def give_name(connection: sa.Connection, experiment_id: int, name: str) -> bool:
    """Return False if the name is taken."""
    try:
        with connection.begin_nested():
            change(connection, experiment_id, name=name)
    except sa.exc.IntegrityError:
        return False
    return True


def hide(connection: sa.Connection, experiment_id: int) -> None:
    """Free its name, and leave no work to be done for it."""
    change(connection, experiment_id, name=None)
    for table in (estimates, runs):
        connection.execute(table.delete().filter_by(experiment_id=experiment_id))


def delete_unnamed(connection: sa.Connection, experiment_id: int) -> None:
    """Spares one that a commit has named, though the commit's answer was lost."""
    connection.execute(experiments.delete().filter_by(id=experiment_id, name=None))


def delete_abandoned(connection: sa.Connection) -> None:
    """Remove what a restoration or a deletion has left when its process died."""
    idle = experiments.c.last_activity < now() - timedelta(hours=1)
    connection.execute(experiments.delete().filter_by(name=None).where(idle))


def add_revision(connection: sa.Connection, experiment_id: int, row: RevisionRow) -> None:
    connection.execute(revisions.insert(), {"experiment_id": experiment_id, **asdict(row)})
    change(connection, experiment_id, revision=row.number)


def revision(connection: sa.Connection, experiment_id: int, number: int) -> RevisionRow | None:
    query = sa.select(*revisions.c[1:]).filter_by(experiment_id=experiment_id, number=number)
    row = connection.execute(query).mappings().first()
    return RevisionRow(**row) if row else None
