"""The forward operator A, with A x = 0: its forms, its spectrum and its null vector."""

from collections.abc import Sequence

import numpy as np

from obhl.arrays import Floats


def stack_states(matrices: Sequence[Floats]) -> Floats:
    """A for several steady states of one Hamiltonian. It acts on the couplings c."""
    return np.vstack(matrices)


def stack_controls(matrices: Sequence[Floats]) -> Floats:
    """A for the K with no control, then the K under each control. It acts on (c, v_1, ... v_N).

    Each K may itself be stacked over states.
    """
    switched_on = np.eye(len(matrices))
    switched_on[:, 0] = 1
    return np.vstack([np.kron(on, k) for on, k in zip(switched_on, matrices, strict=True)])


def singular_values(a: Floats) -> Floats:
    """Those of A, ascending. There is one for each column, so a wide A has zeros among them."""
    values = np.linalg.svd(a, compute_uv=False)
    return np.concatenate([np.zeros(a.shape[1] - len(values)), values[::-1]])


def spectral_gap(a: Floats) -> float:
    """The distance between the two lowest eigenvalues of A'A."""
    lowest, second = singular_values(a)[:2]
    return float(second**2 - lowest**2)


def null_vector(a: Floats, like: Floats | None = None) -> Floats:
    """The unit vector x that minimises |A x|. The data give it neither a length nor a sign.

    With `like`, it takes both from that vector: the paper's best case, if that is the truth.
    """
    vector: Floats = np.linalg.svd(a, full_matrices=len(a) < a.shape[1]).Vh[-1]
    if like is None:
        return vector
    return vector * float(np.copysign(np.linalg.norm(like), vector @ like))


def infidelity(a: Floats, b: Floats) -> float:
    """1 - (a.b)^2 / (|a|^2 |b|^2), which no rescaling of either changes."""
    across = a - b * (a @ b) / (b @ b)  # the printed form loses small values to rounding
    return float(across @ across / (a @ a))
