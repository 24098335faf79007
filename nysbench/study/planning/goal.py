"""The levels of accuracy that the entrants of a timed study must reach, and their time limit."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from nysbench.errors import InputError
from nysbench.numerics.arrays import as_nonnegative
from nysbench.study.planning.components import as_list

TIME_SOLVE, TEST_LOSS = "time_solve", "test_loss"  # the metrics that a solver has
PRODUCTS = 10  # a convention: about what one short iteration takes


class Goal(NamedTuple):
    """What is asked on one problem. For the metric `time_solve`, the levels are residuals."""

    metric: str
    levels: tuple[float, ...]  # decreasing
    time_limit: float
    untuned: bool  # no built-in method was tuned on the problem

    def levels_met(self, error: float) -> int:
        return sum(error <= level for level in self.levels)


def goal_of(settings: Mapping[str, Any]) -> Goal | None:
    """Read the goal from a grid's settings. A grid without `levels` has none."""
    if not (given := as_list(settings["levels"])):
        return None
    levels = sorted({as_nonnegative(each, "Each of levels") for each in given}, reverse=True)
    limit = as_nonnegative(settings["time_limit"], "time_limit")
    metric = settings["rank_by"] or (TIME_SOLVE if settings["solvers"] else "spectral_rel")
    if not (limit and levels[-1]) or (metric == TIME_SOLVE and levels[0] >= 1):
        raise InputError("levels and time_limit must be positive, and a residual below 1.")
    if not isinstance(settings["untuned"], bool):
        raise InputError(f"untuned must be true or false, not {settings['untuned']!r}.")
    return Goal(metric, tuple(levels), limit, settings["untuned"])
