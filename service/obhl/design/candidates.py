"""The one interface through which the measurements that a probe offers reach the forecast."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from obhl.arrays import Floats, Ints
from obhl.model import Probe


class Reading(NamedTuple):
    """Qubit positions that are read out together, with a basis for each."""

    qubits: tuple[int, ...]
    bases: str


class Work(NamedTuple):
    """A measurement of some probe, on qubit positions."""

    time: float | None
    reading: Reading
    shots: int


class Candidates(Protocol):
    """Candidate i is `readings[i]`, its shots shared evenly over `times[i]` (NaN if steady).

    Candidates with the same number in `groups` are taken together, in equal shares, or not at all.
    Information comes in blocks on `slots`. If it `includes_data`, it replaces the probe's factor.
    The argument `shots` always holds the shots of each candidate.
    """

    probe: Probe
    readings: Sequence[Reading]
    times: Floats
    groups: Ints
    slots: Sequence[Ints]
    includes_data: bool

    def information(self, shots: Floats | None) -> list[Floats]:
        """With these shots and the reserved ones; for None, with neither."""

    def gains(self, shots: Floats, columns: Floats) -> Floats:
        """What one more shot of each candidate adds to trace(columns' information columns)."""

    def contrasts(self, shots: Floats, dynamics: Floats, rival: Floats) -> Floats:
        """The chi-square by which one more shot of each candidate tells these two apart."""

    def shots_held(self) -> Floats:
        """Shaped like `times`: the shots so far of the least measured thing that each one reads."""
