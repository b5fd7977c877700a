"""What a lab can do, and at what cost. It bounds recommendations, never what may be posted."""

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import Field

from obhl_client.schemas.base import Controls, Count, NonNegative, Positive, PositiveCount, Request


class Cost(Request):
    """Lab cost, in any one unit."""

    shot: Positive = 1.0
    setting: NonNegative = Field(default=0.0, description="Per measurement recommended.")
    time: NonNegative = Field(default=0.0, description="Per shot and unit of evolution time.")


class Lab(Request):
    settings: Annotated[list[Controls], Field(min_length=1)] | None = Field(
        default=None, description="Default: no control, and each control alone at amplitude 1."
    )
    max_region: PositiveCount | None = Field(
        default=None, description="How many qubits can be read out at once. Default: all."
    )
    times: Annotated[list[NonNegative], Field(min_length=1)] | None = None
    shots: PositiveCount = Field(default=5000, description="Per recommendation, unless it asks.")
    cost: Cost = Cost()
    bases: Literal["covering", "random"] = "covering"
    new_states: Count = Field(
        default=0, description="How many product states recommendations may add as preparations."
    )

    def allowed_settings(self, controls: Iterable[str]) -> list[Controls]:
        """`settings`, or its default for an experiment with these controls."""
        return self.settings or [{}, *({name: 1.0} for name in controls)]
