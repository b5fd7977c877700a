"""The online update: batches in, fits out."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from obhl.inference import storage
from obhl.inference.fit import Fit
from obhl.inference.pool import Pool
from obhl.inference.posterior import Posterior
from obhl.inference.restarts import LastSearch, search
from obhl.inference.solver import Solution, milestones, settle_from
from obhl.inference.state import GaussianState
from obhl.model import Model
from obhl_client.schemas.batch import Batch
from obhl_client.schemas.definition import Definition


class Learner:
    """An experiment's pooled statistics and Gaussian state. Use it from one thread at a time.

    A batch adds to its probes' statistics, their factors are replaced, and the fit goes on from
    the last posterior. What it settles on does not depend on how the shots were split or ordered.
    """

    def __init__(self, model: Model | Definition | Mapping[str, Any]) -> None:
        self.model = model if isinstance(model, Model) else Model(model)
        self._fingerprint = storage.fingerprint(self.model)
        self._pool = Pool(self.model)
        self._state = GaussianState.prior(self.model)
        self._last_search = LastSearch()
        self._fit: Fit | None = None

    def add(self, batch: Batch | Mapping[str, Any]) -> None:
        """Raise `InputError`, and change nothing, if a record does not suit the model."""
        self._pool.add(Batch.model_validate(batch))
        self._state = self._state.unsettled()

    def remove(self, batch: Batch | Mapping[str, Any]) -> None:
        """Take back a batch that was added."""
        self._pool.remove(Batch.model_validate(batch))
        self._state = GaussianState.prior(self.model).unsettled()
        self._last_search = LastSearch()

    def fit(self) -> Fit:
        """The settled fit of every batch so far; its `settled` is false if none was found."""
        return deque(self.refine(), maxlen=1).pop()

    def refine(self) -> Iterator[Fit]:
        """Yield better and better fits of every batch so far, ending with the one of `fit`."""
        if self._state.settled:
            yield self.current()
            return
        evidence, last = self._pool.evidence, self._last_search
        if not last.outgrown(self.model, evidence):
            for posterior in self._continued():
                if not posterior.settled and posterior.best.expansion.costly:
                    yield self._adopt(posterior)
            if not last.worth_repeating(evidence, posterior):
                yield self._adopt(posterior)
                return
            self._state = GaussianState.of(posterior).unsettled()
        posterior = search(self.model, evidence, self._state.means(self.model))
        self._last_search = LastSearch.of(evidence, posterior)
        yield self._adopt(posterior)

    def current(self) -> Fit:
        """The fit at the Gaussian state as it stands, without iterating."""
        evidence = self._pool.evidence
        if self._fit is None or self._fit.evidence != evidence:
            expansions = self._state.expansions(self.model, evidence)
            modes = tuple(Solution(expansion, self._state.settled) for expansion in expansions)
            self._fit = Fit(self.model, evidence, Posterior(modes))
        return self._fit

    def changed_parts(self) -> dict[str, bytes | None]:
        """The stored parts that changed since the last call; None stands for a deleted one."""
        header, arrays = self._state.to_stored()
        header["last_search"] = asdict(self._last_search)
        state = storage.pack(self._fingerprint, header, arrays)
        return {storage.STATE: state, **self._pool.changed_parts(self._fingerprint)}

    @classmethod
    def from_parts(cls, model: Model, parts: Mapping[str, bytes]) -> "Learner":
        """Resume exactly. Raises `StaleStateError` for parts of another format or model."""
        learner = cls(model)
        unpacked = {name: storage.unpack(learner._fingerprint, p) for name, p in parts.items()}
        state = unpacked.pop(storage.STATE, None)
        learner._pool.load(unpacked.values())
        if state is not None:
            header, arrays = state
            learner._state = GaussianState.from_stored(header, arrays, learner._pool.evidence)
            learner._last_search = LastSearch(**header["last_search"])
        elif unpacked:
            learner._state = learner._state.unsettled()
        return learner

    def _continued(self) -> Iterator[Posterior]:
        """Go on from the last posterior's modes."""
        starts = self._state.expansions(self.model, self._pool.evidence)
        if len(starts) == 1 and starts[0].costly:
            return (Posterior((solution,)) for solution in milestones(starts.pop()))
        return iter([Posterior.spanning(settle_from(start) for start in starts)])

    def _adopt(self, posterior: Posterior) -> Fit:
        self._state = GaussianState.of(posterior)
        self._fit = Fit(self.model, self._pool.evidence, posterior)
        return self._fit
