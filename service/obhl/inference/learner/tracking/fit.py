"""A drifting device's estimate at one moment."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.counts import timeline
from obhl.inference.diagnosis import DriftTest
from obhl.inference.graph import Mode, Posterior
from obhl.inference.learner.fit import Fit
from obhl.inference.learner.tracking.belief import Belief
from obhl.inference.learner.tracking.present import Course, Present
from obhl.inference.learner.tracking.report import TrackedDiagnosis, as_listed
from obhl.inference.search import Search
from obhl.model import Probe
from obhl_client.schemas.estimate import Curve, Findings, Progress, SuddenJump, Track

_NEVER = timeline.microseconds(datetime(9999, 1, 1, tzinfo=UTC))


@dataclass(frozen=True, eq=False)
class TrackedFit(Fit):
    """All that is known at `time` is in its workspace's prior, and it has no evidence of its own.

    Before the first batch there is no `present`.
    """

    course: Course
    present: Present | None
    time: int

    @classmethod
    def of(cls, course: Course, present: Present | None, time: int | None = None) -> "TrackedFit":
        workspace, settings = course.workspace, course.settings
        if present:
            time = present.stretch.last if time is None else time
            workspace = workspace.under(_belief(present, time).as_prior(workspace.model.prior))
        posterior = Posterior((Mode(workspace.graph([]).at(workspace.model.prior.mean), True),))
        search = Search(workspace, settings.search, lambda mode: False)
        tests = search, DriftTest(workspace, settings.diagnosis), settings.diagnosis
        diagnosis = TrackedDiagnosis(*tests, (), posterior, present)
        return cls(workspace, (), posterior, diagnosis, course, present, time or 0)

    @property
    def shots(self) -> int:
        return round(self.present.after.ledger.by_probe[:, 0].sum()) if self.present else 0

    @property
    def as_of(self) -> datetime | None:
        return timeline.moment(self.time) if self.present else None

    def at(self, moment: datetime) -> Fit:
        return self.of(self.course, self.present, timeline.microseconds(moment))

    @property
    def settled(self) -> bool:
        return self.latest is self or self.latest.settled

    @property
    def latest(self) -> Fit:
        return self.present.attempt.fit if self.present else self

    @property
    def continued(self) -> Fit:
        own = self.present
        is_open = own and self.time >= own.stretch.last and own.wants_more
        return self.latest if own and is_open and own.is_still_until(self.time) else self

    @property
    def longest_time(self) -> float:
        return (self.present and self.present.after.reach) or 0.0

    def curves(self, probe: Probe | None = None, limit: int = 24) -> list[Curve]:
        """Of the latest stretch."""
        return self.latest.curves(probe, limit) if self.present else []

    def track(self, parameters: Sequence[str] | None = None) -> Track:
        model, present = self.model, self.present
        places = model.indices(list(model.definition.drift) if parameters is None else parameters)
        names = [model.names[i] for i in places]
        found = [row[:, places] for row in self._hindsight(places)]
        rows = np.reshape(found, (len(found), 2, len(places)))
        means, sds = (dict(zip(names, rows[:, k].T.tolist(), strict=True)) for k in (0, 1))
        times, jumps = (
            (present.after.trail.times.tolist(), present.after.jumps) if present else ([], [])
        )
        return Track(
            times=list(map(timeline.moment, times)),
            means=means,
            sds=sds,
            jumps=[
                SuddenJump(
                    time=timeline.moment(own["time"]),
                    after=timeline.moment(own["after"]),
                    parameters=as_listed(own["parameters"]),
                    changes=own["changes"],
                )
                for own in jumps
            ],
        )

    @cached_property
    def progress(self) -> Progress:
        """The goal is lost when the first of its variances has grown to it, by the mean pace."""
        progress, goal, model = super().progress, self.model.goal, self.workspace.model
        if not (progress.done and progress.goal_sd and self.present):
            return progress
        paces = np.zeros(len(model.names))
        paces[self.course.paces.places] = self.present.verdict.pace.mean
        if model.prior.derived:
            paces = model.prior.derived.jacobian(model.prior.mean, model.prior.sd).power(2) @ paces
        room, growth = (
            (progress.goal_sd**2 - self.sd[goal] ** 2).clip(0),
            (paces * self._widening**2)[goal],
        )
        end = self.time + 1e6 * float((room / growth.clip(1e-200)).min())
        until = timeline.moment(int(end)) if end < _NEVER else None
        return progress.model_copy(update={"valid_until": until})

    @cached_property
    def findings(self) -> Findings:
        probes = list(self.present.after.ledger.summaries()) if self.present else []
        own = {
            "shots_used": sum(probe.shots_used for probe in probes),
            "probes": probes,
            "as_of": self.as_of,
        }
        return super().findings.model_copy(update=own)

    def _hindsight(self, wanted: Ints) -> Iterator[Floats]:
        """At each moment of the trail, every parameter's mean and sd."""
        if self.present is None:
            return
        defined, now = self.course.workspace.model.prior, self.workspace.model.prior
        places, is_derived = self.course.paces.places, np.isin(wanted, defined.derived.places).any()
        sizes = places[self.course.paces.sizes]
        for means, variances in zip(*self.present.after.trail.smoothed(), strict=True):
            mean, sd = now.mean.copy(), now.sd.copy()
            mean[places], sd[places] = means, np.sqrt(variances)
            mean[sizes], sd[sizes] = now.mean[sizes], now.sd[sizes]
            if is_derived:
                own = Belief.of(now).as_it_was(mean[places], sd[places] ** 2)
                prior = own.as_prior(defined)
                mean, sd = prior.mean, prior.spread
            yield np.array([mean, sd * self._widening])


def _belief(present: Present, time: int) -> Belief:
    """With the doubt about paces and jumps, and with the sizes as they have been learned."""
    past, verdict, paces = present.after, present.verdict, present.course.paces
    belief = past.belief.widened(verdict.doubt + verdict.pace.mean * max(time - past.time, 0) / 1e6)
    if time < past.time:
        belief = belief.as_it_was(*past.trail.at(time, verdict.pace.mean))
    mean, sd = verdict.pace.size
    return belief.with_margins(paces.sizes, mean[paces.learned], sd[paces.learned])
