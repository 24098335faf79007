"""The kernel matrix of a set of points, whose entries are computed on demand."""

import copy
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, TypeAlias, TypeVar
from weakref import WeakValueDictionary

import numpy as np
from scipy.sparse.linalg import LinearOperator

from nysbench.errors import InputError, NotApplicableError, PluginError
from nysbench.kernels.base import Kernel
from nysbench.kernels.conversion import as_kernel
from nysbench.numerics.arrays import (
    EPSILON,
    Floats,
    Indices,
    all_finite,
    as_nonnegative,
    as_points,
    read_only,
)
from nysbench.numerics.memory import require_memory
from nysbench.numerics.sizes import MAX_TILE_ROWS, tile_height
from nysbench.numerics.threads import chunks, map_chunks
from nysbench.problem.basis import as_basis
from nysbench.problem.counting import add_evaluations
from nysbench.problem.exact_product import (
    apply_to_columns,
    as_float64,
    exact_product,
    symmetric_operator,
)
from nysbench.problem.noise import as_noise, with_white_kernel
from nysbench.problem.types import Landmarks
from nysbench.registry.notation import label
from nysbench.stored import require_shapes, stored

Rows: TypeAlias = Indices | slice | None
Columns: TypeAlias = Rows | Landmarks
T = TypeVar("T")
_latest_owners: "WeakValueDictionary[Hashable, Problem]" = WeakValueDictionary()


def require_finite_values(kernel: Kernel, values: Floats) -> None:
    if not all_finite(values):
        raise PluginError(f"Kernel {kernel.name!r} returned NaN or infinity.")


def _is_clean_float32(X: Any) -> bool:
    """Whether X is a finite, contiguous float32 matrix, which can be used without a copy."""
    if type(X) not in (np.ndarray, np.memmap) or X.dtype != np.float32 or X.ndim != 2:
        return False
    return bool(X.size and X.flags.forc and all_finite(X))  # a DataFrame gives Fortran order


def column_names(labels: Any) -> list[Any]:
    """Give a DataFrame's column labels as numbers and text, which can be saved without pickle."""
    return [each if type(each) in (str, int, float) else str(each) for each in labels]


def diagonal_positions(rows: range | Indices, columns: Indices) -> tuple[Indices, Indices]:
    """Where the block with these row and column numbers meets the diagonal of the matrix."""
    if isinstance(rows, range):
        shared = np.flatnonzero((columns >= rows.start) & (columns < rows.stop))
        return columns[shared] - rows.start, shared
    shared = np.flatnonzero(np.isin(columns, rows))
    row, which = np.nonzero(rows[:, None] == columns[shared])
    return row, shared[which]


