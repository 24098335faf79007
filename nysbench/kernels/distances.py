"""Tiles of pairwise distances."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from nysbench.numerics.arrays import Floats
from nysbench.numerics.jit import compiled

Fill = Callable[[Floats, Floats], None]
# The formula |x|^2 + |y|^2 - 2 x.y suffers from cancellation. A result under this fraction of
# |x|^2 + |y|^2 has lost more than 8 bits, and is recomputed from x - y. So it is 0 for x = y.
CANCELLATION = 1 / 256
# Up to this many columns, or dimensions, direct differences are faster than the matrix product.
FEW_COLUMNS, FEW_DIMENSIONS = 3, 8


def frozen(array: Any) -> Any:
    """Give a contiguous read-only view, so that Numba compiles a loop for only one array type.

    Parameters
    ----------
    array : ndarray
        It is copied only if it isn't contiguous.

    Returns
    -------
    ndarray
        The view.
    """
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def coordinatewise_distances(Y: Floats, factor: float, squared: bool) -> Fill:
    """Make a function that fills a tile with `factor` times |x - y|_2^2, or else |x - y|_1."""

    @cache
    def operands(dtype: np.dtype) -> tuple[Floats, Floats]:
        # Rounding to float32 would spoil the differences of large coordinates, unless centred.
        centre = Y[:1].sum(axis=0, dtype=np.float64) * (dtype != np.float64)
        columns = np.zeros((Y.shape[1] + 3, len(Y)), dtype)  # the loop takes four at a time
        columns[:-3] = (Y - centre).T
        return centre, columns

    return lambda X, out: _sum_over_axes(frozen(X), *operands(out.dtype), factor, squared, out)


def squared_distances(Y: Floats, factor: float) -> Fill:
    """Make a function that fills a tile with `factor * |x - y|^2`."""
    Y = frozen(Y)
    if len(Y) <= FEW_COLUMNS:
        return lambda X, out: _from_differences(frozen(X), Y, factor, out)
    if Y.shape[1] <= FEW_DIMENSIONS:
        return coordinatewise_distances(Y, factor, squared=True)
    middle = Y.mean(axis=0)

    @cache
    def operands(dtype: np.dtype) -> tuple[Floats, Floats, Floats]:
        centre = middle.astype(dtype)
        offsets = Y - centre
        norms = np.einsum("ij,ij->i", offsets, offsets)
        # With x augmented by |x|^2 and 1, a single product gives the whole expression.
        augmented = np.empty((len(Y), len(centre) + 2), dtype)
        np.multiply(offsets, -2 * factor, out=augmented[:, :-2])
        augmented[:, -2], augmented[:, -1] = factor, factor * norms
        return centre, augmented.T, (CANCELLATION * factor * norms).astype(dtype)

    def fill(X: Floats, out: Floats) -> None:
        centre, augmented, limits = operands(out.dtype)
        X = frozen(X)
        rows = _augment(X, centre)
        np.matmul(rows, augmented, out=out)
        _recompute_cancelled(X, Y, rows, limits, factor, out)

    return fill


@compiled
def _augment(X: Floats, centre: Floats) -> Floats:
    n, d = X.shape
    rows = np.empty((n, d + 2), centre.dtype)
    for i in range(n):
        norm = 0.0
        for k in range(d):
            offset = X[i, k] - centre[k]
            rows[i, k] = offset
            norm += offset * offset
        rows[i, d] = norm
        rows[i, d + 1] = 1.0
    return rows


@compiled
def _recompute_cancelled(
    X: Floats, Y: Floats, rows: Floats, limits: Floats, factor: float, out: Floats
) -> None:
    d, m = X.shape[1], len(Y)
    real = out.dtype.type  # float32 comparisons fit twice as many values in a SIMD register
    for i in range(len(X)):
        limit = real(CANCELLATION * factor * rows[i, d])
        row = out[i]
        cancelled = 0
        for j in range(m):  # this count vectorizes; the loop below doesn't
            cancelled += row[j] <= limit + limits[j]
        j = 0
        while cancelled and j < m:
            if row[j] <= limit + limits[j]:
                row[j] = factor * squared_distance(X, i, Y, j)
                cancelled -= 1
            j += 1


@compiled
def _from_differences(X: Floats, Y: Floats, factor: float, out: Floats) -> None:
    for i in range(len(X)):
        for j in range(len(Y)):
            out[i, j] = factor * squared_distance(X, i, Y, j)


@compiled
def squared_distance(X: Floats, i: int, Y: Floats, j: int) -> float:
    """Compute ``|X[i] - Y[j]|^2`` in a compiled loop, where slicing rows would be slow.

    Parameters
    ----------
    X : ndarray of shape (n, d)
        Some points.
    i : int
        A row of X.
    Y : ndarray of shape (m, d)
        Other points.
    j : int
        A row of Y.

    Returns
    -------
    float
        The squared distance.
    """
    total = 0.0
    for k in range(X.shape[1]):
        total += (X[i, k] - Y[j, k]) ** 2
    return total


@compiled
def _sum_over_axes(
    X: Floats, centre: Floats, columns: Floats, factor: float, squared: bool, out: Floats
) -> None:
    real, x = out.dtype.type, np.zeros(len(columns), out.dtype)
    for i in range(len(X)):
        for k in range(len(centre)):
            x[k] = X[i, k] - centre[k]
        for k in range(0, len(centre), 4):
            x0, x1, x2, x3 = x[k], x[k + 1], x[k + 2], x[k + 3]
            for j in range(out.shape[1]):
                a, b = x0 - columns[k, j], x1 - columns[k + 1, j]
                c, d = x2 - columns[k + 2, j], x3 - columns[k + 3, j]
                s = a * a + b * b + c * c + d * d if squared else abs(a) + abs(b) + abs(c) + abs(d)
                out[i, j] = out[i, j] + real(factor) * s if k else real(factor) * s


@compiled
def stacked_distances(columns: Floats, scales: Floats, squared: bool) -> Floats:
    """Sum `|scales * (x - y)|`, or its square, for all pairs in each set of shape (d, m)."""
    out = np.zeros((len(columns), columns.shape[2], columns.shape[2]))
    for s in range(len(out)):
        for i in range(out.shape[1]):
            for axis in range(len(scales)):
                origin, scale = columns[s, axis, i], scales[axis]
                for j in range(out.shape[1]):
                    step = abs(columns[s, axis, j] - origin) * scale
                    out[s, i, j] += step * step if squared else step
    return out


@compiled
def weighted_distances(columns: Floats, scales: Floats, squared: bool, W: Floats) -> Floats:
    """Sum each axis's share of `stacked_distances`, against the weights W."""
    out = np.zeros(len(scales))
    for s in range(len(W)):
        for i in range(W.shape[1]):
            for axis in range(len(scales)):
                origin, scale, total = columns[s, axis, i], scales[axis], 0.0
                for j in range(W.shape[1]):
                    step = abs(columns[s, axis, j] - origin) * scale
                    total += W[s, i, j] * (step * step if squared else step)
                out[axis] += total
    return out
