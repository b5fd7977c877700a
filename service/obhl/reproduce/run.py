"""What every figure is given, and what it gives back."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

T = TypeVar("T")
Numbers = dict[str, Any]


class Track(Protocol):
    """Yields the steps, and may show progress meanwhile."""

    def __call__(self, steps: Sequence[T], /, *, description: str) -> Iterable[T]: ...


def untracked(steps: Sequence[T], /, *, description: str) -> Iterable[T]:
    return steps


@dataclass(frozen=True)
class Run:
    quick: bool
    rng: np.random.Generator
    track: Track

    def seed(self) -> int:
        return int(self.rng.integers(2**31))
