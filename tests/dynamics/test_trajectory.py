"""Kets by series, and the means of a window, against QuTiP."""

import numpy as np
import pytest
import qutip

from obhl.dynamics import DynamicsSettings, Start, Subsystem
from obhl.dynamics.reduced import Traced
from obhl.dynamics.series import Series, Terms
from obhl.dynamics.slabs import Slabs
from obhl.dynamics.trajectory import Constant
from obhl.pauli import Pauli, all_strings
from tests.support.quenches import PAULIS

TIMES = np.array([0.0, -0.2, 0.3, 4.0])


def matrix(pauli, qubits):
    letters = pauli.letters
    return qutip.tensor([PAULIS.get(letters.get(q), qutip.qeye(2)) for q in range(qubits)[::-1]])


def random_case(seed):
    """Terms within slabs and across them."""
    rng = np.random.default_rng(seed)
    qubits = int(rng.integers(2, 8))
    supports = (rng.permutation(qubits)[: rng.integers(1, 4)].tolist() for _ in range(9))
    letters = list("XYZ" if seed % 3 else "XZ")  # a real Hamiltonian has loops of its own
    terms = tuple(Pauli.from_letters({q: rng.choice(letters) for q in s}) for s in supports)
    starts = rng.standard_normal((1 << qubits, 2, 2)) @ [1, 1j]
    settings = DynamicsSettings(single_precision=False, kept_entries=int(rng.choice([1, 1 << 20])))
    subsystem, learned = Subsystem(qubits, terms), np.array([0, 2, 3, 8])
    laid_out = Terms(subsystem, Slabs(subsystem, 3))

    def series(coefficients, times=TIMES):
        return Series(laid_out, coefficients, learned, starts, times, settings)

    return qubits, terms, starts, learned, rng.standard_normal(9), series


@pytest.mark.parametrize("seed", range(6))
def test_a_series_gives_the_states_and_their_derivatives(seed):
    qubits, terms, starts, learned, coefficients, series = random_case(seed)
    hamiltonian = sum(c * matrix(term, qubits) for c, term in zip(coefficients, terms, strict=True))
    expected = [(-1j * t * hamiltonian.to("dense")).expm().full() @ starts for t in TIMES]
    ours = series(coefficients)
    np.testing.assert_allclose(ours.states, expected, atol=1e-9)
    np.testing.assert_allclose(ours.velocities, -1j * hamiltonian.full() @ expected, atol=1e-8)
    steps = 1e-5 * np.eye(9)[learned]
    moves = [
        (series(coefficients + s).states - series(coefficients - s).states) / 2e-5 for s in steps
    ]
    np.testing.assert_allclose(ours.tangents(np.arange(2)), np.stack(moves, axis=3), atol=1e-5)
    costates = np.random.default_rng(seed).standard_normal((*ours.states.shape, 2)) @ [1, 1j]
    gradient, pulled = ours.adjoint(costates)
    by_tangents = [np.vdot(costates, move).real for move in moves]
    np.testing.assert_allclose(gradient, by_tangents, atol=1e-4)
    assert np.vdot(pulled, starts) == pytest.approx(np.vdot(costates, ours.states))


@pytest.mark.parametrize("seed", range(6))
def test_a_window_has_the_means_of_the_whole_state(seed):
    qubits, _, _, learned, coefficients, series = random_case(seed)
    window = np.random.default_rng(seed).permutation(qubits)[:2].tolist()
    traced, states = Traced(Constant(series(coefficients)), window), series(coefficients).states
    operators = [matrix(string, qubits).full() for string in all_strings(window)]
    expected = np.einsum("tim,pij,tjm->tp", states.conj(), operators, states, optimize=True) / 2
    np.testing.assert_allclose(traced.means, expected.real, atol=1e-9)

    def means(sign, step, later):
        return Traced(
            Constant(series(coefficients + sign * step, TIMES + sign * later)), window
        ).means

    steps = [*((step, 0) for step in 1e-5 * np.eye(9)[learned]), (0, 1e-5)]
    moves = np.stack([(means(1, *step) - means(-1, *step)) / 2e-5 for step in steps], axis=2)
    np.testing.assert_allclose(traced.tangents, moves, atol=1e-3)
    costates = np.random.default_rng(seed).standard_normal(traced.means.shape)
    np.testing.assert_allclose(traced.gradient(costates), np.tensordot(costates, moves), atol=1e-2)


@pytest.mark.parametrize("seed", range(10))
def test_some_qubits_of_an_entangled_start_have_its_reduced_state(seed):
    rng = np.random.default_rng(seed)
    names = rng.choice(["h", "s", "cx", "cz", "y", "sdg"], 14).tolist()
    gates = tuple((g, tuple(rng.permutation(6)[: 1 + (g[0] == "c")].tolist())) for g in names)
    start, own = Start("".join(rng.choice(list("01+-rl"), 6)), gates), [1, 2, 4]
    whole = qutip.Qobj(start.mixture(np.zeros(6)).kets, dims=[[2] * 6, [1] * 6])
    kets = start.kets_on(own)
    assert kets.shape[1] == 1 << start.entanglement(own)
    expected = whole.ptrace([5 - qubit for qubit in own]).full()
    np.testing.assert_allclose(kets @ kets.conj().T / kets.shape[1], expected, atol=1e-12)
