"""Telling rival modes apart, which no single mode's Gaussian shows the need for."""

from collections.abc import Sequence

import numpy as np

from obhl.arrays import Bools, Floats
from obhl.design.menu import Menu

_SHARE = 0.3
_DECISIVE_CHI_SQUARE = 20.0
_LEAST_CONTRAST = 1e-4  # per shot; mirror images differ by the fits' own tolerance


class Rivals:
    """`contrasts` (rivals, groups) is the chi-square of one shot between the best mode and each."""

    def __init__(self, menu: Menu, shots: float) -> None:
        self._menu, knowledge = menu, menu.knowledge
        even = menu.divided(shots * menu.even)

        def contrasts(rival: Floats) -> Sequence[Floats]:
            return [
                offer.contrasts(
                    own, *(knowledge.dynamics(offer.probe, p) for p in (knowledge.mean, rival))
                )
                for offer, own in zip(menu.offers, even, strict=True)
            ]

        found = [menu.averaged(contrasts(rival)) for rival in knowledge.rivals]
        self._contrasts = np.array(found).reshape(len(found), len(menu))
        self._contrasts[self._contrasts < _LEAST_CONTRAST] = 0

    @property
    def inseparable(self) -> bool:
        """Whether some rival would fit every allowed measurement as well as the best mode."""
        return not self._contrasts.any(axis=1).all()

    def separated_by(self, shots: Floats) -> bool:
        return bool((self._contrasts @ shots >= _DECISIVE_CHI_SQUARE).all())

    def telling(self, allowed: Bools) -> Floats:
        """Shares, of less than 1 in all, for the group that best tells each rival apart."""
        shares = np.zeros(len(self._menu))
        for contrasts in self._contrasts * allowed / self._menu.shot_costs:
            shares[contrasts.argmax()] += contrasts.any()
        return _SHARE * shares / max(shares.sum(), 1)
