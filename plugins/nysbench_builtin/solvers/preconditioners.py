"""Choose the preconditioner of a Krylov iteration, and its rank."""

import math
from collections.abc import Callable
from typing import Any

import nysbench
from nysbench.toolkit import (
    PRECONDITIONER_SHARE,
    Floats,
    definite_preconditioner,
    memory_limit,
    sample_rows,
)
from nysbench_builtin.solvers.constrained import cardinal_rank

DEFAULT_METHOD = "nystrom-vecchia"
# For kernels that scikit-learn evaluates, such as "linear". The default would call them once for
# each point, and their checks of the arguments then take longer than a dense solve.
FEW_CALLS_METHOD = "rpcholesky"
# For problems that the default doesn't apply to, such as indefinite kernels.
FALLBACK_METHOD = "adaptive"
# Building takes O(n rank^2) time, a step O(n^2), and the steps fall about as 1 / rank. So the best
# rank is a multiple of n^(1/3). It is a smaller one where steps are cheap: on few enough points for
# all float32 entries to be stored, and in few dimensions, where neighbours also do most of the
# work. They were set on satellite, kin40k and covertype with `benchmarks/solving.py --costs`.
RANK_FACTOR, STORED_RANK_FACTOR, STORED_POINTS = 11, 8, 25_000
SPATIAL_RANK_FACTORS = {1: 4, 2: 4, 3: 6}
# Each larger preconditioner costs nine times the one before, so little is spent on those dropped.
RANK_GROWTH = 3
# With noise over this share of the largest entry among some rows, a spline is so smooth that low
# rank was up to twice as quick as "cardinal", on 20000 points in a square.
SMOOTHING, SCALE_ROWS = 1e-3, 64


def _cardinal_rank(problem: nysbench.Problem) -> int | None:
    if not (rank := cardinal_rank(problem)) or problem.basis is not None:
        return rank
    rows, noise = sample_rows(problem.n, SCALE_ROWS), problem.noise.min() + problem.ridge
    return None if noise > SMOOTHING * abs(problem.block(rows, rows)).max() else rank


def default_ranks(problem: nysbench.Problem) -> list[int]:
    """The rank to start with, and larger ones that fit in memory, for a slow iteration."""
    factor = STORED_RANK_FACTOR if problem.n <= STORED_POINTS else RANK_FACTOR
    if problem.has_coordinates and problem.kernel.positive_semidefinite:
        factor = SPATIAL_RANK_FACTORS.get(problem.d, factor)
    limit = min(PRECONDITIONER_SHARE * memory_limit() / (8 * problem.n), problem.n)
    ranks = [math.ceil(min(_cardinal_rank(problem) or factor * math.cbrt(problem.n), limit))]
    while RANK_GROWTH * ranks[-1] <= limit:
        ranks.append(RANK_GROWTH * ranks[-1])
    return ranks


def preconditioner(problem: nysbench.Problem, method: Any, rank: int) -> Callable[[Floats], Floats]:
    """Build the given method's preconditioner, or the default one for this kernel."""
    default = FEW_CALLS_METHOD if problem.kernel.costly_calls else DEFAULT_METHOD
    default = "cardinal" if _cardinal_rank(problem) else default
    try:
        return definite_preconditioner(problem, method or default, rank)
    except nysbench.NotApplicableError:
        if method is not None:
            raise
        return definite_preconditioner(problem, FALLBACK_METHOD, rank)
