"""Products of sparse matrices whose results are dense, and the inverse of a Cholesky factor."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from obhl.arrays import Floats, Ints, ranges

# By the cells of middle @ right', it is written out, or goes through a compiled loop a few columns
# at a time, or stays sparse. At 50 ions the loop would take twice as long, over mostly zeros.
_SMALL, _LARGE = 2**14, 2**21
_LEAST_HALF = 80


def triple_products(
    lefts: Sequence[sp.csr_array], middle: sp.csr_array, right: sp.csr_array
) -> list[Floats]:
    """left @ middle @ right' for each of the `lefts`, and a symmetric `middle`."""
    if (cells := right.shape[0] * right.shape[1]) <= _SMALL:
        both = middle @ right.toarray().T
        return [np.asarray(left @ both) for left in lefts]
    if cells > _LARGE:
        both = middle @ right.T
        return [np.asarray((left @ both).toarray()) for left in lefts]
    from obhl.linalg import compiling, product_loops

    sparse = compiling.rows_of(middle), compiling.rows_of(right)
    return product_loops.triple_products(tuple(map(compiling.rows_of, lefts)), *sparse)


def product_entries(
    weights: Floats, right: sp.csr_array, middle: sp.csr_array, i: Ints, j: Ints
) -> Floats:
    """(weights @ right @ middle)[i, j], for a symmetric `middle`."""
    if (cells := right.shape[0] * right.shape[1]) <= _SMALL:
        return np.asarray((weights @ (middle @ right.toarray().T).T)[i, j])
    if cells > _LARGE:
        both = sp.csr_array(middle @ right.T)
        number, entry = ranges(both.indptr[j], both.indptr[j + 1])
        products = both.data[entry] * weights[i[number], both.indices[entry]]
        return np.asarray(np.bincount(number, products, len(i)), dtype=float)
    from obhl.linalg import compiling, product_loops

    sparse = compiling.rows_of(right), compiling.rows_of(middle)
    return product_loops.product_entries(np.ascontiguousarray(weights), *sparse, i, j)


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
