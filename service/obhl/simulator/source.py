"""What a way of simulating one block has to offer."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from obhl.arrays import Bytes
from obhl.model.probe import Gate
from obhl.simulator.fluctuations import Draws
from obhl.simulator.setups import Setup


@dataclass(frozen=True)
class Cost:
    """What some measurements will take to simulate. Costs add.

    `seconds` is a forecast for one core with nothing cached, good to a factor of a few. `bits`
    counts the bits of the outcomes that the records will hold.
    """

    seconds: float = 0.0
    bits: int = 0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.seconds + other.seconds, self.bits + other.bits)


@dataclass(frozen=True, eq=False)
class Reading:
    """One measurement's part in one block, as in `State.sample` and after the gates `turns`."""

    time: float
    qubits: Sequence[int]
    codes: Bytes
    shots: int
    turns: Sequence[Gate] = ()


class UnreadableError(Exception):
    """The block cannot be sampled in the bases asked for, because of these of its qubits."""

    def __init__(self, rule: str, qubits: Sequence[int]) -> None:
        super().__init__(rule)
        self.qubits = qubits


class TooLongError(Exception):
    """The block's method cannot follow it for so long."""


class State(Protocol):
    @property
    def nbytes(self) -> int: ...

    @property
    def truncation_error(self) -> float | None: ...

    def sample(
        self, qubits: Sequence[int], codes: Bytes, shots: int, rng: np.random.Generator
    ) -> Bytes:
        """Bits of shape (shots, qubits). `codes` holds the bases, in one row or in one a shot."""


@runtime_checkable
class Turns(Protocol):
    """A state that can be read along any axes."""

    def turned(self, gates: Sequence[Gate]) -> State:
        """After these gates, each on one qubit."""


class Source(Protocol):
    """One block under one probe. Constructing it does no numerical work."""

    @property
    def nbytes(self) -> int:
        """The most that it keeps between calls."""

    def state(self, time: float) -> State: ...

    def seconds_to_prepare(self, times: Sequence[float]) -> float:
        """A forecast for the states at these times, asked for in this order."""

    def seconds_to_sample(self, reading: Reading) -> float:
        """A forecast. It raises `UnreadableError` where sampling would."""


class Fluctuating(Protocol):
    """The same for a block that fluctuations reach. It has no one state that could be kept."""

    @property
    def setup(self) -> Setup: ...

    @property
    def nbytes(self) -> int: ...

    def sample(self, reading: Reading, draws: Draws, rng: np.random.Generator) -> Bytes:
        """One shot for each of `draws`."""

    def seconds(self, reading: Reading, distinct: int) -> float:
        """A forecast, for shots with so many different draws. It refuses what sampling would."""


def time_evolved(times: Sequence[float]) -> float:
    """For a source that carries on from its last state if it can, and else starts again."""
    steps = zip([0.0, *times], times, strict=False)
    return sum(now - last if 0 <= last <= now else abs(now) for last, now in steps)
