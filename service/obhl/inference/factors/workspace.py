"""All that is worked out once for a model. A learner owns one, and nothing is kept elsewhere."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.counts.observables import Observables
from obhl.counts.pooled import Pooled, Pooling
from obhl.counts.settings import CountSettings
from obhl.inference.factors.context import Context, Maps
from obhl.inference.factors.equations import Equations
from obhl.inference.factors.evidence import Evidence, FactorKind, ProbeData
from obhl.inference.factors.played import Plays
from obhl.inference.factors.unserved import UnservedKind
from obhl.inference.graph import Factor, FactorGraph, GraphSettings, Unknowns
from obhl.linalg.ordering import sweep_ranks
from obhl.memo import cached_property
from obhl.model import GaussianPrior, Model, Probe
from obhl.model.unlisted import StartStrings, with_unlisted
from obhl.pauli import Pauli


@dataclass(frozen=True)
class Recipe:
    """How the estimator is put together. `kinds` are in the order of preference."""

    kinds: Sequence[Callable[["Workspace"], FactorKind]]
    maps: Callable[[Model], Maps]
    counts: CountSettings
    graph: GraphSettings


class Workspace:
    """Its `model` is the `listed` one, with the parameters of `model.unlisted` after its own.

    One that tries out another model on shots that were `pooled_by` a first keeps that one's windows
    where it can. The first may keep some such `variants`.
    """

    def __init__(
        self,
        model: Model,
        recipe: Recipe,
        start_strings: StartStrings | None = None,
        pooled_by: "Workspace | None" = None,
    ) -> None:
        self.listed, self.recipe, self.start_strings = model, recipe, start_strings or {}
        self.pooled_by = pooled_by
        self.model = with_unlisted(model, self.start_strings)
        self.maps, self.plays = recipe.maps(self.model), Plays(model)
        self._defined = self.model
        self._contexts: dict[Probe, Context] = {}
        self.variants: Mapping[str, Workspace] = {}

    @cached_property
    def unknowns(self) -> Unknowns:
        """In the order of a sweep over the device, with shared ones and those of no qubit last."""
        return Unknowns(self.model.prior, self._places, self.recipe.graph)

    def under(self, prior: GaussianPrior) -> "Workspace":
        """Its graphs start from another prior. All that does not depend on that is shared."""
        other = copy.copy(self)
        shared = "_places", "listing", "equations", "kinds", "_unserved"
        vars(other).update({name: getattr(self, name) for name in shared})
        vars(other).pop("unknowns", None)
        other.model, other.variants = self.model.under(prior), {}
        return other

    @cached_property
    def listing(self) -> list[dict[str, object]]:
        """How each of the `listed` parameters is named to users."""
        labels_of = self.listed.register.labels_of
        return [
            {"name": own.name, "kind": own.kind, "qubits": sorted(labels_of(own.qubits))}
            for own in self.listed.parameters
        ]

    @cached_property
    def _places(self) -> Ints:
        return self.model.places(sweep_ranks(self.model.graph).tolist())

    @cached_property
    def equations(self) -> Equations:
        return Equations(self.model, self.recipe.counts)

    @property
    def observables(self) -> Observables:
        """The strings in those equations."""
        return self.equations.observables

    @cached_property
    def kinds(self) -> list[FactorKind]:
        return [make(self) for make in self.recipe.kinds]

    def kinds_serving(self, context: Context) -> list[FactorKind]:
        """Unless the last kind serves it, one that only counts shots takes that kind's place."""
        kinds = [kind for kind in self.kinds if kind.serves(context)]
        return kinds if self.kinds[-1] in kinds else [*kinds, self._unserved]

    def pooling(self, probe: Probe) -> Pooling:
        context = self.context(probe)
        return self.kinds_serving(context)[0].pooling(context)

    def context(self, probe: Probe) -> Context:
        if probe not in self._contexts:
            preparation = self.model.preparation(probe)
            self._contexts[probe] = Context(self._defined, probe, preparation, self.maps(probe))
        return self._contexts[probe]

    def evidence(
        self, probe: Probe, pooled: Mapping[float | None, Pooled], admitted: Floats | None = None
    ) -> Evidence:
        context = self.context(probe)
        return Evidence(ProbeData(context, pooled, admitted), self.kinds_serving(context))

    def can_adopt(self, evidence: Evidence) -> bool:
        """Whether all that its factors would need of these shots has been pooled."""
        kinds = self.kinds_serving(context := self.context(evidence.probe))
        if list(map(type, kinds))[:1] != list(map(type, evidence.kinds))[:1]:
            return False
        new, old = kinds[0].pooling(context), evidence.kinds[0].pooling(evidence.data.context)
        reads_means = not (new.windows or new.conditioning) or evidence.has_late_shots
        if reads_means and new.observables.masks != evidence.data.observables.masks:
            return False
        if new.conditioning and not (
            old.conditioning and (new.conditioning.idle == old.conditioning.idle).all()
        ):
            return False
        return not new.windows or list(new.windows) == list(old.windows)

    def adopted(self, evidence: Evidence) -> Evidence:
        """The same shots, which another workspace has pooled."""
        return self.evidence(evidence.probe, evidence.data.pooled, evidence.data.admitted)

    def reading(
        self, evidence: Iterable[Evidence], also: StartStrings | None = None
    ) -> "Workspace":
        """Itself, or a new one if this evidence reads other errors of the starts than it has.

        Those that are given are read `also`.
        """
        strings: dict[str, frozenset[Pauli]] = {k: frozenset(v) for k, v in (also or {}).items()}
        for own in (own for own in evidence if own.start_strings):
            name = own.probe.preparation
            strings[name] = strings.get(name, frozenset()) | own.start_strings
        return (
            self
            if strings == self.start_strings
            else Workspace(self.listed, self.recipe, strings, self.pooled_by)
        )

    def carried(self, values: Floats, other: "Workspace", fill: Floats | None = None) -> Floats:
        """By its own parameters, from another's namesakes. The rest are `fill` or the prior's."""
        carried = (self.model.prior.mean if fill is None else fill).copy()
        places = np.array([other.model.index.get(name, -1) for name in self.model.names])
        carried[places >= 0] = values[places[places >= 0]]
        return carried

    @cached_property
    def _unserved(self) -> UnservedKind:
        return UnservedKind(lambda: self.observables)

    def graph(self, factors: Sequence[Factor]) -> FactorGraph:
        return FactorGraph(self.unknowns, factors)
