"""The Gaussian that is reported: one mode's, or the moments that span rival modes."""

from dataclasses import dataclass, replace

import numpy as np

from obhl.arrays import Bools, Floats
from obhl.inference.graph.factor import NonGaussian
from obhl.inference.graph.optimiser import Mode
from obhl.inference.graph.reported import Reported, widening
from obhl.memo import cached_property


@dataclass(frozen=True, eq=False)
class Posterior:
    """An even mixture of distinct `modes`, the heaviest first.

    With means m_k and covariances C_k, its mean is the average m of the m_k, and its covariance
    the average of C_k + (m_k - m)(m_k - m)'. Rivals count alike, whatever their mass. By mass, a
    mode with a tenth of the posterior would lie three sd from the mean, and the wrong sign would
    look certain.

    On a large device each neighbourhood may have its own rivals, and their combinations are too
    many to list. `local_rivals` then says how far each parameter lies from its farthest, and its
    square is added to that parameter's variance.

    A mode knows the unknowns alone. Here derived parameters are worked out too, mode by mode, so
    that J^2 stays sharp although the sign of J is open.
    """

    modes: tuple[Mode, ...]
    local_rivals: Floats | float = 0.0

    @property
    def has_rivals(self) -> bool:
        return len(self.modes) > 1 or bool(np.any(self.local_rivals))

    @property
    def best(self) -> Mode:
        return self.modes[0]

    @property
    def settled(self) -> bool:
        return all(mode.settled for mode in self.modes)

    def unsettled(self) -> "Posterior":
        """The same, as one that is still to be refined."""
        return replace(self, modes=tuple(replace(mode, settled=False) for mode in self.modes))

    @cached_property
    def reported(self) -> list[Reported]:
        """Each of the modes, over all parameters."""
        return [Reported(mode) for mode in self.modes]

    @cached_property
    def mean(self) -> Floats:
        best = self.reported[0].mean
        shifts = [mode.mean - best for mode in self.reported]  # fixed values stay exact
        return np.asarray(best + np.mean(shifts, axis=0))

    def bent(self, factor: float) -> Bools:
        """The parameters whose error bar an expression's bending has widened by this factor."""
        return np.asarray(np.any([m.sd > factor * m.straight_sd for m in self.reported], axis=0))

    @cached_property
    def between(self) -> Floats:
        """Each parameter's variance between the modes."""
        return np.asarray((self._offsets**2).sum(axis=0) + self._local**2)

    @cached_property
    def sd(self) -> Floats:
        within = np.mean([(mode.sd * wider) ** 2 for mode, wider in self._inflated], axis=0)
        return np.asarray(np.sqrt(within + (self._spans**2).sum(axis=0) + self._local**2))

    def covariance_times(self, columns: Floats) -> Floats:
        """The covariance times `columns`, of shape (parameters, any)."""
        within = [
            wider[:, None] * mode.covariance_times(wider[:, None] * columns)
            for mode, wider in self._inflated
        ]
        between = self._spans.T @ (self._spans @ columns) + (columns.T * self._local**2).T
        return np.asarray(np.mean(within, axis=0) + between)

    @cached_property
    def ignores_scale(self) -> bool:
        """Whether every factor would be as content with any multiple of its coefficients."""
        factors = self.best.expansion.graph.factors
        return all(isinstance(f, NonGaussian) and f.ignores_scale() for f in factors)

    @cached_property
    def _offsets(self) -> Floats:
        """(modes, parameters): their outer products add up to the covariance between modes."""
        root = len(self.modes) ** 0.5
        return np.array([(mode.mean - self.mean) / root for mode in self.reported])

    @cached_property
    def _local(self) -> Floats | float:
        """`local_rivals`, with those of the derived parameters."""
        if isinstance(self.local_rivals, float):
            return self.local_rivals
        return self.reported[0].distances(self.local_rivals)

    @cached_property
    def _spans(self) -> Floats:
        """The error bars take in rival modes, and the step that an unsettled one has yet to go."""
        moving = [(own, own.mode.expansion) for own in self.reported if not own.mode.settled]
        steps = (own.shifts(at.unknowns.shifts(at.step)) for own, at in moving)
        return np.vstack([self._offsets, *steps])

    @cached_property
    def _inflated(self) -> list[tuple[Reported, Floats]]:
        """Each mode with the factor on its sds. The spread between modes counts towards it."""
        prior, inflated = self.best.expansion.unknowns.prior, []
        for mode in self.reported:
            own = _variance_inflation(mode.mode, self.ignores_scale and len(self.modes) > 1)
            inflation = prior.derived.over_sources(own)
            # A fit that is all noise misses by the prior's sd and by its own shift besides. That
            # shift is blended in, from none at an inflation of 2 to all of it without bound.
            lost = np.maximum(1 - 2 / inflation, 0) * (self.mean - prior.mean) ** 2
            wanted = np.minimum(mode.sd**2 * inflation, prior.spread**2 + lost)
            inflated.append((mode, widening(mode.sd, np.sqrt((wanted - self.between).clip(0)))))
        return inflated


def _variance_inflation(mode: Mode, sign_open: bool) -> Floats:
    """For each parameter, the most that any factor asks for on a coefficient that it feeds."""
    expansion, inflation = mode.expansion, np.ones(len(mode.mean))
    for factor, m in zip(expansion.graph.factors, expansion.graph.map_numbers, strict=True):
        if isinstance(factor, NonGaussian):
            variance = expansion.marginals.coefficient_variances[m]
            by_slot = factor.variance_inflation(expansion.coefficients[m], variance, sign_open)
            feeding = expansion.jacobians[m].block(factor.slots)
            by_entry = np.repeat(by_slot, np.diff(feeding.matrix.indptr))
            parameters = expansion.unknowns.parameters[feeding.unknowns[feeding.matrix.indices]]
            np.maximum.at(inflation, parameters, by_entry)
    return inflation
