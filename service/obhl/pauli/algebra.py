"""Pauli strings on any number of qubits, as bit masks over qubit positions."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

LETTERS = "IXZY"  # a letter's index is its x bit plus twice its z bit


class Pauli(NamedTuple):
    """Bit q of `x` and `z` gives the letter on the qubit at position q: X, Z, or Y for both."""

    x: int
    z: int

    @classmethod
    def from_letters(cls, letters: Mapping[int, str]) -> "Pauli":
        """Read `{0: "X", 2: "Z"}`: an upper-case letter for each position. `I` changes nothing."""
        x = sum(1 << q for q, letter in letters.items() if letter in "XY")
        z = sum(1 << q for q, letter in letters.items() if letter in "ZY")
        return cls(x, z)

    @classmethod
    def from_string(cls, word: str) -> "Pauli":
        """Read `"XIZ"`, with position 0 leftmost."""
        if set(word) - set("IXYZ"):
            raise ValueError(f"a Pauli string has only the letters I, X, Y and Z; got {word!r:.80}")
        return cls.from_letters(dict(enumerate(word)))

    @property
    def mask(self) -> int:
        """Bit q is set where the letter at position q is X, Y or Z."""
        return self.x | self.z

    @property
    def weight(self) -> int:
        """The number of qubits that it acts on."""
        return self.mask.bit_count()

    @property
    def support(self) -> tuple[int, ...]:
        """The positions of the qubits that it acts on, ascending."""
        return tuple(set_bits(self.mask))

    @property
    def letters(self) -> dict[int, str]:
        """The letter at each position of its support."""
        return {q: LETTERS[self.code(q)] for q in set_bits(self.mask)}

    def code(self, qubit: int) -> int:
        """The index in `LETTERS` of the letter on `qubit`."""
        return (self.x >> qubit & 1) | (self.z >> qubit & 1) << 1

    def restricted(self, mask: int) -> "Pauli":
        """Its letters at the positions whose bit is set in `mask`, and the identity elsewhere."""
        return Pauli(self.x & mask, self.z & mask)

    def on(self, qubits: Sequence[int]) -> "Pauli":
        """Its letters on these qubits, with `qubits[i]` renumbered as i."""
        x = sum((self.x >> qubit & 1) << i for i, qubit in enumerate(qubits))
        return Pauli(x, sum((self.z >> qubit & 1) << i for i, qubit in enumerate(qubits)))

    def anticommutes(self, other: "Pauli") -> bool:
        """Whether P Q = -Q P. Two strings that do not anticommute commute."""
        return bool((self.x & other.z ^ self.z & other.x).bit_count() & 1)


IDENTITY = Pauli(0, 0)


def mask_of(positions: Iterable[int]) -> int:
    """The inverse of `set_bits`. Each position must come once."""
    return sum(1 << position for position in positions)


def set_bits(mask: int) -> Iterator[int]:
    """The positions of the bits that are 1, ascending."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def all_strings(qubits: Sequence[int]) -> list[Pauli]:
    """The 4^w strings on these qubits. With `qubits[i]` as bit i, each stands at x 2^w + z."""
    masks = [0]
    for qubit in qubits:
        masks += [mask | 1 << qubit for mask in masks]
    return [Pauli(x, z) for x in masks for z in masks]


def multiply(a: Pauli, b: Pauli) -> tuple[int, Pauli]:
    """Return (k, p) with a b = i^k p, for k from 0 to 3."""
    product = Pauli(a.x ^ b.x, a.z ^ b.z)
    # Each string is i^(x.z) X^x Z^z, and moving a's Zs past b's Xs gives the sign.
    quarter_turns = (
        (a.x & a.z).bit_count()
        + (b.x & b.z).bit_count()
        - (product.x & product.z).bit_count()
        + 2 * (a.z & b.x).bit_count()
    )
    return quarter_turns % 4, product


def commutator(a: Pauli, b: Pauli) -> tuple[int, Pauli]:
    """Return (g, p) with i[a, b] = g p; g is 0 or +-2."""
    quarter_turns, product = multiply(a, b)
    return (0, -2, 0, 2)[quarter_turns], product
