"""Condition on the data: approximate the covariance, solve the exact system, and check both."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from nysbench.approximation.approximation import Approximation, build
from nysbench.approximation.interfaces import Method
from nysbench.approximation.methods import as_method
from nysbench.approximation.sums import direct_sums
from nysbench.errors import NotApplicableError, ignored_warnings, warn
from nysbench.models.likelihood import TrainingData, likelihood_of
from nysbench.models.posterior import Posterior, can_factorize, factorize
from nysbench.models.trend import Trend
from nysbench.numerics.arrays import Floats, as_count, sample_rows
from nysbench.numerics.memory import memory_limit, require_memory
from nysbench.numerics.sizes import MAIN_SHARE
from nysbench.problem.problem import Problem
from nysbench.solvers.products import relative_norms
from nysbench.solvers.solve import solve

# Up to here an exact fit takes a few seconds, about as long as an approximate one.
DENSE_POINTS = 2000
# With 64 neighbours, the approximation's mean was no better and took longer. The rank
# trades accuracy for time, and is at most this multiple of sqrt(n), so that small data is quick.
DEFAULT_METHOD, DEFAULT_RANK, RANK_PER_SQRT_N = "nystrom-vecchia:neighbours=32", 300, 3
# In the plane this many give the variances about as well as twice as many, in a third of the time.
FOR_VARIANCES = ",new_neighbours=32"
# With a given rank the neighbours follow from it. Low rank alone has a poor likelihood.
METHOD_FOR_A_RANK = "nystrom-vecchia:adaptive=false"
# The exact mean takes O(n^2) time, about a minute at these sizes. In the plane it takes few steps.
EXACT_MEAN_POINTS, EXACT_MEAN_IN_PLANE = 50_000, 200_000
# The solve's residual, as a share of the typical latent deviation. The mean's error is about that.
RESIDUAL_SHARE = 0.03
# Limits on its relative residual: rounding; enough for the probes; and for a trend's coefficients.
TIGHTEST, LOOSEST, LOOSEST_WITH_TREND = 1e-10, 1e-2, 1e-4
# A preconditioner that needs more steps is of little use.
MAX_STEPS = 300
# The probes have these quantiles of the variance among the candidates, so half are in sparse
# regions. Each adds a tenth to a step of the solve, which starts from its nearest rows' model.
QUANTILES, CANDIDATES, LOCAL_POINTS = (0.1, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 1), 512, 300
# Variances are off if they differ by this factor at two probes, so deviations by 22%.
COARSE = 1.5
# Variances under this share of the prior's are all alike, and it keeps the local solve regular.
RESOLUTION = 1e-11


@dataclass(frozen=True)
class Plan:
    """How to treat the covariance matrix. `chosen` is whether the user gave a method or a rank."""

    method: Method
    rank: int
    seed: int
    chosen: bool
    dense: bool
    exact_mean: bool

    def approximate(self, problem: Problem) -> Approximation:
        try:
            return build(problem, self.method, self.rank, self.seed)
        except NotApplicableError as error:
            if problem.kernel.positive_semidefinite:
                raise
            # The method's own advice is for those who approximate an indefinite kernel on purpose.
            raise NotApplicableError(
                f"The method {self.method.name!r} doesn't apply to {problem.kernel.name!r}, which "
                "may be indefinite here. A Gaussian process needs a positive semidefinite kernel."
            ) from error


def plan_for(X: Floats, method: Any, rank: Any, exact_mean: bool | None, seed: int) -> Plan:
    """Fill in the defaults, and refuse now a rank that can't fit in memory."""
    (n, d), chosen = X.shape, method is not None or rank is not None
    if exact_mean is None:
        exact_mean = n <= (EXACT_MEAN_IN_PLANE if d <= 2 else EXACT_MEAN_POINTS)
    default = DEFAULT_METHOD + FOR_VARIANCES * (exact_mean and d <= 2)
    method = as_method(method or (default if rank is None else METHOD_FOR_A_RANK))
    if rank is None:
        wanted = min(DEFAULT_RANK, RANK_PER_SQRT_N * math.sqrt(max(n, DENSE_POINTS)))
        # Building needs up to twice the memory of the result.
        rank = math.ceil(min(wanted, MAIN_SHARE / 2 * memory_limit() / (8 * n)))
    rank = min(as_count(rank, "rank"), n)
    require_memory(8 * n * rank, f"An approximation of rank {rank} on {n} points", "Lower rank.")
    return Plan(method, rank, seed, chosen, n <= DENSE_POINTS and not chosen, exact_mean)


