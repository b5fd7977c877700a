"""`obhl demo`: the closed loop over HTTP, against a simulated chain or chip."""

import itertools
import math
import signal
import sys
import tempfile
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from importlib.util import find_spec
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from obhl.cli.failure import explained, fail
from obhl.cli.remote import connected
from obhl_client import tables
from obhl_client.clocks import SimulatedClock

if TYPE_CHECKING:
    from obhl_client import Estimate, Experiment

_NAME = "demo"
_GOAL_SD = 0.03
_MOST_BATCHES = 15
_MOST_ROWS = 100
_CHIP_GOAL_SD = 0.05
_DRIFT_GOAL_SD = 0.2
_DRIFT_SECONDS = 3600


class Device(StrEnum):
    chain = "chain"
    chip = "chip"
    drifting = "drifting"


def demo(
    context: typer.Context,
    qubits: Annotated[
        int, typer.Option(min=2, max=200, help="A chip that stands still has 27.")
    ] = 8,
    seed: Annotated[int, typer.Option(min=0, max=10**9, help="Picks the device.")] = 0,
    port: Annotated[int, typer.Option(help="By default, a free one.", show_default=False)] = 0,
    device: Annotated[
        Device,
        typer.Option(help="The paper's chain, a chip of idle transmons, or one that drifts."),
    ] = Device.chain,
) -> None:
    """Learn a simulated device's Hamiltonian, with the dashboard to watch it on."""
    from obhl.api import Settings, background_server
    from obhl.simulator.methods import LARGEST_EXACT

    if getattr(context.get_parameter_source("qubits"), "name", "") == "DEFAULT":
        qubits = 27 if device is Device.chip else qubits
    build = {Device.chain: chain, Device.chip: chip, Device.drifting: drifting}[device]
    definition = build(qubits, seed)
    if device is Device.chain and qubits > LARGEST_EXACT and find_spec("tenpy") is None:
        fail(f"more than {LARGEST_EXACT} qubits need TeNPy: pip install 'obhl[mps]'")
    for number in (signal.SIGINT, signal.SIGTERM):  # a background job starts with SIGINT ignored
        signal.signal(number, signal.default_int_handler)  # so that the database is removed
    with explained(), tempfile.TemporaryDirectory(prefix="obhl-demo-") as folder:
        database = f"sqlite:///{folder}/demo.db"
        settings = Settings(
            database=database,
            host="127.0.0.1",
            port=port,
            token=None,
            read_token=None,
            migrate=True,
            log_level="warning",
        )
        with background_server(settings, separate_process=True) as url:
            typer.echo(f"Dashboard: {url}/#/{_NAME}")
            with connected(url, token=None) as client:
                experiment = client.create(definition)
                kind = "drifting chip" if device is Device.drifting else device
                typer.echo(f"Learning a simulated {kind} of {qubits} qubits.")
                unit = definition["units"]["frequency"]
                estimate = (_follow if device is Device.drifting else _learn)(
                    experiment, seed, unit
                )
                typer.echo(_report(estimate, experiment.truth(estimate.as_of), unit))
            if sys.stdin.isatty() and sys.stdout.isatty():
                _linger(url)


def chain(qubits: int, seed: int) -> dict[str, Any]:
    """Every coupling of one or two neighbours, known to 0.1, and four calibrated control fields."""
    import numpy as np

    from obhl.simulator.methods import LARGEST_EXACT

    rng = np.random.default_rng(seed)
    terms = [f"{a}{q}" for q in range(qubits) for a in "XYZ"]
    terms += [f"{a}{q} {b}{q + 1}" for q in range(qubits - 1) for a in "XYZ" for b in "XYZ"]

    def operator(sd: float) -> dict[str, Any]:
        return {"sd": sd, "terms": {term: round(rng.normal(), 3) for term in terms}}

    return {
        "name": _NAME,
        "qubits": qubits,
        "units": {"frequency": "MHz", "time": "us"},
        "hamiltonian": operator(0.1),
        "controls": {f"field-{i}": operator(0.001) for i in range(1, 5)},
        "preparations": {"ground": {"kind": "steady"}},
        # A long chain is simulated shot by shot, and a short one at no cost per shot.
        "lab": {"shots": 200_000 if qubits <= LARGEST_EXACT else 10_000},
        "goal": {"sd": _GOAL_SD},
        "simulator": {"seed": seed},
    }


