"""What the factors and the candidates of idle qubits share, for one model."""

from collections.abc import Sequence
from functools import lru_cache, reduce
from operator import or_

import numpy as np

from obhl.arrays import Bools
from obhl.counts.observables import Observables
from obhl.counts.windows import WIDTH, Conditioning
from obhl.dynamics import DynamicsSettings, Start
from obhl.dynamics.gates import keeps_z
from obhl.dynamics.idle.closure import Closure, FieldNoise, is_closed_by
from obhl.dynamics.idle.means import Places
from obhl.inference.factors.context import Context
from obhl.inference.factors.evidence import ProbeData
from obhl.inference.factors.likelihood.idle import patterns
from obhl.inference.factors.likelihood.idle.blocks import Sweep
from obhl.inference.factors.likelihood.idle.factor import IdleFactor
from obhl.inference.factors.likelihood.idle.planning import IdleCandidates
from obhl.inference.factors.likelihood.settings import LikelihoodSettings
from obhl.inference.factors.likelihood.system import System
from obhl.inference.factors.planning import Knowledge
from obhl.inference.factors.shifts import Shift
from obhl.inference.factors.workspace import Workspace
from obhl.memo import cached_property
from obhl.pauli import Graph, mask_of


def foreign_qubits(context: Context) -> int:
    """The mask of those at which a control, a gate, a jump or a fluctuation has no closed form."""
    shape, jumps = context.probe.shape, context.model.slots.jumps
    gates = [*context.lead, *(gate for gate in shape.middle if not keeps_z(gate))]
    gates += [gate for gate in shape.last if len(gate.positions) > 1]
    qubits = {qubit for _, own, _ in gates for qubit in own}
    for shift in (shift for shift in context.shifts if not _field_noise(context, shift)):
        is_timed = shift.slots & {*context.clocks.tolist()}
        qubits.update(range(context.model.size) if is_timed else shift.qubits)
    masks = [term.mask for slot, term in context.terms.items() if slot in context.driven]
    masks += [jump.mask for slot, jump in context.jumps.items() if slot >= jumps.start]
    return reduce(or_, masks, mask_of(qubits))


def _field_noise(context: Context, shift: Shift) -> FieldNoise | None:
    """If it moves nothing but the Zs of single qubits, and those in proportion."""
    terms = context.model.terms
    if shift.bent or any(
        k >= len(terms) or terms[k].x or terms[k].weight > 1 for k in shift.straight
    ):
        return None
    weights = tuple((terms[k].support[0], weight) for k, weight in shift.straight.items())
    return FieldNoise(shift.slot, shift.is_gaussian, weights)


class IdleDevice:
    """The argument `idle` is the mask of a probe's idle qubits."""

    def __init__(
        self, workspace: Workspace, settings: LikelihoodSettings, dynamics: DynamicsSettings
    ) -> None:
        self._workspace, self._model = workspace, workspace.model
        self._settings, self._dynamics = settings, dynamics
        kept = lru_cache(maxsize=2 * settings.most_probes)
        self._graph, self._observables = kept(self._graph_with), kept(self._observables_with)
        self._conditioning, self._closure = kept(self._conditioning_of), kept(self._closure_from)

    def serves(self, start: Start) -> bool:
        degree = max(map(int.bit_count, self._graph(start.edges).adjacent))
        return degree <= self._settings.most_neighbours

    def observables(self, start: Start) -> Observables:
        """If all qubits idle, only curves and the test for drift read means, and need far fewer."""
        stabilisers = start.stabilisers() if start.edges else ()
        return self._observables(frozenset(s.mask for s in stabilisers if s.weight < WIDTH))

    def factor(self, data: ProbeData, system: System, idle: int) -> IdleFactor:
        return IdleFactor(
            data, self.closure(data.context), system, idle, self.sweep, self._settings
        )

    def candidates(
        self, knowledge: Knowledge, system: System, idle: int, rng: np.random.Generator
    ) -> IdleCandidates:
        shared = self.closure(system.context), self.conditioning(system.context, idle), self.sweep
        return IdleCandidates(knowledge, system, *shared, self._settings, rng)

    def conditioning(self, context: Context, idle: int) -> Conditioning:
        turned = {gate.positions[0] for gate in context.probe.shape.last if not keeps_z(gate)}
        return self._conditioning(context.start, idle, frozenset(turned), context.has_start_errors)

    def states(self, known: Sequence[str]) -> list[str] | None:
        """If the Hamiltonian is one of Z and ZZ, the patterns that `known` still lacks."""
        model = self._model
        if not self._closes[model.parameter_slots[model.couplings]].all() or not model.graph.edges:
            return None
        return [state for state in self._patterns if state not in known]

    def closure(self, context: Context) -> Closure:
        acting = np.flatnonzero(context.active[self._model.slots.terms] & self._closes)
        noise = tuple(filter(None, (_field_noise(context, shift) for shift in context.shifts)))
        shared = context.start, tuple(acting.tolist()), tuple(context.clocks.tolist()), noise
        return self._closure(*shared, context if context.has_start_errors else None)

    @cached_property
    def sweep(self) -> Sweep:
        return Sweep(self._model, self._settings.block_qubits)

    @cached_property
    def _closes(self) -> Bools:
        return np.array([is_closed_by(term) for term in self._model.terms])

    @cached_property
    def _patterns(self) -> list[str]:
        graph, ranks = self._model.graph, self.sweep.ranks
        return patterns.of_every_sublattice(graph, ranks, self._settings.patterns)

    def _graph_with(self, gate_edges: tuple[tuple[int, int], ...]) -> Graph:
        return Graph.from_edges(self._model.size, [*self._model.graph.edges, *gate_edges])

    def _observables_with(self, supports: frozenset[int]) -> Observables:
        graph = self._model.graph
        wanted = [*graph.connected_sets(2), *supports]
        return Observables(graph, wanted, self._workspace.recipe.counts)

    def _conditioning_of(
        self, start: Start, idle: int, turned: frozenset[int], has_errors: bool
    ) -> Conditioning:
        entangled, graph = np.array(start.entangled), self._graph(start.edges)
        coherent = entangled | np.array([abs(z) < 1 for _, _, z in start.bloch])
        is_idle = np.array([idle >> qubit & 1 for qubit in range(graph.size)], dtype=bool)
        settings, is_turned = self._settings, np.isin(np.arange(graph.size), list(turned))
        most = settings.most_across_with_errors if has_errors else settings.most_read_across
        return Conditioning(graph, self.sweep.ranks, is_idle, entangled, coherent, is_turned, most)

    def _closure_from(
        self,
        start: Start,
        acting: tuple[int, ...],
        clocks: tuple[int, ...],
        noise: tuple[FieldNoise, ...],
        with_errors: Context | None,
    ) -> Closure:
        slots, terms = self._model.slots, {k: self._model.terms[k] for k in acting}
        firsts = (own.start for own in (slots.decay, slots.dephasing, slots.excitation, slots.flip))
        places = Places._make([slots.size, *firsts, clocks])
        errors = with_errors.start_errors if with_errors else None
        return Closure(terms, places, start, self._dynamics, noise, errors)
