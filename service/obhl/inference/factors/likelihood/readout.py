"""The readout, which turns a window's true outcomes into reported ones, and those into the
chances of its targets' bits given its parents'.

It is a tensor product over qubits: the confusion matrix [[1 - p10, p01], [p10, 1 - p01]] for a
qubit that is read, and the row [1, 1] for one that is not.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from obhl.arrays import Bools, Floats, Ints
from obhl.dynamics import Bases
from obhl.linalg import kronecker
from obhl.memo import cached_property
from obhl.pauli import set_bits


def alike(bases: Bases, parity_only: Bools) -> Iterator[Ints]:
    """Groups of settings whose outcomes mean the same: all parities, or one set of qubits."""
    kinds = np.where(parity_only, 0, bases.x | bases.z)
    return (np.flatnonzero(kinds == kind) for kind in np.unique(kinds))


@dataclass(frozen=True, eq=False)
class Readout:
    """The readout of alike settings: masks of the qubits read, and errors (S, qubits, 2)."""

    masks: Ints
    errors: Floats
    parity_only: bool

    def __getitem__(self, some: slice | Ints) -> "Readout":
        return Readout(self.masks[some], self.errors[some], self.parity_only)

    @property
    def qubits(self) -> list[int]:
        """The positions that an outcome's bits belong to; none for a parity."""
        return [] if self.parity_only else list(set_bits(int(self.masks[0])))

    @property
    def outcomes(self) -> int:
        return 2 if self.parity_only else 1 << len(self.qubits)

    def of_targets(self, targets: int, repeats: int) -> "Readout":
        """Of the first so many qubits alone, with each setting repeated."""
        masks = self.masks & (1 << targets) - 1
        return Readout(masks.repeat(repeats), self.errors.repeat(repeats, axis=0), self.parity_only)

    def shifted(self, errors: Floats) -> "Readout":
        return Readout(self.masks, self.errors + errors, self.parity_only)

    @cached_property
    def channel(self) -> kronecker.Halves | None:
        """The chance of each report given each outcome of the whole window; None if the same."""
        settings, size, _ = self.errors.shape
        if len(self.qubits) == size and not self.errors.any():
            return None
        if self.parity_only:
            return self._parity_channel(), np.ones((settings, 1, 1))
        up, down = self.errors.T
        confusion = np.array([[1 - up, down], [up, 1 - down]]).transpose(2, 3, 0, 1)
        ignored, read = np.ones((settings, 1, 2)), self.qubits
        return kronecker.halves([confusion[q] if q in read else ignored for q in range(size)])

    def slopes(self, true: Floats, reported: Floats, wanted: Bools) -> Floats:
        """Of the reported chances by the `wanted` errors, (qubits, 2): (S, outcomes, errors).

        Reports are linear in each error. One moves chance from a qubit's true bit to the other.
        """
        slopes = np.zeros((*reported.shape, wanted.sum()))
        for column, (side, qubit) in enumerate(zip(*np.nonzero(wanted.T), strict=True)):
            if self.parity_only:
                step = np.zeros(wanted.shape)
                step[qubit, side] = 1
                moved = through(self.shifted(step).channel, true[:, :, None])[:, :, 0]
                slopes[:, :, column] = moved - reported
            elif qubit in self.qubits:
                own = np.einsum(
                    "sb,shbl->shl", self._undoing(qubit)[:, side], self._cut(reported, qubit)
                )
                slopes[:, :, column] = (np.stack([-own, own], axis=2) * (1 - 2 * side)).reshape(
                    reported.shape
                )
        return slopes

    def gradient(self, true: Floats, reported: Floats, wanted: Bools, weights: Floats) -> Floats:
        """That of sum(weights * reported), far cheaper than through `slopes`."""
        if self.parity_only:
            return np.tensordot(weights, self.slopes(true, reported, wanted), 2)
        gradient = np.zeros(wanted.shape)
        for qubit in (qubit for qubit in self.qubits if wanted[qubit].any()):
            gains = np.diff(self._cut(weights, qubit), axis=2)[:, :, 0]
            by_bit = np.einsum("shl,shbl->sb", gains, self._cut(reported, qubit))
            gradient[qubit] = np.einsum("sab,sb->a", self._undoing(qubit), by_bit) * [1, -1]
        return np.asarray(gradient.T[wanted.T])

    def _cut(self, outcomes: Floats, qubit: int) -> Floats:
        """Indexed [setting, the bits above this qubit's, its own, those below]."""
        return outcomes.reshape(len(outcomes), -1, 2, 1 << self.qubits.index(qubit))

    def _undoing(self, qubit: int) -> Floats:
        """The inverse of its confusion matrix: (S, true bit, reported bit)."""
        up, down = self.errors[:, qubit].T
        contrast = np.where(abs(1 - up - down) < 1e-9, 1e-9, 1 - up - down)
        return np.asarray(
            (np.array([[1 - down, -down], [-up, 1 - up]]) / contrast).transpose(2, 0, 1)
        )

    def _parity_channel(self) -> Floats:
        """(S, 2, 2^n): even has the chance (1 + product of each read qubit's mean sign) / 2."""
        settings, size, _ = self.errors.shape
        is_read = (self.masks[:, None] >> np.arange(size) & 1)[:, :, None]
        mean_signs = np.where(is_read, (1 - 2 * self.errors) * [1, -1], 1.0)
        parity = kronecker.product([mean_signs[:, None, q] for q in range(size)], settings)
        return np.concatenate([(1 + parity) / 2, (1 - parity) / 2], axis=1)


