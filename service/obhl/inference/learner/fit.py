"""What an experiment's data say, as an immutable snapshot."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from obhl.arrays import Floats, Ints, rms
from obhl.counts.requests import RequestReader
from obhl.inference.diagnosis import Diagnosis, shared_noise
from obhl.inference.diagnosis.misfit import goodness
from obhl.inference.factors.evidence import Evidence, factors_of
from obhl.inference.factors.workspace import Workspace
from obhl.inference.graph import Mode
from obhl.inference.graph.posterior import Posterior
from obhl.inference.graph.reported import widening
from obhl.inference.learner.coherence import coherence
from obhl.inference.learner.curves import curves
from obhl.inference.learner.predictions import Asked, Forecaster, Spread
from obhl.inference.search.restarts import with_false_minima
from obhl.inference.search.stages import measured_times
from obhl.linalg.kronecker import chunks
from obhl.model import Model, Probe
from obhl.pauli import Pauli
from obhl_client.schemas.estimate import Curve, Findings, Parameter, ProbeSummary, Progress, Track
from obhl_client.schemas.predictions import Observable, Predictions

_PARAMETERS = TypeAdapter(list[Parameter])  # twice as quick as making each by itself


@dataclass(frozen=True, eq=False)
class Fit:
    """A Gaussian over `model.parameters`, in the experiment's units, widened under misfit.

    The `posterior`, and what is called whole, also take in the workspace's unlisted parameters.
    """

    workspace: Workspace
    evidence: tuple[Evidence, ...]
    posterior: Posterior
    diagnosis: Diagnosis

    @property
    def model(self) -> Model:
        """The model that was fitted. Its `names` give the order of `mean` and `sd`."""
        return self.workspace.listed

    @property
    def settled(self) -> bool:
        """Whether further steps would move no mean by more than 0.1 sd."""
        return self.posterior.settled

    @property
    def shots(self) -> int:
        return sum(evidence.shots for evidence in self.evidence)

    @property
    def as_of(self) -> datetime | None:
        """With `drift`, the moment at which the values hold. None before the first batch."""
        return None

    def at(self, moment: datetime) -> "Fit":
        """With `drift`, the values at another moment, past or future."""
        return self

    def track(self, parameters: Sequence[str] | None = None) -> Track:
        """In hindsight; by default of those that drift. Without `drift` it has no moments."""
        none = {self.model.names[i]: list[float]() for i in self.model.indices(parameters or [])}
        return Track(times=[], means=none, sds=none, jumps=[])

    @property
    def latest(self) -> "Fit":
        """That of the shots which are still kept."""
        return self

    @property
    def continued(self) -> "Fit":
        """The one that further shots would be added to."""
        return self

    @property
    def longest_time(self) -> float:
        """At which phases have been followed."""
        times = measured_times(with_false_minima(factors_of(self.evidence)))
        return float(times[-1]) if self.settled else 0.0

    @property
    def mean(self) -> Floats:
        """Each parameter's estimate."""
        return self.posterior.mean[: len(self.model.names)]

    @property
    def sd(self) -> Floats:
        """Each parameter's standard deviation, with every widening."""
        return self.whole_sd[: len(self.model.names)]

    @cached_property
    def whole_sd(self) -> Floats:
        """From J^-1, widened in this order where each applies:

        1. by the sandwich, for Jacobians that are made of measured means (`graph.sandwich`);
        2. by the factors' `variance_inflation`, where the posterior is far from Gaussian, or by
           profiles (`search.profiles`), which may also narrow it;
        3. by the spread between rival modes, and the step that is still to go (`graph.posterior`);
        4. by the diagnosis, under misfit or with aliases in doubt (`Diagnosis.wanted_sd`).
        """
        return self.posterior.sd * self._widening

    def covariance(self, indices: Ints) -> Floats:
        """Between the parameters at `model.indices(names)`."""
        matrix = np.empty((len(indices), len(indices)))
        for some in chunks(len(indices), 1, self.workspace.recipe.graph.columns_at_once):
            chosen = indices[some]
            units = np.zeros((len(self.whole_sd), len(chosen)))
            units[chosen, np.arange(len(chosen))] = 1.0
            matrix[:, some] = self.whole_covariance_times(units)[indices]
        return (matrix + matrix.T) / 2

    def whole_covariance_times(self, columns: Floats) -> Floats:
        """The whole covariance times `columns`, of shape (parameters, any)."""
        widening = self._widening[:, None]
        return widening * self.posterior.covariance_times(widening * columns)

    def curves(self, probe: Probe | None = None, limit: int = 24) -> list[Curve]:
        """Measured points against the best mode's lines, for one quench or for all.

        A probe without a sequence stands for its sequences too.
        """
        chosen = [own for own in self.evidence if probe in (None, own.probe, own.probe.plain)]
        return curves(self.workspace, chosen, self._spreads[0], limit, self.diagnosis.settings)

    def predict(
        self, observables: Iterable[Observable | Mapping[str, Any]], *, with_readout: bool = False
    ) -> Predictions:
        """The means of Pauli strings after quenches of known state, measured or not.

        Raises `InputError` for one that does not suit the model, or that cannot be simulated.
        """
        reader, asked, settings = RequestReader(self.model), list[Asked](), self.diagnosis.settings
        for i, given in enumerate(observables):
            own = reader.read(Observable.model_validate(given), f"observables[{i}]")
            probe, time = self.workspace.plays.key(
                own.probe, own.sequence_name, own.sequence, own.time
            )
            letters = dict(zip(own.qubits, own.bases or "", strict=True))
            asked.append((probe, time or 0.0, Pauli.from_letters(letters)))
        if not asked:
            return Predictions(means=[], sds=[], warnings=self.diagnosis.warnings)
        forecaster, spreads = Forecaster(self.workspace, asked, with_readout), self._spreads
        affordable = settings.drawing_seconds / forecaster.seconds / len(spreads)
        means, sds = forecaster.moments(
            spreads, int(np.clip(affordable, *settings.prediction_draws))
        )
        tied = shared_noise.tied_qubits(self.workspace.model, self.evidence)
        sds *= np.sqrt([shared_noise.count(tied, string.support) for _, _, string in asked])
        return Predictions(means=means.tolist(), sds=sds.tolist(), warnings=self.diagnosis.warnings)

    @cached_property
    def progress(self) -> Progress:
        sds, goal = self.sd[self.model.goal], self.model.definition.goal
        return Progress(
            rms_sd=rms(sds),
            worst_sd=float(sds.max()),
            goal_sd=goal.sd if goal else None,
            done=goal is not None and bool(sds.max() <= goal.sd),
        )

    @cached_property
    def findings(self) -> Findings:
        """All that an estimate reports: parameters, coherence times, misfit and warnings."""
        by_probe = groupby(self.evidence, lambda own: own.probe.as_shown)
        return Findings(
            shots=self.shots,
            shots_used=sum(evidence.shots_used for evidence in self.evidence),
            settled=self.settled,
            parameters=self._parameters(),
            coherence=coherence(self.workspace.model, self.posterior.mean, self.covariance),
            probes=[self._summary(list(own)) for _, own in by_probe],
            progress=self.progress,
            misfit=self.diagnosis.misfit,
            warnings=self.diagnosis.warnings,
        )

    @cached_property
    def _widening(self) -> Floats:
        return widening(self.posterior.sd, self.diagnosis.wanted_sd)

    @cached_property
    def _spreads(self) -> list[Spread]:
        """Each mode by itself, widened as the whole is."""
        posterior, wider = self.posterior, self._widening[:, None]
        if len(posterior.modes) == 1:
            return [Spread(posterior.best, self.whole_sd, self.whole_covariance_times)]

        def of(mode: Mode) -> Spread:
            return Spread(
                mode, mode.sd * wider[:, 0], lambda c: wider * mode.covariance_times(wider * c)
            )

        return list(map(of, posterior.modes))

    def _parameters(self) -> list[Parameter]:
        prior = self.model.prior
        numbers = np.column_stack([self.mean, self.sd, prior.mean, prior.spread]).tolist()
        return _PARAMETERS.validate_python(
            {**named, "mean": mean, "sd": sd, "prior_mean": prior_mean, "prior_sd": prior_sd}
            for named, (mean, sd, prior_mean, prior_sd) in zip(
                self.workspace.listing, numbers, strict=True
            )
        )

    def _summary(self, alike: Sequence[Evidence]) -> ProbeSummary:
        probe, factors, by_probe = alike[0].probe, factors_of(alike), self.diagnosis.by_probe
        tests = [by_probe[own.probe] for own in alike if own.probe in by_probe]
        freedom = np.array([test.degrees_of_freedom for test in tests])
        together = goodness(float(freedom @ [test.ratio for test in tests]), float(freedom.sum()))
        return ProbeSummary(
            preparation=probe.preparation,
            controls=dict(probe.controls),
            sequence=probe.sequence or None,
            factor=factors[0].method if factors else None,
            simulated_by=sorted({way for own in factors for way in own.simulated_by}),
            shots=sum(own.shots for own in alike),
            shots_used=sum(own.shots_used for own in alike),
            misfit=together if tests else None,
        )
