"""Sparse symmetric matrices given as sums of dense blocks, factored by the frontal method.

Unknowns are eliminated in order, a chunk at a time. Only a *front* is ever dense: the chunk, and
the later unknowns tied to it. On a chain that makes every operation linear in its length.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.linalg.products import inverse_root


@dataclass(frozen=True, eq=False)
class Front:
    """Its first `pivots` unknowns are eliminated here; `carried` locates the last front's rest.

    `blocks` holds the number of each block that is added here, and where its unknowns stand.
    """

    unknowns: Ints
    pivots: int
    carried: Ints
    blocks: Sequence[tuple[int, Ints]]


def plan_fronts(size: int, patterns: Sequence[Ints], fewest: int, most: int) -> list[Front]:
    """The fronts for blocks on these sets of unknowns, each of them non-empty.

    A front eliminates between `fewest` and `most` unknowns. Up to `most` in all make one front,
    unless several would take under a tenth of the work.
    """
    whole = [Front(np.arange(size), size, np.zeros(0, dtype=np.int64), list(enumerate(patterns)))]
    if size < 3 * fewest:
        return whole
    fronts = _cut(size, patterns, fewest, most)
    is_worth_it = sum(front.pivots * len(front.unknowns) ** 2 for front in fronts) < size**3 / 10
    return fronts if size > most or is_worth_it else whole


def _cut(size: int, patterns: Sequence[Ints], fewest: int, most: int) -> list[Front]:
    """Cutting where blocks begin keeps each front no wider than its blocks."""
    firsts = np.array([pattern.min() for pattern in patterns], dtype=np.int64)
    bounds = [0]
    for first in [*np.unique(firsts).tolist(), size]:
        while first - bounds[-1] > most:
            bounds.append(bounds[-1] + most // 2)
        if first - bounds[-1] >= fewest and first < size:
            bounds.append(first)
    fronts, rest = [], np.zeros(0, dtype=np.int64)
    for start, stop in zip(bounds, [*bounds[1:], size], strict=True):
        here = np.flatnonzero((firsts >= start) & (firsts < stop)).tolist()
        unknowns = np.unique(
            np.concatenate([np.arange(start, stop), rest, *(patterns[b] for b in here)])
        )
        blocks = [(b, np.searchsorted(unknowns, patterns[b])) for b in here]
        fronts.append(Front(unknowns, stop - start, np.searchsorted(unknowns, rest), blocks))
        rest = unknowns[stop - start :]
    return fronts


class Factorisation:
    """A positive definite sum of blocks. Raises `numpy.linalg.LinAlgError` if it is not.

    Each front [[A, B], [B', D]], with A on its pivots, keeps W = chol(A)^-1 and K = W B, and hands
    the Schur complement D - K' K on to the next.
    """

    def __init__(self, fronts: Sequence[Front], assembled: Iterator[Floats]) -> None:
        """`assembled` gives, for each front, the sum of the blocks that are added there."""
        self.fronts = fronts
        self.log_determinant = 0.0
        self._steps: list[tuple[Floats, Floats]] = []
        rest = np.zeros((0, 0))
        for front, matrix in zip(fronts, assembled, strict=True):
            matrix[_square(front.carried)] += rest
            k = front.pivots
            whiten = inverse_root(matrix[:k, :k])
            self.log_determinant -= 2 * float(np.log(whiten.diagonal()).sum())
            coupling = whiten @ matrix[:k, k:]
            rest = matrix[k:, k:] - coupling.T @ coupling
            self._steps.append((whiten, coupling))

    def solve(self, right: Floats) -> Floats:
        """The inverse times `right`, of shape (unknowns,) or (unknowns, columns)."""
        solution = np.array(right, dtype=float)
        for front, (whiten, coupling) in zip(self.fronts, self._steps, strict=True):
            pivots, rest = np.split(front.unknowns, [front.pivots])
            solution[pivots] = whiten @ solution[pivots]
            solution[rest] -= coupling.T @ solution[pivots]
        return self._substituted(solution)

    def draws(self, noise: Floats) -> Floats:
        """Columns of independent unit noise, as draws whose covariance is the inverse."""
        return self._substituted(noise.copy())

    def _substituted(self, solution: Floats) -> Floats:
        """L'^-1 times it, in place, for the Cholesky factor L."""
        for front, (whiten, coupling) in zip(self.fronts[::-1], self._steps[::-1], strict=True):
            pivots, rest = np.split(front.unknowns, [front.pivots])
            solution[pivots] = whiten.T @ (solution[pivots] - coupling @ solution[rest])
        return solution

    def inverse_fronts(self) -> Iterator[tuple[Front, Floats]]:
        """Selected inversion: the inverse on each front's unknowns, last front first.

        With Z the inverse on the front's later unknowns and F = A^-1 B, it is
        [[A^-1 + F Z F', -F Z], [-Z F', Z]] (Takahashi's recurrence).
        """
        later = np.zeros((0, 0))
        for front, (whiten, coupling) in zip(self.fronts[::-1], self._steps[::-1], strict=True):
            k = front.pivots
            gain = whiten.T @ coupling
            inverse = np.empty((len(front.unknowns),) * 2)
            inverse[k:, k:] = later
            inverse[:k, k:] = cross = -gain @ later
            inverse[k:, :k] = cross.T
            inverse[:k, :k] = whiten.T @ whiten - cross @ gain.T
            yield front, inverse
            later = inverse[_square(front.carried)]

    def inverse_diagonal(self) -> Floats:
        parts = [
            inverse.diagonal()[: front.pivots].copy() for front, inverse in self.inverse_fronts()
        ]
        return np.concatenate(parts[::-1])


def _square(places: Ints) -> tuple[slice, slice] | tuple[Ints, ...]:
    """An index for these sorted rows and columns; slices, which are much faster, if they can be."""
    if len(places) and places[-1] - places[0] == len(places) - 1:
        return (slice(places[0], places[-1] + 1),) * 2
    return np.ix_(places, places)
