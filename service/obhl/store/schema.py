"""Bringing a database's schema up to this code's."""

from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from obhl.store.database import Database, StoreError, Task


def alembic_config() -> Config:
    config = Config()
    location = str(Path(__file__).with_name("migrations"))
    config.set_main_option("script_location", location.replace("%", "%%"))
    return config


def known_revisions() -> list[str]:
    """Newest first."""
    scripts = ScriptDirectory.from_config(alembic_config())
    return [script.revision for script in scripts.walk_revisions()]


def upgrade(database: Database) -> None:
    """Migrate in one transaction. Of several processes that start together, one does the work."""
    with database.writing() as connection:
        if not database.is_sqlite:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(int(Task.MIGRATE), 0)))
        if _revision(connection) != known_revisions()[0]:
            config = alembic_config()
            config.attributes["connection"] = connection
            command.upgrade(config, "head")


def require_current(database: Database) -> None:
    with database.reading() as connection:
        found, wanted = _revision(connection), known_revisions()[0]
    if found != wanted:
        raise StoreError(
            f"the database must have schema {wanted}; it has {found or 'none'}."
            " Run `obhl db upgrade`."
        )


def _revision(connection: sa.Connection) -> str | None:
    found = MigrationContext.configure(connection).get_current_revision()
    if found is not None and found not in known_revisions():
        raise StoreError(
            f"the database has schema {found}, which is newer than this obhl knows"
            f" ({known_revisions()[0]}). Upgrade obhl, or restore a backup made before the"
            " database was upgraded."
        )
    return found
