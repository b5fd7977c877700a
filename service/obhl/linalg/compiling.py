"""Loops compiled by Numba. They release the interpreter, so threads run them at once.

Loading Numba takes half a second, and compiling takes a few more, once for each installation. So
modules with such loops are imported only when a problem is large enough to need them.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])
Places = NDArray[np.uint32]  # unsigned, which spares every access a test for a negative index
Rows = tuple[Places, Places, NDArray[Any]]  # a sparse matrix's row starts, columns and values


def compiled(function: F) -> F:
    return _compiled(function, {"reassoc", "contract"})


def compiled_in_order(function: F) -> F:
    """For short sums over scattered entries, which vector instructions would only slow down."""
    return _compiled(function, {"contract"})


def _compiled(function: F, liberties: set[str]) -> F:
    options: dict[str, Any] = {"nogil": True, "fastmath": liberties}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder may be written to, so each process compiles anew
        return cast(F, numba.njit(**options)(function))


def rows_of(matrix: sp.csr_array) -> Rows:
    starts, columns = (
        own.astype(np.int32, copy=False).view(np.uint32) for own in (matrix.indptr, matrix.indices)
    )
    return starts, columns, np.ascontiguousarray(matrix.data)
