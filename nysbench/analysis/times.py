"""Rank the entrants of a timed study by their times to fixed levels of accuracy.

An entrant that misses a level, fails or declines counts as `MISSED` times the time limit. Its ratio
is the geometric mean, over problems, levels and repeats, of its time over the best entrant's.
"""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from nysbench.analysis.frames import frame, group_by
from nysbench.analysis.grouping import GroupedRuns, on_one_machine
from nysbench.analysis.metrics import TIME_SPREAD
from nysbench.analysis.problem_runs import PROBLEM_FIELDS, setting_of
from nysbench.analysis.ranking import FEW_PROBLEMS, population_interval
from nysbench.analysis.significance import Z
from nysbench.errors import InputError, unknown_word
from nysbench.numerics.arrays import Floats
from nysbench.study.planning.goal import Goal
from nysbench.study.storage.curves import CUT_OFF, Point, curves_of, stored_goal, time_to
from nysbench.study.storage.records import FINISHED, StoredRun

MISSED = 2  # a convention, as in the score PAR-2 of the SAT competitions
_RANKING = (
    *("method", "ratio", "low", "high", "untuned_ratio", "other_low", "other_high", "wins"),
    *("levels_reached", "levels", "declined", "failures", "kernels"),
)
_COUNTS = ("won", "tied", "lost", "ahead", "problems")


@dataclass(frozen=True, eq=False)
class Entry:
    """The runs of one entrant on one problem, without those that were cut off."""

    runs: list[StoredRun]
    goal: Goal

    @cached_property
    def curves(self) -> list[list[list[Point]]]:
        """For each repeat, its curves."""
        repeats = group_by(self.runs, lambda run: run.fields["seed"]).values()
        return [curves_of(runs, self.goal) for runs in repeats]

    @cached_property
    def seconds(self) -> Any:
        """The time of each repeat to each level, or infinity if it was over the limit."""
        found = np.array([[time_to(x, each)[0] for x in self.goal.levels] for each in self.curves])
        return np.where(found <= self.goal.time_limit, found, np.inf)

    @cached_property
    def _logs(self) -> Floats:
        return np.log(np.minimum(self.seconds, MISSED * self.goal.time_limit))

    @property
    def scores(self) -> Floats:
        """The mean logarithm of the time to each level."""
        return self._logs.mean(axis=0)

    @property
    def reached(self) -> Any:
        """For each level, whether every repeat reached it."""
        return np.isfinite(self.seconds).all(axis=0)

    @property
    def variance(self) -> float:
        """That of a score: from the spread of the repeats, plus the known noise of one timing."""
        spread = self._logs.var(axis=0, ddof=1).mean() if len(self._logs) > 1 else 0.0
        timing = (math.log(TIME_SPREAD) / Z * np.isfinite(self.seconds).mean()) ** 2
        return float(spread + timing) / len(self._logs)

    @property
    def declined(self) -> bool:
        return all(
            (run.fields["outcome"] or run.fields["status"]) == "skipped" for run in self.runs
        )


@dataclass(frozen=True, eq=False)
class TimedProblem:
    """A problem's entries, by entrant. `fields` are those of any of its runs."""

    fields: dict[str, Any]
    goal: Goal
    entries: dict[str, Entry]

    @property
    def title(self) -> str:
        dataset, *setting = itemgetter(*PROBLEM_FIELDS)(self.fields)
        return f"{dataset}, {setting_of(*setting)}"

    @cached_property
    def quickest(self) -> list[str]:
        """The entrant with the least time to each level."""
        scores = np.array([entry.scores for entry in self.entries.values()])
        return [list(self.entries)[row] for row in scores.argmin(axis=0)]

    def gap(self, entrant: str, rivals: list[str]) -> tuple[float, float]:
        """Give the mean log ratio of its times to a rival's for each level, and its variance."""
        theirs = [self.entries[rival].scores[level] for level, rival in enumerate(rivals)]
        shares = Counter(rival for rival in rivals if rival != entrant)
        shares[entrant] = shares.total()
        variances = (self.entries[m].variance * (k / len(rivals)) ** 2 for m, k in shares.items())
        return float(np.mean(self.entries[entrant].scores - theirs)), sum(variances)


