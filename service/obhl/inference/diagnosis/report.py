"""Every check on a fit, gathered."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obhl.arrays import Bools, Floats
from obhl.inference.diagnosis import bit_order, identifiability, sampling, shared_noise
from obhl.inference.diagnosis.collapse import sd_beside_zero
from obhl.inference.diagnosis.conflicts import Conflict, among_tallies, tallies_at
from obhl.inference.diagnosis.disagreement import disagreements
from obhl.inference.diagnosis.drift import DriftTest
from obhl.inference.diagnosis.explanation import Explanation, explain
from obhl.inference.diagnosis.impossible import Impossibility, impossibilities
from obhl.inference.diagnosis.misfit import Tests
from obhl.inference.diagnosis.missing import Suspect, suspects
from obhl.inference.diagnosis.model_misfit import model_misfit
from obhl.inference.diagnosis.remedies import remedies
from obhl.inference.diagnosis.settings import DiagnosisSettings
from obhl.inference.diagnosis.trials import Trial, Trials
from obhl.inference.diagnosis.unchecked import unchecked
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
        wider than the prior's. Where the data are void, the mean may be far off besides.
        """
        sd, prior_sd = self.posterior.sd, self._model.prior.spread
        for mode in self.posterior.modes:
            sd = np.maximum(sd, sd_beside_zero(self._model, mode, self.settings))
        if self._model.fluctuations:
            sd = np.minimum(sd * shared_noise.widening(self._model, self.evidence), prior_sd)
        if self._tests and self.is_misfit:
            sd = np.minimum(self._under_misfit(sd, self._tests), prior_sd)
        lost = np.hypot(prior_sd, self.posterior.mean - self._model.prior.mean)
        return np.where(self._is_void, lost, sd)

    @property
    def _is_void(self) -> Bools:
        """The parameters of which the data say nothing that can be used."""
        model, derived = self._model, self._model.prior.derived
        if self._needed_spacing is not None:
            return np.ones(len(model.names), dtype=bool)
        if not (qubits := {q for own in self._impossibilities if own.voids for q in own.positions}):
            return np.zeros(len(model.names), dtype=bool)
        is_near = np.array([not qubits.isdisjoint(p.qubits) for p in model.parameters], dtype=float)
        return derived.over_sources(derived.over_fed(is_near)) > 0

    def _under_misfit(self, sd: Floats, tests: Tests) -> Floats:
        cause = self._explanation or next(iter(self._suspects), None)
        is_free = self._model.prior.sd > 0
        shifts = (np.where(is_free, own.shift, 0.0) for own in (cause, *self._conflicts) if own)
        shift = np.max(
            [0 * sd, *(abs(self.posterior.reported[0].shifts(own)) for own in shifts)], 0
        )
        return np.asarray(np.hypot(sd * tests.widening(self._model), shift))

    @cached_property
    def warnings(self) -> list[EstimateWarning]:
        model, evidence, posterior = self._model, self.evidence, self.posterior
        backwards = bit_order.seems_reversed(
            self.search, evidence, self._tests, self._suspects, self.settings
        )
        is_lost = self._needed_spacing is not None  # and a misfit says nothing of the model
        failed = self._tests if self.is_misfit and not is_lost else None
        return [
            *(own.warning(model) for own in self._impossibilities),
            *model_misfit(model, failed, self._conflicts, self._explanation, backwards),
            *self.drift_test.warnings(evidence, posterior.best),
            *identifiability.scale_from_prior(model, evidence, posterior),
            *identifiability.rival_modes(model, evidence, posterior),
            *(self._left_open(model) if self._tests else ()),
            *sampling.times_too_sparse(model, evidence, self._needed_spacing),
            *sampling.unused_records(evidence),
            *self._unchecked(),
        ]

    def _left_open(self, defined: Model) -> Iterator[EstimateWarning]:
        yield from identifiability.unidentified(defined, self.posterior, self.settings.unmoved)
        yield from identifiability.nonlinear(defined, self.posterior, self.settings.lopsided)

    def _unchecked(self) -> Iterable[EstimateWarning]:
        goal, sd = self._model.definition.goal, np.maximum(self.posterior.sd, self.wanted_sd)
        if not (goal and self._tests) or self.is_misfit or sd[self._model.goal].max() > goal.sd:
            return ()
        freedom = self._tests.misfit.degrees_of_freedom
        return unchecked(self.search.workspace, self.evidence, freedom, self.settings)

    @cached_property
    def _impossibilities(self) -> list[Impossibility]:
        """A misfit may make a rate negative, and is then the better thing to say."""
        mean, sd = self.posterior.mean, self.posterior.sd
        found = impossibilities(self._model, self.evidence, mean, sd, self.settings)
        return [own for own in found if own.voids or not self.is_misfit]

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
        return bool(self._tests and (self._tests.failed or self._conflicts or self._suspects))

    @cached_property
    def _conflicts(self) -> list[Conflict]:
        """What sharper tests find where chi-square finds nothing, the clearest first."""
        found, best, settings = self._sharp_tests, self.posterior.best, self.settings
        is_open = found and min(own.p_value for own in found) >= settings.sharp_alarm
        if is_open and self._looks_closer and all(best.expansion.graph.exact):
            qubits = range(self._model.size)
            trials = Trials(self._as_it_is, qubits, self.search.settings, settings.scoring_seconds)
            found = list(
                trials.wanted(list(remedies(self._model, self.evidence, qubits, settings)))
            )
        found = [own for own in found if own.p_value < settings.sharp_alarm]
        return sorted(found, key=lambda conflict: conflict.p_value)

    @cached_property
    def _sharp_tests(self) -> list[Conflict]:
        if (
            not self._tests
            or self._tests.failed
            or self._needed_spacing
            or not self.posterior.settled
        ):
            return []
        model, best, settings = self._model, self.posterior.best, self.settings
        return [
            *among_tallies(model, tallies_at(best), settings),
            *disagreements(model, best, settings),
        ]

    @property
    def _looks_closer(self) -> bool:
        """Tests that cost as much as a fit wait for a hint, or for an answer that is to be used."""
        goal, p_values = self._model.definition.goal, [own.p_value for own in self._sharp_tests]
        if not (self._tests and p_values):
            return False
        is_done = goal and self.posterior.sd[self._model.goal].max() <= goal.sd
        is_small = self._model.size <= self.settings.small_qubits
        hint = self.settings.hint if is_small else self.settings.hint_if_large
        return bool(is_done or min(self._tests.least_p_value, *p_values) < hint)

    @cached_property
    def _explanation(self) -> Explanation | None:
        """Remedies are not tried on a slow fit that is still on its way."""
        if not self.is_misfit or self._needed_spacing is not None:
            return None
        best = self.posterior.best
        return explain(
            self._as_it_is,
            self._conflicts,
            self._suspects,
            self.search.settings,
            best.settled or not best.expansion.is_large,
        )

    @cached_property
    def _suspects(self) -> list[Suspect]:
        if self._tests is None or self._needed_spacing is not None:
            return []
        return suspects(self._model, self.posterior.best.expansion, self._tests, self._looks_closer)

    @cached_property
    def _needed_spacing(self) -> float | None:
        if self._tests is None:
            return None
        return sampling.needed_spacing(self._model, self.evidence, self.posterior, self._tests)
