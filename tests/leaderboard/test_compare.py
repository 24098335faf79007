"""`nysbench compare`, on a tiny track whose results are made by benchmarks/leaderboard.py."""

import json
import lzma
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import nysbench
from nysbench.cli.commands import app
from nysbench.leaderboard.shipped import ShippedResults
from nysbench.leaderboard.tracks import plan_track
from nysbench.registry.catalog import registry

TRACK = """
datasets = ["plane:n=80", "points.csv"]
kernels = ["gaussian"]
selectors = ["uniform", "fps"]
metrics = ["frobenius_rel"]
ranks = [6]
repeats = 2
"""
TRACK_PLUGIN = """
import nysbench

@nysbench.hookimpl
def nysbench_studies():
    return {"leaderboard-tiny": "leaderboard-tiny.toml"}
"""
MINE = """
import nysbench

class First(nysbench.Selector):
    name = "first"
    deterministic = True

    def select(self, problem, rank, rng):
        return problem.X[:, 0].argsort()[:rank]

@nysbench.hookimpl
def nysbench_selectors():
    return [First]
"""
SHIPPED = Path("leaderboard-tiny.json.xz")
SCRIPT = Path(__file__).parents[2] / "benchmarks" / "leaderboard.py"


@pytest.fixture(scope="module")
def made_once(tmp_path_factory):
    return tmp_path_factory.mktemp("track")


@pytest.fixture(autouse=True)
def track(made_once, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("leaderboard-tiny.toml").write_text(TRACK)
    Path("points.csv").write_text("".join(f"{i % 7},{i * i % 31}\n" for i in range(40)))
    Path("tiny.py").write_text(TRACK_PLUGIN)
    Path("mine.py").write_text(MINE)
    nysbench.register("tiny.py")
    if not (made_once / SHIPPED).exists():
        runpy.run_path(SCRIPT)["remake"]("tiny", None, 1)
        shutil.copy(SHIPPED, made_once)
    shutil.copy(made_once / SHIPPED, SHIPPED)


def compare(options):
    arguments = ["compare", "--track", "tiny", "--out", "out", *options.split()]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def planned_methods(**options):
    planned = plan_track("tiny", ShippedResults.read(SHIPPED), **options)
    return [run.method.label for run in planned.local.runs], planned


def test_a_plugin_is_ranked_among_shipped_runs_and_only_local_runs_have_times():
    result = compare("--plugin mine.py --against fps")
    assert result.exit_code == 0, result.stderr
    results = nysbench.load_results("out")
    assert set(results.ranking().method[:2]) == {"uniform", "fps"}
    assert results.ranking().method.iloc[2] == "first"  # its landmarks are all on one side
    table = pd.read_csv("out/results.csv")
    assert set(table.dataset) == {"plane:n=80", "points.csv"} and set(table.kernel) == {"gaussian"}
    timed = table.groupby("method").time_total.count().to_dict()
    assert timed == {"first": 2, "fps": 2, "uniform": 0}
    X = nysbench.load_dataset("plane:n=80").X
    for run in table.query("method == 'uniform' and n == 80").itertuples():
        approx = nysbench.approximate(X, "gaussian", 6, "uniform", seed=run.seed)
        error = nysbench.evaluate(approx, "frobenius_rel")["frobenius_rel"]
        assert run.frobenius_rel == pytest.approx(error)


def test_missing_data_is_left_out_and_named():
    Path("points.csv").unlink()
    result = compare("")
    assert result.exit_code == 0
    assert "points.csv is left out" in result.stderr
    assert "points.csv" in result.stdout.splitlines()[-1]
    assert "Left out" in Path("out/report.html").read_text()
    assert set(pd.read_csv("out/results.csv").dataset) == {"plane:n=80"}


def test_runs_on_other_points_are_not_taken_from_the_shipped_results():
    Path("points.csv").write_text("".join(f"{i % 7},{i * i % 29}\n" for i in range(40)))
    with pytest.warns(nysbench.NysbenchWarning, match="points.csv is left out. Its points differ"):
        local, planned = planned_methods(selectors=["kmeans"])
    assert local == ["kmeans"] * 2
    assert {run.fields["dataset"] for run in planned.shipped} == {"plane:n=80"}


def test_only_named_and_missing_runs_are_planned():
    assert planned_methods()[0] == []
    assert planned_methods(rerun=["uniform"])[0] == ["uniform"] * 4
    assert planned_methods(selectors=["FPS"])[0] == ["fps"] * 2
    Path("leaderboard-tiny.toml").write_text(TRACK.replace("repeats = 2", "repeats = 3"))
    assert planned_methods()[0] == ["uniform"] * 2


def test_a_method_with_shipped_and_local_runs_keeps_one_label():
    Path("leaderboard-tiny.toml").write_text(TRACK.replace("repeats = 2", "repeats = 3"))
    runpy.run_path(SCRIPT)["remake"]("tiny", [], 1)
    methods = [fields["method"] for fields in ShippedResults.read(SHIPPED).runs.values()]
    assert sorted(methods) == ["fps"] * 2 + ["uniform"] * 6


def test_an_installed_plugin_is_found_by_name_and_options_narrow_it(monkeypatch):
    plans = []
    monkeypatch.setattr(
        "nysbench.cli.running.run_and_summarize", lambda plan, *_, **__: plans.append(plan)
    )
    registry().add_file(Path("mine.py")).installed = True
    compare("--plugin mine")
    compare("--plugin mine --method fourier")
    assert [{run.method.label for run in plan.runs} for plan in plans] == [{"first"}, {"fourier"}]


def test_the_shipped_file_has_nothing_of_the_machine_that_made_it():
    text = lzma.decompress(SHIPPED.read_bytes()).decode()
    assert "nysbench_builtin" not in text and '"cpu"' not in text
    assert {run["time_total"] for run in json.loads(text)["runs"]} == {None}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--track precondition", "Did you mean 'preconditioning'"),
        ("--plugin mine.py --against unifrom", "Did you mean 'uniform'"),
        ("--plugin mien", "no installed plugin of that name"),
        ("--plugin tiny.py", "no method or selector"),
        ("--selector first", "Unknown selector 'first'"),
    ],
)
def test_wrong_input_is_refused_before_any_run(options, message):
    result = compare(options)
    assert (result.exit_code, Path("out").exists()) == (2, False)
    assert message in result.stderr


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"\xfd7zXZ", "damaged"), (lzma.compress(b'{"format_version": 3}'), "Upgrade nysbench")],
)
def test_an_unreadable_shipped_file_is_an_input_error(content, message):
    SHIPPED.write_bytes(content)
    assert message in compare("").stderr
