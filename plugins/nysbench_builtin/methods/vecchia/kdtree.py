"""A k-d tree that finds a point's nearest neighbours among the points ordered before it.

SciPy's tree can't restrict a query to earlier points, nor bound its work in many dimensions.
"""

import heapq
import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from nysbench.toolkit import Floats, Indices, compiled, simd

Rows32 = NDArray[np.int32]
# A leaf is scanned in vector registers, so it can be several times larger than is usual.
LEAF = 256
# In a key, the row number replaces these bits of the squared distance. So keys are distinct, and
# of distances within 1e-6 the lower row wins.
ROW_BITS = 2**32 - 1
# In many dimensions a query would scan most of the tree. Stopping after this many points keeps the
# whole search linear in n. Up to this n it is exact, and in few dimensions at any n.
MAX_SCANNED = 2**15
ORDERED_AT_ONCE = 2**12  # Ctrl-C takes effect only between calls of a compiled loop


def partition(points: Floats, parts: int, spread: Any = np.var) -> list[Indices]:
    """Split the rows into parts of equal size, by repeated cuts across the widest coordinate."""

    def split(rows: Indices, parts: int) -> list[Indices]:
        if parts == 1:
            return [rows]
        left = parts // 2
        cut = len(rows) * left // parts
        axis = spread(points[rows[:: len(rows) // LEAF + 1]], axis=0).argmax()
        rows = rows[np.argpartition(points[rows, axis], cut)]
        return split(rows[:cut], left) + split(rows[cut:], parts - left)

    return split(np.arange(len(points)), parts)


def _deviation(points: Floats, axis: int) -> Floats:
    """Measure how far a cut at the median moves points apart. Variance favours rare categories."""
    ordered, half = np.sort(points, axis), len(points) // 2
    return (ordered[-half:] - ordered[:half]).sum(axis)


class KdTree:
    """A complete binary tree: node 1 is the root, and node i has the children 2i and 2i + 1."""

    def __init__(self, points: Floats) -> None:
        self.n = len(points)
        leaves = partition(points, 2 ** max(math.ceil(math.log2(self.n / LEAF)), 0), _deviation)
        # Short leaves are padded with the row number n, and with copies of their first point.
        width = simd.WIDTH * math.ceil(max(map(len, leaves)) / simd.WIDTH)
        self.rows = np.full((len(leaves), width), self.n, np.int32)
        for slots, rows in zip(self.rows, leaves, strict=True):
            slots[: len(rows)] = rows
        self.points = points
        self.lower = _up_the_tree(np.array([points[rows].min(0) for rows in leaves]), np.minimum)
        self.upper = _up_the_tree(np.array([points[rows].max(0) for rows in leaves]), np.maximum)
        self.set_order(np.arange(self.n))

    def set_order(self, order: Indices) -> None:
        """Say which points count as earlier than which."""
        position = np.append(np.argsort(order), self.n).astype(np.int32)
        # The earlier points come first in a leaf, so that a query reads no others.
        self.rows = np.take_along_axis(self.rows, np.argsort(position[self.rows]), 1)
        padded = np.where(self.rows < self.n, self.rows, self.rows[:, :1]).reshape(-1, simd.WIDTH)
        self.coordinates = np.ascontiguousarray(self.points[padded].transpose(0, 2, 1))
        self.positions = position[self.rows]
        self.earliest = _up_the_tree(self.positions.min(axis=1), np.minimum)

    def maximin_order(self, first: int) -> Indices:
        """The order in which each point is the farthest from all those before it."""
        distances = np.where(self.rows < self.n, np.finfo(float).max, -1.0)
        distances[self.rows == first] = np.inf
        order, farthest = np.empty(self.n, np.intp), _up_the_tree(distances.max(axis=1), np.maximum)
        for part in np.split(order, range(ORDERED_AT_ONCE, self.n, ORDERED_AT_ONCE)):
            _maximin(self.coordinates, self.lower, self.upper, distances, farthest, part)
        return self.rows.ravel()[order].astype(np.intp)

    def nearest(
        self, queries: Floats, before: Indices, count: int, most: int = MAX_SCANNED
    ) -> Rows32:
        """For each query, the nearest rows whose position is under `before`, then -1s.

        It scans the nearest leaves first, and stops after about `most` points.
        """
        found = np.full((len(queries), count), -1, np.int32)
        tree = self.coordinates, self.lower, self.upper, self.rows, self.positions, self.earliest
        _nearest(*tree, np.array(queries, order="C"), before, most, found)
        return found


def _up_the_tree(at_leaves: np.ndarray, combine: np.ufunc) -> np.ndarray:
    levels = [at_leaves]
    while len(levels[0]) > 1:
        levels.insert(0, combine(levels[0][::2], levels[0][1::2]))
    return np.concatenate([levels[0], *levels])


@compiled
def _distance_to_box(x: Floats, lower: Floats, upper: Floats, node: int) -> float:
    total = 0.0
    for axis in range(len(x)):
        below, above = lower[node, axis] - x[axis], x[axis] - upper[node, axis]
        gap = below if below > above else above
        total += gap * gap if gap > 0 else 0.0
    return total


@compiled
def _distances(x: Floats, columns: Floats, slot: int) -> Any:
    """Give the squared distances to a block of points, whose axes are rows of `columns`."""
    total = simd.zeros()
    for axis in range(len(x)):
        offset = simd.load(columns, slot // simd.WIDTH * len(x) + axis, 0) - x[axis]
        total = total + offset * offset
    return total


@compiled
def _at_most(keys: Indices, size: int, key: int) -> int:
    count = 0
    for j in range(size):
        count += keys[j] <= key
    return count


@compiled
def _keep_smallest(keys: Indices, size: int, count: int) -> int:
    """Move the `count` smallest of the first `size` keys to the front. Returns the largest of them.

    This is quickselect with counts in place of swaps, since counting vectorizes.
    """
    low, high = -1, 2**63 - 2
    for j in range(size):
        if np.uint64(keys[j] - low) < np.uint64(high - low):
            at_most = _at_most(keys, size, keys[j])
            low, high = (keys[j], high) if at_most < count else (low, keys[j])
            if at_most == count:
                break
    kept = 0
    for j in range(size):
        keys[np.uint64(kept)] = key = keys[j]
        kept += key <= high
    return high


@compiled
def _nearest(
    coordinates: Floats,
    lower: Floats,
    upper: Floats,
    rows: Rows32,
    positions: Rows32,
    earliest: Rows32,
    queries: Floats,
    before: Indices,
    most: int,
    found: Rows32,
) -> None:
    (leaves, width), count = rows.shape, found.shape[1]
    columns, distances = coordinates.reshape(-1, simd.WIDTH), np.empty((1, width))
    keys, bits, heap = np.empty(2 * count + width, np.int64), distances.view(np.int64), [(0.0, 1)]
    for i in range(len(queries)):
        x, limit, radius, size, scanned = queries[i], before[i], np.inf, 0, 0
        heap.clear()
        heap.append((0.0, 1))
        while heap and heap[0][0] < radius and (scanned < most or size < count):
            node = heapq.heappop(heap)[1]  # the nearest box that is left
            while node < leaves and earliest[node] < limit:
                left = _distance_to_box(x, lower, upper, 2 * node)
                right = _distance_to_box(x, lower, upper, 2 * node + 1)
                node = 2 * node + (right < left)
                if max(left, right) < radius:
                    heapq.heappush(heap, (max(left, right), node ^ 1))
                if min(left, right) >= radius:
                    break
            leaf = node - leaves  # negative if the descent was given up
            for start in range(0, width if leaf >= 0 else 0, simd.WIDTH):
                if positions[leaf, start] >= limit:
                    break
                block, scanned = _distances(x, columns, leaf * width + start), scanned + simd.WIDTH
                simd.store(distances, 0, start, block)
                hits = simd.below(block, radius)
                while hits:
                    slot = np.uint64(start + trailing_zeros(hits))  # type: ignore[call-arg]
                    hits &= hits - 1
                    keys[np.uint64(size)] = bits[0, slot] & ~ROW_BITS | rows[leaf, slot]
                    size += positions[leaf, slot] < limit
            if size >= 2 * count or (size > count and radius == np.inf):
                largest = np.int64(_keep_smallest(keys, size, count) & ~ROW_BITS)
                radius, size = largest.view(np.float64), count
        if size > count:
            _keep_smallest(keys, size, count)
        for j in range(min(size, count)):  # sort by counting too
            found[i, _at_most(keys, min(size, count), keys[j]) - 1] = keys[j] & ROW_BITS


@compiled
def _maximin(
    coordinates: Floats,
    lower: Floats,
    upper: Floats,
    distances: Floats,
    farthest: Floats,
    order: Indices,
) -> None:
    """`distances` are to the points taken so far, and `farthest` is their maximum in each node."""
    (leaves, width), d = distances.shape, lower.shape[1]
    x, fresh, stack = np.empty(d), np.empty((1, width)), np.empty(64, np.intp)
    columns = coordinates.reshape(-1, simd.WIDTH)
    for step in range(len(order)):
        node = 1
        while node < leaves:
            node = 2 * node + (farthest[2 * node + 1] > farthest[2 * node])
        home, slot = node - leaves, 0
        for j in range(width):
            if distances[home, j] > distances[home, slot]:
                slot = j
        order[step], distances[home, slot] = home * width + slot, -1.0
        for axis in range(d):
            x[axis] = coordinates[order[step] // simd.WIDTH, axis, slot % simd.WIDTH]
        stack[0], stack[1], depth = 1, node, 2
        while depth:
            depth -= 1
            node = stack[depth]
            # The point's own leaf comes first, and must be updated even if it holds only copies.
            if node != home + leaves and _distance_to_box(x, lower, upper, node) >= farthest[node]:
                continue
            if node < leaves:
                stack[depth], stack[depth + 1] = 2 * node, 2 * node + 1
                depth += 2
                continue
            leaf, largest = node - leaves, -1.0
            for start in range(0, width, simd.WIDTH):
                simd.store(fresh, 0, start, _distances(x, columns, leaf * width + start))
            for j in range(width):
                if fresh[0, j] < distances[leaf, j]:
                    distances[leaf, j] = fresh[0, j]
                if distances[leaf, j] > largest:
                    largest = distances[leaf, j]
            while node:
                farthest[node] = largest
                if node > 1 and farthest[node ^ 1] > largest:
                    largest = farthest[node ^ 1]
                node //= 2
