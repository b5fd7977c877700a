"""Changes of sign that the data cannot see, such as X to -X when |0> is only ever read in Z.

Conjugating by a Pauli string, with or without reversing time, changes the sign of some strings. If
it changes none that was prepared or measured, the two Hamiltonians predict the same counts.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.inference.likelihood.factor import LikelihoodFactor
from obhl.inference.likelihood.generators import signs
from obhl.inference.likelihood.preparation import stabilisers
from obhl.model import Model
from obhl.pauli import Pauli, set_bits


def hidden_signs(model: Model, factors: Sequence[LikelihoodFactor]) -> Floats:
    """(symmetries, parameters): the factor of +-1 on each parameter. The identity is left out."""
    size = model.size
    changes = np.arange(2 << 2 * size)  # by its bits: reversed or not, x mask, z mask
    for string in {string for factor in factors for string in _known_strings(model, factor)}:
        changes = changes[_sign_of(string, changes, size) > 0]
    reversal = signs(changes >> 2 * size)
    by_slot = np.ones((len(changes), model.slots.size))
    for slot, term in enumerate(model.terms):
        by_slot[:, slot] = reversal * _sign_of(term, changes, size)
    by_parameter = np.unique(by_slot[:, model.parameter_slots], axis=0)
    return np.asarray(by_parameter[(by_parameter < 0).any(axis=1)])


def _sign_of(string: Pauli, changes: Ints, size: int) -> Floats:
    ys = (string.x & string.z).bit_count()
    return signs(changes & ((ys & 1) << 2 * size | string.z << size | string.x))


def _known_strings(model: Model, factor: LikelihoodFactor) -> Iterator[Pauli]:
    yield from stabilisers(model, factor.probe.preparation)
    settings: set[tuple[int, int, bool]] = set()
    for histograms in factor.histograms.values():
        own = histograms.settings
        settings.update(zip(own.x.tolist(), own.z.tolist(), own.parity_only.tolist(), strict=True))
    for x, z, parity_only in settings:
        read = Pauli(x, z)
        yield from [read] if parity_only else (read.restricted(1 << q) for q in set_bits(read.mask))
