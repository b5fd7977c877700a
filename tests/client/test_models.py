"""The builders' definitions, against Hamiltonians written out in QuTiP."""

import itertools
import json

import numpy as np
import pytest
import qutip

from obhl.inference import Learner
from obhl_client import Estimate, FormatError
from obhl_client.adapters import to_qutip_operator
from obhl_client.models import idle_transmons, ion_chain, rydberg_atoms

X, Y, Z, N = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz(), qutip.num(2)


def about(mean):
    return {"mean": mean, "sd": 0.1}


def on(operator, *qubits):
    return qutip.tensor([operator if q in qubits else qutip.qeye(2) for q in range(3)])


def assert_means(definition, wanted, **controls):
    findings = Learner(json.loads(json.dumps(definition))).fit().findings
    terms = Estimate(**vars(findings), version=0, batches=0, pending=0).couplings(controls)
    found = to_qutip_operator(terms, [0, 1, 2])
    np.testing.assert_allclose(found.full(), (wanted - wanted.tr() / 8).full(), atol=1e-9)
    return {parameter.name: parameter for parameter in findings.parameters}


def test_idle_transmons():
    edges = np.array([[1, 0], [1, 2]])
    definition = idle_transmons("a", edges, detuning=about(3), zz=about(50), t1=100, t2=80)
    wanted = 3 * sum(on(N, q) for q in range(3)) + 50 * (on(N, 0, 1) + on(N, 1, 2))
    found = assert_means(definition, wanted)
    assert found["decay/1"].mean / 2 + found["dephasing/1"].mean == pytest.approx(1 / 80)


@pytest.mark.parametrize(("pair_sd", "free"), [(None, "alpha"), (5, "J_0_2")])
def test_ion_chain(pair_sd, free):
    definition = ion_chain("a", 3, j0=about(400), alpha=about(1.2), field=7, pair_sd=pair_sd)
    pairs = itertools.combinations(range(3), 2)
    wanted = sum(200 / (b - a) ** 1.2 * (on(X, a, b) + on(Y, a, b)) for a, b in pairs)
    found = assert_means(definition, wanted + 7 * sum(on(Z, q) for q in range(3)))
    assert found[free].sd == (pair_sd or 0.1)


@pytest.mark.parametrize(("each_atom", "free"), [(False, "gain"), (True, "offset_2")])
def test_rydberg_atoms(each_atom, free):
    priors = {"c6": about(5e6), "gain": about(1.1), "offset": about(0.4)}
    positions = [(0, 0), (6, 8), (6, 16)]
    definition = rydberg_atoms("a", positions, **priors, each_atom=each_atom, reach=12)
    wanted = sum(1.1 * 15 * on(X, q) / 2 - 2.4 * on(N, q) for q in range(3))
    wanted += 5 * on(N, 0, 1) + 5e6 / 8**6 * on(N, 1, 2)
    assert assert_means(definition, wanted, omega=15, delta=2)[free].sd == 0.1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: idle_transmons("a", [(1, 1)], detuning=0, zz=0), "edges"),
        (lambda: idle_transmons("a", [(0, 1)], detuning=0, zz=0, t1=10, t2=21), "up to 2 t1"),
        (lambda: ion_chain("a", 3, j0={"mean": 1}, alpha=1), "a mean and an sd"),
        (lambda: rydberg_atoms("a", [(0, 0), (0, 0)], c6=1, gain=1, offset=0), "must all differ"),
    ],
)
def test_what_describes_no_device_is_refused(build, message):
    with pytest.raises(FormatError, match=message):
        build()


def test_transmons_may_be_uncoupled():
    definition = idle_transmons("few", [(0, 1)], detuning=0, zz=1, qubits=[5, 1])
    assert definition["qubits"] == [0, 1, 5]
    assert list(definition["hamiltonian"]["terms"]) == ["N0", "N1", "N5", "N0 N1"]


@pytest.mark.parametrize("edge", [("QB2", "QB1"), (0, 1.5), (-1, 0)])
def test_an_edge_of_anything_but_labels_is_refused_with_the_way_to_names(edge):
    with pytest.raises(FormatError, match="qubit_names"):
        idle_transmons("named", [edge], detuning=0, zz=1)


def test_the_table_leads_with_the_labs_own_unknowns_and_a_wrong_name_is_explained():
    priors = {"gain": {"mean": 1, "sd": 0.1}, "offset": {"mean": 0, "sd": 1}}
    findings = Learner(rydberg_atoms("a", [(0, 0), (9, 0)], c6=5e6, **priors)).fit().findings
    estimate = Estimate(**dict(findings), version=0, batches=0, pending=0, revision=1)
    rows = [line.split() for line in str(estimate).splitlines()[3:]]
    assert [row[0] for row in rows[:3]] == ["gain", "offset", "C6"]
    assert not any("-0" in row for row in rows)
    with pytest.raises(KeyError, match="integer labels") as caught:
        estimate["decay/QA"]
    assert caught.value.args == ("decay/QA",)
