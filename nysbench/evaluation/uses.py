"""Use an approximation once in each way, to find what that costs and what it gives."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nysbench.approximation.approximation import Approximation
from nysbench.errors import NotApplicableError, describe_exception, ignored_warnings
from nysbench.numerics.arrays import Floats, sample_rows
from nysbench.numerics.stopwatch import Stopwatch
from nysbench.problem.counting import entry_counter

USES = ("product", "solve", "logdet", "condition", "predict")
PREDICTED_POINTS = 1000  # enough for their cost to outweigh that of a call


class Use(NamedTuple):
    seconds: float
    evaluations: int
    values: Floats  # flat, and empty for conditioning


def try_uses(
    approx: Approximation, before: Callable[[str], None] = lambda use: None
) -> tuple[dict[str, Use], dict[str, str]]:
    """Make the first call of each use, which does any work that the method has put off.

    Returns the uses that apply, and the error of each that failed. Only a failed product raises:
    a singular matrix, for one, has no solve, and may still be a good approximation.
    """
    problem, found, failed = approx.problem, {}, {}
    V = np.random.default_rng(0).standard_normal((problem.n, 1))
    predictor = functools.cache(lambda: approx.operator.predictor(V.copy()))

    def condition() -> list[float]:
        predictor()
        return []

    def predict() -> Any:
        return predictor()(problem.X[sample_rows(problem.n, PREDICTED_POINTS)])

    calls = lambda: approx @ V, lambda: approx.solve(V), approx.logdet, condition, predict
    for use, call in zip(USES, calls, strict=True):
        before(use)
        entries = entry_counter(problem)
        try:
            with ignored_warnings(Warning), Stopwatch() as watch:
                values = call()
            found[use] = Use(watch.seconds, entries(), np.array(values, dtype=float).ravel())
        except NotApplicableError:
            pass
        except Exception as error:
            if use == "product":
                raise
            failed[use] = describe_exception(error)
    return found, failed


def repeated_products(approx: Approximation, count: int) -> Floats:
    """Multiply by that many vectors, one at a time as an iteration does. Gives the last product."""
    v = np.sin(np.arange(approx.problem.n))  # far quicker to make than a product, unlike a draw
    return np.asarray([approx @ np.roll(v, shift) for shift in range(count)][-1])


def entries_in_use(uses: dict[str, Use]) -> int:
    """The kernel entries that an operator evaluates in place of storing them.

    They are a product's, since an iterative solve evaluates those many times over. If a product
    evaluates none, the next use that does counts. Predictions need entries that no method stores.
    """
    counts = (each.evaluations for use, each in uses.items() if use != "predict")
    return next(filter(None, counts), 0)
