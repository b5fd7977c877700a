"""Query strings. Like bodies, they refuse unknown fields."""

import re
from typing import Annotated, Literal

from fastapi import Query
from pydantic import BaseModel, ConfigDict, Field, field_validator

from obhl_client.schemas.base import Moment
from obhl_client.schemas.service import RecommendationState


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


_Timeout = Annotated[float, Field(ge=0, le=1e9, description="Seconds to wait at most.")]


class Patience(_Strict):
    timeout: _Timeout = 300


class Freshness(_Strict):
    fresh: bool = Field(
        default=False, description="First wait until all acknowledged so far is in and settled."
    )
    timeout: _Timeout = 300


class When(_Strict):
    at: Moment | None = Field(default=None, description="With drift: this moment, past or future.")

    @field_validator("at", mode="before")
    @classmethod
    def _with_its_plus(cls, text: object) -> object:
        """A query string reads the + of a time zone as a space, unless it is escaped."""
        return (
            re.sub(r"(?<=:\d\d)(\.\d+)? (?=\d\d:?\d\d$)", r"\1+", text)
            if isinstance(text, str)
            else text
        )


class EstimateSelection(Freshness, When):
    pass


class Selection(Freshness):
    parameters: list[str] = Field(
        default=[], description="Names, separated by commas.", examples=[["X0,Z0 Z1"]]
    )

    @property
    def names(self) -> list[str] | None:
        listed = [name for text in self.parameters for name in text.split(",") if name.strip()]
        return listed if self.parameters else None


class CurveSelection(Freshness):
    preparation: str | None = None
    limit: int = Field(default=12, ge=1, le=200)


class BatchPaging(_Strict):
    limit: int = Field(default=100, ge=1, le=10_000)
    after: int | None = Field(default=None, ge=0, le=2**62, description="A page's `next`.")
    order: Literal["oldest", "newest"] = "oldest"


class RecommendationFilter(_Strict):
    state: RecommendationState | None = None
    limit: int = Field(default=20, ge=1, le=1000)


PatienceQuery = Annotated[Patience, Query()]
EstimateQuery = Annotated[EstimateSelection, Query()]
WhenQuery = Annotated[When, Query()]
SelectionQuery = Annotated[Selection, Query()]
CurveQuery = Annotated[CurveSelection, Query()]
BatchQuery = Annotated[BatchPaging, Query()]
RecommendationQuery = Annotated[RecommendationFilter, Query()]
