"""The Gaussian state: what must be kept of a posterior to have it back exactly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obhl.arrays import Floats
from obhl.inference import storage
from obhl.inference.evidence import Evidence, factors_of
from obhl.inference.expansion import Expansion
from obhl.inference.posterior import Posterior
from obhl.inference.tangent import Tangent
from obhl.inference.unknowns import unknowns_of
from obhl.model import Model, Probe


@dataclass(frozen=True, eq=False)
class GaussianState:
    """For each mode, its point and where each factor was linearised.

    The precision follows from these and the pooled statistics in one pass, so it is not stored.
    """

    points: Floats
    tangents: Sequence[Sequence[Tangent]]
    settled: bool

    @classmethod
    def prior(cls, model: Model) -> "GaussianState":
        return cls(np.zeros((1, unknowns_of(model).size)), [[]], settled=True)

    @classmethod
    def of(cls, posterior: Posterior) -> "GaussianState":
        expansions = [mode.expansion for mode in posterior.modes]
        points = np.array([expansion.point for expansion in expansions])
        return cls(points, [expansion.tangents for expansion in expansions], posterior.settled)

    def unsettled(self) -> "GaussianState":
        return replace(self, settled=False)

    def means(self, model: Model) -> list[Floats]:
        return [unknowns_of(model).values(point) for point in self.points]

    def expansions(self, model: Model, evidence: Sequence[Evidence]) -> list[Expansion]:
        return [
            Expansion(model, factors_of(evidence), point, tangents)
            for point, tangents in zip(self.points, self.tangents, strict=True)
        ]

    def to_stored(self) -> tuple[dict[str, Any], storage.Arrays]:
        probes = [storage.probe_to_json(tangent.factor.probe) for tangent in self.tangents[0]]
        return {"probes": probes, "settled": self.settled}, {
            "points": self.points,
            "dynamics": np.array([[t.dynamics for t in mode] for mode in self.tangents]),
            "spreads": np.array([[t.spread for t in mode] for mode in self.tangents]),
        }

    @classmethod
    def from_stored(
        cls, header: dict[str, Any], arrays: storage.Arrays, evidence: Sequence[Evidence]
    ) -> "GaussianState":
        places = {Probe.of(*probe): i for i, probe in enumerate(header["probes"])}
        factors = [(f, places[f.probe]) for f in factors_of(evidence) if f.probe in places]
        tangents = [
            [Tangent(factor, dynamics[i], spreads[i]) for factor, i in factors]
            for dynamics, spreads in zip(arrays["dynamics"], arrays["spreads"], strict=True)
        ]
        return cls(arrays["points"], tangents, header["settled"])
