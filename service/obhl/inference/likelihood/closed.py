"""A closed system, as a mixture of kets."""

from collections.abc import Sequence
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from obhl.arrays import Complexes, Floats, Ints
from obhl.inference.likelihood import kronecker
from obhl.inference.likelihood.generators import pauli_entries, schroedinger
from obhl.inference.likelihood.preparation import Mixture, eigenbasis
from obhl.inference.likelihood.settings import Bases
from obhl.inference.likelihood.spectrum import Spectrum
from obhl.model import Model
from obhl.pauli import Pauli

LEADING_KETS = 9  # no flip or one, on up to eight qubits; every pattern on up to three


class ClosedEvolution:
    """An `Evolution` whose outcomes and gradient are exact.

    `jacobian` serves only the information, so single precision will do. Where qubits may start
    flipped it follows the likeliest patterns of flips, which leaves the information a little low:
    by about the chance of the other patterns.
    """

    def __init__(
        self, model: Model, start: Mixture, dynamics: Floats, times: Floats, slots: Ints
    ) -> None:
        self._qubits, self._start, self._times = model.size, start, times
        couplings = dynamics[model.slots.terms]
        self._spectrum = _spectrum(model, couplings.tobytes(), slots.tobytes())
        self._states = self._spectrum.evolve(start.kets, times)
        self._leading = np.argsort(-abs(start.weights), kind="stable")[:LEADING_KETS]

    def outcomes(self, bases: Bases) -> Floats:
        parts = kronecker.chunks(len(bases), self._start.kets.size)
        return np.concatenate(
            [_squared(self._amplitudes(bases[part])) @ self._start.weights for part in parts]
        )

    def jacobian(self, bases: Bases) -> Floats:
        amplitudes = self._amplitudes(bases)
        high, low = self._rotations(bases)
        settings, highs, lows = len(bases), high.shape[1], low.shape[1]
        # 2 Re(conj(amplitude) x rotated tangent), as two real products and nothing entry by entry.
        planes = np.stack([_real_rows(high), _real_rows(-1j * high)], axis=2)
        turn = planes.swapaxes(3, 4).reshape(settings, 2 * highs, 2 * highs)
        partial = turn @ self._tangents[bases.moments].reshape(settings, 2 * highs, -1)
        bras = 2 * self._start.weights[self._leading] * amplitudes[:, :, self._leading].conj()
        folded = bras.reshape(settings, highs, lows, 1, -1) * low[:, None, :, :, None]
        shape = settings, highs, lows, -1
        rows = _real_rows(folded.reshape(shape)).reshape(shape)
        moved = rows @ partial.reshape(settings, highs, rows.shape[3], -1)
        moved = moved.reshape(settings, highs * lows, -1)
        if not self._start.slopes.size:
            return np.asarray(moved, dtype=float)
        return np.concatenate([moved, _squared(amplitudes) @ self._start.slopes], axis=2)

    def gradient(self, bases: Bases, weights: Floats) -> Floats:
        costates = np.zeros_like(self._states)
        for part in kronecker.chunks(len(bases), self._start.kets.size):
            some = bases[part]
            weighted = weights[part, :, None] * self._amplitudes(some)
            pulled = kronecker.apply(kronecker.adjoint(self._rotations(some)), weighted)
            firsts = np.flatnonzero(np.diff(some.moments, prepend=-1))
            costates[some.moments[firsts]] += np.add.reduceat(pulled, firsts)
        by_ket = np.einsum("tim,tim->m", costates.conj(), self._states).real
        costates *= 2 * self._start.weights
        by_term = self._spectrum.gradient(self._start.kets, self._times, costates)
        by_time = np.vdot(costates, self._velocities).real
        return np.concatenate([by_term, [by_time], by_ket @ self._start.slopes])

    def means(self, paulis: Sequence[Pauli]) -> Floats:
        weighted = self._states * self._start.weights
        bras = self._states.conj()
        entries = (pauli_entries(pauli, self._qubits) for pauli in paulis)
        means = [np.einsum("tim,tim->ti", bras[:, to], weighted) @ value for to, value in entries]
        return np.array(means).real.reshape(len(paulis), len(self._times))

    def slopes(self, paulis: Sequence[Pauli]) -> Floats:
        entries = schroedinger(tuple(paulis), self._qubits)
        shape = len(paulis), 1 << self._qubits
        to, values = entries.rows.reshape(shape), 1j * entries.values.reshape(*shape, 1)
        bras = 2 * (self._states.conj() * self._start.weights)[:, :, self._leading]
        slopes = []
        for bra, tangents in zip(bras, self._tangents, strict=True):
            rows = _real_rows((bra[to] * values).reshape(len(paulis), len(tangents), -1))
            slopes.append(rows.reshape(len(paulis), -1) @ tangents.reshape(rows[0].size, -1))
        return np.array(slopes, dtype=float)

    @cached_property
    def _tangents(self) -> NDArray[np.float32]:
        """Indexed [time, high qubits, real or imaginary, (low qubits, ket, derivative)]."""
        kets = self._start.kets[:, self._leading]
        by_term = self._spectrum.tangents(kets, self._times)
        by_time = self._velocities[:, :, self._leading, None]
        tangents = np.concatenate([by_term, by_time], axis=3, dtype=np.complex64)
        tangents = tangents.reshape(len(self._times), 1 << (self._qubits + 1) // 2, -1)
        return np.stack([tangents.real, tangents.imag], axis=2, dtype=np.float32)

    @cached_property
    def _velocities(self) -> Complexes:
        spectrum, kets = self._spectrum, self._start.kets
        pushed = spectrum.vectors @ (spectrum.values[:, None] * (spectrum.inverse @ kets))
        return spectrum.evolve(pushed, self._times)

    def _amplitudes(self, bases: Bases) -> Complexes:
        return kronecker.apply(self._rotations(bases), self._states[bases.moments])

    def _rotations(self, bases: Bases) -> kronecker.Halves:
        lows = self._qubits // 2
        low_mask = (1 << lows) - 1
        return (
            _rotation_table(self._qubits - lows)[bases.x >> lows, bases.z >> lows],
            _rotation_table(lows)[bases.x & low_mask, bases.z & low_mask],
        )


def _squared(amplitudes: Complexes) -> Floats:
    return amplitudes.real**2 + amplitudes.imag**2


def _real_rows(matrix: Complexes) -> NDArray[np.float32]:
    """Rows that give Re(matrix @ v) from the real and imaginary parts of v, on a new axis -2."""
    return np.stack([matrix.real, -matrix.imag], axis=-2, dtype=np.float32)


@cache
def _rotation_table(qubits: int) -> Complexes:
    """By x and z mask, the rotation from those bases to Z. A qubit that is not read stays put."""
    single = np.array([[eigenbasis(c).conj().T for c in row] for row in ("00", "+r")])
    x, z = np.divmod(np.arange(4**qubits), 1 << qubits)
    table = kronecker.product([single[x >> q & 1, z >> q & 1] for q in range(qubits)], len(x))
    return table.astype(complex).reshape((1 << qubits,) * 4)


@lru_cache(maxsize=2)
def _spectrum(model: Model, couplings: bytes, slots: bytes) -> Spectrum:
    """Cached, since probes with the same controls share a Hamiltonian."""
    generators = schroedinger(model.terms, model.size)
    energies, vectors = np.linalg.eigh(1j * generators.total(np.frombuffer(couplings)))
    learned = np.frombuffer(slots, dtype=np.int64)
    return Spectrum(-1j * energies, vectors, vectors.conj().T, generators, learned, np.complex64)
