"""Predictions against QuTiP and closed forms, and their error bars against the posterior."""

import numpy as np
import pytest

from benchmarks.parameters import prior
from benchmarks.scenarios import Scenario, sweep
from obhl.errors import InputError
from obhl.inference import Learner
from obhl.inference.factors.likelihood import LikelihoodSettings
from obhl.inference.learner.settings import Settings
from obhl.model import Model
from tests.inference.factors.likelihood.test_sequences import ECHO, RATES, WINDOWS, driven, idle
from tests.support.qutip_sequences import chances, random_steps

AXES = {"X": [1, 0, 0], "Y": [0, 1, 0], "Z": [0, 0, 1]}


def by_qutip(model, values, asked, with_readout):
    letters = {int(word[1:]): word[0] for word in asked["observable"].split()}
    read = {"qubits": list(letters), "axes": [AXES[letter] for letter in letters.values()]}
    mean = chances(model, values, asked | read).reshape([2] * len(letters))
    for label in letters:
        up, down = model.readout[model.register.position(label)] * with_readout
        if with_readout:
            up, down = up + values.get(f"p1_given_0_error/{label}", 0), down
        mean = np.tensordot([1 - 2 * up, 2 * down - 1], mean, 1)
    return float(mean)


def narrow(model):
    """Its priors a thousand times narrower, so that first order is exact."""
    free = model.prior.free
    matrix = np.diag((1e-3 * model.prior.sd[free]) ** 2).tolist()
    covariance = {"names": [model.names[i] for i in free], "matrix": matrix}
    return Model(model.definition.model_dump() | {"prior_covariance": covariance})


@pytest.mark.parametrize("with_readout", [False, True])
@pytest.mark.parametrize("way", ["block", "idle", "closure"])
def test_means_and_their_spread_under_the_prior_agree_with_qutip(way, with_readout):
    readout = {1: {"p1_given_0": prior(0.03, 0.01), "p0_given_1": 0.08}}
    rng, asked = np.random.default_rng(0), {"preparation": "p", "time": 0.7}
    if way == "block":
        model = driven([4, 1], {"state_error": 0.04}, dissipation=RATES, readout=readout)
        asked |= {"sequence": random_steps(rng, [4, 1], ["u", "v"], 1), "observable": "Y1 X4"}
    else:
        steps = ECHO if way == "idle" else [{"duration": "time", "controls": {"u": 1}}]
        model, asked = idle(readout=readout), asked | {"sequence": steps, "observable": "X0 Z1 Y2"}
    model = narrow(model)
    fit = Learner(model, settings=Settings(likelihood=WINDOWS) if way == "closure" else None).fit()
    found = fit.predict([asked], with_readout=with_readout)

    def at(shift):
        values = model.prior.derived.completed(model.prior.mean + shift)
        return by_qutip(model, dict(zip(model.names, values, strict=True)), asked, with_readout)

    centre, steps = at(0), np.diag(model.prior.sd)[model.prior.free]
    assert found.means == pytest.approx([centre], abs=1e-5)
    assert found.sds == pytest.approx(
        [np.linalg.norm([at(own) - centre for own in steps])], rel=0.02
    )


def ramsey(terms, times, bases="XY", **fields):
    definition = {
        "name": "ramsey",
        "qubits": 1,
        "hamiltonian": {"terms": terms},
        "preparations": {"p": {"kind": "quench", "state": "+"}},
        "simulator": {"truth": {"Z0": 1}},
    }
    return Scenario(definition | fields, sweep([("p", {})], bases, 1000, times), 0).fit()


def test_a_crest_is_not_certain_and_a_lost_phase_is_anything():
    fit = ramsey({"Z0": prior(1, 0.1)}, [0.3, 0.6])
    (h,), (sd,) = fit.mean, fit.sd
    crest = 5 * np.pi / h
    found = fit.predict({"preparation": "p", "time": t, "observable": "X0"} for t in (crest, 1e4))
    fading = np.exp(-2 * (sd * crest) ** 2)
    assert found.means[0] == pytest.approx(fading, abs=0.05)
    assert found.sds == pytest.approx([(1 - fading**2) / 2**0.5, 0.5**0.5], rel=0.3)


def test_rivals_widen_only_what_they_disagree_on():
    fit = ramsey({"Z0": prior(0, 1)}, [0.3, 0.6, 1], "X")
    found = fit.predict(
        {"preparation": "p", "time": 0.8, "observable": own} for own in ("X0", "Y0")
    )
    assert [warning.code for warning in found.warnings] == ["ambiguous"]
    assert found.means == pytest.approx([np.cos(1.6), 0], abs=0.05)
    assert (found.sds[0] < 0.03, found.sds[1] > 0.9) == (True, True)


