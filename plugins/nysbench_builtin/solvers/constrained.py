"""The Krylov iteration for a problem with a basis, and the choice of its preconditioner."""

import numpy as np

import nysbench
from nysbench.toolkit import (
    Floats,
    KernelSums,
    KrylovIteration,
    projected,
    repeated_product,
    true_residual,
)

# By dimension, the budget of "cardinal". In more dimensions, low rank is as quick.
CARDINAL_RANKS = {1: 30, 2: 55, 3: 90, 4: 120, 5: 150}
# The multipole sums may be off by this share of the residual that is asked for.
SUM_SHARE = 0.3


def cardinal_rank(problem: nysbench.Problem) -> int | None:
    """Give the budget of the method "cardinal", where that is the best preconditioner."""
    kernel = problem.kernel
    spline = kernel.definite_order is not None and not kernel.positive_semidefinite
    return CARDINAL_RANKS.get(problem.d) if spline and problem.basis is not None else None


def constrained_iteration(
    problem: nysbench.Problem, B: Floats, tol: float, exact_products: bool
) -> KrylovIteration:
    """Prepare to iterate on the vectors that are orthogonal to the basis."""
    Q, kernel, exact = problem.basis, problem.kernel, repeated_product(problem)
    # Noise is positive, so it makes a negative definite kernel indefinite.
    cancels = kernel.definite_sign < 0 and (problem.has_noise or problem.ridge > 0)
    # Twice, since little may be left of a column. Its relative residual is then all the smaller.
    sides = projected(projected(B, Q), Q)
    # The iteration scales each column to a largest entry of about 1.
    typical = (np.abs(sides).mean(axis=0) / np.abs(sides).max(axis=0).clip(1e-300)).min()
    usable = problem.has_coordinates and not exact_products
    sums = KernelSums(kernel, problem.X, problem.X, SUM_SHARE * tol * typical) if usable else None

    def multiply(V: Floats) -> Floats:
        product = sums(V) + problem.ridge * V if sums and sums.fast else exact(V)
        return projected(product + problem.noise[:, None] * V, Q)

    return KrylovIteration(
        multiply,
        sides,
        tol,
        definite=kernel.positive_semidefinite or not (kernel.definite_order is None or cancels),
        residual_of=lambda X: projected(true_residual(problem, projected(X, Q), sides), Q),
    )
