"""Every check on a fit, gathered."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obhl.arrays import Floats
from obhl.inference.diagnosis import bit_order, identifiability, sampling, shared_noise
from obhl.inference.diagnosis.drift import DriftTest
from obhl.inference.diagnosis.explanation import Explanation, explain
from obhl.inference.diagnosis.misfit import Tests
from obhl.inference.diagnosis.missing import Suspect, suspects
from obhl.inference.diagnosis.model_misfit import model_misfit
from obhl.inference.diagnosis.settings import DiagnosisSettings
from obhl.inference.diagnosis.trials import Trial
from obhl.inference.factors.evidence import Evidence
from obhl.inference.graph import Posterior
from obhl.inference.search import Search
from obhl.model import Model, Probe
from obhl_client.schemas.estimate import EstimateWarning, Goodness, Misfit


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Each check is made when it is first asked for, and depends on this fit alone."""

    search: Search
    drift_test: DriftTest
    settings: DiagnosisSettings
    evidence: Sequence[Evidence]
    posterior: Posterior

    @property
    def misfit(self) -> Misfit | None:
        return self._tests.misfit if self._tests else None

    @property
    def by_probe(self) -> dict[Probe, Goodness]:
        return self._tests.by_probe if self._tests else {}

    @cached_property
    def wanted_sd(self) -> Floats:
        """The error bars that the checks call for, by parameter.

        Under misfit that is sqrt(ratio x sd^2 + shift^2), with the shift that a remedy or the
        likeliest missing term would make. Misfit discredits the data and not the prior, so none is
        wider than the prior's.
        """
        sd, prior_sd = self.posterior.sd, self._model.prior.spread
        if self._needed_spacing is not None:
            return prior_sd
        if self._model.fluctuations:
            sd = np.minimum(sd * shared_noise.widening(self._model, self.evidence), prior_sd)
        if self._tests is None or not self.is_misfit:
            return sd
        cause = self._explanation or next(iter(self._suspects), None)
        is_free = self._model.prior.sd > 0
        shift = self.posterior.reported[0].shifts(cause.shift * is_free) if cause else 0.0
        return np.minimum(np.hypot(sd * self._tests.widening(self._model), shift), prior_sd)

    @cached_property
    def warnings(self) -> list[EstimateWarning]:
        model, evidence, posterior = self._model, self.evidence, self.posterior
        backwards = bit_order.seems_reversed(
            self.search, evidence, self._tests, self._suspects, self.settings
        )
        return [
            *model_misfit(model, self._tests, self.is_misfit, self._explanation, backwards),
            *self.drift_test.warnings(evidence, posterior.best),
            *identifiability.scale_from_prior(model, evidence, posterior),
            *identifiability.rival_modes(model, evidence, posterior),
            *identifiability.unidentified(model, posterior, self.settings.unmoved),
            *identifiability.nonlinear(model, posterior, self.settings.lopsided),
            *sampling.times_too_sparse(model, evidence, self._needed_spacing),
            *sampling.unused_records(evidence),
        ]

    @property
    def _model(self) -> Model:
        return self.search.workspace.model

    @cached_property
    def _tests(self) -> Tests | None:
        return self._as_it_is.tests if self.posterior.best.expansion.graph.factors else None

    @cached_property
    def _as_it_is(self) -> Trial:
        return Trial((), self.search.workspace, self.evidence, self.posterior.best, self.settings)

    @property
    def is_misfit(self) -> bool:
        return bool(self._tests and (self._tests.failed or self._suspects))

    @cached_property
    def _explanation(self) -> Explanation | None:
        """Remedies are not tried on a slow fit that is still on its way."""
        if not self.is_misfit or self._needed_spacing is not None:
            return None
        best = self.posterior.best
        return explain(
            self._as_it_is,
            self._suspects,
            self.search.settings,
            best.settled or not best.expansion.is_large,
        )

    @cached_property
    def _suspects(self) -> list[Suspect]:
        if self._tests is None or self._needed_spacing is not None:
            return []
        return suspects(self._model, self.posterior.best.expansion, self._tests)

    @cached_property
    def _needed_spacing(self) -> float | None:
        if self._tests is None:
            return None
        return sampling.needed_spacing(self._model, self.evidence, self.posterior, self._tests)
