"""The posterior precision: the prior's, plus every factor's blocks."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from obhl.arrays import Floats
from obhl.inference.frontal import Factorisation, Front, plan_fronts
from obhl.inference.unknowns import Lift, Unknowns


class Precision:
    """Over `unknowns`: the prior precision plus each matrix, raised by its lift."""

    def __init__(
        self,
        unknowns: Unknowns,
        lifts: Sequence[Lift],
        matrices: Sequence[Floats],
        fronts: Sequence[Front] | None = None,
    ) -> None:
        self.unknowns, self.lifts, self.matrices = unknowns, lifts, matrices
        self._acting = [b for b, lift in enumerate(lifts) if len(lift.unknowns)]
        patterns = [lifts[b].unknowns for b in self._acting]
        if len(unknowns.correlated):
            patterns.append(unknowns.correlated)
        self.fronts = fronts or plan_fronts(unknowns.size, patterns)

    def with_matrices(self, matrices: Sequence[Floats]) -> "Precision":
        return Precision(self.unknowns, self.lifts, matrices, self.fronts)

    @cached_property
    def factorisation(self) -> Factorisation:
        return Factorisation(self.fronts, self.assembled())

    def assembled(self) -> Iterator[Floats]:
        """For each front, the sum of what is added there. With one front, the whole matrix."""
        for front in self.fronts:
            size = len(front.unknowns)
            matrix = np.zeros((size, size))
            matrix.flat[: front.pivots * (size + 1) : size + 1] = 1.0
            for number, places in front.blocks:
                np.add.at(
                    matrix.ravel(),
                    (places[:, None] * size + places).ravel(),
                    self._block(number).ravel(),
                )
            yield matrix

    def _block(self, number: int) -> Floats:
        if number < len(self._acting):
            b = self._acting[number]
            return self.lifts[b].raised(self.matrices[b])
        correlated = self.unknowns.correlated
        prior = self.unknowns.prior_precision[correlated][:, correlated].toarray()
        return np.asarray(prior - np.eye(len(correlated)))

    def times(self, columns: Floats) -> Floats:
        product = np.asarray(self.unknowns.prior_precision @ columns)
        for lift, matrix in zip(self.lifts, self.matrices, strict=True):
            product[lift.unknowns] += lift.raised(matrix) @ columns[lift.unknowns]
        return product

    def data_diagonal(self) -> Floats:
        diagonal = np.zeros(self.unknowns.size)
        for lift, matrix in zip(self.lifts, self.matrices, strict=True):
            diagonal[lift.unknowns] += lift.weight**2 * matrix.diagonal()[lift.place]
        return diagonal

    def marginals(self) -> tuple[Floats, list[Floats]]:
        """Each unknown's variance, and the covariance of each block's slots."""
        variance = np.zeros(self.unknowns.size)
        covariances = [np.zeros((0, 0))] * len(self.lifts)
        for front, inverse in self.factorisation.inverse_fronts():
            variance[front.unknowns] = inverse.diagonal()
            for number, places in front.blocks:
                if number < len(self._acting):
                    b = self._acting[number]
                    covariances[b] = self.lifts[b].lowered(inverse[places].take(places, axis=1))
        return variance, [
            covariance if len(covariance) else np.zeros((lift.slots, lift.slots))
            for lift, covariance in zip(self.lifts, covariances, strict=True)
        ]
