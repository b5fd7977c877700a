"""A piece of work for a calculator, and what takes it."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Protocol

from obhl.lab.calculation.calculator import Calculator


class Lane(Enum):
    """Each has threads of its own, since runs and questions may wait for an update."""

    UPDATE = auto()
    RUN = auto()
    QUESTION = auto()


@dataclass(eq=False)
class Job:
    """`call` must pickle, and be safe to start again. `revision` is the definition that it is for.

    `result` gets what the call returns or raises, or why it was stopped.
    """

    experiment_id: int
    revision: int
    lane: Lane
    call: Callable[[Calculator], Any]
    result: Future[Any] = field(default_factory=Future)

    def __post_init__(self) -> None:
        self.result.set_running_or_notify_cancel()  # a caller that leaves cannot take it back

    def finish(self, value: object, error: BaseException | None) -> None:
        if error is None:
            self.result.set_result(value)
        else:
            self.result.set_exception(error)


class Host(Protocol):
    def submit(self, job: Job) -> None:
        """Never blocks."""

    def close(self) -> None:
        """Work under way gets a moment to finish."""
