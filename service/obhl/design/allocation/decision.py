"""One round of the design: the shots chosen, and what is expected of them."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from obhl.arrays import Floats
from obhl.design.allocation import rounding
from obhl.design.allocation.projection import Projection
from obhl.design.allocation.shares import Trial
from obhl.inference.factors.planning import Reading, Work
from obhl.inference.graph.precision import Precision
from obhl.model import Probe
from obhl_client.schemas.recommendation import Measurement


class Decision:
    """`counts` holds, for each offer, the shots by candidate and time. It is empty if none help.

    `ideal` are the best shares before they are cut down to what a lab can run, found in `steps`.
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
        if even := self._even_trial():
            steps = self._settings.search_seconds / projection.forecast.seconds(even.precision)
            self.steps = int(np.clip(steps, self.catalogue.fewest_steps, self._settings.most_steps))
            self.counts = rounding.whole_shots(
                self.catalogue, self._shares(even, declined), shots, rng
            )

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


def _log_determinant(precision: Precision) -> float:
    faint = precision.data_diagonal()[precision.layout.faint].sum()
    return precision.factorisation.log_determinant + float(faint)
