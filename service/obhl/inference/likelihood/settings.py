"""Measurement settings as arrays, and the readout that turns true outcomes into reported ones."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from obhl.arrays import Bools, Floats, Ints
from obhl.inference.likelihood import kronecker
from obhl.pauli import set_bits


@dataclass(frozen=True, eq=False)
class Bases:
    """For S settings: the index of each one's time, and its bases as the masks of a `Pauli`."""

    moments: Ints
    x: Ints
    z: Ints

    def __len__(self) -> int:
        return len(self.moments)

    def __getitem__(self, some: slice | Ints) -> "Bases":
        return Bases(self.moments[some], self.x[some], self.z[some])

    def alike(self, parity_only: Bools) -> Iterator[Ints]:
        """Groups of settings whose outcomes mean the same: all parities, or one set of qubits."""
        kinds = np.where(parity_only, 0, self.x | self.z)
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

    def shifted(self, errors: Floats) -> "Readout":
        return Readout(self.masks, self.errors + errors, self.parity_only)

    def channel(self) -> kronecker.Halves | None:
        """The chance of each report given each outcome of the whole register; None if the same."""
        settings, size, _ = self.errors.shape
        if len(self.qubits) == size and not self.errors.any():
            return None
        if self.parity_only:
            return self._parity_channel(), np.ones((settings, 1, 1))
        up, down = self.errors.T
        confusion = np.array([[1 - up, down], [up, 1 - down]]).transpose(2, 3, 0, 1)
        ignored, read = np.ones((settings, 1, 2)), self.qubits
        return kronecker.halves([confusion[q] if q in read else ignored for q in range(size)])

    def _parity_channel(self) -> Floats:
        settings, size, _ = self.errors.shape
        is_read = (self.masks[:, None] >> np.arange(size) & 1)[:, :, None]
        mean_signs = np.where(is_read, (1 - 2 * self.errors) * [1, -1], 1.0)
        parity = kronecker.product([mean_signs[:, None, q] for q in range(size)], settings)
        return np.concatenate([(1 + parity) / 2, (1 - parity) / 2], axis=1)


def through(channel: kronecker.Halves | None, columns: Floats) -> Floats:
    return columns if channel is None else kronecker.apply(channel, columns)
