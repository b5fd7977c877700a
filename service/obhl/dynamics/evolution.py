"""What can be asked of a propagated state, whichever way it is held."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from obhl.arrays import Floats, Ints
from obhl.pauli import Pauli


@dataclass(frozen=True, eq=False)
class Bases:
    """For S settings: the index of each one's time, and its bases as the masks of a `Pauli`.

    A qubit without a letter is taken in Z. Settings come in the order of their times. If any is
    read along other `axes`, those hold every qubit's: (S, qubits, 3). The masks then only say
    which qubits are read.
    """

    moments: Ints
    x: Ints
    z: Ints
    axes: Floats | None = None

    def __len__(self) -> int:
        return len(self.moments)

    def __getitem__(self, some: slice | Ints) -> "Bases":
        axes = None if self.axes is None else self.axes[some]
        return Bases(self.moments[some], self.x[some], self.z[some], axes)


class Evolution(Protocol):
    """The state of n qubits at some times, read without error.

    Derivatives are by the learned coefficients, then by the clocks (the time comes first), then by
    whatever moves the start, such as each chance of a flip.
    """

    def outcomes(self, bases: Bases) -> Floats:
        """The chance of each outcome of all n qubits: (settings, 2^n)."""

    def jacobian(self, bases: Bases) -> Floats:
        """Their derivatives: (settings, 2^n, derivatives)."""

    def gradient(self, bases: Bases, weights: Floats) -> Floats:
        """The derivatives of sum(weights * outcomes), far cheaper than through `jacobian`."""

    def means(self, paulis: Sequence[Pauli]) -> Floats:
        """<P>(t): (paulis, times)."""

    def slopes(self, paulis: Sequence[Pauli]) -> Floats:
        """Their derivatives, by the learned terms at least: (times, paulis, derivatives)."""
