"""What the error bars would become, and how many shots a goal takes."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.design.forecast import Forecast
from obhl.design.menu import Menu
from obhl.design.rivals import Rivals
from obhl.design.search import Search, Trial

_MOST_SHOTS = 1e12
_MOST_PRECISION = 1e12  # over the prior's; beyond it, rounding would pass for information
_EVEN_SHARE = 0.1
_MOST_ROUNDS = 4
_STEPS_A_ROUND = 4


class Outlook:
    """From the error bars `sd`. The forecast gives ratios, which carry over to those.

    The spread between rival modes stays until shots tell them apart.
    """

    def __init__(self, menu: Menu, sd: Floats, rng: np.random.Generator) -> None:
        self.menu, self.model, self.sd, self._rng = menu, menu.model, sd, rng
        self.forecast = Forecast(menu)
        self.now = self.forecast.precision(None)
        self.rivals = Rivals(menu)
        self._within = (menu.knowledge.sd if menu.knowledge.rivals else sd) ** 2
        self._between = np.maximum(sd**2 - self._within, 0)

    def trial(self, weights: Floats, shots: float, shares: Floats) -> Trial:
        """Towards the least weighted sum of the parameters' variances."""
        columns = self.forecast.sketch(weights, self._rng)
        return Search(self.forecast, columns, shots, self.now).trial(shares)

    def sd_after(self, shots: Sequence[Floats], variances: Floats | None = None) -> Floats:
        """After each offer's `shots`, of which the forecast's `variances` may be at hand."""
        if variances is None:
            variances = self.forecast.variances(self.forecast.precision(shots))
        between = np.minimum(self.rivals.spread_after(shots), self._between)
        return np.asarray(np.sqrt(self._scaled(variances) + between))

    @cached_property
    def best_sd(self) -> Floats:
        """After as many shots of everything as can be reckoned with."""
        return np.sqrt(self._best + self._lasting)

    def stuck(self, wanted_sd: float) -> Ints:
        """The goal's terms that no allowed measurement takes to this sd."""
        return self.model.goal[self.best_sd[self.model.goal] >= wanted_sd]

    def is_torn(self, parameters: Ints) -> bool:
        """Whether rival modes are mostly what keeps these uncertain."""
        return bool(self._lasting[parameters].sum() > 10 * self._best[parameters].sum())

    def shots_to(self, wanted_sd: float, shares: Floats, steps: int) -> tuple[int, Floats]:
        """The shots that take every goal term to this sd, and their shares, in `steps` trials.

        None may be `stuck`. Each round fits best + 1 / (a + b shots) to every variance, and moves
        the shares towards the terms that lag.
        """
        menu, wanted = self.menu, wanted_sd**2 - self._lasting
        short = self.model.goal[(self._within > wanted)[self.model.goal]]
        if not len(short):
            return 0, shares

        def sharpness(variances: Floats) -> Floats:
            return np.asarray(1 / np.maximum((variances - self._best)[short], 1e-6 * wanted[short]))

        now, weights = sharpness(self._within), np.zeros(len(wanted))
        weights[short] = 1.0
        shots = (
            max(menu.knowledge.shots_so_far, 1e4) * float((sharpness(wanted) / now).max() - 1) + 1
        )
        rounds = int(np.clip(steps // _STEPS_A_ROUND, 1, _MOST_ROUNDS))
        for _ in range(rounds):
            shares = (1 - _EVEN_SHARE) * shares + _EVEN_SHARE * menu.even
            if rounds > 1:
                trial = self.trial(weights, shots, shares)
                shares = trial.search.improved(trial, steps // rounds - 2).shares
            then = self.forecast.variances(self.forecast.precision(menu.divided(shots * shares)))
            gained = np.maximum(sharpness(self._scaled(then)) - now, 1e-9 * now)
            factors = (sharpness(wanted) - now) / gained
            weights[short] *= np.maximum(factors / factors.max(), 0.1)
            shots = float(np.clip(shots * factors.max(), 1, _MOST_SHOTS))
        return math.ceil(shots), shares

    @cached_property
    def _lasting(self) -> Floats:
        return np.asarray(np.minimum(self.rivals.lasting_spread, self._between))

    @cached_property
    def _best(self) -> Floats:
        menu, forecast = self.menu, self.forecast
        if not menu.offers:
            return self._within
        some = 1e6 + menu.knowledge.shots_so_far
        gained = forecast.precision(menu.divided(some * menu.even)).data_diagonal().max(initial=1)
        shots = min(_MOST_SHOTS, some * _MOST_PRECISION / gained)
        return self._scaled(forecast.variances(forecast.precision(menu.divided(shots * menu.even))))

    def _scaled(self, variances: Floats) -> Floats:
        return np.asarray(self._within * np.minimum(variances / self._variances_now, 1))

    @cached_property
    def _variances_now(self) -> Floats:
        return np.asarray(np.maximum(self.forecast.variances(self.now), 1e-300))
