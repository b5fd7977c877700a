"""A known initial state: a product state, some qubits flipped by chance, and then gates."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from obhl.arrays import Complexes, Floats
from obhl.dynamics import gates as any_gates
from obhl.dynamics.generators import pauli_matrices
from obhl.linalg.kronecker import product
from obhl.memo import cached_property
from obhl.pauli import IDENTITY, Pauli, mask_of, set_bits
from obhl.pauli.algebra import multiply

_ROOT = 0.5**0.5
_KETS = {
    "0": (1, 0),
    "1": (0, 1),
    "+": (_ROOT, _ROOT),
    "-": (_ROOT, -_ROOT),
    "r": (_ROOT, 1j * _ROOT),
    "l": (_ROOT, -1j * _ROOT),
}
_OPPOSITE = dict(zip("01+-rl", "10-+lr", strict=True))
_AXES = dict(zip("01+-rl", "ZZXXYY", strict=True))
_GATES = {
    "h": ((_ROOT, _ROOT), (_ROOT, -_ROOT)),
    "s": ((1, 0), (0, 1j)),
    "sdg": ((1, 0), (0, -1j)),
    "x": ((0, 1), (1, 0)),
    "y": ((0, -1j), (1j, 0)),
    "z": ((1, 0), (0, -1)),
}

Gate = tuple[str, tuple[int, ...]]  # its name and its qubits, a control first
_Signed = tuple[int, Pauli]  # (k, P) stands for i^k P


def eigenbasis(character: str) -> Complexes:
    """The named one-qubit state and its opposite, as columns."""
    return np.array([_KETS[character], _KETS[_OPPOSITE[character]]], dtype=complex).T


def along(axes: Floats) -> Complexes:
    """The same for unit Bloch vectors (..., 3): (..., 2, 2)."""
    half, phase = (
        np.arccos(axes[..., 2].clip(-1, 1)) / 2,
        np.exp(1j * np.arctan2(axes[..., 1], axes[..., 0])),
    )
    rows = [np.cos(half), np.sin(half)], [phase * np.sin(half), -phase * np.cos(half)]
    return np.stack([np.stack(row, axis=-1) for row in rows], axis=-2)


@dataclass(frozen=True, eq=False)
class Mixture:
    """rho = sum over m of weights[m] |kets[:, m]><kets[:, m]|, with `kets` of shape (2^n, M).

    `slopes` (M, flips) are the weights' derivatives by each chance of a flip.
    """

    kets: Complexes
    weights: Floats
    slopes: Floats

    @classmethod
    def pure(cls, ket: Complexes) -> "Mixture":
        return cls.even(ket.reshape(-1, 1))

    @classmethod
    def even(cls, kets: Complexes) -> "Mixture":
        count = kets.shape[1]
        return cls(kets, np.full(count, 1 / count), np.zeros((count, 0)))

    @classmethod
    def product(cls, kets: Iterable[Complexes]) -> "Mixture":
        """The product of one-qubit kets, qubit 0 first."""
        return cls.pure(product([ket[None, :, None] for ket in kets], 1))


@dataclass(frozen=True)
class Start:
    """`state` has a character of 01+-rl for each qubit, and the `gates` are Clifford gates.

    A qubit that no gate touches may be `tilted` instead: it then starts at this Bloch vector.
    """

    state: str
    gates: tuple[Gate, ...] = ()
    may_flip: bool = False
    tilted: tuple[tuple[int, tuple[float, ...]], ...] = ()

    @classmethod
    def of(
        cls, state: str, gates: Sequence[any_gates.Gate], may_flip: bool
    ) -> tuple["Start", tuple[any_gates.Gate, ...]]:
        """From any gates; and those that it cannot hold, which remain to be played.

        Those are the entangled qubits' gates, from the first rotation that is no Clifford gate on.
        """
        every = [own for gate in gates for own in any_gates.as_cliffords(gate)]
        joined = {qubit for _, qubits, _ in every if len(qubits) > 1 for qubit in qubits}
        rotated = {qubits[0] for _, qubits, angle in every if angle is not None}
        alone: dict[int, list[any_gates.Gate]] = {q: [] for q in sorted(rotated - joined)}
        held, rest = list[Gate](), list[any_gates.Gate]()
        for gate in every:
            name, qubits, angle = gate
            if qubits[0] in alone:
                alone[qubits[0]].append(gate)
            elif qubits[0] in joined and (rest or angle is not None):
                rest.append(gate)
            else:
                held.append((name, qubits))
        before = cls(state).bloch if alone else []
        tilted = ((q, tuple(before[q] @ any_gates.rotation(own, q))) for q, own in alone.items())
        plain = "".join("0" if q in alone else character for q, character in enumerate(state))
        return cls(plain, tuple(held), may_flip, tuple(tilted)), tuple(rest)

    def mixture(self, flips: Floats) -> Mixture:
        """With qubit q flipped by the chance flips[q].

        The pattern of flips m weighs prod_q (flips[q] if m has q, else 1 - flips[q]). That is a
        polynomial, so it carries on smoothly where a fit makes a chance negative.
        """
        if not self.may_flip:
            return Mixture.pure(self._kets)
        qubits = len(self.state)
        flipped = np.arange(1 << qubits)[:, None] >> np.arange(qubits) & 1
        odds = np.where(flipped, flips, 1 - flips)
        with_one_slope = np.where(np.eye(qubits), 2.0 * flipped[:, None] - 1, odds[:, None])
        return Mixture(self._kets, odds.prod(axis=1), with_one_slope.prod(axis=2))

    def stabilisers(self) -> list[Pauli]:
        """The strings that define the state, up to their signs. A tilted qubit has several."""
        letters = {q: _AXES[c] for q, c in enumerate(self.state)}
        letters |= {q: "".join(itertools.compress("XYZ", axis)) for q, axis in self.tilted}
        strings = [Pauli.from_letters({q: p}) for q, own in letters.items() for p in own]
        for name, qubits in self.gates:
            strings = [_conjugated(string, name, qubits[0], qubits[-1]) for string in strings]
        return strings

    @cached_property
    def edges(self) -> tuple[tuple[int, int], ...]:
        """Those of the two-qubit gates."""
        return tuple((qubits[0], qubits[1]) for _, qubits in self.gates if len(qubits) > 1)

    @cached_property
    def entangled(self) -> list[bool]:
        """For each qubit, whether a two-qubit gate touches it."""
        touched = {qubit for edge in self.edges for qubit in edge}
        return [qubit in touched for qubit in range(len(self.state))]

    @cached_property
    def bloch(self) -> list[tuple[float, ...]]:
        """Each qubit's <X>, <Y> and <Z>, without flips."""
        qubits = range(len(self.state))
        return [tuple(self.mean(Pauli.from_letters({q: p})) for p in "XYZ") for q in qubits]

    def mean(self, string: Pauli) -> float:
        """Without flips."""
        axes, mask = self._tilts
        own = string.restricted(mask).letters.items()
        tilted = math.prod(axes[q]["XYZ".index(letter)] for q, letter in own)
        return tilted * self._mean(self._before_gates(string.restricted(~mask)))

    def flips_of(self, string: Pauli) -> int:
        """The mask of the qubits whose flip would turn its mean round."""
        return self._before_gates(string)[1].mask

    def on(self, qubits: Sequence[int]) -> "Start":
        """Of qubits that no gate joins to any other, with `qubits[i]` renumbered as i."""
        place = {qubit: i for i, qubit in enumerate(qubits)}
        gates = (
            (name, tuple(place[q] for q in own)) for name, own in self.gates if own[0] in place
        )
        tilted = tuple((place[q], axis) for q, axis in self.tilted if q in place)
        return Start("".join(self.state[q] for q in qubits), tuple(gates), self.may_flip, tilted)

    def with_flip(self, qubit: int) -> "Start":
        state, (axes, mask) = self.state, self._tilts
        if mask >> qubit & 1:
            return replace(
                self, tilted=tuple((axes | {qubit: tuple(-a for a in axes[qubit])}).items())
            )
        return replace(self, state=state[:qubit] + _OPPOSITE[state[qubit]] + state[qubit + 1 :])

    def entanglement(self, qubits: Sequence[int]) -> int:
        """In bits, between these qubits and all others."""
        if not any(self.entangled[qubit] for qubit in qubits):
            return 0
        return len(qubits) - len(self._stabilisers_within(qubits))

    def kets_on(self, qubits: Sequence[int]) -> Complexes:
        """Without flips, these qubits are in an even mixture of the columns: (2^n, kets).

        Those span the space that the stabilisers within the qubits project on.
        """
        if not any(self.entangled[qubit] for qubit in qubits):
            return replace(self.on(qubits), may_flip=False)._kets
        strings, size = self._stabilisers_within(qubits), 1 << len(qubits)
        shape, rng = (size, size >> len(strings)), np.random.default_rng(0)
        kets = rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
        rows, values = pauli_matrices([string.on(qubits) for string in strings], len(qubits))
        for string, to, own in zip(strings, rows, values, strict=True):
            kets += self._mean(self._before_gates(string)) * (own[:, None] * kets)[to]
        for qubit, axis in self.tilted:
            if qubit in qubits:
                cut = kets.reshape(size >> qubits.index(qubit) + 1, 2, -1)
                kets = (along(np.array(axis)) @ cut).reshape(shape)
        return np.asarray(np.linalg.qr(kets).Q, dtype=complex)

    def _stabilisers_within(self, qubits: Sequence[int]) -> list[Pauli]:
        """Independent strings on these qubits that have a mean: those whose clashes cancel."""
        pivots: dict[int, tuple[int, Pauli]] = {}
        found = []
        for string in (own for q in qubits for own in (Pauli(1 << q, 0), Pauli(0, 1 << q))):
            clashes = self._clashes(self._before_gates(string)[1])
            while clashes & -clashes in pivots:
                others, other = pivots[clashes & -clashes]
                clashes, string = clashes ^ others, multiply(string, other)[1]
            if clashes:
                pivots[clashes & -clashes] = clashes, string
            else:
                found.append(string)
        return found

    def stabilised(
        self, choices: Sequence[Sequence[Pauli]]
    ) -> Iterator[tuple[tuple[int, ...], int, int]]:
        """The ways to pick one string from each of `choices` so that their product has a mean.

        Strings of different choices lie on different qubits, none of them tilted. Each way comes
        with that mean, +-1, and the mask of the qubits whose flip would turn it.
        """
        ways: list[tuple[int, tuple[int, ...]]] = [(0, ())]
        images = [[self._before_gates(string) for string in own] for own in choices]
        for own in images:
            clashes = [self._clashes(string) for _, string in own]
            ways = [
                (old ^ new, (*picks, i)) for old, picks in ways for i, new in enumerate(clashes)
            ]
        for picks in (picks for clashes, picks in ways if not clashes):
            product = _product(own[i] for own, i in zip(images, picks, strict=True))
            yield picks, self._mean(product), product[1].mask

    def _before_gates(self, string: Pauli) -> _Signed:
        """U' P U for the gates U. With Y = i X Z, it follows from the images of X and Z."""
        xs, zs = self._images
        parts = [*(xs[q] for q in set_bits(string.x)), *(zs[q] for q in set_bits(string.z))]
        return _product([((string.x & string.z).bit_count(), IDENTITY), *parts])

    def _clashes(self, string: Pauli) -> int:
        """The qubits on which it anticommutes with the product state's own axis."""
        axes, _ = self._product_state
        return string.x & axes.z ^ string.z & axes.x

    def _mean(self, signed: _Signed) -> int:
        """Of a Hermitian string in the product state."""
        (turns, string), (_, negative) = signed, self._product_state
        if self._clashes(string):
            return 0
        return -1 if (turns // 2 + (string.mask & negative).bit_count()) % 2 else 1

    @cached_property
    def _tilts(self) -> tuple[dict[int, tuple[float, ...]], int]:
        return dict(self.tilted), mask_of(qubit for qubit, _ in self.tilted)

    @cached_property
    def _product_state(self) -> tuple[Pauli, int]:
        """Each qubit's axis, and the mask of those that point against it."""
        axes = Pauli.from_letters({q: _AXES[c] for q, c in enumerate(self.state)})
        return axes, mask_of(q for q, c in enumerate(self.state) if c in "1-l")

    @cached_property
    def _images(self) -> tuple[list[_Signed], list[_Signed]]:
        """U' X_q U and U' Z_q U. A further gate g takes them to the images of g' X_q g and
        g' Z_q g.
        """
        xs = [(0, Pauli(1 << q, 0)) for q in range(len(self.state))]
        zs = [(0, Pauli(0, 1 << q)) for q in range(len(self.state))]
        minus = 2, IDENTITY
        for name, qubits in self.gates:
            a, b = qubits[0], qubits[-1]
            if name == "h":
                xs[a], zs[a] = zs[a], xs[a]
            elif name in ("s", "sdg"):
                xs[a] = _product([(3 if name == "s" else 1, IDENTITY), xs[a], zs[a]])
            elif name == "cx":
                xs[a], zs[b] = _product([xs[a], xs[b]]), _product([zs[a], zs[b]])
            elif name == "cz":
                xs[a], xs[b] = _product([xs[a], zs[b]]), _product([xs[b], zs[a]])
            else:
                xs[a] = xs[a] if name == "x" else _product([minus, xs[a]])
                zs[a] = zs[a] if name == "z" else _product([minus, zs[a]])
        return xs, zs

    @cached_property
    def _kets(self) -> Complexes:
        """Column m starts with the qubits of mask m flipped; a perfect start has one column."""
        columns = 2 if self.may_flip else 1
        bases = [eigenbasis(character) for character in self.state]
        for qubit, axis in self.tilted:
            bases[qubit] = along(np.array(axis))
        kets: Complexes = product([basis[None, :, :columns] for basis in bases], 1)[0]
        for name, (*control, target) in self.gates:
            gate = np.array(_GATES[name.removeprefix("c")], dtype=complex)
            turned = (gate @ kets.reshape(len(kets) >> target + 1, 2, -1)).reshape(kets.shape)
            on = np.arange(len(kets))[:, None] >> control[0] & 1 if control else True
            kets = np.where(on, turned, kets)
        return kets


def _product(parts: Iterable[_Signed]) -> _Signed:
    turns, product = 0, IDENTITY
    for own, string in parts:
        more, product = multiply(product, string)
        turns += own + more
    return turns % 4, product


def _conjugated(string: Pauli, gate: str, first: int, last: int) -> Pauli:
    """U P U' for a Clifford gate U, up to its sign."""
    x, z = string
    if gate == "h":
        differ = (x ^ z) & 1 << last
        return Pauli(x ^ differ, z ^ differ)
    if gate in ("s", "sdg"):
        return Pauli(x, z ^ x & 1 << last)
    if gate == "cx":
        return Pauli(x ^ (x >> first & 1) << last, z ^ (z >> last & 1) << first)
    if gate == "cz":
        return Pauli(x, z ^ (x >> first & 1) << last ^ (x >> last & 1) << first)
    return string
