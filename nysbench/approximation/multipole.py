"""A fast multipole method for sums of radial kernels, in up to three dimensions.

Space is halved along every axis at each level. Between two boxes of a level, the kernel is a
Chebyshev series in both points, as in Fong and Darve (2009), *The black-box fast multipole method*.
The series depends only on the boxes' offset, and is cut at the total degree that its coefficients
call for. Boxes where it converges too slowly are split, and small ones are summed directly.
"""

import math
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebpts2, chebvander

from nysbench.kernels.terms import RadialTerms, kernel_row
from nysbench.numerics import simd
from nysbench.numerics.arrays import EPSILON, Floats, Indices
from nysbench.numerics.jit import compiled
from nysbench.numerics.threads import map_chunks

# A series has under DEGREES in total. NODES values along each axis give it to rounding for boxes
# that don't touch. Its coefficients then have errors of about NOISE times the largest value.
DEGREES, NODES, NOISE = 24, 41, 4 * EPSILON
# Costs, in kernel entries: finding a series' degree, for each node; forming its matrix, for each
# entry; and applying that, for each entry and column.
ANALYSIS_COST, MATRIX_COST, PRODUCT_COST = 8, 8, 0.04
# By dimension, two boxes with more pairs of points than this are split.
DIRECT_PAIRS = {1: 2000, 2: 10_000, 3: 40_000}
# These keep the work in the cache, and hide the overhead of a thread's task.
POINTS_AT_ONCE, BOXES_AT_ONCE, PAIRS_AT_ONCE = 64, 64, 256


class _Boxes(NamedTuple):
    """The boxes of a level that hold points: box i has those from `edges[i]` to `edges[i + 1]`."""

    edges: Indices
    cells: Indices


