"""Kets through time, with their derivatives by some coefficients, in either of two ways.

Diagonalising costs the cube of a ket's size, whatever the time. A Chebyshev series costs about one
product with H for each radian. With w a bound on H, A = -i H / w and Bessel functions J_k,

    exp(-i H t) psi = sum over k of a_k(t) T_k,    a_0 = J_0(w t),  a_k = 2 J_k(w t),
    T_0 = psi,  T_1 = A psi,  T_(k+1) = 2 A T_k + T_(k-1).
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from obhl.arrays import Complexes, Floats, Ints
from obhl.dynamics.settings import DynamicsSettings
from obhl.dynamics.slabs import Slabs
from obhl.dynamics.spectrum import Spectrum


class Trajectory(Protocol):
    """M kets of size 2^n at some moments. Derivatives are by the coefficients and the clocks."""

    @property
    def states(self) -> Complexes:
        """(moments, 2^n, M)."""

    def tangents(self, kets: Ints) -> NDArray[Any]:
        """Those of some kets: (moments, 2^n, kets, derivatives), in any precision."""

    def gradient(self, costates: Complexes) -> Floats:
        """That of Re sum(conj(costates) * states), far cheaper than through `tangents`."""


class Segment(Protocol):
    """The same at some times under constant coefficients. Derivatives are by K of those."""

    @property
    def states(self) -> Complexes:
        """(times, 2^n, M)."""

    @property
    def velocities(self) -> Complexes:
        """Their derivatives by the time."""

    def tangents(self, kets: Ints) -> NDArray[Any]:
        """Those of some kets by each coefficient: (times, 2^n, kets, K), in any precision."""

    def tangents_along(self, directions: Floats) -> NDArray[Any]:
        """Those of all kets by the combinations of coefficients in the columns of `directions`."""

    def adjoint(self, costates: Complexes) -> tuple[Floats, Complexes]:
        """The gradient of Re sum(conj(costates) * states), (K,); and the costates of the starts."""


class Constant:
    """A `Segment` as a `Trajectory`, whose one clock is the time."""

    def __init__(self, segment: Segment) -> None:
        self._segment, self.states = segment, segment.states

    def tangents(self, kets: Ints) -> NDArray[Any]:
        by_term, by_time = self._segment.tangents(kets), self._segment.velocities[:, :, kets, None]
        return np.concatenate([by_term, by_time], axis=3, dtype=by_term.dtype)

    def gradient(self, costates: Complexes) -> Floats:
        by_time = np.vdot(costates, self._segment.velocities).real
        return np.append(self._segment.adjoint(costates)[0], by_time)


class Diagonalised:
    def __init__(self, spectrum: Spectrum, starts: Complexes, times: Floats) -> None:
        self._spectrum, self._starts, self._times = spectrum, starts, times
        self.states = spectrum.evolve(starts, times)

    @cached_property
    def velocities(self) -> Complexes:
        return self._spectrum.velocities(self._starts, self._times)

    def tangents(self, kets: Ints) -> NDArray[Any]:
        return self._spectrum.tangents(self._starts[:, kets], self._times)

    def tangents_along(self, directions: Floats) -> NDArray[Any]:
        generators = self._spectrum.generators.along(self._spectrum.learned, directions)
        spectrum = replace(
            self._spectrum, generators=generators, learned=np.arange(generators.count)
        )
        return spectrum.tangents(self._starts, self._times)

    def adjoint(self, costates: Complexes) -> tuple[Floats, Complexes]:
        spectrum, times = self._spectrum, self._times
        return spectrum.gradient(self._starts, times, costates), spectrum.pulled(times, costates)


class Series:
    """It keeps every T_k, for the derivatives."""

    def __init__(
        self,
        slabs: Slabs,
        coefficients: Floats,
        learned: Ints,
        starts: Complexes,
        times: Floats,
        settings: DynamicsSettings,
    ) -> None:
        self._slabs, self._learned, self._settings = slabs, learned, settings
        self._precision = np.complex64 if settings.single_precision else np.complex128
        hamiltonian = slabs.hamiltonian(coefficients)
        self._bound = max(hamiltonian.bound, 0.1 / max(abs(times).max(), 1e-100))
        self._twice = hamiltonian.times(-2j / self._bound)  # 2 A
        self._weights = _weights(self._bound * times, settings.series_tolerance)
        self._terms = terms = np.zeros((self._weights.shape[1], *starts.T.shape), dtype=complex)
        terms[0] = starts.T
        self._twice.add_product(terms[0] / 2, terms[1])
        for k in range(2, len(terms)):
            terms[k] = terms[k - 2]
            self._twice.add_product(terms[k - 1], terms[k])
        self.states = _combined(self._weights, terms).swapaxes(1, 2)

    @cached_property
    def velocities(self) -> Complexes:
        rows = self.states.swapaxes(1, 2).reshape(-1, self.states.shape[1])
        moved = np.zeros_like(rows)
        self._twice.add_product(rows, moved)
        moved *= self._bound / 2
        return moved.reshape(len(self.states), -1, rows.shape[1]).swapaxes(1, 2)

    def tangents(self, kets: Ints) -> NDArray[Any]:
        """The derivatives U_k of the T_k obey U_(k+1) = 2 A U_k + U_(k-1) + 2 dA T_k."""
        precision, weights, size = self._precision, self._leading_weights, self.states.shape[1]
        total = np.zeros((len(weights), len(kets) * len(self._learned), size), dtype=precision)
        if total.size:
            for some, terms in self._tangent_terms(kets, weights.shape[1], precision):
                total += _combined(weights[:, some], terms)
        total *= -2j / self._bound
        return total.reshape(len(total), len(kets), len(self._learned), size).transpose(0, 3, 1, 2)

    def tangents_along(self, directions: Floats) -> NDArray[Any]:
        return np.asarray(
            self.tangents(np.arange(self.states.shape[2])) @ directions.astype(np.float32)
        )

    @cached_property
    def _leading_weights(self) -> NDArray[Any]:
        """Those that are not lost in the derivatives' rounding."""
        limits = np.finfo(self._precision)
        count = np.flatnonzero(abs(self._weights).max(axis=0) > limits.eps)[-1] + 2
        return self._weights[:, :count].astype(limits.dtype)

    def _tangent_terms(
        self, kets: Ints, count: int, precision: type[np.complexfloating[Any, Any]]
    ) -> Iterator[tuple[slice, NDArray[Any]]]:
        """Runs of the U_k from k = 1 on, in units of -2i / w: each (k, kets x K, 2^n)."""
        (columns, values), twice = self._slabs.entries(self._learned), self._twice
        twice, sources = twice.times(1, precision), self._terms[:count, kets].astype(precision)
        sources[0] /= 2
        shape = len(kets) * len(columns), columns.shape[1]
        length = int(np.clip(self._settings.kept_entries // np.prod(shape), 3, 32))
        run = np.zeros((length, *shape), dtype=precision)  # a ring: U_k stands at (k - 1) % length
        for k in range(1, count):
            i = (k - 1) % length
            new = run[i].reshape(len(kets), *columns.shape)
            np.multiply(sources[k - 1].take(columns, axis=1), values, out=new)
            run[i] += run[i - 2]
            twice.add_product(run[i - 1], run[i])
            if i == length - 1 or k == count - 1:
                yield slice(k - i, k + 1), run[: i + 1]

    def adjoint(self, costates: Complexes) -> tuple[Floats, Complexes]:
        """By the recurrence run backwards: m_k = sum_t a_k(t) costate(t) - 2 A m_(k+1) + m_(k+2).

        The gradient is then Re sum over k of <m_(k+1)| 2 dA |T_k>, with half of that for k = 0.
        """
        precision, weights = self._precision, self._leading_weights
        pulled = _combined(weights.T, np.ascontiguousarray(costates.swapaxes(1, 2), precision))
        backwards, size = self._twice.times(-1, precision), pulled.shape[2]
        for k in range(len(pulled) - 1, 1, -1):
            backwards.add_product(pulled[k], pulled[k - 1])
            pulled[k - 2] += pulled[k]
        pulled[1] /= 2
        kets = self._terms[: len(pulled) - 1].reshape(-1, size).astype(precision)
        bras = pulled[1:].reshape(-1, size)
        backwards.add_product(pulled[1], pulled[0])
        gradient = 2 / self._bound * self._slabs.overlaps(bras, kets)[self._learned].imag
        return gradient, pulled[0].T.astype(complex)


def series_length(radians: float) -> float:
    """About how many terms a series needs. Past k = w t the Bessel functions die off quickly."""
    return float(radians + 10 * radians ** (1 / 3) + 4)


def _weights(radians: Floats, tolerance: float) -> Floats:
    """a_k(t): (times, terms)."""
    most = float(abs(radians).max())
    # J_k(x) is the k-th Fourier coefficient of exp(i x sin(angle)).
    count = 1 << int(np.log2(2.4 * series_length(most)) + 1)
    waves = np.exp(1j * np.outer(radians, np.sin(2 * np.pi / count * np.arange(count))))
    weights = 2 / count * np.fft.fft(waves).real[:, : count // 2]
    weights[:, 0] /= 2
    return weights[:, : np.flatnonzero(abs(weights).max(axis=0) > tolerance)[-1] + 2].copy()


def _combined(weights: NDArray[Any], terms: NDArray[Any]) -> NDArray[Any]:
    """Real weights times complex terms along their first axis, as one real product."""
    flat = weights @ terms.reshape(len(terms), -1).view(weights.dtype)
    return np.reshape(flat.view(terms.dtype), (len(weights), *terms.shape[1:]))
