"""Regress each point on its neighbours, by a Cholesky factorization of R on them.

With neighbours N, a point i has the weights `b = R[N, N]^-1 R[N, i]` and the conditional variance
`D = R[i, i] - R[i, N] b`. If there are more candidates than neighbours, each pivot is the candidate
that lowers D most (Huan et al., arXiv:2307.11648). Only the pivots' columns are evaluated.
"""

from typing import Any, NamedTuple

import numpy as np

from nysbench.toolkit import EPSILON, Floats, compiled, kernel_row, simd
from nysbench_builtin.methods.vecchia.kdtree import Rows32

# A candidate's index replaces these bits of its gain, so one integer maximum finds the best. Gains
# within 1e-6 then tie, and the nearer candidate wins; on a grid, rounding would decide otherwise.
INDEX_BITS = 2**32 - 1


class Regressions(NamedTuple):
    """A row for each point. Unused places have the neighbour -1 and the weight 0."""

    neighbours: Rows32
    weights: Floats
    variances: Floats


class PointSet(NamedTuple):
    """Coordinates, rows of F, the diagonal of R, and the noise in that diagonal."""

    X: Floats
    factor: Floats
    variances: Floats
    noise: Floats

    def without_factor(self) -> "PointSet":
        """The same points under A."""
        variances = self.variances + np.einsum("ij,ij->i", self.factor, self.factor)
        return self._replace(factor=np.empty((len(variances), 0)), variances=variances)


@compiled
def _products(L: Floats, rank: int, size: int, whole: bool, G: Floats) -> None:
    """Set `G = L[:rank].T @ L[:rank]` up to row `size`, or its lower triangle."""
    for i in range(0, size + 1, 4):  # four rows share each load
        for j in range(0, size if whole else min(i + 3, size), simd.WIDTH):
            a = b = c = d = simd.zeros()
            for k in range(rank):
                x = simd.load(L, k, j)
                a, b = a + x * L[k, i], b + x * L[k, i + 1]
                c, d = c + x * L[k, i + 2], d + x * L[k, i + 3]
            for row, block in enumerate((a, b, c, d), i):
                simd.store(G, row, j, block)


@compiled
def _eliminate(L: Floats, first: int, stop: int, pivot: int, row: int, length: int) -> None:
    """`L[row, :length] -= L[first:stop, pivot] @ L[first:stop, :length]`."""
    for start in range(0, length, simd.WIDTH):
        # Every other pass runs backwards, so that it starts with what is still in cache.
        j, total = _padded(length) - simd.WIDTH - start if row % 2 else start, simd.zeros()
        for t in range(first, stop):
            total = total + simd.load(L, t, j) * L[np.uint64(t), np.uint64(pivot)]
        simd.store(L, row, j, simd.load(L, row, j) - total)


@compiled
def _best_candidate(covariances: Floats, variances: Floats, floors: Floats, least: float) -> int:
    """Find where `covariance^2 / variance` is largest, or give -1 if it is at most `least`."""
    best = 0
    for j in range(len(covariances)):
        gain = covariances[j] * covariances[j] / variances[j]
        gain = gain if (variances[j] > floors[j]) & (gain > least) else 0.0
        best = max(best, int(np.float64(gain).view(np.int64) | INDEX_BITS) - j)
    return INDEX_BITS - (best & INDEX_BITS) if best > INDEX_BITS else -1


