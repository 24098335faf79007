"""The multipole method and its check, against direct sums."""

import numpy as np
import pytest

import nysbench
from nysbench.approximation import multipole, sums
from nysbench.toolkit import KernelSums, RadialTerms

rng = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("kernel", "d"),
    [
        ("cubic:sigma=1", 1),
        ("thin-plate:sigma=1", 2),
        ("2 * matern:sigma=(0.1,0.5) + gaussian:sigma=0.05 + 1", 2),
        ("wendland:sigma=0.4", 2),
        ("laplacian:sigma=1", 2),
        ("multiquadric:sigma=0.1", 3),
        ("matern:sigma=0.5,lonlat=true", 2),
    ],
)
def test_the_error_is_as_asked_on_uneven_points(kernel, d, monkeypatch):
    for cost in "ANALYSIS_COST", "MATRIX_COST":  # so that few points use the series too
        monkeypatch.setattr(multipole, cost, 0.1)
    X, new = rng.random((2000, d)) ** 3, np.r_[2 * rng.random((1000, d)), np.zeros((100, d))]
    kernel, W = nysbench.kernel(kernel), rng.standard_normal((2000, 2))
    method = multipole.Multipole(RadialTerms(kernel, d), X, new, 1e-5, 2)
    assert method.entries < 0.8 * len(X) * len(new)
    assert np.std(method(W) - kernel(new, X) @ W) < 1e-5 * np.sqrt(len(X))


@pytest.mark.parametrize("looser", [1e3, np.inf])
def test_sums_that_fail_their_check_are_redone(looser, monkeypatch):
    def careless(terms, X, points, error, columns):
        method = multipole.Multipole(terms, X, points, looser * error, columns)
        method.error = error
        return method

    monkeypatch.setattr(sums, "Multipole", careless)
    X, kernel = rng.random((7000, 1)), nysbench.kernel("thin-plate:sigma=1")
    W, product = rng.standard_normal((7000, 1)), KernelSums(kernel, X, X, 1e-9)
    assert product.fast
    assert np.std(product(W)[:300] - kernel(X[:300], X) @ W) < 1.5e-9


@pytest.mark.parametrize("kind", ["ridge", "process"])
def test_estimators_predict_many_points_without_every_entry(kind, monkeypatch):
    X, new = rng.random((1500, 1)), rng.random((60_000, 1))
    if kind == "ridge":
        model = nysbench.KernelRidge(0.1, kernel="rbf", gamma=30)
    else:
        model = nysbench.GaussianProcessRegressor("matern:sigma=0.2", alpha=0.1, optimizer=None)
    few = model.fit(X, np.sin(6 * X[:, 0])).predict(new[:200])
    direct, sizes = sums.direct_sums, []
    monkeypatch.setattr(sums, "direct_sums", lambda *a: sizes.append(len(a[3])) or direct(*a))
    np.testing.assert_allclose(model.predict(new)[:200], few, rtol=0, atol=1e-9)
    assert sizes == [sums.CHECKED_POINTS]
