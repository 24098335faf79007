"""The Krylov iteration for a problem with a basis, and the choice of its preconditioner."""

import itertools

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

# By dimension, the budget of "cardinal", which about minimizes the time of a thin-plate spline.
# Each higher order needs as many again. In more dimensions, low rank is as quick.
CARDINAL_RANKS = {1: 30, 2: 55, 3: 130, 4: 150, 5: 150}
# The multipole sums may be off by this share of the residual that is asked for.
SUM_SHARE = 0.3
# Without noise, that error can still exceed the least eigenvalues, which slows the iteration. So
# it is tightened by this factor after these numbers of products.
TIGHTENING, TIGHTEN_AFTER = 1e-3, (16, 32)


def cardinal_rank(problem: nysbench.Problem) -> int | None:
    """Give the budget of the method "cardinal", where that is the best preconditioner."""
    order = problem.kernel.definite_order
    if not order or problem.basis is None or problem.d not in CARDINAL_RANKS:
        return None
    return CARDINAL_RANKS[problem.d] * max(order - 1, 1)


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
    sizes = np.abs(sides[:, sides.any(axis=0)])
    error = SUM_SHARE * tol * (sizes.mean(axis=0) / sizes.max(axis=0)).min(initial=1)
    usable, calls = problem.has_coordinates and not exact_products, itertools.count()
    sums = KernelSums(kernel, problem.X, problem.X, error) if usable else None

    def multiply(V: Floats) -> Floats:
        nonlocal sums, error
        if sums and sums.fast and next(calls) in TIGHTEN_AFTER and not problem.noise.all():
            sums = KernelSums(kernel, problem.X, problem.X, error := TIGHTENING * error)
        product = sums(V) + problem.ridge * V if sums and sums.fast else exact(V)
        return projected(product + problem.noise[:, None] * V, Q)

    return KrylovIteration(
        multiply,
        sides,
        tol,
        definite=kernel.positive_semidefinite or not (kernel.definite_order is None or cancels),
        residual_of=lambda X: projected(true_residual(problem, projected(X, Q), sides), Q),
    )
