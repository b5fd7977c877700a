"""The ways from a probe's coefficients to the state of one neighbourhood's window.

A block that is read whole is one simulation. Anything else is a signed sum of the window's means in
several excerpts. For a cluster, with C its qubits and N the few that are simulated with noise,

    means = closed(C) + noisy(N) - closed(N),

since kets reach much further than density matrices, and noise is a small change to them. The
information needs a derivative for every coefficient, so there a smaller core stands in for C. The
cost and its gradient are those of the sum above.

A cluster's bias is measured by adding each qubit j next to it, one at a time (the first order of a
linked-cluster expansion): bias = sum over j of closed(C + j) - closed(C), and likewise for N.

That misses what comes from further out, such as an excitation that runs through a region at rest.
Its effect, the *inflow*, is taken as that of flipping j at the start, times the amplitude for one
more hop. An excitation that hops at the rate h has the amplitude J_d(2 h t) at the distance d, so
that is about h t / (d + 1), and at most 1. Through a gate it is 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.dynamics import Evolution
from obhl.dynamics.pauli_means import PauliMeans
from obhl.dynamics.reduced import Tabled, WindowMeans
from obhl.inference.factors.capabilities import Times
from obhl.inference.factors.likelihood.division import Neighbourhood, Qubits
from obhl.inference.factors.likelihood.excerpt import Excerpt, excerpt_of
from obhl.inference.factors.likelihood.system import System
from obhl.memo import cached_property
from obhl.pauli import mask_of

Summands = Sequence[tuple[int, Excerpt]]


class Way(Protocol):
    """An evolution's derivatives, times `scales`, are by the probe's slots `columns`.

    Its Jacobian has only the first `informed` of them.
    """

    @property
    def columns(self) -> Ints: ...

    @property
    def scales(self) -> Floats: ...

    @property
    def informed(self) -> int: ...

    @property
    def largest(self) -> Excerpt: ...

    @property
    def excerpts(self) -> Sequence[Excerpt]: ...

    def evolve(self, coefficients: Floats, times: Times, derivatives: bool) -> Evolution:
        """Of the window's qubits, renumbered in their order."""

    def seconds(self, times: Times, settings: int, jacobians: int) -> float:
        """A rough forecast for so many settings, some with their Jacobian."""


def way_of(system: System, own: Neighbourhood) -> Way:
    is_noisy, window = (
        bool(system.context.is_noisy or system.jumps or system.context.shifts),
        own.window.qubits,
    )
    if own.method == "cluster":
        return Cluster.of(system, own)
    if own.method == "block" and own.window.targets == len(own.qubits):
        return Whole(excerpt_of(system, own.qubits, is_noisy), system.start.may_flip)
    exact = [(1, excerpt_of(system, own.qubits, is_noisy or own.method == "closure", own.strings))]
    return Sum(window, exact, exact)


@dataclass(frozen=True, eq=False)
class Whole:
    largest: Excerpt
    may_flip: bool

    @property
    def excerpts(self) -> Sequence[Excerpt]:
        return [self.largest]

    @property
    def columns(self) -> Ints:
        return self.largest.columns

    @property
    def scales(self) -> Floats:
        return self.largest.scales

    @property
    def informed(self) -> int:
        return len(self.columns)

    def evolve(self, coefficients: Floats, times: Times, derivatives: bool) -> Evolution:
        return self.largest.whole(coefficients, times, derivatives)

    def seconds(self, times: Times, settings: int, jacobians: int) -> float:
        own, columns = self.largest, len(self.columns)
        evolving, size = own.seconds(times, True, whole=True), 1 << len(own.qubits)
        if own.needs_means:
            return 1e-3 + evolving + 1e-8 * size * columns * jacobians
        kets = size if self.may_flip else 1
        tangents = size * columns * min(kets, own.propagator.settings.leading_kets)
        nodes = own.average.count(max(times)) if own.average else 1
        return (
            5e-4 + evolving + nodes * (2e-8 * tangents * jacobians + 1e-7 * size * kets * settings)
        )


@dataclass(frozen=True, eq=False)
class Sum:
    """The means and their gradient come from `summands`, and the Jacobian from `informing`.

    The first of either has the sign +1.
    """

    window: Qubits
    summands: Summands
    informing: Summands

    @cached_property
    def columns(self) -> Ints:
        return np.append(self._informed, np.setdiff1d(_columns(self.summands), self._informed))

    @cached_property
    def scales(self) -> Floats:
        return np.ones(len(self.columns))

    @property
    def informed(self) -> int:
        return len(self._informed)

    @property
    def largest(self) -> Excerpt:
        return self.summands[0][1]

    def evolve(self, coefficients: Floats, times: Times, derivatives: bool) -> Evolution:
        return PauliMeans(len(self.window), _Summed(self, coefficients, times, derivatives))

    @property
    def excerpts(self) -> Sequence[Excerpt]:
        return [own for _, own in self.summands]

    def seconds(self, times: Times, settings: int, jacobians: int) -> float:
        evolving = sum(own.seconds(times, False) for _, own in self.summands)
        evolving += sum(own.seconds(times, True) for _, own in self.informing)
        return 1e-3 + evolving + 1e-8 * (self.informed << len(self.window)) * jacobians

    @cached_property
    def places(self) -> dict[Excerpt, Ints]:
        """Where each excerpt's columns stand among `columns`."""
        order = np.argsort(self.columns)
        return {
            own: order[np.searchsorted(self.columns[order], own.columns)]
            for _, own in (*self.summands, *self.informing)
        }

    @cached_property
    def _informed(self) -> Ints:
        """The first excerpt's lead, in their own order."""
        first = self.informing[0][1].columns
        return np.append(first, np.setdiff1d(_columns(self.informing), first))


