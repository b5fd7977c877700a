"""The division of shots that lowers a weighted sum of variances most, for its cost."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obhl.arrays import Bools, Floats
from obhl.design.forecast import Forecast
from obhl.inference.precision import Precision

_FIRST_POWER = 2.25
_MOST_POWER = 64.0
_CONVERGED = 1.02  # the best gain over the mean gain; it bounds what is left to win
_LEAST_SHARE = 1e-9
_NO_USE = 1e-13


class Search:
    """For `shots` in all. `columns` sketch the weighted sum, and `start` is where it begins."""

    def __init__(self, forecast: Forecast, columns: Floats, shots: float, start: Precision) -> None:
        self.forecast, self.menu, self.columns, self.shots = forecast, forecast.menu, columns, shots
        self.variance_before = float(np.vdot(columns, start.solve(columns)))

    def trial(self, shares: Floats) -> "Trial":
        return Trial(self, shares / shares.sum())

    def improved(self, trial: "Trial", steps: int) -> "Trial":
        """Multiply each share by a power of its gain; the power grows while that pays."""
        power = _FIRST_POWER
        for _ in range(steps):
            used = trial.shares > 0
            gains = np.where(used, trial.gains, 0.0)
            if gains.max() <= _CONVERGED * (trial.shares @ gains):
                break
            shares = trial.shares * (gains / gains.max()) ** power
            following = self.trial(np.maximum(shares, used * _LEAST_SHARE * shares.max()))
            if following.merit >= trial.merit:
                trial, power = following, min(2 * power, _MOST_POWER)
            else:
                power /= 3
        return trial


@dataclass(frozen=True, eq=False)
class Trial:
    """One division: `shares` of the shots, by group."""

    search: Search
    shares: Floats

    @cached_property
    def merit(self) -> float:
        """The `rise` per unit of cost, changes of setting aside."""
        return self.rise / float(self.shares @ self.search.menu.shot_costs)

    @cached_property
    def rise(self) -> float:
        """In one over the variance, relative to now. Unlike its fall, this does not saturate."""
        return self.search.variance_before / self._variance - 1

    @cached_property
    def gains(self) -> Floats:
        """By group: the share of the variance that all shots would remove, at the rate of the next
        one, over that one's cost.
        """
        search, menu = self.search, self.search.menu
        setting = menu.model.definition.lab.cost.setting * menu.measurements / search.shots
        costs = menu.shot_costs + setting
        gains = search.forecast.gains(self._shots, self._solved) * search.shots / self._variance
        return np.asarray(np.maximum(gains, 0) * costs.min() / costs)

    @property
    def useful(self) -> Bools:
        return self.gains > _NO_USE

    @cached_property
    def _shots(self) -> list[Floats]:
        return self.search.menu.divided(self.search.shots * self.shares)

    @cached_property
    def precision(self) -> Precision:
        return self.search.forecast.precision(self._shots)

    @cached_property
    def _solved(self) -> Floats:
        return self.precision.solve(self.search.columns)

    @cached_property
    def _variance(self) -> float:
        return float(np.vdot(self.search.columns, self._solved))
