"""How each parameter walks: the marginal likelihood of its paces, and of a jump.

The main filter runs at one pace. Beside it, each parameter has a scalar filter for every pace, kept
as its `offset` from the main one's mean and its `excess` over the main one's variance. All hear the
same `News`. With the weight w, the pull p and a filter's own variance c, a stretch adds

    (p^2 c + 2 p offset - w offset^2) / (1 + w c) / 2 - log(1 + w c) / 2

to its log-likelihood. This is exact for one parameter, and takes the others' paces as known.

A jump at some onset leaves a `trace` in the filter's error, which fades as it follows. The `score`
and `information` of that jump add up, and it would gain the chi-square score^2 / information.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtri, expit

from obhl.arrays import Bools, Floats, Ints
from obhl.inference.learner.tracking.belief import News
from obhl.inference.learner.tracking.paces import Paces


@dataclass(frozen=True, eq=False)
class Walks:
    """Arrays are (parameters, paces), and those of jumps have the onsets before that.

    A row of `onsets` has the number of a stretch, the time before it and its own first.
    """

    log_likelihood: Floats
    offset: Floats
    excess: Floats
    onsets: Ints
    trace: Floats
    score: Floats
    information: Floats

    @classmethod
    def first(cls, paces: Paces) -> "Walks":
        zeros, none = np.zeros(paces.kept.shape), np.zeros((0, *paces.kept.shape))
        return cls(zeros, zeros, zeros, np.zeros((0, 3), dtype=np.int64), none, none, none)

    def later(self, paces: Paces, main: Floats, seconds: float, onset: tuple[int, ...]) -> "Walks":
        """After so many `seconds`, in which the main filter has gone at the paces `main`."""
        onsets, settings = np.vstack([self.onsets, onset]), paces.settings
        ages = np.log(onset[0] + 1 - onsets[:, 0])
        kept = ages <= np.log(settings.oldest_onset)
        if kept.sum() > settings.onsets:
            kept[1 + np.argmin(ages[:-2] - ages[2:])] = False
        fresh = np.zeros((1, *self.excess.shape))
        return replace(
            self,
            excess=self.excess + (paces.kept - main[:, None]) * seconds,
            onsets=onsets[kept],
            trace=np.vstack([self.trace, fresh + 1])[kept],
            score=np.vstack([self.score, fresh])[kept],
            information=np.vstack([self.information, fresh])[kept],
        )

    def told(self, news: News, heard: Bools, widening: Floats) -> "Walks":
        """Of the parameters that are `heard`. The news came under a prior with this `widening`."""
        count = len(heard)
        weight, pull = ((own[:count] * heard)[:, None] for own in (news.weight, news.pull))
        main = np.maximum(news.variance[:count] - widening, 1e-12 * widening)[:, None]
        variance = np.maximum(main + self.excess, 1e-6 * main)
        left, main_left = 1 / (1 + weight * variance), 1 / (1 + weight * main)
        score = (pull - weight * self.offset) * left
        gain = pull**2 * variance + (2 * pull - weight * self.offset) * self.offset
        log_likelihood = self.log_likelihood + (gain * left + np.log(left)) / 2
        return Walks(
            log_likelihood - log_likelihood.max(axis=1, keepdims=True),
            self.offset + variance * score - main * pull * main_left,
            variance * left - main * main_left,
            self.onsets,
            self.trace * left,
            self.score + self.trace * score,
            self.information + self.trace**2 * weight * left,
        )

    def restarted(self, paces: Paces, jumped: Bools, suspected: Bools) -> "Walks":
        """A pace too slow for a jump pays the price of one, so that many jumps make a fast walk.

        What was `suspected` of the same jump is cleared of it.
        """
        explained = np.logaddexp(0, self.gains.max(axis=0, initial=0) - price(paces))
        cleared = (jumped | suspected)[:, None]
        return Walks(
            self.log_likelihood + explained * cleared,
            self.offset * ~cleared,
            self.excess * ~jumped[:, None],
            self.onsets,
            *(own * ~cleared for own in (self.trace, self.score, self.information)),
        )

    @cached_property
    def gains(self) -> Floats:
        """The log-likelihood that a jump at each onset would gain."""
        return np.asarray(self.score**2 / self.information.clip(1e-300) / 2)


def price(paces: Paces) -> float:
    """The log-likelihood that a jump must gain to be believed."""
    return float(chdtri(1, paces.settings.jump_alarm / len(paces.places))) / 2


class Verdict:
    """What some walks come to, over all their paces."""

    def __init__(self, paces: Paces, walks: Walks) -> None:
        self._paces, self.walks = paces, walks
        self.pace = paces.posterior(walks.log_likelihood)

    @cached_property
    def jump_gains(self) -> Floats:
        """The log of the Bayes factor for a jump of the best size, at the best onset."""
        gains = self.walks.gains.max(axis=0, initial=0)
        if gains.max() < 1:
            return np.zeros(len(gains))
        with_jump = self._paces.posterior(self.walks.log_likelihood + gains)
        return np.asarray(with_jump.log_evidence - self.pace.log_evidence)

    @property
    def has_jumped(self) -> Bools:
        return self.jump_gains > price(self._paces)

    @cached_property
    def likeliest_jumps(self) -> tuple[Ints, Floats]:
        """For each parameter, the onset and the size."""
        walks, rows = self.walks, np.arange(len(self._paces.places))
        pace = self.pace.by_kept_pace.argmax(axis=1)
        best = walks.gains[:, rows, pace].argmax(axis=0), rows, pace
        return best[0], walks.score[best] / walks.information[best].clip(1e-300)

    @cached_property
    def doubt(self) -> Floats:
        """The variance that the main filter lacks: of its pace, and of a likely jump."""
        walks, settings, weights = self.walks, self._paces.settings, self.pace.by_kept_pace
        doubt = (weights * (walks.excess + walks.offset**2)).sum(axis=1).clip(0)
        chances = expit(self.jump_gains - settings.jump_suspicion)
        if (is_credible := self._paces.declared & (chances > settings.credible)).any():
            onset, size = self.likeliest_jumps
            left = walks.trace[onset, np.arange(len(size)), weights.argmax(axis=1)] * size
            doubt += is_credible * chances * left**2
        return np.asarray(doubt)
