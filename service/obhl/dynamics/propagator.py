"""The estimator's one way through time. Likelihoods, curves and the design all use it.

It solves dv/dt = G v with G = sum of c_k G_k. A closed subsystem's v is a ket, and an open one's
holds Pauli means. It diagonalises G, unless a Chebyshev series is cheaper.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from obhl.arrays import Complexes, Floats, Ints
from obhl.dynamics.evolution import Evolution
from obhl.dynamics.generators import Generators
from obhl.dynamics.kets import Kets, Rotations
from obhl.dynamics.pauli_means import PauliMeans, starting_means
from obhl.dynamics.reduced import Tabled
from obhl.dynamics.settings import DynamicsSettings
from obhl.dynamics.slabs import Slabs
from obhl.dynamics.spectrum import Spectrum
from obhl.dynamics.start import Mixture
from obhl.dynamics.strings import StringFlow, series_radians
from obhl.dynamics.subsystem import Subsystem
from obhl.dynamics.trajectory import (
    Constant,
    Diagonalised,
    Segment,
    Trajectory,
    series_length,
)
from obhl.memo import cached_property
from obhl.pauli import Pauli, all_strings

Spectra = Callable[[bytes, bytes], Spectrum]  # by the coefficients, and those that are learned


class Propagator:
    """It keeps its subsystem's generators, and the last spectra, which several starts may share.

    Means are those of `strings`, a closure, or else of all strings. Derivatives are by the
    ascending `learned` coefficients.
    """

    def __init__(
        self,
        subsystem: Subsystem,
        settings: DynamicsSettings,
        strings: Sequence[Pauli] | None = None,
    ) -> None:
        self.subsystem, self.settings, self._strings = subsystem, settings, strings
        self.rotations = Rotations(subsystem.qubits)
        self._ket_spectrum = self.spectra(2)

    @cached_property
    def strings(self) -> Sequence[Pauli]:
        return self._strings or all_strings(range(self.subsystem.qubits))

    def evolve(
        self, start: Mixture, coefficients: Floats, times: Floats, learned: Ints | None = None
    ) -> Evolution:
        """The whole subsystem's state at `times`."""
        learned = np.zeros(0, dtype=np.int64) if learned is None else learned
        if self.subsystem.jumps:
            means = self.means(starting_means(start), coefficients, times, learned)
            return PauliMeans(self.subsystem.qubits, means)
        trajectory = self.kets(start.kets, coefficients, times, learned)
        return Kets(trajectory, self.rotations, start, self.settings)

    def kets(
        self, starts: Complexes, coefficients: Floats, times: Floats, learned: Ints
    ) -> Trajectory:
        """Under the terms alone, from the columns of `starts`."""
        return Constant(self.segment(starts, coefficients, times, learned, self._ket_spectrum))

    def segment(
        self,
        starts: Complexes,
        coefficients: Floats,
        times: Floats,
        learned: Ints,
        spectra: Spectra,
        uses: int = 1,
    ) -> Segment:
        """So many `uses` of these coefficients share a spectrum, which `spectra` keeps."""
        radians = float(abs(coefficients[: len(self.subsystem.terms)]).sum() * abs(times).max())
        sizes = len(times), len(starts.T), len(learned)
        by_series, by_spectrum = self._ket_seconds(radians, *sizes, all_kets=uses > 1, uses=uses)
        if by_series < by_spectrum:
            return self._series(coefficients, learned, starts, times, self.settings)
        return Diagonalised(spectra(coefficients.tobytes(), learned.tobytes()), starts, times)

    def spectra(self, kept: int | None = None) -> Spectra:
        """A new memory of the kets' last spectra: by default, of as many as fit."""
        kept = kept or 2 + (self.settings.kept_entries >> 2 * self.subsystem.qubits + 2)
        plain = lru_cache(maxsize=kept)(self._diagonalise_kets)

        @lru_cache(maxsize=2)
        def with_derivatives(coefficients: bytes, learned: bytes) -> Spectrum:
            return replace(plain(coefficients), learned=np.frombuffer(learned, dtype=np.int64))

        return with_derivatives

    def means(self, starts: Floats, coefficients: Floats, times: Floats, learned: Ints) -> Tabled:
        """From `starts`, the strings' means and their derivatives by the chances of flips."""
        return self.flow.evolve(
            starts, coefficients, times, learned, partial(self.gap, coefficients)
        )

    def eigenstate(self, coefficients: Floats, level: int) -> Mixture:
        """Of the terms alone, counted from the ground state and round again past the highest."""
        vectors = self._ket_spectrum(coefficients.tobytes(), b"").vectors
        return Mixture.pure(vectors[:, level % len(vectors)])

    def ket_seconds(
        self, radians: float, times: int, kets: int, learned: int, all_kets: bool = False
    ) -> float:
        """A forecast for `kets` and the leading ones' tangents. `radians` is t x the sum of |c_k|.

        The numbers in forecasts are seconds for each call or array entry, on a core of about 3 GHz.
        They must not depend on the machine, so that results do not.
        """
        return min(self._ket_seconds(radians, times, kets, learned, all_kets))

    def means_seconds(self, radians: float, learned: int) -> float:
        """The same for `means`."""
        size = 4**self.subsystem.qubits if self._strings is None else len(self._strings)
        products = 25 + 2 * min(radians, series_radians(size))
        return products * (3e-5 + 4e-10 * size * (1 + learned) * len(self.subsystem.terms))

    def _ket_seconds(
        self, radians: float, times: int, kets: int, learned: int, all_kets: bool, uses: int = 1
    ) -> tuple[float, float]:
        """By a series, and from a spectrum."""
        size = 1 << self.subsystem.qubits
        entries = size * (
            4 * kets + learned * (kets if all_kets else min(kets, self.settings.leading_kets))
        )
        a_term = 6e-5 + entries * (3e-9 + 3e-10 * self._bands)
        by_spectrum = 2e-10 * size**2 * ((learned + 3) * size / uses + 4 * times * entries / size)
        return 5e-4 + series_length(radians) * a_term, 1e-4 + by_spectrum

    @cached_property
    def _bands(self) -> int:
        return len({term.x for term in self.subsystem.terms})

    @cached_property
    def _series(self) -> Callable[..., Segment]:
        from obhl.dynamics.series import Series, Terms

        return partial(Series, Terms(self.subsystem, self._slabs))

    @cached_property
    def _slabs(self) -> Slabs:
        return Slabs(self.subsystem, self.settings.slab_qubits)

    @cached_property
    def of_kets(self) -> Generators:
        return Generators.of_kets(self.subsystem)

    @cached_property
    def flow(self) -> StringFlow:
        generators = Generators.of_means(self.subsystem, self.strings)
        return StringFlow(generators, len(self.subsystem.terms), self.settings)

    def gap(self, coefficients: Floats) -> float:
        """The widest between two energies, or a bound on it."""
        if self.subsystem.qubits > self.settings.slab_qubits:
            return 2 * self._slabs.bound(coefficients)
        return float(np.ptp(np.linalg.eigvalsh(1j * self.of_kets.total(coefficients))))

    def _diagonalise_kets(self, coefficients: bytes) -> Spectrum:
        generators, settings = self.of_kets, self.settings
        hamiltonian = 1j * generators.total(np.frombuffer(coefficients))
        energies, vectors = np.linalg.eigh(
            hamiltonian if hamiltonian.imag.any() else hamiltonian.real
        )
        vectors = vectors.astype(complex, copy=False)
        precision = np.complex64 if settings.single_precision else np.complex128
        chosen, inverse = np.zeros(0, dtype=np.int64), vectors.conj().T
        return Spectrum(-1j * energies, vectors, inverse, generators, chosen, settings, precision)
