"""Time `approximate(tol=...)` by `adaptive` and by `rpcholesky`, search and checks included.

python benchmarks/tolerance.py
"""

from timing import timed

import nysbench

CASES = [
    ("swiss-roll:n=20000", "gaussian:sigma=0.7", 1e-3),
    ("friedman:n=30000", "matern:sigma=6", 4e-4),
    ("pol", "gaussian:sigma=8", 4e-4),
    ("protein", "matern:sigma=3", 1e-3),
    ("covertype:rows=100000", "gaussian:sigma=12", 1e-3),
]

if __name__ == "__main__":
    print("data | method | rank | seconds")
    for number, (name, kernel, tol) in enumerate([CASES[0], *CASES]):
        X = nysbench.load_dataset(name).X
        for method in ("adaptive", "rpcholesky"):
            approx, seconds = timed(nysbench.approximate, X, kernel, tol=tol, method=method)
            if number:  # the first pass loads the compiled loops
                print(f"{name} | {method} | {approx.rank} | {seconds:.1f}", flush=True)
