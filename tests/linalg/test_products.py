import numpy as np
import pytest
import scipy.sparse as sp

from obhl.linalg.products import inverse_root, row_dots


@pytest.mark.parametrize("seed", range(5))
def test_row_dots_of_a_sparse_matrix_with_empty_rows(seed):
    rng = np.random.default_rng(seed)
    first, second = rng.normal(size=(30, 8)) * (rng.random((30, 8)) < 0.1), rng.normal(size=(5, 8))
    rows, others = rng.integers(30, size=40), rng.integers(5, size=40)
    expected = [first[r] @ second[o] for r, o in zip(rows, others, strict=True)]
    for form in (first, sp.csr_array(first)):
        np.testing.assert_allclose(row_dots(form, rows, second, others), expected, atol=1e-12)


@pytest.mark.parametrize("size", [0, 1, 159, 160, 401])
def test_the_inverse_root_is_that_of_the_cholesky_factor(size):
    rng = np.random.default_rng(size)
    axes = np.linalg.qr(rng.normal(size=(size, size)))[0]
    covariance = (axes * np.geomspace(1e-8, 1, size)) @ axes.T
    product = inverse_root(covariance) @ np.linalg.cholesky(covariance)
    np.testing.assert_allclose(product, np.eye(size), atol=1e-6)


def test_a_matrix_that_is_not_positive_in_its_second_half_has_no_root():
    with pytest.raises(np.linalg.LinAlgError):
        inverse_root(np.diag(np.append(np.ones(300), -1)))
