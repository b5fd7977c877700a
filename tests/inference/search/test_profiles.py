"""Error bars where the cost is no parabola, against posteriors that are summed on a grid."""

import numpy as np
import pytest

from benchmarks import weak_spots
from obhl.inference import Learner
from tests.support import service
from tests.support.fringes import fitted, qubit, ramsey, warnings_of


def nothing_flips(shots):
    return [{"preparation": "s0", "time": 1, "bases": "Z", "counts": {"0": shots}}]


def rms(values, weights):
    return np.sqrt((weights * values**2).sum() / weights.sum())


@pytest.mark.parametrize("shots", [100, 1000, 10**6])
def test_a_null_result_narrows_the_prior(shots):
    h = np.linspace(-1, 1, 400_001)
    exact = rms(h, np.cos(h) ** (2 * shots) * np.exp(-2 * h**2))
    fit = fitted(qubit({"X0": (0, 0.5)}, ["0"]), nothing_flips(shots))
    assert exact < fit.sd[0] < 1.6 * exact  # the background's one count softens the cost
    assert fit.covariance(np.array([0]))[0, 0] == pytest.approx(fit.sd[0] ** 2)
    assert not fit.findings.warnings


def test_a_null_result_leaves_alone_what_it_does_not_touch():
    fit = fitted(
        qubit({"X0": (0, 0.3), "Y0": (0, 0.3), "Z0": (0, 0.3)}, ["0"]), nothing_flips(1000)
    )
    x, y, z = fit.sd[fit.model.indices(["X0", "Y0", "Z0"])]
    assert 0.022 < min(x, y) < max(x, y) * 1.001 < 0.036
    assert z == pytest.approx(0.3)
    assert warnings_of(fit)["unidentified"].parameters == ["Z0"]


def test_a_curved_valley_widens_the_sharp_parameter():
    """Flips give x^2 + y^2 alone. At y = 0 that seems to fix x, which falls as y grows."""
    shots, ones = 10**5, 70_807  # sin(1)^2
    counts = {"0": shots - ones, "1": ones}
    fit = fitted(
        qubit({"X0": (1, 0.2), "Y0": (0, 0.2)}, ["0"]),
        [{"preparation": "s0", "time": 1, "bases": "Z", "counts": counts}],
    )
    angles = np.linspace(-1.5, 1.5, 3001)
    x, y = np.cos(angles), np.sin(angles)
    weights = np.exp(-((x - 1) ** 2 + y**2) / 0.08)
    assert 10 * (4 * shots) ** -0.5 < rms(x - 1, weights) < fit.sd[0] < 0.1
    assert weights[abs(x - 1) > 4.5 * fit.sd[0]].sum() < 1e-3 * weights.sum()
    assert fit.sd[1] == pytest.approx(rms(y, weights), rel=0.15)


def test_a_parabola_keeps_the_cramer_rao_bound():
    times = np.array([0.2, 0.5, 1, 2])
    fit = fitted(qubit({"Z0": (1, 0.3)}), ramsey(np.random.default_rng(0), 0.93, times, 5000))
    assert fit.sd[0] == pytest.approx((8 * 5000 * times @ times) ** -0.5, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["one state, late", "two times, states withheld"])
def test_error_bars_hold_where_the_design_barely_suffices(name):
    _, coverage, _, far_off, _ = weak_spots.row(name, range(16))
    assert float(coverage.strip("%")) > 91
    assert far_off == "0"


def test_late_times_that_say_nothing_do_not_cut_a_profile_short():
    rng, rate = np.random.default_rng(0), {"mean": 0.5, "sd": 0}
    definition = qubit({"Z0": (0.5, 1)}, dissipation={"dephasing": rate})
    early = ramsey(rng, 1, [0.1, 0.2], 20, "X", lambda t: np.exp(-t / 2))
    late = ramsey(rng, 1, [200], 20, "X", lambda t: 0)
    assert fitted(definition, early + late).sd[0] > 0.8 * fitted(definition, early).sd[0] > 0.3


def test_an_error_bar_at_the_threshold_of_a_profile_does_not_depend_on_when_it_was_fitted():
    terms = {"X7": {"mean": 0.9, "sd": 0.5}, "X3": 0.55, "Z3 Z7": 0}
    sds = []
    for pause in range(6):
        learner = Learner(service.definition(hamiltonian={"sd": 0.2, "terms": terms}))
        for number in range(6):
            learner.add(service.batch(number))
            if number == pause:
                learner.fit()
        sds.append(learner.fit().sd)
    np.testing.assert_allclose(sds, [sds[0]] * 6, rtol=0.01)
