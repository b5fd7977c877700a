"""Subregions: connected sets of qubits, as bit masks, that are few enough to read out at once."""

from collections.abc import Iterable, Mapping

from obhl.pauli.algebra import mask_of, set_bits
from obhl.pauli.graphs import Graph


def all_regions(graph: Graph, most: int) -> list[int]:
    """Regions of `most` qubits, around each edge and each qubit. Reading more never hurts."""
    edges = [1 << a | 1 << b for a, b in graph.edges] if most > 1 else []
    seeds = [*edges, *(1 << q for q in range(graph.size))]
    return list(dict.fromkeys(filled(graph, seed, most) for seed in seeds))


def filled(graph: Graph, mask: int, most: int) -> int:
    """`mask` with its nearest qubits, up to `most` in all."""
    if most >= graph.size:
        return (1 << graph.size) - 1
    while (room := most - mask.bit_count()) > 0 and (shell := graph.grown(mask) & ~mask):
        mask |= mask_of(list(set_bits(shell))[:room])
    return mask


def joined(graph: Graph, mask: int) -> int:
    """`mask`, with the qubits between its parts if it has several."""
    if graph.is_connected(mask):
        return mask
    hull = mask
    while not graph.is_connected(hull) and (wider := graph.grown(hull)) != hull:
        hull = wider
    for qubit in set_bits(hull & ~mask):
        if graph.is_connected(hull & ~(1 << qubit)):
            hull &= ~(1 << qubit)
    return hull


def region_sets(graph: Graph, needs: Mapping[int, set[int]], most: int) -> list[tuple[int, ...]]:
    """Sets of regions, each enough for the equations of some neighbourhood.

    `needs` holds, by the support of some rows, the connected supports that they need measured.
    Means pool across regions, so a set can complete a row that none of its regions holds whole.
    """
    if most >= graph.size:
        return [((1 << graph.size) - 1,)] if needs else []
    sets: dict[tuple[int, ...], None] = {}
    roomy: list[int] = []
    for focus, supports in needs.items():
        wider = (focus | 1 << q for q in set_bits(graph.grown(focus) & ~focus))
        if any(supports <= needs.get(other, set()) for other in wider):
            continue
        packed = _packed(graph, supports, most)
        if len(packed) == 1 and any(not packed[0] & ~region for region in roomy):
            continue
        regions = tuple(sorted({filled(graph, mask, most) for mask in packed}))
        if len(packed) == 1 and most >= 2 * packed[0].bit_count():
            roomy.append(regions[0])
        sets[regions] = None
    return list(sets)


def _packed(graph: Graph, supports: Iterable[int], most: int) -> list[int]:
    """Largest first, each support joins the region that it adds least to."""
    regions: list[int] = []
    for support in sorted(supports, key=lambda mask: (-mask.bit_count(), mask)):
        fits = [
            ((support & ~region).bit_count(), i)
            for i, region in enumerate(regions)
            if (support | region).bit_count() <= most and graph.grown(support) & region
        ]
        if fits:
            regions[min(fits)[1]] |= support
        else:
            regions.append(support)
    return regions
