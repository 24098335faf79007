"""Multiply by the exact kernel matrix, evaluating one triangle of it in tiles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from nysbench.errors import InputError
from nysbench.kernels.base import Kernel
from nysbench.kernels.distances import frozen
from nysbench.numerics.arrays import Floats, all_finite, read_only
from nysbench.numerics.jit import compiled
from nysbench.numerics.progress import progress
from nysbench.numerics.sizes import TILE_SIDE
from nysbench.numerics.threads import chunks, map_items, serial_blas, thread_count
from nysbench.problem.counting import add_evaluations

# Each thread holds partial sums of about this many columns of n numbers, and then waits for the
# others. With fewer, more of the time goes to waiting.
BATCH_COLUMNS = 16
# Up to this many columns, one pass over a tile for each is quicker than two matrix products.
FEW_COLUMNS = 8


class Matrix(Protocol):
    """The members of a Problem that a product uses."""

    n: int
    ridge: float
    evaluations: int
    _points: Floats

    @property
    def kernel(self) -> Kernel: ...

    def map_tiles(
        self, rows: slice, columns: slice, use: Callable[[slice, Floats], None]
    ) -> None: ...


@dataclass
class Store:
    """The type in which products evaluate entries, and the first panels, which they keep."""

    dtype: Any = np.float64
    columns: float = 0  # the panels that end by this column are kept
    panels: dict[int, Floats] = field(default_factory=dict)


def column_panels(problem: Matrix) -> list[slice]:
    """The ranges of columns whose contributions sum to a product."""
    return chunks(problem.n, problem.kernel.tile_rows or TILE_SIDE)


def exact_product(
    problem: Matrix, V: Floats, panels: Sequence[slice] | None = None, store: Store | None = None
) -> Floats:
    """`(K + ridge I) V` for a real n x k matrix V, or the part of it that comes from `panels`.

    A panel contributes its entries on and above the diagonal block, and their mirror images.
    Sums are taken in a fixed order, so the result doesn't depend on the number of threads.
    """
    panels = column_panels(problem) if panels is None else panels
    out = np.zeros(V.shape)
    batch = thread_count() * max(BATCH_COLUMNS // V.shape[1], 1)
    contribution = partial(_contribution, problem, V, store or Store())
    with serial_blas(), progress("Exact product, percent", 100) as stage:
        for some in chunks(len(panels), batch):
            stage.done = 100 * some.start**2 // len(panels) ** 2  # the panels grow in height
            for part in map_items(contribution, panels[some], parallel=problem.kernel.thread_safe):
                out[: len(part)] += part
    # Checking the result is cheaper than checking each tile. If the kernel is at fault, evaluating
    # its tiles again raises the error that names it.
    if not all_finite(out) and all_finite(V):
        for panel in panels:
            problem.map_tiles(slice(panel.stop), panel, lambda rows, tile: None)
    for panel in panels if problem.ridge else ():
        out[panel] += problem.ridge * V[panel]
    return out


def _contribution(problem: Matrix, V: Floats, store: Store, panel: slice) -> Floats:
    """The panel's part of K V, which is zero below the panel."""
    width, few = panel.stop - panel.start, V.shape[1] <= FEW_COLUMNS
    # A tile has the same bytes in either type. One that is only read need not stay in cache.
    height = problem.kernel.tile_rows or TILE_SIDE * 8 // np.dtype(store.dtype).itemsize
    entries, keep, fill = store.panels.get(panel.start), panel.stop <= store.columns, None
    if entries is None:
        fill = problem.kernel.against(np.ascontiguousarray(problem._points[panel], np.float64))
        entries = np.empty((panel.stop if keep else min(height, panel.stop), width), store.dtype)
        add_evaluations(problem, panel.stop * width)
    out, own = np.zeros((panel.stop, V.shape[1])), np.ascontiguousarray(V[panel].T)
    mirrored = np.zeros(own.shape)
    for rows in (*chunks(panel.start, panel.start if few and not fill else height), panel):
        tile = entries[rows] if keep else entries[: rows.stop - rows.start]
        if fill:
            fill(as_float64(problem._points[rows]), tile)
        if rows is panel:
            out[panel] = tile @ V[panel] + mirrored.T
        elif few and len(tile) % 4 == 0:
            _both_products(tile, own, frozen(V[rows]), out[rows], mirrored)
        else:
            tile = tile.astype(np.float64, copy=False)
            out[rows], mirrored = tile @ V[panel], mirrored + V[rows].T @ tile
    if keep:
        store.panels[panel.start] = entries
    return out


@compiled
def _both_products(tile: Floats, own: Floats, V: Floats, out: Floats, mirrored: Floats) -> None:
    """Set `out = tile @ own.T`, and add `V.T @ tile` to `mirrored`, in one pass in float64."""
    # Four rows share the loads of the vectors. Memory is read sooner if each moves on in order.
    quarter = len(tile) // 4
    for p in range(quarter):
        q, r, s = p + quarter, p + 2 * quarter, p + 3 * quarter
        for k in range(len(own)):
            vp, vq, vr, vs = V[p, k], V[q, k], V[r, k], V[s, k]
            sp = sq = sr = ss = 0.0
            for j in range(tile.shape[1]):
                a, b, c, d, x = tile[p, j], tile[q, j], tile[r, j], tile[s, j], own[k, j]
                sp, sq, sr, ss = sp + a * x, sq + b * x, sr + c * x, ss + d * x
                mirrored[k, j] += a * vp + b * vq + c * vr + d * vs
            out[p, k], out[q, k], out[r, k], out[s, k] = sp, sq, sr, ss


def as_float64(points: Any) -> Floats:
    return points if points.dtype == np.float64 else read_only(points.astype(np.float64, "C"))


def apply_to_columns(function: Callable[[Floats], Floats], V: Any, n: int, name: str = "V") -> Any:
    """Apply a real linear map on n x k matrices to a vector or a matrix, complex or sparse too."""
    try:
        array = V.toarray() if scipy.sparse.issparse(V) else np.asarray(V)
        if array.dtype.kind not in "biufcO":
            raise TypeError(f"its type is {array.dtype}")
        array = array.astype(complex if array.dtype.kind == "c" else float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a vector or a matrix of numbers: {error}") from None
    if array.ndim > 2 and name == "V":  # a stack of matrices, as SciPy 1.18 may pass
        return np.stack([apply_to_columns(function, each, n) for each in array])
    if array.ndim not in (1, 2):
        raise InputError(f"{name} must be a vector or a matrix, but its shape is {array.shape}.")
    if len(array) != n:
        raise InputError(f"{name} has {len(array)} rows, and the matrix has {n}.")
    if array.size == 0:
        return array
    # Viewed as floats, a complex column is two real ones.
    result = np.ascontiguousarray(function(array.reshape(n, -1).view(float)))
    return result.view(array.dtype).reshape(array.shape)


def symmetric_operator(function: Callable[[Floats], Floats], n: int) -> LinearOperator:
    """A SciPy operator from a symmetric real linear map on n x k matrices."""

    def apply(V: Any) -> Any:
        return apply_to_columns(function, V, n)

    return _SymmetricOperator(apply, n)


class _SymmetricOperator(LinearOperator):
    def __init__(self, apply: Callable[[Any], Any], n: int) -> None:
        super().__init__(np.dtype(np.float64), (n, n))
        self._apply = apply

    def _matmat(self, V: Any) -> Any:
        return self._apply(V)

    def _adjoint(self) -> LinearOperator:
        return self
