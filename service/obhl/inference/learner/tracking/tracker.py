"""Batches put in order of time, and the filter run over them. It can go back a little way."""

import bisect
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from obhl.counts.timeline import microseconds, moment
from obhl.errors import InputError, TooLateError
from obhl.inference.factors.workspace import Workspace
from obhl.inference.learner import storage
from obhl.inference.learner.fit import Fit
from obhl.inference.learner.pool import Pool, pooled_by_key
from obhl.inference.learner.settings import Settings
from obhl.inference.learner.tracking import stored
from obhl.inference.learner.tracking.belief import Belief
from obhl.inference.learner.tracking.fit import TrackedFit
from obhl.inference.learner.tracking.paces import Paces
from obhl.inference.learner.tracking.present import Course, Past, Present, Stretch
from obhl.model import Model
from obhl.pauli import Pauli
from obhl_client.schemas.batch import Batch

_BASE = "base"


class Tracker:
    """It keeps the filter as it stood at a `base`, and the shots of each moment since then.

    A late batch makes it run again from there, so the order of arrival leaves no trace. `Learner`
    describes the methods.
    """

    def __init__(self, model: Model, settings: Settings) -> None:
        workspace = settings.workspace(model)
        self._course = Course(workspace, Paces(workspace.model, settings.tracking), settings)
        self._fingerprint = storage.fingerprint(model)
        self._base: Present | None = None
        self._moments: dict[int, Stretch] = {}
        self._presents: dict[int, Present] = {}  # at some of those, to go on from
        self._changed: set[int] = set()
        self._has_new_base = False
        self._fit: Fit | None = None

    @property
    def workspace(self) -> Workspace:
        return self._course.workspace

    def add(self, batch: Batch) -> None:
        new = self._stretch(batch)
        preparations = self.workspace.model.definition.preparations.values()
        if any(own.kind == "quench" and own.state_sd for own in preparations):
            evidence = Pool.holding(self.workspace, new.pooled).evidence
            self._move_to(self.workspace.reading(evidence, self.workspace.start_strings))
        old = self._moments.get(new.first)
        self._put(replace(old + new, moments=1) if old else new)

    def remove(self, batch: Batch) -> None:
        gone = self._stretch(batch)
        pooled = dict(self._moments[gone.first].pooled) if gone.first in self._moments else {}
        if not gone.pooled.keys() <= pooled.keys():
            raise ValueError("only shots that were added can be subtracted")
        pooled |= {key: pooled[key] - own for key, own in gone.pooled.items()}
        self._put(replace(gone, pooled=pooled))

    def refine(self) -> Iterator[Fit]:
        yield self.current()

    def current(self) -> Fit:
        if self._fit is None:
            times, kept = sorted(self._moments), self._course.settings.tracking.kept_moments
            while len(times) >= 2 * kept:
                self._base, self._has_new_base = self._present_at(times, kept - 1), True
                for time in times[:kept]:
                    self._changed.add(self._moments.pop(time).first)
                    self._presents.pop(time, None)
                del times[:kept]
            present = self._present_at(times, len(times) - 1)
            useful = {*times[kept - 1 : kept], *times[-2:]}
            self._presents = {time: own for time, own in self._presents.items() if time in useful}
            self._fit = TrackedFit.of(self._course, present)
        return self._fit

    def changed_parts(self) -> dict[str, bytes | None]:
        self.current()
        parts: dict[str, bytes | None] = {}
        for time in self._changed:
            own = self._moments.get(time)
            parts[f"moment/{time}"] = (
                storage.pack(self._fingerprint, *stored.of_stretch(own)) if own else None
            )
        if self._has_new_base and self._base:
            past, stretch = (
                stored.flattened(self._base.before),
                stored.of_stretch(self._base.stretch),
            )
            parts[_BASE] = storage.pack(self._fingerprint, *past)
            parts[f"{_BASE} stretch"] = storage.pack(self._fingerprint, *stretch)
        strings = {name: sorted(own) for name, own in self.workspace.start_strings.items()}
        latest = self._present_at(times := sorted(self._moments), len(times) - 1)
        header, arrays = stored.flattened(latest.before) if latest else ({}, {})
        header |= {"start_strings": strings, "first": latest and latest.stretch.first}
        self._changed, self._has_new_base = set(), False
        return parts | {storage.STATE: storage.pack(self._fingerprint, header, arrays)}

    def load(self, parts: Mapping[str, bytes]) -> None:
        unpacked = {name: storage.unpack(self._fingerprint, part) for name, part in parts.items()}
        if (state := unpacked.pop(storage.STATE, None)) is None:
            return
        strings = {
            name: {Pauli(*p) for p in own} for name, own in state[0]["start_strings"].items()
        }
        self._move_to(self.workspace.reading((), strings))
        base = unpacked.pop(_BASE, None)
        stretches = {
            name: stored.to_stretch(self.workspace, *own) for name, own in unpacked.items()
        }
        ordered = sorted(stretches.values(), key=lambda own: own.first)
        if base:
            self._base = Present(self._course, stored.restored(Past, *base), ordered[0])
        self._moments = {own.first: own for own in ordered[bool(base) :]}
        if self._moments:
            stretch = reduce(add, (own for own in ordered if own.first >= state[0]["first"]))
            latest = Present(self._course, stored.restored(Past, *state), stretch)
            self._presents = {stretch.last: latest}

    def _stretch(self, batch: Batch) -> Stretch:
        if batch.measured_at is None:
            raise InputError("measured_at", "is needed where parameters drift; got none")
        undated = batch.model_copy(update={"measured_at": None})  # it needs no timeline
        time, pooled = microseconds(batch.measured_at), dict(pooled_by_key(self.workspace, undated))
        if self._base and time <= (last := self._base.stretch.last):
            raise TooLateError(
                f"measured_at: must be after {moment(last).isoformat()}; got"
                f" {batch.measured_at.isoformat()}. Give all batches to a new learner."
            )
        return Stretch(time, time, {key: own for key, own in pooled.items() if own.shots})

    def _put(self, stretch: Stretch) -> None:
        time, pooled = stretch.first, {key: own for key, own in stretch.pooled.items() if own.shots}
        self._moments[time] = replace(stretch, pooled=pooled)
        if not pooled:
            del self._moments[time]
        self._presents = {when: own for when, own in self._presents.items() if when < time}
        self._changed.add(time)
        self._fit = None

    def _present_at(self, times: list[int], last: int) -> Present | None:
        """After the moment with this number, from the latest that is known before it."""
        known = max(
            (time for time in self._presents if last >= 0 and time <= times[last]), default=None
        )
        present = self._base if known is None else self._presents[known]
        first = 0 if known is None else bisect.bisect(times, known)
        for number in range(first, last + 1):
            stretch = self._moments[times[number]]
            if present is None:
                present = Present(self._course, Past.first(self._course), stretch)
            else:
                present = present.followed_by(stretch)
            if number in (self._course.settings.tracking.kept_moments - 1, last - 1, last):
                self._presents[times[number]] = present
        return present

    def _move_to(self, workspace: Workspace) -> None:
        """One with further errors of the starts, of which the past says nothing."""
        if workspace is self.workspace:
            return
        old, new = self.workspace.model, workspace.model
        self._course, self._presents = replace(self._course, workspace=workspace), {}
        if self._base:
            places = np.searchsorted(
                new.prior.free, [new.index[old.names[i]] for i in old.prior.free]
            )
            before = self._base.before
            before = replace(before, belief=before.belief.within(Belief.of(new.prior), places))
            self._base, self._has_new_base = Present(self._course, before, self._base.stretch), True
