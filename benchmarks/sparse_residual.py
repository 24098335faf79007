"""Conjugate gradients with nystrom-vecchia and with rpcholesky, at 250 numbers a point.

By default on problems whose bandwidth and noise predict about best, by a search on held-out rows.
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np

import nysbench
from nysbench.toolkit import krylov_solve, repeated_product

RANK, TOL = 250, 1e-6
# The data set, and sigma and the noise for the Gaussian and for the Matérn kernel.
TUNED_ON = {
    "kin40k": ((2, 3e-3), (4, 3e-4)),
    "protein": ((1.1, 0.03), (1.1, 0.03)),
    "satellite": ((0.055, 0.03), (0.078, 0.03)),
    "covertype": ((2, 0.3), (2.9, 0.1)),
}
HELD_OUT = {
    "anuran": ((8.7, 3e-3), (6.1, 0.03)),
    "random-field": ((0.1, 0.01), (0.3, 0.01)),
}
SMOOTH = ["cube:n=4000,d=2", "cube:n=4000,d=3", "cube:n=4000,d=5", "abalone", "kin40k:rows=4000"]
SMOOTH += ["protein:rows=4000", "anuran:rows=4000", "friedman:n=4000"]
SETTINGS = [f"nystrom-vecchia:neighbours={k}" for k in (32, 64, 96)]
SETTINGS += [f"nystrom-vecchia:neighbours=64,candidates={count}" for count in (64, 512)]
SETTINGS += [f"block:leaf={leaf}" for leaf in (60, 150, 300)]
SETTINGS += [f"afn:neighbours={k}" for k in (50, 100, 140)]


def load(name: str, rows: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The points, and the standardized target if it is numeric, or else a random vector."""
    data = nysbench.load_dataset(f"{name}:n={rows}" if name == "random-field" else name)
    rng = np.random.default_rng(0)
    kept = rng.permutation(len(data.X))[:rows]
    numeric = data.y is not None and np.asarray(data.y).dtype.kind == "f"
    y = np.asarray(data.y)[kept] if numeric else rng.standard_normal(len(kept))
    return data.X[kept], (y - y.mean()) / y.std()


def approximate(problem: nysbench.Problem, name: str) -> nysbench.Approximation:
    kind = "selector" if name == "rpcholesky" else "method"
    return nysbench.approximate(problem, rank=RANK, **{kind: name})


def race(problem: nysbench.Problem, y: np.ndarray, names: list[str]) -> np.ndarray:
    """For each method: the steps, the seconds to build, and those in all, storing K included."""
    start, product, results = time.perf_counter(), repeated_product(problem), []
    product(y[:, None])  # the first one stores what fits
    storing = time.perf_counter() - start

    def system(V: np.ndarray) -> np.ndarray:
        return product(V) + problem.noise[:, None] * V

    for name in names:
        start = time.perf_counter()
        approx = approximate(problem, name)
        found = krylov_solve(system, approx.preconditioner().dot, y[:, None], TOL, 5000)
        assert found.converged
        seconds = storing + time.perf_counter() - start
        results.append([found.iterations, approx.build_seconds, seconds])
    return np.array(results)


def problems(sets: dict, rows: int):
    for name, settings in sets.items():
        X, y = load(name, rows)
        for kernel, (sigma, noise) in zip(("gaussian", "matern"), settings, strict=True):
            label = f"{name} | {len(X)} | {kernel}:sigma={sigma} | {noise}"
            yield label, nysbench.Problem(X, f"{kernel}:sigma={sigma}", noise=noise), y


def geometric_mean(values: list) -> np.ndarray:
    return np.exp(np.log(values).mean(axis=0))


def best_bandwidths(sets: dict) -> None:
    print("set | n | kernel | noise | steps, rpcholesky | ours | seconds, rpcholesky | ours")
    ratios = []
    for label, problem, y in problems(sets, 20_000):
        theirs, ours = race(problem, y, ["rpcholesky", "nystrom-vecchia"])
        ratios.append(theirs / ours)
        print(f"{label} | {theirs[0]:.0f} | {ours[0]:.0f} | {theirs[2]:.1f} | {ours[2]:.1f}")
    steps, _, seconds = geometric_mean(ratios)
    print(f"Geometric means: {steps:.1f} times fewer steps, {seconds:.1f} times sooner.")


def settings() -> None:
    results = [race(problem, y, SETTINGS) for _, problem, y in problems(TUNED_ON, 6000)]
    print("method | steps | seconds to build (geometric means)")
    for name, (steps, seconds, _) in zip(SETTINGS, geometric_mean(results), strict=True):
        print(f"{name} | {steps:.1f} | {seconds:.2f}")


def smooth() -> None:
    """The noise is set so that T, the trace of rpcholesky's residual over the noise, is given."""
    print("set | kernel | T | steps, rpcholesky | nystrom-vecchia | with adaptive=false")
    names = ["rpcholesky", "nystrom-vecchia", "nystrom-vecchia:adaptive=false"]
    for name in SMOOTH:
        X, y = load(name)
        median = nysbench.Problem(X, "gaussian:sigma=median").kernel.sigma
        for kernel in (f"gaussian:sigma={median * min(X.shape[1], 8) / 6:.3g}", "matern:sigma=2r"):
            problem = nysbench.Problem(X, kernel)
            residual = len(X) - np.square(approximate(problem, "rpcholesky").factor).sum()
            for trace in (100, 3000):
                steps = race(problem.with_noise(residual / trace), y, names)[:, 0]
                print(name, kernel, trace, *steps.astype(int), sep=" | ")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.set_defaults(run=partial(best_bandwidths, TUNED_ON))
    for flag, run, text in [
        ("--held-out", partial(best_bandwidths, HELD_OUT), "sets that no default was tuned on"),
        ("--settings", settings, "other splits of the budget"),
        ("--smooth", smooth, "smooth kernels, where low rank may win"),
    ]:
        parser.add_argument(flag, dest="run", action="store_const", const=run, help=text)
    warnings.simplefilter("ignore", nysbench.NysbenchWarning)
    approximate(nysbench.Problem(np.eye(300)[:, :2], "matern"), "vecchia").solve(np.ones(300))
    parser.parse_args().run()
