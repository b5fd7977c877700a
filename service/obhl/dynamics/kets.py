"""Outcomes and means of a state that is held as a mixture of kets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obhl.arrays import Complexes, Floats, Ints
from obhl.dynamics.evolution import Bases
from obhl.dynamics.generators import pauli_matrices
from obhl.dynamics.settings import DynamicsSettings
from obhl.dynamics.start import Mixture, along, eigenbasis
from obhl.dynamics.trajectory import Trajectory
from obhl.linalg import kronecker
from obhl.memo import cached_property
from obhl.pauli import Pauli

_TABLED = 4  # qubits, whose table takes a megabyte


class Rotations:
    """The unitaries that take any bases of n qubits to Z, one for each half of the qubits."""

    def __init__(self, qubits: int) -> None:
        self.qubits, self._lows = qubits, qubits // 2
        self._tables: dict[int, Complexes] = {}  # by qubits: [x mask, z mask, row, column]

    def __call__(self, bases: Bases) -> kronecker.Halves:
        x, z, lows = bases.x, bases.z, self._lows
        if bases.axes is not None:
            each = list(along(bases.axes).conj().transpose(1, 0, 3, 2))
            return kronecker.product(each[lows:], len(x)), kronecker.product(each[:lows], len(x))
        return self._of(x >> lows, z >> lows, self.qubits - lows), self._of(x, z, lows)

    def _of(self, x: Ints, z: Ints, qubits: int) -> Complexes:
        """For the lowest so many qubits of these masks: (settings, 2^qubits, 2^qubits)."""
        if qubits > _TABLED:
            high = self._of(x >> _TABLED, z >> _TABLED, qubits - _TABLED)
            return kronecker.product([self._of(x, z, _TABLED), high], len(x))
        if qubits not in self._tables:
            single = np.array([[eigenbasis(c).conj().T for c in row] for row in ("00", "+r")])
            xs, zs = np.divmod(np.arange(4**qubits), 1 << qubits)
            each = [single[xs >> q & 1, zs >> q & 1] for q in range(qubits)]
            table = kronecker.product(each, len(xs)).astype(complex)
            self._tables[qubits] = table.reshape((1 << qubits,) * 4)
        mask = (1 << qubits) - 1
        return np.asarray(self._tables[qubits][x & mask, z & mask])


class Kets:
    """An `Evolution` whose outcomes and gradient are exact.

    With U the rotation to a setting's bases, outcome o has the chance sum_m w_m |(U psi_m)[o]|^2.
    `jacobian` and `slopes` serve only the information. They follow the leading kets alone, and
    may be in single precision.
    """

    def __init__(
        self,
        trajectory: Trajectory,
        rotations: Rotations,
        start: Mixture,
        settings: DynamicsSettings,
    ) -> None:
        self._trajectory, self._rotations, self._settings = trajectory, rotations, settings
        self._start, self._states, self._qubits = start, trajectory.states, rotations.qubits
        likeliest = np.argsort(-abs(start.weights), kind="stable")
        self._leading = likeliest[: settings.leading_kets]
        self._real = np.float32 if settings.single_precision else np.float64

    def outcomes(self, bases: Bases) -> Floats:
        parts = self._chunks(len(bases), self._start.kets.size)
        return np.concatenate(
            [_squared(self._amplitudes(bases[part])) @ self._start.weights for part in parts]
        )

    def jacobian(self, bases: Bases) -> Floats:
        """2 sum_m w_m Re(conj(U psi_m) * U dpsi_m), and then the weights' own slopes."""
        amplitudes = self._amplitudes(bases)
        high, low = self._rotations(bases)
        settings, highs, lows = len(bases), high.shape[1], low.shape[1]
        # U's high half turns the tangents, and its low half is folded into the bras. That makes
        # two real matrix products, and nothing entry by entry.
        planes = np.stack([self._real_rows(high), self._real_rows(-1j * high)], axis=2)
        turn = planes.swapaxes(3, 4).reshape(settings, 2 * highs, 2 * highs)
        partial = turn @ self._tangents[bases.moments].reshape(settings, 2 * highs, -1)
        bras = 2 * self._start.weights[self._leading] * amplitudes[:, :, self._leading].conj()
        folded = bras.reshape(settings, highs, lows, 1, -1) * low[:, None, :, :, None]
        shape = settings, highs, lows, -1
        rows = self._real_rows(folded.reshape(shape)).reshape(shape)
        moved = rows @ partial.reshape(settings, highs, rows.shape[3], -1)
        moved = moved.reshape(settings, highs * lows, -1)
        if not self._start.slopes.size:
            return np.asarray(moved)
        return np.concatenate([moved, _squared(amplitudes) @ self._start.slopes], axis=2)

    def gradient(self, bases: Bases, weights: Floats) -> Floats:
        """By the adjoint method: 2 w_m Re <costate | dpsi_m>, for costates U' (weights * U psi)."""
        costates = np.zeros_like(self._states)
        for part in self._chunks(len(bases), self._start.kets.size):
            some = bases[part]
            weighted = weights[part, :, None] * self._amplitudes(some)
            pulled = kronecker.apply(kronecker.adjoint(self._rotations(some)), weighted)
            firsts = np.flatnonzero(np.diff(some.moments, prepend=-1))
            costates[some.moments[firsts]] += np.add.reduceat(pulled, firsts)
        by_ket = np.einsum("tim,tim->m", costates.conj(), self._states).real
        costates *= 2 * self._start.weights
        return np.append(self._trajectory.gradient(costates), by_ket @ self._start.slopes)

    def means(self, paulis: Sequence[Pauli]) -> Floats:
        """sum_m w_m <psi_m| P |psi_m>."""
        to, values = pauli_matrices(paulis, self._qubits)
        weighted, bras = self._states * self._start.weights, self._states.conj()
        means = np.empty((len(paulis), len(bras)))
        for some in self._chunks(len(paulis), bras.size):
            products = np.einsum("tpim,tim->pti", bras[:, to[some]], weighted)
            means[some] = (products @ values[some, :, None])[:, :, 0].real
        return means

    def slopes(self, paulis: Sequence[Pauli]) -> Floats:
        """2 sum_m w_m Re <psi_m| P |dpsi_m>."""
        to, values = pauli_matrices(paulis, self._qubits)
        bras = 2 * (self._states.conj() * self._start.weights)[:, :, self._leading]
        slopes = []
        for bra, tangents in zip(bras, self._tangents, strict=True):
            turned = bra[to] * values[:, :, None]
            rows = self._real_rows(turned.reshape(len(paulis), len(tangents), -1))
            slopes.append(rows.reshape(len(paulis), -1) @ tangents.reshape(rows[0].size, -1))
        return np.array(slopes, dtype=float)

    @cached_property
    def _tangents(self) -> NDArray[np.floating[Any]]:
        """dpsi, indexed [time, high qubits, real or imaginary, (low qubits, ket, derivative)]."""
        tangents = self._trajectory.tangents(self._leading)
        tangents = tangents.reshape(len(tangents), 1 << (self._qubits + 1) // 2, -1)
        return np.stack([tangents.real, tangents.imag], axis=2, dtype=self._real)

    def _amplitudes(self, bases: Bases) -> Complexes:
        """U psi_m: (settings, 2^n, M)."""
        return kronecker.apply(self._rotations(bases), self._states[bases.moments])

    def _real_rows(self, matrix: Complexes) -> NDArray[np.floating[Any]]:
        """Rows that give Re(matrix @ v) from v's real and imaginary parts, on a new axis -2."""
        return np.stack([matrix.real, -matrix.imag], axis=-2, dtype=self._real)

    def _chunks(self, count: int, entries_each: int) -> list[slice]:
        return kronecker.chunks(count, entries_each, self._settings.chunk_entries)


def _squared(amplitudes: Complexes) -> Floats:
    return amplitudes.real**2 + amplitudes.imag**2