class _Points:
    """Points of the unit cube, in an order that keeps those of each box together (Morton's)."""

    def __init__(self, coordinates: Floats, unit: Floats) -> None:
        self.d, self.depth = unit.shape[1], min(62 // unit.shape[1], 40)
        cells = np.minimum(unit * 2**self.depth, 2**self.depth - 1).astype(np.int64)
        codes = np.zeros(len(unit), np.int64)
        for bit, axis in product(range(self.depth), range(self.d)):
            codes |= (cells[:, axis] >> bit & 1) << (self.d * bit + axis)
        self.order = order = np.argsort(codes, kind="stable")
        self.codes, self.cells, self.unit = codes[order], cells[order], unit[order]
        self.coordinates = np.ascontiguousarray(coordinates[order])

    def boxes(self, level: int) -> _Boxes:
        coarse = self.codes >> self.d * (self.depth - level)
        edges = np.flatnonzero(np.diff(coarse, prepend=-1, append=-1))
        return _Boxes(edges, self.cells[edges[:-1]] >> (self.depth - level))


class _Level(NamedTuple):
    """`direct` has pairs of a target and a source box. `far` has such pairs for each offset."""

    number: int
    targets: _Boxes
    sources: _Boxes
    direct: Indices
    used: list[Indices]  # the target and the source boxes of `far`, whose pairs are places in these
    far: list[tuple[Indices, Floats, Floats]]  # the pairs, the signs of the terms, and the matrix


class Multipole:
    """Multiplies by `kernel(points, X)`, whose entries get errors of about `error`.

    It is tuned for this many `columns`, and gives NaN if the kernel's tables lack a value.
    A product evaluates `entries` of the kernel directly.
    """

    def __init__(
        self, terms: RadialTerms, X: Floats, points: Floats, error: float, columns: int
    ) -> None:
        self._tables, self.error, self._columns, self.entries = terms.tables(), error, columns, 0
        both = [terms.coordinates(X)] + [terms.coordinates(points)] * (points is not X)
        lower = np.min([each.min(axis=0) for each in both], axis=0)
        upper = np.max([each.max(axis=0) for each in both], axis=0)
        scales = terms.metrics.max(axis=0)  # boxes are cubes in the kernel's own distance
        self._sides = (((upper - lower) * scales).max() or 1) / scales
        ordered = [_Points(each, (each - lower) / self._sides) for each in both]
        self._sources, self._targets, self._d = ordered[0], ordered[-1], len(scales)
        self._levels: list[_Level] = []
        pairs, boxes = np.zeros((2, 1), np.intp), [self._targets.boxes(0), self._sources.boxes(0)]
        while (pairs := self._add_level(pairs, *boxes)).size:
            parents, level = boxes, len(self._levels)
            boxes = [self._targets.boxes(level), self._sources.boxes(level)]
            for side in (0, 1):  # replace this side of each pair by its children
                first = np.searchsorted(boxes[side].edges, parents[side].edges)
                counts = np.diff(first)[pairs[side]]
                starts = first[pairs[side]] - np.cumsum(counts) + counts
                pairs = np.repeat(pairs, counts, axis=1)
                pairs[side] = np.arange(counts.sum()) + np.repeat(starts, counts)

    def _add_level(self, pairs: Indices, targets: _Boxes, sources: _Boxes) -> Indices:
        """Decide how to sum each pair of boxes. Gives those that must be split."""
        level, far = len(self._levels), []
        offsets = targets.cells[pairs[0]] - sources.cells[pairs[1]]
        entries = np.diff(targets.edges)[pairs[0]] * np.diff(sources.edges)[pairs[1]]
        left = np.ones(len(entries), bool)
        degree_at = cache(lambda offset: _degree(self._values(offset, level), self.error))
        series_at = cache(lambda offset, degree: _series(self._values(offset, level), degree))
        # The kernel is even along each axis, so mirrored offsets share a series. If it treats the
        # axes alike, permuted ones share one too, with its terms in another order.
        isotropic = not np.ptp(self._tables.inverse_lengths, axis=1).any()
        for alike in _groups(np.abs(offsets)):
            offset = np.abs(offsets[alike[0]])
            if offset.max() < 2 or entries[alike].sum() < ANALYSIS_COST * NODES**self._d:
                continue
            axes = np.argsort(offset) if isotropic else np.arange(self._d)
            if (degree := degree_at(key := tuple(offset[axes]))) is None:
                continue
            size = math.comb(degree + self._d - 1, self._d)
            gains = entries[alike] - PRODUCT_COST * self._columns * size**2
            if gains[gains > 0].sum() > MATRIX_COST * size**2:
                left[alike := alike[gains > 0]] = False
                exponents = _exponents(self._d)[:size]
                places = np.argsort(np.lexsort((*exponents.T[axes[::-1]], exponents.sum(axis=1))))
                matrix = series_at(key, degree).take(places, axis=0).take(places, axis=1)
                for same in _groups(offsets[alike]) if size else ():
                    signs = (-1.0) ** (exponents @ (offsets[alike[same[0]]] < 0))
                    far.append((pairs[:, alike[same]], signs, matrix))
        split = left & (entries > DIRECT_PAIRS[self._d]) & (level < self._sources.depth)
        direct = pairs[:, left & ~split]
        self.entries += int(entries[left & ~split].sum())
        direct = direct[:, np.argsort(direct[0], kind="stable")]
        used = [np.unique(side[~left]) for side in pairs]
        for some, _, _ in far:
            some[:] = [np.searchsorted(*each) for each in zip(used, some, strict=True)]
        self._levels.append(_Level(level, targets, sources, direct, used, far))
        return pairs[:, split]

    def _values(self, offset: tuple[int, ...], level: int) -> Floats:
        """Evaluate the kernel on a grid of the differences between points of two boxes."""
        axes = np.add.outer(offset, chebpts2(NODES)) * self._sides[:, None] / 2**level
        grid, values, work = _workspace(self._d, size := NODES**self._d)
        grid[:, :size] = np.reshape(np.meshgrid(*axes, indexing="ij"), (self._d, -1))
        lacking = kernel_row(self._tables, grid, size, size, values, 0, work)
        return values[0, :size].reshape((NODES,) * self._d) * (np.nan if lacking else 1)

    def __call__(self, W: Floats) -> Floats:
        W = np.ascontiguousarray(W[self._sources.order])
        out = np.zeros((len(self._targets.order), W.shape[1]))
        for level in self._levels:
            self._add_direct(level, W, out)
            if level.far:
                self._add_far(level, W, out)
        result = np.empty_like(out)
        result[self._targets.order] = out
        return result

    def _add_direct(self, level: _Level, W: Floats, out: Floats) -> None:
        cuts = np.flatnonzero(np.diff(level.direct[0], prepend=-1, append=-1))
        boxes, partners = np.ascontiguousarray(level.direct)
        targets = self._targets.coordinates, level.targets.edges, boxes
        sources = self._sources.coordinates, level.sources.edges, partners

        def work(part: slice) -> None:
            _direct(self._tables, *targets, *sources, cuts[part.start : part.stop + 1], W, out)

        map_chunks(work, len(cuts) - 1, BOXES_AT_ONCE)

    def _add_far(self, level: _Level, W: Floats, out: Floats) -> None:
        def transfer(
            points: _Points, boxes: _Boxes, used: Indices, terms: Floats, *rest: Any
        ) -> None:
            fixed = points.unit, *boxes, 2.0**level.number, _exponents(self._d)
            map_chunks(
                lambda at: _transfer(*fixed, used[at], terms[at], *rest), len(used), BOXES_AT_ONCE
            )

        size = max(len(signs) for _, signs, _ in level.far)
        targets, sources = level.used
        series, moments = (np.zeros((len(used), W.shape[1], size)) for used in level.used)
        transfer(self._sources, level.sources, sources, moments, W, True)
        for pairs, signs, matrix in level.far:
            work = partial(_translate, pairs, signs, matrix, moments, series)
            map_chunks(work, pairs.shape[1], PAIRS_AT_ONCE)
        transfer(self._targets, level.targets, targets, series, out, False)


def _translate(
    pairs: Indices, signs: Floats, matrix: Floats, moments: Floats, series: Floats, part: slice
) -> None:
    """Add the sources' moments to the targets' series, for some pairs of boxes with one offset."""
    some = moments[pairs[1, part], :, : len(signs)] * signs
    some = (some.reshape(-1, len(signs)) @ matrix.T).reshape(some.shape)
    series[pairs[0, part], :, : len(signs)] += some * signs


def _groups(rows: Indices) -> list[Indices]:
    """Group the numbers of equal rows."""
    order = np.lexsort(rows.T)
    return np.split(order, np.flatnonzero(np.diff(rows[order], axis=0).any(axis=1)) + 1)


@cache
def _exponents(d: int) -> Indices:
    """List each term's degree along each axis, by rising total. A lower series is thus a prefix."""
    return np.array(
        sorted((e for e in product(range(DEGREES), repeat=d) if sum(e) < DEGREES), key=sum)
    )


@cache
def _operators() -> tuple[Any, Any, Any]:
    """Make maps from the values of g at the nodes to Chebyshev coefficients.

    They give those of `g((x - y) / 2)` in x and y; those in x, at y = -1, 0 and 1; and g's own.
    """
    x = chebpts1(NODES)
    fit = np.linalg.inv(chebvander(x, NODES - 1))[:DEGREES]
    own = np.linalg.inv(chebvander(chebpts2(NODES), NODES - 1))
    interpolated = chebvander((x[:, None] - np.r_[x, -1, 0, 1]) / 2, NODES - 1) @ own
    in_x = np.tensordot(fit, interpolated, 1)
    return fit @ in_x[:, :NODES], in_x[:, NODES:], own


def _degree(values: Floats, error: float) -> int | None:
    """Find the total degree from which terms are negligible, or None if that is too high."""
    exponents, C = _exponents(values.ndim), values - (constant := values.mean())
    error, (_, in_x, own) = max(error, NOISE * np.abs(values).max()), _operators()
    for axis in range(values.ndim):
        # The nodes must resolve the kernel, which they don't at a kink. NaN fails this too.
        if not np.abs(np.tensordot(own[-4:], values - constant, (1, axis))).mean() <= error:
            return None
        C = np.tensordot(C, in_x, (0, 2))
    squares = np.mean(C**2, axis=tuple(range(1, C.ndim, 2)))[tuple(exponents.T)]
    squares[0] += constant**2
    sizes = np.sqrt(np.bincount(exponents.sum(axis=1), squares))
    degree = int(np.flatnonzero(sizes > error).max(initial=-1)) + 1
    return degree if degree < DEGREES - 1 else None  # one small size may be chance, or symmetry


def _series(values: Floats, degree: int) -> Floats:
    """Compute the coefficient of each pair of a target's and a source's term under this degree."""
    C: Any = values[None, None] - (constant := values.mean())
    terms: list[tuple[int, ...]] = [()]
    for axes in range(1, values.ndim + 1):
        place = {term: i for i, term in enumerate(terms)}
        terms = [tuple(e) for e in _exponents(axes)[: math.comb(degree + axes - 1, axes)].tolist()]
        rest = np.array([place[term[:-1]] for term in terms], np.intp)
        last = np.array([term[-1] for term in terms], np.intp)
        C = np.tensordot(C, _operators()[0][:degree, :degree], (2, 2))
        C = C[rest[:, None], rest, ..., last[:, None], last]
    C[:1, :1] += constant
    return C


@compiled
def _transfer(
    unit: Floats,
    edges: Indices,
    cells: Indices,
    count: float,
    exponents: Indices,
    used: Indices,
    series: Floats,
    values: Floats,
    upward: bool,
) -> None:
    """Sum the points' values against each term of their box, or add its series to their values."""
    d, columns, size = unit.shape[1], series.shape[1], series.shape[2]
    T, buffer = np.ones((3, DEGREES, POINTS_AT_ONCE)), np.zeros(POINTS_AT_ONCE)
    top = max(exponents[size - 1].sum(), 1)
    for b in range(len(used)):
        box = used[b]
        for start in range(edges[box], edges[box + 1], POINTS_AT_ONCE):
            m = min(POINTS_AT_ONCE, edges[box + 1] - start)
            for axis in range(d):
                for j in range(m):
                    T[axis, 1, j] = 2 * (unit[start + j, axis] * count - cells[box, axis]) - 1
                for k in range(2, top + 1):
                    for j in range(m):
                        T[axis, k, j] = 2 * T[axis, 1, j] * T[axis, k - 1, j] - T[axis, k - 2, j]
            for column in range(columns):
                for j in range(POINTS_AT_ONCE):
                    buffer[j] = values[start + j, column] if upward and j < m else 0.0
                for term in range(size):
                    e0, e1 = exponents[term, 0], exponents[term, 1] if d > 1 else 0
                    e2, total = exponents[term, 2] if d > 2 else 0, series[b, column, term]
                    if upward:
                        for j in range(POINTS_AT_ONCE):
                            total += T[0, e0, j] * T[1, e1, j] * T[2, e2, j] * buffer[j]
                        series[b, column, term] = total
                    else:
                        for j in range(POINTS_AT_ONCE):
                            buffer[j] += T[0, e0, j] * T[1, e1, j] * T[2, e2, j] * total
                for j in range(0 if upward else m):
                    values[start + j, column] += buffer[j]


@compiled
def _workspace(d: int, size: int) -> tuple[Floats, Floats, Floats]:
    """Make the arrays of `kernel_row`, for this many points and the centre after them."""
    width = (size // simd.WIDTH + 1) * simd.WIDTH
    return simd.matrix(d, width), simd.matrix(1, width), simd.matrix(2, width)


@compiled
def _direct(
    tables: Any,
    targets: Floats,
    target_edges: Indices,
    boxes: Indices,
    sources: Floats,
    edges: Indices,
    partners: Indices,
    cuts: Indices,
    W: Floats,
    out: Floats,
) -> None:
    """Add the exact sums over pairs of boxes. Those between two cuts share their target box."""
    for group in range(len(cuts) - 1):
        some, box, m = partners[cuts[group] : cuts[group + 1]], boxes[cuts[group]], 0
        for other in some:
            m += edges[other + 1] - edges[other]
        points, entries, work = _workspace(sources.shape[1], m)
        weights, m = np.empty((W.shape[1], m)), 0
        for other in some:
            for j in range(edges[other], edges[other + 1]):
                for axis in range(len(points)):
                    points[axis, m] = sources[j, axis]
                for column in range(len(weights)):
                    weights[column, m] = W[j, column]
                m += 1
        for i in range(target_edges[box], target_edges[box + 1]):
            for axis in range(len(points)):
                points[axis, m:] = targets[i, axis]
            lacking = kernel_row(tables, points, m, m, entries, 0, work)
            for column in range(len(weights)):
                total = np.nan if lacking else 0.0
                for j in range(m):
                    total += entries[0, j] * weights[column, j]
                out[i, column] += total
