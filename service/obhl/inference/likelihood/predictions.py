"""What a probe would show at given dynamics: `model.mixing(probe) @ parameters`."""

from collections.abc import Iterator, Sequence

import numpy as np

from obhl.arrays import Floats, Ints
from obhl.inference.likelihood.deviance import BACKGROUND_SHARE
from obhl.inference.likelihood.evolution import Simulation
from obhl.inference.likelihood.settings import Bases, Readout, through
from obhl.model import Model, Probe
from obhl.pauli import Pauli

Candidate = tuple[float, Sequence[int], str]  # a time, qubit positions, and a basis for each


def pauli_means(
    model: Model, probe: Probe, dynamics: Floats, paulis: Sequence[Pauli], times: Sequence[float]
) -> Floats:
    """(paulis, times), without readout error. `time_offset` is added to the times."""
    simulation, at = Simulation(model, probe), np.array(times, dtype=float)
    means = np.empty((len(paulis), len(at)))
    for span in simulation.spans(len(at)):
        means[:, span] = simulation.evolve(dynamics, at[span], derivatives=False).means(paulis)
    return means


def mean_slopes(
    model: Model, probe: Probe, dynamics: Floats, paulis: Sequence[Pauli], times: Sequence[float]
) -> tuple[Ints, list[Floats]]:
    """The slots of the learned terms, and at each time the means' slopes: (paulis, slots)."""
    simulation, at = Simulation(model, probe), np.array(times, dtype=float)
    slots = simulation.slots[simulation.slots < model.slots.terms.stop]
    slopes: list[Floats] = []
    for span in simulation.spans(len(at)):
        slopes += list(simulation.evolve(dynamics, at[span]).slopes(paulis)[:, :, : len(slots)])
    return slots, slopes


def information_roots(
    model: Model, probe: Probe, dynamics: Floats, candidates: Sequence[Candidate]
) -> tuple[Ints, list[Floats]]:
    """The learned slots, and for each candidate an R whose R' R is one shot's Fisher information.

    R has a column for each of those slots, and no more rows than it has columns or outcomes. The
    readout is the experiment's own.
    """
    simulation = Simulation(model, probe)
    paulis = [Pauli.from_letters(dict(zip(q, b, strict=True))) for _, q, b in candidates]
    x, z = np.array(paulis, dtype=np.int64).reshape(-1, 2).T
    times, moments = np.unique([time for time, _, _ in candidates], return_inverse=True)
    roots: dict[int, Floats] = {}
    for span in simulation.spans(len(times)):
        own = np.flatnonzero((moments >= span.start) & (moments < span.stop))
        own = own[np.argsort(moments[own], kind="stable")]
        bases = Bases(moments[own] - span.start, x[own], z[own])
        for places, some in _roots(simulation, dynamics, times[span], bases):
            roots.update(zip(own[places].tolist(), some, strict=True))
    return simulation.slots, [roots[i] for i in range(len(candidates))]


def _roots(
    simulation: Simulation, dynamics: Floats, times: Floats, bases: Bases
) -> Iterator[tuple[Ints, Floats]]:
    evolution, model = simulation.evolve(dynamics, times), simulation.model
    for places in bases.alike(np.zeros(len(bases), dtype=bool)):
        some = bases[places]
        errors = np.broadcast_to(model.readout, (len(some), model.size, 2))
        readout = simulation.recalibrated(Readout(some.x | some.z, errors, False), dynamics)
        true = evolution.outcomes(some)
        reported = through(readout.channel(), true[:, :, None])[:, :, 0]
        scales = (np.maximum(reported, 0) + BACKGROUND_SHARE / readout.outcomes) ** -0.5
        by_readout = simulation.readout_jacobian(readout, true, reported)
        for part, jacobian in simulation.jacobians(evolution, some, readout, by_readout):
            root = jacobian[:, :, simulation.learned_columns] * scales[part, :, None]
            is_tall = root.shape[1] > root.shape[2] > 0
            yield places[part], np.asarray(np.linalg.qr(root, mode="r")) if is_tall else root
