"""The base class of solvers, and the result of running one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from nysbench.numerics.arrays import Floats
from nysbench.problem.problem import Problem
from nysbench.registry.interfaces import Component

if TYPE_CHECKING:
    import pandas as pd

LinearMap = Callable[[Floats], Floats]
Status = Literal[
    "converged",
    "stalled",
    "diverged",
    "NaN",
    "ended early",
    "out of steps",
    "out of time",
    "asymmetric",
]
HISTORY_COLUMNS = ["step", "seconds", "kernel_evaluations", "residual"]


class Step(NamedTuple):
    """The full form of what a solver yields. A factorization's result isn't counted as a step."""

    x: Floats
    estimate: Any = None
    counted: bool = True


class Solver(Component, ABC):
    """Base class of solvers of the exact system. Subclass it as a frozen dataclass with a `name`.

    Attributes
    ----------
    deterministic : bool
        Whether it ignores `rng`. A study then runs it once.
    needs_psd : bool
        Whether it needs a positive semidefinite kernel.
    handles_basis : bool
        Whether it reads `problem.basis`, and then yields the X of ``A X + P C = B`` and
        ``P^T X = 0``. If not, it is given P as more columns of B, and X is made from its solutions.
    """

    kind = "solver"
    deterministic: bool = False
    needs_psd: bool = False
    handles_basis: bool = False

    @abstractmethod
    def iterate(
        self, problem: Problem, B: Floats, tol: float, rng: np.random.Generator
    ) -> Iterator[Any]:
        """Yield ever better solutions of ``problem.system @ X = B``, until the caller stops.

        Parameters
        ----------
        problem : Problem
            The matrix and its noise.
        B : ndarray of shape (n, k)
            The right-hand sides, none of them zero. Leave them unchanged.
        tol : float
            The relative residual at which the caller will stop.
        rng : numpy.random.Generator
            The only source of randomness to use.

        Yields
        ------
        ndarray of shape (n, k), or (ndarray, float)
            X, which may be the same array each time; or X and an estimate of the largest relative
            residual. `solve` then spends a product on checking X only once that reaches `tol`.
        """


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of `solve`.

    Parameters
    ----------
    x : ndarray
        The solution, in the shape of b. Without convergence, the best one that was found.
    iterations : int
        The number of the solver's steps. A dense factorization takes none.
    residual : float
        `norm(b - A x - P c) / norm(b)`, computed on all rows. For several columns, the largest.
    converged : bool
        Whether `residual` is at most the tolerance.
    status : str
        "converged", "stalled", "diverged", "NaN", "ended early", "out of steps" or "out of time";
        or "asymmetric", if the kernel is, and `residual` is then an estimate.
    checkpoints : list of dict
        The rows of `history`.
    coefficients : ndarray of shape (p,) or (p, k), or None
        With a basis P, the c that goes with its columns as they were given.
    """

    x: Floats
    iterations: int
    residual: float
    converged: bool
    status: Status = field(default="converged", kw_only=True)
    checkpoints: list[dict[str, float]] = field(default_factory=list, kw_only=True, repr=False)
    coefficients: Floats | None = field(default=None, kw_only=True)

    @property
    def history(self) -> "pd.DataFrame":
        """The columns `step`, `seconds`, `kernel_evaluations` and `residual`, as a DataFrame.

        The costs are the solver's so far, without the checks. Between checks, the residual is
        the solver's own estimate, if it gives one. The last one is always computed from x.
        """
        import pandas as pd  # slow to import, and most solves don't need it

        return pd.DataFrame(self.checkpoints, columns=None if self.checkpoints else HISTORY_COLUMNS)
