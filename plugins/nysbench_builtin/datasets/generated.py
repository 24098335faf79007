"""Seeded sets of any size and dimension."""

from dataclasses import dataclass

import numpy as np

import nysbench
from nysbench.toolkit import Floats, as_count, require_memory

_BLOCK_CELLS = 1 << 18


@dataclass(frozen=True)
class _Generated(nysbench.DataSource):
    n: int = 10_000
    d: int = 8
    seed: int = 0

    def __post_init__(self) -> None:
        as_count(self.n, "n")
        as_count(self.d, "d")
        as_count(self.seed, "seed", least=0)

    def _require_room(self, rows: int) -> None:
        require_memory(8 * rows * self.d, f"The dataset {self.name!r} of {self.n} x {self.d}")


@dataclass(frozen=True)
class Cube(_Generated):
    """Uniform random points in the unit cube."""

    name = "cube"

    def load(self) -> Floats:
        self._require_room(self.n)
        return np.random.default_rng(self.seed).random((self.n, self.d))


@dataclass(frozen=True)
class Clusters(_Generated):
    """Gaussian clusters of uneven sizes and scales, in random order."""

    name = "clusters"
    clusters: int = 12

    def __post_init__(self) -> None:
        super().__post_init__()
        as_count(self.clusters, "clusters")

    def load(self) -> Floats:
        self._require_room(self.n + 4 * self.clusters)
        rng = np.random.default_rng(self.seed)
        # Drawn before the points, so that every n samples the same distribution.
        centres = rng.standard_normal((self.clusters, self.d))
        scales = rng.permutation(np.geomspace(0.5, 0.02, self.clusters))
        shares = 1 / np.arange(1, self.clusters + 1)
        X = np.empty((self.n, self.d))
        step = max(1, _BLOCK_CELLS // self.d)
        for start in range(0, self.n, step):
            block = X[start : start + step]
            members = rng.choice(self.clusters, len(block), p=shares / shares.sum())
            rng.standard_normal(out=block)
            block *= scales[members, None]
            block += centres[members]
        return X
