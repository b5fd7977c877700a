from anyio.to_thread import run_sync
from fastapi import APIRouter, Request, Response

from obhl.api import examples
from obhl.api.bodies import JsonBody
from obhl.api.context import ExperimentName, TheContext, TheLab
from obhl.api.openapi import CONDITIONAL, POLLED, takes
from obhl.api.replies import polled, precondition, reply
from obhl.api.routes.queries import WhenQuery
from obhl.lab import Calculator
from obhl.lab.acquisition import runs, simulation
from obhl_client.schemas.service import Measured, MeasureRequest, Run, RunRequest, Truth

router = APIRouter(prefix="/v1/experiments/{name}/simulator", tags=["Simulator"])


@router.get("/truth", response_model=Truth, responses=POLLED)
async def show_truth(
    request: Request, context: TheContext, name: ExperimentName, query: WhenQuery
) -> Response:
    experiment = await run_sync(context.lab.find, name)
    return polled(request, await context.ask(Calculator.truth, experiment, query.at))


@router.post(
    "/measure", response_model=Measured, openapi_extra=takes(MeasureRequest, examples.MEASURE)
)
async def measure(context: TheContext, name: ExperimentName, body: JsonBody) -> Response:
    """Turns measurements into records, and stores nothing: post them as a batch."""
    lab = context.lab
    experiment = await run_sync(lab.find, name)
    asked = await run_sync(lambda: simulation.read_request(body.document(), lab.settings))
    return reply(await context.ask(Calculator.measure, experiment, asked))


@router.post(
    "/run",
    status_code=202,
    response_model=Run,
    openapi_extra=takes(RunRequest, examples.RUN, required=False),
)
def start_run(lab: TheLab, name: ExperimentName, body: JsonBody) -> Response:
    """Runs the whole loop in the background, until the goal is met or `batches` are posted."""
    return reply(runs.start(lab, name, body.optional(RunRequest)), 202)


@router.get("/run", response_model=Run, responses=POLLED)
def show_run(request: Request, lab: TheLab, name: ExperimentName) -> Response:
    return polled(request, runs.show(lab, name))


@router.delete("/run", response_model=Run, responses=CONDITIONAL)
def stop_run(request: Request, lab: TheLab, name: ExperimentName) -> Response:
    return reply(runs.stop(lab, name, precondition(request)))
