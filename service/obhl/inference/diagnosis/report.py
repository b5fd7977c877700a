"""Every check on a fit, gathered."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obhl.arrays import Floats
from obhl.inference.diagnosis import aliasing, contradiction, drift, identifiability, unused
from obhl.inference.diagnosis.misfit import Tests
from obhl.inference.diagnosis.missing import Suspect, suspects
from obhl.inference.evidence import Evidence
from obhl.inference.posterior import Posterior
from obhl.model import Model, Probe
from obhl_client.schemas.estimate import EstimateWarning, Goodness, Misfit

_NOTHING_LEARNED = 1e12  # a widening that takes every error bar back to the prior's


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Each check is made when it is first asked for."""

    model: Model
    evidence: Sequence[Evidence]
    posterior: Posterior

    @property
    def misfit(self) -> Misfit | None:
        return self._tests.misfit if self._tests else None

    @property
    def by_probe(self) -> dict[Probe, Goodness]:
        return self._tests.by_probe if self._tests else {}

    @cached_property
    def widening(self) -> Floats | float:
        """The factor on each sd. It allows for the shift that the likeliest missing term hides."""
        if self._needed_spacing is not None:
            return _NOTHING_LEARNED
        if self._tests is None or not (self._tests.failed or self._suspects):
            return 1.0
        sd = self.posterior.sd
        shift = self._suspects[0].shift / np.where(sd > 0, sd, 1) if self._suspects else 0.0
        return np.asarray(np.hypot(self._tests.widening(self.model), shift))

    @cached_property
    def warnings(self) -> list[EstimateWarning]:
        model, evidence, posterior = self.model, self.evidence, self.posterior
        sparse = [
            *unused.times_too_sparse(evidence),
            *aliasing.times_too_sparse(model, self._needed_spacing),
        ]
        return [
            *contradiction.model_misfit(
                model, evidence, posterior.best, self._tests, self._suspects
            ),
            *drift.drift(model, evidence, posterior.best),
            *identifiability.scale_from_prior(model, posterior),
            *identifiability.rival_modes(model, posterior),
            *identifiability.unidentified(model, posterior),
            *sparse[:1],
            *unused.unused_records(evidence),
        ]

    @cached_property
    def _tests(self) -> Tests | None:
        best = self.posterior.best
        return Tests.of(self.model, best) if best.expansion.factors else None

    @cached_property
    def _suspects(self) -> list[Suspect]:
        if self._tests is None or self._needed_spacing is not None:
            return []
        return suspects(self.model, self.posterior.best.expansion, self._tests)

    @cached_property
    def _needed_spacing(self) -> float | None:
        if self._tests is None:
            return None
        return aliasing.needed_spacing(self.model, self.posterior, self._tests)
