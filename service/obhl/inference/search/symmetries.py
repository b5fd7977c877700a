"""Changes of sign that the data cannot see, such as X to -X when |0> is only ever read in Z.

Conjugating by a Pauli string, with or without reversing time, changes the sign of some strings. If
it changes none that was prepared or measured, the two Hamiltonians predict the same counts.

A *change* is a bit mask: the string's z mask, above it its x mask, and on top whether time is
reversed. It turns a string if it shares an odd number of bits with that string's `_mask`. So the
hidden changes are a null space over the bits.
"""

from collections.abc import Iterable

import numpy as np

from obhl.arrays import Bools, Floats
from obhl.model import Model
from obhl.pauli import Pauli, set_bits


def hidden_signs(model: Model, known: Iterable[Pauli]) -> Floats:
    """(symmetries, parameters): the factor of +-1 on each parameter. The identity is left out."""
    return _products(hidden_generators(model, known), np.inf)


def hidden_generators(model: Model, known: Iterable[Pauli], kept: Iterable[int] = ()) -> Bools:
    """(generators, parameters): those that each turns, if the parameters `kept` are not to be.

    A parameter takes the sign of the term that `model.signs` names.
    """
    by_slot, carried = _term_masks(model), model.signs.carried.tolist()
    masks = [by_slot[model.parameters[i].slot] if i >= 0 else 0 for i in carried]
    return _generators(model.size, masks, known, kept)


def hidden_term_signs(
    model: Model, known: Iterable[Pauli], kept: Iterable[int], most: int
) -> Floats:
    """(symmetries, terms): the factor of +-1 on each Pauli term, if the terms `kept` keep theirs.

    Beyond the `most`, it gives the generators and no further products of them.
    """
    return _products(_generators(model.size, _term_masks(model), known, kept), most)


def _term_masks(model: Model) -> list[int]:
    """Reversing time also negates the Hamiltonian."""
    return [_mask(term, model.size) ^ 1 << 2 * model.size for term in model.terms]


def _products(generators: Bools, most: float) -> Floats:
    """As rows of +-1, without the identity. Past the `most`, a generator adds only itself."""
    turned = np.zeros((1, generators.shape[1]), dtype=bool)
    for generator in generators:
        factors = turned if 2 * len(turned) <= most else turned[:1]
        turned = np.unique(np.vstack([turned, factors ^ generator]), axis=0)
    return np.asarray(1.0 - 2 * turned[:0:-1])


def _generators(size: int, masks: list[int], known: Iterable[Pauli], kept: Iterable[int]) -> Bools:
    fixed = [*(_mask(string, size) for string in set(known)), *(masks[i] for i in kept)]
    with_bit = np.zeros((2 * size + 1, len(masks)), dtype=bool)
    for i, mask in enumerate(masks):
        with_bit[list(set_bits(mask)), i] = True
    changes = (list(set_bits(change)) for change in _null_space(fixed, 2 * size + 1))
    turned = [own for bits in changes if (own := np.logical_xor.reduce(with_bit[bits])).any()]
    return np.array(turned, dtype=bool).reshape(-1, len(masks))


def _mask(string: Pauli, size: int) -> int:
    """Reversing time conjugates the matrix, which turns a string with an odd number of Ys."""
    ys = (string.x & string.z).bit_count()
    return (ys & 1) << 2 * size | string.z << size | string.x


def _null_space(rows: Iterable[int], bits: int) -> list[int]:
    """A basis of the masks that share an even number of bits with every row."""
    pivots: dict[int, int] = {}
    for row in rows:
        while row and (lowest := row & -row) in pivots:
            row ^= pivots[lowest]
        if row:
            pivots[lowest] = row
    all_pivots = sum(pivots)
    basis = {bit: 1 << bit for bit in range(bits) if 1 << bit not in pivots}
    for lowest in sorted(pivots, reverse=True):
        for other in set_bits(pivots[lowest] & all_pivots & ~lowest):
            pivots[lowest] ^= pivots[1 << other]
        for free in set_bits(pivots[lowest] & ~lowest):
            basis[free] |= lowest
    return list(basis.values())
