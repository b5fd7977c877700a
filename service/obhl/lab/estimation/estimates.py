"""Storing estimates ready to be served, serving them, and waiting for fresh ones."""

import json
import sys
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import sqlalchemy as sa
from pydantic_core import to_json

from obhl.inference import Fit, Learner
from obhl.lab.errors import OverrunError
from obhl.lab.estimation import history
from obhl.lab.lab import Lab, standing
from obhl.lab.tags import tag_of
from obhl.store import estimates, recommendations
from obhl.store import history as stored_history
from obhl.store.estimates import EstimateRow
from obhl.store.experiments import ExperimentRow, Position
from obhl.store.tables import now
from obhl_client.schemas.estimate import Estimate, EstimateWarning

_MOST_METRICS = 500  # parameters of one experiment, each of which is two series to Prometheus


@dataclass(frozen=True)
class Publication:
    """A fit serialised, so that its transaction has nothing left to compute.

    It `ends_the_work` if it meets the goal for good, so that open recommendations are needless.
    """

    version: int
    values: Mapping[str, Any]
    parts: Mapping[str, bytes | None]
    past: stored_history.HistoryRow
    ends_the_work: bool

    @classmethod
    def of(
        cls, learner: Learner, fit: Fit, version: int, at: Position, batches: int, *, final: bool
    ) -> "Publication":
        findings = fit.findings
        if not (np.isfinite(fit.mean).all() and np.isfinite(fit.sd).all()):
            raise FloatingPointError("the fit has a mean or an sd that is not finite")
        codes = [warning.code for warning in findings.warnings]
        summary = {"shots": findings.shots, "progress": findings.progress, "warnings": codes}
        summary |= {"goal": _goal(fit), "as_of": findings.as_of}
        values = {
            "version": version,
            "revision": at.revision,
            "sequence": at.sequence,
            "retractions": at.retractions,
            "closed": at.head if final else 0,
            "rebuild": False,
            "batches": batches,
            "settled": findings.settled,
            "summary": to_json(summary).decode(),
            "warnings": to_json(findings.warnings),
            "findings": findings.model_dump_json(exclude={"settled", "warnings"}).encode(),
        }
        if final:
            values |= {"failures": 0, "failure": None, "retry_at": None}
        past = history.row_of(fit, version, at.revision, batches)
        ends = final and findings.settled and findings.progress.done and not fit.as_of
        return cls(version, values, learner.changed_parts(), past, ends)

    @classmethod
    def first(cls, learner: Learner, revision: int) -> "Publication":
        """The prior, as the estimate before any batch."""
        return cls.of(learner, learner.fit(), 0, Position(revision, 0, 0), 0, final=True)

    def insert(self, connection: sa.Connection, experiment_id: int) -> None:
        estimates.add(connection, experiment_id, self.values)
        self._write_state(connection, experiment_id)

    def supersede(self, connection: sa.Connection, experiment_id: int, *, rebuilt: bool) -> bool:
        """Return False, having written nothing, unless the version before this is the latest."""
        if not estimates.replace(connection, experiment_id, self.version - 1, self.values):
            return False
        if rebuilt:
            estimates.clear_parts(connection, experiment_id)
        if self.ends_the_work:
            recommendations.move(connection, experiment_id, ("open",), "superseded")
        self._write_state(connection, experiment_id)
        return True

    def _write_state(self, connection: sa.Connection, experiment_id: int) -> None:
        estimates.write_parts(connection, experiment_id, self.parts)
        stored_history.add(connection, experiment_id, self.past)


def _goal(fit: Fit) -> dict[str, tuple[float, float]]:
    """The means and sds for Prometheus: the goal's, or without one those that drift."""
    model = fit.model
    places = model.goal if model.definition.goal else model.indices(list(model.definition.drift))
    return {model.names[i]: (float(fit.mean[i]), float(fit.sd[i])) for i in places[:_MOST_METRICS]}


@dataclass(frozen=True)
class Served:
    """An `Estimate` as JSON, unless the caller has it already. `closed` is as in its row."""

    tag: str
    content: bytes | None
    closed: int


def served(lab: Lab, name: str, known_tags: str = "", awaited: int | None = None) -> Served:
    """`awaited` is the head of the log that the caller has waited for."""
    with lab.database.reading() as connection:
        experiment = lab.find(name, connection)
        estimate = estimates.get(connection, experiment.id)
        assert estimate is not None, "an experiment gets its name and its estimate together"
        head = _head(experiment, estimate, awaited)
        added = [to_json(warning) for warning in troubles(estimate, awaited)]
        identity = repr((experiment.id, experiment.created_at, head, added))
        tag = tag_of(identity.encode())
        if tag in known_tags:
            return Served(tag, None, estimate.closed)
        warnings, findings = estimates.documents(connection, experiment.id)
    warnings = b",".join(filter(None, [*added, warnings[1:-1]]))
    opening = json.dumps(head, separators=(",", ":")).encode()[:-1]
    content = b'%b,"warnings":[%b],%b' % (opening, warnings, findings[1:])
    return Served(tag, content, estimate.closed)


