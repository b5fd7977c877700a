"""The matrices of whole schedules, with their derivatives, for states of a few entries.

Each distinct step is exponentiated once, and each distinct product is formed once. A repeat is a
power, taken by squaring. All of that is done in a few array operations, however many steps and
schedules there are.

A matrix travels with its derivatives as a *dual*: (n, 1 + derivatives, n), its value at index 0.
The product rule multiplies two of them.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from obhl.arrays import Floats, Ints
from obhl.dynamics.gates import Gate
from obhl.dynamics.steps import Drive, Gates, Schedule, Step, Timing

Duals = NDArray[Any]  # (count, n, 1 + derivatives, n)

_LARGEST_EXPONENT = 0.5  # twelve terms of the series are then exact to 2e-14


class Products:
    """How to multiply out these `schedules`, which have no ramps. `groups` are as in `Ramps`."""

    def __init__(
        self, schedules: Sequence[Schedule], groups: Ints, gate: Callable[[Gate], sp.csr_array]
    ) -> None:
        self._numbers: dict[Step | tuple[int, int] | None, int] = {None: 0}  # 0 is the identity
        self._depths = [0]
        self._levels: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
        self._roots = np.array([self._of_all(own) for own in schedules], dtype=np.int64)
        leaves = [(i, step) for step, i in self._numbers.items() if isinstance(step, Drive)]
        self._drives = np.array([i for i, _ in leaves], dtype=np.int64)
        self._durations = np.array([step.duration for _, step in leaves], dtype=np.int64)
        self._shares = np.array([step.share for _, step in leaves])
        amplitudes = np.array([(1.0, *step.start) for _, step in leaves])
        self._weights = amplitudes[:, groups] if leaves else np.zeros((0, len(groups)))
        self._gates = {
            i: _multiplied([gate(own) for own in step.gates])
            for step, i in self._numbers.items()
            if isinstance(step, Gates)
        }
        self._by_level = [np.array(self._levels[depth]).T for depth in sorted(self._levels)]
        self.work = 10 * len(leaves) + len(self._depths)  # about so many products

    def duals(
        self,
        generators: NDArray[Any],
        terms: int,
        coefficients: Floats,
        timing: Timing,
        learned: Ints | None,
    ) -> Duals:
        """Of each schedule. Derivatives are by the `learned` coefficients and then by the clocks.

        `generators` is (coefficients, n, n). Those after the first so many `terms` dissipate, and
        so do not act through a negative duration.
        """
        n = generators.shape[1]
        lengths = timing.durations[self._durations] * self._shares
        acts = (lengths[:, None] >= 0) | (np.arange(len(coefficients)) < terms)
        weights = self._weights * acts
        totals = np.tensordot(weights * coefficients, generators, 1)[:, :, None]
        parts = [totals * lengths[:, None, None, None]]
        if learned is not None:
            by_coefficient = weights[:, learned] * lengths[:, None]
            by_clock = timing.slopes[self._durations] * self._shares[:, None]
            parts.append(generators[learned].swapaxes(0, 1) * by_coefficient[:, None, :, None])
            parts.append(totals * by_clock[:, None, :, None])
        exponents = np.concatenate(parts, axis=2)
        every = np.zeros((len(self._depths), *exponents.shape[1:]), dtype=generators.dtype)
        every[0, :, 0] = np.eye(n)
        every[self._drives] = _exponentials(exponents)
        for i, matrix in self._gates.items():
            every[i, :, 0] = matrix
        for products, later, earlier in self._by_level:
            every[products] = _product(every[later], every[earlier])
        return every[self._roots]

    def _of_all(self, schedule: Schedule) -> int:
        """Neighbours are paired off, so that the products form few levels."""
        numbers = [number for step in schedule if (number := self._of(step))] or [0]
        while len(numbers) > 1:
            pairs = zip(numbers[1::2], numbers[::2], strict=False)
            numbers = [*(self._joined(*pair) for pair in pairs), *numbers[len(numbers) & ~1 :]]
        return numbers[0]

    def _of(self, step: Step) -> int:
        if isinstance(step, Gates) and not step.gates:
            return 0
        if isinstance(step, Drive | Gates):
            return self._number(step, 0)
        total, square = 0, self._of_all(step.steps)
        for bit in range(step.times.bit_length()):
            square = self._joined(square, square) if bit else square
            total = self._joined(square, total) if step.times >> bit & 1 else total
        return total

    def _joined(self, later: int, earlier: int) -> int:
        if not later or not earlier:
            return later or earlier
        if (later, earlier) not in self._numbers:
            depth = 1 + max(self._depths[later], self._depths[earlier])
            self._levels[depth].append((self._number((later, earlier), depth), later, earlier))
        return self._numbers[later, earlier]

    def _number(self, key: Step | tuple[int, int], depth: int) -> int:
        if key not in self._numbers:
            self._numbers[key] = len(self._depths)
            self._depths.append(depth)
        return self._numbers[key]


def _multiplied(gates: Sequence[sp.csr_array]) -> NDArray[Any]:
    matrix = gates[0].toarray()
    for gate in gates[1:]:
        matrix = gate @ matrix
    return np.asarray(matrix)


def _product(later: Duals, earlier: Duals) -> Duals:
    count, n, columns, _ = later.shape
    first, second = (np.ascontiguousarray(own[:, :, 0]) for own in (later, earlier))
    product = (first @ earlier.reshape(count, n, columns * n)).reshape(later.shape)
    if columns > 1:
        moved = (later.reshape(count, n * columns, n) @ second).reshape(later.shape)
        product[:, :, 1:] += moved[:, :, 1:]
    return np.asarray(product)


def _exponentials(exponents: Duals) -> Duals:
    """By scaling and squaring, with the series summed in powers of A^4."""
    norms = abs(exponents[:, :, 0]).sum(axis=2).max(axis=1)
    halvings = np.ceil(np.log2(np.maximum(norms / _LARGEST_EXPONENT, 1))).astype(np.int64)
    powers = [exponents * (0.5**halvings)[:, None, None, None]]
    for _ in range(3):
        powers.append(_product(powers[0], powers[-1]))
    total, diagonal = powers[3] / math.factorial(12), np.arange(exponents.shape[1])
    for first in (8, 4, 0):
        total[:, diagonal, 0, diagonal] += 1 / math.factorial(first)
        for k, power in enumerate(powers[:3], first + 1):
            total += power / math.factorial(k)
        total = _product(powers[3], total) if first else total
    for done in range(halvings.max(initial=0)):
        own = total[halvings > done]
        total[halvings > done] = _product(own, own)
    return np.asarray(total)
