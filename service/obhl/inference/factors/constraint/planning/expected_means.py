"""The Pauli means that a probe is expected to show: measured where they are, else predicted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from obhl.arrays import Bools, Complexes, Floats, Ints
from obhl.dynamics import DynamicsSettings, Mixture, Propagator, Subsystem
from obhl.dynamics.start import eigenbasis
from obhl.inference.factors.constraint.planning.times import places_among
from obhl.inference.factors.constraint.settings import ConstraintSettings
from obhl.inference.factors.context import Context
from obhl.inference.factors.planning import Knowledge
from obhl.inference.factors.workspace import Workspace
from obhl.memo import cached_property
from obhl.pauli import Pauli, set_bits
from obhl.pauli.regions import filled
from obhl_client.schemas.definition import Quench


@dataclass(frozen=True, eq=False)
class Means:
    """At `times`; the rest is (times, strings). `variance` is one shot's, with readout undone."""

    times: Floats
    values: Floats
    variance: Floats
    shots: Floats


@dataclass(frozen=True, eq=False)
class _Cluster:
    """Some `qubits`, the `slots` of the terms within them, and the `strings` predicted there."""

    qubits: list[int]
    slots: Ints
    propagator: Propagator
    strings: list[int]
    paulis: list[Pauli]


class Clusters:
    """Each pooled string is predicted on a few qubits around it, as if there were no others.

    Strings that are wider than a cluster are predicted as 0.
    """

    def __init__(
        self, workspace: Workspace, settings: ConstraintSettings, dynamics: DynamicsSettings
    ) -> None:
        self._workspace, self.settings, self._dynamics = workspace, settings, dynamics

    def steady(self, couplings: Floats, level: int) -> Floats:
        """(1, strings): the means in each cluster's eigenstate number `level`."""
        return self._means(
            couplings, np.zeros(1), lambda c: c.propagator.eigenstate(couplings[c.slots], level)
        )

    def quench(self, couplings: Floats, kets: Complexes, times: Floats) -> Floats:
        """(times, strings), from the product of `kets`, of shape (qubits, 2)."""
        return self._means(couplings, times, lambda c: Mixture.product(kets[c.qubits]))

    def _means(
        self, couplings: Floats, times: Floats, start: Callable[[_Cluster], Mixture]
    ) -> Floats:
        means = np.zeros((len(times), self._workspace.observables.size))
        means[:, 0] = 1.0
        for cluster in self._clusters:
            evolution = cluster.propagator.evolve(start(cluster), couplings[cluster.slots], times)
            means[:, cluster.strings] = evolution.means(cluster.paulis).T
        for whole, first, rest in self._products:
            means[:, whole] = means[:, first] * means[:, rest]
        return means

    @cached_property
    def _widest(self) -> int:
        """The most qubits of a string that is simulated."""
        observables, most = self._workspace.observables, self.settings.most_clusters
        size, width = observables.graph.size, self.settings.cluster_qubits
        if len(observables.masks) > max(most, 20 * size):
            return 2
        return size if size <= width + 1 else width

    @cached_property
    def _products(self) -> list[tuple[Ints, Ints, Ints]]:
        """Where supports are too many: wider strings, their first letter, and their rest."""
        if self._widest != 2:
            return []
        observables, found = self._workspace.observables, []
        place = {mask: s for s, mask in enumerate(observables.masks)}
        for weight in range(3, observables.weights.max() + 1):
            masks = [observables.masks[s] for s in np.flatnonzero(observables.weights == weight)]
            parts = [[place[own] for own in (m, m & -m, m & m - 1)] for m in masks]
            whole, first, rest = observables.offsets[np.array(parts).T[:, :, None]]
            words = np.arange(3**weight)
            found.append((whole + words, first + words % 3, rest + words // 3))
        return found

    @cached_property
    def _clusters(self) -> list[_Cluster]:
        """One around each widest support, which also serves the supports within that."""
        model, observables = self._workspace.model, self._workspace.observables
        width = self.settings.cluster_qubits
        width = model.size if model.size <= width + 1 else width
        strings: dict[int, list[int]] = {}
        cores: list[list[tuple[int, int]]] = [[] for _ in range(model.size)]
        for s in np.argsort(-observables.weights, kind="stable").tolist():
            mask = observables.masks[s]
            if not 0 < mask.bit_count() <= self._widest:
                continue
            near = cores[next(set_bits(mask))]
            if (around := next((c for core, c in near if not mask & ~core), None)) is None:
                around = filled(model.graph, mask, width)
                for qubit in set_bits(mask):
                    cores[qubit].append((mask, around))
            strings.setdefault(around, []).extend(range(*observables.offsets[s : s + 2]))
        return [self._cluster(mask, own) for mask, own in strings.items()]

    def _cluster(self, mask: int, strings: list[int]) -> _Cluster:
        model, qubits = self._workspace.model, list(set_bits(mask))
        near = np.unique(model.incidence[qubits].indices).tolist()
        slots = [k for k in near if not model.terms[k].mask & ~mask]
        subsystem = Subsystem(len(qubits), tuple(model.terms[k].on(qubits) for k in slots))
        paulis = [self._workspace.observables.pauli(s).on(qubits) for s in strings]
        propagator = Propagator(subsystem, self._dynamics)
        return _Cluster(qubits, np.array(slots, dtype=np.int64), propagator, strings, paulis)


def expected_means(
    knowledge: Knowledge,
    context: Context,
    times: Floats,
    needed: Bools,
    clusters: Clusters,
    rng: np.random.Generator,
) -> Means:
    """A mean with few shots is pulled towards its prediction, as by some shots more."""
    observables, settings = knowledge.workspace.observables, clusters.settings
    contrasts = np.append(1 - knowledge.model.readout.sum(axis=1), 1.0)
    contrast = contrasts[observables.qubits].prod(axis=1)[observables.support_of]
    shots, totals = np.zeros((2, len(times), observables.size))
    evidence = knowledge.evidence.get(context.probe)
    pooled = evidence.data.pooled if evidence else {}
    for t, own in zip(places_among(times, pooled), pooled.values(), strict=True):
        if t >= 0:
            shots[t] += own.sums.shots
            totals[t] += own.sums.totals / contrast
    weight = settings.prediction_shots * (shots < settings.shots_to_trust_means)
    if weight[:, needed].any():
        totals += weight * _predicted(knowledge, context, times, clusters, rng)
    values = np.clip(totals / np.maximum(shots + weight, 1), -1, 1)
    usual_shots = np.maximum(shots, settings.shots_to_choose_bases)
    variance = contrast**-2 - values**2 + observables.settings.pseudo_shots / usual_shots
    values[:, 0], variance[:, 0] = 1.0, 0.0
    return Means(times, values, variance, shots)


def _predicted(
    knowledge: Knowledge,
    context: Context,
    times: Floats,
    clusters: Clusters,
    rng: np.random.Generator,
) -> Floats:
    """Steady states stand in as the lowest eigenstates, and unknown starts as random products."""
    model, name, preparation = knowledge.model, context.probe.preparation, context.preparation
    couplings = knowledge.coefficients(context, knowledge.draw)[model.slots.terms]
    if not isinstance(preparation, Quench):
        steady = [n for n, p in model.definition.preparations.items() if p.kind == "steady"]
        means = clusters.steady(couplings, steady.index(name))
    elif preparation.state and not preparation.gates:
        kets = np.array([eigenbasis(character)[:, 0] for character in preparation.state])
        return clusters.quench(couplings, kets, times)
    else:  # seeded by the name, so that it is the same state under all controls
        parts = np.random.default_rng(list(name.encode())).normal(size=(model.size, 2, 2))
        parts /= np.linalg.norm(parts, axis=(1, 2), keepdims=True)
        means = clusters.quench(couplings, parts.view(complex)[:, :, 0], times)
    if knowledge.rehearsal:
        return means
    observables = knowledge.workspace.observables
    typical = 3.0 ** (-observables.weights[observables.support_of] / 2)
    return means + clusters.settings.doubt * typical * rng.standard_normal(observables.size)
