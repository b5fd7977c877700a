"""The posterior's cost to second order at one point."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from obhl.arrays import Floats
from obhl.inference.factor import Factor
from obhl.inference.precision import Precision
from obhl.inference.sandwich import Covariance
from obhl.inference.shape import Shape
from obhl.inference.tangent import Tangent
from obhl.inference.unknowns import unknowns_of
from obhl.model import Model


class Expansion:
    """`point` is in the model's unknowns.

    A factor keeps its tangent if one is among `tangents`. Any other is linearised at the point,
    with the spread of its probe's earlier tangent if there is one, and else the prior's.
    """

    def __init__(
        self,
        model: Model,
        factors: Sequence[Factor],
        point: Floats,
        tangents: Sequence[Tangent] = (),
    ) -> None:
        self.model, self.factors, self.point = model, factors, point
        self.unknowns = unknowns_of(model)
        self.maps = [self.unknowns.map(model, factor.probe) for factor in factors]
        self.dynamics = [m.base + m.matrix @ point for m in self.maps]
        known = {tangent.factor.probe: tangent for tangent in tangents}
        self.tangents = []
        for factor, m, dynamics in zip(factors, self.maps, self.dynamics, strict=True):
            tangent = known.get(factor.probe)
            if tangent is None or tangent.factor is not factor:
                tangent = Tangent(factor, dynamics, tangent.spread if tangent else m.prior_spread)
            self.tangents.append(tangent)
        self.linearisations = [
            tangent.shifted(dynamics)
            for tangent, dynamics in zip(self.tangents, self.dynamics, strict=True)
        ]
        self.shape = Shape(self.unknowns, self.maps, self.tangents)
        self._prior_gradient = self.unknowns.prior_precision @ point
        self.cost = float(point @ self._prior_gradient / 2)
        self.cost += sum(part.cost for part in self.linearisations)

    def moved(self, move: Floats, frozen: bool = False) -> "Expansion":
        """Factors are linearised again where their tangents no longer hold, unless `frozen`."""
        point, tangents = self.point + move, []
        for tangent, m, spread in zip(self.tangents, self.maps, self.shape.spreads, strict=True):
            dynamics = m.base + m.matrix @ point
            kept = frozen or tangent.holds_at(dynamics, spread)
            tangents.append(tangent if kept else Tangent(tangent.factor, dynamics, spread))
        moved = Expansion(self.model, self.factors, point, tangents)
        if tangents == self.tangents:
            moved.shape = self.shape
        return moved

    @property
    def costly(self) -> bool:
        return any(tangent.costly for tangent in self.tangents)

    @cached_property
    def consistent(self) -> bool:
        """Whether every tangent holds here, with the spread that the tangents lead to."""
        return all(
            tangent.holds_at(dynamics, spread) if tangent.costly else tangent.agrees_with(spread)
            for tangent, dynamics, spread in zip(
                self.tangents, self.dynamics, self.shape.spreads, strict=True
            )
        )

    @cached_property
    def gradient(self) -> Floats:
        parts = zip(self.maps, self.linearisations, strict=True)
        data = sum(m.transposed @ part.gradient for m, part in parts)
        return np.asarray(self._prior_gradient + self.shape.volume_gradient + data)

    @cached_property
    def step(self) -> Floats:
        return -self.precision.solve(self.gradient)

    @property
    def precision(self) -> Precision:
        return self.shape.precision

    @property
    def variance(self) -> Floats:
        return self.shape.variance

    @property
    def block_covariances(self) -> list[list[Floats]]:
        return self.shape.block_covariances

    @property
    def determined(self) -> list[float]:
        return self.shape.determined

    @property
    def covariance(self) -> Covariance:
        return self.shape.covariance
