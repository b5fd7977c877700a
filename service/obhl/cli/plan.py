"""The command that forecasts an experiment before it is run."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from obhl.cli.failure import fail
from obhl_client import tables

if TYPE_CHECKING:
    from obhl.design import Plan
    from obhl.model import Model

_MOST_LISTED = 12
_MOST_NAMES = 4


def plan(
    file: Annotated[
        Path, typer.Argument(help="A definition: TOML, YAML or JSON.", show_default=False)
    ],
    devices: Annotated[int, typer.Option(min=1, help="How many to draw from the prior.")] = 5,
    as_json: Annotated[bool, typer.Option("--json", help="Print it as JSON.")] = False,
) -> None:
    """Forecast what a goal will cost, and what the design cannot identify. Needs no service."""
    from obhl import design
    from obhl.cli.definition_file import read_definition
    from obhl.errors import InputError
    from obhl.lab.errors import named_errors
    from obhl.model import Model
    from obhl_client.errors import ObhlError

    try:
        document = read_definition(file)
        with named_errors(document):
            model = Model(document)
    except (InputError, ObhlError, OSError) as error:
        fail(str(error))
    forecast = design.plan(model, devices=devices)
    if as_json:
        typer.echo(json.dumps(asdict(forecast), indent=2))
    else:
        typer.echo("\n\n".join(_paragraphs(model, forecast, devices)))


def _paragraphs(model: "Model", forecast: "Plan", devices: int) -> Iterator[str]:
    definition, drawn = model.definition, tables.counted(devices, "device")
    yield f"{definition.name}: a forecast for {drawn} drawn from the prior."
    yield from forecast.warnings
    rows = [("0", forecast.prior_sd), *((f"{n:,}", sd) for n, sd in forecast.sd_after.items())]
    rows.append(("endless", forecast.best_sd))
    yield tables.as_text(("shots", "rms sd"), [(shots, f"{sd:.2g}") for shots, sd in rows])
    if shares := {probe: share for probe, share in forecast.shares.items() if share >= 0.005}:
        yield _table(("probe", "share of shots"), shares, "{:.0%}")
    if definition.goal:
        yield _verdict(model, definition.goal.sd, forecast)
    if forecast.shots_an_hour:
        yield f"Under drift, keeping it takes {_rounded(forecast.shots_an_hour)} shots an hour."
    if forecast.unidentified:
        yield f"This design cannot identify:\n{_sds_that_stay(model, forecast.unidentified)}"
    else:
        yield "Every coupling and rate can be learned to half its prior sd or better."
    if forecast.obstacle:
        yield f"The likely limit: {forecast.obstacle}."
    memory, seconds = (
        _rounded(max(forecast.fit_bytes / 1e6, 1)),
        _rounded(max(forecast.fit_seconds, 1)),
    )
    yield f"A fit from cold takes roughly {memory} MB and {seconds} s on one core."


def _verdict(model: "Model", sd: float, forecast: "Plan") -> str:
    if forecast.shots is None or forecast.shots_range is None:
        table = _sds_that_stay(model, forecast.out_of_reach)
        return f"The goal, an sd of {sd:g}, is out of reach" + (
            f":\n{table}" if forecast.out_of_reach else "."
        )
    low, high = map(_rounded, forecast.shots_range)
    spread = f" ({low} to {high})" if low != high else ""
    has_costs = "cost" in model.definition.lab.model_fields_set
    cost = f", at a lab cost of {forecast.cost:.3g}" if has_costs else ""
    return f"The goal, an sd of {sd:g}, takes about {_rounded(forecast.shots)} shots{spread}{cost}."


def _sds_that_stay(model: "Model", sds: Mapping[str, float]) -> str:
    from obhl_client.names import written

    def titled(name: str) -> str:
        qubits = written(model.labels_under([name]), model.definition.qubit_names, _MOST_NAMES)
        return f"{name} ({qubits})" if qubits and model.definition.qubit_names else name

    by_title = {titled(name): sd for name, sd in sds.items()}
    return _table(("parameter", "sd that stays"), by_title, "{:.2g}")


def _table(header: tables.Row, values: Mapping[str, float], style: str) -> str:
    ranked = sorted(values, key=lambda name: -values[name])
    rows = [(name, style.format(values[name])) for name in ranked[:_MOST_LISTED]]
    if len(ranked) > _MOST_LISTED:
        rows.append((f"and {len(ranked) - _MOST_LISTED} more", ""))
    return tables.as_text(header, rows)


def _rounded(amount: float) -> str:
    return f"{float(f'{amount:.2g}'):,.0f}"
