"""Before any data: the memory and the time that fitting a model will take, roughly.

`python -m benchmarks.limits` compares this with what fits take.
"""

from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from obhl.inference.factors.needs import OPERATIONS_A_SECOND, Need, StatesNeeds
from obhl.inference.factors.workspace import Workspace
from obhl.inference.learner.settings import Settings
from obhl.linalg.ordering import sweep_ranks
from obhl.model import Model, Probe

_MOST_PROBES = 8  # a lab may offer thousands, and measure a few
_BYTES_A_PARAMETER = 4000


@dataclass(frozen=True)
class Needs:
    """For a fit from cold: what the probes have `shared`, and what each adds."""

    shared: Need
    by_probe: tuple[Need, ...]

    def total(self, probes: int | None = None) -> Need:
        """With so many of the probes measured; by default all."""
        return sum(self.by_probe[:probes], self.shared)


def needs_of(model: Model) -> Needs:
    """Of its first few probes. It builds no equation and simulates nothing, so it is quick."""
    workspace, found = Settings().workspace(model), []
    offered = product(model.offered_controls, model.definition.preparations)
    for controls, name in islice(offered, _MOST_PROBES):
        context = workspace.context(Probe.of(name, controls))
        kind = workspace.kinds_serving(context)[0]
        found.append(kind.need(context) if isinstance(kind, StatesNeeds) else Need())
    return Needs(_of_the_posterior(workspace), tuple(found))


def _of_the_posterior(workspace: Workspace) -> Need:
    """A banded matrix, whose band holds the terms that a sweep meets within three edges."""
    model, ranks = workspace.model, sweep_ranks(workspace.model.graph)
    edges = np.array(model.graph.edges, dtype=np.int64).reshape(-1, 2)
    band = np.abs(ranks[edges[:, 0]] - ranks[edges[:, 1]]).max(initial=0)
    terms = len(model.terms)
    width = terms * min((3 * band + 1) / model.size, 1.0)
    return Need(
        kept=_BYTES_A_PARAMETER * len(model.names) + 8 * 3 * terms * width,
        passing=8 * 4 * width**2,
        seconds=10 * 4 * terms * width**2 / OPERATIONS_A_SECOND,
    )
