from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from obhl.counts.observables import Observables
from obhl.counts.parities import pauli_sums
from obhl.counts.records import read_batch
from obhl.counts.timeline import MOST_BINS, STEPS, Timeline, moment
from obhl.model import Model
from obhl_client.schemas.batch import Batch

START = datetime(2026, 1, 5, tzinfo=UTC)
MODEL = Model(
    {
        "name": "t",
        "qubits": 1,
        "hamiltonian": {"terms": {"X0": 1}, "sd": 1},
        "preparations": {"p": {"kind": "steady"}},
    }
)
OBSERVABLES = Observables(MODEL.graph, [1])
Z = OBSERVABLES.number(MODEL.register.pauli("Z0"))


def timeline(seconds, zeros=3, ones=1, **errors):
    record = {"preparation": "p", "bases": "Z", "counts": {"0": zeros, "1": ones}}
    [shots] = read_batch(MODEL, Batch(records=[record], readout={0: errors}))
    when = None if seconds is None else START + timedelta(seconds=seconds)
    return Timeline.of(OBSERVABLES, pauli_sums(OBSERVABLES, [shots]), shots.readout, when)


def total(timelines):
    return sum(timelines, Timeline())


def assert_same(one, other):
    np.testing.assert_equal(one.to_arrays(), other.to_arrays())


MANY = [timeline(1.01**i * i, zeros=i) for i in range(200)]


@pytest.mark.parametrize("seed", range(3))
def test_it_stays_bounded_and_forgets_the_order_of_arrival(seed):
    shuffled = total(MANY[i] for i in np.random.default_rng(seed).permutation(len(MANY)))
    assert MOST_BINS / 2 <= len(shuffled) <= MOST_BINS
    assert shuffled.shots[:, Z].sum() == sum(range(200)) + 200
    assert_same(shuffled, Timeline.from_arrays(total(MANY[::-1]).to_arrays()))


def test_a_few_batches_keep_their_own_times():
    spans = total(map(timeline, [5e-6, 1e8, 0, 4e-6])).spans
    assert [(moment(int(first)) - START).total_seconds() for first in spans[:, 0]] == [
        0,
        4e-6,
        5e-6,
        1e8,
    ]


def test_retraction_takes_a_batch_out_of_its_bin():
    assert_same(total(MANY[:9]) - MANY[4], total(MANY[:4] + MANY[5:9]))
    rest = total(MANY)
    for batch in MANY[1:]:
        rest -= batch
    np.testing.assert_equal(rest.totals, MANY[0].totals)
    assert_same(rest - MANY[0], Timeline())


def test_a_batch_is_not_found_under_another_time():
    with pytest.raises(ValueError, match="measured_at"):
        timeline(0) - timeline(1)


def test_a_batch_without_a_time_is_left_out():
    assert_same(timeline(0) + timeline(None), timeline(0))


def test_each_batchs_readout_error_is_undone():
    both = timeline(0, 750, 250) + timeline(1, 725, 275, p1_given_0=0.1, p0_given_1=0.2)
    assert both.totals[:, Z] / STEPS == pytest.approx([500, 500])
    assert both.mean_squares(OBSERVABLES)[:, Z] == pytest.approx([1, (1.1 / 0.7) ** 2], rel=0.01)
