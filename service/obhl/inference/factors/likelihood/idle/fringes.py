"""The rows of a window factor that are plain fringes, for the search to start from.

They are those of a qubit read across whose neighbours' signs z are all known, from the start or
from the same shot. It then turns at 2 (h + sum of J z), as long as no neighbour decays.
"""

from collections.abc import Iterator

import numpy as np

from obhl.arrays import Floats, distinct_rows
from obhl.counts.windows import WIDTH
from obhl.dynamics.idle.axes import LETTER_AXES
from obhl.dynamics.idle.closure import Closure
from obhl.inference.factors.capabilities import Fringe
from obhl.inference.factors.likelihood.idle.conditionals import Cases
from obhl.model import Slots
from obhl.pauli import LETTERS


def fading(layout: Slots, coefficients: Floats) -> Floats:
    """Each qubit's 1/T2."""
    relaxation = coefficients[layout.decay] + coefficients[layout.excitation]
    return relaxation / 2 + coefficients[layout.dephasing]


def fringes(closure: Closure, cases: Cases, counts: Floats, rates: Floats) -> Iterator[Fringe]:
    """`counts` are the rows' (rows, 2), and each qubit fades at about its one of the `rates`."""
    n = closure.qubits
    neighbours, bonds = np.full((2, n, WIDTH - 1), -1)
    for q in range(n):
        own = closure.bonds.get(q, [])
        neighbours[q, : len(own)], bonds[q, : len(own)] = np.reshape(own, (-1, 2)).T
    x, y, z = np.array(closure.start.bloch).T
    entries, targets = cases.entries[cases.window], cases.targets
    times = np.array(cases.times)[cases.moments[cases.window]]
    axes = LETTER_AXES[entries & 3] if cases.axes is None else cases.axes[cases.window]
    near, parents = neighbours[targets], entries[:, 1:]
    parent_signs = 1 - 2 * (cases.outcome[:, None] >> np.arange(WIDTH - 1) & 1)
    parent_signs *= np.rint(axes[:, 1:, 2]).astype(np.int64)
    is_shown = parents[:, None] == (4 * near + LETTERS.index("Z"))[:, :, None]
    shown, prepared = (
        (is_shown * parent_signs[:, None]).sum(axis=2) * (near >= 0),
        np.trunc(z).astype(np.int64)[near] * (near >= 0),
    )
    signs = np.where(prepared, prepared, shown)
    is_clear = ((signs != 0) | (near < 0)) & (shown * prepared >= 0)
    turn = (axes[:, 0, 0] - 1j * axes[:, 0, 1]) * (axes[:, 0, 2] * z[targets] == 0)
    amplitudes = (x + 1j * y)[targets] * turn * np.exp(-rates[targets] * times)
    amplitudes *= 1 - cases.readout[cases.window, 0].sum(axis=1)
    rows = np.flatnonzero(
        is_clear.all(axis=1) & (amplitudes != 0) & ~cases.parity_only[cases.window]
    )
    kinds, kind_of = distinct_rows(np.column_stack([targets, signs])[rows])
    shots, order = counts.sum(axis=1), np.argsort(kind_of, kind="stable")
    means = counts @ [1, -1] / shots
    groups = np.split(rows[order], np.flatnonzero(np.diff(kind_of[order])) + 1)
    for (q, *own_signs), some in zip(kinds.tolist(), groups, strict=False):
        slots = np.array([closure.fields.get(q, -1), *bonds[q]])
        weights = 2.0 * np.array([1, *own_signs])[slots >= 0]
        yield Fringe(
            q, slots[slots >= 0], weights, times[some], shots[some], means[some], amplitudes[some]
        )
