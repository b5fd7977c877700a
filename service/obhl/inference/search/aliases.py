"""Where a minimum's aliases must lie, from the measured times and the Hamiltonian's spectrum.

Moving the unknowns by s along some direction changes a frequency, and so turns the phase of the
n shots at the time t by s w t. The data cannot tell that from no move where

    E(s) = sum over times of n (1 - cos(s w t))

dips: at multiples of 2 pi / step on an even grid, and a fringe to either side of a late window. One
quadrature alone cannot tell a frequency from its negative, so the same hops start from there too.

The directions are each coupling alone, and those that move one energy level of a qubit or of a
coupled pair.
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from obhl.arrays import Floats
from obhl.inference.factors.capabilities import HasFalseMinima
from obhl.inference.factors.workspace import Workspace
from obhl.inference.search.settings import SearchSettings
from obhl.inference.search.stages import is_hopeless
from obhl.pauli import set_bits

_MATRICES = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]])
_BY_LETTER = dict(zip("IXZY", _MATRICES, strict=True))
_MOST_ENTRIES = 2_000_000  # of the table of E


class Hop(NamedTuple):
    """To `point`. By the times alone it should cost about `expected`, and its prior so much."""

    expected: float
    prior_cost: float
    point: Floats


class Aliases:
    def __init__(
        self, workspace: Workspace, factors: Sequence[HasFalseMinima], settings: SearchSettings
    ) -> None:
        self._model, self._unknowns, self._settings = workspace.model, workspace.unknowns, settings
        self._factors, self._graph = factors, workspace.graph(factors)
        times = [np.array(factor.times(), dtype=float) for factor in factors]
        # A step of fixed length may turn no phase, so sequences are tried without what they share.
        pairs = zip(factors, times, strict=True)
        varying = [own - own[0] * bool(f.context.probe.sequence) for f, own in pairs]
        self._times = [times] + [varying] * any(f.context.probe.sequence for f in factors)
        self._shots = np.concatenate([factor.shots() for factor in factors])
        self._is_coupling = self._model.is_coupling[self._unknowns.parameters]

    def hops(self, point: Floats, data_cost: float) -> list[Hop]:
        """From a minimum with this cost, the likeliest first. Most are no minima at all."""
        settings, values = self._settings, self._unknowns.values(point)
        couplings = np.count_nonzero(self._is_coupling)
        if couplings > settings.most_couplings_hopped:
            return []
        slopes = [
            (own.context.strengths @ self._unknowns.whitened(own.context.turning(values)).matrix)
            for own in self._factors
        ]
        slopes = [own.toarray() * self._is_coupling for own in slopes]
        zero, found = self._unknowns.of(self._model.signs.pivots), list[Hop]()
        for (direction, rates), times in itertools.product(
            self._directions(values, slopes), self._times
        ):
            phases = np.concatenate([w * own for w, own in zip(rates, times, strict=True)])
            mirrored = np.where(direction != 0, 2 * zero - point, point)
            for origin in (point, mirrored):
                found += self._along(origin, direction, phases)
        leeway, most = settings.hop_leeway, self._graph.prior_cost(point) + settings.hop_prior_cost
        kept = (
            own for own in found if not is_hopeless(data_cost + own.expected / leeway, data_cost)
        )
        kept = (own for own in kept if own.prior_cost < most)
        return sorted(kept, key=lambda hop: hop.expected + hop.prior_cost)

    def is_worth_landing(self, hop: Hop, cost: float, best: float) -> bool:
        """An alias is forgiven what it would cost to lie `hop_offset` beside its minimum."""
        is_alias = hop.expected < self._settings.negligible_log_mass
        forgiven = is_alias * self._shots.sum() * self._settings.hop_offset**2 / 2
        return not is_hopeless(cost - forgiven, best)

    def _along(self, origin: Floats, direction: Floats, phases: Floats) -> list[Hop]:
        """The best dips of E within five prior sds, apart from that at the origin."""
        phases, number = np.unique(phases, return_inverse=True)
        shots, centre = np.bincount(number, self._shots), -float(origin @ direction)
        count = int(min(10 * phases[-1] / (np.pi / 4), _MOST_ENTRIES / len(phases)))
        shifts = centre + np.linspace(-5, 5, count + 3)
        table = -np.cos(np.outer(shifts, phases)) @ shots
        dips = shifts[1:-1][(table[1:-1] < table[:-2]) & (table[1:-1] <= table[2:])]
        for _ in range(3 * bool(len(dips))):  # Newton's steps, as if every phase were near a crest
            dips = dips - np.sin(np.outer(dips, phases)) @ (shots * phases) / (shots @ phases**2)
        dips = dips[abs(dips) * phases[-1] > 1]
        expected = self._settings.cost_of_a_hop * (1 - np.cos(np.outer(dips, phases))) @ shots
        best = np.argsort(expected + (dips - centre) ** 2 / 2)[: self._settings.most_hops]
        points = (origin + dips[i] * direction for i in best)
        pairs = zip(expected[best].tolist(), points, strict=True)
        return [Hop(cost, self._graph.prior_cost(point), point) for cost, point in pairs]

    def _directions(
        self, values: Floats, slopes: Sequence[Floats]
    ) -> Iterator[tuple[Floats, Floats]]:
        """Unit vectors, each with its w under every factor. `slopes` are (terms, unknowns)."""
        stacked, seen = np.array(slopes), list[Floats]()
        for i in np.flatnonzero(stacked.any(axis=(0, 1))):
            seen.append(1.0 * (np.arange(stacked.shape[2]) == i))
            yield seen[-1], 2 * abs(stacked[:, :, i]).max(axis=1)
        by_map = {id(factor.map): k for k, factor in enumerate(self._factors)}.values()
        for k in sorted(by_map, key=lambda k: -sum(self._factors[k].shots()))[:3]:
            factor = self._factors[k]
            for change in self._levels(factor.context.strengths @ factor.map.coefficients(values)):
                move = np.linalg.lstsq(slopes[k], change, rcond=None)[0]
                if (slopes[k] @ move) @ change < self._settings.level_share * (change @ change):
                    continue  # the unknowns cannot move this level alone
                direction = move * (abs(move) > 1e-9 * abs(move).max()) / np.linalg.norm(move)
                if abs(np.array(seen) @ direction).max() < 0.999:
                    seen.append(direction)
                    yield direction, abs(stacked @ direction @ change) / (change @ change)

    def _levels(self, terms: Floats) -> Iterator[Floats]:
        """The changes of the `terms` that raise one level of a qubit or a pair by 1.

        Each is that level's projector P, as tr(P term) / dimension, if the terms hold most of it.
        """
        strings = self._model.terms
        for mask in sorted({term.mask for term in strings if term.weight <= 2}):
            inside = [k for k, term in enumerate(strings) if not term.mask & ~mask]
            letters = ([strings[k].letters.get(q, "I") for q in set_bits(mask)] for k in inside)
            matrices = np.array([reduce(np.kron, map(_BY_LETTER.get, own)) for own in letters])
            levels, size = (
                np.linalg.eigh(np.tensordot(terms[inside], matrices, 1))[1],
                len(matrices[0]),
            )
            for level in itertools.islice(levels.T, 1 if size == 2 else size):
                change = np.zeros(len(strings))
                change[inside] = (matrices @ level @ level.conj()).real / size
                if change @ change > self._settings.level_share * (size - 1) / size**2:
                    yield change
