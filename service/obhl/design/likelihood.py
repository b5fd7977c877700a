"""What more shots would add to a likelihood: the Fisher information of each time and reading."""

import itertools
from collections.abc import Sequence

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.design.candidates import Reading
from obhl.design.knowledge import Knowledge
from obhl.design.regions import all_regions
from obhl.design.times import allowed_times, safe_times
from obhl.inference.likelihood import information_roots, pauli_means
from obhl.model import Model, Probe
from obhl.pauli import Graph, Pauli, set_bits
from obhl.pauli.covering import covering_bases, random_bases

LEAST_CANDIDATES = 18
_EXPLORED_SHOTS = 100
_RANDOM_WORDS = 27
_LEAST_WORDS = 9
_AMPLE_OUTCOMES = 3  # for each slot: then a sample identifies whatever all candidates would
_WORDS_FOR_PHASES = 9


class LikelihoodCandidates:
    """At most about `room` `Candidates`, each one reading at one time.

    `model` is the experiment's, with any proposed preparations added. At a probe or a time not yet
    explored, the bases come together: the best one for a guess may leave the truth ambiguous.
    """

    includes_data = False

    def __init__(
        self, knowledge: Knowledge, model: Model, probe: Probe, room: int, rng: np.random.Generator
    ) -> None:
        self.probe, self._model, self._knowledge, self._rng = probe, model, knowledge, rng
        explored = knowledge.rehearsal or knowledge.shots(probe) >= _EXPLORED_SHOTS
        self._dynamics = knowledge.dynamics(
            probe, knowledge.off_centre if explored else knowledge.draw
        )
        self._by_region = [_readings(model, region, rng) for region in all_regions(model)]
        allowed = allowed_times(knowledge.model, probe)
        times = safe_times(knowledge, probe, allowed, self._phase_variance)
        self.times_will_grow = len(times) < len(allowed)
        chosen = self._chosen(times, room)
        self.readings: Sequence[Reading] = [reading for _, some in chosen for reading in some]
        sets = np.repeat(np.arange(len(chosen)), [len(some) for _, some in chosen])
        self.times = np.array([time for time, _ in chosen])[sets, None]
        is_familiar = knowledge.patient | (self.times[:, 0] <= knowledge.longest_time)
        apart = is_familiar & explored & (model.definition.lab.bases != "random")
        self.groups = np.where(apart, len(chosen) + np.arange(len(sets)), sets)

        work = sorted(knowledge.reserved.get(probe, ()), key=lambda work: -work.shots)[: 4 * room]
        wanted = [(t, *r) for t, r in zip(self.times[:, 0].tolist(), self.readings, strict=True)]
        wanted += [(w.time or 0.0, *w.reading) for w in work]
        slots, roots = information_roots(model, probe, self._dynamics, wanted)
        self.slots: Sequence[Ints] = [slots]
        self._root = np.vstack(roots)
        self._owner = np.repeat(np.arange(len(roots)), [len(root) for root in roots])
        outcomes = sum((1 << len(reading.qubits)) - 1 for reading in self.readings)
        is_all = len(sets) == len(times) * sum(map(len, self._by_region))
        self.is_ample = is_all or outcomes >= _AMPLE_OUTCOMES * len(slots)
        self._reserved = np.array([w.shots for w in work], dtype=float)

    def information(self, shots: Floats | None) -> list[Floats]:
        if shots is None:
            return [np.zeros((self._root.shape[1],) * 2)]
        weights = np.concatenate([shots, self._reserved])[self._owner]
        root = self._root[weights > 0] * np.sqrt(weights[weights > 0, None])
        return [root.T @ root]

    def gains(self, shots: Floats, columns: Floats) -> Floats:
        moved = self._root @ columns[self.slots[0]]
        return np.bincount(self._owner, np.einsum("ij,ij->i", moved, moved))[: len(shots)].astype(
            float
        )

    def contrasts(self, shots: Floats, dynamics: Floats, rival: Floats) -> Floats:
        """From the means of one qubit or two; a reading's best string is a lower bound."""
        shown = {reading: _short_strings(reading) for reading in set(self.readings)}
        strings = sorted({string for some in shown.values() for string in some})
        number = {string: i for i, string in enumerate(strings)}
        rows = {reading: [number[string] for string in some] for reading, some in shown.items()}
        times, moments = np.unique(self.times, return_inverse=True)
        one, other = (
            pauli_means(self._model, self.probe, point, strings, times.tolist())
            for point in (dynamics, rival)
        )
        squares = (one - other) ** 2
        pairs = zip(self.readings, moments.ravel(), strict=True)
        return np.array([squares[rows[reading], t].max() for reading, t in pairs])

    def shots_held(self) -> Floats:
        """A likelihood uses any shot, so nothing is waiting to be completed."""
        return np.full(self.times.shape, np.inf)

    def _phase_variance(self, time: float) -> float:
        """The most that the posterior leaves open in any reading at this time."""
        wanted = [
            (time, *r) for some in self._by_region for r in self._some(some, _WORDS_FOR_PHASES)
        ]
        slots, roots = information_roots(self._model, self.probe, self._dynamics, wanted)
        covariance = self._knowledge.covariance(self.probe, slots)
        return max(float(np.vdot(root @ covariance, root)) for root in roots)

    def _chosen(self, times: Floats, room: int) -> list[tuple[float, list[Reading]]]:
        """Everything if it fits; else the last time and a sample of others, late ones likelier."""
        regions = self._by_region
        words = min(
            max(map(len, regions)), max(_LEAST_WORDS, room // (len(regions) * min(len(times), 6)))
        )
        count = max(2, room // (len(regions) * words))
        if count < len(times):
            chances = times[:-1] + times[-1] / 20
            earlier = self._rng.choice(
                times[:-1], count - 1, replace=False, p=chances / chances.sum()
            )
            times = np.append(np.sort(earlier), times[-1])
        return [(time, self._some(some, words)) for time in times.tolist() for some in regions]

    def _some(self, readings: list[Reading], count: int) -> list[Reading]:
        if len(readings) <= count:
            return readings
        return [readings[i] for i in np.sort(self._rng.permutation(len(readings))[:count])]


def _readings(model: Model, region: int, rng: np.random.Generator) -> list[Reading]:
    qubits = tuple(set_bits(region))
    if model.definition.lab.bases == "random":
        words = random_bases(len(qubits), _RANDOM_WORDS, rng)
    else:
        words = covering_bases(len(qubits), Graph.chain(len(qubits)).connected_sets(3))
    return [Reading(qubits, word) for word in words]


def _short_strings(reading: Reading) -> list[Pauli]:
    letters = list(zip(*reading, strict=True))
    subsets = (some for size in (1, 2) for some in itertools.combinations(letters, size))
    return [Pauli.from_letters(dict(some)) for some in subsets]
