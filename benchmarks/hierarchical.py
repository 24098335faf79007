"""The method `hierarchical`: `python benchmarks/hierarchical.py [accuracy growth peer]`."""

import sys

import numpy as np
from scipy.sparse.linalg import eigsh
from timing import timed

import nysbench


def build(X, kernel, tol):
    return nysbench.approximate(X, kernel, tol=tol, method="hierarchical")


def accuracy(n=6000):
    """On sets and kernels that no constant was tuned on, against the exact 2-norm."""
    rng = np.random.default_rng(7)
    u, v = rng.uniform(0, 2 * np.pi, (2, n))
    satellite = nysbench.load_dataset(f"satellite:rows={n}").X
    sets = {
        "`plane`": nysbench.load_dataset(f"plane:n={n}").X,
        "`satellite`, with copies": satellite[rng.integers(0, n, n)],
        "Torus": np.c_[(2 + np.cos(v)) * np.cos(u), (2 + np.cos(v)) * np.sin(u), np.sin(v)],
        "Curve in 6-D": np.cos(u[:, None] * np.arange(1, 7)),
        "`clusters:d=3`": nysbench.load_dataset(f"clusters:n={n},d=3").X,
    }
    kernels = "inverse-multiquadric:sigma=0.1r", "matern:nu=2.5,sigma=0.01r", "thin-plate"
    print("| Points | 1e-3 | 1e-6 | 1e-10 | Largest error over `tol` |\n|---|---|---|---|---|")
    for name, X in sets.items():
        stored, worst = np.zeros(3), 0.0
        for kernel in kernels:
            problem = nysbench.Problem(X, kernel)
            norm = two_norm(problem.system)
            for position, tol in enumerate((1e-3, 1e-6, 1e-10)):
                approx = build(problem, None, tol)
                stored[position] = max(stored[position], approx.stored_numbers / n)
                worst = max(worst, two_norm(problem.system - approx) / norm / tol)
        print(f"| {name} |", *(f"{each:.0f} |" for each in stored), f"{worst:.2f} |")


def two_norm(operator):
    v = np.random.default_rng(0).normal(size=operator.shape[0])
    if not (operator @ v).any():
        return 0.0
    return abs(eigsh(operator, 1, v0=v, ncv=8, tol=0.02, return_eigenvectors=False)[0])


def growth():
    print("| Points | Numbers a point | Build | Product | Exact product |\n|---|---|---|---|---|")
    for n in (20_000, 100_000, 200_000, 1_000_000):
        X = np.random.default_rng(0).random((n, 2))
        approx, seconds = timed(lambda X=X: build(X, "matern:sigma=0.1", 1e-6))
        product = timed(lambda a=approx, X=X: a @ X[:, 0], repeats=3)[1]
        exact = timed(lambda a=approx, X=X: a.problem @ X[:, 0])[1] if n == 200_000 else None
        cells = f"{approx.stored_numbers / n:.0f} | {seconds:.1f} s | {product:.3f} s"
        print(f"| {n} | {cells} | {f'{exact:.1f} s' if exact else ''} |", flush=True)


def peer(n=50_000):
    """The exponential kernel in the unit cube, with each product's error on 500 exact rows."""
    import ferreus_bbfmm as fmm

    rng = np.random.default_rng(0)
    X, v = rng.random((n, 3)), rng.normal(size=(n, 1))
    problem = nysbench.Problem(X, f"matern:nu=0.5,sigma={1 / 3}")
    exact = problem.block(slice(500), slice(None)) @ v

    def show(name, seconds, multiply):
        result, product = timed(multiply, repeats=2)
        error = np.linalg.norm(np.reshape(result, (n, 1))[:500] - exact) / np.linalg.norm(exact)
        print(f"| {name} | {error:.0e} | {seconds:.1f} s | {product:.2f} s |", flush=True)

    print("| Method | Error of the product | Build | Product |\n|---|---|---|---|")
    for tol in (1e-4, 1e-7):
        approx, seconds = timed(lambda tol=tol: build(problem, None, tol))
        name = f"`hierarchical`, `tol={tol:g}`, {approx.stored_numbers / n:.0f} numbers a point"
        show(name, seconds, lambda approx=approx: approx @ v)
    for order in (4, 6):
        kernel = fmm.KernelParams(fmm.FmmKernelType.ExponentialRbf)
        tree, seconds = timed(
            lambda order=order, kernel=kernel: fmm.FmmTree(X, order, kernel, True)
        )

        def multiply(tree=tree):
            tree.set_weights(v)
            return tree.evaluate(v, X)

        show(f"`ferreus-bbfmm`, order {order}", seconds, multiply)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, growth, peer)}
    build(np.random.default_rng(0).random((500, 2)), "matern", 1e-3) @ np.ones(500)  # compiles
    for name in sys.argv[1:] or parts:
        parts[name]()
