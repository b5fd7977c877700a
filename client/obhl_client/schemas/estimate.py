"""What the data say: parameters with error bars, misfit and warnings."""

from datetime import datetime
from typing import Any

from pydantic import Field

from obhl_client.schemas.base import Reply


class Parameter(Reply):
    """One number that is estimated, and its prior, in the experiment's units."""

    name: str
    kind: str = Field(
        description="coupling, control, rate, fluctuation, time_offset, preparation, readout or"
        " drift; and for those that the definition names, parameter or derived."
    )
    qubits: list[int]
    mean: float
    sd: float
    prior_mean: float
    prior_sd: float


class Lifetime(Reply):
    """A time and its 95% interval. Null stands for "longer than the data can tell"."""

    value: float | None
    low: float | None
    high: float | None


class Coherence(Reply):
    """One qubit's lifetimes, which follow from its rates and fluctuations."""

    qubit: int
    t1: Lifetime | None
    t2: Lifetime
    t2_star: Lifetime | None = Field(
        default=None, description="Where Z fluctuates: when Ramsey contrast first falls to 1/e."
    )


class Goodness(Reply):
    """A chi-square test of the fit. A right model has a `ratio` near 1."""

    ratio: float = Field(description="Chi-square per degree of freedom.")
    p_value: float
    degrees_of_freedom: float


class NeighbourhoodMisfit(Goodness):
    """The test of the data that concern these `qubits`."""

    qubits: list[int]


class Misfit(Goodness):
    """The test of all the data, with those of some neighbourhoods."""

    neighbourhoods: list[NeighbourhoodMisfit] = []


class ProbeSummary(Reply):
    """How one probe's shots were used, and how well they fit."""

    preparation: str
    controls: dict[str, float]
    factor: str | None = Field(description="constraint or likelihood; null while unusable.")
    shots: int
    shots_used: int
    misfit: Goodness | None = None
    sequence: str | None = Field(default=None, description="Its name, or `(steps)` for any given.")
    simulated_by: list[str] = Field(
        default=[], description="For a likelihood: block, closure, cluster."
    )


class EstimateWarning(Reply):
    """A reason to doubt an estimate. Programs should go by its `code`, and not its `message`."""

    code: str
    message: str
    parameters: list[str] = Field(default=[], description="Unmoved, or likeliest to be missing.")
    qubits: list[int] = Field(default=[], description="Where the trouble is.")
    since: datetime | None = Field(default=None, description="When a drift began, or a jump came.")
    direction: dict[str, float] | None = Field(
        default=None, description="The couplings as a unit vector, while their scale is open."
    )
    patch: dict[str, Any] | None = Field(
        default=None, description="Its remedy, as a merge patch of the definition."
    )


class Progress(Reply):
    """The sds of the goal's terms, or of every coupling without a goal."""

    rms_sd: float
    worst_sd: float
    goal_sd: float | None
    done: bool
    valid_until: datetime | None = Field(
        default=None, description="When drift will have undone a goal that is met."
    )


class Findings(Reply):
    """The part of an estimate that follows from the data alone."""

    shots: int
    shots_used: int
    settled: bool
    parameters: list[Parameter]
    coherence: list[Coherence] = []
    probes: list[ProbeSummary] = []
    progress: Progress
    misfit: Misfit | None
    warnings: list[EstimateWarning]
    as_of: datetime | None = Field(default=None, description="With `drift`: when the values hold.")


class Activity(Reply):
    """What a long update is doing. Its `steps` are batches while `reading`, and else a fit's."""

    stage: str = Field(description="reading, searching, fitting or checking.")
    steps: int
    total: int | None = Field(default=None, description="Of the steps, where that is known.")
    since: datetime = Field(description="When the update began.")


class Estimate(Findings):
    """The findings, with how far they have followed the experiment's log."""

    version: int
    batches: int
    pending: int
    revision: int = Field(default=1, description="Of the definition that it was fitted to.")
    simulated: bool = False
    activity: Activity | None = Field(default=None, description="While an update takes long.")


class SuddenJump(Reply):
    """It came between the batches of the times `after` and `time`."""

    time: datetime
    after: datetime
    parameters: list[str]
    changes: list[float] = Field(description="Of each, as first seen.")


class Track(Reply):
    """Parameters against the clock, each moment judged by all batches before and after it."""

    times: list[datetime] = Field(description="Oldest first, thinned as the run grows.")
    means: dict[str, list[float]]
    sds: dict[str, list[float]]
    jumps: list[SuddenJump]


class Curve(Reply):
    """One observable of a quench against time: readout-corrected points, and the fitted line."""

    preparation: str
    controls: dict[str, float]
    observable: str
    times: list[float]
    means: list[float]
    sds: list[float]
    fitted_times: list[float]
    fitted_means: list[float]
    fitted_sds: list[float] = Field(default=[], description="The line's, if it is simulated.")
    residuals: list[float | None] = Field(
        default=[],
        description="Each point less the line, in sd; null where the line does not reach.",
    )
    misfit: float | None = Field(default=None, description="Their mean square.")
    sequence: str | None = Field(
        default=None, description="As in a probe. Without a `time`, times are the whole lengths."
    )
