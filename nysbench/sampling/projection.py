"""Rayleigh-Ritz projection of a weighted sample of K on the span of some landmarks' columns."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from nysbench.numerics.arrays import EPSILON, Floats, Indices
from nysbench.numerics.interrupts import interruptibly
from nysbench.numerics.sizes import BLOCK_ENTRIES
from nysbench.numerics.tiled import SAFE_TO_SQUARE
from nysbench.numerics.triangular import times_upper
from nysbench.problem.problem import Problem
from nysbench.problem.types import Landmarks
from nysbench.sampling.residual import LowRankResidual
from nysbench.sampling.samples import WeightedSample

MAX_LEVERAGE = 0.75  # a row's leverage correction, 1 / (1 - leverage), is cut at 4 to limit noise
SINGULAR = 4 * EPSILON  # a reciprocal condition number at which an inverse has no correct digit
# Products with a basis are taken in float32 if that changes its unit vectors by less than this,
# which is under the sampling error. With fewer rows than the second number, little would be saved.
SINGLE_ERROR, SINGLE_FROM = 0.03, 10_000
KEPT_ENTRIES = 2**24  # of U: 134 MB
# Up to this condition number, the basis C R^-1 is orthonormal to 1e-7, and Q need not be formed.
WELL_CONDITIONED = 1e9
QR_BLOCK = 32  # columns, as in LAPACK


@dataclass(frozen=True, eq=False)
class EigenFit:
    """`K ~ U diag(values) U^T`, where `U = K[:, landmarks] mix` is nearly orthonormal.

    K has no ridge here, since that would add a spike to each landmark's column.
    """

    problem: Problem
    landmarks: Indices
    mix: Floats
    values: Floats

    def cut(self, rank: int) -> "EigenFit":
        """The first `rank` eigenpairs."""
        return replace(self, mix=self.mix[:, :rank].copy(), values=self.values[:rank])

    def ordered(self) -> "EigenFit":
        """The eigenpairs by falling magnitude in `K + ridge I`."""
        order = np.argsort(-np.abs(self.values + self.problem.ridge), kind="stable")
        return replace(self, mix=self.mix[:, order], values=self.values[order])

    def vectors(self, rows: Any) -> Floats:
        """These rows of U."""
        return kernel_times(self.problem, rows, self.landmarks, self.quick_mix)

    @cached_property
    def quick_mix(self) -> Floats:
        """`mix`, in float32 if that is accurate enough."""
        size = np.abs(self.values).max(initial=0.0) / math.sqrt(self.problem.n)  # of a column of K
        return self.mix.astype(_quickest_type(self.problem, size, self.mix), copy=False)

    def residual(self, many_passes: bool = False) -> LowRankResidual:
        keep = many_passes and self.problem.n * len(self.values) <= KEPT_ENTRIES
        vectors = self.vectors(slice(None)).__getitem__ if keep else self.vectors
        return LowRankResidual(self.problem, lambda rows: (vectors(rows),) * 2, self.values)


class SampleProjection:
    """`Q^T M Q`, for `M = D K[T, T] D` and an orthonormal basis Q of `D K[T, landmarks]`.

    Q also spans the vectors of the fit `extra`, whose landmarks must start with these.

    Attributes
    ----------
    unexplained : ndarray
        The part of each sampled diagonal entry of K that the landmarks don't explain. It
        represents no other row, so its weight is taken out of M.
    """

    def __init__(
        self,
        problem: Problem,
        landmarks: Indices,
        sample: WeightedSample,
        extra: EigenFit | None = None,
    ) -> None:
        self._problem, self._landmarks = problem, landmarks
        rows, weights, p = sample.rows, sample.sqrt_weights[:, None], sample.probabilities
        columns = weights * problem.block(rows, without_ridge(problem, landmarks))
        size = np.hypot.reduce(columns[:, np.abs(columns).max(axis=0).argmax()])
        if extra:
            step = kernel_times(problem, rows, extra.landmarks, extra.mix)
            columns = np.hstack([columns, weights * step])
        Q, self._mix = _orthonormal_basis(columns)
        dtype = _quickest_type(problem, size, self._mix[: len(landmarks)])
        if extra:
            plain, combined = np.split(self._mix, [len(landmarks)])
            self._landmarks, self._mix = extra.landmarks, extra.mix @ combined
            self._mix[: len(landmarks)] += plain
        Q, weights = (each.astype(dtype, "C", copy=False) for each in (Q, weights))
        image = weights * kernel_times(problem, rows, rows, weights * Q).astype(dtype, copy=False)
        self._core, self.unexplained = Q.T @ image, np.zeros(len(rows))
        if not sample.whole:
            # The diagonal of (I - Q Q^T) M (I - Q Q^T), corrected for each row's leverage.
            tail = (problem.diagonal(rows) - problem.ridge) / p
            tail -= np.einsum("ij,ij->i", 2 * image - Q @ self._core, Q)
            self.unexplained = (
                p * tail / (1 - np.minimum(np.einsum("ij,ij->i", Q, Q), MAX_LEVERAGE))
            )
            self._core -= (Q.T * (self.unexplained * (1 / p - 1)).astype(dtype)) @ Q

    def fit(self) -> EigenFit:
        values, vectors = interruptibly(
            np.linalg.eigh, np.add(self._core, self._core.T, dtype=float) / 2
        )
        mix = self._mix @ vectors[:, values != 0]
        return EigenFit(self._problem, self._landmarks, mix, values[values != 0]).ordered()


def _quickest_type(problem: Problem, size: float, mix: Floats) -> Any:
    """Choose the type for `C @ mix`, which is orthonormal, where C's columns have this norm."""
    with np.errstate(all="ignore"):
        error = np.finfo(np.float32).eps * size * np.linalg.norm(mix, axis=0).max(initial=0.0)
    in_range = 1 / SAFE_TO_SQUARE < size < SAFE_TO_SQUARE / problem.n
    return (
        np.float32 if problem.n >= SINGLE_FROM and in_range and error < SINGLE_ERROR else np.float64
    )


