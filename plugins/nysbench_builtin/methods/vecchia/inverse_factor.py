"""A positive definite matrix that is stored as a sparse Cholesky factor of its inverse."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from nysbench.toolkit import (
    Floats,
    Indices,
    compiled,
    frozen,
    map_chunks,
    require_indices,
    require_shapes,
    stored,
)
from nysbench_builtin.methods.vecchia.kdtree import Rows32
from nysbench_builtin.methods.vecchia.partial_cholesky import Regressions
from nysbench_builtin.methods.vecchia.regression import ResidualKernel

# Rows for one thread at a time: enough to hide Python's overhead, and to balance two threads.
CHUNK_ROWS = 256
# Columns of a block that are computed at once. Each needs n numbers of working memory.
BLOCK_COLUMNS = 32


@stored("inverse-factor", "variances", "weights", "order", "neighbours", "offsets", "starts")
class InverseFactor:
    """`R~ = B^-1 D B^-T`, where row i of B is `e_i - b_i` on earlier rows, and D is diagonal.

    Row i has the weights `weights[offsets[i]:offsets[i + 1]]`. Their rows are listed in
    `neighbours` from `offsets[i]` on, as in the CSR format. Diagonal blocks need no such list:
    their rows are those of `order` from `starts[i]` on. A diagonal matrix has only D.
    """

    def __init__(self, variances: Floats) -> None:
        self.variances, self.weights = variances, np.empty(0)
        self.order = self.neighbours = np.empty(0, np.int32)
        self.offsets = self.starts = np.empty(0, np.intp)

    def _after_loading(self) -> None:
        n, entries = len(self.variances), self.offsets[-1] if len(self.offsets) else 0
        require_shapes(variances=(self.variances, n), weights=(self.weights, entries))
        if len(self.offsets) or len(self.starts):
            offsets, starts, listed, _ = self._pattern
            require_shapes(offsets=(offsets, n + 1), order=(self.order, n))
            require_shapes(starts=(starts, n if len(self.starts) else n + 1))
            require_shapes(neighbours=(listed, n if len(self.starts) else entries))
            spans = np.r_[offsets[0], starts, np.diff(offsets), starts[:n] + np.diff(offsets)]
            require_indices(
                order=(self.order, n), neighbours=(listed, n), offsets=(spans, len(listed) + 1)
            )

    @classmethod
    def from_regressions(
        cls,
        regress: Callable[[Indices], Regressions],
        order: Indices | Rows32,
        visits: Indices,
        count: int,
        parallel: bool,
    ) -> "InverseFactor":
        """Call `regress` on the rows in `visits`, in chunks. Other rows get infinite variance."""
        n = len(order)
        self = cls(np.full(n, np.inf))
        neighbours, weights = np.full((n, count), -1, np.int32), np.zeros((n, count))

        def work(part: slice) -> None:
            rows = visits[part]
            neighbours[rows], weights[rows], self.variances[rows] = regress(rows)

        map_chunks(work, len(visits), CHUNK_ROWS, parallel=parallel)
        used = neighbours >= 0
        self.weights, self.neighbours = weights[used], neighbours[used]
        self.offsets, self.order = np.append(0, used.sum(axis=1).cumsum()), order.astype(np.int32)
        return self

    @classmethod
    def from_blocks(cls, residual: ResidualKernel, groups: list[Indices]) -> "InverseFactor":
        """R's diagonal blocks on these groups of rows, and zeros elsewhere."""
        order, sizes = np.concatenate(groups), np.array([len(rows) for rows in groups])
        self, position = cls(np.empty(len(order))), np.argsort(order)
        self.order = order.astype(np.int32)
        self.starts = np.repeat(sizes.cumsum() - sizes, sizes)[position]
        self.offsets = np.append(0, (position - self.starts).cumsum())
        self.weights = np.empty(self.offsets[-1])

        def work(part: slice) -> None:
            for rows in groups[part]:
                block = residual.block(rows)
                lower, failed = lapack.dpotrf(block, lower=True)
                if failed:
                    least = np.linalg.eigvalsh(block)[0]
                    residual.require_semidefinite(least)
                    shift = 2 * abs(least) + residual.data.noise[rows].max()
                    lower = np.linalg.cholesky(block + shift * np.eye(len(rows)))
                roots, (i, j) = lower.diagonal(), np.tril_indices(len(rows), -1)
                inverse = lapack.dtrtri(lower, lower=True)[0]
                self.weights[self.offsets[rows[i]] + j] = -roots[i] * inverse[i, j]
                self.variances[rows] = roots**2

        map_chunks(work, len(groups), 1, parallel=residual.problem.kernel.thread_safe)
        return self

    @property
    def stored_numbers(self) -> float:
        return sum(array.nbytes for array in vars(self).values()) / 8

    @property
    def _pattern(self) -> tuple[Indices, Indices, Rows32, Floats]:
        if len(self.starts):
            return self.offsets, self.starts, self.order, self.weights
        return self.offsets, self.offsets, self.neighbours, self.weights

    def with_kernel(self, residual: ResidualKernel) -> "InverseFactor":
        """The same pattern of nonzeros, for another matrix R."""
        kept = np.isfinite(self.variances)
        if not len(self.weights):
            return InverseFactor(np.where(kept, residual.data.variances, np.inf))
        if len(self.starts):
            groups = np.split(self.order.astype(np.intp), np.unique(self.starts)[1:])
            return self.from_blocks(residual, groups)
        lengths = np.diff(self.offsets)
        places = np.arange(lengths.max())

        def regress(rows: Indices) -> Regressions:
            listed = self.neighbours.take(self.offsets[rows, None] + places, mode="clip")
            listed[places >= lengths[rows, None]] = -1
            return residual.regress_rows(rows, listed, len(places))

        visits = np.flatnonzero(kept)
        return self.from_regressions(regress, self.order, visits, len(places), residual.parallel)

    def block_of(self, rows: Rows32, width: int) -> Rows32:
        """The rows in the diagonal block of each of these, then -1s."""
        places = self.starts[rows, None] + np.arange(width)
        listed = self.order.take(places, mode="clip")
        listed[(self.starts[listed] != places[:, :1]) | (places >= len(self.order))] = -1
        return listed

    def whiten(self, V: Floats, part: slice) -> Floats:
        """The rows `order[part]` of `D^-1/2 B V`."""
        if not len(self.weights):
            return V[part] / np.sqrt(self.variances[part, None])
        rows = self.order[part]
        out = V[rows]
        _gather(*self._pattern, rows, np.arange(len(rows), dtype=np.int32), -1.0, frozen(V), out)
        return out / np.sqrt(self.variances[rows, None])

    def solve(self, V: Floats) -> Floats:
        """`B^T D^-1 B V`."""
        out = np.array(V, np.float64, order="C")
        if not len(self.weights):
            return out / self.variances[:, None]
        rows = np.arange(len(V), dtype=np.int32)
        _gather(*self._pattern, rows, rows, -1.0, frozen(V.astype(np.float64, copy=False)), out)
        out /= self.variances[:, None]
        _scatter(*self._pattern, rows, -1.0, frozen(out.copy()), out)
        return out

    def inverse_diagonal(self) -> Floats:
        """Compute the diagonal of `B^T D^-1 B`."""
        out, rows = 1 / self.variances[:, None], np.arange(len(self.variances), dtype=np.int32)
        if len(self.weights):
            _scatter(*self._pattern[:3], self.weights**2, rows, 1.0, frozen(out.copy()), out)
        return out[:, 0]

    def colour(self, V: Floats) -> Floats:
        """Compute `B^-1 D^1/2 V`, which gives white noise this covariance."""
        out = V * np.sqrt(np.where(np.isfinite(self.variances), self.variances, 0))[:, None]
        if len(self.weights):
            _gather(*self._pattern, self.order, self.order, 1.0, frozen(out), out)
        return out

    def multiply(self, V: Floats, order: Rows32 | None = None) -> Floats:
        """`B^-1 D B^-T V`, by substitution over the rows in `order`: all by default."""
        out, order = np.array(V, np.float64, order="C"), self.order if order is None else order
        if len(self.weights):
            _scatter(*self._pattern, order[::-1].copy(), 1.0, frozen(out), out)
        out *= np.where(np.isfinite(self.variances), self.variances, 0)[:, None]
        if len(self.weights):
            _gather(*self._pattern, order, order, 1.0, frozen(out), out)
        return out

    def block(self, rows: Indices, columns: Indices) -> Floats:
        """`R~[rows, columns]`. Only the rows that these depend on take part."""
        if not len(self.weights):
            variances = np.where(np.isfinite(self.variances[rows]), self.variances[rows], 0)
            return np.where(rows[:, None] == columns, variances[:, None], 0.0)
        # With all weights 1, back substitution leaves a nonzero at each such row.
        reached = np.zeros((len(self.variances), 1))
        reached[rows] = reached[columns] = 1
        links = np.ones(len(self.weights))
        _scatter(*self._pattern[:3], links, self.order[::-1].copy(), 1.0, frozen(reached), reached)
        needed = self.order[reached[self.order, 0] > 0]
        out = np.empty((len(rows), len(columns)))

        def work(part: slice) -> None:
            units = np.zeros((len(reached), len(columns[part])))
            units[columns[part], np.arange(units.shape[1])] = 1
            out[:, part] = self.multiply(units, needed)[rows]

        map_chunks(work, len(columns), BLOCK_COLUMNS)
        return out


