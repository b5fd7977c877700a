"""What a user's `measure` returns, as records."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from obhl_client.adapters.arrays import from_bits, from_counts
from obhl_client.core.bit_order import BitOrderGuard
from obhl_client.core.steps import Steps, call
from obhl_client.errors import FormatError
from obhl_client.outcomes import Outcomes
from obhl_client.schemas.batch import Record
from obhl_client.schemas.recommendation import Measurement


def jobs(measurements: list[Measurement], together: bool) -> list[list[Measurement]]:
    """The measurements of each call to `measure`."""
    return [measurements] if together else [[each] for each in measurements]


def results_of(
    measure: Callable[[Any], Any], job: list[Measurement], together: bool
) -> Steps[list[tuple[Measurement, object]]]:
    """Call `measure` once, and pair each measurement with its result."""
    returned = yield from call(measure, job if together else job[0])
    results = returned if together else [returned]
    if not isinstance(results, Sequence) or len(results) != len(job):
        raise FormatError(f"measure: must return a list of {len(job)} results; got {results!r:.80}")
    return list(zip(job, results, strict=True))


def record_of(measurement: Measurement, result: object, guard: BitOrderGuard) -> Record:
    if isinstance(result, Record):
        return result
    guard.check(result)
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
    is_as_asked = result.shot_bases is None
    return result.select(qubits).record(
        measurement.preparation,
        measurement.bases if is_as_asked else None,
        controls=measurement.controls,
        time=measurement.time,
        sequence=measurement.sequence,
        axes=measurement.axes if is_as_asked else None,
    )
