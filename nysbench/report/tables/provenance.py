"""The tables of what was run: the methods and metrics, unfinished runs, notes and machines."""

import shlex
from collections import Counter
from operator import itemgetter
from typing import Any

from nysbench.analysis.caveats import (
    conformance_failures,
    other_versions,
    outcome_of,
    unfinished_runs,
)
from nysbench.analysis.frames import group_by
from nysbench.analysis.grouping import GroupedRuns
from nysbench.analysis.problem_runs import setting_of
from nysbench.approximation.methods import DEFAULT_STABILIZER
from nysbench.report.formatting import MISSING, counted, listed, metric_words
from nysbench.report.tables.table import Cells, Table, table_of
from nysbench.study.storage.curves import reached_goal
from nysbench.study.storage.records import StoredRun
from nysbench.study.storage.results import StoredResults, machines_of

_MAX_NOTES = 50  # notes that quote numbers can differ in every run


def method_glossary(grouped: GroupedRuns) -> Table:
    """Each method's label, the options that run it, its description and its source."""
    examples = {run.fields["method"]: run.fields for run in grouped.results.runs}

    def cells(method: str, fields: dict[str, Any]) -> Cells:
        solver = fields.get("solver") and not fields["rank"]  # with a rank, it preconditions one
        kinds = ["solver" if solver else "selector" if fields["selector"] else "method"]
        kinds += ["stabilizer"] if fields["stabilizer"] not in ("", DEFAULT_STABILIZER) else []
        labels = {kind: fields.get("untold", {}).get(kind, fields[kind]) for kind in kinds}
        notations = {kind: fields.get("notations", {}).get(kind, labels[kind]) for kind in kinds}
        about = [grouped.about(kind, label) for kind, label in labels.items()]
        return [
            ("Label", method),
            ("To run it", " ".join(f"--{k} {shlex.quote(name)}" for k, name in notations.items())),
            ("What it does", " ".join(each.get("description", "") for each in about).strip()),
            ("Library", grouped.library_of(method)),
            ("Source", " ".join(each.get("references", "") for each in about).strip()),
        ]

    rows = [cells(method, examples[method]) for method in grouped.methods]
    words = ("To run it", "What it does", "Library", "Source")
    return table_of("The methods", rows, [], list(grouped.methods), words)


def metric_glossary(grouped: GroupedRuns) -> Table:
    """Each metric of the tables, what it measures, and which direction is better."""
    metrics, runs = grouped.results.metrics, grouped.results.runs
    higher = {name for run in runs for name in run.fields["higher_is_better"]}
    shown = {metric for problem in grouped.problems for metric in problem.nonredundant(metrics)}
    rows = [
        [
            ("Column", metric),
            ("Name", metric_words(metric)),
            ("What it measures", grouped.about("metric", metric).get("description", "")),
            ("Better", "higher" if metric in higher else "lower"),
        ]
        for metric in metrics
        if metric in shown
    ]
    notes = [
        "K is the kernel matrix of the data. A relative error is the norm of K minus its "
        "approximation, divided by the norm of K: 0 is exact, and 1 is the zero matrix's error.",
        "Time is that of building the approximation, or of a solver's whole run. CPU time is the "
        "same work, summed over the threads. Evaluations counts the entries of K computed for it "
        "and for one product, and Memory is its peak. For all of these, lower is better.",
    ]
    return table_of("The metrics", rows, notes, words=("Name", "What it measures", "Better"))


def _problems(runs: list[StoredRun]) -> str:
    every = (run.fields for run in runs)
    titles = (
        f"{each['dataset']}, {setting_of(each['kernel'], each['ridge'], each['noise'])}"
        for each in every
    )
    return "; ".join(dict.fromkeys(titles))


def conformance_table(grouped: GroupedRuns) -> Table:
    failures = conformance_failures(grouped.results.runs)
    rows = [[method, message] for method, messages in failures.items() for message in messages]
    notes = ["Their results may be wrong. `nysbench check` runs all the checks."]
    return Table("Failed conformance checks", ["Method or metric", "Failure"], "ll", rows, notes)


