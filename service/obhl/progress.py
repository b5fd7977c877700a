"""How far a long computation has come, for whoever is watching it. Nobody is, by default."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal

Stage = Literal["reading", "searching", "fitting", "checking"]
Watcher = Callable[[Stage, int, int | None], None]  # the stage, its steps so far, and their total


@dataclass
class _Watch:
    watcher: Watcher
    stage: Stage = "fitting"
    steps: int = 0
    total: int | None = None


_current: ContextVar[_Watch | None] = ContextVar("progress", default=None)


@contextmanager
def watched(watcher: Watcher) -> Iterator[None]:
    """It hears of every step in this thread, and may raise to end the computation."""
    token = _current.set(_Watch(watcher))
    try:
        yield
    finally:
        _current.reset(token)


def reach(stage: Stage, steps: int = 0, total: int | None = None) -> None:
    if watch := _current.get():
        watch.stage, watch.steps, watch.total = stage, steps, total
        watch.watcher(stage, steps, total)


def step() -> None:
    """One more, in the stage that was last reached."""
    if watch := _current.get():
        reach(watch.stage, watch.steps + 1, watch.total)
