"""Tensor grids, which can find a point's nearest node without being built."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import nysbench
from nysbench.toolkit import Floats, Indices

TENSOR_GRID_DIMENSIONS = 20


def last_true(holds: Callable[[int], bool], limit: int) -> int:
    """The end of the range 0, 1, ... up to `limit` where `holds`, by doubling and bisection."""
    low, high = 0, 1
    while high <= limit and holds(high):
        low, high = high, 2 * high
    high = min(high, limit + 1)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


@dataclass(frozen=True)
class Grid(nysbench.PointGenerator):
    """Node j of i sits at (j + theta) / (i - 1 + 2 theta) along its side."""

    deterministic = True
    theta: float = 0.25

    def __post_init__(self) -> None:
        if not 0 < self.theta <= 1:
            raise nysbench.InputError(f"theta must be above 0 and at most 1, not {self.theta!r}.")

    @abstractmethod
    def node_counts(self, sides: Floats, level: int) -> Indices:
        """The number of nodes along each side. Level 0 is a single node."""

    def finest_counts(self, sides: Floats, count: int) -> Indices:
        """The node counts of the finest grid with at most `count` nodes."""
        level = last_true(
            lambda level: math.prod(self.node_counts(sides, level).tolist()) <= count, count - 1
        )
        return self.node_counts(sides, level)

    def generate(
        self, lower: Floats, upper: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        counts = self.finest_counts(upper - lower, count)
        strides = np.cumprod(counts) // counts
        nodes = np.arange(np.prod(counts))[:, None] // strides % counts
        positions = (nodes + self.theta) / (counts - 1 + 2 * self.theta)
        return np.minimum(lower + positions * (upper - lower), upper)


@dataclass(frozen=True)
class AdaptiveGrid(Grid):
    """A grid whose node counts sum to level + d (Cai, Nagy and Xi, arXiv:2102.05215).

    The level is shared out in proportion to the sides, by largest remainder.
    """

    name = "adaptive-grid"

    def node_counts(self, sides: Floats, level: int) -> Indices:
        if not sides.any():
            return np.ones(len(sides), dtype=np.intp)
        quotas = level * (sides / sides.sum())
        extra = quotas.astype(np.intp)
        by_remainder = np.argsort(np.where(sides > 0, extra - quotas, 1), kind="stable")
        extra[by_remainder[: level - extra.sum()]] += 1
        return extra + 1


@dataclass(frozen=True)
class TensorGrid(Grid):
    """The same number of nodes along every side that isn't flat. Up to 20 dimensions."""

    name = "tensor-grid"

    def node_counts(self, sides: Floats, level: int) -> Indices:
        d = np.count_nonzero(sides)
        if d > TENSOR_GRID_DIMENSIONS:
            raise nysbench.NotApplicableError(
                f"A tensor-grid in {d} dimensions has 2^{d} nodes with just two a side; "
                f"its limit is {TENSOR_GRID_DIMENSIONS} dimensions. Use adaptive-grid."
            )
        return np.where(sides > 0, level + 1, 1)
