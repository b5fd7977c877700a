"""Minima of the cost, and the few of them that stand for all that fit about equally well."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from obhl.arrays import Floats
from obhl.inference.likelihood.landscape import Landscape, Site

NEGLIGIBLE_LOG_MASS = 9.0
MOST_MODES = 8
SUSPECT_P_VALUE = 1e-3
SPANNED_SDS = 1.8


@dataclass(frozen=True, eq=False)
class Mode:
    """A Gaussian at a minimum, in the model's unknowns."""

    point: Floats
    variance: Floats
    data_cost: float
    log_prior_mass: float
    ratio: float  # chi-square per degree of freedom if it is suspect, and otherwise 1

    @classmethod
    def at(cls, landscape: Landscape, site: Site) -> "Mode":
        curvatures, axes = np.linalg.eigh(site.information + landscape.prior_precision)
        curvatures = np.maximum(curvatures, 1e-6)
        covariance = axes / curvatures @ axes.T
        freedom = max(site.rows - float(np.vdot(covariance, site.information)), 1.0)
        suspect = chdtrc(freedom, site.chi_square) < SUSPECT_P_VALUE
        prior_cost = landscape.cost(site) - site.data_cost
        ratio = site.chi_square / freedom if suspect else 1.0
        return cls(
            point=site.point,
            variance=covariance.diagonal() * ratio,
            data_cost=site.data_cost,
            log_prior_mass=-prior_cost - float(np.log(curvatures).sum()) / 2,
            ratio=ratio,
        )

    @property
    def fits(self) -> bool:
        return self.ratio == 1.0

    def moved(self, point: Floats, prior_precision: Floats) -> "Mode":
        """The same fit to the data at another point, which the prior may like more or less."""
        gain = (self.point @ prior_precision @ self.point - point @ prior_precision @ point) / 2
        return replace(self, point=point, log_prior_mass=self.log_prior_mass + float(gain))

    def holds(self, point: Floats) -> bool:
        return bool(((point - self.point) ** 2 <= self.variance).all())


def handicaps(modes: Sequence[Mode]) -> Floats:
    """How far each mode's log mass lies below the best's.

    Data that contradict even the best mode count for less, as their noise is underrated.
    """
    ratio = min(mode.ratio for mode in modes)
    masses = np.array([mode.log_prior_mass - mode.data_cost / ratio for mode in modes])
    return np.asarray(masses.max() - masses)


def spanning(modes: Sequence[Mode]) -> list[Mode]:
    """The best mode, then rivals until their joint error bars take in every plausible one."""
    behind = handicaps(modes)
    points = np.array([mode.point for mode in modes])
    variances = np.array([mode.variance for mode in modes])
    chosen = [int(behind.argmin())]
    while len(chosen) < MOST_MODES:
        spread = variances[chosen].mean(axis=0) + points[chosen].var(axis=0)
        squares = (points - points[chosen].mean(axis=0)) ** 2
        outside = squares > spread * (SPANNED_SDS**2 + behind[:, None])
        claims = (squares * outside).sum(axis=1) * np.exp(-behind) * (behind < NEGLIGIBLE_LOG_MASS)
        claims[chosen] = 0
        if not claims.any():
            break
        chosen.append(int(claims.argmax()))
    return [modes[i] for i in chosen]
