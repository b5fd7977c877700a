"""The mean of a string on idle qubits, written as a short sum of *products* of site factors.

Under Z and ZZ terms, with decay, excitation and dephasing, a string's equation of motion closes on
few strings, and the closure factorises. Write each X or Y as a sum of s_q = (X + i s Y) / 2, for
s = +-1. A product of those on the qubits A, with Z or 1 on the others, stays a product:

    on q in A:       s_q times an exponential, of the frequency w = 2 s h_q,
    on any other j:  diag(m0, m1), which turns at w = 2 sum over q in A of s J_qj, and relaxes.

Only A's neighbours and the string's own Zs differ from 1. Each product is weighted by the start's
mean, and by one more factor for each fluctuation of the h_q. `sites` has the formulas.
"""

import itertools
import math
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from obhl.arrays import Bools, Ints
from obhl.dynamics.idle.axes import LETTER_AXES, Combined, Means, String, Wanted, expanded
from obhl.dynamics.idle.means import ClosedMeans, Frequency, Kind, Places, Product, Site, Tables
from obhl.dynamics.idle.toggling import Toggling
from obhl.dynamics.settings import DynamicsSettings
from obhl.dynamics.start import Start
from obhl.dynamics.steps import Schedules
from obhl.memo import cached_property
from obhl.pauli import LETTERS, Pauli, set_bits

_Choices = list[
    list[tuple[Pauli, complex, tuple[int, ...]]]
]  # by qubit: a letter, weight and sites


@dataclass(frozen=True)
class FieldNoise:
    """A fluctuation with its variance in `slot`. At size 1 it moves some qubits' h by `weights`."""

    slot: int
    is_gaussian: bool
    weights: tuple[tuple[int, float], ...]


def is_closed_by(term: Pauli) -> bool:
    return not term.x and term.weight <= 2


@dataclass(frozen=True, eq=False)
class Closure:
    """From one `start`, under the `acting` terms, each by the place of its coefficient.

    If the start's means have `errors`, that gives a string's as places with weights.
    """

    acting: Mapping[int, Pauli]
    places: Places
    start: Start
    settings: DynamicsSettings
    noise: Sequence[FieldNoise] = ()
    errors: Callable[[Pauli], Sequence[tuple[int, float]]] | None = None

    @property
    def qubits(self) -> int:
        return len(self.start.state)

    @cached_property
    def fields(self) -> dict[int, int]:
        """The place of each qubit's Z."""
        return {term.support[0]: k for k, term in self.acting.items() if term.weight == 1}

    @cached_property
    def bonds(self) -> dict[int, list[tuple[int, int]]]:
        """Each qubit's neighbours, with the place of each ZZ."""
        bonds = defaultdict(list)
        for k, term in self.acting.items():
            for q, j in itertools.permutations(term.support, 2):
                bonds[q].append((j, k))
        return dict(bonds)

    def means_of(self, wanted: Wanted, schedules: Schedules, learned: Bools) -> Means:
        """Laid out for these means. Derivatives are by the coefficients that are `learned`."""
        toggling = self.toggling(schedules)
        if not toggling.has_gates:
            return self._before_frames(wanted, toggling, learned)
        entries = wanted.entries()
        frames = toggling.frames[wanted.moment_of[:, None], entries >> 2]
        axes = (frames @ LETTER_AXES[entries & 3][..., None])[..., 0]
        matrix, parts = expanded(entries, axes, wanted.moment_of)
        return Combined(matrix, self._before_frames(parts, toggling, learned))

    def toggling(self, schedules: Schedules) -> Toggling:
        if schedules not in self._togglings:
            self._togglings[schedules] = Toggling(replace(schedules), self.qubits)
        return self._togglings[schedules]

    def with_terms(self, terms: Sequence[Pauli]) -> tuple["Closure", Ints]:
        """With these terms acting too, and the place of each. New ones come after all others."""
        numbers, size = {term: k for k, term in self.acting.items()}, self.places.size
        new = [term for term in terms if term not in numbers]
        numbers |= {term: size + i for i, term in enumerate(new)}
        acting, places = (
            {k: t for t, k in numbers.items()},
            self.places._replace(size=size + len(new)),
        )
        added = np.array([numbers[term] for term in terms], dtype=np.int64)
        return replace(self, acting=acting, places=places), added

    def _before_frames(self, wanted: Wanted, toggling: Toggling, learned: Bools) -> ClosedMeans:
        products, tables = self._expansion.of(wanted.strings)
        return ClosedMeans(products, tables, wanted, toggling, learned)

    @cached_property
    def _expansion(self) -> "_Expansion":
        return _Expansion(replace(self))

    @cached_property
    def _togglings(self) -> WeakKeyDictionary[Schedules, Toggling]:
        return WeakKeyDictionary()


