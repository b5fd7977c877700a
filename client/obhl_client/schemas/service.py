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
    """The answer to a check that the service is alive, or ready."""

    status: str


class ServiceInfo(Reply):
    """The service's version and limits, and what the caller may do."""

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
    """An experiment and the state of its estimate, in brief."""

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
    """The service's experiments."""

    experiments: list[ExperimentSummary]


class BatchSummary(Reply):
    """A stored batch, without its records."""

    id: str
    sequence: int = Field(description="Its place in the experiment's log, from 1.")
    shots: int
    records: int = Field(description="How many.")
    recommendation: str | None
    measured_at: datetime
    received_at: datetime
    retracted: bool


class StoredBatch(BatchSummary):
    """A stored batch, with its records."""

    batch: dict[str, Any] = Field(description="What was posted.")


class BatchPage(Reply):
    """One page of an experiment's log."""

    batches: list[BatchSummary]
    total: int = Field(description="In the whole log, retracted ones too.")
    next: int | None = Field(description="Pass it as `after` for the next page; null on the last.")


class CovarianceMatrix(Reply):
    """The estimate's covariance. The rows and columns of `matrix` follow `names`."""

    names: list[str]
    matrix: list[list[float]]


class PastParameter(Reply):
    """One parameter of an earlier estimate."""

    name: str
    mean: float
    sd: float


class PastEstimate(Reply):
    """An estimate as it stood at the moment `at`."""

    version: int
    revision: int
    at: datetime
    batches: int
    shots: int
    rms_sd: float
    worst_sd: float
    parameters: list[PastParameter]


class History(Reply):
    """An experiment's earlier estimates."""

    estimates: list[PastEstimate] = Field(description="Oldest first, thinned as it grows.")


class Curves(Reply):
    """Measured points with the fitted lines through them."""

    curves: list[Curve]


RecommendationState = Literal["open", "measured", "declined", "expired", "superseded"]


class StoredRecommendation(Recommendation):
    """A recommendation, and what has become of it."""

    worker: str | None
    state: str = Field(description="open, measured, declined, expired or superseded.")
    created_at: datetime
    expires_at: datetime


class RecommendationList(Reply):
    """An experiment's stored recommendations."""

    recommendations: list[StoredRecommendation] = Field(description="Newest first.")


class Truth(Reply):
    """The true parameters of a simulated device."""

    truth: dict[str, float] = Field(description="By parameter name.")
    truncation_error: float | None = Field(description="Of a matrix product state.")


class MeasureRequest(Extended):
    """What a simulated device is to measure."""

    ADDED = ("at",)

    measurements: list[Measurement] = Field(min_length=1)
    seed: Count | None = Field(default=None, description="Default: new shots every time.")
    at: Moment | None = Field(default=None, description="For a device that drifts. Default: now.")


class Measured(Reply):
    """Ready to be posted as a batch."""

    records: list[Record]


class RunRequest(Request):
    """How long the service is to run its loop against a simulated device."""

    batches: PositiveCount = Field(default=100, description="It stops sooner at the goal.")
    shots: PositiveCount | None = Field(default=None, description="Per batch.")
    pause: NonNegative = Field(default=0.0, le=3600, description="Seconds between batches.")


class Run(Reply):
    """The state of the loop that the service runs against a simulated device."""

    state: str = Field(description="idle, running, stopped, finished or failed.")
    batches: int = Field(description="Posted so far by this run.")
    planned: int
    message: str | None = Field(description="Why it ended.")


class Restored(Reply):
    """The experiment that an export was restored as."""

    name: Name
    revision: int
    batches: int
