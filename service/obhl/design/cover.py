"""The readings that between them complete a probe's equations, and the strings that each shows."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Ints
from obhl.design.candidates import Reading
from obhl.design.regions import joined, largest_region, region_sets
from obhl.inference.constraints import Equations
from obhl.model import Model
from obhl.pauli import LETTERS, Pauli, set_bits
from obhl.pauli.covering import covering_bases, greedy_cover, random_bases

_READINGS_AT_ONCE = 512
_MOST_STRINGS_COVERED_GREEDILY = 4000
_GREEDY_SAVING = 2 / 3  # an uneven cover must have this share of the settings, or fewer
_RANDOM_SURPLUS = 6  # times a cover's settings, so that a string is missed once in e^6


@dataclass(frozen=True, eq=False)
class Readings:
    """`sets` numbers the readings that belong together; `shows` is (readings, strings)."""

    readings: Sequence[Reading]
    sets: Ints
    shows: sp.csr_array


class Cover:
    """For the needs (`rows[i]`, `strings[i]`). `too_wide` counts the rows beyond `max_region`."""

    def __init__(self, model: Model, equations: Equations, rows: Ints, strings: Ints) -> None:
        self._observables = observables = equations.observables
        graph, most = model.graph, largest_region(model)
        hull = cache(lambda s: joined(graph, observables.masks[s]))
        pairs = np.unique(rows * len(observables.masks) + observables.support_of[strings])
        supports = defaultdict(set)
        for row, s in zip(
            *(part.tolist() for part in np.divmod(pairs, len(observables.masks))), strict=True
        ):
            supports[row].add(hull(s))
        fitting = [r for r, masks in supports.items() if max(map(int.bit_count, masks)) <= most]
        needs: dict[int, set[int]] = defaultdict(set)
        for row in fitting:
            needs[equations.rows[row].mask] |= supports[row]
        self.too_wide = len(supports) - len(fitting)
        self.needed = np.zeros(observables.size, dtype=bool)
        self.needed[strings[np.isin(rows, fitting)]] = True
        self._sets = region_sets(graph, dict(needs), most)
        self._words = {region: self._covering(region) for some in self._sets for region in some}
        self.covering = self._readings(self._words)

    def random(self, rng: np.random.Generator) -> Readings:
        return self._readings(
            {
                region: random_bases(region.bit_count(), _RANDOM_SURPLUS * len(words), rng)
                for region, words in self._words.items()
            }
        )

    def shown_by(self, readings: Sequence[Reading]) -> sp.csr_array:
        """Shape (readings, strings): 1 where a reading shows a needed string."""
        observables, parts = self._observables, []
        code = np.zeros(128, dtype=np.int64)
        code[list(LETTERS.encode())] = range(len(LETTERS))
        for first in range(0, len(readings), _READINGS_AT_ONCE):
            some = readings[first : first + _READINGS_AT_ONCE]
            codes = np.zeros((observables.graph.size, len(some)), dtype=np.int64)
            for column, (qubits, bases) in enumerate(some):
                codes[qubits, column] = code[list(bases.encode())]
            numbers = observables.measured_by(codes).T
            kept = (numbers > 0) & self.needed[numbers]
            entries = (np.ones(kept.sum()), (np.nonzero(kept)[0], numbers[kept]))
            parts.append(sp.csr_array(entries, (len(some), observables.size)))
        return sp.csr_array(sp.vstack(parts) if parts else (0, observables.size))

    def _readings(self, words: dict[int, list[str]]) -> Readings:
        numbered = [
            (number, Reading(qubits, word))
            for number, regions in enumerate(self._sets)
            for region in regions
            for qubits in [tuple(set_bits(region))]
            for word in words[region]
        ]
        readings = [reading for _, reading in numbered]
        sets = np.array([number for number, _ in numbered], dtype=np.int64)
        shows = self.shown_by(readings)
        kept = np.flatnonzero(np.diff(shows.indptr))  # a sparse model has no use for some
        return Readings([readings[i] for i in kept], sets[kept], shows[kept])

    def _covering(self, region: int) -> list[str]:
        observables = self._observables
        place = {qubit: i for i, qubit in enumerate(set_bits(region))}
        inside = np.asarray(
            np.isin(observables.qubits, [*place, observables.graph.size]).all(axis=1)
        )
        strings = np.flatnonzero(self.needed & inside[observables.support_of])
        supports = np.unique(observables.support_of[strings])
        masks = (sum(1 << place[q] for q in set_bits(observables.masks[s])) for s in supports)
        even = _even_cover(len(place), tuple(masks))
        is_sparse = len(strings) < _GREEDY_SAVING * (3 ** observables.weights[supports]).sum()
        is_tight = len(even) == 3 ** observables.weights[supports].max()
        if even and ((is_tight and not is_sparse) or len(strings) > _MOST_STRINGS_COVERED_GREEDILY):
            return even
        letters = (observables.pauli(number).letters.items() for number in strings.tolist())
        paulis = (Pauli.from_letters({place[q]: p for q, p in some}) for some in letters)
        greedy = greedy_cover(len(place), paulis)
        return even if even and len(greedy) > _GREEDY_SAVING * len(even) else greedy


@lru_cache(maxsize=256)
def _even_cover(size: int, supports: tuple[int, ...]) -> list[str]:
    """Empty if it would take too many settings."""
    try:
        return covering_bases(size, supports)
    except ValueError:
        return []
