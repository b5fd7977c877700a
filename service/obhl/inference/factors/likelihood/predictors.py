"""The means of any strings under one probe, measured or not, with their derivatives."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Floats, Ints
from obhl.dynamics import Bases, Evolution
from obhl.dynamics.idle.axes import Wanted
from obhl.dynamics.idle.closure import Closure
from obhl.errors import InputError
from obhl.inference.factors.capabilities import Predictor, Question, Times
from obhl.inference.factors.likelihood.division import Division, Neighbourhood
from obhl.inference.factors.likelihood.idle.conditionals import Cases, Conditionals
from obhl.inference.factors.likelihood.readout import Readout, through
from obhl.inference.factors.likelihood.settings import LikelihoodSettings
from obhl.inference.factors.likelihood.simulation import Simulation
from obhl.inference.factors.likelihood.system import System
from obhl.inference.factors.likelihood.ways import Cluster
from obhl.memo import cached_property
from obhl.pauli import Pauli


def predictors(
    system: System,
    division: Division,
    closure: Closure,
    questions: Sequence[Question],
    with_readout: bool,
    settings: LikelihoodSettings,
) -> Iterator[Predictor]:
    idle, by_neighbourhood = list[Question](), defaultdict[Neighbourhood, list[Question]](list)
    errors = system.layout.readout
    with_readout &= bool(system.context.model.readout.any() or system.context.active[errors].any())
    around: dict[int, Neighbourhood | None] = {}
    for question in questions:
        string, field = question.string, f"observables[{question.number}]"
        if not string.mask & ~division.idle:
            is_costly = (
                with_readout or system.context.has_start_errors or any(system.start.entangled)
            )
            if (string.mask if is_costly else string.x).bit_count() <= settings.most_predicted:
                idle.append(question)
                continue
        if string.mask not in around:
            around[string.mask] = division.around(string.support)
        if (own := around[string.mask]) is None:
            problem = f"has too many qubits to simulate on this device; got {string.weight}"
            raise InputError(f"{field}.observable", problem)
        by_neighbourhood[own].append(question)
    if idle:
        yield _Idle(system, closure, idle, with_readout)
    for own, some in by_neighbourhood.items():
        simulation = Simulation.of(system, own, settings)
        for late in (question for question in some if question.time > simulation.latest):
            problem = f"can be simulated for a length of {max(simulation.latest, 0):.3g} at most"
            raise InputError(f"observables[{late.number}]", f"{problem}; got {late.time:g}")
        for question in some:
            if why := simulation.unplayable(question.time):
                raise InputError(f"observables[{question.number}].sequence", why)
        yield _Simulated(simulation, some, with_readout)


class _Idle:
    """With readout errors, a parity is a window of its own."""

    def __init__(
        self, system: System, closure: Closure, questions: Sequence[Question], with_readout: bool
    ) -> None:
        self._context, count = system.context, len(questions)
        self.numbers: Ints = np.array([own.number for own in questions])
        self.seconds = 2e-3 + 1e-5 * count
        times = list(dict.fromkeys(own.time for own in questions))
        moment_of = {time: i for i, time in enumerate(times)}
        moments = np.array([moment_of[own.time] for own in questions])
        strings = [
            tuple(4 * q + own.string.code(q) for q in own.string.support) for own in questions
        ]
        wanted, self._timetable = (
            Wanted(strings, np.arange(count), moments),
            system.timetable(times),
        )
        self._parities = self._means = None
        if with_readout:
            entries, rows = wanted.entries(), np.arange(count)
            windows = (
                entries,
                np.ones(count, bool),
                moments,
                self._context.model.readout[entries >> 2],
            )
            cases = Cases(*windows, np.zeros(count), rows, 0 * rows, times)
            self._parities = Conditionals(system, closure, cases, system.learned)
        else:
            is_learned = np.isin(np.arange(system.size), system.learned)
            self._means = closure.means_of(wanted, self._timetable.schedules, is_learned)

    def start_strings(self) -> list[Pauli]:
        own = self._parities or self._means
        return own.start_strings if own else []

    def values(self, coefficients: Floats) -> Floats:
        if self._parities:
            return self._parities.values(coefficients)
        assert self._means
        return self._means.values(
            coefficients, self._timetable.timing(coefficients[self._context.clocks])
        )

    def linearised(self, coefficients: Floats) -> tuple[Floats, sp.csr_array]:
        if self._parities:
            return self._parities.linearised(coefficients)[::2]
        assert self._means
        return self._means.linearised(
            coefficients, self._timetable.timing(coefficients[self._context.clocks])
        )

    def doubts(self, coefficients: Floats) -> Floats:
        return np.zeros(len(self.numbers))


class _Simulated:
    """Each string is a setting of which only the parity is kept."""

    def __init__(
        self, simulation: Simulation, questions: Sequence[Question], with_readout: bool
    ) -> None:
        self._simulation, self._with_readout = simulation, with_readout
        asked = [(own.time, own.string) for own in questions]
        self._spans: list[tuple[Times, Bases, Ints]] = list(simulation.laid_out(asked))
        self.numbers: Ints = np.array([questions[i].number for *_, own in self._spans for i in own])

    @cached_property
    def seconds(self) -> float:
        way = self._simulation.way
        return sum(way.seconds(times, len(bases), len(bases)) for times, bases, _ in self._spans)

    def start_strings(self) -> list[Pauli]:
        return [string for own in self._simulation.way.excerpts for string in own.start.with_errors]

    def values(self, coefficients: Floats) -> Floats:
        evolve, spans = self._simulation.evolve, self._spans
        evolutions = (
            (evolve(coefficients, times, derivatives=False), own) for times, own, _ in spans
        )
        return np.concatenate([self._means(coefficients, *own) for own in evolutions])

    def linearised(self, coefficients: Floats) -> tuple[Floats, sp.csr_array]:
        simulation, means, slopes = self._simulation, [], []
        for times, bases, _ in self._spans:
            evolution, readout = (
                simulation.evolve(coefficients, times),
                self._readout(coefficients, bases),
            )
            true = evolution.outcomes(bases)
            reported = through(readout.channel, true[:, :, None])[:, :, 0]
            by_readout = (
                readout.slopes(true, reported, simulation.learned_errors) * self._with_readout
            )
            means.append(reported @ [1, -1])
            slopes += [
                [1, -1] @ own
                for _, own in simulation.jacobians(evolution, bases, readout, by_readout)
            ]
        size = len(simulation.columns)
        to_slots = sp.csr_array(
            (np.ones(size), (np.arange(size), simulation.columns)), (size, len(coefficients))
        )
        return np.concatenate(means), sp.csr_array(sp.csr_array(np.vstack(slopes)) @ to_slots)

    def doubts(self, coefficients: Floats) -> Floats:
        """A cluster's bias and its inflow. Both are first orders, and fail once they are large."""
        way, settings = self._simulation.way, self._simulation.settings
        if not isinstance(way, Cluster):
            return np.zeros(len(self.numbers))
        doubts = []
        for times, bases, _ in self._spans:
            checks = way.checks(coefficients, times, settings.buffer)[:3]
            used, *others = (self._means(coefficients, own, bases) for own in checks)
            doubts.append(abs(np.array(others) - used).sum(axis=0))
        found = np.concatenate(doubts)
        return np.where(found**2 > settings.most_core_error, 1.0, found)

    def _means(self, coefficients: Floats, evolution: Evolution, bases: Bases) -> Floats:
        channel = self._readout(coefficients, bases).channel
        return np.asarray(
            through(channel, evolution.outcomes(bases)[:, :, None])[:, :, 0] @ [1, -1]
        )

    def _readout(self, coefficients: Floats, bases: Bases) -> Readout:
        simulation = self._simulation
        given = (
            simulation.system.context.model.readout[list(simulation.qubits)] * self._with_readout
        )
        readout = Readout(bases.x | bases.z, np.tile(given, (len(bases), 1, 1)), True)
        return simulation.recalibrated(readout, coefficients) if self._with_readout else readout
