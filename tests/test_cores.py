import threading
import time

import numpy as np
import pytest

from benchmarks import scenarios
from obhl import cores
from obhl.memo import cached_property
from tests.support.blocks import cut_into_blocks


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(cores, "_SLOW_CALL_SECONDS", -1)
    cores.use(3)
    yield
    cores.use(1)


def test_results_keep_their_order_and_pieces_run_at_once():
    meeting = threading.Barrier(3, timeout=30)

    def work(number):
        if number:  # the first is only timed
            meeting.wait()
        return [number, *cores.spread(lambda inner: inner * number, range(4))]

    assert cores.spread(work, range(7)) == [[n, 0, n, 2 * n, 3 * n] for n in range(7)]


def test_cached_properties_of_several_instances_are_worked_out_at_once_and_kept():
    meeting = threading.Barrier(3, timeout=30)

    class Piece:
        @cached_property
        def place(self):
            return meeting.wait()

    pieces = [Piece() for _ in range(3)]
    places = cores.together(lambda piece: piece.place, pieces)
    assert sorted(places) == [0, 1, 2]
    assert [piece.place for piece in pieces] == places


def test_threads_that_work_out_one_cached_property_at_once_get_the_same_object():
    meeting = threading.Barrier(3, timeout=30)

    class Shared:
        @cached_property
        def notes(self):
            return [meeting.wait()]

    shared = Shared()
    assert all(own is shared.notes for own in cores.together(lambda _: shared.notes, range(3)))


def test_streamed_results_come_in_order_and_only_a_few_ahead():
    begun = []
    results = cores.streamed(lambda number: begun.append(number) or -number, range(200))
    assert next(results) == 0
    assert len(begun) < 50
    assert list(results) == [-number for number in range(1, 200)]


def test_a_failure_is_raised_and_ends_the_other_pieces():
    begun = []

    def work(number):
        begun.append(number)
        time.sleep(0.01)
        return 1 / (number - 2)

    with pytest.raises(ZeroDivisionError):
        cores.spread(work, range(1000))
    assert len(begun) < 1000


def test_the_number_of_cores_does_not_change_a_fit():
    scenario = cut_into_blocks(scenarios.controls(0, qubits=30, fields=2, shots=1200))
    spread = scenario.fit()
    assert len(spread.evidence[0].factors[0].tiling.tiles) > 2
    cores.use(1)
    np.testing.assert_array_equal([spread.mean, spread.sd], [(own := scenario.fit()).mean, own.sd])
