"""Handing out recommendations, and keeping track of who holds which."""

import json
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta

import sqlalchemy as sa

from obhl import design
from obhl.counts.requests import RequestReader
from obhl.errors import InputError
from obhl.lab.errors import ConflictError, NotFoundError
from obhl.lab.estimation.estimates import meets_goal, pauses
from obhl.lab.estimation.updater import Updater
from obhl.lab.lab import Lab, locked, standing
from obhl.lab.log.definitions import check_moment
from obhl.lab.log.experiments import revise
from obhl.model import Model
from obhl.store import UnavailableError, experiments, recommendations
from obhl.store.database import Task
from obhl.store.experiments import ExperimentRow
from obhl.store.recommendations import UNANSWERED, RecommendationRow, number_of
from obhl.store.tables import now
from obhl_client.schemas.recommendation import Advice, Measurement, RecommendationRequest
from obhl_client.schemas.service import RecommendationList, StoredRecommendation


def repeated(
    lab: Lab, experiment: ExperimentRow, request: RecommendationRequest
) -> StoredRecommendation | None:
    """The worker's open recommendation, if this request is the one that it answers."""
    shots = _shots(lab, experiment, request)
    if request.worker is None:
        return None
    with lab.database.reading() as connection:
        rows = recommendations.reserved(connection, experiment.id)
        estimate = standing(connection, experiment.id)[1]
    for row in rows:
        if (row.worker, row.shots) == (request.worker, shots):
            shown = _shown(row)
            if shown.at:  # under drift the clock moves on too
                return shown if shown.measurements and request.at in (None, shown.at) else None
            # No batch will ever close one without measurements, so new data do.
            is_wanted = shown.measurements and not meets_goal(estimate)
            return shown if is_wanted or row.head == experiment.head else None
    return None


def waiting(lab: Lab, experiment: ExperimentRow) -> Iterator[float]:
    """The pauses until the estimate is fit to recommend from."""
    yield from pauses(lab, experiment, lab.work.settle_wait_seconds)
    yield from pauses(lab, experiment, lab.work.recommendation_wait_seconds, settle=False)


def recommend(
    lab: Lab, updater: Updater, asked: ExperimentRow, request: RecommendationRequest
) -> StoredRecommendation:
    """`asked` is the experiment as it stood at the request, which has been `waiting` since."""
    with _turn(lab, asked.id):
        with lab.database.reading() as connection:
            experiment, estimate = standing(connection, asked.id)
            others = recommendations.reserved(connection, asked.id)
            declined = recommendations.newest(
                connection, asked.id, "declined", lab.work.declined_heeded
            )
        if again := repeated(lab, experiment, request):
            return again
        if estimate.head < asked.head and not estimate.failure:
            raise UnavailableError("the estimate has not taken in every batch yet")
        fit, number = updater.fit(asked.id), experiment.recommendations + 1
        check_moment(request.at, "at")
        advice = design.recommend(
            fit.at(request.at or now()),
            shots=_shots(lab, experiment, request),
            reserved=_measurements(fit.model, (r for r in others if r.worker != request.worker)),
            declined=_measurements(fit.model, declined),
            seed=number,
        )
        if estimate.failure:
            reason = f"{advice.reason} The last update failed, so the newest data are not in this."
            advice = advice.model_copy(update={"reason": reason})
        _adopt(lab, experiment, fit.model, advice)
        return _store(lab, experiment, number, request, advice)


def decline(lab: Lab, name: str, recommendation_id: str) -> StoredRecommendation:
    with lab.database.writing() as connection:
        experiment = locked(connection, lab.find(name, connection).id)
        row = _find(connection, experiment.id, recommendation_id)
        if row.state == "measured":
            raise ConflictError(
                f"id: must be a recommendation that no batch has named; got {recommendation_id}"
            )
        recommendations.move(connection, experiment.id, UNANSWERED, "declined", number=row.number)
        return _shown(_find(connection, experiment.id, recommendation_id))