@dataclass(frozen=True, eq=False)
class Cluster(Sum):
    system: System
    neighbourhood: Neighbourhood

    @classmethod
    def of(cls, system: System, own: Neighbourhood) -> "Cluster":
        noise = _noise(system, own.noisy)
        summands, core = (
            [(1, excerpt_of(system, q, False)), *noise] for q in (own.qubits, own.core)
        )
        return cls(own.window.qubits, summands, core, system, own)

    def rough(self) -> Sum:
        """Good enough to steer a descent through the earlier times."""
        own = self.neighbourhood
        summands = _noise(self.system, own.noisy)[:1] or [
            (1, excerpt_of(self.system, own.rough, False))
        ]
        return Sum(self.window, summands, summands)

    def core(self) -> Sum:
        return Sum(self.window, self.informing, self.informing)

    def checks(self, coefficients: Floats, times: Times, buffer: int) -> list[Evolution]:
        """Its own evolution, then with its bias taken out, with the inflow, and its core's."""
        system, own, known = self.system, self.neighbourhood, dict[Excerpt, WindowMeans]()

        def means(*summands: tuple[int, Excerpt]) -> Floats:
            way = Sum(self.window, summands, ())
            return _Summed(way, coefficients, times, False, known).means

        used, noise = means(*self.summands), self.summands[1:]
        bias, inflow = np.zeros((2, *used.shape))
        for j in own.beyond:
            qubits = _with(own.qubits, j, system)
            wider, outside = excerpt_of(system, qubits, False), ~mask_of(qubits)
            bias += means((1, wider), (-1, self.largest))
            onward = [k for k in system.touching[j] if system.terms[k].mask & outside]
            is_gated = any(j in own and {*own} - {*qubits} for own in system.context.gate_edges)
            if onward or is_gated:
                sizes = coefficients[onward] * system.amplitudes(onward)
                hops = abs(np.asarray(times)) * np.sqrt(2 * (sizes**2).sum())
                response = means((1, excerpt_of(system, qubits, False, flipped=j)), (-1, wider))
                inflow += np.minimum(hops / (buffer + 2) + is_gated, 1)[:, None] * response
        for j in own.beyond_noisy:
            bias += means(*_noise(system, _with(own.noisy, j, system))) - means(*noise)
        every = used, used + bias, used + inflow, means(*self.informing)
        return [PauliMeans(len(self.window), Tabled(own, np.zeros(0))) for own in every]


class _Summed:
    """A `Sum`'s `WindowMeans`. Each excerpt is evolved once, and kept in `known`."""

    def __init__(
        self,
        way: Sum,
        coefficients: Floats,
        times: Times,
        derivatives: bool,
        known: dict[Excerpt, WindowMeans] | None = None,
    ) -> None:
        self._way, self._known = way, {} if known is None else known
        self._arguments = way.window, coefficients, times, derivatives

    @cached_property
    def means(self) -> Floats:
        return np.asarray(sum(sign * self._of(own).means for sign, own in self._way.summands))

    @cached_property
    def tangents(self) -> Floats:
        way, (_, core), *others = self._way, *self._way.informing
        total = self._of(core).tangents * core.scales.astype(np.float32)
        if others:
            total = np.pad(total, [(0, 0), (0, 0), (0, way.informed - total.shape[2])])
        for sign, own in others:
            total[:, :, way.places[own]] += self._of(own).tangents * np.float32(sign * own.scales)
        return total

    def gradient(self, costates: Floats) -> Floats:
        total = np.zeros(len(self._way.columns))
        for sign, own in self._way.summands:
            total[self._way.places[own]] += sign * own.scales * self._of(own).gradient(costates)
        return total

    def _of(self, excerpt: Excerpt) -> WindowMeans:
        if excerpt not in self._known:
            self._known[excerpt] = excerpt.window(*self._arguments)
        return self._known[excerpt]


def _noise(system: System, qubits: Qubits) -> list[tuple[int, Excerpt]]:
    """What dissipation and flips change on these qubits."""
    return (
        [(1, excerpt_of(system, qubits, True)), (-1, excerpt_of(system, qubits, False))]
        if qubits
        else []
    )


def _with(qubits: Qubits, added: int, system: System) -> Qubits:
    """It goes to the end that it is joined to, which keeps a chain's terms within slabs."""
    is_first = set(system.touching[added]) & set(system.touching[qubits[0]])
    return (added, *qubits) if is_first else (*qubits, added)


def _columns(summands: Summands) -> Ints:
    return np.unique(np.concatenate([own.columns for _, own in summands]))
