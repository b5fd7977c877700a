"""The online update of a device that stands still."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from functools import partial

import numpy as np

from obhl import progress
from obhl.inference.diagnosis import Diagnosis, DriftTest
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


class StillLearner:
    """A batch adds to its probes' statistics, their factors are replaced, and the fit goes on from
    the last posterior. `Learner` describes the methods.
    """

    _state: GaussianState
    _last_search: LastSearch

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self._settings = model, settings
        self._fingerprint = storage.fingerprint(self.model)
        self._pool = Pool(settings.workspace(self.model))
        self._start_afresh()
        self._fit: Fit | None = None

    def add(self, batch: Batch) -> None:
        self._pool.add(batch)
        if self._pool.workspace is not self.workspace:
            old, state, last = self.workspace, self._state, self._last_search
            self._start_afresh()
            new, none = self.workspace, np.zeros(len(self.workspace.model.names))
            values = [new.carried(old.unknowns.values(point), old) for point in state.points]
            points = np.array([new.unknowns.of(own) for own in values])
            self._state = GaussianState(points, [{} for _ in points], settled=False)
            sds, rivals = (
                own and new.carried(np.array(own), old, none).tolist()
                for own in (last.sds, last.local_rivals)
            )
            self._last_search = replace(last, sds=sds, local_rivals=rivals)
        self._state = self._state.unsettled()

    def remove(self, batch: Batch) -> None:
        self._pool.remove(batch)
        self._pool.admit(dict.fromkeys(self._pool.admitted))
        self._start_afresh()
        self._state = self._state.unsettled()

    def _start_afresh(self) -> None:
        """At the prior, in the pool's workspace."""
        self.workspace, settings = self._pool.workspace, self._settings
        contradicted = partial(is_contradicted, settings=settings.diagnosis)
        self._search = Search(self.workspace, settings.search, contradicted)
        self._drift_test = DriftTest(self.workspace, settings.diagnosis)
        self._horizons = Horizons(self.workspace, settings.search)
        self._state = GaussianState.prior(self.workspace.unknowns)
        self._last_search = LastSearch()

    def refine(self) -> Iterator[Fit]:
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
            progress.reach("fitting")
            for posterior in self._continued():
                yield posterior
            if not self._search.is_called_for(last, evidence, posterior):
                return
            self._state = GaussianState.of(posterior).unsettled()
        previous = [self.workspace.unknowns.values(point) for point in self._state.points]
        progress.reach("searching")
        posterior, self._last_search = self._search.run(evidence, previous)
        yield posterior

    def _readmitted(self, posterior: Posterior) -> Posterior:
        """Go on from a posterior whose horizons have just been changed."""
        self._state = GaussianState.of(posterior).unsettled()
        self._last_search = self._search.vouched(self._last_search, self._pool.evidence, posterior)
        return deque(self._settling(), maxlen=1).pop()

    def current(self) -> Fit:
        if self._fit is None or self._fit.evidence != self._pool.evidence:
            modes = tuple(Mode(expansion, self._state.settled) for expansion in self._expansions())
            self._fit = self._fit_of(self._last_search.posterior(modes))
        return self._fit

    def changed_parts(self) -> dict[str, bytes | None]:
        header, arrays = self._state.to_stored()
        header["last_search"] = asdict(self._last_search)
        admitted = self._pool.admitted
        header["admitted"] = [storage.probe_to_json(probe) for probe in admitted]
        arrays = {**arrays, "horizons": np.array(list(admitted.values()))}
        state = storage.pack(self._fingerprint, header, arrays)
        return {storage.STATE: state, **self._pool.changed_parts(self._fingerprint)}

    def load(self, parts: Mapping[str, bytes]) -> None:
        unpacked = {name: storage.unpack(self._fingerprint, p) for name, p in parts.items()}
        state = unpacked.pop(storage.STATE, None)
        self._pool.load(unpacked.values())
        self._start_afresh()
        if state is not None:
            header, arrays = state
            probes = map(storage.probe_from_json, header["admitted"])
            self._pool.admit(dict(zip(probes, arrays["horizons"], strict=True)))
            factors = factors_of(self._pool.evidence)
            self._state = GaussianState.from_stored(header, arrays, factors)
            self._last_search = LastSearch(**header["last_search"])
        elif unpacked:
            self._state = self._state.unsettled()

    def _expansions(self) -> list[Expansion]:
        return self._state.expansions(self.workspace.graph(factors_of(self._pool.evidence)))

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
        return Fit(self.workspace, evidence, posterior, diagnosis)
