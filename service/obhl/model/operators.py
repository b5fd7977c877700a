"""The Hamiltonian and the controls, expanded into terms with priors; and the jump operators."""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from obhl.errors import InputError
from obhl.model.register import Register
from obhl.pauli import IDENTITY, Graph, Pauli, family
from obhl_client.schemas.definition import Definition, Family, Grid, Jump, Operator, Prior
from obhl_client.terms import pauli_sum

PriorSpec = float | Prior | str
JumpParts = tuple[tuple[Pauli, complex], ...]  # strings with their weights

MAX_JUMP_STRINGS = 2000


class Term(NamedTuple):
    """A term as a sum of Pauli `strings` with weights. The first acts on all of its qubits."""

    strings: tuple[tuple[Pauli, float], ...]
    spec: PriorSpec


def expand(operator: Operator, register: Register, field: str, max_terms: int) -> dict[str, Term]:
    """The operator's terms by name, the family's first. Each of their strings counts as a term.

    An oversized family is refused unexpanded.
    """
    terms: dict[str, Term] = {}
    if operator.family is not None:
        graph = family_graph(operator.family, register, f"{field}.family.graph")
        sizes = (3 ** mask.bit_count() for mask in graph.connected_sets(operator.family.weight))
        if any(total > max_terms for total in itertools.accumulate(sizes)):
            raise InputError(
                f"{field}.family",
                f"only {max_terms} more terms fit this service's limit; weight"
                f" {operator.family.weight} on this graph gives more",
            )
        strings = family(graph, operator.family.weight)
        terms = {register.term(string): Term(((string, 1.0),), 0.0) for string in strings}
    if not terms and not operator.terms:
        raise InputError(field, "needs a family or terms; got neither")
    if (count := string_count({*terms, *operator.terms})) > max_terms:
        raise InputError(
            field, f"only {max_terms} more terms fit this service's limit; got {count}"
        )
    for name, spec in operator.terms.items():
        weights = pauli_sum(name) if "N" in name else {name: 1.0}
        where = f"{field}.terms.{name}"
        terms[name] = Term(tuple((register.pauli(p, where), w) for p, w in weights.items()), spec)
    return terms


def expand_jump(jump: Jump, register: Register, field: str) -> JumpParts:
    """Unlike in a Hamiltonian, the identity within an N has an effect here."""
    if (count := string_count(jump.operator)) > MAX_JUMP_STRINGS:
        raise InputError(
            field, f"a jump operator has at most {MAX_JUMP_STRINGS} terms; got {count}"
        )
    parts: dict[Pauli, complex] = defaultdict(complex)
    for name, given in jump.operator.items():
        weight = complex(*given) if isinstance(given, tuple) else given
        for term, share in pauli_sum(name).items():
            parts[register.pauli(term, f"{field}.{name}")] += weight * share
        if not set(name) & set("XYZ"):
            parts[IDENTITY] += weight / 2 ** name.count("N")
    if not any(weight for string, weight in parts.items() if string.mask):
        raise InputError(field, "needs a weight that is not 0; got none")
    return tuple((string, weight) for string, weight in parts.items() if weight)


def string_count(names: Iterable[str]) -> int:
    """Each N doubles a term's strings."""
    return sum(1 << name.count("N") for name in names)


def family_graph(spec: Family, register: Register, field: str) -> Graph:
    size = len(register)
    if isinstance(spec.graph, str):
        return {"chain": Graph.chain, "ring": Graph.ring, "all": Graph.complete}[spec.graph](size)
    if isinstance(spec.graph, Grid):
        rows, columns = spec.graph.grid
        if rows * columns != size:
            raise InputError(field, f"the grid must hold {size} qubits; got {rows} by {columns}")
        return Graph.grid(rows, columns)
    ends = (register.positions(edge, f"{field}[{i}]") for i, edge in enumerate(spec.graph))
    return Graph.from_edges(size, ((a, b) for a, b in ends))


def interaction_graph(size: int, terms: Iterable[Pauli]) -> Graph:
    """Two-qubit terms are edges. A wider term adds a path only if it is not connected already."""
    supports = sorted({term.mask: term.support for term in terms}.items())
    edges = [(support[0], support[1]) for _, support in supports if len(support) == 2]
    graph = Graph.from_edges(size, edges)
    for mask, support in supports:
        if len(support) > 2 and not graph.is_connected(mask):
            edges += itertools.pairwise(support)
    return Graph.from_edges(size, edges)


def expand_all(
    definition: Definition, register: Register, max_terms: int
) -> dict[str | None, dict[str, Term]]:
    """Each control's terms by its name, and the Hamiltonian's under None. They share the limit."""
    operators, room = {}, max_terms
    for name, operator in ((None, definition.hamiltonian), *definition.controls.items()):
        field = f"controls.{name}" if name else "hamiltonian"
        operators[name] = expand(operator, register, field, room)
        room -= string_count(operators[name])
    return operators
