"""The paces at which each parameter might walk, and their prior.

A pace is the variance that a walk gains in a second. Each parameter has the one that its definition
gives, or 0, and then a geometric ladder. Log-likelihoods are kept on those, and a spline fills in a
finer ladder. A little of the prior lies on paces that the definition does not allow.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import block_diag

from obhl.arrays import Bools, Floats, Ints
from obhl.inference.learner.tracking.settings import TrackingSettings
from obhl.model import Model


class Paces:
    """For the free parameters at `places`: all but the errors of the starts.

    Those that are `declared` have a `drift`. The `learned` of them are reported at `sizes`.
    """

    def __init__(self, model: Model, settings: TrackingSettings) -> None:
        self.settings, prior, drift = settings, model.prior, model.definition.drift
        self.places = np.array([i for i in prior.free if model.parameters[i].kind != "start"])
        self.names = [model.names[i] for i in self.places]
        self.declared: Bools = np.array([name in drift for name in self.names])
        sizes = np.array([model.index[f"drift/{name}"] for name in self.names if name in drift])
        self.seconds = np.array([drift[n].seconds if n in drift else 1.0 for n in self.names])
        mean, sd = np.zeros((2, len(self.places)))
        mean[self.declared], sd[self.declared] = prior.mean[sizes], prior.sd[sizes]
        self.learned: Ints = np.flatnonzero(sd)
        self.sizes: Ints = np.searchsorted(self.places, sizes[prior.sd[sizes] > 0])
        mean, sd = (own[:, None] / np.sqrt(self.seconds)[:, None] for own in (mean, sd))
        top = np.maximum(
            settings.pace_headroom * (mean + 2 * sd), prior.sd[self.places, None] * (sd == 0)
        )
        rungs = np.arange(1.0 - settings.paces, 1)
        steps = np.linspace(rungs[0], 0, settings.between_paces * (len(rungs) - 1) + 1)
        self.kept = np.hstack([mean, top * settings.pace_ratio**rungs]) ** 2
        self.roots = np.hstack([mean, top * settings.pace_ratio**steps])
        self.spacing = np.log(settings.pace_ratio) / settings.between_paces
        self._cubic, self.linear = (
            block_diag(1.0, make_interp_spline(rungs, np.eye(len(rungs)), k)(steps)) for k in (3, 1)
        )
        allowed = self._allowed(mean, sd)
        is_faster = self.roots > settings.pace_ratio**0.5 * (mean + 3 * sd)
        faster = settings.faster_chance * is_faster / is_faster.sum(axis=1, keepdims=True)
        self._log_prior = np.log(
            allowed + faster, where=allowed + faster > 0, out=0 * faster - np.inf
        )
        self.faster_share = faster / (allowed + faster).clip(1e-300)

    def posterior(self, log_likelihood: Floats) -> "Posterior":
        logs = self._log_prior + log_likelihood @ self._cubic.T
        weights = np.exp((logs - (most := logs.max(axis=1, keepdims=True))).clip(-700))
        total = weights.sum(axis=1, keepdims=True)
        return Posterior(self, weights / total, (most + np.log(total))[:, 0])

    def _allowed(self, mean: Floats, sd: Floats) -> Floats:
        """The definition's prior. The lowest step stands for all below it."""
        widths = self.roots * self.spacing
        widths[:, 0], widths[:, 1] = 0, self.roots[:, 1]
        scale = np.maximum(sd, mean * self.spacing).clip(1e-100)
        mass = widths * np.exp(-(((self.roots - mean) / scale).clip(-30, 30) ** 2) / 2) * (sd > 0)
        mass[:, 0] = sd[:, 0] == 0
        return np.asarray(mass / mass.sum(axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class Posterior:
    """`chances` are (parameters, steps of the fine ladder)."""

    paces: Paces
    chances: Floats
    log_evidence: Floats

    @cached_property
    def faster(self) -> Floats:
        """The chance that a parameter walks faster than its definition allows."""
        return np.asarray((self.chances * self.paces.faster_share).sum(axis=1))

    @cached_property
    def median(self) -> Floats:
        """The filter's pace. Its gain goes as the root, so a mean would overdo it."""
        below = (np.cumsum(self.chances, axis=1) < 0.5).sum(axis=1)
        return np.asarray(self.paces.roots[np.arange(len(below)), below] ** 2)

    @cached_property
    def mean(self) -> Floats:
        return np.asarray((self._credible * self.paces.roots**2).sum(axis=1))

    @cached_property
    def size(self) -> tuple[Floats, Floats]:
        """The mean and sd of each walk's size, over its own `seconds`."""
        paces = self.paces
        mean = (self._credible * paces.roots).sum(axis=1)
        variance = np.maximum(self.mean - mean**2, 0) + (mean * paces.spacing) ** 2 / 12
        return mean * np.sqrt(paces.seconds), np.sqrt(variance * paces.seconds)

    @cached_property
    def by_kept_pace(self) -> Floats:
        return np.asarray(self._credible @ self.paces.linear)

    @cached_property
    def _credible(self) -> Floats:
        """Without a faster walk that is unlikely, whose variance would swamp the rest."""
        is_unlikely = self.faster < self.paces.settings.credible
        chances = self.chances * (1 - is_unlikely[:, None] * self.paces.faster_share)
        chances[chances < 1e-200] = 0
        return np.asarray(chances / chances.sum(axis=1, keepdims=True))
