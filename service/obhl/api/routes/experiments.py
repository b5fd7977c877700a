from fastapi import APIRouter, Request, Response

from obhl.api import examples
from obhl.api.bodies import JsonBody
from obhl.api.context import ExperimentName, TheLab
from obhl.api.openapi import CONDITIONAL, POLLED, repeatable, takes
from obhl.api.prefix import public_path
from obhl.api.replies import polled, precondition, written
from obhl.lab.log import experiments
from obhl_client.schemas.definition import Definition
from obhl_client.schemas.service import Experiment, ExperimentList

router = APIRouter(prefix="/v1/experiments", tags=["Experiments"])


@router.post(
    "",
    status_code=201,
    response_model=Experiment,
    responses=repeatable(Experiment),
    openapi_extra=takes(Definition, examples.DEFINITION),
)
def create_experiment(request: Request, lab: TheLab, body: JsonBody) -> Response:
    """Any revision posted again gives 200. Another definition under the same name gives 409."""
    experiment, new = experiments.create(lab, body.document())
    location = public_path(request, f"{router.prefix}/{experiment.name}")
    return written(experiment, 201 if new else 200, {"Location": location})


@router.get("", response_model=ExperimentList, responses=POLLED)
def list_experiments(request: Request, lab: TheLab) -> Response:
    return polled(request, experiments.overview(lab))


@router.get("/{name}", response_model=Experiment, responses=POLLED)
def show_experiment(request: Request, lab: TheLab, name: ExperimentName) -> Response:
    return polled(request, experiments.show(lab, name))


@router.patch(
    "/{name}",
    response_model=Experiment,
    responses=CONDITIONAL,
    openapi_extra=takes(
        {"type": "object"}, examples.PATCH, media_type="application/merge-patch+json"
    ),
)
def revise_experiment(
    request: Request, lab: TheLab, name: ExperimentName, body: JsonBody
) -> Response:
    """A JSON merge patch makes a new revision, and the stored batches are refitted.

    A patch of `qubit_names` alone keeps the estimate.
    """
    return written(experiments.revise(lab, name, body.document(), precondition(request)))


@router.delete("/{name}", status_code=204, responses=CONDITIONAL)
def delete_experiment(request: Request, lab: TheLab, name: ExperimentName) -> None:
    """Removes it for good, with every batch. Run this example last."""
    experiments.delete(lab, name, precondition(request))
