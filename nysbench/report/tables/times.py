"""The verdict and the tables of a timed study."""

import math
from typing import Any

import numpy as np

from nysbench.analysis.caveats import conformance_failures, timing_caveats, unreliable_timings
from nysbench.analysis.grouping import GroupedRuns
from nysbench.analysis.times import (
    MISSED,
    Entry,
    TimedProblem,
    mean_ratio,
    pair_gaps,
    time_head_to_head,
    time_ranking,
    timed_problems,
)
from nysbench.report.formatting import (
    MISSING,
    TIMING_MARK,
    counted,
    duration,
    factor,
    interval,
    listed,
    ordinal,
    timed_work,
)
from nysbench.report.tables.table import Cells, Table, table_of, time_mark
from nysbench.study.storage.records import FINISHED

_CLASSES = {"psd": "PSD kernels", "indefinite": "indefinite kernels"}


class TimedTables:
    """Describes the results of a timed study. `against` names the rival to compare with."""

    def __init__(self, grouped: GroupedRuns, against: str | None = None) -> None:
        self._grouped, self._against = grouped, against
        self.classes = timed_problems(grouped)
        self.problems = [each for problems in self.classes.values() for each in problems]
        self._ranking = list(time_ranking(self.classes).itertuples())

    def ranked(self, kernels: str) -> list[Any]:
        """Give the ranking's rows for one class, but not of rivals that decline all of it."""
        count, featured = len(self.classes[kernels]), self._grouped.featured
        rows = (row for row in self._ranking if row.kernels == kernels and row.ratio > 0)
        return [row for row in rows if row.declined < count or row.method in featured]

    def sentence(self) -> str:
        """Say where the user's first entrant stands in each class, or else who leads."""
        text = "; ".join(map(self._clause, self.classes)) or "no entrant was timed"
        return f"{text[0].upper()}{text[1:]}."

    def _clause(self, kernels: str) -> str:
        problems, rows = self.classes[kernels], self.ranked(kernels)
        order = [row.method for row in rows]
        start = f"on {counted(len(problems), 'problem')} with {_CLASSES[kernels]}"
        if not any(row.levels_reached for row in rows):
            return f"{start}, no entrant reaches a level"
        method = next((m for m in self._grouped.featured if m in order), order[0])
        row, others = rows[order.index(method)], [m for m in order if m != method]
        if not row.levels_reached:
            fate = "declines them" if row.declined == len(problems) else "reaches no level"
            return f"{start}, {method} {fate}"
        if not others:
            return f"{start}, only {method} was timed"
        rival = next((m for m in others if m == self._against), others[0])
        ratio, low, high = mean_ratio(pair_gaps(problems, method, rival))
        ratio, low, high = (ratio, low, high) if ratio > 1 else (1 / ratio, 1 / high, 1 / low)
        slower = order.index(method) > order.index(rival)
        missed = row.levels - row.levels_reached
        return (
            f"{start}, {method} is {ordinal(order.index(method) + 1)} of {len(order)}"
            f"{f', misses {missed} of {row.levels} levels' * bool(missed)} and is "
            f"{'behind' if slower else 'ahead of'} {rival} by a factor of {factor(ratio)} in time "
            f"({interval(low, high)}{'' if low > 1 else ', not significant'})"
        )

    def other_libraries(self) -> str:
        """Say where another library is the quickest, or give an empty string if none took part."""
        library = self._grouped.library_of
        wins = [
            f"{method} on {each.title} (to {listed(f'{level:g}' for level in levels)})"
            for each in self.problems
            for method in dict.fromkeys(filter(library, each.quickest))
            if (levels := _levels_won(each, method))
        ]
        if not any(map(library, self._grouped.methods)):
            return ""
        return (
            f"Another library is the quickest {'here: ' + '; '.join(wins) if wins else 'nowhere'}."
        )

    def rankings(self) -> list[Table]:
        tables = list(map(self._ranking_table, self.classes))
        for table in tables[-1:]:
            table.notes.append(
                "Ratio to best is the geometric mean of an entrant's times over the quickest "
                "entrant's, over the problems and levels. Missing a level counts as "
                f"{MISSED} times the time limit, and so do failing and declining. The interval "
                "covers other seeds and timings on these problems. Untuned is the same ratio on "
                "the problems that no built-in method was tuned on."
            )
            if caveats := listed(timing_caveats(self._grouped.runs)):
                table.notes.append(f"{TIMING_MARK} Timed {caveats}: compare with care.")
        return tables

    def _ranking_table(self, kernels: str) -> Table:
        rows, problems = self.ranked(kernels), self.classes[kernels]
        runs = [run for each in problems for entry in each.entries.values() for run in entry.runs]
        cells = [
            [
                ("Entrant", self._label(row.method)),
                ("Ratio to best", factor(row.ratio) + time_mark(runs, row.method)),
                ("95% interval", interval(row.low, row.high)),
                ("Untuned", factor(row.untuned_ratio)),
                ("Levels reached", f"{row.levels_reached} of {row.levels}"),
                ("Quickest at", str(row.wins or MISSING)),
                ("Problems declined", str(row.declined or MISSING)),
                ("Runs failed", str(row.failures or MISSING)),
            ]
            for row in rows
        ]
        rest = [row for row in self._ranking if row.kernels == kernels and row not in rows]
        groups = {
            "Declined all these problems": [row.method for row in rest if row.ratio > 0],
            "Not timed on all of them": [row.method for row in rest if math.isnan(row.ratio)],
        }
        notes = [f"{why}: {listed(names)}." for why, names in groups.items() if names]
        title = f"Time to {timed_work(problems[0].goal.metric)}, with {_CLASSES[kernels]}"
        return table_of(title, cells, notes, [row.method for row in rows])

    def _label(self, method: str) -> str:
        runs = [run for run in self._grouped.results.runs if run.fields["method"] == method]
        marks = [self._grouped.library_of(method)]
        marks += ["fails its checks"] * (method in conformance_failures(runs))
        marks += ["timing unreliable"] * bool(unreliable_timings(runs))
        return f"{method} ({text})" if (text := ", ".join(filter(None, marks))) else method

    def head_to_heads(self) -> list[Table]:
        if self._against is None:
            return []
        rows = list(time_head_to_head(self.classes, self._against).itertuples())
        note = f"A ratio under 1 is quicker than {self._against}. A tie is within the 95% interval."
        tables = []
        for kernels in self.classes:
            shown = [row.method for row in self.ranked(kernels)]
            own = [row for row in rows if row.kernels == kernels and row.method in shown]
            cells = [
                [
                    ("Entrant", row.method),
                    *((n.capitalize(), str(getattr(row, n))) for n in ("won", "tied", "lost")),
                    ("Ratio", factor(row.ratio)),
                    ("95% interval", interval(row.low, row.high)),
                ]
                for row in own
            ]
            title = f"Head to head against {self._against}, with {_CLASSES[kernels]}"
            tables += [table_of(title, cells, [note], [row.method for row in own])] * bool(own)
        return tables

    def overview(self) -> Table:
        """Tabulate each problem's goal, its quickest entrants, and the user's times."""

        def cells(problem: TimedProblem) -> Cells:
            goal, entries = problem.goal, problem.entries
            best = [
                f"{method} {_times(entries[method])[level]}"
                if entries[method].reached[level]
                else MISSING
                for level, method in enumerate(problem.quickest)
            ]
            return [
                ("Problem", problem.title),
                ("Points", str(problem.fields["n"])),
                ("Untuned", "yes" if goal.untuned else ""),
                ("Limit", f"{goal.time_limit:g} s"),
                ("Levels", ", ".join(f"{level:g}" for level in goal.levels)),
                ("The quickest to each", ", ".join(best)),
                *(
                    (m, ", ".join(_times(entries[m])) if m in entries else MISSING)
                    for m in featured
                ),
            ]

        featured = self._grouped.featured
        words = ("Levels", "The quickest to each", *featured)
        return table_of("The problems", list(map(cells, self.problems)), [], words=words)

    def by_problem(self) -> list[Table]:
        """Tabulate every entrant's times on each problem."""
        tables = []
        for each in self.problems:
            scores = {
                m: entry.scores.mean() for m, entry in each.entries.items() if not entry.declined
            }
            order = sorted(scores, key=scores.__getitem__)
            headings = [f"To {level:g}" for level in each.goal.levels]
            rows = [[m, *_times(each.entries[m])] for m in order]
            align = "l" + "r" * len(headings)
            tables.append(Table(each.title, ["Entrant", *headings], align, rows, [], order))
        return tables

    def on_other_problems(self) -> Table:
        rows = [
            row for kernels in self.classes for row in self.ranked(kernels) if row.other_low > 0
        ]
        cells = [
            [
                ("Entrant", row.method),
                ("Kernels", _CLASSES[row.kernels].split()[0]),
                ("Ratio to best", factor(row.ratio)),
                ("95% interval", interval(row.other_low, row.other_high)),
            ]
            for row in rows
        ]
        note = (
            "These intervals are for the mean over other problems like these. With so few problems "
            "they are wide, and they allow for one on which the entrant misses every level."
        )
        return table_of("On other problems", cells, [note], [r.method for r in rows], ("Kernels",))


def _levels_won(problem: TimedProblem, method: str) -> list[float]:
    columns = zip(
        problem.goal.levels, problem.quickest, problem.entries[method].reached, strict=True
    )
    return [level for level, name, reached in columns if name == method and reached]


def _times(entry: Entry) -> list[str]:
    """Format the time to each level, or the reason why there is none."""
    failed = any(run.fields["status"] not in FINISHED for run in entry.runs)
    missed = "declined" if entry.declined else "failed" if failed else "missed"
    return [
        duration(math.exp(score)) if reached else f"{missed} in some repeats" if some else missed
        for score, reached, some in zip(
            entry.scores, entry.reached, np.isfinite(entry.seconds).any(axis=0), strict=True
        )
    ]
