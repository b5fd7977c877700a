"""Counts n against their expectations m: the cost to fit, and the chi-square to test.

Arrays are (settings, outcomes) throughout.
"""

from dataclasses import dataclass

import numpy as np

from obhl.arrays import Bools, Floats, Ints
from obhl.inference.factors.likelihood.readout import Readout
from obhl.inference.factors.likelihood.settings import LikelihoodSettings


@dataclass(frozen=True, eq=False)
class Deviance:
    """Each setting's cost, and its slope and expected curvature by each expected count."""

    costs: Floats
    slope: Floats
    curvature: Floats


def background(
    shots: Floats, outcomes: int, probe_shots: int, settings: LikelihoodSettings
) -> Floats:
    """The count b that is added to each outcome of settings that have these `shots`."""
    share = max(settings.background_share, settings.background_shots / probe_shots)
    return np.minimum(shots * share / outcomes, settings.background_cap)


def is_common(shots: Floats, parents: Ints | int, state_sd: float) -> Bools:
    """Which outcomes of so many `parents` have enough of a setting's `shots` to be conditioned on.

    Errors of the start leave a rare outcome's chance open by more than its size, and a division by
    that has no minimum to find. The choice looks at the parents alone, so it biases nothing.
    """
    least = np.minimum(state_sd, 0.5 ** (np.reshape(parents, (-1, 1)) + 1))
    return np.asarray(shots >= least * shots.sum(axis=1, keepdims=True))


def deviance(counts: Floats, expected: Floats, added: Floats) -> Deviance:
    """sum of (m + b) - (n + b) - (n + b) log((m + b) / (n + b)): the multinomial's, but for b.

    The gradient stays unbiased, while an outcome of chance 0, or a little below, costs a finite
    amount and cannot pass for unlimited information. Below m = -b/2 the cost carries on as a
    parabola, and so pushes back.
    """
    seen, mean = counts + added, np.maximum(expected + added, added / 2)
    shortfall = np.minimum(expected + added / 2, 0) / mean
    excess = mean / seen - 1
    cost = seen * (excess - np.log1p(excess) + shortfall**2 / 2) + (mean - seen) * shortfall
    return Deviance(cost.sum(axis=1), 1 + seen * (shortfall - 1) / mean, 1 / mean)


def goodness(
    counts: Floats, chances: Floats, readout: Readout, settings: LikelihoodSettings
) -> tuple[Floats, Floats]:
    """Chi-square and rows by qubit position, for alike settings."""
    # Past its horizon a cluster can give no outcome a positive chance.
    chances = np.maximum(chances, np.finfo(float).tiny)
    chances /= chances.sum(axis=1, keepdims=True)
    excess, rows = excess_and_rows(counts, chances, settings)
    size = readout.errors.shape[1]
    is_read = readout.masks[:, None] >> np.arange(size) & 1
    shares = is_read / is_read.sum(axis=1, keepdims=True)
    chi_square = (rows + excess) @ shares
    if len(readout.qubits) > 1:
        marginal = _marginal_excess(counts, chances, len(readout.qubits), settings.softening)
        chi_square[readout.qubits] += marginal - marginal.mean()
    return chi_square, rows @ shares


def excess_and_rows(
    counts: Floats, chances: Floats, settings: LikelihoodSettings
) -> tuple[Floats, Floats]:
    """A chi-square that keeps its distribution however sparse the counts are.

    The statistic is sum of (n - m)^2 / (m + softening) + surprise x (n - m). With many shots that
    is Pearson's. With few, Pearson's says little and has wild tails, so rare outcomes lose weight
    and the surprise, about -2 log(chance), tests whether the outcomes seen were the likely ones.

    Returns, for each setting, the statistic less its exact multinomial mean, and half its exact
    variance. A chi-square with so many rows has that variance too.
    """

    def mean(values: Floats) -> Floats:
        return np.asarray(np.einsum("so,so->s", chances, values))[:, None]

    shots = counts.sum(axis=1, keepdims=True)
    residuals, weights = counts - shots * chances, 1 / (shots * chances + settings.softening)
    typical, weighted = mean(chances), weights * chances
    surprise = -2 * np.log(chances + settings.surprise_floor * typical) / (1 + shots * typical)
    statistic = ((weights * residuals + surprise) * residuals).sum(axis=1, keepdims=True)
    by_single_shot = weights - 2 * weighted + surprise
    by_pair = mean(weights * weighted * (1 - 2 * chances)) + mean(weighted) ** 2
    variance = shots * mean((by_single_shot - mean(by_single_shot)) ** 2)
    variance += 2 * shots * (shots - 1) * np.maximum(by_pair, 0)
    return (statistic - shots * mean(weights - weighted))[:, 0], variance[:, 0] / 2


def _marginal_excess(counts: Floats, chances: Floats, bits: int, softening: float) -> Floats:
    """How far each qubit's own outcomes overshoot their chi-square. It says whom to blame."""
    is_one = (np.arange(1 << bits)[:, None] >> np.arange(bits) & 1).astype(float)
    shots, chance = counts.sum(axis=1, keepdims=True), chances @ is_one
    variance = np.maximum(shots * chance * (1 - chance), 0)
    excess = ((counts @ is_one - shots * chance) ** 2 - variance) / (variance + softening)
    return np.asarray(excess.sum(axis=0))
