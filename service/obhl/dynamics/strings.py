"""Pauli means through time, on any set of strings that the equation of motion keeps to itself.

All 4^n strings of an open subsystem are such a set. So is the *closure* of a few strings: all those
that the equation leads to from them. It can be far smaller, and the same on a device of any size.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Floats, Ints
from obhl.dynamics.gates import Gate, pulled_back
from obhl.dynamics.generators import Generators
from obhl.dynamics.reduced import Tabled
from obhl.dynamics.settings import DynamicsSettings
from obhl.dynamics.spectrum import Spectrum
from obhl.dynamics.subsystem import Subsystem
from obhl.memo import cached_property
from obhl.pauli import Pauli, mask_of

Gap = Callable[[], float]  # it bounds the differences between energies, and only a series asks


def closure_of(
    subsystem: Subsystem,
    seeds: Iterable[Pauli],
    most_strings: int,
    most_qubits: int,
    gates: tuple[Sequence[Gate], ...] = ((), (), ()),
) -> list[Pauli] | None:
    """The seeds first. None if there are more strings, or they reach more qubits.

    The `gates` are those that may come before all evolution, amid it, and after it.
    """
    found, reach = dict.fromkeys(seeds), 0
    for own, evolves in zip(reversed(gates), (False, True, False), strict=True):
        masks = [(mask_of(gate[1]), gate) for gate in own]
        waiting = list(found)  # depth first, which soon shows a closure that has no end
        while waiting:
            last = waiting.pop()
            reached = [string for _, string, _ in subsystem.heisenberg(last)] if evolves else []
            reached += [s for mask, g in masks if mask & last.mask for s in pulled_back(last, [g])]
            for string in reached:
                if string not in found:
                    found[string], reach = None, reach | string.mask
                    waiting.append(string)
            if len(found) > most_strings or reach.bit_count() > most_qubits:
                return None
    return list(found)


class StringFlow:
    """It solves dv/dt = G v for the means v, and keeps G's last spectra for further starts.

    The first `terms` coefficients are the Hamiltonian's, and the others are rates.
    """

    def __init__(self, generators: Generators, terms: int, settings: DynamicsSettings) -> None:
        self.generators, self._terms, self._settings = generators, terms, settings
        kept = int(np.clip(settings.chunk_entries // generators.size**2, 1, 8))
        self._spectrum = lru_cache(maxsize=kept)(self._diagonalised)

    def evolve(
        self, starts: Floats, coefficients: Floats, times: Floats, learned: Ints, gap: Gap
    ) -> Tabled:
        """`starts` is (strings, 1 + K): the means, and their derivatives by whatever moves them."""
        count = len(learned)
        before = np.hstack([starts[:, :1], np.zeros((len(starts), count)), starts[:, 1:]])[:, None]
        motion = self.bounded(coefficients, times.max()), times, learned, np.ones(count)
        after, velocities = (own[:, :, 0] for own in self.advanced(before, *motion, gap))
        tangents = after[:, :, 1 : 1 + count], velocities[:, :, None], after[:, :, 1 + count :]
        return Tabled(after[:, :, 0], np.concatenate(tangents, axis=2))

    def bounded(self, coefficients: Floats, latest: float) -> Floats:
        """A fit may try a rate that is negative beyond all reason."""
        least = -self._settings.most_growth / latest if latest > 0 else -np.inf
        return np.append(coefficients[: self._terms], coefficients[self._terms :].clip(least))

    def advanced(
        self,
        before: Floats,
        coefficients: Floats,
        times: Floats,
        learned: Ints,
        scales: Floats,
        gap: Gap,
        uses: int = 1,
    ) -> tuple[Floats, Floats]:
        """From (strings, M, columns), the same at each time; and column 0's slope by the time.

        Columns 1 on gain column 0's derivatives by the learned coefficients, times `scales`. So
        many `uses` of these coefficients share a spectrum. A time offset can lead to before the
        start. There only the terms act, since dissipation does not run backwards.
        """
        after = np.empty((len(times), *before.shape))
        velocities = np.empty(after.shape[:3])
        for own, acting in ((times < 0, self._terms), (times >= 0, len(coefficients))):
            if own.any():
                motion = np.where(np.arange(len(coefficients)) < acting, coefficients, 0)
                arguments = before, times[own], learned, scales * (learned < acting)
                after[own], total = self._reached(motion, gap, uses, *arguments)
                states = after[own, ..., 0].swapaxes(0, 1)
                moving = total @ states.reshape(len(before), -1)
                velocities[own] = moving.reshape(states.shape).swapaxes(0, 1)
        return after, velocities

    def _reached(
        self,
        motion: Floats,
        gap: Gap,
        uses: int,
        before: Floats,
        times: Floats,
        learned: Ints,
        scales: Floats,
    ) -> tuple[Floats, Floats | sp.csr_array]:
        """By the cheaper way, with G."""
        longest, size = float(abs(times).max()), len(before)
        if size <= self._settings.always_diagonalised:
            total = self.generators.total(motion)
        else:
            total = self.generators.sparse_total(motion)
            damping = 2 * float(abs(motion[self._terms :]) @ self._strengths)
            radius = gap() + damping
            if uses * radius * longest + 20 * (uses - 1) <= series_radians(size):
                return self._by_series(
                    total, radius, damping, before, times, learned, scales
                ), total
        rounded = 16.0 ** np.ceil(np.log2(longest or 1.0) / 4)
        spectrum = self._spectrum(motion.tobytes(), learned.tobytes(), rounded)
        return _by_spectrum(spectrum, before, times, learned, scales), total

    def _by_series(
        self,
        total: sp.csr_array,
        radius: float,
        damping: float,
        before: Floats,
        times: Floats,
        learned: Ints,
        scales: Floats,
    ) -> Floats:
        """The derivative u_k = dv/dc_k rides along, by du_k/dt = G u_k + G_k v."""
        from obhl.dynamics import chebyshev

        own, settings = self.generators, self._settings
        # Columns are carried in units that make them all O(1), for the test that ends the series.
        units = np.maximum(abs(before).max(axis=(0, 1)), 1e-100)
        units[1 : 1 + len(learned)] += abs(times).max() * abs(scales)
        radius = max(radius, 1 / (abs(times).max() or 1.0))
        kept = np.flatnonzero(np.isin(own.numbers, learned))
        numbers = np.searchsorted(learned, own.numbers[kept])
        values = own.values[kept] * scales[numbers] * units[0] / units[1 + numbers]
        sources = numbers, own.rows[kept], own.columns[kept], values

        # The terms grow by up to about exp(radians x sqrt(damping / radius)).
        longer = np.clip(np.sqrt(radius / (damping or 1e-300)) / 3, 1, settings.longest_step_share)
        step = settings.chebyshev_step * float(longer)
        is_rough = settings.single_precision and damping < settings.weak_damping * radius
        precision = np.float32 if is_rough else np.float64
        reached = chebyshev.propagate(
            total, sources, radius, before / units, times, step, precision
        )
        return np.asarray(reached * units)

    @cached_property
    def _strengths(self) -> Floats:
        """For each rate, the most that a mean fades at the rate 1; and at least 1."""
        own = self.generators
        sums = sp.coo_array((abs(own.values), (own.numbers, own.rows)), (own.count, own.size))
        most: Floats = sums.tocsr().max(axis=1).toarray().ravel()
        return np.maximum(most[self._terms :] / 2, 1)

    @cached_property
    def _nudge(self) -> Floats:
        size = self.generators.size
        return np.asarray(np.random.default_rng(0).standard_normal((size, size)) / np.sqrt(size))

    def _diagonalised(self, coefficients: bytes, learned: bytes, longest: float) -> Spectrum:
        generators, settings = self.generators, self._settings
        total = generators.total(np.frombuffer(coefficients))
        values, vectors = np.linalg.eig(total + settings.eigenvalue_nudge / longest * self._nudge)
        values, vectors = values.astype(complex), vectors.astype(complex)
        chosen = np.frombuffer(learned, dtype=np.int64)
        return Spectrum(values, vectors, np.linalg.inv(vectors), generators, chosen, settings)


def _by_spectrum(
    spectrum: Spectrum, before: Floats, times: Floats, learned: Ints, scales: Floats
) -> Floats:
    after, is_used = np.zeros((len(times), *before.shape)), before.any(axis=(0, 1))
    columns = before[:, :, is_used]
    evolved = spectrum.evolve(columns.reshape(len(before), -1).astype(complex), times)
    after[..., is_used] = evolved.real.reshape(len(times), *columns.shape)
    if len(learned):
        tangents = spectrum.tangents(before[:, :, 0].astype(complex), times)
        after[..., 1 : 1 + len(learned)] += tangents.real * scales
    return after


def series_radians(strings: int) -> float:
    """How far a Chebyshev series is taken. Past that, diagonalising is cheaper.

    The series needs a product for each radian, and diagonalising about four for each string.
    """
    return 200.0 + 4 * strings
