"""exp(G t) v and its derivatives from an eigendecomposition, at a cost that ignores the time.

With G = sum of c_k G_k = V diag(l) V^-1, the derivative of exp(G t) by c_k is

    V (R(t) * (V^-1 G_k V)) V^-1,    R(t)[a, b] = (exp(l_a t) - exp(l_b t)) / (l_a - l_b),

where * multiplies entry by entry (the Daleckii-Krein formula). R holds the divided differences.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from obhl.arrays import Complexes, Floats, Ints
from obhl.dynamics.generators import Generators
from obhl.dynamics.settings import DynamicsSettings
from obhl.linalg.kronecker import chunks
from obhl.memo import cached_property


@dataclass(frozen=True, eq=False)
class Spectrum:
    """G as vectors @ diag(values) @ inverse. Derivatives are by the `learned` coefficients.

    `tangents`, which take most of the time, are computed in `precision`.
    """

    values: Complexes
    vectors: Complexes
    inverse: Complexes
    generators: Generators
    learned: Ints
    settings: DynamicsSettings
    precision: type[np.complexfloating[Any, Any]] = np.complex128

    def evolve(self, starts: Complexes, times: Floats) -> Complexes:
        """exp(G t) starts: (times, size, M) from (size, M)."""
        amplitudes = self._phases(times).T[:, :, None] * (self.inverse @ starts)[:, None]
        states = self.vectors @ amplitudes.reshape(len(starts), -1)
        return np.reshape(states, amplitudes.shape).swapaxes(0, 1)

    def velocities(self, starts: Complexes, times: Floats) -> Complexes:
        """G exp(G t) starts, the derivative of `evolve` by the time."""
        return self.evolve(self.vectors @ (self.values[:, None] * (self.inverse @ starts)), times)

    def tangents(self, starts: Complexes, times: Floats) -> Complexes:
        """The derivative of `evolve` by each coefficient: (times, size, M, learned)."""
        size, width = starts.shape
        amplitudes = (self.inverse @ starts).astype(self.precision)
        vectors = self.vectors.astype(self.precision)
        result = np.empty((len(times), size, width, len(self.learned)), dtype=self.precision)
        for some, rotated in self._rotated():
            for span in chunks(len(times), size * size * width, self.settings.kept_entries // 4):
                differences = self._divided_differences(times[span]).astype(self.precision)
                sources = differences[:, :, None, :] * amplitudes.T
                moved = sources.reshape(size, -1, size) @ rotated.swapaxes(1, 2)
                moved = vectors @ moved.reshape(size, -1)
                moved = moved.reshape(size, -1, width, rotated.shape[1])
                result[span, :, :, some] = moved.swapaxes(0, 1)
        return result

    def gradient(self, starts: Complexes, times: Floats, costates: Complexes) -> Floats:
        """The derivative of Re sum(conj(costates) * evolve(starts, times)), with no tangents.

        The sum over times is taken in the eigenbasis first, and meets each G_k only once.
        """
        size = len(self.values)
        amplitudes = self.inverse @ starts
        total = np.zeros((size, size), dtype=complex)
        for span in chunks(len(times), size * size, self.settings.chunk_entries):
            pairs = self.vectors.T @ costates[span].conj() @ amplitudes.T
            total += np.einsum("atb,tab->ab", self._divided_differences(times[span]), pairs)
        return self.generators.overlaps(self.inverse.T @ total @ self.vectors.T)[self.learned]

    def pulled(self, times: Floats, costates: Complexes) -> Complexes:
        """The sum over times of exp(G t)' costates: (size, M)."""
        amplitudes = self._phases(times).conj()[:, :, None] * (self.vectors.conj().T @ costates)
        return np.asarray(self.inverse.conj().T @ amplitudes.sum(axis=0))

    def _phases(self, times: Floats) -> Complexes:
        return np.exp(times[:, None] * self.values)

    def _divided_differences(self, times: Floats) -> Complexes:
        """R(t), indexed [a, t, b]. Between close eigenvalues it comes from its series."""
        phases, close = self._phases(times), self.settings.nearly_degenerate
        distances, reciprocals = self._gaps
        quotients: Complexes = phases.T[:, :, None] - phases
        quotients *= reciprocals[:, None, :]
        lengths = np.where(times == 0, np.inf, abs(times))  # at 0 the quotient is 0, as it should
        a, b = np.nonzero(distances < close / lengths.min())
        pair, t = np.nonzero(distances[a, b, None] < close / lengths)
        a, b = a[pair], b[pair]
        z = (self.values[a] - self.values[b]) * times[t]
        quotients[a, t, b] = times[t] * phases[t, b] * (1 + z / 2 * (1 + z / 3 * (1 + z / 4)))
        return quotients

    @cached_property
    def _gaps(self) -> tuple[Floats, Complexes]:
        gaps = self.values[:, None] - self.values
        distances = abs(gaps)
        reciprocals = np.reciprocal(np.where(distances < 1e-150, 1, gaps))
        return distances.astype(float), reciprocals.astype(complex)

    def _rotated(self) -> Iterator[tuple[slice, Complexes]]:
        groups = chunks(len(self.learned), len(self.values) ** 2, self.settings.kept_entries)
        for some in groups:
            yield some, self._all_rotated if len(groups) == 1 else self._rotate(self.learned[some])

    @cached_property
    def _all_rotated(self) -> Complexes:
        return self._rotate(self.learned)

    def _rotate(self, chosen: Ints) -> Complexes:
        """V^-1 G_k V for the chosen k, indexed [a, k, b]."""
        size = len(self.values)
        moved = (self.generators.stacked(chosen) @ self.vectors).astype(self.precision, copy=False)
        rotated = self.inverse.astype(self.precision) @ moved.reshape(size, -1)
        return np.reshape(rotated, (size, len(chosen), size))
