"""The Gaussian state: what must be kept of a posterior to have it back exactly."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from obhl.arrays import Floats
from obhl.inference.graph import Expansion, Factor, FactorGraph, Posterior, Unknowns
from obhl.inference.graph.expansion import LinearisedFactor
from obhl.inference.learner import storage


@dataclass(frozen=True, eq=False)
class GaussianState:
    """For each mode, its point, and by key where each factor was linearised.

    The precision follows from these and the pooled statistics in one pass, so it is not stored.
    `variances` are what a large factor is told when more data replace it. So each catches up at its
    own batches, where otherwise all would go out of date at once.
    """

    points: Floats
    linearised: Sequence[Mapping[str, LinearisedFactor]]
    settled: bool
    variances: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def prior(cls, unknowns: Unknowns) -> "GaussianState":
        return cls(np.zeros((1, unknowns.size)), [{}], settled=True)

    @classmethod
    def of(cls, posterior: Posterior) -> "GaussianState":
        expansions = [mode.expansion for mode in posterior.modes]
        linearised = [{own.factor.key: own for own in at.linearised} for at in expansions]
        at, points = expansions[0], np.array([at.point for at in expansions])
        variances = {
            own.factor.key: at.marginals.coefficient_variances[m]
            for own, m in zip(at.linearised, at.graph.map_numbers, strict=True)
            if len(points) == 1 and own.noisy and own.is_large
        }
        return cls(points, linearised, posterior.settled, variances)

    def unsettled(self) -> "GaussianState":
        return replace(self, settled=False)

    def expansions(self, graph: FactorGraph) -> list[Expansion]:
        kept = set(map(id, graph.factors))

        def updated(key: str, own: LinearisedFactor) -> LinearisedFactor:
            is_due = id(own.factor) not in kept and key in self.variances
            return replace(own, variance=self.variances[key]) if is_due else own

        return [
            Expansion(graph, point, {key: updated(key, own) for key, own in mode.items()})
            for point, mode in zip(self.points, self.linearised, strict=True)
        ]

    def to_stored(self) -> tuple[dict[str, Any], storage.Arrays]:
        """Factors share many of their vectors, so each is stored once and referred to by number."""
        vectors = {
            id(vector): vector
            for mode in self.linearised
            for own in mode.values()
            for vector in (own.coefficients, own.variance)
        }
        vectors |= {id(vector): vector for vector in self.variances.values()}
        number = {key: i for i, key in enumerate(vectors)}
        modes = [
            {
                key: [number[id(own.coefficients)], number[id(own.variance)]]
                for key, own in mode.items()
            }
            for mode in self.linearised
        ]
        variances = {key: number[id(vector)] for key, vector in self.variances.items()}
        return {"modes": modes, "settled": self.settled, "variances": variances}, {
            "points": self.points,
            "vectors": np.concatenate([np.zeros(0), *vectors.values()]),
            "ends": np.cumsum([len(vector) for vector in vectors.values()], dtype=np.int64),
        }

    @classmethod
    def from_stored(
        cls, header: dict[str, Any], arrays: storage.Arrays, factors: Sequence[Factor]
    ) -> "GaussianState":
        vectors = np.split(arrays["vectors"], arrays["ends"])
        linearised = [
            {
                factor.key: LinearisedFactor(factor, *(vectors[i] for i in mode[factor.key]))
                for factor in factors
                if factor.key in mode
            }
            for mode in header["modes"]
        ]
        variances = {key: vectors[i] for key, i in header["variances"].items()}
        return cls(arrays["points"], linearised, header["settled"], variances)
