"""What a probe's factors will cost, told from the model alone."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from obhl.inference.factors.context import Context

OPERATIONS_A_SECOND = 3e10  # of dense algebra, on one core of about 3 GHz


@dataclass(frozen=True)
class Need:
    """Bytes that are `kept`, more that are held in `passing`, and the `seconds` of a cold fit."""

    kept: float = 0.0
    passing: float = 0.0
    seconds: float = 0.0

    @property
    def bytes(self) -> float:
        return self.kept + self.passing

    def __add__(self, other: "Need") -> "Need":
        passing = max(self.passing, other.passing)
        return Need(self.kept + other.kept, passing, self.seconds + other.seconds)


@runtime_checkable
class StatesNeeds(Protocol):
    """A kind of factor that can tell."""

    def need(self, context: Context) -> Need: ...
