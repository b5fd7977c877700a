"""When a warm start cannot be trusted, and the search for modes that replaces it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from obhl.arrays import Floats
from obhl.inference.factors.capabilities import HasFalseMinima, IsLocal, ProbeFactor
from obhl.inference.factors.evidence import Evidence, factors_of
from obhl.inference.factors.workspace import Workspace
from obhl.inference.graph import Descent, Expansion, Mode, Posterior, settle
from obhl.inference.search.descents import Descents
from obhl.inference.search.local import LocalSearch
from obhl.inference.search.null_vector import linear_starts, weakly_anchored
from obhl.inference.search.settings import SearchSettings
from obhl.inference.search.spanning import posterior_of


@dataclass(frozen=True)
class LastSearch:
    """How much data the last search saw, and whether it ended in a settled fit of them.

    `sds` are those of its best mode, and are kept only where a factor has false minima.
    `local_rivals` are as in `Posterior`, and empty if there are none.
    """

    shots: int = 0
    factors: int = 0
    succeeded: bool = True
    modes: int = 1
    sds: list[float] = field(default_factory=list)
    local_rivals: list[float] = field(default_factory=list)

    def posterior(self, modes: Sequence[Mode]) -> Posterior:
        """Local rivals stay in the error bars until another search has ruled them out."""
        return Posterior(tuple(modes), np.array(self.local_rivals) if self.local_rivals else 0.0)


@dataclass(frozen=True)
class Search:
    """`is_contradicted` says whether the data reject a mode, which may then be a false one."""

    workspace: Workspace
    settings: SearchSettings
    is_contradicted: Callable[[Mode], bool]

    def run(
        self, evidence: Sequence[Evidence], previous: Sequence[Floats]
    ) -> tuple[Posterior, LastSearch]:
        """Settle from every start that could lead somewhere else. `previous` are earlier modes."""
        factors = factors_of(evidence)
        prior_mean = self.workspace.model.prior.mean  # every search starts there anyway
        previous = [start for start in previous if (start != prior_mean).any()]
        oscillating = with_false_minima(factors)
        local = [factor for factor in oscillating if isinstance(factor, IsLocal)]
        if local and len(local) == len(oscillating) and self.workspace.unknowns.size:
            posterior = self._by_neighbourhood(factors, local, previous)
        elif oscillating:
            posterior = self._through_times(evidence, oscillating, previous)
        else:
            posterior = self._along_null_vector(factors)
        sds = posterior.best.sd.tolist() if oscillating else []
        succeeded, modes = not self._in_trouble(posterior), len(posterior.modes)
        rivals = (
            np.asarray(posterior.local_rivals).tolist() if np.any(posterior.local_rivals) else []
        )
        return posterior, LastSearch(_shots(evidence), len(factors), succeeded, modes, sds, rivals)

    def posterior(self, modes: Iterable[Mode]) -> Posterior:
        return posterior_of(modes, self.settings)

    def is_due(self, last: LastSearch, evidence: Sequence[Evidence]) -> bool:
        """Whether there may be several modes, and the data have changed enough to look again."""
        factors, settings = factors_of(evidence), self.settings
        growth = settings.growth if last.modes > 1 or last.sds else settings.growth_with_one_mode
        if last.local_rivals or (with_false_minima(factors) and not last.sds):
            return True
        if len(factors) == last.factors and _shots(evidence) < growth * last.shots:
            return False
        if with_false_minima(factors) and last.modes > 1:
            return True
        return weakly_anchored(factors, settings)

    def is_called_for(
        self, last: LastSearch, evidence: Sequence[Evidence], warm: Posterior
    ) -> bool:
        """Whether the result of a warm start is in doubt.

        A misfit may be a false minimum. A warm start also slips into the nearest alias of a late
        time, and a rival that has died may have stood for others. In those two cases the error bars
        shrink, and only a search can vouch for it.
        """
        if warm.best.expansion.is_large and not last.shots:
            return False  # it never needed a search, and one would take minutes
        has_grown = _shots(evidence) >= self.settings.growth_in_trouble * last.shots
        if self._in_trouble(warm) and (last.succeeded or has_grown):
            return True
        if not last.sds or (warm.best.expansion.is_large and self._resolves(last, evidence, warm)):
            return False
        has_shrunk = (self.settings.shrinkage * warm.best.sd < last.sds).any()
        return len(warm.modes) < last.modes or bool(has_shrunk)

    def vouched(self, last: LastSearch, evidence: Sequence[Evidence], fit: Posterior) -> LastSearch:
        """A fit of factors without false minima stands for a search, if it resolves new ones."""
        if last.sds or fit.has_rivals or not fit.best.expansion.rows or self._in_trouble(fit):
            return last
        found = LastSearch(_shots(evidence), len(factors_of(evidence)), sds=fit.best.sd.tolist())
        return found if self._resolves(found, evidence, fit) else last

    def _resolves(self, last: LastSearch, evidence: Sequence[Evidence], fit: Posterior) -> bool:
        """Whether it left one mode, whose error bars stay in one valley up to the latest times."""
        phases = (
            own.context.frequency(own.context.variance(fit.best.mean, np.array(last.sds)))
            * own.times()[-1]
            for own in with_false_minima(factors_of(evidence))
        )
        is_alone = last.succeeded and last.modes == 1 and not last.local_rivals
        return is_alone and max(phases, default=0.0) < self.settings.same_valley

    def _along_null_vector(self, factors: Sequence[ProbeFactor]) -> Posterior:
        graph, model = self.workspace.graph(factors), self.workspace.model
        starts = linear_starts(graph, self.settings)
        if not starts or not weakly_anchored(factors, self.settings):
            starts.append(model.prior.mean)
        found = [settle(graph.at(start)) for start in starts]
        mirrored = model.negated(self.posterior(found).best.mean)
        found.append(settle(graph.at(mirrored)))
        posterior, rng = self.posterior(found), np.random.default_rng(0)
        is_sharp = (posterior.sd < model.prior.spread / 2)[model.couplings].any()
        if not is_sharp or posterior.best.expansion.is_large:
            return posterior
        # Parts that are weakly joined each have their own sign, and a weak bond can fall into zero.
        draws = (model.prior.sample(rng) for _ in range(self.settings.steady_draws))
        starts = [np.where(model.is_coupling, own, model.prior.mean) for own in draws]
        drawn = (settle(graph.at(start)) for start in starts)
        return self.posterior([*found, *(mode for mode in drawn if mode.settled)])

    def _by_neighbourhood(
        self, factors: Sequence[ProbeFactor], local: Sequence[IsLocal], previous: Sequence[Floats]
    ) -> Posterior:
        unknowns = self.workspace.unknowns
        starts = [unknowns.of(start) for start in previous]
        point, rivals = LocalSearch(self.workspace, local, self.settings).run(starts)
        graph = self.workspace.graph(factors)
        found = [settle(Expansion(graph, point))]
        if len(local) < len(factors):  # the local search has not heard the other factors
            others = list(previous)
            if weakly_anchored(factors, self.settings):
                others += linear_starts(graph, self.settings)
                others.append(self.workspace.model.negated(found[0].mean))
            found += [settle(graph.at(start)) for start in others]
        return replace(self.posterior(found), local_rivals=unknowns.shifts(rivals))

    def _through_times(
        self,
        evidence: Sequence[Evidence],
        oscillating: Sequence[HasFalseMinima],
        previous: Sequence[Floats],
    ) -> Posterior:
        workspace, unknowns, prior = (
            self.workspace,
            self.workspace.unknowns,
            self.workspace.model.prior,
        )
        graph = workspace.graph(factors_of(evidence))
        starts = [*previous, *linear_starts(graph, self.settings)]
        found = [prior.mean]
        if unknowns.size:
            descents = Descents(workspace, oscillating, self.settings)
            peaks = descents.run([unknowns.of(start) for start in starts])
            found = [unknowns.values(peak.point) for peak in peaks]
        if len(oscillating) < len(graph.factors):  # the descents have not heard the other factors
            found = starts + found
        posterior = self.posterior(settle(graph.at(start)) for start in found)
        if not self._in_trouble(posterior):
            return posterior
        fallback = [factor for own in evidence for factor in own.fallback]  # these hardly alias
        if not fallback:
            return posterior
        briefly = Descent(self.settings.steps_for_a_start)
        start = settle(graph.with_factors(fallback).at(prior.mean), briefly).mean
        return self.posterior([*posterior.modes, settle(graph.at(start), briefly)])

    def _in_trouble(self, posterior: Posterior) -> bool:
        return not posterior.settled or self.is_contradicted(posterior.best)


def rough_start(
    workspace: Workspace, factors: Sequence[ProbeFactor], settings: SearchSettings
) -> Floats:
    """Where one descent from the prior mean leads: a cheap start for `settle`, and no more."""
    oscillating, unknowns = with_false_minima(factors), workspace.unknowns
    if not oscillating or not unknowns.size:
        return workspace.model.prior.mean
    return unknowns.values(Descents(workspace, oscillating, settings).first().point)


def with_false_minima(factors: Iterable[ProbeFactor]) -> list[HasFalseMinima]:
    return [factor for factor in factors if isinstance(factor, HasFalseMinima)]


def _shots(evidence: Sequence[Evidence]) -> int:
    return sum(own.shots_used for own in evidence)
