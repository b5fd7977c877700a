import numpy as np
import pytest

from benchmarks.scenarios import Scenario, controls, sweep
from obhl.inference import Learner
from obhl_client.schemas.recommendation import Measurement


def precession(known, times, **extra):
    """|0> turning about X at the rate 2 x 0.8, and a second quench from |1>."""
    states = {"up": {"state": "0"}, "down": {"state": "1"}}
    definition = {
        "name": "precession",
        "qubits": [5],
        "hamiltonian": {"sd": 0.3, "terms": {"X5": 1}},
        "preparations": {s: {"kind": "quench", **(states[s] if known else {})} for s in states},
        "simulator": {"truth": {"X5": 0.8}, "preparations": states},
        **extra,
    }
    return Scenario(definition, sweep([(s, {}) for s in states], "YZ", 20_000, times), 0).fit()


@pytest.mark.parametrize("known", [True, False])
def test_points_and_lines_follow_the_closed_form_with_readout_error_undone(known):
    readout = {5: {"p1_given_0": 0.05, "p0_given_1": 0.1}}
    fit = precession(known, np.linspace(0, 3, 10).tolist(), readout=readout)
    curves = {curve.observable: curve for curve in fit.curves(fit.model.probe("up"))}
    exact = {"Z5": np.cos, "Y5": lambda angle: -np.sin(angle)}
    assert curves.keys() == exact.keys()
    for observable, curve in curves.items():
        misses = curve.means - exact[observable](1.6 * np.array(curve.times))
        assert (abs(misses) < 4 * np.array(curve.sds)).all()
        assert max(curve.sds) < 0.01
        assert (curve.fitted_times[0], curve.fitted_times[-1]) == (0, 3)
        line = exact[observable](1.6 * np.array(curve.fitted_times))
        np.testing.assert_allclose(curve.fitted_means, line, atol=0.03)


def test_a_limit_is_shared_among_the_quenches():
    fit = precession(True, [0.5, 1])
    assert sorted(curve.preparation for curve in fit.curves(limit=2)) == ["down", "up"]
    assert len(fit.curves(limit=3)) == 3


def test_times_too_sparse_to_integrate_give_points_and_no_line():
    curves = precession(False, [0, 5, 10]).curves()
    assert [(len(curve.times), curve.fitted_times) for curve in curves] == [(3, [])] * 4


def test_steady_probes_have_no_curves():
    assert controls(0, qubits=2, fields=1).fit().curves() == []


def test_times_that_differ_by_rounding_are_one_point():
    [curve] = precession(False, [0, 0.1, 0.2, 0.3, 0.1 + 0.2]).curves(limit=1)
    assert len(curve.times) == 4
    assert curve.fitted_times


def test_a_fringe_with_an_advancing_phase_has_a_curve():
    definition = {
        "name": "advancing",
        "qubits": [5],
        "hamiltonian": {"sd": 0.1, "terms": {"Z5": 0}},
        "preparations": {"p": {"kind": "quench", "state": "+"}},
        "readout": {5: {"p1_given_0": 0.05, "p0_given_1": 0.1}},
        "simulator": {"truth": {"Z5": 0.1}},
    }
    times = np.linspace(0.5, 5, 10)
    measurements = [
        Measurement(preparation="p", time=t, axes=[[np.cos(3 * t), np.sin(3 * t), 0]], shots=4000)
        for t in times.tolist()
    ]
    fit = Scenario(definition, measurements, 0).fit()
    [curve] = fit.curves()
    assert (curve.observable, curve.times) == ("axis 5", times.tolist())
    np.testing.assert_allclose(curve.fitted_means, np.cos((3 - 2 * fit.mean[0]) * times), atol=2e-5)
    assert abs(fit.mean[0] - 0.1) < 4 * fit.sd[0] < 0.01
    assert 0.3 < curve.misfit < 3


@pytest.mark.parametrize("reading", [{"bases": "Z"}, {"axes": [[0, 0.01, 0.99995]]}])
@pytest.mark.parametrize(("mean", "least", "most"), [(0.8, 1.5, 2), (0, 5, 6)])
def test_shots_that_all_agree_are_as_far_off_as_they_are_unlikely(reading, mean, least, most):
    """35 zeros have the chance 0.025 under the first mean, and 3e-11 under the second."""
    learner = Learner(
        {
            "name": "agreeing",
            "qubits": 1,
            "hamiltonian": {"sd": 1e-4, "terms": {"X0": 1}},
            "preparations": {"p": {"kind": "quench", "state": "0"}},
        }
    )
    record = {"preparation": "p", "time": np.arccos(mean) / 2, "counts": {"0": 35}}
    learner.add({"records": [record | reading]})
    [curve] = learner.fit().curves()
    assert least < curve.residuals[0] < most
