"""The shots that test the model, and when they are taken.

Checks fill in what the data lack of an even sweep: over every probe, every band of time, and every
qubit's bases. They lean towards the settings that say most of the goal, which can contradict it.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Floats, Ints
from obhl.design.options.catalogue import Catalogue
from obhl.inference.factors.planning import Candidates, Reading, Work
from obhl.inference.factors.played import as_posted
from obhl.model import Probe
from obhl.pauli import LETTERS

_BANDS = np.array([1 / 8, 1 / 3, 2 / 3])  # their edges, as shares of the latest time
_BAND_COUNT = len(_BANDS) + 1


class Checks:
    """`gains` are the groups' towards the goal. What was `declined` is never asked for."""

    def __init__(
        self, catalogue: Catalogue, gains: Floats, declined: Mapping[Probe, Sequence[Work]]
    ) -> None:
        self._catalogue, self._gains, self._declined = catalogue, gains, declined
        self._model, self._settings = catalogue.model, catalogue.settings
        knowledge = catalogue.knowledge
        self._so_far = knowledge.shots_so_far + sum(
            work.shots for own in knowledge.reserved.values() for work in own
        )

    def due(self, shots: int, to_goal: int | None) -> tuple[float, float]:
        """The size of the sweep to fill in now, and the shots that this takes.

        `done` ends the loop, so what the answer needs comes before the shots that reach the goal.
        """
        share, settings = self._model.definition.lab.checks, self._settings
        reach = settings.closing_reach * shots + self._so_far / 4
        if to_goal is None or to_goal > reach:
            sweep = share * (self._so_far + shots)
            # Checks come in lumps, so some cells are always behind, and others as far ahead.
            overdue = self._lacking(sweep, shots, settings.shots_a_check).sum()
            return sweep, max(overdue, share * shots)
        sweep, lacking = self._closing(shots, to_goal)
        return sweep, max(lacking, share * shots)

    def on_the_way(self, shots: int, to_goal: int) -> float:
        """The checks that are still to come, beside so many shots towards the goal."""
        return self._closing(shots, to_goal)[1]

    def _closing(self, shots: int, to_goal: int) -> tuple[float, float]:
        share, lacking = max(self._model.definition.lab.checks, self._settings.closing_share), 0.0
        for _ in range(3):  # the checks add to the shots that they are a share of
            sweep = share * (self._so_far + max(to_goal + lacking, shots))
            lacking = self._lacking(sweep, shots).sum()
        return sweep, lacking

    @cached_property
    def _least_shots(self) -> Floats:
        """For each group. A cover of bases needs some in every setting, while a simulation uses any
        shot. No measurement should cost more to set up than to take.
        """
        catalogue, cost = self._catalogue, self._model.definition.lab.cost
        is_cover = catalogue.averaged(
            [np.isfinite(o.shots_held()).mean(axis=1) for o in catalogue.offers]
        )
        each = np.maximum(is_cover * self._settings.least_shots_a_check, cost.setting / cost.shot)
        return np.asarray(each * catalogue.measurements)

    def _fit_in(self, shots: float) -> Bools:
        return np.asarray((self._catalogue.measurements == 1) | (self._least_shots <= shots))

    def _lacking(self, sweep: float, shots: float, slack: float = 0) -> Floats:
        """By group: what the data lack of an even `sweep`, if it fits in so many `shots`."""
        wanted = sweep * self._even
        by_cell = self._cells.T @ wanted
        unmet = (1 - (self._held + slack) / by_cell.clip(1e-300)).clip(0)
        return np.asarray(
            wanted * (self._cells @ unmet) / self._cells.sum(axis=1) * self._fit_in(shots)
        )

    def shares(self, sweep: float, shots: int, rng: np.random.Generator) -> Floats:
        """Of so many check `shots`, for few enough groups to run. All 0 if none is small enough.

        They are drawn by systematic sampling, so that they spread over the probes and times.
        """
        catalogue, settings = self._catalogue, self._settings
        each = max(settings.least_shots_a_check, 4 * shots / settings.most_measurements)
        sizes = np.maximum(each * catalogue.measurements, self._least_shots).clip(
            settings.shots_a_check
        )
        weights = self._lacking(sweep, shots)
        weights = (weights + max(shots - weights.sum(), 0) * self._even) * self._fit_in(shots)
        if not weights.any():
            return weights
        edges = np.cumsum(weights) / weights.sum()
        count = max(int(shots * weights.sum() / (weights @ sizes)), 1)
        drawn = np.searchsorted(edges, (np.arange(count) + rng.random()) / count)
        return np.bincount(drawn.clip(0, len(edges) - 1), minlength=len(edges)) / count

    @cached_property
    def _even(self) -> Floats:
        """The groups' shares of the sweep. Probes that were not sampled keep theirs.

        Nobody knows where a departure will show, so a probe's share has three equal parts: even
        over its bands of time, by gain within each band, and by gain alone.
        """
        catalogue, allowed = self._catalogue, self._allowed
        bands = catalogue.averaged(
            [self._bands(own.times).mean(axis=1) for own in catalogue.offers]
        )
        _, stratum = np.unique(
            _BAND_COUNT * catalogue.offer_of + bands.round(), return_inverse=True
        )
        gains = self._gains * allowed
        parts = (1.0 * allowed, stratum), (gains, stratum), (gains, catalogue.offer_of)
        weights = sum(_normalised(_normalised(*own), catalogue.offer_of) for own in parts)
        return _normalised(np.asarray(weights), catalogue.offer_of) / len(catalogue.probes)

    @property
    def _allowed(self) -> Bools:
        is_declined = [own.context.probe in self._declined for own in self._catalogue.offers]
        return ~np.array(is_declined)[self._catalogue.offer_of]

    @cached_property
    def _cells(self) -> sp.csr_array:
        """(groups, cells): what one shot of each adds to each probe, band, qubit and letter."""
        catalogue, width, blocks = self._catalogue, 3 * self._model.size, []
        for offer, groups in zip(catalogue.offers, catalogue.groups, strict=True):
            places = {reading: _places(reading) for reading in set(offer.readings)}
            read = [places[reading] for reading in offer.readings]
            rows = np.repeat(np.arange(len(read)), [len(own) for own in read])
            cells = width * self._bands(offer.times)[rows] + np.concatenate(read)[:, None]
            each = 1 / np.bincount(groups)[groups[rows]] / cells.shape[1]
            entries = (
                each.repeat(cells.shape[1]),
                (groups[rows].repeat(cells.shape[1]), cells.ravel()),
            )
            blocks.append(sp.csr_array(entries, (groups.max() + 1, _BAND_COUNT * width)))
        return sp.csr_array(sp.block_diag(blocks, format="csr"))

    @cached_property
    def _held(self) -> Floats:
        """The shots in each cell, with those that are on their way."""
        return np.concatenate([self._held_by(offer).ravel() for offer in self._catalogue.offers])

    def _held_by(self, offer: Candidates) -> Floats:
        knowledge, probe = self._catalogue.knowledge, offer.context.probe
        held = np.zeros((_BAND_COUNT, self._model.size, 3))
        for time, pooled in knowledge.measured(probe):
            observables = pooled.observables
            singles = np.flatnonzero(observables.weights == 1)
            shots = pooled.sums.shots[observables.offsets[singles, None] + np.arange(3)]
            held[self._bands(as_posted([time]))[0], observables.qubits[singles, 0]] += shots
        for work in knowledge.reserved.get(probe, ()):
            band = held[self._bands(as_posted([work.time]))[0]]
            band.reshape(-1)[_places(work.reading)] += work.shots
        return held

    def _bands(self, times: Floats) -> Ints:
        return np.searchsorted(_BANDS * self._latest, np.nan_to_num(times))

    @cached_property
    def _latest(self) -> float:
        return max(float(np.nan_to_num(offer.times).max()) for offer in self._catalogue.offers)


def _normalised(weights: Floats, sets: Ints) -> Floats:
    """So that each set adds up to 1, or else to 0."""
    return np.asarray(weights / np.bincount(sets, weights).clip(1e-300)[sets])


def _places(reading: Reading) -> Ints:
    return np.array([3 * q + LETTERS.index(p) - 1 for q, p in zip(*reading, strict=True)])
