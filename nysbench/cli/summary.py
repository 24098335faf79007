"""The summary of a study in the terminal."""

import shutil
import sys
import textwrap
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from nysbench.analysis.caveats import (
    conformance_failures,
    outcome_of,
    unfinished_runs,
    unreliable_timings,
)
from nysbench.analysis.grouping import group_runs
from nysbench.analysis.metrics import SAMPLED_MAX, is_norm
from nysbench.analysis.problem_runs import ProblemRuns
from nysbench.report.conclusion import conclusion, over_one_warning
from nysbench.report.markup import as_text
from nysbench.report.tables.answer import answer_table
from nysbench.report.tables.problems import method_table
from nysbench.report.tables.provenance import version_note
from nysbench.report.tables.ranking import head_to_head_tables, ranking_tables
from nysbench.report.tables.table import Table
from nysbench.report.tables.times import TimedTables
from nysbench.study.storage.records import FINISHED
from nysbench.study.storage.results import StoredResults
from nysbench.study.terminal import printable

# These keep the summary to about a hundred columns and two screens. The page has everything.
MAX_METRICS = 3
MAX_ROWS = 60  # above this, each problem gets one line instead of a table
MAX_REASONS = 12
_LEFT_OUT = ("Range", "Where it ran", "Landmarks", "Rank kept", "Quickest at equal error")
_ONLY_IN_RANKING, _NOT_IN_RANKING = ("Evaluations", "Memory"), ("CPU time", "One product")
_ASCII = str.maketrans({"±": "+-", "†": "!", "‡": "*", "≥": ">="})


def print_summary(results: StoredResults, *, against: str | None = None) -> None:
    """Print the ranking, the problems' tables, the failures and the verdict.

    `against` names a method, and adds the table of every other method against it.
    """
    grouped = group_runs(results)
    if grouped.timed:
        timed = TimedTables(grouped, against)
        _show([*timed.rankings(), *timed.head_to_heads()], ())
        verdict = [timed.other_libraries(), timed.sentence()]
    else:
        tables = [_method_table(problem, results.metrics) for problem in grouped.problems]
        if sum(len(table.rows) for table in tables if table) > MAX_ROWS:
            tables = [answer_table(grouped)]
        _show(ranking_tables(grouped), _LEFT_OUT + _NOT_IN_RANKING)
        _show(tables, _LEFT_OUT + _ONLY_IN_RANKING)
        _show(head_to_head_tables(grouped, against), ())
        verdict = [" ".join(conclusion(division, against)) for division in grouped.divisions]
    print()
    if note := version_note(results):
        _print(printable(note))
    _print_reasons(results, grouped.timed)
    if not grouped.timed and (warning := over_one_warning(grouped)):
        _print(printable(f"warning: {warning}"))
    for text in filter(None, verdict):
        _print(textwrap.fill(printable(text), _width()))
    counts = Counter(map(outcome_of, results.runs)).most_common()
    print("Runs: " + ", ".join(f"{count} {status}" for status, count in counts))


def _method_table(problem: ProblemRuns, metrics: list[str]) -> Table | None:
    """The table of a problem with few metrics. Further norms come last, as they add the least."""
    shown = problem.nonredundant(metrics)
    shown.sort(key=lambda m: (m != problem.rank_by, m == SAMPLED_MAX, is_norm(m)))
    return method_table(problem, shown[:MAX_METRICS])


def _show(tables: Iterable[Table | None], left_out: tuple[str, ...]) -> None:
    for table in (table for table in tables if table and table.rows):
        kept = [i for i, heading in enumerate(table.headings) if heading not in left_out]
        headings, *rows = ([row[i] for i in kept] for row in (table.headings, *table.rows))
        align = "".join(table.align[i] for i in kept)
        _print(f"\n{as_text(replace(table, headings=headings, align=align, rows=rows), _width())}")


def _width() -> int:
    return min(100, shutil.get_terminal_size().columns)


def _print(text: str) -> None:
    """Print in the terminal's encoding, escaping what it cannot show."""
    encoding = sys.stdout.encoding or "utf-8"
    if not encoding.lower().startswith("utf"):
        text = text.translate(_ASCII)
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def _print_reasons(results: StoredResults, failures_only: bool) -> None:
    listed = [r for r in results.runs if not failures_only or r.fields["status"] not in FINISHED]
    runs = [run.fields for run in listed]
    unfinished = ((outcome_of(run), run.fields) for run in unfinished_runs(listed))
    lines = Counter(f"{outcome}: {run['method']}: {run['reason']}" for outcome, run in unfinished)
    lines.update(f"warning: {run['notes']['warning']}" for run in runs if "warning" in run["notes"])
    for method, failures in conformance_failures(results.runs).items():
        _print(printable(f"{method} fails its checks: {' '.join(failures)}"))
    for method, note in unreliable_timings(results.runs).items():
        _print(printable(f"{method}: {note}"))
    for line, count in list(lines.items())[:MAX_REASONS]:
        _print(printable(f"{count} x {line}"))
    if len(lines) > MAX_REASONS:
        print(f"... and {len(lines) - MAX_REASONS} more, in the results.")
