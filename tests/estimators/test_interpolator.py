"""RBFInterpolator, against SciPy's dense solution and closed forms."""

import pickle

import numpy as np
import pytest
from scipy import interpolate

import nysbench
from nysbench.models.spline import FAMILIES

rng = np.random.default_rng(0)
X, NEW = rng.random((80, 2)), rng.random((30, 2))
VALUES = np.exp(1j * X[:, :, None] * [1, 2, 3])


def height(points):
    return np.sin(5 * points[:, 0]) * np.cos(3 * points[:, -1])


@pytest.mark.parametrize("neighbors", [None, 25])
@pytest.mark.parametrize("kernel", FAMILIES)
def test_it_matches_scipy_and_its_differences(kernel, neighbors):
    arguments = X, VALUES, neighbors, np.linspace(0, 0.1, 80), kernel, 4
    ours = pickle.loads(pickle.dumps(nysbench.RBFInterpolator(*arguments)))
    theirs = interpolate.RBFInterpolator(*arguments)
    np.testing.assert_allclose(ours(NEW), theirs(NEW), atol=1e-10)
    slopes = [(theirs(NEW + step) - theirs(NEW - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(ours.gradient(NEW), np.stack(slopes, axis=-1), atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [{"degree": -1}, {"degree": 3}, {"smoothing": np.r_[1e12, np.zeros(79)]}, {"solver": "krylov"}],
)
def test_other_settings_match_scipy(options):
    ours = nysbench.RBFInterpolator(X, height(X), tol=1e-10, **options)
    options = {key: value for key, value in options.items() if key != "solver"}
    expected = interpolate.RBFInterpolator(X, height(X), **options)(NEW)
    np.testing.assert_allclose(ours(NEW), expected, atol=1e-9)


def test_many_points_on_tracks_in_map_coordinates():
    along, track = rng.random(9000), rng.integers(30, size=9000)
    unit = np.c_[along, track / 30 + along * np.cos(track) / 3]
    points, values = 1e4 * unit + [5e5, 7e6], 1e6 + height(unit)
    spline = nysbench.RBFInterpolator(points, values)
    everywhere = spline(points)
    assert np.std(everywhere - values) < 1e-6 * np.std(values)
    np.testing.assert_allclose(everywhere[:50], spline(points[:50]), rtol=0, atol=1e-7)
    slopes = spline.gradient(points)[:50]
    np.testing.assert_allclose(slopes, spline.gradient(points[:50]), rtol=0, atol=1e-9)
    assert len(pickle.dumps(spline)) < 8 * 5.1 * 9000


def test_a_sphere_needs_no_independent_quadratics():
    points = rng.standard_normal((330, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    spline = nysbench.RBFInterpolator(points[:300], points[:300, 0] ** 2, kernel="quintic")
    np.testing.assert_allclose(spline(points[300:]), points[300:, 0] ** 2, atol=1e-10)


def test_a_tilted_plane_gives_the_spline_within_it():
    axes = np.linalg.qr(rng.standard_normal((3, 2)))[0].T
    with pytest.warns(nysbench.NysbenchWarning, match="lie in a plane"):
        spline = nysbench.RBFInterpolator(1e3 * X @ axes + 5e6, height(X))
    expected = interpolate.RBFInterpolator(X, height(X))(NEW)
    np.testing.assert_allclose(spline(1e3 * NEW @ axes + 5e6), expected, atol=1e-9)


@pytest.mark.parametrize("neighbors", [None, 20])
def test_copies(neighbors):
    twice, values = np.r_[X, X[:5]], np.r_[height(X), height(X[:5]) + 1]
    with pytest.raises(np.linalg.LinAlgError, match="copies of one point with different values"):
        nysbench.RBFInterpolator(twice, values, neighbors)
    once = nysbench.RBFInterpolator(X, height(X), neighbors)(NEW)
    np.testing.assert_allclose(nysbench.RBFInterpolator(twice, height(twice), neighbors)(NEW), once)
    smoothing = np.linspace(0, 1, 85)
    ours = nysbench.RBFInterpolator(twice, values, neighbors, smoothing)
    theirs = interpolate.RBFInterpolator(twice, values, neighbors, smoothing)
    np.testing.assert_allclose(ours(NEW), theirs(NEW), atol=1e-10)


def test_an_ill_conditioned_fit_warns():
    with pytest.warns(nysbench.NysbenchWarning, match="Raise smoothing or epsilon"):
        nysbench.RBFInterpolator(X, rng.standard_normal(80), kernel="gaussian", epsilon=0.1)


def test_missing_and_no_new_points():
    spline = nysbench.RBFInterpolator(X, X)
    np.testing.assert_allclose(spline([[np.nan, 0], [2, 3]]), [[np.nan, np.nan], [2, 3]])
    assert spline.gradient(X[:0]).shape == (0, 2, 2)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"y": X[:, :1] * [1, 3] + 5e6}, "full column rank"),
        ({"y": X[:2], "d": [0, 1]}, "At least 3"),
        ({"d": X[:9]}, "length 80"),
        ({"d": X * np.nan}, "NaN"),
        ({"smoothing": -1}, "smoothing"),
        ({"kernel": "thin-plate"}, "thin_plate_spline"),
        ({"kernel": "gaussian"}, "must be specified"),
        ({"epsilon": 0}, "not 0"),
        ({"tol": 0}, "tol"),
    ],
)
def test_bad_input_is_named(changes, cause):
    with pytest.raises(nysbench.InputError, match=cause):
        nysbench.RBFInterpolator(**{"y": X, "d": X} | changes)
