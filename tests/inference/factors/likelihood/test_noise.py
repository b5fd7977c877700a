"""Fluctuations, jump operators and errors of the start, against QuTiP."""

from itertools import pairwise

import numpy as np
import pytest
import qutip as qt

from obhl.dynamics import DynamicsSettings
from obhl.dynamics.quadrature import Quadrature
from obhl.inference.factors.likelihood import LikelihoodSettings
from obhl.inference.learner.settings import Settings
from tests.inference.factors.likelihood.test_sequences import (
    ECHO,
    LABELS,
    RATES,
    WINDOWS,
    driven,
    idle,
    measurements,
)
from tests.support.exact_factors import assert_agrees, exact_graph, truth_of
from tests.support.qutip_sequences import start_state, term

PULSES = [
    {"duration": "time", "controls": {"u": 1.5}},
    {"gates": [["x", 4]]},
    {"duration": "edge + time / 2"},
]


def noise(**shapes):
    size = {"mean": 0.12, "sd": 0.03}
    return {name.replace("_", "/"): {"shape": s, "size": size} for name, s in shapes.items()}


@pytest.mark.parametrize("seed", range(8))
def test_the_quadrature_averages_waves_and_has_their_slopes(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, 6))
    is_gaussian, rates = rng.random(count) < 0.6, rng.choice([0.01, 0.3, 8 / count**2], count)
    variances = rng.uniform(0.5, 1.5, count)
    nodes = Quadrature(is_gaussian.tolist(), DynamicsSettings()).nodes(
        variances, rates, 0.05 / rates
    )
    angles, waves = rates * variances**0.5, np.exp(1j * nodes.shifts @ rates)
    each = np.where(is_gaussian, np.exp(-(angles**2) / 2), np.cos(angles))
    assert nodes.weights @ waves == pytest.approx(each.prod(), abs=3e-5)
    by_own = np.where(is_gaussian, each, np.sinc(angles / np.pi)) * -(rates**2) / 2
    slopes = waves @ (
        nodes.weight_slopes + 1j * nodes.weights[:, None] * nodes.shift_slopes * rates
    )
    np.testing.assert_allclose(slopes, by_own * each.prod() / each, atol=5e-3 * (rates**2).max())


@pytest.mark.parametrize(
    "shapes", [{"Z4": "two_point", "gain": "gaussian"}, {"v_Y1": "two_point", "edge": "two_point"}]
)
def test_a_block_averages_over_terms_controls_parameters_and_durations(shapes):
    named = {"gain": {"mean": 1, "sd": 0.1}, "edge": {"mean": 0.3, "sd": 0.05}}
    model = driven(LABELS[:2], dissipation=RATES, fluctuations=noise(**shapes), parameters=named)
    asked = measurements(np.random.default_rng(0), LABELS[:2], PULSES, [0.8], controls={"v": 1})
    assert_agrees(*exact_graph(model, truth_of(model, 0), asked, points=6), ["block"], within=3e-5)


def test_kets_average_over_a_parameter_that_terms_bend_with():
    labels = [4, 1, 7, 2, 3]
    terms = {f"N{a} N{b}": "gain / r ** 3" for a, b in pairwise(labels)}
    named = {"gain": {"mean": 1, "sd": 0.1}, "edge": 0.1, "r": {"mean": 1, "sd": 0.05}}
    model = driven(
        labels,
        {"state": "0+1-r"},
        hamiltonian={"terms": terms},
        parameters=named,
        fluctuations={"r": {"shape": "two_point", "size": "0.1 * gain"}},
    )
    asked = measurements(np.random.default_rng(1), labels, PULSES, [0.8])
    assert_agrees(*exact_graph(model, truth_of(model, 1), asked), ["block"])


def test_idle_qubits_average_in_closed_form_through_an_echo():
    terms = {"Z0": "0.4 + field", "Z1": 0.5, "Z2": "-field / 2", "Z0 Z1": 0.3, "Z1 Z2": -0.4}
    model = idle(
        hamiltonian={"sd": 0.2, "terms": terms | {"Z1 Z3": 0.2}},
        parameters={"edge": {"mean": 0.1, "sd": 0.05}, "field": {"mean": 0.2, "sd": 0.1}},
        fluctuations=noise(Z1="two_point", field="gaussian"),
    )
    asked = measurements(np.random.default_rng(2), [0, 1, 2, 3], ECHO, [1.5])[:1]
    graph, truth = exact_graph(model, truth_of(model, 2), asked, points=5)
    assert [factor.key.split()[-1] for factor in graph.factors] == ["idle"]
    assert_agrees(graph, truth, ["closure"], within=1e-6)


def test_a_closure_averages_over_a_bond():
    model = idle(fluctuations=noise(**{"Z0 Z1": "two_point"}))
    asked = measurements(np.random.default_rng(3), [0, 1, 2, 3], [{"duration": "time"}], [1.5])
    graph, truth = exact_graph(model, truth_of(model, 3), asked, Settings(likelihood=WINDOWS))
    assert_agrees(graph, truth, ["closure"])


def test_a_block_has_any_jump_operator():
    jumps = {
        "common": {"operator": {"Z4": 0.5, "Z1": 0.5}, "rate": 0.3},
        "odd": {"operator": {"X4": 0.5, "Y4 Z1": [0, 0.5], "N1": [0.3, -0.7]}, "rate": 0.2},
    }
    model = driven(LABELS[:2], dissipation={"jumps": jumps, "sd": 0.1})
    asked = measurements(np.random.default_rng(4), LABELS[:2], PULSES)
    assert_agrees(*exact_graph(model, truth_of(model, 4), asked), ["block"])


@pytest.mark.parametrize("way", ["block", "closure"])
def test_errors_of_the_start_can_stand_for_a_gate_that_the_model_lacks(way):
    """The true start has more gates. Its Pauli means, less the model's, are the errors."""
    gates, more = [["cz", 0, 2]], [["rx", 1, 0.3], ["ry", 0, -0.2], ["cz", 1, 3]]
    quench = {"kind": "quench", "state": "+0l1", "gates": gates}
    model, real = (
        idle(preparations={"p": own})
        for own in (quench | {"state_sd": 0.1}, quench | {"gates": gates + more})
    )
    values, rng = truth_of(real, 5), np.random.default_rng(5)
    settings = Settings(likelihood=LikelihoodSettings(most_neighbours=0 if way == "block" else 4))
    graph, truth = exact_graph(
        model, values, measurements(rng, [0, 1, 2, 3], ECHO, [0.7]), settings, real
    )
    ideal, start = (start_state(own, values, "p") for own in (model, real))
    for i, name in enumerate(graph.factors[0].context.model.names):
        if name.startswith("start of p: "):
            truth[i] = qt.expect(term(model, name.partition(": ")[2]), start - ideal).real
    assert abs(truth[len(values) :]).max() > 0.2
    assert_agrees(graph, truth, [way], within=1e-6)
