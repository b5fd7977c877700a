"""The posterior's cost to second order at one point, with every factor linearised there."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from obhl.arrays import Floats
from obhl.inference.factor import Factor, Linearisation
from obhl.inference.precision import Precision
from obhl.inference.sandwich import Covariance, Inverse, sandwich
from obhl.inference.unknowns import unknowns_of
from obhl.model import Model, Probe


class Expansion:
    """`point` is in the model's unknowns. `spreads` has, for a probe, the variance of its dynamics
    to linearise with; the default is the prior's.
    """

    def __init__(
        self,
        model: Model,
        factors: Sequence[Factor],
        point: Floats,
        spreads: Mapping[Probe, Floats] | None = None,
    ) -> None:
        self.model, self.factors, self.point = model, factors, point
        self.unknowns = unknowns_of(model)
        self.maps = [self.unknowns.map(model, factor.probe) for factor in factors]
        self.spreads = [
            (spreads or {}).get(f.probe, m.prior_spread)
            for f, m in zip(factors, self.maps, strict=True)
        ]
        self.linearisations: list[Linearisation] = [
            factor.linearise(m.base + m.matrix @ point, spread)
            for factor, m, spread in zip(factors, self.maps, self.spreads, strict=True)
        ]
        self._prior_gradient = self.unknowns.prior_precision @ point
        self.cost = float(
            point @ self._prior_gradient / 2 + sum(part.cost for part in self.linearisations)
        )

    @cached_property
    def precision(self) -> Precision:
        blocks = [
            (m.lift(block.slots), block.matrix)
            for m, part in zip(self.maps, self.linearisations, strict=True)
            for block in part.information
        ]
        return Precision(self.unknowns, [b[0] for b in blocks], [b[1] for b in blocks])

    @cached_property
    def _marginals(self) -> tuple[Floats, list[list[Floats]]]:
        variance, covariances = self.precision.marginals()
        remaining = iter(covariances)
        return variance, [
            [next(remaining) for _ in part.information] for part in self.linearisations
        ]

    @property
    def variance(self) -> Floats:
        """Of each unknown, by the Gauss-Newton precision."""
        return self._marginals[0]

    @property
    def block_covariances(self) -> list[list[Floats]]:
        """For each factor, the covariance of the slots of each of its information blocks."""
        return self._marginals[1]

    @cached_property
    def next_spreads(self) -> dict[Probe, Floats]:
        spreads = [m.prior_spread.copy() for m in self.maps]
        for spread, part, covariances in zip(
            spreads, self.linearisations, self.block_covariances, strict=True
        ):
            for block, covariance in zip(part.information, covariances, strict=True):
                spread[block.slots] = np.maximum(covariance.diagonal(), 0)
        return {f.probe: spread for f, spread in zip(self.factors, spreads, strict=True)}

    @cached_property
    def gradient(self) -> Floats:
        gradient = np.array(self._prior_gradient)
        for m, part, covariances in zip(
            self.maps, self.linearisations, self.block_covariances, strict=True
        ):
            volume = part.volume_gradient(covariances)
            gradient += m.transposed @ (part.gradient if volume is None else part.gradient + volume)
        return gradient

    @cached_property
    def step(self) -> Floats:
        return -self.precision.factorisation.solve(self.gradient)

    @cached_property
    def determined(self) -> list[float]:
        """How many parameters each factor's data determine: trace(covariance x information)."""
        return [
            sum(
                float(np.vdot(block.matrix, c))
                for block, c in zip(part.information, covariances, strict=True)
            )
            for part, covariances in zip(self.linearisations, self.block_covariances, strict=True)
        ]

    @cached_property
    def covariance(self) -> Covariance:
        if not self.unknowns.size or all(factor.kind == "likelihood" for factor in self.factors):
            return Inverse(self.precision, self.variance)
        curvatures = [block.matrix for part in self.linearisations for block in part.curvature()]
        return sandwich(self.precision, curvatures)
