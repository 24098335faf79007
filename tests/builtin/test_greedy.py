"""The greedy selector, against brute force and on the data that it is meant for."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import kernel_approximation
from sklearn.linear_model import Ridge
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.pipeline import make_pipeline

import nysbench
from nysbench_builtin.selectors.greedy.search import _greedy_pivots


def relative_error(approx, K):
    return np.linalg.norm(K - approx.to_dense()) / np.linalg.norm(K)


@given(st.integers(0, 999))
def test_each_pick_lowers_the_trace_the_most(seed):
    K = rbf_kernel(np.random.default_rng(seed).normal(size=(25, 3)))
    picks, upper = _greedy_pivots(K, K @ K, 6, np.zeros(25))

    def explained(S):
        return np.trace(K[:, S] @ np.linalg.solve(K[np.ix_(S, S)], K[S]))

    for k in range(6):
        best = max(explained([*picks[:k], j]) for j in range(25) if j not in picks[:k])
        assert explained(picks[: k + 1]) == pytest.approx(best)
    np.testing.assert_allclose(upper.T @ upper, K[np.ix_(picks, picks)], atol=1e-12)


@pytest.mark.filterwarnings("ignore::nysbench.NysbenchWarning")
@given(
    st.integers(1, 30),
    st.integers(1, 30),
    st.sampled_from(["gaussian", "sigmoid", "thin-plate", "linear", np.dot]),
    st.sampled_from([0, 1e-30, 1, 1e30]),
)
def test_there_are_exactly_as_many_rows_as_asked_for(n, rank, kernel, scale):
    X = scale * np.random.default_rng(n).normal(size=(n, 2))
    model = nysbench.Nystroem(kernel, n_components=min(rank, n))
    with np.errstate(all="raise", under="ignore"):
        assert np.isfinite(model.fit_transform(X)).all()
    assert len(set(model.component_indices_)) == min(rank, n)


def test_outlying_rows_take_no_landmarks():
    X = np.random.default_rng(0).normal(size=(3000, 5))
    y = np.sin(X[:, 0]) + X[:, 1] * X[:, 2] / 2
    X[:100] *= 100
    ours, theirs = (
        make_pipeline(kind(random_state=0), Ridge(1e-3)).fit(X[:2000], y[:2000])
        for kind in (nysbench.Nystroem, kernel_approximation.Nystroem)
    )
    assert ours[0].component_indices_.min() >= 100
    assert ours.score(X[2000:], y[2000:]) > theirs.score(X[2000:], y[2000:]) - 0.01


@pytest.mark.parametrize("kernel", ["gaussian:sigma=1", "multiquadric:sigma=1", "thin-plate"])
@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_it_beats_uniform_on_a_matrix_of_any_scale(cloud, kernel, scale):
    K = scale * nysbench.Problem(cloud, kernel).block(None, slice(None))
    greedy, *uniform = (
        relative_error(nysbench.approximate(K, "precomputed", 30, name, seed=seed), K)
        for seed, name in enumerate(["greedy", "uniform", "uniform", "uniform"])
    )
    assert greedy < min(uniform)


@pytest.mark.parametrize("kernel", ["gaussian:sigma=5", "multiquadric:sigma=10"])
def test_it_goes_down_to_rounding_level(kernel):
    problem = nysbench.Problem(np.random.default_rng(0).random((300, 2)), kernel)
    approx = nysbench.approximate(problem, rank=60, selector="greedy")
    assert relative_error(approx, problem.block(None, slice(None))) < 1e-12


@pytest.mark.parametrize("seed", range(3))
def test_an_indefinite_core_holds_on_rows_outside_the_sample(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(2000, 4)) * np.where(rng.random((2000, 1)) < 0.003, 50, 0.3)
    K = np.tanh(X @ X.T / 2 + 1)
    approx = nysbench.approximate(X, "sigmoid:sigma=2", 60, "greedy:sample=300", seed=seed)
    assert relative_error(approx, K) < 0.1


def test_an_indefinite_core_holds_on_outlying_rows_that_its_pilot_saw():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 5)) * np.where(rng.random((2000, 1)) < 0.05, 30, 1)
    model = nysbench.Nystroem("sigmoid", gamma=0.04, coef0=0, n_components=250)
    F, K = model.fit_transform(X), np.tanh(0.04 * X @ X.T)
    assert np.linalg.norm(K - (F * model.signs_) @ F.T) < 0.3 * np.linalg.norm(K)


def test_an_indefinite_function_gets_the_fitted_core_at_about_the_cost_of_the_factor():
    X, calls = np.random.default_rng(0).normal(size=(400, 10)), []

    def sigmoid(x, y):
        calls.append(1)
        return np.tanh(x @ y / 3 + 1)

    nysbench.select(X, 20, "greedy", kernel=sigmoid, seed=0)
    assert len(calls) < 400 * 20 + (6 * 20) ** 2  # the factor, and the rows that are fitted
    model = nysbench.Nystroem(sigmoid, n_components=20).fit(X)
    F, K = model.transform(X), np.tanh(X @ X.T / 3 + 1)
    assert np.linalg.norm(K - (F * model.signs_) @ F.T) < 0.5 * np.linalg.norm(K)


def test_an_indefinite_core_keeps_new_outlying_rows_small():
    rng = np.random.default_rng(0)
    X, new = rng.normal(size=(600, 10)), 30 * rng.normal(size=(50, 10))
    X[:12] *= 30
    fitted, inverse = (
        nysbench.Nystroem("sigmoid", gamma=0.02, coef0=0, stabilizer=name).fit(X).transform(new)
        for name in ("auto", "eigh")
    )
    assert np.linalg.norm(fitted) < 2 * np.linalg.norm(inverse)


@pytest.mark.parametrize("sigma", [5, 5000])  # the second leaves too little for float32
def test_a_search_in_many_dimensions_is_as_good_as_in_float64(sigma, monkeypatch):
    X = np.random.default_rng(0).normal(size=(600, 120)) / np.arange(1, 121) ** 0.5

    def error():
        approx = nysbench.approximate(X, f"gaussian:sigma={sigma}", 60, "greedy", seed=0)
        return nysbench.evaluate(approx, "frobenius_rel")["frobenius_rel"]

    single = error()
    monkeypatch.setattr("nysbench_builtin.selectors.greedy.selector.SINGLE_FROM", 1000)
    assert single == pytest.approx(error(), rel=0.02)
