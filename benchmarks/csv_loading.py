"""Time load_dataset against pandas.read_csv on Covertype saved as CSV.

The time of load_dataset includes its checks and standardizing. Run it as:

NYSBENCH_DATA=FOLDER python benchmarks/csv_loading.py
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd

import nysbench

ROUNDS = 3


def seconds(read: Callable[[Path], object], path: Path) -> float:
    """Processor time, which other work on the machine disturbs less than the clock."""
    start = time.process_time()
    read(path)
    return time.process_time() - start


def main() -> None:
    X = nysbench.load_dataset("covertype", standardize=False).X
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "covertype.csv")
        for spelling, dtype in (("2596", int), ("2596.0", float)):
            pd.DataFrame(X.astype(dtype)).add_prefix("x").to_csv(path, index=False)
            rounds = [
                (seconds(pd.read_csv, path), seconds(nysbench.load_dataset, path))
                for _ in range(ROUNDS)
            ]
            theirs, ours = map(min, zip(*rounds, strict=True))
            print(
                f"Cells like {spelling}: pandas.read_csv {theirs:.2f} s, "
                f"load_dataset {ours:.2f} s, ratio {ours / theirs:.2f}"
            )


if __name__ == "__main__":
    main()
