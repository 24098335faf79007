"""Thin-plate splines beside SciPy's and ferreus_rbf's, in CPU seconds on one thread.

RAYON_NUM_THREADS=1 python benchmarks/interpolation.py [ferreus scipy growth]
"""

import resource
import sys
import time

import numpy as np
from scipy.interpolate import RBFInterpolator

import nysbench

NEW_POINTS, CHECKED = 300_000, 200


def wave(n, d):
    X = np.random.default_rng(1).random((n, d))
    return X, np.sin(9 * X[:, 0]) * np.cos(7 * X[:, -1] ** 2)


def named(name):
    data = nysbench.load_dataset(name)
    rows = np.unique(data.X, axis=0, return_index=True)[1]
    return data.X[rows], data.y[rows]


def run(fit, X, y, count=NEW_POINTS, repeats=1):
    """Give the seconds to fit and to evaluate, and the relative misfit at a sample of the data."""
    rng = np.random.default_rng(2)
    new, rows = rng.uniform(X.min(0), X.max(0), (count, X.shape[1])), rng.choice(len(X), CHECKED)
    times = []
    for _ in range(repeats):
        start = time.process_time()
        spline, middle = fit(X, y), time.process_time()
        spline(new)
        times.append((middle - start, time.process_time() - middle))
    return *np.min(times, axis=0), np.std(spline(X[rows]).ravel() - y[rows]) / np.std(y)


def ferreus_fit(X, y):
    from ferreus_rbf import RBFInterpolator, config, interpolant_config

    # It fits nothing on points in a unit box, so they are scaled up. Its tolerance is 1e-6 too.
    kind, scale = (
        interpolant_config.RBFKernelType.ThinPlateSpline,
        max(1000 / np.ptp(X, 0).max(), 1),
    )
    settings = interpolant_config.InterpolantSettings(kind)
    fitted = RBFInterpolator(
        scale * X, y[:, None], settings, params=config.Params(kind, test_unique=False)
    )
    return lambda new: fitted.evaluate(scale * new)


def ferreus():
    print("| Points | Fit | Evaluate | Misfit | `ferreus_rbf`: fit | Evaluate | Misfit |")
    sets = {"Square": wave(50_000, 2), "Cube": wave(50_000, 3), "`albatite`": named("albatite")}
    for name, (X, y) in sets.items():
        found = [run(fit, X, y) for fit in (nysbench.RBFInterpolator, ferreus_fit)]
        cells = ["{:.1f} s | {:.1f} s | {:.0e}".format(*each) for each in found]
        print(f"| {name}, {len(X)} |", " | ".join(cells), "|", flush=True)


def scipy():
    print("| Points | Dimensions | nysbench | SciPy |")
    for n, d in (100, 2), (300, 2), (1000, 2), (5000, 2), (15_000, 2), (15_000, 3):
        fits, repeats = (nysbench.RBFInterpolator, RBFInterpolator), 1 + 2000 // n
        ours, theirs = (sum(run(fit, *wave(n, d), n, repeats)[:2]) for fit in fits)
        print(f"| {n} | {d} | {ours:.2g} s | {theirs:.2g} s |", flush=True)


def growth():
    print("| Points | Fit | Evaluate | Misfit | Peak memory so far |")
    for X, y in named("baja"), wave(100_000, 2), wave(1_000_000, 2):
        cells = "{:.1f} s | {:.1f} s | {:.0e}".format(*run(nysbench.RBFInterpolator, X, y))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"| {len(X)} | {cells} | {peak:.1f} GB |", flush=True)


if __name__ == "__main__":
    with nysbench.limit_threads(1):
        run(nysbench.RBFInterpolator, *wave(10_000, 2))  # compiles
        for name in sys.argv[1:] or ["growth", "ferreus", "scipy"]:
            {"ferreus": ferreus, "scipy": scipy, "growth": growth}[name]()
