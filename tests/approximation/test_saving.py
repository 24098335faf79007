import io
import os
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn.gaussian_process.kernels import RBF, DotProduct, RationalQuadratic, WhiteKernel

import nysbench
from oracles import dense

X = np.random.default_rng(0).normal(size=(60, 2))
RECIPES = [
    *({"method": name} for name in nysbench.available("method")),
    *({"stabilizer": name} for name in nysbench.available("stabilizer")),
    {"selector": "rpcholesky"},
    {"selector": "kmeans", "keep_factor": False},
    {"kernel": "sigmoid", "ridge": 0.1},
    {"kernel": "cosine"},
    {"kernel": 2 * RBF([1, 2]) + WhiteKernel()},
    {"kernel": "2 * periodic:columns=0 + sigmoid:columns=1 * matern:nu=0.8 + white"},
    {"kernel": RationalQuadratic() + DotProduct(), "method": "vecchia"},
    {"tol": 0.1, "method": "svd"},
    {"X": X.astype(np.float32)},
    {"X": dense("gaussian", X, 1), "kernel": "precomputed", "selector": "cholesky"},
]


def attempt(use, approx):
    try:
        return use(approx)
    except nysbench.NotApplicableError:
        return 0


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: str(recipe)[:40])
def test_every_built_in_approximation_loads_as_it_was_without_pickle(recipe, tmp_path):
    rank = 60 if "method" in recipe else 12
    defaults = {"X": X, "kernel": "gaussian:sigma=1", "rank": rank, "noise": np.linspace(1, 2, 60)}
    approx = nysbench.approximate(**defaults | recipe)
    approx.save(tmp_path / "saved")
    # No pickle, module path or private attribute.
    assert not re.search(rb'"pickle"|nysbench|"_', np.load(tmp_path / "saved")["state"].item())
    loaded = nysbench.load_approximation(tmp_path / "saved")
    for use in (
        lambda each: each @ X,
        lambda each: each.solve(X),
        lambda each: each.logdet(),
        lambda each: each.features(X + 0.1),
        lambda each: each.operator.predictor(X)(each.problem.X + 0.1),
        lambda each: each.problem.system @ X,
        lambda each: [each.rank, each.requested_rank, each.stored_numbers, each.keep_factor],
    ):
        np.testing.assert_allclose(attempt(use, loaded), attempt(use, approx), atol=1e-10)


class Banded(nysbench.Operator):
    def __init__(self, matrix):
        self.parts, self.stored_numbers = {"all": [matrix, matrix.tocoo()]}, np.int64(60)

    def matmat(self, V):
        return sum(part @ V for part in self.parts["all"]) / 2


class Tridiagonal(nysbench.Method):
    name = "tridiagonal"

    def approximate(self, problem, rank, rng):
        band = np.triu(np.tril(problem.block(None, slice(None)), 1), -1)
        return Banded(scipy.sparse.csr_array(band))


def test_a_plugins_operator_needs_no_pickle_but_needs_its_class(tmp_path):
    approx = nysbench.approximate(X, "gaussian", 3, method=Tridiagonal())
    approx.save(tmp_path / "a.npz")
    assert np.array_equal(nysbench.load_approximation(tmp_path / "a.npz") @ X, approx @ X)
    arrays = dict(np.load(tmp_path / "a.npz"))
    for old, new, cause in (
        (b'"Banded"', b'"Gone"', "class Gone.*plugin"),
        (b'"problem", 2', b'"problem", 3', "newer"),
        (b'"ridge"', b'"gone"', "lacks its ridge"),
    ):
        np.savez(tmp_path / "b.npz", **arrays | {"state": arrays["state"].item().replace(old, new)})
        with pytest.raises(nysbench.InputError, match=cause):
            nysbench.load_approximation(tmp_path / "b.npz")


