"""What the update is compared with: the printed algorithm, least squares, and the best possible."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np

from benchmarks.scenarios import Scenario
from obhl.arrays import Complexes, Floats
from obhl.inference.paper import Belief, Constraints, PauliEstimator, online_learning
from obhl.model import Model, Probe
from obhl_client.schemas.batch import Batch, Record
from tests.support.dense_paulis import matrices

_KETS = {"0": [1, 0], "1": [0, 1], "+": [1, 1], "-": [1, -1], "r": [1, 1j], "l": [1, -1j]}
_EIGENKETS = {"X": "+-", "Y": "rl", "Z": "01"}


def grouped(model: Model, records: Iterable[Record]) -> dict[Probe, dict[float, list[Record]]]:
    groups: dict[Probe, dict[float, list[Record]]] = defaultdict(lambda: defaultdict(list))
    for record in records:
        groups[model.probe(record.preparation, record.controls)][record.time or 0.0].append(record)
    return groups


def printed(model: Model, batches: Sequence[Batch]) -> Belief:
    """Algorithm 1, with one step for each steady probe of each batch."""
    constraints = Constraints(model)
    submodels = (
        constraints.submodel(probe, constraints.estimate(by_time[0.0]))
        for batch in batches
        for probe, by_time in grouped(model, batch.records).items()
    )
    return online_learning(Belief.prior(model), submodels)


def least_squares(model: Model, records: Sequence[Record]) -> Belief:
    """Ordinary least squares on the couplings, with the controls at their prior means.

    A quench is integrated by the trapezoid rule. The noise is judged from the residuals.
    """
    constraints, terms = Constraints(model), PauliEstimator(model, model.terms)
    controls_only = model.prior.mean.copy()
    controls_only[model.couplings] = 0
    left, right = [], []
    for probe, by_time in grouped(model, records).items():
        times, field = sorted(by_time), (model.mixing(probe) @ controls_only)[model.slots.terms]
        ks = np.array([constraints.matrix(constraints.estimate(by_time[t]).means) for t in times])
        changes = np.zeros((1, len(field)))
        if len(times) > 1:
            ks = np.diff(times)[:, None, None] * (ks[1:] + ks[:-1]) / 2
            changes = np.diff([terms(by_time[t]).means for t in times], axis=0)
        left += list(ks)
        right += list(-changes - ks @ field)
    matrix, target = np.vstack(left), np.concatenate(right)
    inverse = np.linalg.pinv(matrix)
    mean = inverse @ target
    noise = np.sum((matrix @ mean - target) ** 2) / (len(target) - len(mean))
    return Belief(mean, noise * inverse @ inverse.T)


def cramer_rao(scenario: Scenario) -> Floats:
    """The couplings' least possible variances, given the prior, the controls and the true states.

    The Fisher information comes from finite differences of a dense simulation.
    """
    model, truth = Model(scenario.definition), scenario.truth()
    operators, values = matrices(model.terms, model.size), np.array([truth[n] for n in model.names])
    groups = defaultdict(list)
    for m in scenario.measurements:
        groups[model.probe(m.preparation, m.controls), m.time].append(m)
    information = np.diag(model.prior.sd[model.couplings] ** -2.0)
    for (probe, time), measurements in groups.items():
        h = (model.mixing(probe) @ values)[model.slots.terms]
        nudged = h + 1e-6 * np.vstack([np.zeros(len(h)), np.eye(len(h))])
        states = _states(model, probe, time, np.tensordot(nudged, operators, 1))
        bras = np.vstack([_bras(m.bases) for m in measurements])
        chances = np.einsum("noj,oj->no", bras @ states, bras.conj()).real
        shots = np.repeat([m.shots for m in measurements], 2**model.size)
        slopes = (chances[1:] - chances[0]) / 1e-6
        information += slopes * (shots / np.maximum(chances[0], 1e-9)) @ slopes.T
    return np.linalg.inv(information).diagonal()


def _states(model: Model, probe: Probe, time: float | None, hamiltonians: Complexes) -> Complexes:
    true = model.definition.simulator.preparations[probe.preparation]
    energies, vectors = np.linalg.eigh(hamiltonians)
    adjoints = vectors.conj().transpose(0, 2, 1)
    if time is not None:
        start = adjoints @ reduce(np.kron, map(_ket, true.state))
        kets = np.einsum("nij,nj->ni", vectors, np.exp(-1j * energies * time) * start)
        return kets[:, :, None] * kets[:, None].conj()
    weights = np.exp((energies[:, :1] - energies) / (true.temperature or 1e-9))
    return vectors * (weights / weights.sum(axis=1, keepdims=True))[:, None] @ adjoints


def _ket(character: str) -> Complexes:
    return np.array(_KETS[character], dtype=complex) / np.linalg.norm(_KETS[character])


def _bras(bases: str) -> Complexes:
    return reduce(np.kron, [np.conj([_ket(c) for c in _EIGENKETS[letter]]) for letter in bases])
