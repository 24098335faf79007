"""Time, memory and accuracy of every registered component."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar

import numpy as np

import nysbench

from .workload import (
    FEW_POINTS,
    NOISE,
    POINTS,
    RANK,
    SMALL,
    SOLVER_STEPS,
    SYSTEM_POINTS,
    Suite,
    error_of,
    factored,
    names,
    on_largest_problem,
    own_memory,
    points,
    warmed_up,
)


class _Factoring(Suite):
    factorize: Callable[[], nysbench.Approximation]

    def time_factor(self, name: str) -> None:
        self.factorize()

    @own_memory
    def track_memory(self, name: str) -> None:
        self.factorize()

    def track_error(self, name: str) -> float:
        return error_of(self.factorize())


class Methods(_Factoring):
    params = (names("method"),)

    def setup(self, name: str) -> None:
        self.factorize = on_largest_problem(partial(factored, method=name))


class IndefiniteMethods(Suite):
    params = (names("method"),)  # asv skips those that need a PSD kernel

    def setup(self, name: str) -> None:
        self.factorize = on_largest_problem(partial(factored, method=name), "sigmoid")

    def track_error(self, name: str) -> float:
        return error_of(self.factorize())


class PlanarMethods(Suite):
    """The methods that exploit a low dimension."""

    params = (["hierarchical", "vecchia", "nystrom-vecchia"][: 1 if SMALL else None],)

    def setup(self, name: str) -> None:
        X = nysbench.load_dataset("plane", n=POINTS).X
        problem = nysbench.Problem(X, "matern:sigma=0.1", noise=NOISE)
        self.build = partial(factored, problem, 3 * RANK, method=name)  # room for the near field
        self.approx = self.build()
        self.multiply = warmed_up(lambda: self.approx @ X[:, 0])

    def time_build(self, name: str) -> None:
        self.build()

    def time_product(self, name: str) -> None:
        self.multiply()

    def track_error(self, name: str) -> float:
        return error_of(self.approx)


class Preconditioners(Suite):
    """Every method as an operator, whatever its structure, on a problem with noise."""

    params = (["nystrom-vecchia"] if SMALL else names("method"),)

    def setup(self, name: str) -> None:
        def build(problem: nysbench.Problem) -> nysbench.Approximation:
            return factored(problem.with_noise(NOISE), method=name)

        self.build, self.approx = build, on_largest_problem(build, "matern")()
        self.b = np.ones(self.approx.problem.n)
        warmed_up(lambda: self.approx.solve(self.approx @ self.b))

    def time_product(self, name: str) -> None:
        self.approx @ self.b

    def time_solve(self, name: str) -> None:
        self.approx.solve(self.b)

    def track_pcg_iterations(self, name: str) -> float:
        approx = self.build(nysbench.Problem(points(FEW_POINTS), "matern:sigma=1"))
        return nysbench.evaluate(approx, "pcg_iterations")["pcg_iterations"]


class Solvers(Suite):
    """Every solver, for a limited number of steps, so that a slow one is tracked too."""

    params = (names("solver"),)

    def setup(self, name: str) -> None:
        X = points(SYSTEM_POINTS)
        problem = nysbench.Problem(X, "matern:sigma=1", noise=10 * NOISE)
        steps = None if name == "auto" else SOLVER_STEPS  # with a limit, it would be `krylov`
        self.run = partial(nysbench.solve, problem, np.sin(X[:, 0]), solver=name, max_steps=steps)
        self.found = warmed_up(self.run)()

    def time_solve(self, name: str) -> None:
        self.run()

    @own_memory
    def track_memory(self, name: str) -> None:
        self.run()

    def track_kernel_evaluations(self, name: str) -> int:
        return int(self.found.history["kernel_evaluations"].max())

    def track_residual(self, name: str) -> float:
        return max(self.found.residual, 1e-6)  # anything under tol is as good


class ExactSolves(Suite):
    """The default `solve` on many points, and the time to build its preconditioner."""

    CASES: ClassVar[dict[str, tuple[int, int, str]]] = {
        "2-d-rough": (60_000, 2, "matern:sigma=0.1,nu=0.5"),
        "3-d-smooth": (30_000, 3, "gaussian:sigma=0.3"),
        "10-d": (50_000, 10, "matern:sigma=0.5"),
        "54-d": (20_000, 54, "gaussian:sigma=3"),
    }
    params, repeat = (list(CASES)[: 1 if SMALL else None],), 1

    def setup(self, name: str) -> None:
        n, d, kernel = self.CASES[name]
        X = np.random.default_rng(0).random((FEW_POINTS if SMALL else n, d))
        self.problem, self.b = nysbench.Problem(X, kernel, noise=10 * NOISE), np.sin(3 * X[:, 0])
        few = nysbench.Problem(X[:10_000], kernel, noise=1.0)
        nysbench.solve(few, self.b[:10_000], rank=40, tol=0.1)  # loads the compiled loops

    def time_solve(self, name: str) -> None:
        nysbench.solve(self.problem, self.b)

    def time_preconditioner(self, name: str) -> None:
        factored(self.problem, method="nystrom-vecchia")

    @own_memory
    def track_memory(self, name: str) -> None:
        nysbench.solve(self.problem, self.b)


class Selectors(Suite):
    params = (names("selector"),)

    def setup(self, name: str) -> None:
        self.select = on_largest_problem(
            lambda problem: nysbench.select(problem, RANK, name, seed=0)
        )
        (self.problem,) = self.select.args

    def time_select(self, name: str) -> None:
        self.select()

    @own_memory
    def track_memory(self, name: str) -> None:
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

    @own_memory
    def track_memory(self, name: str) -> None:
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

    @own_memory
    def track_memory(self, name: str) -> None:
        self.select()

    def track_discrepancy(self, name: str) -> float:
        generator, rng = nysbench.resolve("generator", name), np.random.default_rng(0)
        return float(
            nysbench.star_discrepancy(generator.generate(np.zeros(2), np.ones(2), 256, rng))
        )


class Stabilizers(_Factoring):
    params = (names("stabilizer"),)

    def setup(self, name: str) -> None:
        problem = nysbench.Problem(points(), "gaussian")
        count = nysbench.resolve("stabilizer", name).landmarks_needed(RANK)
        landmarks = nysbench.select(problem, count)
        self.factorize = warmed_up(partial(factored, problem, stabilizer=name, landmarks=landmarks))
