"""What acts on some qubits, and the equation of motion that follows for a Pauli string.

With Pauli terms P_k, jump operators L_j and the *coefficients* c = (h_k ..., gamma_j ...), an
observable O obeys the adjoint of Lindblad's equation:

    d<O>/dt = sum_k h_k <i[P_k, O]> + sum_j gamma_j <L_j' O L_j - {L_j' L_j, O} / 2>.

That is linear in c. This is the estimator's one statement of it: the equations on measured means
and the generators of a simulation are both read off `Subsystem.heisenberg`.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from obhl.memo import cached_property
from obhl.pauli import Pauli, commutator, mask_of, set_bits
from obhl.pauli.algebra import multiply


@dataclass(frozen=True)
class Jump:
    """The operator L = sum of weight x string over `parts`. It acts as sqrt(rate) L."""

    parts: tuple[tuple[Pauli, complex], ...]

    @classmethod
    def decay(cls, qubit: int) -> "Jump":
        """|0><1| = (X + iY) / 2."""
        x, y = (Pauli.from_letters({qubit: letter}) for letter in "XY")
        return cls(((x, 0.5), (y, 0.5j)))

    @classmethod
    def excitation(cls, qubit: int) -> "Jump":
        """|1><0|. Its rate and that of decay add up to 1/T1."""
        return cls(tuple((string, weight.conjugate()) for string, weight in cls.decay(qubit).parts))

    @classmethod
    def dephasing(cls, qubit: int) -> "Jump":
        """Z / sqrt(2), whose rate is 1/T2 - 1/(2 T1)."""
        return cls(((Pauli.from_letters({qubit: "Z"}), 0.5**0.5),))

    @cached_property
    def mask(self) -> int:
        return mask_of({qubit for string, _ in self.parts for qubit in string.support})

    def on(self, qubits: Sequence[int]) -> "Jump":
        """Its parts within these qubits, with `qubits[i]` renumbered as i."""
        outside = ~mask_of(qubits)
        return Jump(
            tuple((p.on(qubits), weight) for p, weight in self.parts if not p.mask & outside)
        )

    def adjoint(self, observable: Pauli) -> list[tuple[Pauli, float]]:
        """L' O L - {L' L, O} / 2, as strings with their weights."""
        inside, outside = observable.restricted(self.mask), observable.restricted(~self.mask)
        if inside not in self._images:
            self._images[inside] = self._image(inside)
        return [(Pauli(p.x | outside.x, p.z | outside.z), g) for p, g in self._images[inside]]

    @cached_property
    def _images(self) -> dict[Pauli, list[tuple[Pauli, float]]]:
        """By the observable's part on the jump's own qubits; the rest of it is left alone."""
        return {}

    def _image(self, o: Pauli) -> list[tuple[Pauli, float]]:
        sums: dict[Pauli, complex] = defaultdict(complex)
        turning = [part for part in self.parts if part[0].anticommutes(o)]
        others = [part for part in self.parts if not part[0].anticommutes(o)]  # these alone cancel
        pairs = itertools.product(turning, self.parts), itertools.product(others, turning)
        for (a, left), (b, right) in itertools.chain(*pairs):
            for share, (p, q, r) in ((1.0, (a, o, b)), (-0.5, (a, b, o)), (-0.5, (o, a, b))):
                first_turns, pq = multiply(p, q)
                second_turns, pqr = multiply(pq, r)
                sums[pqr] += share * left.conjugate() * right * 1j ** (first_turns + second_turns)
        return [(string, g) for string, total in sums.items() if (g := round(total.real, 14))]


@dataclass(frozen=True)
class Subsystem:
    """Its coefficients are one for each of `terms`, in radians per unit time, then a rate for each
    of `jumps`. Qubits are numbered from 0.
    """

    qubits: int
    terms: tuple[Pauli, ...]
    jumps: tuple[Jump, ...] = ()

    @property
    def size(self) -> int:
        """The number of its coefficients."""
        return len(self.terms) + len(self.jumps)

    def heisenberg(self, observable: Pauli) -> Iterator[tuple[int, Pauli, float]]:
        """The entries (k, string, g) of d<observable>/dt = sum of g c_k <string>, by
        ascending k.
        """
        for k in sorted({k for qubit in set_bits(observable.mask) for k in self._touching[qubit]}):
            if k >= len(self.terms):
                images = self.jumps[k - len(self.terms)].adjoint(observable)
                yield from ((k, string, g) for string, g in images)
            elif self.terms[k].anticommutes(observable):
                g, string = commutator(self.terms[k], observable)
                yield k, string, g

    @cached_property
    def _touching(self) -> list[list[int]]:
        """For each qubit, the coefficients that act on it."""
        touching: list[list[int]] = [[] for _ in range(self.qubits)]
        for k, mask in enumerate([t.mask for t in self.terms] + [j.mask for j in self.jumps]):
            for qubit in set_bits(mask):
                touching[qubit].append(k)
        return touching
