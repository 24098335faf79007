"""Group stored runs by problem, method and rank."""

import itertools
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple

from nysbench.analysis.caveats import hardware_of, lacks_runs
from nysbench.analysis.frames import group_by
from nysbench.analysis.metrics import (
    SOLVE_TIME,
    chosen_metric,
    default_metric,
    is_reference_metric,
    is_timed,
)
from nysbench.analysis.problem_runs import PROBLEM_FIELDS, ProblemRuns, Repeats, is_solver
from nysbench.approximation.methods import DEFAULT_STABILIZER
from nysbench.study.storage.records import FINISHED, StoredRun, charged_seconds
from nysbench.study.storage.results import StoredResults

CHARGED_TIME = "time_charged"  # a field that grouping adds: the seconds to build and use once
_PROBLEM = itemgetter(*PROBLEM_FIELDS)


class ComponentName(NamedTuple):
    label: str
    notation: str  # name:key=value, as typed in a study; the label may be anything


class MethodParts(NamedTuple):
    """The components of a method. `selector` and `stabilizer` are empty for a `Method`."""

    selector: str
    stabilizer: str
    reference: bool  # shown for reference, and never the winner
    names: tuple[ComponentName, ComponentName]  # the selector or Method, and the stabilizer


@dataclass(frozen=True, eq=False)
class GroupedRuns:
    """The runs by problem, and the methods by name in the study's order.

    `apart` is "psd" or "indefinite" in a division that has only the kernels of that class.
    """

    results: StoredResults
    problems: list[ProblemRuns]
    methods: dict[str, MethodParts]
    apart: str = ""

    @property
    def runs(self) -> list[StoredRun]:
        """The successful runs, without the times that cannot be compared."""
        return [run for problem in self.problems for run in problem.runs]

    @property
    def all_runs(self) -> list[StoredRun]:
        return [run for problem in self.problems for run in problem.all_runs]

    @property
    def solving(self) -> bool:
        return bool(self.problems) and all(problem.solving for problem in self.problems)

    @property
    def identity(self) -> dict[str, Any]:
        """The columns that identify a division in a DataFrame."""
        kinds = {self.apart or problem.kernels or "all" for problem in self.problems}
        return {"kernels": kinds.pop() if len(kinds) == 1 else "all", "solver": self.solving}

    @property
    def timed(self) -> bool:
        """Whether the runs are of timed studies, and so are ranked by their times to levels."""
        return bool(self.results.runs) and all(run.fields.get("goal") for run in self.results.runs)

    def about(self, kind: str, label: str) -> dict[str, str]:
        """Give the latest stored description of a component. Older folders have none."""
        stored = (each.get("components", {}).get(kind, {}) for each in self.results.manifests[::-1])
        return next((each[label] for each in stored if label in each), {})

    def library_of(self, method: str) -> str:
        """Give the name and version of the library that an entrant wraps, or an empty string."""
        return "".join(self.about(kind, method).get("version", "") for kind in ("method", "solver"))

    @cached_property
    def featured(self) -> list[str]:
        """The user's own entrants: those that `compare` was given, and those from plugins."""
        named = [m for each in self.results.manifests for m in each["study"].get("featured", ())]
        named += [
            run.fields["method"]
            for run in self.all_runs
            for subject in run.fields.get("checked", {}).values()
            if subject.startswith(("selector ", "stabilizer ", "method ", "solver "))
            and not self.library_of(run.fields["method"])
        ]
        return [
            m for m in dict.fromkeys(named) if m in self.methods and not self.methods[m].reference
        ]

    @cached_property
    def divisions(self) -> list["GroupedRuns"]:
        """The parts that are ranked apart: methods, solvers, and perhaps classes of kernel."""
        parts = [[p for p in self.problems if p.solving == solving] for solving in (False, True)]
        return [each for part in parts if part for each in self._by_kernels(part)] or [self]

    def _by_kernels(self, problems: list[ProblemRuns]) -> list["GroupedRuns"]:
        """Split the problems if a competitor takes one class of kernel, and declines the other."""
        classes = group_by(problems, lambda problem: problem.kernels or "psd")
        taken = {kind: {m for p in own for m in p.repeats} for kind, own in classes.items()}
        skipped = {kind: {m for p in own for m in p.skipped} for kind, own in classes.items()}
        anywhere = set.union(*taken.values())
        one_class = {m for kind in classes for m in (skipped[kind] - taken[kind]) & anywhere}
        if all(self.methods[method].reference for method in one_class):
            classes, taken = {"": problems}, {"": anywhere}
        nowhere = set.union(*skipped.values()) - anywhere
        return [
            GroupedRuns(
                self.results,
                classes[kind],
                {m: parts for m, parts in self.methods.items() if m in taken[kind] | nowhere},
                kind,
            )
            for kind in sorted(classes, reverse=True)
        ]


