"""Point sequences: two of low discrepancy, and a random control."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

import nysbench
from nysbench.toolkit import Floats


@dataclass(frozen=True)
class Sequence(nysbench.PointGenerator):
    @abstractmethod
    def in_unit_cube(self, d: int, count: int, rng: np.random.Generator) -> Floats: ...

    def generate(
        self, lower: Floats, upper: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        spread = upper > lower  # flat sides shouldn't use up a sequence's best coordinates
        points = np.tile(np.asarray(lower, dtype=np.float64), (count, 1))
        if spread.any():
            unit = self.in_unit_cube(int(spread.sum()), count, rng)
            points[:, spread] += unit * (upper - lower)[spread]
        return np.minimum(points, upper)


@dataclass(frozen=True)
class QuasiRandom(Sequence):
    """The first point is skipped: it is the box's corner, a poor place for a lone anchor."""

    scramble: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "deterministic", not self.scramble)


@dataclass(frozen=True)
class Halton(QuasiRandom):
    """The Halton sequence (1960), from SciPy."""

    name = "halton"

    def in_unit_cube(self, d: int, count: int, rng: np.random.Generator) -> Floats:
        from scipy.stats import qmc  # slow to import

        return qmc.Halton(d, scramble=self.scramble, rng=rng).random(count + 1)[1:]


@dataclass(frozen=True)
class Sobol(QuasiRandom):
    """The Sobol' sequence (1967), from SciPy."""

    name = "sobol"

    def in_unit_cube(self, d: int, count: int, rng: np.random.Generator) -> Floats:
        from scipy.stats import qmc  # slow to import

        return qmc.Sobol(d, scramble=self.scramble, rng=rng).fast_forward(1).random(count)


@dataclass(frozen=True)
class Random(Sequence):
    """Independent uniform points: the control."""

    name = "random"

    def in_unit_cube(self, d: int, count: int, rng: np.random.Generator) -> Floats:
        return rng.random((count, d))
