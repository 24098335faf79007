"""Decide which runs of a timed study can't change an entrant's times, and so aren't made."""

import math
from collections.abc import Mapping, Sequence

from nysbench.study.planning.goal import Goal
from nysbench.study.planning.plan import Plan, Run
from nysbench.study.storage.curves import CUT_OFF, DONE, UNUSED, curves_of, deciding_runs, time_to
from nysbench.study.storage.records import StoredRun

OUT_OF_TIME = "out of time"
# A run is ended this long after the time limit, which leaves time for a check of its result.
GRACE_SECONDS = 4
# An entrant is hopeless if it has used this share of the time limit, and would miss its next level
# at this multiple of its recent rate, on logarithmic scales. One whose error falls exponentially
# in time, as with conjugate gradients, speeds up by no more than that.
HOPELESS_SHARE, OPTIMISM = 1 / 4, 3.25
_LATE = "It had reached the time limit."
_HOPELESS = "At its rate so far, it would miss its next level by far."


def reason_to_stop(points: Sequence[tuple[float, float]], goal: Goal) -> str:
    """Tell why to end a curve with these seconds and errors, or give an empty string to go on."""
    seconds, least = points[-1][0], min(error for _, error in points)
    if (met := goal.levels_met(least)) == len(goal.levels):
        return DONE
    if seconds >= goal.time_limit:
        return _LATE
    earlier = [point for point in points if 0 < point[0] <= seconds / 2 and point[1] < math.inf]
    if seconds < HOPELESS_SHARE * goal.time_limit or not earlier:
        return ""
    rate = math.log(earlier[-1][1] / least) / math.log(seconds / earlier[-1][0])
    gain = OPTIMISM * rate * math.log(goal.time_limit / seconds)
    return _HOPELESS if gain < math.log(least / goal.levels[met]) else ""


class Cutoffs:
    """Judges a run by the stored runs of the same entrant and problem that come before it."""

    def __init__(self, plan: Plan, kept: Mapping[str, StoredRun]) -> None:
        self._kept = kept
        self._sweeps: dict[tuple[str, str, str], list[Run]] = {}
        for run in plan.runs:
            self._sweeps.setdefault(run.sweep, []).append(run)

    def reason(self, run: Run) -> str:
        """Tell why the run isn't needed, or give an empty string."""
        if not (goal := run.goal):
            return ""
        sweep = self._sweeps[run.sweep]
        own, first = (
            [each for each in sweep[: sweep.index(run)] if each.seed == seed]
            for seed in (run.seed, sweep[0].seed)
        )
        if run.seed != sweep[0].seed and self._was_unused(run, first, goal):
            return UNUSED
        made = self._made(own)
        curves = curves_of(made, goal)
        if run.tol and run.rank:
            return _no_better_preconditioner(made, goal)
        if made and made[-1].fields["outcome"] == OUT_OF_TIME:
            return _LATE
        points = [(each.seconds, each.error) for each in curves[-1]] if curves else []
        if not run.tol:
            reason = reason_to_stop(points, goal) if points else ""
            # Keeping to a small budget can take longer than keeping to a large one.
            rising = len(points) > 1 and points[-1][0] > points[-2][0]
            return reason if reason != _LATE or rising else ""
        # A solver's earlier runs had looser tolerances.
        met = goal.levels_met(min((error for _, error in points), default=math.inf))
        return DONE if met == len(goal.levels) else _HOPELESS if met < len(made) else ""

    def _made(self, runs: list[Run]) -> list[StoredRun]:
        stored = filter(None, (self._kept.get(run.key) for run in runs))
        return [run for run in stored if run.fields["outcome"] != CUT_OFF]

    def _was_unused(self, run: Run, first: list[Run], goal: Goal) -> bool:
        """Whether the first repeat passed this rank between levels, or reached none."""
        if not all(each.key in self._kept for each in first):  # it is under way in another worker
            return False
        used = [each.fields["rank"] for each in deciding_runs(self._made(first), goal)]
        # Another seed may need one more rank.
        larger = min((each.rank for each in first if each.rank > max(used, default=0)), default=0)
        return not used or run.rank not in [*used, larger]


def _no_better_preconditioner(made: list[StoredRun], goal: Goal) -> str:
    """End a sweep of ranks once a larger one has made the solve slower, or run out of time."""
    times = [time_to(goal.levels[-1], curves_of([run], goal))[0] for run in made]
    if times and times[-1] > min(times):
        return "A larger rank had made the solve slower."
    unbuilt = made and made[-1].fields["outcome"] == OUT_OF_TIME and not made[-1].fields["steps"]
    return _LATE if unbuilt else ""
