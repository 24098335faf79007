"""The log marginal likelihood as a function of theta: exact, sampled, or of an approximation.

theta holds the logarithms of the kernel's hyperparameters. A trend's coefficients take the values
that are likeliest for each theta.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from nysbench.approximation.approximation import Approximation, build
from nysbench.approximation.interfaces import Method
from nysbench.approximation.methods import LandmarkMethod
from nysbench.kernels.base import Kernel
from nysbench.numerics.arrays import Floats, Indices
from nysbench.numerics.threads import map_chunks
from nysbench.problem.problem import Problem
from nysbench.problem.types import Landmarks
from nysbench.solvers.constrained import generalized_least_squares

# Terms that are evaluated at once: their arrays stay in cache, and hide Python's overhead.
STACKED_TERMS = 48
# For central differences in theta: the error is about its square.
DIFFERENCE_STEP = 1e-4


@dataclass(frozen=True)
class TrainingData:
    """Points, targets as columns, the noise `alpha`, the kernel, and the trend's basis."""

    X: Floats
    Y: Floats
    alpha: Floats
    kernel: Kernel
    basis: Floats

    def kernel_at(self, theta: Floats) -> Kernel:
        return self.kernel.with_hyperparameters(list(np.exp(theta)))

    def problem(self, theta: Floats | None = None) -> Problem:
        kernel = self.kernel if theta is None else self.kernel_at(theta)
        return Problem(self.X, kernel, noise=self.alpha)

    def detrended(self, rows: Indices | slice = slice(None)) -> "TrainingData":
        """Give these rows, with the trend removed by ordinary least squares."""
        Y = (self.Y - self.basis @ (self.basis.T @ self.Y))[rows]
        return TrainingData(self.X[rows], Y, self.alpha[rows], self.kernel, Y[:, :0])


def exact_likelihood(data: TrainingData, theta: Floats, gradient: bool) -> tuple[float, Floats]:
    """Compute it densely, by equations 5.8 and 5.9 of Rasmussen and Williams (2006)."""
    (n, targets), failed = data.Y.shape, (-math.inf, np.zeros(len(theta)))
    K, pullback = data.kernel_at(theta).differentiate(data.X[None])
    A = np.reshape(K + np.diag(data.alpha), (n, n))
    factor, error = lapack.dpotrf(A.T, overwrite_a=True)
    if error or not np.isfinite(factor.diagonal()).all():
        return failed
    solved = lapack.dpotrs(factor, np.hstack([data.Y, data.basis]))[0]
    value, weights = _log_density(data, solved, 2 * np.log(factor.diagonal()).sum())
    if not gradient:
        return value, failed[1]
    # The derivatives of K are symmetric, so one triangle of the inverse can stand for both.
    triangle = lapack.dpotri(factor, overwrite_c=True)[0].T
    triangle[np.diag_indices(n)] /= 2
    return value, np.array(pullback(((weights / 2) @ weights.T - targets * triangle)[None]))


def sampled_likelihood(
    data: TrainingData, sample: Any, theta: Floats, gradient: bool
) -> tuple[float, Floats]:
    """Estimate it from the terms that a method's `sampled_likelihood` gave, without a trend."""
    kernel, diagonal = data.kernel_at(theta), np.arange(sample.rows.shape[1])

    def work(terms: slice) -> list[float]:
        rows = sample.rows[terms]
        K, pullback = kernel.differentiate(data.X[rows])
        blocks = np.array(np.broadcast_to(K, (*rows.shape, len(diagonal))), np.float64, order="C")
        blocks[:, diagonal, diagonal] += data.alpha[rows]
        value, weights = sample.evaluate(terms, blocks, data.Y)
        return [value, *(pullback(weights) if gradient else ())]

    try:
        total = np.sum(map_chunks(work, len(sample.rows), STACKED_TERMS), axis=0)
    except np.linalg.LinAlgError:
        return -math.inf, np.zeros(len(theta))
    return float(total[0]), total[1:]


def approximate_likelihood(
    data: TrainingData,
    approx: Approximation,
    method: Method,
    seed: int,
    theta: Floats,
    gradient: bool,
) -> tuple[float, Floats]:
    """Compute it from `solve` and `logdet`, with the landmarks and neighbours that `approx` has."""
    if isinstance(method, LandmarkMethod):
        method = dataclasses.replace(method, source=Landmarks(approx.landmarks, approx.indices))

    def value(theta: Floats) -> float:
        problem = data.problem(theta)
        operator: Any = approx.operator.with_problem(problem)
        if operator is None:
            operator = build(problem, method, approx.requested_rank, seed)
        return likelihood_of(operator, data)[0]

    steps = DIFFERENCE_STEP * np.eye(len(theta) if gradient else 0)
    differences = [value(theta + step) - value(theta - step) for step in steps]
    return value(theta), np.array(differences) / (2 * DIFFERENCE_STEP)


def likelihood_of(operator: Any, data: TrainingData) -> tuple[float, Floats]:
    """Give the log-likelihood under an operator or an approximation, and `A^-1 [Y, P]`."""
    solved = operator.solve(np.hstack([data.Y, data.basis]))
    return _log_density(data, solved, operator.logdet())[0], solved


def _log_density(data: TrainingData, solved: Floats, logdet: float) -> tuple[float, Floats]:
    """Give the log-likelihood, and `A^-1` times the targets less their trend."""
    weights, coefficients, _ = generalized_least_squares(data.basis, solved)
    quadratic = np.vdot(data.Y - data.basis @ coefficients, weights)
    constant = data.Y.size * math.log(2 * math.pi)
    return -float(quadratic + data.Y.shape[1] * logdet + constant) / 2, weights
