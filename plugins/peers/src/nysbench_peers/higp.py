"""HiGP's products and its AFN preconditioner, by its interface for them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import nysbench
from nysbench.toolkit import Floats, KrylovIteration, as_count
from nysbench_peers.common import ForeignProduct, diagonal, scaled, seed, translated

_FORMS = {"gaussian": (1, 0.5**0.5), "matern 1.5": (2, 1.0), "matern 2.5": (3, 1.0)}


def _arguments(problem: nysbench.Problem, rng: np.random.Generator) -> dict[str, Any]:
    kind, length = translated(problem, _FORMS)
    data = np.ascontiguousarray(scaled(problem).T)
    return {"data": data, "kernel_type": kind, "l": length, "f": 1.0, "seed": seed(rng)}


def _times(matrix: Any, V: Floats) -> Floats:
    return np.reshape(matrix.matmul(np.ascontiguousarray(V.T)), V.T.shape).T


@dataclass(frozen=True)
class Product(nysbench.Method):
    """HiGP's H² matrix in up to three dimensions, at the tolerance (10 / rank)^4."""

    name, library = "higp-h2", "higp"
    opaque = needs_psd = True

    def approximate(
        self, problem: nysbench.Problem, rank: int, rng: np.random.Generator
    ) -> nysbench.Operator:
        import higp_cext

        arguments, tol = _arguments(problem, rng), min((10 / rank) ** 4, 0.1)
        scaled(problem, most=3)
        matrix = higp_cext.krnlmat.setup(**arguments, s=0.0, h2_tol=tol)
        return ForeignProduct(problem, lambda V: _times(matrix, V))


@dataclass(frozen=True)
class AFN(nysbench.Solver):
    """Conjugate gradients on HiGP's products, with its adaptive factorized Nyström preconditioner.

    Parameters
    ----------
    rank : int, default 200
        The number of landmarks.
    fill : int, default 50
        The entries in each row of the sparse factor.
    """

    name, library = "higp-afn", "higp"
    opaque = needs_psd = True
    rank: int = 200
    fill: int = 50

    def __post_init__(self) -> None:
        as_count(self.rank, "rank")
        as_count(self.fill, "fill", least=0)

    def iterate(
        self, problem: nysbench.Problem, B: Floats, tol: float, rng: np.random.Generator
    ) -> Iterator[Any]:
        import higp_cext

        arguments: dict[str, Any] = _arguments(problem, rng) | {"s": diagonal(problem)}
        if problem.n <= self.rank + self.fill:
            raise nysbench.NotApplicableError("It needs more points than its rank and fill.")
        # Asked for an H² matrix in more dimensions, it ends the process.
        matrix = higp_cext.krnlmat.setup(**arguments, use_h2=int(len(arguments["data"]) <= 3))
        inverse = higp_cext.precond.setup_afn(**arguments, rank=self.rank, lfil=self.fill)
        iteration = KrylovIteration(lambda V: _times(matrix, V), B, tol, definite=True)
        yield from iteration.steps(lambda V: _times(inverse, V))