def unfinished_table(grouped: GroupedRuns) -> Table:
    """The runs that failed, didn't converge or were skipped: a row for each method and reason."""
    unfinished = unfinished_runs(grouped.results.runs)
    unfinished = [run for run in unfinished if not reached_goal(run)]
    groups = group_by(unfinished, lambda r: (outcome_of(r), r.fields["method"], r.fields["reason"]))
    rows = [
        [
            status,
            method,
            _problems(runs),
            listed(sorted({run.fields["rank"] for run in runs} - {0})) or MISSING,
            str(len(runs)),
            reason,
        ]
        for (status, method, reason), runs in groups.items()
    ]
    headings = ["Status", "Method", "Problems", "Ranks", "Runs", "Reason"]
    return Table("Skipped and failed runs", headings, "llllrl", rows)


def notes_table(grouped: GroupedRuns) -> Table:
    """The runs' warnings, and the reasons why a metric is missing or approximate."""
    every = [
        (note, subject, run.fields)
        for run in grouped.results.runs
        for subject, note in run.fields["notes"].items()
    ]
    groups = group_by(every, itemgetter(0))
    rows = [
        [
            listed(dict.fromkeys(subject for _, subject, _ in group)),
            listed(dict.fromkeys(fields["method"] for *_, fields in group), 4),
            str(len({fields["key"] for *_, fields in group})),
            note,
        ]
        for note, group in list(groups.items())[:_MAX_NOTES]
    ]
    more = len(groups) - len(rows)
    notes = [f"And {more} more, in the notes column of results.csv."] if more else []
    return Table("Notes from the runs", ["About", "Methods", "Runs", "Note"], "llrl", rows, notes)


def version_note(results: StoredResults) -> str:
    """A note on libraries that had several versions, or an empty string."""
    libraries = [
        f"{library} "
        + listed(f"{v} ({counted(runs, 'run') if runs else 'now'})" for v, runs in counts.items())
        for library, counts in other_versions(results).items()
    ]
    text = "; ".join(libraries)
    return text and f"Reused runs had other library versions: {text}. --rerun repeats them."


def provenance_tables(results: StoredResults) -> list[Table]:
    datasets = dict.fromkeys(
        (label, dataset["summary"], dataset["digest"])
        for manifest in results.manifests
        for label, dataset in manifest["datasets"].items()
    )
    data = Table("Data", ["Name", "Summary", "Hash"], "lll", list(map(list, datasets)))
    return [*map(_study_table, results.manifests), data, _machine_table(results)]


def _versions(versions: dict[str, str]) -> str:
    return ", ".join(f"{name} {version}" for name, version in versions.items())


def _study_table(manifest: dict[str, Any]) -> Table:
    study = manifest["study"]
    rows = [
        ["started", manifest["started"]],
        ["planned", counted(len(manifest["runs"]), "run")],
        ["metrics", "; ".join(study["metrics"])],
        ["seed", str(study["seed"])],
        ["timeout", f"{study['timeout']:g} s"],
        ["rows evaluated", str(study["rows"] or "default")],
        *([key, str(study[key])] for key in ("rank_by", "holdout") if study.get(key)),
        *([["tol", str(study["tol"])]] if any(g.get("solvers") for g in study["grids"]) else []),
    ]
    for number, grid in enumerate(study["grids"], 1):
        prefix = f"grid {number}: " if len(study["grids"]) > 1 else ""
        for key, value in grid.items():
            text = "; ".join(map(str, value)) if isinstance(value, list) else str(value)
            rows += [[prefix + key, text]] if text else []
    rows.append(["plugins", ", ".join(f"{k} ({v})" for k, v in manifest["plugins"].items())])
    rows.append(["packages", _versions(manifest["machine"]["packages"])])
    return Table(f"Study: {study['title'] or 'untitled'}", ["Setting", "Value"], "ll", rows)


def _machine_table(results: StoredResults) -> Table:
    def describe(machine: dict[str, Any]) -> tuple[str, ...]:
        keys = ("cpu", "system", "cores", "threads", "blas")
        software = {"Python": machine.get("python", MISSING)} | machine.get("packages", {})
        shared = "yes" if machine.get("contended") else "no"
        return *(str(machine.get(key, MISSING)) for key in keys), _versions(software), shared

    counts = Counter(
        description
        for run in results.runs
        if run.fields["status"] == "ok"
        for description in dict.fromkeys(map(describe, machines_of(run)))
    )
    headings = ["CPU", "System", "Cores", "Threads", "BLAS", "Software", "Contended", "Runs"]
    rows = [[*description, str(count)] for description, count in counts.items()]
    return Table("Where the runs were made", headings, "llrrlllr", rows)
