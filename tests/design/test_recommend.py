"""The rules that every recommendation keeps."""

import numpy as np
import pytest

from obhl.design import recommend
from obhl.errors import InputError
from obhl.inference import Learner
from obhl.simulator import Device
from obhl_client.schemas.batch import Batch
from tests.support.design import (
    STEADY,
    chain,
    experiment,
    first_advice,
    ground_states,
    product_states,
    quench,
    rounds,
    shots_by,
)

DRIVE = {"drive": {"sd": 0.01, "terms": {"X7": 1.0, "Z3": 0.5}}}


def mixed(labels, **lab):
    """Every kind of preparation and of parameter, on labels that are out of order."""
    size = len(labels)
    return experiment(
        labels,
        chain(0.1, terms={"X7 X3": 1.0, "Z12": {"mean": 0.5, "sd": 0}}),
        {
            "ground": STEADY,
            "neel": quench(("01" * size)[:size], state_error=0.01),
            "cluster": quench("+" * size, gates=[["cz", 7, 3]]),
            "cooled": quench(),
        },
        controls=DRIVE,
        units={"frequency": "MHz", "time": "us"},
        dissipation={"decay": {"mean": 0.005, "sd": 0.003}},
        readout={"7": {"p1_given_0": 0.01, "p0_given_1": {"mean": 0.03, "sd": 0.01}}},
        time_offset={"mean": 0, "sd": 0.002},
        lab=lab,
    )


@pytest.mark.slow
@pytest.mark.parametrize("labels", [[7, 3, 12], [7, 3, 12, 5, 0, 9]])
@pytest.mark.parametrize(
    ("shots", "lab"),
    [
        (1, {}),
        (26, {"max_region": 2}),
        (300, {"settings": [{"drive": 0.5}, {"drive": -1}], "times": [0.1, 0, 0.05]}),
        (5001, {"max_region": 3, "bases": "random", "cost": {"setting": 5, "time": 1}}),
        (10**12, {"max_region": 50}),
    ],
)
def test_recommendations_keep_within_what_the_lab_allows(labels, shots, lab):
    learner = Learner(mixed(labels, **lab))
    model = learner.model
    advice = recommend(learner.fit(), shots=shots)
    assert not advice.done
    assert sum(m.shots for m in advice.measurements) == shots
    assert 0 < advice.expected.sd_after <= advice.expected.sd_before
    assert advice.expected.shots_to_goal is None
    for m in advice.measurements:
        assert m.controls in lab.get("settings", [{}, {"drive": 1}])
        assert (m.time is None) == (m.preparation == "ground")
        assert m.time in (None, *lab.get("times", [m.time]))
        assert len(m.bases) == len(m.qubits) <= lab.get("max_region", len(labels))
        assert model.graph.is_connected(sum(1 << q for q in model.register.positions(m.qubits)))


def test_the_same_request_gets_the_same_advice_whatever_the_simulator_holds():
    definition = mixed([7, 3, 12])
    other = {"seed": 9, "truth": {"X7 X3": -4}, "preparations": {"ground": {"eigenstate": 3}}}
    assert first_advice(definition) == first_advice(definition | {"simulator": other})


def test_shots_default_to_the_labs_and_must_be_positive():
    definition = ground_states(lab={"shots": 777})
    assert sum(m.shots for m in first_advice(definition).measurements) == 777
    with pytest.raises(InputError, match="shots: must be 1 or more; got 0"):
        first_advice(definition, shots=0)


def test_a_chain_of_any_length_is_read_in_27_settings():
    advice = first_advice(experiment(40, chain(), {"ground": STEADY}))
    assert len(advice.measurements) == 27
    assert {len(m.qubits) for m in advice.measurements} == {40}


def test_random_bases_are_given_on_request():
    advice = first_advice(ground_states(8, fields=0, lab={"bases": "random"}))
    words = {m.bases for m in advice.measurements}
    assert len(words) > 100
    assert any(word[0] != word[3] for word in words)


@pytest.mark.parametrize(
    ("definition", "shots", "count"),
    [
        (ground_states(4), 1, 27),
        (ground_states(5, lab={"max_region": 3}), 10, 6),
        (experiment(3, chain(), {"a": quench(), "b": quench()}), 20, 10),
    ],
)
def test_small_recommendations_complete_a_cover_before_they_start_another(definition, shots, count):
    learner, rng = Learner(definition), np.random.default_rng(0)
    device, asked = Device(learner.model), []
    for seed in range(count):
        advice = recommend(learner.fit(), shots=shots, seed=seed)
        asked += advice.measurements
        learner.add(Batch(records=device.measure(advice.measurements, rng)))
    first = asked[0].preparation, asked[0].controls
    assert sum((m.preparation, m.controls) == first for m in asked) >= 0.85 * len(asked)
    assert learner.fit().findings.shots_used >= 0.85 * len(asked)


