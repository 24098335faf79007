"""Run the code in the README and the docs, each page in an empty folder.

`python` blocks share a namespace, and `sh` blocks run in bash. A block that starts with
`# file: NAME` is written to that file. Blocks marked `text` are not run. A comment
`<!-- assert ... -->` checks a statement in the prose without cluttering the example.

As a script (`make figures`), this copies the pictures that the pages draw to docs/figures/.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nysbench
from nysbench.leaderboard.shipped import ShippedResults
from nysbench.leaderboard.tracks import shipped_path
from nysbench_builtin.datasets.regression import Baja

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```|^<!-- (assert .*?) -->$", re.M | re.S)


def text_of(page):
    return page.read_text("utf-8")


def script_of(page):
    lines = ["import pathlib, subprocess"]
    for language, code, assertion in BLOCK.findall(text_of(page)):
        if named := re.match(r"# file: (\S+)", code):
            lines.append(f"pathlib.Path({named[1]!r}).write_text({code!r}, 'utf-8')")
        elif language == "sh":
            lines.append(f"subprocess.run(['bash', '-ec', {code!r}], check=True)")
        elif language != "toml":
            lines.append(code or assertion)
    return "\n".join(lines)


def run_page(page, folder):
    (folder / "page.py").write_text(script_of(page), "utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [sys.executable, "page.py"],
        cwd=folder,
        env=os.environ | {"PATH": path, "MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
    return done.stdout


def pictures_of(page):
    return re.findall(r"\]\([^)]*figures/([^)]+)\)", text_of(page))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(text_of(page))], ids=lambda page: page.name
)
def test_the_code_runs(page, tmp_path):
    local = Path(os.environ.get("NYSBENCH_DATA", tmp_path), Baja.file.name).is_file()
    if 'load_dataset("baja")' in text_of(page) and not local:
        pytest.skip("baja is not in the folder NYSBENCH_DATA, and tests never download")
    run_page(page, tmp_path)
    if page.parent.name == "tutorials":
        assert {file.name for file in tmp_path.glob("*.png")} == set(pictures_of(page)) != set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", text_of(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_picture_is_shown():
    shown = {name for page in PAGES for name in pictures_of(page)}
    assert {file.name for file in (DOCS / "figures").iterdir()} == shown


def test_the_reference_has_every_public_name():
    reference = text_of(DOCS / "api.md") + text_of(DOCS / "plugin-api.md")
    listed = re.findall(r"^::: nysbench\.(\S+)", reference, re.M)
    public = [*nysbench.__all__, *(f"report.{name}" for name in nysbench.report.__all__)]
    assert set(public) - set(listed) == set()


def leaderboard(track, metric):
    """The shipped medians: a row for each problem, and a column for each method but `svd`."""
    runs = ShippedResults.read(shipped_path(track)).runs.values()
    table = pd.DataFrame(run | run["metrics"] for run in runs if not run["reference"])
    return table.pivot_table(metric, ["d", "dataset", "kernel"], "method", "median")


def low_rank(medians):
    operators = ["fitc", "block", "vecchia", "nystrom-vecchia", "afn", "hierarchical"]
    return medians.drop(columns=operators, errors="ignore")


def selectors_in_order(medians):
    logarithms = np.log(medians.filter(nysbench.available("selector")).dropna())
    return list(logarithms.mean().sort_values().index)


def test_the_advice_on_approximation_agrees_with_the_leaderboard():
    errors = leaderboard("approximation", "spectral_rel")
    assert (errors.hierarchical < low_rank(errors).min(axis=1)).loc[2].all()
    winners = errors.idxmin(axis=1)
    assert set(winners.filter(regex="satellite|cube")) == {"vecchia"}
    assert set(winners.loc[4:]) == {"adaptive"}
    order = selectors_in_order(errors)
    assert order[0] == "greedy"
    assert max(map(order.index, ["rpcholesky", "anchor-net"])) < order.index("uniform")


def test_the_advice_on_preconditioning_agrees_with_the_leaderboard():
    steps = leaderboard("preconditioning", "pcg_iterations")
    ahead = steps[["vecchia", "nystrom-vecchia"]].max(axis=1) < low_rank(steps).min(axis=1)
    assert (~ahead).sum() == 2
    assert (steps.rpcholesky < steps.vecchia)[~ahead].all()
    assert (steps["nystrom-vecchia"] < 2.2 * steps.min(axis=1)).all()


def test_the_advice_on_prediction_agrees_with_the_leaderboard():
    losses = leaderboard("prediction", "test_loss")
    assert (losses["nystrom-vecchia"] < low_rank(losses).min(axis=1)).all()
    assert selectors_in_order(losses)[0] == "greedy"


if __name__ == "__main__":
    drawing = [page for page in PAGES if "savefig" in script_of(page)]
    for page in map(Path, sys.argv[1:] or drawing):
        with tempfile.TemporaryDirectory() as scratch:
            print(page.name, run_page(page, Path(scratch)), sep="\n")
            for name in pictures_of(page):
                if (Path(scratch) / name).exists():
                    shutil.copy(Path(scratch) / name, DOCS / "figures")
