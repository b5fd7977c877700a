"""What more shots would add to a likelihood: the Fisher information of each time and reading."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.inference.factors.context import Context
from obhl.inference.factors.likelihood.settings import LikelihoodSettings
from obhl.inference.factors.likelihood.simulation import Candidate, Simulation
from obhl.inference.factors.likelihood.times import allowed_times, safe_times, until
from obhl.inference.factors.planning import Knowledge, Offers, Reading, readable
from obhl.inference.factors.played import as_posted
from obhl.pauli import Graph, Pauli, set_bits
from obhl.pauli.covering import covering_bases, random_bases
from obhl.pauli.regions import all_regions


def offers(
    knowledge: Knowledge,
    contexts: Sequence[Context],
    simulations: Callable[[Context], Sequence[Simulation]],
    settings: LikelihoodSettings,
    rng: np.random.Generator,
) -> Offers:
    """The room for candidates is shared among the probes. Each gets two times at least."""
    if not contexts:
        return Offers()
    typical, least = _for_planning(simulations(contexts[-1])), 2 * settings.fewest_words
    entries = sum((len(own.slots) + 10) << len(own.qubits) for own in typical)
    room = int(
        np.clip(settings.outcome_derivatives // entries, 4 * least, settings.most_candidates)
    )
    most = min(room // least, settings.most_probes)
    if len(typical) > 1:
        probe, plays = contexts[-1].probe, knowledge.workspace.plays
        times = ([plays.at(probe, 1 / (own.way.largest.frequency or 1.0))] * 4 for own in typical)
        seconds = sum(own.way.seconds(some, 0, 0) for own, some in zip(typical, times, strict=True))
        most = min(most, 2 + int(settings.planning_seconds / seconds))
    sample = knowledge.sample(contexts, most, rng)
    found = Offers(exhaustive=len(sample) == len(contexts))
    for context in sample:
        own = max(room // len(sample), least)
        pace = partial(_pace, knowledge, context)
        allowed = allowed_times(knowledge, context, pace, settings)
        if not (
            allowed := [
                t for t in allowed if not any(s.unplayable(t) for s in simulations(context))
            ]
        ):
            found.lacks.add("times")
            continue
        candidates = FisherCandidates(knowledge, context, simulations(context), allowed, own, rng)
        found.candidates += [candidates] if candidates.slots else []
        found.times_will_grow |= candidates.times_will_grow
        found.exhaustive &= candidates.is_ample
    return found


class FisherCandidates:
    """At most about `room` `Candidates`, each one reading at one time.

    At a probe or a time not yet explored, the bases come together: the best one for a guess may
    leave the truth ambiguous.
    """

    includes_data = False

    def __init__(
        self,
        knowledge: Knowledge,
        context: Context,
        simulations: Sequence[Simulation],
        allowed: list[float],
        room: int,
        rng: np.random.Generator,
    ) -> None:
        self.context, self._knowledge, self._rng, model = context, knowledge, rng, knowledge.model
        self._simulations = [own for own in _for_planning(simulations) if len(own.slots)]
        self._settings = simulations[0].settings
        explored = knowledge.shots(context.probe) >= self._settings.explored_shots
        explored |= knowledge.rehearsal
        point = self._off_centre() if explored else knowledge.draw
        self._coefficients = knowledge.coefficients(context, point)
        regions = all_regions(model.graph, model.largest_region)
        if len(regions) > self._settings.most_probes:
            regions = [
                regions[i] for i in rng.permutation(len(regions))[: self._settings.most_probes]
            ]
        self._by_region = list(map(self._readings, regions))
        pace = partial(_pace, knowledge, context)
        allowed = until(allowed, max(min(own.latest for own in simulations), allowed[0]))
        safe = safe_times(knowledge, context, allowed, pace, self._phase_variance, self._settings)
        times = self._unbiased(safe, simulations)
        self.times_will_grow = len(times) == len(safe) < len(allowed)
        chosen = self._chosen(times, room)
        self.readings: Sequence[Reading] = [reading for _, some in chosen for reading in some]
        sets = np.repeat(np.arange(len(chosen)), [len(some) for _, some in chosen])
        self._moments = [chosen[i][0] for i in sets.tolist()]
        self.times = as_posted(self._moments)[:, None]
        is_familiar = knowledge.patient | (np.array(self._moments) <= knowledge.longest_time)
        apart = is_familiar & explored & (model.definition.lab.bases != "random")
        self.groups = np.where(apart, len(chosen) + np.arange(len(sets)), sets)

        reserved = knowledge.reserved.get(context.probe, ())
        work = sorted(reserved, key=lambda work: -work.shots)[: 4 * room]
        wanted = list(zip(self._moments, self.readings, strict=True))
        by_part = self._roots(wanted + [(w.time or 0.0, w.reading) for w in work])
        self.slots: Sequence[Ints] = [own.slots for own in self._simulations]
        self._stacked = [
            (np.vstack(roots), np.repeat(np.arange(len(roots)), [len(root) for root in roots]))
            for roots in by_part
        ]
        outcomes = sum((1 << len(reading.qubits)) - 1 for reading in self.readings)
        is_all = len(sets) == len(times) * sum(map(len, self._by_region))
        self.is_ample = is_all or outcomes >= self._settings.ample_outcomes * len(context.learned)
        self._reserved = np.array([w.shots for w in work], dtype=float)

    def information(self, shots: Floats | None) -> list[Floats]:
        """The sum over candidates of shots x R' R."""
        if shots is None:
            return [np.zeros((len(slots),) * 2) for slots in self.slots]
        every, matrices = np.concatenate([shots, self._reserved]), []
        for root, owners in self._stacked:
            weights = every[owners]
            root = root[weights > 0] * np.sqrt(weights[weights > 0, None])
            matrices.append(root.T @ root)
        return matrices

    def gains(self, shots: Floats, columns: Floats) -> Floats:
        """|R columns|^2 for each candidate."""
        squares = np.zeros(len(shots) + len(self._reserved))
        for slots, (root, owners) in zip(self.slots, self._stacked, strict=True):
            moved = root @ columns[slots]
            squares += np.bincount(owners, np.einsum("ij,ij->i", moved, moved), len(squares))
        return squares[: len(shots)]

    def contrasts(self, shots: Floats, coefficients: Floats, rival: Floats) -> Floats:
        """From the means of one qubit or two; a reading's best string is a lower bound."""
        times = sorted(set(self._moments))
        moments = list(map(times.index, self._moments))
        best = np.zeros(len(self.readings))
        for own in self._simulations:
            shown = {reading: _short_strings(reading, own.qubits) for reading in set(self.readings)}
            strings = sorted({string for some in shown.values() for string in some})
            number = {string: i for i, string in enumerate(strings)}
            rows = {reading: [number[s] for s in some] for reading, some in shown.items()}
            one, other = (own.means(c, strings, times) for c in (coefficients, rival))
            squares, pairs = (one - other) ** 2, zip(self.readings, moments, strict=True)
            best = np.maximum(best, [squares[rows[r], t].max(initial=0) for r, t in pairs])
        return best

    def shots_held(self) -> Floats:
        """A likelihood uses any shot, so nothing is waiting to be completed."""
        return np.full(self.times.shape, np.inf)

    def _off_centre(self) -> Floats:
        """The mean, but away from zeros that the data left alone: there, squares have no slope."""
        mean, sd, draw = self._knowledge.mean, self._knowledge.sd, self._knowledge.draw
        return np.asarray(mean + self._settings.nudge * (draw - mean) * (abs(mean) < 1e-3 * sd))

    def _roots(self, wanted: Sequence[tuple[float, Reading]]) -> list[list[Floats]]:
        """For each neighbourhood, each one's."""
        arguments = self._coefficients, _candidates(wanted), self._knowledge.model.readout
        return [own.information_roots(*arguments) for own in self._simulations]

    def _unbiased(self, times: list[float], simulations: Sequence[Simulation]) -> list[float]:
        """Those at which a few of the clusters keep within their bias.

        The first time after 0 is always kept.
        """
        knowledge, settings = self._knowledge, self._settings
        latest, first = np.inf, [time for time in times if time > 0][:1]
        clusters = [own for own in simulations if own.neighbourhood.method == "cluster"]
        shots = settings.shots_to_come * max(
            knowledge.shots_so_far, knowledge.model.definition.lab.shots
        )
        for i in self._rng.permutation(len(clusters))[:4] if clusters else ():
            own, tried = clusters[i], until(times, max(latest, times[0]))
            words = [Reading(own.qubits, w) for w in random_bases(len(own.qubits), 9, self._rng)]
            wanted = _candidates(list(itertools.product(tried, words)))
            biases = own.planned_biases(self._coefficients, wanted, knowledge.model.readout)
            by_time = biases.reshape(len(tried), len(words)).mean(axis=1)
            is_over = shots * by_time > own.targets * settings.bias_chi_square
            latest = max(tried[: np.append(is_over, True).argmax()], default=0.0)
        return until(times, max(latest, *first, times[0]))

    def _phase_variance(self, time: float) -> float:
        """The most that the posterior C leaves open in any reading at this time: trace(R C R')."""
        words = self._settings.fewest_words
        by_part = self._roots(
            [(time, r) for own in self._by_region for r in self._some(own, words)]
        )
        most = 0.0
        for own, roots in zip(self._simulations, by_part, strict=True):
            covariance = self._knowledge.covariance(self.context, own.slots)
            most = max(most, *(float(np.vdot(root @ covariance, root)) for root in roots))
        return most

    def _chosen(self, times: list[float], room: int) -> list[tuple[float, list[Reading]]]:
        """Everything if it fits; else the last time and a sample of others, late ones likelier."""
        regions = self._by_region
        words = max(self._settings.fewest_words, room // (len(regions) * min(len(times), 6)))
        words = min(words, max(map(len, regions)))
        count = max(2, room // (len(regions) * words))
        if count < len(times):
            chances = np.array(times[:-1]) + (times[-1] / 20 or 1.0)
            earlier = self._rng.choice(len(chances), count - 1, False, chances / chances.sum())
            times = [*(times[i] for i in np.sort(earlier)), times[-1]]
        return [(time, self._some(some, words)) for time in times for some in regions]

    def _some(self, readings: list[Reading], count: int) -> list[Reading]:
        if len(readings) <= count:
            return readings
        return [readings[i] for i in np.sort(self._rng.permutation(len(readings))[:count])]

    def _readings(self, region: int) -> list[Reading]:
        qubits = tuple(set_bits(region))
        if (lab := self._knowledge.model.definition.lab).bases == "random":
            words = random_bases(len(qubits), self._settings.random_words, self._rng)
        else:
            words = covering_bases(len(qubits), Graph.chain(len(qubits)).connected_sets(3))
        return [Reading(qubits, word) for word in readable(lab, words)]


def _pace(knowledge: Knowledge, context: Context, squares: Floats) -> float:
    return knowledge.workspace.equations.fastest(context.as_terms(squares))


def _for_planning(simulations: Sequence[Simulation]) -> list[Simulation]:
    """A recommended measurement has fixed bases, and only its information is wanted."""
    return [own.core() for own in simulations if own.neighbourhood.window.bases != "changing"]


def _candidates(wanted: Sequence[tuple[float, Reading]]) -> list[Candidate]:
    paulis = {r: Pauli.from_letters(dict(zip(*r, strict=True))) for r in {r for _, r in wanted}}
    return [(time, paulis[reading]) for time, reading in wanted]


def _short_strings(reading: Reading, window: Sequence[int]) -> list[Pauli]:
    letters = [(qubit, letter) for qubit, letter in zip(*reading, strict=True) if qubit in window]
    subsets = (some for size in (1, 2) for some in itertools.combinations(letters, size))
    return [Pauli.from_letters(dict(some)) for some in subsets]
