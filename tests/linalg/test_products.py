import numpy as np
import pytest
import scipy.sparse as sp

from obhl.linalg.products import inverse_root, product_entries, triple_products


@pytest.mark.parametrize(
    ("height", "inner"), [(1, 1), (7, 30), (48, 400), (53, 400), (3, 6000), (700, 3000)]
)
def test_sparse_products_equal_dense_ones(height, inner):
    rng = np.random.default_rng(height)
    left, middle, right = (
        sp.random_array((rows, inner), density=min(3 / inner, 1), format="csr", rng=rng)
        for rows in (11, inner, height)
    )
    middle = sp.csr_array(middle + middle.T)
    # Entries that share a place must add up.
    twice = sp.csr_array(
        (right.data.repeat(2) / 2, right.indices.repeat(2), 2 * right.indptr), right.shape
    )
    both = (middle @ right.T).toarray()
    for lefts in ([left], [left, twice]):
        for own, product in zip(lefts, triple_products(lefts, middle, twice), strict=True):
            np.testing.assert_allclose(product, own @ both, atol=1e-12)
    weights, i, j = (
        rng.normal(size=(5, height)),
        rng.integers(5, size=400),
        rng.integers(inner, size=400),
    )
    expected = (weights @ both.T)[i, j]
    assert expected.any()
    np.testing.assert_allclose(product_entries(weights, twice, middle, i, j), expected, atol=1e-12)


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
