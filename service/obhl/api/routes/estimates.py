import time
from collections.abc import Awaitable, Callable

from anyio.to_thread import run_sync
from fastapi import APIRouter, Request, Response
from pydantic import BaseModel

from obhl.api import examples
from obhl.api.bodies import JsonBody
from obhl.api.context import ExperimentName, TheContext, TheLab, sleep_through
from obhl.api.openapi import POLLED, takes
from obhl.api.replies import known_tags, reply, tagged
from obhl.api.routes.queries import CurveQuery, EstimateQuery, Freshness, Selection, SelectionQuery
from obhl.lab import Calculator, Lab
from obhl.lab.estimation import estimates, history
from obhl.lab.log.definitions import check_moment
from obhl.lab.tags import tag_of
from obhl.store.experiments import ExperimentRow
from obhl_client.schemas.estimate import Estimate, Track
from obhl_client.schemas.service import CovarianceMatrix, Curves, History

router = APIRouter(prefix="/v1/experiments/{name}", tags=["Estimates"], responses=POLLED)
questions = APIRouter(prefix=router.prefix, tags=router.tags)


@router.get("/estimate", response_model=Estimate)
async def show_estimate(
    request: Request, context: TheContext, name: ExperimentName, query: EstimateQuery
) -> Response:
    """The latest stored estimate, at once unless `fresh` or `at` is asked for."""
    lab = context.lab
    if (moment := query.at) is not None:
        check_moment(moment, "at")
        experiment = await run_sync(lab.find, name)
        if awaited := experiment.head if query.fresh else None:
            await sleep_through(estimates.pauses(lab, experiment, query.timeout))
        return reply(await context.ask(Calculator.estimate_at, experiment, moment, awaited))
    if query.fresh:
        served = await _fresh(lab, name, known_tags(request), query.timeout)
    else:
        served = await run_sync(estimates.served, lab, name, known_tags(request))
    return tagged(served.tag, served.content)


@router.get("/covariance", response_model=CovarianceMatrix)
async def show_covariance(
    request: Request, context: TheContext, name: ExperimentName, query: SelectionQuery
) -> Response:
    """Of `parameters`, or of every coupling. It can be the next experiment's `prior_covariance`."""

    async def compute(experiment: ExperimentRow) -> bytes:
        return await context.ask(Calculator.covariance, experiment, query.names)

    return await _derived(request, context.lab, name, query, compute)


@questions.post(
    "/covariance",
    response_model=CovarianceMatrix,
    openapi_extra=takes(Selection.model_json_schema(), examples.SELECTION, required=False),
)
async def ask_covariance(context: TheContext, name: ExperimentName, body: JsonBody) -> Response:
    """The same as the GET, for more names than a URL holds. It changes nothing."""
    lab = context.lab
    asked = await run_sync(body.optional, Selection)
    experiment, names = await run_sync(lambda: (lab.find(name), asked.names))
    lab.settings.check("max_covariance", "parameters", len(names or ()), "parameters")
    if asked.fresh:
        await sleep_through(estimates.pauses(lab, experiment, asked.timeout))
    return reply(await context.ask(Calculator.covariance, experiment, names))


@router.get("/history", response_model=History)
async def show_history(
    request: Request, lab: TheLab, name: ExperimentName, query: SelectionQuery
) -> Response:
    """With the means and sds of `parameters`: by default all, if there are at most 100."""

    async def compute(experiment: ExperimentRow) -> History:
        return await run_sync(history.read, lab, experiment, query.names)

    return await _derived(request, lab, name, query, compute)


@router.get("/track", response_model=Track)
async def show_track(
    request: Request, context: TheContext, name: ExperimentName, query: SelectionQuery
) -> Response:
    """`parameters` against the clock, in hindsight: by default those that drift."""

    async def compute(experiment: ExperimentRow) -> bytes:
        return await context.ask(Calculator.track, experiment, query.names)

    return await _derived(request, context.lab, name, query, compute)


@router.get("/curves", response_model=Curves)
async def show_curves(
    request: Request, context: TheContext, name: ExperimentName, query: CurveQuery
) -> Response:
    """Measured points against fitted lines, for the quenches that have them."""

    async def compute(experiment: ExperimentRow) -> bytes:
        curves = await context.ask(Calculator.curves, experiment, query.preparation, query.limit)
        return curves.model_dump_json().encode()  # whole: a curve without a band has an empty one

    return await _derived(request, context.lab, name, query, compute)


async def _fresh(lab: Lab, name: str, known: str, timeout: float) -> estimates.Served:
    experiment, deadline = await run_sync(lab.find, name), time.monotonic() + timeout
    while True:
        await sleep_through(estimates.pauses(lab, experiment, deadline - time.monotonic()))
        served = await run_sync(estimates.served, lab, name, known, experiment.head)
        # Another writer's quick fit may have replaced the settled one in between.
        overtaken = served.closed < experiment.head
        if not overtaken or time.monotonic() >= deadline or lab.closing.is_set():
            return served


async def _derived(
    request: Request,
    lab: Lab,
    name: str,
    query: Freshness,
    compute: Callable[[ExperimentRow], Awaitable[BaseModel | bytes]],
) -> Response:
    """What follows from an estimate changes only with it, so a poll computes nothing."""
    if query.fresh:
        await sleep_through(estimates.pauses(lab, await run_sync(lab.find, name), query.timeout))
    experiment, version = await run_sync(estimates.latest_version, lab, name)
    identity = experiment.id, experiment.created_at, experiment.revision, version, query
    tag = tag_of(repr(identity).encode())
    return tagged(tag, None if tag in known_tags(request) else await compute(experiment))
