"""Show a study's progress on standard error: a bar on a terminal, plain lines in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console

from nysbench.study.records import FINISHED, StoredRun
from nysbench.terminal import printable, say


def describe_run(run: StoredRun) -> str:
    fields = run.fields
    what = " ".join(fields[column] for column in ("dataset", "kernel", "selector", "stabilizer"))
    return f"{what} rank {fields['rank']}: {fields['status']}. {fields['reason']}".rstrip()


@contextmanager
def show_progress(total: int) -> Iterator[Callable[[StoredRun], None]]:
    """Yields the function to call as each run ends."""
    if not sys.stderr.isatty():
        counter = iter(range(1, total + 1))
        yield lambda run: say(f"[{next(counter)}/{total}] {describe_run(run)}")
        return
    columns = (
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("runs,"),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
    )
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    with progress.Progress(
        *columns, console=console, transient=True, speed_estimate_period=600
    ) as bar:
        task = bar.add_task("", total=total)

        def advance(run: StoredRun) -> None:
            if run.fields["status"] not in FINISHED:
                console.print(printable(describe_run(run)))
            bar.advance(task)

        yield advance
