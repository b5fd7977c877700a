"""Shots that test the model, and the warning when there have been none."""

from collections import Counter

import numpy as np
import pytest

from benchmarks import honesty
from benchmarks.sequences import closed_loop
from obhl.design import recommend
from obhl.inference import Learner
from tests.support.fringes import fitted, qubit, ramsey, record, warnings_of

AMPLITUDES = 0.1, 0.25, 0.5, 0.75, 1


def rabi(goal=None, **lab):
    drive = {"drive": {"terms": {"X0": {"mean": 1, "sd": 0.15}}}}
    lab = {"settings": [{"drive": a} for a in AMPLITUDES], "times": [0.5, 1, 2, 4, 8, 16], **lab}
    goal = goal and {"sd": goal, "terms": ["drive/X0"]}
    return qubit({"Z0": (0, 0)}, ["0"], controls=drive, lab=lab, goal=goal)


def shots_of(rng, a, time, basis, shots, compression=0.0):
    angle = 2 * a * (1 - compression * a * a) * time
    mean = {"X": 0, "Y": -np.sin(angle), "Z": np.cos(angle)}[basis]
    return record(rng, mean, shots, time, basis, controls={"drive": a})


def loop(definition, seed=0, compression=0.0, rounds=40, shots=500):
    """The last fit, and every advice."""
    learner, rng, given = Learner(definition), np.random.default_rng(seed), []
    while len(given) < rounds and not (advice := recommend(learner.fit(), shots=shots)).done:
        assert sum(m.shots for m in advice.measurements) == shots
        asked = ((m.controls["drive"], m.time, m.bases, m.shots) for m in advice.measurements)
        learner.add({"records": [shots_of(rng, *own, compression) for own in asked]})
        given.append(advice)
        if learner.fit().diagnosis.is_misfit:
            break
    return learner.fit(), given


def shares(given, key):
    shots = Counter()
    for m in (m for advice in given for m in advice.measurements):
        shots[key(m)] += m.shots
    return {own: n / shots.total() for own, n in shots.items()}


@pytest.mark.parametrize("share", [0.1, 0.3])
def test_checks_spread_over_all_that_the_lab_allows(share):
    _, given = loop(rabi(checks=share), rounds=12, shots=1000)
    assert all(f"{share:.0%} of the shots check the model" in own.reason for own in given[:1])
    assert all("check the model" in own.reason for own in given)
    by_amplitude = shares(given, lambda m: m.controls["drive"])
    assert min(by_amplitude[a] for a in AMPLITUDES) > share / 10
    assert 0.85 - share < by_amplitude[1] < 1 - share / 2
    assert {*shares(given, lambda m: m.bases)} == {*"XYZ"}


def test_without_checks_the_goal_is_reached_unchecked():
    fit, given = loop(rabi(5e-4, checks=0))
    assert not any("check" in own.reason for own in given)
    assert fit.progress.done
    assert "with drive = 0.1" in warnings_of(fit)["unchecked"].message
    assert "unchecked" in recommend(fit).reason


def test_checks_come_before_the_goal_and_at_most_double_its_shots():
    (fit, given), (_, without) = loop(rabi(4e-4)), loop(rabi(4e-4, checks=0))
    assert fit.progress.done
    assert not fit.findings.warnings
    assert len(without) < len(given) <= 2 * len(without)
    assert any("these shots check the model" in own.reason for own in given)


@pytest.mark.parametrize("seed", range(3))
def test_a_compressed_drive_does_not_reach_its_goal_in_silence(seed):
    """Full amplitude, which the goal alone would choose, is 3% or 100 of its sds off."""
    assert "model_misfit" in warnings_of(loop(rabi(3e-4), seed, compression=0.03)[0])


def test_small_rounds_check_too():
    fit, _ = loop(rabi(0.002), rounds=200, shots=20)
    assert fit.progress.done
    assert not fit.findings.warnings
    _, single = loop(rabi(), rounds=60, shots=1)
    assert 0 < sum("check" in advice.reason for advice in single) < 30


def test_sequences_of_fixed_length_and_futile_settings_let_the_loop_end():
    pulses = {f"p{t}": [{"duration": t, "controls": {"drive": 1}}] for t in (1, 3, 8)}
    fixed = rabi(8e-4) | {"sequences": pulses, "lab": {"sequences": list(pulses), "shots": 500}}
    idle = rabi(8e-4, settings=[{}, {"drive": 1}], shots=500)
    for definition in (fixed, idle):
        fit, _ = closed_loop(definition | {"simulator": {}}, 0)
        without = definition | {"lab": definition["lab"] | {"checks": 0}, "simulator": {}}
        assert fit.progress.done
        assert not fit.findings.warnings
        assert fit.findings.shots <= 2 * closed_loop(without, 0)[0].findings.shots


def test_declined_work_is_no_check():
    fit, _ = loop(rabi(), rounds=3)
    declined = [m for m in recommend(fit, shots=50_000).measurements if m.controls["drive"] < 0.6]
    advice = recommend(fit, shots=50_000, declined=declined)
    assert {m.controls["drive"] for m in advice.measurements} == {0.75, 1}


