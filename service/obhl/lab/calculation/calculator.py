"""All the heavy arithmetic: updates and simulated runs in the background, the rest on request."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime

from pydantic_core import to_json

from obhl.errors import InputError
from obhl.lab.acquisition import recommendations, runs
from obhl.lab.acquisition.simulation import Devices
from obhl.lab.estimation import predictions
from obhl.lab.estimation.estimates import at_moment
from obhl.lab.estimation.updater import Updater
from obhl.lab.lab import Lab, standing
from obhl.lab.settings import LabSettings, WorkLimits
from obhl.store.experiments import ExperimentRow
from obhl_client.schemas.predictions import PredictionRequest
from obhl_client.schemas.recommendation import RecommendationRequest
from obhl_client.schemas.service import (
    Curves,
    Measured,
    MeasureRequest,
    StoredRecommendation,
    Truth,
)


class Calculator:
    """It holds only caches, so it may be killed at any moment. Large replies come as JSON."""

    def __init__(self, settings: LabSettings, work: WorkLimits, wake: Callable[[], None]) -> None:
        self._lab = lab = Lab(settings, work, wake, work.calculator_connections)
        self._updater, self._devices = Updater(lab), Devices(lab)

    def interrupt(self) -> None:
        """Ask all work to stop at its next chance."""
        self._lab.closing.set()

    def close(self) -> None:
        self._lab.database.close()

    def update(self, experiment: ExperimentRow) -> bool:
        return self._updater.update(experiment.id)

    def step(self, experiment: ExperimentRow) -> bool:
        return runs.step(self._lab, self._updater, self._devices, experiment.id)

    def covariance(self, experiment: ExperimentRow, parameters: Sequence[str] | None) -> bytes:
        fit = self._updater.fit(experiment.id)
        indices = fit.model.couplings if parameters is None else fit.model.indices(parameters)
        self._lab.settings.check("max_covariance", "parameters", len(indices), "parameters")
        names = [fit.model.names[i] for i in indices]
        return to_json({"names": names, "matrix": fit.covariance(indices).tolist()})

    def estimate_at(
        self, experiment: ExperimentRow, moment: datetime, awaited: int | None
    ) -> bytes:
        estimate, fit = self._updater.estimate_and_fit(experiment.id)
        with self._lab.database.reading() as connection:
            experiment = standing(connection, experiment.id)[0]
        return at_moment(experiment, estimate, fit.at(moment), awaited)

    def track(self, experiment: ExperimentRow, parameters: Sequence[str] | None) -> bytes:
        fit, most = self._updater.fit(experiment.id), self._lab.work.tracked_parameters
        if parameters is None:
            parameters = list(fit.model.definition.drift)[:most]
        if len(parameters) > most:
            raise InputError("parameters", f"must be at most {most}; got {len(parameters)}")
        return to_json(fit.track(parameters))

    def curves(self, experiment: ExperimentRow, preparation: str | None, limit: int) -> Curves:
        fit = self._updater.fit(experiment.id).latest
        if preparation is None:
            return Curves(curves=fit.curves(limit=limit))
        if preparation not in fit.model.definition.preparations:
            known = ", ".join(fit.model.definition.preparations)
            raise InputError("preparation", f"must be one of {known}; got {preparation!r}")
        # All its probes at once, so that the curves that misfit lead whichever probe they are of.
        evidence = tuple(own for own in fit.evidence if own.probe.preparation == preparation)
        return Curves(curves=replace(fit, evidence=evidence).curves(limit=limit))

    def predict(
        self, experiment: ExperimentRow, request: PredictionRequest, may_wait: bool
    ) -> bytes | None:
        """None if the caller `may_wait`, and a later batch's quick fit has replaced the settled."""
        estimate, fit = self._updater.estimate_and_fit(experiment.id)
        if may_wait and estimate.closed < experiment.head:
            return None
        return to_json(predictions.predict(experiment, estimate, fit, request))

    def recommend(
        self, experiment: ExperimentRow, request: RecommendationRequest
    ) -> StoredRecommendation:
        return recommendations.recommend(self._lab, self._updater, experiment, request)

    def truth(self, experiment: ExperimentRow, at: datetime | None) -> Truth:
        return self._devices.truth(experiment, at)

    def measure(self, experiment: ExperimentRow, request: MeasureRequest) -> bytes:
        records = self._devices.measure(experiment, request.measurements, request.seed, request.at)
        return Measured(records=records).model_dump_json(exclude_none=True).encode()
