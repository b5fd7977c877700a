from collections import Counter

import numpy as np
import pytest

from obhl.pauli import Graph, Pauli, family, set_bits
from obhl.pauli.covering import covering_bases, greedy_cover, random_bases


def reads(word, string):
    return Pauli.from_string(word).restricted(string.mask) == string


@pytest.mark.parametrize(
    ("graph", "weight", "most"),
    [
        (Graph.chain(1), 1, 3),
        (Graph.chain(9), 2, 9),
        (Graph.chain(3), 3, 27),
        (Graph.chain(301), 3, 27),
        (Graph.ring(11), 3, 27),
        (Graph.grid(5, 6), 3, 81),
        (Graph.complete(4), 3, 27),
        (Graph.complete(7), 3, 81),
    ],
)
def test_every_string_on_every_support_is_read_equally_often(graph, weight, most):
    supports = list(graph.connected_sets(weight))
    words = covering_bases(graph.size, supports)
    assert len(words) <= most
    for support in supports:
        seen = Counter(tuple(word[q] for q in set_bits(support)) for word in words)
        assert len(seen) == 3 ** support.bit_count()
        assert len(set(seen.values())) == 1


def test_a_support_too_wide_to_cover_is_refused():
    with pytest.raises(ValueError, match="more than"):
        covering_bases(9, [2**9 - 1])


@pytest.mark.parametrize("seed", range(5))
def test_a_greedy_cover_reads_every_string(seed):
    rng = np.random.default_rng(seed)
    strings = [string for string in family(Graph.grid(3, 3), 3) if rng.random() < 0.2]
    words = greedy_cover(9, strings)
    assert all(any(reads(word, string) for word in words) for string in strings)


def test_strings_that_agree_share_one_setting():
    strings = [Pauli.from_string(word) for word in ("XXI", "IXY", "IIY")]
    assert greedy_cover(3, strings) == ["XXY"]


def test_random_bases_use_each_letter_a_third_of_the_time():
    letters = Counter("".join(random_bases(30, 300, np.random.default_rng(0))))
    assert [letters[letter] for letter in "XYZ"] == pytest.approx([3000] * 3, rel=0.06)
