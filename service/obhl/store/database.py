"""Connections, transactions and locks, alike on SQLite and PostgreSQL."""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from enum import IntEnum
from typing import Any

import sqlalchemy as sa
from sqlalchemy import exc

from obhl.store.groups import Groups

BUSY_SECONDS = 20
_OUTAGES = (exc.OperationalError, exc.InterfaceError, exc.InternalError, exc.TimeoutError)
_POSTGRES_DEFAULTS = {
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "tcp_user_timeout": "30000",
}
# The server must notice a vanished host too, or that host's locks would stay for hours.
_WATCH_CLIENT = "SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5"


class StoreError(Exception):
    """The database cannot be used as it is. The message gives the remedy."""


class UnavailableError(Exception):
    """The request may succeed if it is repeated later."""


class Task(IntEnum):
    """Work that one thread of one replica may do at a time for an experiment."""

    MIGRATE = 0x0B41_0000
    UPDATE = 0x0B41_0001
    RECOMMEND = 0x0B41_0002
    RUN = 0x0B41_0003


class Database:
    def __init__(self, url: str) -> None:
        self.url = _parse(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.engine = _sqlite_engine(self.url) if self.is_sqlite else _postgres_engine(self.url)
        # SQLite makes a blocked writer sleep and try again; a queue of our own is far quicker.
        self._writer = threading.Lock() if self.is_sqlite else nullcontext()
        self._groups = Groups(self.writing)
        self._claims: set[tuple[Task, int]] = set()
        self._claims_lock = threading.Lock()

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """One consistent snapshot, which blocks nobody."""
        with self._connection() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def writing(self, *, derived: bool = False) -> Iterator[sa.Connection]:
        """A transaction that is durable once the block ends, and undone if it raises.

        SQLite does not wait for the disk to hold what is `derived` from the log. A power cut may
        then undo it, but also ends every process that has seen it.
        """
        with self._writer, self._connection() as connection:
            if self.is_sqlite:
                wanted = "NORMAL" if derived else "FULL"
                if connection.info.get("synchronous", "FULL") != wanted:
                    connection.exec_driver_sql(f"PRAGMA synchronous = {wanted}")
                    connection.info["synchronous"] = wanted
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            connection.commit()

    def appending(self) -> AbstractContextManager[sa.Connection]:
        """`writing` for short, frequent blocks. PostgreSQL groups their commits by itself."""
        return self._groups.member() if self.is_sqlite else self.writing()

    @contextmanager
    def claim(self, task: Task, experiment_id: int) -> Iterator[bool]:
        """Yield whether the task is ours. A claim ends with its process, however that ends."""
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
                    lock = sa.func.pg_try_advisory_xact_lock(int(task), experiment_id)
                    yield bool(connection.scalar(sa.select(lock)))
        finally:
            self._claims.remove(key)

    @contextmanager
    def _connection(self) -> Iterator[sa.Connection]:
        try:
            with self.engine.connect() as connection:
                yield connection
        except _OUTAGES as error:
            cause = str(getattr(error, "orig", error)).partition("\n")[0]
            raise UnavailableError(f"the database is unreachable, busy or full: {cause}") from error


def _parse(text: str) -> sa.URL:
    required = "database: must be like sqlite:///lab.db or postgresql://user@host/name"
    try:
        url = sa.make_url(text)
    except (exc.ArgumentError, ValueError):
        raise StoreError(f"{required}; got something that is no URL") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        query = {**_POSTGRES_DEFAULTS, **url.query}
        return url.set(drivername="postgresql+psycopg", query=query)
    if url.get_backend_name() != "sqlite":
        raise StoreError(f"{required}; got {url.drivername}://")
    if url.database in (None, "", ":memory:"):
        raise StoreError(f"{required}; got a database in memory, where no batch is durable")
    return url


def _engine(url: sa.URL, **options: Any) -> sa.Engine:
    return sa.create_engine(
        url, pool_size=10, max_overflow=10, pool_timeout=10, hide_parameters=True, **options
    )


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    engine = _engine(url, connect_args={"timeout": BUSY_SECONDS, "isolation_level": None})

    @sa.event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: object) -> None:
        _switch_to_wal(connection)
        for pragma in ("synchronous = FULL", "foreign_keys = ON", "journal_size_limit = 67108864"):
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _switch_to_wal(connection: sqlite3.Connection) -> None:
    # This pragma ignores the busy timeout, and two first start-ups may meet here.
    for _ in range(20):
        with suppress(sqlite3.OperationalError):
            connection.execute("PRAGMA journal_mode = WAL")
            return
        time.sleep(0.05)
    connection.execute("PRAGMA journal_mode = WAL")


def _postgres_engine(url: sa.URL) -> sa.Engine:
    try:
        engine = _engine(url, pool_pre_ping=True)
    except ImportError:
        raise StoreError("PostgreSQL needs psycopg: pip install 'obhl[postgres]'") from None

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        connection.execute(_WATCH_CLIENT)
        connection.commit()

    return engine
