"""Algorithm 2: many Pauli means from the same shots, each shot in random bases."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from obhl.arrays import Floats
from obhl.counts.observables import MAX_WEIGHT, Observables
from obhl.counts.parities import pauli_sums
from obhl.counts.records import read_batch
from obhl.errors import InputError
from obhl.model import Model
from obhl.pauli import Pauli
from obhl_client.schemas.batch import Batch, Record


class PauliMeans(NamedTuple):
    """The measured `means` of some Pauli strings, and the `shots` behind each.

    A mean's variance is at most 1 / `shots`. A mean without shots is given as 0.
    """

    means: Floats
    shots: Floats


class PauliEstimator:
    """Each string's mean over the shots whose bases support it.

    The algorithm takes its bases from `random_bases`, but any will do.
    As in the paper, readout error is left in.
    """

    def __init__(self, model: Model, paulis: Sequence[Pauli]) -> None:
        if (weight := max(pauli.weight for pauli in paulis)) > MAX_WEIGHT:
            raise InputError("paulis", f"may act on up to {MAX_WEIGHT} qubits; got {weight}")
        self._model = model
        self._observables = Observables(model.graph, (pauli.mask for pauli in paulis))
        self._numbers = np.array([self._observables.number(pauli) for pauli in paulis])

    def __call__(self, records: Sequence[Record]) -> PauliMeans:
        """The means of `paulis`, in their order, from records of one probe at one time."""
        read = read_batch(self._model, Batch(records=list(records)))
        if (states := len({(shots.probe, shots.time) for shots in read})) != 1:
            raise InputError("records", f"must be of one probe at one time; got {states} of them")
        sums = pauli_sums(self._observables, read)
        shots = sums.shots[self._numbers].astype(float)
        return PauliMeans(sums.totals[self._numbers] / np.maximum(shots, 1), shots)