class _Expansion:
    """It keeps every string's products, and numbers the sites and frequencies in them."""

    def __init__(self, closure: Closure) -> None:
        self._closure, self._start = closure, closure.start
        self._frequencies: dict[Frequency, int] = {(): 0}
        self._sites: dict[Site, int] = {Site(Kind.ONE): 0}
        self._errors: dict[Pauli, int] = {}
        self._products: dict[String, list[Product]] = {}
        self._noise: dict[int, list[tuple[int, float]]] = defaultdict(list)
        for number, noise in enumerate(closure.noise):
            for qubit, weight in noise.weights:
                self._noise[qubit].append((number, weight))
        self._lock = threading.Lock()

    def of(self, strings: Sequence[String]) -> tuple[list[list[Product]], Tables]:
        closure = self._closure
        with self._lock:
            for string in strings:
                if string not in self._products:
                    self._products[string] = list(self._expand(string))
            sites = np.array(list(self._sites))
            frequencies, errors = list(self._frequencies), list(self._errors)
        noise = np.array([(own.slot, own.is_gaussian) for own in closure.noise], dtype=np.int64)
        given = noise.reshape(-1, 2), closure.errors, closure.places, closure.settings.most_growth
        return [self._products[string] for string in strings], Tables(
            sites, frequencies, errors, *given
        )

    def _expand(self, string: String) -> Iterator[Product]:
        """X = s_+ + s_-, and Y = -i s_+ + i s_-. Opposite signs are conjugate, so one is fixed."""
        across = {entry >> 2: entry & 3 for entry in string if LETTERS[entry & 3] != "Z"}
        along = {entry >> 2 for entry in string} - set(across)
        for signs in itertools.product((1, -1), repeat=max(len(across) - 1, 0)):
            sign_of = dict(zip(across, (1, *signs), strict=False))
            weight = complex(2 if across else 1)
            shifts: dict[int, Frequency] = dict.fromkeys(sorted(along), ())
            phases: dict[int, Frequency] = defaultdict(tuple)
            for q, s in sign_of.items():
                weight *= -1j * s if LETTERS[across[q]] == "Y" else 1
                for j, k in self._closure.bonds.get(q, ()):
                    if j not in across:
                        shifts[j] = (*shifts.get(j, ()), (k, 2.0 * s, q))
                for number, share in self._noise.get(q, ()):
                    phases[number] += ((0, 2.0 * s * share, q),)
            noise = tuple(self._site(Kind.NOISE, own, number) for number, own in phases.items())
            products = self._as_prepared(sign_of, shifts, along)
            if self._closure.errors:
                products = itertools.chain(products, self._of_errors(sign_of, shifts, along))
            yield from ((weight * own, (*sites, *noise)) for own, sites in products)

    def _as_prepared(
        self, sign_of: Mapping[int, int], shifts: Mapping[int, Frequency], along: set[int]
    ) -> Iterator[Product]:
        """A qubit that no two-qubit gate touched contributes by its Bloch vector. The others are
        expanded into Pauli strings, of which only the start's stabilisers have a mean.
        """
        start, sites, weight = self._start, [], complex(1)
        for q, s in sign_of.items():
            if not start.entangled[q]:
                sites.append(self._site(Kind.ACROSS, self._field(q, s), q, q))
                weight *= complex(start.bloch[q][0], s * start.bloch[q][1]) / 2
        if not weight:
            return
        for j, frequency in shifts.items():
            if not start.entangled[j]:
                end = -1 if j in along else 1
                sites.append(self._site(Kind.ALONG, frequency, j, j, end, 1, start.bloch[j][2]))
        choices = self._choices(sign_of, shifts, along, start.entangled)
        for chosen, mean, mask in start.stabilised([[c[0] for c in own] for own in choices]):
            parts = [own[i] for own, i in zip(choices, chosen, strict=True)]
            flips = [self._site(Kind.FLIP, (), -1, q) for q in set_bits(mask) if start.may_flip]
            factors = (*sites, *(site for part in parts for site in part[2]), *flips)
            yield weight * mean * math.prod(part[1] for part in parts), factors

    def _of_errors(
        self, sign_of: Mapping[int, int], shifts: Mapping[int, Frequency], along: set[int]
    ) -> Iterator[Product]:
        """Every string that the start is asked for has one, the identity excepted."""
        everyone = [True] * self._closure.qubits
        for parts in itertools.product(*self._choices(sign_of, shifts, along, everyone)):
            string = Pauli(sum(part[0].x for part in parts), sum(part[0].z for part in parts))
            if string.mask:
                error = self._site(
                    Kind.ERROR, (), self._errors.setdefault(string, len(self._errors))
                )
                sites = (site for part in parts for site in part[2])
                yield math.prod(part[1] for part in parts), (*sites, error)

    def _choices(
        self,
        sign_of: Mapping[int, int],
        shifts: Mapping[int, Frequency],
        along: set[int],
        is_expanded: Sequence[bool],
    ) -> _Choices:
        choices: _Choices = []
        for q, s in sign_of.items():
            if is_expanded[q]:
                own = (self._site(Kind.ACROSS, self._field(q, s), q),)
                choices.append(
                    [(Pauli(1 << q, 0), 0.5, own), (Pauli(1 << q, 1 << q), 0.5j * s, own)]
                )
        for j, frequency in shifts.items():
            if is_expanded[j]:
                site = Kind.ALONG, frequency, j, -1, -1 if j in along else 1
                one, z = self._site(*site, 1, 0), self._site(*site, 0, 1)
                choices.append([(Pauli(0, 0), 1, (one,)), (Pauli(0, 1 << j), 1, (z,))])
        return choices

    def _field(self, qubit: int, sign: int) -> Frequency:
        fields = self._closure.fields
        return ((fields[qubit], 2.0 * sign, qubit),) if qubit in fields else ()

    def _site(
        self, kind: Kind, frequency: Frequency, qubit: int, flipped: int = -1, *weights: float
    ) -> int:
        number = self._frequencies.setdefault(frequency, len(self._frequencies))
        site = Site(kind, number, qubit, flipped if self._start.may_flip else -1, *weights)
        return self._sites.setdefault(site, len(self._sites))
