"""The explicit bounds hold on simulated cases, and Algorithms 2 and 3 meet them."""

import math
from collections import Counter

import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given
from hypothesis import strategies as st

from obhl.errors import InputError
from obhl.inference import paper
from obhl.model import Model
from obhl.simulator import Device
from obhl_client.schemas.recommendation import Measurement
from tests.support.dense_paulis import chain, eigenstates, hamiltonian, means

MODEL = chain(3)
CONSTRAINTS = paper.Constraints(MODEL)
seeds = st.integers(0, 2**32)


def random_case(seed):
    rng = np.random.default_rng(seed)
    couplings, other = rng.normal(size=(2, len(MODEL.terms)))
    return couplings, hamiltonian(MODEL, couplings), eigenstates(hamiltonian(MODEL, other))[0]


def evolved(h, state, time):
    step = la.expm(-1j * h * time)
    return step @ state @ step.conj().T


def averaged(h, state, duration):
    energies, vectors = np.linalg.eigh(h)
    half = np.subtract.outer(energies, energies) * duration / 2
    inner = (vectors.conj().T @ state @ vectors) * np.exp(-1j * half) * np.sinc(half / np.pi)
    return vectors @ inner @ vectors.conj().T


def trace_norm(matrix):
    return np.linalg.norm(matrix, "nuc")


@given(seeds, st.floats(0.01, 3), st.floats(-9, -0.5))
def test_a_schedule_meets_its_tolerance_with_the_fewest_nodes_of_the_bound(seed, duration, digits):
    _, h, state = random_case(seed)
    norm = np.linalg.norm(h, 2)
    schedule = paper.Schedule.for_tolerance(duration, 10**digits, norm)
    nodes = len(schedule.times)
    summed = sum(w * evolved(h, state, t) for t, w in zip(*schedule, strict=True))
    bound = paper.quadrature_error(norm, duration, nodes)
    assert trace_norm(summed - averaged(h, state, duration)) <= bound <= 10**digits
    assert all(paper.quadrature_error(norm, duration, s) > 10**digits for s in range(1, nodes))


def test_nodes_and_weights_are_the_printed_ones():
    u, weights = paper.Schedule.with_nodes(1, 7)
    legendre = np.polynomial.Legendre.basis
    np.testing.assert_allclose(legendre(7)(2 * u - 1), 0, atol=1e-13)
    np.testing.assert_allclose(weights, 4 * u * (1 - u) / (8 * legendre(8)(2 * u - 1)) ** 2)


@given(seeds, st.floats(0.01, 100), st.floats(1e-3, 1))
def test_a_time_average_nearly_commutes(seed, duration, share):
    _, h, other = random_case(seed)
    steady = eigenstates(h)[2]
    start = (1 - share) * steady + share * other
    average = averaged(h, start, duration)
    bound = paper.preparation_error(trace_norm(start - steady), duration)
    assert trace_norm(h @ average - average @ h) <= bound


@given(seeds, st.floats(-12, -7), st.floats(-12, -7))
def test_the_gap_bounds_the_null_vectors_infidelity(seed, state_digits, entry_digits):
    couplings, h, other = random_case(seed)
    steady = la.expm(-h / 3)
    state = steady / steady.trace() + 10**state_digits * other
    errors = 10**entry_digits * np.random.default_rng(seed).choice([-1, 1], (27, 27))
    k = CONSTRAINTS.matrix(means(CONSTRAINTS.paulis, state)) + errors
    commutator = trace_norm(h @ state - state @ h)
    bound = paper.infidelity_bound(couplings, paper.spectral_gap(k), commutator, 10**entry_digits)
    assert paper.infidelity(couplings, paper.null_vector(k)) <= bound < 1


def true_hamiltonian(device):
    return hamiltonian(MODEL, [device.truth[name] for name in MODEL.names])


@pytest.mark.parametrize("seed", range(10))
def test_random_bases_reach_the_promised_precision(seed):
    device, rng = Device(chain(3, simulator={"seed": seed})), np.random.default_rng(seed)
    shots = paper.shots_for_precision(0.2, 3, len(CONSTRAINTS.paulis), failure=1e-3)
    settings = Counter(paper.random_bases(3, shots, rng)).items()
    asked = [Measurement(preparation="ground", bases=bases, shots=n) for bases, n in settings]
    measured = CONSTRAINTS.estimate(device.measure(asked, rng))
    exact = means(CONSTRAINTS.paulis, eigenstates(true_hamiltonian(device))[0])
    assert abs(measured.means - exact).max() < 0.2
    supported = [shots / 3**pauli.weight for pauli in CONSTRAINTS.paulis]
    np.testing.assert_allclose(measured.shots, supported, rtol=0.2)


def test_algorithm_3_measures_the_time_averaged_state():
    model = chain(3, simulator={"preparations": {"quench": {"state": "000"}}})
    device, rng = Device(model), np.random.default_rng(0)
    h, norm = true_hamiltonian(device), paper.norm_bound(model, model.probe("quench"))
    assert norm == pytest.approx(3 * 27)
    measured = paper.time_average(
        lambda time: CONSTRAINTS.estimate([device.measure_random("quench", 5000, rng, time=time)]),
        paper.Schedule.for_tolerance(0.8, 1e-4, norm),
    )
    exact = means(CONSTRAINTS.paulis, averaged(h, np.diag(np.eye(8)[0]), 0.8))
    pulls = (measured.means - exact) * np.sqrt(measured.shots)
    assert abs(pulls).max() < 4
    assert 0.6 < pulls.std() < 1.2


def test_records_of_several_states_are_not_pooled():
    device, rng = Device(MODEL), np.random.default_rng(0)
    with pytest.raises(InputError, match="one probe at one time; got 2"):
        CONSTRAINTS.estimate([device.measure_random("quench", 9, rng, time=t) for t in (0, 1)])


def test_shot_counts_follow_the_theorems():
    assert paper.shots_for_precision(0.5, 2, 10, 0.03) == math.ceil(16 * 9 * math.log(1000))
    case = {"terms": 100, "weight": 2, "gap": 0.01, "infidelity": 0.01, "failure": 0.05}
    changes = [({"terms": 200}, 8), ({"gap": 0.0025}, 8), ({"infidelity": 0.0025}, 8)]
    for change, factor in [*changes, ({"weight": 3}, 9)]:
        ratio = paper.sample_complexity(**case | change) / paper.sample_complexity(**case)
        assert 0.999 < ratio / factor < 1.1  # the rest is the logarithm


@pytest.mark.parametrize(
    ("arguments", "field"),
    [
        ((0, 0.1, 1), "duration"),
        ((1, 0, 1), "tolerance"),
        ((1, 0.1, math.nan), "norm"),
        ((1e6, 0.1, 1), "duration"),
    ],
)
def test_an_impossible_schedule_is_refused(arguments, field):
    with pytest.raises(InputError, match=field):
        paper.Schedule.for_tolerance(*arguments)


def test_the_norm_bound_allows_for_the_prior_behind_an_expression():
    model = Model(
        {
            "name": "tied",
            "qubits": 1,
            "parameters": {"J": {"mean": 1, "sd": 0.5}},
            "hamiltonian": {"terms": {"X0": "2 * J"}},
            "preparations": {"zero": {"kind": "quench", "state": "0"}},
        }
    )
    assert paper.norm_bound(model, model.probe("zero")) == pytest.approx(2 * (1 + 3 * 0.5))
