"""Plan a study from the command line's options, run it, and print a summary."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nysbench.cli.summary import print_summary
from nysbench.pipeline.running import run_plan, store_finished
from nysbench.study.planning.definition import load_study
from nysbench.study.planning.plan import Plan, plan_study
from nysbench.study.storage.records import FINISHED, StoredRun
from nysbench.study.storage.results import StoredResults
from nysbench.study.storage.store import REPORT, TABLE, Store
from nysbench.study.terminal import printable, say

DEMO = "demo"


def plan_from_options(
    source: str | None, overrides: dict[str, Any], quick: bool, threads: int | None
) -> Plan:
    if not source and overrides.keys() & {"methods", "solvers"}:  # the demo's are only defaults
        overrides = {"selectors": [], "methods": []} | overrides
    study = load_study(source or ({} if "datasets" in overrides else DEMO), overrides, quick)
    if "datasets" in overrides:  # these paths are relative to the working directory
        study = dataclasses.replace(study, base=None)
    return plan_study(study, threads)


def list_runs(plan: Plan) -> None:
    for data in plan.data.values():
        for line in data.summary.splitlines():
            say(line)
    for run in plan.runs:
        labels = [
            run.dataset,
            run.kernel.label,
            *(spec.label for spec in run.method.parts.values()),
        ]
        noise = [f"noise={run.noise:g}"] if run.noise else []
        goal = f"tol={run.tol:g}" if run.tol else f"rank={run.rank}"
        settings = [f"ridge={run.ridge:g}", *noise, goal, f"seed={run.seed}"]
        print(printable("  ".join(labels + settings)))
    print(f"{len(plan.runs)} runs")


def run_and_summarize(
    plan: Plan,
    out: Path,
    jobs: int,
    scheduler: str | None,
    debug: bool,
    rerun: list[str],
    *,
    imported: Sequence[StoredRun] = (),
    against: str | None = None,
) -> bool:
    """Returns whether every run is ok or skipped."""
    store = Store(out)
    results = run_plan(
        plan, store, jobs, scheduler, progress=True, rerun=rerun, imported=imported, against=against
    )
    if debug:
        for trace in dict.fromkeys(run.fields["traceback"] for run in results.runs):
            for line in trace.splitlines():
                say(line)
    _summarize(results, store, against)
    return all(run.fields["status"] in FINISHED for run in results.runs)


def show_finished(results: StoredResults, out: Path, against: str | None) -> None:
    """Store results that were measured elsewhere, and print their summary."""
    say(results.manifests[0]["study"]["description"].replace("\n", " "))
    _summarize(store_finished(results, Store(out), against), Store(out), against)


def _summarize(results: StoredResults, store: Store, against: str | None) -> None:
    print_summary(results, against=against)
    print(printable(f"Results: {store.folder / TABLE}"))
    print(printable(f"Report:  {store.folder / REPORT}"))
