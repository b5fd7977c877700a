"""Taking batches into the log, listing them and retracting them."""

import hashlib
import json
import uuid
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime

import sqlalchemy as sa

from obhl.counts.records import read_batch
from obhl.inference.learner.serving import refuse_unserved
from obhl.lab.errors import ConflictError, NotFoundError, named_errors
from obhl.lab.lab import Lab, Precondition, is_name, locked
from obhl.lab.log import definitions, meaning
from obhl.lab.settings import Limits
from obhl.model import Model
from obhl.store import batches, experiments, recommendations
from obhl.store.batches import BatchRow
from obhl.store.tables import now
from obhl_client.schemas.batch import Batch
from obhl_client.schemas.service import BatchPage, BatchSummary, StoredBatch


@dataclass(frozen=True)
class Entry:
    """A batch ready for the log, but for its sequence number."""

    row: BatchRow
    content: bytes
    probes: Collection[str]

    @classmethod
    def of(cls, batch: Batch, received_at: datetime, probes: Collection[str]) -> "Entry":
        row = BatchRow(
            sequence=0,
            id=batch.id or uuid.uuid4().hex,
            shots=batch.shots,
            records=len(batch.records),
            recommendation=batch.recommendation,
            measured_at=batch.measured_at or received_at,
            received_at=received_at,
        )
        return cls(row, batch.model_dump_json(exclude_defaults=True).encode(), probes)

    def append(
        self, connection: sa.Connection, experiment_id: int, sequence: int, limits: Limits
    ) -> BatchRow:
        probes = batches.note_probes(connection, experiment_id, self.probes)
        limits.check("max_probes", "records", probes, "probes in an experiment")
        row = replace(self.row, sequence=sequence)
        batches.add(connection, experiment_id, row, self.content)
        experiments.change(connection, experiment_id, sequence=sequence)
        recommendations.note_measured(connection, experiment_id, row.recommendation)
        return row


def read(document: object, limits: Limits) -> Batch:
    limits.check("max_records", "records", definitions.listed(document, "records"), "records")
    with named_errors(document):
        batch = Batch.model_validate(document)
    limits.check("max_shots", "records", batch.shots, "shots in a batch")
    definitions.check_moment(batch.measured_at, "measured_at")
    return batch


def probes_of(model: Model, batch: Batch, is_new: bool = False) -> set[str]:
    """Check every record against the model, and return a digest of each probe.

    A batch that `is_new` must also be of use. One that was stored once is never refused for that.
    """
    records = read_batch(model, batch)
    if is_new:
        refuse_unserved(model, records)
    probes = {(own.probe.preparation, own.probe.controls) for own in records}
    return {hashlib.blake2b(repr(p).encode(), digest_size=16).hexdigest() for p in probes}


def ingest(lab: Lab, name: str, batch: Batch) -> tuple[BatchSummary, bool]:
    """Return once the batch is durable, and say whether it is new."""
    while True:
        with lab.database.reading() as connection:
            experiment = lab.find(name, connection)
            known = batches.get(connection, experiment.id, batch.id) if batch.id else None
            content = batches.content(connection, experiment.id, known.sequence) if known else b""
        model = lab.model(experiment.id, experiment.revision)
        if known:
            require_same(batch, content, model)
            return _summary(known), False
        entry = Entry.of(batch, now(), probes_of(model, batch, is_new=True))
        with lab.database.appending() as connection:
            latest = locked(connection, experiment.id)
            revised = latest.revision != experiment.revision
            raced = latest.sequence != experiment.sequence
            if revised or (raced and batches.get(connection, latest.id, entry.row.id)):
                continue
            row = entry.append(connection, latest.id, latest.sequence + 1, lab.settings)
        lab.wake()
        return _summary(row), True


def require_same(batch: Batch, content: bytes, model: Model) -> None:
    labels = model.register.labels
    posted = meaning.of_batch(batch, labels)
    stored = meaning.of_batch(Batch.model_validate_json(content), labels)
    if differences := [field for field in posted if posted[field] != stored[field]]:
        raise ConflictError(
            f"id: must be new, or come with the same content; got {batch.id!r}, which is stored"
            f" with other {' and '.join(differences)}"
        )


def retract(lab: Lab, name: str, batch_id: str, require: Precondition = None) -> BatchSummary:
    seen = lab.find(name)
    if require:  # it needs no lock, as nothing but this can change a batch
        require(show(lab, name, batch_id))
    with lab.database.writing() as connection:
        experiment = locked(connection, seen.id)
        row = _find(connection, experiment.id, batch_id)
        if row.retraction is None:
            count = experiment.retractions + 1
            batches.retract(connection, experiment.id, row.sequence, count)
            experiments.change(connection, experiment.id, retractions=count)
            row = replace(row, retraction=count)
    lab.wake()
    return _summary(row)


def show(lab: Lab, name: str, batch_id: str) -> StoredBatch:
    with lab.database.reading() as connection:
        experiment = lab.find(name, connection)
        row = _find(connection, experiment.id, batch_id)
        content = batches.content(connection, experiment.id, row.sequence)
    return StoredBatch(**dict(_summary(row)), batch=json.loads(content))


def page(lab: Lab, name: str, after: int | None, limit: int, newest_first: bool) -> BatchPage:
    with lab.database.reading() as connection:
        experiment = lab.find(name, connection)
        rows = batches.page(connection, experiment.id, after, limit + 1, newest_first)
    return BatchPage(
        batches=[_summary(row) for row in rows[:limit]],
        total=experiment.sequence,
        next=rows[limit - 1].sequence if len(rows) > limit else None,
    )


def _find(connection: sa.Connection, experiment_id: int, batch_id: str) -> BatchRow:
    row = batches.get(connection, experiment_id, batch_id) if is_name(batch_id) else None
    if row is None:
        raise NotFoundError(f"id: must be a stored batch's; got {batch_id[:140]!r}")
    return row


def _summary(row: BatchRow) -> BatchSummary:
    return BatchSummary(**vars(row), retracted=row.retraction is not None)
