"""A kernel as tables, for compiled loops that evaluate a few entries at a time."""

from typing import Any, NamedTuple

import numpy as np

from nysbench.kernels.base import Kernel
from nysbench.kernels.radial import RadialKernel
from nysbench.kernels.table import LANES, PIECES, aligned, look_up
from nysbench.numerics import simd
from nysbench.numerics.arrays import Floats, Indices
from nysbench.numerics.jit import compiled

# Adding and subtracting this makes values under 1e-100 zero, so that no product of three is a slow
# subnormal number.
FLUSH = 1e-84


class Tables(NamedTuple):
    """`k = constant + sum_t weights[t] prod_f profile_f(|inverse_lengths[f] * (z - z')|)`.

    The factors f of term t run from `edges[t]` to `edges[t + 1]`.
    """

    constant: float
    weights: Floats
    edges: Indices
    inverse_lengths: Floats
    squared: np.ndarray
    coefficients: Floats
    tails: Floats


class RadialTerms:
    """A kernel as a weighted sum of products of radial kernels, as far as it is one.

    Parameters
    ----------
    kernel : Kernel
        A problem's kernel.
    d : int
        The number of columns of X.

    Attributes
    ----------
    complete : bool
        Whether all its factors are radial, so that `kernel_row` can evaluate it.
    metrics : ndarray of shape (terms, e)
        For each term, the scale that its radial factors give each column of `coordinates`.

    Examples
    --------
    >>> import nysbench
    >>> from nysbench.toolkit import RadialTerms
    >>> RadialTerms(nysbench.kernel("2 * matern:sigma=(1,4)"), 2).metrics
    array([[1.  , 0.25]])
    """

    def __init__(self, kernel: Kernel, d: int) -> None:
        terms = kernel._terms()
        self._constant = float(sum(weight for weight, factors in terms if not factors))
        self._weights = np.array([weight for weight, factors in terms if factors], np.float64)
        radial = [[k for k in some if isinstance(k, RadialKernel)] for _, some in terms if some]
        self._factors = [factor for some in radial for factor in some]
        self._edges = np.cumsum([0, *map(len, radial)])
        self.complete = 0 < len(self._factors) == sum(len(factors) for _, factors in terms)
        # Factors whose coordinates are X itself share them, and the others have their own.
        probe = np.zeros((1, d))
        sources = [None if k.coordinates(probe) is probe else k for k in self._factors]
        self._sources = list({id(source): source for source in sources}.values())
        widths = [d if k is None else k.coordinates(probe).shape[1] for k in self._sources]
        starts = dict(zip(map(id, self._sources), np.cumsum([0, *widths]), strict=False))
        self._scales = np.zeros((len(sources), sum(widths)))
        for row, factor, source in zip(self._scales, self._factors, sources, strict=True):
            scales = factor.inverse_lengths(d)
            row[starts[id(source)] :][: len(scales)] = scales
        parts = np.split(self._scales, self._edges[1:-1])
        self.metrics = np.array([np.linalg.norm(part, axis=0) for part in parts])

    def coordinates(self, X: Floats) -> Floats:
        """Map points to the coordinates of all the radial factors.

        Parameters
        ----------
        X : ndarray of shape (n, d)
            The points.

        Returns
        -------
        ndarray of shape (n, e)
            X itself, if that is what they all read.
        """
        blocks = [X if source is None else source.coordinates(X) for source in self._sources]
        return blocks[0] if len(blocks) == 1 else np.hstack([X[:, :0], *blocks])

    def tables(self) -> Any:
        """Tabulate the radial factors.

        Returns
        -------
        tuple
            The first argument of `kernel_row`.
        """
        tables = [factor._table for factor in self._factors]
        coefficients = np.reshape([table.coefficients for table in tables], (-1, PIECES + 3, LANES))
        squared = np.array([factor.norm == 2 for factor in self._factors], bool)
        tails = np.array([table.tail for table in tables], np.float64)
        parts = self._weights, self._edges, self._scales, squared, aligned(coefficients), tails
        return Tables(self._constant, *parts)


@compiled
def kernel_row(
    tables: Tables, points: Floats, centre: int, size: int, out: Floats, row: int, work: Floats
) -> int:
    """Evaluate the kernel between some points and one of them, from compiled code.

    Parameters
    ----------
    tables : tuple
        From `RadialTerms.tables`.
    points : ndarray of shape (e, m)
        `RadialTerms.coordinates`, with a column for each point. It is contiguous, and m is a
        multiple of `simd.WIDTH`.
    centre : int
        The column of the one point.
    size : int
        The values against this many points are wanted, from the first.
    out : ndarray of shape (k, m)
        A contiguous matrix for the result.
    row : int
        Its row that gets the values. The rest of their last block is overwritten too.
    work : ndarray of shape (2, m)
        Contiguous workspace.

    Returns
    -------
    int
        0, unless the tables lack a value. Then call the kernel itself.
    """
    # Nothing here takes a view, whose count of references would cost as much as a short column.
    lacking = 0
    for term in range(len(tables.weights)):
        first, last, weight = tables.edges[term], tables.edges[term + 1] - 1, tables.weights[term]
        for factor in range(first, last + 1):
            squared, tail = tables.squared[factor], tables.tails[factor]
            for j in range(0, size, simd.WIDTH):
                total = simd.zeros()
                for axis in range(len(points)):
                    step = simd.load(points, axis, j) - points[axis, centre]
                    step = step * tables.inverse_lengths[factor, axis]
                    total = total + step * step if squared else total + abs(step)
                simd.store(work, 0, j, total)
            for j in range(0, size, LANES):
                lacking |= look_up(tables.coefficients, factor, tail, work, j)  # type: ignore[call-arg]
            for j in range(0, size, simd.WIDTH):
                product = simd.load(work, 0, j) + FLUSH - FLUSH
                product = product * weight if factor == first else product * simd.load(work, 1, j)
                simd.store(work, 1, j, product)
                if factor == last:
                    total = simd.load(out, row, j) if term else simd.zeros() + tables.constant
                    simd.store(out, row, j, total + product)
    return lacking
