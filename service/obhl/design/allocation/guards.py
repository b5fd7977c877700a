"""Shots at an earlier time, which see a jump that the chosen times are blind to.

A jump by whole fringes leaves the latest time's counts as they were. At the golden section of that
time it turns the phase by 138 degrees for one fringe, and by 50 or more for up to four.
"""

import numpy as np

from obhl.arrays import Floats
from obhl.design.options.catalogue import Catalogue

_SECTION = (3 - 5**0.5) / 2
_LATEST = 0.8  # of the usual time: a later guard would be blind to the same jumps


def guards(catalogue: Catalogue, shares: Floats, gains: Floats) -> Floats:
    """By group. Each probe with a fair part of `shares` gets two measurements or so."""
    times = catalogue.averaged([np.nan_to_num(own.times).max(axis=1) for own in catalogue.offers])
    by_offer, guarding = np.bincount(catalogue.offer_of, shares), np.zeros(len(catalogue))
    for k in np.flatnonzero(by_offer >= by_offer.max() / 3):
        is_own = (catalogue.offer_of == k) & (gains > 0)
        usual = shares[is_own] @ times[is_own] / by_offer[k]
        earlier = np.flatnonzero(is_own & (times > 0) & (times < _LATEST * usual))
        if not len(earlier):
            continue
        distance = abs(np.log(times[earlier] / usual / _SECTION))
        ordered = earlier[np.lexsort((-gains[earlier], distance))]
        chosen = ordered[: 1 + np.searchsorted(np.cumsum(catalogue.measurements[ordered]), 2)]
        guarding[chosen] = catalogue.measurements[chosen]
    return np.asarray(guarding / max(guarding.sum(), 1))
