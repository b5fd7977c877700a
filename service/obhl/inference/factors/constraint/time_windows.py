"""The time windows over which a quench's equations of motion are integrated."""

import itertools
from dataclasses import dataclass

import numpy as np

from obhl.arrays import Bools, Floats, Ints
from obhl.inference.factors.capabilities import Undersampling
from obhl.inference.factors.constraint.quadrature import Smoothness, column_patterns


@dataclass(frozen=True, eq=False)
class TimeWindows:
    """Residuals, each one row's equation over one window, in ascending order of row.

    For window w, `weights[w]` integrates the samples and `steps[w]` takes the last less the first.
    `error` is the covariance of the integration errors. A steady probe has one window of weight 1.
    """

    row: Ints
    window: Ints
    weights: Floats
    steps: Floats | None = None
    error: Floats | None = None

    @classmethod
    def steady(cls, rows: Ints) -> "TimeWindows":
        return cls(rows, np.zeros_like(rows), np.ones((1, 1)))


@dataclass(frozen=True)
class Pace:
    """In radians per unit time: how fast the prior's mean turns a row, and how much its sd leaves
    open among the terms that are prone to alias.
    """

    expected: float = 0.0
    open: float = 0.0


def choose_windows(
    times: Floats, complete: Bools, smoothness: Smoothness, pace: Pace
) -> tuple[TimeWindows, list[Undersampling]]:
    """`complete` (times, rows) says when each row had all its strings measured.

    An interval is judged by the data and the prior, never by the fit: an aliased fit finds a slow
    Hamiltonian that makes its own windows look fine.
    """
    spans: list[tuple[int, int]] = []
    weights, residuals, declined, settings = [], [], [], smoothness.settings
    most = settings.windows_for(complete.shape[1])
    for pattern, rows in column_patterns(complete):
        at = np.flatnonzero(pattern)
        if len(at) < 2:
            continue
        usable, intervals = _intervals(times[at], smoothness, pace)
        spacing = 1 / max(smoothness.bandwidth, pace.expected, pace.open)
        declined += [
            Undersampling(times[at[i]], times[at[i + 1]], spacing) for i in np.flatnonzero(~usable)
        ]
        for first, last in _merged(times[at], usable, most):
            residuals += [(row, len(spans)) for row in rows]
            spans.append((at[first], at[last]))
            weights.append(np.zeros(len(times)))
            weights[-1][at] = intervals[first:last].sum(axis=0)
    row, window = np.array(sorted(residuals), dtype=np.int64).reshape(-1, 2).T
    starts, ends = np.array(spans, dtype=np.int64).reshape(-1, 2).T
    stacked, unit = np.array(weights).reshape(-1, len(times)), np.eye(len(times))
    error = smoothness.error(times, times[starts], times[ends], stacked)
    error *= 1 + settings.unseen_curvature / 4.0 ** (len(times) - 2)
    return TimeWindows(row, window, stacked, unit[ends] - unit[starts], error), declined


def _intervals(times: Floats, smoothness: Smoothness, pace: Pace) -> tuple[Bools, Floats]:
    """Which intervals between neighbouring times can be integrated, and the weights that do it."""
    starts, ends, settings = times[:-1], times[1:], smoothness.settings
    weights = smoothness.weights(times, starts, ends)
    error = smoothness.error(times, starts, ends, weights).diagonal() / smoothness.power
    lengths = ends - starts
    resolved = np.sqrt(error) <= settings.worst_integration_error * lengths
    resolved &= max(pace.expected, smoothness.bandwidth) * lengths <= settings.worst_phase
    return resolved & (pace.open * _finest_step(lengths) <= settings.worst_open_phase), weights


def _finest_step(lengths: Floats) -> float:
    """Uneven times tell frequencies apart as finely as their intervals differ."""
    steps = np.diff(np.sort(lengths), prepend=0.0)
    return float(steps[steps > 1e-3 * lengths.min()].min())


def _merged(times: Floats, usable: Bools, most: int) -> list[tuple[int, int]]:
    """Runs of usable intervals, cut into a few windows of about equal length."""
    bounds = np.flatnonzero(np.diff(usable, prepend=False, append=False)).reshape(-1, 2)
    total = np.diff(times)[usable].sum()
    spans: list[tuple[int, int]] = []
    for first, last in bounds:
        run = times[first : last + 1]
        count = max(1, round(most * np.ptp(run) / total))
        edges = np.arange(len(run))
        if count < len(run) - 1:
            targets = np.linspace(run[0], run[-1], count + 1)
            edges = np.unique(abs(run[:, None] - targets).argmin(axis=0))
        spans += itertools.pairwise((first + edges).tolist())
    return spans
