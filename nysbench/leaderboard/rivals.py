"""Choose the rivals of a timed track that are timed again beside the user's entrants."""

from dataclasses import replace
from typing import Any

from nysbench.analysis.grouping import group_runs
from nysbench.analysis.times import Entry, time_ranking, timed_problems
from nysbench.leaderboard.shipped import ShippedResults
from nysbench.report.formatting import listed
from nysbench.study.planning.plan import Plan, Run
from nysbench.study.storage.curves import deciding_runs
from nysbench.study.storage.records import BY_METRIC

# Of each class of kernel. With more, a comparison can take over a quarter of an hour on two cores.
LEADERS = 3


def rival_runs(plan: Plan, shipped: ShippedResults, named: set[str]) -> tuple[list[Run], str]:
    """Pick the runs of the leading and the `named` rivals that matter, and describe the choice.

    Errors don't depend on the machine, so each run carries its shipped ones.
    """
    if not any(map(shipped.fields_of, plan.runs)):
        return plan.runs, ""
    results, planned = shipped.results(), set(map(_problem_of, plan.runs))
    runs = [run for run in results.runs if _problem(run.fields) in planned]
    classes = timed_problems(group_runs(replace(results, runs=runs)))
    ranking, here = time_ranking(classes), {run.method.label for run in plan.runs}
    leading = ranking[ranking["method"].isin(here)].groupby("kernels").head(LEADERS)
    chosen = {(row.kernels, row.method) for row in leading.itertuples()}
    passed = {
        (*_problem(each.fields), method, rank)
        for problems in classes.values()
        for each in problems
        for method, entry in each.entries.items()
        for rank in _passed_ranks(entry)
    }
    picked = [
        _with_errors(run, shipped.fields_of(run))
        for run in plan.runs
        if run.method.label in named or (_class_of(run), run.method.label) in chosen
        if (*_problem_of(run), run.method.label, run.rank) not in passed
    ]
    version = shipped.manifest["version"]
    note = f"The leading rivals in the shipped results, version {version}, were timed again here."
    if absent := sorted(set(ranking.groupby("kernels").head(LEADERS)["method"]) - here):
        note += f" These lead there too, but need the plugin nysbench-peers: {listed(absent)}."
    return picked, note


def _problem(fields: dict[str, Any]) -> tuple[Any, ...]:
    return fields["dataset"], fields["kernel"], fields["noise"]


def _problem_of(run: Run) -> tuple[Any, ...]:
    return run.dataset, run.kernel.label, run.noise


def _class_of(run: Run) -> str:
    return "psd" if run.kernel.component.positive_semidefinite else "indefinite"


def _passed_ranks(entry: Entry) -> set[int]:
    """The ranks that decided no level. A quicker machine may get further, so the last one stays."""
    ranks = [run.fields["rank"] for run in entry.runs]
    first = [run for run in entry.runs if run.fields["seed"] == entry.runs[0].fields["seed"]]
    used = {run.fields["rank"] for run in deciding_runs(first, entry.goal)}
    return set(ranks) - used - (set() if entry.reached.all() else {max(ranks)})


def _with_errors(run: Run, fields: dict[str, Any] | None) -> Run:
    if not fields or not fields["draw"]:
        return run
    scores = {
        metric.digest: {part: fields[part].get(metric.label) for part in BY_METRIC}
        for metric in run.metrics
        if metric.label in fields["metrics"] and not metric.component.timed
    }
    return replace(run, known_scores={fields["draw"]: scores})
