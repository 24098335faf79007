"""The named data sets. Downloads are tried only against a server that the test starts."""

import gzip
import hashlib
import io
import os
import sys
import threading
import zipfile
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from nysbench import InputError, load_dataset
from nysbench_builtin.datasets.download import RemoteFile
from nysbench_builtin.datasets.uci import Abalone

CONTENT = b"M,1,2,3,4,5,6,7,15\nI,2,3,4,5,6,7,8,9\n"


def require_local(file):
    folder = os.environ.get("NYSBENCH_DATA")
    if not folder or not Path(folder, file).is_file():
        pytest.skip(f"{file} is not in the folder NYSBENCH_DATA")
    return Path(folder, file)


@pytest.mark.parametrize(
    ("name", "file", "shape", "radius", "targets"),
    [
        ("abalone", "abalone.data", (4177, 8), 23.72087, 28),
        ("anuran", "Frogs_MFCCs.csv", (7195, 22), 19.05321, 10),
        ("covertype", "covtype.data.gz", (581012, 54), 440.12614, 7),
    ],
)
def test_uci_sets_have_their_known_radius(name, file, shape, radius, targets):
    require_local(file)
    data = load_dataset(name)
    X = data.X
    assert (X.shape, len(set(data.y)), data.classes) == (shape, targets, name != "abalone")
    assert np.einsum("ij,ij->i", X, X).max() ** 0.5 == pytest.approx(radius, abs=1e-5)


@pytest.mark.parametrize(("name", "shape"), [("kin40k", (40000, 8)), ("protein", (45730, 9))])
def test_regression_sets_have_their_last_column_as_the_target(name, shape):
    head = np.loadtxt(require_local(f"{name}.csv.gz"), delimiter=",", max_rows=3)
    data = load_dataset(name, standardize=False)
    assert data.X.shape == shape and not data.classes
    assert np.allclose(np.column_stack([data.X, data.y])[:3], head, rtol=1e-14, atol=0)


def test_the_two_parts_of_satellite_are_different_cells_of_one_grid():
    require_local("AllSatelliteTemps.RData")
    pytest.importorskip("rdata")
    train, test = load_dataset("satellite"), load_dataset("satellite:part=test")
    assert (train.X.shape, test.y.shape) == ((105569, 2), (42740,))
    assert train.y.mean() == pytest.approx(44.538694)  # of the file's column MaskTemp
    cells = np.vstack([train.X, test.X])
    assert [len(np.unique(column)) for column in cells.T] == [500, 300]
    assert len(np.unique(cells @ [1, 1j])) == len(cells)


def test_argo_keeps_its_degrees():
    require_local("argo2016.RData")
    pytest.importorskip("rdata")
    data = load_dataset("argo")
    assert data.X.shape == (32436, 3) and data.columns == ("lon", "lat", "day")
    assert np.ptp(data.X[:, 0]) == pytest.approx(359.891) and -2 < data.y.min() < data.y.max() < 32


