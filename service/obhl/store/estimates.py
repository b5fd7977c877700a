"""Each experiment's latest estimate, ready to be served, and the learner's state behind it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from obhl.store.experiments import HEAD, Position
from obhl.store.tables import estimates, experiments, now, parts


@dataclass(frozen=True)
class EstimateRow(Position):
    """Its position is how far into the log it has read."""

    version: int
    closed: int
    rebuild: bool
    failures: int
    failure: str | None
    batches: int
    settled: bool
    summary: str


_COLUMNS = [estimates.c[field.name] for field in fields(EstimateRow)]
_OWN = estimates.c.experiment_id == sa.bindparam("owner")
_GET = sa.select(*_COLUMNS).where(_OWN)
_DOCUMENTS = sa.select(estimates.c.warnings, estimates.c.findings).where(_OWN)
_REPLACE = estimates.update().where(_OWN, estimates.c.version == sa.bindparam("expected"))
_OWN_PARTS = parts.c.experiment_id == sa.bindparam("owner")
_DELETE_PART = parts.delete().where(_OWN_PARTS, parts.c.name == sa.bindparam("part"))
_DUE = (
    sa.select(experiments.c.id)
    .join_from(experiments, estimates)
    .where((estimates.c.closed < HEAD) | (estimates.c.retry_at <= sa.bindparam("now")))
)


def get(connection: sa.Connection, experiment_id: int) -> EstimateRow | None:
    row = connection.execute(_GET, {"owner": experiment_id}).mappings().first()
    return EstimateRow(**row) if row else None


def every(connection: sa.Connection) -> dict[int, EstimateRow]:
    rows = connection.execute(sa.select(estimates.c.experiment_id, *_COLUMNS))
    return {owner: EstimateRow(*values) for owner, *values in rows}


def documents(connection: sa.Connection, experiment_id: int) -> tuple[bytes, bytes]:
    """The warnings as a JSON array, and the rest of the findings as a JSON object."""
    warnings, findings = connection.execute(_DOCUMENTS, {"owner": experiment_id}).one()
    return warnings, findings


def due(connection: sa.Connection) -> list[int]:
    """The experiments that need an update."""
    return list(connection.scalars(_DUE, {"now": now()}))


def add(connection: sa.Connection, experiment_id: int, values: Mapping[str, Any]) -> None:
    connection.execute(estimates.insert(), {"experiment_id": experiment_id, **values})


def replace(
    connection: sa.Connection, experiment_id: int, expected_version: int, values: Mapping[str, Any]
) -> bool:
    """Return False if another updater got there first, as after a claim lost in an outage."""
    keys = {"owner": experiment_id, "expected": expected_version}
    return connection.execute(_REPLACE, {**keys, **values}).rowcount == 1


def note_failure(
    connection: sa.Connection,
    experiment_id: int,
    expected_version: int,
    head: int,
    failure: str,
    retry_at: datetime,
) -> None:
    update = estimates.update().filter_by(experiment_id=experiment_id, version=expected_version)
    failures = estimates.c.failures + 1
    connection.execute(
        update.values(closed=head, failure=failure, failures=failures, retry_at=retry_at)
    )


def ask_rebuild(connection: sa.Connection, experiment_id: int) -> None:
    """The new version makes any update under way give up."""
    update = estimates.update().filter_by(experiment_id=experiment_id)
    connection.execute(update.values(rebuild=True, closed=0, version=estimates.c.version + 1))


def read_parts(connection: sa.Connection, experiment_id: int) -> dict[str, bytes]:
    query = sa.select(parts.c.name, parts.c.content).where(_OWN_PARTS)
    return {row.name: row.content for row in connection.execute(query, {"owner": experiment_id})}


def clear_parts(connection: sa.Connection, experiment_id: int) -> None:
    connection.execute(parts.delete().where(_OWN_PARTS), {"owner": experiment_id})


def write_parts(
    connection: sa.Connection, experiment_id: int, changed: Mapping[str, bytes | None]
) -> None:
    """None deletes a part. Those not named are left alone."""
    if changed:
        connection.execute(_DELETE_PART, [{"owner": experiment_id, "part": n} for n in changed])
    rows = [
        {"experiment_id": experiment_id, "name": name, "content": content}
        for name, content in changed.items()
        if content is not None
    ]
    if rows:
        connection.execute(parts.insert(), rows)
