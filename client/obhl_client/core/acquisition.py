"""The closed loop: recommend, measure, post."""

import math
import time
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

from obhl_client.clocks import Clock
from obhl_client.core.bit_order import BitOrderGuard
from obhl_client.core.connection import log
from obhl_client.core.experiment import ExperimentSteps
from obhl_client.core.progress import ProgressBar
from obhl_client.core.results import jobs, record_of, results_of
from obhl_client.core.spool import joined
from obhl_client.core.steps import Steps, call
from obhl_client.errors import FormatError, ObhlError, UnavailableError, WiringError
from obhl_client.estimate import Estimate
from obhl_client.schemas.batch import Batch
from obhl_client.schemas.recommendation import Measurement, Recommendation
from obhl_client.wiring import WiringReport
from obhl_client.wiring.check import WiringCheck

# Post-selection can empty a batch, but a `measure` that never gives a shot must not run for ever.
_MOST_EMPTY_BATCHES = 20


class EmptyBatches:
    def __init__(self) -> None:
        self._in_a_row = 0

    def count(self, shots: int) -> None:
        self._in_a_row = 0 if shots else self._in_a_row + 1
        if self._in_a_row == _MOST_EMPTY_BATCHES:
            raise FormatError(
                f"measure: must give shots; got none in {self._in_a_row} batches in a row"
            )


class AcquisitionSteps(ExperimentSteps):
    def _run(
        self,
        measure: Callable[[Any], Any],
        *,
        shots: int | None = None,
        batches: int | None = None,
        batch_shots: int | None = None,
        together: bool = False,
        worker: str | None = None,
        progress: bool | None = None,
    ) -> Steps[Estimate]:
        """Measure what is recommended until the goal is met, or `shots` or `batches` are spent.

        `measure(measurement)` returns an adapter's result, counts with `measurement.qubits[0]`
        leftmost, a (shots, qubits) array of bits, or a record. With `together` it is given each
        recommendation's whole list, and returns a list. In an outage, a client with a spool goes
        on by repeating the latest recommendation.
        """
        shots_left = math.inf if shots is None else shots
        bar = ProgressBar(self.name, shots, batches, progress)
        empty = EmptyBatches()
        try:
            while bar.shots < shots_left and (batches is None or bar.batches < batches):
                budget = shots_left - bar.shots
                recommendation = yield from self._plan(batch_shots, budget, worker)
                bar.show(recommendation)
                if not (measurements := _within(recommendation.measurements, budget)):
                    break
                taken = yield from self._acquire(measure, measurements, together, recommendation.id)
                bar.advance(taken)
                empty.count(taken)
        finally:
            bar.close()
        return (yield from self._estimate())

    def _check_wiring(
        self,
        measure: Callable[[Any], Any],
        *,
        shots: int = 400,
        time: float = 0.0,
        together: bool = False,
    ) -> Steps[WiringReport]:
        """Measure the definition's known states, and raise `WiringError` if they are misread.

        `measure` and `together` are as in `run`, and `shots` is for each measurement. `time` must
        be too short for the states to change much. Nothing is posted.
        """
        check = WiringCheck((yield from self._known.any()), shots, time)
        unguarded = BitOrderGuard(settled=True)  # the check will tell
        records = []
        for job in jobs(check.measurements, together):
            for measurement, result in (yield from results_of(measure, job, together)):
                labelled = yield from self._known.labelled(result)
                records.append(record_of(measurement, labelled, unguarded))
        report = check.judge(records)
        if report.faults:
            raise WiringError(report)
        self._outbox.bit_order.settled = True
        return report

    def _plan(
        self, shots: int | None, budget: float, worker: str | None, at: datetime | None = None
    ) -> Steps[Recommendation]:
        spool = self._outbox.spool
        latest = (yield from call(spool.recommendation.load)) if spool else None
        if latest is None:  # results may name their qubits, and an outage must not cost them
            yield from self._outbox.replay(retry=True)
            yield from self._known.any()
        if latest is None or time.monotonic() >= self._connection.quiet_until:
            try:
                fresh = yield from self._next_recommendation(
                    shots, worker, at, retry=latest is None
                )
                if sum(measurement.shots for measurement in fresh.measurements) > budget:
                    fresh = yield from self._next_recommendation(
                        int(budget), worker, at, retry=latest is None
                    )
            except UnavailableError as error:
                if latest is None:
                    raise
                log.warning("%s; repeating the latest recommendation", error)
            else:
                if spool is not None:
                    yield from call(spool.remember, fresh)
                known = self._known.last
                if known is None or known.qubit_names or (spool and fresh.preparations):
                    yield from self._known.renew()
                return fresh
        return latest

    def _acquire(
        self,
        measure: Callable[[Any], Any],
        measurements: list[Measurement],
        together: bool,
        recommendation: str,
        clock: Clock | None = None,
    ) -> Steps[int]:
        """Post one batch, with whatever was measured even if `measure` fails or is interrupted."""
        began = clock.now() if clock else None
        outbox, spool = self._outbox, self._outbox.spool
        parts: list[Batch] = []
        draft = spool.new_draft() if spool else None
        try:
            for job in jobs(measurements, together):
                records, unreadable = [], []
                for measurement, result in (yield from results_of(measure, job, together)):
                    try:
                        labelled = yield from self._known.labelled(result)
                        records.append(record_of(measurement, labelled, outbox.bit_order))
                    except ObhlError as error:  # it must not cost the job's other shots
                        unreadable.append(error)
                if records:
                    parts.append(outbox.batch(records, recommendation=recommendation))
                    if spool and draft:
                        yield from call(spool.extend, draft, parts[-1])
                if unreadable:
                    raise unreadable[0]
        finally:
            try:
                if parts:
                    batch = joined(parts)
                    if clock and began:
                        middle = began + (clock.now() - began) / 2
                        batch = batch.model_copy(update={"measured_at": middle})
                    yield from outbox.post(batch, draft)
            finally:
                if spool and draft:
                    spool.release(draft)
        return sum(part.shots for part in parts)


def _within(measurements: Sequence[Measurement], budget: float) -> list[Measurement]:
    kept = []
    for measurement in measurements:
        if shots := int(min(measurement.shots, budget)):
            kept.append(measurement.model_copy(update={"shots": shots}))
            budget -= shots
    return kept
