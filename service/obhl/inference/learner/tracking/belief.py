"""All that the past has taught, as one Gaussian; and what a stretch adds to it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la

from obhl.arrays import Floats, Ints
from obhl.model import GaussianPrior

_ROUNDING = 1e-12  # of a variance: it keeps a sharp ridge's covariance positive


@dataclass(frozen=True, eq=False)
class Belief:
    mean: Floats
    covariance: Floats

    @classmethod
    def of(cls, prior: GaussianPrior) -> "Belief":
        return cls(prior.mean[prior.free], prior.covariance(prior.free))

    @cached_property
    def sd(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())

    @cached_property
    def correlation(self) -> Floats:
        correlation = (self.covariance + self.covariance.T) / np.outer(self.sd, self.sd) / 2
        correlation *= 1 - _ROUNDING
        np.fill_diagonal(correlation, 1.0)
        return np.asarray(correlation)

    @cached_property
    def precision(self) -> Floats:
        return np.asarray(la.inv(self.correlation) / np.outer(self.sd, self.sd))

    def widened(self, variance: Floats) -> "Belief":
        """After each of the first parameters has taken its own step of this variance."""
        steps = np.pad(variance, (0, len(self.mean) - len(variance)))
        return Belief(self.mean, self.covariance + np.diag(steps))

    def with_margins(self, places: Ints, mean: Floats, sd: Floats) -> "Belief":
        """With the same correlations."""
        means, sds = self.mean.copy(), self.sd.copy()
        means[places], sds[places] = mean, sd
        return Belief(means, self.correlation * np.outer(sds, sds))

    def as_it_was(self, mean: Floats, variance: Floats) -> "Belief":
        """With these for the first parameters. What a variance gains is its own, and no other's."""
        gained = np.maximum(variance - self.sd[: len(mean)] ** 2, 0)
        return self.widened(gained).with_margins(np.arange(len(mean)), mean, np.sqrt(variance))

    def slopes(self, places: Ints) -> Floats:
        """Those of the parameters at `places`, regressed on all others. Other rows are 0."""
        slopes, others = 0 * self.covariance, np.setdiff1d(np.arange(len(self.mean)), places)
        by_other = self.correlation[others]
        scaled = np.linalg.solve(by_other[:, others], by_other[:, places]).T
        slopes[np.ix_(places, others)] = scaled * self.sd[places, None] / self.sd[others]
        return slopes

    def within(self, larger: "Belief", places: Ints) -> "Belief":
        """Laid over some `places` of one that has further, independent parameters."""
        mean, covariance = larger.mean.copy(), larger.covariance.copy()
        mean[places], covariance[np.ix_(places, places)] = self.mean, self.covariance
        return Belief(mean, covariance)

    def as_prior(self, defined: GaussianPrior) -> GaussianPrior:
        mean, sd = defined.mean.copy(), defined.sd.copy()
        mean[defined.free], sd[defined.free] = self.mean, self.sd
        return defined.updated(mean, sd, defined.free, self.correlation)

    def tempered(self, prior: "Belief", ratio: float) -> "Belief":
        """What it would be, were the data that led from `prior` so many times noisier."""
        if ratio <= 1:
            return self
        precision = prior.precision + (self.precision - prior.precision) / ratio
        scale = np.outer(prior.sd, prior.sd)
        covariance = la.inv(precision * scale) * scale
        pull = self.precision @ (self.mean - prior.mean) / ratio
        return Belief(prior.mean + covariance @ pull, covariance)


@dataclass(frozen=True, eq=False)
class News:
    """What one stretch says of a step that some parameter took just before it.

    From a prior (m, P) and a posterior (m', P'), a step d has the log-likelihood s'd - d'N d / 2,
    with the `score` s = P^-1 (m' - m) and the `information` N = P^-1 - P^-1 P' P^-1.

    For one parameter that is a scalar filter's update. Its `variance` c is the prior's, given all
    others, and its measurement has the `weight` w = N / (1 - c N) and lies `pull` / w away. So a
    step shows even where only a sum of parameters is measured.
    """

    score: Floats
    information: Floats
    variance: Floats
    weight: Floats
    pull: Floats

    @classmethod
    def of(cls, prior: Belief, posterior: Belief) -> "News":
        precision = prior.precision
        score, variance = precision @ (posterior.mean - prior.mean), 1 / precision.diagonal()
        left = precision @ posterior.covariance @ precision
        share = (variance * left.diagonal()).clip(_ROUNDING, 1)  # 1 - c N
        weight = (1 / share - 1) / variance
        pull = np.where(share < 1 - 1e3 * _ROUNDING, score / share, 0.0)
        return cls(score, precision - left, variance, weight, pull)
