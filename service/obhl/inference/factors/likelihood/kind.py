"""Likelihood factors as a kind: it serves the quenches that start in a known state."""

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from weakref import WeakValueDictionary

import numpy as np

from obhl.counts.pooled import Pooling
from obhl.dynamics import DynamicsSettings, Propagator, Start, Subsystem
from obhl.dynamics.quadrature import Quadrature
from obhl.inference.factors.capabilities import Predictor, ProbeFactor, Question
from obhl.inference.factors.context import Context
from obhl.inference.factors.evidence import ProbeData
from obhl.inference.factors.likelihood import planning
from obhl.inference.factors.likelihood.division import Demands, Division
from obhl.inference.factors.likelihood.factor import LikelihoodFactor, LocalLikelihoodFactor
from obhl.inference.factors.likelihood.idle.device import IdleDevice, foreign_qubits
from obhl.inference.factors.likelihood.predictors import predictors
from obhl.inference.factors.likelihood.settings import LikelihoodSettings
from obhl.inference.factors.likelihood.simulation import Simulation
from obhl.inference.factors.likelihood.system import Strings, System
from obhl.inference.factors.needs import Need
from obhl.inference.factors.planning import Knowledge, Offers
from obhl.inference.factors.workspace import Workspace


class LikelihoodKind:
    def __init__(
        self, workspace: Workspace, settings: LikelihoodSettings, dynamics: DynamicsSettings
    ) -> None:
        self._workspace, self._model = workspace, workspace.model
        self._settings, self._dynamics = settings, dynamics
        self._idle = IdleDevice(workspace, settings, dynamics)
        self._propagators: WeakValueDictionary[object, Propagator] = WeakValueDictionary()
        self._quadrature = lru_cache(maxsize=None)(partial(Quadrature, settings=dynamics))
        kept = lru_cache(maxsize=4 * settings.most_probes)
        self._shared_division, self._division = kept(self._divided), kept(self._division_of)
        self._system, self.simulations = kept(self._system_of), kept(self._simulations)

    def serves(self, context: Context) -> bool:
        return context.start is not None and self._division(context).is_possible

    def pooling(self, context: Context) -> Pooling:
        """Idle windows are kept wherever a diagnosis may try fluctuations on them."""
        division, everyone = self._division(context), (1 << self._model.size) - 1
        idle = everyone if division.could_idle else division.idle
        conditioning = self._idle.conditioning(context, idle) if idle else None
        if windows := [own.window for own in division.neighbourhoods]:
            return Pooling(self._workspace.observables, windows, conditioning)
        return Pooling(self._idle.observables(_start(context)), conditioning=conditioning)

    def factors(self, data: ProbeData) -> Sequence[ProbeFactor]:
        division, factors = self._division(data.context), list[ProbeFactor]()
        if division.idle:
            factors.append(self._idle.factor(data, self._system(data.context), division.idle))
        if simulations := self.simulations(data.context):
            is_whole = len(simulations[0].qubits) == self._model.size
            kind = LikelihoodFactor if is_whole else LocalLikelihoodFactor
            factors.append(kind.of(data, simulations))
        return factors

    def offers(
        self, knowledge: Knowledge, contexts: Sequence[Context], rng: np.random.Generator
    ) -> Offers:
        """A probe that is partly idle has candidates for either part, which tell of that alone."""
        everyone, divisions = (1 << self._model.size) - 1, {c: self._division(c) for c in contexts}
        masks = {
            c: everyone if own.is_planned_as_idle else own.idle for c, own in divisions.items()
        }
        busy = [context for context in contexts if masks[context] != everyone]
        found = planning.offers(knowledge, busy, self.simulations, self._settings, rng)
        idle = [context for context in contexts if masks[context]]
        sample = knowledge.sample(idle, self._settings.most_probes, rng)
        found.exhaustive &= len(sample) == len(idle)
        for context in sample:
            own = self._idle.candidates(knowledge, self._system(context), masks[context], rng)
            found.fewest_steps = self._settings.whole_device_steps
            found.survey = own.is_ladder and not busy
            found.times_will_grow |= own.times_will_grow
            found.candidates += [own] if own.slots else []
        return found

    def need(self, context: Context) -> Need:
        """The constants are estimates. `benchmarks.limits` tries all but those for windows."""
        division, model = self._division(context), self._model
        idle, windowed = division.idle.bit_count(), division.windowed.bit_count()
        total = Need(1e5 * idle, 0.0, 0.02 * idle) + Need(1.5e6 * windowed, 0.0, 0.1 * windowed)
        for block in division.blocks:
            size = (4 if context.jumps else 2) ** block.bit_count()
            entries = size * len(model.terms) * block.bit_count() / model.size
            total += Need(1e5 + 100 * entries, 2000 * entries, 0.1 + 1e-4 * entries)
        return total

    def predictors(
        self, context: Context, questions: Sequence[Question], with_readout: bool
    ) -> Iterator[Predictor]:
        shared = self._system(context), self._division(context), self._idle.closure(context)
        return predictors(*shared, questions, with_readout, self._settings)

    def unplayable(self, context: Context, time: float) -> str | None:
        problems = (own.unplayable(time) for own in self.simulations(context))
        return next(filter(None, problems), None) if context.probe.sequence else None

    def states(self, known: Sequence[str]) -> list[str] | None:
        return self._idle.states(known)

    def _division_of(self, context: Context) -> Division:
        shape, jumps = context.probe.shape, tuple(context.jumps.values())
        pooled_by = self._workspace.pooled_by
        demands = Demands(
            Subsystem(self._model.size, tuple(context.terms.values()), jumps),
            _start(context),
            context.has_start_errors,
            (context.lead, shape.middle, shape.last),
            foreign_qubits(context),
            tuple(shift.qubits for shift in context.shifts),
            (pooled_by.context(context.probe) if pooled_by else context).is_noisy,
        )
        return self._shared_division(demands)

    def _divided(self, demands: Demands) -> Division:
        may_idle = self._idle.serves(demands.start)
        return Division(demands, self._idle.sweep.ranks, may_idle, self._settings)

    def _simulations(self, context: Context) -> list[Simulation]:
        neighbourhoods = self._division(context).neighbourhoods
        return [Simulation.of(self._system(context), own, self._settings) for own in neighbourhoods]

    def _system_of(self, context: Context) -> System:
        acting = context.terms, context.jumps, context.learned, self._model.slots.size
        return System(context, *acting, self._propagator, self._quadrature)

    def _propagator(self, subsystem: Subsystem, strings: Strings) -> Propagator:
        """Alike neighbourhoods and probes share one, for as long as any of them is kept."""
        if (found := self._propagators.get((subsystem, strings))) is None:
            found = Propagator(subsystem, self._dynamics, strings)
            self._propagators[subsystem, strings] = found
        return found


def _start(context: Context) -> Start:
    assert context.start is not None
    return context.start
