"""Chi-square tests of the model against the data."""

from scipy.special import chdtrc

from obhl.inference.solver import Solution
from obhl.model import Probe
from obhl_client.schemas.estimate import Goodness

ALARM = 1e-4  # small, because the estimate is looked at after every batch
TOLERATED_RATIO = 1.1  # the noise model's own accuracy, which many rows would otherwise expose


def goodness(chi_square: float, degrees_of_freedom: float) -> Goodness:
    freedom = max(degrees_of_freedom, 1.0)
    p_value = float(chdtrc(freedom, chi_square))
    return Goodness(ratio=chi_square / freedom, p_value=p_value, degrees_of_freedom=freedom)


def overall(solution: Solution) -> Goodness:
    return goodness(solution.chi_square, solution.degrees_of_freedom)


def by_probe(solution: Solution) -> dict[Probe, Goodness]:
    expansion = solution.expansion
    parts = zip(expansion.factors, expansion.linearisations, expansion.determined, strict=True)
    return {
        factor.probe: goodness(part.chi_square, part.rows - determined)
        for factor, part, determined in parts
    }


def contradicts(solution: Solution) -> bool:
    test = overall(solution)
    return test.p_value < ALARM and test.ratio > TOLERATED_RATIO
