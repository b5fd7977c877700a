"""The Gaussian that is reported: one mode's, or the moments that span rival modes."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obhl.arrays import Floats
from obhl.inference.constraints.bending import bending
from obhl.inference.likelihood.modes import MOST_MODES, NEGLIGIBLE_LOG_MASS
from obhl.inference.solver import Solution

_SAME_MODE = 1.0  # in sd


@dataclass(frozen=True, eq=False)
class Posterior:
    """`modes` are distinct, the heaviest first.

    Rivals count alike, whatever their mass. By mass, a mode with a tenth of the posterior would
    lie three sd from the mean, and the wrong sign would look certain.
    """

    modes: tuple[Solution, ...]

    @classmethod
    def spanning(cls, solutions: Iterable[Solution]) -> "Posterior":
        ranked = sorted(solutions, key=lambda solution: -solution.log_mass)
        modes: list[Solution] = []
        for solution in ranked:
            if solution.log_mass < ranked[0].log_mass - NEGLIGIBLE_LOG_MASS:
                break
            twin = next((i for i, mode in enumerate(modes) if _coincide(solution, mode)), None)
            if twin is None:
                modes.append(solution)
            elif solution.settled and not modes[twin].settled:
                modes[twin] = solution
        return cls(tuple(modes[:MOST_MODES]))

    @property
    def best(self) -> Solution:
        return self.modes[0]

    @property
    def settled(self) -> bool:
        return all(mode.settled for mode in self.modes)

    @cached_property
    def mean(self) -> Floats:
        shifts = [mode.mean - self.best.mean for mode in self.modes]  # fixed values stay exact
        return np.asarray(self.best.mean + np.mean(shifts, axis=0))

    @cached_property
    def offsets(self) -> Floats:
        """Shape (modes, parameters): their outer products add up to the spread between modes."""
        return np.array([(mode.mean - self.mean) / len(self.modes) ** 0.5 for mode in self.modes])

    @cached_property
    def sd(self) -> Floats:
        within = np.mean([(mode.sd * bent) ** 2 for mode, bent in self._bent_modes], axis=0)
        return np.asarray(np.sqrt(within + (self._spans**2).sum(axis=0)))

    def covariance_times(self, columns: Floats) -> Floats:
        """The covariance times `columns`, of shape (parameters, any)."""
        within = [
            bent[:, None] * mode.covariance_times(bent[:, None] * columns)
            for mode, bent in self._bent_modes
        ]
        return np.asarray(np.mean(within, axis=0) + self._spans.T @ (self._spans @ columns))

    @property
    def only_steady(self) -> bool:
        expansion = self.best.expansion
        return all(expansion.model.is_steady(factor.probe) for factor in expansion.factors)

    @cached_property
    def _spans(self) -> Floats:
        """The error bars take in rival modes, and the step that an unsettled one has yet to go."""
        moving = [mode.expansion for mode in self.modes if not mode.settled]
        return np.vstack([self.offsets, *(e.unknowns.shifts(e.step) for e in moving)])

    @cached_property
    def _bent_modes(self) -> list[tuple[Solution, Floats]]:
        """Each mode with its factor on the sds. The spread between modes counts towards it."""
        prior, sign_open = self.best.expansion.model.prior, self.only_steady and len(self.modes) > 1
        between, bent = (self.offsets**2).sum(axis=0), []
        for mode in self.modes:
            factor = bending(mode.expansion, sign_open)
            # A fit that is all noise misses by the prior's sd and by its own shift besides.
            lost = np.maximum(1 - 2 / factor, 0) * (self.mean - prior.mean) ** 2
            wanted = np.minimum(mode.sd**2 * factor, prior.sd**2 + lost)
            bent.append((mode, widening(mode.sd, np.sqrt(np.maximum(wanted - between, 0)))))
        return bent


def widening(sd: Floats, wanted: Floats) -> Floats:
    """The factor that takes each sd to the one wanted, if that is wider."""
    return np.divide(wanted, sd, out=np.ones_like(sd), where=(wanted > sd) & (sd > 0))


def _coincide(one: Solution, other: Solution) -> bool:
    gap = abs(one.expansion.point - other.expansion.point)
    return bool((gap <= _SAME_MODE * np.sqrt(other.expansion.variance)).all())