def chip(qubits: int, seed: int) -> dict[str, Any]:
    """Idle transmons with their detunings, ZZ, T1 and T2. The goal is every ZZ."""
    from obhl.simulator.chips import heavy_hex, idle_chip

    definition = idle_chip(heavy_hex(qubits), seed, _CHIP_GOAL_SD)
    return definition | {"name": _NAME, "lab": definition["lab"] | {"shots": 2000}}


def drifting(qubits: int, seed: int) -> dict[str, Any]:
    """A chip whose frequencies have walked for the last hour. Halfway, the first one jumped."""
    names = [f"Z{q}" for q in range(qubits)]
    own, start = chip(qubits, seed), datetime.now(UTC) - timedelta(seconds=_DRIFT_SECONDS)
    own["simulator"]["truth"] |= {
        f"drift/{name}": 0.1 / (1 + k % 3) for k, name in enumerate(names)
    }
    jumps = [{"after": _DRIFT_SECONDS / 2, "by": {names[0]: 4.0}}]
    return own | {
        "drift": {name: {"size": {"mean": 0.05, "sd": 0.05}, "seconds": 60} for name in names},
        "goal": {"terms": names, "sd": _DRIFT_GOAL_SD},
        "lab": own["lab"] | {"shots": 1000},
        "simulator": own["simulator"] | {"start": start, "jumps": jumps},
    }


def _follow(experiment: "Experiment", seed: int, unit: str) -> "Estimate":
    simulator, seeds = experiment.definition().simulator, itertools.count(seed * 10**3)
    clock = SimulatedClock(simulator.start if simulator else None)
    typer.echo(f"Keeping every frequency to {_DRIFT_GOAL_SD} {unit} for an hour, on a fast clock.")
    estimate = experiment.monitor(
        lambda asked: experiment.simulate(asked, seed=next(seeds), at=clock.now()),
        seconds=_DRIFT_SECONDS,
        together=True,
        clock=clock,
    )
    for jump in experiment.track().jumps:
        changes = zip(jump.parameters, jump.changes, strict=True)
        what = ", ".join(f"{name} by {change:+.1f} {unit}" for name, change in changes)
        typer.echo(f"A jump, seen at {jump.time.astimezone():%H:%M}: {what}.")
    return estimate


def _learn(experiment: "Experiment", seed: int, unit: str) -> "Estimate":
    with Progress(TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()) as bar:
        task = bar.add_task("Preparing", total=_MOST_BATCHES)
        estimate = experiment.estimate()
        for number in range(_MOST_BATCHES):
            recommendation = experiment.recommend()
            if not recommendation.measurements:
                break
            records = experiment.simulate(
                recommendation.measurements, seed=seed * _MOST_BATCHES + number
            )
            experiment.post(records, recommendation=recommendation)
            estimate = experiment.estimate()
            state = f"{estimate.shots:,} shots, rms error bar {estimate.progress.rms_sd:.4f} {unit}"
            bar.update(task, advance=1, description=state)
        bar.update(task, completed=_MOST_BATCHES)
    return estimate


def _report(estimate: "Estimate", truth: dict[str, float], unit: str) -> str:
    couplings = [parameter for parameter in estimate.parameters if parameter.kind == "coupling"]
    shown = couplings if len(couplings) <= _MOST_ROWS else couplings[:: len(couplings) // 25]
    rows = [
        [
            p.name,
            *(tables.to_precision(x, p.sd) for x in (p.mean, p.sd, truth[p.name], p.prior_mean)),
        ]
        for p in shown
    ]
    errors = [(p.mean - truth[p.name], p.sd) for p in couplings]
    rms = math.sqrt(sum(error**2 for error, _ in errors) / len(errors))
    covered = sum(abs(error) <= tables.Z_95 * sd for error, sd in errors)
    return "\n".join(
        [
            tables.as_text(["term", "estimate", "+-", "truth", "prior"], rows),
            f"\n{len(shown)} of {len(couplings)} couplings, in {unit}, after {estimate.shots:,}"
            f" simulated shots in {estimate.batches} batches. The rms error is {rms:.4f}.",
            f"95% intervals hold the truth for {covered} of them ({covered / len(errors):.0%}).",
            *(f"Warning: {warning.message}" for warning in estimate.warnings),
        ]
    )


def _linger(url: str) -> None:
    typer.echo(f"Still serving {url}/#/{_NAME}. Ctrl+C ends the demo and discards its data.")
    with suppress(KeyboardInterrupt):
        while True:
            time.sleep(3600)
