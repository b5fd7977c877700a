"""The simulated device of an experiment."""

from typing import Annotated, Literal

from pydantic import Field

from obhl_client.schemas.base import (
    PARAMETER_KEYS,
    Count,
    Extended,
    Moment,
    Name,
    NonNegative,
    Number,
    Positive,
    ProductState,
    Request,
)


class TrueState(Request):
    """What a preparation really is, where its definition does not say. Give one field."""

    eigenstate: Count | None = Field(default=None, description="Its index; 0 is the ground state.")
    temperature: Positive | None = Field(default=None, description="In the couplings' units.")
    state: ProductState | None = Field(default=None, description="Where a quench starts.")


class TrueJump(Request):
    """A sudden change of a simulated device's parameters, each `by` an amount."""

    after: NonNegative = Field(description="Seconds from the simulator's `start`.")
    by: Annotated[dict[str, Number], PARAMETER_KEYS] = Field(min_length=1)


class Simulator(Extended):
    """A simulated device for the experiment. It may differ from the model."""

    ADDED = ("shapes", "start", "jumps")

    seed: Count = 0
    truth: Annotated[dict[str, Number], PARAMETER_KEYS] = Field(
        default={},
        description="True values by parameter name, also of terms that the model lacks. "
        "The rest are drawn from the prior.",
    )
    shapes: Annotated[dict[str, Literal["gaussian", "two_point"]], PARAMETER_KEYS] = Field(
        default={},
        description="True shapes of fluctuations, keyed like the definition's `fluctuations`. "
        "The rest are as the model has them, or else Gaussian.",
    )
    preparations: dict[Name, TrueState] = {}
    start: Moment | None = Field(
        default=None, description="When `truth` holds. Default: the experiment's creation."
    )
    jumps: list[TrueJump] = Field(default=[], max_length=1000)
    method: Literal["auto", "exact", "mps", "idle"] = "auto"