@compiled
def _padded(count: int) -> int:
    return -(-count // simd.WIDTH) * simd.WIDTH


@compiled
def regress(
    tables: Any,
    blocks: Floats,
    data: PointSet,
    targets: PointSet,
    candidates: Rows32,
    found: Regressions,
) -> tuple[int, float]:
    """Fill `found`. Returns the count of kernel entries, and the least variance that came up.

    K comes from `blocks`, whose index 0 is the target and j + 1 candidate j. If that is empty it
    comes from the tables, and the count is -1 if they lack a value.
    """
    X, F, width, count = data.X, data.factor, candidates.shape[1], found.neighbours.shape[1]
    # The target's column follows the candidates'. L has the rows of F^T, and then the pivots'.
    rank, room = F.shape[1], _padded(width + 1)
    points, L = simd.matrix(X.shape[1], room), simd.matrix(rank + count + 1, room)
    state, work, rows = simd.matrix(2, room), simd.matrix(2, room), np.empty(width, np.int32)
    roots, pivots = np.empty(count), np.empty(count, np.uintp)
    greedy, entries, least = width > count, 0, 0.0
    # If most candidates become pivots, their part of F F^T is quicker to compute ahead, at once.
    ahead = rank if width <= 2 * count else 0
    G = simd.matrix(room if ahead else 0, room)
    for i in range(len(candidates)):
        size, weights = 0, found.weights[i]
        while size < width and candidates[i, size] >= 0:
            size += 1
        covariances, variances, floors = L[-1, : _padded(size)], state[0], state[1]
        floors[size:] = np.inf
        # Without a choice the pivots run from the back, so that each column is shorter.
        for j in range(size):
            row = rows[j] = candidates[i, j if greedy else size - 1 - j]
            variances[j], floors[j] = data.variances[row], data.noise[row] / 2
        for axis in range(len(points)):
            for j in range(room):
                points[axis, j] = X[rows[j], axis] if j < size else targets.X[i, axis]
        for k in range(rank):
            L[k, size] = targets.factor[i, k]
            for j in range(size):
                L[k, j] = F[np.uint32(rows[j]), k]
        _products(L, ahead, size if ahead else -1, greedy, G)
        variance, pivot, taken = targets.variances[i], size, -1
        while size:
            # The first pass gives the target's covariances, and each later one a row of L.
            length, row = size if greedy else pivot, rank + (count if taken < 0 else taken)
            if len(blocks):
                for j in range(length):
                    own, other = (pivot + 1, j) if greedy else (size - pivot, size - 1 - j)
                    L[row, j] = blocks[i, 0 if taken < 0 else own, other]
            elif kernel_row(tables, points, pivot, length, L, row, work):
                return -1, least
            for j in range(0, length if ahead else 0, simd.WIDTH):
                simd.store(L, row, j, simd.load(L, row, j) - simd.load(G, pivot, j))
            _eliminate(L, ahead, rank + max(taken, 0), pivot, row, length)
            if taken >= 0:
                root = np.sqrt(variances[pivot])
                weight, inverse = covariances[pivot] / root, 1 / root
                for j in range(0, length, simd.WIDTH):
                    entry = simd.load(L, row, j) * inverse
                    simd.store(L, row, j, entry)
                    simd.store(L, rank + count, j, simd.load(L, rank + count, j) - entry * weight)
                    simd.store(state, 0, j, simd.load(state, 0, j) - entry * entry)
                roots[taken], pivots[taken], weights[taken] = root, pivot, weight
                variance, floors[pivot] = variance - weight * weight, np.inf
            entries, taken = entries + length, taken + 1
            # No variance falls below its noise, but for rounding. Skip pivots that break this.
            while taken < count:
                if greedy:
                    pivot = _best_candidate(covariances, variances, floors, EPSILON * variance)
                else:
                    pivot -= 1
                if pivot < 0:
                    break
                if variances[pivot] > floors[pivot]:
                    left = variance - covariances[pivot] ** 2 / variances[pivot]
                    if left >= targets.noise[i] / 2:
                        break
                    # The determinant of the pair's 2 x 2 block, over its trace.
                    least = min(least, left * variances[pivot] / (variance + variances[pivot]))
                floors[pivot] = np.inf
            if taken == count or pivot < 0:
                break
        for t in range(taken - 1, -1, -1):  # back substitution
            weight = weights[t]
            for later in range(np.uint64(t + 1), np.uint64(taken)):
                weight -= L[rank + t, pivots[later]] * weights[later]
            weights[t] = weight / roots[t]
            found.neighbours[i, t] = rows[pivots[t]]
        found.variances[i] = max(variance, targets.noise[i])
    return entries, least
