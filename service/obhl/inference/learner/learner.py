"""The online update: batches in, fits out."""

from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

from obhl.inference.diagnosis.futility import futile_preparations
from obhl.inference.learner.fit import Fit
from obhl.inference.learner.settings import Settings
from obhl.inference.learner.still import StillLearner
from obhl.inference.learner.tracking.tracker import Tracker
from obhl.model import Model
from obhl_client.schemas.batch import Batch
from obhl_client.schemas.definition import Definition
from obhl_client.schemas.estimate import EstimateWarning


class Learner:
    """An experiment's pooled statistics and Gaussian state. Use it from one thread at a time.

    What it settles on does not depend on the order of the batches. It owns every cache, so two
    learners never affect each other.

    With `drift`, batches need a `measured_at`. Once it has fitted them, it keeps only the latest
    few dozen, and raises `TooLateError` for one that is older than those.
    """

    def __init__(
        self, model: Model | Definition | Mapping[str, Any], *, settings: Settings | None = None
    ) -> None:
        self.model = model if isinstance(model, Model) else Model(model)
        kind = Tracker if self.model.definition.drift else StillLearner
        self._own = kind(self.model, settings or Settings())

    def add(self, batch: Batch | Mapping[str, Any]) -> None:
        """Pool a batch's shots with the earlier ones, for the next `fit`.

        Raises `InputError`, and changes nothing, if a record does not suit the model.
        """
        self._own.add(Batch.model_validate(batch))

    def remove(self, batch: Batch | Mapping[str, Any]) -> None:
        """Take back a batch that was added."""
        self._own.remove(Batch.model_validate(batch))

    def fit(self) -> Fit:
        """The settled fit of every batch so far; its `settled` is false if none was found."""
        return deque(self.refine(), maxlen=1).pop()

    def refine(self) -> Iterator[Fit]:
        """Yield better and better fits of every batch so far, ending with the one of `fit`."""
        return self._own.refine()

    def current(self) -> Fit:
        """The fit at the Gaussian state as it stands. Without `drift`, that takes no iteration."""
        return self._own.current()

    def forewarnings(self) -> list[EstimateWarning]:
        """What is wrong with the definition, whatever the data will be."""
        return list(futile_preparations(self._own.workspace))

    def changed_parts(self) -> dict[str, bytes | None]:
        """The stored parts that changed since the last call; None stands for a deleted one."""
        return self._own.changed_parts()

    @classmethod
    def from_parts(
        cls, model: Model, parts: Mapping[str, bytes], *, settings: Settings | None = None
    ) -> "Learner":
        """Resume exactly. Raises `StaleStateError` for parts of another format or model."""
        learner = cls(model, settings=settings)
        learner._own.load(parts)
        return learner
