"""Translate a problem into the terms that other libraries share."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

import nysbench
from nysbench.toolkit import Floats

T = TypeVar("T")


def translated(problem: nysbench.Problem, forms: Mapping[str, T]) -> T:
    """Look the kernel up, by a name such as "gaussian" or "matern 1.5", or else decline."""
    kernel: Any = problem.kernel
    name = f"matern {kernel.nu:g}" if kernel.name == "matern" else kernel.name
    if name not in forms or not isinstance(kernel, nysbench.RadialKernel):
        raise nysbench.NotApplicableError(f"It has only these kernels: {', '.join(forms)}.")
    return forms[name]


def scaled(problem: nysbench.Problem, points: Floats | None = None, most: int = 0) -> Floats:
    """Give the points in units of the kernel's sigma. Declines more than `most` dimensions."""
    kernel: Any = problem.kernel
    X = kernel.coordinates(problem.X if points is None else points) / np.asarray(kernel.sigma)
    if most and X.shape[1] > most:
        raise nysbench.NotApplicableError(f"It takes at most {most} dimensions.")
    return np.ascontiguousarray(X)


def diagonal(problem: nysbench.Problem) -> float:
    """Give the ridge plus the noise. Declines noise that differs between the points."""
    if np.ptp(problem.noise):
        raise nysbench.NotApplicableError("It takes one noise variance for all points.")
    return float(problem.ridge + problem.noise[0])


def seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))


class Foreign(nysbench.Operator):
    """An operator that another library holds. Its storage is unknown, so it counts as dense."""

    def __init__(self, problem: nysbench.Problem) -> None:
        self.stored_numbers = problem.n**2


class ForeignProduct(Foreign):
    """Adds the ridge and the noise to another library's product with K."""

    def __init__(self, problem: nysbench.Problem, multiply: Callable[[Floats], Floats]) -> None:
        super().__init__(problem)
        self._multiply, self._diagonal = multiply, problem.ridge + problem.noise[:, None]

    def matmat(self, V: Floats) -> Floats:
        return np.reshape(self._multiply(V), V.shape) + self._diagonal * V
