"""`solve` against dense solutions, on each of its paths."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import minres
from scipy.spatial.distance import cdist

import nysbench
from nysbench.errors import collected_warnings
from nysbench.numerics import lapack
from nysbench.solvers import dense, products
from nysbench.solvers.krylov import krylov_solve
from nysbench_builtin.solvers import default, hierarchical

N = 600  # three panels
X = np.random.default_rng(0).random((N, 3))
B = np.c_[np.sin(5 * X[:, 0]), np.random.default_rng(1).normal(size=N)]
T = cdist(X, X) / 0.3
MATRICES = {"matern:sigma=0.3,nu=0.5": np.exp(-T), "multiquadric:sigma=0.3": np.hypot(T, 1)}
PSD, INDEFINITE = MATRICES


def residual(A, x, b):
    return np.max(np.linalg.norm(b - A @ x, axis=0) / np.linalg.norm(b, axis=0))


@pytest.mark.parametrize("kernel", MATRICES)
@pytest.mark.parametrize(
    "options", [{}, {"rank": 100}, {"method": "uniform", "rank": 150}], ids=str
)
@pytest.mark.parametrize(
    ("ridge", "noise"), [(0.3, 0), (0.1, np.linspace(0, 1, N))], ids=["ridge", "noise"]
)
def test_it_solves_the_exact_system(kernel, options, ridge, noise):
    problem = nysbench.Problem(X, kernel, ridge, noise=noise)
    A = MATRICES[kernel] + np.eye(N) * (ridge + noise)
    found = nysbench.solve(problem, B, tol=1e-9, **options)
    assert found.converged is True
    assert (found.iterations > 0) == bool(options)
    assert found.residual == pytest.approx(residual(A, found.x, B), rel=0.01, abs=1e-11)
    np.testing.assert_allclose(found.x, np.linalg.solve(A, B), atol=1e-4)


def test_an_approximation_without_noise_can_precondition():
    problem = nysbench.Problem(X, PSD)
    poor, good = (nysbench.approximate(problem, rank=rank, selector="fps") for rank in (2, 200))
    slow, quick = (nysbench.solve(problem, B[:, 0], method=approx) for approx in (poor, good))
    assert quick.x.shape == (N,)
    assert residual(MATRICES[PSD], quick.x, B[:, 0]) <= 1e-6
    assert quick.iterations < slow.iterations / 2


@given(seed=st.integers(0, 99), steps=st.integers(1, 8))
def test_minres_has_the_iterates_of_scipy(seed, steps):
    rng = np.random.default_rng(seed)
    A, b = (M := rng.normal(size=(30, 30))) + M.T, rng.normal(size=30)
    found = krylov_solve(A.dot, np.copy, b[:, None], 1e-12, steps, definite=False)
    np.testing.assert_allclose(found.x[:, 0], minres(A, b, rtol=0, maxiter=steps)[0], atol=1e-8)


@pytest.mark.parametrize("kernel", MATRICES)
@pytest.mark.parametrize("options", [{}, {"method": "fps", "rank": 100}], ids=str)
def test_columns_of_any_scale_and_zero_columns_are_independent(kernel, options):
    problem, scales = nysbench.Problem(X, kernel, noise=1), np.array([1e-200, 0, 1e140])
    alone = nysbench.solve(problem, B[:, 1], **options)
    together = nysbench.solve(problem, B[:, 1:] * scales, **options)
    assert together.converged
    assert not together.x[:, 1].any()
    np.testing.assert_allclose(together.x[:, ::2] / scales[::2], np.c_[alone.x, alone.x], atol=1e-4)
    assert nysbench.solve(problem, np.zeros(N), **options).residual == 0


def test_a_column_that_ends_in_one_step_does_not_disturb_the_others():
    A, columns = np.diag([1.0, 2, 3, 4]), np.c_[[1.0, 0, 0, 0], np.ones(4)]
    for definite in (True, False):
        found = krylov_solve(A.dot, np.copy, columns, 1e-12, 10, definite=definite)
        assert found.iterations == 4
        np.testing.assert_allclose(A @ found.x, columns, atol=1e-12)


def test_without_convergence_it_warns_and_more_steps_never_do_worse():
    problem, A = nysbench.Problem(X, PSD, noise=1e-6), MATRICES[PSD] + 1e-6 * np.eye(N)
    approx, residuals = nysbench.approximate(problem, rank=3, selector="uniform"), [1.0]
    for steps in (1, 2, 3, 8):
        with pytest.warns(nysbench.NysbenchWarning, match=f"after {steps} steps.*Raise rank"):
            found = nysbench.solve(problem, B, method=approx, max_steps=steps)
        assert not found.converged
        assert found.residual == pytest.approx(residual(A, found.x, B))
        assert found.residual < residuals[-1]
        residuals.append(found.residual)


@pytest.mark.parametrize("options", [{}, {"method": "fps"}], ids=str)
def test_a_tolerance_under_rounding_is_not_reported_as_met(options):
    with pytest.warns(nysbench.NysbenchWarning, match="ill-conditioned"):
        found = nysbench.solve(nysbench.Problem(X[:99], PSD), B[:99], tol=1e-18, **options)
    assert 1e-18 < found.residual < 1e-12


@pytest.mark.parametrize("kernel", MATRICES)
def test_the_blocked_cholesky_factorization_solves_or_declines(monkeypatch, kernel):
    monkeypatch.setattr(lapack, "LAPACK_CHOLESKY_UP_TO", 0)
    monkeypatch.setattr(lapack, "CHOLESKY_BLOCK", 250)
    A = np.array(MATRICES[kernel], order="F")
    x = dense.cholesky_solve(A, B)
    assert x is None if kernel == INDEFINITE else residual(MATRICES[kernel], x, B) < 1e-12
    np.testing.assert_array_equal(np.triu(A, 1), np.triu(MATRICES[kernel], 1))


def test_a_singular_system_gets_the_least_squares_solution():
    rows = np.r_[:280, :20]
    with pytest.warns(nysbench.NysbenchWarning, match="singular"):
        found = nysbench.solve(nysbench.Problem(X[rows], PSD), B[:300])
    wanted = np.linalg.pinv(MATRICES[PSD][np.ix_(rows, rows)], 1e-10) @ B[:300]
    np.testing.assert_allclose(found.x, wanted, atol=1e-7)


@pytest.mark.parametrize(("stored", "evaluated"), [(0, N), (512, N - 512), (N, 0)])
def test_only_entries_that_do_not_fit_are_evaluated_again(monkeypatch, stored, evaluated):
    monkeypatch.setattr(
        products, "memory_limit", lambda: (4 * stored**2 + 1) / products.STORED_SHARE
    )
    problem = nysbench.Problem(X, PSD, ridge=0.5)
    multiply, V = products.repeated_product(problem), np.tile(B, 70)
    multiply(V)
    before = problem.evaluations
    np.testing.assert_allclose(multiply(V), MATRICES[PSD] @ V + 0.5 * V, atol=1e-10)
    assert N * evaluated / 2 <= problem.evaluations - before <= N * evaluated


@pytest.mark.parametrize(("error", "exact_products"), [(1e-12, 1), (1e-4, 3), (1.0, 4)])
def test_an_approximate_product_is_refined_or_replaced(error, exact_products):
    A, calls = np.diag([1.0, 2.0]), []
    wrong = A + error * np.array([[1, 1], [1, 2]])
    found = krylov_solve(
        wrong.dot, np.copy, np.ones((2, 1)), 1e-10, 50, exact=lambda V: calls.append(1) or A @ V
    )
    np.testing.assert_allclose(found.x[:, 0], [1, 0.5], rtol=1e-10)
    assert len(calls) == exact_products


def test_in_few_dimensions_the_products_are_hierarchical(monkeypatch):
    monkeypatch.setattr(hierarchical, "EQUIVALENT_POINTS", {1: 10})
    line = np.linspace(0, 1, 2000)
    problem, b = nysbench.Problem(line, "multiquadric:sigma=0.01", 0.5, noise=99), np.sin(9 * line)
    found = nysbench.solve(problem, b, rank=3, tol=1e-8)
    assert found.iterations > 5
    assert problem.evaluations < 2000**2 / 4
    assert found.residual == pytest.approx(residual(problem.system, found.x, b), rel=1e-4)
    assert found.converged


def test_a_hierarchical_matrix_that_is_wrong_in_one_row_is_found_out(monkeypatch):
    wrong = MATRICES[PSD].copy()
    wrong[7, 7] += 0.01
    monkeypatch.setattr(default, "equivalent_points", lambda problem: 10)
    monkeypatch.setattr(default, "fast_product", lambda *_: wrong.dot)
    found = nysbench.solve(nysbench.Problem(X, PSD, noise=0.1), B, rank=30)
    assert found.converged and residual(MATRICES[PSD] + 0.1 * np.eye(N), found.x, B) <= 1e-6


def test_by_default_it_iterates_if_the_matrix_does_not_fit(monkeypatch):
    monkeypatch.setattr(dense, "memory_limit", lambda: 8 * N * N)
    found = nysbench.solve(nysbench.Problem(X, PSD, noise=0.1), B)
    assert found.converged and found.iterations > 0


def test_by_default_a_slow_iteration_gets_a_larger_preconditioner(monkeypatch):
    monkeypatch.setattr(dense, "memory_limit", lambda: 0)
    monkeypatch.setattr(default, "BUILD_COST", 1)
    problem = nysbench.Problem(X, "gaussian:sigma=0.5", noise=1e-6)
    grown, fixed = (nysbench.solve(problem, B, method=m) for m in (None, "nystrom-vecchia"))
    assert grown.converged and grown.iterations < fixed.iterations / 2


def test_by_default_a_slow_iteration_gives_way_to_a_factorization(monkeypatch):
    # The cost model then takes N points for a size at which a factorization costs 100 steps.
    monkeypatch.setattr(default, "STEP_COST", N / 100)
    monkeypatch.setattr(default, "COLUMN_COST", 0)
    easy = nysbench.solve(nysbench.Problem(X, PSD, noise=1), B)
    assert 1e-10 < easy.residual <= 1e-6
    hard = nysbench.solve(nysbench.Problem(X, "gaussian:sigma=0.3", noise=1e-7), B)
    assert hard.converged and 20 <= hard.iterations < 50


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"problem": X}, "takes a nysbench.Problem"),
        ({"b": B[:5]}, "b has 5 rows"),
        ({"b": B * np.nan}, "b holds NaN"),
        ({"b": B * 1j}, "real numbers"),
        ({"tol": 0}, "tol must be"),
        ({"rank": 0}, "rank must be"),
        ({"max_steps": 1.5}, "max_steps must be"),
        ({"method": "adaptve"}, "Did you mean 'adaptive'"),
        ({"method": "rpcholesky"}, "indefinite"),
        ({"method": nysbench.approximate(X[:9], PSD, 2, "uniform")}, "must be of 600 points"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(nysbench.InputError, match=message):
        nysbench.solve(**{"problem": nysbench.Problem(X, INDEFINITE), "b": B} | change)


def test_by_default_an_iteration_that_stalls_just_above_tol_is_given_up():
    quick = np.geomspace(1, 2e-6, 10).tolist()
    assert not default._is_too_slow(quick + [2e-6] * 2, 1e-6, alternative=50)
    assert default._is_too_slow(quick + [2e-6] * 10, 1e-6, alternative=50)
    assert default._is_too_slow(quick + [2e-6] * 40, 1e-6, alternative=5000)


def test_a_method_that_is_refused_for_its_memory_is_not_replaced(monkeypatch):
    def refuse(*_):
        raise nysbench.InputError("It needs too much memory.")

    monkeypatch.setattr(type(nysbench.resolve("method", "nystrom-vecchia")), "approximate", refuse)
    with pytest.raises(nysbench.InputError, match="too much memory"):
        nysbench.solve(nysbench.Problem(X, PSD, noise=1), B, rank=100)


def test_the_history_counts_the_preconditioner():
    problem = nysbench.Problem(X, PSD, noise=1)
    found = nysbench.solve(problem, B, method="uniform", rank=50)
    assert found.history.kernel_evaluations.iloc[-1] >= problem.evaluations + 50 * N


@pytest.mark.parametrize("size", [0, 1e-6, 0.1])
@pytest.mark.parametrize("given", ["matrix", "function"])
def test_an_asymmetric_kernel_is_not_reported_as_converged(given, size):
    n, rows = 40, np.arange(40)
    K = MATRICES[PSD][:n, :n] + size * (given == "function" or 1e-4) * np.eye(n, k=1)
    points, kernel = (K, "precomputed") if given == "matrix" else (rows, lambda i, j: K[i, j])
    with collected_warnings() as told:
        found = nysbench.solve(nysbench.Problem(points, kernel), B[:n], tol=1e-12)
    true = residual(K, found.x, B[:n])
    assert found.converged == (size == 0) == (not told)
    assert not size or ("not symmetric" in told[0] and true / 3 < found.residual < 10 * true)


@pytest.mark.parametrize("columns", [1, 3, 20])
@pytest.mark.parametrize("offset", [0, 1e6])
def test_float32_products_are_as_accurate_as_their_estimate(columns, offset):
    problem, V = (
        nysbench.Problem(X + offset, PSD),
        np.random.default_rng(0).normal(size=(N, columns)),
    )
    multiply, error = products.repeated_product(problem, single=True), []
    for _ in ("evaluated", "stored"):
        error.append(np.linalg.norm(multiply(V) - MATRICES[PSD] @ V) / np.linalg.norm(V))
    assert error[0] == pytest.approx(error[1], rel=1e-3)
    assert 0.3 < error[0] / products.single_precision_error(problem) < 3
    assert error[0] < 1e-5


def test_float32_is_declined_where_it_overflows():
    assert products.single_precision_error(nysbench.Problem(1e20 * X, "cubic:sigma=1")) == np.inf


@pytest.mark.parametrize("noise", [100, 1e-3, 1e-8, 0])
@pytest.mark.parametrize("kind", ["clustered", "repeated", "unscaled"])
def test_mixed_precision_is_exact_and_takes_few_more_steps(kind, noise):
    rng = np.random.default_rng(0)
    points = rng.random((600, 10))
    points = {
        "clustered": points + 1e4 * rng.integers(3, size=(600, 1)),
        "repeated": points[rng.integers(400, size=600)],
        "unscaled": 1e7 + points * np.geomspace(1e-4, 30, 10),
    }[kind]
    u = np.sqrt(3) * cdist(points, points) / 3
    A = (1 + u) * np.exp(-u) + noise * np.eye(600)
    b, problem = (
        A @ rng.normal(size=(600, 2)),
        nysbench.Problem(points, "matern:sigma=3", noise=noise),
    )
    with nysbench.limit_threads(1):
        mixed = nysbench.solve(problem, b, rank=60, tol=1e-8)
    exact = nysbench.solve(problem, b, rank=60, tol=1e-8, solver="krylov:exact_products=true")
    assert mixed.converged and residual(A, mixed.x, b) < 1.1e-8
    assert mixed.iterations <= 1.5 * exact.iterations + 2
    with nysbench.limit_threads(3):
        assert np.array_equal(nysbench.solve(problem, b, rank=60, tol=1e-8).x, mixed.x)


def test_a_refinement_of_one_step_is_not_followed_by_a_factorization(monkeypatch):
    nearly = MATRICES[PSD] * (1 + 1.5e-6)  # so the first claim to have converged is just wrong
    monkeypatch.setattr("nysbench.solvers.driver.CHECK_GROWTH", 100)  # as after many steps
    monkeypatch.setattr(default, "WORTHWHILE_STEPS", 0)
    monkeypatch.setattr(default, "equivalent_points", lambda problem: 1)
    monkeypatch.setattr(default, "fast_product", lambda *_: nearly.dot)
    monkeypatch.setattr(default, "direct_solutions", lambda *_: pytest.fail("It factorized."))
    inverse = np.linalg.inv(nearly + 0.1 * np.eye(N))
    monkeypatch.setattr(default, "preconditioner", lambda *_: inverse.dot)
    found = nysbench.solve(nysbench.Problem(X, PSD, noise=0.1), MATRICES[PSD].sum(axis=1))
    assert found.converged and found.iterations == 2