def test_a_users_function_is_unpickled_only_on_request(tmp_path):
    approx = nysbench.approximate(X, lambda x, y: np.exp(-np.abs(x - y).sum()), 5)
    approx.save(tmp_path / "a.npz")
    loaded = nysbench.load_approximation(tmp_path / "a.npz")
    np.testing.assert_allclose(loaded.solve(X, 1), approx.solve(X, 1))
    with pytest.raises(nysbench.InputError, match="allow_pickle=True"):
        loaded.features(X)
    trusted = nysbench.load_approximation(tmp_path / "a.npz", allow_pickle=True)
    np.testing.assert_allclose(trusted.features(X), approx.factor, atol=1e-12)


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[1].glob("released/55b8aef/saved-*.npz"))
)
def test_a_released_file_loads_and_can_be_saved_again(path, tmp_path):
    arrays, loaded = np.load(path), nysbench.load_approximation(path)
    loaded.save(tmp_path / "again.npz")
    A = (arrays["factor"] * arrays["signs"]) @ arrays["factor"].T + np.eye(60)
    for approx in (loaded, nysbench.load_approximation(tmp_path / "again.npz")):
        np.testing.assert_allclose(A @ approx.solve(X, 1), X)
        assert approx.error_estimate == arrays["error_estimate"]
        assert np.array_equal(approx.landmarks, arrays.get("landmarks"))
        with pytest.raises(nysbench.NotApplicableError, match="no points"):
            approx.problem @ X


def test_a_damaged_foreign_or_newer_file_is_refused(tmp_path):
    path = tmp_path / "a.npz"
    with pytest.raises(nysbench.InputError, match="No such file"):
        nysbench.load_approximation(path)
    nysbench.approximate(X, "gaussian", 5).save(path)
    content, arrays = path.read_bytes(), dict(np.load(path))
    start = zipfile.ZipFile(path).getinfo("factor.npy").header_offset + 400
    for damaged in (b"", content[:-100], content[:start] + b"?!" + content[start + 2 :]):
        path.write_bytes(damaged)
        with pytest.raises(nysbench.InputError, match="damaged"):
            nysbench.load_approximation(path)
    for changed, cause in (({"X": X}, "not an approx"), (arrays | {"format_version": 4}, "newer")):
        np.savez(path, **changed)
        with pytest.raises(nysbench.InputError, match=cause):
            nysbench.load_approximation(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "a.npz").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(nysbench.NysbenchError, match="No space left"):
        nysbench.approximate(X, "gaussian", 5).save(tmp_path / "a.npz")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def released_archive(name):
    pinned = np.load(Path(__file__).parents[1] / "released" / "a51f1da" / "approximations.npz")
    return dict(np.load(io.BytesIO(pinned[f"{name} archive"].tobytes())))


def test_a_file_of_version_2_cannot_name_any_class(tmp_path):
    arrays = released_archive("landmarks")
    arrays["state"] = arrays["state"].item().replace(b'"Problem"', b'"WeakValueDictionary"')
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(nysbench.InputError, match="not a class that can be saved"):
        nysbench.load_approximation(tmp_path / "a.npz")


@pytest.mark.parametrize(
    "name",
    [
        "tree",
        "method-fastfood",
        "method-svd",
        "scikit-learn-block",
        "scikit-learn-nystrom",
        "scikit-learn-afn",
    ],
)
def test_a_file_of_version_2_with_a_shorter_array_or_a_wild_index_is_refused(name, tmp_path):
    arrays = released_archive(name)
    for key in (key for key in arrays if key.startswith("array_") and arrays[key].size > 3):
        wild = [arrays[key] + 10**6] if arrays[key].dtype.kind == "i" else []
        for changed in (arrays[key][:-1], *wild):
            np.savez(tmp_path / "a.npz", **arrays | {key: changed})
            with pytest.raises(nysbench.InputError):
                nysbench.load_approximation(tmp_path / "a.npz")


def test_an_array_from_another_file_is_refused_even_in_a_plugins_operator(tmp_path):
    def saved(points):
        nysbench.approximate(points, "gaussian:sigma=1", 3, method=Tridiagonal()).save(
            tmp_path / "a.npz"
        )
        return dict(np.load(tmp_path / "a.npz"))

    mine, other = saved(X), saved(2 * X)
    np.savez(tmp_path / "a.npz", **mine)
    assert nysbench.load_approximation(tmp_path / "a.npz").shape == (60, 60)
    for key in (key for key in mine if not np.array_equal(mine[key], other[key])):
        np.savez(tmp_path / "a.npz", **mine | {key: other[key]})
        with pytest.raises(nysbench.InputError, match="don't fit each other"):
            nysbench.load_approximation(tmp_path / "a.npz")


def test_any_column_labels_are_saved_and_still_order_new_points(tmp_path):
    frame = pd.DataFrame(X, columns=pd.date_range("2020", periods=2))
    approx = nysbench.approximate(frame, "gaussian", 5)
    approx.save(tmp_path / "a.npz")
    features = nysbench.load_approximation(tmp_path / "a.npz").features(frame.iloc[:, ::-1])
    np.testing.assert_allclose(features, approx.factor, atol=1e-10)
