"""Named and derived parameters and the letter N, from a definition to a probe's coefficients."""

import math

import numpy as np
import pytest
import qutip
from pydantic import ValidationError

from obhl.errors import InputError
from obhl.inference.graph import LinearMap
from obhl.inference.learner.settings import Settings
from obhl.inference.learner.storage import fingerprint
from obhl.inference.paper import Belief
from obhl.model import Model
from obhl.simulator import Device
from obhl_client.adapters import to_qutip_operator
from obhl_client.schemas.batch import Record
from tests.support import quenches

UNIT = {"mean": 1, "sd": 0.1}


def model(terms=None, **fields):
    definition = {
        "name": "test",
        "qubits": [7, 3],
        "parameters": {"a": UNIT, "b": {"mean": 0, "sd": 0.5}},
        "hamiltonian": {"terms": terms or {"X7": "a"}},
        "preparations": {"p": {"kind": "quench", "state": "0+"}},
    }
    return Model(definition | fields)


def context(built, **controls):
    return Settings().workspace(built).context(built.probe("p", controls))


def test_terms_with_n_are_projectors_in_the_model_the_simulator_and_the_adapters():
    terms = {"n7 n3": "2 * a", "X3 N7": UNIT, "N3": "b - 3", "Z7": UNIT}
    built = model(terms, simulator={"truth": {"a": 1, "b": 0, "X3 N7": 1, "Z7": 1}})
    n, one = qutip.num(2), qutip.qeye(2)
    wanted = qutip.tensor(n, 2 * n + qutip.sigmax()) + qutip.tensor(qutip.sigmaz(), one)
    wanted -= 3 * qutip.tensor(one, n)
    wanted -= wanted.tr() / 4
    assert built.names[:4] == ("N3 N7", "X3 N7", "N3", "Z7")
    for couplings in (
        dict(zip(built.terms, context(built).prior_mean, strict=False)),
        Device(built)._truth.hamiltonian(()),
    ):
        strings = (c * quenches.pauli(built, built.register.term(t)) for t, c in couplings.items())
        assert sum(strings) == wanted
    means = dict(zip(built.names[:4], built.prior.mean, strict=False))
    assert to_qutip_operator(means, [7, 3]) == wanted


def test_linear_expressions_give_a_linear_map_with_their_constants():
    built = model(
        {"X7": "(a - 5) / 2", "Y7": "twice * known"},
        parameters={"a": UNIT, "known": 3, "twice": "2 * a", "square": "a ** 2"},
        controls={"drive": {"terms": {"X7": "a ** 3"}}},
    )
    own, values = context(built).map, built.prior.mean + 10 * built.prior.sd
    assert isinstance(own, LinearMap)
    assert own.coefficients(values)[:2] == pytest.approx([-1.5, 12])
    assert context(built, drive=2).map.coefficients(values)[:2] == pytest.approx([14.5, 12])


def test_every_place_takes_an_expression_and_the_jacobian_is_its_slope():
    built = model(
        {"X7": "a * cos(b)", "N3 N7": "a / 2 ** b", "Z3": UNIT},
        units={"frequency": "MHz", "time": "us"},
        controls={"drive": {"terms": {"X7": "exp(b)", "Z3": "a"}}},
        dissipation={"decay": "1 / (50 * a)", "dephasing": {"3": "b ** 2"}},
        readout={"7": {"p1_given_0": "0.02 * a ** 2"}},
        time_offset="b / 100",
    )
    own, slots, values = context(built, drive=0.5).map, built.slots, built.prior.mean.copy()
    values[built.indices(["a", "b"])] = 2, 0.3
    found = own.coefficients(values)
    assert found[0] == pytest.approx(math.tau * (2 * math.cos(0.3) + 0.5 * math.exp(0.3)))
    assert found[slots.rates] == pytest.approx([0.01, 0.01, 0, 0.09, 0, 0])
    assert built.readout[0, 0] + found[slots.p1_given_0][0] == pytest.approx(0.08)
    assert found[slots.time_offset] == pytest.approx(0.003)
    steps = 1e-6 * np.eye(len(values))
    slopes = [(own.coefficients(values + h) - own.coefficients(values - h)) / 2e-6 for h in steps]
    np.testing.assert_allclose(own.jacobian(values).toarray().T, slopes, atol=1e-7)


@pytest.mark.parametrize(
    ("text", "sd"), [("b ** 2", 0.35), ("b * c", 0.25), ("(b - c) ** 2", 0.71)]
)
def test_a_slope_that_vanishes_at_the_prior_mean_hides_nothing(text, sd):
    zero = {"mean": 0, "sd": 0.5}
    built = model({"X7": text, "Z3": "0 * pi"}, parameters={"b": zero, "c": zero})
    own = context(built)
    assert own.learned.tolist() == [0]
    assert np.flatnonzero(own.active).tolist() == [0]
    assert 0.8 * sd < own.prior_variance[0] ** 0.5 < 2 * sd
    assert 0.8 * sd < built.prior.spread[0] < 2 * sd


def test_a_map_stays_finite_outside_an_expressions_domain():
    built = model({"X7": "sqrt(a)", "Y7": "1 / a", "Z7": "exp(a ** 2)"})
    own, values = context(built).map, built.prior.mean.copy()
    for values[built.index["a"]] in (-1, 0, 1e-200, 1e3):
        assert abs(own.coefficients(values)).max() < 1e4
        assert np.isfinite(own.jacobian(values).data).all()


