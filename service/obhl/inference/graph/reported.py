"""One mode's Gaussian over all parameters, with error bars that stay true where expressions bend.

To first order the derived parameters f(x) have the covariance G C G', for their Jacobian G and the
mode's covariance C. That fails where f bends within the error bars: x^2 would be certain at x = 0.
So draws d of the mode are taken through f itself, which leaves the remainder

    r = f(x + d) - f(x) - G d.

But where r changes coefficients that are measured, the data push back, and the posterior curves
with them: a product that is measured stays sharp, however vague its factors. To first order in r,
a draw moves on by -C D' M r_c, with r_c the coefficients' remainder, D their Jacobian and M their
information. Error bars are widened until they cover 95% of G (d - C D' M r_c) + r.
"""

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Floats
from obhl.inference.graph.optimiser import Mode
from obhl.inference.graph.parameter_map import BentMap
from obhl.memo import cached_property
from obhl.model.derived import covering_sd
from obhl_client.schemas.base import MAX_MAGNITUDE

_ROUNDING = 1e-6  # of an sd: a first-order part below it says nothing of correlations
_ONE_TAIL = 0.025  # of a 95% interval


class Reported:
    def __init__(self, mode: Mode) -> None:
        self.mode, self._unknowns = mode, mode.expansion.unknowns
        self._prior = self._unknowns.prior
        self._derived = self._prior.derived

    @cached_property
    def mean(self) -> Floats:
        """An expression that has no value at the mode keeps the prior's, and `strays`."""
        return np.where(self._is_defined, self._completed, self._prior.mean)

    @cached_property
    def straight_sd(self) -> Floats:
        """To first order."""
        mode, derived = self.mode, self._derived
        if not derived:
            return mode.sd
        return np.sqrt(derived.variances(self._jacobian, mode.sd**2, mode.covariance_times))

    @cached_property
    def sd(self) -> Floats:
        """Bending widens no parameter past its prior, which holds whatever the data are."""
        straight, prior = self.straight_sd, self._prior
        if not self._derived.bends.any():
            return straight
        if not self.mode.expansion.graph.factors:
            return prior.spread
        draws, remainders = self._draws, np.nan_to_num(self._remainders, nan=0)
        first_order = self._jacobian @ draws
        bent = first_order + remainders - self._jacobian @ self._pushed_back(remainders)
        wanted = covering_sd(straight, first_order, bent)
        wanted = np.where(self._derived.bends, wanted, np.minimum(wanted, prior.spread))
        is_wider = wanted > self._unknowns.settings.negligible_bending * straight
        return np.where(self._is_defined, np.where(is_wider, wanted, straight), prior.spread)

    @cached_property
    def strays(self) -> Bools:
        """The expressions whose domain ends within the 95% interval of their sources."""
        if not self._derived.bends.any():
            return self._derived.bends
        return np.asarray(np.isnan(self._remainders).mean(axis=1) > _ONE_TAIL)

    def covariance_times(self, columns: Floats) -> Floats:
        """The covariance times `columns`, of shape (parameters, any)."""
        if not self._derived:
            return self.mode.covariance_times(columns)
        is_flat = self.straight_sd < _ROUNDING * self.sd
        scale = (widening(self.straight_sd, self.sd) * ~is_flat)[:, None]
        straight = self._jacobian @ self.mode.covariance_times(self._jacobian.T @ (scale * columns))
        return np.asarray(scale * straight + (is_flat * self.sd**2)[:, None] * columns)

    def shifts(self, of_unknowns: Floats) -> Floats:
        """A small change of the free parameters, with that of the derived ones filled in."""
        return np.asarray(self._jacobian @ of_unknowns) if self._derived else of_unknowns

    def distances(self, of_unknowns: Floats) -> Floats:
        """The same for changes of any size, whose signs are not known."""
        ends = self._derived.completed(self.mode.mean[:, None] + np.outer(of_unknowns, [1, -1]))
        whole = np.nan_to_num(abs(ends - self.mean[:, None]), posinf=0).max(axis=1)
        straight = abs(self._jacobian) @ of_unknowns
        return np.asarray(np.maximum(straight, whole * self._derived.bends))

    @cached_property
    def _completed(self) -> Floats:
        return self._derived.completed(self.mode.mean)

    @cached_property
    def _is_defined(self) -> Bools:
        return np.asarray((abs(self._completed) <= MAX_MAGNITUDE) | ~self._derived.bends)

    @cached_property
    def _jacobian(self) -> sp.csr_array:
        slopes = self._derived.slopes(self.mode.mean, self.mode.sd)
        return self._derived.matrix(np.where(self._is_defined[self._derived.rows], slopes, 0))

    @cached_property
    def _draws(self) -> Floats:
        """d: (parameters, draws), in opposite pairs. They are the same for the same mode."""
        unknowns, rng = self._unknowns, np.random.default_rng(0)
        noise = rng.standard_normal((unknowns.size, unknowns.settings.bending_draws // 2))
        half = unknowns.shifts(self.mode.expansion.precision.draws(noise))
        return np.hstack([half, -half])

    @cached_property
    def _remainders(self) -> Floats:
        """r: (parameters, draws), and NaN for a draw outside the domain."""
        moved = self._derived.completed(self.mode.mean[:, None] + self._draws)
        remainders = moved - self.mean[:, None] - self._jacobian @ self._draws
        remainders[~self._derived.bends] = 0
        return np.where(abs(remainders) <= MAX_MAGNITUDE, remainders, np.nan)

    def _pushed_back(self, remainders: Floats) -> Floats:
        """C D' M r_c, by parameter."""
        at = self.mode.expansion
        pull = np.zeros((at.unknowns.size, remainders.shape[1]))
        for part, m in zip(at.linearisations, at.graph.map_numbers, strict=True):
            if isinstance(own := at.graph.maps[m], BentMap):
                by_slot = own.mixing @ remainders
                for block in part.information:
                    d = at.jacobians[m].block(block.slots)
                    pull[d.unknowns] += d.transposed @ (block.matrix @ by_slot[block.slots])
        return at.unknowns.shifts(at.precision.solve(pull))


def widening(sd: Floats, wanted: Floats) -> Floats:
    """The factor that takes each sd to the one wanted, if that is wider."""
    return np.divide(wanted, sd, out=np.ones_like(sd), where=(wanted > sd) & (sd > 0))
