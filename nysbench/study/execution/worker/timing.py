"""Measure one step of a run: its time, its peak memory and its kernel evaluations."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from nysbench.errors import ignored_warnings
from nysbench.evaluation.cost import measure
from nysbench.numerics.arrays import Floats, Indices, sample_rows
from nysbench.numerics.stopwatch import Stopwatch
from nysbench.problem.counting import entry_counter
from nysbench.problem.problem import Problem
from nysbench.problem.types import Landmarks
from nysbench.study.execution.messages import Cost
from nysbench.study.planning.components import ComponentSpec
from nysbench.study.planning.plan import Run

T = TypeVar("T")
Step = Callable[[Problem, int], T]  # a function of a problem and a rank
WARM_UP_POINTS = 2000  # enough to take the compiled paths, in a fraction of a second
# Scaling by 1 + 2^-20 changes every coordinate, in float32 too, and no method's work.
PERTURBATION = 2**-20
# Larger data only loses rows: a scaled copy would double the memory of a large set.
MAX_SCALED_BYTES = 10**8


class StepTimer:
    """Times steps on one data set, and remembers which code has been warmed up on it."""

    def __init__(self, X: Floats) -> None:
        self._X = X
        self._warm: set[tuple[str, ...]] = set()

    def warm_up(
        self,
        run: Run,
        problem: Problem,
        step: Callable[[Problem, Indices], object],
        begin: Callable[[str, bool], None],
    ) -> None:
        """Take a step once on a few rows, so that imports are neither timed nor limited."""
        if (code := ("warm-up", run.method.digest, run.kernel.digest)) in self._warm:
            return
        self._warm.add(code)
        begin("the warm-up", not run.goal)
        rows = sample_rows(problem.n, min(WARM_UP_POINTS, problem.n - 1))  # not all: it may memoize
        X = self._X[rows] if problem.has_coordinates else self._X[np.ix_(rows, rows)]
        with suppress(Exception), ignored_warnings(Warning):  # it may refuse these points
            step(Problem(X, run.kernel.component, run.ridge).with_noise(problem.noise[rows]), rows)

    def time(
        self,
        step: Step[T],
        problem: Problem,
        run: Run,
        rank: int,
        components: list[ComponentSpec[Any]],
        code_path: str,
        before: Callable[[], None],
    ) -> tuple[T, Cost]:
        """`code_path` names the route through the components: each route warms up separately."""
        counts, watches = [], []

        def counted() -> T:
            entries = entry_counter(problem)
            with Stopwatch() as watch:
                value = step(problem, rank)
            watches.append(watch)
            counts.append(entries())
            return value

        def varied(by: int) -> Callable[[], T]:
            X, noise = _perturbed_points(self._X, problem, by), problem.noise[:-by]
            other = Problem(X, run.kernel.component, problem.ridge).with_noise(noise)
            return lambda: step(other, max(rank - by, 1))

        code = (code_path, *(each.digest for each in components))
        trusted = all(each.built_in for each in components)
        measured = measure(
            counted, warm=code in self._warm, before=before, varied=None if trusted else varied
        )
        self._warm.add(code)
        remark = measured.remark
        if not trusted and not measured.memoized and counts[-1] < counts[0] / 2:
            remark = "It seems to memoize: later calls, which are timed, computed fewer entries."
        cpu = min(watches, key=lambda each: abs(each.seconds - measured.seconds)).cpu_seconds
        return measured.value, Cost(measured.seconds, measured.peak_bytes, max(counts), remark, cpu)


def _perturbed_points(X: Floats, problem: Problem, by: int) -> Floats:
    """X without its last `by` points, and slightly scaled: as much work, but a cache miss."""
    fewer = X[:-by] if problem.has_coordinates else X[:-by, :-by]
    return fewer * (1 + by * PERTURBATION) if X.nbytes < MAX_SCALED_BYTES else fewer


def perturbed_landmarks(landmarks: Landmarks, perturbed: Problem, by: int) -> Landmarks:
    """The corresponding landmarks for a problem that lacks the last `by` points."""
    if landmarks.indices is None:
        return Landmarks(landmarks.points[:-by] * (1 + by * PERTURBATION))
    return perturbed.landmarks(np.sort(landmarks.indices)[:-by])
