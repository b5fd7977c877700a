"""A probe's simulation: from its dynamics to the chances of reported outcomes, with derivatives."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.inference.likelihood.closed import LEADING_KETS, ClosedEvolution
from obhl.inference.likelihood.dissipative import DissipativeEvolution
from obhl.inference.likelihood.kronecker import chunks
from obhl.inference.likelihood.preparation import prepare
from obhl.inference.likelihood.settings import Bases, Readout, through
from obhl.model import Model, Probe
from obhl.pauli import Pauli
from obhl_client.schemas.definition import Quench

MAX_CLOSED_QUBITS = 8
MAX_DISSIPATIVE_QUBITS = 5


class Evolution(Protocol):
    """The state at some times. Outcomes are those of the whole register, read without error.

    Derivatives are by the learned terms and rates, then by the time, then by each chance of a flip.
    Settings come in the order of their times.
    """

    def outcomes(self, bases: Bases) -> Floats:
        """Probabilities: (settings, 2^n)."""

    def jacobian(self, bases: Bases) -> Floats:
        """Their derivatives: (settings, 2^n, derivatives)."""

    def gradient(self, bases: Bases, weights: Floats) -> Floats:
        """The derivatives of sum(weights * outcomes), far cheaper than through `jacobian`."""

    def means(self, paulis: Sequence[Pauli]) -> Floats:
        """(paulis, times)."""

    def slopes(self, paulis: Sequence[Pauli]) -> Floats:
        """Their derivatives, by the learned terms at least: (times, paulis, derivatives)."""


def can_simulate(model: Model, probe: Probe) -> bool:
    """Whether the probe's initial state is known and its system small enough."""
    preparation = model.preparation(probe)
    if not isinstance(preparation, Quench) or preparation.state is None:
        return False
    return model.size <= (MAX_DISSIPATIVE_QUBITS if _dissipates(model) else MAX_CLOSED_QUBITS)


def _dissipates(model: Model) -> bool:
    return any(parameter.kind == "rate" and any(parameter.prior) for parameter in model.parameters)


class Simulation:
    """What stays the same for one probe from one evaluation to the next."""

    def __init__(self, model: Model, probe: Probe) -> None:
        if not can_simulate(model, probe):
            raise ValueError(f"{probe} cannot be simulated: its state is unknown, or too large")
        self.model, self.probe = model, probe

    @cached_property
    def slots(self) -> Ints:
        """The slots that free parameters feed, ascending."""
        fed = self.model.mixing(self.probe)[:, self.model.prior.free]
        return np.flatnonzero(np.diff(fed.indptr))

    @cached_property
    def columns(self) -> Ints:
        """The slot of each derivative: an `Evolution`'s, then the readout's."""
        layout = self.model.slots
        flips = np.arange(layout.flip.start, layout.flip.stop)
        flips = flips if self.model.preparation(self.probe).state_error else flips[:0]
        time = [layout.time_offset]
        return np.concatenate([self._generator_slots, time, flips, self._readout_slots])

    @cached_property
    def learned_columns(self) -> Ints:
        """Which of `columns` make up `slots`."""
        order = np.argsort(self.columns)
        return order[np.isin(self.columns[order], self.slots)]

    def spans(self, times: int) -> list[slice]:
        """Runs of times that are few enough to hold in memory together."""
        return chunks(times, 4**self.model.size, 1 << 22)

    def seconds(self, times: Sequence[float], settings: int, jacobians: int) -> float:
        """A rough forecast of the time that so many settings take, some with their Jacobian."""
        model, size, columns = self.model, 1 << self.model.size, len(self.columns)
        if _dissipates(model):
            typical = abs(model.mixing(self.probe)) @ np.hypot(model.prior.mean, model.prior.sd)
            radians = 4 * np.linalg.norm(typical[model.slots.terms]) * max(times)
            products = 25 + 2 * min(radians, 200 + 4 * size**2)
            evolving = products * (3e-5 + 4e-10 * size**2 * columns * len(model.terms))
            return float(1e-3 + evolving + 1e-8 * size * columns * jacobians)
        kets = size if model.preparation(self.probe).state_error else 1
        tangents = size * columns * min(kets, LEADING_KETS)
        evolving = 2e-9 * size * tangents * (len(times) + 3)
        return 6e-4 + evolving + 2e-8 * tangents * jacobians + 1e-7 * size * kets * settings

    def evolve(self, dynamics: Floats, times: Floats, *, derivatives: bool = True) -> Evolution:
        model, layout = self.model, self.model.slots
        start = prepare(model, self.probe.preparation, dynamics[layout.flip])
        kind = DissipativeEvolution if _dissipates(model) else ClosedEvolution
        slots = self._generator_slots if derivatives else self._generator_slots[:0]
        return kind(model, start, dynamics, times + dynamics[layout.time_offset], slots)

    def recalibrated(self, readout: Readout, dynamics: Floats) -> Readout:
        layout = self.model.slots
        errors = [dynamics[layout.p1_given_0], dynamics[layout.p0_given_1]]
        return readout.shifted(np.column_stack(errors))

    def readout_jacobian(self, readout: Readout, true: Floats, reported: Floats) -> Floats:
        """(settings, outcomes, learned errors). Exact, since reports are linear in each error."""
        size, first = self.model.size, self.model.slots.p1_given_0.start
        jacobian = np.empty((*reported.shape, len(self._readout_slots)))
        for column, slot in enumerate(self._readout_slots):
            step = (np.arange(2 * size) == slot - first).reshape(2, size).T.astype(float)
            moved = through(readout.shifted(step).channel(), true[:, :, None])
            jacobian[:, :, column] = moved[:, :, 0] - reported
        return jacobian

    def jacobians(
        self, evolution: Evolution, bases: Bases, readout: Readout, by_readout: Floats
    ) -> Iterator[tuple[slice, Floats]]:
        """The derivatives of reported outcomes by `columns`, a few settings at a time."""
        channel = readout.channel()
        for part in chunks(len(bases), len(self.columns) << self.model.size):
            some = None if channel is None else (channel[0][part], channel[1][part])
            jacobian = through(some, evolution.jacobian(bases[part]))
            if by_readout.size:
                jacobian = np.concatenate([jacobian, by_readout[part]], axis=2)
            yield part, jacobian

    @cached_property
    def _generator_slots(self) -> Ints:
        return self._within(0, self.model.slots.dephasing.stop)

    @cached_property
    def _readout_slots(self) -> Ints:
        return self._within(self.model.slots.p1_given_0.start, self.model.slots.p0_given_1.stop)

    def _within(self, start: int, stop: int) -> Ints:
        return self.slots[(self.slots >= start) & (self.slots < stop)]
