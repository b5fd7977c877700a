import itertools
from datetime import timedelta

import pytest

from benchmarks.drifting import START, qubit
from obhl_client import InvalidRequestError, SimulatedClock


@pytest.mark.slow
def test_it_keeps_the_goal_and_waits_while_it_is_met(client):
    simulator = {"start": START, "truth": {"drift/Z0": 0.004}}
    fields = {"name": "monitored", "goal": {"sd": 0.015}, "lab": {"shots": 300}}
    experiment = client.create(qubit(0.004, simulator=simulator, **fields))
    clock, seeds, seen = SimulatedClock(START), itertools.count(), []

    def measure(asked):
        seen.append((clock.now(), experiment.estimate(at=clock.now())["Z0"]))
        clock.skip(2)
        return experiment.simulate(asked, seed=next(seeds), at=clock.now())

    estimate = experiment.monitor(measure, seconds=3600, together=True, clock=clock)
    assert clock.now() >= START + timedelta(hours=1)
    assert estimate.progress.valid_until > clock.now()
    later = [(when, own) for when, own in seen if when > START + timedelta(minutes=1)]
    assert 3 < len(later) < 15
    for when, own in later:
        assert 0.0145 < own.sd <= 0.015
        assert abs(own.mean - experiment.truth(when)["Z0"]) < 3.5 * own.sd
    assert experiment.track().times[-1] == estimate.as_of == seen[-1][0] + timedelta(seconds=1)
    assert "as of 2026-01-01" in str(estimate)


@pytest.mark.parametrize(("field", "changes"), [("goal", {}), ("drift", {"drift": {}})])
def test_it_needs_drift_and_a_goal(client, field, changes):
    experiment = client.create(qubit(name=f"without-{field}", **changes))
    with pytest.raises(InvalidRequestError, match=f"{field}: must be in the definition"):
        experiment.monitor(print)
