import math

import numpy as np
import pytest
from pydantic import ValidationError

from obhl.errors import InputError
from obhl.model import Model


def model(**fields):
    definition = {
        "name": "test",
        "qubits": [7, 3, 12],
        "hamiltonian": {"family": {"graph": "chain"}, "sd": 0.1},
        "preparations": {"ground": {"kind": "steady"}},
    }
    return Model(definition | fields)


def test_a_chain_follows_the_listed_order_and_names_ascend():
    names = model().names
    assert {"X3 Y7", "Z3 Z12"} <= set(names)
    assert "X7 X12" not in names


def test_terms_override_and_add_in_any_spelling():
    terms = {"y7x3": 1.5, "Z12  Z7": {"mean": 2, "sd": 0}}
    built = model(hamiltonian={"family": {"graph": "chain"}, "sd": 0.1, "terms": terms})
    indices = built.indices(["X3 Y7", "z7 z12"])
    assert built.prior.mean[indices].tolist() == [1.5, 2]
    assert built.prior.sd[indices].tolist() == [0.1, 0]
    assert len(built.names) == 28


@pytest.mark.parametrize(
    ("units", "angular"),
    [
        (None, 1),
        ({"frequency": "MHz", "time": "us"}, math.tau),
        ({"frequency": "kHz", "time": "us"}, math.tau / 1000),
        ({"frequency": "GHz", "time": "s"}, math.tau * 1e9),
        ({"frequency": "rad/us", "time": "ns"}, 1e-3),
        ({"time": "ns"}, 1),
    ],
)
def test_units(units, angular):
    assert model(units=units).angular == pytest.approx(angular, rel=1e-12)


def test_mixing_adds_amplitude_times_control_and_leaves_rates_alone():
    built = model(
        units={"frequency": "MHz", "time": "us"},
        hamiltonian={"sd": 0.1, "terms": {"X7": 1.0}},
        controls={"drive": {"sd": 0.1, "terms": {"X7": 2.0, "Z3": 3.0}}},
        dissipation={"decay": {"3": {"mean": 0.25, "sd": 0.1}}},
    )
    dynamics = built.mixing(built.probe("ground", {"drive": -2})) @ built.prior.mean
    np.testing.assert_allclose(dynamics[built.slots.terms], [-3 * math.tau, -6 * math.tau])
    assert dynamics[built.slots.decay].tolist() == [0, 0.25, 0]
    assert built.probe("ground", {"drive": 0}) == built.probe("ground")


def test_a_prior_covariance_replaces_sds_and_correlates_samples():
    matrix = [[0.04, 0.054, 0], [0.054, 0.09, 0], [0, 0, 0]]
    built = model(prior_covariance={"names": ["z3", "X7", "Y12"], "matrix": matrix})
    indices, rng = built.indices(["Z3", "X7", "Y12"]), np.random.default_rng(0)
    samples = np.array([built.prior.sample(rng)[indices] for _ in range(4000)])
    np.testing.assert_allclose(np.cov(samples.T), matrix, atol=0.008)


def covariance(matrix, names=("X3", "X7")):
    return {"prior_covariance": {"names": names, "matrix": matrix}}


def quench(**fields):
    return {"preparations": {"p": {"kind": "quench", **fields}}}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"qubits": [1, 2, 1]}, "qubits: must name each qubit once; got 1 2 times"),
        ({"hamiltonian": {"terms": {"X7": 1}}}, "hamiltonian.terms.X7: needs an sd"),
        ({"hamiltonian": {"sd": 1, "terms": {"X0": 1}}}, r"qubits \(7, 3, 12\); got 0"),
        ({"hamiltonian": {"sd": 1}}, "hamiltonian: needs a family or terms"),
        ({"hamiltonian": {"sd": 1, "family": {"graph": {"grid": [2, 2]}}}}, "must hold 3 qubits"),
        ({"hamiltonian": {"sd": 1, "family": {"graph": [[3, 3]]}}}, "each qubit once"),
        (
            {"qubits": 2000, "hamiltonian": {"sd": 1, "family": {"graph": "all", "weight": 10}}},
            "hamiltonian.family: only 200000 more terms",
        ),
        (quench(state="01"), "one character for each of 3 qubits; got 2"),
        (quench(gates=[["h", 3]]), "gates need a state"),
        (quench(state="000", gates=[["cz", 3, 4]]), r"gates\[0\]: must name"),
        (quench() | {"units": {"frequency": "MHz"}}, "units.time: a quench needs"),
        ({"readout": {"3": {"p1_given_0": 0.5, "p0_given_1": 0.5}}}, "add up to less than 1"),
        ({"dissipation": {"decay": -1}}, "must be 0 or more; got -1"),
        ({"goal": {"terms": ["X7 X12"], "sd": 1}}, "goal.terms: must name the model's"),
        ({"lab": {"settings": [{"drive": 1}]}}, r"lab.settings\[0\].*got 'drive'"),
        (covariance([[1, 2], [2, 1]]), "positive definite"),
        (covariance([[1, 0.5], [0, 1]]), "symmetric"),
        (covariance([[1, 0], [0]]), "must be 2 by 2"),
        (covariance([[1]], ["X5"]), "must be parameters; got 'X5'"),
    ],
)
def test_a_wrong_definition_is_refused_by_name(fields, message):
    with pytest.raises(InputError, match=message):
        model(**fields)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"X3 Y7": 1, "y7 x3": 2}, "both mean 'X3 Y7'"),
        ({"X3 Y3": 1}, "names each qubit once"),
        ({"XX": 1}, "like 'X0 Y1'"),
        ({"I3": 1}, "identity has no effect"),
        ({"X3": "1.0"}, "must be a number"),
        ({"X3": float("nan")}, "must be finite"),
    ],
)
def test_a_misspelled_term_is_refused(terms, message):
    with pytest.raises(ValidationError, match=message):
        model(hamiltonian={"sd": 1, "terms": terms})
