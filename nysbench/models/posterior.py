"""A Gaussian process at new points, before and after it has seen data."""

import inspect
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from nysbench.approximation.approximation import build
from nysbench.approximation.methods import as_method
from nysbench.approximation.operator import Operator
from nysbench.approximation.sums import KernelSums
from nysbench.errors import NotApplicableError
from nysbench.kernels.base import Kernel
from nysbench.models.trend import Trend
from nysbench.numerics.arrays import EPSILON, Floats
from nysbench.numerics.lapack import cholesky_in_place
from nysbench.numerics.memory import require_memory
from nysbench.numerics.sizes import TILE_SIDE
from nysbench.numerics.threads import chunks
from nysbench.problem.problem import Problem
from nysbench.solvers.constrained import generalized_least_squares
from nysbench.solvers.dense import dense_matrix, fits_densely
from nysbench.stored import require_shapes, stored

# Without noise a few neighbours screen off the rest, so draws from the prior need a low rank only.
PRIOR_METHOD, PRIOR_RANK = "nystrom-vecchia:neighbours=32", 100
# Up to here a Cholesky factorization takes about as long as a fit's other steps.
FACTORIZED_POINTS = 6000
# Shares of the diagonal that are added in turn. A fit to exact data can end where the matrix is
# definite only to rounding, and another order of evaluation then decides otherwise.
JITTERS = (0, 1e-13, 1e-11)


def can_factorize(n: int) -> bool:
    """Tell whether a dense factorization is quick, and fits in memory."""
    return n <= FACTORIZED_POINTS and fits_densely(n, copies=3)


def factorize(problem: Problem) -> "Cholesky":
    """Factorize A. If it is not positive definite, raise LinAlgError as scikit-learn does."""
    for jitter in JITTERS:
        A = dense_matrix(problem).T
        A[np.diag_indices(problem.n)] += problem.noise + jitter * A.diagonal()
        if cholesky_in_place(A):
            return Cholesky(problem, np.triu(A.T).T)
    raise np.linalg.LinAlgError(
        f"The kernel, {problem.kernel.name}, is not returning a positive definite matrix. Raise "
        "alpha, or add white noise to the kernel."
    )


@stored("cholesky-factor")
@dataclass(eq=False)
class Cholesky(Operator):
    """`A = L L^T`."""

    problem: Problem
    lower: Floats

    def _after_loading(self) -> None:
        require_shapes(factor=(self.lower, self.problem.n, self.problem.n))

    def solve(self, B: Floats) -> Floats:
        return scipy.linalg.cho_solve((self.lower, True), B, check_finite=False)

    def logdet(self) -> float:
        return float(2 * np.log(self.lower.diagonal()).sum())

    def inverse_diagonal(self, n: int) -> Floats:
        inverse = scipy.linalg.lapack.dtrtri(self.lower, lower=True)[0]
        return np.einsum("ij,ij->j", inverse, inverse)

    def predictor(self, Y: Floats) -> Any:
        problem, kernel, weights = self.problem, self.problem.kernel, self.solve(Y)

        def whitened(points: Floats) -> Floats:
            cross = problem.at_points(points, problem.landmarks(None)).T
            return scipy.linalg.solve_triangular(self.lower, cross, lower=True, check_finite=False)

        def predict(points: Floats, *, variance: bool = False, covariance: bool = False) -> Any:
            mean, size = KernelSums(kernel, problem.X, points)(weights), len(points)
            if covariance:
                require_memory(24 * size * (size + problem.n), f"The covariance of {size} points")
                return mean, kernel(points, points) - (V := whitened(points)).T @ V
            if not variance:
                return mean
            parts = chunks(size, TILE_SIDE)
            explained = [np.square(whitened(points[part])).sum(axis=0) for part in parts]
            return mean, np.maximum(kernel.diagonal(points) - np.concatenate(explained), 0)

        return predict


