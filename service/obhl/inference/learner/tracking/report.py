"""Whether a drifting device's estimate can be trusted: by the latest stretch, and by all."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obhl.arrays import Floats
from obhl.counts.timeline import moment
from obhl.inference.diagnosis import Diagnosis, bit_order, identifiability, sampling, shared_noise
from obhl.inference.diagnosis.conflicts import among_tallies
from obhl.inference.diagnosis.drift import tracking_patch
from obhl.inference.diagnosis.impossible import impossibilities
from obhl.inference.diagnosis.model_misfit import model_misfit
from obhl.inference.learner.tracking.present import Present
from obhl.wording import listed
from obhl_client.schemas.definition import DRIFT_SECONDS
from obhl_client.schemas.estimate import EstimateWarning, Misfit

_NO_REMEDY = (
    "Neither a walk nor a jump explains it. For a remedy, post a few batches that lie close in time"
    " to a copy of the experiment without `drift`."
)


@dataclass(frozen=True, eq=False)
class TrackedDiagnosis(Diagnosis):
    """A misfit has widened the belief already, batch by batch."""

    present: Present | None

    @property
    def misfit(self) -> Misfit | None:
        return self.present.tests.misfit if self.present and self.present.tests else None

    @cached_property
    def wanted_sd(self) -> Floats:
        if not (self.present and self._model.fluctuations):
            return self.posterior.sd
        return self.posterior.sd * shared_noise.widening(
            self._model, self.present.attempt.fit.evidence
        )

    @cached_property
    def warnings(self) -> list[EstimateWarning]:
        if (present := self.present) is None:
            return []
        model, attempt, settings = present.course.workspace.model, present.attempt, self.settings
        evidence, latest, now = attempt.fit.evidence, attempt.fit.posterior, self.posterior
        impossible = impossibilities(attempt.workspace.model, evidence, now.mean, now.sd, settings)
        spacing = attempt.diagnosis.needed_spacing if attempt.searched else None
        has_data = present.after.ledger.by_probe[:, 1].any()
        return [
            *(own.warning(model) for own in impossible),
            *(self._misfits(present) if spacing is None else ()),
            *_jumps(present),
            *_faster(present),
            *(
                ()
                if present.after.is_anchored
                else identifiability.scale_from_prior(model, evidence, latest)
            ),
            *identifiability.rival_modes(model, evidence, latest),
            *(self._left_open(model) if has_data else ()),
            *sampling.times_too_sparse(model, evidence, spacing),
            *(list(sampling.unused_records(evidence)) or _left_out(present)),
        ]

    def _misfits(self, present: Present) -> Iterator[EstimateWarning]:
        latest, tests, settings = present.attempt.diagnosis, present.tests, self.settings
        found = among_tallies(self._model, list(present.after.ledger.tallies()), settings)
        conflicts = [own for own in found if own.p_value < settings.sharp_alarm]
        if not (tests and (tests.failed or conflicts)):
            conflicts = latest.conflicts
            tests = latest.tests if latest.tests and (latest.tests.failed or conflicts) else None
        backwards = bit_order.seems_reversed(latest.search, latest.evidence, None, [], settings)
        return model_misfit(self._model, tests, conflicts, None, backwards, _NO_REMEDY)


def as_listed(names: Sequence[str]) -> list[str]:
    """A fluctuation's size is fitted as its square."""
    return [name.removeprefix("square of ") for name in names]


def _jumps(present: Present) -> Iterator[EstimateWarning]:
    past, model = present.after, present.course.workspace.model
    since = past.stretches - present.course.settings.tracking.warned_stretches
    if not (recent := [own for own in past.jumps if own["stretch"] >= since]):
        return
    names = as_listed(list(dict.fromkeys(name for own in recent for name in own["parameters"])))
    first = recent[0]
    yield EstimateWarning(
        code="jump",
        message=f"{listed(names)} jumped between {moment(first['after']).isoformat()} and"
        f" {moment(first['time']).isoformat()}. What earlier batches said of"
        f" {'them' if names[1:] else 'it'} is set aside, and nothing else. Short times find a jump"
        " again soonest.",
        parameters=names,
        qubits=model.labels_under(names),
        since=moment(first["time"]),
    )


def _faster(present: Present) -> Iterator[EstimateWarning]:
    paces, pace, model = present.course.paces, present.verdict.pace, present.course.workspace.model
    if not len(places := np.flatnonzero(pace.faster > 0.5)):
        return
    names = as_listed([paces.names[i] for i in places])
    sizes = np.sqrt(pace.median[places] * DRIFT_SECONDS)
    yield EstimateWarning(
        code="drift",
        message=f"{listed(names)} {'move' if names[1:] else 'moves'} faster than the definition"
        " allows, unless the model is wrong in some other way. The estimate follows all the same."
        " Apply this warning's `patch` to learn the pace from the first batch on.",
        parameters=names,
        qubits=model.labels_under(names),
        patch=tracking_patch(model, dict(zip(names, 2 * sizes, strict=True))),
    )


def _left_out(present: Present) -> list[EstimateWarning]:
    shots, used = present.after.ledger.by_probe[:, :2].sum(axis=0)
    if shots == used or present.attempt.is_void:
        return []
    message = (
        f"{shots - used:.0f} earlier shots are stored but not used: they were impossible, aliased,"
        " or lacked other bases or times until the device had moved on. Post together what belongs"
        " together."
    )
    return [EstimateWarning(code="unused_records", message=message)]
