"""Pauli means and their covariance, from pooled sums."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Floats
from obhl.counts.observables import Observables
from obhl.counts.readout import correction
from obhl.counts.sums import PauliSums


@dataclass(frozen=True, eq=False)
class Moments:
    """For each string of an `Observables`, with readout error undone. Unmeasured means are 0."""

    means: Floats
    covariance: sp.csr_array
    measured: Bools

    @classmethod
    def of(cls, observables: Observables, sums: PauliSums) -> "Moments":
        """Two means share the sum of (a - m_a)(b - m_b) / (n_a n_b) over the shots that show both,
        times the taper, and shrunk by n / (n + shrinkage_shots).
        """
        settings, shots = observables.settings, np.maximum(sums.shots, 1).astype(float)
        means, variances, measured = _raw(observables, sums)

        a, b = np.divmod(sums.pairs.keys, observables.size)
        joint, sum_a, sum_b, sum_ab = sums.pairs.sums.T
        scatter = sum_ab - means[a] * sum_b - means[b] * sum_a + joint * means[a] * means[b]
        weights = (shots * (shots + settings.shrinkage_shots)) ** -0.5
        values = scatter * observables.taper_between(a, b) * weights[a] * weights[b]
        upper = sp.csr_array(
            (values, (a.astype(np.int32), b.astype(np.int32))), (observables.size,) * 2
        )
        covariance = sp.csr_array(upper + upper.T + sp.diags_array(variances))

        if len(sums.distortion):
            undo = correction(observables, sums.distortion, sums.shots)
            measured = abs(undo) @ ~measured == 0
            means, covariance = measured * (undo @ means), undo @ covariance @ undo.T
        return cls(means, sp.csr_array(covariance), measured)


def standardised(means: Floats, sds: Floats, shots: Floats, fitted: Floats) -> Floats:
    """means - fitted, in the sd of the measured or of the fitted mean, whichever is wider.

    A shot's variance is a constant less the mean's square. So the measured sd collapses where a few
    shots happen to agree, and would make a likely outcome look far off.
    """
    variances = sds**2 + (means**2 - fitted**2).clip(0) / np.maximum(shots, 1)
    return np.asarray((means - fitted) / np.sqrt(variances).clip(1e-12))


class Marginals(NamedTuple):
    """`Moments` without what two strings share."""

    means: Floats
    variances: Floats
    measured: Bools

    @classmethod
    def of(cls, observables: Observables, sums: PauliSums) -> "Marginals":
        if not len(sums.distortion):
            return _raw(observables, sums)
        moments = Moments.of(observables, sums)
        return cls(moments.means, moments.covariance.diagonal(), moments.measured)


def _raw(observables: Observables, sums: PauliSums) -> Marginals:
    """From n shots a mean m has the variance (n (1 - m^2) + pseudo_shots) / n^2."""
    shots, measured = np.maximum(sums.shots, 1).astype(float), sums.shots > 0
    means = sums.totals / shots
    variances = measured * (shots * (1 - means**2) + observables.settings.pseudo_shots) / shots**2
    measured[0], means[0], variances[0] = True, 1.0, 0.0
    return Marginals(means, variances, measured)
