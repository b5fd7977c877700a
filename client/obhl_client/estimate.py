"""An estimate that prints as a table and converts to what comes next."""

import html
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from obhl_client import names, tables
from obhl_client.errors import FormatError, ObhlError
from obhl_client.plots import couplings as coupling_plot
from obhl_client.plots import curves as curve_plot
from obhl_client.plots import device as device_plot
from obhl_client.schemas import estimate as wire
from obhl_client.schemas.definition import Units
from obhl_client.terms import canonical_name, reads_as_term
from obhl_client.units import RADIANS_PER_SECOND, SECONDS

_COLUMNS = ("name", "kind", "mean", "sd", "prior_mean", "prior_sd", "unit")
_HEADER = ("parameter", "mean", "sd", "prior mean", "prior sd", "unit")
_ROWS_AT_A_PROMPT = 60
_NAMES_IN_A_CELL = 4


class _NoSuchParameterError(ObhlError, KeyError):
    def __str__(self) -> str:
        return (
            f"{self.args[0]!r} is none of the estimate's parameters. Those have qubits by their"
            " integer labels, as in 'Z0 Z1' and 'decay/0', even if the qubits have names"
        )


class Estimate(wire.Estimate):
    """`estimate["X0 X1"]` is one parameter, with its `mean` and `sd`."""

    experiment: str = ""
    units: Units | None = None
    simulated: bool = False
    qubit_names: dict[str, str] = Field(default={})

    @model_serializer(mode="wrap")
    def _without_unused(self, dump: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        return {key: value for key, value in dump(self).items() if value or key != "qubit_names"}

    def __getitem__(self, name: str) -> wire.Parameter:
        wanted = canonical_name(name)
        for parameter in self.parameters:
            if parameter.name == wanted:
                return parameter
        raise _NoSuchParameterError(name)

    def __contains__(self, name: str) -> bool:
        return canonical_name(name) in {parameter.name for parameter in self.parameters}

    def couplings(
        self, controls: Mapping[str, float] | None = None, *, angular: bool = False
    ) -> dict[str, float]:
        """The mean Hamiltonian by term, with these control amplitudes on.

        `angular` converts it to radians per unit of the experiment's time, for an SDK's exp(-iHt).
        """
        terms = {p.name: p.mean for p in self.parameters if p.kind == "coupling"}
        for control, amplitude in (controls or {}).items():
            owned = [
                p
                for p in self.parameters
                if p.kind == "control" and p.name.startswith(f"{control}/")
            ]
            if not owned:
                raise FormatError(f"controls: must name the experiment's controls; got {control!r}")
            for parameter in owned:
                term = parameter.name.removeprefix(f"{control}/")
                terms[term] = terms.get(term, 0.0) + amplitude * parameter.mean
        factor = self._angular_factor() if angular else 1.0
        return {term: factor * coupling for term, coupling in terms.items()}

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each parameter, indexed by name."""
        import pandas

        columns, rows = self._values()
        return pandas.DataFrame(rows, columns=columns).set_index("name")

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The parameters as CSV text, also saved if there is a `path`."""
        text = tables.as_csv(*self._values())
        if path is not None:
            Path(path).write_text(text, encoding="utf-8")
        return text

    def plot_couplings(
        self,
        parameters: str | Iterable[str] | None = None,
        *,
        reference: Mapping[str, float] | None = None,
        difference: bool = False,
        ax: Any = None,
    ) -> Any:
        """Draw parameters with their 95% intervals, and return the matplotlib Axes.

        `parameters` are names such as `"Z0 Z1"`, or families such as `"ZZ"`, `"decay"` and
        `"drive/X"`. By default they are all couplings. `reference` has values to compare with, by
        name, and `difference` draws the estimate less those, so that small error bars show.
        """
        return coupling_plot.draw(self, parameters, reference, difference, ax)

    def plot_curves(self, curves: wire.Curve | Iterable[wire.Curve], *, ax: Any = None) -> Any:
        """Draw what `experiment.curves()` gives: points with one sd, and fits with 95% bands.

        `ax` is one Axes for all curves, or an array with one for each. Without it each curve gets a
        panel of a new figure, and the array of those is returned.
        """
        return curve_plot.draw(self, curves, ax)

    def plot_map(
        self,
        qubits: str | None = None,
        bonds: str | None = None,
        *,
        show: str = "mean",
        positions: Mapping[names.Qubit, Sequence[float]] | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the device with coloured qubits and bonds, and return the matplotlib Axes.

        `qubits` is a family such as `"Z"` or `"decay"`, or `"T1"`, `"T2"` or `"T2*"`. `bonds` is
        one such as `"ZZ"`. Each is by default the strongest family of couplings. `show` is `"mean"`
        or `"sd"`. `positions` gives each qubit's (x, y), by label or name. Without them the layout
        follows from the bonds, and a dense graph is drawn as a matrix.
        """
        return device_plot.draw(self, qubits, bonds, show, positions, ax)

    def __str__(self) -> str:
        return self._text(len(self.parameters))

    def __repr__(self) -> str:
        return self._text(_ROWS_AT_A_PROMPT)

    def _repr_html_(self) -> str:
        title, *notes = (f"<p>{html.escape(n)}</p>" for n in self._notes(_ROWS_AT_A_PROMPT))
        return title + tables.as_html(*self._table(_ROWS_AT_A_PROMPT)) + "".join(notes)

    def _text(self, limit: int) -> str:
        title, *notes = self._notes(limit)
        return "\n".join([title, tables.as_text(*self._table(limit)), *notes])

    def _listed(self, limit: int) -> list[wire.Parameter]:
        """The lab's own unknowns come first, or the many terms that they give would bury them."""
        return sorted(self.parameters, key=lambda own: own.kind != "parameter")[:limit]

    def _table(self, limit: int) -> tuple[tables.Row, list[tables.Row]]:
        width = len(_HEADER) - (self.units is None)
        shown = self._listed(limit)
        rows: list[tables.Row] = [
            (
                p.name,
                _mean_or_limit(p),
                tables.to_precision(p.sd, p.sd),
                f"{p.prior_mean + 0.0:.4g}",
                f"{p.prior_sd:.4g}",
                self.unit_of(p),
            )[:width]
            for p in shown
        ]
        if not self.qubit_names:
            return _HEADER[:width], rows
        qubits = (self._named(p.qubits, _NAMES_IN_A_CELL) for p in shown)
        named = [(row[0], on, *row[1:]) for row, on in zip(rows, qubits, strict=True)]
        return (_HEADER[0], "qubits", *_HEADER[1:width]), list(named)

    def _named(self, qubits: list[int], most: int | None = None) -> str:
        """In the order of a term's factors."""
        return names.written(sorted(qubits), self.qubit_names, most)

    def _notes(self, limit: int) -> list[str]:
        """The title, then what follows the table."""
        facts = [f"{tables.counted(self.shots, 'shot')} in {tables.counted(self.batches, 'batch')}"]
        facts += [f"{self.pending:,} more pending"] if self.pending else []
        facts += [] if self.settled else ["not settled"]
        facts += [f"misfit {self.misfit.ratio:.2f}"] if self.misfit else []
        facts += [f"as of {self.as_of.isoformat(timespec='seconds')}"] if self.as_of else []
        facts += ["goal reached"] if self.progress.done else []
        notes = [f"{self.experiment}{' (simulated)' if self.simulated else ''}: {', '.join(facts)}"]
        if (hidden := len(self.parameters) - limit) > 0:
            notes.append(f"... and {hidden:,} more, which print() and to_pandas() show")
        if any(map(_is_upper_limit, self._listed(limit))):
            notes.append("< marks a size that may be 0, and gives the top of its 95% interval")
        notes += map(self._lifetimes, self.coherence[:limit])
        if any(probe.sequence for probe in self.probes):
            notes += map(_probe_note, self.probes[:limit])
        return notes + [self._warning(warning) for warning in self.warnings]

    def _warning(self, warning: wire.EstimateWarning) -> str:
        has_names = self.qubit_names and warning.qubits
        where = f" on {self._named(warning.qubits, _ROWS_AT_A_PROMPT)}" if has_names else ""
        return f"Warning {warning.code}{where}: {warning.message}"

    def _lifetimes(self, coherence: wire.Coherence) -> str:
        def span(lifetime: wire.Lifetime) -> str:
            times = (lifetime.value, lifetime.low, lifetime.high)
            value, low, high = ("inf" if time is None else f"{time:.4g}" for time in times)
            unit = f" {self.units.time}" if self.units and self.units.time else ""
            return f"{value}{unit} (95%: {low} to {high})"

        named = (("T1", coherence.t1), ("T2", coherence.t2), ("T2*", coherence.t2_star))
        times = ", ".join(f"{n} {span(t)}" for n, t in named if t)
        return f"Qubit {self._named([coherence.qubit])}: {times}"

    def _values(self) -> tuple[tables.Row, list[tuple[object, ...]]]:
        columns = (*_COLUMNS, "qubit_names") if self.qubit_names else _COLUMNS
        rows: list[tuple[object, ...]] = [
            (
                p.name,
                p.kind,
                p.mean,
                p.sd,
                p.prior_mean,
                p.prior_sd,
                self.unit_of(p),
                self._named(p.qubits),
            )
            for p in self.parameters
        ]
        return columns, [row[: len(columns)] for row in rows]

    def unit_of(self, parameter: wire.Parameter) -> str:
        """The unit of one of its parameters, such as `kHz` or `1/us`. Empty if it is not known."""
        units = self.units or Units()
        is_of_a_term = reads_as_term(parameter.name.rpartition("/")[2])
        unit_of_kind = {
            "coupling": units.frequency,
            "control": units.frequency,
            "rate": units.time and f"1/{units.time}",
            "fluctuation": units.frequency if is_of_a_term else None,
            "drift": units.frequency if is_of_a_term else None,
            "time_offset": units.time,
        }
        return unit_of_kind.get(parameter.kind) or ""

    def _angular_factor(self) -> float:
        if self.units is None or self.units.frequency is None:
            return 1.0
        if self.units.time is None:
            raise FormatError("angular: needs units.time in the experiment's definition; got none")
        return RADIANS_PER_SECOND[self.units.frequency] * SECONDS[self.units.time]


def _is_upper_limit(parameter: wire.Parameter) -> bool:
    """Whether it is a size, and so never negative, that lies within 2 sd of 0."""
    return parameter.kind in ("fluctuation", "drift") and parameter.mean < 2 * parameter.sd


def _mean_or_limit(parameter: wire.Parameter) -> str:
    if _is_upper_limit(parameter):
        return f"< {tables.to_precision(parameter.mean + tables.Z_95 * parameter.sd, parameter.sd)}"
    return tables.to_precision(parameter.mean, parameter.sd)


def _probe_note(probe: wire.ProbeSummary) -> str:
    name = tables.probe_name(probe.preparation, probe.controls, probe.sequence)
    facts = [tables.counted(probe.shots, "shot")]
    facts += [f"{unused:,} unused"] if (unused := probe.shots - probe.shots_used) > 0 else []
    facts += [f"misfit {probe.misfit.ratio:.2f}"] if probe.misfit else []
    return f"Probe {name}: {', '.join(facts)}"
