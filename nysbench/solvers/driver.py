"""Run a solver, check its iterates against the exact system, and decide when to stop it."""

import math
import time
from bisect import bisect_left
from collections.abc import Callable, Generator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nysbench.approximation.selection import Seed, generator
from nysbench.errors import PluginError
from nysbench.numerics.arrays import Floats
from nysbench.numerics.memory import explained_memory_errors
from nysbench.numerics.progress import progress
from nysbench.numerics.sizes import TILE_ENTRIES
from nysbench.numerics.stopwatch import Stopwatch
from nysbench.problem.basis import projected
from nysbench.problem.counting import entry_counter, tallied, uncounted
from nysbench.problem.problem import Problem
from nysbench.registry.notation import label
from nysbench.solvers.constrained import generalized_least_squares
from nysbench.solvers.interface import LinearMap, Solution, Solver, Status, Step
from nysbench.solvers.products import relative_norms, shared_products, true_residual

Observer = Callable[[Floats, Mapping[str, float]], Mapping[str, float]]
# A safeguard against a solve that never ends. A useful preconditioner needs far fewer steps.
MAX_STEPS = 5000
# The residual of conjugate gradients can rise by sqrt(cond(A)), so by less than this, and recover.
DIVERGED = 1e10
# A run has stalled if the residual stayed within this factor over the last half of its steps, and
# won't reach tol at that rate. MINRES can rest on a level for a hundred steps and then converge, so
# a shorter run has stalled only if its residual hasn't changed at all.
STALL_FACTOR, STALL_STEPS = 1.05, 300
# With fewer, an oscillating residual could look flat, or rising, by chance.
TREND_ROWS, TREND_STEPS = 4, 20
# Steps whose cost isn't seen are checked each time that their number has grown by this factor.
CHECK_GROWTH = 1.5
# In a benchmark, checks may take as long as the solver has, and these seconds more. The steps must
# also have grown by this factor, which keeps a long curve to a few hundred rows.
CHECK_GRACE, CURVE_GROWTH = 0.25, 1.02
# The residuals of the columns of a basis add to that of b, so they are solved to this share of tol.
BASIS_MARGIN = 0.01


def drive(
    problem: Problem,
    solver: Solver,
    B: Floats,
    tol: float,
    *,
    seed: Seed = 0,
    max_steps: int = MAX_STEPS,
    max_seconds: float = math.inf,
    benchmark: bool = False,
    observer: Observer | None = None,
    watch: Stopwatch | None = None,
    remote: LinearMap | None = None,
) -> Solution:
    """Run the solver on the n x k array B until it converges, fails or reaches a limit.

    Checks are neither timed nor counted. Normally they are few, and don't depend on the clock. With
    `benchmark` they take about as long as the solver does, and the history has no estimates.
    `observer(X, row)` is called at each check, and returns more columns for that row. `watch`
    times the solver, and `remote` gives `problem @ V` from a cluster.

    If the problem has a basis, each iterate is projected onto the constraint, and its residual is
    that with the best coefficients.
    """
    problem.require_applicable(solver)
    run = _Run(problem, B, tol, benchmark, observer, watch or Stopwatch())
    plain = problem.basis is None or solver.handles_basis
    steps = (validated_steps if plain else _eliminating)(solver, problem, B, tol, generator(seed))
    with (
        explained_memory_errors("solve"),
        shared_products(problem, remote, remember=not benchmark),
        progress("Solving") as stage,
        closing(steps),
    ):
        status: Status | None = None if run.residuals.max() > tol else "converged"
        while status is None:
            status = run.advance(steps) or run.verdict(max_steps, max_seconds)
            stage.done = run.step
        run.check_remaining()
    worst = float(run.residuals.max())
    status = "converged" if worst <= tol else status
    c = None if problem.basis is None else problem._basis_mixing @ run.coefficients
    found = run.best, run.step, worst, worst <= tol
    return Solution(*found, status=status, checkpoints=run.rows, coefficients=c)


