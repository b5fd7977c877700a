"""Constraint factors as a kind: it needs no known start, and keeps the rows that they share."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from obhl.counts.pooled import Pooling
from obhl.dynamics import DynamicsSettings
from obhl.inference.factors.capabilities import ProbeFactor
from obhl.inference.factors.constraint import needs
from obhl.inference.factors.constraint.factor import ConstraintFactor
from obhl.inference.factors.constraint.planning.planner import Planner
from obhl.inference.factors.constraint.rows import Rows
from obhl.inference.factors.constraint.settings import ConstraintSettings
from obhl.inference.factors.context import Context
from obhl.inference.factors.evidence import ProbeData
from obhl.inference.factors.needs import Need
from obhl.inference.factors.planning import Knowledge, Offers
from obhl.inference.factors.workspace import Workspace
from obhl.memo import cached_property


class ConstraintKind:
    def __init__(
        self, workspace: Workspace, settings: ConstraintSettings, dynamics: DynamicsSettings
    ) -> None:
        self._workspace, self._settings, self._dynamics = workspace, settings, dynamics
        self._rows: dict[tuple[bool, bytes], Rows] = {}
        self._needs: dict[bool, Need] = {}

    def serves(self, context: Context) -> bool:
        """The equations hold for constant coefficients alone."""
        return not (context.probe.sequence or context.shifts)

    def pooling(self, context: Context) -> Pooling:
        return Pooling(self._workspace.observables)

    def factors(self, data: ProbeData) -> Sequence[ProbeFactor]:
        return [ConstraintFactor(data, self.rows(data.context))]

    def offers(
        self, knowledge: Knowledge, contexts: Sequence[Context], rng: np.random.Generator
    ) -> Offers:
        return self._planner.offers(knowledge, [(c, self.rows(c)) for c in contexts], rng)

    def unmet_demand(self, context: Context) -> str | None:
        model, times = context.model, context.model.definition.lab.times
        why = "it cannot be simulated, so it needs"
        if not context.is_steady and times is not None and len(set(times)) < 2:
            return f"{why} two or more lab.times"
        if model.largest_region == 1:
            acting = np.flatnonzero(context.active[model.slots.terms])
            joint = (model.terms[k] for k in acting if model.terms[k].weight > 1)
            letters = Counter(q for q, _ in {pair for t in joint for pair in t.letters.items()})
            # With two letters in joint terms, each of a qubit's equations holds a longer string.
            if all(letters[qubit] > 1 for qubit in range(model.size)):
                return f"{why} more qubits read at once than lab.max_region = 1"
        return None

    def need(self, context: Context) -> Need:
        if (steady := context.is_steady) not in self._needs:
            model, counts = self._workspace.model, self._workspace.recipe.counts
            self._needs[steady] = needs.need(model, steady, self._settings, counts)
        return self._needs[steady]

    def rows(self, context: Context) -> Rows:
        """Shared by the probes that have the same terms switched on. Rates do not enter a steady
        probe's equations.
        """
        slots = context.model.slots
        acting = context.active[slots.terms if context.is_steady else slots.motion]
        if (key := (context.is_steady, acting.tobytes())) not in self._rows:
            equations = self._workspace.equations
            self._rows[key] = Rows(equations, acting, context.is_steady, self._settings)
        return self._rows[key]

    @cached_property
    def _planner(self) -> Planner:
        return Planner(self._workspace, self._settings, self._dynamics)
