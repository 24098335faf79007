"""Interpolate or smooth scattered data by radial functions and a polynomial."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from nysbench.approximation.sums import KernelSums
from nysbench.errors import InputError, warn
from nysbench.kernels.radial import RadialKernel
from nysbench.numerics.arrays import EPSILON, Floats, Indices
from nysbench.numerics.sizes import BAND_ENTRIES, BLOCK_ENTRIES
from nysbench.numerics.threads import chunks, map_chunks
from nysbench.problem.basis import independent_mixing, monomials
from nysbench.problem.problem import Problem
from nysbench.solvers.driver import drive
from nysbench.solvers.interface import Solver
from nysbench.stored import stored

# The sums that check a fit, and those that evaluate it, may be off by this share of its tolerance.
SUM_SHARE = 0.1
# A fit that needs more steps is too ill-conditioned to reach its tolerance in them.
MAX_STEPS = 600
ROUNDING = 256 * EPSILON  # values that differ by less than this share of their size are equal


class Family(NamedTuple):
    """A radial function of `t = r^2`, its derivative by t, and the least degree that it needs.

    `power` is that of r, if the function's scale changes nothing but the unit of the smoothing.
    """

    profile: Any
    derivative: Any
    degree: int = -1
    power: int = 0


# The signs make each positive definite apart from its polynomials, so that smoothing smooths.
FAMILIES = {
    "linear": Family(lambda t: -np.sqrt(t), lambda t: -0.5 / np.sqrt(t), 0, 1),
    "thin_plate_spline": Family(lambda t: t * np.log(t) / 2, lambda t: (np.log(t) + 1) / 2, 1, 2),
    "cubic": Family(lambda t: t * np.sqrt(t), lambda t: 1.5 * np.sqrt(t), 1, 3),
    "quintic": Family(lambda t: -t * t * np.sqrt(t), lambda t: -2.5 * t * np.sqrt(t), 2, 5),
    "multiquadric": Family(lambda t: -np.sqrt(1 + t), lambda t: -0.5 / np.sqrt(1 + t), 0),
    "inverse_multiquadric": Family(lambda t: 1 / np.sqrt(1 + t), lambda t: -0.5 * (1 + t) ** -1.5),
    "inverse_quadratic": Family(lambda t: 1 / (1 + t), lambda t: -1 / (1 + t) ** 2),
    "gaussian": Family(lambda t: np.exp(-t), lambda t: -np.exp(-t)),
}


class SingularError(InputError, np.linalg.LinAlgError):
    """The data doesn't determine an interpolant. SciPy raises a LinAlgError for that."""


@stored("spline-kernel", "sigma", "family")
@dataclass(frozen=True)
class SplineKernel(RadialKernel):
    """One of `FAMILIES`, or its derivative by t, which is taken to be 0 where it is infinite."""

    name = "spline"
    family: str = "thin_plate_spline"
    derivative: bool = False

    @property
    def definite_order(self) -> int:  # type: ignore[override]
        return FAMILIES[self.family].degree + 1

    @property
    def positive_semidefinite(self) -> bool:  # type: ignore[override]
        return not self.definite_order

    def profile(self, t: Floats) -> Floats:
        family = FAMILIES[self.family]
        values = (family.derivative if self.derivative else family.profile)(t)
        return np.where((t == 0) & ~np.isfinite(values), 0, values)

    def derived(self) -> "SplineKernel":
        return SplineKernel(self.sigma, self.family, True)


