"""The online update: batches in, fits out."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from obhl.inference.diagnosis import Diagnosis, DriftTest
from obhl.inference.diagnosis.futility import futile_preparations
from obhl.inference.diagnosis.misfit import is_contradicted
from obhl.inference.factors.evidence import factors_of
from obhl.inference.graph import Expansion, Mode, Posterior, settle
from obhl.inference.graph.optimiser import interims
from obhl.inference.learner import storage
from obhl.inference.learner.fit import Fit
from obhl.inference.learner.horizons import Horizons
from obhl.inference.learner.pool import Pool
from obhl.inference.learner.settings import Settings
from obhl.inference.learner.state import GaussianState
from obhl.inference.search import LastSearch, Search
from obhl.inference.search.profiles import profiled
from obhl.model import Model
from obhl_client.schemas.batch import Batch
from obhl_client.schemas.definition import Definition
from obhl_client.schemas.estimate import EstimateWarning


class Learner:
    """An experiment's pooled statistics and Gaussian state. Use it from one thread at a time.

    A batch adds to its probes' statistics, their factors are replaced, and the fit goes on from
    the last posterior. What it settles on does not depend on how the shots were split or ordered.
    It owns every cache, so two learners never affect each other.
    """

    _state: GaussianState
    _last_search: LastSearch

    def __init__(
        self, model: Model | Definition | Mapping[str, Any], *, settings: Settings | None = None
    ) -> None:
        self.model = model if isinstance(model, Model) else Model(model)
        self._settings = settings = settings or Settings()
        self._fingerprint = storage.fingerprint(self.model)
        self._pool = Pool(settings.workspace(self.model))
        self._start_afresh()
        self._fit: Fit | None = None

    def add(self, batch: Batch | Mapping[str, Any]) -> None:
        """Raise `InputError`, and change nothing, if a record does not suit the model."""
        self._pool.add(Batch.model_validate(batch))
        if self._pool.workspace is not self._workspace:
            old, state, last = self._workspace, self._state, self._last_search
            self._start_afresh()
            new, none = self._workspace, np.zeros(len(self._workspace.model.names))
            values = [new.carried(old.unknowns.values(point), old) for point in state.points]
            points = np.array([new.unknowns.of(own) for own in values])
            self._state = GaussianState(points, [{} for _ in points], settled=False)
            sds, rivals = (
                own and new.carried(np.array(own), old, none).tolist()
                for own in (last.sds, last.local_rivals)
            )
            self._last_search = replace(last, sds=sds, local_rivals=rivals)
        self._state = self._state.unsettled()

    def remove(self, batch: Batch | Mapping[str, Any]) -> None:
        """Take back a batch that was added."""
        self._pool.remove(Batch.model_validate(batch))
        self._pool.admit(dict.fromkeys(self._pool.admitted))
        self._start_afresh()
        self._state = self._state.unsettled()

    def _start_afresh(self) -> None:
        """At the prior, in the pool's workspace."""
        self._workspace, settings = self._pool.workspace, self._settings
        contradicted = partial(is_contradicted, settings=settings.diagnosis)
        self._search = Search(self._workspace, settings.search, contradicted)
        self._drift_test = DriftTest(self._workspace, settings.diagnosis)
        self._horizons = Horizons(self._workspace, settings.search)
        self._state = GaussianState.prior(self._workspace.unknowns)
        self._last_search = LastSearch()

    def fit(self) -> Fit:
        """The settled fit of every batch so far; its `settled` is false if none was found."""
        return deque(self.refine(), maxlen=1).pop()

    def refine(self) -> Iterator[Fit]:
        """Yield better and better fits of every batch so far, ending with the one of `fit`."""
        if self._state.settled:
            yield self.current()
            return
        for posterior in self._settling():
            if not posterior.settled and posterior.best.expansion.is_large:
                yield self._adopt(posterior)
        if any(own.approximate for own in self._pool.evidence):
            if posterior.settled and posterior.best.expansion.rows:
                yield self._adopt(posterior.unsettled())
            posterior = self._horizons.settled(self._pool, posterior, self._readmitted)
        if self._fit is None or self._fit.posterior is not posterior:
            yield self._adopt(posterior)

    def _settling(self) -> Iterator[Posterior]:
        """From the Gaussian state, with a search where one is needed. The last is the result."""
        evidence, last = self._pool.evidence, self._last_search
        if not self._search.is_due(last, evidence):
            for posterior in self._continued():
                yield posterior
            if not self._search.is_called_for(last, evidence, posterior):
                return
            self._state = GaussianState.of(posterior).unsettled()
        previous = [self._workspace.unknowns.values(point) for point in self._state.points]
        posterior, self._last_search = self._search.run(evidence, previous)
        yield posterior

    def _readmitted(self, posterior: Posterior) -> Posterior:
        """Go on from a posterior whose horizons have just been changed."""
        self._state = GaussianState.of(posterior).unsettled()
        self._last_search = self._search.vouched(self._last_search, self._pool.evidence, posterior)
        return deque(self._settling(), maxlen=1).pop()

    def current(self) -> Fit:
        """The fit at the Gaussian state as it stands, without iterating."""
        if self._fit is None or self._fit.evidence != self._pool.evidence:
            modes = tuple(Mode(expansion, self._state.settled) for expansion in self._expansions())
            self._fit = self._fit_of(self._last_search.posterior(modes))
        return self._fit

    def forewarnings(self) -> list[EstimateWarning]:
        """What is wrong with the definition, whatever the data will be."""
        return list(futile_preparations(self._workspace))

    def changed_parts(self) -> dict[str, bytes | None]:
        """The stored parts that changed since the last call; None stands for a deleted one."""
        header, arrays = self._state.to_stored()
        header["last_search"] = asdict(self._last_search)
        admitted = self._pool.admitted
        header["admitted"] = [storage.probe_to_json(probe) for probe in admitted]
        arrays = {**arrays, "horizons": np.array(list(admitted.values()))}
        state = storage.pack(self._fingerprint, header, arrays)
        return {storage.STATE: state, **self._pool.changed_parts(self._fingerprint)}

    @classmethod
    def from_parts(
        cls, model: Model, parts: Mapping[str, bytes], *, settings: Settings | None = None
    ) -> "Learner":
        """Resume exactly. Raises `StaleStateError` for parts of another format or model."""
        learner = cls(model, settings=settings)
        unpacked = {name: storage.unpack(learner._fingerprint, p) for name, p in parts.items()}
        state = unpacked.pop(storage.STATE, None)
        learner._pool.load(unpacked.values())
        learner._start_afresh()
        if state is not None:
            header, arrays = state
            probes = map(storage.probe_from_json, header["admitted"])
            learner._pool.admit(dict(zip(probes, arrays["horizons"], strict=True)))
            factors = factors_of(learner._pool.evidence)
            learner._state = GaussianState.from_stored(header, arrays, factors)
            learner._last_search = LastSearch(**header["last_search"])
        elif unpacked:
            learner._state = learner._state.unsettled()
        return learner

    def _expansions(self) -> list[Expansion]:
        return self._state.expansions(self._workspace.graph(factors_of(self._pool.evidence)))

    def _continued(self) -> Iterator[Posterior]:
        """Go on from the last posterior's modes."""
        starts = self._expansions()
        if len(starts) == 1 and starts[0].is_large:
            return (Posterior((mode,)) for mode in interims(starts.pop()))
        return iter([self._search.posterior(settle(start) for start in starts)])

    def _adopt(self, posterior: Posterior) -> Fit:
        self._state = GaussianState.of(posterior)
        self._fit = self._fit_of(posterior)
        return self._fit

    def _fit_of(self, posterior: Posterior) -> Fit:
        evidence, settings = self._pool.evidence, self._settings.diagnosis
        if not is_contradicted(posterior.best, settings):
            posterior = profiled(posterior, self._settings.search)
        diagnosis = Diagnosis(self._search, self._drift_test, settings, evidence, posterior)
        return Fit(self._workspace, evidence, posterior, diagnosis)
