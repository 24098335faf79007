"""GPyTorch's pivoted Cholesky factorization and conjugate gradients, in float64 on the CPU."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import nysbench
from nysbench.toolkit import Floats, as_count, require_memory
from nysbench_peers.common import diagonal, scaled, translated

# As many as `solve` takes. Its own limit of 1000 would end some solves within the time limit.
_MAX_STEPS = 5000


def _kernel_and_points(problem: nysbench.Problem) -> tuple[Any, Any]:
    import torch
    from gpytorch.kernels import MaternKernel, RBFKernel

    forms = {f"matern {nu}": (partial(MaternKernel, nu), 1.0) for nu in (0.5, 1.5, 2.5)}
    make, length = translated(problem, {"gaussian": (RBFKernel, 0.5**0.5), **forms})
    kernel = make().double().requires_grad_(False)
    kernel.lengthscale = torch.tensor(length, dtype=torch.float64)
    return kernel, torch.tensor(scaled(problem))


@dataclass(frozen=True)
class PivotedCholesky(nysbench.Method):
    """GPyTorch's pivoted Cholesky factorization, which it uses as a preconditioner."""

    name, library = "gpytorch-cholesky", "gpytorch"
    opaque = needs_psd = deterministic = True

    def approximate(
        self, problem: nysbench.Problem, rank: int, rng: np.random.Generator
    ) -> nysbench.Factors:
        from linear_operator.operators import KernelLinearOperator

        # `kernel(X)` would evaluate every entry, and its default tolerance stops short of the rank.
        kernel, X = _kernel_and_points(problem)
        factor = KernelLinearOperator(X, X, kernel.forward).pivoted_cholesky(rank, error_tol=1e-12)
        return nysbench.Factors(factor.numpy())


@dataclass(frozen=True)
class ConjugateGradients(nysbench.Solver):
    """GPyTorch's conjugate gradients on the stored matrix, preconditioned by pivoted Cholesky.

    Parameters
    ----------
    rank : int, default 100
        That of the preconditioner. Its own default is 15, and Wang et al. advise 100 on large data.

    References
    ----------
    Wang et al. (2019), Exact Gaussian processes on a million data points, arXiv:1903.08114.
    """

    name, library = "gpytorch", "gpytorch"
    opaque = needs_psd = deterministic = True
    rank: int = 100

    def __post_init__(self) -> None:
        as_count(self.rank, "rank")

    def iterate(
        self, problem: nysbench.Problem, B: Floats, tol: float, rng: np.random.Generator
    ) -> Iterator[Floats]:
        import torch
        from gpytorch import settings

        require_memory(4 * 8 * problem.n**2, "GPyTorch's four copies of the matrix")
        kernel, X = _kernel_and_points(problem)
        matrix = kernel(X).add_jitter(diagonal(problem))
        with (
            torch.no_grad(),
            settings.cg_tolerance(tol),
            settings.max_cg_iterations(_MAX_STEPS),
            settings.max_preconditioner_size(self.rank),
        ):
            solved = matrix.solve(torch.tensor(B))
        yield solved.numpy()
