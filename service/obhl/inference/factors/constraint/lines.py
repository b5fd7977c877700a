"""Fitted lines for a quench of unknown state.

A line is its observable's equation of motion, with the fitted coefficients, integrated over the
measured means. Only its height is matched to the points.
"""

from collections.abc import Callable

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.inference.factors.capabilities import Line
from obhl.inference.factors.constraint.quadrature import Smoothness
from obhl.inference.factors.constraint.rows import Rows
from obhl.inference.factors.constraint.tiling import Tiling
from obhl.inference.factors.evidence import ProbeData


def integrated(
    data: ProbeData,
    tiling: Tiling,
    rows: Rows,
    coefficients: Floats,
    strings: Ints,
    grid: Callable[[float, float], Floats],
) -> list[Line]:
    """Each runs up to the first stretch that is undersampled."""
    all_times, means = np.array(tiling.times, dtype=float), tiling.means
    variances = np.array([pooled.marginals.variances for pooled in data.series.values()])

    def line(string: int) -> Line:
        own = np.flatnonzero(rows.equations.row_strings == string)
        at = np.flatnonzero(tiling.complete[:, own].any(axis=1) & tiling.used[:, string])
        for gap in sorted(tiling.undersampled, key=lambda gap: gap.start):
            if len(at) and gap.start >= all_times[at[0]]:
                at = at[all_times[at] <= gap.start]
        if len(at) < 2:
            return np.zeros(0), np.zeros(0)
        entries, times = rows.equations.entries.of_rows(own), all_times[at]
        slopes = means[at][:, entries.string] @ (entries.g * coefficients[entries.slot])
        series = np.ix_(at, np.setdiff1d([string, *entries.string], 0))
        smoothness = Smoothness.fitted(
            times, means[series], variances[series], tiling.measured[series], rows.settings
        )
        ends = np.concatenate([times, grid(times[0], times[-1])])
        rise = smoothness.weights(times, np.full(len(ends), times[0]), ends) @ slopes
        height = np.average(means[at, string] - rise[: len(at)], weights=1 / variances[at, string])
        return ends[len(at) :], height + rise[len(at) :]

    return [line(string) for string in strings.tolist()]
