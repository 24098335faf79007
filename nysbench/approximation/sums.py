"""Sums `f(x) = sum_j kernel(x, X[j]) W[j]` at many points: directly, or quickly and checked."""

from typing import Any

import numpy as np

from nysbench.approximation.multipole import Multipole
from nysbench.kernels.base import Kernel
from nysbench.kernels.terms import RadialTerms
from nysbench.numerics.arrays import EPSILON, Floats, sample_rows
from nysbench.numerics.progress import progress
from nysbench.numerics.sizes import TILE_ENTRIES, TILE_SIDE
from nysbench.numerics.threads import chunks, map_chunks
from nysbench.problem.counting import Tally, add_evaluations

# By dimension, what the multipole method costs in kernel entries: to start, and for each point.
START_COST, POINT_COST = {1: 1e7, 2: 4e7, 3: 3e8}, {1: 400, 2: 1200, 3: 5000}
# The default error, as a share of the median value: under that of any fit.
ACCURACY = 1e-10
CHECKED_POINTS = 128  # their exact sums add about a tenth to the time in the plane
# The exact sums themselves are off by some epsilons of the root sum of squares of their terms.
ROUNDING = 32 * EPSILON
# Independent errors in the entries would grow by the norm of the weights. Real sums were off by a
# tenth of that or less, so the first attempt is looser by this factor.
OVERESTIMATE = 3
ATTEMPTS, TIGHTENING = 4, 30  # over four digits in all


def direct_sums(kernel: Kernel, X: Floats, W: Floats, points: Floats) -> Floats:
    """Compute `kernel(points, X) @ W`, a tile at a time."""
    height = min(max(len(points), 1), TILE_SIDE)
    parts = chunks(len(X), kernel.tile_rows or TILE_ENTRIES // height)
    terms = [(kernel.against(X[part]), W[part]) for part in parts]

    def work(part: slice) -> None:
        for fill, some in terms:
            fill(points[part], tile := np.empty((part.stop - part.start, len(some))))
            out[part] += tile @ some
        stage.update(part.stop - part.start)

    out = np.zeros((len(points), W.shape[1]))
    with progress("Evaluating the model, points", len(points)) as stage:
        map_chunks(work, len(points), height, parallel=kernel.thread_safe)
    return out


class KernelSums:
    """Multiplies by ``kernel(points, X)``, in about linear time in up to three dimensions.

    With many points, and a sum of products of radial kernels, it uses a fast multipole method. Each
    result is compared with the exact sums at 128 points. If it is too far off, the method is
    tightened, and in the end the sums are direct.

    Parameters
    ----------
    kernel : Kernel
        A problem's kernel.
    X : ndarray of shape (n, d)
        The points of the terms.
    points : ndarray of shape (m, d)
        Where the sums are wanted.
    error : float or ndarray of shape (k,), optional
        The root mean square error that each column may have, beyond rounding. By default 1e-10
        of its median size.

    Attributes
    ----------
    fast : bool
        Whether it uses the multipole method.
    entry_error : float
        Set it before the first call, to bound the error of each kernel entry too.

    Examples
    --------
    >>> import numpy as np, nysbench
    >>> from nysbench.toolkit import KernelSums
    >>> X = np.linspace(0, 1, 10_001)[:, None]
    >>> sums = KernelSums(nysbench.kernel("cubic", sigma=1), X, X)
    >>> sums.fast, sums(np.full((10_001, 1), 1e-4))[0].round(3)
    (True, array([0.25]))
    """

    def __init__(self, kernel: Kernel, X: Floats, points: Floats, error: Any = None) -> None:
        self._kernel, self._X, self._points, self._error = kernel, X, points, error
        self._multipole: Multipole | None = None
        self.fast, self.entry_error, n, m = False, np.inf, len(X), len(points)
        if n * m > START_COST[1]:
            self._terms = terms = RadialTerms(kernel, X.shape[1])
            if terms.complete and (d := terms.metrics.shape[1]) in START_COST:
                self.fast = n * m > START_COST[d] + POINT_COST[d] * (n + m)

    def __call__(self, W: Floats) -> Floats:
        """Compute the sums for an n x k array of weights, as an m x k array."""
        kernel, X, points = self._kernel, self._X, self._points
        if not W.any():
            return np.zeros((len(points), W.shape[1]))
        if self.fast:
            rows = sample_rows(len(points), CHECKED_POINTS)
            exact = direct_sums(kernel, X, W, points[rows])
            norms = np.hypot.reduce(W, axis=0)
            largest = np.abs(kernel(points[rows], X[sample_rows(len(X), CHECKED_POINTS)])).max(1)
            wanted = ACCURACY * np.median(np.abs(exact), 0) if self._error is None else self._error
            allowed = wanted + ROUNDING * (largest[:, None] * norms + np.abs(exact))
            errors = OVERESTIMATE * np.median(allowed, axis=0)[norms > 0] / norms[norms > 0]
            error = errors.min(initial=self.entry_error)
            for _ in range(ATTEMPTS):
                if self._multipole is None:
                    self._multipole = Multipole(self._terms, X, points, error, W.shape[1])
                out = self._multipole(W)
                add_evaluations(Tally(), self._multipole.entries + len(rows) * len(X))
                if not np.isfinite(out).all():
                    break
                gaps = (out[rows] - exact) / np.where(allowed, allowed, np.inf)
                if np.mean(gaps**2, axis=0).max() <= 1:
                    return out
                error, self._multipole = min(error, self._multipole.error / TIGHTENING), None
            self.fast = False
        return direct_sums(kernel, X, W, points)
