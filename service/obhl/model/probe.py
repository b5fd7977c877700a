"""A probe, and the layout of the coefficients that say what the device does under it."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple


class Gate(NamedTuple):
    """A control qubit comes first. Only rx, ry and rz have an `angle`: exp(-i angle P / 2)."""

    name: str
    positions: tuple[int, ...]
    angle: float | None = None


class Shape(NamedTuple):
    """What sequences must have in common to be simulated as one probe.

    `drives` are the controls that they step through, each with about its largest amplitude, and
    `names` the parameters in their durations. They all open with the very gates `first`. `last` are
    the gates that come after all evolution and `middle` any others, each once and without angles.
    """

    drives: tuple[tuple[str, float], ...] = ()
    names: tuple[str, ...] = ()
    first: tuple[Gate, ...] = ()
    middle: tuple[Gate, ...] = ()
    last: tuple[Gate, ...] = ()


INLINE = "(steps)"  # it is no valid name


@dataclass(frozen=True, order=True)
class Probe:
    """A preparation with its control amplitudes, and what is played after it.

    That is the named `sequence`, or for `INLINE` any records' own steps of this `shape`.
    """

    preparation: str
    controls: tuple[tuple[str, float], ...] = ()
    sequence: str = ""
    shape: Shape = field(default_factory=Shape)

    @classmethod
    def of(cls, preparation: str, controls: Mapping[str, float] | None = None) -> "Probe":
        """A control at amplitude 0 is off, so both spellings give one probe."""
        on = ((name, float(amplitude)) for name, amplitude in (controls or {}).items() if amplitude)
        return cls(preparation, tuple(sorted(on)))

    @property
    def plain(self) -> "Probe":
        """Without its sequence."""
        return Probe(self.preparation, self.controls)

    @property
    def as_shown(self) -> "Probe":
        """Records' own steps are one probe to users, whatever their shapes."""
        return Probe(self.preparation, self.controls, self.sequence)

    def __str__(self) -> str:
        setting = ", ".join(f"{name} = {amplitude:g}" for name, amplitude in self.controls)
        name = f"{self.preparation} ({setting})" if setting else self.preparation
        played = "its own steps" if self.sequence == INLINE else self.sequence
        return f"{name} with {played}" if played else name


@dataclass(frozen=True)
class Slots:
    """Where each of a probe's *coefficients* stands in their vector. A *slot* is one such place.

    `terms` are the couplings with the controls added, in radians per unit time. `decay`,
    `dephasing`, `excitation`, `flip` and the readout errors have one slot per qubit. The readout
    slots hold a calibration's error, to be added to the calibration that came with the shots.

    `drives` are the terms of each control at amplitude 1, for the sequences that step through it.
    `named` are the named parameters, for durations. `variances` are the fluctuations' squared
    sizes, and `start` the errors of some Pauli means at the start. A slot that no parameter feeds
    is 0.

    `rates` spans all that dissipates, `motion` the terms and rates, and `readout` both errors.
    """

    term_count: int
    qubits: int
    jump_count: int = 0
    drive_count: int = 0
    named_count: int = 0
    fluctuation_count: int = 0
    start_count: int = 0

    terms: slice = field(init=False, compare=False)
    decay: slice = field(init=False, compare=False)
    dephasing: slice = field(init=False, compare=False)
    excitation: slice = field(init=False, compare=False)
    jumps: slice = field(init=False, compare=False)
    flip: slice = field(init=False, compare=False)
    p1_given_0: slice = field(init=False, compare=False)
    p0_given_1: slice = field(init=False, compare=False)
    drives: slice = field(init=False, compare=False)
    named: slice = field(init=False, compare=False)
    variances: slice = field(init=False, compare=False)
    start: slice = field(init=False, compare=False)

    def __post_init__(self) -> None:
        n = self.qubits
        counts = {
            "terms": self.term_count,
            **dict.fromkeys(("decay", "dephasing", "excitation"), n),
            "jumps": self.jump_count,
            **dict.fromkeys(("flip", "p1_given_0", "p0_given_1"), n),
            "drives": self.drive_count,
            "named": self.named_count,
            "variances": self.fluctuation_count,
            "_offset": 1,
            "start": self.start_count,  # last, so that further ones move no other slot
        }
        for (name, count), stop in zip(
            counts.items(), itertools.accumulate(counts.values()), strict=True
        ):
            object.__setattr__(self, name, slice(stop - count, stop))

    @property
    def rates(self) -> slice:
        return slice(self.decay.start, self.jumps.stop)

    @property
    def motion(self) -> slice:
        return slice(0, self.jumps.stop)

    @property
    def readout(self) -> slice:
        return slice(self.p1_given_0.start, self.p0_given_1.stop)

    @property
    def imperfections(self) -> list[int]:
        """Those that act at the time 0 already."""
        return [*range(self.flip.start, self.readout.stop), *range(self.time_offset, self.size)]

    @property
    def time_offset(self) -> int:
        return int(self.variances.stop)

    @property
    def size(self) -> int:
        return int(self.start.stop)
