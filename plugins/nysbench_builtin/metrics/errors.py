"""Norms of the error, absolute and over the same norm of the matrix."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import nysbench
from nysbench.toolkit import EPSILON, Floats


def ratio(error: float, norm: float) -> float:
    """A zero matrix, reproduced exactly, has no error."""
    return error / norm if norm else math.inf if error else 0.0


def remark_if_sampled(assessment: nysbench.Assessment, meaning: str = "") -> None:
    if assessment.sampled:
        assessment.remark(f"On {len(assessment.rows)} of {assessment.problem.n} rows{meaning}.")


@dataclass(frozen=True)
class NormError(nysbench.Metric):
    relative: ClassVar[bool] = False

    @abstractmethod
    def norm(self, matrix: Any, assessment: nysbench.Assessment) -> float: ...

    def compute(self, assessment: nysbench.Assessment) -> float:
        error = self.norm(assessment.residual, assessment)
        if self.relative:
            remark_if_sampled(assessment, ": an estimate for the whole matrix")
            return ratio(error, self.norm(assessment.target, assessment))
        remark_if_sampled(assessment, ": a lower bound for the whole matrix")
        return error


class Max(NormError):
    """The largest error of an entry."""

    name = "max"

    def norm(self, matrix: Any, assessment: nysbench.Assessment) -> float:
        return float(matrix.max_norm)

    def compute(self, assessment: nysbench.Assessment) -> float:
        psd = assessment.problem.kernel.positive_semidefinite
        large = len(assessment.rows) > 10_000 and not assessment.sampled
        if large and psd and assessment.approximation.core.psd_residual:
            return (MaxDiagonalRel() if self.relative else MaxDiagonal()).compute(assessment)
        return super().compute(assessment)


class Spectral(NormError):
    """The 2-norm of the error."""

    name = "spectral"

    def norm(self, matrix: Any, assessment: nysbench.Assessment) -> float:
        value, converged = matrix.spectral_norm
        if not converged:
            assessment.remark("The 2-norm did not converge; it is a lower bound.", doubtful=True)
        return float(value)


class Frobenius(NormError):
    """The Frobenius norm of the error."""

    name = "frobenius"

    def norm(self, matrix: Any, assessment: nysbench.Assessment) -> float:
        return float(matrix.frobenius_norm)


@dataclass(frozen=True)
class DiagonalError(nysbench.Metric):
    relative: ClassVar[bool] = False

    @abstractmethod
    def norm(self, diagonal: Floats) -> float: ...

    def compute(self, assessment: nysbench.Assessment) -> float:
        exact, residual = assessment.diagonals
        if len(exact) < assessment.problem.n:
            remark_if_sampled(assessment)
        elif assessment.sampled:
            assessment.remark(f"Exact, on all {len(exact)} rows.")
        error = self.norm(residual)
        return ratio(error, self.norm(exact)) if self.relative else error


class Trace(DiagonalError):
    """The trace of a PSD error, on all rows."""

    name = "trace"

    def norm(self, diagonal: Floats) -> float:
        return float(abs(diagonal).sum())  # rounding can push an entry below zero


class MaxDiagonal(DiagonalError):
    """The largest entry of a PSD error, from its diagonal, on all rows."""

    name = "max_diagonal"

    def norm(self, diagonal: Floats) -> float:
        return float(abs(diagonal).max())


class MaxRel(Max):
    """max, over the largest entry of K."""

    name = "max_rel"
    relative = True


class SpectralRel(Spectral):
    """spectral, over the 2-norm of K."""

    name = "spectral_rel"
    relative = True


class FrobeniusRel(Frobenius):
    """frobenius, over the Frobenius norm of K."""

    name = "frobenius_rel"
    relative = True


class TraceRel(Trace):
    """trace, over the trace of K."""

    name = "trace_rel"
    relative = True


class MaxDiagonalRel(MaxDiagonal):
    """max_diagonal, over the largest entry of K."""

    name = "max_diagonal_rel"
    relative = True


@dataclass(frozen=True)
class OptimalRel(nysbench.Metric):
    """The least spectral_rel that any matrix of the asked rank can have."""

    name = "optimal_rel"

    def compute(self, assessment: nysbench.Assessment) -> float:
        rank = assessment.approximation.requested_rank
        remark_if_sampled(assessment)
        if rank >= len(assessment.rows):
            return 0.0
        values = assessment.target.singular_values(rank + 1)
        if 0 < values[rank] < 4 * EPSILON * values[0]:
            assessment.remark("It is at rounding level, where only its smallness means anything.")
        return ratio(float(values[rank]), float(values[0]))
