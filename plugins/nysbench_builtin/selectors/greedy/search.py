"""Greedy column selection on a sample of the rows, in rounds with new candidates.

Each round recomputes its candidates' residual columns. So the search can continue to rounding
level, although the scores are squares and lose half the digits within a round.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy.linalg

import nysbench
from nysbench.toolkit import Floats, Indices, map_chunks, progress

PILOT_COLUMNS = 64  # random columns whose mean estimates a row's size, to about 1/8 of its spread
ROUND_CANDIDATES, TILE_ROWS = 256, 512  # large enough for efficient matrix products
# A row in a sparse region is weighted by its density to this power. At 0, heavy tails draw
# landmarks from the bulk; at 1/2, they get too few (`benchmarks/prediction.py --tasks tuning`).
DENSITY_POWER = 0.25
ROUNDING_LEVEL = 64  # epsilons: a margin over the errors of several hundred updates
# Scores are squares, so within a round they keep only 4 digits once a residual falls this far.
DOWNDATE_LIMIT = 1e-6
# A pivot this far under the median is nearly a copy of a landmark, and would amplify rounding.
SMALL_PIVOT = 1e-3
# In float32 a small pivot keeps a digit while the median residual is over this share of the
# diagonal, and that is within the second factor of 1.
SINGLE_RESIDUAL, SINGLE_RANGE = 3e-3, 1e15


class GreedySearch(ABC):
    """Selects columns of `D K D` on the sample, where the weights D limit huge rows' influence.

    Attributes
    ----------
    basis : ndarray
        A basis of the chosen columns.
    sampling_weights : ndarray
        Candidates are drawn in proportion to these. 0 marks a row whose residual has vanished.
    """

    weights: Floats
    sampling_weights: Floats

    def __init__(
        self, problem: nysbench.Problem, sample: Indices, count: int, dtype: Any = float
    ) -> None:
        self.problem, self.sample, self.count = problem, sample, count
        self.basis = np.empty((len(sample), count), dtype)
        self.chosen = np.empty(0, dtype=np.intp)
        self.level = ROUNDING_LEVEL * problem.epsilon
        self.pilot = np.abs(problem.block(sample, sample[:PILOT_COLUMNS]))  # its order is random

    def run(self, per_landmark: int, rng: np.random.Generator) -> Indices | None:
        """Up to `count` rows, or None if the search needs a PSD matrix, or more precision."""
        step = max(ROUND_CANDIDATES // per_landmark, self.count // 16, 1)
        with progress("Landmarks", self.count) as stage:
            while len(self.chosen) < self.count and self.sampling_weights.any():
                active = np.flatnonzero(self.sampling_weights)
                size = min(max(per_landmark * step, ROUND_CANDIDATES), len(active))
                probabilities = self.sampling_weights[active] / self.sampling_weights.sum()
                candidates = rng.choice(active, size, replace=False, p=probabilities)
                self.run_round(candidates, min(step, self.count - len(self.chosen)))
                self.sampling_weights[self.chosen] = 0
                stage.update(len(self.chosen) - stage.done)
                if self.has_failed():
                    break
        return None if self.has_failed() else self.sample[self.chosen]

    @abstractmethod
    def run_round(self, candidates: Indices, most: int) -> None:
        """Choose up to `most` of the candidates, and exclude those whose residual has vanished."""

    def has_failed(self) -> bool:
        return False

    def columns(self, candidates: Indices) -> Floats:
        block = np.empty((len(self.sample), len(candidates)), self.basis.dtype)
        self.problem.map_tiles(self.sample, self.sample[candidates], lambda *_: None, out=block)
        block *= self.weights[:, None]
        block *= self.weights[candidates]
        return block

    def deflate(self, block: Floats, coefficients: Floats) -> Floats:
        """Subtract `basis @ coefficients` in place, and return the result's Gram matrix."""

        def work(rows: slice) -> Floats:
            block[rows] -= self.basis[rows, : len(self.chosen)] @ coefficients
            return block[rows].T @ block[rows]

        return sum(map_chunks(work, len(block), TILE_ROWS), np.zeros(1))

    def extend(self, chosen: Indices, columns: Floats) -> None:
        self.basis[:, len(self.chosen) : len(self.chosen) + len(chosen)] = columns
        self.chosen = np.concatenate([self.chosen, chosen])


