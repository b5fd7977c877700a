"""The posterior's shape: all that follows from the factors' tangents, wherever the mean is."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from obhl.arrays import Floats
from obhl.inference.precision import Precision
from obhl.inference.sandwich import Covariance, Inverse, sandwich
from obhl.inference.tangent import Tangent
from obhl.inference.unknowns import ProbeMap, Unknowns


class Shape:
    def __init__(
        self, unknowns: Unknowns, maps: Sequence[ProbeMap], tangents: Sequence[Tangent]
    ) -> None:
        self._unknowns, self._maps, self.tangents = unknowns, maps, tangents
        self._parts = [tangent.linearisation for tangent in tangents]

    @cached_property
    def precision(self) -> Precision:
        blocks = [
            (m.lift(block.slots), block.matrix)
            for m, part in zip(self._maps, self._parts, strict=True)
            for block in part.information
        ]
        return Precision(self._unknowns, [b[0] for b in blocks], [b[1] for b in blocks])

    @cached_property
    def _marginals(self) -> tuple[Floats, list[list[Floats]]]:
        variance, covariances = self.precision.marginals()
        remaining = iter(covariances)
        return variance, [[next(remaining) for _ in part.information] for part in self._parts]

    @property
    def variance(self) -> Floats:
        """Of each unknown, by the Gauss-Newton precision."""
        return self._marginals[0]

    @property
    def block_covariances(self) -> list[list[Floats]]:
        """For each factor, the covariance of the slots of each of its information blocks."""
        return self._marginals[1]

    @cached_property
    def spreads(self) -> list[Floats]:
        """For each factor, the variance of its dynamics."""
        spreads = [m.prior_spread.copy() for m in self._maps]
        for spread, part, covariances in zip(
            spreads, self._parts, self.block_covariances, strict=True
        ):
            for block, covariance in zip(part.information, covariances, strict=True):
                spread[block.slots] = np.maximum(covariance.diagonal(), 0)
        return spreads

    @cached_property
    def volume_gradient(self) -> Floats:
        gradient = np.zeros(self._unknowns.size)
        for m, part, covariances in zip(
            self._maps, self._parts, self.block_covariances, strict=True
        ):
            if (by_slot := part.volume_gradient(covariances)) is not None:
                gradient += m.transposed @ by_slot
        return gradient

    @cached_property
    def determined(self) -> list[float]:
        """How many parameters each factor's data determine: trace(covariance x information)."""
        return [
            sum(
                float(np.vdot(b.matrix, c))
                for b, c in zip(part.information, covariances, strict=True)
            )
            for part, covariances in zip(self._parts, self.block_covariances, strict=True)
        ]

    @cached_property
    def covariance(self) -> Covariance:
        """The one that is reported."""
        if not self._unknowns.size or all(t.factor.kind == "likelihood" for t in self.tangents):
            return Inverse(self.precision, self.variance)
        curvatures = [block.matrix for part in self._parts for block in part.curvature()]
        return sandwich(self.precision, curvatures)
