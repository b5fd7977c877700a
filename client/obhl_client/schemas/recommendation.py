"""What to measure next."""

from datetime import datetime
from typing import Annotated

from pydantic import Field, model_validator

from obhl_client.schemas.base import (
    Bases,
    Controls,
    Extended,
    Label,
    Moment,
    Name,
    NonNegative,
    PositiveCount,
    Reply,
)
from obhl_client.schemas.definition import Quench
from obhl_client.schemas.sequences import Axes, Steps


class RecommendationRequest(Extended):
    """Who asks what to measure, and for how many shots. The default is `lab.shots`."""

    ADDED = ("at",)

    worker: Name | None = None
    shots: PositiveCount | None = None
    at: Moment | None = Field(default=None, description="With `drift`: plan for then, not now.")


class Measurement(Extended):
    """It becomes a record when `shots` is replaced by `counts`."""

    ADDED = ("sequence", "axes")

    preparation: Name
    controls: Controls = {}
    time: NonNegative | None = None
    sequence: Name | Steps | None = None
    qubits: Annotated[list[Label], Field(min_length=1)] | None = None
    bases: Bases | None = None
    axes: Axes | None = None
    shots: PositiveCount

    @model_validator(mode="after")
    def _has_one_readout(self) -> "Measurement":
        if (self.bases is None) == (self.axes is None):
            given = "neither" if self.bases is None else "both"
            raise ValueError(f"a measurement needs bases or axes; got {given}")
        return self


class Expected(Reply):
    """`sd_before` and `sd_after` are the rms sd over the goal's terms.

    `sd_after` also counts the work that other workers hold.
    """

    information_bits: float
    sd_before: float
    sd_after: float
    shots_to_goal: int | None = Field(
        default=None, description="A forecast; null without a goal, or if it is out of reach."
    )


class Advice(Reply):
    """The part of a recommendation that follows from the estimate alone."""

    done: bool
    reason: str
    expected: Expected
    measurements: list[Measurement]
    preparations: dict[str, Quench] = Field(
        default={},
        description="The proposed states among these measurements; see `lab.new_states`.",
    )
    at: datetime | None = Field(default=None, description="With `drift`: when it is planned for.")
    valid_until: datetime | None = Field(
        default=None, description="When drift will have turned `done` false again."
    )


class Recommendation(Advice):
    """Advice that the service has stored. A batch answers it by giving its `id`."""

    id: str