def test_satellite_names_the_package_it_needs(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(InputError, match="pip install rdata"):
        load_dataset("satellite")


def test_digits():
    assert load_dataset("digits").X.shape == (1797, 64)


@pytest.mark.parametrize("name", ["plane", "clusters", "cube", "friedman", "random-field"])
def test_generated_sets_follow_their_seed_and_size(name):
    first, again, other = (load_dataset(f"{name}:n=50,seed={seed}").X for seed in (1, 1, 2))
    assert len(first) == 50
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert len(load_dataset(f"{name}:n=1").X) == 1
    with pytest.raises(InputError, match="at least 1"):
        load_dataset(f"{name}:n=0")
    with pytest.raises(InputError, match="memory"):
        load_dataset(f"{name}:n={10**14}")


def test_friedman_follows_its_formula_up_to_unit_noise():
    data = load_dataset("friedman:n=2000", standardize=False)
    a, b, c, d, e = data.X.T[:5]
    noise = data.y - (10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e)
    assert np.sqrt(np.mean(noise**2)) == pytest.approx(1, abs=0.05)
    with pytest.raises(InputError, match="at least 5"):
        load_dataset("friedman:d=4")


def test_the_random_field_has_the_variogram_of_its_matern_kernel():
    data = load_dataset("random-field:n=1000", standardize=False)
    distances, squares = pdist(data.X), pdist(data.y[:, None], "sqeuclidean")
    for lag in (0.02, 0.06):
        r = 3**0.5 * lag / 0.1
        variogram = squares[abs(distances / lag - 1) < 0.2].mean() / 2
        assert variogram == pytest.approx(1 - (1 + r) * np.exp(-r) + 0.1**2, rel=0.25)


def test_the_plane_set_is_strongly_non_uniform_in_about_the_unit_square():
    X = load_dataset("plane").X
    assert X.shape == (3000, 2)
    assert -0.05 < X.min() < 0.05 and 0.95 < X.max() < 1.05
    assert (np.histogram2d(*X.T, bins=20)[0] == 0).mean() > 0.5
    gaps = KDTree(X).query(X, k=[5])[0]
    assert np.percentile(gaps, 99) > 50 * np.percentile(gaps, 5)


class _ArchiveHandler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        self.send_response(503 if self.server.requests <= self.server.failures else 200)
        self.send_header("Content-Length", str(len(self.server.archive)))
        self.end_headers()
        self.wfile.write(self.server.archive)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves CONTENT as `server.file`, with empty folders for the data and the cache."""
    (tmp_path / "data").mkdir()
    monkeypatch.setenv("NYSBENCH_DATA", str(tmp_path / "data"))
    monkeypatch.setenv("NYSBENCH_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda seconds: None))
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("set/rows.data.gz", gzip.compress(CONTENT))
    with HTTPServer(("127.0.0.1", 0), _ArchiveHandler) as server:
        server.requests, server.failures, server.archive = 0, 0, packed.getvalue()
        url = f"http://127.0.0.1:{server.server_port}/set.zip"
        server.file = RemoteFile("rows.data.gz", url, hashlib.sha256(CONTENT).hexdigest())
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_set_is_downloaded_once_into_the_cache(server, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(Abalone, "file", server.file)
    for _ in range(2):
        assert load_dataset("abalone", standardize=False).X[:, 0].tolist() == [1, 3]
    assert server.requests == 1
    assert "100%" in capsys.readouterr().err
    assert os.listdir(tmp_path / "cache") == ["rows.data.gz"]
    assert os.listdir(tmp_path / "data") == []
    (plain := tmp_path / "plain").touch()
    assert (tmp_path / "cache" / "rows.data.gz").stat().st_mode == plain.stat().st_mode


def test_a_file_that_is_not_in_an_archive_is_downloaded_as_it_is(server, tmp_path):
    server.archive = gzip.compress(CONTENT)
    assert replace(server.file, url=server.file.url.replace(".zip", ".gz")).read() == CONTENT
    assert (tmp_path / "cache" / "rows.data.gz").read_bytes() == server.archive


@pytest.mark.parametrize("content", [CONTENT, CONTENT.replace(b"\n", b"\r\n")])
def test_a_file_in_the_data_folder_needs_no_download(server, tmp_path, content):
    (tmp_path / "data" / "rows.data").write_bytes(content)
    assert server.file.read() == content
    assert server.requests == 0


@pytest.mark.parametrize("content", [CONTENT[:-5], gzip.compress(CONTENT)[:-5]])
def test_a_damaged_local_file_is_refused(server, tmp_path, content):
    (tmp_path / "data" / "rows.data.gz").write_bytes(content)
    with pytest.raises(InputError, match=r"Cannot use .*rows\.data\.gz"):
        server.file.read()


def test_a_failed_download_is_tried_three_times(server):
    server.failures = 5
    with pytest.raises(InputError, match="Could not download"):
        server.file.read()
    assert server.requests == 3
    assert server.file.read() == CONTENT


def test_a_wrong_download_is_not_kept(server, tmp_path):
    with pytest.raises(InputError, match="checksum"):
        replace(server.file, sha256="0" * 64).read()
    server.archive = b"<html>Sign in to use this network</html>"
    with pytest.raises(InputError, match="not a zip file"):
        server.file.read()
    assert os.listdir(tmp_path / "cache") == []


def test_offline_the_error_says_which_file_to_put_where(server, tmp_path):
    server.shutdown()
    server.server_close()
    with pytest.raises(InputError) as caught:
        server.file.read()
    assert f"rows.data.gz in {tmp_path / 'data'} (NYSBENCH_DATA)" in str(caught.value)


@pytest.mark.parametrize(
    ("name", "file", "shape"),
    [
        ("pol", "pol.csv.gz", (15000, 26)),
        ("elevators", "elevators.csv.gz", (16599, 18)),
        ("bike", "bike.csv.gz", (17379, 17)),
        ("baja", "baja-bathymetry.csv.xz", (82970, 2)),
        ("albatite", "albatite_SD_points.csv", (35801, 3)),
    ],
)
def test_a_table_is_its_file_with_the_last_column_as_the_target(name, file, shape):
    require_local(file)
    data, maps = load_dataset(name, standardize=False), shape[1] <= 3
    path = Path(os.environ["NYSBENCH_DATA"], file)
    head = np.loadtxt(path, delimiter=",", skiprows=int(maps), max_rows=3)
    assert data.X.shape == shape
    assert np.allclose(np.column_stack([data.X, data.y])[:3], head, rtol=1e-14, atol=0)


def test_the_photograph_has_a_row_for_each_pixel():
    from sklearn.datasets import load_sample_image

    data = load_dataset("photograph:rows=50")
    columns, rows = data.X.astype(int).T
    assert np.allclose(data.y, load_sample_image("china.jpg")[rows, columns].mean(axis=1))


def test_the_swiss_roll_has_its_stated_target():
    data = load_dataset("swiss-roll:n=4000", standardize=False)
    angle = np.hypot(data.X[:, 0], data.X[:, 2])
    noise = data.y - np.sin(3 * angle) * np.cos(data.X[:, 1] / 2)
    assert noise.std() == pytest.approx(0.1, rel=0.05)
    with pytest.raises(InputError, match="has d=3"):
        load_dataset("swiss-roll:d=4")
