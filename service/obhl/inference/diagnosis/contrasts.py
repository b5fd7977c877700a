"""Later shots against earlier ones, for every way of cutting a probe's timeline in two.

Under a device that stands still these have mean 0 and a known variance, whatever the model. The
fit only chooses which sums of them to look at.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.counts.observables import Observables
from obhl.counts.timeline import STEPS, Timeline
from obhl.inference.diagnosis.sensitivity import Sensitivity

MOST_CUTS = 128
_SOFTENING = 8.0  # two stray shots' worth of variance, against the long tails of small counts


@dataclass(frozen=True, eq=False)
class Profile:
    """`values[:, i]` compares the shots from `cuts[i]` on with the rest; cuts are microseconds.

    If not `sharp`, there are batches between one cut and the next.
    """

    cuts: Ints
    values: Floats
    sharp: bool

    def at(self, cuts: Ints) -> Floats:
        """Each cut takes the next of its own. Past either end, there is nothing to compare."""
        places = np.searchsorted(self.cuts, cuts)
        inside = (places > 0) & (places < len(self.cuts))
        return np.asarray(self.values[:, places * inside] * inside[:, None])

    @classmethod
    def total(cls, profiles: Sequence["Profile"]) -> "Profile":
        if len(profiles) == 1:
            return profiles[0]
        cuts = np.unique(np.concatenate([profile.cuts for profile in profiles]))
        sharp = len(cuts) <= MOST_CUTS and all(profile.sharp for profile in profiles)
        if len(cuts) > MOST_CUTS:
            cuts = cuts[np.linspace(0, len(cuts) - 1, MOST_CUTS).astype(int)]
        values = profiles[0].at(cuts)
        for profile in profiles[1:]:
            values += profile.at(cuts)
        return cls(cuts, values, sharp)


class Contrast:
    """By (cut, string): how far the later total lies from its share of the whole."""

    def __init__(self, timeline: Timeline, observables: Observables) -> None:
        self._cuts, self._sharp = timeline.spans[:, 0], not np.ptp(timeline.spans, axis=1).any()
        shots, totals = _from_each_on(timeline.shots), _from_each_on(timeline.totals) / STEPS
        self._shots = np.maximum(shots[0], 1)
        share, means = shots / self._shots, totals[0] / self._shots
        spreads = np.maximum(timeline.mean_squares(observables) - means**2, 0)
        noise = _from_each_on(timeline.shots * spreads)
        self._excess = totals - share * totals[0]
        self._variance = (1 - share) ** 2 * noise + share**2 * (noise[0] - noise)
        self._compared = (share > 0) & (share < 1)

    @cached_property
    def by_string(self) -> Profile:
        """Chi-squares, and their degrees of freedom."""
        squares = self._excess**2 / (self._variance + _SOFTENING)
        return Profile(self._cuts, np.array([squares, self._compared]), self._sharp)

    def by_slot(self, parts: Sequence[Sensitivity], slots: int) -> Profile:
        """Scores for a jump in each slot, and their variances."""
        values = np.zeros((2, len(self._cuts), slots))
        for part in parts:
            apart = part.noise.diagonal() @ part.weights**2
            together = np.einsum("sk,sk->k", part.weights, part.noise @ part.weights)
            correlation = np.maximum(together / np.maximum(apart, 1e-300), 1)
            weights = part.weights / self._shots[part.strings, None]
            variances = correlation * (self._variance[:, part.strings] @ weights**2)
            values[0][:, part.slots] += self._excess[:, part.strings] @ weights
            values[1][:, part.slots] += variances + _SOFTENING * (weights**2).max(axis=0)
        return Profile(self._cuts, values, self._sharp)


def _from_each_on(by_bin: Floats | Ints) -> Floats:
    return np.cumsum(by_bin[::-1], axis=0, dtype=float)[::-1]