def condition(data: TrainingData, trend: Trend, plan: Plan) -> tuple[Posterior, Any, float]:
    """Give the posterior, the approximation or None, and the log marginal likelihood."""
    problem = data.problem()
    approx: Any = None if plan.dense else plan.approximate(problem)
    operator = approx.operator if approx else factorize(problem)
    value, solved = likelihood_of(approx or operator, data)
    posterior = Posterior(problem, data.Y, trend, operator, solved, plan.dense)
    if plan.dense:
        return posterior, None, value
    probes, variances = _probes(posterior)
    exact, sides = _local_models(problem, probes)
    found = _solve(posterior, approx, sides, np.median(exact)) if plan.exact_mean else None
    if found is not None:
        solved, corrections = np.hsplit(found, [solved.shape[1]])
        exact = np.maximum(exact - (sides * corrections).sum(axis=0), 0)
    floor = RESOLUTION * (problem.diagonal().mean() or 1)

    def error(noise: Any) -> float:
        ratios = (variances + noise + floor) / (exact + noise + floor)
        # Without the solve, `exact` is only an upper bound.
        return float(np.sort(ratios if found is None else np.maximum(ratios, 1 / ratios))[-2])

    failed = plan.exact_mean and found is None
    if (
        (failed or error(0) > COARSE)
        and can_factorize(problem.n)
        and plan.exact_mean
        and not plan.chosen
    ):
        with suppress(np.linalg.LinAlgError):
            return condition(data, trend, replace(plan, dense=True))
    if failed:
        warn(
            "The exact system could not be solved, so the mean is the approximation's, and alpha_ "
            "doesn't give it. Raise rank or the noise, or set exact_mean=False."
        )
    warn_if_coarse(error(problem.kernel.white_noise(probes)), "predictive", plan.rank)
    posterior = Posterior(problem, data.Y, trend, operator, solved, found is not None, error(0))
    return posterior, approx, value


def warn_if_coarse(error: float, kind: str, rank: int) -> None:
    """Warn if variances of this kind are off by a large factor."""
    if error > COARSE:
        warn(
            f"The approximation is too coarse for this data: at rank={rank}, its {kind} variance "
            f"differs from the exact model's by a factor of {error:.2g} or more in places. Raise "
            "rank, and use method='nystrom-vecchia' if you chose another."
        )


def _probes(posterior: Posterior) -> tuple[Floats, Floats]:
    """Choose new points among the data, and give their approximate variances."""
    sample = posterior.problem.X[sample_rows(posterior.problem.n, CANDIDATES)]
    distances = cdist(sample, sample, "seuclidean", V=sample.var(axis=0) + np.finfo(float).tiny)
    candidates = (sample + sample[np.where(distances > 0, distances, np.inf).argmin(axis=1)]) / 2
    variances = posterior.predictor(candidates, variance=True)[1]
    chosen = np.argsort(variances)[(np.array(QUANTILES) * (len(sample) - 1)).astype(int)]
    return candidates[chosen], variances[chosen]


def _local_models(problem: Problem, probes: Floats) -> tuple[Floats, Floats]:
    """Predict each probe from its nearest rows, with weights w and the error variance v.

    Gives v and `r = k - A w`. The exact variance is `v - r^T A^-1 r`, which unlike the usual
    formula needs few digits of the solve.
    """
    diagonal, variances = problem.diagonal(), np.array(problem.kernel.diagonal(probes), float)
    floor = RESOLUTION * (diagonal.mean() or 1)
    sides = problem.at_points(probes, problem.landmarks(None))
    for i, side in enumerate(sides):
        near = np.argsort(-np.abs(side) / np.sqrt(diagonal + floor))[:LOCAL_POINTS]
        A = problem.core(problem.landmarks(near)) + np.diag(problem.noise[near])
        w = np.linalg.solve(A + floor * np.eye(len(near)), side[near])
        variances[i] += w @ (A @ w - 2 * side[near])
        side[near] -= problem.noise[near] * w
        side -= direct_sums(problem.kernel, problem.X[near], w[:, None], problem.X)[:, 0]
    return np.maximum(variances, 0), sides.T


def _solve(posterior: Posterior, approx: Approximation, sides: Floats, variance: Any) -> Any:
    """Solve the exact system for `[Y, P, sides]`, or give None if that fails."""
    problem, P, targets = posterior.problem, posterior.basis, posterior.Y.shape[1]
    # A large trend would otherwise set the scale of the residual.
    Y = posterior.Y - P @ posterior.coefficients
    size = np.linalg.norm(Y, axis=0).max() or 1
    wanted = RESIDUAL_SHARE * math.sqrt(problem.n * variance) / size
    tol = float(np.clip(wanted, TIGHTEST, LOOSEST_WITH_TREND if P.size else LOOSEST))
    iterative: Any = {} if can_factorize(problem.n) else {"method": approx, "max_steps": MAX_STEPS}
    B = np.hstack([Y, P, sides])
    with ignored_warnings():
        found = solve(problem, B, tol=tol, **iterative)
    X, limits = found.x, np.where(np.arange(B.shape[1]) < targets + P.shape[1], tol, LOOSEST)
    # Rounding may stop the probes short of a tolerance that only the other columns need.
    if not found.converged and (relative_norms(B - problem.system @ X, B) > limits).any():
        return None
    X[:, :targets] += X[:, targets:][:, : P.shape[1]] @ posterior.coefficients
    return X
