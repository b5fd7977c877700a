"""The sparse algebra against dense inverses."""

import numpy as np
import pytest
import scipy.sparse as sp

from obhl.inference.graph import LinearMap
from obhl.inference.graph.precision import Precision
from obhl.inference.graph.sandwich import sandwich
from obhl.inference.learner.settings import Settings
from tests.support.dense_paulis import chain

QUBITS = 64


def random_precision(graph="chain", control_sd=0.3, shared=False, **fields):
    """Blocks over every three neighbours, with a dense control off and on."""
    family = {"family": {"graph": graph}}
    controls = {"drive": family | {"sd": control_sd}}
    model = chain(QUBITS, hamiltonian=family | {"sd": 1}, controls=controls, **fields)
    workspace, rng, jacobians, matrices = (
        Settings().workspace(model),
        np.random.default_rng(0),
        [],
        [],
    )
    unknowns = workspace.unknowns
    for amplitude in (0, -2):
        parameter_map = workspace.maps(model.probe("ground", {"drive": amplitude}))
        if shared:  # every term also follows the first parameter
            ties = np.zeros(parameter_map.matrix.shape)
            ties[model.slots.terms, 0] = 0.1
            parameter_map = LinearMap(sp.csr_array(parameter_map.matrix + ties))
        jacobian = unknowns.jacobian(parameter_map, model.prior.mean)
        for qubit in range(0, QUBITS, 2):
            near = model.graph.grown(1 << qubit)
            slots = np.flatnonzero([not term.mask & ~near for term in model.terms])
            root = rng.standard_normal((20, len(slots)))
            jacobians.append(jacobian.block(slots))
            matrices.append(root.T @ root)
    return Precision(unknowns, jacobians, matrices)


def dense(precision):
    matrix = precision.unknowns.prior_precision.toarray()
    for jacobian, block in zip(precision.jacobians, precision.matrices, strict=True):
        d = jacobian.matrix.toarray()
        matrix[np.ix_(jacobian.unknowns, jacobian.unknowns)] += d.T @ block @ d
    return matrix


FAR_APART = {"prior_covariance": {"names": ["X0", "Z60"], "matrix": [[1, 0.8], [0.8, 1]]}}


@pytest.mark.parametrize("fields", [{}, {"graph": "ring"}, FAR_APART])
def test_selected_inversion_and_solves_match_the_dense_inverse(fields):
    precision = random_precision(**fields)
    matrix = dense(precision)
    inverse, right = np.linalg.inv(matrix), np.random.default_rng(1).normal(size=(len(matrix), 2))
    variance, covariances = precision.marginals()

    assert max(len(front.unknowns) for front in precision.layout.fronts) < len(matrix) / 4
    np.testing.assert_allclose(variance, inverse.diagonal(), rtol=1e-9)
    np.testing.assert_allclose(precision.solve(right), inverse @ right, atol=1e-9)
    np.testing.assert_allclose(precision.times(right), matrix @ right, atol=1e-9)
    assert precision.factorisation.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    d, own = precision.jacobians[-1].matrix.toarray(), precision.jacobians[-1].unknowns
    np.testing.assert_allclose(
        covariances[-1].matrix, d @ inverse[np.ix_(own, own)] @ d.T, atol=1e-9
    )


def test_a_parameter_may_feed_many_coefficients():
    precision = random_precision(shared=True)
    matrix, right = dense(precision), np.ones(precision.unknowns.size)
    np.testing.assert_allclose(precision.data_diagonal(), matrix.diagonal() - 1)
    np.testing.assert_allclose(precision.marginals()[0], np.linalg.inv(matrix).diagonal())
    damped = np.linalg.solve(matrix + 3 * np.eye(len(matrix)), right)
    np.testing.assert_allclose(precision.damped_solve(3, right), damped, atol=1e-9)


def test_a_calibrated_control_is_eliminated_within_the_stated_bound():
    precision = random_precision(control_sd=0.003)
    inverse = np.linalg.inv(dense(precision))
    sd, chosen = np.sqrt(inverse.diagonal()), slice(400, 600)

    assert precision.layout.faint.mean() > 0.45
    np.testing.assert_allclose(precision.marginals()[0], sd**2, rtol=0.02)
    errors = precision.solve(np.eye(len(sd))[:, chosen]) - inverse[:, chosen]
    assert abs(errors / np.outer(sd, sd[chosen])).max() < 0.02
    assert len(precision.layout.groups) < 0.6 * len(precision.matrices)
    d, own = precision.jacobians[-1].matrix.toarray(), precision.jacobians[-1].unknowns
    found, block = precision.marginals()[1][-1], precision.matrices[-1]
    expected = (d @ inverse[np.ix_(own, own)] @ d.T).diagonal()
    np.testing.assert_allclose(found.diagonal, expected, rtol=0.02)
    np.testing.assert_allclose(found.diagonal, found.matrix.diagonal())
    assert found.trace_with(block) == pytest.approx(np.trace(block @ found.matrix))


def test_the_sparse_sandwich_matches_the_dense_product():
    information = random_precision(control_sd=3.0)
    curvatures = [0.9 * matrix for matrix in information.matrices]
    bread = np.linalg.inv(dense(information.with_matrices(curvatures)))
    expected = bread @ dense(information) @ bread

    found = sandwich(information, curvatures)

    np.testing.assert_allclose(found.diagonal, np.minimum(expected.diagonal(), 1), rtol=1e-4)
    inside = np.flatnonzero(expected.diagonal() < 1)[:50]
    columns = found.times(np.eye(len(bread))[:, inside])[inside]
    np.testing.assert_allclose(columns, expected[np.ix_(inside, inside)], atol=1e-9)


def test_an_indefinite_hessian_still_gives_bars_between_the_plain_ones_and_the_prior():
    information = random_precision()
    found = sandwich(information, [-0.5 * matrix for matrix in information.matrices])
    assert (found.diagonal >= information.inverse_diagonal() * (1 - 1e-4)).all()
    assert (found.diagonal <= 1).all()
