"""scikit-learn's kernel approximations and kernel ridge regression."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import nysbench
from nysbench.toolkit import Floats, require_memory
from nysbench_peers.common import diagonal, scaled, seed, translated


def _kernel(problem: nysbench.Problem) -> dict[str, Any]:
    """Give a name where scikit-learn has one, since those are quicker than its kernel objects."""
    from sklearn.gaussian_process.kernels import Matern

    forms: dict[str, dict[str, Any]] = {
        "gaussian": {"kernel": "rbf", "gamma": 1.0},
        "laplacian": {"kernel": "laplacian", "gamma": 1.0},
    }
    forms |= {f"matern {nu}": {"kernel": Matern(nu=nu)} for nu in (0.5, 1.5, 2.5)}
    return translated(problem, forms)


def _factors(problem: nysbench.Problem, transformer: Any) -> nysbench.Factors:
    factor = transformer.fit_transform(scaled(problem))
    return nysbench.Factors(
        factor, features=lambda new: transformer.transform(scaled(problem, new))
    )


@dataclass(frozen=True)
class Nystroem(nysbench.Method):
    """scikit-learn's Nystroem: features from uniformly drawn landmarks."""

    name, library = "sklearn-nystroem", "scikit-learn"
    opaque = needs_psd = True

    def approximate(
        self, problem: nysbench.Problem, rank: int, rng: np.random.Generator
    ) -> nysbench.Factors:
        from sklearn.kernel_approximation import Nystroem

        settings = _kernel(problem) | {"n_components": rank, "random_state": seed(rng)}
        return _factors(problem, Nystroem(**settings))


@dataclass(frozen=True)
class RBFSampler(nysbench.Method):
    """scikit-learn's RBFSampler: random Fourier features of the Gaussian kernel."""

    name, library = "sklearn-rbfsampler", "scikit-learn"
    opaque = needs_psd = True

    def approximate(
        self, problem: nysbench.Problem, rank: int, rng: np.random.Generator
    ) -> nysbench.Factors:
        from sklearn.kernel_approximation import RBFSampler

        gamma = translated(problem, {"gaussian": 1.0})
        return _factors(problem, RBFSampler(gamma=gamma, n_components=rank, random_state=seed(rng)))


@dataclass(frozen=True)
class KernelRidge(nysbench.Solver):
    """scikit-learn's KernelRidge: a Cholesky factorization of the whole matrix."""

    name, library = "sklearn-kernelridge", "scikit-learn"
    opaque = needs_psd = deterministic = True

    def iterate(
        self, problem: nysbench.Problem, B: Floats, tol: float, rng: np.random.Generator
    ) -> Iterator[Floats]:
        from sklearn.kernel_ridge import KernelRidge

        require_memory(3 * 8 * problem.n**2, "scikit-learn's three copies of the matrix")
        model = KernelRidge(alpha=diagonal(problem), **_kernel(problem))
        yield model.fit(scaled(problem), B).dual_coef_
