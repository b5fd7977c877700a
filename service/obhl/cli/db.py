"""`obhl db`: looking after the database, also while the service runs."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from obhl.cli.failure import explained, fail

app = typer.Typer(help="Upgrade, back up or repair the database.", no_args_is_help=True)

DatabaseUrl = Annotated[
    str, typer.Option(envvar="OBHL_DATABASE", help="A sqlite:/// or postgresql:// URL.")
]
_DEFAULT = "sqlite:///obhl.db"  # the store's, whose import would slow every command


@app.command()
def upgrade(database: DatabaseUrl = _DEFAULT) -> None:
    """Create the schema, or migrate it to this version's."""
    from obhl.store import Database, schema

    with explained(), closing(Database(database)) as store:
        schema.upgrade(store)
    typer.echo(f"The database has schema {schema.known_revisions()[0]}.")


@app.command()
def backup(
    target: Annotated[Path, typer.Argument(help="A new file.")], database: DatabaseUrl = _DEFAULT
) -> None:
    """Write a consistent copy: a SQLite file, or an archive for pg_restore."""
    from obhl.store import Database
    from obhl.store.backup import back_up

    with explained(), closing(Database(database)) as store:
        back_up(store, target)
    typer.echo(f"Wrote {target}.")


@app.command()
def rebuild(
    name: Annotated[str, typer.Argument(help="The experiment's name.")],
    database: DatabaseUrl = _DEFAULT,
) -> None:
    """Discard an experiment's pooled statistics and fit, and make them anew from its batch log."""
    from obhl.lab import Lab, LabSettings, WorkLimits
    from obhl.lab.estimation import updater
    from obhl.store import schema

    with explained():
        lab = Lab(LabSettings(database=database), WorkLimits())
        with closing(lab.database):
            schema.require_current(lab.database)
            estimate = updater.rebuild(lab, name)
    if estimate.failure:
        fail(f"the rebuild failed ({estimate.failure}); the last good estimate stays")
    typer.echo(f"Rebuilt {name} from {estimate.batches} batches.")
