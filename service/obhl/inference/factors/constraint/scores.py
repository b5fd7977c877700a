"""What a constraint factor says of terms that the model lacks.

A term P at the value h would add h <i[P, O]> to the equation of each row O. With F the whitened
derivative of the residuals by h, its score is F . L^-1 r and its information F . F.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from obhl.inference.factors.capabilities import Guesses, Scores
from obhl.inference.factors.constraint.rows import Rows
from obhl.inference.factors.constraint.tile_fit import TileFit
from obhl.inference.factors.constraint.tiling import Tiling
from obhl.pauli import Pauli


def term_scores(
    tiling: Tiling, rows: Rows, fits: Sequence[TileFit], terms: Sequence[Pauli]
) -> Iterator[Scores]:
    """One part for each tile that any of the terms would enter."""
    row, term, gains, pieces = rows.equations.additions(tuple(terms))
    values = gains * tiling.means[:, pieces].prod(axis=2)
    guessed = (pieces[:, 1] > 0) | ~tiling.measured[0, pieces[:, 0]]
    for fit in fits:
        tile, own = fit.tile, slice(fit.tile.given, None)
        places = np.full(rows.count, -1)
        places[tile.rows] = np.arange(len(tile.rows))
        inside = places[row] >= 0
        if not inside.any():
            continue
        at = places[row[inside]], term[inside]
        slopes = np.zeros((len(tile.windows.weights), len(tile.rows), len(terms)))
        slopes[:, at[0], at[1]] = tile.windows.weights @ values[:, inside]
        whiten, residuals, by_slot = fit.whiten[own], fit.whitened[own], fit.scores
        by_term = whiten @ slopes[tile.windows.window, tile.windows.row]
        guesses = None
        if rows.steady:  # a quench's strings are less correlated, and its many rows forgive more
            doubts = np.zeros(slopes.shape[1:])
            doubts[at] = rows.settings.guess_error * (gains * guessed)[inside]
            guesses = Guesses(doubts, whiten, residuals, by_term, by_slot)
        information = (by_term**2).sum(axis=0)
        yield Scores(residuals @ by_term, information, tile.slots, by_slot.T @ by_term, guesses)
