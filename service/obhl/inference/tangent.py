"""A factor linearised at one point, which may stand in for it close by."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from obhl.arrays import Floats
from obhl.inference.factor import Factor, Linearisation

_SPREAD_TOLERANCE = 0.1
_RELATIVE_REACH = 0.01
_CHI_SQUARE_REACH = 0.03  # per slot


@dataclass(frozen=True, eq=False)
class Tangent:
    """`spread` is the variance of the dynamics that the factor is told of."""

    factor: Factor
    dynamics: Floats
    spread: Floats

    @cached_property
    def linearisation(self) -> Linearisation:
        return self.factor.linearise(self.dynamics, self.spread)

    @property
    def costly(self) -> bool:
        """Whether it spans several patches, so that linearising again is worth avoiding."""
        return len(self.linearisation.information) > 1

    def agrees_with(self, spread: Floats) -> bool:
        if self.factor.kind == "likelihood":
            return True
        return bool((abs(spread - self.spread) <= _SPREAD_TOLERANCE * spread).all())

    def holds_at(self, dynamics: Floats, spread: Floats) -> bool:
        """The error of `shifted` is the move, in sd, times its share of the couplings' size."""
        shift = dynamics - self.dynamics
        if not self.costly:
            return not shift.any() and np.array_equal(spread, self.spread)
        for block in self.linearisation.information:
            local = shift[block.slots]
            size = np.linalg.norm(dynamics[block.slots])
            if np.linalg.norm(local) > _RELATIVE_REACH * size:
                return False
            if local @ block.matrix @ local > _CHI_SQUARE_REACH * len(local):
                return False
        return self.agrees_with(spread)

    def shifted(self, dynamics: Floats) -> Linearisation:
        """The factor at `dynamics`, to second order."""
        part, shift = self.linearisation, dynamics - self.dynamics
        if not shift.any():
            return part
        bend = np.zeros(len(shift))
        for block in part.curvature():
            bend[block.slots] += block.matrix @ shift[block.slots]
        change = float((part.gradient + bend / 2) @ shift)
        chi_square = max(part.chi_square + 2 * change, 0.0)
        return replace(
            part,
            cost=part.cost + change,
            gradient=part.gradient + bend,
            chi_square=chi_square,
            chi_square_by_qubit=part.chi_square_by_qubit * chi_square / (part.chi_square or 1.0),
        )
