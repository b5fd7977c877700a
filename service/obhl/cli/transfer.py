"""Commands that carry files to and from a service: create, import, export and restore."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from obhl.cli.remote import Name, Token, Url, connected
from obhl_client.tables import counted


def create(
    file: Annotated[Path, typer.Argument(help="The definition, in TOML, YAML or JSON.")],
    url: Url = None,
    token: Token = None,
) -> None:
    """Create an experiment from a definition file."""
    from obhl.cli.definition_file import read_definition

    with connected(url, token) as client:
        experiment = client.create(read_definition(file))
        parameters = len(experiment.estimate(fresh=False).parameters)
        typer.echo(f"{experiment.name} is ready, with {counted(parameters, 'parameter')}.")


def import_counts(
    name: Name,
    file: Annotated[Path, typer.Argument(help="Counts or single shots, as text or .xlsx.")],
    default: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=VALUE", help="A value for a column that the file lacks."),
    ] = None,
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="A column to skip.")
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(help="The decimal mark, if the file leaves it open.")
    ] = None,
    sheet: Annotated[
        str | None, typer.Option(help="The worksheet, if several of a workbook hold counts.")
    ] = None,
    qubits_by: Annotated[
        str | None,
        typer.Option(metavar="names|labels", help="How to read qubits that could be either."),
    ] = None,
    id: Annotated[
        str | None, typer.Option(help="The batch's id.", show_default="made from the counts")
    ] = None,
    measured_at: Annotated[
        datetime | None,
        typer.Option(parser=datetime.fromisoformat, metavar="TIME", help="Like 2026-01-05T10:00Z."),
    ] = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Post a table of counts as one batch. Rows that were imported before count once."""
    if any("=" not in pair for pair in default or ()):
        raise typer.BadParameter(f"must be COLUMN=VALUE; got {default}", param_hint="--default")
    defaults = dict(pair.split("=", 1) for pair in default or ())
    if len(defaults) < len(default or ()):
        problem = f"must name each column once, like 'controls=a=1 b=2'; got {default}"
        raise typer.BadParameter(problem, param_hint="--default")
    with connected(url, token) as client:
        experiment = client.experiment(name)
        known = {batch.id for batch in experiment.batches()}
        batch = experiment.import_csv(
            file,
            defaults=defaults,
            ignore=ignore or (),
            decimal=decimal,
            sheet=sheet,
            qubits_by=qubits_by,
            id=id,
            measured_at=measured_at,
        )
        assert batch is not None  # only a spool defers a batch
        what = f"{counted(batch.shots, 'shot')} in {counted(batch.records, 'record')}"
        if batch.retracted:
            typer.echo(f"Batch {batch.id} has these counts, and stays retracted. See --id.")
        elif batch.id in known:
            typer.echo(f"Nothing new: batch {batch.id} has these counts already.")
        else:
            typer.echo(f"Imported {what} as batch {batch.id}.")


def export(
    name: Name,
    file: Annotated[Path | None, typer.Argument(show_default="NAME.ndjson")] = None,
    url: Url = None,
    token: Token = None,
) -> None:
    """Save a whole experiment to a file, to be restored on any server."""
    file = file or Path(f"{name}.ndjson")
    with connected(url, token) as client:
        client.experiment(name).export(file)
        typer.echo(f"Saved {name} as {file}.")


def restore(
    name: Name,
    file: Annotated[Path, typer.Argument(help="A file that export saved.")],
    url: Url = None,
    token: Token = None,
) -> None:
    """Create an experiment from an exported file, under any name."""
    with connected(url, token) as client:
        batches = client.restore(name, file).batches()
        typer.echo(f"Restored {name}, with {counted(len(batches), 'batch')}.")
