"""The time windows over which a quench's equations of motion are integrated."""

import itertools
from dataclasses import dataclass

import numpy as np

from obhl.arrays import Bools, Floats, Ints
from obhl.inference.constraints.quadrature import Smoothness, column_patterns

_WORST_INTEGRATION_ERROR = 0.1  # as a share of the series' rms times the interval
_WORST_PHASE = 4.0  # radians between samples; past it an alias can look perfectly smooth
_WORST_OPEN_PHASE = 2.0  # puts the nearest alias three prior sds away
_MOST_WINDOWS = 6


@dataclass(frozen=True, eq=False)
class Windows:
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
    def steady(cls, rows: Ints) -> "Windows":
        return cls(rows, np.zeros_like(rows), np.ones((1, 1)))


@dataclass(frozen=True)
class Undersampling:
    """Between `start` and `end` the times lie too far apart; `spacing` would do."""

    start: float
    end: float
    spacing: float


@dataclass(frozen=True)
class Pace:
    """In radians per unit time: how fast the prior's mean turns a row, and how much its sd leaves
    open among the terms that are prone to alias.
    """

    expected: float = 0.0
    open: float = 0.0


def choose_windows(
    times: Floats, complete: Bools, smoothness: Smoothness, pace: Pace
) -> tuple[Windows, list[Undersampling]]:
    """`complete` (times, rows) says when each row had all its strings measured.

    An interval is judged by the data and the prior, never by the fit: an aliased fit finds a slow
    Hamiltonian that makes its own windows look fine.
    """
    spans: list[tuple[int, int]] = []
    weights, residuals, declined = [], [], []
    for pattern, rows in column_patterns(complete):
        at = np.flatnonzero(pattern)
        if len(at) < 2:
            continue
        usable, intervals = _intervals(times[at], smoothness, pace)
        spacing = 1 / max(smoothness.bandwidth, pace.expected, pace.open)
        declined += [
            Undersampling(times[at[i]], times[at[i + 1]], spacing) for i in np.flatnonzero(~usable)
        ]
        for first, last in _merged(times[at], usable):
            residuals += [(row, len(spans)) for row in rows]
            spans.append((at[first], at[last]))
            weights.append(np.zeros(len(times)))
            weights[-1][at] = intervals[first:last].sum(axis=0)
    row, window = np.array(sorted(residuals), dtype=np.int64).reshape(-1, 2).T
    starts, ends = np.array(spans, dtype=np.int64).reshape(-1, 2).T
    stacked, unit = np.array(weights).reshape(-1, len(times)), np.eye(len(times))
    error = smoothness.error(times, times[starts], times[ends], stacked)
    return Windows(row, window, stacked, unit[ends] - unit[starts], error), declined


def _intervals(times: Floats, smoothness: Smoothness, pace: Pace) -> tuple[Bools, Floats]:
    """Which intervals between neighbouring times can be integrated, and the weights that do it."""
    starts, ends = times[:-1], times[1:]
    weights = smoothness.weights(times, starts, ends)
    error = smoothness.error(times, starts, ends, weights).diagonal() / smoothness.power
    lengths = ends - starts
    resolved = np.sqrt(error) <= _WORST_INTEGRATION_ERROR * lengths
    resolved &= max(pace.expected, smoothness.bandwidth) * lengths <= _WORST_PHASE
    return resolved & (pace.open * _finest_step(lengths) <= _WORST_OPEN_PHASE), weights


def _finest_step(lengths: Floats) -> float:
    """Uneven times tell frequencies apart as finely as their intervals differ."""
    steps = np.diff(np.sort(lengths), prepend=0.0)
    return float(steps[steps > 1e-3 * lengths.min()].min())


def _merged(times: Floats, usable: Bools) -> list[tuple[int, int]]:
    """Runs of usable intervals, cut into a few windows of about equal length."""
    bounds = np.flatnonzero(np.diff(usable, prepend=False, append=False)).reshape(-1, 2)
    total = np.diff(times)[usable].sum()
    spans: list[tuple[int, int]] = []
    for first, last in bounds:
        run = times[first : last + 1]
        count = max(1, round(_MOST_WINDOWS * np.ptp(run) / total))
        edges = np.arange(len(run))
        if count < len(run) - 1:
            targets = np.linspace(run[0], run[-1], count + 1)
            edges = np.unique(abs(run[:, None] - targets).argmin(axis=0))
        spans += itertools.pairwise((first + edges).tolist())
    return spans
