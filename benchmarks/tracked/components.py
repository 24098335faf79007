"""Time, peak memory and accuracy of every registered component."""

import numpy as np

import nysbench

from .workload import FEW_POINTS, POINTS, RANK, Suite, error_of, names, points, warmed_up


class Selectors(Suite):
    params = (names("selector"),)

    def setup(self, name: str) -> None:
        for n in (POINTS, FEW_POINTS):
            self.problem = nysbench.Problem(points(n), "gaussian")
            try:
                self.select = warmed_up(lambda: nysbench.select(self.problem, RANK, name, seed=0))
                return
            except NotImplementedError:
                if n == FEW_POINTS:
                    raise

    def time_select(self, name: str) -> None:
        self.select()

    def peakmem_select(self, name: str) -> None:
        self.select()

    def track_error(self, name: str) -> float:
        return error_of(nysbench.approximate(self.problem, landmarks=self.select()))


class Kernels(Suite):
    params = (names("kernel"),)

    def setup(self, name: str) -> None:
        self.X = points()
        self.block = warmed_up(lambda: nysbench.Problem(self.X, name).block(None, slice(RANK)))

    def time_block(self, name: str) -> None:
        self.block()

    def peakmem_block(self, name: str) -> None:
        self.block()

    def track_error(self, name: str) -> float:
        return error_of(nysbench.approximate(self.X, name, RANK))


class Generators(Suite):
    params = (names("generator"),)

    def setup(self, name: str) -> None:
        X, selector = points(), f"anchor-net:generator={name}"
        self.select = warmed_up(lambda: nysbench.select(X, RANK, selector, seed=0))

    def time_anchor_net(self, name: str) -> None:
        self.select()

    def peakmem_anchor_net(self, name: str) -> None:
        self.select()

    def track_discrepancy(self, name: str) -> float:
        generator, rng = nysbench.resolve("generator", name), np.random.default_rng(0)
        return float(
            nysbench.star_discrepancy(generator.generate(np.zeros(2), np.ones(2), 256, rng))
        )


class Stabilizers(Suite):
    params = (names("stabilizer"),)

    def setup(self, name: str) -> None:
        problem = nysbench.Problem(points(), "gaussian")
        count = nysbench.resolve("stabilizer", name).landmarks_needed(RANK)
        landmarks = nysbench.select(problem, count)

        def factorize() -> nysbench.Approximation:
            approx = nysbench.approximate(problem, rank=RANK, stabilizer=name, landmarks=landmarks)
            approx.factors()
            return approx

        self.factorize = warmed_up(factorize)

    def time_factor(self, name: str) -> None:
        self.factorize()

    def peakmem_factor(self, name: str) -> None:
        self.factorize()

    def track_error(self, name: str) -> float:
        return error_of(self.factorize())
