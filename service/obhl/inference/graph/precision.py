"""The posterior precision over the unknowns, kept as a sum of blocks:

    P + sum over blocks b of D_b' M_b D_b,

with P the prior's precision, M_b a factor's information on some coefficients, and D_b their
Jacobian by the unknowns. No dense matrix spans a large device.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, reduce

import numpy as np

from obhl.arrays import Bools, Floats, Ints
from obhl.cores import spread
from obhl.inference.graph.unknowns import BlockJacobian, Unknowns
from obhl.linalg.frontal import Factorisation, Front, plan_fronts


class Layout:
    """Which unknowns are factored, and in what fronts.

    In a large model, *faint* unknowns, which the data barely touch, are eliminated to first order
    instead. A well calibrated control's are faint. Four dense controls would otherwise cost 125
    times the work. `jacobians` are without them, and `acting` lists the blocks that have any left.
    """

    def __init__(self, unknowns: Unknowns, jacobians: Sequence[BlockJacobian], faint: Bools):
        self.faint, self.factored = faint, np.flatnonzero(~faint)
        self.jacobians = [d.restricted(~faint) for d in jacobians] if faint.any() else jacobians
        self.acting = [b for b, jacobian in enumerate(self.jacobians) if len(jacobian.unknowns)]
        patterns = [self.jacobians[b].unknowns for b in self.acting]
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

    @cached_property
    def factorisation(self) -> Factorisation:
        """Of the factored unknowns. Raises `numpy.linalg.LinAlgError` unless positive definite."""
        fronts = iter([self.dense.copy()]) if self._is_whole else self._assembled()
        return Factorisation(self.layout.fronts, fronts)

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
        for jacobian, matrix in zip(self.jacobians, self.matrices, strict=True):
            diagonal[jacobian.unknowns] += jacobian.pulled_diagonal(matrix)
        return diagonal

    def inverse_diagonal(self) -> Floats:
        diagonal = np.ones(self.unknowns.size)
        diagonal[self.layout.factored] = self.factorisation.inverse_diagonal()
        return diagonal

    def marginals(self) -> tuple[Floats, list[Floats]]:
        """With C the inverse: each unknown's variance diag(C), and each block's D_b C D_b'."""
        layout, variance = self.layout, np.ones(self.unknowns.size)
        covariances = [np.zeros(matrix.shape) for matrix in self.matrices]
        if layout.faint.any():
            for covariance, jacobian in zip(covariances, self.jacobians, strict=True):
                gram = jacobian.restricted(layout.faint).gram
                covariance[gram.row, gram.col] = gram.data
        for front, inverse in self.factorisation.inverse_fronts():
            variance[layout.factored[front.unknowns]] = inverse.diagonal()
            for places, numbers in _by_places(front):
                own = inverse[places].take(places, axis=1)
                for b in (layout.acting[n] for n in numbers if n < len(layout.acting)):
                    covariances[b] += layout.jacobians[b].push_forward(own)
        return variance, covariances

    def _assembled(self) -> Iterator[Floats]:
        """For each front, the sum of the blocks that are added there."""
        for front in self.layout.fronts:
            size = len(front.unknowns)
            flat = np.zeros(size * size)
            flat[: front.pivots * (size + 1) : size + 1] = self._diagonal
            for places, numbers in _by_places(front):
                block = reduce(np.add, spread(self._block, numbers)).ravel()
                if len(places) == size:
                    flat += block
                else:
                    np.add.at(flat, (places[:, None] * size + places).ravel(), block)
            yield flat.reshape(size, size)

    def _block(self, number: int) -> Floats:
        """After the factors' blocks comes one for the prior's correlations, if it has any."""
        if number < len(self.layout.acting):
            b = self.layout.acting[number]
            return self.layout.jacobians[b].pull_back(self.matrices[b])
        return self.unknowns.correlating

    def _data_times(self, columns: Floats) -> Floats:
        product = np.zeros(columns.shape)
        for d, matrix in zip(self.jacobians, self.matrices, strict=True):
            product[d.unknowns] += d.transposed @ (matrix @ (d.matrix @ columns[d.unknowns]))
        return product

    def _faint(self) -> Bools:
        """Unknowns whose joint information is small, as Gershgorin's row sums prove."""
        if self.is_dense:
            return np.zeros(self.unknowns.size, dtype=bool)
        bound = self.unknowns.settings.faint_information
        candidate = self.data_diagonal() < bound / 4
        candidate[self.unknowns.correlated] = False
        sums = np.zeros(self.unknowns.size)
        for jacobian, matrix in zip(self.jacobians, self.matrices, strict=True):
            d = jacobian.magnitudes
            sums[d.unknowns] += d.transposed @ (abs(matrix) @ (d.matrix @ candidate[d.unknowns]))
        return candidate & (sums < bound)


def _by_places(front: Front) -> list[tuple[Ints, list[int]]]:
    """Its blocks' numbers. Several probes' stand in the same places, which are slow to index."""
    found: dict[bytes, tuple[Ints, list[int]]] = {}
    for number, places in front.blocks:
        found.setdefault(places.tobytes(), (places, []))[1].append(number)
    return list(found.values())
