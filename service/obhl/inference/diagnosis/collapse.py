"""Couplings that have fallen into zero, where steady equations only seem to pin them.

With a bond at 0, the energy on either side of it is conserved. Its equation then holds whatever the
means are, so it has no noise, and looks like a sharp measurement of that 0. The well is narrow and
holds little mass. The true error bar is the one that the data give a little way outside it.
"""

from collections import defaultdict

import numpy as np

from obhl.arrays import Floats, Ints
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
    typical = np.median(mode.sd[couplings] / model.prior.sd[couplings])
    if at.is_large:
        fallen = _in_doubtful_bonds(model, mode, couplings, fallen, typical / settings.collapse)
    fallen = fallen[mode.sd[fallen] < typical * model.prior.sd[fallen]]
    if not len(fallen):
        return none
    beside = mode.mean.copy()
    beside[fallen] = np.copysign(min(3 * typical, 1) * model.prior.sd[fallen], mode.mean[fallen])
    move = at.unknowns.of(beside) - at.point
    if at.is_large:  # there the sandwich is taken to widen both alike
        sd = mode.sd.copy()
        sd[at.unknowns.parameters] *= np.sqrt(
            at.marginals_beside(move).variance / at.marginals.variance
        )
    else:
        sd = Mode(at.moved(move), settled=True).sd
    fallen = fallen[sd[fallen] > settings.collapse * mode.sd[fallen]]
    none[fallen] = np.minimum(2**0.5 * sd[fallen], model.prior.sd[fallen])  # it fell about an sd
    return none


def _in_doubtful_bonds(
    model: Model, mode: Mode, couplings: Ints, fallen: Ints, sharp: float
) -> Ints:
    """On a large device it is worth a linearisation only if a whole bond is gone.

    The well pins one sum of a bond's couplings. Among many that hardly narrows any one of them, so
    such a bond is in doubt only if its sds are as `sharp`, for the prior's, as a well would make.
    """
    bonds: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for i in couplings.tolist():
        bonds[model.parameters[i].qubits].append(i)
    gone, found = set(fallen.tolist()), []
    for own in (own for qubits, own in bonds.items() if len(qubits) > 1 and gone.issuperset(own)):
        if len(own) <= 3 or np.median(mode.sd[own] / model.prior.sd[own]) < sharp:
            found += own
    return np.array(found, dtype=np.int64)
