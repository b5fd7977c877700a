"""How much chi-square each added coefficient would gain, once the model's own had followed.

Let an addition have the score g and the information m at 0, and share the information b with the
unknowns, whose precision is J. At the value h it gains -(2 g h + (m - b' J^-1 b) h^2), and moves
the unknowns by -J^-1 b h.

The score is carried to the very minimum, as g + b' s, where s leads there from the point at which a
factor was linearised. An addition that the model all but holds already, as N holds Z, would
otherwise claim the gain of that step a thousand times over.
"""

from collections.abc import Iterable

import numpy as np

from obhl.arrays import Floats
from obhl.cores import spread
from obhl.inference.factors.capabilities import Guesses, Scores
from obhl.inference.graph import Expansion
from obhl.inference.graph.unknowns import BlockJacobian, Jacobian


def best_gains(
    parts: Iterable[tuple[Scores, Jacobian, Floats]], count: int, at: Expansion
) -> tuple[Floats, Floats, Floats]:
    """For `count` additions: each one's gain, its value, and its move of the unknowns (a column).

    Each part comes with the Jacobian of its factor's map, and with how far the coefficients have
    moved since it was linearised.
    """
    gradient, own = np.zeros((2, count))
    shared, guessed = np.zeros((at.unknowns.size, count)), []
    for scores, jacobian, moved in parts:
        block = jacobian.block(scores.slots)
        gradient += scores.gradient + moved[scores.slots] @ scores.shared
        own += scores.information
        shared[block.unknowns] += block.transposed @ scores.shared
        if scores.guesses:
            guessed.append((scores.guesses, block))
    following = at.precision.solve(shared)
    gradient += at.step @ shared
    information = np.maximum(own - np.einsum("ua,ua->a", shared, following), 1e-3 * own + 1e-200)
    gradient *= own > 1e-12 * own.max(initial=0)  # or it is rounding, over no information at all
    values = (-gradient / information)[None]
    if guessed:  # the gain is no longer a parabola, so try values from 2 to 300 sd as well
        doubted = sum((g.by_row**2).sum(axis=0) @ g.doubts**2 for g, _ in guessed)
        sds = np.outer([1, -1], np.geomspace(2, 300, 30)).ravel()
        values = np.vstack([values, np.outer(sds, (information + doubted) ** -0.5)])
    gains = -values * (2 * gradient + values * information)

    def allowance(part: tuple[Guesses, BlockJacobian]) -> Floats:
        guesses, block = part
        return _allowance(guesses, values, block.matrix @ following[block.unknowns])

    gains += sum(spread(allowance, guessed, 500))
    best = gains.argmax(axis=0), np.arange(count)
    return gains[best], values[best], -following * values[best]


def _allowance(guesses: Guesses, values: Floats, following: Floats) -> Floats:
    """Twice the log of the evidence gained by letting each guessed mean err, at these `values`.

    Taken at their word, the guesses would lay the misfit on the wrong term. With p the pull on the
    guesses' errors and K their information, both in units of their doubts, it is
    p' (1 + K)^-1 p - log det(1 + K). `following` is J^-1 b at the guesses' slots.
    """
    doubts, by_row = guesses.doubts, guesses.by_row
    information = by_row.T @ by_row  # on the high side, so that parts can be taken one by one
    pull = guesses.residuals @ by_row
    pull_by_value = by_row.T @ (guesses.by_addition - guesses.by_slot @ following)
    allowance = np.zeros(values.shape)
    for a in np.flatnonzero(doubts.any(axis=0)):
        rows, value = np.flatnonzero(doubts[:, a]), values[:, a, None]
        doubt = doubts[rows, a]
        strengths, axes = np.linalg.eigh(information[rows][:, rows] * np.outer(doubt, doubt))
        pulls = value * doubt * (pull[rows] + value * pull_by_value[rows, a]) @ axes
        widened = 1 + value**2 * np.maximum(strengths, 0)
        allowance[:, a] = (pulls**2 / widened - np.log(widened)).sum(axis=1)
    return allowance