@compiled
def _gather(
    offsets: Indices,
    starts: Indices,
    neighbours: Rows32,
    weights: Floats,
    rows: Rows32,
    places: Rows32,
    sign: float,
    V: Floats,
    out: Floats,
) -> None:
    """`out[place] += sign * b_row . V[N_row]` in turn. With V as out, a forward substitution."""
    for turn in range(len(rows)):
        row, place = rows[turn], places[turn]
        first, shift = offsets[row], starts[row] - offsets[row]
        if V.shape[1] == 1:  # one sum in a register, in place of many loops of length 1
            total = 0.0
            for entry in range(np.uint64(first), np.uint64(offsets[row + 1])):
                total += weights[entry] * V[np.uint32(neighbours[entry + np.uint64(shift)]), 0]
            out[place, 0] += sign * total
            continue
        for entry in range(first, offsets[row + 1]):
            weight, source = sign * weights[entry], neighbours[entry + shift]
            for j in range(V.shape[1]):
                out[place, j] += weight * V[source, j]


@compiled
def _scatter(
    offsets: Indices,
    starts: Indices,
    neighbours: Rows32,
    weights: Floats,
    rows: Rows32,
    sign: float,
    V: Floats,
    out: Floats,
) -> None:
    """`out[N_row] += sign * b_row V[row]` in turn. With V as out, a back substitution."""
    for row in rows:
        nonzero = False
        for j in range(V.shape[1]):
            nonzero |= V[row, j] != 0
        first, shift = offsets[row], starts[row] - offsets[row]
        for entry in range(first, offsets[row + 1] if nonzero else first):
            weight, target = sign * weights[entry], neighbours[entry + shift]
            for j in range(V.shape[1]):
                out[target, j] += weight * V[row, j]