def through(channel: kronecker.Halves | None, columns: Floats) -> Floats:
    if channel is None:
        return columns
    high, low = (half.astype(columns.dtype, copy=False) for half in channel)
    return kronecker.apply((high, low), columns)


class Given:
    """The chances q of the targets' outcomes given the parents': (S, parents' outcomes, outcomes).

    They come from the joint chances p, (S, all outcomes), whose highest bits are the `parents`.
    With D the sum of p over the targets' T outcomes, q = (p + rare / T) / (D + rare). So q fades
    to an even chance where the parents' outcome is rarer than `rare`, and stays finite.
    """

    def __init__(self, joint: Floats, parents: int, rare: Floats) -> None:
        self._joint, self._parents, self._rare = joint, parents, rare
        self.chances = joint.reshape(len(joint), 1 << parents, -1)
        self.outcomes, self.of_parents = self.chances.shape[2], np.ones((len(joint), 1, 1))
        if parents:
            self.of_parents = self.chances.sum(axis=2, keepdims=True).clip(0)
            self._below = self.of_parents + rare.reshape(-1, 1, 1)
            self.chances = (self.chances + rare.reshape(-1, 1, 1) / self.outcomes) / self._below

    def __getitem__(self, some: slice | Ints) -> "Given":
        rare = self._rare[some] if self._rare.ndim else self._rare
        return Given(self._joint[some], self._parents, rare)

    def pushed(self, jacobian: Floats) -> Floats:
        """dq = (dp - q dD) / (D + rare), with one more axis than `chances`, from dp."""
        moved = jacobian.reshape(*self.chances.shape, -1)
        if not self._parents:
            return moved
        shares = (self.chances * (self.of_parents > 0)).astype(moved.dtype)[..., None]
        below = self._below.astype(moved.dtype)[..., None]
        return np.asarray((moved - shares * moved.sum(axis=2, keepdims=True)) / below)

    def pulled(self, slopes: Floats) -> Floats:
        """A cost's slopes by q, as slopes by p."""
        if self._parents:
            through_sum = (slopes * self.chances).sum(axis=2, keepdims=True) * (self.of_parents > 0)
            slopes = (slopes - through_sum) / self._below
        return slopes.reshape(self._joint.shape)

    def distance(self, other: "Given", background: float) -> Floats:
        """For each setting, the sum of D (q - q')^2 / q: one shot's chi-square between the two.

        D is the larger of the two, since parents that seem impossible here may well occur.
        """
        variances = self.chances.clip(0) + background / self.outcomes
        squares = (self.chances - other.chances) ** 2 / variances
        return np.asarray((np.maximum(self.of_parents, other.of_parents) * squares).sum((1, 2)))
