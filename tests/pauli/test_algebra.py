import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obhl.pauli import Graph, Pauli, commutator, family
from tests.support.dense_paulis import matrices

wide = st.builds(Pauli, st.integers(0, 2**130), st.integers(0, 2**130))


def test_every_two_qubit_commutator_matches_matrices():
    paulis = [Pauli.from_string("".join(word)) for word in itertools.product("IXYZ", repeat=2)]
    dense = dict(zip(paulis, matrices(paulis, 2), strict=True))
    for a, b in itertools.product(paulis, repeat=2):
        g, product = commutator(a, b)
        expected = 1j * (dense[a] @ dense[b] - dense[b] @ dense[a])
        np.testing.assert_array_equal(g * dense[product], expected)


@pytest.mark.parametrize("word", ["xz", "X0 Z1"])
def test_a_word_of_other_letters_is_refused(word):
    with pytest.raises(ValueError, match="only the letters I, X, Y and Z"):
        Pauli.from_string(word)


def test_commutators_hold_beyond_64_qubits():
    a, b = Pauli.from_letters({3: "Z", 69: "X"}), Pauli.from_letters({69: "Y", 70: "Y"})
    assert commutator(a, b) == (-2, Pauli.from_letters({3: "Z", 69: "Z", 70: "Y"}))


@given(wide, wide)
def test_commutator_is_antisymmetric_and_vanishes_just_when_strings_commute(a, b):
    g, product = commutator(a, b)
    assert commutator(b, a) == (-g, product)
    assert (g != 0) == a.anticommutes(b)


@given(wide)
def test_letters_round_trip(pauli):
    assert Pauli.from_letters(pauli.letters) == pauli
    assert len(pauli.support) == pauli.weight


@pytest.mark.parametrize(
    ("graph", "weight", "terms"),
    [
        (Graph.chain(100), 2, 1191),
        (Graph.ring(5), 2, 15 + 45),
        (Graph.ring(2), 2, 6 + 9),
        (Graph.ring(1), 2, 3),
        (Graph.complete(4), 2, 66),
        (Graph.complete(3), 9, 4**3 - 1),
        (Graph.grid(2, 3), 2, 18 + 7 * 9),
        (Graph.chain(5), 3, 15 + 4 * 9 + 3 * 27),
    ],
)
def test_family_sizes(graph, weight, terms):
    paulis = family(graph, weight)
    assert len(paulis) == len(set(paulis)) == terms
