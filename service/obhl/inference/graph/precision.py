"""The posterior precision over the unknowns, kept as a sum of blocks:

    P + sum over blocks b of D_b' M_b D_b,

with P the prior's precision, M_b a factor's information on some coefficients, and D_b their
Jacobian by the unknowns. No dense matrix spans a large device.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Floats, Ints, Mapped
from obhl.cores import spread, streamed
from obhl.inference.graph.unknowns import BlockJacobian, Unknowns
from obhl.linalg.frontal import Factorisation, Front, plan_fronts
from obhl.memo import cached_property


@dataclass(frozen=True, eq=False)
class BlockCovariance:
    """D C D' on one block: that of the `factored` unknowns, which blocks may share, plus that of
    the `faint` ones.
    """

    factored: Floats
    faint: sp.coo_array | None

    @property
    def matrix(self) -> Floats:
        if self.faint is None:
            return self.factored
        matrix = self.factored.copy()
        matrix[self.faint.row, self.faint.col] += self.faint.data
        return matrix

    @cached_property
    def diagonal(self) -> Floats:
        return self.factored.diagonal() + (0.0 if self.faint is None else self.faint.diagonal())

    def trace_with(self, matrix: Floats) -> float:
        """Of its product with a symmetric `matrix`."""
        faint = self.faint
        further = 0.0 if faint is None else matrix[faint.row, faint.col] @ faint.data
        return float(np.vdot(matrix, self.factored) + further)


class Layout:
    """Which unknowns are factored, and in what fronts.

    In a large model, *faint* unknowns, which the data barely touch, are eliminated to first order
    instead. A well calibrated control's are faint. Four dense controls would otherwise cost 125
    times the work. `jacobians` are without them. `groups` lists the blocks that have any left,
    and those with equal Jacobians together. The fronts' blocks are these groups.
    """

    def __init__(self, unknowns: Unknowns, jacobians: Sequence[BlockJacobian], faint: Bools):
        self.faint, self.factored = faint, np.flatnonzero(~faint)
        self.jacobians = [d.restricted(~faint) for d in jacobians] if faint.any() else jacobians
        alike: dict[bytes, list[int]] = {}
        for b, jacobian in enumerate(self.jacobians):
            if len(jacobian.unknowns):
                alike.setdefault(jacobian.content, []).append(b)
        self.groups = list(alike.values())
        patterns = [self.jacobians[group[0]].unknowns for group in self.groups]
        if len(unknowns.correlated):
            patterns.append(unknowns.correlated)
        numbers, settings = np.cumsum(~faint) - 1, unknowns.settings
        self.fronts = plan_fronts(
            len(self.factored),
            [numbers[pattern] for pattern in patterns],
            settings.fewest_pivots,
            settings.dense_unknowns,
        )


class Precision:
    """`matrices` are the M_b, and `jacobians` the D_b. `damping` is added to the diagonal."""

    def __init__(
        self,
        unknowns: Unknowns,
        jacobians: Sequence[BlockJacobian],
        matrices: Sequence[Floats],
        layout: Layout | None = None,
        damping: float = 0.0,
    ) -> None:
        self.unknowns, self.jacobians, self.matrices = unknowns, jacobians, matrices
        self.layout = layout or Layout(unknowns, jacobians, self._faint())
        self._diagonal = 1 + damping
        self._factorisation: Factorisation | None = None
        self._awaiting: Sequence[Floats] | None = None  # `_blocks`, kept only until it is factored

    @property
    def is_dense(self) -> bool:
        """Whether it is small enough to be written out."""
        return self.unknowns.size <= self.unknowns.settings.dense_unknowns

    @property
    def _is_whole(self) -> bool:
        """Whether one front holds all of it."""
        return len(self.layout.fronts) == 1 and not self.layout.faint.any()

    def with_matrices(self, matrices: Sequence[Floats]) -> "Precision":
        return Precision(self.unknowns, self.jacobians, matrices, self.layout)

    def blended(self, other: "Precision", share: float) -> "Precision":
        """share x this + (1 - share) x another with the same layout."""
        if share == 1:
            return self
        blend = self.with_matrices(_blends(self.matrices, other.matrices, share))
        if self._factorisation is None:
            self._awaiting = self._blocks()
        blend._awaiting = _blends(self._blocks(), other._blocks(), share)
        return blend

    def factorable(self) -> "Precision":
        """Itself, unless its information is so great that rounding has swamped the prior.

        The information is then scaled down to where it does not, which only widens error bars.
        """
        try:
            _ = self.factorisation
        except np.linalg.LinAlgError:
            share = min(self.unknowns.settings.most_information / self.data_diagonal().max(), 1.0)
            return self.with_matrices([share * matrix for matrix in self.matrices])
        return self

    @property
    def factorisation(self) -> Factorisation:
        """Of the factored unknowns. Raises `numpy.linalg.LinAlgError` unless positive definite."""
        if self._factorisation is None:
            fronts = iter([self.dense.copy()]) if self._is_whole else self._assembled()
            self._factorisation = Factorisation(self.layout.fronts, fronts)
            self._awaiting = None
        return self._factorisation

    @cached_property
    def dense(self) -> Floats:
        """The whole matrix: (unknowns, unknowns)."""
        return next(self._assembled()) if self._is_whole else self.times(np.eye(self.unknowns.size))

    def times(self, columns: Floats) -> Floats:
        if self._is_whole:
            return self.dense @ columns
        return np.asarray(self.unknowns.prior_precision @ columns + self._data_times(columns))

    def solve(self, columns: Floats) -> Floats:
        """The inverse times `columns`. Faint unknowns take one sweep of Gauss and Seidel."""
        faint, factored = self.layout.faint, self.layout.factored
        if not faint.any():
            return self.factorisation.solve(columns)
        rest = columns - self._data_times((columns.T * faint).T / self._diagonal)
        solution = np.zeros_like(rest)
        solution[factored] = self.factorisation.solve(rest[factored])
        solution[faint] = (rest - self._data_times(solution))[faint] / self._diagonal
        return solution

    def draws(self, noise: Floats) -> Floats:
        """Columns of independent unit noise, as draws whose covariance is the inverse."""
        draws, factored = noise.copy(), self.layout.factored
        draws[factored] = self.factorisation.draws(noise[factored])
        return draws

    def damped_solve(self, damping: float, right: Floats) -> Floats:
        """(precision + damping I)^-1 right."""
        if self._is_whole:
            return np.asarray(np.linalg.solve(self.dense + damping * np.eye(len(right)), right))
        damped = Precision(self.unknowns, self.jacobians, self.matrices, self.layout, damping)
        return damped.solve(right)

    def data_diagonal(self) -> Floats:
        """The diagonal without the prior's part."""
        diagonal = np.zeros(self.unknowns.size)
        blocks = range(len(self.jacobians))
        parts = spread(lambda b: self.jacobians[b].pulled_diagonal(self.matrices[b]), blocks, 10)
        for jacobian, part in zip(self.jacobians, parts, strict=True):
            diagonal[jacobian.unknowns] += part
        return diagonal

    def inverse_diagonal(self) -> Floats:
        diagonal = np.ones(self.unknowns.size)
        diagonal[self.layout.factored] = self.factorisation.inverse_diagonal()
        return diagonal

    def marginals(self) -> tuple[Floats, list[BlockCovariance]]:
        """With C the inverse: each unknown's variance diag(C), and each block's D_b C D_b'."""
        layout, variance = self.layout, np.ones(self.unknowns.size)
        inverses: dict[int, Floats] = {}
        for front, inverse in self.factorisation.inverse_fronts():
            variance[layout.factored[front.unknowns]] = inverse.diagonal()
            for places, numbers in _by_places(front):
                inverses |= dict.fromkeys(numbers, inverse[places].take(places, axis=1))

        def pushed(number: int) -> Floats:
            return layout.jacobians[layout.groups[number][0]].push_forward(inverses.pop(number))

        by_group = zip(layout.groups, spread(pushed, range(len(layout.groups))), strict=True)
        factored = {b: covariance for group, covariance in by_group for b in group}
        has_faint = layout.faint.any()
        return variance, [
            BlockCovariance(
                factored[b] if b in factored else np.zeros(self.matrices[b].shape),
                jacobian.restricted(layout.faint).gram if has_faint else None,
            )
            for b, jacobian in enumerate(self.jacobians)
        ]

    def _blocks(self) -> Sequence[Floats]:
        """D' M D for each group, and then the prior's correlations, if it has any."""

        def pulled(group: Sequence[int]) -> Floats:
            total = reduce(np.add, (self.matrices[b] for b in group))
            return self.layout.jacobians[group[0]].pull_back(total)

        return self._awaiting or [*spread(pulled, self.layout.groups), self.unknowns.correlating]

    def _assembled(self) -> Iterator[Floats]:
        """For each front, the sum of the blocks that are added there."""
        blocks = self._blocks()

        def summed(front: Front) -> Floats:
            size = len(front.unknowns)
            flat = np.zeros(size * size)
            flat[: front.pivots * (size + 1) : size + 1] = self._diagonal
            for places, numbers in _by_places(front):
                block = reduce(np.add, (blocks[number] for number in numbers)).ravel()
                if len(places) == size:
                    flat += block
                else:
                    np.add.at(flat, (places[:, None] * size + places).ravel(), block)
            return flat.reshape(size, size)

        return streamed(summed, self.layout.fronts, 10)

    def _data_times(self, columns: Floats) -> Floats:
        return _summed_products(self.jacobians, self.matrices.__getitem__, columns)

    def _faint(self) -> Bools:
        """Unknowns whose joint information is small, as Gershgorin's row sums prove."""
        if self.is_dense:
            return np.zeros(self.unknowns.size, dtype=bool)
        bound = self.unknowns.settings.faint_information
        candidate = self.data_diagonal() < bound / 4
        candidate[self.unknowns.correlated] = False
        magnitudes = [jacobian.magnitudes for jacobian in self.jacobians]
        sums = _summed_products(
            magnitudes, lambda b: abs(self.matrices[b]), candidate.astype(float)
        )
        return candidate & (sums < bound)


def _blends(first: Sequence[Floats], second: Sequence[Floats], share: float) -> Sequence[Floats]:
    return Mapped(lambda b: share * first[b] + (1 - share) * second[b], range(len(first)))


def _summed_products(
    jacobians: Sequence[BlockJacobian], matrix: Callable[[int], Floats], columns: Floats
) -> Floats:
    """The sum over blocks b of D_b' matrix(b) D_b, times `columns`."""

    def part(b: int) -> Floats:
        d = jacobians[b]
        return np.asarray(d.transposed @ (matrix(b) @ (d.matrix @ columns[d.unknowns])))

    product = np.zeros(columns.shape)
    for jacobian, own in zip(jacobians, streamed(part, range(len(jacobians)), 10), strict=True):
        product[jacobian.unknowns] += own
    return product


def _by_places(front: Front) -> list[tuple[Ints, list[int]]]:
    """Its blocks' numbers. Several probes' stand in the same places, which are slow to index."""
    found: dict[bytes, tuple[Ints, list[int]]] = {}
    for number, places in front.blocks:
        found.setdefault(places.tobytes(), (places, []))[1].append(number)
    return list(found.values())
