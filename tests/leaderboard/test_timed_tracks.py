"""`nysbench compare` on a tiny timed track, and the shipped results of the real ones."""

import runpy
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

import nysbench
from leaderboard.test_compare import MINE, SCRIPT
from nysbench.cli.commands import app
from nysbench.leaderboard.shipped import ShippedResults
from nysbench.leaderboard.tracks import PREFIX, plan_track, shipped_path
from nysbench.study.planning.definition import load_study

TRACK = """
datasets = ["plane:n=200"]
methods = ["fps", "uniform", "cholesky", "fourier"]
optional = ["absent"]
ranks = [1, 2, 4, 8, 16, 32]
levels = [5e-2]
repeats = 1
"""
PLUGIN = "import nysbench\n@nysbench.hookimpl\ndef nysbench_studies():\n    return {%r: %r}\n"
SHIPPED = Path("leaderboard-timed.json.xz")
TRACKS = ["approximation-time", "solve-time", "prediction-time"]


@pytest.fixture(scope="module")
def made_once(tmp_path_factory):
    return tmp_path_factory.mktemp("track")


@pytest.fixture
def track(made_once, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("nysbench.leaderboard.rivals.LEADERS", 1)
    Path("leaderboard-timed.toml").write_text(TRACK)
    Path("timed.py").write_text(PLUGIN % ("leaderboard-timed", "leaderboard-timed.toml"))
    Path("mine.py").write_text(MINE)
    nysbench.register("timed.py")
    if not (made_once / SHIPPED).exists():
        runpy.run_path(SCRIPT)["remake"]("timed", None, 1, tmp_path / "work")
        shutil.copy(SHIPPED, made_once)
    shutil.copy(made_once / SHIPPED, SHIPPED)
    return ShippedResults.read(SHIPPED)


def compare(options):
    arguments = ["compare", "--track", "timed", "--out", "out", *options.split()]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_the_shipped_results_are_shown_with_their_version_and_machine(track):
    assert compare("--against fps").exit_code == 0
    page = Path("out/report.html").read_text()
    assert track.manifest["version"] in page and track.manifest["machine"]["cpu"] in page
    times = nysbench.load_results("out").table().time_total.dropna()
    assert sorted(times) == sorted(filter(None, (run["time_total"] for run in track.runs.values())))


def test_the_leaders_are_timed_again_at_the_ranks_that_matter(track):
    result = compare("--plugin mine.py --rank 3 --rank 5 --metric max")
    assert result.exit_code == 0, result.stderr
    results = nysbench.load_results("out")
    table, ranked = results.table().query("status == 'ok'"), set(results.ranking().method)
    assert {"first", "fps"} <= ranked and len(ranked) <= 3 and "fourier" not in ranked
    assert set(table[table.method == "first"]["rank"]) == {3, 5} and table["max"].notna().all()
    for (_, method), own in table[table.method != "first"].groupby(["dataset", "method"]):
        shipped = {k[5]: run for k, run in track.runs.items() if k[4] == method}
        assert list(own.spectral_rel <= 5e-2) in ([False, True], [True])  # if that was quicker
        for row in own.itertuples():
            assert row.spectral_rel == shipped[row.rank]["metrics"]["spectral_rel"]
            assert row.time_total != shipped[row.rank]["time_total"]
    assert "first reaches no level" in " ".join(result.stdout.split())


def test_a_named_rival_is_timed_too_and_a_solver_needs_its_track(track):
    planned = plan_track("timed", track, selectors=["kmeans"], against="fourier", repeats=2)
    runs = [run for run in planned.local.runs if run.method.label == "fourier"]
    assert [run.rank for run in runs] == [32, 32]  # it reached no level, so only its last rank
    assert "solve-time" in compare("--solver dense").stderr


@pytest.mark.parametrize("name", TRACKS)
def test_a_shipped_track_has_the_problems_and_goals_of_its_study(name):
    runs = ShippedResults.read(shipped_path(name)).runs.values()
    goals = {(run["dataset"], run["kernel"], run["noise"]): run["goal"] for run in runs}
    grids = load_study(PREFIX + name).grids
    assert goals == {
        (g.datasets[0], g.kernels[0].label, g.noises[0]): [g.goal[0], [*g.goal[1]], *g.goal[2:]]
        for g in grids
    }
    assert len(grids) >= 8 and 2 * sum(grid.goal.untuned for grid in grids) >= len(grids)
    assert min(run["n"] for run in runs) >= 10000
    assert {each.label for each in grids[0].method_specs()} <= {run["method"] for run in runs}


def test_the_manuals_pages_are_those_of_the_shipped_results():
    pages = runpy.run_path(SCRIPT.with_name("leaderboard_pages.py"))["pages"]()
    assert {path: path.read_text("utf-8") for path in pages} == pages
