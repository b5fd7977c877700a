"""A few qubits of a device, cut out to be simulated."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import orth

from obhl.arrays import Complexes, Floats, Ints
from obhl.dynamics import Evolution, Mixture, Subsystem
from obhl.dynamics.kets import Kets
from obhl.dynamics.pauli_means import PauliMeans
from obhl.dynamics.player import Player
from obhl.dynamics.reduced import Tabled, Traced, WindowMeans
from obhl.dynamics.steps import Schedules, Timing
from obhl.dynamics.trajectory import Trajectory
from obhl.inference.factors.capabilities import Times
from obhl.inference.factors.likelihood.average import Average, Draws
from obhl.inference.factors.likelihood.starting import StartingMeans
from obhl.inference.factors.likelihood.system import Strings, System
from obhl.inference.graph import LinearMap
from obhl.memo import cached_property
from obhl.pauli import Pauli, all_strings, mask_of

_TABLED = 4  # qubits, up to which an average keeps the means of all strings and no ket


def excerpt_of(
    system: System,
    qubits: Sequence[int],
    noisy: bool,
    strings: Strings = None,
    flipped: int | None = None,
) -> "Excerpt":
    """Neighbourhoods that ask for the same one share it."""
    if (key := (tuple(qubits), noisy, strings, flipped)) not in system.excerpts:
        system.excerpts[key] = Excerpt(system, *key)
    found = system.excerpts[key]
    assert isinstance(found, Excerpt)
    return found


class Excerpt:
    """Some qubits, with all others held in their starting state.

    A term that reaches beyond them keeps its part inside, times the starting mean of its part
    outside, or 0 if gates move that. Only a `noisy` excerpt has dissipation, errors of the start,
    and the fluctuations of one or two qubits. In any other, one qubit may start `flipped` for sure.

    It reads its *inputs* from the probe's slots: the terms and rates, the clocks, and what moves
    the start. Its evolution's derivatives, times `scales`, are those by the slots `columns`.
    """

    def __init__(
        self,
        system: System,
        qubits: tuple[int, ...],
        noisy: bool,
        strings: Strings,
        flipped: int | None,
    ) -> None:
        self.qubits, self._strings, self._flipped = qubits, strings, flipped
        self._system, context, start = system, system.context, system.start
        terms = _terms_within(system, qubits)
        rates = sorted({k for qubit in qubits for k in system.jumping[qubit]}) if noisy else []
        subsystem = Subsystem(
            len(qubits),
            tuple(system.terms[k].on(qubits) for k in terms),
            tuple(system.jumps[k].on(qubits) for k in rates),
        )
        self.propagator = system.propagators(subsystem, strings)
        self.start = StartingMeans(context, qubits, strings, noisy)
        self.needs_means = bool(strings or rates or (noisy and context.has_start_errors))
        self._may_flip = noisy and start.may_flip

        sources = np.array([*terms, *rates], dtype=np.int64)
        self._inputs = np.concatenate([sources, context.clocks, self.start.slots])
        self._weights = np.array([*terms.values(), *[1.0] * (len(self._inputs) - len(terms))])
        self._clocks = slice(len(sources), len(sources) + len(context.clocks))
        self._groups = np.array([context.driven.get(k, 0) for k in sources.tolist()], np.int64)
        sizes = abs(system.typical[sources]) * system.amplitudes(sources.tolist())
        self.pace, self.frequency = float(sizes.sum()), float(np.linalg.norm(sizes[: len(terms)]))
        self.driven_pace = float(sizes[self._groups > 0].sum())

        reaching = (s for k in self._inputs.tolist() for s in system.shifting.get(k, ()))
        shifts = [own for own in dict.fromkeys(reaching) if noisy or len(own.qubits) > 2]
        wanted = [*system.learned.tolist(), *(k for own in shifts for k in own.slots)]
        self._learned = np.flatnonzero(np.isin(sources, wanted if shifts else system.learned))
        derived = np.append(self._learned, np.arange(len(sources), len(self._inputs)))
        self.columns, self.scales = self._inputs[derived], self._weights[derived]
        self.average = None
        if shifts:
            inputs = self._inputs, self._weights, self._groups
            self.average = Average(system, shifts, *inputs, derived, self.pace)
            self.columns, self.scales = self.average.columns, np.ones(len(self.average.columns))

    def whole(self, coefficients: Floats, times: Times, derivatives: bool) -> Evolution:
        """Of all its qubits. If they may flip, no gate of the start may join them to others."""
        if self.needs_means or (self.average and len(self.qubits) <= _TABLED):
            return PauliMeans(
                len(self.qubits), self.window(self.qubits, coefficients, times, derivatives)
            )
        if not self.average:
            return self._whole(coefficients[self._inputs], times, derivatives)
        draws = self.average.draws(coefficients, times)
        return draws.evolution([self._whole(own, times, derivatives) for own in draws.inputs])

    def window(
        self, window: Sequence[int], coefficients: Floats, times: Times, derivatives: bool
    ) -> WindowMeans:
        """The means of these qubits' strings. A closure serves only its own window."""
        places = [self.qubits.index(qubit) for qubit in window]
        if not self.average:
            return self._window(places, coefficients[self._inputs], times, derivatives)
        draws: Draws = self.average.draws(coefficients, times)
        each = (self._window(places, own, times, derivatives) for own in draws.inputs)
        if self._windows_by_means or len(self.qubits) <= _TABLED:
            return draws.tabled(each, derivatives)
        return draws.means(list(each))

    def seconds(self, times: Times, derivatives: bool, whole: bool = False) -> float:
        """A forecast for `window`, or for `whole`."""
        system, latest, propagator = self._system, float(max(times)), self.propagator
        by_means = self.needs_means if whole else self._windows_by_means
        kets = 1 if by_means else 1 << len(self.qubits) if self._may_flip else self._kets.shape[1]
        learned = len(self.columns if whole else self._learned) * derivatives
        if not system.context.is_plain:
            each = self._player(by_means).seconds(
                system.timetable(times).schedules, kets, derivatives
            )
        elif by_means:
            each = propagator.means_seconds(4 * self.frequency * latest, learned - whole)
        else:
            each = propagator.ket_seconds(self.pace * latest, len(times), kets, learned)
        return self.average.count(latest) * (each + 3e-4) if self.average else each

    def _whole(self, inputs: Floats, times: Times, derivatives: bool) -> Kets:
        start = Mixture.even(self._kets)
        if self._may_flip:
            order = np.searchsorted(sorted(self.qubits), self.qubits)
            start = self.start.own.mixture(inputs[self._clocks.stop :][order])
        trajectory, propagator = (
            self._evolved(start.kets, inputs, times, derivatives),
            self.propagator,
        )
        return Kets(trajectory, propagator.rotations, start, propagator.settings)

    def _window(
        self, places: list[int], inputs: Floats, times: Times, derivatives: bool
    ) -> WindowMeans:
        if not self._windows_by_means:
            return Traced(self._evolved(self._kets, inputs, times, derivatives), places)
        starts = self.start.at(inputs[self._clocks.stop :], derivatives)
        if self._system.context.is_plain:
            every = self.propagator.means(starts, *self._constant(inputs, times, derivatives))
        else:
            every = self._player(True).means(starts, *self._played(inputs, times), derivatives)
        if not self._strings and places == list(range(len(self.qubits))):
            return every
        rows = [x << len(self.qubits) | z for x, z in all_strings(places)]
        own = slice(len(rows)) if self._strings else rows
        return Tabled(every.means[:, own], every.tangents[:, own])

    def _evolved(
        self, kets: Complexes, inputs: Floats, times: Times, derivatives: bool
    ) -> Trajectory:
        if self._system.context.is_plain:
            return self.propagator.kets(kets, *self._constant(inputs, times, derivatives))
        return self._player(False).kets(kets, *self._played(inputs, times), derivatives)

    def _constant(
        self, inputs: Floats, times: Times, derivatives: bool
    ) -> tuple[Floats, Floats, Ints]:
        own, offset = (self._weights * inputs)[: self._clocks.start], inputs[self._clocks.start]
        return own, np.asarray(times) + offset, self._learned[: None if derivatives else 0]

    def _played(self, inputs: Floats, times: Times) -> tuple[Floats, Schedules, Timing]:
        timetable, own = (
            self._system.timetable(times),
            (self._weights * inputs)[: self._clocks.start],
        )
        return own, timetable.schedules, timetable.timing(inputs[self._clocks])

    def _player(self, means: bool) -> Player:
        if means not in self._players:
            typical = (self._weights * self._system.typical[self._inputs])[: self._clocks.start]
            shared = self.propagator, self.qubits, self._groups, typical, self._learned
            self._players[means] = Player(*shared, self._directions, means)
        return self._players[means]

    @cached_property
    def _directions(self) -> Floats:
        """A basis for all that the learned coefficients can do: little, if many are tied."""
        system, slots = self._system, self._inputs[self._learned]
        own = system.context.map
        if not isinstance(own, LinearMap) or self.average or system.has_added or not len(slots):
            return np.eye(len(slots))
        feeding = own.matrix[slots][:, system.context.model.prior.free]
        moves = (
            feeding[:, np.unique(feeding.indices)].toarray() * self._weights[self._learned, None]
        )
        return np.asarray(orth(moves / abs(moves).max(axis=0).clip(1e-300)))

    @cached_property
    def _players(self) -> dict[bool, Player]:
        return {}

    @property
    def _windows_by_means(self) -> bool:
        return self.needs_means or self._may_flip

    @cached_property
    def _kets(self) -> Complexes:
        start = self._system.start
        return (start if self._flipped is None else start.with_flip(self._flipped)).kets_on(
            self.qubits
        )


def _terms_within(system: System, qubits: Sequence[int]) -> dict[int, float]:
    """By slot, the weight that each keeps."""
    outside, weights = ~mask_of(qubits), {}
    for k in sorted({k for qubit in qubits for k in system.touching[qubit]}):
        part: Pauli = system.terms[k].restricted(outside)
        if not part.mask & system.context.gated and (
            mean := system.start.mean(part) if part.mask else 1.0
        ):
            weights[k] = mean
    return weights
