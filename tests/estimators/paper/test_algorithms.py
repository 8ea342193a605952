import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Lasso

from streamblocks import InputError
from streamblocks.estimators import create
from streamblocks.phy import nmse_db
from tests.estimators.paper.problems import L1, PUBLISHED, error, paper_setting, real_problem


def split_problem(Phi, y):
    """The paper's B and q, written out."""
    gram = Phi.T @ Phi
    return np.block([[gram, -gram], [-gram, gram]]), np.concatenate([Phi.T @ y, -Phi.T @ y])


def indicator(z, K):
    return np.isin(np.arange(len(z)), np.argsort(-z)[:K]) & (z > 0)


@pytest.mark.parametrize(
    ("method", "wanted_db"),
    [*((name, -34.5) for name in PUBLISHED), ("gpsr", -28.5), ("ista", -28.5), ("omp", -37)],
)
def test_accuracy_on_the_papers_setting_without_being_told_the_noise(method, wanted_db):
    S, H, R = paper_setting(40, snr_db=30)
    result = create(method, S, sparsity=16).estimate_bursts(R)
    assert nmse_db(result.channel, H) <= wanted_db
    assert result.converged.all()
    true_noise = np.mean(abs(R - H @ S.T) ** 2, axis=(1, 2))
    assert 0.7 < np.median(result.noise_var / true_noise) < 1.3


@pytest.mark.parametrize("method", PUBLISHED)
@pytest.mark.parametrize(("matrix", "count"), [("gaussian", 6), ("partial-fourier", 1)])
def test_exact_recovery_without_noise(method, matrix, count):
    S, H, R = paper_setting(count, matrix=matrix)
    result = create(method, S, sparsity=16).estimate_bursts(R)
    assert max(map(error, result.channel, H)) < 1e-28
    assert result.converged.all()


@pytest.mark.parametrize("method", PUBLISHED)
def test_a_plain_real_problem_counts_real_entries(method):
    Phi, x, y = real_problem(1)
    result = create(method, Phi, sparsity=5).estimate(y)
    assert error(result.channel, x) < 1e-28
    assert result.details["K"] == 5
    assert create(method, Phi, sparsity=5).estimate(y * (1 + 1j)).details["K"] == 10


@settings(max_examples=12)
@given(st.integers(0, 1000), st.integers(1, 20), st.sampled_from([None, 0.3, 10.0]))
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("dldc-gpsr", {}),
        ("sldc-gpsr-bb", {}),
        ("sldc-gpsr-basic", {"step": "1/2l"}),
        ("gpsr", {}),
        ("ista", {}),
    ],
)
def test_descent_is_monotone(method, options, seed, K, rho):
    Phi, _, y = real_problem(seed, noise=0.3)
    trace = (
        create(method, Phi, K, rho=rho, trace=True, max_iterations=150, **options)
        .estimate(y)
        .details["trace"]
    )
    # DlDC-GPSR's inner steps descend a bound that touches F only where the outer step began.
    objective = trace.objective[trace.outer]
    assert np.all(np.diff(objective) <= 1e-12 * objective[0])
    assert objective[-1] < objective[0]


@pytest.mark.parametrize(("step", "factor"), [("1/l", 1), ("1/2l", 2)])
def test_algorithm_2_equals_its_gradient_projection_form(step, factor):
    Phi, _, y = real_problem(2, noise=0.1)
    (B, q), rho, K = split_problem(Phi, y), 2.0, 5
    estimator = create("sldc-gpsr-basic", Phi, K, rho=rho, step=step, trace=True, max_iterations=60)
    iterates = estimator.estimate(y).details["trace"].channel
    assert len(iterates) == 61
    z = np.zeros(160)
    for x in iterates:
        np.testing.assert_allclose(x, z[:80] - z[80:], atol=1e-12)
        gradient = B @ z - q - rho * indicator(z, K) + rho
        z = np.maximum(z - gradient / (factor * np.linalg.norm(Phi, 2) ** 2), 0)


@pytest.mark.parametrize("method", ["sldc-gpsr-bb", "dldc-gpsr"])
def test_algorithms_1_and_3_follow_the_papers_updates_on_a_dense_b(method):
    Phi, _, y = real_problem(3, noise=0.1)
    Phi /= np.linalg.norm(Phi, axis=0)  # the scale at which the first step, alpha = 1, is defined
    (B, q), rho, K = split_problem(Phi, y), 1.0, 5
    trace = create(method, Phi, K, rho=rho, trace=True).estimate(y).details["trace"]
    z = np.zeros(160)
    for count, (x, outer) in enumerate(zip(trace.channel, trace.outer, strict=True)):
        np.testing.assert_allclose(x, z[:80] - z[80:], atol=1e-8)
        if outer:
            w = indicator(z, K)
        if count == 0 or (outer and method == "dldc-gpsr"):
            alpha = 1.0
        gradient = B @ z - q + rho * (1 - w)
        delta = np.maximum(z - alpha * gradient, 0) - z
        z = z + np.clip(-delta @ gradient / (delta @ B @ delta), 0, 1) * delta
        z -= np.tile(np.minimum(z[:80], z[80:]), 2)
        alpha = delta @ delta / (delta @ B @ delta)
    assert count > 10
    assert trace.outer.all() if method == "sldc-gpsr-bb" else 3 <= trace.outer.sum() < count / 2


