"""Where each qubit goes on a map, in units of about one bond. Qubits are positions, not labels."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]
Links = Sequence[tuple[int, int]]

_LONGEST_ROW = 12
_SWEEPS = 300


def layout(size: int, links: Links) -> Points:
    """Folded rows for a chain, a chip's own rows if it has them, and else by distances."""
    if all(abs(a - b) == 1 for a, b in links):
        return _folded(size)
    rows = _stacked_rows(size, links)
    return _relaxed(_distances(size, links)) if rows is None else rows


def _folded(size: int) -> Points:
    rows = 1 if size <= _LONGEST_ROW else round(math.sqrt(size / 2))
    columns = math.ceil(size / rows)
    y, x = np.divmod(np.arange(size), columns)
    return np.column_stack([np.where(y % 2, columns - 1 - x, x), -y]).astype(float)


def _stacked_rows(size: int, links: Links) -> Points | None:
    """Chips number their qubits row by row: a bond to the next runs across, and any other down.

    That draws square and heavy-hex lattices as their makers do. None if it does not work out.
    """
    steps: dict[int, dict[int, complex]] = {qubit: {} for qubit in range(size)}
    for a, b in map(sorted, links):
        steps[a][b] = 1 if b == a + 1 else -1j
        steps[b][a] = -steps[a][b]
    places, reached = {0: 0j}, [0]
    for qubit in reached:
        for other, step in steps[qubit].items():
            reached += [] if other in places else [other]
            if places.setdefault(other, places[qubit] + step) != places[qubit] + step:
                return None
    if len(set(places.values())) < size:
        return None
    points = np.array([(places[qubit].real, places[qubit].imag) for qubit in range(size)])
    width, height = np.ptp(points, axis=0)
    return -points[:, ::-1] if height > 1.5 * width else points


def _distances(size: int, links: Links) -> Points:
    """Along bonds. Parts with no bond between them lie a little further apart than any others."""
    distances = np.where(np.eye(size), 0, np.inf)
    for a, b in links:
        distances[a, b] = distances[b, a] = 1
    for via in range(size):
        distances = np.minimum(distances, distances[:, [via]] + distances[via])
    return np.where(np.isinf(distances), distances[np.isfinite(distances)].max() + 1, distances)


def _relaxed(distances: Points) -> Points:
    """Stress majorisation: it lowers the sum of (|x_i - x_j| / d_ij - 1)^2 at every sweep.

    It starts from classical scaling, nudged so that no two qubits coincide.
    """
    size = len(distances)
    centring = np.eye(size) - 1 / size
    values, vectors = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    angles = 2.4 * np.arange(size)
    points = vectors[:, :-3:-1] * np.sqrt(values[:-3:-1].clip(0))
    points += 0.1 * np.column_stack([np.sin(angles), np.cos(angles)])
    weights = (1 - np.eye(size)) / (distances + np.eye(size)) ** 2
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True, rcond=1e-10)
    for _ in range(_SWEEPS):
        apart = np.linalg.norm(points[:, None] - points, axis=2)
        pulls = weights * distances / np.maximum(apart, 1e-9)
        points = inverse @ (pulls.sum(axis=1)[:, None] * points - pulls @ points)
    return np.asarray(points)