def group_runs(results: StoredResults, rank_by: str | None = None) -> GroupedRuns:
    """Group the runs. By default `rank_by` is that of the first study that has one."""
    stored = filter(None, (manifest["study"].get("rank_by") for manifest in results.manifests))
    usable = (
        m for m in stored if m in results.metrics and not is_reference_metric(m, results.metrics)
    )
    asked = rank_by or next(usable, None)
    chosen = chosen_metric(asked, results.metrics) if asked else None
    methods = _methods(results.runs)
    groups = group_by(
        sorted(results.runs, key=is_solver), lambda run: (_PROBLEM(run.fields), is_solver(run))
    )
    by_problem = {
        key: on_one_machine(_ignore_metric_failures(runs, chosen, results.metrics))
        for key, runs in groups.items()
    }
    higher_is_better = {name for run in results.runs for name in run.fields["higher_is_better"]}
    repeated = _repeats_random_methods(results)
    row_counts = defaultdict(set)
    for run in itertools.chain(*by_problem.values()):
        if run.fields["status"] == "ok":
            row_counts[_unversioned_problem(run)].add(run.fields["rows_evaluated"])
    problems = []
    for (key, solving), every in by_problem.items():
        for rows, runs in _by_rows(every).items():
            done = [run for run in runs if run.fields["status"] == "ok"]
            repeats = _repeats(runs, list(methods), repeated)
            references = {method for method in repeats if methods[method].reference}
            rank_by = chosen or default_metric(results.metrics, done)
            if solving and (
                not chosen or all(r.fields["metrics"].get(chosen) is None for r in done)
            ):
                rank_by = SOLVE_TIME
            measured = any(run.fields["metrics"].get(rank_by) is not None for run in done)
            problem = ProblemRuns(
                **dict(zip(PROBLEM_FIELDS, key, strict=True)),
                rows=rows,
                other_row_counts=sorted(row_counts[_unversioned_problem(runs[0])] - {rows})
                if done
                else [],
                all_runs=runs,
                repeats=repeats,
                references=references if len(references) < len(repeats) else set(),
                rank_by=rank_by if measured else None,
                higher_is_better=higher_is_better,
            )
            problems.append(problem)
    return GroupedRuns(results, problems, methods)


def _ignore_metric_failures(
    runs: list[StoredRun], chosen: str | None, metrics: list[str]
) -> list[StoredRun]:
    """Count a run as successful if only a metric failed, unless that is the ranking metric."""
    succeeded = [run for run in runs if run.fields["status"] == "ok"]
    ranking = chosen or default_metric(
        metrics, succeeded or [r for r in runs if r.fields["metrics"]]
    )
    return [
        replace(run, fields=run.fields | {"status": "ok"})
        if run.fields["status"] not in FINISHED
        and ranking in run.fields["metrics"]
        and not is_solver(run)
        else run
        for run in runs
    ]


def on_one_machine(runs: list[StoredRun]) -> list[StoredRun]:
    """Add `CHARGED_TIME`, and keep only the times from the hardware of the latest timed run."""
    runs = [replace(r, fields=r.fields | {CHARGED_TIME: charged_seconds(r.fields)}) for r in runs]
    timed = [run for run in runs if len(hardware_of([run])) == 1]
    latest = hardware_of(sorted(timed, key=lambda run: run.fields.get("finished", ""))[-1:])

    def untimed(run: StoredRun) -> StoredRun:
        metrics = {k: v for k, v in run.fields["metrics"].items() if not is_timed(run, k)}
        costs = {name: None for name in run.fields if is_timed(run, name)}
        return replace(run, fields=run.fields | costs | {"metrics": metrics})

    return [run if latest and hardware_of([run]) == latest else untimed(run) for run in runs]


