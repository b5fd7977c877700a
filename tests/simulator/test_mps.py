"""Matrix product states against the exact simulator, and against closed forms on long chains."""

import numpy as np
import pytest

from obhl.counts.records import read_batch
from obhl.model import Model
from obhl.model.probe import Gate
from obhl.pauli import Graph, family
from obhl.simulator import Device
from obhl.simulator.blocks import Start, split
from obhl.simulator.chain import Chain
from obhl.simulator.mps import ChainGround, ChainQuench
from obhl.simulator.quench import LargeQuench
from obhl.simulator.steady import lowest_levels
from obhl_client.schemas.batch import Batch
from obhl_client.schemas.recommendation import Measurement

PATH = [4, 9, 0, 2, 7, 1, 8, 3, 6, 5]
EDGES = [PATH[i : i + 2] for i in range(9)]


def random_block(gates=(), scale=1.0):
    terms = family(Graph.from_edges(10, EDGES), 2)
    couplings = np.random.default_rng(0).normal(0, scale, len(terms))
    return split(10, dict(zip(terms, couplings, strict=True)), [Gate(*g) for g in gates])[0]


def distance(state, exact):
    """The trace distance, which bounds the error of every chance."""
    vector = np.ones((1, 1))
    for tensor in state.tensors:
        vector = vector.reshape(-1, len(tensor)) @ tensor.reshape(len(tensor), -1)
    vector = vector.reshape([2] * 10).transpose([state.sites[q] for q in range(10)])
    return np.sqrt(abs(1 - abs(np.vdot(vector.ravel(), exact)) ** 2))


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_dmrg_finds_the_exact_ground_state_in_any_units(scale):
    block = random_block(scale=scale)
    state = ChainGround(Chain.of(block)).state(0)
    assert distance(state, lowest_levels(block, 1)[1][:, 0]) < 1e-4
    assert 0 < state.truncation_error < 1e-8


def test_tebd_follows_the_exact_evolution_in_any_order_of_times():
    block = random_block([("cx", (9, 4)), ("s", (4,)), ("cx", (0, 2)), ("y", (5,))])
    chain = ChainQuench(Chain.of(block), "01+-rl0+r+")
    exact = LargeQuench(block, Start("01+-rl0+r+", *np.zeros((4, 10)), {}))
    for time in (0, 0.2, 0.6, -0.1, 0.1):
        assert distance(chain.state(time), exact.state(time).columns[:, 0]) < 1e-3


def chain_device(method, **more):
    definition = {
        "name": "test",
        "qubits": 10,
        "hamiltonian": {"family": {"graph": EDGES}, "sd": 1},
        "preparations": {"p": {"kind": "quench"}},
        "readout": {"9": {"p1_given_0": 0.1}},
        "simulator": {"method": method},
    }
    return Device(Model(definition | more))


def test_shots_follow_the_exact_joint_distribution():
    mps, exact, rng = chain_device("mps"), chain_device("exact"), np.random.default_rng(0)
    what = {"preparation": "p", "time": 0.3, "qubits": [2, 9, 0]}

    def measure(device, bases, shots):
        (record,) = device.measure([Measurement(**what, bases=bases, shots=shots)], rng)
        return np.array([record.counts.get(f"{i:03b}", 0) for i in range(8)])

    def assert_follows(counts, bases):
        expected = measure(exact, bases, 10**12) / 1e12 * counts.sum()
        assert np.sum((counts - expected) ** 2 / expected) < 30  # p = 1e-4

    assert_follows(measure(mps, "YXZ", 50_000), "YXZ")
    (shots,) = read_batch(
        mps.model, Batch(records=[mps.measure_random(**what, shots=10**5, rng=rng)])
    )
    for bases in ("YXZ", "ZYY"):
        rows = (shots.codes() == ["IXZY".index(letter) for letter in bases]).all(axis=1)
        assert_follows(np.bincount(shots.outcomes()[rows] @ [4, 2, 1]), bases)
    assert 0 < mps.truncation_error < 1e-7
    assert exact.truncation_error is None


def test_a_long_ising_chain_dephases_as_a_product_of_cosines():
    couplings = np.linspace(0.5, 1.5, 39)
    terms = {f"Z{q} Z{q + 1}": j for q, j in enumerate(couplings)}
    device = chain_device(
        "auto",
        qubits=40,
        hamiltonian={"terms": terms, "sd": 0},
        preparations={"p": {"kind": "quench", "state": "+" * 40}},
        readout={},
    )
    asked = Measurement(preparation="p", time=0.4, bases="X" * 40, shots=20_000)
    records = device.measure([asked], np.random.default_rng(0))
    (shots,) = read_batch(device.model, Batch(records=records))
    cosines = np.cos(0.8 * np.pad(couplings, 1))
    means = 1 - 2 * shots.outcomes().mean(axis=0)
    np.testing.assert_allclose(means, cosines[1:] * cosines[:-1], atol=4 / np.sqrt(20_000))


def test_a_bond_too_narrow_shows_in_the_truncation_error(monkeypatch):
    monkeypatch.setattr("obhl.simulator.mps._TRUNCATION", {"chi_max": 2})
    device = chain_device("mps")
    asked = Measurement(preparation="p", time=0.5, bases="Z" * 10, shots=1)
    device.measure([asked], np.random.default_rng(0))
    assert device.truncation_error > 0.01
