"""Measurements as one job, on a stack that gives all of a job's programs the same shots."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from obhl_client.errors import FormatError
from obhl_client.outcomes import Outcomes
from obhl_client.schemas.batch import Record
from obhl_client.schemas.recommendation import Measurement


@dataclass(frozen=True)
class Job:
    """`measurements` are as they will be played. Each is `copies` programs of `shots` shots."""

    measurements: list[Measurement]
    copies: list[int]
    shots: int

    def _records(self, outcomes: Sequence[Outcomes]) -> list[Record]:
        """`outcomes` has the single shots of each program."""
        remaining, records = iter(outcomes), []
        for played, copies in zip(self.measurements, self.copies, strict=True):
            parts = list(islice(remaining, copies))
            joined = Outcomes(parts[0].qubits, np.vstack([part.bits for part in parts]))
            records.append(
                joined.record(
                    played.preparation,
                    played.bases,
                    controls=played.controls,
                    time=played.time,
                    sequence=played.sequence,
                    axes=played.axes,
                )
            )
        return records


def equal_shares(measurements: Sequence[Measurement]) -> tuple[list[Measurement], list[int], int]:
    """The fields of a `Job`. It has at most three programs a measurement, on average."""
    if not measurements:
        raise FormatError("measurements: must be one or more; got none")
    asked = [measurement.shots for measurement in measurements]
    shots = max(min(asked), -(-sum(asked) // (2 * len(asked))))
    copies = [max(round(own / shots), 1) for own in asked]
    pairs = zip(measurements, copies, strict=True)
    return [own.model_copy(update={"shots": n * shots}) for own, n in pairs], copies, shots
