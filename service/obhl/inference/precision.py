"""The posterior precision: the prior's, plus every factor's blocks."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from obhl.arrays import Bools, Floats
from obhl.inference.frontal import ALWAYS_DENSE, Factorisation, plan_fronts
from obhl.inference.unknowns import Lift, Unknowns

_FAINT = 0.02  # information beside the prior's; it bounds the relative error of any variance


class Layout:
    """Which unknowns are factored, and in what fronts.

    In a large model, unknowns that the data barely touch, such as a well calibrated control's, are
    eliminated to first order instead. Four dense controls would otherwise cost 125 times the work.
    """

    def __init__(self, unknowns: Unknowns, lifts: Sequence[Lift], faint: Bools) -> None:
        self.faint = faint
        self.factored = np.flatnonzero(~faint)
        self.lifts = [lift.restricted(~faint) for lift in lifts] if faint.any() else lifts
        self.acting = [b for b, lift in enumerate(self.lifts) if len(lift.unknowns)]
        patterns = [self.lifts[b].unknowns for b in self.acting]
        if len(unknowns.correlated):
            patterns.append(unknowns.correlated)
        numbers = np.cumsum(~faint) - 1
        self.fronts = plan_fronts(len(self.factored), [numbers[pattern] for pattern in patterns])


class Precision:
    """Over `unknowns`: the prior precision plus each matrix, raised by its lift."""

    def __init__(
        self,
        unknowns: Unknowns,
        lifts: Sequence[Lift],
        matrices: Sequence[Floats],
        layout: Layout | None = None,
    ) -> None:
        self.unknowns, self.lifts, self.matrices = unknowns, lifts, matrices
        self.layout = layout or Layout(unknowns, lifts, self._faint())

    def with_matrices(self, matrices: Sequence[Floats]) -> "Precision":
        return Precision(self.unknowns, self.lifts, matrices, self.layout)

    @cached_property
    def factorisation(self) -> Factorisation:
        """Of the factored unknowns. Raises `numpy.linalg.LinAlgError` unless positive definite."""
        return Factorisation(self.layout.fronts, self.assembled())

    def assembled(self) -> Iterator[Floats]:
        """For each front, the sum of what is added there. In a small model, the whole matrix."""
        for front in self.layout.fronts:
            size = len(front.unknowns)
            flat = np.zeros(size * size)
            flat[: front.pivots * (size + 1) : size + 1] = 1.0
            for number, places in front.blocks:
                np.add.at(
                    flat, (places[:, None] * size + places).ravel(), self._block(number).ravel()
                )
            yield flat.reshape(size, size)

    def times(self, columns: Floats) -> Floats:
        return np.asarray(self.unknowns.prior_precision @ columns + self._data_times(columns))

    def solve(self, columns: Floats) -> Floats:
        faint, factored = self.layout.faint, self.layout.factored
        if not faint.any():
            return self.factorisation.solve(columns)
        rest = columns - self._data_times((columns.T * faint).T)
        solution = np.zeros_like(rest)
        solution[factored] = self.factorisation.solve(rest[factored])
        solution[faint] = (rest - self._data_times(solution))[faint]
        return solution

    def data_diagonal(self) -> Floats:
        diagonal = np.zeros(self.unknowns.size)
        for lift, matrix in zip(self.lifts, self.matrices, strict=True):
            diagonal[lift.unknowns] += lift.weight**2 * matrix.diagonal()[lift.place]
        return diagonal

    def inverse_diagonal(self) -> Floats:
        diagonal = np.ones(self.unknowns.size)
        diagonal[self.layout.factored] = self.factorisation.inverse_diagonal()
        return diagonal

    def marginals(self) -> tuple[Floats, list[Floats]]:
        """Each unknown's variance, and the covariance of each block's slots."""
        layout, variance = self.layout, np.ones(self.unknowns.size)
        covariances = [
            np.diag(lift.fed(lift.weight * layout.faint[lift.unknowns])) for lift in self.lifts
        ]
        for front, inverse in self.factorisation.inverse_fronts():
            variance[layout.factored[front.unknowns]] = inverse.diagonal()
            for number, places in front.blocks:
                if number < len(layout.acting):
                    b = layout.acting[number]
                    covariances[b] += layout.lifts[b].lowered(inverse[places].take(places, axis=1))
        return variance, covariances

    def _block(self, number: int) -> Floats:
        if number < len(self.layout.acting):
            b = self.layout.acting[number]
            return self.layout.lifts[b].raised(self.matrices[b])
        correlated = self.unknowns.correlated
        prior = self.unknowns.prior_precision[correlated][:, correlated].toarray()
        return np.asarray(prior - np.eye(len(correlated)))

    def _data_times(self, columns: Floats) -> Floats:
        product = np.zeros(columns.shape)
        for lift, matrix in zip(self.lifts, self.matrices, strict=True):
            by_slot = matrix @ lift.fed(columns[lift.unknowns])
            product[lift.unknowns] += (by_slot[lift.place].T * lift.weight).T
        return product

    def _faint(self) -> Bools:
        """Unknowns whose joint information is bounded by `_FAINT`, by Gershgorin's row sums."""
        if self.unknowns.size <= ALWAYS_DENSE:
            return np.zeros(self.unknowns.size, dtype=bool)
        candidate = self.data_diagonal() < _FAINT / 4
        candidate[self.unknowns.correlated] = False
        sums = np.zeros(self.unknowns.size)
        for lift, matrix in zip(self.lifts, self.matrices, strict=True):
            feeding = lift.fed(np.sign(lift.weight) * candidate[lift.unknowns])
            sums[lift.unknowns] += abs(lift.weight) * (abs(matrix) @ feeding)[lift.place]
        return candidate & (sums < _FAINT)
