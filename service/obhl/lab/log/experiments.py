"""Creating, revising, showing and deleting experiments."""

import json
from typing import Any

import sqlalchemy as sa

from obhl.counts.records import read_batch
from obhl.errors import InputError
from obhl.inference import Learner
from obhl.lab.errors import ConflictError
from obhl.lab.estimation import estimates
from obhl.lab.lab import Lab, Precondition, locked, standing
from obhl.lab.log import definitions, meaning, room, truth
from obhl.model import Model
from obhl.model.patches import patched
from obhl.store import batches, experiments, recommendations
from obhl.store import estimates as stored_estimates
from obhl.store.experiments import ExperimentRow, Position
from obhl.store.tables import now
from obhl_client.schemas.batch import Batch
from obhl_client.schemas.definition import Definition
from obhl_client.schemas.service import Experiment, ExperimentList, ExperimentSummary

_START = Position(0, 0, 0)


class _Overtaken(Exception):
    """Another request changed the experiment first. Raising it undoes the transaction."""


def create(lab: Lab, document: object) -> tuple[Experiment, bool]:
    """Return the experiment, and whether it is new."""
    model = definitions.read(document, lab.settings)
    name = model.definition.name
    with lab.database.reading() as connection:
        known = experiments.named(connection, name) is not None
    if not known:
        room.check_fit(model, lab.settings)
        try:
            learner = Learner(model)
            warnings, shown = learner.forewarnings(), _shown(lab, _insert(lab, learner))
            return shown.model_copy(update={"warnings": warnings} if warnings else None), True
        except _Overtaken:
            pass
    experiment = lab.find(name)
    _require_a_revision(lab, experiment, model)
    return _shown(lab, experiment), False


def revise(lab: Lab, name: str, patch: object, require: Precondition = None) -> Experiment:
    """A patch that changes nothing makes no revision, so it is safe to repeat."""
    while True:
        experiment = lab.find(name)
        if require:
            require(_shown(lab, experiment))
        current = json.loads(lab.revision(experiment.id, experiment.revision).definition)
        new = definitions.read(patched(current, patch), lab.settings)
        if new.definition.name != name:
            raise InputError("name", f"must stay {name!r}; got {new.definition.name!r}")
        try:
            return _shown(lab, _add_revision(lab, experiment, new))
        except _Overtaken:
            continue


def show(lab: Lab, name: str) -> Experiment:
    return _shown(lab, lab.find(name))


def delete(lab: Lab, name: str, require: Precondition = None) -> None:
    """It vanishes at once. Its log is then removed piece by piece, so that others can write."""
    experiment = _hide(lab, name, require)
    for last in range(lab.work.deleted_batches, experiment.sequence, lab.work.deleted_batches):
        with lab.database.writing(derived=True) as connection:
            batches.delete_through(connection, experiment.id, last)
    with lab.database.writing() as connection:
        experiments.delete_unnamed(connection, experiment.id)
        experiments.delete_abandoned(connection)


def overview(lab: Lab) -> ExperimentList:
    with lab.database.reading() as connection:
        rows, latest = experiments.every(connection), stored_estimates.every(connection)
    return ExperimentList(experiments=[_summary(row, latest[row.id]) for row in rows])


def goals(lab: Lab) -> dict[str, dict[str, Any]]:
    """By experiment: the `goal`'s means and sds, and the time that they are `as_of`."""
    with lab.database.reading() as connection:
        rows, latest = experiments.every(connection), stored_estimates.every(connection)
    return {str(row.name): json.loads(latest[row.id].summary) for row in rows}


def check_room(lab: Lab) -> None:
    with lab.database.reading() as connection:
        count = experiments.count(connection)
    lab.settings.check("max_experiments", "name", count + 1, "experiments")


def _insert(lab: Lab, learner: Learner) -> ExperimentRow:
    model = learner.model
    check_room(lab)
    revision = definitions.as_revision(1, model, truth.first(model))
    prior = estimates.Publication.first(learner, revision=1)
    with lab.database.writing() as connection:
        new_id = experiments.add(connection, now(), model.size, revision.truth is not None)
        if not experiments.give_name(connection, new_id, model.definition.name):
            raise _Overtaken
        experiments.add_revision(connection, new_id, revision)
        prior.insert(connection, new_id)
        experiment = locked(connection, new_id)
    lab.keep_model(new_id, 1, model)
    return experiment


def _hide(lab: Lab, name: str, require: Precondition) -> ExperimentRow:
    while True:
        seen = lab.find(name)
        if require:
            require(_shown(lab, seen))
        with lab.database.writing() as connection:
            experiment = locked(connection, seen.id)
            if experiment.revision == seen.revision:
                experiments.hide(connection, experiment.id)
                return experiment


def _require_a_revision(lab: Lab, experiment: ExperimentRow, model: Model) -> None:
    posted, numbers = meaning.of_definition(model), range(experiment.revision, 0, -1)
    if all(meaning.of_definition(lab.model(experiment.id, n)) != posted for n in numbers):
        differences = _differences(lab.model(experiment.id, experiment.revision), model)
        raise ConflictError(
            f"name: must be new, or come with its own definition; got {experiment.name!r}, which"
            f" exists and differs in {', '.join(differences)}. Choose another name, or PATCH it."
        )


