"""Sums of products of site factors, laid out once and then worked out for any coefficients."""

from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from obhl.arrays import Bools, Complexes, Floats, Ints, ranges
from obhl.dynamics.idle.axes import Wanted
from obhl.dynamics.idle.sites import Across, Along, Linear, Noise, Sites
from obhl.dynamics.idle.toggling import Toggling
from obhl.dynamics.steps import Timing
from obhl.pauli import Pauli

Frequency = tuple[tuple[int, float, int], ...]
"""Its parts: the place of a coefficient, its weight, and the qubit read across that it turns."""

Product = tuple[complex, tuple[int, ...]]  # a weight, and the numbers of its site factors
_Variable = tuple[Ints, Floats]  # places and their weights, each (sites, any); -1 is no place


class Kind(IntEnum):
    """As in `sites`. Those from ACROSS on depend on the moment."""

    ONE, FLIP, ERROR, ACROSS, ALONG, NOISE = range(6)


class Site(NamedTuple):
    """`qubit` numbers an ERROR's string or a NOISE's fluctuation. The start's flip is `flipped`'s.

    Either may be -1, for none. The last three are an ALONG's.
    """

    kind: Kind
    frequency: int = 0
    qubit: int = -1
    flipped: int = -1
    end: float = 0
    of_one: float = 0
    of_z: float = 0


class Places(NamedTuple):
    """Among so many coefficients: qubit 0's, which the others' follow, and the clocks'."""

    size: int
    decay: int
    dephasing: int
    excitation: int
    flip: int
    clocks: tuple[int, ...]


class Tables(NamedTuple):
    """What the numbers in sites stand for. `noise` has each one's place, and if it is Gaussian."""

    sites: Floats
    frequencies: Sequence[Frequency]
    error_strings: Sequence[Pauli]
    noise: Ints
    errors: Callable[[Pauli], Sequence[tuple[int, float]]] | None
    places: Places
    most_growth: float


