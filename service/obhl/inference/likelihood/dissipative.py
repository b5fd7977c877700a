"""A system with decay and dephasing, as the means of all its Pauli strings."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.inference.likelihood import chebyshev
from obhl.inference.likelihood.generators import lindblad, schroedinger, signs
from obhl.inference.likelihood.preparation import Mixture
from obhl.inference.likelihood.settings import Bases
from obhl.inference.likelihood.spectrum import Spectrum
from obhl.model import Model
from obhl.pauli import Pauli

JITTER = 1e-9  # in radians over the whole evolution
MOST_GROWTH = 2.0  # e-foldings


class DissipativeEvolution:
    """An `Evolution` under the Lindblad equation."""

    def __init__(
        self, model: Model, start: Mixture, dynamics: Floats, times: Floats, slots: Ints
    ) -> None:
        self._qubits = model.size
        self._masks = np.arange(1 << model.size)
        self._walsh = signs(self._masks[:, None] & self._masks)
        generators = lindblad(model.terms, model.size)
        dynamics = _without_runaway(model, dynamics, float(times.max()))
        starts, before = self._pauli_means(start), times < 0
        self._states = np.empty((len(times), len(starts)))
        self._tangents = np.zeros((*self._states.shape, len(slots) + starts.shape[1]))
        # A time offset can lead to before the start, and dissipation does not run backwards.
        for own, acting in ((before, model.slots.terms.stop), (~before, model.slots.size)):
            if own.any():
                motion = np.where(np.arange(len(dynamics)) < acting, dynamics, 0)
                evolved = _evolve(model, motion, starts, times[own], slots)
                states, by_slot, by_flip = np.split(evolved, [1, 1 + len(slots)], axis=2)
                by_time = (generators.sparse_total(motion) @ states[:, :, 0].T).T
                columns = [by_slot * (slots < acting), by_time[:, :, None], by_flip]
                self._states[own], self._tangents[own] = states[:, :, 0], np.concatenate(columns, 2)

    def outcomes(self, bases: Bases) -> Floats:
        return self._states[self._visible(bases)] @ self._walsh / len(self._walsh)

    def jacobian(self, bases: Bases) -> Floats:
        return self._walsh / len(self._walsh) @ self._tangents[self._visible(bases)]

    def gradient(self, bases: Bases, weights: Floats) -> Floats:
        costates = np.zeros(self._states.shape)
        np.add.at(costates, self._visible(bases), weights @ self._walsh / len(self._walsh))
        return np.tensordot(costates, self._tangents, 2)

    def means(self, paulis: Sequence[Pauli]) -> Floats:
        return self._states[:, self._places(paulis)].T

    def slopes(self, paulis: Sequence[Pauli]) -> Floats:
        return self._tangents[:, self._places(paulis)]

    def _places(self, paulis: Sequence[Pauli]) -> list[int]:
        return [pauli.x << self._qubits | pauli.z for pauli in paulis]

    def _visible(self, bases: Bases) -> tuple[Ints, Ints]:
        """Where the Pauli strings stand that each setting reads, one for each subset of qubits."""
        x, z = bases.x[:, None], (bases.z | ~bases.x)[:, None]
        return bases.moments[:, None], (x & self._masks) << self._qubits | z & self._masks

    def _pauli_means(self, start: Mixture) -> Floats:
        """Columns: the initial means, then their derivative by each chance of a flip."""
        masks, weights = self._masks, np.column_stack([start.weights, start.slopes])
        products = (start.kets[masks[:, None] ^ masks].conj() * start.kets) @ weights
        phases = 1j ** np.bitwise_count(masks[:, None] & masks)
        means = phases[:, :, None] * (self._walsh @ products)
        return np.reshape(means.real, (len(masks) ** 2, -1))


def _without_runaway(model: Model, dynamics: Floats, latest: float) -> Floats:
    """A fit may try a negative rate. One that is negative beyond all reason must not overflow."""
    rates, bounded = slice(model.slots.decay.start, model.slots.dephasing.stop), dynamics.copy()
    if latest > 0:
        bounded[rates] = np.maximum(dynamics[rates], -MOST_GROWTH / latest)
    return bounded


def _evolve(model: Model, dynamics: Floats, starts: Floats, times: Floats, slots: Ints) -> Floats:
    """(times, 4^n, columns): the first start, its derivatives by `slots`, and the other starts."""
    radius, size = _radius(model, dynamics), len(starts)
    longest = float(abs(times).max())
    if radius * longest > 200 + 4 * size:  # from here on an eigendecomposition is cheaper
        spectrum = _spectrum(model, dynamics.tobytes(), slots.tobytes(), longest)
        states = spectrum.evolve(starts.astype(complex), times).real
        tangents = spectrum.tangents(starts[:, :1].astype(complex), times)[:, :, 0].real
        return np.concatenate([states[:, :, :1], tangents, states[:, :, 1:]], axis=2)
    generators = lindblad(model.terms, model.size)
    total, stacked = generators.sparse_total(dynamics), generators.stacked(slots)
    unit = max(longest, 1e-100)  # derivatives are carried in units of it, so all columns are O(1)

    def apply(columns: Floats) -> Floats:
        moved: Floats = total @ columns
        moved[:, 1 : 1 + len(slots)] += (stacked @ columns[:, 0]).reshape(size, -1) / unit
        return moved

    columns = np.column_stack([starts[:, 0], np.zeros((size, len(slots))), starts[:, 1:]])
    evolved = chebyshev.propagate(apply, radius, columns, times)
    evolved[:, :, 1 : 1 + len(slots)] *= unit
    return evolved


def _radius(model: Model, dynamics: Floats) -> float:
    """The widest gap between energies, and room for the damping."""
    hamiltonian = 1j * schroedinger(model.terms, model.size).total(dynamics)
    rates = abs(dynamics[model.slots.decay]).sum() + abs(dynamics[model.slots.dephasing]).sum()
    return float(np.ptp(np.linalg.eigvalsh(hamiltonian)) + 2 * rates)


@lru_cache(maxsize=1)
def _spectrum(model: Model, dynamics: bytes, slots: bytes, longest: float) -> Spectrum:
    generators = lindblad(model.terms, model.size)
    total = generators.total(np.frombuffer(dynamics))
    # Equal rates can leave the generator without a full set of eigenvectors; a nudge restores them.
    nudge = np.random.default_rng(0).standard_normal(total.shape) / np.sqrt(len(total))
    values, vectors = np.linalg.eig(total + JITTER / longest * nudge)
    values, vectors = values.astype(complex), vectors.astype(complex)
    learned = np.frombuffer(slots, dtype=np.int64)
    return Spectrum(values, vectors, np.linalg.inv(vectors), generators, learned)
