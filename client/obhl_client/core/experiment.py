"""What can be done with one experiment."""

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obhl_client.core import files
from obhl_client.core.connection import LONGEST_WORK, Connection
from obhl_client.core.folders import folder_of
from obhl_client.core.known import KnownDefinition, names_in
from obhl_client.core.outbox import EXPERIMENTS, Outbox, Records, fields_of
from obhl_client.core.spool import Spool
from obhl_client.core.steps import Steps, call
from obhl_client.core.wire import Model, checked_name, encode, require_export, validated
from obhl_client.errors import InvalidRequestError, UnavailableError
from obhl_client.estimate import Estimate
from obhl_client.schemas import service
from obhl_client.schemas.batch import Record
from obhl_client.schemas.definition import Definition, Units
from obhl_client.schemas.estimate import Curve, EstimateWarning, Track
from obhl_client.schemas.predictions import Observable, Predictions
from obhl_client.schemas.recommendation import Measurement, Recommendation, RecommendationRequest
from obhl_client.spreadsheets import read_csv

_LONGEST_QUERY = 2000  # characters: once escaped, they still fit the 8 KiB that proxies often allow


class ExperimentSteps:
    def __init__(self, connection: Connection, name: str, spool: Path | None) -> None:
        self.name = checked_name(name)
        self._connection = connection
        self._route = f"{EXPERIMENTS}/{self.name}"
        own_spool = Spool(folder_of(spool, self.name)) if spool else None
        self._outbox = Outbox(connection, self._route, own_spool)
        self._known = KnownDefinition(connection, self._route, own_spool)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"

    @property
    def spooled(self) -> int:
        """How many batches wait in the spool."""
        spool = self._outbox.spool
        return len(spool.waiting()) + len(spool.drafts()) if spool else 0

    def _create(self, definition: Definition | Mapping[str, Any]) -> Steps[None]:
        spool = self._outbox.spool
        try:
            created = yield from self._outbox.create(definition, retry=spool is None)
            yield from self._known.remember(created)
        except UnavailableError:
            if spool is None:
                raise
            yield from self._known.keep(validated(Definition, definition))
            yield from call(files.write_whole, spool.definition, encode(definition))
        yield from self._outbox.offer()

    def _definition(self) -> Steps[Definition]:
        """The latest revision. In an outage, a client with a spool gives the last that it saw."""
        return (yield from self._known.latest())

    def _patch(self, changes: Mapping[str, Any]) -> Steps[Definition]:
        """Revise the definition by a JSON merge patch. The stored batches are refitted."""
        yield from self._flush()
        revised = yield from self._ask(service.Experiment, "PATCH", "", changes, work=LONGEST_WORK)
        return (yield from self._known.remember(revised))

    def _apply_remedy(self, warning: EstimateWarning) -> Steps[Definition]:
        """Revise the definition by the `patch` of one of an estimate's warnings."""
        if not isinstance(warning, EstimateWarning):
            raise InvalidRequestError(
                f"warning: must be one of an estimate's `warnings`; got {warning!r:.80}"
            )
        if not warning.patch:
            raise InvalidRequestError(
                f"warning: must have a `patch`; got {warning.code!r}, which has none. Its message"
                f" says: {warning.message}"
            )
        return (yield from self._patch(warning.patch))

    def _delete(self) -> Steps[None]:
        """Delete the experiment and all its batches, for good."""
        yield from self._flush()
        yield from self._connection.delete(self._route, work=LONGEST_WORK)
        if self._outbox.spool is not None:
            yield from call(self._outbox.spool.forget)

    def _post(
        self,
        records: Records,
        *,
        id: str | None = None,
        recommendation: Recommendation | str | None = None,
        measured_at: datetime | None = None,
        readout: Mapping[Any, Any] | None = None,
    ) -> Steps[service.BatchSummary | None]:
        """Post a record, several, or a whole batch. Gives None if it waits in the spool.

        A record's `qubits` may hold names from the definition's `qubit_names`.
        """
        answers = getattr(recommendation, "id", recommendation)
        fields = fields_of(records)
        given, fields["records"] = list(fields["records"]), []
        if any(map(names_in, given)):
            yield from self._known.renew()  # another script may have renamed qubits
        for record in given:
            fields["records"].append((yield from self._known.labelled(record)))
        batch = self._outbox.batch(
            fields, id=id, recommendation=answers, measured_at=measured_at, readout=readout
        )
        return (yield from self._outbox.post(batch))

    def _import_csv(
        self,
        path: str | os.PathLike[str],
        *,
        defaults: Mapping[str, str] | None = None,
        ignore: Sequence[str] = (),
        decimal: str | None = None,
        sheet: str | None = None,
        qubits_by: str | None = None,
        id: str | None = None,
        measured_at: datetime | None = None,
    ) -> Steps[service.BatchSummary | None]:
        """Post a text file or workbook as one batch, less any top rows that were imported before.

        `defaults` gives values for columns that the file lacks, and `ignore` names columns to skip.
        `sheet` names a worksheet, if several hold counts. `qubits_by` is "names" or "labels", for
        a file whose qubits could be read either way.
        """
        definition = yield from self._known.latest()  # qubits may have been renamed
        options: dict[str, Any] = {"sheet": sheet, "definition": definition, "qubits_by": qubits_by}
        unit = (definition.units or Units()).time
        table = yield from call(read_csv, path, defaults, ignore, decimal, unit, **options)
        if id is None:
            yield from self._flush()
            table, last = table.after((yield from self._batches()))
            if not table.tallies:
                return last
        try:
            return (
                yield from self._post(table.records, id=id or table.id, measured_at=measured_at)
            )
        except InvalidRequestError as error:
            error.detail = table.locate(error.detail)
            raise

    def _flush(self) -> Steps[None]:
        """Send whatever waits in the spool, retrying as any other request does."""
        yield from self._outbox.flush()

    def _batches(self) -> Steps[list[service.BatchSummary]]:
        """Every batch, oldest first, retracted ones too."""
        batches: list[service.BatchSummary] = []
        query: dict[str, object] = {"order": "oldest"}
        while True:
            page = yield from self._ask(service.BatchPage, "GET", "/batches", query=query)
            batches += page.batches
            if page.next is None:
                return batches
            query["after"] = page.next

    def _retract(self, id: str) -> Steps[service.BatchSummary]:
        """Take a batch out of the estimate, for good. It stays on record."""
        route = f"/batches/{checked_name(id, 'id')}"
        yield from self._flush()
        return (yield from self._ask(service.BatchSummary, "DELETE", route))

    def _estimate(
        self, *, fresh: bool = True, timeout: float = LONGEST_WORK, at: datetime | None = None
    ) -> Steps[Estimate]:
        """The settled estimate with every batch in or, unless `fresh`, the latest one at once.

        With `drift` it is of the latest batch's moment, or of the moment `at`.
        """
        if fresh:
            yield from self._flush()
        definition = yield from self._known.any()
        query = _when(at) | ({"fresh": True, "timeout": timeout} if fresh else {})
        options = {"query": query, "work": timeout} if query else {}
        estimate = yield from self._ask(Estimate, "GET", "/estimate", **options)
        if estimate.revision > self._known.revision:
            definition = yield from self._definition()
        own = {"units": definition.units, "qubit_names": definition.qubit_names}
        return estimate.model_copy(
            update=own | {"experiment": self.name, "simulated": definition.simulator is not None}
        )

    def _curves(self, preparation: str | None = None, *, limit: int = 12) -> Steps[list[Curve]]:
        """Measured points and fitted lines of up to `limit` observables, with every batch in.

        Those that misfit come first. `Estimate.plot_curves` draws them.
        """
        yield from self._flush()
        query = {"preparation": preparation, "limit": limit, "fresh": True}
        options = {"query": query, "work": LONGEST_WORK}
        return (yield from self._ask(service.Curves, "GET", "/curves", **options)).curves

    def _covariance(self, parameters: Iterable[str] = ()) -> Steps[service.CovarianceMatrix]:
        """The latest covariance of these parameters, by default of every coupling."""
        query, reply = _naming(parameters), service.CovarianceMatrix
        if len(names := query["parameters"] or "") > _LONGEST_QUERY:
            body = {"parameters": names.split(",")}
            return (yield from self._ask(reply, "POST", "/covariance", body, work=LONGEST_WORK))
        return (yield from self._ask(reply, "GET", "/covariance", query=query, work=LONGEST_WORK))

    def _samples(
        self, count: int, parameters: Iterable[str] = (), *, seed: int | None = None
    ) -> Steps[dict[str, NDArray[np.float64]]]:
        """Joint draws from the Gaussian posterior, by name; by default of every coupling."""
        estimate = yield from self._estimate()
        covariance = yield from self._covariance(parameters)
        return _draw(estimate, covariance, count, np.random.default_rng(seed))

    def _history(self, parameters: Iterable[str] = ()) -> Steps[list[service.PastEstimate]]:
        """Earlier estimates, oldest first."""
        query = _naming(parameters)
        return (yield from self._ask(service.History, "GET", "/history", query=query)).estimates

    def _track(self, parameters: Iterable[str] = ()) -> Steps[Track]:
        """Parameters against the clock, in hindsight, with every batch in.

        By default they are those that drift.
        """
        yield from self._flush()
        query = {**_naming(parameters), "fresh": True}
        return (yield from self._ask(Track, "GET", "/track", query=query, work=LONGEST_WORK))

    def _predict(
        self,
        observables: Observable | Mapping[str, Any] | Iterable[Observable | Mapping[str, Any]],
        *,
        with_readout: bool = False,
        timeout: float = LONGEST_WORK,
    ) -> Steps[Predictions]:
        """The means of Pauli strings after quenches, with sds, by the fresh estimate.

        Each entry has an `observable`, and `preparation`, `controls`, `time` and `sequence` as in a
        record. `with_readout` gives the parities that the lab would see. `timeout` bounds the wait
        for the estimate.
        """
        entries = [observables] if isinstance(observables, Observable | Mapping) else observables
        request = {"observables": list(entries), "with_readout": with_readout}
        yield from self._flush()
        options = {"query": {"timeout": timeout}, "work": timeout + LONGEST_WORK}
        return (yield from self._ask(Predictions, "POST", "/predictions", request, **options))

    def _recommend(
        self, shots: int | None = None, *, worker: str | None = None, at: datetime | None = None
    ) -> Steps[Recommendation]:
        """What to measure next, in at most `shots` shots. Named workers get different work.

        With `drift` it is planned for now, or for the moment `at`.
        """
        return (yield from self._next_recommendation(shots, worker, at, retry=True))

    def _decline(self, recommendation: Recommendation | str) -> Steps[None]:
        """Say that this lab cannot make these measurements."""
        id = checked_name(getattr(recommendation, "id", recommendation), "recommendation")
        yield from self._ask(Recommendation, "POST", f"/recommendations/{id}/decline")

    def _simulate(
        self,
        measurements: Iterable[Measurement | Mapping[str, Any]],
        *,
        seed: int | None = None,
        at: datetime | None = None,
    ) -> Steps[list[Record]]:
        """Records from the simulated device, now or `at` some moment. Nothing is posted."""
        request = {"measurements": list(measurements), "seed": seed} | _when(at)
        route = "/simulator/measure"
        measured = yield from self._ask(service.Measured, "POST", route, request, work=LONGEST_WORK)
        return measured.records

    def _truth(self, at: datetime | None = None) -> Steps[dict[str, float]]:
        """The simulated device's true parameters, now or `at` some moment."""
        return (
            yield from self._ask(service.Truth, "GET", "/simulator/truth", query=_when(at))
        ).truth

    def _export(self, path: str | os.PathLike[str]) -> Steps[None]:
        """Save the whole experiment to a file that `restore` reads on any server."""
        yield from self._flush()
        partial, route = files.partial_beside(Path(path)), f"{self._route}/export"
        try:
            yield from self._connection.send("GET", route, read=require_export, save_to=partial)
            yield from call(files.move, partial, Path(path))
        finally:
            files.remove(partial)

    def _restore(self, path: Path) -> Steps[None]:
        yield from self._ask(service.Restored, "POST", "/restore", path, work=LONGEST_WORK)

    def _next_recommendation(
        self, shots: int | None, worker: str | None, at: datetime | None, *, retry: bool
    ) -> Steps[Recommendation]:
        request = validated(RecommendationRequest, {"shots": shots, "worker": worker, "at": at})
        yield from self._outbox.replay(retry=retry)
        options = {"work": LONGEST_WORK, "retry": retry}
        return (
            yield from self._ask(Recommendation, "POST", "/recommendations", request, **options)
        )

    def _ask(
        self, reply: type[Model], method: str, route: str, body: object = None, **options: Any
    ) -> Steps[Model]:
        return self._connection.ask(reply, method, self._route + route, body, **options)


def _when(at: datetime | None) -> dict[str, Any]:
    return {} if at is None else {"at": at.isoformat() if isinstance(at, datetime) else at}


def _naming(parameters: Iterable[str]) -> dict[str, str | None]:
    return {
        "parameters": (parameters if isinstance(parameters, str) else ",".join(parameters)) or None
    }


def _draw(
    estimate: Estimate, covariance: service.CovarianceMatrix, count: int, rng: np.random.Generator
) -> dict[str, NDArray[np.float64]]:
    """Only correlations come from `covariance`, which may be of a later estimate."""
    matrix = np.array(covariance.matrix)
    scale = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1))
    variances, axes = np.linalg.eigh(matrix / np.outer(scale, scale))
    draws = (axes * np.sqrt(variances.clip(0))) @ rng.standard_normal((len(scale), count))
    named = {parameter.name: parameter for parameter in estimate.parameters}
    return {
        name: named[name].mean + named[name].sd * draw
        for name, draw in zip(covariance.names, draws, strict=True)
    }
