"""The readings that between them complete a probe's equations, and the strings that each shows."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Ints
from obhl.inference.factors.constraint.rows import Rows
from obhl.inference.factors.planning import Reading, readable
from obhl.linalg.kronecker import chunks
from obhl.pauli import LETTERS, Pauli, set_bits
from obhl.pauli.covering import covering_bases, greedy_cover, random_bases
from obhl.pauli.regions import joined, region_sets


@dataclass(frozen=True, eq=False)
class Readings:
    """`sets` numbers the readings that belong together; `shows` is (readings, strings)."""

    readings: Sequence[Reading]
    sets: Ints
    shows: sp.csr_array


class Cover:
    """`needed` marks the strings wanted. `too_wide` counts the rows beyond `lab.max_region`.

    If it `lacks_bases`, some rows have a string that the lab cannot read.
    """

    def __init__(self, probe_rows: Rows) -> None:
        equations, self._settings = probe_rows.equations, probe_rows.settings
        self._observables = observables = equations.observables
        self._even_cover = cache(_even_cover)  # most regions of a regular device are alike
        graph, most = equations.model.graph, equations.model.largest_region
        rows, strings = (part.astype(np.int64) for part in probe_rows.needs.nonzero())
        wanted = (strings > 0) & np.isin(rows, probe_rows.entries.row)
        rows, strings = rows[wanted], strings[wanted]
        self._lab = lab = equations.model.definition.lab
        self.lacks_bases = False
        if lab.letters != "XYZ" or lab.bases == "global":
            letters = {s: {*observables.pauli(s).letters.values()} for s in set(strings.tolist())}
            most_letters = 1 if lab.bases == "global" else 3
            unread = [
                s for s, own in letters.items() if own - {*lab.letters} or len(own) > most_letters
            ]
            kept = ~np.isin(rows, rows[np.isin(strings, unread)])
            rows, strings, self.lacks_bases = rows[kept], strings[kept], bool(unread)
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
                region: random_bases(
                    region.bit_count(), self._settings.random_surplus * len(words), rng
                )
                for region, words in self._words.items()
            }
        )

    def shown_by(self, readings: Sequence[Reading]) -> sp.csr_array:
        """Shape (readings, strings): 1 where a reading shows a needed string."""
        observables, parts = self._observables, []
        code = np.zeros(128, dtype=np.int64)
        code[list(LETTERS.encode())] = range(len(LETTERS))
        for part in chunks(
            len(readings), len(observables.masks), observables.settings.sums_at_once
        ):
            some = readings[part]
            codes = np.zeros((observables.graph.size, len(some)), dtype=np.int64)
            for column, (qubits, bases) in enumerate(some):
                codes[qubits, column] = code[list(bases.encode())]
            numbers = observables.measured_by(codes).T
            kept = (numbers > 0) & self.needed[numbers]
            places = np.nonzero(kept)[0].astype(np.int32), numbers[kept].astype(np.int32)
            entries = np.ones(kept.sum()), places
            parts.append(sp.csr_array(entries, (len(some), observables.size)))
        return sp.csr_array(sp.vstack(parts) if parts else (0, observables.size))

    def _readings(self, words: dict[int, list[str]]) -> Readings:
        numbered = [
            (number, Reading(qubits, word))
            for number, regions in enumerate(self._sets)
            for region in regions
            for qubits in [tuple(set_bits(region))]
            for word in (readable(self._lab, words[region]) if words[region] else ())
        ]
        readings = [reading for _, reading in numbered]
        sets = np.array([number for number, _ in numbered], dtype=np.int64)
        shows = self.shown_by(readings)
        kept = np.flatnonzero(np.diff(shows.indptr))  # a sparse model has no use for some
        return Readings([readings[i] for i in kept], sets[kept], shows[kept])

    def _covering(self, region: int) -> list[str]:
        observables, saving = self._observables, self._settings.greedy_saving
        place = {qubit: i for i, qubit in enumerate(set_bits(region))}
        inside = np.asarray(
            np.isin(observables.qubits, [*place, observables.graph.size]).all(axis=1)
        )
        strings = np.flatnonzero(self.needed & inside[observables.support_of])
        supports = np.unique(observables.support_of[strings])
        masks = (sum(1 << place[q] for q in set_bits(observables.masks[s])) for s in supports)
        even = self._even_cover(len(place), tuple(masks))
        is_sparse = len(strings) < saving * (3 ** observables.weights[supports]).sum()
        is_tight = len(even) == 3 ** observables.weights[supports].max()
        is_huge = len(strings) > self._settings.most_strings_covered_greedily
        if even and ((is_tight and not is_sparse) or is_huge):
            return even
        letters = (observables.pauli(number).letters.items() for number in strings.tolist())
        paulis = (Pauli.from_letters({place[q]: p for q, p in some}) for some in letters)
        greedy = greedy_cover(len(place), paulis)
        return even if even and len(greedy) > saving * len(even) else greedy


def _even_cover(size: int, supports: tuple[int, ...]) -> list[str]:
    """Empty if it would take too many settings."""
    try:
        return covering_bases(size, supports)
    except ValueError:
        return []
