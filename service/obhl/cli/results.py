"""Commands that show what a service has learned: estimate and recommend."""

import json
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from obhl.cli.remote import Name, Token, Url, connected
from obhl_client import tables

if TYPE_CHECKING:
    from obhl_client.schemas.recommendation import Measurement


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


FormatOption = Annotated[Format, typer.Option("--format", help="How to print it.")]

_MEASUREMENT_COLUMNS = ("preparation", "controls", "time", "qubits", "bases", "shots")


def estimate(
    name: Name,
    fresh: Annotated[bool, typer.Option(help="Wait until every batch is in and settled.")] = True,
    output: FormatOption = Format.TABLE,
    url: Url = None,
    token: Token = None,
) -> None:
    """Print an experiment's parameters with their error bars."""
    with connected(url, token) as client:
        latest = client.experiment(name).estimate(fresh=fresh)
    if output is Format.CSV:
        typer.echo(latest.to_csv(), nl=False)
        for warning in latest.warnings:
            typer.echo(f"Warning {warning.code}: {warning.message}", err=True)
    else:
        typer.echo(latest.model_dump_json(indent=2) if output is Format.JSON else str(latest))


def recommend(
    name: Name,
    shots: Annotated[int | None, typer.Option(help="At most this many shots.")] = None,
    worker: Annotated[str | None, typer.Option(help="Reserve the work under this name.")] = None,
    output: FormatOption = Format.TABLE,
    url: Url = None,
    token: Token = None,
) -> None:
    """Print what to measure next."""
    from obhl_client.names import written

    with connected(url, token) as client:
        experiment = client.experiment(name)
        recommendation = experiment.recommend(shots, worker=worker)
        definition = experiment.definition()
    if output is Format.JSON:
        typer.echo(recommendation.model_dump_json(indent=2, exclude_none=True))
        return
    measurements, columns = recommendation.measurements, list(_MEASUREMENT_COLUMNS)
    rows = [_cells(measurement) for measurement in measurements]
    if definition.qubit_names:
        columns.append("qubit_names")
        for row, measurement in zip(rows, measurements, strict=True):
            row.append(written(measurement.qubits or definition.labels, definition.qubit_names))
    for field in ("sequence", "axes"):
        values = [m.model_dump(mode="json", include={field}).get(field) for m in measurements]
        if any(value is not None for value in values):
            columns.append(field)
            for row, value in zip(rows, values, strict=True):
                row.append(json.dumps(value) if isinstance(value, list) else value or "")
    typer.echo(f"{recommendation.id}: {recommendation.reason}", err=output is Format.CSV)
    if output is Format.CSV:
        typer.echo(tables.as_csv(columns, rows), nl=False)
    elif rows:
        typer.echo(tables.as_text(columns, rows))


def _cells(measurement: "Measurement") -> list[str]:
    """Spelled as `obhl import` reads them."""
    return [
        measurement.preparation,
        " ".join(f"{name}={amplitude!r}" for name, amplitude in measurement.controls.items()),
        "" if measurement.time is None else repr(measurement.time),
        " ".join(map(str, measurement.qubits or ())),
        measurement.bases or "",
        str(measurement.shots),
    ]
