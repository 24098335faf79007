"""A kernel that defines only its profile gives that profile's values everywhere."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import RBF, ExpSineSquared, Matern
from sklearn.metrics.pairwise import haversine_distances

import nysbench
from nysbench.toolkit import RadialTerms, kernel_row

X = np.random.default_rng(0).random((120, 3))
PROFILES = {
    "cauchy": lambda t: 1 / (1 + t),
    "gaussian": lambda t: np.exp(-t),
    "rough": lambda t: np.exp(-(t**0.1)),
    "kink": lambda t: np.maximum(1 - np.sqrt(t / 0.37), 0) ** 2,
    "step": lambda t: t < 0.7,
    "waves": lambda t: np.sinc(np.sqrt(t)),
    "growing": lambda t: t * t * np.log(t),
}


@dataclass(frozen=True)
class Plugin(nysbench.RadialKernel):
    name = "plugin"
    positive_semidefinite = True
    shape: str = "cauchy"

    def profile(self, t):
        return PROFILES[self.shape](t)


@pytest.mark.parametrize("shape", PROFILES)
def test_the_table_gives_the_profile_at_every_scale(shape):
    t = np.r_[0, 5e-324, np.geomspace(1e-70, 1e40, 4001), np.linspace(0, 2, 2000)][None]
    found = t.copy()
    Plugin(shape=shape).apply_profile(found)
    with np.errstate(all="ignore"):
        expected = np.nan_to_num(PROFILES[shape](t) * 1.0)
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize(
    "kernel", [Plugin(1, "gaussian"), nysbench.kernel("matern:sigma=1,nu=0.8")]
)
def test_a_far_tail_keeps_its_relative_accuracy(kernel):
    r = np.geomspace(0.1, 23 if kernel.name == "plugin" else 400, 3000)
    expected = np.exp(-r * r) if kernel.name == "plugin" else Matern(nu=0.8)([[0]], r[:, None])[0]
    np.testing.assert_allclose(kernel([[0]], r[:, None])[0], expected, rtol=1e-11)


@given(st.floats(0.06, 12), st.floats(0.01, 100))
def test_matern_is_scikit_learns_for_any_smoothness(nu, length):
    found = nysbench.kernel("matern", sigma=length, nu=nu)(X[:20], X)
    expected = Matern(length, nu=nu)(X[:20], X)
    np.fill_diagonal(expected, 1)  # scikit-learn moves equal points apart
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("nu", [20, 99.5, 101, 3000])
def test_a_very_smooth_matern_kernel_is_a_mixture_of_gaussians(nu):
    def mixture(r):
        density, ends = stats.gamma(nu).pdf, special.gammaincinv(nu, [1e-15, 1 - 1e-15])
        return integrate.quad(lambda g: density(g) * np.exp(-nu * r * r / (2 * g)), *ends)[0]

    r = np.array([0, 1e-9, 0.3, 2, 5])
    found = nysbench.kernel("matern", sigma=1, nu=nu)([[0]], r[:, None])[0]
    np.testing.assert_allclose(found, [mixture(each) for each in r], atol=1e-10)
    np.testing.assert_allclose(nysbench.kernel("matern:sigma=2,nu=inf")(X, X), RBF(2)(X))


def test_periodic_is_a_product_of_scikit_learns_over_the_columns():
    one = [ExpSineSquared(length, 0.3)(X[:, [j]]) for j, length in ((2, 0.7), (0, 2))]
    kernel = nysbench.kernel("periodic", sigma=[0.7, 2], period=0.3, columns=[2, 0])
    np.testing.assert_allclose(kernel(X, X), one[0] * one[1])


def test_wendland_is_positive_definite_in_the_dimension_of_the_points():
    r = cdist(X, X) / 0.5
    found = nysbench.kernel("wendland:sigma=0.5")(X, X)
    np.testing.assert_allclose(found, (1 - r).clip(0) ** 4 * (4 * r + 1), atol=1e-14)
    wide = nysbench.Problem(np.tile(X, 3), "wendland")
    assert wide.kernel.dimension == 9
    with pytest.raises(nysbench.InputError, match="not PSD in the 3"):
        nysbench.Problem(X, "wendland:dimension=1")


def test_longitude_and_latitude_give_the_chord_through_the_globe():
    places = X * [720, 180, 5] - [360, 90, 0]
    arcs = haversine_distances(np.radians(places[:, [1, 0]]))
    t = (np.degrees(2 * np.sin(arcs / 2)) / 30) ** 2 + cdist(places[:, 2:], places[:, 2:]) ** 2 / 4
    kernel = Plugin([30, 2], lonlat=True)
    np.testing.assert_allclose(kernel(places, places), 1 / (1 + t))
    with pytest.raises(nysbench.InputError, match="latitudes"):
        nysbench.Problem(places, Plugin(columns=[1, 0], lonlat=True))


def test_a_length_for_each_column_loses_no_digits_to_map_coordinates():
    far = np.round(X, 3) + np.array([5e6, 7e6, 0])
    expected = 1 / (1 + np.square((far[:, None] - far) / [0.1, 0.3, 1]).sum(axis=2))
    np.testing.assert_allclose(Plugin([0.1, 0.3, 1])(far, far), expected, rtol=1e-13)


@pytest.mark.parametrize(
    "text",
    [
        "laplacian:sigma=(1,2,3)",
        3 * (Matern([1, 2, 0.1]) + RBF(0.2) * 2) + 0.5,
        "3 + 2 * matern:sigma=0.3,nu=0.8 * periodic:period=0.4,columns=2",
        "(gaussian:sigma=0.01 + wendland:sigma=0.4,columns=(0,1)) * matern:sigma=1,lonlat=true",
    ],
)
def test_compiled_columns_are_those_of_the_kernel(text):
    kernel, out = nysbench.kernel(text), np.empty((1, 64))
    terms, work = RadialTerms(kernel, 3), np.empty((2, 64))
    assert not kernel_row(
        terms.tables(), terms.coordinates(X[np.arange(64) % len(X)]).T.copy(), 5, 37, out, 0, work
    )
    np.testing.assert_allclose(out[0, :37], kernel(X[:37], X[[5]])[:, 0], atol=1e-13)


@pytest.mark.parametrize("shape", ["cauchy", "kink"])
def test_vecchia_with_all_neighbours_is_exact_even_where_the_table_fails(shape):
    points, y = X[:40], np.sin(X[:40])
    approx = nysbench.approximate(points, Plugin(1, shape), 40, method="vecchia", noise=0.1)
    K = PROFILES[shape](cdist(X, points, "sqeuclidean"))
    A = K[:40] + 0.1 * np.eye(40)
    np.testing.assert_allclose(approx.to_dense(), A, atol=1e-9)
    np.testing.assert_allclose(
        approx.operator.predictor(y)(X), K @ np.linalg.solve(A, y), atol=1e-8
    )


def test_a_profile_is_evaluated_once_and_its_table_is_never_stored(tmp_path, monkeypatch):
    sizes, kernel = [], Plugin(0.5, "counted")
    monkeypatch.setitem(PROFILES, "counted", lambda t: sizes.append(t.size) or 1 / (1 + t))
    points = np.random.default_rng(1).random((900, 2))
    problem, K = (
        nysbench.Problem(points, kernel, noise=0.1),
        1 / (1 + 4 * cdist(points, points) ** 2),
    )
    found = nysbench.solve(problem, points, rank=30)
    np.testing.assert_allclose(K @ found.x + 0.1 * found.x, points, atol=1e-4)
    approx = nysbench.approximate(problem, tol=1e-8, method="hierarchical")
    assert sum(sizes) < K.size / 20
    approx.save(tmp_path / "a.npz")
    np.testing.assert_allclose(
        nysbench.load_approximation(tmp_path / "a.npz") @ found.x, points, atol=1e-4
    )
    assert len(pickle.dumps(problem.kernel)) < 2000


def test_a_profile_that_reads_sigma_shares_no_table():
    class Scaled(Plugin):
        def profile(self, t):
            return self.sigma / (1 + t)

    assert [Scaled(sigma)([[0]], [[sigma]]).item() for sigma in (1, 3)] == pytest.approx([0.5, 1.5])


def test_a_profile_of_the_wrong_shape_is_named(monkeypatch):
    monkeypatch.setitem(PROFILES, "sum", np.sum)
    with pytest.raises(nysbench.PluginError, match="profile of kernel 'plugin'"):
        Plugin(1, "sum")(X, X)


@pytest.mark.parametrize("kernel", [Plugin([1, 2], columns=[4, 7]), 2 * Plugin([1, 2, 3])])
def test_lengths_and_columns_for_other_points_fail_no_conformance_check(kernel):
    statuses = {outcome.check: outcome.status for outcome in nysbench.testing.run_checks(kernel)}
    assert "failed" not in statuses.values() and statuses["derivatives"] == "passed"
