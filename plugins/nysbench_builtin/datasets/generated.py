"""Seeded random data sets of any size and dimension."""

from dataclasses import dataclass

import numpy as np

import nysbench
from nysbench.toolkit import Floats, as_count, require_memory
from nysbench_builtin.datasets.supervised import SupervisedSource

# Clusters are drawn in blocks of 2 MB, to bound the temporaries. Changing it changes the points.
_BLOCK_CELLS = 1 << 18
# Standard deviations, for centres of unit variance: from overlapping clusters to very tight ones.
_CLUSTER_SCALES = 0.5, 0.02
# These define the random field. With fewer terms it is quicker to draw, and less Gaussian.
_FIELD_TERMS, _FIELD_LENGTH_SCALE, _FIELD_NOISE = 500, 0.1, 0.1
_FIELD_SMOOTHNESS = 1.5  # the Matern kernel's nu


@dataclass(frozen=True)
class _Generated(nysbench.DataSource):
    n: int = 10_000
    d: int = 8
    seed: int = 0

    def __post_init__(self) -> None:
        as_count(self.n, "n")
        as_count(self.d, "d")
        as_count(self.seed, "seed", least=0)

    def _require_memory(self, rows: int) -> None:
        require_memory(8 * rows * self.d, f"The dataset {self.name!r} of {self.n} x {self.d}")


@dataclass(frozen=True)
class Cube(_Generated):
    """Uniform random points in the unit cube.

    Parameters
    ----------
    n : int, default 10000
        The number of points.
    d : int, default 8
        The dimension.
    seed : int, default 0
        The seed of the random generator.
    """

    name = "cube"

    def load(self) -> Floats:
        self._require_memory(self.n)
        return np.random.default_rng(self.seed).random((self.n, self.d))


@dataclass(frozen=True)
class Clusters(_Generated):
    """Gaussian clusters of uneven sizes and scales, in random order.

    The expected size of cluster k is proportional to 1 / k.

    Parameters
    ----------
    n : int, default 10000
        The number of points.
    d : int, default 8
        The dimension.
    seed : int, default 0
        The seed of the random generator.
    clusters : int, default 12
        The number of clusters.
    """

    name = "clusters"
    clusters: int = 12

    def __post_init__(self) -> None:
        super().__post_init__()
        as_count(self.clusters, "clusters")

    def load(self) -> Floats:
        self._require_memory(self.n + 4 * self.clusters)
        rng = np.random.default_rng(self.seed)
        # Drawn before the points, so that every n samples the same distribution.
        centres = rng.standard_normal((self.clusters, self.d))
        scales = rng.permutation(np.geomspace(*_CLUSTER_SCALES, self.clusters))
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


@dataclass(frozen=True)
class Friedman(_Generated, SupervisedSource):
    """Friedman's first regression problem: uniform points in the unit cube, with a smooth target.

    The target is 10 sin(pi x1 x2) + 20 (x3 - 1/2)^2 + 10 x4 + 5 x5 plus standard normal noise,
    from scikit-learn's `make_friedman1`. Further coordinates have no effect on it.

    Parameters
    ----------
    n : int, default 10000
        The number of points.
    d : int, default 8
        The dimension, at least 5.
    seed : int, default 0
        The seed of the random generator.
    """

    name = "friedman"

    def load_with_target(self) -> tuple[Floats, Floats]:
        from sklearn.datasets import make_friedman1

        as_count(self.d, "d of the dataset 'friedman'", least=5)
        self._require_memory(2 * self.n)
        return make_friedman1(self.n, self.d, noise=1.0, random_state=self.seed)


@dataclass(frozen=True)
class RandomField(_Generated, SupervisedSource):
    """Uniform points in the unit cube, with a rough random field as the target.

    The field has variance 1. It is a sum of 500 random cosines with the spectrum of a Matern 3/2
    kernel of length scale 0.1. The target adds noise of standard deviation 0.1.

    Parameters
    ----------
    n : int, default 10000
        The number of points.
    d : int, default 2
        The dimension.
    seed : int, default 0
        The seed of the random generator.
    """

    name = "random-field"
    d: int = 2

    def load_with_target(self) -> tuple[Floats, Floats]:
        self._require_memory(5 * self.n)
        rng = np.random.default_rng(self.seed)
        # Drawn before the points, so that every n samples the same field. The spectral density
        # of a Matern kernel is Student's t with 2 nu degrees of freedom.
        freedom = 2 * _FIELD_SMOOTHNESS
        frequencies = rng.standard_normal((_FIELD_TERMS, self.d))
        frequencies /= np.sqrt(rng.chisquare(freedom, (_FIELD_TERMS, 1)) / freedom)
        frequencies /= _FIELD_LENGTH_SCALE
        phases = rng.uniform(0, 2 * np.pi, _FIELD_TERMS)
        X = rng.random((self.n, self.d))
        field = sum(np.cos(X @ w + b) for w, b in zip(frequencies, phases, strict=True))
        return X, field * np.sqrt(2 / _FIELD_TERMS) + _FIELD_NOISE * rng.standard_normal(self.n)


@dataclass(frozen=True)
class SwissRoll(_Generated, SupervisedSource):
    """Points on a rolled-up sheet, from scikit-learn's `make_swiss_roll`.

    The target is sin(3 t) cos(h / 2), for the angle t and the height h, plus noise of standard
    deviation 0.1.

    Parameters
    ----------
    n : int, default 10000
        The number of points.
    d : int, default 3
        The dimension, which must be 3.
    seed : int, default 0
        The seed of the random generator.
    """

    name = "swiss-roll"
    d: int = 3

    def load_with_target(self) -> tuple[Floats, Floats]:
        from sklearn.datasets import make_swiss_roll

        if self.d != 3:
            raise nysbench.InputError(f"The dataset 'swiss-roll' has d=3, not {self.d}.")
        self._require_memory(4 * self.n)
        X, angle = make_swiss_roll(self.n, random_state=self.seed)
        noise = _FIELD_NOISE * np.random.default_rng(self.seed).standard_normal(self.n)
        return X, np.sin(3 * angle) * np.cos(X[:, 1] / 2) + noise
