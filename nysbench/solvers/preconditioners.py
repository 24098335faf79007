"""Make a positive definite preconditioner from any approximation."""

import math
from typing import Any

import numpy as np

from nysbench.approximation.approximation import Approximation, build
from nysbench.approximation.methods import as_method
from nysbench.errors import ignored_warnings
from nysbench.numerics.arrays import EPSILON
from nysbench.numerics.interrupts import interruptibly
from nysbench.numerics.progress import progress
from nysbench.problem.problem import Problem
from nysbench.solvers.constrained import constrained_inverse
from nysbench.solvers.interface import LinearMap


def definite_preconditioner(problem: Problem, method: Any, rank: int) -> LinearMap:
    """Build a positive definite preconditioner. The ridge is kept exactly, as noise.

    Parameters
    ----------
    problem : Problem
        The matrix and its noise.
    method : str, Method, Selector or Approximation
        What to build, with the seed 0, or an approximation that is built already.
    rank : int
        The budget, in stored numbers a point.

    Returns
    -------
    callable
        Gives `M^-1 V` for an n x k array V. If the problem has a basis, the result is orthogonal
        to it.
    """
    if not isinstance(method, Approximation):
        problem = problem.with_noise(problem.noise + problem.ridge, ridge=0.0)
        with progress("Building the preconditioner"), ignored_warnings():  # the residual tells
            method = build(problem, as_method(method), min(rank, problem.n), 0)
    inverse = _definite_inverse(method)
    return inverse if problem.basis is None else constrained_inverse(inverse, problem.basis)


def _definite_inverse(approx: Approximation) -> LinearMap:
    """The approximation's inverse, or that of a positive definite matrix near it.

    A low-rank `Q diag(values) Q^T` that is indefinite, or lacks noise, is replaced by
    `Q |values| Q^T + (noise + min |values|) I`: the least eigenvalue that was found stands in for
    those that were not.
    """
    if not approx.low_rank or (approx.problem.noise.all() and (approx.signs > 0).all()):
        return approx.preconditioner().dot
    values, Q = approx.eigenpairs()
    sizes = np.abs(values)
    # The floor bounds the condition number, so that the inverse stays definite in floating point.
    least = max(sizes.min(), math.sqrt(EPSILON) * sizes.max()) if sizes.any() else 1.0
    scale = np.sqrt(approx.problem.noise + least)[:, None]
    U, singular, _ = interruptibly(np.linalg.svd, Q * np.sqrt(sizes) / scale, full_matrices=False)
    U *= singular / np.hypot(singular, 1)
    return lambda R: (R / scale - U @ (U.T @ (R / scale))) / scale