def merged_copies(X: Floats, Y: Floats, noise: Floats, tol: float) -> tuple[Indices, Any, Any]:
    """Give a row for each distinct point, with a value and a noise that stand for its copies.

    They are sorted by a coordinate, which also keeps neighbours near each other in memory.
    """
    order = np.lexsort((noise, *X.T))
    first = np.r_[True, np.diff(X[order], axis=0).any(axis=1)]
    starts, group, Y, noise = np.flatnonzero(first), np.cumsum(first) - 1, Y[order], noise[order]
    least = np.minimum.reduceat(noise, starts)
    shares = np.divide(least[group], noise, out=np.ones(len(X)), where=noise > 0)
    totals = np.add.reduceat(shares, starts)
    gaps = Y - Y[starts][group]
    means = Y[starts] + np.add.reduceat(shares[:, None] * gaps, starts) / totals[:, None]
    differ = np.abs(gaps) > tol * Y.std(axis=0) + ROUNDING * np.abs(Y)
    for place in np.flatnonzero(differ.any(axis=1) & (noise == 0)):
        rows = order[(group == group[place]) & (noise == 0)]
        raise SingularError(
            f"The rows {', '.join(map(str, rows[:5]))} are copies of one point with different "
            "values, so no function passes through them. Set smoothing above 0, or average the "
            "values of duplicate points."
        )
    return order[starts], means, least / totals


def _frame(X: Floats) -> tuple[Floats, Floats]:
    """Give the centre and the half-widths of each set of points, for well-scaled monomials."""
    lower, upper = X.min(axis=-2, keepdims=True), X.max(axis=-2, keepdims=True)
    return (lower + upper) / 2, np.where(upper > lower, (upper - lower) / 2, 1)


def _flat(d: int, where: str) -> SingularError:
    return SingularError(
        f"The matrix of monomials does not have full column rank: {where} lie in a line or a plane "
        f"of fewer than {d} dimensions. Give their coordinates within it, or lower the degree."
    )


@stored("spline")
@dataclass(frozen=True, eq=False)
class Spline:
    """`f(x) = kernel(x, X) weights + monomials(x) coefficients`, evaluated to this `error`."""

    kernel: SplineKernel
    degree: int
    X: Floats
    weights: Floats
    coefficients: Floats
    error: Floats

    @cached_property
    def frame(self) -> tuple[Floats, Floats]:
        return _frame(self.X)

    def __call__(self, points: Floats, gradient: bool) -> Floats:
        """Give the m x k values, or their gradients along a last axis."""
        (centre, widths), (n, d), W = self.frame, self.X.shape, self.weights
        unit = (points - centre) / widths
        if not gradient:
            sums = KernelSums(self.kernel, self.X, points, self.error)(W)
            return sums + monomials(unit, self.degree) @ self.coefficients
        # With g the derivative by t, it is sum_j 2 g w_j (x - x_j) / sigma^2.
        factor, size = 2 * widths[0] / self.kernel.sigma**2, widths.max()
        moments = W[:, :, None] * np.c_[np.ones(n), (self.X - centre) / widths][:, None]
        error = np.repeat(self.error / (size * factor.max()), d + 1)
        sums = KernelSums(self.kernel.derived(), self.X, points, error)(moments.reshape(n, -1))
        sums = sums.reshape(len(points), -1, d + 1)
        slopes = [monomials(unit, self.degree, axis) @ self.coefficients for axis in range(d)]
        return factor * (sums[..., :1] * unit[:, None] - sums[..., 1:]) + np.dstack(slopes) / widths


def _polynomials(X: Floats, centre: Floats, widths: Floats, degree: int) -> tuple[Floats, Floats]:
    """Give an orthonormal basis of the polynomials at X, and its coefficients in the monomials.

    On a surface some monomials follow from others, and are left out.
    """
    P, (n, d) = monomials((X - centre) / widths, degree), X.shape
    # Coordinates far from the origin are rounded more coarsely than their spread suggests.
    epsilons = max(n, 8 * np.abs(centre / widths).max())
    if degree > 0 and (spanned := independent_mixing(P[:, : d + 1], epsilons).shape[1] - 1) < d:
        if spanned < 2 or not np.ptp(X, axis=0).all():  # where SciPy's factorization fails too
            raise _flat(d, "the points")
        warn("The points lie in a plane, so they don't determine the interpolant's slope off it.")
    return P @ (mixing := independent_mixing(P, epsilons)), mixing


