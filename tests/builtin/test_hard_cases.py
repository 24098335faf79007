"""Cases that other Nyström libraries got wrong, for every method that they apply to."""

import warnings
from dataclasses import dataclass

import numpy as np
import pytest

import nysbench
from oracles import SELECTORS, STABILIZERS, dense, relative_error

pytestmark = pytest.mark.filterwarnings("ignore::nysbench.NysbenchWarning", "error::RuntimeWarning")
METHODS = [(s, "auto") for s in SELECTORS] + [("uniform", z) for z in STABILIZERS]
DEGENERATE = {
    "repeated point": [[0.0], [0.0], [1.0]],
    "all equal": [[0.1, 7.0]] * 5,
    "one point": [[3.0, 4.0]],
    "constant column": [[0.0, 5.0], [1.0, 5.0], [2.5, 5.0], [4.0, 5.0]],
}


def tolerance(stabilizer):
    return 1e-8 if stabilizer == "shift" else 1e-13  # shift is off by its beta, on purpose


@pytest.mark.parametrize("name", ["gaussian", "multiquadric", "thin-plate"])
@pytest.mark.parametrize("case", DEGENERATE)
@pytest.mark.parametrize(("selector", "stabilizer"), METHODS)
def test_degenerate_points_are_exact(selector, stabilizer, case, name):
    X = np.array(DEGENERATE[case])
    methods = nysbench.resolve("selector", selector), nysbench.resolve("stabilizer", stabilizer)
    if name != "gaussian" and any(method.needs_psd for method in methods):
        with pytest.raises(nysbench.NotApplicableError, match="positive semidefinite"):
            nysbench.approximate(X, name, len(X), *methods)
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", nysbench.NysbenchWarning)
        approx = nysbench.approximate(X, f"{name}:sigma=2", len(X), *methods)
    np.testing.assert_allclose(
        approx.to_dense(), dense(name, X, 2), rtol=0, atol=tolerance(stabilizer)
    )
    assert approx.indices is None or len(set(approx.indices)) == len(approx.indices)
    assert bool(caught) == (len(approx.landmarks) < len(X))
    assert np.isfinite(
        list(nysbench.evaluate(approx, ["max", "spectral", "frobenius"]).values())
    ).all()


@pytest.mark.parametrize(("selector", "stabilizer"), METHODS)
def test_full_rank_reproduces_the_matrix_and_more_is_cut(selector, stabilizer, cloud):
    with pytest.warns(nysbench.NysbenchWarning, match="Rank 99 is more than the 40 points"):
        approx = nysbench.approximate(cloud[:40], "laplacian:sigma=1", 99, selector, stabilizer)
    assert relative_error(approx, dense("laplacian", cloud[:40], 1)) < tolerance(stabilizer)


@pytest.mark.parametrize(("selector", "stabilizer"), METHODS)
def test_a_numerically_singular_core(selector, stabilizer):
    X = np.linspace(0, 4 * np.pi, 100)[:, None]
    approx = nysbench.approximate(X, "gaussian:sigma=2", 100, selector, stabilizer)
    lossy = {"pinv": 1e-2, "eps-qr": 1e-8, "eps-pinv": 1e-10, "shift": 1e-8}
    assert relative_error(approx, dense("gaussian", X, 2)) < lossy.get(stabilizer, 1e-12)


@dataclass(frozen=True)
class Scaled(nysbench.Kernel):
    positive_semidefinite = True
    factor: float = 1.0

    def __call__(self, X, Y):
        return self.factor * nysbench.resolve("kernel", "gaussian:sigma=2")(X, Y)


@pytest.mark.parametrize("grid", [False, True])
@pytest.mark.parametrize(
    ("selector", "stabilizer"),
    [method for method in METHODS if method[1] not in ("eps-pinv", "eps-qr", "shift")],  # absolute
)
def test_the_scale_of_the_kernel_changes_nothing(selector, stabilizer, grid, cloud):
    X = np.linspace(0, 40, 201) if grid else cloud  # on a grid, many pivots tie
    plain, tiny = (nysbench.approximate(X, Scaled(f), 15, selector, stabilizer) for f in (1, 1e-12))
    np.testing.assert_array_equal(plain.landmarks, tiny.landmarks)
    assert nysbench.evaluate(tiny)["frobenius_rel"] == pytest.approx(
        nysbench.evaluate(plain)["frobenius_rel"], rel=1e-5
    )


@pytest.mark.parametrize(
    "stabilizer", [z for z in STABILIZERS if not nysbench.resolve("stabilizer", z).needs_psd]
)
def test_a_negative_eigenvalue_is_kept(stabilizer):
    K = np.array([[0.0, 1.0], [1.0, 0.0]])
    approx = nysbench.approximate(K, "precomputed", landmarks=[0, 1], stabilizer=stabilizer)
    np.testing.assert_allclose(approx.to_dense(), K, atol=1e-14)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "selector", [s for s in SELECTORS if nysbench.resolve("selector", s).needs_kernel]
)
def test_more_rank_than_the_matrix_has(selector, seed):
    X = np.random.default_rng(seed).standard_normal((300, 2))
    approx = nysbench.approximate(X, "polynomial:sigma=1,degree=1,coef0=0", 10, selector, seed=seed)
    assert approx.rank == 2
    assert relative_error(approx, X @ X.T) < 1e-13