def _differences(old: Model, new: Model) -> list[str]:
    before, after = meaning.of_definition(old), meaning.of_definition(new)
    return [aspect for aspect in before if before[aspect] != after[aspect]]


def _add_revision(lab: Lab, experiment: ExperimentRow, new: Model) -> ExperimentRow:
    old = lab.model(experiment.id, experiment.revision)
    if not (differences := _differences(old, new)):
        return experiment
    only_renames = differences == ["qubit_names"] and _nameless(old) == _nameless(new)
    if not only_renames:
        room.check_fit(new, lab.settings, old)
    pinned = truth.revised(old, truth.stored(lab, experiment.id, experiment.revision), new)
    revision = definitions.as_revision(experiment.revision + 1, new, pinned)
    narrows, checked = _narrows(old, new), _START
    if narrows:  # the long check first and without a lock, then what has arrived since
        _refuse_orphans(lab, experiment.id, new, checked, experiment)
        checked = experiment
    with lab.database.writing() as connection:
        latest = locked(connection, experiment.id)
        if latest.revision != experiment.revision:
            raise _Overtaken
        _refuse_new_device(latest, old, new)
        if narrows:
            _refuse_orphans(lab, experiment.id, new, checked, latest)
        experiments.add_revision(connection, experiment.id, revision)
        experiments.change(connection, experiment.id, qubits=new.size, simulated=pinned is not None)
        if only_renames:
            _keep_estimate(connection, latest)
        if narrows or {"qubits", "lab", "goal"} & set(differences):
            outdated = ("open", "declined") if "lab" in differences else ("open",)
            recommendations.move(connection, experiment.id, outdated, "superseded")
        revised = locked(connection, experiment.id)
    lab.keep_model(experiment.id, revision.number, new)
    lab.wake()
    return revised


def _keep_estimate(connection: sa.Connection, before: ExperimentRow) -> None:
    """Carry the estimate over to the next revision, which has the same model."""
    while (estimate := standing(connection, before.id)[1]).revision == before.revision:
        values = {"revision": before.revision + 1}
        if estimate.closed >= before.head:
            values["closed"] = estimate.closed + 1
        if estimate.closed < before.head or estimate.failure:
            # An update under way would store the old revision. A new version makes it give up,
            # and the next one goes on from the stored state.
            values["version"] = estimate.version + 1
        if stored_estimates.replace(connection, before.id, estimate.version, values):
            return


def _narrows(old: Model, new: Model) -> bool:
    """Whether a record that suits the old model might not suit the new one."""

    def offered(model: Model) -> set[object]:
        preparations = model.definition.preparations.items()
        known = (name for name, p in preparations if p.kind == "quench" and p.state)
        named = (model.parameters[model.index[name]] for name in model.definition.parameters)
        return {
            *model.definition.controls,
            *((name, p.kind) for name, p in preparations),
            *((name, "known") for name in known),
            *model.sequences.items(),
            *((p.name, p.prior[0], p.expression) for p in named),  # durations may name them
        }

    return not offered(old) <= offered(new)


def _refuse_orphans(
    lab: Lab, experiment_id: int, new: Model, start: Position, end: Position
) -> None:
    for row, content in batches.added(lab.database, experiment_id, start, end):
        try:
            read_batch(new, Batch.model_validate_json(content))
        except InputError as error:
            raise ConflictError(
                f"the patch would orphan a record of batch {row.id!r}: {error}."
                " Keep what that record uses, or retract the batch first."
            ) from None


def _refuse_new_device(experiment: ExperimentRow, old: Model, new: Model) -> None:
    if not experiment.sequence:
        return
    if old.register.labels != new.register.labels:
        raise ConflictError(
            "qubits: must stay as they are once batches are stored, whose bits go by that list;"
            f" got {new.definition.qubits!r:.100}, which would orphan them"
        )
    if experiment.simulated != (new.definition.simulator is not None):
        change = "removes" if experiment.simulated else "adds"
        raise ConflictError(
            "simulator: must stay present or absent once batches are stored, so that simulated and"
            f" real data never mix; got a patch that {change} it"
        )


def _nameless(model: Model) -> Definition:
    return model.definition.model_copy(update={"qubit_names": {}})


def _shown(lab: Lab, experiment: ExperimentRow) -> Experiment:
    model = lab.model(experiment.id, experiment.revision)
    definition = json.loads(lab.revision(experiment.id, experiment.revision).definition)
    labels = model.register.labels
    return Experiment(
        **definition,
        revision=experiment.revision,
        created_at=experiment.created_at,
        simulated=experiment.simulated,
        labels=list(labels),
        edges=[[labels[a], labels[b]] for a, b in model.graph.edges],
        definition=definition,
    )


def _summary(
    experiment: ExperimentRow, estimate: stored_estimates.EstimateRow
) -> ExperimentSummary:
    summary = json.loads(estimate.summary)
    return ExperimentSummary(
        name=experiment.name,
        revision=experiment.revision,
        qubits=experiment.qubits,
        simulated=experiment.simulated,
        created_at=experiment.created_at,
        last_activity=experiment.last_activity,
        batches=estimate.batches,
        pending=estimates.pending(experiment, estimate),
        shots=summary["shots"],
        settled=estimates.is_settled(estimate, experiment.head),
        progress=summary["progress"],
        warnings=[w.code for w in estimates.troubles(estimate)] + summary["warnings"],
    )
