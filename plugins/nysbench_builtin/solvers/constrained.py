"""The Krylov iteration for a problem with a basis, and the preconditioner of a spline's kernel."""

import numpy as np
from scipy.spatial import KDTree

import nysbench
from nysbench.toolkit import (
    Floats,
    KernelSums,
    KrylovIteration,
    projected,
    repeated_product,
    sample_rows,
    true_residual,
)

# By dimension, the budget of "cardinal", which about minimizes the time of a thin-plate spline.
# Each higher order needs as many again. In more dimensions, low rank is as quick.
CARDINAL_RANKS = {1: 30, 2: 55, 3: 130, 4: 150, 5: 150}
# The multipole sums may be off by this share of the residual that is asked for.
SUM_SHARE = 0.3
# Errors in the entries must also be well under the small eigenvalues, or convergence is slow.
EIGENVALUE_SHARE = 1e-2
# Those are estimated at this quantile of the distances from a sample of points to their nearest.
CLOSE_QUANTILE, SAMPLED_POINTS = 0.02, 1000


def _noise_cancels(problem: nysbench.Problem) -> bool:
    """Tell whether the noise, which is positive, makes a negative definite kernel indefinite."""
    return problem.kernel.definite_sign < 0 and (problem.has_noise or problem.ridge > 0)


def cardinal_rank(problem: nysbench.Problem) -> int | None:
    """Give the budget of the method "cardinal", where that is the best preconditioner."""
    order = problem.kernel.definite_order
    if not order or _noise_cancels(problem) or problem.d not in CARDINAL_RANKS:
        return None
    return CARDINAL_RANKS[problem.d] * max(order - 1, 1)


def constrained_iteration(
    problem: nysbench.Problem, B: Floats, tol: float, exact_products: bool
) -> KrylovIteration:
    """Prepare to iterate on the vectors that are orthogonal to the basis."""
    Q, kernel, exact = problem.basis, problem.kernel, repeated_product(problem)
    # Twice, since little may be left of a column. Its relative residual is then all the smaller.
    sides = projected(projected(B, Q), Q)
    # The iteration scales each column to a largest entry of about 1.
    sizes = np.abs(sides[:, sides.any(axis=0)])
    error = SUM_SHARE * tol * (sizes.mean(axis=0) / sizes.max(axis=0)).min(initial=1)
    usable = problem.has_coordinates and not exact_products
    sums = KernelSums(kernel, problem.X, problem.X, error) if usable else None
    if sums and sums.fast:
        sums.entry_error = EIGENVALUE_SHARE * _small_eigenvalue(problem)

    def multiply(V: Floats) -> Floats:
        product = sums(V) + problem.ridge * V if sums and sums.fast else exact(V)
        return projected(product + problem.noise[:, None] * V, Q)

    return KrylovIteration(
        multiply,
        sides,
        tol,
        definite=kernel.positive_semidefinite
        or not (kernel.definite_order is None or _noise_cancels(problem)),
        residual_of=lambda X: projected(true_residual(problem, projected(X, Q), sides), Q),
    )


def _small_eigenvalue(problem: nysbench.Problem) -> float:
    """Estimate it by the Rayleigh quotient of a fourth difference, over closely spaced points."""
    X = problem.X
    sample = X[sample_rows(len(X), SAMPLED_POINTS)]
    distances, nearest = KDTree(X, balanced_tree=False).query(sample, [2])
    i = np.argsort(distances[:, 0])[int(CLOSE_QUANTILE * len(sample))]
    line = sample[i] + np.arange(5)[:, None] * (X[nearest[i, 0]] - sample[i])
    c = np.array([1, -4, 6, -4, 1]) / np.sqrt(70)
    return float(abs(c @ problem.kernel(line, line) @ c) + problem.noise.min() + problem.ridge)
