"""A Gaussian prior times any factors: their sum of costs, its minima, and the posterior.

    cost(x) = (x - m)' P (x - m) / 2 + sum over factors f of cost_f(map_f(x))

for parameters x with the prior mean m and precision P. Read `factor` first, then `expansion`,
`optimiser` and `posterior`. Nothing here knows what a factor measures or how it works.
"""

from obhl.inference.graph.expansion import Expansion, FactorGraph
from obhl.inference.graph.factor import (
    Block,
    ExactCost,
    Factor,
    Linearisation,
    NonGaussian,
    Residuals,
)
from obhl.inference.graph.optimiser import Descent, Mode, settle
from obhl.inference.graph.parameter_map import BentMap, HeldExpressions, LinearMap, ParameterMap
from obhl.inference.graph.posterior import Posterior
from obhl.inference.graph.settings import GraphSettings
from obhl.inference.graph.unknowns import Unknowns

__all__ = [
    "BentMap",
    "Block",
    "Descent",
    "ExactCost",
    "Expansion",
    "Factor",
    "FactorGraph",
    "GraphSettings",
    "HeldExpressions",
    "LinearMap",
    "Linearisation",
    "Mode",
    "NonGaussian",
    "ParameterMap",
    "Posterior",
    "Residuals",
    "Unknowns",
    "settle",
]
