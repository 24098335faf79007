"""The table that ends a study in the terminal."""

from collections import Counter

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from nysbench.study.records import FINISHED
from nysbench.study.results import Results
from nysbench.terminal import printable

MOST_METRICS = 3
MOST_ROWS = 60  # over this, only each problem's highest rank is shown
MOST_REASONS = 12


def print_summary(results: Results) -> None:
    table = results.table()
    # In a log, nothing is wrapped or cut to a terminal's width.
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 240
    metrics = [name for name in results.metrics if name in table]
    shown = [name for name in metrics if f"{name}_rel" not in metrics][:MOST_METRICS]
    done = table[table["status"] == "ok"]
    problem, method = ["dataset", "kernel", "ridge"], ["rank", "selector", "stabilizer"]
    crowded = done.groupby(problem + method).ngroups > MOST_ROWS
    for (dataset, kernel, ridge), runs in done.groupby(problem, sort=False):
        title = f"{dataset}, {kernel}" + (f", ridge {ridge:g}" if ridge else "")
        console.print(Text(f"\n{printable(title)}", style="bold"))
        runs = runs[runs["rank"] == runs["rank"].max()] if crowded else runs
        console.print(_problem_table(runs, shown, done["stabilizer"].nunique() > 1))
    console.print()
    if len(done):
        console.print("Medians over repeats" + (", at the highest rank." if crowded else "."))
    if (done["rows_evaluated"] < done["n"]).any():
        console.print("Errors on large data sets are on a sample of rows: see rows_evaluated.")
    _print_reasons(results, console)
    counts = table["status"].value_counts()
    console.print("Runs: " + ", ".join(f"{count} {status}" for status, count in counts.items()))


def _problem_table(runs: pd.DataFrame, metrics: list[str], with_stabilizer: bool) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column("selector + stabilizer" if with_stabilizer else "selector", overflow="fold")
    for heading in ["rank", *metrics, "seconds"]:
        table.add_column(Text(printable(heading)), justify="right", no_wrap=True)
    groups = runs.groupby(["rank", "selector", "stabilizer"], sort=False)
    medians = (
        groups[[*metrics, "time_total"]]
        .median()
        .sort_index(level=0, sort_remaining=False, kind="stable")
    )
    for (rank, selector, stabilizer), row in medians.iterrows():
        name = f"{selector} + {stabilizer}" if with_stabilizer else selector
        errors = ["-" if pd.isna(row[metric]) else f"{row[metric]:.2e}" for metric in metrics]
        table.add_row(Text(printable(name)), str(rank), *errors, f"{row['time_total']:.3g}")
    return table


def _print_reasons(results: Results, console: Console) -> None:
    runs = [run.fields for run in results.runs]
    failed = [run for run in runs if run["status"] not in FINISHED]
    skipped = [run for run in runs if run["status"] == "skipped"]
    lines = Counter(
        f"{run['status']}: {run['selector']}: {run['reason']}" for run in failed + skipped
    )
    lines.update(f"warning: {run['notes']['warning']}" for run in runs if "warning" in run["notes"])
    for line, count in list(lines.items())[:MOST_REASONS]:
        console.print(printable(f"{count} x {line}"), soft_wrap=True)
    if len(lines) > MOST_REASONS:
        console.print(f"... and {len(lines) - MOST_REASONS} more, in the results.")