def at_moment(
    experiment: ExperimentRow, estimate: EstimateRow, fit: Fit, awaited: int | None
) -> bytes:
    """As `served`, from a fit that has been taken to another moment."""
    findings = fit.findings
    own = _head(experiment, estimate, awaited) | {
        "warnings": [*troubles(estimate, awaited), *findings.warnings]
    }
    return to_json(Estimate(**dict(findings) | own))


def _head(experiment: ExperimentRow, estimate: EstimateRow, awaited: int | None) -> dict[str, Any]:
    is_under_way = estimate.closed < experiment.head
    return {
        "version": estimate.version,
        "batches": estimate.batches,
        "pending": pending(experiment, estimate),
        "revision": estimate.revision,
        "simulated": experiment.simulated,
        "settled": is_settled(estimate, awaited or experiment.head),
        "activity": json.loads(estimate.summary).get("activity") if is_under_way else None,
    }


def pending(experiment: ExperimentRow, estimate: EstimateRow) -> int:
    """Batches still to be taken in or out. After a revision, that is all of them."""
    if estimate.revision != experiment.revision:
        return experiment.sequence - experiment.retractions
    return experiment.head - estimate.head


def meets_goal(estimate: EstimateRow) -> bool:
    return estimate.settled and bool(json.loads(estimate.summary)["progress"]["done"])


def is_settled(estimate: EstimateRow, head: int) -> bool:
    return estimate.settled and estimate.closed == estimate.head >= head and not estimate.failure


def note_failure(lab: Lab, experiment: ExperimentRow, version: int | None, cause: str) -> None:
    """Unless the estimate has gone past `version`. It is tried again after a doubling pause."""
    with lab.database.writing() as connection:
        estimate = standing(connection, experiment.id)[1]
        doublings = min(estimate.failures, sys.float_info.mant_dig)  # more could overflow
        pause = min(lab.work.first_retry_seconds * 2**doublings, lab.work.longest_retry_seconds)
        expected = estimate.version if version is None else version
        retry_at = now() + timedelta(seconds=pause)
        estimates.note_failure(
            connection, experiment.id, expected, experiment.head, cause, retry_at
        )


def troubles(estimate: EstimateRow, awaited: int | None = None) -> list[EstimateWarning]:
    """The warnings that concern the updating, not the data."""
    if (estimate.failure or "").startswith(OverrunError.STOPPED):
        message = (
            f"The last update was {estimate.failure}, so this is the last estimate that it reached."
            " No batch is lost. Revise the definition to a smaller model, retract the batches that"
            " brought this on, or give the service more. It is also tried again within two hours."
        )
        return [EstimateWarning(code="update_failed", message=message)]
    if estimate.failure:
        message = (
            f"The last update failed ({estimate.failure}), so this is the last good estimate."
            " No batch is lost. The update is tried again after a while and after any change;"
            " retracting the batch that brought this on may cure it."
        )
        return [EstimateWarning(code="update_failed", message=message)]
    if estimate.closed == estimate.head and not estimate.settled:
        message = "The fit stopped before it settled: its means may be off by more than their sds."
        return [EstimateWarning(code="not_settled", message=message)]
    if awaited and not is_settled(estimate, awaited):
        message = "The wait ended before the estimate had taken everything in and settled."
        return [EstimateWarning(code="not_settled", message=message)]
    return []


def pauses(
    lab: Lab, experiment: ExperimentRow, timeout: float, *, settle: bool = True
) -> Iterator[float]:
    """Seconds to sleep, until the estimate has all that `experiment` had, or its update failed.

    The caller does the sleeping, so that an event loop can wait without holding a thread.
    """
    start = time.monotonic()
    while not lab.closing.is_set():
        with lab.database.reading() as connection:
            estimate = standing(connection, experiment.id)[1]
        reached = estimate.closed if settle else max(estimate.closed, estimate.head)
        waited = time.monotonic() - start
        if reached >= experiment.head or waited >= timeout:
            return
        pause = lab.work.first_pause_seconds + lab.work.pause_share * waited
        yield min(pause, lab.work.longest_pause_seconds, timeout - waited)


def latest_version(lab: Lab, name: str) -> tuple[ExperimentRow, int]:
    with lab.database.reading() as connection:
        experiment, estimate = standing(connection, lab.find(name, connection).id)
    return experiment, estimate.version