@dataclass(frozen=True)
class Prior:
    """The process without data, for this many targets. Its members are those of `Posterior`."""

    kernel: Kernel
    targets: int

    def predict(self, points: Floats, variance: bool = False, covariance: bool = False) -> Any:
        mean = np.zeros((len(points), self.targets))
        if covariance:
            require_memory(24 * len(points) ** 2, f"The covariance of {len(points)} points")
        return mean, self.kernel(points, points) if covariance else self.kernel.diagonal(points)

    def draw_errors(self, points: Floats, count: int, rng: np.random.Generator) -> Floats:
        problem, rank = Problem(points, self.kernel).with_noise(0), min(PRIOR_RANK, len(points))
        return build(problem, as_method(PRIOR_METHOD), rank, 0).operator.draw(count, rng)


@stored("posterior")
@dataclass(eq=False)
class Posterior:
    """The process given the targets Y. The trend's coefficients have a flat prior.

    `operator` stands for the covariance matrix A, and gives the variances. `solved` is
    `A^-1 [Y, P]`, where P is the trend's basis. With `exact_mean` that is for the exact A and gives
    the means, and otherwise the operator does. `latent_error` is the factor by which its variances
    without noise were found to be off.
    """

    problem: Problem
    Y: Floats
    trend: Trend
    operator: Operator
    solved: Floats
    exact_mean: bool = False
    latent_error: float = 1.0

    def __post_init__(self) -> None:
        self.basis, n = self.trend(self.problem.X), self.problem.n
        require_shapes(
            Y=(self.Y, n, None), solved=(self.solved, n, self.Y.shape[1] + self.basis.shape[1])
        )
        self.weights, self.coefficients, self.covariance = generalized_least_squares(
            self.basis, self.solved
        )

    _after_loading = __post_init__

    @cached_property
    def predictor(self) -> Any:
        return self.operator.predictor(np.hstack([self.Y, self.basis]))

    def predict(self, points: Floats, variance: bool = False, covariance: bool = False) -> Any:
        """Give the means, and the latent variances or covariance matrix if one is asked for."""
        smoothed, spread = None, None
        if covariance:
            try:
                inspect.signature(self.predictor).bind(points, covariance=True)
            except TypeError:
                raise NotApplicableError("This method's predictor gives no covariance.") from None
        if variance or covariance:
            asked = {"covariance" if covariance else "variance": True}
            smoothed, spread = self.predictor(points, **asked)
        if self.exact_mean:
            smoothed = KernelSums(self.problem.kernel, self.problem.X, points)(self.solved)
        elif smoothed is None:
            smoothed = self.predictor(points)
        # The kernel's part predicts some of the basis too. The coefficients act on the rest.
        mean, rest = np.hsplit(smoothed, [self.Y.shape[1]])
        rest = self.trend(points) - rest
        if spread is not None and rest.size:
            scaled = rest @ self.covariance
            spread = spread + (scaled @ rest.T if covariance else (scaled * rest).sum(axis=1))
        return mean + rest @ self.coefficients, spread

    def draw_errors(self, points: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Draw latent values less their means, as the errors of predicting draws from the prior.

        That is Matheron's rule, which needs no covariance matrix of the points.
        """
        problem, operator = self.problem, self.operator
        drawn = Prior(problem.kernel, 1).draw_errors(np.vstack([problem.X, points]), count, rng)
        noise = np.sqrt(problem.noise)[:, None] * rng.standard_normal((problem.n, count))
        observed = drawn[: problem.n] + noise
        solved = operator.solve(np.hstack([observed, self.basis]))
        simulated = Posterior(problem, observed, self.trend, operator, solved)
        return drawn[problem.n :] - simulated.predict(points)[0]

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Give the mean and the variance of each observation, given the others (Dubrule, 1983)."""
        operator, n = self.operator, self.problem.n
        if self.exact_mean and can_factorize(n) and not isinstance(operator, Cholesky):
            operator = factorize(self.problem)
        of_basis = self.solved[:, self.Y.shape[1] :]
        plain = operator.inverse_diagonal(n)
        # Nothing is left for a row that alone determines one of the trend's coefficients.
        precisions = np.maximum(
            plain - (of_basis @ self.covariance * of_basis).sum(1), EPSILON * plain
        )
        return self.Y - self.weights / precisions[:, None], 1 / precisions
