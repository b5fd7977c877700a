"""The Pauli means of a few of a simulation's qubits, its *window*, with their derivatives.

The string with masks x and z on the w qubits of the window stands at x 2^w + z. Derivatives are by
the learned coefficients, then by the clocks, then by whatever moves the start.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from obhl.arrays import Complexes, Floats
from obhl.dynamics.generators import signs
from obhl.dynamics.trajectory import Trajectory
from obhl.memo import cached_property


class WindowMeans(Protocol):
    @property
    def means(self) -> Floats:
        """(times, 4^w)."""

    @property
    def tangents(self) -> Floats:
        """(times, 4^w, derivatives)."""

    def gradient(self, costates: Floats) -> Floats:
        """That of sum(costates * means)."""


class Tabled:
    """`WindowMeans` whose tangents came with the means."""

    def __init__(self, means: Floats, tangents: Floats) -> None:
        self.means, self.tangents = means, tangents

    def gradient(self, costates: Floats) -> Floats:
        return np.tensordot(costates, self.tangents, 2)


class Traced:
    """`WindowMeans` of an even mixture of kets, with the other qubits traced out.

    The window's density matrix is rho = sum over the rest and the kets of psi psi' / M. Then
    <P> = i^(x.z) sum_i (-1)^(i.z) rho[i, i xor x].
    """

    def __init__(self, trajectory: Trajectory, window: Sequence[int]) -> None:
        self._trajectory, (_, size, self._count) = trajectory, trajectory.states.shape
        self._qubits, self._masks = size.bit_length() - 1, np.arange(1 << len(window))
        # Axis n - 1 - q of a ket belongs to qubit q.
        own = [self._qubits - 1 - qubit for qubit in reversed(window)]
        self._order = np.array([*own, *sorted(set(range(self._qubits)) - set(own))])
        shared = self._masks[:, None] & self._masks
        self._signs, self._phases = signs(shared), 1j ** np.bitwise_count(shared)

    @cached_property
    def means(self) -> Floats:
        return self._with_states(self._trajectory.states[..., None])[:, :, 0]

    @cached_property
    def tangents(self) -> Floats:
        """2 Re <psi| P |dpsi>."""
        return 2 * self._with_states(self._trajectory.tangents(np.arange(self._count)))

    def gradient(self, costates: Floats) -> Floats:
        """The kets' own costates are 2 O psi / M, for the operator O = sum of costate x string."""
        masks, states = self._masks, self._trajectory.states
        by_flip = (costates.reshape(-1, *self._phases.shape) * self._phases) @ self._signs
        operator = by_flip[:, masks[:, None] ^ masks, masks]
        pulled = (2 / self._count * operator @ self._states).reshape(self._split(states))
        pulled = pulled.transpose(0, *1 + np.argsort(self._order), -1).reshape(states.shape)
        return self._trajectory.gradient(pulled)

    @cached_property
    def _states(self) -> Complexes:
        return self._gathered(self._trajectory.states[..., None])[:, 0]

    def _with_states(self, columns: NDArray[Any]) -> Floats:
        """Re <psi| P |column> / M: (times, 4^w, K) from (times, 2^n, M, K)."""
        masks, (times, _, _, count) = self._masks, columns.shape
        bras = (self._states.conj().swapaxes(1, 2) / self._count).astype(columns.dtype)
        rho = self._gathered(columns).reshape(times, -1, bras.shape[1]) @ bras
        rho = rho.reshape(times, count, len(masks), len(masks))
        by_flip = rho[:, :, masks, masks[:, None] ^ masks].reshape(-1, len(masks))
        means = (by_flip @ self._signs.astype(rho.dtype)).reshape(rho.shape)
        means = (means * self._phases.astype(rho.dtype)).real
        return np.ascontiguousarray(means.reshape(times, count, len(masks) ** 2).swapaxes(1, 2))

    def _gathered(self, columns: NDArray[Any]) -> NDArray[Any]:
        """Indexed [time, K, the window's qubits, the other qubits and the kets]."""
        moved = columns.reshape(self._split(columns)).transpose(0, -1, *1 + self._order, -2)
        rest = columns.shape[1] // len(self._masks) * self._count
        return moved.reshape(len(columns), columns.shape[3], len(self._masks), rest)

    def _split(self, columns: NDArray[Any]) -> tuple[int, ...]:
        return len(columns), *[2] * self._qubits, *columns.shape[2:]