def test_the_start_is_as_learned_and_as_open_as_its_prior_where_it_was_not():
    quench = {"p": {"kind": "quench", "state": "+", "state_sd": 0.1}}
    noise = {"Z0": {"shape": "gaussian", "size": 0.01}}
    truth = {"truth": {"Z0": 1, "state_sd/p": 0, "flip/p/0": 0.08}}
    fit = ramsey(
        {"Z0": prior(1, 0.1)}, [0, 0.3, 1], preparations=quench, fluctuations=noise, simulator=truth
    )
    found = fit.predict({"preparation": "p", "time": 0, "observable": own} for own in ("X0", "Z0"))
    assert found.means == pytest.approx([0.84, 0], abs=0.04)
    assert (found.sds[0] < 0.02, found.sds[1]) == (True, pytest.approx(0.1))


def test_a_cluster_allows_for_its_bias():
    terms = {f"{p}{q} {p}{q + 1}": 1 + (p == "Z") for q in range(7) for p in "XYZ"}
    definition = {
        "name": "chain",
        "qubits": 8,
        "hamiltonian": {"sd": 0, "terms": terms},
        "preparations": {"p": {"kind": "quench", "state": "0+1r0-1l"}},
    }
    small = {"most_closed_qubits": 0, "most_block_qubits": 0, "cluster_qubits": 5, "core_qubits": 5}
    asked = [
        {"preparation": "p", "time": t, "observable": "Z3"} for t in (0.02, 0.1, 0.2, 0.4, 0.8)
    ]
    exact = Learner(definition).fit().predict(asked)
    found = (
        Learner(definition, settings=Settings(likelihood=LikelihoodSettings(**small)))
        .fit()
        .predict(asked)
    )
    misses = abs(np.subtract(found.means, exact.means))
    assert (misses < 2 * np.array(found.sds) + 1e-9).all()
    assert found.sds[0] < 1e-3 < misses[-1]


def test_what_cannot_be_simulated_is_refused_by_its_place():
    fit = Learner(
        driven(preparations={"p": {"kind": "quench", "state": "000"}, "s": {"kind": "steady"}})
    ).fit()
    asked = [{"preparation": "p", "time": 1}, {"preparation": "s"}]
    with pytest.raises(InputError, match=r"observables\[1\].preparation: .* which is steady"):
        fit.predict(own | {"observable": "X4"} for own in asked)


def test_curves_have_bands_and_the_misfit_comes_first():
    terms = {"Z0": prior(1, 0.1), "Z1": prior(1, 0.1)}
    definition = {
        "name": "two",
        "qubits": 2,
        "hamiltonian": {"terms": terms},
        "preparations": {"p": {"kind": "quench", "state": "++"}},
        "simulator": {"truth": {"dephasing/1": 0.1}},
    }
    fit = Scenario(definition, sweep([("p", {})], ["XX", "YY"], 1000, [1, 2, 3, 4]), 0).fit()
    curves = fit.curves()
    assert [curve.observable[1] for curve in curves] == list("1100")
    assert curves[0].misfit > 10 > curves[-1].misfit
    x0 = next(curve for curve in curves if curve.observable == "X0")
    t, h, sd = np.array(x0.fitted_times), fit.mean[0], fit.sd[0]
    np.testing.assert_allclose(x0.fitted_sds, abs(2 * t * np.sin(2 * h * t)) * sd, atol=1e-5)
    line = np.cos(2 * h * np.array(x0.times))
    wider = np.maximum(x0.sds, np.sqrt(np.square(x0.sds) + (np.square(x0.means) - line**2) / 1000))
    expected = (x0.means - line) / wider
    np.testing.assert_allclose(x0.residuals, expected, atol=1e-4)


def test_gates_that_outrun_a_cluster_are_refused():
    terms = {f"X{q} X{q + 1}": 1 for q in range(17)} | {f"Z{q}": 1 for q in range(18)}
    terms |= {f"Z{q} Z{q + 1}": 1 for q in range(17)}
    quench = {"p": {"kind": "quench", "state": "1" + "0" * 17}}
    fit = Learner(
        {
            "name": "n",
            "qubits": 18,
            "hamiltonian": {"sd": 0, "terms": terms},
            "preparations": quench,
        }
    ).fit()

    def after(name):
        steps = [{"duration": 0.01}, {"gates": [[name, q, q + 1] for q in range(17)]}]
        return fit.predict([{"preparation": "p", "sequence": steps, "observable": "Z17"}])

    assert after("cz").means == pytest.approx([1], abs=1e-3)
    with pytest.raises(InputError, match="its gates must not lead past a few neighbours"):
        after("cx")
