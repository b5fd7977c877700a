"""What a lab can do, and at what cost. It bounds recommendations, never what may be posted."""

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field
from typing_extensions import TypedDict  # pydantic's own need, before Python 3.12

from obhl_client.schemas.base import (
    Bases,
    Controls,
    Count,
    Extended,
    Name,
    NonNegative,
    Number,
    Positive,
    PositiveCount,
    Request,
)

Range = TypedDict("Range", {"from": Number, "to": Number})


def _ascending(ends: Range) -> Range:
    if ends["from"] > ends["to"]:
        raise ValueError(f"`from` must not be above `to`; got {ends['from']} and {ends['to']}")
    return ends


def _each_once(letters: str) -> str:
    return "".join(sorted(set(letters)))


def _none_if_empty(name: object) -> object:
    """TOML has no null."""
    return None if isinstance(name, str) and not name else name


class Cost(Request):
    """Lab cost, in any one unit."""

    shot: Positive = 1.0
    setting: NonNegative = Field(default=0.0, description="Per measurement recommended.")
    time: NonNegative = Field(default=0.0, description="Per shot and unit of evolution time.")


class Lab(Extended):
    """What the lab can do, and at what cost. It bounds recommendations, never what is posted."""

    ADDED = ("checks", "letters", "ranges", "sequences")

    settings: Annotated[list[Controls], Field(min_length=1)] | None = Field(
        default=None, description="Default: no control, and each control alone at amplitude 1."
    )
    max_region: PositiveCount | None = Field(
        default=None, description="How many qubits can be read out at once. Default: all."
    )
    times: Annotated[list[NonNegative], Field(min_length=1)] | None = None
    shots: PositiveCount = Field(default=5000, description="Per recommendation, unless it asks.")
    cost: Cost = Cost()
    bases: Literal["covering", "random", "global"] = "covering"
    letters: Annotated[Bases, AfterValidator(_each_once)] = Field(
        default="XYZ", description="The bases that a qubit can be read in."
    )
    ranges: dict[Name, Annotated[Range, AfterValidator(_ascending)]] = Field(
        default={}, description="By control: any amplitude between the two may be recommended."
    )
    sequences: list[Annotated[Name | None, BeforeValidator(_none_if_empty)]] = Field(
        default=[None], min_length=1, description="Those that may be recommended; null for none."
    )
    checks: Annotated[Number, Field(ge=0, lt=1)] = Field(
        default=0.1, description="The least share of recommended shots that test the model."
    )
    new_states: Count = Field(
        default=0, description="How many product states recommendations may add as preparations."
    )

    def allowed_settings(self, controls: Iterable[str]) -> list[Controls]:
        """`settings`, or its default for an experiment with these controls."""
        return self.settings or [{}, *({name: 1.0} for name in controls)]
