"""A chi-square that keeps its distribution however sparse the counts are.

With many shots it is Pearson's. With few, Pearson's says little and has wild tails, so rare
outcomes lose weight and the test turns to whether the outcomes seen were the likely ones. The
statistic's exact multinomial mean and variance then set its `rows`.
"""

import numpy as np

from obhl.arrays import Floats
from obhl.inference.likelihood.settings import Readout

SOFTENING = 1.0  # added to each expected count
SURPRISE_FLOOR = 0.1  # of a typical outcome's probability


def goodness(counts: Floats, chances: Floats, readout: Readout) -> tuple[Floats, Floats]:
    """Chi-square and rows by qubit position, for alike settings with (S, outcomes) counts."""
    chances = np.maximum(chances, 0)
    chances /= chances.sum(axis=1, keepdims=True)
    excess, rows = _excess_and_rows(counts, chances)
    size = readout.errors.shape[1]
    is_read = readout.masks[:, None] >> np.arange(size) & 1
    shares = is_read / is_read.sum(axis=1, keepdims=True)
    chi_square = (rows + excess) @ shares
    if len(readout.qubits) > 1:
        marginal = _marginal_excess(counts, chances, len(readout.qubits))
        chi_square[readout.qubits] += marginal - marginal.mean()
    return chi_square, rows @ shares


def _excess_and_rows(counts: Floats, chances: Floats) -> tuple[Floats, Floats]:
    """For each setting: the statistic less its mean, and half its variance."""

    def mean(values: Floats) -> Floats:
        return np.asarray(np.einsum("so,so->s", chances, values))[:, None]

    shots = counts.sum(axis=1, keepdims=True)
    residuals, weights = counts - shots * chances, 1 / (shots * chances + SOFTENING)
    typical, weighted = mean(chances), weights * chances
    surprise = -2 * np.log(chances + SURPRISE_FLOOR * typical) / (1 + shots * typical)
    statistic = ((weights * residuals + surprise) * residuals).sum(axis=1, keepdims=True)
    by_single_shot = weights - 2 * weighted + surprise
    by_pair = mean(weights * weighted * (1 - 2 * chances)) + mean(weighted) ** 2
    variance = shots * mean((by_single_shot - mean(by_single_shot)) ** 2)
    variance += 2 * shots * (shots - 1) * np.maximum(by_pair, 0)
    return (statistic - shots * mean(weights - weighted))[:, 0], variance[:, 0] / 2


def _marginal_excess(counts: Floats, chances: Floats, bits: int) -> Floats:
    """How far each qubit's own outcomes overshoot their chi-square. It says whom to blame."""
    is_one = (np.arange(1 << bits)[:, None] >> np.arange(bits) & 1).astype(float)
    shots, chance = counts.sum(axis=1, keepdims=True), chances @ is_one
    variance = np.maximum(shots * chance * (1 - chance), 0)
    excess = ((counts @ is_one - shots * chance) ** 2 - variance) / (variance + SOFTENING)
    return np.asarray(excess.sum(axis=0))
