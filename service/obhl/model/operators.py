"""The Hamiltonian and the controls, expanded into terms with priors."""

import itertools
from collections.abc import Iterable

from obhl.errors import InputError
from obhl.model.register import Register
from obhl.pauli import Graph, Pauli, family
from obhl_client.schemas.definition import Family, Grid, Operator, Prior

PriorSpec = float | Prior


def expand(
    operator: Operator, register: Register, field: str, max_terms: int
) -> dict[Pauli, PriorSpec]:
    """The operator's terms, the family's first. An oversized family is refused unexpanded."""
    terms: dict[Pauli, PriorSpec] = {}
    if operator.family is not None:
        graph = family_graph(operator.family, register, f"{field}.family.graph")
        sizes = (3 ** mask.bit_count() for mask in graph.connected_sets(operator.family.weight))
        if any(total > max_terms for total in itertools.accumulate(sizes)):
            raise InputError(
                f"{field}.family",
                f"only {max_terms} more terms fit this service's limit; weight"
                f" {operator.family.weight} on this graph gives more",
            )
        terms = dict.fromkeys(family(graph, operator.family.weight), 0.0)
    for term, prior in operator.terms.items():
        terms[register.pauli(term, f"{field}.terms.{term}")] = prior
    if not terms:
        raise InputError(field, "needs a family or terms; got neither")
    if len(terms) > max_terms:
        raise InputError(
            field, f"only {max_terms} more terms fit this service's limit; got {len(terms)}"
        )
    return terms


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
