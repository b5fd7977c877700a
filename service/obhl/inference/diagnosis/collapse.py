"""Couplings that have fallen into zero, where steady equations only seem to pin them.

With a bond at 0, the energy on either side of it is conserved. Its equation then holds whatever the
means are, so it has no noise, and looks like a sharp measurement of that 0. The well is narrow and
holds little mass. The true error bar is the one that the data give a little way outside it.
"""

from collections import Counter

import numpy as np

from obhl.arrays import Floats
from obhl.inference.diagnosis.settings import DiagnosisSettings
from obhl.inference.graph import Mode, NonGaussian
from obhl.model import Model


def sd_beside_zero(model: Model, mode: Mode, settings: DiagnosisSettings) -> Floats:
    """By parameter; 0 for those that are not in such a well."""
    at, none = mode.expansion, np.zeros(len(mode.mean))
    couplings = model.couplings[mode.sd[model.couplings] > 0]
    is_steady = any(isinstance(f, NonGaussian) and f.ignores_scale() for f in at.graph.factors)
    if not (is_steady and mode.settled and len(couplings)):
        return none
    fallen = couplings[abs(mode.mean[couplings]) < 3 * mode.sd[couplings]]
    if at.is_large:  # there it is worth a linearisation only if a whole bond is gone
        supports = (model.parameters[i].qubits for i in fallen)
        left = Counter(model.parameters[i].qubits for i in np.setdiff1d(couplings, fallen))
        fallen = fallen[np.array([len(own) > 1 and not left[own] for own in supports], dtype=bool)]
    typical = np.median(mode.sd[couplings] / model.prior.sd[couplings])
    fallen = fallen[mode.sd[fallen] < typical * model.prior.sd[fallen]]
    if not len(fallen):
        return none
    beside = mode.mean.copy()
    beside[fallen] = np.copysign(min(3 * typical, 1) * model.prior.sd[fallen], mode.mean[fallen])
    sd = Mode(at.moved(at.unknowns.of(beside) - at.point), settled=True).sd
    fallen = fallen[sd[fallen] > settings.collapse * mode.sd[fallen]]
    none[fallen] = np.minimum(2**0.5 * sd[fallen], model.prior.sd[fallen])  # it fell about an sd
    return none
