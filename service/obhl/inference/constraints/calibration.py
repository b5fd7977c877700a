"""How an error in the readout calibration moves the corrected means, to first order."""

from dataclasses import dataclass

import numpy as np

from obhl.arrays import Bools, Floats, Ints
from obhl.counts.observables import Observables
from obhl.model import Model


@dataclass(frozen=True, eq=False)
class CalibrationError:
    """Each entry moves `string` by dynamics[slot] x (<string> + sign x shorter) / contrast.

    `shorter` (times, entries) is the mean of the string without the qubit that was misread.
    """

    string: Ints
    slot: Ints
    sign: Floats
    contrast: Floats
    shorter: Floats

    @classmethod
    def of(
        cls, model: Model, observables: Observables, strings: Ints, means: Floats, active: Bools
    ) -> "CalibrationError":
        """`string` indexes `strings`, and `slot` is still a slot of the whole dynamics."""
        subsets = observables.subsets
        single = (subsets.kept == 0).sum(axis=1) == 1
        chosen = np.flatnonzero(single & np.isin(subsets.whole, strings))
        qubit = subsets.qubits[chosen, subsets.kept[chosen].argmin(axis=1)]
        slot = np.concatenate(
            [model.slots.p1_given_0.start + qubit, model.slots.p0_given_1.start + qubit]
        )
        kept = active[slot]
        sign = np.repeat([1.0, -1.0], len(qubit))[kept]
        chosen, qubit = np.tile(chosen, 2)[kept], np.tile(qubit, 2)[kept]
        return cls(
            np.searchsorted(strings, subsets.whole[chosen]),
            slot[kept],
            sign,
            1 - model.readout[qubit].sum(axis=1),
            means[:, subsets.part[chosen]],
        )

    def derivatives(self, means: Floats, slots: int) -> Floats:
        """Shape (times, strings, slots)."""
        derivatives = np.zeros((*means.shape, slots))
        moves = (means[:, self.string] + self.sign * self.shorter) / self.contrast
        derivatives[:, self.string, self.slot] = moves
        return derivatives
