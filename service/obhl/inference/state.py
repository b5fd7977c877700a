"""The Gaussian state: what must be kept of a posterior to have it back exactly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from obhl.arrays import Floats
from obhl.inference import storage
from obhl.inference.evidence import Evidence
from obhl.inference.expansion import Expansion
from obhl.inference.posterior import Posterior
from obhl.inference.unknowns import unknowns_of
from obhl.model import Model, Probe


@dataclass(frozen=True, eq=False)
class GaussianState:
    """Each mode's point (modes, unknowns), and each probe's spread there (modes, probes, slots).

    The precision follows from these and the pooled statistics in one pass. At 100 qubits that is
    quicker than reading it from a database would be.
    """

    points: Floats
    probes: tuple[Probe, ...]
    spreads: Floats
    settled: bool

    @classmethod
    def prior(cls, model: Model) -> "GaussianState":
        return cls(np.zeros((1, unknowns_of(model).size)), (), np.zeros((1, 0)), settled=True)

    @classmethod
    def of(cls, posterior: Posterior) -> "GaussianState":
        expansions = [mode.expansion for mode in posterior.modes]
        return cls(
            np.array([expansion.point for expansion in expansions]),
            tuple(factor.probe for factor in expansions[0].factors),
            np.array([expansion.spreads for expansion in expansions]),
            posterior.settled,
        )

    def unsettled(self) -> "GaussianState":
        return replace(self, settled=False)

    def means(self, model: Model) -> list[Floats]:
        return [unknowns_of(model).values(point) for point in self.points]

    def expansions(self, model: Model, evidence: Sequence[Evidence]) -> list[Expansion]:
        factors = [e.factor for e in evidence if e.factor is not None]
        return [
            Expansion(model, factors, point, dict(zip(self.probes, spreads, strict=True)))
            for point, spreads in zip(self.points, self.spreads, strict=True)
        ]

    def to_stored(self) -> tuple[dict[str, Any], storage.Arrays]:
        probes = [storage.probe_to_json(probe) for probe in self.probes]
        arrays = {"points": self.points, "spreads": self.spreads}
        return {"probes": probes, "settled": self.settled}, arrays

    @classmethod
    def from_stored(cls, header: dict[str, Any], arrays: storage.Arrays) -> "GaussianState":
        probes = tuple(Probe.of(*probe) for probe in header["probes"])
        return cls(arrays["points"], probes, arrays["spreads"], header["settled"])
