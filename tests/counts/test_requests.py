"""Records with sequences and axes, as the numerics get them."""

import numpy as np
import pytest

from obhl.counts.records import read_batch
from obhl.model import Model
from obhl.model.probe import Gate
from obhl.model.sequences import Evolve, Gates, Repeat, uses_time
from obhl_client.schemas.batch import Batch

ECHO = [{"duration": "time / 2 + lag"}, {"gates": [["ry", 3, 0.5], ["cx", 3, 7]]}]
MODEL = Model(
    {
        "name": "test",
        "qubits": [7, 3],
        "parameters": {"edge": {"mean": 0.1, "sd": 0.1}, "lag": "edge ** 2"},
        "hamiltonian": {"sd": 1, "terms": {"Z7": 0}},
        "controls": {name: {"sd": 1, "terms": {"X7": 1}} for name in "uvw"},
        "preparations": {"p": {"kind": "quench", "state": "00"}, "s": {"kind": "steady"}},
        "sequences": {"echo": ECHO},
    }
)


def read(**fields):
    record = {"preparation": "p", "counts": {"01": 5}} | fields
    (shots,) = read_batch(MODEL, Batch(records=[record]))
    return shots


def test_steps_are_on_positions_and_equal_however_they_are_spelled():
    named, inline = (read(sequence=given, time=2, bases="ZZ") for given in ("echo", ECHO))
    assert (named.sequence_name, inline.sequence_name) == ("echo", None)
    assert len({named.sequence, inline.sequence}) == 1
    wait, gates = named.sequence
    assert gates == Gates((Gate("ry", (1,), 0.5), Gate("cx", (1, 0))))
    assert wait.duration.value({"time": 2, "edge": 3}) == 10
    assert wait.duration.gradient({"time": 2, "edge": 3}) == {"time": 0.5, "edge": 6}
    assert uses_time(named.sequence)


def test_a_step_overrides_only_the_controls_that_it_names():
    step = {"duration": "1 / 4", "controls": {"v": [0, 2], "u": 0}}
    shots = read(sequence=[{"repeat": 2, "steps": [step]}], controls={"u": 1, "w": 3}, bases="ZZ")
    evolve = Evolve(0.25, (("u", 0, 0), ("v", 0, 2)))
    assert (shots.sequence, shots.time) == ((Repeat(2, (evolve,)),), None)
    assert evolve.under(shots.probe.controls) == (("v", 0, 2), ("w", 3, 3))


def test_axes_become_bases_only_if_all_are_exactly_those():
    plain = read(preparation="s", axes=np.array([[0, 1, 0], [1.00005, -0.0, 0]]))
    assert (plain.bases, plain.axes) == ("YX", None)
    tilted = read(time=1, axes=[[0, 0, -1], [0.6, 0, 0.80005]])
    assert tilted.bases is None
    assert np.linalg.norm(tilted.axes, axis=1) == pytest.approx(1, abs=1e-15)
    assert tilted.axes[0].tolist() == [0, 0, -1]


@pytest.mark.slow
def test_the_limit_on_expressions_is_for_each_batch_and_does_not_add_up():
    steps = [{"duration": f"{k}" + "+lag" * 240} for k in range(300)]
    for _ in range(2):
        assert len(read(sequence=steps, bases="ZZ").sequence) == 300