def _unversioned_problem(run: StoredRun) -> tuple[Any, ...]:
    """The problem, without the version that merging may have added to the name of its kernel."""
    kernel = run.fields.get("untold", {}).get("kernel", run.fields["kernel"])
    return _PROBLEM(run.fields | {"kernel": kernel}), is_solver(run)


def _method_parts(fields: dict[str, Any]) -> MethodParts:
    def name(kind: str) -> ComponentName:
        label = fields[kind] or DEFAULT_STABILIZER
        versioned = kind in fields.get("untold", ())  # two versions are not points of one sweep
        notations = {} if versioned else fields.get("notations", {})
        return ComponentName(label, notations.get(kind, label))

    names = name("selector" if fields["selector"] else "method"), name("stabilizer")
    return MethodParts(fields["selector"], fields["stabilizer"], fields["reference"], names)


def _methods(runs: list[StoredRun]) -> dict[str, MethodParts]:
    """The methods in the study's order, with those of one selector adjacent."""
    method_parts = {run.fields["method"]: _method_parts(run.fields) for run in runs}
    families = [parts.selector or method for method, parts in method_parts.items()]
    stabilizers = [parts.stabilizer for parts in method_parts.values()]

    def order(method: str) -> tuple[int, int]:
        selector, stabilizer, *_ = method_parts[method]
        return families.index(selector or method), stabilizers.index(stabilizer)

    return {method: method_parts[method] for method in sorted(method_parts, key=order)}


def _by_rows(runs: list[StoredRun]) -> dict[int | None, list[StoredRun]]:
    """Split the runs by the number of rows evaluated, since such errors are not comparable.

    A failed or skipped run goes with its method's other runs, or else with the most rows.
    """
    done = [run.fields for run in runs if run.fields["status"] == "ok"]
    known = {
        (method, each.get("rows")): each["rows_evaluated"]
        for each in done
        for method in (each["method"], None)
    }
    by_rows: dict[int | None, list[StoredRun]] = {
        rows: [] for rows in sorted({fields["rows_evaluated"] for fields in done}) or [None]
    }
    for run in runs:
        asked, rows = run.fields.get("rows"), run.fields["rows_evaluated"]
        if run.fields["status"] != "ok":
            rows = known.get((run.fields["method"], asked)) or known.get((None, asked))
        by_rows[rows if rows in by_rows else list(by_rows)[-1]].append(run)
    return by_rows


def _repeats_random_methods(results: StoredResults) -> bool:
    """Whether every random method was repeated.

    If so, a single run is of a deterministic method. Format version 1 doesn't record that.
    """
    grids = [grid for manifest in results.manifests for grid in manifest["study"]["grids"]]
    return bool(grids) and not lacks_runs(results) and all(g["repeats"] > 1 for g in grids)


def _repeats(
    runs: list[StoredRun], methods: list[str], repeated: bool
) -> dict[str, dict[int, Repeats]]:
    ordered = sorted(runs, key=lambda run: (run.fields["rank"], run.fields["seed"]))
    cell = itemgetter("method", "rank")
    begun = {cell(run.fields) for run in runs if run.fields["status"] != "skipped"}
    # A method that declines only some seeds has failed on them.
    attempted = (run for run in ordered if cell(run.fields) in begun)
    groups = group_by(attempted, lambda run: run.fields["method"])

    def gather(tried: list[StoredRun]) -> Repeats:
        ok = [run for run in tried if run.fields["status"] == "ok"]
        declared = tried[0].fields["deterministic"]
        deterministic = repeated and len(tried) == 1 if declared is None else declared
        return Repeats(ok, len(tried) - len(ok), deterministic)

    return {
        method: {
            rank: gather(tried)
            for rank, tried in group_by(groups[method], lambda run: run.fields["rank"]).items()
        }
        for method in methods
        if method in groups
    }