def test_a_prior_covariance_of_named_parameters_reaches_the_derived():
    given = {"names": ["a", "b"], "matrix": [[1, 0.99], [0.99, 1]]}
    built = model({"X7": "a - b"}, parameters={"a": 1, "b": {"mean": 0}}, prior_covariance=given)
    assert built.prior.spread[0] == pytest.approx(0.02**0.5)


def doubling(levels):
    return {"p0": UNIT} | {f"p{k + 1}": f"p{k} + p{k}" for k in range(levels)}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"terms": {"X7": "2 * c"}}, r"hamiltonian.terms.X7: must use .* \(a, b\); got 'c'"),
        ({"terms": {"X7": "a * time"}}, "hamiltonian.terms.X7: .* got 'time'"),
        ({"terms": {"X7": "1 / b"}}, "hamiltonian.terms.X7: must be finite .* got inf"),
        ({"terms": {"X7": "log(-a)"}}, "hamiltonian.terms.X7: must be finite .* got nan"),
        ({"terms": {"X7": "9 ** 9 ** 9 ** 9"}}, "hamiltonian.terms.X7: must be finite"),
        ({"terms": {"X7": "sqrt(b)"}}, "hamiltonian.terms.X7: must have a finite slope"),
        ({"terms": {"N7 N4": "a"}}, "hamiltonian.terms.N4 N7: must name the experiment's qubits"),
        ({"parameters": {"a": "b", "b": "1 + a"}}, "parameters.a: .* cycle a -> b -> a"),
        ({"parameters": {"a": "a"}}, "parameters.a: must not depend on itself"),
        ({"parameters": {"a": "1 / 0"}}, "parameters.a: must be finite"),
        ({"parameters": {"a": {"mean": 1}}}, "parameters.a: needs an sd"),
        ({"parameters": doubling(60)}, "parameters.p10: an expression has at most 2000"),
        (
            {"parameters": doubling(9) | {f"q{k}": "p9" for k in range(500)}},
            "all expressions together have at most 500000",
        ),
        ({"controls": {"u": {"terms": {"Z3": "a +"}}}}, "controls.u.terms.Z3: an expression needs"),
        ({"dissipation": {"decay": {"3": "-a"}}}, "dissipation.decay.3: a rate's mean must be 0"),
        ({"readout": {"3": {"p0_given_1": "a"}}}, "readout.3: .* add up to less than 1"),
        ({"time_offset": "c"}, "time_offset: must use the names"),
        (
            {"prior_covariance": {"names": ["X7"], "matrix": [[1]]}},
            "prior_covariance.names: must have priors of their own; got 'X7'",
        ),
    ],
)
def test_a_wrong_expression_is_refused_by_name(fields, message):
    with pytest.raises(InputError, match=message):
        model(**fields)


@pytest.mark.parametrize(
    "name", ["X0", "n1", "I2", "x1y2", "time", "time_offset", "pi", "exp", "2a", "a-b", "é", "a\n"]
)
def test_a_name_that_could_be_misread_is_refused(name):
    with pytest.raises(ValidationError, match="a parameter's name must"):
        model(parameters={"a": UNIT, name: UNIT})


def test_a_control_may_share_a_parameters_name():
    assert model(controls={"a": {"terms": {"Z3": "a"}}}).names == ("X7", "a/Z3", "a", "b")


def test_n_counts_towards_the_limits_and_is_no_observable():
    definition = model({"N3 N7": "a"}).definition
    with pytest.raises(InputError, match="only 3 more terms"):
        Model(definition, max_terms=3)
    with pytest.raises(ValidationError, match="N on at most 8 qubits"):
        model({" ".join(f"N{q}" for q in range(9)): "a"}, qubits=9)
    with pytest.raises(ValidationError, match="N has no parity"):
        Record(preparation="p", observable="N3", counts={"0": 1})


def test_the_papers_algorithm_refuses_what_it_would_take_for_fixed():
    with pytest.raises(InputError, match=r"hamiltonian\.terms\.X7: must be a prior"):
        Belief.prior(model())


def test_a_definition_without_additions_dumps_as_it_did_and_keeps_its_stored_state():
    start = {"kind": "quench", "state": "0+", "gates": [["cz", 0, 1]], "state_error": 0.01}
    built = Model(
        {
            "name": "a",
            "qubits": 2,
            "hamiltonian": {"sd": 1, "terms": {"X0": 1, "Z0 Z1": {"mean": 0, "sd": 2}}},
            "preparations": {"p": start},
            "dissipation": {"decay": 0.1},
            "readout": {"0": {"p1_given_0": {"mean": 0.1, "sd": 0.01}}},
            "time_offset": 0.1,
        }
    )
    assert "parameters" not in built.definition.model_dump_json()
    assert fingerprint(built) == "eb156fa70eb44adf3d76eb280aa44dac"


def test_the_simulator_draws_again_where_an_expression_would_be_impossible():
    fields = {"terms": {"X7": "sqrt(b + 0.1)"}, "dissipation": {"decay": "a - 0.99"}}
    truths = [Device(model(**fields, simulator={"seed": seed})).truth for seed in range(20)]
    assert len({truth["b"] for truth in truths}) == 20
    for truth in truths:
        assert truth["X7"] == pytest.approx(math.sqrt(truth["b"] + 0.1))
        assert 0 <= truth["decay/3"] == pytest.approx(truth["a"] - 0.99)
    with pytest.raises(InputError, match=r"simulator\.truth\.X7: must be finite"):
        Device(model(**fields, simulator={"truth": {"b": -1}}))
    with pytest.raises(InputError, match=r"simulator\.truth\.c: must be left out"):
        Device(model(parameters={"a": UNIT, "c": "2 * a"}, simulator={"truth": {"c": 5}}))
