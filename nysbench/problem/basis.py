"""The basis of a trend: its check, its orthonormal form, and the projection off it."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from nysbench.errors import InputError
from nysbench.numerics.arrays import EPSILON, Floats, as_points


def independent_mixing(P: Floats, epsilons: float = 0) -> Floats:
    """Find M such that `P M` is an orthonormal basis of the columns of P, whatever their units.

    Singular values under this many epsilons count as 0. By default, as many as P has rows.
    """
    sizes = np.linalg.norm(P, axis=0)
    sizes = np.where(sizes, sizes, 1)
    _, values, axes = np.linalg.svd(P / sizes, full_matrices=False)
    kept = values > (epsilons or max(P.shape)) * EPSILON
    return axes[kept].T / values[kept] / sizes[:, None]


def orthonormalizer(P: Floats, name: str = "trend") -> Floats:
    """Find that M for columns that must be independent."""
    if (mixing := independent_mixing(P)).shape[1] < P.shape[1]:
        raise InputError(
            f"The {name} is rank-deficient: it has {P.shape[1]} terms, and only {mixing.shape[1]} "
            "are independent on these points. Leave out the columns that are constant or follow "
            "from others."
        )
    return mixing


def as_basis(given: Any, n: int) -> tuple[Floats, Floats]:
    """Check a user's basis P. Gives the orthonormal `P M`, and M."""
    if len(P := as_points(given, "basis")) != n:
        raise InputError(f"basis has {len(P)} rows, and the problem has {n} points.")
    mixing = orthonormalizer(P, "basis")
    again = orthonormalizer(Q := P @ mixing, "basis")  # one pass leaves errors of eps cond(P)
    return Q @ again, mixing @ again


def projected(V: Floats, basis: Floats | None) -> Floats:
    """Remove from each column of V its part in the span of an orthonormal basis.

    Parameters
    ----------
    V : ndarray of shape (n, k)
        The vectors.
    basis : ndarray of shape (n, p), or None
        Such as `Problem.basis`.

    Returns
    -------
    ndarray of shape (n, k)
        V itself, without a basis.
    """
    if basis is None:
        return V
    parts = basis.T @ V
    # Removing mere rounding would spoil entries that must be tiny, as under very large noise.
    parts[np.abs(parts) <= 16 * EPSILON * np.abs(V).sum(axis=0) / np.sqrt(len(V))] = 0
    return V - basis @ parts


def monomials(X: Floats, degree: int, by: int | None = None) -> Floats:
    """Evaluate all monomials up to a total degree, the constant first.

    Parameters
    ----------
    X : ndarray of shape (..., d)
        The points. Centre and scale them first, if they are far from the origin.
    degree : int
        With -1 there are none.
    by : int, optional
        Give the derivatives by this coordinate instead.

    Returns
    -------
    ndarray of shape (..., p)
        A column for each monomial.
    """
    axes = range(X.shape[-1])
    terms = [list(t) for k in range(degree + 1) for t in combinations_with_replacement(axes, k)]
    out = np.empty((*X.shape[:-1], len(terms)))
    for column, term in enumerate(terms):
        factor = 1 if by is None else term.count(by)
        if by in term:
            term.remove(by)
        out[..., column] = factor * X[..., term].prod(axis=-1)
    return out
