"""Time load_dataset against pandas.read_csv on Covertype saved as CSV.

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
        pd.DataFrame(X.astype(int)).add_prefix("x").to_csv(path, index=False)
        del X
        rounds = [
            (seconds(pd.read_csv, path), seconds(nysbench.load_dataset, path))
            for _ in range(ROUNDS)
        ]
    theirs, ours = map(min, zip(*rounds, strict=True))
    print(f"pandas.read_csv        {theirs:.2f} s")
    print(f"nysbench.load_dataset  {ours:.2f} s, with its checks and standardizing")
    print(f"ratio                  {ours / theirs:.2f}")


if __name__ == "__main__":
    main()