@pytest.mark.parametrize("method", L1)
@pytest.mark.parametrize("rho", [1.0, 15.0])
def test_l1_methods_agree_with_scikit_learns_lasso(method, rho):
    (real, _, y_real), (imaginary, _, y_imaginary) = real_problem(4, noise=0.2), real_problem(5, noise=0.2)
    lasso = Lasso(rho / 40, fit_intercept=False, tol=1e-13, max_iter=100_000).fit(real, y_real)
    result = create(method, real, rho=rho, tolerance=1e-9).estimate(y_real)
    np.testing.assert_allclose(result.channel, lasso.coef_, atol=1e-7)

    S = real + 1j * imaginary
    r = S @ lasso.coef_ * (1 + 2j) + 0.05 * y_imaginary
    lasso.set_params(alpha=rho / 80).fit(
        np.block([[real, -imaginary], [imaginary, real]]), np.r_[r.real, r.imag]
    )
    channel = create(method, S, rho=rho, tolerance=1e-9).estimate(r).channel
    np.testing.assert_allclose(np.r_[channel.real, channel.imag], lasso.coef_, atol=1e-7)


def test_the_trace_is_in_the_callers_units_and_changes_nothing():
    Phi, x, y = real_problem(6, noise=0.1)
    Phi, y = Phi * 30, y * 1e-3
    result = create("dldc-gpsr", Phi, 5, trace=True).estimate(y)
    trace = result.details["trace"]
    np.testing.assert_array_equal(result.channel, create("dldc-gpsr", Phi, 5).estimate(y).channel)
    assert len(trace.objective) == result.iterations + 1
    assert trace.rho[-1] == pytest.approx(result.details["rho"])
    fit, sizes = np.sum((y - trace.channel @ Phi.T) ** 2, axis=1) / 2, np.sort(abs(trace.channel))
    np.testing.assert_allclose(trace.l1_objective, fit + trace.rho * sizes.sum(axis=1))
    np.testing.assert_allclose(trace.objective, fit + trace.rho * sizes[:, :-5].sum(axis=1))
    truth = x * 1e-3 / 30
    np.testing.assert_allclose(trace.error(truth)[[0, -1]], [1, error(result.channel, truth)])


def test_cross_validation_finds_the_sparsity():
    found = []
    for nonzero in (3, 10):
        Phi, x, y = real_problem(7, noise=0.1, rows=70, nonzero=nonzero)
        result = create("sldc-gpsr-bb", Phi).estimate(y)
        assert error(result.channel, x) < 1e-3
        found.append(result.details["K"])
    assert 3 <= found[0] <= 6
    assert 10 <= found[1] <= 16


@pytest.mark.parametrize("noise", [0.01, 0.5])
def test_cross_validated_rho_is_near_the_best_in_hindsight(noise):
    Phi, x, y = real_problem(8, noise=noise, rows=60)
    chosen = create("gpsr", Phi, rho="cv").estimate(y)
    best = min(error(create("gpsr", Phi, rho=noise * 2.0**k).estimate(y).channel, x) for k in range(1, 7))
    assert error(chosen.channel, x) < 1.6 * best


def test_a_given_noise_variance_sets_rho():
    Phi, _, y = real_problem(9, noise=0.1)
    low, high = (create("gpsr", Phi).estimate(y, noise_var=variance) for variance in (0.01, 0.16))
    assert high.details["rho"] / low.details["rho"] == pytest.approx(4, rel=0.12)
    assert (low.noise_var, high.noise_var) == (0.01, 0.16)


@pytest.mark.parametrize("method", PUBLISHED + L1)
def test_the_iteration_cap_is_reported(method):
    Phi, _, y = real_problem(10)
    result = create(method, Phi, 5, max_iterations=7).estimate(y)
    assert (result.iterations, result.converged) == (7, False)


@pytest.mark.parametrize("sparsity", [5, None])
def test_an_estimate_does_not_depend_on_its_neighbours_in_a_call(sparsity):
    Phi, _, y = real_problem(11, noise=0.1)
    R = np.stack([y + 1j * np.roll(y, 1) * 1e-3, y * (2 - 1j), y * 1j, y], axis=1)
    estimator = create("sldc-gpsr-bb", Phi, sparsity)
    alone = np.stack([estimator.estimate(r).channel for r in R.T], axis=1)
    np.testing.assert_allclose(estimator.estimate(R[:, :3]).channel, alone[:, :3], atol=1e-12)
    mixed = estimator.estimate(R)
    np.testing.assert_allclose(mixed.channel, alone, atol=1e-12)
    assert len(mixed.details["rho"]) == 4


@pytest.mark.parametrize(
    "options", [{"rho": 0}, {"rho": "best"}, {"tolerance": -1}, {"max_iterations": 0}, {"step": 0.1}]
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        create("sldc-gpsr-basic", np.eye(4), **options)
