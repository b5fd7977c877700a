"""Predictions on clusters, against QuTiP on the whole system."""

import numpy as np
import pytest
import qutip

from obhl.inference.factors.constraint.planning.expected_means import Clusters
from obhl.inference.factors.constraint.settings import ConstraintSettings
from obhl.inference.learner.settings import Settings
from obhl.model import Model
from tests.support.design import STEADY, chain, experiment

MATRICES = {"X": qutip.sigmax(), "Y": qutip.sigmay(), "Z": qutip.sigmaz()}


def operator(pauli, size):
    letters = pauli.letters
    return qutip.tensor([MATRICES.get(letters.get(q), qutip.qeye(2)) for q in range(size)])


def system(size):
    model, rng = Model(experiment(size, chain(), {"g": STEADY})), np.random.default_rng(size)
    settings = Settings()
    workspace = settings.workspace(model)
    couplings, observables = rng.normal(size=len(model.terms)), workspace.observables
    hamiltonian = sum(c * operator(t, size) for c, t in zip(couplings, model.terms, strict=True))
    strings = [operator(observables.pauli(n), size) for n in range(observables.size)]
    return (
        Clusters(workspace, settings.constraint, settings.dynamics),
        couplings,
        hamiltonian,
        strings,
    )


def test_a_small_systems_eigenstates_are_exact():
    clusters, couplings, hamiltonian, strings = system(4)
    exact = qutip.expect(strings, hamiltonian.eigenstates()[1][2])
    assert clusters.steady(couplings, 2)[0] == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize(("size", "time", "tolerance"), [(4, 1.3, 1e-8), (7, 0.1, 0.03)])
def test_a_quench_is_right_until_the_clusters_edge_is_felt(size, time, tolerance):
    clusters, couplings, hamiltonian, strings = system(size)
    kets = np.random.default_rng(0).normal(size=(size, 2, 2)) @ [1, 1j]
    kets /= np.linalg.norm(kets, axis=1, keepdims=True)
    start = qutip.tensor([qutip.Qobj(ket) for ket in kets])
    exact = [qutip.expect(strings, (-1j * t * hamiltonian).expm() @ start) for t in (0, time)]
    assert abs(np.subtract(*exact)).max() > 0.3
    predicted = clusters.quench(couplings, kets, np.array([0, time]))
    assert predicted == pytest.approx(np.array(exact), abs=tolerance)


def test_on_a_dense_graph_wide_strings_are_products_which_is_exact_for_a_product_state():
    size, settings = 12, Settings(constraint=ConstraintSettings(most_clusters=1))
    terms = {f"X{a} Y{b}": 0 for a in range(size) for b in range(a)}
    model = Model(experiment(size, {"terms": terms, "sd": 1}, {"g": STEADY}))
    workspace = settings.workspace(model)
    clusters, observables = (
        Clusters(workspace, settings.constraint, settings.dynamics),
        workspace.observables,
    )
    kets = np.random.default_rng(0).normal(size=(size, 2, 2)) @ [1, 1j]
    kets /= np.linalg.norm(kets, axis=1, keepdims=True)
    bloch = [{p: qutip.expect(m, qutip.Qobj(ket)) for p, m in MATRICES.items()} for ket in kets]
    letters = (observables.pauli(n).letters for n in range(observables.size))
    exact = [np.prod([bloch[q][p] for q, p in own.items()]) for own in letters]

    predicted = clusters.quench(np.ones(len(model.terms)), kets, np.zeros(1))

    assert clusters._products
    assert predicted[0] == pytest.approx(exact, abs=1e-9)
