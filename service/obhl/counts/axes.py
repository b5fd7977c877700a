"""Each qubit's mean outcome along the axes of one probe and time, for the curves.

Whatever the axes were, that mean is the qubit's Bloch vector times the mean of the axes.
"""

from collections.abc import Sequence

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.counts.records import Shots

_STEPS = 1e5  # sums are kept in whole steps, which add and subtract without rounding


def axis_sums(records: Sequence[Shots]) -> Ints:
    """By qubit, over the shots: 1, the sign with readout error undone, its square, and the axis."""
    sums = np.zeros((len(records[0].readout), 6), dtype=np.int64)
    for record in (record for record in records if record.axes is not None):
        read, outcomes = list(record.qubits), record.outcomes()
        ones = outcomes.sum(0, np.int64) if record.counts is None else record.counts @ outcomes
        (up, down), shots = record.readout[read].T, np.array([record.total - ones, ones])
        signs = ([[1], [-1]] - (down - up)) / (1 - up - down)
        each = np.concatenate(
            [np.stack([signs**0, signs, signs**2], axis=2), [record.axes] * 2], axis=2
        )
        sums[read] += (shots[:, :, None] * np.rint(_STEPS * each).astype(np.int64)).sum(axis=0)
    return sums


def axis_means(sums: Ints) -> tuple[Floats, Floats, Floats, Floats]:
    """From any number of those: means, NaN without shots; their sds and shots; the mean axes."""
    shots = np.where(sums[..., 0] > 0, sums[..., 0], np.nan)
    means, squares = sums[..., 1] / shots, sums[..., 2] / shots
    variances = (squares - means**2).clip(0) + 2 * _STEPS / shots  # two more shots, that disagree
    sds = np.sqrt(variances * _STEPS / shots)
    return means, sds, shots / _STEPS, sums[..., 3:] / shots[..., None]
