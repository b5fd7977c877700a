"""States that read a whole idle device in parallel: one sublattice in +, the rest in 0 or 1.

A qubit in + then turns at h + sum of J z over its neighbours' signs z. To tell h and every J apart
in the fewest shots, the signs over the sublattice's states should be orthogonal, to each other and
to a constant, around every qubit.
"""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from obhl.arrays import Ints
from obhl.pauli import Graph


def sublattices(graph: Graph, ranks: Ints, among: Iterable[int]) -> list[list[int]]:
    """These qubits in few sets without neighbours, by greedy colouring along the sweep.

    The sweep is breadth first, so a bipartite graph gets two.
    """
    colours: dict[int, int] = {}
    for qubit in sorted(among, key=lambda qubit: -ranks[qubit]):
        taken = {colours.get(neighbour) for neighbour in graph.neighbours(qubit)}
        colours[qubit] = next(colour for colour in itertools.count() if colour not in taken)
    count = max(colours.values(), default=-1) + 1
    return [sorted(q for q, own in colours.items() if own == colour) for colour in range(count)]


def of_every_sublattice(graph: Graph, ranks: Ints, count: int) -> list[str]:
    """The patterns, with the sublattices taking turns.

    A sublattice has `count` of them, or twice that if its qubits have four neighbours or more.
    """
    by_sublattice = [
        _patterns(graph, ranks, own, count) for own in sublattices(graph, ranks, range(graph.size))
    ]
    turns = (state for turn in itertools.zip_longest(*by_sublattice) for state in turn if state)
    return list(dict.fromkeys(turns))


def _patterns(graph: Graph, ranks: Ints, plus: Sequence[int], count: int) -> list[str]:
    """Each other qubit follows a row of a Hadamard matrix: that least used by its competitors.

    Row r is 1 in state k where r & k has odd parity. Row 0, the constant, is not handed out.
    """
    if max(graph.adjacent[qubit].bit_count() for qubit in plus) >= count:
        count *= 2
    is_plus, rows = set(plus), dict[int, int]()
    for qubit in sorted(set(range(graph.size)) - is_plus, key=lambda qubit: -ranks[qubit]):
        rows[qubit] = _least_used(graph, is_plus, rows, qubit, count)
    rng = np.random.default_rng(0)
    for _ in range(50):  # a greedy colouring leaves clashes, which are handed on until they cancel
        clashing = [q for q in rows if rows[q] in _competing(graph, is_plus, rows, q)]
        for qubit in rng.permutation(clashing).tolist():
            if rows[qubit] in _competing(graph, is_plus, rows, qubit):
                rows[qubit] = _least_used(
                    graph, is_plus, rows, qubit, count, int(rng.integers(count))
                )
    return [
        "".join(
            "01"[(rows[q] & k).bit_count() % 2] if q in rows else "+" for q in range(graph.size)
        )
        for k in range(count)
    ]


def _competing(graph: Graph, plus: set[int], rows: dict[int, int], qubit: int) -> list[int]:
    """The rows of the other neighbours of this qubit's neighbours in +."""
    others = (k for j in graph.neighbours(qubit) if j in plus for k in graph.neighbours(j))
    return [rows[other] for other in others if other != qubit and other in rows]


def _least_used(
    graph: Graph, plus: set[int], rows: dict[int, int], qubit: int, count: int, turn: int = 0
) -> int:
    used = _competing(graph, plus, rows, qubit)
    return min(range(1, count), key=lambda row: (used.count(row), (row + turn) % count))
