"""One step of the filter: a past and a stretch make the next past."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from obhl.arrays import Bools, Floats
from obhl.counts.pooled import Pooled
from obhl.inference.diagnosis.identifiability import is_unanchored
from obhl.inference.diagnosis.misfit import Tests
from obhl.inference.factors.evidence import factors_of
from obhl.inference.factors.workspace import Workspace
from obhl.inference.graph import Expansion
from obhl.inference.learner.pool import Key, Pool
from obhl.inference.learner.settings import Settings
from obhl.inference.learner.tracking.attempt import Attempt
from obhl.inference.learner.tracking.belief import Belief
from obhl.inference.learner.tracking.jumps import Inquiry, Outcome
from obhl.inference.learner.tracking.ledger import Ledger
from obhl.inference.learner.tracking.paces import Paces
from obhl.inference.learner.tracking.trail import Trail
from obhl.inference.learner.tracking.walks import Verdict, Walks
from obhl.inference.search.restarts import with_false_minima
from obhl.inference.search.stages import measured_times


@dataclass(frozen=True, eq=False)
class Course:
    """What stays the same from step to step."""

    workspace: Workspace
    paces: Paces
    settings: Settings


@dataclass(frozen=True, eq=False)
class Stretch:
    """The shots of so many `moments`, from `first` to `last`."""

    first: int
    last: int
    pooled: Mapping[Key, Pooled]
    moments: int = 1

    def __add__(self, later: "Stretch") -> "Stretch":
        pooled = dict(self.pooled)
        for key, new in later.pooled.items():
            pooled[key] = pooled[key] + new if key in pooled else new
        return Stretch(self.first, later.last, pooled, self.moments + later.moments)


@dataclass(frozen=True, eq=False)
class Past:
    """After so many `stretches`, of which the last ended at `time`. The filter goes on at `pace`.

    Phases are known up to the evolution time `reach`, which is None while rivals are in view.
    `failures` counts the last stretches that no jump could explain, and `mirrored` those beside a
    turning point. Each of `jumps` has the fields of a `SuddenJump`, and the number of the `stretch`
    that showed it.
    """

    belief: Belief
    walks: Walks
    pace: Floats
    trail: Trail
    ledger: Ledger
    jumps: list[dict[str, Any]]
    stretches: int = 0
    time: int = 0
    reach: float | None = None
    usual_ratio: float = 1.0
    failures: int = 0
    is_anchored: bool = False
    mirrored: int = 0

    @classmethod
    def first(cls, course: Course) -> "Past":
        model, paces = course.workspace.model, course.paces
        pace = Verdict(paces, walks := Walks.first(paces)).pace.median
        trail, ledger = Trail.first(len(pace)), Ledger.first(model.size)
        return cls(Belief.of(model.prior), walks, pace, trail, ledger, [])


class Present:
    """It follows from the past and the stretch, whose `pool` may be at hand."""

    def __init__(
        self, course: Course, before: Past, stretch: Stretch, pool: Pool | None = None
    ) -> None:
        self._pool = pool or Pool.holding(course.workspace, stretch.pooled)
        self.course, self.before, self.stretch = course, before, stretch
        self._settings, self._count = course.settings.tracking, len(course.paces.places)
        self._seconds = (stretch.last - (before.time if before.stretches else stretch.first)) / 1e6
        self._walked = before.pace * self._seconds

    def followed_by(self, later: Stretch) -> "Present":
        pool = Pool.holding(self.course.workspace, later.pooled)
        if self.is_still_until(later.last) and (
            self.wants_more
            or _is_in_doubt(pool, self.after, 0 * self._walked, self.course.settings)
        ):
            return Present(self.course, self.before, self.stretch + later)
        return Present(self.course, self.after, later, pool)

    @property
    def attempt(self) -> Attempt:
        return self._outcome.attempt

    @property
    def wants_more(self) -> bool:
        """Whether its Gaussian would lose something that further shots could still make good."""
        attempt = self.attempt
        return self.after.reach is None or attempt.expansion.marginals.is_noisy or self._is_waiting

    def is_still_until(self, time: int) -> bool:
        """Whether the stretch could go on until then."""
        attempt, settings = self.attempt, self._settings
        if not attempt.expansion.graph.factors:
            return True
        if attempt.is_void and not attempt.searched:
            return False
        if self.stretch.moments >= settings.most_joined and not self._is_waiting:
            has_moved = self._unheeded(time, settings.burst_share).any()
            return bool(self.verdict.pace.mean.any() and not has_moved)
        is_needy = attempt.fit.posterior.has_rivals or self._is_waiting
        share = settings.needy_share if is_needy else settings.still_share
        return not self._unheeded(time, share).any()

    def _unheeded(self, time: int, share: float) -> Floats:
        """The walk from the stretch's start until then, past this share of the variance."""
        variance = 1 / self.attempt.best.precision.diagonal()[: self._count]
        walked = self.verdict.pace.mean * (time - self.stretch.first) / 1e6
        return np.asarray(np.maximum(walked - share * variance, 0))

    @cached_property
    def verdict(self) -> Verdict:
        own = self._outcome
        if not own.jumped.any():
            return own.verdict
        paces = self.course.paces
        return Verdict(
            paces, own.verdict.walks.restarted(paces, own.jumped, own.verdict.has_jumped)
        )

    @cached_property
    def tests(self) -> Tests | None:
        """Over the recent stretches."""
        return self._ledger.tests(self.course.workspace.model, self.course.settings.diagnosis)

    @cached_property
    def after(self) -> Past:
        before, attempt, model = self.before, self.attempt, self.course.workspace.model
        belief, has_factors = self._belief(), bool(attempt.expansion.graph.factors)
        is_loose = is_unanchored(model, attempt.fit.evidence, attempt.fit.posterior)
        if is_loose and not before.is_anchored and before.reach is not None:
            belief = _without_scale(attempt.prior, belief, model.is_coupling[model.prior.free])
        reach = attempt.fit.longest_time if has_factors else before.reach
        is_lost = attempt.fit.posterior.has_rivals or (attempt.is_void and attempt.searched)
        mirrors = attempt.to_mirrors(self._around)
        mirrored = (before.mirrored + 1) * bool(mirrors.any())
        if mirrored >= self._settings.mirrored_stretches:
            belief, is_lost = belief.widened((mirrors * ~attempt.is_torn) ** 2), True
        usual = self.tests.widening(model).max() ** 2 if self.tests else 1.0
        return Past(
            belief,
            self.verdict.walks,
            self.verdict.pace.median,
            self._trail(belief),
            self._ledger,
            self._jumps,
            before.stretches + 1,
            self.stretch.last,
            None if is_lost else reach,
            float(usual),
            (before.failures + 1) * attempt.fails(before.usual_ratio),
            before.is_anchored or (has_factors and not is_loose),
            mirrored,
        )

    @property
    def _is_waiting(self) -> bool:
        return any(own.shots_used < own.shots for own in self.attempt.fit.evidence)

    @cached_property
    def _outcome(self) -> Outcome:
        before, paces, settings = self.before, self.course.paces, self.course.settings
        searched = _is_in_doubt(self._pool, before, self._walked, settings)
        prior = before.belief.widened(self._walked)
        attempt = Attempt(self._pool, prior, settings, before.stretches, searched)
        if not before.stretches:  # there is nothing to have jumped from
            none = np.zeros(self._count)
            return Outcome(attempt, none, Verdict(paces, before.walks), attempt.ratio)
        onset = before.stretches, before.time, self.stretch.first
        walks = before.walks.later(paces, before.pace, self._seconds, onset)
        # A misfit that stays is searched ever more rarely.
        may_search = before.failures & (before.failures - 1) == 0
        return Inquiry(attempt, paces, walks, before.usual_ratio).outcome(may_search)

    @cached_property
    def _around(self) -> list[Expansion]:
        return self.attempt.around(self.before.pace > 0)

    def _belief(self) -> Belief:
        attempt = self.attempt
        if attempt.is_void:
            return attempt.prior
        belief = attempt.posterior(self.before.usual_ratio)
        shift = attempt.unbiasing(self._around) / self._outcome.ratio
        unheeded = self._unheeded(self.stretch.last, self._settings.still_share)
        return replace(belief, mean=belief.mean + shift).widened(unheeded)

    @cached_property
    def _ledger(self) -> Ledger:
        ledger = self.before.ledger
        ledger = ledger.without_tallies() if self._outcome.jumped.any() else ledger
        return ledger.with_stretch(self.attempt, self.before.usual_ratio)

    @property
    def _has_jumped(self) -> bool:
        """A step that only a faster pace was needed for is followed as a jump is, but is none."""
        own, paces = self._outcome, self.course.paces
        is_step = paces.declared & ~own.attempt.is_torn[: self._count] & (not own.attempt.is_void)
        is_step &= own.verdict.jump_gains < self._settings.jump_suspicion
        return bool((own.jumped & ~is_step).any())

    @cached_property
    def _jumps(self) -> list[dict[str, Any]]:
        own, before = self._outcome, self.before
        if not self._has_jumped:
            return before.jumps
        places = np.flatnonzero(own.jumped)
        onsets, changes = own.verdict.likeliest_jumps
        leader = places[own.verdict.jump_gains[places].argmax()]
        is_seen = own.verdict.walks.information[:, leader].any()
        _, after, time = own.verdict.walks.onsets[onsets[leader] if is_seen else -1].tolist()
        seen = (self.attempt.best.mean - before.belief.mean)[places]
        jump = {
            "stretch": before.stretches,
            "time": time,
            "after": after,
            "parameters": [self.course.paces.names[i] for i in places],
            "changes": (changes[places] if time < self.stretch.first else seen).tolist(),
        }
        return [*before.jumps, jump][-self._settings.most_jumps :]

    def _trail(self, belief: Belief) -> Trail:
        count, old, jumped = self._count, self.before.belief, self._outcome.jumped
        change, moves = belief.mean - old.mean, np.flatnonzero(self.before.pace > 0)
        walked = self._walked + jumped * (not self._has_jumped) * change[:count] ** 2
        trail = self.before.trail.shifted(
            (self.attempt.prior.slopes(moves) @ change)[:count],
            np.einsum("ij,ij->i", belief.slopes(moves), belief.covariance)[:count],
        )
        variance = belief.sd[:count] ** 2 + self.verdict.doubt
        trail = trail.extended(self.stretch.last, belief.mean[:count], variance, walked)
        if self._has_jumped:
            before = old.mean[:count], old.sd[:count] ** 2
            trail = trail.cut(jumped, self._jumps[-1]["time"], before)
        edges = np.array([[own["after"], own["time"]] for own in self._jumps], dtype=np.int64)
        return trail.thinned(edges, self._settings)


