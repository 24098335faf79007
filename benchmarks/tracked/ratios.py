"""The time of each core path over that of a baseline in the same run. Lower is better."""

import statistics
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

import nysbench
from nysbench.toolkit import repeated_product

from .peers import ROUNDS, covertype, seconds
from .workload import SMALL, Suite, factored, points, warmed_up

Pair = tuple[Callable[[], Any], Callable[[], Any]]  # ours, and the baseline
RANK = 20 if SMALL else 500


def size(full: int) -> int:
    return 300 if SMALL else full


def dense(problem: nysbench.Problem) -> np.ndarray:
    A = problem.block(None, slice(None))
    A[np.diag_indices(problem.n)] += problem.noise
    return A


def over_eigh(shape: tuple[int, int], kernel: str, **options: Any) -> Pair:
    """A flat spectrum, where the dense decomposition is hard to beat."""
    X = np.random.default_rng(0).random(shape)
    return (
        lambda: nysbench.approximate(X, kernel, **options).factors(),
        lambda: np.linalg.eigh(dense(nysbench.Problem(X, kernel))),
    )


def first_solve() -> Pair:
    problem, shift = nysbench.Problem(points(size(100_000)), "gaussian"), 1e-2
    F, b = factored(problem, 4 * RANK // 5, selector="uniform").factor, problem.X[:, 0]

    class GivenFactor(nysbench.Method):
        def approximate(self, *_: Any) -> nysbench.Factors:
            return nysbench.Factors(F, psd_residual=True)

    # Made beforehand, one for each call: only the first solve factorizes.
    unused = [factored(problem, F.shape[1], method=GivenFactor()) for _ in range(ROUNDS + 1)]
    return (
        lambda: unused.pop().solve(b, shift),
        lambda: (b - F @ np.linalg.solve(F.T @ F + shift * np.eye(F.shape[1]), F.T @ b)) / shift,
    )


def over_dgemm(selector: str) -> Pair:
    """The product has the n m^2 + 2 n m d operations of the kernel's columns and their factor."""
    problem = nysbench.Problem(covertype(), "gaussian")
    side = round((problem.n * RANK * (RANK + 2 * problem.d) / 2) ** (1 / 3))
    A, out = np.random.default_rng(0).random((side, side)), np.ones((side, side))
    return partial(factored, problem, RANK, selector=selector), partial(np.matmul, A, A, out=out)


def kmeans() -> Pair:
    from sklearn.cluster import KMeans

    X, peer = covertype(), KMeans(RANK, init="random", n_init=1, max_iter=5, tol=0, random_state=0)
    return partial(nysbench.select, X, RANK, "kmeans"), partial(peer.fit, X)


def adaptive() -> Pair:
    build = partial(factored, nysbench.Problem(covertype(), "thin-plate"), RANK // 2)
    return partial(build, method="adaptive"), partial(build, selector="uniform")


def exact_product() -> Pair:
    problem, width = nysbench.Problem(points(size(15_000)), "matern"), 50 if SMALL else 250

    def evaluate_half() -> None:
        for start in range(0, problem.n // 2, width):
            problem.map_tiles(None, slice(start, start + width), lambda rows, tile: None)

    return lambda: problem @ problem.X[:, 0], evaluate_half


def exact_solve(baseline: Callable[[nysbench.Problem, np.ndarray], Any], **options: Any) -> Pair:
    """A rough field in the plane. Each call has a new problem, so nothing is cached."""
    data = nysbench.load_dataset("random-field", n=size(10_000))
    problem = partial(nysbench.Problem, data.X, "matern:sigma=0.3", noise=1e-2)
    return lambda: nysbench.solve(problem(), data.y, **options), lambda: baseline(problem(), data.y)


def cholesky_solve(problem: nysbench.Problem, b: np.ndarray) -> np.ndarray:
    factor = scipy.linalg.cho_factor(dense(problem).T, overwrite_a=True, check_finite=False)
    return scipy.linalg.cho_solve(factor, b, check_finite=False)


def stored_product() -> Pair:
    """The product that `solve` repeats, beside reading a float32 triangle."""
    problem = nysbench.Problem(points(size(20_000)), "matern")
    multiply = warmed_up(partial(repeated_product(problem, single=True), problem.X[:, :1].copy()))
    return multiply, np.ones(problem.n**2 // 2, np.float32).max


def vecchia_build(n: int, rank: int) -> Callable[[], Any]:
    problem = nysbench.Problem(np.random.default_rng(0).random((n, 10)), "matern", noise=1e-2)
    return partial(factored, problem, rank, method="nystrom-vecchia")


def adaptive_over_rpcholesky() -> Pair:
    problem = nysbench.Problem(covertype()[:40_000], "gaussian:sigma=12")
    build = partial(factored, problem, 4 * RANK // 5)
    return partial(build, method="adaptive"), partial(build, selector="rpcholesky")


PAIRS: dict[str, Callable[[], Pair]] = {
    "product/half-the-entries": exact_product,
    "stored-product/reading": stored_product,
    "solve/dense-cholesky": partial(exact_solve, cholesky_solve),
    "solve-nystrom-vecchia/rpcholesky": partial(
        exact_solve,
        partial(nysbench.solve, method="rpcholesky", rank=RANK // 2),
        method="nystrom-vecchia",
        rank=RANK // 2,
    ),
    "tol/eigh": partial(over_eigh, (size(3500), 2), "gaussian:sigma=0.02", tol=1e-2),
    "adaptive/eigh": partial(
        over_eigh, (size(2000), 50), "gaussian:sigma=1.2", method="adaptive", rank=50
    ),
    "first-solve/woodbury": first_solve,
    **{f"{name}/dgemm": partial(over_dgemm, name) for name in ("rpcholesky", "cholesky", "rls")},
    "kmeans/scikit-learn": kmeans,
    "adaptive/uniform": adaptive,
    "adaptive/rpcholesky": adaptive_over_rpcholesky,
    "nystrom-vecchia/a-tenth-of-the-points": lambda: (
        vecchia_build(size(50_000), 40),
        vecchia_build(size(50_000) // 10, 40),
    ),
}


class Ratios(Suite):
    params = (list(PAIRS)[: 1 if SMALL else None],)

    def setup(self, name: str) -> None:
        try:
            self.ours, self.baseline = map(warmed_up, PAIRS[name]())
        except nysbench.InputError as error:  # Covertype is not available
            raise NotImplementedError(str(error)) from error

    def track_time_ratio(self, name: str) -> float:
        return statistics.median(seconds(self.ours) / seconds(self.baseline) for _ in range(ROUNDS))
