from typing import Annotated

from anyio.to_thread import run_sync
from fastapi import APIRouter, Path, Request, Response

from obhl.api import examples
from obhl.api.bodies import JsonBody
from obhl.api.context import ExperimentName, TheContext, TheLab, sleep_through
from obhl.api.openapi import POLLED, takes
from obhl.api.replies import polled, reply
from obhl.api.routes.queries import RecommendationQuery
from obhl.lab import Calculator
from obhl.lab.acquisition import recommendations
from obhl_client.schemas.recommendation import RecommendationRequest
from obhl_client.schemas.service import RecommendationList, StoredRecommendation

router = APIRouter(prefix="/v1/experiments/{name}/recommendations", tags=["Recommendations"])

RecommendationId = Annotated[str, Path(examples=["r-1"])]


@router.post(
    "",
    response_model=StoredRecommendation,
    openapi_extra=takes(RecommendationRequest, examples.RECOMMENDATION, required=False),
)
async def recommend(context: TheContext, name: ExperimentName, body: JsonBody) -> Response:
    """What to measure next. A worker that repeats its request gets its open one back."""
    lab = context.lab
    asked = await run_sync(body.optional, RecommendationRequest)
    experiment = await run_sync(lab.find, name)
    if again := await run_sync(recommendations.repeated, lab, experiment, asked):
        return reply(again)
    await sleep_through(recommendations.waiting(lab, experiment))
    return reply(await context.ask(Calculator.recommend, experiment, asked))


@router.get("", response_model=RecommendationList, responses=POLLED)
def list_recommendations(
    request: Request, lab: TheLab, name: ExperimentName, query: RecommendationQuery
) -> Response:
    return polled(request, recommendations.newest(lab, name, query.state, query.limit))


@router.get("/{id}", response_model=StoredRecommendation)
def show_recommendation(lab: TheLab, name: ExperimentName, id: RecommendationId) -> Response:
    return reply(recommendations.show(lab, name, id))


@router.post("/{id}/decline", response_model=StoredRecommendation)
def decline_recommendation(lab: TheLab, name: ExperimentName, id: RecommendationId) -> Response:
    """This lab cannot do that: later recommendations avoid it, until `lab` is revised."""
    return reply(recommendations.decline(lab, name, id))
