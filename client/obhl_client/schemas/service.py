"""What the service keeps about experiments, batches, recommendations and simulated runs."""

from datetime import datetime
from typing import Any, Literal

from pydantic import ConfigDict, Field

from obhl_client.schemas.base import (
    Count,
    Extended,
    Moment,
    Name,
    NonNegative,
    PositiveCount,
    Reply,
    Request,
)
from obhl_client.schemas.batch import Record
from obhl_client.schemas.estimate import Curve, EstimateWarning, Progress
from obhl_client.schemas.recommendation import Measurement, Recommendation


class Problem(Reply):
    """An RFC 9457 problem document."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="The field, what is required and what arrived.")
    field: str | None = None
    request_id: str


class Health(Reply):
    status: str


class ServiceInfo(Reply):
    version: str
    read_only: bool = Field(description="Whether the token of this request may only read.")
    limits: dict[str, int]


class Experiment(Reply):
    """The fields of `definition` also stand at the top level."""

    model_config = ConfigDict(extra="allow", frozen=True)

    name: str
    revision: int
    created_at: datetime
    simulated: bool
    labels: list[int] = Field(description="The qubits, in the experiment's order.")
    edges: list[list[int]] = Field(description="The interaction graph, as pairs of labels.")
    definition: dict[str, Any]
    warnings: list[EstimateWarning] = Field(
        default=[], description="Only when it is created: preparations that can teach nothing."
    )


class ExperimentSummary(Reply):
    name: str
    revision: int
    qubits: int = Field(description="How many.")
    simulated: bool
    created_at: datetime
    last_activity: datetime
    batches: int
    pending: int
    shots: int
    settled: bool
    progress: Progress
    warnings: list[str] = Field(description="The codes of the estimate's warnings.")


class ExperimentList(Reply):
    experiments: list[ExperimentSummary]


class BatchSummary(Reply):
    id: str
    sequence: int = Field(description="Its place in the experiment's log, from 1.")
    shots: int
    records: int = Field(description="How many.")
    recommendation: str | None
    measured_at: datetime
    received_at: datetime
    retracted: bool


class StoredBatch(BatchSummary):
    batch: dict[str, Any] = Field(description="What was posted.")


class BatchPage(Reply):
    batches: list[BatchSummary]
    total: int = Field(description="In the whole log, retracted ones too.")
    next: int | None = Field(description="Pass it as `after` for the next page; null on the last.")


class CovarianceMatrix(Reply):
    names: list[str]
    matrix: list[list[float]]


class PastParameter(Reply):
    name: str
    mean: float
    sd: float


class PastEstimate(Reply):
    version: int
    revision: int
    at: datetime
    batches: int
    shots: int
    rms_sd: float
    worst_sd: float
    parameters: list[PastParameter]


class History(Reply):
    estimates: list[PastEstimate] = Field(description="Oldest first, thinned as it grows.")


class Curves(Reply):
    curves: list[Curve]


RecommendationState = Literal["open", "measured", "declined", "expired", "superseded"]


class StoredRecommendation(Recommendation):
    worker: str | None
    state: str = Field(description="open, measured, declined, expired or superseded.")
    created_at: datetime
    expires_at: datetime


class RecommendationList(Reply):
    recommendations: list[StoredRecommendation] = Field(description="Newest first.")


class Truth(Reply):
    truth: dict[str, float] = Field(description="By parameter name.")
    truncation_error: float | None = Field(description="Of a matrix product state.")


class MeasureRequest(Extended):
    ADDED = ("at",)

    measurements: list[Measurement] = Field(min_length=1)
    seed: Count | None = Field(default=None, description="Default: new shots every time.")
    at: Moment | None = Field(default=None, description="For a device that drifts. Default: now.")


class Measured(Reply):
    """Ready to be posted as a batch."""

    records: list[Record]


class RunRequest(Request):
    batches: PositiveCount = Field(default=100, description="It stops sooner at the goal.")
    shots: PositiveCount | None = Field(default=None, description="Per batch.")
    pause: NonNegative = Field(default=0.0, le=3600, description="Seconds between batches.")


class Run(Reply):
    state: str = Field(description="idle, running, stopped, finished or failed.")
    batches: int = Field(description="Posted so far by this run.")
    planned: int
    message: str | None = Field(description="Why it ended.")


class Restored(Reply):
    name: Name
    revision: int
    batches: int