def _is_in_doubt(pool: Pool, past: Past, walked: Floats, settings: Settings) -> bool:
    """Whether these shots could lie in another valley than the belief's mean.

    Up to the past's `reach`, only the walk since then can have blurred a phase.
    """
    if past.reach is None:
        return True
    prior, factors = pool.workspace.model.prior, with_false_minima(factors_of(pool.evidence))
    mean, sd = prior.mean.copy(), 0 * prior.sd
    mean[prior.free], sd[prior.free[: len(walked)]] = past.belief.mean, np.sqrt(walked)
    if measured_times(factors)[-1] > past.reach:
        sd[prior.free] = np.hypot(sd[prior.free], past.belief.sd)
    phases = (f.context.frequency(f.context.blurring(mean, sd)) * f.times()[-1] for f in factors)
    return max(phases, default=0.0) > settings.tracking.safe_phase


def _without_scale(prior: Belief, posterior: Belief, is_coupling: Bools) -> Belief:
    """The posterior, with the couplings' common scale left as uncertain as it was.

    Steady states cannot tell that scale, but each Gaussian runs along its own mean. Those of many
    stretches would cross at one point, and so seem to.
    """
    old, new = prior.mean * is_coupling, posterior.mean * is_coupling
    reading = old / (old @ old)
    factors = np.where(is_coupling, 1 / (reading @ new), 1.0)
    along = new * factors
    across = (np.eye(len(old)) - np.outer(along, reading)) * factors
    covariance = across @ posterior.covariance @ across.T
    covariance += (reading @ prior.covariance @ reading) * np.outer(along, along)
    return Belief(posterior.mean * factors, covariance)
