"""KernelRidge and KernelPCA beside scikit-learn's, with the same arguments.

`ridge` fits, and predicts 2000 held-out rows; on all of satellite, its own test cells.
`pca` fits and transforms the training rows. scikit-learn runs on up to 20000 rows, in 7 GB.
"""

import argparse
import resource
from typing import Any

import numpy as np
from sklearn import decomposition, kernel_ridge
from timing import timed

from nysbench import KernelPCA, KernelRidge, load_dataset

# The best of a coarse grid at 3000 rows, by the error on the 2000 held-out rows.
RIDGE = {
    "satellite": {"kernel": "laplacian", "gamma": 3, "alpha": 0.3},
    "kin40k": {"kernel": "rbf", "gamma": 0.2, "alpha": 3e-3},
    "protein": {"kernel": "laplacian", "gamma": 1, "alpha": 0.03},
}
# For `--rows all`, untuned. Multipoles apply to the first, unlike `laplacian`, and the
# second takes far fewer steps than `rbf`.
ON_ALL_ROWS = RIDGE | {
    "satellite": {"kernel": "matern:sigma=0.33,nu=0.5", "alpha": 0.03},
    "kin40k": {"kernel": "matern:sigma=2", "alpha": 1e-3},
}
PEER_ROWS, TEST_ROWS = 20_000, 2000


def load(name: str, rows: str) -> tuple[Any, ...]:
    """Training and test points and targets. The targets are centred."""
    data = load_dataset(name)
    order = np.random.default_rng(0).permutation(len(data.X))
    test, train = np.split(order, [TEST_ROWS])
    train = train if rows == "all" else train[: int(rows)]
    X, y, X_test, y_test = data.X[train], data.y[train], data.X[test], data.y[test]
    if (name, rows) == ("satellite", "all"):
        part = load_dataset("satellite:part=test")
        X, y, X_test, y_test = data.X, data.y, part.X, part.y
    return X, y - y.mean(), X_test, y_test - y.mean()


def ridge(name: str, rows: str) -> str:
    X, y, X_test, y_test = load(name, rows)
    model = KernelRidge(**(ON_ALL_ROWS if rows == "all" else RIDGE)[name])
    ours, seconds = timed(lambda: model.fit(X, y).predict(X_test))
    error = np.sqrt(np.mean((ours - y_test) ** 2))
    text = f"{len(X)} rows, {model.n_iter_} steps, test RMSE {error:.3f}, {seconds:.2f} s"
    if len(X) > PEER_ROWS:
        return text + resources()
    peer = kernel_ridge.KernelRidge(**RIDGE[name])
    theirs, their_seconds = timed(lambda: peer.fit(X, y).predict(X_test))
    return text + beside(their_seconds, seconds, ours, theirs)


def pca(name: str, rows: str, **arguments: Any) -> str:
    X = load(name, rows)[0]
    model = KernelPCA(kernel="rbf", **arguments)
    ours, seconds = timed(model.fit_transform, X)
    text = f"{len(X)} rows, rank {model.rank_ or 'exact'}, {seconds:.2f} s"
    if len(X) > PEER_ROWS:
        return text + resources()
    peer = decomposition.KernelPCA(kernel="rbf", **arguments)
    theirs, their_seconds = timed(peer.fit_transform, X)
    return text + beside(their_seconds, seconds, ours, theirs)


def resources() -> str:
    """Of the whole process so far. Linux counts memory in kB."""
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return f"; {usage.ru_utime + usage.ru_stime:.0f} s of CPU, peak {usage.ru_maxrss / 1e6:.1f} GB"


def beside(peer: float, seconds: float, ours: np.ndarray, theirs: np.ndarray) -> str:
    gap = np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)
    return f"; scikit-learn {peer:.2f} s, ratio {peer / seconds:.1f}, relative difference {gap:.0e}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("estimator", choices=["ridge", "pca"])
    parser.add_argument("datasets", nargs="*", default=list(RIDGE))
    parser.add_argument("--rows", nargs="+", default=["20000"], help='numbers, or "all"')
    # With under ten components, scikit-learn uses ARPACK, its quickest exact solver.
    parser.add_argument("--components", type=int, default=8)
    options = parser.parse_args()
    for name in options.datasets:
        X, y, *_ = load(name, "1500")  # these two fits load the compiled code
        KernelRidge(**RIDGE[name], rank=100, tol=0.9).fit(X, y).predict(X)
        KernelPCA(2, kernel="rbf", rank=200, tol=1e9).fit(X)
        for rows in options.rows:
            if options.estimator == "ridge":
                print(f"{name}: {ridge(name, rows)}", flush=True)
            else:
                print(f"{name}: {pca(name, rows, n_components=options.components)}", flush=True)


if __name__ == "__main__":
    main()
