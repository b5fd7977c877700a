import numpy as np
import pytest

from obhl.errors import InputError
from obhl.inference import paper
from tests.support.dense_paulis import chain, eigenstates, hamiltonian, matrices, means

MODEL = chain(5)
CONSTRAINTS = paper.Constraints(MODEL)
COUPLINGS, CONTROL = np.random.default_rng(0).normal(size=(2, len(MODEL.terms)))


def steady_matrices(couplings, count):
    states = eigenstates(hamiltonian(MODEL, couplings))[:count]
    return [CONSTRAINTS.matrix(means(CONSTRAINTS.paulis, state)) for state in states]


def test_k_holds_the_means_of_commutators():
    terms = matrices(MODEL.terms, 5)
    state = eigenstates(hamiltonian(MODEL, COUPLINGS))[0]
    products = np.einsum("jab,kba->jk", terms, terms @ state)
    (k,) = steady_matrices(COUPLINGS, 1)
    np.testing.assert_allclose(k, 1j * (products - products.T), atol=1e-12)


def test_the_null_vector_is_the_couplings_up_to_length_and_sign():
    a = paper.stack_states(steady_matrices(COUPLINGS, 2))
    assert paper.infidelity(paper.null_vector(a), COUPLINGS) < 1e-20
    np.testing.assert_allclose(paper.null_vector(a, like=-3 * COUPLINGS), -3 * COUPLINGS)


def test_the_gap_is_that_of_a_transpose_a_and_grows_with_more_states():
    ks = steady_matrices(COUPLINGS, 4)
    a = paper.stack_states(ks)
    lowest, second = np.linalg.eigvalsh(a.T @ a)[:2]
    assert paper.spectral_gap(a) == pytest.approx(second - lowest)
    assert paper.spectral_gap(a) > sum(map(paper.spectral_gap, ks))


def test_each_control_adds_a_dimension_to_the_kernel():
    settings = (COUPLINGS, COUPLINGS + CONTROL)
    a = paper.stack_controls([paper.stack_states(steady_matrices(h, 2)) for h in settings])
    np.testing.assert_allclose(a @ np.concatenate([COUPLINGS, CONTROL]), 0, atol=1e-12)
    assert np.sum(paper.singular_values(a) < 1e-10) == 2


def test_a_wide_matrix_has_a_singular_value_for_each_column():
    a = np.array([[3.0, 4.0]])
    assert paper.singular_values(a) == pytest.approx([0, 5])
    assert a @ paper.null_vector(a) == pytest.approx([0])


def test_infidelity_is_the_squared_sine():
    turned = -7 * np.array([np.cos(0.3), np.sin(0.3)])
    assert paper.infidelity(np.array([2.0, 0]), turned) == pytest.approx(np.sin(0.3) ** 2)


def test_commuting_terms_are_refused():
    with pytest.raises(InputError, match="do not commute"):
        paper.Constraints(chain(2, hamiltonian={"terms": {"Z0": 1, "Z0 Z1": 1}, "sd": 1}))
