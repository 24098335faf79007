"""The method `cardinal`: a Vecchia preconditioner that keeps polynomials exact."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse

import nysbench
from nysbench.toolkit import (
    EPSILON,
    TILE_ENTRIES,
    Floats,
    Indices,
    compiled,
    map_chunks,
    monomials,
    require_indices,
    require_shapes,
    stored,
)
from nysbench_builtin.methods.vecchia.kdtree import Rows32
from nysbench_builtin.methods.vecchia.search import TreeSearch, neighbour_search

# A weight and its index take 1.5 numbers. A row also has its own entry, and an offset.
ENTRY_NUMBERS, ROW_NUMBERS = 1.5, 2.5
MAX_NEIGHBOURS = 200  # the time for a row grows as their cube
# Along a track the nearest points say nothing of the slope across it. So some of the neighbours are
# the nearest among the first 1/8, and 1/64, of the earlier points: this share for each level.
COARSER, LEVEL_SHARE = (8, 64), 0.2
# A variance under this share of the largest entry is rounding error.
JITTER = 2 * EPSILON
DEPENDENT = 1e-9  # a monomial that adds less than this share follows from the others
ROWS_AT_ONCE = 2048  # enough to hide the overhead of a search


@dataclass(frozen=True)
class Cardinal(nysbench.Method):
    """A preconditioner for splines: a Vecchia approximation that is exact on polynomials.

    It takes a kernel that is definite apart from polynomials, such as "thin-plate", "cubic" or
    "multiquadric". The points are ordered from coarse to fine. For each, ``c = e_i - b`` has the
    least ``D = c^T A c`` among the vectors on its neighbours that are orthogonal to those
    polynomials. Its solve is ``sum c c^T / D``, made positive definite, and it has no product.

    References
    ----------
    Beatson, Cherrie and Mouat (1999), Fast fitting of radial basis functions: methods based on
    preconditioned GMRES iteration. Faul, Goodsell and Powell (2005).

    Examples
    --------
    >>> import numpy as np, nysbench
    >>> X = np.random.default_rng(0).random((1000, 2))
    >>> problem, P = nysbench.Problem(X, "thin-plate"), np.c_[np.ones(1000), X]
    >>> nysbench.solve(problem, X[:, 0] ** 2, basis=P, method="cardinal").iterations < 15
    True
    """

    name = "cardinal"

    def approximate(
        self, problem: nysbench.Problem, rank: int, rng: np.random.Generator
    ) -> "CardinalFunctions":
        kernel, X, n = problem.kernel, problem.X, problem.n
        order = 0 if kernel.positive_semidefinite else kernel.definite_order
        if order is None:
            raise nysbench.NotApplicableError(
                "cardinal needs a kernel that is definite apart from polynomials, such as "
                f"'thin-plate', and {kernel.name!r} doesn't declare that."
            )
        if not isinstance(search := neighbour_search(problem), TreeSearch):
            search = TreeSearch(X, lambda points: points, np.ones(problem.d))
        anchors, lagrange = _anchors(search.points, order - 1)
        p = len(anchors)
        count = min(int((rank - ROW_NUMBERS) // ENTRY_NUMBERS) - p, MAX_NEIGHBOURS)
        if count < 0:
            raise nysbench.NotApplicableError(
                f"cardinal needs a rank of at least {ENTRY_NUMBERS * p + ROW_NUMBERS:g} here."
            )
        search.choose_order(rng, last=anchors)
        visits, each = search.visiting_order(), int(LEVEL_SHARE * count)
        levels = [(1, count - each * len(COARSER)), *((factor, each) for factor in COARSER)]
        # A row has the anchors, the neighbours, and the point itself.
        columns, weights = np.empty((n, p + count + 1), np.int32), np.zeros((n, p + count + 1))
        diagonal = kernel.definite_sign * (problem.diagonal() - problem.ridge)
        diagonal += problem.noise + problem.ridge
        size = np.abs(problem.block(anchors, anchors)).max(initial=np.abs(diagonal).min()) or 1.0

        def regress(part: slice) -> None:
            rows = visits[part]
            near = [
                search.tree.nearest(search.points[rows], search.position[rows] // factor, number)
                for factor, number in levels
                if number
            ]
            sets = np.column_stack([np.tile(anchors, (len(rows), 1)), *near, rows])
            columns[part] = sets = np.where(sets < 0, rows[:, None], sets)
            step = TILE_ENTRIES // sets.shape[1] ** 2 + 1
            for start in range(0, len(rows), step):
                some, out = sets[start : start + step], weights[part][start : start + step]
                blocks = kernel.definite_sign * kernel.differentiate(X[some])[0]
                _regress(blocks, some, diagonal, lagrange, JITTER * size, out)

        map_chunks(regress, n, ROWS_AT_ONCE, parallel=kernel.thread_safe)
        problem.evaluations += n * columns.shape[1] ** 2
        # The anchors' own rows complete the range. A constraint on the polynomials removes them.
        own = np.isin(visits, anchors)
        weights[own] = 0
        weights[own, -1] = size**-0.5
        return CardinalFunctions(weights, columns)


def _anchors(points: Floats, degree: int) -> tuple[Indices, Floats]:
    """Choose rows that determine a polynomial, and give their Lagrange functions at all points."""
    centred = points - points.mean(axis=0)
    P = monomials(centred / (np.abs(centred).max() or 1), degree)
    R, order = scipy.linalg.qr(P.T, mode="r", pivoting=True)
    p = np.count_nonzero(np.abs(R.diagonal()) > DEPENDENT * np.abs(R).max(initial=0))
    lagrange = np.linalg.solve(R[:p, :p], R[:p]).T
    return order[:p].astype(np.intp), lagrange[np.argsort(order)]


@compiled
def _regress(
    blocks: Floats, sets: Indices, diagonal: Floats, lagrange: Floats, floor: float, out: Floats
) -> None:
    """Write `c / sqrt(D)` for the last point of each set, whose first p points are the anchors.

    Less its polynomial interpolant on the anchors, each point has a PSD covariance with the others.
    The last row of the inverse of its Cholesky factor has the weights.
    """
    m, p = sets.shape[1], lagrange.shape[1]
    L, G, U = np.zeros((p, m)), np.zeros((p, m)), np.zeros((m, m))
    for s in range(len(sets)):
        A, rows, c = blocks[s], sets[s], out[s]
        for i in range(m):
            A[i, i] = diagonal[rows[i]]
            for a in range(p):
                L[a, i] = lagrange[rows[i], a]
        for a in range(p):
            for i in range(p, m):
                G[a, i] = A[a, i]
                for b in range(p):
                    G[a, i] -= A[a, b] * L[b, i] / 2
        for i in range(p, m):  # row i of the upper factor U, with 1 / U[i, i] on its diagonal
            row, repeats = A[i], 0
            for a in range(p):
                left, right = L[a, i], G[a, i]
                for j in range(m):
                    row[j] -= left * G[a, j] + right * L[a, j]
            for k in range(p, i):
                factor = U[k, i]
                for j in range(m):
                    row[j] -= factor * U[k, j]
            for j in range(i + 1, m):
                repeats += rows[j] == rows[i]
            usable = i == m - 1 or (row[i] > 0 and not repeats)
            scale = 1 / np.sqrt(abs(row[i]) + floor) if usable else 0.0
            for j in range(m):
                U[i, j] = row[j] * scale if j > i else 0.0
            c[i] = scale
        for i in range(m - 2, p - 1, -1):
            total = 0.0
            for j in range(i + 1, m):
                total += U[i, j] * c[j]
            c[i] *= -total
        for a in range(p):
            for i in range(p, m):
                c[a] -= L[a, i] * c[i]


@stored("cardinal-functions", "weights", "columns")
class CardinalFunctions(nysbench.Operator):
    """The inverse is `C^T C`, where row i of C has `weights[i]` in the columns `columns[i]`."""

    def __init__(self, weights: Floats, columns: Rows32) -> None:
        self.weights, self.columns = weights, columns
        self._after_loading()

    def _after_loading(self) -> None:
        n, width = self.columns.shape
        require_shapes(weights=(self.weights, n, width))
        require_indices(columns=(self.columns, n))
        starts = np.arange(0, n * width + 1, width, dtype=np.min_scalar_type(-n * width - 1))
        parts = self.weights.ravel(), self.columns.ravel(), starts
        self._factor = scipy.sparse.csr_array(parts, shape=(n, n))
        self.stored_numbers = n * (ENTRY_NUMBERS * (width - 1) + ROW_NUMBERS)

    def solve(self, B: Floats) -> Floats:
        return self._factor.T @ (self._factor @ B)
