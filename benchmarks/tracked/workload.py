"""The data and the error measure that all suites share."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

import nysbench

# CI checks only that the benchmarks run.
SMALL = bool(os.environ.get("NYSBENCH_ASV_SMALL"))
POINTS, RANK = (400, 20) if SMALL else (50_000, 200)
FEW_POINTS = 400 if SMALL else 2000  # for a method that refuses many
# asv would call a step from 1e-16 to 2e-16 a regression.
ERROR_FLOOR = 1e-12


class Suite:
    param_names = ("name",)
    timeout = 300
    number = 1
    repeat = (3, 10, 2.0)
    warmup_time = 0  # the set-up does it


def names(kind: str) -> list[str]:
    found = nysbench.available(kind)
    return found[:2] if SMALL else found


def points(n: int = POINTS) -> np.ndarray:
    return nysbench.load_dataset("clusters", n=n, d=12, seed=0).X


def error_of(approx: nysbench.Approximation) -> float:
    return max(nysbench.evaluate(approx, "spectral_rel", rows=2000)["spectral_rel"], ERROR_FLOOR)


def warmed_up(step: Callable[[], Any]) -> Callable[[], Any]:
    """The step, once it has run. asv skips a benchmark whose set-up raises NotImplementedError."""
    try:
        step()
    except nysbench.InputError as error:
        raise NotImplementedError(str(error)) from error
    return step
