"""One round of the design: the shots chosen, and what is expected of them."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from obhl.arrays import Floats
from obhl.design import choice, goal
from obhl.design.candidates import Work
from obhl.design.forecast import Forecast
from obhl.design.menu import Menu
from obhl.design.rivals import Rivals
from obhl.design.search import Search, Trial
from obhl.inference.precision import Precision
from obhl.model import Probe

_SEARCH_SECONDS = 0.05
_LEAST_STEPS, _MOST_STEPS = 1, 48
_LEAST_HORIZON = 500
_HORIZON_SHARE = 0.01  # of the shots so far: fewer would change the variance by mere rounding


class Decision:
    """`counts` holds, for each offer, the shots by candidate and time; None if nothing helps."""

    def __init__(
        self,
        menu: Menu,
        sd: Floats,
        shots: int,
        declined: Mapping[Probe, Sequence[Work]],
        rng: np.random.Generator,
    ) -> None:
        self.menu, self.model, self.sd, self.shots = menu, menu.model, sd, shots
        self.forecast = Forecast(menu)
        self._now = self.forecast.precision(None)
        self._so_far = sum(evidence.shots for evidence in menu.knowledge.evidence.values())
        self.counts: list[Floats] | None = None
        self.was_declined = self.tells_rivals = False
        self.shares = np.zeros(len(menu))
        self._steps = _LEAST_STEPS
        if trial := self._even_trial(rng):
            steps = _SEARCH_SECONDS / self.forecast.work(trial.precision)
            self._steps = int(np.clip(steps, _LEAST_STEPS, _MOST_STEPS))
            allowed, self.was_declined = choice.undeclined(trial, declined, shots)
            self.shares = choice.shares_for(trial, allowed, shots, self._steps)
            telling = self.rivals.telling(allowed & (menu.measurements <= shots / 4))
            self.tells_rivals = bool(telling.any())
            self.shares = (1 - telling.sum()) * self.shares + telling
            self.counts = choice.whole_shots(menu, self.shares, shots, rng)

    @cached_property
    def rivals(self) -> Rivals:
        return Rivals(self.menu, max(self.shots, _LEAST_HORIZON))

    @cached_property
    def after(self) -> Precision:
        if self.counts is None:
            return self._now
        return self.forecast.precision([own.sum(axis=1) for own in self.counts])

    @cached_property
    def sd_after(self) -> Floats:
        """The forecast gives ratios, which carry over to the estimate's own error bars."""
        if self.counts is None:
            return self.sd
        within = np.minimum(self._scale * self.forecast.variances(self.after), self._within)
        separated = self.rivals.separated_by(self.shots * self.shares)
        return np.sqrt(within + (0 if separated else self._between))

    @cached_property
    def information_bits(self) -> float:
        if self.counts is None:
            return 0.0
        before = self._now
        if self.menu.knowledge.reserved:
            before = self.forecast.precision([np.zeros(len(own)) for own in self.counts])
        return max(_log_determinant(self.after) - _log_determinant(before), 0.0) / math.log(4)

    @cached_property
    def best_sd(self) -> Floats:
        """What endless shots of everything allowed would leave."""
        if not self.menu.offers:
            return self.sd
        return np.sqrt(self._best + (self._between if self.rivals.inseparable else 0))

    def shots_to(self, wanted_sd: float) -> int:
        """Until the goal's terms have this sd, which must be no less than their `best_sd`."""
        wanted = np.full(len(self.sd), np.inf)
        wanted[self.model.goal] = wanted_sd**2
        if self.rivals.inseparable:
            wanted -= self._between
        guess = self.shots + self._so_far * max(float((self._within / wanted).max()) - 1, 0)
        needed = goal.shots_needed(
            lambda shares: (
                self._scale
                * self.forecast.variances(self.forecast.precision(self.menu.divided(shares)))
            ),
            goal.Course(self._within, self._best, wanted),
            goal.lasting_shares(self.menu, self.shares),
            guess,
            steps=1 + min(self._steps // 4, 3),
        )
        return math.ceil(needed) or self.shots  # only the rivals are left to rule out

    def _even_trial(self, rng: np.random.Generator) -> Trial | None:
        """Where nothing helps the goal's terms, anything else that is uncertain will do."""
        prior_sd = self.model.prior.sd
        relative = np.divide(1, prior_sd**2, out=np.zeros(len(prior_sd)), where=prior_sd > 0)
        horizon = max(self.shots, _LEAST_HORIZON, _HORIZON_SHARE * self._so_far)
        for weights in (goal.goal_weights(self.model, self.sd), relative):
            columns = self.forecast.sketch(weights, rng)
            if columns.size and self.menu.offers:
                trial = Search(self.forecast, columns, horizon, self._now).trial(self.menu.even)
                if trial.useful.any():
                    return trial
        return None

    @cached_property
    def _best(self) -> Floats:
        """A variance that no data can lower is not the forecast's to scale."""
        best = goal.best_variances(self.forecast)
        return np.asarray(np.minimum(best * np.maximum(self._scale, 0), self._within))

    @cached_property
    def _within(self) -> Floats:
        """The variance within the best mode."""
        return (self.menu.knowledge.sd if self.menu.knowledge.rivals else self.sd) ** 2

    @cached_property
    def _between(self) -> Floats:
        return np.asarray(np.maximum(self.sd**2 - self._within, 0))

    @cached_property
    def _scale(self) -> Floats:
        now = self.forecast.variances(self._now)
        return np.asarray(np.divide(self._within, now, out=np.ones(len(now)), where=now > 0))


def _log_determinant(precision: Precision) -> float:
    faint = precision.data_diagonal()[precision.layout.faint].sum()
    return precision.factorisation.log_determinant + float(faint)
