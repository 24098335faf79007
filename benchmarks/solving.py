"""`nysbench.solve` with its defaults, beside forming the matrix and a dense Cholesky solve.

A case is DATASET:ROWS. With --costs, the timings behind solve's choice of path instead.
With --solver, each solver's residual and test error after a fixed time, which set their defaults.
Times are CPU seconds, so run it on one thread.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import nysbench
from nysbench.numerics.stopwatch import Stopwatch
from nysbench.solvers import dense
from nysbench.solvers.driver import drive
from nysbench.toolkit import repeated_product

# The data set, the kernel and the noise. The last has so little noise that iterating is slow.
PROBLEMS = {
    "satellite": ("satellite", "matern:sigma=0.1", 0.05),
    "kin40k": ("kin40k", "matern:sigma=4", 1e-3),
    "protein": ("protein", "matern:sigma=0.5", 0.1),
    "kin40k-hard": ("kin40k", "gaussian:sigma=3", 1e-7),
}
RANKS = (100, 200, 400)
CASES = ["satellite:1000", "satellite:4000", "satellite:8000", "kin40k:8000"]
CASES += ["protein:8000", "kin40k-hard:8000"]


def timed(call: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return call(*arguments), time.process_time() - start


def load(case: str) -> tuple[nysbench.Problem, np.ndarray]:
    name, rows = case.split(":")
    dataset, kernel, noise = PROBLEMS[name]
    data = nysbench.load_dataset(f"{dataset}:rows={rows}")
    return nysbench.Problem(data.X, kernel, noise=noise), data.y - data.y.mean()


def cholesky_solve(problem: nysbench.Problem, b: np.ndarray) -> Any:
    """In place and unchecked: LAPACK's, or by blocks at sizes where OpenBLAS's can crash."""
    A = problem.block(None, slice(None))
    np.fill_diagonal(A, A.diagonal() + problem.noise)
    return dense.cholesky_solve(A.T, b[:, None])


def compare(case: str) -> str:
    problem, b = load(case)
    repeats = range(3 if problem.n < 5000 else 1)
    found, ours = min((timed(nysbench.solve, problem, b) for _ in repeats), key=lambda t: t[1])
    peer = min(timed(cholesky_solve, problem, b)[1] for _ in repeats)
    return (
        f"{found.iterations} | {found.residual:.0e} | {ours:.2f} | {peer:.2f} | {peer / ours:.2f}"
    )


def costs(case: str) -> str:
    """Seconds for a dense solve, for products, and to build and to iterate at several ranks."""
    problem, b = load(case)
    stored, wide = repeated_product(problem, single=True), np.ones((problem.n, 32))
    calls = [(cholesky_solve, problem, b), (problem.system.dot, b)]
    calls += [(stored, b[:, None]), (stored, b[:, None]), (stored, wide)]
    cells = [f"{timed(*call)[1]:.3f}" for call in calls]
    for rank in RANKS:
        approx = nysbench.approximate(problem, rank=rank, method="nystrom-vecchia")
        found, seconds = timed(partial(nysbench.solve, method=approx), problem, b)
        cells.append(f"{approx.build_seconds:.2f} + {seconds:.2f} ({found.iterations} steps)")
    return " | ".join(cells)


def progress_of(solver: str, case: str, seconds: float) -> str:
    """Run the solver on four fifths of the rows, and predict the others."""
    whole, y = load(case)
    train = np.random.default_rng(0).permutation(whole.n) % 5 > 0
    problem = nysbench.Problem(whole.X[train], whole.kernel, noise=whole.noise[train])
    chosen, watch = nysbench.resolve("solver", solver), Stopwatch()
    C, errors = whole.block(np.flatnonzero(~train), np.flatnonzero(train)), []

    def test_error(X: np.ndarray, row: Any) -> dict[str, float]:
        errors.append(np.sqrt(np.mean((C @ X[:, 0] - y[~train]) ** 2)))
        return {}

    options = {"max_seconds": seconds, "observer": test_error, "watch": watch}
    last = drive(problem, chosen, y[train, None], 1e-6, **options).checkpoints[-1]
    passes = last["kernel_evaluations"] / problem.n**2
    return (
        f"{solver} | {watch.cpu_seconds:.1f} | {passes:.1f} | {last['residual']:.0e} | "
        f"{errors[-1]:.4f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--costs", action="store_true")
    parser.add_argument("--solver", action="append", default=[])
    parser.add_argument("--seconds", type=float, default=10)
    options = parser.parse_args()
    for name in {case.split(":")[0] for case in options.cases}:  # loads the compiled code
        nysbench.solve(*load(f"{name}:1500"), rank=100, tol=0.9)
    columns = ["Steps", "Residual", "solve, s", "Cholesky, s", "Ratio"]
    if options.costs:
        columns = ["Cholesky", "Product", "Storing", "Stored product", "32 columns"]
        columns += [f"Rank {rank}" for rank in RANKS]
    rows: list[Callable[[str], str]] = [costs if options.costs else compare]
    if options.solver:
        columns = ["Solver", "CPU, s", "Entries / n^2", "Residual", "Test RMSE"]
        rows = [partial(progress_of, each, seconds=options.seconds) for each in options.solver]
    print(f"| Case | {' | '.join(columns)} |\n" + "|---" * (1 + len(columns)) + "|")
    for case in options.cases:
        for row in rows:
            print(f"| {case} | {row(case)} |", flush=True)


if __name__ == "__main__":
    main()
