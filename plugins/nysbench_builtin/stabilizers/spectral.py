"""Cores from the eigendecomposition of W."""

import math
from dataclasses import dataclass

import numpy as np

import nysbench
from nysbench import Core, Landmarks, Problem
from nysbench.toolkit import EPSILON, Floats, as_nonnegative


def leading_eigenpairs(
    W: Floats, cutoff: float | None = None, most: int | None = None
) -> tuple[Floats, Floats, float]:
    """Eigenpairs above the cutoff (rounding level by default) by falling magnitude, and it."""
    values, vectors = np.linalg.eigh(W)
    if cutoff is None:
        cutoff = EPSILON * float(np.abs(values).max(initial=0.0))
    order = np.argsort(-np.abs(values), kind="stable")
    kept = order[np.abs(values[order]) > cutoff][:most]
    return values[kept], vectors[:, kept], cutoff


def factored(values: Floats, vectors: Floats, cutoff: float | None) -> Core:
    half = vectors / np.sqrt(np.abs(values))
    return Core(half, np.sign(values), cutoff=cutoff, psd_residual=True)


def explicit(values: Floats, vectors: Floats, cutoff: float) -> Core:
    """(C W+) C^T. Its rounding errors are too large to trust the residual to be PSD."""
    return Core((vectors / values) @ vectors.T, right=np.asarray, rank=len(values), cutoff=cutoff)


@dataclass(frozen=True)
class Eigh(nysbench.Stabilizer):
    """W's eigendecomposition in factored form, cut at rounding level. Keeps the signs."""

    name = "eigh"

    def factorize(self, problem: Problem, landmarks: Landmarks, rank: int) -> Core:
        return factored(*leading_eigenpairs(problem.core(landmarks)))


@dataclass(frozen=True)
class Pinv(nysbench.Stabilizer):
    """The explicit pseudoinverse, as the formula is written. Loses digits when W is near singular.

    The cutoff is m * epsilon * |W|, the default of MATLAB's and SciPy's pinv.
    """

    name = "pinv"

    def factorize(self, problem: Problem, landmarks: Landmarks, rank: int) -> Core:
        values, vectors, rounding = leading_eigenpairs(problem.core(landmarks))
        cutoff = len(landmarks) * rounding
        kept = np.abs(values) > cutoff
        return explicit(values[kept], vectors[:, kept], cutoff)


@dataclass(frozen=True)
class EpsPinv(nysbench.Stabilizer):
    """The pseudoinverse without singular values under an absolute eps (Cai, Nagy and Xi)."""

    name = "eps-pinv"
    eps: float = 1e-10
    explicit: bool = False

    def __post_init__(self) -> None:
        as_nonnegative(self.eps, "eps")

    def factorize(self, problem: Problem, landmarks: Landmarks, rank: int) -> Core:
        form = explicit if self.explicit else factored
        return form(*leading_eigenpairs(problem.core(landmarks), self.eps))


@dataclass(frozen=True)
class Oversampling(nysbench.Stabilizer):
    oversample: float = 2

    def __post_init__(self) -> None:
        if as_nonnegative(self.oversample, "oversample") < 1:
            raise nysbench.InputError(f"oversample must be at least 1, not {self.oversample!r}.")

    def landmarks_needed(self, rank: int) -> int:
        return math.ceil(self.oversample * rank)


@dataclass(frozen=True)
class Truncate(Oversampling):
    """Take oversample * rank landmarks, and keep W's largest eigenpairs (Nakatsukasa and Park)."""

    name = "truncate"

    def factorize(self, problem: Problem, landmarks: Landmarks, rank: int) -> Core:
        values, vectors, _ = leading_eigenpairs(problem.core(landmarks), most=rank)
        return factored(values, vectors, cutoff=None)
