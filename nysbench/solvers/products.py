"""Exact products that reuse stored entries, and the residuals that are computed with them."""

import math
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial

import numpy as np

from nysbench.numerics.arrays import Floats, sample_rows
from nysbench.numerics.memory import memory_limit
from nysbench.numerics.sizes import STORED_SHARE, TILE_SIDE
from nysbench.numerics.threads import serial_blas
from nysbench.problem.exact_product import Store, exact_product
from nysbench.problem.problem import Problem
from nysbench.solvers.interface import LinearMap

# In few dimensions a built-in kernel takes only a few times as long to evaluate as to read from
# memory (`benchmarks/solving.py --costs`), which isn't worth more than a gigabyte.
CHEAP_DIMENSIONS, CHEAP_BYTES = 16, 2**30
# In more dimensions, the float64 products that check float32 ones cost more than those save,
# unless the float64 entries are too many to store.
DEAR_DIMENSIONS = 64
SINGLE_ERROR = 1e-4  # a larger relative error in the entries means overflow or cancellation


@dataclass
class _Shared:
    """What a solver and the checks of its results share. Only the core's products are put here."""

    problem: Problem
    remote: LinearMap | None = None
    remember: bool = False
    stored: Callable[[], LinearMap | None] = lambda: None  # weak, so the solver can free it
    last: tuple[Floats, Floats] | None = None  # V and its product


_running: ContextVar[_Shared | None] = ContextVar("running", default=None)


@contextmanager
def shared_products(problem: Problem, remote: LinearMap | None, remember: bool) -> Iterator[None]:
    """In the block, let `true_residual` use stored entries, a cluster, or its own last product."""
    token = _running.set(_Shared(problem, remote, remember))
    try:
        yield
    finally:
        _running.reset(token)


def _shared(problem: Problem) -> _Shared:
    running = _running.get()
    return running if running and running.problem is problem else _Shared(problem)


def share_stored(problem: Problem, multiply: LinearMap) -> None:
    """Let `true_residual` use this exact `problem @ V`, for as long as the caller holds it."""
    _shared(problem).stored = weakref.ref(multiply)


def true_residual(problem: Problem, X: Floats, B: Floats) -> Floats:
    """Compute ``B - problem.system @ X`` exactly, reusing what the running solve has computed.

    It reads the entries that `repeated_product` has stored. If `solve` has just checked the same
    X, it costs no product.

    Parameters
    ----------
    problem : Problem
        The matrix and its noise.
    X, B : ndarray of shape (n, k)
        The solutions and the right-hand sides.

    Returns
    -------
    ndarray of shape (n, k)
        The residuals.
    """
    shared = _shared(problem)
    if not (shared.remember and shared.last and np.array_equal(shared.last[0], X)):
        shared.last = X.copy(), (shared.stored() or shared.remote or problem.__matmul__)(X)
    return B - shared.last[1] - problem.noise[:, None] * X


def scaled_columns(B: Floats) -> tuple[Floats, Floats]:
    """B with each column scaled exactly to about 1, so no square overflows; and the exponents."""
    exponents = np.frexp(np.abs(B).max(axis=0))[1]
    return np.ldexp(B, -exponents), exponents


def relative_norms(R: Floats, B: Floats) -> Floats:
    """The norm of each column of R over that of B, or unscaled where B is zero."""
    B, exponents = scaled_columns(B)
    sizes = np.linalg.norm(B, axis=0)
    return np.linalg.norm(np.ldexp(R, -exponents), axis=0) / np.where(sizes, sizes, 1)


def repeated_product(problem: Problem, *, single: bool = False) -> LinearMap:
    """Prepare to multiply by `K + ridge I` many times, as an iterative method does.

    The first product stores one triangle of the largest leading block that fits in a sixth of
    the memory, or in 1 GB if the entries are cheap. Later ones evaluate only the other entries.
    In a `solve` with a scheduler, the cluster computes the products instead.

    Parameters
    ----------
    problem : Problem
        The matrix. Its noise is left out.
    single : bool, default False
        Evaluate and store the entries in float32. Sums are still taken in float64. Ask
        `single_precision_error` first.

    Returns
    -------
    callable
        Gives `problem @ V` for a real n x k array V. It holds the stored entries.
    """
    if remote := _shared(problem).remote:
        return remote
    dtype = np.dtype(np.float32 if single else np.float64)
    store = Store(dtype, _storable_rows(problem, dtype.itemsize))
    product = partial(exact_product, problem, store=store)

    def multiply(V: Floats) -> Floats:
        share_stored(problem, product)  # only now, so that no check pays for storing the entries
        return product(V)

    return np.errstate(all="ignore")(product) if single else multiply


def _storable_rows(problem: Problem, entry_bytes: int) -> float:
    room = STORED_SHARE * memory_limit()
    if problem.has_coordinates and problem.kernel.thread_safe and problem.d <= CHEAP_DIMENSIONS:
        room = min(room, CHEAP_BYTES)
    return math.sqrt(2 * room / entry_bytes)


def single_precision_error(problem: Problem) -> float:
    """Estimate the error that float32 entries add to the product with a unit vector.

    Parameters
    ----------
    problem : Problem
        The matrix.

    Returns
    -------
    float
        The error's 2-norm, from a sample of entries. It is infinite if the kernel lacks
        `single_precision`, or if such products would save no time.
    """
    kernel, n = problem.kernel, problem.n
    dear = kernel.costly_calls or problem.d > DEAR_DIMENSIONS
    stored_once = dear and _storable_rows(problem, 8) >= n
    if stored_once or _shared(problem).remote or not kernel.single_precision:
        return math.inf
    points = problem.landmarks(sample_rows(n, TILE_SIDE)).points
    exact, rounded = (np.empty((len(points),) * 2, dtype) for dtype in (np.float64, np.float32))
    with serial_blas(), np.errstate(all="ignore"):
        for tile in (exact, rounded):
            kernel.against(points)(points, tile)
        error = math.sqrt(n * np.mean((exact - rounded) ** 2))
    return error if error < SINGLE_ERROR * math.sqrt(n * np.mean(exact**2)) else math.inf
