"""One fit of a stretch's shots, under one belief."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from obhl.arrays import Bools, Floats
from obhl.inference.diagnosis import Diagnosis, DriftTest
from obhl.inference.diagnosis.conflicts import Conflict, among_tallies, tallies_at
from obhl.inference.diagnosis.explanation import Explanation
from obhl.inference.diagnosis.impossible import Impossibility
from obhl.inference.diagnosis.misfit import Tests, is_contradicted
from obhl.inference.factors.capabilities import HasFalseMinima, Tallies
from obhl.inference.factors.evidence import factors_of
from obhl.inference.factors.workspace import Workspace
from obhl.inference.graph import Expansion, Mode, Posterior, settle
from obhl.inference.learner.fit import Fit
from obhl.inference.learner.horizons import Horizons
from obhl.inference.learner.pool import Pool
from obhl.inference.learner.settings import Settings
from obhl.inference.learner.tracking.belief import Belief, News
from obhl.inference.search import Search
from obhl.inference.search.profiles import profiled
from obhl.inference.search.restarts import with_false_minima
from obhl.model import Probe

_FAINT = 1e-3  # of the prior's information: how less than this varies means nothing


@dataclass(frozen=True, eq=False)
class StretchDiagnosis(Diagnosis):
    """No remedy is tried: its fit would lack the past, and so gain by that alone."""

    @property
    def tests(self) -> Tests | None:
        return self._tests

    @property
    def conflicts(self) -> list[Conflict]:
        return self._conflicts

    @property
    def impossibilities(self) -> list[Impossibility]:
        return self._impossibilities

    @property
    def needed_spacing(self) -> float | None:
        return self._needed_spacing

    @cached_property
    def tallies(self) -> list[tuple[Probe, Tallies]]:
        return tallies_at(self.posterior.best)

    @cached_property
    def _conflicts(self) -> list[Conflict]:
        found = among_tallies(self._model, self.tallies, self.settings)
        return [own for own in found if own.p_value < self.settings.sharp_alarm]

    @property
    def _looks_closer(self) -> bool:
        return False

    @cached_property
    def _explanation(self) -> Explanation | None:
        return None


class Attempt:
    """It goes from the belief's mean to the nearest mode, unless it is `searched`.

    `number` counts the stretches before it.
    """

    def __init__(
        self, pool: Pool, prior: Belief, settings: Settings, number: int, searched: bool
    ) -> None:
        self.pool, self.prior, self.settings, self.number = pool, prior, settings, number
        self.searched = searched
        workspace = pool.workspace.under(prior.as_prior(pool.workspace.model.prior))
        contradicted = partial(is_contradicted, settings=settings.diagnosis)
        self._search, self._free = (
            Search(workspace, settings.search, contradicted),
            workspace.model.prior.free,
        )
        posterior = self._fitted(None)
        if any(own.approximate for own in pool.evidence):  # biases add up over the stretches
            horizons = Horizons(workspace, settings.search, 1 / (1 + number))
            posterior = horizons.settled(pool, posterior, self._fitted)
        if searched and not contradicted(posterior.best):
            posterior = profiled(posterior, settings.search)
        tests = self._search, DriftTest(workspace, settings.diagnosis), settings.diagnosis
        self.diagnosis = StretchDiagnosis(*tests, pool.evidence, posterior)
        self.fit = Fit(workspace, pool.evidence, posterior, self.diagnosis)

    def again(self, prior: Belief) -> "Attempt":
        """With a search."""
        return Attempt(self.pool, prior, self.settings, self.number, searched=True)

    @property
    def workspace(self) -> Workspace:
        return self.fit.workspace

    @property
    def expansion(self) -> Expansion:
        return self.fit.posterior.best.expansion

    @property
    def oscillating(self) -> list[HasFalseMinima]:
        return with_false_minima(factors_of(self.fit.evidence))

    @cached_property
    def is_void(self) -> bool:
        """Whether its shots must teach nothing: they are impossible, or the fit may be an alias."""
        if not self.expansion.graph.factors:
            return True
        is_lost = self.searched and self.diagnosis.needed_spacing is not None
        is_doubtful = self.searched or self.fails(1.0)
        return is_lost or (is_doubtful and any(i.voids for i in self.diagnosis.impossibilities))

    def fails(self, usual_ratio: float) -> bool:
        """Whether it fits worse than this device usually does."""
        if (tests := self.diagnosis.tests) is None:
            return False
        if usual_ratio > 1:
            return self.ratio > self.settings.tracking.most_surprise * usual_ratio
        return bool(tests.failed or self.diagnosis.conflicts or not self.fit.settled)

    @cached_property
    def ratio(self) -> float:
        """The worst chi-square per degree of freedom that fails a test, or 1."""
        tests = self.diagnosis.tests
        return float(tests.widening(self.workspace.model).max() ** 2) if tests else 1.0

    @cached_property
    def is_torn(self) -> Bools:
        """The free parameters in which rival modes differ."""
        posterior = self.fit.posterior
        if not posterior.has_rivals:
            return np.zeros(len(self._free), dtype=bool)
        return np.asarray(posterior.between > posterior.best.sd**2)[self._free]

    def posterior(self, usual_ratio: float) -> Belief:
        """After a search it is as wide as a still device's would be, with its rivals spanned.

        Rivals that reach past the prior leave the prior, or each stretch would widen the next.
        """
        fit, free = self.fit, self._free
        if self.searched:
            own = Belief(fit.posterior.mean[free], fit.whole_covariance_times(self._units)[free])
            lost = np.flatnonzero(self.is_torn & (own.sd > self._widest))
            return own.with_margins(lost, self.prior.mean[lost], self.prior.sd[lost])
        best = fit.posterior.best
        own = self.best
        if self.expansion.marginals.is_noisy:
            own = Belief(best.mean[free], best.covariance_times(self._units)[free])
        return own.tempered(self.prior, max(self.ratio, usual_ratio))

    def news(self, ratio: float) -> News:
        """Of the best mode, were the data so many times noisier."""
        return News.of(self.prior, self.best.tempered(self.prior, ratio))

    def around(self, walking: Bools) -> list[Expansion]:
        """At two opposite draws of the parameters that walk; none unless all costs are exact."""
        at, unknowns = self.expansion, self.expansion.unknowns
        places = np.flatnonzero(np.isin(unknowns.parameters, self._free[: len(walking)][walking]))
        if self.is_void or not (len(places) and all(at.graph.exact)):
            return []
        root = np.linalg.cholesky(at.precision.dense[places][:, places])
        draw, rng = np.zeros(unknowns.size), np.random.default_rng(self.number)
        draw[places] = np.linalg.solve(root.T, rng.choice([-1.0, 1.0], len(places)))
        return [Expansion(at.graph, at.point + side * draw) for side in (1, -1)]

    def unbiasing(self, around: Sequence[Expansion]) -> Floats:
        """The shift from the mode to the mean, as far as it would add up over the stretches.

        A phase that is fitted anew each time makes the contrast seem higher. The marginal
        likelihood's gradient is the average over those parameters' posterior, and two opposite
        draws estimate that without bias.
        """
        if self.searched or not around:
            return np.zeros(len(self._free))
        at, gradient = self.expansion, np.mean([own.gradient for own in around], axis=0)
        return -at.unknowns.shifts(at.precision.solve(gradient))[self._free]

    def to_mirrors(self, around: Sequence[Expansion]) -> Floats:
        """How far each parameter is from a point close by where all that was measured turns round,
        as one fringe does at its crest. 0 stands for none.

        The walk may pass that point or turn back, and the data would be the same. At the distance a
        the information goes as a^2, so over one sd each way its root has the ratio
        (a + sd) / (a - sd).
        """
        if not around:
            return np.zeros(len(self._free))
        found = np.sqrt(
            [own.precision.data_diagonal().clip(_FAINT) for own in (self.expansion, *around)]
        )
        ratio, sd = (
            found.max(axis=0) / found.min(axis=0),
            abs(around[0].point - around[1].point) / 2,
        )
        sds = (ratio + 1) / (ratio - 1).clip(1e-9)
        distance = sd * sds * (sds < self.settings.tracking.mirror_sds)
        return self.expansion.unknowns.shifts(distance)[self._free]

    @cached_property
    def best(self) -> Belief:
        """The best mode, with the Gauss-Newton precision."""
        at, unknowns = self.expansion, self.expansion.unknowns
        covariance = unknowns.shifts(at.precision.solve(unknowns.slopes(self._units)))
        return Belief(at.values[self._free], covariance[self._free])

    @property
    def _widest(self) -> Floats:
        """The definition's prior, or this one if a walk or a jump has taken it past that."""
        return np.maximum(self.prior.sd, self.pool.workspace.model.prior.sd[self._free])

    @cached_property
    def _units(self) -> Floats:
        return np.eye(len(self.workspace.model.names))[:, self._free]

    def _fitted(self, last: Posterior | None) -> Posterior:
        workspace, evidence = self._search.workspace, self.pool.evidence
        start, factors = (
            last.best.mean if last else workspace.model.prior.mean,
            factors_of(evidence),
        )
        if self.searched and factors:
            return self._search.run(evidence, [start])[0]
        mode = settle(workspace.graph(factors).at(start))
        if mode.settled:  # the last small step is all that a long-known parameter ever moves
            mode = Mode(mode.expansion.moved(mode.expansion.step, frozen=True), settled=True)
        return Posterior((mode,))
