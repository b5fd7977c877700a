"""The factor's derivatives against finite differences, and its tiles against one dense whole."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import scenarios
from obhl.inference import Learner
from obhl.inference.factors.constraint import ConstraintSettings
from obhl.inference.factors.constraint.tile_fit import Floor, TileFit
from obhl.inference.learner.settings import Settings
from tests.support.blocks import cut_into_blocks


@pytest.fixture(scope="module", params=["steady", "quench"])
def tile_and_point(request):
    if request.param == "steady":
        scenario = scenarios.controls(0, shots=100, qubits=3, fields=1)
    else:
        scenario = scenarios.chain_quench(0, qubits=2)
    fit = scenario.fit()
    tile = fit.evidence[0].factors[0].tiling.tiles[0]
    # The integration error is held fixed in the derivatives, so it is left out of this check.
    tile = replace(
        tile, given=len(tile.windows.row) // 3, windows=replace(tile.windows, error=None)
    )
    return tile, (fit.model.mixing(fit.evidence[0].probe) @ fit.mean)[tile.slots]


def local_fit(tile, point):
    """With a floor that grows as a steady row's does, so that its derivatives are checked too."""
    rng, rows = np.random.default_rng(0), len(tile.windows.row)
    by_slot, by_entry = 1e-3 * rng.random(len(point)), None
    noise = np.full(rows, by_slot @ point**2)
    if tile.windows.steps is None:
        by_entry = 1e-3 * rng.random(len(tile.g))
        noise += np.bincount(tile.row, by_entry * point[tile.slot] ** 2, rows)
    floor = Floor(noise, np.ones(rows), by_entry, by_slot)
    return TileFit(tile, point, floor, ConstraintSettings().ridge)


def slopes(function, tile, point):
    steps = 1e-5 * np.eye(len(point))
    ends = [[function(local_fit(tile, point + s * d)) for s in (1, -1)] for d in steps]
    return np.array([(after - before) / 2e-5 for after, before in ends])


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-3 * abs(expected).max())


def test_gradient_and_curvature_are_the_costs(tile_and_point):
    tile, point = tile_and_point
    fit = local_fit(tile, point)
    assert_close(fit.gradient, slopes(lambda f: f.own_squares.sum() / 2, tile, point))
    assert_close(fit.curvature(), slopes(lambda f: f.gradient, tile, point))


def test_the_volume_gradient_is_that_of_the_information_through_the_noise(tile_and_point):
    tile, point = tile_and_point
    fit = local_fit(tile, point)
    covariance = np.linalg.inv(fit.information + np.eye(len(tile.slots)))
    jacobian = np.linalg.solve(fit.whiten, local_fit(replace(tile, given=0), point).scores)

    def half_trace(moved):
        own = (moved.whiten @ jacobian)[tile.given :]
        return np.vdot(covariance, own.T @ own) / 2

    assert_close(fit.volume_gradient(covariance), slopes(half_trace, tile, point))


def test_a_tile_too_large_to_write_out_gives_the_same_numbers(tile_and_point, monkeypatch):
    def numbers():
        fit = local_fit(*tile_and_point)
        return fit.information, fit.curvature(), fit.volume_gradient(np.eye(len(fit.gradient)))

    expected = numbers()
    monkeypatch.setattr("obhl.linalg.products._SMALL", 0)
    for found, own in zip(numbers(), expected, strict=True):
        np.testing.assert_allclose(found, own, atol=1e-7 * abs(own).max())


@pytest.mark.slow
def test_tiles_keep_the_dense_answer_and_resume_exactly():
    scenario = cut_into_blocks(scenarios.controls(0, qubits=30, fields=2, shots=1200))
    untiled = Settings(constraint=ConstraintSettings(untiled_rows=10**6))
    tiled, whole = Learner(scenario.definition), Learner(scenario.definition, settings=untiled)
    (batch,) = scenario.batches()
    last = scenarios.Scenario(scenario.definition, scenario.measurements[:3], seed=1).batches()[0]
    for learner in (tiled, whole):
        learner.add(batch)
    tiled.fit()
    for learner in (tiled, whole):
        learner.add(last)
    found, expected = tiled.fit(), whole.fit()

    assert len(found.evidence[0].factors[0].tiling.tiles) > 3
    assert len(expected.evidence[0].factors[0].tiling.tiles) == 1
    assert found.settled
    assert abs((found.mean - expected.mean) / expected.sd).max() < 0.2
    np.testing.assert_allclose(found.sd, expected.sd, rtol=0.02)
    resumed = Learner.from_parts(tiled.model, tiled.changed_parts()).current()
    assert resumed.findings == found.findings
