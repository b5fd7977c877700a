"""When a warm start cannot be trusted, and the search for modes that replaces it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from obhl.arrays import Floats
from obhl.inference.constraints.anchor import linear_starts, weakly_anchored
from obhl.inference.diagnosis.misfit import contradicts
from obhl.inference.evidence import Evidence, factors_of
from obhl.inference.factor import Factor
from obhl.inference.likelihood.search import search as likelihood_search
from obhl.inference.posterior import Posterior
from obhl.inference.solver import settle
from obhl.model import Model

_GROWTH = 1.5
_GROWTH_WITH_ONE_MODE = 3.0
_GROWTH_IN_TROUBLE = 1.2
_SHRINKAGE = 2.0
_STEPS_FOR_A_START = 10


@dataclass(frozen=True)
class LastSearch:
    """How much data the last search saw, and whether it ended in a settled fit of them.

    `sds` are those of its best mode, and are kept only where a likelihood took part.
    """

    shots: int = 0
    factors: int = 0
    succeeded: bool = True
    modes: int = 1
    sds: list[float] = field(default_factory=list)

    @classmethod
    def of(cls, evidence: Sequence[Evidence], posterior: Posterior) -> "LastSearch":
        factors, succeeded = posterior.best.expansion.factors, not _in_trouble(posterior)
        sds = posterior.best.sd.tolist() if _has_likelihood(factors) else []
        return cls(_shots(evidence), len(factors), succeeded, len(posterior.modes), sds)

    def outgrown(self, model: Model, evidence: Sequence[Evidence]) -> bool:
        """Whether there may be several modes, and the data have changed enough to look again."""
        factors = factors_of(evidence)
        growth = _GROWTH if self.modes > 1 or self.sds else _GROWTH_WITH_ONE_MODE
        if len(factors) == self.factors and _shots(evidence) < growth * self.shots:
            return False
        if _has_likelihood(factors) and (self.modes > 1 or not self.sds):
            return True
        return weakly_anchored(model, factors)

    def worth_repeating(self, evidence: Sequence[Evidence], warm: Posterior) -> bool:
        """A misfit may be a false minimum. A wrong model must not cost a search every batch."""
        if warm.best.expansion.costly and not self.shots:
            return False  # it never needed a search, and one would take minutes
        grown = _shots(evidence) >= _GROWTH_IN_TROUBLE * self.shots
        return (_in_trouble(warm) and (self.succeeded or grown)) or self._is_too_good(warm)

    def _is_too_good(self, warm: Posterior) -> bool:
        """A warm start slips into the nearest alias of a late time, and a rival that has died may
        have stood for others. Either way the error bars shrink, and only a search can vouch for it.
        """
        if not self.sds:
            return False
        return len(warm.modes) < self.modes or bool((_SHRINKAGE * warm.best.sd < self.sds).any())


def search(model: Model, evidence: Sequence[Evidence], previous: Sequence[Floats]) -> Posterior:
    """Settle from every start that could lead somewhere else. `previous` are earlier modes."""
    factors = factors_of(evidence)
    if _has_likelihood(factors):
        return _search_with_likelihoods(model, evidence, factors, previous)
    starts = linear_starts(model, factors)
    if not weakly_anchored(model, factors):
        starts.append(model.prior.mean)
    found = [settle(model, factors, start) for start in starts]
    mirrored = Posterior.spanning(found).best.mean.copy()
    mirrored[model.couplings] *= -1
    return Posterior.spanning([*found, settle(model, factors, mirrored)])


def _search_with_likelihoods(
    model: Model,
    evidence: Sequence[Evidence],
    factors: Sequence[Factor],
    previous: Sequence[Floats],
) -> Posterior:
    starts = [start for start in previous if (start != model.prior.mean).any()]
    if any(factor.kind == "constraint" for factor in factors):
        starts += linear_starts(model, factors)
    posterior = Posterior.spanning(likelihood_search(model, factors, starts))
    if not _in_trouble(posterior):
        return posterior
    constraints = [e.constraint for e in evidence if e.constraint.tiles]  # these hardly alias
    if not constraints:
        return posterior
    start = settle(model, constraints, max_steps=_STEPS_FOR_A_START).mean
    return Posterior.spanning([*posterior.modes, settle(model, factors, start, _STEPS_FOR_A_START)])


def _shots(evidence: Sequence[Evidence]) -> int:
    return sum(e.shots_used for e in evidence)


def _has_likelihood(factors: Sequence[Factor]) -> bool:
    return any(factor.kind == "likelihood" for factor in factors)


def _in_trouble(posterior: Posterior) -> bool:
    return not posterior.settled or contradicts(posterior.best)
