"""The closed loop: recommend, measure, post."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from obhl_client.adapters.arrays import from_bits, from_counts
from obhl_client.core.connection import log
from obhl_client.core.experiment import ExperimentSteps
from obhl_client.core.outbox import refuse_qiskit_counts
from obhl_client.core.progress import ProgressBar
from obhl_client.core.spool import joined, write_whole
from obhl_client.core.steps import Steps, call
from obhl_client.core.wire import encode
from obhl_client.errors import FormatError, UnavailableError
from obhl_client.estimate import Estimate
from obhl_client.outcomes import Outcomes
from obhl_client.schemas.batch import Batch, Record
from obhl_client.schemas.recommendation import Measurement, Recommendation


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
        try:
            while bar.shots < shots_left and (batches is None or bar.batches < batches):
                budget = shots_left - bar.shots
                recommendation = yield from self._plan(batch_shots, budget, worker)
                bar.show(recommendation)
                if not (measurements := _within(recommendation.measurements, budget)):
                    break
                taken = yield from self._acquire(measure, measurements, together, recommendation.id)
                bar.advance(taken)
        finally:
            bar.close()
        return (yield from self._estimate())

    def _plan(self, shots: int | None, budget: float, worker: str | None) -> Steps[Recommendation]:
        spool = self._outbox.spool
        latest = spool.recommendation if spool and spool.recommendation.exists() else None
        if latest is None or time.monotonic() >= self._connection.quiet_until:
            try:
                fresh = yield from self._next_recommendation(shots, worker, retry=latest is None)
                if sum(measurement.shots for measurement in fresh.measurements) > budget:
                    fresh = yield from self._next_recommendation(
                        int(budget), worker, retry=latest is None
                    )
            except UnavailableError as error:
                if latest is None:
                    raise
                log.warning("%s; repeating the latest recommendation", error)
            else:
                if spool is not None:
                    yield from call(write_whole, spool.recommendation, encode(fresh))
                return fresh
        return Recommendation.model_validate_json(latest.read_bytes())

    def _acquire(
        self,
        measure: Callable[[Any], Any],
        measurements: list[Measurement],
        together: bool,
        recommendation: str,
    ) -> Steps[int]:
        """Post one batch, with whatever was measured even if `measure` fails or is interrupted."""
        outbox, spool = self._outbox, self._outbox.spool
        parts: list[Batch] = []
        if spool is not None:
            outbox.open_drafts.add(draft := spool.new_draft())
        try:
            for group in [measurements] if together else [[each] for each in measurements]:
                result = yield from call(measure, group if together else group[0])
                records = _records(group, result if together else [result])
                parts.append(outbox.batch(records, recommendation=recommendation))
                if spool is not None:
                    yield from call(spool.extend, draft, parts[-1])
        finally:
            if spool is not None:
                entry = spool.seal(draft)
                outbox.open_drafts.discard(draft)
                yield from outbox.offer(entry)
            elif parts:
                yield from outbox.post(joined(parts))
        return sum(part.shots for part in parts)


def _within(measurements: Sequence[Measurement], budget: float) -> list[Measurement]:
    kept = []
    for measurement in measurements:
        if shots := int(min(measurement.shots, budget)):
            kept.append(measurement.model_copy(update={"shots": shots}))
            budget -= shots
    return kept


def _records(measurements: Sequence[Measurement], results: Any) -> list[Record]:
    if not isinstance(results, Sequence) or len(results) != len(measurements):
        raise FormatError(
            f"measure: must return a list of {len(measurements)} results; got {results!r:.80}"
        )
    return [_record(*pair) for pair in zip(measurements, results, strict=True)]


def _record(measurement: Measurement, result: object) -> Record:
    if isinstance(result, Record):
        return result
    refuse_qiskit_counts(result)
    qubits = measurement.qubits or []
    if isinstance(result, Mapping):
        result = from_counts(result, qubits)
    elif isinstance(result, np.ndarray):
        result = from_bits(result, qubits)
    if not isinstance(result, Outcomes):
        raise FormatError(
            "measure: must return an adapter's result, counts, an array of bits or a record;"
            f" got {result!r:.80}"
        )
    bases = measurement.bases if result.shot_bases is None else None
    return result.select(qubits).record(
        measurement.preparation, bases, controls=measurement.controls, time=measurement.time
    )
