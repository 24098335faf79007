import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import eigsh

import nysbench
from nysbench_builtin.methods import adaptive, eigendecomposition
from oracles import FORMULAS, Repeated, dense, optimum, spectral_error


@pytest.fixture(autouse=True, scope="module")
def always_sampling():
    """It would take the dense way on most of these small matrices."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(adaptive, "SAMPLING_SHARE", np.inf)
        yield


@pytest.mark.parametrize("kernel", ["gaussian", "sigmoid", "thin-plate"])
def test_it_is_near_the_optimum_with_rare_rows(kernel):
    exact = Repeated(kernel, 60_000)
    approx = nysbench.approximate(exact.X, exact.kernel, 40, method="adaptive")
    assert exact.errors(approx)["spectral_rel"] < 1.6 * exact.optimum[40]
    assert approx.problem.evaluations < 60_000**2 / 50


@pytest.mark.parametrize("scale", [1e-140, 1, 1e140])
def test_it_takes_a_precomputed_matrix_of_any_scale(scale):
    K = dense("multiquadric", np.random.default_rng(0).standard_t(3, (1600, 3)), 3)
    approx = nysbench.approximate(K * scale, "precomputed", 25, method="adaptive")
    left = approx.factor / np.sqrt(scale)
    residual = K - (left * approx.signs) @ left.T
    values = np.sort(np.abs(np.linalg.eigvalsh(K)))[::-1]
    assert np.abs(np.linalg.eigvalsh(residual)).max() < 1.6 * values[25]


@given(st.integers(1, 60), st.integers(1, 60), st.sampled_from(sorted(FORMULAS)), st.booleans())
def test_small_problems_are_within_three_times_the_optimum(n, rank, kernel, repeats):
    X = np.random.default_rng(n).normal(size=(n, 2))
    X = X.round() if repeats else X
    K, rank = dense(kernel, X, 2), min(rank, n)
    approx = nysbench.approximate(X, f"{kernel}:sigma=2", rank, method="adaptive")
    values = np.append(np.linalg.svd(K, compute_uv=False), 0)
    assert np.linalg.norm(K - approx.to_dense(), 2) <= 3 * values[rank] + 1e-12 * values[0]


def test_features_reproduce_the_kernel_at_new_points():
    X, new = np.split(np.random.default_rng(0).uniform(size=(500, 2)), [450])
    approx = nysbench.approximate(X, "sigmoid:sigma=1", 30, method="adaptive")
    K = dense("sigmoid", X, 1)
    assert spectral_error(approx, K) < 1.6 * optimum(K)[30]
    predicted = (approx.features(new) * approx.signs) @ approx.factor.T
    assert np.abs(predicted - FORMULAS["sigmoid"](new, X, 1)).max() < 1e-6


@pytest.mark.parametrize("kernel", ["gaussian", "sigmoid"])
@pytest.mark.parametrize("given_as_matrix", [False, True])
def test_it_is_near_the_optimum_with_a_ridge(kernel, given_as_matrix):
    X = np.random.default_rng(0).normal(size=(900, 2))
    K = dense(kernel, X, 4)
    source = (K, "precomputed") if given_as_matrix else (X, f"{kernel}:sigma=4")
    approx, K = nysbench.approximate(*source, 12, method="adaptive", ridge=0.5), K + np.eye(900) / 2
    assert spectral_error(approx, K) < 1.1 * optimum(K)[12]


def unit_vectors():
    X = np.random.default_rng(0).normal(size=(3000, 300)) / np.arange(1, 301) ** 0.25
    return X / np.linalg.norm(X, axis=1, keepdims=True)


@pytest.mark.filterwarnings("ignore:The kernel is too narrow")
def test_it_is_near_the_optimum_on_a_flat_spectrum():
    X = unit_vectors()
    K = np.exp((2 * X @ X.T - 2) / 0.5**2)
    approx = nysbench.approximate(X, "gaussian:sigma=0.5", 5, method="adaptive")
    error = abs(eigsh(K - approx.to_dense(), 1, tol=1e-2, return_eigenvectors=False)[0])
    assert error < 1.2 * eigsh(K, 6, tol=1e-3, return_eigenvectors=False).min()


@pytest.mark.filterwarnings("error", "ignore:The kernel is too narrow")
def test_a_matrix_near_the_identity_is_not_called_worse_than_zero():
    approx = nysbench.approximate(unit_vectors(), "gaussian:sigma=0.4", 5, method="adaptive")
    assert nysbench.evaluate(approx, "spectral_rel")["spectral_rel"] < 1.001


@pytest.mark.filterwarnings("ignore:The kernel is too narrow")
@pytest.mark.parametrize("sizes", [[300, 8, *[1] * 9000], [4000, 40, 40, 40, *[2] * 2000]])
def test_it_keeps_small_clusters_of_copies(sizes):
    """K has blocks of ones, whose sizes are its eigenvalues."""
    X = np.random.default_rng(0).permutation(np.repeat(np.arange(len(sizes)), sizes))
    largest = [size for size in sizes if size > 2]
    approx = nysbench.approximate(X, "gaussian:sigma=0.1", len(largest), method="adaptive:slack=4")
    assert approx.eigenvalues() == pytest.approx(largest, rel=0.05)


@given(st.integers(1, 40), st.integers(1, 40), st.sampled_from(sorted(FORMULAS)), st.booleans())
def test_the_dense_way_is_the_optimum(n, rank, kernel, with_ridge):
    X, rank = np.random.default_rng(n).normal(size=(n, 2)).round(1), min(rank, n)
    K = dense(kernel, X, 2) + with_ridge * np.eye(n) / 2
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(adaptive, "SAMPLING_SHARE", 0)
        approx = nysbench.approximate(
            X, f"{kernel}:sigma=2", rank, method="adaptive", ridge=with_ridge / 2
        )
    values = np.append(np.linalg.svd(K, compute_uv=False), 0)
    assert np.linalg.norm(K - approx.to_dense(), 2) <= values[rank] + 1e-14 * values[0]
    features = approx.features(X)
    gap = np.abs((features * approx.signs) @ features.T - approx.to_dense()).max()
    assert with_ridge or gap <= 1e-13 * values[0]


@pytest.mark.parametrize(("rank", "tol"), [(12, 0), (300, 1e-3), (300, 1e-9)])
@pytest.mark.parametrize("kernel", ["gaussian", "thin-plate"])
def test_selected_and_single_precision_eigenvectors_are_optimal(kernel, rank, tol, monkeypatch):
    monkeypatch.setattr(eigendecomposition, "MIN_SELECTING", 0)
    X = np.random.default_rng(0).normal(size=(150, 2)).repeat(2, axis=0)
    problem, K = nysbench.Problem(X, f"{kernel}:sigma=0.3"), dense(kernel, X, 0.3)
    landmarks, error = eigendecomposition.truncated_eigendecomposition(problem, rank, tol)
    F, signs, best = K @ landmarks.core.left, landmarks.core.signs, optimum(K)
    assert len(signs) == min(rank, np.count_nonzero(best > tol))
    measured = np.linalg.norm(K - (F * signs) @ F.T, 2) / np.linalg.norm(K, 2)
    assert [error, measured] == pytest.approx([best[len(signs)]] * 2, rel=2e-3, abs=1e-14)


@pytest.mark.parametrize("kernel", ["matern:sigma=0.3", "gaussian:sigma=0.6", "thin-plate"])
def test_float32_products_are_taken_only_where_they_leave_it_near_optimal(kernel, monkeypatch):
    monkeypatch.setattr("nysbench.sampling.projection.SINGLE_FROM", 0)
    monkeypatch.setattr("nysbench_builtin.methods.adaptive.SAMPLING_SHARE", np.inf)
    problem = nysbench.Problem(np.random.default_rng(0).random((700, 2)), kernel)
    K, approx = problem.block(None, None), nysbench.approximate(problem, rank=50, method="adaptive")
    optimum = np.sort(np.abs(np.linalg.eigvalsh(K)))[-51]
    assert np.linalg.norm(K - approx @ np.eye(700), 2) < 1.5 * optimum