@pytest.mark.parametrize("width", [2, 3, 4])
def test_regions_too_small_for_an_equation_complete_it_together(width):
    hamiltonian = {"family": {"graph": {"grid": [2, 3]}}, "sd": 0.1, "terms": {"X1 X4": 1.0}}
    definition = experiment(6, hamiltonian, {"ground": STEADY}, lab={"max_region": width})
    (only,) = rounds(definition, 4000, 1)
    assert max(len(m.qubits) for m in only.advice.measurements) == width
    assert only.fit.findings.shots_used == 4000
    assert only.fit.posterior.best.sd.min() < 0.095


def test_done_needs_a_goal_and_comes_without_measurements():
    definition = ground_states(goal={"terms": ["Z0"], "sd": 0.1})
    advice = first_advice(definition)
    assert (advice.done, advice.measurements, advice.expected.shots_to_goal) == (True, [], 0)
    fixed = experiment(1, {"terms": {"X0": 1}, "sd": 0}, {"zero": quench("0")})
    advice = first_advice(fixed)
    assert (advice.done, advice.measurements) == (False, [])
    assert "every parameter is fixed" in advice.reason


def test_when_the_couplings_are_fixed_the_rates_are_still_measured():
    rates = {"decay": {"mean": 0.1, "sd": 0.05}}
    definition = experiment(1, {"terms": {"Z0": 1}, "sd": 0}, {"e": quench("1")}, dissipation=rates)
    advice = first_advice(definition)
    assert advice.expected.information_bits > 1
    assert "Z" in shots_by(advice, lambda m: m.bases)


@pytest.mark.parametrize(
    ("definition", "cause"),
    [
        (ground_states(lab={"max_region": 1}), "lab.max_region = 1"),
        (experiment(3, chain(), {"a": quench()}, lab={"times": [0.1]}), "two or more lab.times"),
        (
            experiment(3, chain(0.1, terms={"X0": 5}), {"a": quench()}, lab={"times": [0, 1, 2]}),
            "close together",
        ),
    ],
)
def test_when_nothing_would_help_the_reason_says_why(definition, cause):
    advice = first_advice(definition | {"goal": {"sd": 0.01}})
    assert (advice.done, advice.measurements) == (False, [])
    assert "out of reach" in advice.reason
    assert cause in advice.reason
    assert advice.expected.sd_after == advice.expected.sd_before


@pytest.mark.parametrize(
    ("changes", "terms", "cause"),
    [
        ({"lab": {"settings": [{}]}}, None, "overall scale"),
        ({"lab": {"settings": [{"field0": 1}]}}, None, "overall scale"),
        ({"lab": {"settings": [{}, {"field0": 1}]}}, ["field1/X0"], "switches field1 on"),
        ({"dissipation": {"decay": {"mean": 0.1, "sd": 0.1}}}, ["decay/0"], "rates need a quench"),
    ],
)
def test_a_goal_out_of_reach_is_said_and_still_gets_measurements(changes, terms, cause):
    advice = first_advice(ground_states(goal={"terms": terms, "sd": 0.0005}, **changes))
    assert advice.measurements
    assert advice.expected.shots_to_goal is None
    assert "out of reach" in advice.reason
    assert cause in advice.reason


def test_the_reason_names_the_region_the_probe_and_the_term():
    definition = ground_states(8, lab={"max_region": 4, "settings": [{"field0": 1}]})
    terms = definition["hamiltonian"]["terms"] | {"Z3 Z4": {"mean": 0, "sd": 0.3}}
    definition |= {"hamiltonian": {"sd": 0.001, "terms": terms}, "goal": {"sd": 0.05}}
    reason = first_advice(definition, shots=500).reason
    assert reason == (
        "Qubits 2-5 of ground (field0 = 1): Z3 Z4 is 6.0 times above its goal, and gains most here."
    )


