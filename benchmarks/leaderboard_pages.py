"""Write the manual's pages of leaderboard results, and their figures, from the shipped files.

python benchmarks/leaderboard_pages.py
"""

from pathlib import Path

import pandas as pd

from nysbench.analysis.grouping import group_runs
from nysbench.leaderboard.shipped import ShippedResults
from nysbench.leaderboard.tracks import shipped_path
from nysbench.report.charts.catalog import charts_of
from nysbench.report.charts.rendering import render
from nysbench.report.markup import as_markdown
from nysbench.report.tables.table import Table
from nysbench.report.tables.times import TimedTables

DOCS = Path(__file__).parent.parent / "docs"
TIMED = ["approximation-time", "solve-time", "prediction-time"]
HEADER = "<!-- Written by benchmarks/leaderboard_pages.py. Don't edit it. -->"
SHOWN = ["uniform", "anchor-net", "rpcholesky", "adaptive", "nystrom-vecchia", "vecchia"]
# For each track: its table's title, metric and number format, and a further method.
AT_EQUAL_STORAGE = {
    "approximation": ("Relative 2-norm error", "spectral_rel", "{:.1e}", ["hierarchical"]),
    "preconditioning": ("Steps to a residual of 1e-6", "pcg_iterations", "{:g}", ["afn"]),
    "prediction": ("Test loss", "test_loss", "{:.3f}", []),
}


def grouped_runs(track: str):
    return group_runs(ShippedResults.read(shipped_path(track)).results())


def timed_page(track: str) -> str:
    grouped = grouped_runs(track)
    tables, study = TimedTables(grouped), grouped.results.manifests[0]["study"]
    parts = [
        f"# {study['title']}",
        HEADER,
        tables.sentence(),
        f"![Error against time on each problem](../figures/leaderboard-{track}.png)",
        f"{tables.other_libraries()} {' '.join(study['description'].split())}",
        f"`nysbench compare --track {track}` writes the full report. "
        "[The leaderboard](../leaderboard.md) has the rules.",
        *map(section, [*tables.rankings(), tables.overview()]),
    ]
    return "\n\n".join(parts) + "\n"


def section(table: Table) -> str:
    return as_markdown(table).removeprefix("#").strip()


def storage_page() -> str:
    parts = [
        "# Leaderboard: equal storage",
        HEADER,
        "Medians over the repeats, at 100 numbers a point. `nysbench compare --track TRACK` ranks "
        "all the methods, and [the leaderboard](../leaderboard.md#at-equal-storage) describes the "
        "tracks.",
    ]
    for track, (title, metric, form, more) in AT_EQUAL_STORAGE.items():
        runs = ShippedResults.read(shipped_path(track)).runs.values()
        table = pd.DataFrame(run | run["metrics"] for run in runs)
        medians = table.pivot_table(metric, ["dataset", "kernel"], "method", "median")[SHOWN + more]
        if f"exact_{metric}" in table:
            medians["exact kernel"] = table.groupby(["dataset", "kernel"])[f"exact_{metric}"].max()
        rows = [
            [", ".join(problem), *("declined" if pd.isna(v) else form.format(v) for v in values)]
            for problem, *values in medians.itertuples()
        ]
        align = "l" + "r" * medians.shape[1]
        parts.append(section(Table(title, ["Problem", *medians], align, rows)))
    return "\n\n".join(parts) + "\n"


def pages() -> dict[Path, str]:
    texts = {track: timed_page(track) for track in TIMED} | {"equal-storage": storage_page()}
    return {DOCS / "leaderboard" / f"{name}.md": text for name, text in texts.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
    for name in TIMED:
        figure = charts_of(grouped_runs(name))[0].figures["error-vs-time"]
        (DOCS / "figures" / f"leaderboard-{name}.png").write_bytes(render(figure, "png", dpi=110))