@stored(
    "problem",
    "ridge",
    "has_coordinates",
    "epsilon",
    "evaluations",
    points="_points",
    kernel="_kernel",
    noise="_noise",
    column_names="_column_names",
    basis="_basis",
    basis_mixing="_basis_mixing",
    version=2,
)
class Problem:
    """The n x n kernel matrix ``K + ridge I``, with entries computed on demand, and its noise.

    Pass it to `approximate`, `select` or `solve` in place of X and the kernel: the bandwidth
    and the norms of K are then computed once. ``problem @ V`` is the exact product
    ``(K + ridge I) V``, computed from one triangle in O(n) memory.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The points, or the matrix itself for the kernel "precomputed". X is not copied, so leave
        it unchanged while the problem is in use. float32 points are converted to float64 one
        tile at a time, until something reads the attribute `X`.
    kernel : str, Kernel or callable, optional
        A name such as "gaussian:sigma=2", a scikit-learn kernel, or a function of two rows.
    ridge : float, default 0
        Added to the diagonal of the matrix that landmarks approximate.
    noise : float or array_like of shape (n,), default 0
        Noise variances, which approximations keep exactly and selectors never see. The level
        of a scikit-learn ``WhiteKernel`` in the kernel is added to them.

    Attributes
    ----------
    n : int
        The number of points.
    has_coordinates : bool
        False for a precomputed matrix.
    evaluations : int
        The number of entries computed so far.
    epsilon : float
        The relative precision of the entries. Tolerances should be multiples of it.

    Raises
    ------
    InputError
        If X, the ridge or the noise is not finite or has the wrong shape or sign.

    Examples
    --------
    >>> import nysbench
    >>> problem = nysbench.Problem([0.0, 1.0], "gaussian:sigma=1", noise=0.5)
    >>> (problem @ [1, 0]).round(3)
    array([1.   , 0.368])
    >>> (problem.system @ [1, 0]).round(3)
    array([1.5  , 0.368])
    """

    # Defaults for pickles from before these existed.
    _noise: float | Floats = 0.0
    _column_names: list[Any] | None = None
    _basis: Floats | None = None
    _basis_mixing: Any = None  # the given basis times this is the orthonormal one

    def __init__(self, X: Any, kernel: Any = None, ridge: float = 0.0, *, noise: Any = 0.0) -> None:
        self._points = read_only(np.asarray(X)) if _is_clean_float32(X) else as_points(X)
        self._column_names = column_names(getattr(X, "columns", []))
        self.n = len(self._points)
        self.ridge = as_nonnegative(ridge, "ridge")
        self._noise = as_noise(noise, self.n)
        self.evaluations = 0
        self.has_coordinates = True
        self.epsilon = EPSILON
        self._kernel: Kernel | None = None
        if kernel is not None:
            self._kernel = as_kernel(kernel, getattr(X, "dtype", None))._bound(self._points)
            self.epsilon = self._kernel.rounding_error
            self._noise = with_white_kernel(self._noise, self._kernel, self._points, self.ridge)
            if self._kernel.precomputed:
                self.has_coordinates = False
                self._points = as_points(np.arange(self.n))

    def _after_loading(self) -> None:
        """Check the loaded state, and derive the rest."""
        self._points, self.n = read_only(self._points), len(self._points)
        require_shapes(points=(self._points, None, None))
        if self._basis is not None:
            require_shapes(basis=(self._basis, self.n, len(self._basis_mixing)))
        self._noise = as_noise(self._noise, self.n)
        self._column_names = column_names(self._column_names or [])

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_cache"}

    def __matmul__(self, V: Any) -> Any:
        return apply_to_columns(partial(exact_product, self), V, self.n)

    @property
    def noise(self) -> Floats:
        """The noise variance of each point, read-only. Zeros by default."""
        return self.cached("noise", lambda: read_only(np.full(self.n, self._noise)))

    @property
    def has_noise(self) -> bool:
        """Whether any point has noise."""
        return bool(np.any(self._noise))

    @property
    def system(self) -> LinearOperator:
        """The exact ``A = K + ridge I + diag(noise)``, as a SciPy `LinearOperator`."""
        return symmetric_operator(self._system_product, self.n)

    def _system_product(self, V: Floats) -> Floats:
        return exact_product(self, V) + self.noise[:, None] * V

    def cached(self, key: Hashable, compute: Callable[[], T], *, large: bool = False) -> T:
        """Compute something that depends on the problem alone, once for as long as it lives.

        Copies and pickles of a problem start with an empty cache.

        Parameters
        ----------
        key : hashable
            Identifies the value. Include your plugin's name, and any parameters.
        compute : callable
            Called without arguments if the key is new.
        large : bool, default False
            If true, only the problem that last computed this key keeps its value.

        Returns
        -------
        object
            The value, which all callers share. Don't change it.
        """
        cache = vars(self).setdefault("_cache", {})
        if key not in cache:
            if large:
                vars(_latest_owners.get(key, self))["_cache"].pop(key, None)
                _latest_owners[key] = self
            cache[key] = compute()
        return cache[key]

    @property
    def X(self) -> Floats:
        """The points, read-only. Raises NotApplicableError for a precomputed matrix."""
        if not self.has_coordinates:
            raise NotApplicableError(
                "This needs the points' coordinates, and a precomputed matrix has none."
            )
        if self._points.dtype != np.float64:
            require_memory(2 * self._points.nbytes, "A double-precision copy of X")
            self._points = as_points(self._points)
        return self._points

    @property
    def d(self) -> int:
        """The number of coordinates. For a precomputed matrix it is 1: the row number."""
        return self._points.shape[1]

    @property
    def kernel(self) -> Kernel:
        """The kernel, with a relative bandwidth replaced by a number."""
        if self._kernel is None:
            raise PluginError(
                "This problem has no kernel. A selector that uses one must set needs_kernel = True."
            )
        return self._kernel

    def with_noise(self, noise: Any, *, ridge: float | None = None) -> "Problem":
        """Give the same points and kernel with other noise.

        Parameters
        ----------
        noise : float or array_like of shape (n,)
            Replaces all the noise, a ``WhiteKernel``'s included.
        ridge : float, optional
            Replaces the ridge.

        Returns
        -------
        Problem
            It shares the points, and counts its own evaluations.
        """
        other = copy.copy(self)
        other._noise, other.evaluations = as_noise(noise, self.n), 0
        other.ridge = self.ridge if ridge is None else as_nonnegative(ridge, "ridge")
        return other

    @property
    def basis(self) -> Floats | None:
        """Orthonormal columns that span the basis from `with_basis`, read-only; or None."""
        return self._basis

    def with_basis(self, basis: Any) -> "Problem":
        """Give the problem whose system is ``A x + P c = b`` with ``P^T x = 0``.

        Only solvers read the basis. Entries, products and approximations are still those of A.

        Parameters
        ----------
        basis : array_like of shape (n, p), or None
            P, such as polynomials at the points. None removes the basis.

        Returns
        -------
        Problem
            It shares the points, and counts its own evaluations.

        Raises
        ------
        InputError
            If the columns are not independent, or not finite.
        """
        other = self.with_noise(self._noise)
        Q, other._basis_mixing = (None, None) if basis is None else as_basis(basis, self.n)
        other._basis = None if Q is None else read_only(Q)
        return other

    def without_kernel(self) -> "Problem":
        """Give the points alone, as a selector that needs no kernel sees them.

        Returns
        -------
        Problem
            It shares the points, and has no kernel, ridge or noise.
        """
        bare = self.with_noise(0.0, ridge=0.0)
        bare._kernel = None
        return bare

    def require_applicable(self, method: Any) -> None:
        """Check that the kernel is of the kind that a component needs.

        Parameters
        ----------
        method : Method, Selector or Stabilizer
            The component, whose `needs_psd` is read.

        Raises
        ------
        InputError
            If the problem has no kernel.
        NotApplicableError
            If the component needs a PSD kernel, and this one is indefinite.
        """
        if self._kernel is None:
            raise InputError(f"The {method.kind} {label(method)!r} needs a kernel: pass kernel=.")
        # A user's function declares nothing, so choosing such a method is taken to mean PSD.
        may_be_psd = self._kernel.positive_semidefinite or self._kernel.undeclared
        if method.needs_psd and not may_be_psd:
            raise NotApplicableError(
                f"The {method.kind} {label(method)!r} needs a positive semidefinite (PSD) kernel, "
                f"and {self._kernel.name!r} is indefinite."
            )

    def landmarks(self, rows: Rows) -> Landmarks:
        """Make landmarks of some of the points.

        Parameters
        ----------
        rows : array of int, slice or None
            Their row numbers. None is all rows.

        Returns
        -------
        Landmarks
            The points and their row numbers.
        """
        rows = slice(None) if rows is None else rows
        indices = np.arange(*rows.indices(self.n)) if isinstance(rows, slice) else np.asarray(rows)
        return Landmarks(np.ascontiguousarray(self._points[indices], np.float64), indices)

    def diagonal(self, rows: Rows = None) -> Floats:
        """Compute the diagonal of ``K + ridge I``, without the noise.

        Parameters
        ----------
        rows : array of int or slice, optional
            All rows by default.

        Returns
        -------
        ndarray
            One entry for each row.
        """
        points = self._points if rows is None else self._points[rows]
        step = len(points) if points.dtype == np.float64 else MAX_TILE_ROWS
        parts = [self._diagonal_at(as_float64(points[part])) for part in chunks(len(points), step)]
        return np.concatenate([np.empty(0), *parts]) + self.ridge

    def _diagonal_at(self, points: Floats) -> Floats:
        values = np.asarray(self.kernel.diagonal(points), dtype=np.float64)
        if values.shape != (len(points),):
            raise PluginError(
                f"The diagonal of kernel {self.kernel.name!r} has shape {values.shape}, "
                f"not {(len(points),)}."
            )
        self._count_and_check(values)
        return values

    def block(self, rows: Rows, columns: Columns) -> Floats:
        """Compute a block of ``K + ridge I``, without the noise.

        Parameters
        ----------
        rows : array of int, slice or None
            None is all rows.
        columns : array of int, slice, None or Landmarks
            Landmarks that are not rows of X get no ridge.

        Returns
        -------
        ndarray of shape (len(rows), len(columns))
            A new array.
        """
        columns = columns if isinstance(columns, Landmarks) else self.landmarks(columns)
        count = len(self._row_numbers(rows))
        require_memory(8 * count * len(columns), f"A block of {count} x {len(columns)} entries")
        out = np.empty((count, len(columns)))
        self.map_tiles(rows, columns, lambda where, tile: None, out=out)
        return out

    def core(self, landmarks: Landmarks) -> Floats:
        """Compute W, the kernel matrix of the landmarks, with the ridge.

        Parameters
        ----------
        landmarks : Landmarks
            m rows of X, or other points.

        Returns
        -------
        ndarray of shape (m, m)
            A new array that is exactly symmetric.
        """
        W = self.kernel.among(landmarks.points)
        if W is not None:
            self._count_and_check(W)
        elif landmarks.indices is None:
            W = self.at_points(landmarks.points, landmarks)
        else:
            W = self.block(landmarks.indices, landmarks)
            return (W + W.T) / 2
        W[np.diag_indices_from(W)] += self.ridge
        return (W + W.T) / 2

    def at_points(self, points: Floats, landmarks: Landmarks) -> Floats:
        """Evaluate the kernel between new points and landmarks, without a ridge.

        Parameters
        ----------
        points : ndarray of shape (p, d)
            The new points.
        landmarks : Landmarks
            m rows of X, or other points.

        Returns
        -------
        ndarray of shape (p, m)
            A new array.
        """
        out = np.empty((len(points), len(landmarks)))
        fill = self.kernel.against(landmarks.points)
        self._in_tiles(lambda where: fill(points[where], out[where]), len(points), len(landmarks))
        self._count_and_check(out)
        return out

    def map_tiles(
        self,
        rows: Rows,
        columns: Columns,
        use: Callable[[slice, Floats], None],
        *,
        out: Floats | None = None,
    ) -> None:
        """Pass a block to a function one tile of rows at a time, from several threads.

        Parameters
        ----------
        rows : array of int, slice or None
            As for `block`.
        columns : array of int, slice, None or Landmarks
            As for `block`.
        use : callable
            Called as ``use(where, tile)``, where the slice `where` is the tile's position among
            `rows`. It may overwrite the tile.
        out : ndarray, optional
            If given, the tiles are computed in ``out[where]``.
        """
        landmarks = columns if isinstance(columns, Landmarks) else self.landmarks(columns)
        numbers = self._row_numbers(rows)
        fill = self.kernel.against(landmarks.points)

        def work(where: slice) -> None:
            part = numbers[where]
            consecutive = isinstance(part, range)
            points = self._points[slice(part[0], part[-1] + 1) if consecutive else part]
            tile = np.empty((len(points), len(landmarks))) if out is None else out[where]
            fill(as_float64(points), tile)
            self._count_and_check(tile)
            if self.ridge and landmarks.indices is not None:
                tile[diagonal_positions(part, landmarks.indices)] += self.ridge
            use(where, tile)

        self._in_tiles(work, len(numbers), len(landmarks))

    def _in_tiles(self, work: Callable[[slice], None], height: int, width: int) -> None:
        size = self.kernel.tile_rows or tile_height(width, self.d)
        map_chunks(work, height, size, parallel=self.kernel.thread_safe)

    def _row_numbers(self, rows: Rows) -> range | Indices:
        if rows is None or isinstance(rows, slice):
            numbers = range(self.n)[rows or slice(None)]
            return numbers if numbers.step == 1 else np.asarray(numbers)
        return np.asarray(rows)

    def _count_and_check(self, values: Floats) -> None:
        add_evaluations(self, values.size)
        require_finite_values(self.kernel, values)
