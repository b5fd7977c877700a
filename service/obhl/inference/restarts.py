"""When a warm start cannot be trusted, and the search for modes that replaces it."""

from collections.abc import Sequence
from dataclasses import dataclass

from obhl.arrays import Floats
from obhl.inference.constraints.anchor import linear_starts, weakly_anchored
from obhl.inference.diagnosis.misfit import contradicts
from obhl.inference.evidence import Evidence
from obhl.inference.factor import Factor
from obhl.inference.posterior import Posterior
from obhl.inference.solver import settle
from obhl.model import Model

_GROWTH = 1.5
_GROWTH_IN_TROUBLE = 1.2


@dataclass(frozen=True)
class LastSearch:
    """How much data the last search saw, and whether it ended in a settled fit of them."""

    shots: int
    factors: int
    succeeded: bool

    @classmethod
    def of(cls, evidence: Sequence[Evidence], posterior: Posterior) -> "LastSearch":
        factors = len(posterior.best.expansion.factors)
        return cls(_shots(evidence), factors, not _in_trouble(posterior))

    def outgrown(self, model: Model, evidence: Sequence[Evidence]) -> bool:
        """Whether there may be several modes, and the data have changed enough to look again."""
        factors = [e.factor for e in evidence if e.factor is not None]
        if len(factors) == self.factors and _shots(evidence) < _GROWTH * self.shots:
            return False
        return _has_likelihood(factors) or weakly_anchored(model, factors)

    def worth_repeating(self, evidence: Sequence[Evidence], warm: Posterior) -> bool:
        """A misfit may be a false minimum. A wrong model must not cost a search every batch."""
        grown = _shots(evidence) >= _GROWTH_IN_TROUBLE * self.shots
        return _in_trouble(warm) and (self.succeeded or grown)


def search(model: Model, evidence: Sequence[Evidence], previous: Sequence[Floats]) -> Posterior:
    """Settle from every start that could lead somewhere else. `previous` are earlier modes."""
    factors = [e.factor for e in evidence if e.factor is not None]
    if not weakly_anchored(model, factors):
        posterior = Posterior.spanning([settle(model, factors)])
        if not _in_trouble(posterior):
            return posterior
        found = [posterior.best]
    else:
        found = []
    found += [settle(model, factors, start) for start in linear_starts(model, factors)]
    mirrored = Posterior.spanning(found).best.mean.copy()
    mirrored[model.couplings] *= -1
    return Posterior.spanning([*found, settle(model, factors, mirrored)])


def _shots(evidence: Sequence[Evidence]) -> int:
    return sum(e.shots_used for e in evidence)


def _has_likelihood(factors: Sequence[Factor]) -> bool:
    return any(factor.kind == "likelihood" for factor in factors)


def _in_trouble(posterior: Posterior) -> bool:
    return not posterior.settled or contradicts(posterior.best)
