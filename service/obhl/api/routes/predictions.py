import time

from anyio.to_thread import run_sync
from fastapi import APIRouter, Response

from obhl.api import examples
from obhl.api.bodies import JsonBody
from obhl.api.context import ExperimentName, TheContext, sleep_through
from obhl.api.openapi import takes
from obhl.api.replies import reply
from obhl.api.routes.queries import PatienceQuery
from obhl.lab import Calculator
from obhl.lab.estimation import estimates, predictions
from obhl_client.schemas.predictions import PredictionRequest, Predictions

questions = APIRouter(prefix="/v1/experiments/{name}", tags=["Estimates"])


@questions.post(
    "/predictions",
    response_model=Predictions,
    openapi_extra=takes(PredictionRequest, examples.PREDICTIONS),
)
async def predict(
    context: TheContext, name: ExperimentName, query: PatienceQuery, body: JsonBody
) -> Response:
    """The means of Pauli strings after quenches, by the fresh estimate. It changes nothing."""
    lab = context.lab
    experiment = await run_sync(lab.find, name)
    asked = await run_sync(lambda: predictions.read_request(lab, experiment, body.document()))
    deadline = time.monotonic() + query.timeout
    while True:
        await sleep_through(estimates.pauses(lab, experiment, deadline - time.monotonic()))
        may_wait = time.monotonic() < deadline and not lab.closing.is_set()
        content = await context.ask(Calculator.predict, experiment, asked, may_wait)
        if content is not None:
            return reply(content)
