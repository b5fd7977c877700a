"""Everything that the lab could be asked for, gathered from the kinds of factor."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from obhl.arrays import Floats
from obhl.design.options.proposals import proposals
from obhl.design.settings import DesignSettings
from obhl.inference.factors.context import Context
from obhl.inference.factors.planning import Candidates, Knowledge, Offers, Plans, offered_probes
from obhl.model import Probe
from obhl_client.schemas.definition import Quench


class Catalogue:
    """`offers` holds each probe's candidates, in *groups* that are numbered across all of them.

    Shots are divided among the groups. Its other attributes sum up those of the `Offers`.
    """

    def __init__(
        self, knowledge: Knowledge, settings: DesignSettings, rng: np.random.Generator
    ) -> None:
        self.knowledge, self.model, self.settings = knowledge, knowledge.model, settings
        self.proposals = proposals(knowledge.workspace, settings.states_proposed_at_once, rng)
        names = [*self.model.definition.preparations, *self.proposals]
        self.probes = list(dict.fromkeys(offered_probes(knowledge.workspace, names)))
        by_kind = self._ask_the_kinds(rng)
        self.offers = [candidates for own in by_kind for candidates in own.candidates]
        self.exhaustive = not self.proposals and all(own.exhaustive for own in by_kind)
        self.lacks = {lack for own in by_kind for lack in own.lacks}
        self.times_will_grow = any(own.times_will_grow for own in by_kind)
        self.fewest_steps = max((own.fewest_steps for own in by_kind), default=1)
        self.survey = bool(by_kind) and all(own.survey for own in by_kind)
        self.groups = [np.unique(offer.groups, return_inverse=True)[1] for offer in self.offers]
        self._sizes = [np.bincount(groups) for groups in self.groups]
        counts = [len(sizes) for sizes in self._sizes]
        self._firsts = np.cumsum([0, *counts])
        self.offer_of = np.repeat(np.arange(len(counts)), counts)

    def __len__(self) -> int:
        return len(self.offer_of)

    def divided(self, shots: Floats) -> list[Floats]:
        """The groups' shots, as each offer's candidates'."""
        parts = zip(np.split(shots, self._firsts[1:-1]), self.groups, self._sizes, strict=False)
        return [(part / sizes)[groups] for part, groups, sizes in parts]

    def summed(self, values: Sequence[Floats]) -> Floats:
        """A value for each offer's candidates, added up by group."""
        parts = zip(self.groups, values, strict=True)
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
        return cost.shot + cost.time * self.averaged(list(map(self._lengths, self.offers)))

    @cached_property
    def even(self) -> Floats:
        """Shares that treat all probes alike, and all of a probe's measurements."""
        totals = np.bincount(self.offer_of, self.measurements)
        return np.asarray(self.measurements / totals[self.offer_of] / len(totals))

    def _lengths(self, offer: Candidates) -> Floats:
        """How long each candidate evolves, on average."""
        probe, plays = offer.context.probe, self.knowledge.workspace.plays
        if not probe.sequence:
            return np.asarray(np.nan_to_num(offer.times).mean(axis=1))
        return np.array(
            [plays.at(probe, None if np.isnan(t) else t) for t in offer.times[:, 0].tolist()]
        )

    def _ask_the_kinds(self, rng: np.random.Generator) -> list[Offers]:
        """Each probe is offered by the kind that would take its shots, if that kind plans."""
        workspace = self.knowledge.workspace
        contexts = [(c, workspace.kinds_serving(c)[0]) for c in map(self._context, self.probes)]
        return [
            kind.offers(self.knowledge, own, rng)
            for kind in workspace.kinds
            if isinstance(kind, Plans) and (own := [c for c, taker in contexts if taker is kind])
        ]

    def _context(self, probe: Probe) -> Context:
        """A proposed state has no parameters of its own yet, so it counts as perfectly prepared."""
        workspace = self.knowledge.workspace
        if probe.preparation not in self.proposals:
            return workspace.context(probe)
        perfect = Quench(state=self.proposals[probe.preparation].state)
        return Context(self.model, probe, perfect, workspace.maps(probe))
