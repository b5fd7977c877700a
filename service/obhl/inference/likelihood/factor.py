"""The likelihood of a quench's counts, from a simulation of its known initial state."""

from collections.abc import Mapping
from functools import cached_property
from typing import Literal

import numpy as np

from obhl.arrays import Floats
from obhl.counts.histograms import Histograms
from obhl.inference.factor import Block, Linearisation
from obhl.inference.likelihood import kronecker
from obhl.inference.likelihood.deviance import background, deviance
from obhl.inference.likelihood.evolution import Evolution, Simulation
from obhl.inference.likelihood.goodness import goodness
from obhl.inference.likelihood.settings import through
from obhl.inference.likelihood.tables import Series, Table
from obhl.model import Model, Probe

INFORMATION_OUTCOMES = 1 << 17


class LikelihoodFactor:
    """A `Factor` from one probe's histograms, by time.

    The cost and its gradient use every shot. So does the information, which is Fisher's, unless
    alike settings have more than `information_outcomes` outcomes: then it comes from a sample.
    """

    kind: Literal["likelihood"] = "likelihood"

    def __init__(
        self,
        model: Model,
        probe: Probe,
        histograms: Mapping[float, Histograms],
        information_outcomes: int = INFORMATION_OUTCOMES,
    ) -> None:
        self.model, self.probe = model, probe
        self.histograms = {time: h for time, h in sorted(histograms.items()) if h.shots}
        self.shots_used = sum(histogram.shots for histogram in self.histograms.values())
        self._simulation = Simulation(model, probe)
        self._information_outcomes = information_outcomes

    def linearise(self, dynamics: Floats, variance: Floats | None = None) -> Linearisation:
        """A likelihood has no use for `variance`."""
        simulation = self._simulation
        sums = _Sums(len(simulation.columns), self.model.size)
        for series in self._series:
            evolution = simulation.evolve(dynamics, series.times)
            true = evolution.outcomes(series.bases)
            slopes = np.empty_like(true)
            for table in series.tables:
                slopes[table.places] = self._add(sums, dynamics, evolution, series, table, true)
            by_evolution = evolution.gradient(series.bases, slopes)
            sums.gradient[: len(by_evolution)] += by_evolution
        learned, gradient = simulation.learned_columns, np.zeros(self.model.slots.size)
        gradient[simulation.slots] = sums.gradient[learned]
        return Linearisation(
            cost=sums.cost,
            gradient=gradient,
            information=[Block(simulation.slots, sums.information[np.ix_(learned, learned)])],
            chi_square=max(float(sums.chi_square.sum()), 0.0),
            rows=float(sums.rows.sum()),
            chi_square_by_qubit=sums.chi_square,
            rows_by_qubit=sums.rows,
        )

    def until(self, time: float, information_outcomes: int) -> "LikelihoodFactor":
        """The factor of the shots up to `time` alone."""
        early = {t: histograms for t, histograms in self.histograms.items() if t <= time}
        return LikelihoodFactor(self.model, self.probe, early, information_outcomes)

    @cached_property
    def seconds(self) -> float:
        """A rough forecast of how long `linearise` takes."""
        tables = [table for series in self._series for table in series.tables]
        sampled = sum(len(table.sample(self._information_outcomes)[0]) for table in tables)
        settings = sum(len(table.places) for table in tables)
        times = list(self.histograms)
        return 3e-4 * len(tables) + self._simulation.seconds(times, settings, sampled)

    @cached_property
    def _series(self) -> list[Series]:
        times, histograms = list(self.histograms), list(self.histograms.values())
        return [Series.of(times[s], histograms[s]) for s in self._simulation.spans(len(times))]

    def _add(
        self,
        sums: "_Sums",
        dynamics: Floats,
        evolution: Evolution,
        series: Series,
        table: Table,
        all_true: Floats,
    ) -> Floats:
        """Add one table to `sums`, and return the cost's slope by each true outcome's chance."""
        simulation, true, shots = self._simulation, all_true[table.places], table.shots
        readout = simulation.recalibrated(table.readout, dynamics)
        channel = readout.channel()
        reported = through(channel, true[:, :, None])[:, :, 0]
        added = background(shots, readout.outcomes, self.shots_used)
        fit = deviance(table.counts, shots * reported, added)
        chi_square, rows = goodness(table.counts, reported, readout)
        sums.cost += fit.cost
        sums.chi_square += chi_square
        sums.rows += rows

        slopes = shots * fit.slope
        by_readout = simulation.readout_jacobian(readout, true, reported)
        first = len(sums.gradient) - by_readout.shape[2]
        sums.gradient[first:] += np.tensordot(slopes, by_readout, 2)

        taken, stands_for = table.sample(self._information_outcomes)
        scales = shots[taken] * np.sqrt(fit.curvature[taken] * stands_for[:, None])
        sampled = series.bases[table.places[taken]], readout[taken], by_readout[taken]
        for part, jacobian in simulation.jacobians(evolution, *sampled):
            jacobian *= scales[part, :, None]
            root = jacobian.reshape(-1, jacobian.shape[2])
            sums.information += root.T @ root
        return through(channel and kronecker.adjoint(channel), slopes[:, :, None])[:, :, 0]


class _Sums:
    def __init__(self, columns: int, qubits: int) -> None:
        self.cost = 0.0
        self.gradient = np.zeros(columns)
        self.information = np.zeros((columns, columns))
        self.chi_square = np.zeros(qubits)
        self.rows = np.zeros(qubits)
