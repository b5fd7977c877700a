"""Settings that read a whole idle device at once, and the Fisher information of each.

A qubit tells most when it is read across while its neighbours are read in Z. So each sublattice of
the qubits in superposition is read in X and in Y, with all the others in Z.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Floats, Ints
from obhl.counts.windows import WIDTH, Conditioning
from obhl.dynamics.gates import keeps_z
from obhl.dynamics.idle.closure import Closure
from obhl.inference.factors.likelihood.idle.blocks import RowBlocks, Sweep
from obhl.inference.factors.likelihood.idle.conditionals import Cases, Conditionals
from obhl.inference.factors.likelihood.idle.fringes import fading
from obhl.inference.factors.likelihood.idle.patterns import sublattices
from obhl.inference.factors.likelihood.settings import LikelihoodSettings
from obhl.inference.factors.likelihood.system import System
from obhl.inference.factors.likelihood.times import allowed_times, safe_times, until
from obhl.inference.factors.planning import Knowledge, Reading, Work, readable
from obhl.inference.factors.played import as_posted
from obhl.memo import cached_property
from obhl.pauli import LETTERS, set_bits
from obhl.pauli.regions import all_regions

_X, _Y, _Z = map(LETTERS.index, "XYZ")


class IdleCandidates:
    """`Candidates` that are each one reading at one time.

    A sublattice's X and Y readings come together, since one alone leaves the sign of a phase open.
    At times whose phases are known there is also a third, alone: each qubit in whichever of the two
    its phase is the steeper in.
    """

    includes_data = False

    def __init__(
        self,
        knowledge: Knowledge,
        system: System,
        closure: Closure,
        conditioning: Conditioning,
        sweep: Sweep,
        settings: LikelihoodSettings,
        rng: np.random.Generator,
    ) -> None:
        self.context = context = system.context
        self._system, self._knowledge, self._settings = system, knowledge, settings
        self._is_small = context.model.size <= settings.few_idle_qubits
        self._closure, self._conditioning, self._sweep = closure, conditioning, sweep
        bloch = enumerate(closure.start.bloch)
        self._coherent = [q for q, (_, _, z) in bloch if abs(z) < 1 and conditioning.idle[q]]
        is_explored = knowledge.rehearsal or knowledge.longest_time > 0
        point = knowledge.mean if is_explored else knowledge.draw
        self._coefficients = knowledge.coefficients(context, point)
        times, self.times_will_grow = self._times()
        self.slots: Sequence[Ints] = []
        self.is_ladder = False
        if not times:
            return
        word_groups = self._word_groups(rng)
        groups = list(itertools.product(times, word_groups))
        work = knowledge.reserved.get(context.probe, ())
        self._reserved = np.array([own.shots for own in work], dtype=float)
        words = [*(word for _, own in groups for word in own), *map(self._word, work)]
        when = [*(time for time, own in groups for _ in own), *(w.time or 0.0 for w in work)]
        self._conditionals, word_of = self._rows(when, words)
        means, chances, jacobian = self._conditionals.linearised(self._coefficients)
        variances = np.maximum(1 - means**2, 0) + 2 * settings.background_share
        scales, targets = np.sqrt(chances.clip(0) / variances), self._conditionals.cases.targets
        self._root = sp.csr_array(jacobian * scales[:, None])
        self._blocks = RowBlocks(sweep, targets, self._conditionals.influence, context.learned)
        self.slots = self._blocks.slots
        self._roots = self._blocks.dense(jacobian, scales)

        # Each candidate takes some rows. Reserved work follows the candidates.
        numbers = [number for number, (_, own) in enumerate(groups) for _ in own]
        offered = [(when[i], words[i], word_of == i) for i in range(len(numbers))]
        for number, (time, own) in enumerate(groups):
            if len(own) == 2 and self._may_mix_letters and self._is_familiar(time):
                offered.append((time, *self._steeper(own, numbers.index(number), word_of, targets)))
                numbers.append(len(groups) + number)
        self.times = as_posted([time for time, _, _ in offered])[:, None]
        self.groups = np.array(numbers, dtype=np.int64)
        self.is_ladder = self._is_first and self.times_will_grow
        if self.is_ladder:  # it is climbed whole
            self.groups %= len(word_groups)
        self.readings: Sequence[Reading] = [_reading(word) for _, word, _ in offered]
        reserved = (word_of == i for i in range(len(words) - len(work), len(words)))
        taken = map(sp.csr_array, ([rows] for rows in [*(own[2] for own in offered), *reserved]))
        self._takes = sp.csr_array(sp.vstack(list(taken)), dtype=float)  # (candidates, rows)

    def information(self, shots: Floats | None) -> list[Floats]:
        """The sum over rows of shots x D dm dm' / (1 - m^2)."""
        if shots is None:
            return [np.zeros((len(slots),) * 2) for slots in self.slots]
        weights = (np.concatenate([shots, self._reserved]) @ self._takes)[:, None]
        pairs = zip(self._blocks.rows, self._roots, strict=True)
        return [root.T @ (root * weights[rows]) for rows, root in pairs]

    def gains(self, shots: Floats, columns: Floats) -> Floats:
        moved = self._root @ columns
        return self._by_candidate(np.einsum("ij,ij->i", moved, moved))

    def contrasts(self, shots: Floats, coefficients: Floats, rival: Floats) -> Floats:
        """The sum over rows of D (m - m_rival)^2, a lower bound."""
        means, chances, _ = self._conditionals.linearised(coefficients)
        return self._by_candidate(chances * (means - self._conditionals.values(rival)) ** 2)

    def shots_held(self) -> Floats:
        return np.full(self.times.shape, np.inf)

    def _by_candidate(self, by_row: Floats) -> Floats:
        return np.asarray(self._takes @ by_row)[: len(self.times)]

    def _rows(self, times: Sequence[float], words: Sequence[Ints]) -> tuple[Conditionals, Ints]:
        """Every outcome of every window's parents, and the number of the word that each is from."""
        model, codes = self.context.model, np.array(words)
        word_of, target = np.nonzero(codes * self._conditioning.idle)
        order = np.argsort(self._sweep.ranks[target], kind="stable")
        word_of, target = word_of[order], target[order]
        entries = self._conditioning.windows(codes)[word_of, target]
        outcomes = 1 << (entries[:, 1:] >= 0).sum(axis=1)
        window, outcome = np.nonzero(np.arange(1 << WIDTH - 1) < outcomes[:, None])
        readout, rare = model.readout[entries >> 2], np.full(len(entries), 1e-4)
        numbers = {time: i for i, time in enumerate(dict.fromkeys(times))}
        moments = np.array([numbers[time] for time in times])[word_of]
        what = entries, np.zeros(len(entries), dtype=bool), moments, readout, rare, window, outcome
        cases, learned = Cases(*what, list(numbers)), self.context.learned
        return Conditionals(self._system, self._closure, cases, learned), word_of[window]

    def _word(self, work: Work) -> Ints:
        word = np.zeros(self.context.model.size, dtype=np.int64)
        word[list(work.reading.qubits)] = list(map(LETTERS.index, work.reading.bases))
        return word

    def _word_groups(self, rng: np.random.Generator) -> list[list[Ints]]:
        """Words that go together, as indices into `LETTERS`, with 0 for an unread qubit."""
        model, pairs = self.context.model, []
        if model.definition.lab.bases == "random":
            pairs.append(list(rng.integers(1, 4, (self._settings.fewest_words, model.size))))
        else:
            for own in self._sublattices:
                is_across = np.isin(np.arange(model.size), own)
                letters = (_X, _Y, _Z) if self._is_turned else (_X, _Y)
                pairs.append([np.where(is_across, letter, _Z) for letter in letters])
        if not pairs or self._is_small or model.definition.lab.bases == "global":
            pairs.append([np.full(model.size, _Z)])
        pairs = list({np.array(own).tobytes(): own for own in map(self._readable, pairs)}.values())
        regions = all_regions(model.graph, model.largest_region)
        if len(regions) > self._settings.most_probes:
            regions = [
                regions[i] for i in rng.permutation(len(regions))[: self._settings.most_probes]
            ]
        is_read = [np.isin(np.arange(model.size), list(set_bits(region))) for region in regions]
        return [[word * own for word in pair] for own in is_read for pair in pairs]

    def _readable(self, words: Sequence[Ints]) -> list[Ints]:
        """With global bases, Z is apart from the other letters."""
        lab, texts = (
            self.context.model.definition.lab,
            ["".join(LETTERS[c] for c in w) for w in words],
        )
        kept = readable(lab, texts)
        if lab.bases == "global":
            kept = [own for own in kept if ("Z" in own) == ({*"".join(texts)} == {"Z"})] or kept
        return [np.array([LETTERS.index(letter) for letter in own]) for own in kept]

    @property
    def _is_turned(self) -> bool:
        return not all(map(keeps_z, self.context.probe.shape.last))

    @property
    def _may_mix_letters(self) -> bool:
        lab = self.context.model.definition.lab
        return lab.bases != "global" and lab.letters == "XYZ" and not self._is_small

    @cached_property
    def _sublattices(self) -> list[list[int]]:
        return sublattices(self.context.model.graph, self._sweep.ranks, self._coherent)

    def _steeper(
        self, pair: Sequence[Ints], first: int, word_of: Ints, targets: Ints
    ) -> tuple[Ints, Bools]:
        """The word that reads each qubit as that of the pair does which tells more of the terms;
        and its rows. They are among the pair's, words `first` and the next, if no window has two X
        or Y.
        """
        in_x, in_y = (
            np.bincount(targets, self._on_terms * (word_of == first + i), len(pair[0]))
            for i in (0, 1)
        )
        takes_y = in_y > in_x
        return np.where(takes_y, pair[1], pair[0]), word_of == first + takes_y[targets]

    @cached_property
    def _on_terms(self) -> Floats:
        """Each row's information on the terms."""
        return np.asarray(self._root[:, self.context.model.slots.terms].power(2).sum(axis=1))

    def _is_familiar(self, time: float) -> bool:
        """Whether its phases are known to well within the eighth of a turn between two letters."""
        knowledge = self._knowledge
        if any(self._closure.start.entangled):
            return False
        is_known = knowledge.longest_time > 0 and self._phase_variance(time) < (np.pi / 8) ** 2
        return knowledge.patient or is_known

    def _times(self) -> tuple[list[float], bool]:
        """A few around the best one, as far as they are safe; and whether some are not yet.

        A fringe that fades at the rate r tells most of its frequency at t = 1 / r, or sooner as its
        neighbours decay; a decay tells most of its rate at 1.6 / decay.
        """
        context, model, slots = self.context, self.context.model, self.context.model.slots
        if not (allowed := allowed_times(self._knowledge, context, self._pace, self._settings)):
            return [], False
        safe = safe_times(
            self._knowledge, context, allowed, self._pace, self._phase_variance, self._settings
        )
        if self._is_small:
            return safe, len(safe) < len(allowed)
        decay = self._coefficients[slots.decay] + self._coefficients[slots.excitation]
        rate, wanted = float(np.median(fading(slots, self._coefficients))), [allowed[-1]]
        if rate > 0:
            wanted = [share / rate for share in (0.5, 0.62, 0.75, 0.9)]
        if len(blurred := [rate + own for own in self._blurring(allowed[-1]) if own > 0.2 * rate]):
            shares = 0.6 / blurred[-1], 0.9 / blurred[len(blurred) // 2], 1.4 / blurred[0]
            wanted = [*wanted[::2], *shares]
        if model.goal_has_rates and np.median(decay) > 0:
            wanted.append(1.6 / float(np.median(decay)))
        if np.isin(context.learned, slots.imperfections).any():
            wanted.append(0.0)  # flips, readout errors and the offset show best at the start
        best, now = (sorted({_nearest(own, time) for time in wanted}) for own in (allowed, safe))
        if self._is_first and 0 < now[-1] < (top := best[len(best) // 2]):
            return self._ladder(allowed, now, top), True
        if len(now) == 1 and len(safe) > 1 and now != best:  # an earlier one guards against aliases
            now = sorted({_nearest(safe, now[0] / 2), *now})
        if model.definition.lab.checks and not self._knowledge.patient:
            now = sorted({*now, *(_nearest(safe, now[-1] * share) for share in (1 / 16, 1 / 4))})
        return now, now[-1] < best[-1]

    @property
    def _is_first(self) -> bool:
        return not (self._knowledge.longest_time or self._knowledge.patient)

    def _ladder(self, allowed: list[float], safe: list[float], top: float) -> list[float]:
        """Before any data, each time's shots make the next one safe, within the same round."""
        growth, times = self._settings.ladder_growth, list(safe)
        for _ in range(self._settings.ladder_rungs):
            times.append(until(allowed, min(growth * times[-1], top))[-1])
        return sorted(set(times))

    def _pace(self, squares: Floats) -> float:
        fastest = squares[self.context.model.slots.rates].max() ** 0.5
        return float(max(self.context.frequency(squares), fastest))

    def _phase_variance(self, time: float) -> float:
        """An echo takes away the part of each qubit's own frequency that it refocuses."""
        whole = self._frequency_variance * time**2
        if not self.context.probe.shape.middle:
            return whole
        model, variance = self.context.model, self._knowledge.variance(self.context)
        own = np.array([variance[self._closure.fields.get(q, -1)] for q in self._coherent])
        own *= [q in self._closure.fields for q in self._coherent]
        bonds = (model.incidence @ variance[model.slots.terms])[self._coherent] - own
        return min(
            whole, 4 * float((own * self._signed(time) ** 2 + bonds * time**2).max(initial=0))
        )

    def _signed(self, time: float) -> Floats:
        """For each qubit in superposition, the time through which its own frequency acts."""
        schedules, qubits = (
            self._system.timetable([time]).schedules,
            np.array(self._coherent, np.int64),
        )
        return np.asarray(
            self._closure.toggling(schedules).signed(qubits, 0 * qubits) @ schedules.nominal
        )

    def _blurring(self, time: float) -> list[float]:
        """About each qubit's 1/T2* from the fluctuations that no echo takes away. Ascending."""
        variances = np.zeros(self.context.model.size)
        doubts = np.sqrt(self._knowledge.variance(self.context))  # a size of 0 may yet be more
        for noise in self._closure.noise:
            for qubit, weight in noise.weights:
                variances[qubit] += (
                    self._coefficients[noise.slot] + doubts[noise.slot]
                ) * weight**2
        if not (variances[self._coherent].any() and time > 0):
            return []
        return sorted(
            (np.sqrt(2 * variances[self._coherent]) * abs(self._signed(time)) / time).tolist()
        )

    @cached_property
    def _frequency_variance(self) -> float:
        """The most that the posterior leaves open of any qubit's frequency, 2 (h + sum of J z).

        Where the neighbours' signs z are known, the sum of h and the J may be surer than each.
        """
        model, context, start = self.context.model, self.context, self._closure.start
        variance = self._knowledge.variance(context)
        sds, by_qubit = np.sqrt(variance), model.incidence @ variance[model.slots.terms]
        blocks = self._knowledge.covariances(context.probe)
        holders: dict[int, list[int]] = {}
        for b, block in enumerate(blocks):
            for slot in block.slots[block.slots < len(model.terms)].tolist():
                holders.setdefault(slot, []).append(b)
        for q in self._coherent if holders else ():
            slots = model.incidence.indices[slice(*model.incidence.indptr[q : q + 2])]
            slots = slots[variance[slots] > 0].tolist()
            if shared := set.intersection(*(set(holders.get(slot, ())) for slot in slots or [-1])):
                block = blocks[min(shared)]
                places = np.searchsorted(block.slots, slots)
                covariance = block.matrix[places][:, places]
                scales = sds[slots] / np.sqrt(covariance.diagonal())
                others = (model.terms[slot].mask & ~(1 << q) for slot in slots)
                z = np.trunc([start.bloch[j.bit_length() - 1][2] if j else 1 for j in others])
                by_qubit[q] = (z * scales) @ covariance @ (z * scales) + variance[slots] @ (z == 0)
        return 4 * float(by_qubit[self._coherent].max(initial=0))


def _nearest(times: Sequence[float], wanted: float) -> float:
    return min(times, key=lambda time: abs(time - wanted))


def _reading(word: Ints) -> Reading:
    qubits = np.flatnonzero(word)
    return Reading(tuple(qubits.tolist()), "".join(LETTERS[code] for code in word[qubits].tolist()))
