"""One round of the design: the shots chosen, and what is expected of them."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from obhl.arrays import Floats
from obhl.design import choice
from obhl.design.candidates import Reading, Work
from obhl.design.outlook import Outlook
from obhl.design.search import Trial
from obhl.inference.precision import Precision
from obhl.model import Probe
from obhl_client.schemas.recommendation import Measurement

_SEARCH_SECONDS = 0.06
_MOST_STEPS = 48
_LEAST_HORIZON = 500
_HORIZON_SHARE = 0.01  # of the shots so far: fewer would change the variance by mere rounding
_FADING = 8  # the power of sd / goal by which a term that has reached the goal still counts


class Decision:
    """`counts` holds, for each offer, the shots by candidate and time. It is empty if none help.

    `ideal` are the best shares before they are cut down to what a lab can run, found in `steps`.
    """

    def __init__(
        self,
        outlook: Outlook,
        shots: int,
        declined: Mapping[Probe, Sequence[Work]],
        rng: np.random.Generator,
    ) -> None:
        self.outlook, self.menu, self.model, self.shots = (
            outlook,
            outlook.menu,
            outlook.model,
            shots,
        )
        self.counts: list[Floats] = []
        self.ideal, self.steps = np.zeros(len(self.menu)), 0
        self.was_declined = self.tells_rivals = self.is_partial = False
        if even := self._even_trial():
            steps = _SEARCH_SECONDS / outlook.forecast.work(even.precision)
            self.steps = int(np.clip(steps, 1, _MOST_STEPS))
            self.counts = choice.whole_shots(self.menu, self._shares(even, declined), shots, rng)

    @cached_property
    def measurements(self) -> list[Measurement]:
        """Probe by probe and time by time, so that the lab changes little from one to the next."""
        measurements = []
        for offer, counts in zip(self.menu.offers, self.counts, strict=False):
            merged: Counter[tuple[float, Reading]] = Counter()
            for i, t in zip(*np.nonzero(counts), strict=True):
                time = float(offer.times[i, t])
                merged[-1 if math.isnan(time) else time, offer.readings[i]] += int(counts[i, t])
            measurements += [
                Measurement.model_construct(  # checking every label again would take a fifth longer
                    preparation=offer.probe.preparation,
                    controls=dict(offer.probe.controls),
                    time=None if time < 0 else time,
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
            return self.outlook.sd
        return self.outlook.sd_after(self._shots, self.outlook.forecast.variances(self._after))

    @cached_property
    def falls(self) -> Floats:
        """By how much these shots lower each variance, beyond what the reserved ones do."""
        before = self.outlook.sd
        if self.menu.knowledge.reserved:
            variances = self.outlook.forecast.variances(self._before)
            before = self.outlook.sd_after([0 * own for own in self._shots], variances)
        return np.asarray(before**2 - self.sd_after**2)

    @cached_property
    def information_bits(self) -> float:
        if not self.counts:
            return 0.0
        return max(_log_determinant(self._after) - _log_determinant(self._before), 0.0) / math.log(
            4
        )

    @cached_property
    def _shots(self) -> list[Floats]:
        return [own.sum(axis=1) for own in self.counts]

    @cached_property
    def _before(self) -> Precision:
        """With the reserved work alone."""
        if not self.menu.knowledge.reserved:
            return self.outlook.now
        return self.outlook.forecast.precision([0 * own for own in self._shots])

    @cached_property
    def _after(self) -> Precision:
        return self.outlook.forecast.precision(self._shots)

    def _even_trial(self) -> Trial | None:
        """Where nothing helps the goal's terms, anything else that is uncertain will do."""
        model, goal, sd = self.model, self.model.definition.goal, self.outlook.sd
        wanted, others = np.zeros((2, len(sd)))
        wanted[model.goal] = np.minimum(sd[model.goal] / goal.sd, 1) ** _FADING if goal else 1.0
        others[model.prior.free] = model.prior.sd[model.prior.free] ** -2.0
        so_far = self.menu.knowledge.shots_so_far
        horizon = max(self.shots, _LEAST_HORIZON, _HORIZON_SHARE * so_far)
        for weights in (wanted, others):
            if self.menu.offers and (weights * sd).any():
                trial = self.outlook.trial(weights, horizon, self.menu.even)
                if trial.useful.any():
                    return trial
        return None

    def _shares(self, even: Trial, declined: Mapping[Probe, Sequence[Work]]) -> Floats:
        menu, search, shots = self.menu, even.search, self.shots
        allowed, self.was_declined = choice.undeclined(even, declined, shots)
        start = even if (allowed == even.useful).all() else search.trial(even.shares * allowed)
        best = search.improved(start, self.steps - self.steps // 4)
        self.ideal = best.shares
        if (group := choice.cover_to_continue(even, allowed, shots)) is not None:
            self.is_partial = True
            return np.asarray(np.arange(len(menu)) == group, dtype=float)
        telling = self.outlook.rivals.telling(allowed, shots / 2)
        self.tells_rivals = bool(telling.any())
        left = shots - int(menu.measurements @ (telling > 0))
        shares = choice.runnable(best, allowed, left, self.steps // 4)
        return np.asarray((1 - telling.sum()) * shares + telling)


def _log_determinant(precision: Precision) -> float:
    faint = precision.data_diagonal()[precision.layout.faint].sum()
    return precision.factorisation.log_determinant + float(faint)
