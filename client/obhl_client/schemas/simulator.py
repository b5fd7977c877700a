"""The simulated device of an experiment."""

from typing import Annotated, Literal

from pydantic import Field

from obhl_client.schemas.base import (
    PARAMETER_KEYS,
    Count,
    Extended,
    Name,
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


class Simulator(Extended):
    ADDED = ("shapes",)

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
    method: Literal["auto", "exact", "mps", "idle"] = "auto"
