import numpy as np
import pytest

from benchmarks.drifting import qubit, scan
from obhl.errors import InputError
from obhl.model import Model
from obhl.simulator import Device
from obhl.simulator.wandering import brownian


def test_steps_are_independent_and_gain_their_length_as_variance():
    times = np.array([-50, -0.5, 0, 0.01, 3, 3.5, 1e6])
    paths = np.array([[brownian(seed, "Z0", t) for t in times] for seed in range(400)])
    steps = np.diff(paths) / np.sqrt(np.diff(times))
    assert not paths[:, 2].any()
    assert abs(np.cov(steps.T) - np.eye(6)).max() < 0.25  # 3.5 sd of a variance


def test_a_device_jumps_and_what_is_derived_follows():
    fields = {
        "parameters": {"f": {"mean": 1, "sd": 0.1}},
        "hamiltonian": {"terms": {"Z0": "f / 2"}},
        "drift": {},
        "simulator": {
            "truth": {"f": 1.0, "dephasing/0": 0.01, "drift/dephasing/0": 0.05},
            "jumps": [{"after": 30, "by": {"f": 0.5}}],
        },
    }
    device = Device(Model(qubit(**fields)))
    assert [device.after(t).truth["Z0"] for t in (29, 30)] == [0.5, 0.75]
    rates = [device.after(60 * k).truth["dephasing/0"] for k in range(30)]
    assert min(rates) >= 0
    assert np.ptp(rates) > 0.05
    later = device.after(31)
    [record] = later.measure(scan(10**6, [1])[:1], np.random.default_rng(0))
    expected = np.exp(-later.truth["dephasing/0"]) * np.cos(1.5)
    assert 2 * record.counts["0"] / 10**6 - 1 == pytest.approx(expected, abs=0.004)


@pytest.mark.parametrize(
    "simulator", [{"truth": {"drift/X0": 1}}, {"jumps": [{"after": 1, "by": {"X0": 1}}]}]
)
def test_only_what_the_device_has_can_move(simulator):
    with pytest.raises(InputError, match=r"simulator.*true values.*got 'X0'"):
        Device(Model(qubit(simulator=simulator)))
