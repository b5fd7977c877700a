"""One neighbourhood's simulation: from a probe's coefficients to the chances of reported outcomes.

The chances are readout(evolution(start)), of the targets' bits given the parents'. Qubits are
numbered by their place in the window, and derivatives come in the order of `columns`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from obhl.arrays import Bools, Floats, Ints
from obhl.dynamics import Bases, Evolution
from obhl.inference.factors.capabilities import Times
from obhl.inference.factors.likelihood.division import Neighbourhood
from obhl.inference.factors.likelihood.readout import Given, Readout, alike, through
from obhl.inference.factors.likelihood.settings import LikelihoodSettings
from obhl.inference.factors.likelihood.system import System
from obhl.inference.factors.likelihood.ways import Cluster, Way, way_of
from obhl.inference.factors.played import Played, light_cone
from obhl.linalg.kronecker import chunks
from obhl.memo import Last, cached_property
from obhl.model.probe import Gate
from obhl.model.sequences import Gates, Steps
from obhl.pauli import Pauli, mask_of

Candidate = tuple[float, Pauli]  # a time, and the bases of the device's qubits that are read


@dataclass(frozen=True, eq=False)
class Simulation:
    """What stays the same for one neighbourhood under one probe."""

    system: System
    neighbourhood: Neighbourhood
    way: Way
    settings: LikelihoodSettings

    @classmethod
    def of(cls, system: System, own: Neighbourhood, settings: LikelihoodSettings) -> "Simulation":
        return cls(system, own, way_of(system, own), settings)

    @property
    def qubits(self) -> tuple[int, ...]:
        return self.neighbourhood.window.qubits

    @property
    def targets(self) -> int:
        """How many of `qubits`, counted from the first."""
        return self.neighbourhood.window.targets

    @cached_property
    def columns(self) -> Ints:
        """The slot of each column of a Jacobian: the evolution's, then the readout's."""
        return np.concatenate([self.way.columns[: self.way.informed], self.readout_slots])

    @cached_property
    def learned_columns(self) -> Ints:
        """Which of `columns` make up `slots`."""
        return self._learned_among(self.columns)

    @cached_property
    def slots(self) -> Ints:
        """Those that it has information on, ascending."""
        return self.columns[self.learned_columns]

    @cached_property
    def reach(self) -> Ints:
        """Those that its cost depends on, ascending."""
        return np.append(self.way.columns, self.readout_slots)[self.reached_columns]

    @cached_property
    def reached_columns(self) -> Ints:
        """Which derivatives of a gradient, the evolution's and the readout's, make up `reach`."""
        return self._learned_among(np.append(self.way.columns, self.readout_slots))

    @cached_property
    def last_fit(self) -> Last:
        return Last()

    def _learned_among(self, columns: Ints) -> Ints:
        order = np.argsort(columns)
        return order[np.isin(columns[order], self.system.learned)]

    @cached_property
    def readout_slots(self) -> Ints:
        return np.asarray(self._errors.T[self.learned_errors.T])

    @cached_property
    def latest(self) -> float:
        """Clusters, and what is too large to diagonalise, are followed only so far.

        So is an average over many fluctuations.
        """
        own, largest, settings = self.neighbourhood, self.way.largest, self.settings
        latest = min((e.average.latest for e in self.way.excerpts if e.average), default=np.inf)
        if self._is_outrun(()):
            return -np.inf
        size = len(own.strings or range(1 << len(own.qubits)))
        if size <= settings.most_diagonalised and own.method != "cluster":
            return latest
        return min(latest, settings.most_radians / max(largest.pace, 1e-300))

    def unplayable(self, time: float) -> str | None:
        """A ramp that changes the phases by D radians takes 4 sqrt(D) steps at the very least."""
        if not isinstance(time, Played):
            return None
        if self._is_outrun(time.steps):
            return "on this device its gates must not lead past a few neighbours; got deeper ones"
        own, largest, most = self.neighbourhood, self.way.largest, self.settings.most_steps
        size = len(own.strings or range(1 << (1 + largest.needs_means) * len(own.qubits)))
        is_unrolled = size > largest.propagator.settings.most_powered
        steps, ramps, ramping = time.efforts[is_unrolled]
        if (steps := steps + round(4 * (2 * ramps * largest.driven_pace * ramping) ** 0.5)) <= most:
            return None
        how = f"ramps cut up{' and its repeats unrolled' * is_unrolled}"
        return f"on this device it can have {most} steps, with its {how}; got about {steps}"

    def _is_outrun(self, steps: Steps) -> bool:
        """Whether gates, which take no time, bring the window anything from outside a cluster."""
        own, context = self.neighbourhood, self.system.context
        if own.method != "cluster" or not context.gate_edges:
            return False
        lead = Gates(tuple(Gate(*gate) for gate in context.lead))
        reached = light_cone((lead, *steps), mask_of(self.qubits))
        return bool(reached & ~mask_of(own.qubits))

    def rough(self) -> "Simulation":
        return replace(self, way=self.way.rough()) if isinstance(self.way, Cluster) else self

    def core(self) -> "Simulation":
        """Enough where only the information is wanted."""
        return replace(self, way=self.way.core()) if isinstance(self.way, Cluster) else self

    def spans(self, times: Times) -> list[slice]:
        """Runs of times that are few enough to hold in memory together."""
        size = 1 << len(self.neighbourhood.qubits)
        each = size * min(size, 256, 4 * len(self.columns) + 64)
        if self.system.context.has_start_errors:
            each = max(each, len(self.columns) ** 2)
        if steps := max((len(time.steps) for time in times if isinstance(time, Played)), default=0):
            each *= steps
        return chunks(len(times), each, self.settings.state_entries)

    def evolve(self, coefficients: Floats, times: Times, *, derivatives: bool = True) -> Evolution:
        """`time_offset` is added to the times."""
        return self.way.evolve(coefficients, times, derivatives)

    def recalibrated(self, readout: Readout, coefficients: Floats) -> Readout:
        return readout.shifted(coefficients[self._errors])

    def given(self, readout: Readout, reported: Floats, shots: Floats | float) -> Given:
        """For settings with so many shots."""
        parents = sum(qubit >= self.targets for qubit in readout.qubits)
        return Given(reported, parents, self.settings.rare_parents / np.asarray(shots))

    @cached_property
    def learned_errors(self) -> Bools:
        """Which of the window's readout errors are among `readout_slots`: (qubits, 2)."""
        return np.isin(self._errors, self.system.learned)

    def jacobians(
        self, evolution: Evolution, bases: Bases, readout: Readout, by_readout: Floats
    ) -> Iterator[tuple[slice, Floats]]:
        """The reported chances' derivatives, (settings, outcomes, columns), a few at a time."""
        channel, each = readout.channel, len(self.columns) << len(self.qubits)
        scales = self.way.scales[: self.way.informed]
        for part in chunks(len(bases), each, self.way.largest.propagator.settings.chunk_entries):
            some = None if channel is None else (channel[0][part], channel[1][part])
            jacobian = through(some, evolution.jacobian(bases[part]))
            if (scales != 1).any():
                jacobian = jacobian * scales
            if by_readout.size:
                jacobian = np.concatenate([jacobian, by_readout[part]], 2, dtype=jacobian.dtype)
            yield part, jacobian

    def means(self, coefficients: Floats, paulis: Sequence[Pauli], times: Times) -> Floats:
        """(paulis, times), without readout error, for strings that lie in the window."""
        means, own = np.empty((len(paulis), len(times))), [p.on(self.qubits) for p in paulis]
        for span in self.spans(times):
            means[:, span] = self.evolve(coefficients, times[span], derivatives=False).means(own)
        return means

    def mean_slopes(
        self, coefficients: Floats, paulis: Sequence[Pauli], times: Times
    ) -> tuple[Ints, list[Floats]]:
        """The slots of the learned terms, and at each time the means' slopes: (paulis, slots)."""
        slots, slopes = self.columns[self.columns < self.system.layout.term_count], list[Floats]()
        own = [pauli.on(self.qubits) for pauli in paulis]
        for span in self.spans(times):
            slopes += list(self.evolve(coefficients, times[span]).slopes(own)[..., : len(slots)])
        return slots, slopes

    def information_roots(
        self, coefficients: Floats, candidates: Sequence[Candidate], errors: Floats
    ) -> list[Floats]:
        """For each candidate an R whose R' R is one shot's Fisher information, sum of dp dp' / p.

        R has a column for each of `slots`, and no more rows than it has columns or outcomes.
        `errors` is the device's readout calibration: (qubits, 2).
        """
        roots = [np.zeros((0, len(self.slots)))] * len(candidates)
        for times, bases, numbers in self.laid_out(candidates):
            evolution = self.evolve(coefficients, times)
            for places, readout in self._readouts(coefficients, bases, errors):
                for part, some in self._roots(evolution, bases[places], readout):
                    for number, root in zip(numbers[places[part]].tolist(), some, strict=True):
                        roots[number] = root
        return roots

    def _roots(
        self, evolution: Evolution, bases: Bases, readout: Readout
    ) -> Iterator[tuple[slice, Floats]]:
        true = evolution.outcomes(bases)
        reported = through(readout.channel, true[:, :, None])[:, :, 0]
        given, least = self.given(readout, reported, 1e4), self.settings.background_share
        scales = np.sqrt(given.of_parents / (given.chances.clip(0) + least / given.outcomes))
        by_readout = readout.slopes(true, reported, self.learned_errors)
        for part, jacobian in self.jacobians(evolution, bases, readout, by_readout):
            root = (
                given[part].pushed(jacobian[:, :, self.learned_columns]) * scales[part, ..., None]
            )
            root = root.reshape(len(root), readout.outcomes, -1)
            is_tall = root.shape[1] > root.shape[2] > 0
            yield part, np.asarray(np.linalg.qr(root, mode="r")) if is_tall else root

    def planned_biases(
        self, coefficients: Floats, candidates: Sequence[Candidate], errors: Floats
    ) -> Floats:
        """`biases` for each candidate."""
        biases = np.zeros(len(candidates))
        for times, bases, numbers in self.laid_out(candidates):
            readouts = list(self._readouts(coefficients, bases, errors))
            biases[numbers] = self.biases(coefficients, times, bases, readouts)
        return biases

    def biases(
        self,
        coefficients: Floats,
        times: Times,
        bases: Bases,
        readouts: Sequence[tuple[Ints, Readout]],
    ) -> Floats:
        """For each of a cluster's settings, the chi-square that its bias adds with every shot.

        It is infinite from the first time on at which the core is too far off to give the
        information, or the bias is as large. Times are simulated in doublings until then.
        """
        assert isinstance(self.way, Cluster)
        settings, biases = self.settings, np.full(len(bases), np.inf)
        lengths = np.asarray(times, dtype=float)
        radians = np.maximum(lengths * self.way.largest.pace / settings.radians_checked_first, 1)
        doublings = np.ceil(np.log2(radians))[bases.moments]
        for doubling in np.unique(doublings[lengths[bases.moments] <= self.latest]):
            is_due = (doublings == doubling) & (lengths[bases.moments] <= self.latest)
            own = np.unique(bases.moments[is_due])
            shifted = replace(bases, moments=bases.moments - own[0])
            evolutions = self.way.checks(coefficients, times[own[0] : own[-1] + 1], settings.buffer)
            errors = np.zeros(len(bases))
            for places, readout in readouts:
                if (due := is_due[places]).any():
                    some = places[due]
                    used, *others = (
                        self._given(e, shifted[some], readout[due]) for e in evolutions
                    )
                    distances = [used.distance(e, settings.background_share) for e in others]
                    biases[some] = distances[0] + distances[1]
                    errors[some] = np.maximum(biases[some], distances[2])
            sums, counts = (np.bincount(bases.moments, w) for w in (errors, 1.0 * is_due))
            if len(lost := np.flatnonzero(sums > settings.most_core_error * counts)):
                biases[bases.moments >= lost[0]] = np.inf
                break
        return biases

    def _given(self, evolution: Evolution, bases: Bases, readout: Readout) -> Given:
        reported = through(readout.channel, evolution.outcomes(bases)[:, :, None])[:, :, 0]
        return self.given(readout, reported, 1e4)

    def laid_out(self, candidates: Sequence[Candidate]) -> Iterator[tuple[Times, Bases, Ints]]:
        """Those that read a target, for a few times at once, with their numbers."""
        within = {pauli: pauli.on(self.qubits) for pauli in {pauli for _, pauli in candidates}}
        x, z = np.array([within[pauli] for _, pauli in candidates], dtype=np.int64).reshape(-1, 2).T
        numbers = np.flatnonzero((x | z) & (1 << self.targets) - 1)
        times = sorted({candidates[i][0] for i in numbers.tolist()})
        place = {time: i for i, time in enumerate(times)}
        moments = np.array([place[candidates[i][0]] for i in numbers.tolist()], dtype=np.int64)
        for span in self.spans(times):
            own = np.flatnonzero((moments >= span.start) & (moments < span.stop))
            own = own[np.argsort(moments[own], kind="stable")]
            some = numbers[own]
            yield times[span], Bases(moments[own] - span.start, x[some], z[some]), some

    def _readouts(
        self, coefficients: Floats, bases: Bases, errors: Floats
    ) -> Iterator[tuple[Ints, Readout]]:
        for places in alike(bases, np.zeros(len(bases), dtype=bool)):
            own = np.tile(errors[list(self.qubits)], (len(places), 1, 1))
            readout = Readout((bases.x | bases.z)[places], own, False)
            yield places, self.recalibrated(readout, coefficients)

    @cached_property
    def _errors(self) -> Ints:
        """The slots of the window's readout errors: (qubits, 2)."""
        layout = self.system.layout
        return np.add.outer(self.qubits, [layout.p1_given_0.start, layout.p0_given_1.start])