def show(lab: Lab, name: str, recommendation_id: str) -> StoredRecommendation:
    with lab.database.reading() as connection:
        return _shown(_find(connection, lab.find(name, connection).id, recommendation_id))


def newest(lab: Lab, name: str, state: str | None, limit: int) -> RecommendationList:
    with lab.database.reading() as connection:
        rows = recommendations.newest(connection, lab.find(name, connection).id, state, limit)
    return RecommendationList(recommendations=[_shown(row) for row in rows])


@contextmanager
def _turn(lab: Lab, experiment_id: int) -> Iterator[None]:
    """Workers that ask together are answered one by one, or they would get the same work."""
    deadline = time.monotonic() + lab.work.recommendation_wait_seconds
    while time.monotonic() < deadline:
        with lab.database.claim(Task.RECOMMEND, experiment_id) as ours:
            if ours:
                yield
                return
        if lab.closing.wait(lab.work.turn_pause_seconds):
            break
    raise UnavailableError("another recommendation for this experiment is still being made")


def _adopt(lab: Lab, experiment: ExperimentRow, model: Model, advice: Advice) -> None:
    """Proposed states join the definition first, or their records would be refused."""
    new = advice.preparations.keys() - model.definition.preparations.keys()
    if new:
        added = {
            name: advice.preparations[name].model_dump(exclude={"gates"}) for name in sorted(new)
        }
        revise(lab, experiment.name, {"preparations": added})


def _store(
    lab: Lab, experiment: ExperimentRow, number: int, request: RecommendationRequest, advice: Advice
) -> StoredRecommendation:
    created_at = now()
    measurements = [m.model_dump(exclude_none=True) for m in advice.measurements]
    row = RecommendationRow(
        number=number,
        worker=request.worker,
        shots=_shots(lab, experiment, request),
        state="open",
        head=experiment.head,
        created_at=created_at,
        expires_at=created_at + timedelta(seconds=lab.settings.recommendation_seconds),
        advice=json.dumps(advice.model_dump(mode="json") | {"measurements": measurements}),
    )
    with lab.database.writing() as connection:
        if locked(connection, experiment.id).recommendations != number - 1:
            raise UnavailableError("another replica made a recommendation meanwhile")
        if row.worker is not None:
            recommendations.move(
                connection, experiment.id, ("open",), "superseded", worker=row.worker
            )
        recommendations.add(connection, experiment.id, row)
        experiments.change(connection, experiment.id, recommendations=number)
    return _shown(row)


def _shots(lab: Lab, experiment: ExperimentRow, request: RecommendationRequest) -> int:
    shots = request.shots or lab.model(experiment.id, experiment.revision).definition.lab.shots
    lab.settings.check("max_shots", "shots", shots, "shots")
    return shots


def _measurements(model: Model, rows: Iterable[RecommendationRow]) -> list[Measurement]:
    """Those that still mean something, as a revision may have dropped a control or a qubit."""
    advised = (m for row in rows for m in Advice.model_validate_json(row.advice).measurements)
    reader = RequestReader(model)
    return [measurement for measurement in advised if _suits(reader, measurement)]


def _suits(reader: RequestReader, measurement: Measurement) -> bool:
    try:
        reader.read(measurement, "measurement")
    except InputError:
        return False
    return True


def _find(
    connection: sa.Connection, experiment_id: int, recommendation_id: str
) -> RecommendationRow:
    row = recommendations.get(connection, experiment_id, number_of(recommendation_id) or 0)
    if row is None:
        raise NotFoundError(
            f"id: must be a recent recommendation's; got {recommendation_id!r:.140}"
        )
    return row


def _shown(row: RecommendationRow) -> StoredRecommendation:
    expired = row.state == "open" and row.expires_at <= now()
    return StoredRecommendation(
        **dict(Advice.model_validate_json(row.advice)),
        id=row.id,
        worker=row.worker,
        state="expired" if expired else row.state,
        created_at=row.created_at,
        expires_at=row.expires_at,
    )
