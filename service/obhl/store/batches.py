"""The batch log. Rows are added, or marked as retracted, and never rewritten."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, fields
from datetime import datetime
from itertools import accumulate

import sqlalchemy as sa

from obhl.store.database import Database
from obhl.store.experiments import Position
from obhl.store.tables import batches, probes

_PAGE_ROWS = 500
_PAGE_BYTES = 16 * 2**20


@dataclass(frozen=True)
class BatchRow:
    sequence: int
    id: str
    shots: int
    records: int
    recommendation: str | None
    measured_at: datetime
    received_at: datetime
    retraction: int | None = None


Filter = sa.ColumnElement[bool]
_COLUMNS = [batches.c[field.name] for field in fields(BatchRow)]
_OWN = batches.c.experiment_id == sa.bindparam("experiment_id")
_BY_ID = sa.select(*_COLUMNS).where(_OWN, batches.c.id == sa.bindparam("id"))
_KNOWN_PROBES = sa.select(probes.c.digest).where(
    probes.c.experiment_id == sa.bindparam("experiment_id"),
    probes.c.digest.in_(sa.bindparam("digests", expanding=True)),
)


def add(connection: sa.Connection, experiment_id: int, row: BatchRow, content: bytes) -> None:
    values = {"experiment_id": experiment_id, "size": len(content), "content": content}
    connection.execute(batches.insert(), values | vars(row))


def get(connection: sa.Connection, experiment_id: int, batch_id: str) -> BatchRow | None:
    found = connection.execute(_BY_ID, {"experiment_id": experiment_id, "id": batch_id})
    row = found.mappings().first()
    return BatchRow(**row) if row else None


def content(connection: sa.Connection, experiment_id: int, sequence: int) -> bytes:
    query = sa.select(batches.c.content).filter_by(experiment_id=experiment_id, sequence=sequence)
    return bytes(connection.execute(query).scalar_one())


def retract(connection: sa.Connection, experiment_id: int, sequence: int, retraction: int) -> None:
    update = batches.update().filter_by(experiment_id=experiment_id, sequence=sequence)
    connection.execute(update.values(retraction=retraction))


def delete_through(connection: sa.Connection, experiment_id: int, last: int) -> None:
    delete = batches.delete().filter_by(experiment_id=experiment_id)
    connection.execute(delete.where(batches.c.sequence <= last))


def page(
    connection: sa.Connection, experiment_id: int, after: int | None, limit: int, newest_first: bool
) -> list[BatchRow]:
    sequence = batches.c.sequence
    query = sa.select(*_COLUMNS).where(batches.c.experiment_id == experiment_id)
    if after is not None:
        query = query.where(sequence < after if newest_first else sequence > after)
    query = query.order_by(sequence.desc() if newest_first else sequence).limit(limit)
    return [BatchRow(**row) for row in connection.execute(query).mappings()]


def logged(
    database: Database, experiment_id: int, end: Position
) -> Iterator[tuple[BatchRow, bytes]]:
    """Every batch up to `end`, retracted or not."""
    return _scan(database, experiment_id, batches.c.sequence, 0, end.sequence, sa.true())


def added(
    database: Database, experiment_id: int, start: Position, end: Position
) -> Iterator[tuple[BatchRow, bytes]]:
    """The batches that count at `end` and had not arrived at `start`."""
    order = batches.c.sequence
    return _scan(database, experiment_id, order, start.sequence, end.sequence, _standing(end))


def added_by_time(
    database: Database, experiment_id: int, start: Position, end: Position
) -> Iterator[tuple[BatchRow, bytes]]:
    """The same, in the order of `measured_at`."""
    sequence, own = batches.c.sequence, batches.c.experiment_id == experiment_id
    wanted = own, sequence > start.sequence, sequence <= end.sequence, _standing(end)
    with database.reading() as connection:
        query = sa.select(sequence).where(*wanted).order_by(batches.c.measured_at, sequence)
        numbers = connection.scalars(query).all()
    for number in numbers:
        yield from _scan(database, experiment_id, sequence, number - 1, number, sa.true())


def _standing(end: Position) -> Filter:
    return sa.func.coalesce(batches.c.retraction, end.retractions + 1) > end.retractions


def withdrawn(
    database: Database, experiment_id: int, start: Position, end: Position
) -> Iterator[tuple[BatchRow, bytes]]:
    """The batches that counted at `start` and no longer do at `end`."""
    counted = batches.c.sequence <= start.sequence
    order = batches.c.retraction
    return _scan(database, experiment_id, order, start.retractions, end.retractions, counted)


def _scan(
    database: Database,
    experiment_id: int,
    order: sa.Column[int],
    after: int,
    last: int,
    wanted: Filter,
) -> Iterator[tuple[BatchRow, bytes]]:
    """Read in short transactions of bounded size, so that a long replay holds up nothing."""
    own = batches.c.experiment_id == experiment_id
    while after < last:
        end = min(last, after + _PAGE_ROWS)
        with database.reading() as connection:
            if end > after + 1:
                sizes = sa.select(batches.c.size).where(own, order > after, order <= end)
                totals = accumulate(connection.scalars(sizes.order_by(order)).all())
                end = after + max(1, sum(total <= _PAGE_BYTES for total in totals))
            query = sa.select(*_COLUMNS, batches.c.content).order_by(order)
            rows = connection.execute(query.where(own, order > after, order <= end, wanted)).all()
        for *values, stored in rows:
            yield BatchRow(*values), stored
        after = end


def note_probes(connection: sa.Connection, experiment_id: int, digests: Collection[str]) -> int:
    """Record these probes. Return how many the experiment has if any is new, and otherwise 0."""
    new, listed = set(digests), list(digests)
    for start in range(0, len(listed), _PAGE_ROWS):
        values = {"experiment_id": experiment_id, "digests": listed[start : start + _PAGE_ROWS]}
        new.difference_update(connection.scalars(_KNOWN_PROBES, values))
    if not new:
        return 0
    rows = [{"experiment_id": experiment_id, "digest": digest} for digest in new]
    connection.execute(probes.insert(), rows)
    total = sa.select(sa.func.count()).where(probes.c.experiment_id == experiment_id)
    return connection.execute(total).scalar_one()
