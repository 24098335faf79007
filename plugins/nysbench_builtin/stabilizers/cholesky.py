"""Triangular cores for PSD kernels, and the default that picks between them and `eigh`."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

import nysbench
from nysbench import Core, Landmarks, Problem
from nysbench.toolkit import EPSILON, Floats, as_nonnegative
from nysbench_builtin.stabilizers.spectral import Eigh

# A pivot under this share of the largest diagonal entry is rounding error.
ROUNDING_LEVEL = 16 * EPSILON


def pivoted_core(W: Floats, inverts_W: bool) -> Core:
    tolerance = ROUNDING_LEVEL * max(float(W.diagonal().max()), 0.0)
    upper, pivots, rank, _ = lapack.dpstrf(W, tol=tolerance)
    cutoff = tolerance if inverts_W else None
    if rank == 0:
        return Core(np.empty((len(W), 0)), cutoff=cutoff, psd_residual=True)
    # Pivoting grades the triangle, so its inverse is as accurate as solving with it, and
    # multiplying is quicker.
    inverse = np.triu(lapack.dtrtri(upper[:rank, :rank])[0])
    return Core(inverse, columns=pivots[:rank] - 1, cutoff=cutoff, psd_residual=True)


@dataclass(frozen=True)
class Cholesky(nysbench.Stabilizer):
    """Pivoted Cholesky of W, stopped at rounding level: half the operations of eigh."""

    name = "cholesky"
    needs_psd = True

    def factorize(self, problem: Problem, landmarks: Landmarks, rank: int) -> Core:
        return landmarks.core or pivoted_core(problem.core(landmarks), inverts_W=True)


@dataclass(frozen=True)
class Shift(nysbench.Stabilizer):
    """W + beta I in place of W. Unlike a ridge, it leaves the target matrix alone."""

    name = "shift"
    needs_psd = True
    beta: float = 1e-9

    def __post_init__(self) -> None:
        as_nonnegative(self.beta, "beta")

    def factorize(self, problem: Problem, landmarks: Landmarks, rank: int) -> Core:
        shifted = problem.core(landmarks) + self.beta * np.eye(len(landmarks))
        return pivoted_core(shifted, inverts_W=self.beta == 0)


@dataclass(frozen=True)
class Auto(nysbench.Stabilizer):
    """The selector's own factor if it has one; else cholesky if the kernel is PSD; else eigh."""

    name = "auto"

    def factorize(self, problem: Problem, landmarks: Landmarks, rank: int) -> Core:
        choice = Cholesky() if problem.kernel.positive_semidefinite else Eigh()
        return landmarks.core or choice.factorize(problem, landmarks, rank)
