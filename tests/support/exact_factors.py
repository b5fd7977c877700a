"""Factors of QuTiP's own proportions, and what must hold of them."""

import numpy as np

from obhl.inference.factors.evidence import factors_of
from obhl.inference.learner.pool import Pool
from obhl.inference.learner.settings import Settings
from obhl_client.schemas.batch import Batch
from tests.support.factors import differences
from tests.support.qutip_sequences import exact_record


def truth_of(model, seed):
    """Near the prior mean, where nothing that must be positive is negative."""
    shifts = np.random.default_rng(seed).uniform(-1, 1, len(model.names)) * model.prior.sd
    values = model.prior.derived.completed(model.prior.mean + 0.9 * shifts)
    return dict(zip(model.names, values.tolist(), strict=True))


def exact_graph(model, values, measurements, settings=None, device=None, **options):
    """The graph, and the true values of its workspace's parameters. `device` is the true model."""
    pool = Pool((settings or Settings()).workspace(model))
    pool.add(
        Batch(
            records=[exact_record(device or model, values, own, **options) for own in measurements]
        )
    )
    pool.admit({own.probe: np.full(model.size, np.inf) for own in pool.evidence})
    fitted = pool.workspace.model
    squares = {f"square of {name}": value**2 for name, value in values.items()}
    truth = np.array([(values | squares).get(name, 0.0) for name in fitted.names])
    return pool.workspace.graph(factors_of(pool.evidence)), truth


def assert_agrees(graph, truth, ways, within=1e-5, curvature_within=0.02):
    """Chances are QuTiP's `within` so much. The gradient is the cost's, and J its Hessian."""
    assert {way for factor in graph.factors for way in factor.simulated_by} == set(ways)
    unknowns, at = graph.unknowns, graph.at(truth)
    shots = sum(own.shots for factor in graph.factors for own in factor.data.pooled.values())
    assert at.data_cost < 2 * shots * within**2

    def cost(point):
        values = unknowns.values(point)
        return sum(factor.cost(factor.map.coefficients(values)) for factor in graph.factors)

    rng = np.random.default_rng(0)
    point = at.point + 0.02 * rng.standard_normal(unknowns.size)
    assert cost(point) > 10 * max(at.data_cost, 10)
    some = np.sort(rng.permutation(unknowns.size)[:24])
    expected = differences(cost, point, some, 1e-4) + point[some]
    found = graph.at(unknowns.values(point)).gradient[some]
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-4 * abs(expected).max())
    for move in 3e-3 * rng.standard_normal((3, unknowns.size)):
        curvature = cost(at.point + move) + cost(at.point - move) - 2 * at.data_cost
        assert abs(move @ at.precision.times(move) / curvature - 1) < curvature_within