def fit_spline(
    X: Floats,
    Y: Floats,
    noise: Floats,
    kernel: SplineKernel,
    degree: int,
    tol: float,
    solver: Solver,
) -> Spline:
    """Fit all the points at once, and warn if the residual stays above `tol`."""
    rows, Y, noise = merged_copies(X, Y, noise, tol)
    centre, widths = _frame(X)
    Q, mixing = _polynomials(points := X[rows], centre, widths, degree)
    trend = Q.T @ Y  # removed first, so that a large trend doesn't set the scale of the residual
    rest = Y - Q @ trend
    rest[:, np.abs(rest).max(axis=0) <= ROUNDING * np.abs(Y).max(axis=0)] = 0
    problem = Problem(points, kernel, noise=noise).with_basis(Q if Q.size else None)
    error = SUM_SHARE * np.hypot.reduce(rest, axis=0) / np.sqrt(len(rest))
    # An exact product would take longer than all the rest, so the residual is from checked sums.
    sums = KernelSums(kernel, problem.X, problem.X, tol * error[error > 0].min(initial=np.inf))
    remote = sums if sums.fast else None
    found = drive(problem, solver, rest, tol, max_steps=MAX_STEPS, remote=remote)
    if not found.converged:
        warn(
            f"The fit is off by {found.residual:.2g} of the values' variation, and tol is {tol:g}: "
            "its system is too ill-conditioned. Points that nearly coincide cause that, and so "
            "does a small epsilon. Raise smoothing or epsilon, or choose a rougher kernel."
        )
    weights = np.zeros((len(X), Y.shape[1]))
    weights[rows] = found.x
    trend += 0 if found.coefficients is None else found.coefficients
    accuracy = tol if found.iterations else min(found.residual, tol)  # a factorization does better
    return Spline(kernel, degree, X, weights, mixing @ trend, accuracy * error)


@stored("local-spline")
@dataclass(frozen=True, eq=False)
class LocalSpline:
    """At each point, the spline of its `count` nearest data."""

    kernel: SplineKernel
    degree: int
    X: Floats
    Y: Floats
    noise: Floats
    count: int

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.X)

    def __call__(self, points: Floats, gradient: bool) -> Floats:
        """Give the m x k values, or their gradients along a last axis."""
        parts = chunks(len(points), BAND_ENTRIES // (self.count * self.Y.shape[1]))
        return np.concatenate([self._evaluate(points[part], gradient) for part in parts])

    def _evaluate(self, points: Floats, gradient: bool) -> Floats:
        near = np.sort(self.tree.query(points, self.count)[1].reshape(len(points), -1))
        sets, which = np.unique(near, axis=0, return_inverse=True)
        step = BLOCK_ENTRIES // (self.count + self.X.shape[1]) ** 2
        solved = np.concatenate(map_chunks(lambda part: self._solve(sets[part]), len(sets), step))
        centre, widths = _frame(self.X[near])
        offsets = (points[:, None] - self.X[near]) / self.kernel.sigma
        t, unit = np.square(offsets).sum(axis=2), (points - centre[:, 0]) / widths[:, 0]
        if not gradient:
            terms = np.c_[self.kernel._profile(t), monomials(unit, self.degree)]
            return np.einsum("ij,ijk->ik", terms, solved[which.ravel()])
        radial = 2 / self.kernel.sigma * self.kernel.derived()._profile(t)[:, :, None] * offsets
        slopes = np.dstack([monomials(unit, self.degree, axis) for axis in range(unit.shape[1])])
        return np.einsum(
            "ija,ijk->ika", np.hstack([radial, slopes / widths]), solved[which.ravel()]
        )

    def _solve(self, sets: Indices) -> Floats:
        centre, widths = _frame(X := self.X[sets])
        P, m = monomials((X - centre) / widths, self.degree), self.count
        p = P.shape[2]
        A = self.kernel._stacked(X)
        A[:, range(m), range(m)] += self.noise[sets]
        system = np.block([[A, P], [P.transpose(0, 2, 1), np.zeros((len(X), p, p))]])
        try:
            return np.linalg.solve(system, np.pad(self.Y[sets], ((0, 0), (0, p), (0, 0))))
        except np.linalg.LinAlgError:
            raise _flat(X.shape[2], "the neighbors of a point") from None