def _eliminating(
    solver: Solver, problem: Problem, B: Floats, tol: float, rng: np.random.Generator
) -> Generator[Step, None, None]:
    """Yield constrained iterates, from those of a solver that knows nothing of the basis."""
    Q: Any = problem.basis
    sides = np.hstack([projected(B, Q), Q])
    steps = validated_steps(solver, problem.with_basis(None), sides, BASIS_MARGIN * tol, rng)
    for X, estimate, counted in steps:
        x = X[:, : B.shape[1]]
        with suppress(np.linalg.LinAlgError):  # an early iterate may still be zero
            x = generalized_least_squares(Q, X)[0]
        yield Step(x, estimate, counted)


def validated_steps(
    solver: Solver, problem: Problem, B: Floats, tol: float, rng: np.random.Generator
) -> Generator[Step, None, None]:
    """Yield copies of the solver's iterates. It isn't given the columns of B that are zero."""
    columns = B.any(axis=0)
    given, author = B.compress(columns, axis=1), f"Solver {label(solver)!r}"
    shape, items = given.shape, solver.iterate(problem, given, tol, rng)
    if items is None or isinstance(items, np.ndarray):
        raise PluginError(f"{author} must yield its solutions, and not return one.")
    for item in items:
        try:
            x, estimate, counted = Step(*item) if isinstance(item, tuple) else Step(item)
            x, estimate = np.asarray(x), math.nan if estimate is None else float(np.max(estimate))
        except (TypeError, ValueError):
            raise PluginError(f"{author} must yield X, or X and a number.") from None
        if x.shape != shape or x.dtype.kind not in "iuf":
            raise PluginError(
                f"{author} yielded {x.dtype} values of shape {x.shape}; it must yield real values "
                f"of shape {shape}."
            )
        X = np.zeros(B.shape)
        X[:, columns] = x
        yield Step(X, estimate, counted)


