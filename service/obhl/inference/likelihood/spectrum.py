"""Evolution and its derivatives from an eigendecomposition, at a cost that ignores the time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from obhl.arrays import Complexes, Floats, Ints
from obhl.inference.likelihood.generators import Generators
from obhl.inference.likelihood.kronecker import chunks

KEPT_ENTRIES = 1 << 23  # more rotated generators than this are made anew when needed
NEARLY_DEGENERATE = 1e-3


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The total generator as vectors @ diag(values) @ inverse. Derivatives are by `slots`.

    `tangents`, which take most of the time, are computed in `precision`.
    """

    values: Complexes
    vectors: Complexes
    inverse: Complexes
    generators: Generators
    slots: Ints
    precision: type[np.complexfloating[Any, Any]] = np.complex128

    def evolve(self, starts: Complexes, times: Floats) -> Complexes:
        """(times, size, M) from `starts`, which is (size, M)."""
        amplitudes = self._phases(times).T[:, :, None] * (self.inverse @ starts)[:, None]
        states = self.vectors @ amplitudes.reshape(len(starts), -1)
        return np.reshape(states, amplitudes.shape).swapaxes(0, 1)

    def tangents(self, starts: Complexes, times: Floats) -> Complexes:
        """The derivative of `evolve`: (times, size, M, slots)."""
        size, width = starts.shape
        amplitudes = (self.inverse @ starts).astype(self.precision)
        vectors = self.vectors.astype(self.precision)
        result = np.empty((len(times), size, width, len(self.slots)), dtype=self.precision)
        for some, rotated in self._rotated():
            for span in chunks(len(times), size * size * width, KEPT_ENTRIES // 4):
                responses = self._responses(times[span]).astype(self.precision)
                sources = responses[:, :, None, :] * amplitudes.T
                moved = sources.reshape(size, -1, size) @ rotated.swapaxes(1, 2)
                moved = vectors @ moved.reshape(size, -1)
                moved = moved.reshape(size, -1, width, rotated.shape[1])
                result[span, :, :, some] = moved.swapaxes(0, 1)
        return result

    def gradient(self, starts: Complexes, times: Floats, costates: Complexes) -> Floats:
        """The derivative of Re sum(conj(costates) * evolve(starts, times)), with no tangents."""
        size = len(self.values)
        amplitudes = self.inverse @ starts
        total = np.zeros((size, size), dtype=complex)
        for span in chunks(len(times), size * size):
            pairs = self.vectors.T @ costates[span].conj() @ amplitudes.T
            total += np.einsum("atb,tab->ab", self._responses(times[span]), pairs)
        return self.generators.overlaps(self.inverse.T @ total @ self.vectors.T)[self.slots]

    def _phases(self, times: Floats) -> Complexes:
        return np.exp(times[:, None] * self.values)

    def _responses(self, times: Floats) -> Complexes:
        """(exp(a t) - exp(b t)) / (a - b) for eigenvalues a and b, indexed [a, t, b]."""
        phases = self._phases(times)
        distances, reciprocals = self._gaps
        responses: Complexes = phases.T[:, :, None] - phases
        responses *= reciprocals[:, None, :]
        lengths = np.where(times == 0, np.inf, abs(times))  # at 0 the quotient is 0, as it should
        a, b = np.nonzero(distances < NEARLY_DEGENERATE / lengths.min())
        pair, t = np.nonzero(distances[a, b, None] < NEARLY_DEGENERATE / lengths)
        a, b = a[pair], b[pair]
        z = (self.values[a] - self.values[b]) * times[t]
        responses[a, t, b] = times[t] * phases[t, b] * (1 + z / 2 * (1 + z / 3 * (1 + z / 4)))
        return responses

    @cached_property
    def _gaps(self) -> tuple[Floats, Complexes]:
        gaps = self.values[:, None] - self.values
        distances = abs(gaps)
        reciprocals = np.reciprocal(np.where(distances < 1e-150, 1, gaps))
        return distances.astype(float), reciprocals.astype(complex)

    def _rotated(self) -> Iterator[tuple[slice, Complexes]]:
        groups = chunks(len(self.slots), len(self.values) ** 2, KEPT_ENTRIES)
        for some in groups:
            yield some, self._all_rotated if len(groups) == 1 else self._rotate(self.slots[some])

    @cached_property
    def _all_rotated(self) -> Complexes:
        return self._rotate(self.slots)

    def _rotate(self, slots: Ints) -> Complexes:
        """These slots' generators in the eigenbasis, indexed [a, slot, b]."""
        size = len(self.values)
        moved = (self.generators.stacked(slots) @ self.vectors).astype(self.precision, copy=False)
        rotated = self.inverse.astype(self.precision) @ moved.reshape(size, -1)
        return np.reshape(rotated, (size, len(slots), size))
