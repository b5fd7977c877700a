"""What one factor says of parameters that the model lacks, at the value 0."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.inference.constraints import Equations
from obhl.inference.constraints.factor import ConstraintFactor, ConstraintLinearisation
from obhl.inference.expansion import Expansion
from obhl.inference.likelihood import LikelihoodFactor
from obhl.inference.unknowns import ProbeMap
from obhl.model import Model
from obhl.pauli import Pauli, commutator

_MOST_PIECES = 3
_GUESS_ERROR = 0.15  # the rms of a string's mean less the product of its parts', in ground states


@dataclass(frozen=True, eq=False)
class Guesses:
    """Where a tile's equations would need a mean that was not measured, and so was guessed.

    `doubts` (rows, candidates) is the sd of each guess's effect. The rest describe the whitened
    residuals: their slopes by row, their values, and their slopes by candidate and by unknown.
    """

    doubts: Floats
    by_row: Floats
    residuals: Floats
    by_candidate: Floats
    by_unknown: Floats


@dataclass(frozen=True, eq=False)
class Scores:
    """By candidate: the cost's slope, its information, and what it `shared` with each unknown."""

    gradient: Floats
    information: Floats
    shared: Floats
    guesses: Sequence[Guesses] = ()

    @classmethod
    def zero(cls, candidates: int, unknowns: int) -> "Scores":
        return cls(np.zeros(candidates), np.zeros(candidates), np.zeros((unknowns, candidates)))

    def __add__(self, other: "Scores") -> "Scores":
        return Scores(
            self.gradient + other.gradient,
            self.information + other.information,
            self.shared + other.shared,
            [*self.guesses, *other.guesses],
        )


def likelihood_scores(
    factor: LikelihoodFactor, expansion: Expansion, wider: Model, names: Sequence[str]
) -> Scores:
    model, unknowns = factor.model, expansion.unknowns
    old, new = wider.indices(model.names), wider.indices(names)
    values = np.zeros(len(wider.parameters))
    values[old] = unknowns.values(expansion.point)
    mixing = wider.mixing(factor.probe).toarray()
    part = LikelihoodFactor(wider, factor.probe, factor.histograms).linearise(mixing @ values)
    [block] = part.information
    fed = mixing[block.slots]
    with_new = fed.T @ (block.matrix @ fed[:, new])
    gradient = part.gradient @ mixing[:, new]
    return Scores(gradient, with_new[new].diagonal(), unknowns.slopes(with_new[old]))


def constraint_scores(
    factor: ConstraintFactor, part: ConstraintLinearisation, feed: ProbeMap, terms: Sequence[Pauli]
) -> Scores:
    row, candidate, gains, pieces = _entries(factor.equations, tuple(terms))
    values = gains * factor.means[:, pieces].prod(axis=2)
    guessed = (pieces[:, 1] > 0) | ~factor.measured[0, pieces[:, 0]]
    total = Scores.zero(len(terms), feed.matrix.shape[1])
    for fit in part.fits:
        tile, own = fit.tile, slice(fit.tile.given, None)
        places = np.full(len(factor.equations.rows), -1)
        places[tile.rows] = np.arange(len(tile.rows))
        inside = places[row] >= 0
        if not inside.any():
            continue
        at = places[row[inside]], candidate[inside]
        slopes = np.zeros((len(tile.windows.weights), len(tile.rows), len(terms)))
        slopes[:, at[0], at[1]] = tile.windows.weights @ values[:, inside]
        whiten, residuals = fit.whiten[own], fit.whitened[own]
        jacobian = whiten @ slopes[tile.windows.window, tile.windows.row]
        by_unknown = feed.matrix[tile.slots].T @ fit.scores[own].T
        guesses = []
        if factor.steady:  # a quench's strings are less correlated, and its many rows forgive more
            doubts = np.zeros(slopes.shape[1:])
            doubts[at] = _GUESS_ERROR * (gains * guessed)[inside]
            guesses.append(Guesses(doubts, whiten, residuals, jacobian, by_unknown))
        total += Scores(residuals @ jacobian, (jacobian**2).sum(0), by_unknown @ jacobian, guesses)
    return total


@lru_cache(maxsize=4)
def _entries(equations: Equations, terms: tuple[Pauli, ...]) -> tuple[Ints, Ints, Floats, Ints]:
    """What each candidate would add to each row: a gain times the product of some pooled means."""
    region = np.bitwise_or.reduce(np.array([term.mask for term in terms], dtype=object))
    entries = []
    for r, row in enumerate(equations.rows):
        for c, term in enumerate(terms if row.mask & region else ()):
            gain, string = commutator(term, row)
            if gain:
                pieces = [*_pieces(equations, string), *[0] * _MOST_PIECES][:_MOST_PIECES]
                entries.append((r, c, gain, *pieces))
    table = np.array(entries, dtype=np.int64).reshape(-1, 3 + _MOST_PIECES)
    return table[:, 0], table[:, 1], table[:, 2].astype(float), table[:, 3:]


def _pieces(equations: Equations, string: Pauli) -> list[int]:
    """A string that was not pooled is taken as a product of parts that were, split where its qubits
    are least connected. That is near enough to rank the candidates.
    """
    number = equations.observables.number(string)
    if number is not None:
        return [number]
    adjacent = equations.graph.adjacent
    loosest = 1 << min(string.support, key=lambda q: (adjacent[q] & string.mask).bit_count())
    if string.weight == 1:
        return []
    parts = string.restricted(~loosest), string.restricted(loosest)
    return [piece for part in parts for piece in _pieces(equations, part)]
