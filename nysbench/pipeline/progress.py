"""Show a study's progress on standard error: a bar on a terminal, plain lines in a log."""

import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from nysbench.evaluation.target import DEFAULT_ROWS
from nysbench.numerics.progress import progress_bar
from nysbench.study.execution.dispatch import OnResult
from nysbench.study.execution.messages import Job
from nysbench.study.planning.plan import Plan
from nysbench.study.storage.records import FINISHED, StoredRun
from nysbench.study.terminal import printable

LINE_SECONDS = 5  # between lines in a log: shows life, and keeps an hour under 1000 lines
# The first estimate waits for this long or for this share of the runs, whichever comes first.
ESTIMATE_SECONDS, ESTIMATE_SHARE = 10, 0.1
# A run's fixed cost, in kernel entries: storing it and repeating short steps take as long as
# evaluating a matrix of about 1000 x 1000. It only sets the proportions between runs.
OVERHEAD_ENTRIES = 1000**2
# At about this rank, multiplying by the factor costs as much as evaluating the kernel.
BREAK_EVEN_RANK = 100


def describe_run(run: StoredRun) -> str:
    fields = run.fields
    what = " ".join(fields[column] for column in ("dataset", "kernel", "method"))
    rank = f" rank {fields['rank']}" if fields["rank"] else ""  # a solver has none
    return f"{what}{rank}: {fields['status']}. {fields['reason']}".rstrip()


def describe_duration(seconds: float) -> str:
    """In the largest unit of which there are at least two."""
    for unit, length in (("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"about {seconds / length:.0f} {unit}"
    return f"about {max(seconds, 2):.0f} seconds"


def relative_cost(n: int, rank: int) -> float:
    """A model of a run's time, which is mostly that of comparing with the exact matrix."""
    return OVERHEAD_ENTRIES + n * min(n, DEFAULT_ROWS) * (1 + min(rank, n) / BREAK_EVEN_RANK)


class TimeEstimator:
    """Scales the modelled cost of the remaining runs by the pace so far, method by method."""

    def __init__(self, costs: dict[str, tuple[str, float]]) -> None:
        self._costs = costs  # each run's method and modelled cost, by key
        self._remaining: dict[str, float] = defaultdict(float)
        for method, cost in costs.values():
            self._remaining[method] += cost
        self._seconds: dict[str, float] = defaultdict(float)
        self._done: dict[str, float] = defaultdict(float)

    def add(self, key: str, seconds: float | None) -> None:
        """Note that a run has ended. Without `seconds` it doesn't count towards the pace."""
        method, cost = self._costs[key]
        self._remaining[method] -= cost
        if seconds is not None:
            self._seconds[method] += seconds
            self._done[method] += cost

    def seconds_left(self) -> float | None:
        if not self._done:
            return None
        overall = sum(self._seconds.values()) / sum(self._done.values())
        paces = {method: self._seconds[method] / cost for method, cost in self._done.items()}
        return sum(cost * paces.get(method, overall) for method, cost in self._remaining.items())


@contextmanager
def show_progress(jobs: list[Job], plan: Plan) -> Iterator[OnResult]:
    """Yields the function to call as each run ends. Failures are shown at once."""
    runs, total = [job.run for job in jobs], len(jobs)
    sizes = {label: len(data.X) for label, data in plan.data.items()}
    # Most of a timed study's runs are cut off, and the others take up to the limit.
    costs = (r.goal.time_limit if r.goal else relative_cost(sizes[r.dataset], r.rank) for r in runs)
    estimator = TimeEstimator(
        {r.key: (r.method.label, c) for r, c in zip(runs, costs, strict=True)}
    )
    in_log, done, estimated = not sys.stderr.isatty(), 0, False
    started = last_run = last_line = time.monotonic()
    layout = "{l_bar}{bar}| {n_fmt}/{total_fmt} runs [{elapsed}{postfix}]"
    with progress_bar(total=total, leave=False, disable=in_log, bar_format=layout) as bar:

        def advance(run: StoredRun, setup_seconds: float) -> None:
            nonlocal done, estimated, last_run, last_line
            now, status, done = time.monotonic(), run.fields["status"], done + 1
            work = now - last_run - setup_seconds
            # The first run also imports and warms up, so it counts only if it is long.
            counts = status == "ok" or bool(run.fields.get("goal"))
            typical = counts and work >= (0 if done > 1 else ESTIMATE_SECONDS)
            estimator.add(run.fields["key"], work if typical else None)
            last_run, seconds = now, estimator.seconds_left() if done < total else None
            left = "" if seconds is None else describe_duration(seconds)
            due = now - started >= ESTIMATE_SECONDS or done >= ESTIMATE_SHARE * total
            if left and due and not estimated:
                estimated = True
                bar.write(f"{done} of {total} runs done. The rest will take {left}.", sys.stderr)
            note = f"{left} left" if left and estimated else ""
            routine = in_log and (done == total or now - last_line >= LINE_SECONDS)
            if routine or status not in FINISHED:
                line = f"[{done}/{total}] {describe_run(run)}" + (note and f" ({note})")
                bar.write(printable(line), sys.stderr)
                last_line = now
            bar.set_postfix_str(note, refresh=False)
            bar.update()

        yield advance
