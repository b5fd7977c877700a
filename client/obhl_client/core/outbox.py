"""Getting one experiment's batches to the service exactly once, through a spool if there is one."""

import time
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from obhl_client.core.connection import Connection, log
from obhl_client.core.spool import Spool
from obhl_client.core.steps import Steps, call
from obhl_client.core.wire import validated
from obhl_client.errors import (
    ConflictError,
    FormatError,
    InvalidRequestError,
    ServiceError,
    UnavailableError,
)
from obhl_client.schemas import service
from obhl_client.schemas.batch import Batch, Record

EXPERIMENTS = "/v1/experiments"

Records = Batch | Record | Mapping[str, Any] | Iterable[Record | Mapping[str, Any]]


def refuse_qiskit_counts(counts: object) -> None:
    """They are a dict of bit strings like ours, but mirrored."""
    if type(counts).__module__.startswith("qiskit"):
        raise FormatError(
            f"counts: must have qubits[0] leftmost; got Qiskit's {type(counts).__name__}, which has"
            " it rightmost. Pass it through obhl_client.adapters.from_qiskit_counts"
        )


@dataclass
class Outbox:
    """`open_drafts` are still being measured; any other draft was left by a script that died."""

    connection: Connection
    route: str
    spool: Spool | None
    open_drafts: set[Path] = field(default_factory=set)

    def batch(self, records: Records, **given: Any) -> Batch:
        """A batch with an id, so that sending it twice counts once."""
        fields = _fields_of(records) | {k: v for k, v in given.items() if v is not None}
        for record in fields["records"]:
            refuse_qiskit_counts(record.get("counts") if isinstance(record, Mapping) else None)
        if fields.get("id") is None:
            fields["id"] = uuid.uuid4().hex
            # Under a user's id the content must come out the same when a script is run again.
            if self.spool is not None and fields.get("measured_at") is None:
                fields["measured_at"] = datetime.now(timezone.utc)
        return validated(Batch, fields)

    def post(self, batch: Batch) -> Steps[service.BatchSummary | None]:
        if self.spool is not None:
            return (yield from self.offer((yield from call(self.spool.put, batch))))
        try:
            return (yield from self._send(batch, retry=True))
        except ServiceError as error:
            error.batch = batch
            raise

    def offer(self, entry: Path | None = None) -> Steps[service.BatchSummary | None]:
        """Replay the spool if the service answers at once, and give `entry`'s acknowledgement."""
        if time.monotonic() < self.connection.quiet_until:
            return None
        try:
            return (yield from self.replay(retry=False, watched=entry))
        except UnavailableError as error:
            log.warning("%s; batches wait in the spool", error)
            return None

    def replay(
        self, *, retry: bool, watched: Path | None = None
    ) -> Steps[service.BatchSummary | None]:
        if self.spool is None:
            return None
        if self.spool.definition.exists():
            definition = self.spool.definition.read_bytes()
            yield from self.connection.send("POST", EXPERIMENTS, definition, retry=retry)
            self.spool.definition.unlink(missing_ok=True)
        for draft in set(self.spool.drafts()) - self.open_drafts:
            yield from call(self.spool.seal, draft)
        acknowledged = None
        failure: ServiceError | None = None
        for entry in self.spool.waiting():
            try:
                summary = yield from self._send((yield from call(entry.read_bytes)), retry)
            except FileNotFoundError:  # another thread or script has sent it
                continue
            except (InvalidRequestError, ConflictError) as error:
                kept = self.spool.set_aside(entry)
                log.error("A batch was refused, and is kept as %s: %s", kept, error)
                failure = error if entry == watched else failure
            except UnavailableError as error:
                if error.status != 500:
                    raise
                failure = failure or error  # a fault with one batch must not hold up the rest
            else:
                entry.unlink(missing_ok=True)
                acknowledged = summary if entry == watched else acknowledged
        if failure is not None and acknowledged is None:
            raise failure
        return acknowledged

    def _send(self, batch: Batch | bytes, retry: bool) -> Steps[service.BatchSummary]:
        route = f"{self.route}/batches"
        return self.connection.ask(service.BatchSummary, "POST", route, batch, retry=retry)


def _fields_of(records: Records) -> dict[str, Any]:
    if isinstance(records, Batch) or (isinstance(records, Mapping) and "records" in records):
        return dict(records)
    return {"records": [records] if isinstance(records, Record | Mapping) else list(records)}
