"""Order the points, and find the candidates for each one's neighbours."""

from collections.abc import Callable

import numpy as np

import nysbench
from nysbench.toolkit import BLOCK_ENTRIES, Floats, Indices, RadialTerms, sample_rows
from nysbench_builtin.methods.vecchia.kdtree import MAX_SCANNED, KdTree, Rows32, partition

# In more dimensions the maximin order takes far longer to compute, and a random one is as good.
FEW_DIMENSIONS = 4
# Wider data is searched along its leading principal axes, which bounds the cost of a query.
SEARCH_DIMENSIONS = 64
PCA_ROWS = 8 * SEARCH_DIMENSIONS
# A search by the kernel's own distance evaluates half the matrix, as one exact product does. Past
# this n that would outweigh all the rest, so Euclidean distance stands in where there is one.
KERNEL_SEARCH_POINTS = 30_000


class TreeSearch:
    """Searches by the Euclidean distance of `coordinates(X) * scales`."""

    def __init__(self, X: Floats, coordinates: Callable[[Floats], Floats], scales: Floats) -> None:
        self.X, self.coordinates, self.scales, self.axes = X, coordinates, scales, None
        self.centre = coordinates(X[:1])[0]
        if np.count_nonzero(scales) > SEARCH_DIMENSIONS:
            sample = self._embed(X[sample_rows(len(X), PCA_ROWS)])
            axes = np.linalg.svd(sample - sample.mean(axis=0), full_matrices=False)[2]
            self.axes = axes[:SEARCH_DIMENSIONS].T
        self.points = np.concatenate([self._embed(X[i : i + 4096]) for i in range(0, len(X), 4096)])
        self.tree = KdTree(self.points)

    def _embed(self, points: Floats) -> Floats:
        scaled = ((self.coordinates(points) - self.centre) * self.scales).compress(
            self.scales > 0, 1
        )
        return scaled if self.axes is None else scaled @ self.axes

    def choose_order(self, rng: np.random.Generator, last: Indices) -> Indices:
        """Fix the order that `earlier` refers to, and return it. It ends with the rows `last`."""
        few = self.points.shape[1] <= FEW_DIMENSIONS
        order = (
            self.tree.maximin_order(int(rng.integers(len(self.X))))
            if few
            else rng.permutation(len(self.X))
        )
        order = np.append(order[~np.isin(order, last)], last)
        self.tree.set_order(order)
        self.position = np.argsort(order)
        return order

    def visiting_order(self) -> Indices:
        """The rows, so that consecutive ones share neighbours, which then stay in cache."""
        rows = self.tree.rows[self.tree.rows < len(self.X)].astype(np.intp)
        return rows[np.argsort(np.frexp(self.position[rows])[1], kind="stable")]

    def earlier(self, rows: Indices, count: int, most: int = MAX_SCANNED) -> Rows32:
        """The nearest earlier rows, nearest first, then -1s."""
        return self.tree.nearest(self.points[rows], self.position[rows], count, most)

    def nearest(self, points: Floats, count: int) -> Rows32:
        """The nearest rows to new points, nearest first."""
        return self.tree.nearest(self._embed(points), np.full(len(points), len(self.X)), count)

    def clusters(self, count: int) -> list[Indices]:
        """This many groups of nearby rows, of equal size."""
        return partition(self.points, count)


class KernelSearch:
    """Searches by the size of the correlation `k(x, y) / sqrt(k(x, x) k(y, y))`."""

    def __init__(self, problem: nysbench.Problem) -> None:
        self.problem, diagonal = problem, problem.diagonal()
        self.scales = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))

    def choose_order(self, rng: np.random.Generator, last: Indices) -> Indices:
        self.order = np.append(rng.permutation(np.setdiff1d(np.arange(self.problem.n), last)), last)
        self.position = np.argsort(self.order)
        return self.order

    def visiting_order(self) -> Indices:
        return self.order

    def earlier(self, rows: Indices, count: int, most: int = MAX_SCANNED) -> Rows32:
        found = np.full((len(rows), count), -1, np.int32)
        for part in self._tiles(len(rows)):
            limits = self.position[rows[part], None]
            columns = self.order[: limits.max() + 1]
            scores = np.abs(self.problem.block(rows[part], columns)) * self.scales[columns]
            scores[np.arange(len(columns)) >= limits] = -1
            best = _largest(scores, count)
            found[part, : best.shape[1]] = np.where(best < limits, columns[best], -1)
        return found

    def nearest(self, points: Floats, count: int) -> Rows32:
        every = self.problem.landmarks(slice(None))
        tiles = (self.problem.at_points(points[part], every) for part in self._tiles(len(points)))
        found = [_largest(np.abs(tile) * self.scales, count) for tile in tiles]
        return np.concatenate(found).astype(np.int32)

    def clusters(self, count: int) -> list[Indices]:
        left, groups = np.arange(self.problem.n), []
        for remaining in range(count, 0, -1):
            scores = np.abs(self.problem.block(left[:1], left)) * self.scales[left]
            best = _largest(scores, len(left) // remaining)[0]
            groups.append(left[best])
            left = np.delete(left, best)
        return groups

    def _tiles(self, height: int) -> list[slice]:
        size = BLOCK_ENTRIES // self.problem.n + 1
        return [slice(start, start + size) for start in range(0, height, size)]


def _largest(scores: Floats, count: int) -> Indices:
    """Where each row's largest scores are, largest first."""
    best = np.argpartition(-scores, min(count, scores.shape[1]) - 1)[:, :count]
    return np.take_along_axis(best, np.argsort(-np.take_along_axis(scores, best, 1)), 1)


Search = TreeSearch | KernelSearch


def neighbour_search(problem: nysbench.Problem) -> Search:
    """Choose the quickest search that finds the points which the kernel takes to be near."""
    terms = RadialTerms(problem.kernel, problem.d)
    metrics = terms.metrics
    # Terms that read different coordinates disagree on which points are near.
    one_distance = terms.complete and len(np.unique(metrics > 0, axis=0)) == 1
    euclidean = one_distance or problem.kernel.isotropic or problem.n > KERNEL_SEARCH_POINTS
    if not (problem.has_coordinates and euclidean):
        return KernelSearch(problem)
    if not metrics.any():
        return TreeSearch(problem.X, lambda X: X, np.ones(problem.d))
    scales = metrics[np.linalg.norm(metrics, axis=1).argmax()]  # the narrowest term decides
    return TreeSearch(problem.X, terms.coordinates, scales / scales.max())
