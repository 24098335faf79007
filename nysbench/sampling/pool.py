"""A large weighted sample of rows, with scores by which smaller samples are drawn from it."""

from dataclasses import dataclass

import numpy as np

from nysbench.numerics.arrays import Floats, Indices
from nysbench.numerics.threads import map_chunks
from nysbench.sampling.lower_bounds import LEAF_ROWS, may_hide_cluster, neighbour_sums
from nysbench.sampling.projection import EigenFit, without_ridge
from nysbench.sampling.samples import WeightedSample, draw, inclusion_probabilities, largest_indices

PROBES = 16  # columns that estimate a residual row's norm; a score needs only its rough size
BANDS, MIN_BAND_ROWS = 8, 512  # fixed, so that sums have the same order with any thread count
# Against 1 each for the residual's row norm and diagonal. Leverage keeps the rows that the fit
# depends on, and the uniform part bounds the weights.
LEVERAGE_WEIGHT, UNIFORM_WEIGHT = 3, 2
SCORE_DECAY = 4  # the most by which one fit lowers a score: the next may fit that row worse again
MAX_CLUSTER_ROWS = 2 * LEAF_ROWS  # a larger cluster's row sums in a leaf are under half its norm
CLUSTER_SHARE = 0.5  # of a sample's size: the most rows of clusters that are added to it
# A leaf may hold only part of a cluster, so a quarter of its norm is enough. A row whose
# neighbours add under a quarter to its diagonal entry is on its own.
CLUSTER_LEVEL, MIN_CLUSTER_SUM = 0.25, 1.25
ROUNDING = 1e-12  # of the first eigenvalue: a residual near this is noise, which has no clusters


