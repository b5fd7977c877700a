"""Noise on each residual from the couplings that are still uncertain.

Without it, a structured prior mean such as pure Ising pins the fit where it began. A steady row
needs more care, since any state satisfies it once its couplings are zero.
"""

from dataclasses import dataclass

import numpy as np

from obhl.arrays import Floats
from obhl.inference.constraints.tile import Tile

FLOOR_SHARE = 0.3  # of the noise that the posterior's own spread would add
_FADING = 0.1  # a steady row counts half when its couplings' squares are this share of variances
_LEAST_WEIGHT = 1e-12


@dataclass(frozen=True, eq=False)
class Floor:
    """`noise` is added to each residual's variance, and `weight` says how far it still counts.

    `growth` (residuals, slots) is the derivative of `noise` by the squares of the dynamics.
    """

    noise: Floats
    growth: Floats
    weight: Floats

    @classmethod
    def fixed(cls, tile: Tile, squares: Floats) -> "Floor":
        """The noise of dynamics with these mean squares, taken not to move."""
        windows = tile.windows
        spread = tile.spread(tile.g**2 * squares[tile.slot], len(tile.rows))
        noise = (windows.weights**2 @ tile.variances @ spread.T)[windows.window, windows.row]
        return cls(noise, np.zeros((len(noise), len(squares))), np.ones(len(noise)))

    @classmethod
    def at(cls, tile: Tile, dynamics: Floats, variance: Floats) -> "Floor":
        if tile.windows.steps is not None:
            return cls.fixed(tile, FLOOR_SHARE * variance)
        return _steady(tile, dynamics**2, variance)


def _steady(tile: Tile, squares: Floats, variance: Floats) -> Floor:
    """Each row's floor grows with its own couplings, or smaller ones would always fit better.

    A row whose couplings may all be zero fades out. Its noise would otherwise pass for information,
    which lowers the floor, until the fit is sure of a zero that the data never showed.
    """
    shares = np.zeros((len(tile.rows), len(tile.slots)))
    np.add.at(shares, (tile.row, tile.slot), tile.g**2 * tile.variances[0, tile.string])
    typical = (shares @ squares).sum() / shares.sum()
    spread = shares @ (np.minimum(variance, typical) if typical else variance) + 1e-200
    size = np.maximum(shares @ squares, _LEAST_WEIGHT * spread)
    weight = size / (size + _FADING * spread)
    noise = FLOOR_SHARE * spread / weight
    growth = shares * (noise / size)[:, None]
    if tile.state_error:
        # A state's drift is no independent noise: it gathers in the slow rows, which that would
        # trust most. So every row gets an average row's share too, as in the paper's noise model.
        drift = tile.state_error**2 * np.bincount(tile.slot, tile.g**2, len(squares)) / len(noise)
        noise, growth = noise + drift @ (squares + variance), growth + drift
    return Floor(noise, growth, weight)
