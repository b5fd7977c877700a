"""Requests for predictions: checked at once, and answered from the stored estimate's fit."""

from obhl.counts.requests import RequestReader
from obhl.errors import InputError
from obhl.inference import Fit
from obhl.lab.errors import named_errors
from obhl.lab.estimation.estimates import troubles
from obhl.lab.lab import Lab
from obhl.lab.log.definitions import listed
from obhl.model import Model
from obhl.model.checks import why_state_is_unknown
from obhl.store import UnavailableError
from obhl.store.estimates import EstimateRow
from obhl.store.experiments import ExperimentRow
from obhl_client.schemas.predictions import MAX_OBSERVABLES, PredictionRequest, Predictions


def read_request(lab: Lab, experiment: ExperimentRow, document: object) -> PredictionRequest:
    """Refuse all that the definition alone shows to be wrong, so that nobody waits to hear it."""
    if (count := listed(document, "observables")) > MAX_OBSERVABLES:
        raise InputError("observables", f"must be at most {MAX_OBSERVABLES}; got {count}")
    with named_errors(document):
        request = PredictionRequest.model_validate(document)
    model = lab.model(experiment.id, experiment.revision)
    reader = RequestReader(model)
    for i, observable in enumerate(request.observables):
        _require_known_start(model, observable.preparation, f"observables[{i}].preparation")
        reader.read(observable, f"observables[{i}]")
    return request


def predict(
    experiment: ExperimentRow, estimate: EstimateRow, fit: Fit, request: PredictionRequest
) -> Predictions:
    """`fit` is that of `estimate`, and `experiment` is as it was when the request arrived."""
    try:
        found = fit.predict(request.observables, with_readout=request.with_readout)
    except InputError:
        if estimate.revision < experiment.revision:  # the request suits a model not yet fitted
            raise UnavailableError("the revised definition has no estimate yet") from None
        raise
    warnings = [*troubles(estimate, experiment.head), *found.warnings]
    return found.model_copy(update={"warnings": warnings})


def _require_known_start(model: Model, name: str, field: str) -> None:
    """An unknown name is left to the reader, which lists the known ones."""
    preparation = model.definition.preparations.get(name)
    if preparation is not None and (why := why_state_is_unknown(name, preparation)):
        raise InputError(field, f"a prediction {why}")
