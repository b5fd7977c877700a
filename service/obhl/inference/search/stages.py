"""Descents that admit the times in stages, shortest first, as those have few false minima."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Floats
from obhl.inference.factors.capabilities import HasFalseMinima
from obhl.inference.factors.workspace import Workspace
from obhl.inference.graph import Descent, Expansion, Mode, Unknowns, settle
from obhl.inference.search.settings import SearchSettings
from obhl.model import GaussianPrior

_HOPELESS_RATIO = 1.5  # of two costs, both of which a misfit inflates
_HOPELESS_MARGIN = 30  # beyond that ratio


def measured_times(factors: Sequence[HasFalseMinima]) -> Floats:
    """Ascending, and starting with 0, where the state is known without measuring."""
    return np.unique([0.0, *(time for factor in factors for time in factor.times())])


def open_frequency(factors: Sequence[HasFalseMinima], prior: GaussianPrior) -> float:
    """In radians per unit time, how fast its uncertainty blurs some qubit's phase."""
    contexts = {factor.context for factor in factors}
    return max(own.frequency(own.blurring(prior.mean, prior.sd)) for own in contexts)


def _last_times(
    factors: Sequence[HasFalseMinima], prior: GaussianPrior, most: int, fewest: int
) -> list[float]:
    """The last time of each stage. The first spans half a radian of the prior's uncertainty."""
    times, frequency = measured_times(factors), open_frequency(factors, prior)
    if len(times) < 3 or frequency * times[-1] < 1:
        return sorted({float(times[i]) for i in (len(times) // 2, -1)[-fewest:]})
    span = times[-1] - times[1]
    first = min(0.5 / frequency, span)
    count = min(int(np.ceil(np.log2(span / first))) + 1, most)
    reached = np.searchsorted(times, times[1] + np.geomspace(first, span, count)[:-1], "right") - 1
    return [float(time) for time in np.unique([*times[reached], times[-1]])]


class Stage:
    """The factors up to the time `horizon`. `seconds` adds up the forecast work spent on them."""

    def __init__(
        self,
        workspace: Workspace,
        factors: Sequence[HasFalseMinima],
        horizon: float,
        settings: SearchSettings,
    ) -> None:
        model, unknowns = workspace.model, workspace.unknowns
        each = max(settings.fewest_steering_settings, settings.steering_settings // len(factors))
        early = (factor.until(horizon, each) for factor in factors)
        self.factors = [factor for factor in early if not factor.is_empty]
        self.graph, self._horizon, self._settings = workspace.graph(self.factors), horizon, settings
        self.seconds_a_visit, self.seconds = sum(f.seconds() for f in self.factors), 0.0
        contexts = {(id(f.map), f.context.probe.shape.drives): f.context for f in self.factors}
        moves = [
            own.strengths @ unknowns.whitened(own.turning(model.prior.off_centre)).matrix
            for own in contexts.values()
        ]
        self._by_term = sp.vstack(moves, format="csr")
        self._touching = sp.block_diag([model.incidence] * len(moves), format="csr")
        self._least_start = unknowns.of(model.least_values)

    def phase(self, shifts: Floats) -> float:
        """About how far a shift puts some qubit out of phase by the horizon.

        It is 2 t sqrt(sum of the squared changes of the terms on that qubit). Columns of `shifts`
        add in quadrature.
        """
        changes = self._by_term @ shifts.reshape(len(shifts), -1)
        return 2 * self._horizon * float(np.sqrt((self._touching @ (changes**2).sum(axis=1)).max()))

    def data_cost(self, point: Floats) -> float:
        self.seconds += self.seconds_a_visit
        values = self.graph.unknowns.values(point)
        return sum(factor.cost(factor.map.coefficients(values)) for factor in self.factors)

    def descend(self, point: Floats, centre: Floats | float, gain: float, steps: int) -> Mode:
        """With the prior moved to `centre`, and from no negative rate, which would blow up."""
        start = Expansion(replace(self.graph, centre=centre), np.maximum(point, self._least_start))
        limits = Descent(steps, gain, lambda move: self.phase(move) > self._settings.longest_step)
        mode = settle(start, limits)
        self.seconds += (1 + mode.steps) * self.seconds_a_visit
        return mode


def stages(
    workspace: Workspace,
    factors: Sequence[HasFalseMinima],
    settings: SearchSettings,
    fewest: int = 1,
) -> list[Stage]:
    horizons = _last_times(factors, workspace.model.prior, settings.most_stages, fewest)
    return [Stage(workspace, factors, horizon, settings) for horizon in horizons]


def drawn_start(unknowns: Unknowns, is_coupling: Bools, rng: np.random.Generator) -> Floats:
    """Couplings from the prior. The rest stay at its mean, where no rate is negative."""
    return unknowns.of(unknowns.prior.sample(rng)) * is_coupling


def is_hopeless(cost: Floats | float, least: Floats | float) -> Bools:
    """Far behind, even allowing for a misfit that inflates every cost."""
    return np.asarray(cost > _HOPELESS_RATIO * least + _HOPELESS_MARGIN)
