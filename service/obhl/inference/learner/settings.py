"""Every setting of the estimator, and the one place where its kinds of factor are chosen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from obhl.counts.settings import CountSettings
from obhl.dynamics import DynamicsSettings
from obhl.inference.diagnosis import DiagnosisSettings
from obhl.inference.factors.constraint import ConstraintKind, ConstraintSettings
from obhl.inference.factors.context import Maps, ModelMaps
from obhl.inference.factors.evidence import FactorKind
from obhl.inference.factors.likelihood import LikelihoodKind, LikelihoodSettings
from obhl.inference.factors.workspace import Recipe, Workspace
from obhl.inference.graph import GraphSettings
from obhl.inference.learner.tracking.settings import TrackingSettings
from obhl.inference.search import SearchSettings
from obhl.model import Model


@dataclass(frozen=True)
class Settings:
    """The service always uses the defaults. Stored parts are only valid under the same settings."""

    counts: CountSettings = field(default_factory=CountSettings)
    dynamics: DynamicsSettings = field(default_factory=DynamicsSettings)
    graph: GraphSettings = field(default_factory=GraphSettings)
    constraint: ConstraintSettings = field(default_factory=ConstraintSettings)
    likelihood: LikelihoodSettings = field(default_factory=LikelihoodSettings)
    search: SearchSettings = field(default_factory=SearchSettings)
    diagnosis: DiagnosisSettings = field(default_factory=DiagnosisSettings)
    tracking: TrackingSettings = field(default_factory=TrackingSettings)

    more_kinds: Sequence[Callable[[Workspace], FactorKind]] = ()
    """Kinds of factor that are preferred to the built-in ones."""

    maps: Callable[[Model], Maps] = ModelMaps
    """What gives each probe its parameter map."""

    def workspace(self, model: Model) -> Workspace:
        """A likelihood is preferred to constraints, as it needs a tenth of the shots."""
        kinds: list[Callable[[Workspace], FactorKind]] = [
            *self.more_kinds,
            partial(LikelihoodKind, settings=self.likelihood, dynamics=self.dynamics),
            partial(ConstraintKind, settings=self.constraint, dynamics=self.dynamics),
        ]
        return Workspace(model, Recipe(kinds, self.maps, self.counts, self.graph))
