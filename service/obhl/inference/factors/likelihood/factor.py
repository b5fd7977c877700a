"""The likelihood of a quench's counts: the sum of its neighbourhoods' parts."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Floats, Ints
from obhl.cores import spread
from obhl.inference.factors.capabilities import (
    Bias,
    Grid,
    Line,
    Scores,
    Sensitivity,
    Tallies,
    Undersampling,
)
from obhl.inference.factors.context import Context
from obhl.inference.factors.evidence import ProbeData
from obhl.inference.factors.likelihood.part import Part
from obhl.inference.factors.likelihood.simulation import Simulation
from obhl.inference.factors.likelihood.system import System
from obhl.inference.graph import Block, Linearisation, ParameterMap, Residuals
from obhl.inference.graph.expansion import LinearisedFactor
from obhl.memo import cached_property
from obhl.pauli import Pauli, mask_of


@dataclass(frozen=True, eq=False)
class LikelihoodFactor:
    """`simulations` has one for each of the windows that were pooled. It holds the `parts` of
    those that have shots which count.
    """

    data: ProbeData
    simulations: Sequence[Simulation]
    parts: Sequence[Part]
    method: Literal["likelihood"] = "likelihood"

    @classmethod
    def of(cls, data: ProbeData, simulations: Sequence[Simulation]) -> Self:
        every = cls(data, simulations, ())
        parts = (part.until(every._horizon(part.simulation)) for part in every._all_parts)
        return cls(data, simulations, [part for part in parts if part.histograms])

    @property
    def context(self) -> Context:
        return self.data.context

    @property
    def key(self) -> str:
        return f"{self.context.key} simulated"

    @property
    def map(self) -> ParameterMap:
        return self.context.map

    @cached_property
    def slots(self) -> Ints:
        reached = (part.simulation.reach for part in self.parts)
        return np.unique(np.concatenate([np.zeros(0, dtype=np.int64), *reached]))

    @property
    def is_empty(self) -> bool:
        return not self.parts

    @property
    def simulated_by(self) -> Sequence[str]:
        return sorted({part.simulation.neighbourhood.method for part in self.parts})

    def linearise(self, coefficients: Floats, variance: Floats | None = None) -> Linearisation:
        cost, gradient, blocks = 0.0, np.zeros(len(coefficients)), []
        chi_squares, rows = np.zeros((2, self.context.model.size))
        fits = spread(lambda part: (part.simulation, part.linearise(coefficients)), self.parts, 500)
        for own, fit in fits:
            cost += fit.cost
            gradient[own.reach] += fit.gradient
            blocks += [Block(own.slots, fit.information)] if len(own.slots) else []
            chi_squares[list(own.qubits)] += fit.chi_squares
            rows[list(own.qubits)] += fit.rows
        residuals = Residuals(np.arange(len(rows)), chi_squares, rows)
        return Linearisation(cost, gradient[self.slots], blocks, residuals)

    @property
    def _system(self) -> System:
        return self.simulations[0].system

    @cached_property
    def _all_parts(self) -> list[Part]:
        """With the shots of all times."""
        pooled, parts = self.data.pooled.items(), []
        for i, simulation in enumerate(self.simulations):
            own = {time or 0.0: p.histograms[i] for time, p in pooled if len(p.histograms[i].keys)}
            own = {time: own[time] for time in own if not simulation.unplayable(time)}
            parts.append(Part(simulation, own, simulation.settings.information_outcomes))
        return parts

    # ExactCost and HasFalseMinima

    def cost(self, coefficients: Floats) -> float:
        return float(sum(spread(lambda part: part.cost(coefficients), self.parts, 500)))

    def times(self) -> Sequence[float]:
        return sorted({time for part in self.parts for time in part.histograms})

    def shots(self) -> Sequence[int]:
        return [self.data.pooled[time].shots for time in self.times()]

    def until(self, time: float, settings: int) -> Self:
        """Before its last time, clusters give way to rough ones."""
        is_early, parts = time < max(self.times(), default=0.0), []
        for part in (own for part in self.parts if (own := part.until(time)).histograms):
            simulation = part.simulation.rough() if is_early else part.simulation
            outcomes = min(settings << len(simulation.qubits), part.information_outcomes // 2)
            parts.append(replace(part, simulation=simulation, information_outcomes=outcomes))
        return replace(self, parts=parts)

    def seconds(self) -> float:
        return sum(part.seconds() for part in self.parts)

    def known_strings(self) -> Iterator[Pauli]:
        yield from self._system.start.stabilisers()
        yield from self.context.gate_axes
        for part in self.parts:
            yield from part.strings_read()

    # HasHorizons

    def horizons(self) -> Floats:
        horizons = np.full(self.context.model.size, np.inf)
        for own in self.simulations:
            horizons[list(own.qubits[: own.targets])] = self._horizon(own)
        return horizons

    def biases(self, coefficients: Floats) -> Iterator[Bias]:
        def of(part: Part) -> Bias:
            own, (shots, chi_squares) = part.simulation, part.biases(coefficients)
            shares = chi_squares / own.targets / own.settings.bias_chi_square
            return Bias(own.qubits[: own.targets], np.array(list(part.histograms)), shots, shares)

        clusters = (p for p in self._all_parts if p.simulation.neighbourhood.method == "cluster")
        yield from spread(of, (part for part in clusters if part.histograms), 500)

    @property
    def is_approximate(self) -> bool:
        return any(own.neighbourhood.method == "cluster" for own in self.simulations)

    def _horizon(self, own: Simulation) -> float:
        if own.neighbourhood.method != "cluster":
            return own.latest
        admitted = self.data.admitted
        return (
            -np.inf if admitted is None else float(admitted[list(own.qubits[: own.targets])].min())
        )

    # MayLeaveShots

    def unused_shots(self) -> int:
        """The parities that no window holds. Those of later times are another factor's concern."""
        horizons, unused = self.horizons(), 0
        windows = [(own.neighbourhood.window, self._horizon(own)) for own in self.simulations]
        targets = mask_of({q for own, _ in windows for q in own.qubits[: own.targets]})
        for time, pooled in self.data.pooled.items():
            if time in self._unplayable:
                unused += pooled.shots * bool((time or 0.0) <= horizons.max())
                continue
            for read, shots in pooled.reads.items():
                if read.parity and read.mask & targets:
                    holder = next((h for own, h in windows if own.holds(read.mask)), -np.inf)
                    latest = horizons[list(read.parity.support)].max()
                    unused += shots * bool(holder < (time or 0.0) <= latest)
        return unused

    @cached_property
    def _unplayable(self) -> dict[float | None, str]:
        pairs = itertools.product(
            self.data.pooled if self.context.probe.sequence else (), self.simulations
        )
        return {time: why for time, own in pairs if (why := own.unplayable(time or 0.0))}

    def what_is_missing(self) -> str:
        for why in self._unplayable.values():
            return f"is too long: {why}"
        return (
            "has parities of qubits that lie too far apart; post each qubit's own outcomes instead"
        )

    def undersampling(self) -> Sequence[Undersampling]:
        return ()

    # ReadsStart

    def start_strings(self) -> Iterator[Pauli]:
        for part in (part for part in self._all_parts if part.histograms):
            for excerpt in part.simulation.way.excerpts:
                yield from excerpt.start.with_errors

    # ScoresTerms

    def term_scores(self, at: LinearisedFactor, terms: Sequence[Pauli]) -> Iterator[Scores]:
        """One for each part near them, simulated in a wider system."""
        wider, added = self._system.with_terms(terms)
        coefficients = np.pad(at.coefficients, (0, wider.size - len(at.coefficients)))
        near = {qubit for term in terms for qubit in term.support}
        for part in (part for part in self.parts if near.intersection(part.simulation.qubits)):
            own = Simulation.of(wider, part.simulation.neighbourhood, part.simulation.settings)
            fit = replace(part, simulation=own).linearise(coefficients)
            old, picks = np.intersect1d(self.slots, own.slots), 1.0 * (own.slots[:, None] == added)
            shared = fit.information[np.searchsorted(own.slots, old)] @ picks
            gradient = fit.gradient[np.isin(own.reach, own.slots)] @ picks
            yield Scores(gradient, fit.information.diagonal() @ picks, old, shared)

    def dulls_chi_square(self) -> bool:
        return False

    # HasTallies, HasSensitivities and Predicts

    def tallies(self, coefficients: Floats) -> Tallies:
        none = np.zeros((1, 4), dtype=np.int64), np.zeros(1), np.zeros((1, 3))
        found = (own for part in self.parts for own in part.tallies(coefficients))
        return Tallies.pooled(*map(np.concatenate, zip(none, *found, strict=True)))

    def sensitivities(
        self, at: LinearisedFactor, times: Sequence[float | None]
    ) -> Iterator[Sensitivity]:
        """Each mean is weighed by its simulated slope over its variance."""
        observables = self.data.observables
        for part, strings in self._holders(np.arange(1, observables.size)):
            simulation = part.simulation.core()
            when = [time for time in times if (time or 0.0) <= max(part.histograms)]
            paulis = [observables.paulis[string] for string in strings.tolist()]
            slots, slopes = simulation.mean_slopes(
                at.coefficients, paulis, [t or 0.0 for t in when]
            )
            for time, slope in zip(when, slopes, strict=True):
                pooled, least = self.data.series[time], simulation.settings.least_variance
                moments = pooled.moments
                variances = np.maximum(1 - moments.means[strings] ** 2, least)
                precisions = pooled.sums.shots[strings] * moments.measured[strings] / variances
                noise = moments.covariance[strings][:, strings]
                yield Sensitivity(time, strings, slots, slope * precisions[:, None], noise)

    def lines(self, coefficients: Floats, strings: Ints, grid: Grid) -> list[Line]:
        lines: dict[int, Line] = dict.fromkeys(strings.tolist(), (np.zeros(0), np.zeros(0)))
        for part, own in self._holders(strings):
            times = grid(0.0, max(part.histograms))
            paulis = [self.data.observables.pauli(string) for string in own.tolist()]
            means = part.simulation.means(coefficients, paulis, times)
            lines |= {s: (times, line) for s, line in zip(own.tolist(), means, strict=True)}
        return list(lines.values())

    def _holders(self, strings: Ints) -> Iterator[tuple[Part, Ints]]:
        """Each of these pooled strings goes to the first part that has all of it, and a target."""
        observables = self.data.observables
        qubits = observables.qubits[observables.support_of[strings]]
        is_left = np.ones(len(strings), dtype=bool)
        for part in self.parts:
            window = part.simulation.qubits
            is_own = np.isin(qubits, [*window, self.context.model.size]).all(axis=1) & is_left
            is_own &= np.isin(qubits, window[: part.simulation.targets]).any(axis=1)
            if is_own.any():
                is_left &= ~is_own
                yield part, strings[is_own]


class LocalLikelihoodFactor(LikelihoodFactor):
    """On a device that is not simulated whole, it `IsLocal` too."""

    def costs_by_qubit(self, coefficients: Floats) -> Floats:
        costs = np.zeros(self.context.model.size)
        for part in self.parts:
            costs[part.simulation.qubits[0]] += part.cost(coefficients)
        return costs

    def influence(self) -> sp.csr_array:
        """A part's cost stands with its first target. Its misfit is shared among all of them."""
        pairs = [
            (qubit, slot)
            for own in (part.simulation for part in self.parts)
            for qubit in own.qubits[: own.targets]
            for slot in own.reach.tolist()
        ]
        shape = self.context.model.size, self.context.model.slots.size
        return sp.csr_array((np.ones(len(pairs)), np.reshape(pairs, (-1, 2)).T), shape)