def _orthonormal_basis(columns: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis Q of the columns' numerical range, and X with `Q = columns X`."""
    if len(columns) * columns.shape[1] > BLOCK_ENTRIES and len(columns) > columns.shape[1]:
        R = interruptibly(lapack.dgeqrt, min(QR_BLOCK, columns.shape[1]), columns)[0]
        R = np.triu(R[: columns.shape[1]])
        if lapack.dtrcon(R)[0] * WELL_CONDITIONED > 1:
            times_upper(columns, inverse := np.ascontiguousarray(lapack.dtrtri(R)[0]))
            return columns, inverse
    Q, R = interruptibly(
        scipy.linalg.qr, columns, mode="economic", overwrite_a=True, check_finite=False
    )
    if lapack.dtrcon(R)[0] > SINGULAR:
        return Q, interruptibly(lapack.dtrtri, R)[0]
    U, values, Vt = interruptibly(np.linalg.svd, R)
    kept = values > EPSILON * values[0]
    return Q @ U[:, kept], Vt[kept].T / values[kept]


def without_ridge(problem: Problem, columns: Indices) -> Landmarks:
    """These rows as free points, whose columns get no ridge."""
    return Landmarks(problem.landmarks(columns).points)


def kernel_times(problem: Problem, rows: Indices | slice, columns: Indices, matrix: Any) -> Floats:
    """`K[rows, columns] @ matrix` without the ridge, a tile at a time."""
    height = len(range(problem.n)[rows] if isinstance(rows, slice) else rows)
    out = np.empty((height, matrix.shape[1]))

    def multiply(where: slice, tile: Floats) -> None:
        out[where] = tile.astype(matrix.dtype, copy=False) @ matrix

    problem.map_tiles(rows, without_ridge(problem, columns), multiply)
    return out
