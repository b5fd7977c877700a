"""What to measure next."""

from typing import Annotated

from pydantic import Field

from obhl_client.schemas.base import (
    Bases,
    Controls,
    Label,
    Name,
    NonNegative,
    PositiveCount,
    Reply,
    Request,
)
from obhl_client.schemas.definition import Quench


class RecommendationRequest(Request):
    worker: Name | None = None
    shots: PositiveCount | None = None


class Measurement(Request):
    """It becomes a record when `shots` is replaced by `counts`."""

    preparation: Name
    controls: Controls = {}
    time: NonNegative | None = None
    qubits: Annotated[list[Label], Field(min_length=1)] | None = None
    bases: Bases
    shots: PositiveCount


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


class Recommendation(Advice):
    id: str
