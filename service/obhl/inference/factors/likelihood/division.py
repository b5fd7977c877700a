"""A device under one probe, divided into neighbourhoods, each with its cheapest way to simulate.

Every qubit is a *target* of one neighbourhood, whose bits are weighed given those of a few earlier
qubits, its *parents*. So every bit counts once. In the order of preference:

1. Where all terms nearby are Z or ZZ, the qubits are `idle`, and their means have a closed form.
2. A *block* is a set of qubits that nothing joins to others. If it is small, it is simulated whole.
3. A *closure* follows only the strings that a window's means lead to, if those are few.
4. A *cluster* simulates the window with a buffer around it. It alone is biased, at late times.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Literal

from obhl.arrays import Ints
from obhl.counts.histograms import Window
from obhl.dynamics import Start, Subsystem
from obhl.dynamics.gates import Gate
from obhl.dynamics.idle.closure import is_closed_by
from obhl.dynamics.strings import closure_of
from obhl.inference.factors.likelihood.settings import LikelihoodSettings
from obhl.memo import cached_property
from obhl.model.operators import interaction_graph
from obhl.pauli import Graph, Pauli, all_strings, mask_of, set_bits

Qubits = tuple[int, ...]


@dataclass(frozen=True)
class Neighbourhood:
    """The `window` that is read, and the `qubits` that are simulated for it.

    A closure has its `strings`, on those qubits renumbered, with the window's first. A cluster has
    the smaller ones inside it: a `core` for the information, a `rough` one for the search, and
    one for dissipation and flips, if it is `noisy`. The qubits next to each measure its bias.
    """

    method: Literal["block", "closure", "cluster"]
    window: Window
    qubits: Qubits
    strings: tuple[Pauli, ...] | None = None
    core: Qubits = ()
    rough: Qubits = ()
    noisy: Qubits = ()
    beyond: Qubits = ()
    beyond_noisy: Qubits = ()


@dataclass(frozen=True)
class Demands:
    """What decides how a probe is divided. Probes that agree in it share a division.

    `gates` come before, amid and after the evolution. `foreign` masks the qubits at which something
    other than a term keeps the closed form from serving. `noise` has each fluctuation's qubits.
    With `narrow_windows`, each has one qubit fewer.
    """

    device: Subsystem
    start: Start
    has_errors: bool = False
    gates: tuple[tuple[Gate, ...], ...] = ((), (), ())
    foreign: int = 0
    noise: tuple[tuple[int, ...], ...] = ()
    narrow_windows: bool = False

    @property
    def graph(self) -> Graph:
        """The qubits that a term, a gate or a jump operator joins."""
        size, jumps = self.device.qubits, {jump.mask for jump in self.device.jumps}
        edges = [*interaction_graph(size, self.device.terms).edges, *self.start.edges]
        edges += [(own[0], own[1]) for some in self.gates for _, own, _ in some if len(own) > 1]
        edges += [pair for mask in jumps for pair in itertools.combinations(set_bits(mask), 2)]
        return Graph.from_edges(size, edges)


class Division:
    """`may_idle` says whether the closed form serves this device. `ranks` order the qubits.

    Where it `could_idle`, every qubit does, or would if there were fluctuations.
    """

    def __init__(
        self, demands: Demands, ranks: Ints, may_idle: bool, settings: LikelihoodSettings
    ) -> None:
        device, graph, noise = demands.device, demands.graph, demands.noise
        self._demands, self._graph, self._start, self._settings = (
            demands,
            graph,
            demands.start,
            settings,
        )
        self._ranks: list[int] = ranks.tolist()
        needs_means = bool(device.jumps) or demands.has_errors
        self._is_noisy = needs_means or demands.start.may_flip
        everyone = (1 << graph.size) - 1
        driven = reduce(or_, (t.mask for t in device.terms if not is_closed_by(t)), demands.foreign)
        self.could_idle = may_idle and not driven
        # From four idle qubits on, patterns of states do best, and density matrices are slow.
        is_chip = self.could_idle and graph.size > 3 and bool(graph.edges)
        # The closed form averages fluctuations for nothing, but misses how a shared one ties bits.
        averages = self.could_idle and (len(noise) > 2 or {len(own) for own in noise} == {1})
        self.is_planned_as_idle = is_chip or averages
        is_whole = graph.size <= self._small_block and not (averages or (is_chip and needs_means))
        busy = graph.grown(driven) if may_idle and not is_whole else everyone
        self._largest = largest = (
            self._small_block if self._is_noisy else settings.most_block_qubits
        )
        joined = [everyone] if is_whole else [own for own in graph.components if own & busy]
        self.blocks = [own for own in joined if own.bit_count() <= largest]
        self.windowed = busy & ~sum(self.blocks)
        self.idle = everyone & ~self.windowed & ~sum(self.blocks)

    @property
    def is_possible(self) -> bool:
        """With many neighbours, a cluster would hold for no time worth measuring."""
        degrees = (self._graph.adjacent[qubit].bit_count() for qubit in set_bits(self.windowed))
        return max(degrees, default=0) <= self._settings.most_cluster_neighbours

    @cached_property
    def neighbourhoods(self) -> list[Neighbourhood]:
        found = []
        for block in self.blocks:
            qubits = tuple(set_bits(block))
            if len(qubits) <= self._small_block:
                found.append(Neighbourhood("block", Window(qubits, len(qubits)), qubits))
                continue
            # Bases that change with every shot would each cost a whole rotation.
            found.append(Neighbourhood("block", Window(qubits, len(qubits), "fixed"), qubits))
            for window, targets in self._windows(block):
                found.append(Neighbourhood("block", Window(window, targets, "changing"), qubits))
        windows = (Window(*own) for own in self._windows(self.windowed))
        return found + [self._closure(window) or self._cluster(window) for window in windows]

    def around(self, qubits: Qubits) -> Neighbourhood | None:
        """One that has all of these in its window, if there can be one."""
        joined = sum(own for own in self._graph.components if own & mask_of(qubits))
        if joined.bit_count() <= self._largest:
            block = tuple(set_bits(joined))
            return Neighbourhood("block", Window(block, len(block)), block)
        if len(qubits) > (
            self._settings.noisy_qubits if self._is_noisy else self._settings.rough_qubits
        ):
            return None
        window = Window(tuple(self._in_order(mask_of(qubits))), len(qubits))
        return self._closure(window) or self._cluster(window)

    @property
    def _small_block(self) -> int:
        settings, demands = self._settings, self._demands
        if demands.has_errors:
            return settings.most_qubits_with_errors
        return settings.most_open_qubits if demands.device.jumps else settings.most_closed_qubits

    def _windows(self, among: int) -> Iterator[tuple[Qubits, int]]:
        """Each with its number of targets: two, if that leaves room for the earlier neighbours."""
        graph, earlier = self._graph, self.idle
        width = self._settings.window_qubits - self._demands.narrow_windows
        for qubit in self._in_order(among):
            if earlier >> qubit & 1:
                continue
            targets = 1 << qubit
            for other in self._in_order(graph.adjacent[qubit] & among & ~earlier):
                if max((graph.grown(targets | 1 << other) & earlier).bit_count(), 2) <= width - 2:
                    targets |= 1 << other
                    break
            near = self._in_order(graph.grown(targets, 2) & earlier)[::-1]
            near.sort(key=lambda parent: not graph.adjacent[parent] & targets)
            yield (*self._in_order(targets), *near)[:width], targets.bit_count()
            earlier |= targets

    def _closure(self, window: Window) -> Neighbourhood | None:
        settings, demands, seeds = self._settings, self._demands, all_strings(window.qubits)
        most = 4**settings.most_qubits_with_errors if demands.has_errors else settings.most_strings
        strings = closure_of(demands.device, seeds, most, settings.cluster_qubits, demands.gates)
        if strings is None:
            return None
        qubits = tuple(self._in_order(reduce(or_, (string.mask for string in strings))))
        return Neighbourhood("closure", window, qubits, tuple(s.on(qubits) for s in strings))

    def _cluster(self, window: Window) -> Neighbourhood:
        settings, nearest = self._settings, self._nearest(window)

        def first(count: int, most_bits: int) -> Qubits:
            """A start that is entangled across the edge needs more kets, and so fewer qubits."""
            while count > len(window.qubits) and (
                count + self._start.entanglement(nearest[:count]) > most_bits
            ):
                count -= 1
            return tuple(self._in_order(mask_of(nearest[:count])))

        def beyond(qubits: Qubits) -> Qubits:
            return tuple(set_bits(self._graph.grown(mask_of(qubits)) & ~mask_of(qubits)))

        qubits = first(len(nearest), settings.cluster_qubits + 1)
        core = first(min(settings.core_qubits, len(qubits)), settings.core_qubits + 2)
        rough = first(min(settings.rough_qubits, len(core)), settings.core_qubits)
        is_noisy = self._is_noisy or any(len(own) <= 2 for own in self._demands.noise)
        count = max(settings.noisy_qubits, len(window.qubits))
        noisy = first(count, settings.cluster_qubits) if is_noisy else ()
        return Neighbourhood(
            "cluster", window, qubits, None, core, rough, noisy, beyond(qubits), beyond(noisy)
        )

    def _nearest(self, window: Window) -> list[int]:
        """The window, and then the qubits that the evolution reaches first.

        An error in the parents' chances matters less than one in the targets', so the distances
        from the targets and from the whole window are added.
        """
        graph, settings = self._graph, self._settings
        in_reach = graph.grown(mask_of(window.qubits), settings.buffer).bit_count()
        most = min(max(in_reach, settings.core_qubits + 2), settings.cluster_qubits)
        by_window = graph.distances(mask_of(window.qubits), most)
        by_targets = graph.distances(mask_of(window.qubits[: window.targets]), most + 2)
        chosen = list(window.qubits)
        while len(chosen) < most and (shell := graph.grown(inside := mask_of(chosen)) & ~inside):
            keys = (
                (by_window[q] + by_targets[q], -(graph.adjacent[q] & inside).bit_count(), q)
                for q in set_bits(shell)
            )
            chosen.append(min(keys, key=lambda key: (*key[:2], by_window[key[2]]))[2])
        return chosen

    def _in_order(self, mask: int) -> list[int]:
        return sorted(set_bits(mask), key=self._ranks.__getitem__)
