"""The rules that give an experiment its calculator, on a clock of their own."""

import random

import pytest

from obhl.lab import WorkLimits
from obhl.lab.calculation.jobs import Job, Lane
from obhl.lab.calculation.seats import Seating

WORK = WorkLimits()
SHORT, LONG = WORK.short_turn_seconds / 2, 2 * WORK.short_turn_seconds


def start(seating, experiment, now):
    seat = seating.choose(experiment, now)
    if seat:
        assert not seat.jobs
        seating.seats += [seat] * (seat not in seating.seats)
        seating.begin(seat, experiment, now)
        seat.jobs[Job(experiment, 1, Lane.UPDATE, print)] = now
    return seat


def finish(seat, now):
    seat.jobs, seat.since, seat.is_long = {}, now, False


def test_experiments_spread_over_the_pool_and_each_returns_to_its_own():
    seating = Seating(2, 4, WORK)
    finish(one := start(seating, 1, 0), 0.01)
    finish(other := start(seating, 2, 0.02), 0.03)
    assert one is not other
    assert [start(seating, 2, 0.04), start(seating, 1, 0.04)] == [other, one]


def test_short_work_is_waited_for_and_long_work_is_not():
    seating = Seating(1, 4, WORK)
    busy = start(seating, 1, 0)
    assert start(seating, 2, SHORT) is None
    assert start(seating, 2, LONG) not in (None, busy)
    assert seating.working_on(1) is busy


def test_a_calculator_that_is_one_experiments_own_serves_no_other():
    seating = Seating(1, 4, WORK)
    finish(own := start(seating, 1, 0), 1)
    own.owner = 2
    assert start(seating, 1, 10) is not own


def test_deferred_work_waits_for_long_work_alone_and_holds_up_nobody():
    seating = Seating(1, 1, WORK)
    first = start(seating, 1, 0)
    first.owner, first.is_long = 1, True
    seating.defer(2)
    assert start(seating, 2, 100) is None
    assert start(seating, 3, 100)
    finish(first, 101)
    assert start(seating, 2, 101).owner == 2


def test_only_calculators_beyond_the_pool_are_spare():
    seating = Seating(1, 4, WORK)
    seats = start(seating, 1, 0), start(seating, 2, LONG)
    for seat in seats:
        finish(seat, 1)
    assert seating.spare(2) is None
    seating.remove(seating.spare(2 + WORK.spare_seconds))
    assert seating.spare(10**6) is None


@pytest.mark.parametrize("seed", range(5))
def test_the_processes_stay_bounded_and_a_free_place_is_never_denied_for_long(seed):
    rng, seating, now = random.Random(seed), Seating(2, 2, WORK), 0.0
    most = 4 + WORK.extra_calculators
    for _ in range(2000):
        now += rng.expovariate(10)
        busy = [seat for seat in seating.seats if seat.jobs]
        if busy and rng.random() < 0.4:
            finish(rng.choice(busy), now)
        elif not seating.working_on(experiment := rng.randrange(30)):
            is_owed = len(busy) < most and all(now - seat.since > LONG for seat in busy)
            assert start(seating, experiment, now) or not is_owed
        assert len(seating.seats) <= most
