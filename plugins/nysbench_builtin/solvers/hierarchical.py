"""Products in about linear time, for many points in up to three dimensions."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

import nysbench
from nysbench.toolkit import (
    Floats,
    KernelSums,
    RadialTerms,
    ignored_warnings,
    progress,
    repeated_product,
    sample_rows,
)
from nysbench_builtin.solvers.constrained import SUM_SHARE

# By dimension, a step costs what an exact one does on this many points: on satellite and in a cube.
# It is used from twice as many on, since float32 products take half as long as exact ones.
EQUIVALENT_POINTS = {1: 2500, 2: 5000, 3: 25_000}
# The bound on a hierarchical matrix's error in A x was 1000 times the true one on satellite, since
# x is rough. If this guess is too bold, refinement follows, so it is not made where that is slow.
OVERESTIMATE = 100
# Rounding limits the method below the first. Above the second it is hardly cheaper.
TIGHTEST, LOOSEST = 1e-11, 1e-6
# From here on, one exact product costs more than the rest of the solve.
REFINEMENT_IS_SLOW_FROM = 200_000
NORM_ROWS = 256  # for the order of magnitude of the norm of K


def equivalent_points(problem: nysbench.Problem) -> int:
    """Give the size at which an exact step costs as much as one here; n if it won't be used."""
    terms = RadialTerms(problem.kernel, problem.d)
    points = EQUIVALENT_POINTS.get(terms.metrics.shape[1] if terms.complete else problem.d)
    if not (problem.has_coordinates and points and 2 * points <= problem.n):
        return problem.n
    # Kernels of other distances, such as `laplacian`, aren't smooth between distant boxes.
    smooth = terms.tables().squared.all() if terms.complete else problem.kernel.isotropic
    return points if smooth else problem.n


def fast_product(problem: nysbench.Problem, B: Floats, tol: float) -> Callable[[Floats], Floats]:
    """Multiply by `K + ridge I`: by multipoles, or by a hierarchical matrix if K isn't radial."""
    # The iteration scales each column to a largest entry of about 1.
    typical = (np.abs(B).mean(axis=0) / np.abs(B).max(axis=0)).min()
    sums = KernelSums(problem.kernel, problem.X, problem.X, SUM_SHARE * tol * typical)
    other = cache(partial(_hierarchical_product, problem, tol))
    return lambda V: sums(V) + problem.ridge * V if sums.fast else other()(V)


def _hierarchical_product(problem: nysbench.Problem, tol: float) -> Callable[[Floats], Floats]:
    """Build it. An error t adds up to `t |K| |x|` to the residual, and `|x| <= |b| / noise`."""
    rows = sample_rows(problem.n, NORM_ROWS)
    norm = problem.n * np.abs(problem.block(rows, rows)).mean() or 1.0
    wanted = tol * (problem.noise.min() + problem.ridge) / norm
    wanted *= OVERESTIMATE if problem.n < REFINEMENT_IS_SLOW_FROM else 1
    tol = float(np.clip(wanted, TIGHTEST, LOOSEST))
    with progress("Building a hierarchical matrix"), ignored_warnings():  # the residual tells
        try:
            return nysbench.approximate(problem.with_noise(0), method="hierarchical", tol=tol).dot
        except nysbench.InputError:  # not applicable, or too large
            return repeated_product(problem)
