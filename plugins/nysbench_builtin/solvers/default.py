"""A dense factorization, a preconditioned Krylov iteration, and the choice between them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import nysbench
from nysbench.toolkit import (
    Floats,
    KrylovIteration,
    as_count,
    direct_solutions,
    fits_densely,
    repeated_product,
    single_precision_error,
    true_residual,
)
from nysbench_builtin.solvers.constrained import constrained_iteration
from nysbench_builtin.solvers.hierarchical import equivalent_points, fast_product
from nysbench_builtin.solvers.preconditioners import default_ranks, preconditioner

# A cost model, from the timings of `benchmarks/solving.py --costs`. A step with k columns takes
# (STEP_COST + COLUMN_COST k) n^2 units of time, a Cholesky factorization n^3, and building a
# preconditioner BUILD_COST n rank^2.
STEP_COST, COLUMN_COST, BUILD_COST = 70, 8, 200
SINGLE_GAIN = 2  # a step in float32 is at least this many times as quick
# Another way is taken only to save at least this many steps. With fewer, setting it up uses the
# gain. For one column, solves are therefore dense up to about 6000 points.
WORTHWHILE_STEPS = 80
# The first steps say little about the rate of convergence, so an iteration goes on until it has
# cost this share of the alternative.
TRIAL_SHARE = 0.2
# An iteration has stalled if this many steps leave more than this share of the residual. That is
# well before the caller would give the whole solve up.
STALL_STEPS, STALL_SHARE = 40, 0.9
# The factorization is tried at this step at the latest, before the caller's limit of 5000.
LAST_STEP = 4000


@dataclass(frozen=True)
class Dense(nysbench.Solver):
    """Cholesky factorization; LDL^T for an indefinite matrix; least squares for a singular one."""

    name = "dense"
    deterministic = True
    handles_basis = True

    def iterate(
        self, problem: nysbench.Problem, B: Floats, tol: float, rng: np.random.Generator
    ) -> Iterator[Any]:
        return direct_solutions(problem, B, tol)


@dataclass(frozen=True)
class Krylov(nysbench.Solver):
    """Preconditioned conjugate gradients, or MINRES if the kernel may be indefinite.

    Parameters
    ----------
    method : str, Method, Selector or Approximation, optional
        The preconditioner. By default it is "nystrom-vecchia", or "adaptive" for an indefinite
        kernel; or "cardinal" for a spline's kernel in few dimensions.
    rank : int, optional
        The preconditioner's budget, in stored numbers a point. By default it starts at a
        multiple of `n^(1/3)`, and the default method gets more if convergence is slow.
    exact_products : bool, default False
        If false, it multiplies by a multipole method or a hierarchical matrix on many points in up
        to three dimensions, and otherwise in float32 as far as that converges.
    """

    name = "krylov"
    deterministic = True
    handles_basis = True
    method: Any = None
    rank: int | None = None
    exact_products: bool = False

    def __post_init__(self) -> None:
        if self.rank is not None:
            as_count(self.rank, "rank")

    def iterate(
        self, problem: nysbench.Problem, B: Floats, tol: float, rng: np.random.Generator
    ) -> Iterator[Any]:
        return self.steps(problem, B, tol, dense_cost=math.inf)

    def steps(
        self, problem: nysbench.Problem, B: Floats, tol: float, dense_cost: float
    ) -> Iterator[tuple[Floats, float]]:
        """Iterate, with ever larger preconditioners, until a factorization looks quicker."""
        points = problem.n if self.exact_products else equivalent_points(problem)
        hierarchical, error = points < problem.n, math.inf
        if problem.basis is None and not (hierarchical or self.exact_products):
            error = single_precision_error(problem)
        if error < problem.noise.min() + problem.ridge:  # so float32 will probably do
            points //= SINGLE_GAIN
        first, *larger = default_ranks(problem)
        dense_steps = _in_steps(dense_cost, B, points)
        # A larger preconditioner saves only part of the steps, so it must be worth twice its cost.
        costs = [2 * _in_steps(BUILD_COST * problem.n * each**2, B, points) for each in larger]
        costs = [] if self.method or self.rank else [max(cost, WORTHWHILE_STEPS) for cost in costs]
        alternatives = [cost for cost in costs if 2 * cost < dense_steps] + [dense_steps]
        if problem.basis is None:
            iteration = _iteration(problem, B, tol, hierarchical, error)
        else:
            iteration = constrained_iteration(problem, B, tol, self.exact_products)
        taken, reached = 0, 1.0
        for rank, alternative in zip([self.rank or first, *larger], alternatives, strict=False):
            residuals = [reached]
            for X, reached in iteration.steps(preconditioner(problem, self.method, rank)):
                yield X, reached
                residuals.append(reached)
                if (taken := taken + 1) >= LAST_STEP and dense_cost < math.inf:
                    return
                if _is_too_slow(residuals, tol, alternative):
                    break
            else:  # it has converged, or reached the limit of rounding
                return


@dataclass(frozen=True)
class Auto(nysbench.Solver):
    """`dense` where that is quicker and fits in memory, and otherwise `krylov`.

    It changes to `dense` if the iteration turns out to be slow. The choices follow counts of
    operations, and not the clock.
    """

    name = "auto"
    deterministic = True
    handles_basis = True

    def iterate(
        self, problem: nysbench.Problem, B: Floats, tol: float, rng: np.random.Generator
    ) -> Iterator[Any]:
        dense_cost = problem.n**3 if fits_densely(problem.n) else math.inf
        if _in_steps(dense_cost, B, problem.n) >= WORTHWHILE_STEPS:
            X, reached = B, math.inf
            for X, reached in Krylov().steps(problem, B, tol, dense_cost):
                yield X, reached
            if reached <= tol:  # the caller checks an uncounted step, but not a repeated claim
                yield X, None, False
        if dense_cost < math.inf:
            yield from direct_solutions(problem, B, tol)


def _iteration(
    problem: nysbench.Problem, B: Floats, tol: float, hierarchical: bool, error: float
) -> KrylovIteration:
    """Iterate with the quickest products, and keep exact ones for where those fall short."""

    def with_noise(product: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
        return lambda V: product(V) + problem.noise[:, None] * V

    exact, quick = with_noise(repeated_product(problem)), None
    if hierarchical:
        quick = with_noise(fast_product(problem, B, tol))
    elif error < math.inf:
        quick = with_noise(repeated_product(problem, single=True))
    return KrylovIteration(
        quick or exact,
        B,
        tol,
        definite=problem.kernel.positive_semidefinite,
        exact=quick and exact,
        residual_of=partial(true_residual, problem, B=B),
        error=error if error < math.inf else 0.0,
    )


def _in_steps(cost: float, B: Floats, points: int) -> float:
    """How many steps take as long as this cost, if each row of a step has `points` entries."""
    return cost / ((STEP_COST + COLUMN_COST * B.shape[1]) * len(B) * points)


def _is_too_slow(residuals: list[float], tol: float, alternative: float) -> bool:
    """Whether it has stalled, or at its recent rate takes more steps than the alternative."""
    steps, latest = len(residuals) - 1, residuals[-1]
    if latest <= tol or alternative == math.inf:
        return False
    if steps >= STALL_STEPS and latest > STALL_SHARE * min(residuals[:-STALL_STEPS]):
        return True
    recent = math.ceil(steps / 2)  # the first steps often gain digits that no later ones match
    gained, needed = math.log(residuals[-1 - recent] / latest), math.log(latest / tol)
    return steps >= TRIAL_SHARE * alternative and recent * needed > alternative * gained
