"""Execute one run of a solver."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from nysbench.approximation.methods import LandmarkMethod
from nysbench.errors import NotApplicableError
from nysbench.estimators.expansion import KernelExpansion
from nysbench.evaluation.cost import timed_with_resident_peak
from nysbench.evaluation.task import Task
from nysbench.numerics.arrays import Floats, Indices
from nysbench.numerics.stopwatch import Stopwatch
from nysbench.problem.basis import monomials
from nysbench.problem.problem import Problem
from nysbench.registry.catalog import resolve
from nysbench.solvers.driver import drive
from nysbench.solvers.interface import Solver
from nysbench.solvers.solve import ITERATIVE_SOLVER
from nysbench.study.execution.cutoff import reason_to_stop
from nysbench.study.execution.messages import JobResult
from nysbench.study.execution.worker.contention import Contention
from nysbench.study.execution.worker.timing import StepTimer
from nysbench.study.planning.fingerprint import fingerprint
from nysbench.study.planning.goal import TEST_LOSS, TIME_SOLVE
from nysbench.study.planning.plan import Run

# Far more than `solve` allows, so that time decides between a few costly steps and many cheap ones.
MAX_STEPS = 100_000
WARM_UP_TOL = 0.1  # loose, since the one step of some solvers is the whole solve
STOPPED = "stopped"  # the outcome of a timed solve that had reached its levels, or never would


class _Stopped(Exception):
    """Ends a solve from within a check."""


def _solver_of(run: Run) -> Solver:
    """The run's solver. A method or a selector is the preconditioner of the iterative one."""
    given, core = run.method.source.component, run.method.stabilizer
    if run.method.is_solver:
        return given
    method = LandmarkMethod(given, core.component) if core else given
    solver: Any = resolve("solver", ITERATIVE_SOLVER)
    return dataclasses.replace(solver, method=method, rank=run.rank)


def _constrained(problem: Problem, run: Run) -> Problem:
    """Add the polynomials of the run's degree, if it has one."""
    if run.degree is None:
        return problem
    X = problem.X - problem.X.mean(axis=0)
    return problem.with_basis(monomials(X / (np.abs(X).max() or 1), run.degree))


class SolverRunner:
    """Runs solvers on one data set. `report` gets each row of a history as it is made."""

    def __init__(
        self,
        X: Floats,
        task: Task | None,
        timer: StepTimer,
        begin: Callable[..., None],
        report: Callable[[Mapping[str, float]], None],
    ) -> None:
        self._X, self._task, self._begin, self._report = X, task, begin, report
        self._timer = timer

    def run(self, run: Run, problem: Problem, result: JobResult) -> None:
        assert run.tol
        solver, B = _solver_of(run), self._right_hand_sides()

        def first_step(small: Problem, rows: Indices) -> None:
            drive(_constrained(small, run), solver, B[rows], WARM_UP_TOL, max_steps=1)

        self._timer.warm_up(run, problem, first_step, self._begin)
        self._begin("solving")
        problem = _constrained(problem.with_noise(problem.noise), run)  # without cached results
        watch, contention = Stopwatch(), Contention(result)
        solve = partial(drive, problem, solver, B, run.tol, seed=run.seed, benchmark=True)
        rows: list[dict[str, float]] = []
        observe = partial(self._observe, run, problem, result, rows)
        try:
            measured, _ = timed_with_resident_peak(
                lambda: solve(
                    max_steps=MAX_STEPS, max_seconds=run.timeout, observer=observe, watch=watch
                )
            )
        except _Stopped as stop:
            result.reason, outcome, peak = str(stop), STOPPED, None
        else:
            outcome, peak = measured.value.status, measured.peak_bytes
            if outcome != "converged":
                result.reason = (
                    f"It did not reach tol={run.tol:g} ({outcome}, at step "
                    f"{measured.value.iterations}). Its least relative residual was "
                    f"{measured.value.residual:.2g}."
                )
        contention.judge(watch.seconds)
        last = rows[-1] if rows else {}
        result.columns |= {
            "outcome": "timeout" if outcome == "out of time" and not run.goal else outcome,
            "rows_evaluated": problem.n,
            "time_total": watch.seconds,
            "time_cpu": watch.cpu_seconds,
            "kernel_evaluations": last.get("kernel_evaluations"),
            "peak_memory": peak or None,  # 0 is too little to see
        }
        if result.columns["outcome"] == "timeout":
            result.status = "timeout"
            return
        result.columns["draw"] = fingerprint(last.get("residual"))
        values = {TIME_SOLVE: last["seconds"] if outcome == "converged" else math.inf}
        for metric in run.metrics:
            score = dict.fromkeys(("notes", "uncertainty", "covered_rows"))
            result.scores[metric.digest] = score | {"metrics": (last | values).get(metric.label)}

    def _right_hand_sides(self) -> Floats:
        """The centred targets, which `test_loss` fits too, or else `pcg_iterations`' vector."""
        if self._task is None:
            return np.random.default_rng(0).standard_normal((len(self._X), 1))
        if not np.ptp(Y := self._task.targets, axis=0).any():
            raise NotApplicableError("y_train is constant, so there is nothing to solve.")
        return Y - Y.mean(axis=0)

    def _observe(
        self,
        run: Run,
        problem: Problem,
        result: JobResult,
        rows: list[dict[str, float]],
        X: Floats,
        row: Mapping[str, float],
    ) -> dict[str, float]:
        """Add the test loss to a checked row, report it, and end a timed solve if it is time."""
        goal, loss = run.goal, {}
        by_residual = goal is not None and goal.metric == TIME_SOLVE
        if (task := self._task) and run.degree is None and not by_residual:
            with suppress(NotApplicableError), np.errstate(all="ignore"), Stopwatch() as watch:
                value = task.loss(_predicted(problem, task, X) + task.targets.mean(axis=0))
                loss[TEST_LOSS] = math.inf if math.isnan(value) else value  # NaN is from overflow
            result.columns["time_use"] = watch.seconds
        rows.append({**row, **loss})
        self._report(rows[-1])
        if goal and run.tol and row["residual"] > run.tol and row["seconds"] < goal.time_limit:
            column = "residual" if by_residual else goal.metric
            curve = [(each["seconds"], each.get(column, math.inf)) for each in rows]
            if reason := reason_to_stop(curve, goal):
                raise _Stopped(reason)
        return loss


def _predicted(problem: Problem, task: Task, X: Floats) -> Floats:
    """Sum the kernel's terms at the test points, over the rows of X that are not zero."""
    points, used = task.test_points(problem), np.flatnonzero(X.any(axis=1))
    if not len(used):
        return np.zeros((len(points), X.shape[1]))
    return KernelExpansion(problem.kernel, problem.X[used], None, X[used])(points)
