"""Which parameters have jumped, if a stretch surprises.

A small jump shows in the walks' scores. A large one leaves the filter in the wrong fringe, where
scores blame the wrong parameters. So the suspects are widened and searched for, first those that
are known to drift and then all. Those that did not move are then taken back, one by one.
"""

from dataclasses import dataclass

import numpy as np

from obhl.arrays import Bools, Floats
from obhl.inference.learner.tracking.attempt import Attempt
from obhl.inference.learner.tracking.paces import Paces
from obhl.inference.learner.tracking.walks import Verdict, Walks
from obhl.model import Model, Parameter


@dataclass(frozen=True, eq=False)
class Outcome:
    """The `attempt` that stands, whose prior had this `widening` for the jumps."""

    attempt: Attempt
    widening: Floats
    verdict: Verdict
    ratio: float

    @property
    def jumped(self) -> Bools:
        return self.widening > 0


class Inquiry:
    """Into one stretch. `walks` have not heard of it yet."""

    def __init__(self, first: Attempt, paces: Paces, walks: Walks, usual_ratio: float) -> None:
        self._first, self._paces, self._walks, self._usual = first, paces, walks, usual_ratio
        self._model: Model = first.pool.workspace.model
        self._count, self._settings = len(paces.places), paces.settings

    def outcome(self, may_search: bool) -> Outcome:
        plain = self._judged(self._first, np.zeros(self._count))
        if self._first.is_void or not self._is_surprised(plain):
            return plain
        fails = self._first.fails(self._usual)
        if fails and not self._first.searched and may_search:  # the prior may hold another fringe
            other = self._judged(self._first.again(self._first.prior), plain.widening)
            if not self._is_surprised(other):
                return other
        near = self._suspects(plain) if may_search else np.zeros(self._count, dtype=bool)
        tried: Bools = np.zeros(self._count, dtype=bool)
        for suspects in (near & self._paces.declared, near):
            if (suspects != tried).any() and (found := self._among(tried := suspects)):
                return found
        if fails or not plain.verdict.has_jumped.any():
            return plain
        return self._widened(self._leaders(plain.verdict))

    def _is_surprised(self, outcome: Outcome) -> bool:
        unexplained = outcome.verdict.has_jumped & ~self._near(outcome.jumped)
        return bool(unexplained.any() or outcome.attempt.fails(self._usual))

    def _judged(self, attempt: Attempt, widening: Floats) -> Outcome:
        ratio, walks = max(attempt.ratio, self._usual), self._walks
        if not attempt.is_void:
            walks = walks.told(attempt.news(ratio), ~attempt.is_torn[: self._count], widening)
        return Outcome(attempt, widening, Verdict(self._paces, walks), ratio)

    def _widened(self, jumped: Bools) -> Outcome:
        widening = jumped * self._sizes() ** 2
        return self._judged(self._first.again(self._first.prior.widened(widening)), widening)

    def _among(self, suspects: Bools) -> Outcome | None:
        wide = self._widened(suspects)
        if wide.attempt.fails(self._usual):
            return None
        if wide.attempt.is_void:  # something has jumped, and these times cannot say where to
            return wide
        if not (moved := self._moved(wide)).any():
            return None
        found = wide if (moved == suspects).all() else self._widened(moved)
        return None if self._is_surprised(found) else found

    def _moved(self, wide: Outcome) -> Bools:
        """With the prior variances T, the jumps have the mean T s and the covariance T - T N T."""
        places, news = np.flatnonzero(wide.jumped), wide.attempt.news(wide.ratio)
        sd, declared = np.sqrt(wide.widening[places]), self._paces.declared[places]
        mean = sd * news.score[places]
        whole = np.eye(len(sd)) - news.information[np.ix_(places, places)] * np.outer(sd, sd)
        whole[np.diag_indices(len(sd))] = whole.diagonal().clip(1e-14)
        covariance, kept = whole.copy(), np.ones(len(sd), dtype=bool)
        while kept.any():
            squares = mean**2 / covariance.diagonal().clip(1e-14)
            is_weak = kept & (squares < self._settings.jumped_too)
            if not is_weak.any():
                break
            i = int(
                np.where(
                    is_weak, squares + self._settings.drifting_favour * declared, np.inf
                ).argmin()
            )
            slopes, kept[i] = covariance[i] / max(covariance[i, i], 1e-14), False
            mean, covariance = mean - slopes * mean[i], covariance - np.outer(slopes, covariance[i])
        correlation = whole / np.sqrt(np.outer(whole.diagonal(), whole.diagonal()))
        is_alike = (abs(correlation[:, kept]) > self._settings.alike_jumps).any(axis=1)
        moved = np.zeros(self._count, dtype=bool)
        moved[places] = kept | is_alike & (declared | ~declared[kept].any())
        return moved

    def _leaders(self, verdict: Verdict) -> Bools:
        """The likeliest to have jumped in each neighbourhood."""
        leaders = np.zeros(self._count, dtype=bool)
        for i in np.argsort(
            -2 * verdict.jump_gains - self._settings.drifting_favour * self._paces.declared
        ).tolist():
            if not verdict.has_jumped[i] and not self._paces.declared[i]:
                continue
            is_near_one = (
                verdict.jump_gains[i] + self._settings.drifting_favour > verdict.jump_gains.max()
            )
            leaders[i] = (verdict.has_jumped[i] or is_near_one) and not self._near(leaders)[i]
        return leaders

    def _suspects(self, plain: Outcome) -> Bools:
        attempt, diagnosis = plain.attempt, plain.attempt.diagnosis
        qubits = {q for conflict in diagnosis.conflicts for q in conflict.positions}
        if diagnosis.tests and diagnosis.tests.failed:
            qubits.update(diagnosis.tests.failed_qubits(self._model))
        elif not attempt.fit.settled:
            qubits.update(range(self._model.size))
        near = self._on(qubits) | self._near(plain.verdict.has_jumped)
        return np.asarray(near & [own.kind != "drift" for own in self._parameters])

    def _near(self, chosen: Bools) -> Bools:
        """The parameters that share a qubit with these. One of no qubit shares them all."""
        everyone = range(self._model.size)
        own = (self._parameters[i].qubits or everyone for i in np.flatnonzero(chosen))
        return self._on({q for qubits in own for q in qubits})

    def _on(self, qubits: set[int]) -> Bools:
        if not qubits:
            return np.zeros(self._count, dtype=bool)
        return np.array([not (p.qubits and qubits.isdisjoint(p.qubits)) for p in self._parameters])

    @property
    def _parameters(self) -> list[Parameter]:
        return [self._model.parameters[i] for i in self._paces.places]

    def _sizes(self) -> Floats:
        """A jump's prior sd: the definition's, or what a tight one would otherwise rule out.

        That is many sds, and for a coupling half a fringe at the latest time.
        """
        at, places = self._first.expansion, self._paces.places
        sizes, turning = self._model.prior.sd[places], np.zeros(len(at.values))
        for factor in self._first.oscillating:
            slopes = abs(factor.context.strengths @ factor.context.turning(at.values))
            turning = np.maximum(
                turning, 2 * factor.times()[-1] * slopes.max(axis=0).toarray().ravel()
            )
        many = self._settings.jump_sds * self._first.prior.sd[: self._count]
        fringe = np.pi / turning[places].clip(1e-100)
        wanted = np.where(fringe < 10 * many, fringe, np.minimum(many, 3 * sizes))
        return np.asarray(np.maximum(sizes, wanted * self._model.is_coupling[places]))
