"""One neighbourhood's part of a likelihood: its window's counts against their simulation.

For settings s and outcomes of the parents with N shots, counts n_o of the targets' outcomes and
chances q_o(c), the cost is the multinomial deviance. Its information is Fisher's, the sum of
N dq dq' / q. A block that is read whole has no parents.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.counts.histograms import Histograms
from obhl.dynamics import Bases, Evolution
from obhl.inference.factors.likelihood.multinomial import (
    Deviance,
    background,
    deviance,
    goodness,
    is_common,
)
from obhl.inference.factors.likelihood.readout import Given, Readout, through
from obhl.inference.factors.likelihood.simulation import Simulation
from obhl.inference.factors.likelihood.tables import Series, Table
from obhl.linalg import kronecker
from obhl.memo import cached_property
from obhl.pauli import Pauli, set_bits


class PartFit:
    """A part near one point. `gradient` is by the simulation's `reach`, `information` by its
    `slots`, and the residuals by the window's qubits.
    """

    def __init__(self, simulation: Simulation) -> None:
        self.cost = 0.0
        self.gradient = np.zeros(len(simulation.way.columns) + len(simulation.readout_slots))
        self.information = np.zeros((len(simulation.columns),) * 2)
        self.chi_squares, self.rows = np.zeros((2, len(simulation.qubits)))


@dataclass(frozen=True, eq=False)
class _Comparison:
    """A table with its readout and the chances that this reports. `counts`, `shots` and the `fit`
    have a row for each setting and outcome of the parents.
    """

    readout: Readout
    reported: Floats
    given: Given
    counts: Floats
    shots: Floats
    fit: Deviance


@dataclass(frozen=True, eq=False)
class Part:
    """`histograms` are by ascending time.

    The cost and its gradient use every shot. So does the information, unless alike settings have
    more than `information_outcomes` outcomes: then it comes from a sample.
    """

    simulation: Simulation
    histograms: Mapping[float, Histograms]
    information_outcomes: int

    def until(self, time: float) -> "Part":
        earlier = {t: own for t, own in self.histograms.items() if t <= time}
        return self if len(earlier) == len(self.histograms) else replace(self, histograms=earlier)

    def cost(self, coefficients: Floats) -> float:
        cost = 0.0
        for series in self._series:
            evolution = self.simulation.evolve(coefficients, series.times, derivatives=False)
            true = evolution.outcomes(series.bases)
            for table in series.tables:
                cost += self._compared(coefficients, table, true[table.places]).fit.costs.sum()
        return cost

    def linearise(self, coefficients: Floats) -> PartFit:
        """The simulation keeps the last one, since a batch often leaves a part as it was."""
        made_from = coefficients, self.information_outcomes, *self.histograms.values()
        return self.simulation.last_fit(made_from, lambda: self._linearised(coefficients))

    def _linearised(self, coefficients: Floats) -> PartFit:
        simulation, way, sums = self.simulation, self.simulation.way, PartFit(self.simulation)
        for series in self._series:
            evolution = simulation.evolve(coefficients, series.times)
            true = evolution.outcomes(series.bases)
            slopes = np.empty_like(true)
            for table in series.tables:
                own = table, series.bases[table.places], true[table.places]
                slopes[table.places] = self._add(sums, coefficients, evolution, *own)
            sums.gradient[: len(way.columns)] += way.scales * evolution.gradient(
                series.bases, slopes
            )
        learned = simulation.learned_columns
        sums.gradient = sums.gradient[simulation.reached_columns]
        sums.information = sums.information[np.ix_(learned, learned)]
        return sums

    def _add(
        self,
        sums: PartFit,
        coefficients: Floats,
        evolution: Evolution,
        table: Table,
        bases: Bases,
        true: Floats,
    ) -> Floats:
        """Add one table, and return the cost's slope by each true outcome's chance."""
        simulation, own = self.simulation, self._compared(coefficients, table, true)
        readout, given, shape = own.readout, own.given, own.given.chances.shape
        blamed = readout.of_targets(simulation.targets, shape[1])
        chances = given.chances.reshape(own.counts.shape)
        chi_squares, rows = goodness(own.counts, chances, blamed, simulation.settings)
        sums.cost += own.fit.costs.sum()
        sums.chi_squares += chi_squares
        sums.rows += rows

        slopes = given.pulled((own.shots * own.fit.slope).reshape(shape))
        errors = simulation.learned_errors
        by_error = readout.gradient(true, own.reported, errors, slopes)
        sums.gradient[len(simulation.way.columns) :] += by_error

        taken, stands_for = table.sample(self.information_outcomes)
        scales = (own.shots * np.sqrt(own.fit.curvature)).reshape(shape)[taken]
        scales *= np.sqrt(stands_for)[:, None, None]
        by_readout = readout[taken].slopes(true[taken], own.reported[taken], errors)
        sampled = bases[taken], readout[taken], by_readout
        for part, jacobian in simulation.jacobians(evolution, *sampled):
            root = given[taken[part]].pushed(jacobian) * scales[part, ..., None]
            root = root.reshape(-1, jacobian.shape[2])
            sums.information += root.T @ root
        channel = readout.channel
        return through(channel and kronecker.adjoint(channel), slopes[:, :, None])[:, :, 0]

    def _compared(self, coefficients: Floats, table: Table, true: Floats) -> _Comparison:
        simulation = self.simulation
        readout = simulation.recalibrated(table.readout, coefficients)
        reported = through(readout.channel, true[:, :, None])[:, :, 0]
        given = simulation.given(readout, reported, table.shots)
        counts, chances = (
            table.counts.reshape(given.chances.shape),
            given.chances.reshape(-1, given.outcomes),
        )
        if state_sd := simulation.system.context.state_sd:
            parents = counts.shape[1].bit_length() - 1
            counts = counts * is_common(counts.sum(axis=2), parents, state_sd)[:, :, None]
        counts = counts.reshape(chances.shape)
        shots = counts.sum(axis=1, keepdims=True).clip(1e-30)  # parents that were never seen
        added = background(shots, given.outcomes, self._shots, simulation.settings)
        return _Comparison(
            readout, reported, given, counts, shots, deviance(counts, shots * chances, added)
        )

    def tallies(self, coefficients: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
        """For `Tallies.pooled`: each target's bit, the parity of each two in a row, and any parity
        that was posted as such.
        """
        simulation = self.simulation
        for series in self._series:
            evolution = simulation.evolve(coefficients, series.times, derivatives=False)
            true, times = evolution.outcomes(series.bases), np.array(series.times, dtype=float)
            for table in series.tables:
                own, bases = (
                    self._compared(coefficients, table, true[table.places]),
                    series.bases[table.places],
                )
                shape = own.given.chances.shape
                seen = own.counts.reshape(shape).sum(axis=1)
                expected = (own.shots.reshape(*shape[:2], 1) * own.given.chances).sum(axis=1)
                for qubit, masks, is_odd in _strings(table.readout, simulation.targets):
                    letters = bases.x & masks, bases.z & masks
                    first = np.full(len(seen), simulation.qubits[qubit])
                    is_single = (letters[0] | letters[1]) == 1 << qubit
                    counts = seen.sum(axis=1), seen @ is_odd, expected @ is_odd
                    kinds = np.column_stack([first, is_single, *letters])
                    yield kinds, times[bases.moments], np.column_stack(counts)

    def biases(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """At each time, its shots and the chi-square that a cluster's bias adds to them."""
        simulation = self.simulation
        series = Series.of(list(self.histograms), list(self.histograms.values()))
        shots = np.zeros(len(series.bases))
        for table in series.tables:
            shots[table.places] = table.shots[:, 0]
        readouts = [
            (table.places, simulation.recalibrated(table.readout, coefficients))
            for table in series.tables
        ]
        by_shot = simulation.biases(coefficients, series.times, series.bases, readouts)
        totals, biases = (np.bincount(series.bases.moments, shots * w) for w in (1, by_shot))
        return totals.astype(float), biases.astype(float)

    def seconds(self) -> float:
        tables = [table for series in self._series for table in series.tables]
        sampled = sum(len(table.sample(self.information_outcomes)[0]) for table in tables)
        settings, way = sum(len(table.places) for table in tables), self.simulation.way
        if self.simulation.system.context.is_plain:
            return 3e-4 * len(tables) + way.seconds(list(self.histograms), settings, sampled)
        shares = settings // len(self._series), sampled // len(self._series)
        return 3e-4 * len(tables) + sum(way.seconds(own.times, *shares) for own in self._series)

    def strings_read(self) -> Iterator[Pauli]:
        """Each parity, each letter of the other settings, and each that an axis has a part of."""
        settings: set[tuple[int, int, bool]] = set()
        for own in (histograms.settings for histograms in self.histograms.values()):
            for i, letter in zip(*np.nonzero(own.tilts.any(axis=0)), strict=True):
                yield Pauli.from_letters({self.simulation.qubits[i]: "XYZ"[letter]})
            settings.update(
                zip(own.x.tolist(), own.z.tolist(), own.parity_only.tolist(), strict=True)
            )
        for x, z, parity_only in settings:
            letters = {self.simulation.qubits[i]: p for i, p in Pauli(x, z).letters.items()}
            read = Pauli.from_letters(letters)
            yield from (
                [read] if parity_only else (read.restricted(1 << q) for q in set_bits(read.mask))
            )

    @cached_property
    def _shots(self) -> int:
        return sum(histograms.shots for histograms in self.histograms.values())

    @cached_property
    def _series(self) -> list[Series]:
        times, histograms = list(self.histograms), list(self.histograms.values())
        return [Series.of(times[s], histograms[s]) for s in self.simulation.spans(times)]


def _strings(readout: Readout, targets: int) -> Iterator[tuple[int, Ints | int, Floats]]:
    """A position in the window, the mask of a string with it, and the outcomes that are odd."""
    if readout.parity_only:
        yield 0, readout.masks, np.array([0.0, 1.0])
    read = [q for q in readout.qubits if q < targets]
    bits = np.arange(1 << len(read))[:, None] >> np.arange(len(read)) & 1
    for i, q in enumerate(read):
        yield q, 1 << q, 1.0 * bits[:, i]
        if i:
            yield q, 1 << q | 1 << read[i - 1], 1.0 * (bits[:, i] ^ bits[:, i - 1])
