import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from streamblocks import InputError
from streamblocks.estimators import create
from streamblocks.estimators.paper import lipschitz_constant, rho_bound, top_k_norm, top_k_subgradient
from streamblocks.estimators.paper.real_form import RealForm, stack_parts
from tests.estimators.paper.problems import PUBLISHED, real_problem

vectors = arrays(float, 7, elements=st.integers(-3, 3))  # small integers, so ties and zeros are common


@given(vectors, st.integers(0, 9))
def test_top_k_norm_equals_the_l1_norm_exactly_on_k_sparse_vectors(x, K):
    assert top_k_norm(x, K) == sum(sorted(abs(x), reverse=True)[:K])
    assert (top_k_norm(x, K) == abs(x).sum()) == (np.count_nonzero(x) <= K)


@given(vectors, vectors, st.integers(0, 9))
def test_subgradient_supports_the_norm_and_skips_zeros(x, other, K):
    w = top_k_subgradient(x, K)
    assert top_k_norm(other, K) >= top_k_norm(x, K) + w @ (other - x)
    assert np.count_nonzero(w) == min(K, np.count_nonzero(x))


def test_theorem_1_as_a_plain_loop():
    Phi, _, y = real_problem(0)
    gram = Phi.T @ Phi
    terms = [
        3 * (np.linalg.norm(gram @ e) + abs(gram[i, i]) / 2) + abs(Phi[:, i] @ y)
        for i, e in enumerate(np.eye(80))
    ]
    assert rho_bound(Phi, y, 3) == pytest.approx(max(terms))


def test_from_theorem_1s_rho_dropping_a_surplus_entry_always_pays():
    """So no minimiser in the ball has more than K entries. At a hundredth of that rho it does not."""
    rng = np.random.default_rng(1)
    Phi, y, K, q = rng.standard_normal((4, 5)), rng.standard_normal(4), 2, 2.0

    def always_pays(rho):
        def F(x):
            return np.sum((y - Phi @ x) ** 2) / 2 + rho * (abs(x).sum() - top_k_norm(x, K))

        points = rng.uniform(-1, 1, (200, 5)) * q / 5**0.5
        return all(F(np.where(abs(x) == abs(x).min(), 0, x)) < F(x) for x in points)

    assert always_pays(rho_bound(Phi, y, q))
    assert not always_pays(rho_bound(Phi, y, q) / 100)


@pytest.mark.parametrize("method", PUBLISHED)
def test_at_theorem_1s_rho_the_algorithms_never_leave_zero(method):
    Phi, x, y = real_problem(0)
    assert not create(method, Phi, 5, rho=rho_bound(Phi, y, np.linalg.norm(x))).estimate(y).channel.any()


@pytest.mark.parametrize("shape", [(6, 10), (10, 6)])
def test_theorem_2_is_the_least_convexifying_constant_and_half_of_that_for_the_split_variable(shape):
    Phi = np.random.default_rng(2).standard_normal(shape)
    gram, lipschitz = Phi.T @ Phi, lipschitz_constant(Phi)
    assert np.linalg.eigvalsh(lipschitz * np.eye(shape[1]) - gram)[0] == pytest.approx(0, abs=1e-12)
    assert np.linalg.norm(np.block([[gram, -gram], [-gram, gram]]), 2) == pytest.approx(2 * lipschitz)


@pytest.mark.parametrize("is_complex", [False, True])
def test_real_form_does_complex_arithmetic(is_complex):
    rng = np.random.default_rng(3)
    S, h, r = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((4, 6), (3, 6), (3, 4)))
    S = S if is_complex else S.real
    Phi = RealForm(S, parts=2)
    np.testing.assert_allclose(Phi.apply(stack_parts(h)), stack_parts(h @ S.T))
    np.testing.assert_allclose(Phi.adjoint(stack_parts(r)), stack_parts(r @ S.conj()))
    assert Phi.lipschitz == pytest.approx(np.linalg.norm(S, 2) ** 2)


def test_bad_arguments_are_named():
    for x, K in itertools.chain(itertools.product(([1j], [[1.0]], [np.nan], []), [1]), [([1.0], -1)]):
        with pytest.raises(InputError, match=r"^(x|K) "):
            top_k_norm(x, K)
    with pytest.raises(InputError, match="Phi must be a real matrix"):
        lipschitz_constant([[1j]])
    with pytest.raises(InputError, match="y must be 2 real numbers"):
        rho_bound(np.eye(2), [1.0], 1)
