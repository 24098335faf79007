"""KernelRidge against scikit-learn's, on the dense and the iterative path."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn import kernel_ridge
from sklearn.base import clone
from sklearn.gaussian_process.kernels import Matern, WhiteKernel
from sklearn.linear_model import LinearRegression
from sklearn.metrics.pairwise import kernel_metrics, rbf_kernel
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import nysbench
from nysbench.errors import collected_warnings
from nysbench.estimators import KernelRidge

rng = np.random.default_rng(0)
X, NEW = np.split(rng.random((560, 4)), [540])
Y = np.c_[np.sin(4 * X[:, 0]), X[:, 1] ** 2, X[:, 2]] + 0.1 * rng.normal(size=(540, 3))
WEIGHTS = rng.random(540) * (rng.random(540) > 0.2)
ITERATIVE = {"rank": 60, "tol": 1e-11}


def assert_same_model(arguments, extra, train, y, new, **weights):
    ours = KernelRidge(**arguments, **extra).fit(train, y, **weights)
    theirs = kernel_ridge.KernelRidge(**arguments).fit(train, y, **weights)
    assert (ours.n_iter_ > 0) == bool(extra)
    np.testing.assert_allclose(ours.dual_coef_, theirs.dual_coef_, atol=1e-8, strict=True)
    predicted = pickle.loads(pickle.dumps(ours)).predict(new)
    np.testing.assert_allclose(predicted, theirs.predict(new), atol=1e-8, strict=True)


@parametrize_with_checks([KernelRidge()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_the_parameters_and_defaults_are_scikit_learns():
    ours = inspect.signature(KernelRidge).parameters
    for name, theirs in inspect.signature(kernel_ridge.KernelRidge).parameters.items():
        assert (ours[name].default, ours[name].kind) == (theirs.default, theirs.kind)


@pytest.mark.filterwarnings("ignore:Singular matrix")  # scikit-learn's, for indefinite kernels
@pytest.mark.parametrize("extra", [{}, ITERATIVE], ids=["dense", "iterative"])
@pytest.mark.parametrize(
    "kernel", [*sorted(kernel_metrics()), Matern() + WhiteKernel(), np.dot], ids=str
)
def test_every_kernel_gives_scikit_learns_model(kernel, extra):
    arguments = {"kernel": kernel, "alpha": 0.1, "gamma": 0.7, "degree": 0.5, "coef0": 0.5}
    assert_same_model(arguments, extra, X[:70], Y[:70, 0], NEW)


@pytest.mark.parametrize("extra", [{}, ITERATIVE], ids=["dense", "iterative"])
@pytest.mark.parametrize("form", ["dense", "large sparse", "precomputed"])
def test_weights_and_an_alpha_for_each_target(form, extra):
    train, new, arguments = X, NEW, {"kernel": "rbf", "gamma": 2, "alpha": [0.1, 1, 0.1]}
    if form == "precomputed":
        train, new, arguments["kernel"] = rbf_kernel(X), rbf_kernel(NEW, X), form
    elif form == "large sparse":
        train, new = (scipy.sparse.csr_array(part) for part in (X, NEW))
        train.resize(len(X), 10**5), new.resize(len(NEW), 10**5)
    assert_same_model(arguments, extra, train, Y, new, sample_weight=WEIGHTS)


def test_a_singular_system_gives_least_squares_and_a_warning():
    with pytest.warns(nysbench.NysbenchWarning, match="singular"):
        model = KernelRidge(alpha=0).fit(X, Y)
    wanted = LinearRegression(fit_intercept=False).fit(X, Y).predict(NEW)
    np.testing.assert_allclose(model.predict(NEW), wanted, atol=1e-9)


def test_a_search_over_nysbench_kernels_on_a_data_frame():
    frame = pd.DataFrame(X[:150], columns=list("abcd"))
    search = GridSearchCV(
        make_pipeline(StandardScaler().set_output(transform="pandas"), KernelRidge(0.1)),
        {"kernelridge__kernel": ["linear", "matern:sigma=median"]},
        cv=2,
        error_score="raise",
    ).fit(frame, Y[:150, 0])
    assert search.best_params_ == {"kernelridge__kernel": "matern:sigma=median"}
    assert list(search.best_estimator_[-1].feature_names_in_) == list("abcd")


def test_a_pickle_of_a_later_format_is_refused():
    with pytest.raises(nysbench.InputError, match="KernelRidge was pickled in format 99"):
        KernelRidge().__setstate__(KernelRidge().__getstate__() | {"_format": 99})


@pytest.mark.parametrize(
    ("arguments", "weights", "message"),
    [
        ({"alpha": -1}, None, "Negative values are not allowed in alpha"),
        ({"alpha": [1, 2]}, None, "3 numbers: one for each target"),
        ({"degree": -1}, None, "degree"),
        ({"kernel": "matern", "gamma": 1}, None, "doesn't read gamma"),
        ({"kernel": "precomputed"}, WEIGHTS, "square"),
        ({"tol": 0}, None, "tol"),
        ({}, -WEIGHTS, "Negative values are not allowed in sample_weight"),
        ({}, 0, "Every sample_weight is zero"),
        ({}, WEIGHTS * np.nan, "sample_weight holds NaN"),
    ],
)
def test_bad_input_is_named(arguments, weights, message):
    with pytest.raises(nysbench.InputError, match=message):
        KernelRidge(**arguments).fit(X, Y, weights)


LINE = np.linspace(0, 3, 200)[:, None]
WAVE = np.sin(4 * LINE[:, 0]) + 0.05 * np.random.default_rng(0).normal(size=200)


def test_any_solver_fits_and_a_pickle_without_one_still_clones():
    model = nysbench.KernelRidge(kernel="rbf", solver="askotch").fit(LINE, WAVE)
    wanted = np.linalg.solve(np.exp(-((LINE - LINE.T) ** 2)) + np.eye(200), WAVE)
    assert model.n_iter_ > 0
    np.testing.assert_allclose(model.dual_coef_, wanted, atol=1e-4)
    del model.solver
    assert clone(pickle.loads(pickle.dumps(model))).get_params()["solver"] == "auto"


def test_a_large_offset_costs_the_signal_no_accuracy():
    options = {"alpha": 1e-3, "kernel": "laplacian", "gamma": 0.1}
    iterated = nysbench.KernelRidge(method="uniform", rank=20, **options).fit(LINE, 1e5 + WAVE)
    exact = nysbench.KernelRidge(**options).fit(LINE, 1e5 + WAVE)
    np.testing.assert_allclose(iterated.predict(LINE), exact.predict(LINE), atol=1e-4, rtol=0)


@pytest.mark.parametrize("rank", [None, 30])
def test_weights_may_be_too_small_to_divide_by(rank):
    weights, model = np.geomspace(1, 1e-320, 200), nysbench.KernelRidge(kernel="rbf", rank=rank)
    wanted = model.fit(LINE[:20], WAVE[:20], weights[:20]).predict(LINE)
    np.testing.assert_allclose(model.fit(LINE, WAVE, weights).predict(LINE), wanted, atol=1e-5)


@pytest.mark.parametrize(
    ("kernel", "alpha", "unreliable"),
    [
        ("multiquadric:sigma=0.1", 0.1, True),
        ("multiquadric:sigma=0.01", 1e-9, False),
        (lambda x, y: np.exp(-9 * (x - y) ** 2), 0.1, False),
    ],
)
def test_a_ridge_that_cancels_negative_eigenvalues_is_pointed_out(kernel, alpha, unreliable):
    with collected_warnings() as told:
        error = nysbench.KernelRidge(alpha, kernel=kernel).fit(LINE, WAVE).predict(LINE) - WAVE
    assert (error.std() > 0.06) == unreliable == any("RBFInterpolator" in each for each in told)


def test_a_nearly_symmetric_precomputed_matrix_is_not_solved_in_silence():
    rng = np.random.default_rng(0)
    points = rng.random((200, 1))
    K = np.exp(-25 * (points - points.T) ** 2) * (
        1 + 1e-6 * np.triu(rng.normal(size=(200, 200)), 1)
    )
    with pytest.warns(nysbench.NysbenchWarning, match="not symmetric"):
        nysbench.KernelRidge(1e-3, kernel="precomputed").fit(K, rng.normal(size=200))


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_the_linear_kernel_on_few_unscaled_columns_is_ridge_regression(form):
    rng = np.random.default_rng(0)
    points = rng.random((3000, 5)) * [1e-2, 1, 1e3, 1e6, 1e7]
    targets, weights = rng.normal(size=(3000, 2)) + points[:, 1:2], rng.integers(3, size=3000)
    alphas, roots = np.array([1e-3, 10]), np.sqrt(weights)[:, None]
    model = nysbench.KernelRidge(alphas).fit(form(points), targets, weights)
    found = pickle.loads(pickle.dumps(model)).predict(form(points))
    for k, alpha in enumerate(alphas):
        Q, R = np.linalg.qr(np.vstack([roots * points, np.sqrt(alpha) * np.eye(5)]))
        fitted = points @ np.linalg.solve(R, Q[:3000].T @ (roots * targets)[:, k])
        np.testing.assert_allclose(found[:, k], fitted, atol=1e-6)
        misfit = weights * (targets[:, k] - fitted)
        np.testing.assert_allclose(alpha * model.dual_coef_[:, k], misfit, atol=1e-6)


def test_the_linear_kernel_without_a_ridge_gives_the_solution_of_least_norm():
    points, targets = np.tile(np.random.default_rng(0).random((40, 2)), 2), np.arange(40.0)
    with pytest.warns(nysbench.NysbenchWarning, match="singular"):
        dual = nysbench.KernelRidge(0).fit(points, targets).dual_coef_
    np.testing.assert_allclose(dual, np.linalg.pinv(points @ points.T, 1e-10) @ targets, atol=1e-9)
