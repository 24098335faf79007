"""Functions of the form `f(x) = sum_j kernel(x, points[j]) weights[j]`: fitted kernel models."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nysbench.approximation.sums import KernelSums
from nysbench.estimators.features import LandmarkFeatures
from nysbench.kernels.base import Kernel
from nysbench.kernels.terms import RadialTerms
from nysbench.numerics.arrays import Floats, Indices, as_points
from nysbench.numerics.progress import progress
from nysbench.numerics.threads import chunks
from nysbench.problem.problem import require_finite_values
from nysbench.stored import stored

# Terms summed at once. A tile of 256 rows then takes 1 MB, and stays in cache.
TERMS_AT_ONCE = 512


@stored("kernel-expansion")
@dataclass(frozen=True, eq=False)
class KernelExpansion:
    """Evaluates the sum. For a precomputed kernel, `rows` are the points' columns of X."""

    kernel: Kernel
    points: Any
    rows: Indices | None
    weights: Floats

    def __call__(self, X: Any) -> Floats:
        X = X.astype(np.float64, copy=False)  # large weights cancel, so float32 sums won't do
        dense = isinstance(X, np.ndarray) and isinstance(self.points, np.ndarray)
        if dense and self.weights.size and RadialTerms(self.kernel, X.shape[1]).complete:
            out = KernelSums(self.kernel, as_points(self.points), as_points(X))(self.weights)
            require_finite_values(self.kernel, out)
            return out
        (count, width), out = self.weights.shape, np.zeros((X.shape[0], self.weights.shape[1]))
        size = self.kernel.tile_rows or TERMS_AT_ONCE
        with progress("Evaluating the model, terms", count) as stage:
            for part in chunks(count, size):
                rows = None if self.rows is None else self.rows[part]
                weights = self.weights[part]
                out += LandmarkFeatures(self.kernel, self.points[part], rows, weights, width)(
                    X, False
                )
                stage.update(len(weights))
        return out
