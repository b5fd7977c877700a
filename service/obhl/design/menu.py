"""Everything that the lab could be asked for, probe by probe."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from obhl.arrays import Floats
from obhl.design.candidates import Candidates
from obhl.design.constraint import ConstraintCandidates
from obhl.design.knowledge import Knowledge
from obhl.design.likelihood import LEAST_CANDIDATES, LikelihoodCandidates
from obhl.design.means import Predictor
from obhl.design.proposals import proposals, with_preparations
from obhl.design.rows import rows_of
from obhl.design.times import places_among, series_times
from obhl.inference.likelihood import can_simulate
from obhl.model import Model, Probe

_MOST_PROBES = 64
_LEAST_PROBES = 12
_TERMS_OVER_ALL_PROBES = 8000
_OUTCOME_DERIVATIVES = 3_000_000  # over all likelihood candidates
_MOST_LIKELIHOOD_CANDIDATES = 3000
_SHOTS_TO_GIVE_UP = 100_000


class Menu:
    """The `offers` of each probe, in groups that are numbered across all of them.

    With very many probes it holds a random sample, and is not `exhaustive`. `lacks` says what kept
    probes out, or their equations: "region" or "times".
    """

    def __init__(self, knowledge: Knowledge, rng: np.random.Generator) -> None:
        self.knowledge, self.model = knowledge, knowledge.model
        self.proposals = proposals(self.model, rng)
        self.lacks: set[str] = set()
        self.exhaustive, self.times_will_grow = not self.proposals, False
        self.offers = list(self._offers(rng))
        self._groups = [np.unique(offer.groups, return_inverse=True)[1] for offer in self.offers]
        self._sizes = [np.bincount(groups) for groups in self._groups]
        counts = [len(sizes) for sizes in self._sizes]
        self._firsts = np.cumsum([0, *counts])
        self.offer_of = np.repeat(np.arange(len(counts)), counts)

    def __len__(self) -> int:
        return len(self.offer_of)

    def divided(self, shots: Floats) -> list[Floats]:
        """The groups' shots, as each offer's candidates'."""
        parts = zip(np.split(shots, self._firsts[1:-1]), self._groups, self._sizes, strict=False)
        return [(part / sizes)[groups] for part, groups, sizes in parts]

    def summed(self, values: Sequence[Floats]) -> Floats:
        """A value for each offer's candidates, added up by group."""
        parts = zip(self._groups, values, strict=True)
        return np.concatenate([np.bincount(groups, own) for groups, own in parts]).astype(float)

    def averaged(self, values: Sequence[Floats]) -> Floats:
        return np.asarray(self.summed(values) / np.concatenate(self._sizes))

    @cached_property
    def measurements(self) -> Floats:
        """How many each group has."""
        return self.summed([np.full(len(o.times), o.times.shape[1]) for o in self.offers])

    @cached_property
    def shot_costs(self) -> Floats:
        cost = self.model.definition.lab.cost
        times = self.averaged([np.nan_to_num(offer.times).mean(axis=1) for offer in self.offers])
        return cost.shot + cost.time * times

    @cached_property
    def even(self) -> Floats:
        """Shares that treat all probes alike, and all of a probe's measurements."""
        totals = np.bincount(self.offer_of, self.measurements)
        return np.asarray(self.measurements / totals[self.offer_of] / len(totals))

    def _offers(self, rng: np.random.Generator) -> Iterator[Candidates]:
        model, extended = self.model, with_preparations(self.model, self.proposals)
        settings = model.definition.lab.allowed_settings(model.definition.controls)
        names = extended.definition.preparations
        probes = list(dict.fromkeys(Probe.of(name, on) for on in settings for name in names))
        simulated = [probe for probe in probes if can_simulate(extended, probe)]
        yield from self._likelihoods(extended, simulated, rng)
        most = int(np.clip(_TERMS_OVER_ALL_PROBES // len(model.terms), _LEAST_PROBES, _MOST_PROBES))
        predictor = Predictor(self.knowledge, rng)
        sample = self._sample([p for p in probes if not can_simulate(extended, p)], most, rng)
        built = (self._constraint(extended, probe, predictor, rng) for probe in sample)
        offers = [offer for offer in built if offer]
        ConstraintCandidates.scale_together(offers)
        yield from offers

    def _likelihoods(
        self, extended: Model, probes: list[Probe], rng: np.random.Generator
    ) -> Iterator[Candidates]:
        room = _OUTCOME_DERIVATIVES // ((len(self.model.terms) + 10) << self.model.size)
        room = int(np.clip(room, 4 * LEAST_CANDIDATES, _MOST_LIKELIHOOD_CANDIDATES))
        sample = self._sample(probes, min(room // LEAST_CANDIDATES, _MOST_PROBES), rng)
        for probe in sample:
            own = max(room // len(sample), LEAST_CANDIDATES)
            offer = LikelihoodCandidates(self.knowledge, extended, probe, own, rng)
            self.times_will_grow |= offer.times_will_grow
            self.exhaustive &= offer.is_ample
            yield offer

    def _sample(self, probes: list[Probe], most: int, rng: np.random.Generator) -> list[Probe]:
        """Probes whose shots wait for their cover come first, but fill no more than half."""
        if len(probes) <= most or self.knowledge.rehearsal:
            return probes
        self.exhaustive = False
        evidence, order = self.knowledge.evidence, rng.permutation(len(probes)).tolist()
        waiting = [i for i in order if probes[i] in evidence and evidence[probes[i]].factor is None]
        return [probes[i] for i in sorted(list(dict.fromkeys(waiting[: most // 2] + order))[:most])]

    def _constraint(
        self, extended: Model, probe: Probe, predictor: Predictor, rng: np.random.Generator
    ) -> ConstraintCandidates | None:
        knowledge, preparation = self.knowledge, extended.preparation(probe)
        steady = preparation.kind == "steady"
        rows = rows_of(self.model, probe, steady)
        times = np.full(1, np.nan) if steady else series_times(knowledge, probe)
        if rows.cover.too_wide:
            self.lacks.add("region")
        if not len(times) or self._is_declined_by_the_fit(probe, times):
            self.lacks.add("times")
            return None
        if not rows.cover.needed.any():
            return None
        at_random = self.model.definition.lab.bases == "random"
        readings = rows.cover.random(rng) if at_random else rows.cover.covering
        means = predictor.means(probe, preparation, times, rows.cover.needed)
        error = preparation.state_error if steady else 0.0
        return ConstraintCandidates(knowledge, probe, rows, readings, times, means, error)

    def _is_declined_by_the_fit(self, probe: Probe, times: Floats) -> bool:
        """Whether these very times, well measured, have proved too far apart."""
        evidence = self.knowledge.evidence.get(probe)
        if evidence is None or evidence.factor or not evidence.constraint.undersampled:
            return False
        is_measured = set(range(len(times))) <= set(places_among(times, evidence.pooled).tolist())
        return is_measured and evidence.shots >= _SHOTS_TO_GIVE_UP
