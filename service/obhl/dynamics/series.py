"""A `Segment` by a Chebyshev series.

With w a bound on H, A = -i H / w and Bessel functions J_k,

    exp(-i H t) psi = sum over k of a_k(t) T_k,    a_0 = J_0(w t),  a_k = 2 J_k(w t),
    T_0 = psi,  T_1 = A psi,  T_(k+1) = 2 A T_k + T_(k-1).
"""

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obhl.arrays import Complexes, Floats, Ints
from obhl.dynamics import ket_loops
from obhl.dynamics.chebyshev import bessel_weights
from obhl.dynamics.settings import DynamicsSettings
from obhl.dynamics.slabs import Slabs
from obhl.dynamics.subsystem import Subsystem
from obhl.memo import cached_property


class Terms:
    """A subsystem's, laid out once for any coefficients."""

    def __init__(self, subsystem: Subsystem, slabs: Slabs) -> None:
        self.slabs, self.strings = slabs, ket_loops.laid_out(subsystem.terms, subsystem.qubits)

    def some(self, numbers: Ints) -> ket_loops.Strings:
        x, z, phases, bands, flips, signs = self.strings
        own = x[numbers], z[numbers], phases[numbers], bands[numbers]
        return ket_loops.Strings(*own, flips, signs)


class Series:
    """It keeps every T_k, for the derivatives."""

    def __init__(
        self,
        terms: Terms,
        coefficients: Floats,
        learned: Ints,
        starts: Complexes,
        times: Floats,
        settings: DynamicsSettings,
    ) -> None:
        self._learned, self._settings = terms.some(learned), settings
        self._precision = np.complex64 if settings.single_precision else np.complex128
        self._bound = max(terms.slabs.bound(coefficients), 0.1 / max(abs(times).max(), 1e-100))
        scaled = coefficients[: len(terms.strings.x)] / self._bound
        self._bands = ket_loops.summed(terms.strings, scaled)
        self._weights = _weights(self._bound * times, settings.series_tolerance)
        self._terms = np.zeros((self._weights.shape[1], *starts.T.shape), dtype=complex)
        self._terms[0] = starts.T
        ket_loops.continue_terms(self._bands, self._terms)
        self.states = _combined(self._weights, self._terms).swapaxes(1, 2)

    @cached_property
    def velocities(self) -> Complexes:
        rows = self.states.swapaxes(1, 2).reshape(-1, self.states.shape[1])
        moved = np.zeros_like(rows)
        ket_loops.add_products(self._bands, self._bound, rows, moved)
        return moved.reshape(len(self.states), -1, rows.shape[1]).swapaxes(1, 2)

    def tangents(self, kets: Ints) -> NDArray[Any]:
        weights, count = self._leading_weights[:, 1:] / self._bound, len(self._learned.x)
        weights, shape = weights.astype(np.finfo(self._precision).dtype), self.states.shape[:2]
        tangents = np.zeros((*shape, len(kets), count), dtype=self._precision)
        for m, ket in enumerate(kets.tolist() if count else ()):
            runs = self._tangent_terms(self._terms[: weights.shape[1], ket], weights.dtype)
            parts = reduce(np.add, (_combined(weights[:, some], run) for some, run in runs))
            tangents[:, :, m].real, tangents[:, :, m].imag = parts[..., :count], parts[..., count:]
        return tangents

    def tangents_along(self, directions: Floats) -> NDArray[Any]:
        return np.asarray(
            self.tangents(np.arange(self.states.shape[2])) @ directions.astype(np.float32)
        )

    @cached_property
    def _leading_weights(self) -> Floats:
        """Those that are not lost in the derivatives' rounding."""
        is_seen = abs(self._weights).max(axis=0) > np.finfo(self._precision).eps
        return self._weights[:, : np.flatnonzero(is_seen)[-1] + 2]

    def _tangent_terms(
        self, terms: Complexes, real: np.dtype[Any]
    ) -> Iterator[tuple[slice, NDArray[Any]]]:
        """Runs of the derivatives of one ket's T_k, from k = 1 on, in units of 1 / w."""
        size, count = terms.shape[1], len(self._learned.x)
        length = int(np.clip(self._settings.kept_entries // (size * count), 3, 32))
        ring = np.zeros((min(length, len(terms) + 2), size, 2 * count), dtype=real)
        for first in range(0, len(terms), length):
            some = np.ascontiguousarray(terms[first : first + length])
            ket_loops.continue_tangents(self._bands, self._learned, some, first, ring)
            yield slice(first, first + len(some)), ring[: len(some)]

    def adjoint(self, costates: Complexes) -> tuple[Floats, Complexes]:
        """By the recurrence run backwards: m_k = sum_t a_k(t) costate(t) - 2 A m_(k+1) + m_(k+2).

        The gradient is then Re sum over k of <m_(k+1)| 2 dA |T_k>, with half of that for k = 0.
        """
        rows = np.ascontiguousarray(costates.swapaxes(1, 2), complex)
        pulled = _combined(self._leading_weights.T, rows)
        ket_loops.pull_back(self._bands, pulled)
        pulled[1] /= 2
        bras, kets = (
            own.reshape(-1, pulled.shape[2]).T.copy()
            for own in (pulled[1:], self._terms[: len(pulled) - 1])
        )
        return 2 / self._bound * ket_loops.overlaps(self._learned, bras, kets), pulled[0].T


def _weights(radians: Floats, tolerance: float) -> Floats:
    """a_k(t): (times, terms)."""
    weights = bessel_weights(radians).T
    return weights[:, : np.flatnonzero(abs(weights).max(axis=0) > tolerance)[-1] + 2].copy()


def _combined(weights: NDArray[Any], terms: NDArray[Any]) -> NDArray[Any]:
    """Real weights times terms along their first axis, as one real product."""
    flat = weights @ terms.reshape(len(terms), -1).view(weights.dtype)
    return np.reshape(flat.view(terms.dtype), (len(weights), *terms.shape[1:]))
