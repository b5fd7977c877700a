"""A probe's histograms at several times, as dense tables of alike settings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.counts.histograms import Histograms
from obhl.dynamics import Bases
from obhl.inference.factors.likelihood.readout import Readout, alike

_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over [0, 1)


@dataclass(frozen=True, eq=False)
class Table:
    """The `counts` (S, outcomes) of the settings at `places` among those of a `Series`."""

    places: Ints
    readout: Readout
    counts: Floats

    @property
    def shots(self) -> Floats:
        return np.asarray(self.counts.sum(axis=1, keepdims=True))

    def sample(self, outcomes: int) -> tuple[Ints, Floats]:
        """Settings with about so many outcomes in all, and how many settings each stands for.

        Random bases bring thousands of settings, each saying much the same. Those with more shots
        are likelier to be taken, and all are taken if there is room.
        """
        shots, room = self.shots[:, 0], max(1, outcomes // self.readout.outcomes)
        if len(shots) <= room:
            return np.arange(len(shots)), np.ones(len(shots))
        chances = np.minimum(room * (shots / shots.sum() + 1 / len(shots)) / 2, 1)
        taken = np.flatnonzero(np.arange(len(shots)) * _GOLDEN % 1 < chances)
        return taken, 1 / chances[taken]


@dataclass(frozen=True, eq=False)
class Series:
    """The settings of some `times` in one list, `bases`, and their counts in `tables`."""

    times: Sequence[float]
    bases: Bases
    tables: Sequence[Table]

    @classmethod
    def of(cls, times: Sequence[float], histograms: Sequence[Histograms]) -> "Series":
        parts = [histogram.settings for histogram in histograms]
        sizes = [len(part.x) for part in parts]
        x, z, parity_only, errors, outcomes, counts = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("x", "z", "parity_only", "readout", "outcomes", "counts")
        )
        firsts = zip(parts, np.cumsum([0, *sizes[:-1]]), strict=True)
        setting_of = np.concatenate([part.setting_of + first for part, first in firsts])
        has_axes = any(part.tilts.size for part in parts)
        axes = np.concatenate([part.axes for part in parts]) if has_axes else None
        bases, tables = Bases(np.repeat(np.arange(len(parts)), sizes), x, z, axes), []
        for places in alike(bases, parity_only):
            readout = Readout((x | z)[places], errors[places], bool(parity_only[places[0]]))
            own = np.isin(setting_of, places)
            table = np.zeros((len(places), readout.outcomes))
            table[np.searchsorted(places, setting_of[own]), outcomes[own]] = counts[own]
            tables.append(Table(places, readout, table))
        return cls(times, bases, tables)
