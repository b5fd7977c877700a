"""A consistent copy of a database that is in use."""

import os
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa

from obhl.store.database import Database, StoreError


def back_up(database: Database, target: Path) -> None:
    """Write a SQLite file, or an archive for pg_restore. `target` appears only when complete."""
    if target.exists():
        raise StoreError(f"the backup must be a new file; {target} exists")
    partial = target.with_name(f"{target.name}.{os.getpid()}.partial")
    try:
        (_copy_sqlite if database.is_sqlite else _dump_postgres)(database.url, partial)
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.rename(target)
    except (OSError, sqlite3.Error) as error:
        raise StoreError(f"the backup to {target} failed: {error}") from None
    finally:
        partial.unlink(missing_ok=True)


def _copy_sqlite(url: sa.URL, target: Path) -> None:
    source = Path(url.database or "")
    if not source.is_file():
        raise StoreError(f"database: must exist to be backed up; there is no {source}")
    with closing(sqlite3.connect(source)) as original, closing(sqlite3.connect(target)) as copy:
        original.backup(copy)


def _dump_postgres(url: sa.URL, target: Path) -> None:
    program = shutil.which("pg_dump")
    if program is None:
        raise StoreError("a backup of PostgreSQL needs pg_dump: install postgresql-client")
    # The password goes by the environment, as anyone can read a command line.
    address = sa.URL.create(
        "postgresql", url.username, None, url.host, url.port, url.database, url.query
    ).difference_update_query(["password"])
    password = url.password or url.query.get("password")
    environment = {**os.environ, **({"PGPASSWORD": str(password)} if password else {})}
    command = [program, "--format=custom", "--no-password", f"--file={target}", str(address)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        raise StoreError(f"pg_dump failed: {done.stderr.strip()}")
