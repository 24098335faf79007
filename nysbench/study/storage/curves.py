"""The curve of error against time of one repeat in a timed study, and its times to the levels."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from nysbench.study.planning.goal import TIME_SOLVE, Goal
from nysbench.study.storage.records import HISTORY_COLUMNS, StoredRun

CUT_OFF = "cut off"  # the outcome of a run that wasn't made, or was stopped, as it couldn't matter
DONE = "It had reached every level."
UNUSED = "In the first repeat, no level's time rested on this run."
_SMALLEST, _LARGEST = 1e-300, 1e300  # keep the logarithms finite


class Point(NamedTuple):
    effort: float  # the rank, or a solver's step
    seconds: float
    error: float
    run: StoredRun


def stored_goal(run: StoredRun) -> Goal | None:
    stored = run.fields.get("goal")
    return Goal(stored[0], tuple(stored[1]), *stored[2:]) if stored else None


def reached_goal(run: StoredRun) -> bool:
    """Whether the run was stopped or left out only because its result was known."""
    return run.fields["reason"] in (DONE, UNUSED)


def curves_of(runs: list[StoredRun], goal: Goal) -> list[list[Point]]:
    """Give a curve for each solve among one repeat's runs, and one over the ranks of the others."""
    curves = [list(_points(run, goal)) for run in runs if "history" in run.arrays]
    others = (run for run in runs if "history" not in run.arrays)
    ranks = sorted((p for run in others for p in _points(run, goal)), key=lambda p: p.effort)
    return list(filter(None, [*curves, ranks]))


def _points(run: StoredRun, goal: Goal) -> Iterator[Point]:
    fields, error = run.fields, run.fields["metrics"].get(goal.metric)
    column = "residual" if goal.metric == TIME_SOLVE else goal.metric
    if "history" not in run.arrays:
        if None not in (fields["time_total"], fields["time_use"], error):
            yield Point(fields["rank"], fields["time_total"] + fields["time_use"], error, run)
    elif column in HISTORY_COLUMNS:
        for row in run.arrays["history"]:
            if not math.isnan(error := row[HISTORY_COLUMNS.index(column)]):
                yield Point(row[0], row[1] + (fields["time_use"] or 0), error, run)


def time_to(level: float, curves: list[list[Point]]) -> tuple[float, list[StoredRun]]:
    """Find the least time to a level, and the runs that it rests on. Infinite if none reach it."""
    found: list[tuple[float, list[StoredRun]]] = [(math.inf, [])]
    for curve in curves:
        for before, point in zip([curve[0], *curve], curve, strict=False):
            if point.error <= level < before.error and before.seconds < point.seconds:
                found.append((_interpolated(level, before, point), [before.run, point.run]))
            elif point.error <= level:
                found.append((point.seconds, [point.run]))
    return min(found, key=lambda each: each[0])


def _interpolated(level: float, before: Point, after: Point) -> float:
    """Interpolate on logarithmic scales.

    A cost grows at most with the square of the effort. That bounds the gain, so that a quick and
    useless point can't shorten the time of a slow and exact one.
    """
    high, low = math.log(min(before.error, _LARGEST)), math.log(max(after.error, _SMALLEST))
    share = (high - math.log(level)) / (high - low)
    least = after.seconds * min((before.effort + 1) / max(after.effort, 1), 1) ** 2
    return max(before.seconds ** (1 - share) * after.seconds**share, least)


def deciding_runs(runs: list[StoredRun], goal: Goal) -> list[StoredRun]:
    """Pick the runs of one repeat that its times to the levels rest on."""
    curves = curves_of(runs, goal)
    return [run for level in goal.levels for run in time_to(level, curves)[1]]
