"""Kets through time, with their derivatives by some coefficients, in either of two ways.

Diagonalising costs the cube of a ket's size, whatever the time. A Chebyshev series (`series`) costs
about one product with H for each radian.
"""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from obhl.arrays import Complexes, Floats, Ints
from obhl.dynamics.spectrum import Spectrum
from obhl.memo import cached_property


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


def series_length(radians: float) -> float:
    """About how many terms a series needs. Past k = w t the Bessel functions die off quickly."""
    return float(radians + 10 * radians ** (1 / 3) + 4)
