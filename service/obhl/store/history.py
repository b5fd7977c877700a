"""Past estimates, thinned to a bounded number of rows and bytes."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from math import sqrt

import sqlalchemy as sa

from obhl.store.tables import history

MOST_ROWS = 200
FEWEST_ROWS = 16
MOST_BYTES = 16 * 2**20


@dataclass(frozen=True)
class HistoryRow:
    version: int
    revision: int
    at: datetime
    batches: int
    shots: int
    rms_sd: float
    worst_sd: float
    moments: bytes


_OWN = history.c.experiment_id == sa.bindparam("owner")
_COUNT = sa.select(sa.func.count()).where(_OWN)


def add(connection: sa.Connection, experiment_id: int, row: HistoryRow) -> None:
    connection.execute(history.insert(), {"experiment_id": experiment_id, **vars(row)})
    owner = {"owner": experiment_id}
    room = max(FEWEST_ROWS, min(MOST_ROWS, MOST_BYTES // len(row.moments)))
    if connection.execute(_COUNT, owner).scalar_one() > room:
        versions = sorted(connection.scalars(sa.select(history.c.version).where(_OWN), owner))
        kept = thinned(versions, room * 3 // 4)
        connection.execute(history.delete().where(_OWN, history.c.version.not_in(kept)), owner)


def thinned(versions: Sequence[int], count: int) -> list[int]:
    """Keep both ends, and even steps in the square root: fair to both log and linear axes."""
    kept = list(versions)
    while len(kept) > count:
        del kept[min(range(1, len(kept) - 1), key=lambda i: sqrt(kept[i + 1]) - sqrt(kept[i - 1]))]
    return kept


def read(connection: sa.Connection, experiment_id: int, *, moments: bool) -> list[HistoryRow]:
    last = history.c.moments if moments else sa.literal(b"").label("moments")
    query = sa.select(*history.c[1:-1], last).where(_OWN).order_by(history.c.version)
    rows = connection.execute(query, {"owner": experiment_id})
    return [HistoryRow(**row) for row in rows.mappings()]
