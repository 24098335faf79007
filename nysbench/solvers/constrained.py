"""Solve `A x + P c = b` with `P^T x = 0`: directly, or from what solves or preconditions A."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import blas

from nysbench.numerics.arrays import Floats
from nysbench.numerics.progress import progress
from nysbench.problem.basis import projected
from nysbench.problem.problem import Problem
from nysbench.solvers import dense
from nysbench.solvers.interface import LinearMap, Step
from nysbench.solvers.products import relative_norms, true_residual


def generalized_least_squares(P: Floats, solved: Floats) -> tuple[Floats, Floats, Floats]:
    """Solve `A x + P c = Y` and `P^T x = 0`, given `A^-1 [Y, P]`. Gives x, c and c's covariance."""
    of_Y, of_P = np.hsplit(solved, [solved.shape[1] - P.shape[1]])
    covariance: Any = np.linalg.inv(P.T @ of_P)
    coefficients = covariance @ (P.T @ of_Y)
    return of_Y - of_P @ coefficients, coefficients, covariance


def constrained_inverse(inverse: LinearMap, basis: Floats) -> LinearMap:
    """Turn a preconditioner of A into one of the constrained system. It stays semidefinite."""
    of_basis = inverse(basis)
    return lambda R: generalized_least_squares(basis, np.hstack([inverse(R), of_basis]))[0]


def direct_solutions(problem: Problem, B: Floats, tol: float) -> Iterator[Step]:
    """Solve as `dense_solutions` does, and keep to the problem's basis if it has one.

    With the orthonormal basis Q, it factorizes ``(I - Q Q^T) A (I - Q Q^T) + Q Q^T``, which is
    definite if A is on the constraint.

    Parameters
    ----------
    problem : Problem
        The matrix, its noise and its basis.
    B : ndarray of shape (n, k)
        The right-hand sides.
    tol : float
        A relative residual that makes further attempts needless.

    Yields
    ------
    tuple
        The result of each factorization that succeeds, for `Solver.iterate` to yield in turn.
    """
    if (Q := problem.basis) is None:
        yield from dense.dense_solutions(problem, B, tol)
        return
    sign = problem.kernel.definite_sign
    for solver in (dense.cholesky_solve, dense._ldl, dense._least_squares):
        A = dense.dense_matrix(problem).T
        size = np.abs(A[0]).max() or 1.0
        A[np.diag_indices(problem.n)] += problem.noise
        # Scaled to entries of about 1, so that one point's large noise doesn't round the others'.
        scale = 1 / np.sqrt(size + problem.noise)[:, None]
        A *= scale
        A *= scale.T
        W = A @ (U := np.linalg.qr(scale * Q)[0])
        W -= U @ (U.T @ W + sign * np.eye(U.shape[1])) / 2
        A = blas.dsyr2k(-sign, U, W, beta=sign, c=A, lower=True, overwrite_c=True)
        with progress("Factorizing"), np.errstate(all="ignore"):
            X = solver(A, sign * projected(scale * B, U))
        del A
        if X is not None and np.isfinite(X).all():
            yield Step(X := scale * projected(X, U), counted=False)
            R = projected(true_residual(problem, projected(X, Q), B), Q)
            if relative_norms(R, B).max() <= max(tol, dense.SINGULAR_RESIDUAL):
                return