class CholeskySearch(GreedySearch):
    """For a PSD kernel: picks the column that most reduces the residual's trace, |R_j|^2 / R_jj."""

    def __init__(
        self, problem: nysbench.Problem, sample: Indices, count: int, single: bool = False
    ) -> None:
        diagonal = problem.diagonal(sample)
        single = single and 1 / SINGLE_RANGE < diagonal.min() <= diagonal.max() < SINGLE_RANGE
        super().__init__(problem, sample, count, np.float32 if single else float)
        scales = _capping_scales(np.abs(diagonal)) ** 0.5
        density = (scales[:, None] * self.pilot * scales[:PILOT_COLUMNS]).mean(axis=1) + 1 / len(
            sample
        )
        self.weights = scales * np.minimum(density / np.median(density), 1) ** DENSITY_POWER
        self.residual = diagonal * self.weights * self.weights
        self.floor = self.level * np.abs(self.residual)
        # In a PSD matrix |K_ij| <= sqrt(K_ii K_jj). The test allows 1% for rounding.
        norms = np.sqrt(np.abs(diagonal))
        self.exceeds_diagonal = bool(
            (self.pilot > 1.01 * np.outer(norms, norms[:PILOT_COLUMNS])).any()
        )
        self.negative_limit = -np.sqrt(problem.epsilon) * np.abs(self.residual)
        self._update_sampling_weights()

    def has_failed(self) -> bool:
        if self.basis.dtype == np.float32:
            return bool(np.median(self.residual / self.floor) * self.level < SINGLE_RESIDUAL)
        if self.problem.kernel.positive_semidefinite:
            return False
        return self.exceeds_diagonal or bool((self.residual < self.negative_limit).any())

    def _update_sampling_weights(self) -> None:
        active = self.residual > self.floor
        # Three quarters of the candidates are uniform, and a quarter follow the residual.
        left = np.where(active, self.residual, 0)
        self.sampling_weights = active * (3 + left / (left[active].mean() if active.any() else 1))

    def run_round(self, candidates: Indices, most: int) -> None:
        block = self.columns(candidates)
        gram = self.deflate(block, self.basis[candidates, : len(self.chosen)].T)
        schur = block[candidates].astype(float)
        self.residual[candidates] = schur.diagonal()
        floor = np.maximum(self.floor[candidates], SMALL_PIVOT * np.median(schur.diagonal()))
        picks, upper = _greedy_pivots(schur, gram, most, floor)
        if len(picks):
            columns = block[:, picks] @ scipy.linalg.lapack.dtrtri(upper)[0].astype(block.dtype)
            self.extend(candidates[picks], columns)
            self.residual -= np.einsum("ij,ij->i", columns, columns)
        self._update_sampling_weights()


class ProjectionSearch(GreedySearch):
    """For any kernel: picks the column whose projection most reduces the other columns' norms."""

    def __init__(self, problem: nysbench.Problem, sample: Indices, count: int) -> None:
        super().__init__(problem, sample, count)
        sizes = self.pilot.mean(axis=1)
        scales = _capping_scales(sizes)
        self.weights = scales * np.sqrt(1 / scales.max())
        self.sampling_weights = np.ones(len(sample))

    def run_round(self, candidates: Indices, most: int) -> None:
        block = self.columns(candidates)
        floor = self.level**2 * np.einsum("ij,ij->j", block, block)
        known = self.basis[:, : len(self.chosen)]
        overlaps = map_chunks(lambda rows: known[rows].T @ block[rows], len(block), TILE_ROWS)
        gram = self.deflate(block, sum(overlaps, np.zeros(1)))
        self.sampling_weights[candidates[gram.diagonal() <= floor]] = 0
        picks = _greedy_pivots(gram, gram @ gram, most, floor)[0]
        if len(picks) == 0:
            self.sampling_weights[:] = 0  # every candidate was at rounding level
            return
        columns = np.linalg.qr(block[:, picks])[0]
        columns -= known @ (known.T @ columns)  # reorthogonalize
        self.extend(candidates[picks], columns / np.linalg.norm(columns, axis=0))


def _capping_scales(sizes: Floats) -> Floats:
    """Scales that map the median size, and every larger one, to 1."""
    typical = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
    return 1 / np.maximum(sizes, typical)


def _greedy_pivots(W: Floats, G: Floats, most: int, floor: Floats) -> tuple[Indices, Floats]:
    """Pivots of W by the largest `G_jj / W_jj`, and W's upper Cholesky factor among them.

    G is the Gram matrix of columns that are eliminated along with those of W. After k steps the
    two are `W - L^T L` and `G - H^T L - L^T H`, of which only a row and the diagonals are formed.
    """
    L, H = np.empty((2, most, len(W)))
    pivots, norms = W.diagonal().copy(), G.diagonal().copy()
    floor = np.maximum(floor, DOWNDATE_LIMIT * pivots)
    picks: list[int] = []
    for k in range(most):
        usable = pivots > floor
        if not usable.any():
            break
        scores = np.divide(norms, pivots, out=np.full(len(W), -np.inf), where=usable)
        j = int(scores.argmax())
        root = np.sqrt(pivots[j])
        L[k] = (W[j] - L[:k, j] @ L[:k]) / root
        H[k] = (G[j] - H[:k, j] @ L[:k] - L[:k, j] @ H[:k]) / root - scores[j] / 2 * L[k]
        pivots -= L[k] ** 2
        norms -= 2 * H[k] * L[k]
        pivots[j] = 0
        picks.append(j)
    return np.array(picks, dtype=np.intp), np.triu(L[: len(picks), picks])
