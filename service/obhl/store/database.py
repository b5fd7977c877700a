"""Connections, transactions and locks, alike on SQLite and PostgreSQL."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from enum import IntEnum
from functools import partial

import sqlalchemy as sa
from sqlalchemy import exc

from obhl.errors import InputError
from obhl.store import postgresql, sqlite
from obhl.store.errors import StoreError, UnavailableError
from obhl.store.groups import Groups

DEFAULT_URL = "sqlite:///obhl.db"
KEPT_CONNECTIONS, _MOST_CONNECTIONS = 10, 20
_OUTAGES = (exc.OperationalError, exc.InterfaceError, exc.InternalError, exc.TimeoutError)


class Task(IntEnum):
    """Work that one thread of one replica may do at a time for an experiment."""

    MIGRATE = 0x0B41_0000
    UPDATE = 0x0B41_0001
    RECOMMEND = 0x0B41_0002
    RUN = 0x0B41_0003


class Database:
    def __init__(self, url: str, kept: int = KEPT_CONNECTIONS) -> None:
        """So many connections are `kept` open while they are idle."""
        self.url = _parse(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.engine = (sqlite if self.is_sqlite else postgresql).create_engine(
            self.url,
            pool_size=kept,
            max_overflow=_MOST_CONNECTIONS - kept,
            pool_timeout=10,
            hide_parameters=True,
        )
        # SQLite makes a blocked writer sleep and try again; a queue of our own is far quicker.
        self._writer = threading.Lock() if self.is_sqlite else nullcontext()
        self._groups = Groups(partial(self._writing, derived=False, grouped=True))
        self._claims: set[tuple[Task, int]] = set()
        self._claims_lock = threading.Lock()

    def close(self) -> None:
        self.engine.dispose()

    def is_durable(self) -> bool:
        """False for a server that never waits for its disk, which no client can change."""
        with self.reading() as connection:
            return self.is_sqlite or postgresql.has_fsync(connection)

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """One consistent snapshot, which blocks nobody."""
        with self._connection() as connection:
            (sqlite if self.is_sqlite else postgresql).begin_reading(connection)
            yield connection

    def writing(self, *, derived: bool = False) -> AbstractContextManager[sa.Connection]:
        """A transaction that is durable once the block ends, and undone if it raises.

        SQLite does not wait for the disk to hold what is `derived` from the log. A power cut may
        then undo it, but also ends every process that has seen it.
        """
        return self._writing(derived=derived, grouped=False)

    def appending(self) -> AbstractContextManager[sa.Connection]:
        """`writing` for short, frequent blocks. PostgreSQL groups their commits by itself."""
        return self._groups.member() if self.is_sqlite else self.writing()

    @contextmanager
    def migrating(self) -> Iterator[sa.Connection]:
        """`writing` for changes of the schema. It waits for any other process that makes some."""
        with self._writer, self._connection() as connection:
            if not self.is_sqlite:
                postgresql.begin_writing(connection)
                postgresql.wait_for_lock(connection, int(Task.MIGRATE))
            with sqlite.migrating(connection) if self.is_sqlite else nullcontext():
                yield connection
            connection.commit()

    @contextmanager
    def claim(self, task: Task, experiment_id: int) -> Iterator[bool]:
        """Yield whether the task is ours. A claim ends with its process, however that ends.

        It only spares others the same work. It may be lost with its connection, so whatever is
        written under it must check that nobody else has written meanwhile.
        """
        key = (task, experiment_id)
        with self._claims_lock:
            free = key not in self._claims
            self._claims.add(key)
        if not free:
            yield False
            return
        try:
            if self.is_sqlite:
                yield True
            else:
                with self._connection() as connection:
                    yield postgresql.try_lock(connection, int(task), experiment_id)
                    with suppress(*_OUTAGES):  # the work is done, even if the claim was lost
                        connection.rollback()
        finally:
            self._claims.remove(key)

    @contextmanager
    def _writing(self, *, derived: bool, grouped: bool) -> Iterator[sa.Connection]:
        with self._writer, self._connection() as connection:
            if self.is_sqlite:
                sqlite.begin_writing(connection, derived=derived, grouped=grouped)
            else:
                postgresql.begin_writing(connection)
            yield connection
            connection.commit()

    @contextmanager
    def _connection(self) -> Iterator[sa.Connection]:
        try:
            with self.engine.connect() as connection:
                yield connection
        except _OUTAGES as error:
            original = getattr(error, "orig", error)
            if self.is_sqlite and not sqlite.is_outage(original):
                raise
            cause = str(original).partition("\n")[0]
            raise UnavailableError(f"the database is unreachable, busy or full: {cause}") from error
        except exc.DataError as error:
            if not postgresql.is_unstorable_text(error.orig):
                raise
            cause = str(error.orig).partition("\n")[0]
            raise InputError(
                "body",
                "must keep to text that this service's database can store, as its encoding is not"
                f" UTF8; got this fault: {cause}",
            ) from error


def _parse(text: str) -> sa.URL:
    required = "database: must be like sqlite:///lab.db or postgresql://user@host/name"
    try:
        url = sa.make_url(text)
    except (exc.ArgumentError, ValueError):
        raise StoreError(f"{required}; got something that is no URL") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return postgresql.completed(url)
    if url.get_backend_name() != "sqlite":
        raise StoreError(f"{required}; got {url.drivername}://")
    if url.database in (None, "", ":memory:"):
        raise StoreError(f"{required}; got a database in memory, where no batch is durable")
    return url
