"""The matrix K of a model, from Pauli means or from records."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from obhl.arrays import Floats
from obhl.errors import InputError
from obhl.inference.paper.online import Submodel
from obhl.inference.paper.pauli_means import PauliEstimator, PauliMeans
from obhl.model import Model, Probe
from obhl.pauli import Pauli, commutator
from obhl_client.schemas.batch import Record


class Constraints:
    """K[j, k] = <i[P_j, P_k]> over `model.terms`, so that K h = 0 in a steady state of h.

    `paulis` are the strings whose means fill K.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        numbers: dict[Pauli, int] = {}
        entries = [
            (j, k, factor, numbers.setdefault(pauli, len(numbers)))
            for j, k, factor, pauli in _commutators(model.terms)
        ]
        if not entries:
            raise InputError("hamiltonian", "K needs terms that do not commute; got none")
        self._rows, self._columns, self._factors, self._numbers = np.array(entries).T
        self.paulis = list(numbers)

    def matrix(self, means: Floats) -> Floats:
        """K for these means of `paulis`."""
        k = np.zeros((len(self._model.terms),) * 2)
        k[self._rows, self._columns] = self._factors * means[self._numbers]
        return k

    def estimate(self, records: Sequence[Record]) -> PauliMeans:
        """The means of `paulis` in records of one probe at one time, by Algorithm 2."""
        return self._estimator(records)

    def submodel(self, probe: Probe, measured: PauliMeans, slack: float = 0.0) -> Submodel:
        """What Algorithm 1 takes from one probe.

        An entry of K is twice a Pauli mean, so its variance is taken as 4 / shots, for the median
        entry's shots. The paper prints 1 / shots.
        """
        variance = 4 / max(float(np.median(measured.shots[self._numbers])), 1.0)
        mixing = self._model.mixing(probe)[self._model.slots.terms]
        return Submodel(self.matrix(measured.means), variance, mixing, slack)

    @cached_property
    def _estimator(self) -> PauliEstimator:
        return PauliEstimator(self._model, self.paulis)


def _commutators(terms: Sequence[Pauli]) -> Iterator[tuple[int, int, int, Pauli]]:
    on_qubit = defaultdict(list)
    for k, term in enumerate(terms):
        for qubit in term.support:
            on_qubit[qubit].append(k)
    for j, term in enumerate(terms):
        for k in sorted({k for qubit in term.support for k in on_qubit[qubit]}):
            factor, pauli = commutator(term, terms[k])
            if factor:
                yield j, k, factor, pauli
