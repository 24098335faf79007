"""The cost of judging an approximation, and of starting up."""

import math

import nysbench

from .workload import ERROR_FLOOR, FEW_POINTS, RANK, Suite, names, points, warmed_up


class Metrics(Suite):
    params = (names("metric"),)

    def setup(self, name: str) -> None:
        X = points(FEW_POINTS)
        rows = nysbench.select(X, RANK).indices

        def evaluate() -> float:
            # A new problem each time, or K's norms and spectrum would come from its cache.
            approx = nysbench.approximate(X, "gaussian", landmarks=rows)
            return nysbench.evaluate(approx, name)[name]

        self.evaluate = warmed_up(evaluate)

    def time_evaluate(self, name: str) -> None:
        self.evaluate()

    def peakmem_evaluate(self, name: str) -> None:
        self.evaluate()

    def track_value(self, name: str) -> float:
        value = self.evaluate()
        return value if math.isnan(value) else max(value, ERROR_FLOOR)


def timeraw_import_command_line() -> str:
    return "import nysbench.cli"
