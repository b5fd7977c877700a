"""Telling rival modes apart, which no single mode's Gaussian shows the need for."""

import itertools
from collections.abc import Sequence

import numpy as np

from obhl.arrays import Bools, Floats
from obhl.design.menu import Menu

_SHARE = 0.3
_SOME_SHOTS = 1e4
_DECISIVE_CHI_SQUARE = 20.0
_TOLERANCE = 0.3  # in chi-square over the shots so far: mirror images are fitted apart
_ROUNDING = 1e-14


class Rivals:
    """For each rival and group, the chi-square of one shot between the rival and the best mode."""

    def __init__(self, menu: Menu) -> None:
        self._menu = menu
        found = [
            menu.averaged(self._between(rival)) if menu.offers else np.zeros(0)
            for rival in menu.knowledge.rivals
        ]
        self._contrasts = np.array(found).reshape(len(found), len(menu))
        so_far = menu.knowledge.shots_so_far
        self._contrasts[self._contrasts < (_TOLERANCE / so_far if so_far else _ROUNDING)] = 0

    @property
    def lasting_spread(self) -> Floats:
        """The variance between the modes that no allowed measurement tells from the best."""
        return self._spread(self._contrasts.sum(axis=1) == 0)

    def spread_after(self, shots: Sequence[Floats]) -> Floats:
        """The variance between the modes that each offer's `shots` would leave in play."""
        return self._spread(self._contrasts @ self._menu.summed(shots) < _DECISIVE_CHI_SQUARE)

    def telling(self, allowed: Bools, measurements: float) -> Floats:
        """Shares, of less than 1 in all, for the group that best tells each rival apart."""
        menu, shares = self._menu, np.zeros(len(self._menu))
        for contrasts in self._contrasts * allowed / menu.shot_costs:
            room = measurements - menu.measurements @ (shares > 0)
            contrasts = contrasts * ((menu.measurements <= room) | (shares > 0))
            shares[contrasts.argmax()] += contrasts.any()
        return np.asarray(_SHARE * shares / max(shares.sum(), 1))

    def _spread(self, left: Bools) -> Floats:
        knowledge = self._menu.knowledge
        modes = [knowledge.mean, *itertools.compress(knowledge.rivals, left)]
        return np.asarray(np.var(modes, axis=0))

    def _between(self, rival: Floats) -> list[Floats]:
        menu, knowledge = self._menu, self._menu.knowledge
        return [
            offer.contrasts(
                shots,
                knowledge.dynamics(offer.probe, knowledge.mean),
                knowledge.dynamics(offer.probe, rival),
            )
            for offer, shots in zip(menu.offers, menu.divided(_SOME_SHOTS * menu.even), strict=True)
        ]
