"""One round of the design: the shots chosen, and what is expected of them."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from obhl.arrays import Floats
from obhl.design.allocation import rounding
from obhl.design.allocation.checks import Checks
from obhl.design.allocation.guards import guards
from obhl.design.allocation.projection import Projection
from obhl.design.allocation.shares import Trial
from obhl.design.options.catalogue import Catalogue
from obhl.inference.factors.planning import Reading, Work
from obhl.inference.graph.precision import Precision
from obhl.model import Probe
from obhl_client.schemas.recommendation import Measurement


class Decision:
    """`counts` holds, for each offer, the shots by candidate and time. It is empty if none help.

    `ideal` are the best shares before they are cut down to what a lab can run, found in `steps`.
    So many of the shots are `checks`. `beyond_reach` is the projection that shows the goal to be
    out of reach, if one does.
    """

    def __init__(
        self,
        projection: Projection,
        shots: int,
        declined: Mapping[Probe, Sequence[Work]],
        rng: np.random.Generator,
    ) -> None:
        self.projection, self.catalogue, self.shots = projection, projection.catalogue, shots
        self.model, self._settings = projection.model, projection.catalogue.settings
        self.counts: list[Floats] = []
        self.ideal, self.steps = np.zeros(len(self.catalogue)), 0
        self.was_declined = self.tells_rivals = self.is_partial = False
        self.checks = 0
        self.shots_to_goal: int | None = None
        self.beyond_reach: Projection | None = None
        if even := self._even_trial():
            steps = self._settings.search_seconds / projection.forecast.seconds(even.precision)
            self.steps = int(np.clip(steps, self.catalogue.fewest_steps, self._settings.most_steps))
            shares = self._shares(even, declined)
            self.shots_to_goal, self.beyond_reach = self._prospect(rng)
            sweep = Checks(self.catalogue, even.gains, declined)
            if self.was_declined or not self.model.definition.lab.checks:
                checks = np.zeros(0)  # work that was declined before has the round alone
            elif self.model.definition.drift:
                checks = self._watch(sweep, guards(self.catalogue, shares, even.gains), rng)
            else:
                checks = self._checks(sweep, rng)
            parts = (shares, shots - self.checks), (checks, self.checks)
            counts = (rounding.whole_shots(self.catalogue, *own, rng) for own in parts if own[1])
            self.counts = [np.sum(own, axis=0) for own in zip(*counts, strict=True)]

    @cached_property
    def measurements(self) -> list[Measurement]:
        """Probe by probe and time by time, so that the lab changes little from one to the next."""
        measurements = []
        for offer, counts in zip(self.catalogue.offers, self.counts, strict=False):
            merged: Counter[tuple[float, Reading]] = Counter()
            for i, t in zip(*np.nonzero(counts), strict=True):
                time = float(offer.times[i, t])
                merged[-1 if math.isnan(time) else time, offer.readings[i]] += int(counts[i, t])
            measurements += [
                Measurement.model_construct(  # checking every label again would take a fifth longer
                    preparation=offer.context.probe.preparation,
                    controls=dict(offer.context.probe.controls),
                    time=None if time < 0 else time,
                    sequence=offer.context.probe.sequence or None,
                    qubits=self.model.register.labels_of(qubits),
                    bases=bases,
                    shots=shots,
                )
                for (time, (qubits, bases)), shots in sorted(merged.items())
            ]
        return measurements

    @cached_property
    def sd_after(self) -> Floats:
        if not self.counts:
            return self.projection.sd
        return self.projection.sd_after(
            self._shots, self.projection.forecast.variances(self._after)
        )

    @cached_property
    def falls(self) -> Floats:
        """By how much these shots lower each variance, beyond what the reserved ones do."""
        before = self.projection.sd
        if self.catalogue.knowledge.reserved:
            variances = self.projection.forecast.variances(self._before)
            before = self.projection.sd_after([0 * own for own in self._shots], variances)
        return np.asarray(before**2 - self.sd_after**2)

    @cached_property
    def information_bits(self) -> float:
        """log2(det(precision after) / det(precision before)) / 2."""
        if not self.counts:
            return 0.0
        gain = _log_determinant(self._after) - _log_determinant(self._before)
        return max(gain, 0.0) / math.log(4)

    @cached_property
    def _shots(self) -> list[Floats]:
        return [own.sum(axis=1) for own in self.counts]

    @cached_property
    def _before(self) -> Precision:
        """With the reserved work alone."""
        if not self.catalogue.knowledge.reserved:
            return self.projection.now
        return self.projection.forecast.precision([0 * own for own in self._shots])

    @cached_property
    def _after(self) -> Precision:
        return self.projection.forecast.precision(self._shots)

    def _even_trial(self) -> Trial | None:
        """Where nothing helps the goal's terms, anything else that is uncertain will do."""
        model, goal, sd = self.model, self.model.definition.goal, self.projection.sd
        wanted, others = np.zeros((2, len(sd)))
        lagging = np.minimum(sd[model.goal] / goal.sd, 1) if goal else 1.0
        wanted[model.goal] = lagging**self._settings.goal_fading
        others[model.prior.free] = model.prior.sd[model.prior.free] ** -2.0
        so_far = self.catalogue.knowledge.shots_so_far
        horizon = max(
            self.shots, self._settings.least_horizon, self._settings.horizon_share * so_far
        )
        for weights in (wanted, others):
            if self.catalogue.offers and (weights * sd).any():
                trial = self.projection.trial(weights, horizon, self.catalogue.even)
                if trial.useful.any():
                    return trial
        return None

    def _shares(self, even: Trial, declined: Mapping[Probe, Sequence[Work]]) -> Floats:
        catalogue, objective, shots = self.catalogue, even.objective, self.shots
        allowed, self.was_declined = rounding.undeclined(even, declined, shots)
        start = even if (allowed == even.useful).all() else objective.trial(even.shares * allowed)
        best = objective.improved(start, self.steps - self.steps // 4)
        self.ideal = best.shares
        if catalogue.survey:
            best = start
        if (group := rounding.cover_to_continue(even, allowed, shots)) is not None:
            self.is_partial = True
            return np.asarray(np.arange(len(catalogue)) == group, dtype=float)
        telling = self.projection.rivals.telling(allowed, shots / 2)
        self.tells_rivals = bool(telling.any())
        left = shots - int(catalogue.measurements @ (telling > 0))
        shares = rounding.runnable(best, allowed, left, 0 if catalogue.survey else self.steps // 4)
        return np.asarray((1 - telling.sum()) * shares + telling)

    def _prospect(self, rng: np.random.Generator) -> tuple[int | None, Projection | None]:
        """The shots that the goal still needs; or, if it is surely out of reach, the projection."""
        goal, projection, shares, first = self.model.definition.goal, self.projection, self.ideal, 0
        if goal is None:
            return None, None
        if self.catalogue.times_will_grow:
            catalogue = Catalogue(
                replace(self.catalogue.knowledge, patient=True), self._settings, rng
            )
            projection, shares = Projection(catalogue, projection.sd, rng), catalogue.even
            first = self.shots
        if len(projection.stuck(goal.sd)):
            return None, projection if projection.catalogue.exhaustive else None
        return first + projection.shots_to(goal.sd, shares, self.steps)[0] or self.shots, None

    def _checks(self, checks: Checks, rng: np.random.Generator) -> Floats:
        """Their shares."""
        sweep, due = checks.due(self.shots, self._nearest_goal())
        shots = min(
            math.ceil(due - 1e-9) if due > 1 else int(rng.random() < due),
            self.shots // 2 if self.tells_rivals else self.shots,
        )
        shares = checks.shares(sweep, shots, rng)
        self.checks = shots * bool(shares.any())
        if self.shots_to_goal is not None:
            self.shots_to_goal += round(checks.on_the_way(self.shots, self.shots_to_goal))
        return shares

    def _watch(self, checks: Checks, guarding: Floats, rng: np.random.Generator) -> Floats:
        """Under drift no round is the last, so each has the same checks: guards and a sweep."""
        due, settings = self.model.definition.lab.checks * self.shots, self._settings
        least = settings.shots_a_guard * float(self.catalogue.measurements @ (guarding > 0))
        guarded = min(max(due / 2, least), max(due, self.shots * settings.most_guarded)) * bool(
            least
        )
        swept = math.ceil(due / 2 if least else due)
        shots = guarded * guarding + swept * checks.shares(swept, swept, rng)
        self.checks = min(round(shots.sum()), self.shots - 1)
        return np.asarray(shots / max(shots.sum(), 1e-9))

    def _nearest_goal(self) -> int | None:
        """The forecast allows a round for later times to become safe, which may not be needed."""
        if self.shots_to_goal is None:
            return None
        return max(self.shots_to_goal - self.shots * self.catalogue.times_will_grow, 0)


def _log_determinant(precision: Precision) -> float:
    faint = precision.data_diagonal()[precision.layout.faint].sum()
    return precision.factorisation.log_determinant + float(faint)
