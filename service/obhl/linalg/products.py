"""Small kernels on matrices that may be sparse."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from obhl.arrays import Floats, Ints, ranges

_MODERATE = 2**21  # cells, up to which what follows a product is quicker if that is written out
_LEAST_HALF = 80


def sparse_product(first: sp.csr_array, second: sp.csr_array) -> sp.csr_array | Floats:
    """Dense unless it is large."""
    product = first @ second
    return product.toarray() if product.shape[0] * product.shape[1] <= _MODERATE else product


def dense(matrix: sp.csr_array | Floats) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def row_dots(first: sp.csr_array | Floats, rows: Ints, second: Floats, others: Ints) -> Floats:
    """first[rows[i]] . second[others[i]] for each i."""
    if isinstance(first, np.ndarray):
        return np.asarray((first @ second.T)[rows, others])
    number, entry = ranges(first.indptr[rows], first.indptr[rows + 1])
    products = first.data[entry] * second[others[number], first.indices[entry]]
    return np.asarray(np.bincount(number, products, len(rows)), dtype=float)


def inverse_root(covariance: Floats) -> Floats:
    """The inverse of the lower Cholesky factor. Raises `LinAlgError` unless positive definite.

    A large one goes by halves, [[A, B'], [B, D]], since products are quicker than LAPACK's
    triangles and let other threads run. With W that of A, the rest is that of D - B W' W B'.
    """
    half = len(covariance) // 2
    if half < _LEAST_HALF:
        root = la.cholesky(covariance, lower=True, check_finite=False)
        return np.asarray(la.lapack.dtrtri(root, lower=True)[0]) if len(root) else np.asarray(root)
    whole = np.zeros(covariance.shape)
    whole[:half, :half] = first = inverse_root(covariance[:half, :half])
    below = covariance[half:, :half] @ first.T
    whole[half:, half:] = last = inverse_root(covariance[half:, half:] - below @ below.T)
    whole[half:, :half] = -last @ (below @ first)
    return whole