@dataclass(eq=False)
class RowPool:
    """A sample from a pool has the product of both probabilities, so it represents all rows too.

    Attributes
    ----------
    sample : WeightedSample
        The pool's rows, in increasing order.
    quota : int
        The expected number of rows drawn by each criterion, over the criterion's weight.
    scores : ndarray
        1 or more for a row that every sample should have.
    unexplained : ndarray or None
        The magnitude of the residual's diagonal in the last fit, without the ridge.
    """

    sample: WeightedSample
    quota: int
    scores: Floats
    unexplained: Floats | None = None

    @classmethod
    def of_all_rows(cls, diagonal: Floats, quota: int) -> "RowPool":
        n = len(diagonal)
        scores = UNIFORM_WEIGHT * quota / n + inclusion_probabilities(diagonal, quota)
        return cls(WeightedSample(np.arange(n), np.ones(n)), quota, scores)

    def draw(
        self, size: int, rng: np.random.Generator, certain: Indices | None = None
    ) -> WeightedSample:
        """About `size` rows, and the `certain` ones, which must be in the pool."""
        forced = () if certain is None else np.searchsorted(self.sample.rows, certain)
        inner = draw(self.scores, size, rng, forced)
        probabilities = inner.probabilities * self.sample.probabilities[inner.rows]
        return WeightedSample(self.sample.rows[inner.rows], probabilities)

    def subpool(self, size: int, rng: np.random.Generator, certain: Indices) -> "RowPool":
        sample = self.draw(size, rng, certain)
        order = np.argsort(sample.rows)
        sample = WeightedSample(sample.rows[order], sample.probabilities[order])
        positions = np.searchsorted(self.sample.rows, sample.rows)
        scores = self.scores[positions] * self.sample.probabilities[positions]
        return RowPool(sample, self.quota, scores / sample.probabilities)

    def including(self, rows: Indices) -> "RowPool":
        """The pool with these rows in it for certain. New rows get the median score."""
        merged = np.union1d(self.sample.rows, rows)
        p, scores = np.ones(len(merged)), np.full(len(merged), np.median(self.scores))
        old = np.searchsorted(merged, self.sample.rows)
        p[old], scores[old] = self.sample.probabilities, self.scores
        p[np.searchsorted(merged, rows)] = 1
        return RowPool(WeightedSample(merged, p), self.quota, scores)

    def rescore(self, fit: EigenFit, rng: np.random.Generator, gram: bool = False) -> Floats:
        """Score the rows by their residual norm, residual diagonal and leverage in this fit.

        With `gram`, the same pass computes and returns the pool's estimate of `U^T U`.
        """
        problem, count, width = fit.problem, len(fit.landmarks), len(fit.values)
        rows, p = self.sample.rows, self.sample.probabilities
        probes = self.draw(PROBES, rng)
        columns = without_ridge(problem, np.concatenate([fit.landmarks, probes.rows]))
        mix = fit.quick_mix
        at_probes = np.ascontiguousarray((fit.vectors(probes.rows) * fit.values).T, mix.dtype)
        weights = probes.sqrt_weights / (np.abs(fit.values).max(initial=0.0) or 1.0)
        ones_and_values = np.column_stack([np.ones(width), fit.values])
        squares, sums = np.empty(len(rows)), np.empty((len(rows), 2))

        def band(part: slice) -> Floats:
            total = np.zeros((width, width))

            def measure(where: slice, tile: Floats) -> None:
                U = tile[:, :count].astype(mix.dtype, copy=False) @ mix
                residual = (tile[:, count:] - U @ at_probes) * weights
                squares[part][where] = np.einsum("ij,ij->i", residual, residual)
                if gram:
                    weighted = U / np.sqrt(p[part][where, None], dtype=mix.dtype)
                    np.add(total, weighted.T @ weighted, out=total)
                sums[part][where] = np.square(U, out=U) @ ones_and_values

            problem.map_tiles(part if len(rows) == problem.n else rows[part], columns, measure)
            return total

        height = max(len(rows) // BANDS + 1, MIN_BAND_ROWS)
        totals = map_chunks(band, len(rows), height, parallel=problem.kernel.thread_safe)
        leverage, explained = sums.T
        diagonal = problem.diagonal(None if len(rows) == problem.n else rows)
        self.unexplained = np.abs(diagonal - problem.ridge - explained)
        # Each criterion has its own quota, or a few huge values in one would hide all other rows.
        fresh = (
            inclusion_probabilities(np.sqrt(squares) / p, self.quota)
            + inclusion_probabilities(self.unexplained / p, self.quota)
            + LEVERAGE_WEIGHT * np.minimum(self.quota / max(width, 1) * leverage / p, 1)
            + UNIFORM_WEIGHT * self.quota / problem.n / p
        )
        self.scores = np.maximum(fresh, self.scores / SCORE_DECAY)
        return np.sum(totals, axis=0)

    def missed_clusters(
        self, fit: EigenFit, size: int, level: float, rng: np.random.Generator
    ) -> Indices:
        """Rows of clusters in the fit's residual with a norm over `level` that a sample may miss.

        The pool tells whether there may be any. The search then covers all rows.
        """
        pooled, none = self.sample.probabilities, np.empty(0, dtype=np.intp)
        if self.unexplained is None or level <= ROUNDING * np.abs(fit.values).max(initial=0.0):
            return none
        p, least = inclusion_probabilities(self.scores, size) * pooled, level / MAX_CLUSTER_ROWS
        suspect = may_hide_cluster(self.unexplained, p, level) & (self.unexplained > least)
        if (self.unexplained / pooled)[suspect].sum() < level:
            return none
        residual, ridge = fit.residual(many_passes=True), fit.problem.ridge
        entries = np.abs(residual.diagonal - ridge)
        rows = np.flatnonzero(entries >= max(self.unexplained[suspect].min() / 2, least))
        sums = neighbour_sums(residual, rows, rng) - ridge
        clustered = sums > np.maximum(CLUSTER_LEVEL * level, MIN_CLUSTER_SUM * entries[rows])
        worst = largest_indices(sums * clustered, int(CLUSTER_SHARE * size))
        return rows[worst[clustered[worst]]]
