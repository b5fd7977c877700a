"""How much chi-square each candidate would gain, once the model's own parameters had followed."""

import numpy as np

from obhl.arrays import Floats
from obhl.inference.diagnosis.scores import Guesses, Scores
from obhl.inference.precision import Precision

_SIZES_TRIED = np.outer([1, -1], np.geomspace(2, 300, 30)).ravel()  # in a candidate's own sds


def best_gains(scores: Scores, precision: Precision) -> tuple[Floats, Floats, Floats]:
    """Each candidate's gain, its value, and how it would shift the unknowns, as a column."""
    following = precision.solve(scores.shared)
    absorbed = np.einsum("uc,uc->c", scores.shared, following)
    information = np.maximum(scores.information - absorbed, 1e-3 * scores.information + 1e-200)
    sizes = (-scores.gradient / information)[None]
    if scores.guesses:
        doubted = sum((g.by_row**2).sum(axis=0) @ g.doubts**2 for g in scores.guesses)
        sizes = np.vstack([sizes, np.outer(_SIZES_TRIED, (information + doubted) ** -0.5)])
    gains = -sizes * (2 * scores.gradient + sizes * information)
    for guesses in scores.guesses:
        gains += _allowance(guesses, sizes, following)
    best = gains.argmax(axis=0), np.arange(gains.shape[1])
    return gains[best], sizes[best], -following * sizes[best]


def _allowance(guesses: Guesses, sizes: Floats, following: Floats) -> Floats:
    """Twice the log of the evidence gained by letting each guessed mean err, at these `sizes`.

    Taken at their word, the guesses would lay the misfit on the wrong term.
    """
    doubts, by_row = guesses.doubts, guesses.by_row
    shared = guesses.by_unknown @ by_row
    information = by_row.T @ by_row  # on the high side, so that tiles can be taken one by one
    pull = guesses.residuals @ by_row
    pull_by_size = by_row.T @ guesses.by_candidate - shared.T @ following
    allowance = np.zeros(sizes.shape)
    for c in np.flatnonzero(doubts.any(axis=0)):
        rows, size = np.flatnonzero(doubts[:, c]), sizes[:, c, None]
        doubt = doubts[rows, c]
        strengths, axes = np.linalg.eigh(information[rows][:, rows] * np.outer(doubt, doubt))
        pulls = size * doubt * (pull[rows] + size * pull_by_size[rows, c]) @ axes
        widened = 1 + size**2 * np.maximum(strengths, 0)
        allowance[:, c] = (pulls**2 / widened - np.log(widened)).sum(axis=1)
    return allowance
