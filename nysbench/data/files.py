"""Recognize a file's format and hand it to its reader."""

from pathlib import Path

import numpy as np

from nysbench.data.options import Options
from nysbench.data.table import Table, as_table
from nysbench.errors import InputError


def read_file(path: Path, options: Options) -> Table:
    import pandas as pd

    options.allow_only((), "this file")
    try:
        if path.suffix == ".npy":
            return as_table(np.load(path, allow_pickle=False), disposable=True)
        first = pd.read_csv(path, header=None, nrows=1)
        named = all(dtype.kind == "O" for dtype in first.dtypes)
        return as_table(pd.read_csv(path, header=0 if named else None))
    except (OSError, ValueError) as error:
        raise InputError(str(error)) from None