def timed_problems(grouped: GroupedRuns) -> dict[str, list[TimedProblem]]:
    """Group the problems by their class of kernel. Times from other machines are left out."""
    problems = []
    key = itemgetter(*PROBLEM_FIELDS)
    for runs in group_by(grouped.results.runs, lambda r: (key(r.fields), stored_goal(r))).values():
        made = (run for run in on_one_machine(runs) if run.fields["outcome"] != CUT_OFF)
        here = (r for r in made if r.fields["status"] != "ok" or r.fields["time_total"] is not None)
        goal, entrants = stored_goal(runs[0]), group_by(here, lambda run: run.fields["method"])
        if goal and entrants:
            entries = {method: Entry(own, goal) for method, own in entrants.items()}
            problems.append(TimedProblem(runs[0].fields, goal, entries))
    classes = group_by(problems, lambda each: "psd" if each.fields["psd"] else "indefinite")
    return dict(sorted(classes.items(), reverse=True))


def mean_ratio(gaps: list[tuple[float, float]]) -> list[float]:
    """Give the geometric mean of the problems' ratios, and its interval over seeds and timing."""
    mean, variance = np.mean(gaps, axis=0) if gaps else (math.nan, math.nan)
    margin = Z * math.sqrt(variance / max(len(gaps), 1))
    return [math.exp(mean + side) for side in (0, -margin, margin)]


def pair_gaps(problems: list[TimedProblem], method: str, rival: str) -> list[tuple[float, float]]:
    shared = (each for each in problems if {method, rival} <= each.entries.keys())
    return [each.gap(method, [rival] * len(each.goal.levels)) for each in shared]


def time_ranking(classes: dict[str, list[TimedProblem]]) -> pd.DataFrame:
    """Give a row for each class of kernel and entrant, best first."""
    rows = []
    for kernels, problems in classes.items():
        entrants = dict.fromkeys(method for each in problems for method in each.entries)
        own = [_row(problems, method, kernels) for method in entrants]
        rows += sorted(own, key=lambda r: (math.isnan(r["ratio"]), r["ratio"], r["declined"]))
    return frame(rows, _RANKING)


def _row(problems: list[TimedProblem], method: str, kernels: str) -> dict[str, Any]:
    own = [each for each in problems if method in each.entries]
    entries = [each.entries[method] for each in own]
    row: dict[str, Any] = dict.fromkeys(_RANKING, math.nan) | {
        "method": method,
        "kernels": kernels,
        "wins": sum(
            int(name == method and reached)
            for each in own
            for name, reached in zip(each.quickest, each.entries[method].reached, strict=True)
        ),
        "levels_reached": sum(int(entry.reached.sum()) for entry in entries),
        "levels": sum(len(entry.goal.levels) for entry in entries),
        "declined": sum(entry.declined for entry in entries),
        "failures": sum(run.fields["status"] not in FINISHED for e in entries for run in e.runs),
    }
    if len(own) < len(problems):  # a mean over other problems would not compare
        return row
    gaps = [each.gap(method, each.quickest) for each in own]
    ratio, low, high = mean_ratio(gaps)
    untuned = mean_ratio([gap for gap, each in zip(gaps, own, strict=True) if each.goal.untuned])
    row |= {"ratio": ratio, "low": max(low, 1.0), "high": high, "untuned_ratio": untuned[0]}
    if len(own) > 1:
        # With few problems, allow for one on which it misses every level.
        worst = np.mean([_gap_of_missing(each) for each in own]) if len(own) < FEW_PROBLEMS else 0
        other = population_interval(np.array(gaps)[:, 0], np.ones(len(own)), highest=float(worst))
        row |= {"other_low": math.exp(max(other.low, 0)), "other_high": math.exp(other.high)}
    return row


def _gap_of_missing(problem: TimedProblem) -> float:
    best = np.min([entry.scores for entry in problem.entries.values()], axis=0)
    return math.log(MISSED * problem.goal.time_limit) - float(best.mean())


def time_head_to_head(classes: dict[str, list[TimedProblem]], against: str) -> pd.DataFrame:
    """Compare each other entrant with one, on the problems of each class that they share."""
    ranking, rows = time_ranking(classes), []
    if against not in (known := list(ranking["method"])):
        raise InputError(unknown_word("method of these results", against, known))
    for row in ranking.itertuples():
        if row.method != against and (gaps := pair_gaps(classes[row.kernels], row.method, against)):
            ratios, lows, highs = np.transpose([mean_ratio([gap]) for gap in gaps])
            won, lost = int(sum(highs < 1)), int(sum(lows > 1))
            counts = won, len(gaps) - won - lost, lost, int(sum(ratios < 1)), len(gaps)
            rows.append([row.method, *counts, *mean_ratio(gaps), row.kernels])
    columns = ("method", *_COUNTS, "ratio", "low", "high", "kernels")
    return frame((dict(zip(columns, row, strict=True)) for row in rows), columns)
