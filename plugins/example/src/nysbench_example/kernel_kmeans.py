"""Kernel k-means++ sampling."""

from dataclasses import dataclass

import numpy as np

import nysbench
from nysbench.toolkit import EPSILON, Floats, Indices, as_count


@dataclass(frozen=True)
class KernelKMeansPlusPlus(nysbench.Selector):
    """k-means++ seeding in the kernel's feature space (Oglic and Gärtner, 2017).

    Each row is drawn in proportion to its squared distance from the nearest landmark,
    `k(x, x) - 2 k(x, s) + k(s, s)`. Of `trials` draws, the one that leaves the least total is kept.
    """

    name = "kernel-kmeans++"
    needs_psd = True
    trials: int = 1

    def __post_init__(self) -> None:
        as_count(self.trials, "trials")

    def select(self, problem: nysbench.Problem, rank: int, rng: np.random.Generator) -> Indices:
        diagonal = problem.diagonal()

        def squared_distances(rows: Indices) -> Floats:
            lengths = diagonal[:, None] + diagonal[rows]
            squares = lengths - 2 * problem.block(None, rows)
            # Rounding must not give a landmark or its copy a chance to be drawn again.
            squares[squares <= 16 * EPSILON * lengths] = 0
            squares[rows, np.arange(len(rows))] = 0
            return squares

        rows = [int(rng.integers(problem.n))]
        nearest = squared_distances(np.array(rows))[:, 0]
        while len(rows) < rank and nearest.any():
            drawn = np.unique(rng.choice(problem.n, self.trials, p=nearest / nearest.sum()))
            outcomes = np.minimum(nearest[:, None], squared_distances(drawn))
            best = outcomes.sum(axis=0).argmin()
            rows.append(int(drawn[best]))
            nearest = outcomes[:, best]
        return np.array(rows)
