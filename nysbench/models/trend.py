"""The forms in which a user gives a trend `P c`, beside a kernel's part."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nysbench.errors import InputError
from nysbench.kernels.columns import as_columns
from nysbench.numerics.arrays import Floats, as_points
from nysbench.problem.basis import orthonormalizer
from nysbench.stored import stored


@stored("trend")
@dataclass(frozen=True, eq=False)
class Trend:
    """Maps points to a basis that is orthonormal on the training points: the raw one, `@ mixing`.

    `terms` is None, the columns that follow an intercept, or a function that gives the raw basis.
    """

    terms: Any
    mixing: Floats

    def __call__(self, X: Floats) -> Floats:
        return _raw_basis(self.terms, X) @ self.mixing


def as_trend(given: Any, X: Floats) -> Trend:
    """Convert None, "constant", "linear", a list of columns or a function."""
    named = {"constant": (), "linear": tuple(range(X.shape[1]))}
    if isinstance(given, str) and given in named:
        given = named[given]
    elif isinstance(given, list | tuple | range | np.ndarray):
        given = as_columns(given) if len(given) else ()
        if max(given, default=0) >= X.shape[1]:
            raise InputError(f"trend has the column {max(given)}, and X has {X.shape[1]} columns.")
    elif not (given is None or callable(given)):
        raise InputError(
            "trend must be None, 'constant', 'linear', a list of columns or a function, "
            f"not {given!r}."
        )
    return Trend(given, orthonormalizer(_raw_basis(given, X)))


def _raw_basis(terms: Any, X: Floats) -> Floats:
    if not callable(terms):
        return X[:, :0] if terms is None else np.column_stack([np.ones(len(X)), X[:, list(terms)]])
    if len(P := as_points(terms(X), "The trend's basis")) != len(X):
        raise InputError(f"The trend's basis has {len(P)} rows, for {len(X)} points.")
    return P
