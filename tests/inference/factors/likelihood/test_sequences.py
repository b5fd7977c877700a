"""Sequences, axes and rotations against QuTiP, in each way of simulating."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from obhl.dynamics import DynamicsSettings
from obhl.inference.factors.likelihood import LikelihoodSettings
from obhl.inference.learner.settings import Settings
from obhl.model import Model
from tests.support.exact_factors import assert_agrees, exact_graph, truth_of
from tests.support.qutip_sequences import random_axes, random_steps

LABELS = [4, 1, 7]
RATES = {"decay": 0.2, "dephasing": 0.1, "excitation": 0.06, "sd": 0.05}
WINDOWS = LikelihoodSettings(most_closed_qubits=0, most_open_qubits=0, most_block_qubits=0)
ENGINES = {
    "matrices": DynamicsSettings(most_multiplied=64),
    "steps": DynamicsSettings(most_multiplied=0, most_powered=0),
}


def driven(labels=LABELS, quench=None, **more):
    a, b, *rest = labels
    terms = {f"X{a} Y{b}": 0.6, f"Z{a}": 0.4, f"N{b}": -0.5} | {f"Z{b} Z{q}": 0.3 for q in rest}
    gates = [["rx", a, 0.4], ["cz", a, b], *(["ry", q, 1.1] for q in rest)]
    return Model(
        {
            "name": "driven",
            "qubits": labels,
            "parameters": {"gain": {"mean": 1, "sd": 0.1}, "edge": {"mean": 0.1, "sd": 0.05}},
            "hamiltonian": {"sd": 0.1, "terms": terms},
            "controls": {
                "u": {"terms": {f"X{q}": "gain / 2" for q in labels}},
                "v": {"sd": 0.1, "terms": {f"Y{b}": 0.5, f"Z{a}": 0.2}},
            },
            "preparations": {
                "p": {"kind": "quench", "state": "0+1"[: len(labels)], "gates": gates}
                | (quench or {})
            },
            "time_offset": {"mean": 0.03, "sd": 0.02},
        }
        | more
    )


def measurements(rng, labels, steps, times=(0.3, 0.9), **more):
    what = {"preparation": "p", "sequence": steps, **more}
    reads = [labels, labels[::-1][:2]]
    return [
        what | {"time": time, "qubits": read, "axes": random_axes(rng, len(read))}
        for time, read in itertools.product(times, reads)
    ]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("noise", ["none", "flips", "rates"])
def test_a_block_follows_random_sequences(noise, engine):
    rng = np.random.default_rng([len(noise), len(engine)])
    labels = LABELS[: 2 if noise == "rates" else 3]
    quench = {"state_error": 0.0 if noise == "none" else 0.04}
    model = driven(labels, quench, dissipation=RATES if noise == "rates" else None)
    steps = [*random_steps(rng, labels, ["u", "v"]), {"duration": "edge * (1 + time)"}]
    asked = measurements(rng, labels, steps, controls={"v": 0.7})
    settings = Settings(dynamics=ENGINES[engine])
    assert_agrees(*exact_graph(model, truth_of(model, 0), asked, settings), ["block"])


@pytest.mark.parametrize("dissipation", [None, RATES])
def test_a_long_repeat_is_a_power_of_its_matrix(dissipation):
    rng, model = np.random.default_rng(1), driven(LABELS[:2], dissipation=dissipation)
    body = [{"duration": "time / 75", "controls": {"u": 2}}, {"gates": [["rz", 4, 0.1]]}]
    steps = [{"duration": 0.2}, {"repeat": 75, "steps": body}, {"duration": "edge"}]
    settings = Settings(dynamics=DynamicsSettings(most_multiplied=0))
    graph, truth = exact_graph(
        model, truth_of(model, 1), measurements(rng, LABELS[:2], steps), settings
    )
    assert_agrees(graph, truth, ["block"])


def test_rotations_in_a_preparation_need_no_sequence():
    rng, model = np.random.default_rng(2), driven(quench={"state_error": 0.04})
    asked = [
        {k: v for k, v in m.items() if k != "sequence"} for m in measurements(rng, LABELS, None)
    ]
    assert_agrees(*exact_graph(model, truth_of(model, 2), asked), ["block"])


def idle(gates=(), **more):
    terms = ["Z0", "Z1", "Z2", "Z3", "Z0 Z1", "Z1 Z2", "Z1 Z3"]
    quench = {"kind": "quench", "state": "+0l1", "gates": list(gates), "state_error": 0.04}
    return Model(
        {
            "name": "idle",
            "qubits": 4,
            "parameters": {"edge": {"mean": 0.1, "sd": 0.05}},
            "hamiltonian": {"sd": 0.3, "terms": dict.fromkeys(terms, 0.5)},
            "controls": {"u": {"sd": 0.1, "terms": {"Z1": 0.5}}},
            "preparations": {"p": quench},
            "dissipation": RATES,
            "time_offset": {"mean": 0.03, "sd": 0.02},
        }
        | more
    )


ECHO = [
    {"gates": [["h", 1], ["ry", 3, 0.8]]},
    {"duration": "time / 4 + edge"},
    {
        "repeat": 5,
        "steps": [
            {"gates": [["x", 0], ["ry", 1, np.pi], ["rz", 2, 0.3]]},
            {"duration": "time / 9"},
        ],
    },
    {"gates": [["y", 3], ["s", 0]]},
    {"duration": 0.2},
    {"gates": [["rx", 1, 0.7], ["h", 0]]},
]


@pytest.mark.parametrize("gates", [[["rx", 0, 0.5]], [["cz", 0, 2], ["cx", 2, 1]]])
def test_idle_qubits_follow_an_echo_in_closed_form(gates):
    rng, model = np.random.default_rng(3), idle(gates)
    asked = measurements(rng, [0, 1, 2, 3], ECHO, controls={"u": 0.5})
    graph, truth = exact_graph(model, truth_of(model, 3), asked)
    assert [factor.key.split()[-1] for factor in graph.factors] == ["idle"]
    assert_agrees(graph, truth, ["closure"], within=1e-6)


def test_a_closure_follows_ramps_and_gates():
    rng, model = np.random.default_rng(4), idle()
    steps = [
        {"duration": "time", "controls": {"u": [0, 2]}},
        {"gates": [["cz", 0, 1], ["x", 2]]},
        {"duration": 0.3},
        {"gates": [["h", 1]]},
    ]
    asked = measurements(rng, [0, 1, 2, 3], steps, times=[0.6])
    graph, truth = exact_graph(model, truth_of(model, 4), asked, Settings(likelihood=WINDOWS))
    assert_agrees(graph, truth, ["closure"])


def test_a_ramp_is_cut_for_the_longest_that_the_prior_allows():
    named = {"gain": {"mean": 1, "sd": 0.1}, "edge": {"mean": 0, "sd": 3}}
    model, steps = (
        driven(LABELS[:2], parameters=named),
        [{"duration": "edge + time", "controls": {"u": [0, 3]}}],
    )
    asked = measurements(np.random.default_rng(5), LABELS[:2], steps, times=[0])
    assert_agrees(*exact_graph(model, truth_of(model, 0) | {"edge": 3.0}, asked), ["block"])


def test_a_cluster_follows_a_sequence_while_its_bias_is_small():
    labels, rng = [4, 1, 7, 0, 2, 3], np.random.default_rng(6)
    terms = {f"X{a} Y{b}": 0.4 for a, b in itertools.pairwise(labels)} | {
        f"Z{q}": 0.3 for q in labels
    }
    model = driven(
        labels, {"state": "0+1r-l", "gates": []}, hamiltonian={"sd": 0.1, "terms": terms}
    )
    steps = [
        {"duration": "time", "controls": {"u": [0, 2]}},
        {"gates": [["x", q] for q in labels]},
        {"duration": 0.1},
    ]
    asked = measurements(rng, labels, steps, times=[0.15])[:1]
    small = replace(
        WINDOWS, most_strings=0, window_qubits=2, buffer=2, core_qubits=5, cluster_qubits=5
    )
    graph, truth = exact_graph(model, truth_of(model, 6), asked, Settings(likelihood=small))
    assert_agrees(graph, truth, ["cluster"], within=1e-3, curvature_within=0.1)