@pytest.mark.parametrize(
    ("times", "bases", "lab", "wanted"),
    [
        ([0.5, 1, 2, 3], "XY", {}, None),
        ([2, 2.3, 2.7, 3], "XY", {}, "times below 1.5"),
        ([2, 2.3, 2.7, 3], "XY", {"times": [2, 2.3, 2.7, 3]}, None),
        ([1, 3], "Y", {}, "further times and in the bases X and Z"),
        ([1, 3], "Y", {"times": [1, 3], "letters": "Y"}, None),
    ],
)
def test_a_scan_is_unchecked_only_for_what_the_lab_could_add(times, bases, lab, wanted):
    definition = qubit({"Z0": (1, 0.05)}, goal={"sd": 0.01}, lab=lab)
    records = ramsey(np.random.default_rng(0), 1, times, 1000, bases)
    warning = warnings_of(fitted(definition, records)).get("unchecked")
    assert wanted in warning.message if wanted else warning is None
    assert not fitted(definition | {"goal": {"sd": 1e-4}}, records).findings.warnings


def test_an_unmeasured_preparation_is_asked_for_unless_it_is_futile():
    records = ramsey(np.random.default_rng(0), 1, [0.5, 1, 2, 3], 1000)
    useful, futile = (
        fitted(qubit({"Z0": (1, 0.1)}, s, goal={"sd": 0.01}), records) for s in ("+r", "+0")
    )
    assert "the preparation s1" in warnings_of(useful)["unchecked"].message
    assert not futile.findings.warnings


@pytest.mark.parametrize("share", [-0.1, 1, 7])
def test_a_share_of_checks_lies_below_one(share):
    with pytest.raises(ValueError, match=r"lab\.checks"):
        Learner(rabi(checks=share))


@pytest.mark.slow
def test_random_experiments_are_not_confidently_wrong():
    runs = [honesty.right(seed) for seed in range(20)]
    misses = np.array([miss for run in runs for miss in run.misses.values()])
    assert 0.91 < np.mean(abs(misses) < 1.96) < 0.995
    assert not any(run.is_confidently_wrong or honesty.ALARMS & {*run.warnings} for run in runs)
    assert all(run.done is not False for run in runs)


@pytest.mark.slow
def test_a_lab_that_posts_its_own_steps_is_asked_for_no_more_checks_than_any_other():
    """With amplitudes of either sign, and each a little short of what was asked."""
    definition = rabi(
        goal=0.003, settings=[{"drive": a} for a in (-0.5, 0.2, 1)], times=[0.5, 1, 2]
    )
    learner, rng, given = Learner(definition), np.random.default_rng(0), []
    while not (advice := recommend(learner.fit(), shots=500)).done:
        records = []
        for m in advice.measurements:
            a = 0.98 * m.controls["drive"]
            own = shots_of(rng, a, m.time, m.bases, m.shots) | {"controls": {}, "time": None}
            records.append(own | {"sequence": [{"duration": m.time, "controls": {"drive": a}}]})
        learner.add({"records": records})
        given.append(advice)
    plain = loop(definition)[1]
    assert len(plain) > 10
    assert len(given) <= 1.25 * len(plain)
    best = [shares(own, lambda m: (m.controls["drive"], m.time))[1, 2] for own in (given, plain)]
    assert best[0] > 0.8 * best[1]
    assert not learner.fit().findings.warnings


def test_an_echo_that_is_posted_as_its_own_steps_counts_as_that_sequence():
    def echo(before, after):
        return [{"duration": before}, {"gates": [["x", 0]]}, {"duration": after}]

    lab = {"times": [1, 2, 3], "sequences": [None, "echo"]}
    sequences = {"echo": echo("time / 2", "time / 2")}
    definition = qubit({"Z0": (1, 0.1)}, sequences=sequences, lab=lab, goal={"sd": 0.01})
    rng = np.random.default_rng(0)
    plain = ramsey(rng, 1, lab["times"], 1000)
    assert "the sequence echo" in warnings_of(fitted(definition, plain))["unchecked"].message
    uneven = record(rng, np.cos(0.2), 1000, 0, "X") | {"time": None, "sequence": echo(1, 1.1)}
    assert not warnings_of(fitted(definition, [*plain, uneven]))


def test_a_sequence_without_a_time_is_checked_alike_by_name_and_as_its_own_steps():
    steps, lab = [{"duration": 3}], {"times": [1, 2, 3], "sequences": [None, "wait"]}
    steps += [{"gates": [["x", 0]]}, {"duration": 1}]
    definition = qubit({"Z0": (1, 0.1)}, sequences={"wait": steps}, lab=lab, goal={"sd": 0.001})
    rng = np.random.default_rng(0)
    plain = ramsey(rng, 1, lab["times"], 1000)
    played = [record(rng, m, 1500, 0, b) for m, b in ((np.cos(4), "X"), (-np.sin(4), "Y"))]
    asked = []
    for sequence in ("wait", steps):
        records = [own | {"time": None, "sequence": sequence} for own in played]
        advice = recommend(fitted(definition, [*plain, *records]), shots=1000)
        asked.append(sum(m.shots for m in advice.measurements if m.sequence))
    assert asked[1] == asked[0]
