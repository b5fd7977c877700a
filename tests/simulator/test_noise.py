"""Excitation, jump operators, fluctuations and state_sd, against QuTiP and closed forms."""

import itertools

import numpy as np
import pytest
from scipy import integrate, stats

from obhl.counts.records import read_batch
from obhl.errors import InputError
from obhl.model import Model
from obhl.pauli import LETTERS
from obhl.simulator import Device, chips, methods
from obhl_client.schemas.batch import Batch
from obhl_client.schemas.recommendation import Measurement
from obhl_client.schemas.simulator import Simulator
from tests.support import qutip_noise as reference
from tests.support.qutip_sequences import random_axes

UNITS = dict(zip("XYZ", np.eye(3), strict=True))
READOUT = {7: {"p1_given_0": 0.02, "p0_given_1": 0.1}}
EXACT = 10**12  # shots, which only exact chances can give


def gaussian(size):
    return {"shape": "gaussian", "size": size}


def two_point(size):
    return {"shape": "two_point", "size": size}


def fixed(terms):
    return {"sd": 0, "terms": terms}


def quench(state, **fields):
    return {"p": {"kind": "quench", "state": state} | fields}


def plain(qubits=1, state="+", terms=None, method="auto", simulator=None, **fields):
    definition = {
        "name": "test",
        "qubits": qubits,
        "hamiltonian": fixed(terms or {"Z0": 0}),
        "preparations": quench(state * (qubits // len(state))),
        "simulator": {"method": method} | (simulator or {}),
    }
    return Device(Model(definition | fields))


def parity(device, bases, shots=EXACT, qubits=None, **asked):
    asked |= {"preparation": "p", "bases": bases, "qubits": qubits or list(range(len(bases)))}
    signs = [(-1) ** outcome.bit_count() for outcome in range(2 ** len(bases))]
    return reference.counts(device, asked, shots) @ signs / shots


def within(value, shots=EXACT):
    return pytest.approx(value, abs=5 / shots**0.5)


def assert_drawn_from(counts, expected):
    assert stats.chisquare(counts, counts.sum() * expected / expected.sum()).pvalue > 1e-4


def solved(definition, asked, **options):
    device = Device(Model(definition))
    flips = [device.truth.get(f"flip/p/{q}", 0) for q in definition["qubits"]]
    return device, reference.averaged_state(definition, asked, flips, **options)


def assert_agrees(definition, asked, shots, **options):
    device, state = solved(definition, asked, **options)
    axes = asked.get("axes") or [UNITS[letter] for letter in asked["bases"]]
    expected = reference.chances(definition, state, asked["qubits"], axes)
    assert_drawn_from(reference.counts(device, asked, shots), expected)


def outcomes(device, record):
    (shots,) = read_batch(device.model, Batch(records=[record]))
    return shots


DRIVEN = {
    "name": "test",
    "qubits": [7, 3],
    "parameters": {"gain": 1, "lag": 0.1, "heat": 0.2},
    "hamiltonian": fixed({"N3 N7": "0.9 / gain**2", "Z7": 0.4, "X3": 0}),
    "controls": {"u": fixed({"X7": "0.8 * gain", "Y3": "cos(gain)"}), "v": fixed({"N3": 0.7})},
    "preparations": quench("+1", gates=[["ry", 7, 0.4], ["cx", 7, 3]], state_error=0.1),
    "time_offset": "lag",
    "readout": READOUT,
}
DISSIPATION = {
    "decay": {7: 0.3, 3: "heat"},
    "dephasing": {3: 0.2},
    "excitation": {7: "heat / 2", 3: 0.15},
    "jumps": {
        "mixed": {"operator": {"N7": [0.5, 0.4], "X3": 0.6, "Y3 N7": [0, -0.7]}, "rate": "heat"}
    },
}
PULSES = [
    {"duration": "time / 2", "controls": {"u": [0.2, 1.5], "v": [1, -1]}},
    {"repeat": 3, "steps": [{"gates": [["rx", 3, 0.7]]}, {"duration": "0.1 + lag"}]},
]


def driven_measurement(with_sequence):
    asked = {"preparation": "p", "controls": {"u": 0.7}, "time": 1.1, "qubits": [3, 7]}
    asked["axes"] = random_axes(np.random.default_rng(0), 2)
    return asked | ({"sequence": PULSES} if with_sequence else {})


@pytest.mark.parametrize("with_sequence", [False, True])
@pytest.mark.parametrize(
    ("dissipation", "fluctuations"),
    [
        (DISSIPATION, {}),
        ({}, {"X3": gaussian(0.4)}),
        ({}, {"gain": gaussian(0.04)}),
        ({}, {"u/X7": two_point(0.3), "v/N3": two_point(0.5)}),
        (DISSIPATION, {"heat": two_point(0.3), "lag": two_point(0.3)}),  # both go below 0
        (DISSIPATION, {"gain": two_point(0.2), "N3 N7": two_point(0.5)}),
    ],
)
def test_exact_chances_agree_with_qutip(dissipation, fluctuations, with_sequence):
    definition = DRIVEN | {"dissipation": dissipation, "fluctuations": fluctuations}
    assert_agrees(definition, driven_measurement(with_sequence), EXACT, nodes=9)


@pytest.mark.parametrize(
    "fluctuations", [{}, {"heat": two_point(0.2), "lag": two_point(0.3), "Z7": two_point(1)}]
)
def test_trajectories_agree_with_qutip(monkeypatch, fluctuations):
    monkeypatch.setattr(methods, "LARGEST_MIXED", 1)
    definition = DRIVEN | {"dissipation": DISSIPATION, "fluctuations": fluctuations}
    assert_agrees(definition, driven_measurement(False), 700)


IDLE = {
    "name": "test",
    "qubits": [7, 3, 5],
    "parameters": {"field": 0.3, "heat": 0.3},
    "hamiltonian": fixed(
        {"Z7": "field", "Z3": "2 * field**2", "Z3 Z7": 0.9, "N3 N5": -2.5, "Z3 Z5 Z7": 0.3}
    ),
    "controls": {"u": fixed({"Z5": 0.8, "Z3 Z7": "field"})},
    "preparations": quench("+1r", gates=[["ry", 7, 0.5], ["rx", 3, 1.1]], state_error=0.05),
    "dissipation": {
        "decay": {7: 0.6, 3: "heat", 5: 0.5},
        "excitation": {7: 0.2, 3: 0.7},
        "dephasing": {5: "heat / 3"},
    },
    "readout": READOUT,
    "simulator": {"method": "idle"},
}
ECHOES = [
    {"gates": [["rx", 5, 0.3]]},
    {"duration": "time / 3", "controls": {"u": [2, -1]}},
    {"gates": [["y", 5], ["s", 3], ["h", 7], ["z", 7], ["h", 7]]},
    {"repeat": 2, "steps": [{"duration": 0.2}, {"gates": [["rx", 3, np.pi], ["x", 5]]}]},
    {"gates": [["rz", 7, 0.4]]},
    {"duration": 0.25},
]


@pytest.mark.parametrize(
    ("fields", "asked"),
    [
        ({}, {"bases": "XYX"}),
        ({}, {"bases": "XZY"}),
        ({}, {"bases": "ZXZ", "sequence": ECHOES}),
        ({}, {"bases": "YXX", "sequence": ECHOES}),
        ({}, {"bases": "ZZZ", "sequence": [*ECHOES, {"gates": [["h", 7], ["ry", 5, 0.8]]}]}),
        ({"time_offset": -2}, {"bases": "XZY", "sequence": ECHOES}),
        ({"preparations": quench("+1r")}, {"axes": [[0.6, 0, 0.8], [0, 0.6, -0.8], [0, -1, 0]]}),
        ({"fluctuations": {"Z3 Z7": gaussian(0.3)}}, {"bases": "XYZ"}),
        (
            {"fluctuations": {"field": two_point(0.6), "heat": two_point(0.4)}},
            {"axes": random_axes(np.random.default_rng(0), 3), "sequence": ECHOES},
        ),
    ],
)
def test_the_idle_method_agrees_with_qutip(fields, asked):
    asked = asked | {"preparation": "p", "time": 1.2, "controls": {"u": 0.5}, "qubits": [7, 3, 5]}
    assert_agrees(IDLE | fields, asked, 150_000, nodes=7)


@pytest.mark.parametrize(
    "definition",
    [
        DRIVEN | {"fluctuations": {"gain": two_point(0.3)}},
        DRIVEN | {"fluctuations": {"Z7": gaussian(0.4)}, "dissipation": DISSIPATION},
        IDLE | {"fluctuations": {"field": two_point(0.6)}},
    ],
)
def test_bases_may_change_from_shot_to_shot(definition):
    what = {"time": 0.9, "controls": {"u": 1}, "qubits": [3, 7]}
    device, state = solved(definition, {"preparation": "p"} | what, nodes=7)
    shots = outcomes(device, device.measure_random("p", 100_000, np.random.default_rng(0), **what))
    cells = 4 * ((shots.codes() - 1) @ [3, 1]) + shots.outcomes() @ [2, 1]
    every = itertools.product([UNITS[letter] for letter in LETTERS[1:]], repeat=2)
    expected = [reference.chances(definition, state, [3, 7], axes) for axes in every]
    assert_drawn_from(np.bincount(cells), np.concatenate(expected))


METHODS = pytest.mark.parametrize(("method", "shots"), [("exact", EXACT), ("idle", 100_000)])


@METHODS
def test_excitation_and_decay_relax_to_their_balance(method, shots):
    simulator = {"truth": {"excitation/0": 0.1}}  # the model lacks it
    device = plain(method=method, simulator=simulator, dissipation={"decay": 0.3})
    assert parity(device, "Z", shots, time=2) == within(0.5 * (1 - np.exp(-0.8)), shots)
    assert parity(device, "X", shots, time=2) == within(np.exp(-0.4), shots)


def test_a_jump_joins_its_qubits_whatever_its_name():
    jumps = {"z0": {"operator": {"Z0": 0.5, "Z1": 0.5}, "rate": 0}}
    device = plain(2, dissipation={"jumps": jumps}, simulator={"truth": {"jump/z0": 0.4}})
    assert parity(device, "YY", time=1) == within((1 - np.exp(-0.8)) / 2)


@METHODS
@pytest.mark.parametrize("shape", ["gaussian", "two_point"])
def test_an_echo_removes_a_fluctuation_of_z_that_the_model_lacks(method, shots, shape):
    shapes = {"z0": shape} if shape == "two_point" else {}
    simulator = {"truth": {"fluctuation/Z0": 0.3}, "shapes": shapes}
    device = plain(terms={"Z0": 0.2}, method=method, simulator=simulator)
    echo = [{"duration": "time / 2"}, {"gates": [["x", 0]]}, {"duration": "time / 2"}]
    for time in (0.1, 2, 500):
        envelope = np.cos(0.6 * time) if shapes else np.exp(-((0.6 * time) ** 2) / 2)
        assert parity(device, "X", shots, time=time) == within(envelope * np.cos(0.4 * time), shots)
        assert parity(device, "X", 1000, time=time, sequence=echo) == 1


@METHODS
@pytest.mark.parametrize("is_shared", [True, False])
def test_only_a_shared_fluctuation_correlates_blocks(method, shots, is_shared):
    device = plain(
        3,
        terms={"Z0": "field", "Z1": 0, "Z2": "field" if is_shared else "other"},
        method=method,
        parameters={"field": 0, "other": 0},
        fluctuations={"field": gaussian(0.5), "other": gaussian(0.5), "Z2": two_point(0.2)},
    )
    both = is_shared * np.cos(0.4) * (1 - np.exp(-2)) / 2
    assert parity(device, "YXY", shots, time=1) == within(both, shots)


def test_blocks_of_different_methods_share_their_draws():
    terms = {f"Z{q} Z{q + 1}": 1 for q in range(4)} | {"Z0": "field - 1", "X5": "field"}
    device = plain(
        6, "+00000", terms, parameters={"field": 0}, fluctuations={"field": gaussian(0.5)}
    )
    assert parity(device, "YY", 50_000, [0, 5], time=1) == within(-(1 - np.exp(-2)) / 2, 50_000)


def test_a_wide_record_shares_one_draw_in_each_shot():
    terms = {f"X{q}": "gain * pi / 4" for q in range(20)}
    device = plain(20, "0", terms, parameters={"gain": 1}, fluctuations={"gain": two_point(1)})
    asked = Measurement(preparation="p", time=1, bases="Z" * 20, shots=200)
    ones = outcomes(device, *device.measure([asked], np.random.default_rng(0))).outcomes()
    assert set(ones.sum(axis=1).tolist()) == {0, 20}


def test_many_independent_fluctuations_of_one_block_are_sampled():
    noise = {name: gaussian(0.25) for name in ("X0", "X1", "X0 X1", "X1 X2", "X0 X2")}
    device = plain(3, "0", dict.fromkeys(noise, 0), fluctuations=noise)
    assert parity(device, "ZZ", 50_000, time=1) == within(np.exp(-4 * 0.5**2 / 2), 50_000)


@pytest.mark.parametrize(
    ("fields", "mean"),
    [
        ({"terms": {"Z0": "3 * x**2"}}, lambda x: np.cos(6 * x**2)),
        ({"terms": {"Z0": "sqrt(x**2 + 1e-4)"}}, lambda x: np.cos(2 * np.sqrt(x**2 + 1e-4))),
        ({"dissipation": {"dephasing": "0.2 + x"}}, lambda x: np.exp(-max(0.2 + x, 0))),
        ({"terms": {"Z0": 2}, "time_offset": "x"}, lambda x: np.cos(4 * (1 + x))),
    ],
)
def test_bends_and_kinks_are_averaged_closely(fields, mean):
    device = plain(parameters={"x": 0}, fluctuations={"x": gaussian(0.5)}, **fields)
    density = stats.norm(0, 0.5).pdf
    wanted, _ = integrate.quad(lambda x: mean(x) * density(x), -4, 4, points=[-0.2, 0], limit=200)
    assert parity(device, "X", 10**10, time=1) == within(wanted, 10**10)


def test_a_million_repeats_under_a_fluctuating_gain_are_quick():
    device = plain(
        state="0", controls={"u": fixed({"X0": 1})}, fluctuations={"u/X0": gaussian(0.3)}
    )
    pulses = [{"repeat": 10**6, "steps": [{"duration": 1e-3, "controls": {"u": [0, 2e-3]}}]}]
    asked = Measurement(preparation="p", sequence=pulses, bases="Z", shots=10**10)
    assert device.cost([asked]).seconds < 1
    assert parity(device, "Z", 10**10, sequence=pulses) == within(np.cos(2) * np.exp(-0.18), 10**10)


def test_pulses_refocus_a_whole_chip_down_to_its_t2():
    definition = chips.idle_chip(chips.heavy_hex(156)) | {"readout": {}}
    definition["dissipation"] = {"decay": 0.006, "excitation": 0.002, "dephasing": 0.003}
    truth = {f"fluctuation/Z{q}": 5.0 for q in range(156)}
    device = Device(Model(definition | {"simulator": {"truth": truth}}))
    free = []
    for q in range(156):
        free += [q] * set(device.model.graph.neighbours(q)).isdisjoint(free)
    wait, pulse = {"duration": "time / 200"}, {"gates": [["x", q] for q in free]}
    train = [{"repeat": 100, "steps": [wait, pulse, wait]}, {"gates": [["h", q] for q in free]}]
    what = {"preparation": "plus", "time": 30, "qubits": free, "shots": 2000}
    ramsey = Measurement(**what, bases="X" * len(free))
    cpmg = Measurement(**what, bases="Z" * len(free), sequence=train)
    records = device.measure([ramsey, cpmg], np.random.default_rng(0))
    faded, kept = (1 - 2 * outcomes(device, record).outcomes().mean(axis=0) for record in records)
    assert kept.mean() == within(np.exp(-0.007 * 30), 2000 * len(free))
    assert abs(faded).max() < np.exp(-((4e-3 * np.pi * 5 * 30) ** 2) / 2) + 5 / 2000**0.5


def bloch_vectors(device, qubits, shots=EXACT, **asked):
    return np.array([[parity(device, p, shots, [q], **asked) for p in "XYZ"] for q in qubits])


def test_each_qubit_misses_by_half_of_state_sd():
    device = plain(150, preparations=quench("0" * 150, state_sd=0.06))
    vectors = bloch_vectors(device, range(150), time=0)
    assert np.sqrt(np.mean((vectors - [0, 0, 1]) ** 2, axis=0)) == pytest.approx([0.03] * 3, 0.25)
    assert np.linalg.norm(vectors, axis=1).max() <= 1


def test_state_sd_is_fixed_by_the_preparation_and_the_seed():
    def missing(**fields):
        return plain(
            preparations=quench("+", state_sd=0.2), controls={"u": fixed({"Z0": 1})}, **fields
        )

    first = bloch_vectors(missing(), [0], time=0)
    steps = [{"duration": np.pi}]
    assert bloch_vectors(missing(), [0], sequence=steps, controls={"u": 1}) == within(first)
    assert bloch_vectors(missing(method="idle"), [0], 10**5, time=1) == within(first, 10**5)
    assert bloch_vectors(plain(simulator={"truth": {"state_sd/p": 0.2}}), [0], time=0) == within(
        first
    )
    assert bloch_vectors(missing(simulator={"seed": 1}), [0], time=0) != within(first, 10**5)


def test_true_sizes_are_never_negative():
    noise = {f"Z{q}": gaussian({"mean": 0, "sd": 1}) for q in range(50)}
    truth = plain(50, terms=dict.fromkeys(noise, 0), fluctuations=noise).truth
    assert min(truth[f"fluctuation/{name}"] for name in noise) > 0


def test_a_term_that_the_device_lacks_does_not_follow_its_expression():
    fields = {"parameters": {"x": 1}, "fluctuations": {"x": gaussian(1)}}
    device = plain(terms={"Z0": "x"}, simulator={"truth": {"Z0": 0}}, **fields)
    assert parity(device, "X", time=1) == 1


def test_unused_shapes_are_left_out_of_dumps():
    assert "shapes" not in Simulator().model_dump()


NOISY = {"parameters": {"x": 1}, "fluctuations": {"x": gaussian(0.5)}}
CHAIN = {f"Z{q} Z{q + 1}": 1 for q in range(16)}
COMMON = {"jumps": {"common": {"operator": {"Z0": 1, "Z1": 1}, "rate": 1}}}


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        (
            NOISY | {"terms": {"Z0": "x"}, "preparations": {"warm": {"kind": "steady"}}},
            "preparations.warm: a steady state .* fluctuation/x",
        ),
        (NOISY | {"terms": {"Z0": "sqrt(x)"}}, "fluctuation/x: must keep every expression"),
        (NOISY | {"terms": {"Z0": "x"}, "method": "mps"}, "for a quench under fluctuation/x"),
        (NOISY | {"time_offset": "x", "method": "idle"}, "duration or time_offset; got fluct"),
        (NOISY | {"qubits": 17, "terms": CHAIN | {"X0": "x"}}, "fluctuation/x .* up to 16"),
        ({"qubits": 2, "dissipation": COMMON, "method": "idle"}, "'idle' .* got jump/common"),
        ({"qubits": 17, "terms": CHAIN, "dissipation": COMMON}, "up to 14 .* got jump/common"),
        ({"preparations": quench("+", state_sd=0.1), "method": "mps"}, "state_sd; got 'mps'"),
        ({"simulator": {"truth": {"fluctuation/Z0": -1}}}, "must be from 0 to inf; got -1"),
        ({"simulator": {"truth": {"fluctuation/Z9": 1}}}, "must name the experiment's qubits"),
        ({"simulator": {"truth": {"fluctuation/decay/0": 1}}}, "got 'decay/0'"),
        ({"simulator": {"truth": {"jump/common": 1}}}, "truth.jump/common: must name"),
        ({"simulator": {"shapes": {"Z0": "two_point"}}}, "shapes.Z0: needs the fluctuation"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(fields, complaint):
    with pytest.raises(InputError, match=complaint):
        plain(**fields)


def test_the_idle_method_refuses_more_jumps_than_it_can_follow():
    device = plain(method="idle", dissipation={"decay": 1, "excitation": 1})
    with pytest.raises(InputError, match=r"measurements\[0\].time: may last up to 100000 times T1"):
        device.cost([Measurement(preparation="p", time=1e6, bases="Z", shots=1)])