@dataclass(eq=False)
class _Run:
    """The costs and the history of a run, and the best solution that has been checked."""

    problem: Problem
    B: Floats
    tol: float
    benchmark: bool
    observer: Observer | None
    watch: Stopwatch
    rows: list[dict[str, float]] = field(default_factory=list)
    step: int = 0
    yields: int = 0
    evaluations: int = 0
    checking_seconds: float = 0.0
    claimed: bool = False  # whether the last estimate was at most tol

    def __post_init__(self) -> None:
        Q = self.problem.basis
        self.basis = np.empty((len(self.B), 0)) if Q is None else Q
        self.best, self.coefficients = np.zeros(self.B.shape), self.basis.T @ self.B
        self.residuals = relative_norms(projected(self.B, Q), self.B)
        self.last_checked: Mapping[str, float] = {"step": 0, "kernel_evaluations": 0}
        self.unchecked: tuple[Floats, dict[str, float]] | None = None  # the latest iterate
        self.promising = (math.inf, self.best)  # the unchecked one with the least estimate

    def advance(self, steps: Generator[Step, None, None]) -> Status | None:
        """Take one step, and check it if that is due. Gives a status if the solver can't go on."""
        count = entry_counter(self.problem)
        with tallied() as tally, self.watch:
            step = next(steps, None)
        self.evaluations += max(count(), tally.evaluations)
        if step is None:
            return "ended early"
        self.step, self.yields = self.step + step.counted, self.yields + 1
        if not np.isfinite(step.x).all():
            return "NaN" if np.isnan(step.x).any() else "diverged"
        row = {
            "step": self.step,
            "seconds": self.watch.seconds,
            "kernel_evaluations": self.evaluations,
        }
        step = step._replace(x=projected(step.x, self.problem.basis))
        # A solver that keeps claiming convergence is treated as one that gives no estimates.
        new_claim = step.estimate <= self.tol and not self.claimed
        self.claimed, self.unchecked = step.estimate <= self.tol, (step.x, row)
        if self.tol < step.estimate < DIVERGED and not self.benchmark:
            self.rows.append(row)
            row["residual"] = step.estimate
            self.promising = min((step.estimate, step.x), self.promising, key=lambda each: each[0])
        elif new_claim or not step.counted or self._check_is_due():
            self._check(step.x, row)
        return None

    def _check_is_due(self) -> bool:
        last = self.last_checked
        if self.benchmark:
            affordable = self.checking_seconds <= self.watch.seconds + CHECK_GRACE
            return affordable and self.step >= CURVE_GROWTH * last["step"]
        spent = self.evaluations - last["kernel_evaluations"] + TILE_ENTRIES
        return spent >= self.problem.n**2 / 2 or self.step >= CHECK_GROWTH * last["step"]

    def _check(self, X: Floats, row: dict[str, float]) -> None:
        start = time.perf_counter()
        if "residual" not in row:
            self.rows.append(row)
        row["residual"], self.last_checked, self.unchecked = self._measure(X), row, None
        if self.observer:
            with uncounted(self.problem):
                row |= self.observer(X, row)
        self.checking_seconds += time.perf_counter() - start

    def _measure(self, X: Floats) -> float:
        """Compute the largest true residual of X, and keep its columns that are the best so far."""
        with uncounted(self.problem), np.errstate(all="ignore"):
            R = true_residual(self.problem, X, self.B)
            found = relative_norms(projected(R, self.problem.basis), self.B)
        better = found < self.residuals
        self.coefficients[:, better] = self.basis.T @ R[:, better]
        self.best[:, better], self.residuals[better] = X[:, better], found[better]
        return float(np.where(np.isnan(found), np.inf, found).max())  # NaN comes from overflow

    def check_remaining(self) -> None:
        """Check the last iterate, and an earlier one if that may have been better."""
        last = self.unchecked[0] if self.unchecked else None
        if self.unchecked:
            self._check(*self.unchecked)
        estimate, X = self.promising
        if X is not last and estimate < self.residuals.max() / STALL_FACTOR:
            self._measure(X)

    def verdict(self, max_steps: int, max_seconds: float) -> Status | None:
        """Tell why to stop now, or give None to go on."""
        if self.residuals.max() <= self.tol:
            return "converged"
        if self.rows[-1]["residual"] >= DIVERGED:
            return "diverged"
        limit: Status | None = "out of time" if self.watch.seconds >= max_seconds else None
        limit = "out of steps" if self.yields >= max_steps else limit
        # The trend is read only now and then, since that takes half of the history.
        left = 0 if limit else max_steps - self.step
        if not limit and (self.step % STALL_STEPS or self._trend(left) != "stalled"):
            return None
        if self.unchecked:  # the rows so far may be old, or wrong estimates
            self._check(*self.unchecked)
        trend = self._trend(left)
        return (trend or limit) if limit or trend == "stalled" else None

    def _trend(self, steps_left: int) -> Status | None:
        """Tell whether the residual stalled or kept rising over the last half of the steps."""
        half = bisect_left(self.rows, self.step / 2, key=lambda row: row["step"])
        rows = self.rows[-max(len(self.rows) - half, TREND_ROWS) :]
        if len(rows) < TREND_ROWS or self.step < TREND_STEPS or rows[-1]["residual"] <= self.tol:
            return None
        logs = np.log([row["residual"] for row in rows])
        if logs[-1] > 0 and np.all(np.diff(logs) > 0):
            return "diverged"
        rate, needed = np.ptp(logs) / (self.step - rows[0]["step"]), logs[-1] - math.log(self.tol)
        flat = np.ptp(logs) <= (math.log(STALL_FACTOR) if self.step >= STALL_STEPS else 0)
        return "stalled" if flat and rate * steps_left <= needed else None