def test_a_second_worker_is_sent_where_the_first_is_not():
    definition = ground_states(10, fields=0, lab={"max_region": 4})
    wide = {"Z1 Z2": {"mean": 0, "sd": 0.3}, "Z7 Z8": {"mean": 0, "sd": 0.3}}
    terms = definition["hamiltonian"]["terms"] | wide
    fit = Learner(definition | {"hamiltonian": {"sd": 0.001, "terms": terms}}).fit()
    first = recommend(fit, shots=600)
    second = recommend(fit, shots=600, reserved=first.measurements)
    assert {first.measurements[0].qubits[0] < 4, second.measurements[0].qubits[0] < 4} == {
        True,
        False,
    }
    assert second.expected.sd_after < first.expected.sd_after
    assert ("Z1 Z2" in first.reason) != ("Z1 Z2" in second.reason)


def test_reserved_shots_of_a_likelihood_count_too():
    hamiltonian = {"sd": 1, "terms": {"X0": 0, "X1": 0}}
    lab = {"max_region": 1, "times": [0.2]}
    fit = Learner(experiment(2, hamiltonian, {"zero": quench("00")}, lab=lab)).fit()
    held = [m for m in recommend(fit).measurements if m.qubits == [0]]
    second = recommend(fit, shots=1000, reserved=held)
    assert shots_by(second, lambda m: m.qubits[0])[1] > 900


def test_declined_work_is_avoided_and_then_offered_one_probe_at_a_time():
    fit = Learner(ground_states()).fit()
    declined = []
    while "declined" not in (advice := recommend(fit, declined=declined)).reason:
        assert all(m.controls != other.controls for m in advice.measurements for other in declined)
        declined += advice.measurements

    offered = []
    for _ in range(3):
        advice = recommend(fit, declined=declined)
        assert "declined before" in advice.reason
        (controls,) = shots_by(advice, lambda m: tuple(m.controls))
        offered.append(controls)
        declined += advice.measurements
    assert len(set(offered)) == 3


def test_a_cost_per_setting_buys_fewer_measurements():
    free, dear = (first_advice(ground_states(lab={"cost": {"setting": c}})) for c in (0, 500))
    assert len(dear.measurements) == 27 < len(free.measurements)


@pytest.mark.parametrize(("time_cost", "best"), [(0, 10), (100, 5)])
def test_a_decay_is_timed_where_it_tells_most_for_its_cost(time_cost, best):
    """A shot tells t^2 / (e^(g t) - 1) of a rate g: most at 1.6 / g, but most per time at 0."""
    definition = experiment(
        1,
        {"terms": {"Z0": 0}, "sd": 0},
        {"excited": quench("1")},
        dissipation={"decay": {"mean": 0.16, "sd": 0.002}},
        lab={"times": [5, 10, 20, 40], "cost": {"time": time_cost}},
        goal={"terms": ["decay/0"], "sd": 1e-4},
    )
    advice = rounds(definition, 3000, 2)[-1].advice
    assert shots_by(advice, lambda m: (m.time, m.bases)).most_common(1)[0][0] == (best, "Z")


def test_new_states_are_proposed_on_request_and_only_so_many():
    hamiltonian = {"sd": 1, "terms": {"Z0": 0, "Z1": 0, "Z0 Z1": 0}}
    blind = experiment(2, hamiltonian, {"zero": quench("00", state_error=0.02)})
    assert first_advice(blind).preparations == {}
    definition = blind | {"lab": {"new_states": 2}}
    advice = first_advice(definition)
    assert 1 <= len(advice.preparations) <= 2
    assert {m.preparation for m in advice.measurements} - {"zero"} == set(advice.preparations)
    assert {state.state_error for state in advice.preparations.values()} == {0.02}

    full = definition["preparations"] | {f"proposed-{i}": quench("+r") for i in range(2)}
    advice = first_advice(definition | {"preparations": full})
    assert set(advice.preparations) <= set(full)


def test_among_very_many_probes_each_gets_its_turn():
    fit = Learner(experiment(2, chain(), product_states(2, 150))).fit()
    chosen = [{m.preparation for m in recommend(fit, seed=s).measurements} for s in range(2)]
    assert chosen[0]
    assert chosen[1] - chosen[0]


def test_qubits_that_no_term_joins_are_read_apart_only_if_they_must_be():
    hamiltonian = {"sd": 0.1, "terms": {f"X{q}": 1.0 for q in range(10)}}
    definition = experiment(10, hamiltonian, {"zero": quench("0" * 10)})
    assert {len(m.qubits) for m in first_advice(definition).measurements} == {10}
    apart = first_advice(definition | {"lab": {"max_region": 1}})
    assert {tuple(m.qubits) for m in apart.measurements} == {(q,) for q in range(10)}
