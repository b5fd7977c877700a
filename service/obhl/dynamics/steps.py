"""What is played between the start and the readout, in the terms of `dynamics`.

A *schedule* is a tuple of steps. Steps hold the numbers of their durations, and `Timing` holds the
values, so that a schedule is laid out once however the durations move in a fit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from obhl.arrays import Floats
from obhl.dynamics.gates import Gate
from obhl.memo import cached_property

Amplitudes = tuple[float, ...]  # one for each of the controls that are stepped through


class Drive(NamedTuple):
    """The amplitudes move linearly from `start` to `end`, for a `share` of this duration."""

    duration: int
    start: Amplitudes = ()
    end: Amplitudes = ()
    share: float = 1.0


class Gates(NamedTuple):
    gates: tuple[Gate, ...]


class Repeat(NamedTuple):
    times: int
    steps: "Schedule"


Step = Drive | Gates | Repeat
Schedule = tuple[Step, ...]


class Timing(NamedTuple):
    """`slopes` (durations, clocks) are the derivatives by the *clocks*: the time offset, and then
    any parameters that the durations name.
    """

    durations: Floats
    slopes: Floats


@dataclass(frozen=True, eq=False)
class Schedules:
    """One for each of some moments. `nominal` are the durations at the prior mean, and `generous`
    about the longest that the prior allows.
    """

    each: Sequence[Schedule]
    nominal: Floats
    generous: Floats

    @cached_property
    def longest(self) -> float:
        totals = (sum(n * self.nominal[d.duration] for d, n in drives(own)) for own in self.each)
        return float(max(totals, default=0.0))


def drives(schedule: Schedule, times: int = 1) -> Iterator[tuple[Drive, int]]:
    """Each as it is written, with how often it is played."""
    for step in schedule:
        if isinstance(step, Drive):
            yield step, times
        elif isinstance(step, Repeat):
            yield from drives(step.steps, times * step.times)
