"""Each entrant is given our problem, and not another: its results match the dense matrix's."""

import numpy as np
import pytest

import nysbench
import nysbench_peers

OFFERED = {
    each.name: each
    for each in nysbench_peers.nysbench_methods() + nysbench_peers.nysbench_solvers()
}
PSD = ["gaussian:sigma=0.7", "matern:sigma=0.7", "matern:nu=0.5,sigma=2"]
X = np.random.default_rng(0).random((2100, 2))  # more than any library solves densely
y = np.sin(5 * X[:, 0]) * X[:, 1]


def entrant(name):
    if name not in OFFERED:
        pytest.skip("Its library is not installed.")
    return OFFERED[name]()


def system(problem):
    return problem.kernel(X, X) + np.diag(problem.noise)


@pytest.mark.parametrize(
    ("name", "kernel", "error"),
    [
        *((name, k, 3e-3) for name in ("sklearn-nystroem", "gpytorch-cholesky") for k in PSD),
        ("sklearn-rbfsampler", PSD[0], 0.1),
        *(("higp-h2", kernel, 1e-4) for kernel in PSD[:2]),
        *(("ferreus-bbfmm", k, 1e-3) for k in (*PSD[::2], "thin-plate:sigma=2", "cubic:sigma=2")),
    ],
)
def test_a_product_is_near_the_dense_one(name, kernel, error):
    problem = nysbench.Problem(X, kernel, noise=30.0)
    exact = system(problem) @ y
    found = nysbench.approximate(problem, rank=400, method=entrant(name)) @ y
    assert np.linalg.norm(found - exact) < error * np.linalg.norm(exact)


@pytest.mark.parametrize("name", ["gpboost-vecchia", "gpboost-vif", "sklearn-nystroem"])
@pytest.mark.parametrize("kernel", PSD)
def test_a_prediction_is_near_the_exact_mean(name, kernel):
    few, new = X[:150], X[150:170]
    problem = nysbench.Problem(few, kernel, noise=0.5)
    exact = problem.kernel(new, few) @ np.linalg.solve(problem.system @ np.eye(150), y[:150])
    rank = 150 if name == "gpboost-vecchia" else 120
    found = nysbench.approximate(problem, rank=rank, method=entrant(name))
    mean = found.operator.predictor(y[:150, None])(new)[:, 0]
    assert np.abs(mean - exact).max() < (0.06 if name == "gpboost-vecchia" else 0.01)


@pytest.mark.parametrize(
    ("name", "kernel"),
    [
        *((name, kernel) for name in ("sklearn-kernelridge", "gpytorch") for kernel in PSD),
        *(("higp-afn", kernel) for kernel in PSD[:2]),
        ("ferreus-rbf", PSD[2]),
    ],
)
def test_a_solver_solves_our_system(name, kernel):
    problem = nysbench.Problem(X, kernel, noise=0.1)
    found = nysbench.solve(problem, y, solver=entrant(name), tol=1e-4)
    assert np.linalg.norm(system(problem) @ found.x - y) < 1e-4 * np.linalg.norm(y)


@pytest.mark.parametrize("kernel", ["thin-plate:sigma=0.01", "cubic:sigma=0.01"])
def test_ferreus_interpolates_with_a_linear_part(kernel):
    problem, P = nysbench.Problem(X, kernel, noise=0.1), np.c_[np.ones(len(X)), X]
    found = nysbench.solve(problem, y, basis=P, solver=entrant("ferreus-rbf"), tol=1e-4)
    assert np.abs(system(problem) @ found.x + P @ found.coefficients - y).max() < 1e-3


def test_higp_solves_in_more_than_three_dimensions():
    problem = nysbench.Problem(np.c_[X, X[::-1]][:600], PSD[0], noise=0.1)
    assert nysbench.solve(problem, y[:600], solver=entrant("higp-afn")).converged


@pytest.mark.parametrize("name", OFFERED)
def test_another_kernel_is_declined(name):
    problem, chosen = nysbench.Problem(X[:300], "inverse-multiquadric", noise=0.1), entrant(name)
    with pytest.raises(nysbench.NotApplicableError, match="only these kernels"):
        if chosen.kind == "solver":
            nysbench.solve(problem, y[:300], solver=chosen)
        else:
            nysbench.approximate(problem, rank=20, method=chosen)
