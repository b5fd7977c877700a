"""Getting one experiment's batches to the service exactly once, through a spool if there is one."""

import json
import time
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from obhl_client.core import files
from obhl_client.core.bit_order import BitOrderGuard
from obhl_client.core.connection import LONGEST_WORK, Connection, lies_with_the_request, log
from obhl_client.core.spool import Spool
from obhl_client.core.steps import Steps, call
from obhl_client.core.wire import encode, validated
from obhl_client.errors import ConflictError, InvalidRequestError, ServiceError, UnavailableError
from obhl_client.schemas import service
from obhl_client.schemas.batch import Batch, Record

EXPERIMENTS = "/v1/experiments"

Records = Batch | Record | Mapping[str, Any] | Iterable[Record | Mapping[str, Any]]


@dataclass
class Outbox:
    connection: Connection
    route: str
    spool: Spool | None
    bit_order: BitOrderGuard = field(default_factory=BitOrderGuard)

    def batch(self, records: Records, **given: Any) -> Batch:
        """A batch with an id, so that sending it twice counts once."""
        fields = fields_of(records) | {k: v for k, v in given.items() if v is not None}
        for record in fields["records"]:
            self.bit_order.check(record.get("counts") if isinstance(record, Mapping) else None)
        if fields.get("id") is None:
            fields["id"] = uuid.uuid4().hex
            # Under a user's id the content must come out the same when a script is run again.
            if self.spool is not None and fields.get("measured_at") is None:
                fields["measured_at"] = datetime.now(timezone.utc)
        return validated(Batch, fields)

    def create(self, definition: object, *, retry: bool) -> Steps[service.Experiment]:
        """Post a definition. It replaces any that waits in the spool."""
        created = yield from self.connection.ask(
            service.Experiment, "POST", EXPERIMENTS, definition, work=LONGEST_WORK, retry=retry
        )
        for warning in created.warnings:
            log.warning("%s", warning.message)
        if self.spool is not None:
            yield from call(files.remove, self.spool.definition)
        return created

    def post(self, batch: Batch, draft: Path | None = None) -> Steps[service.BatchSummary | None]:
        """Gives None if it waits in the spool. `draft` holds its parts until the whole is safe."""
        try:
            if self.spool is None:
                return (yield from self._send(batch, retry=True))
            return (yield from self._post_through(self.spool, batch, draft))
        except ServiceError as error:
            error.batch = batch
            raise

    def offer(self, own: tuple[Path, Batch] | None = None) -> Steps[service.BatchSummary | None]:
        """Send the spool if the service answers at once, and give the acknowledgement of `own`."""
        if self.spool is None or time.monotonic() < self.connection.quiet_until:
            return None
        entry, batch = own or (None, None)
        try:
            with self.spool.turn_to_send() as is_ours:
                if is_ours:
                    yield from self.replay(retry=False, but=entry)
                else:
                    yield from self._create_if_pending(self.spool, retry=False)
            if entry is not None:
                # Even if another script has sent its file, for only the service has the verdict.
                return (yield from self._deliver(self.spool, entry, encode(batch), retry=False))
        except UnavailableError as error:
            log.warning("%s; batches wait in the spool", error)
        return None

    def flush(self) -> Steps[None]:
        """Send the spool, and raise if any of it must stay."""
        if stuck := (yield from self.replay(retry=True)):
            raise stuck[0]

    def replay(self, *, retry: bool, but: Path | None = None) -> Steps[list[Exception]]:
        """Send the spool. A fault with one batch holds up no other, and is only returned."""
        if self.spool is None:
            return []
        yield from self._create_if_pending(self.spool, retry)
        stuck: list[Exception] = [*(yield from call(self.spool.seal_abandoned))]
        for entry in self.spool.waiting():
            body = None
            try:
                if entry != but and (body := (yield from call(files.read, entry))) is not None:
                    yield from self._deliver(self.spool, entry, body, retry)
            except (OSError, ServiceError) as error:
                if _is_stuck(error):
                    stuck.append(error)
                elif not _is_refusal(error, body):
                    raise
        if stuck:
            log.warning("%s; that batch stays in the spool", stuck[0])
        return stuck

    def _post_through(
        self, spool: Spool, batch: Batch, draft: Path | None
    ) -> Steps[service.BatchSummary | None]:
        entry = summary = None
        try:
            entry = yield from call(spool.put, batch)
        except OSError as error:
            log.warning("The spool cannot take a batch (%s); sending it at once", error)
            yield from self._create_if_pending(spool, retry=True)
            summary = yield from self._send(batch, retry=True)
        if draft is not None:
            yield from call(spool.release, draft, discard=True)
        return summary if entry is None else (yield from self.offer((entry, batch)))

    def _create_if_pending(self, spool: Spool, retry: bool) -> Steps[None]:
        if (definition := (yield from call(files.read, spool.definition))) is not None:
            yield from self.create(definition, retry=retry)

    def _deliver(
        self, spool: Spool, entry: Path, body: bytes, retry: bool
    ) -> Steps[service.BatchSummary]:
        try:
            summary = yield from self._send(body, retry)
        except ServiceError as error:
            if _is_refusal(error, body):
                kept = yield from call(spool.set_aside, entry)
                log.error("A batch was refused, and is kept as %s: %s", kept, error)
            raise
        yield from call(files.remove, entry)
        return summary

    def _send(self, batch: Batch | bytes, retry: bool) -> Steps[service.BatchSummary]:
        route = f"{self.route}/batches"
        return self.connection.ask(service.BatchSummary, "POST", route, batch, retry=retry)


def _is_stuck(error: Exception) -> bool:
    """Whether this batch cannot be sent for now, though others can."""
    if isinstance(error, UnavailableError):
        return lies_with_the_request(error)
    return isinstance(error, OSError)


def _is_refusal(error: Exception, body: bytes | None) -> bool:
    """Whether the service will never take this batch as it is."""
    if isinstance(error, InvalidRequestError) and error.status == 400:
        # Unless the file is damaged, a 400 is about the request's Host, and befalls every batch.
        try:
            json.loads(body or b"")
        except ValueError:
            return True
        return False
    return isinstance(error, InvalidRequestError | ConflictError)


def fields_of(records: Records) -> dict[str, Any]:
    """Those of the batch that holds these records."""
    if isinstance(records, Batch) or (isinstance(records, Mapping) and "records" in records):
        return dict(records)
    return {"records": [records] if isinstance(records, Record | Mapping) else list(records)}