class ClosedMeans:
    """`Means` that are each Re sum of weight x the product of some sites at the mean's moment."""

    def __init__(
        self,
        by_string: Sequence[Sequence[Product]],
        tables: Tables,
        wanted: Wanted,
        toggling: Toggling,
        learned: Bools,
    ) -> None:
        _, string_of, moment_of = wanted
        self._count, moments = len(string_of), int(moment_of.max(initial=0)) + 1
        products = [product for own in by_string for product in own]
        width = max([1, *(len(factors) for _, factors in products)])
        padded = np.array([(*f, *[0] * (width - len(f))) for _, f in products], dtype=np.int64)
        lengths = np.array([len(own) for own in by_string], dtype=np.int64)
        counts, firsts = lengths[string_of], (np.cumsum(lengths) - lengths)[string_of]
        self._owner, chosen = ranges(firsts, firsts + counts)
        self._weights = np.array([weight for weight, _ in products], dtype=complex)[chosen]
        numbers, kinds = padded.reshape(-1, width)[chosen].T, tables.sites[:, 0].astype(np.int64)
        by_kind = (kinds * len(kinds) + np.arange(len(kinds))) * moments
        keys = by_kind[numbers] + moment_of[self._owner] * (kinds >= Kind.ACROSS)[numbers]
        used, factors = np.unique(keys, return_inverse=True)
        self._factors = factors.reshape(numbers.shape)  # (width, products)
        self._real_factors = (numbers > 0).T
        ends = np.cumsum(np.bincount(self._owner, self._real_factors.sum(axis=1), self._count))
        self._pattern = self._factors.T[self._real_factors], np.append(0, ends).astype(np.int64)

        sites, self._size = tables.sites[used // moments % len(kinds)], len(used)
        strings = sites[sites[:, 0] == Kind.ERROR, 2].astype(np.int64).tolist()
        self.start_strings = [tables.error_strings[number] for number in strings]
        self._families: list[tuple[slice, Sites, sp.csr_array]] = []
        blocks, slopes_each = [sp.csr_array((0, len(learned)))], np.zeros(len(used), dtype=np.int64)
        for own, family, variables in _families(sites, used % moments, tables, toggling):
            ones = np.ones((own.stop - own.start, 1), dtype=np.int64)
            clocks = [(place * ones, 1.0 * ones) for place in tables.places.clocks]
            self._families.append((own, family, _matrix(variables, np.ones(len(learned), bool))))
            blocks.append(_matrix([*variables, *clocks], learned))
            slopes_each[own] = len(variables) + len(clocks)
        self._variables = sp.csr_array(sp.vstack(blocks, format="csr"))
        self._slope_pattern = np.arange(slopes_each.sum()), np.append(0, np.cumsum(slopes_each))

    @property
    def influence(self) -> sp.csr_array:
        ones = np.ones(len(self._pattern[0]))
        by_site = sp.csr_array((ones, *self._pattern), (self._count, self._size))
        by_variable = self._by_variable(np.ones(self._variables.shape[0]))
        return sp.csr_array(by_site @ (by_variable @ abs(self._variables)))

    def values(self, coefficients: Floats, timing: Timing) -> Floats:
        factors, _ = self._site_factors(coefficients, timing, derivatives=False)
        products = self._weights * factors[self._factors].prod(axis=0)
        return np.asarray(np.bincount(self._owner, products.real, self._count), dtype=float)

    def linearised(self, coefficients: Floats, timing: Timing) -> tuple[Floats, sp.csr_array]:
        """By the product rule."""
        factors, slopes = self._site_factors(coefficients, timing, derivatives=True)
        own, running = factors[self._factors], self._weights
        others = np.empty(self._factors.shape, complex)
        for i in range(len(own)):
            others[i], running = running, running * own[i]
        means, running = np.bincount(self._owner, running.real, self._count), own[-1]
        for i in range(len(own) - 2, -1, -1):
            others[i] *= running
            running = running * own[i]
        shape = self._count, self._size
        by_site = sp.csr_array((others.T[self._real_factors], *self._pattern), shape)
        jacobian = by_site @ (self._by_variable(slopes) @ self._variables)
        return means.astype(float), sp.csr_array(jacobian.real)

    def _by_variable(self, slopes: Floats | Complexes) -> sp.csr_array:
        return sp.csr_array((slopes, *self._slope_pattern), (self._size, len(slopes)))

    def _site_factors(
        self, coefficients: Floats, timing: Timing, derivatives: bool
    ) -> tuple[Complexes, Complexes]:
        """The factors, and one site's slopes after the other's."""
        factors, slopes = np.ones(self._size, dtype=complex), [np.zeros(0, dtype=complex)]
        for own, family, matrix in self._families:
            variables = (matrix @ coefficients).reshape(own.stop - own.start, -1).T
            found = family.factors(variables, timing, derivatives)
            factors[own] = found[0]
            slopes.append(found[1:].T.ravel())
        return factors, np.concatenate(slopes)


def _families(
    table: Floats, moments: Ints, tables: Tables, toggling: Toggling
) -> Iterator[tuple[slice, Sites, list[_Variable]]]:
    """For each kind among these sites, which are in the order of their kinds."""
    places, growth = tables.places, tables.most_growth
    parts = _padded(tables.frequencies, (-1, 0, -1))
    edges = np.searchsorted(table[:, 0], np.arange(len(Kind) + 1)).tolist()
    for kind in (kind for kind in list(Kind)[1:] if edges[kind] < edges[kind + 1]):
        own = slice(edges[kind], edges[kind + 1])
        frequency, qubit, flipped = table[own, 1:4].astype(np.int64).T
        slots, partners = parts[frequency][:, :, ::2].astype(np.int64).transpose(2, 0, 1)
        weights, moment = parts[frequency][:, :, 1], moments[own]
        flip = _picked(np.where(flipped < 0, -1, places.flip + flipped))
        if kind is Kind.FLIP:
            yield own, Linear(np.ones(len(qubit))), [(flip[0], -2 * flip[1])]
        elif kind is Kind.ERROR:
            assert tables.errors
            errors = _padded(
                [tables.errors(tables.error_strings[i]) for i in qubit.tolist()], (-1, 0)
            )
            yield (
                own,
                Linear(np.zeros(len(qubit))),
                [(errors[..., 0].astype(np.int64), errors[..., 1])],
            )
        elif kind is Kind.ACROSS:
            rates = qubit[:, None] + [places.decay, places.excitation, places.dephasing]
            loss = rates, np.broadcast_to([0.5, 0.5, 1.0], rates.shape)
            yield own, Across(toggling, qubit, moment, growth), [(slots, weights), loss, flip]
        elif kind is Kind.ALONG:
            # Only where gates toggle the bonds must they be kept apart.
            count = max(int((slots >= 0).sum(axis=1).max()), 1) if toggling.has_gates else 1
            bonds = [(slots[:, [b]], weights[:, [b]]) for b in range(count)]
            rates_own = [_picked(first + qubit) for first in (places.decay, places.excitation)]
            along = Along(toggling, qubit, moment, partners.T[:count], table[own, 4:].T, growth)
            yield (
                own,
                along,
                [*(bonds if toggling.has_gates else [(slots, weights)]), *rates_own, flip],
            )
        else:
            each = zip(partners.T, weights.T, strict=True)
            phases = sum(toggling.signed(q, moment) * w[:, None] for q, w in each)
            slot, is_gaussian = tables.noise[qubit].T
            yield own, Noise(sp.csr_array(phases), is_gaussian > 0), [_picked(slot)]


def _padded(rows: Sequence[Sequence[tuple[float, ...]]], filler: tuple[float, ...]) -> Floats:
    width = max([1, *map(len, rows)])
    return np.array([(*row, *[filler] * (width - len(row))) for row in rows], dtype=float)


def _picked(places: Ints) -> _Variable:
    return places[:, None], np.ones((len(places), 1))


def _matrix(variables: Sequence[_Variable], is_kept: Bools) -> sp.csr_array:
    """(sites x variables, coefficients), with one site's rows after the other's."""
    places, weights = (np.hstack(own) for own in zip(*variables, strict=True))
    variable = np.repeat(np.arange(len(variables)), [own.shape[1] for own, _ in variables])
    site, column = np.nonzero((places >= 0) & is_kept[places])
    entries = (
        weights[site, column],
        (site * len(variables) + variable[column], places[site, column]),
    )
    return sp.csr_array(entries, (len(places) * len(variables), len(is_kept)))
