"""Constraint factors: any size, state unknown, no simulation."""

from obhl.inference.constraints.equations import Equations, equations_of
from obhl.inference.constraints.factor import ConstraintFactor

__all__ = ["ConstraintFactor", "Equations", "equations_of"]
