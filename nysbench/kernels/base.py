"""The base class of kernels."""

from __future__ import annotations

import dataclasses
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any, ClassVar

import numpy as np

from nysbench.errors import PluginError
from nysbench.kernels.bandwidth import resolved_bandwidth
from nysbench.kernels.parameters import WIDE, Hyperparameter, Pullback, log_derivative
from nysbench.numerics.arrays import EPSILON, Floats, as_points
from nysbench.registry.interfaces import Component
from nysbench.registry.notation import Bandwidth, parameters

# Fewer rows mean more Python calls, and more rows mean more unused entries.
DIAGONAL_BLOCK_ROWS = 32


class Kernel(Component, ABC):
    """Base class of kernels, symmetric functions of two points. Subclass it as a frozen dataclass.

    Kernels can be added, multiplied, and scaled by numbers. For a function of the distance,
    subclass `RadialKernel` instead. A field called `sigma` also takes "0.5r" and "median", which
    become numbers before the first call.

    Attributes
    ----------
    positive_semidefinite : bool
        Whether every matrix of the kernel is PSD. It enables the methods that need that.
    undeclared : bool
        Whether it may be PSD without saying so, as a user's function may. Choosing a method that
        needs a PSD kernel is then taken to mean that it is.
    definite_order : int or None
        For a conditionally definite kernel, the least m for which ``definite_sign * K`` is PSD on
        the vectors that are orthogonal to all polynomials of degree under m.
    definite_sign : int
        +1, or -1 if it is conditionally negative definite, as the multiquadric is.
    isotropic : bool
        Whether it depends only on the Euclidean distance. It enables hierarchical products in
        `solve`, `fastfood` and orthogonal frequencies.
    thread_safe : bool
        Whether tiles may be evaluated on several threads at once.
    precomputed : bool
        Whether X is the matrix itself. `bind` then gets it, and a point is its row number.
    rounding_error : float
        The relative precision of its values, which sets the tolerances for rank and definiteness.
    asymmetry : float
        The root mean square of k(x, y) - k(y, x), if `bind` removed that. `solve` allows for it.
    single_precision : bool
        Whether the `fill` of `against` also takes a float32 `out`, with points of either type.
        `Nystroem` then keeps that type, and `solve` iterates in it.
    costly : bool
        Whether each entry is expensive, so that checks and `greedy` should evaluate few extra ones.
    costly_calls : bool
        Whether each call has a large fixed cost. `solve` then prefers a low-rank preconditioner
        to one that calls the kernel for each point.
    tile_rows : int
        The number of rows in a tile. With 0, a tile is sized to stay in cache.
    parameter_bounds : dict
        The positive fields that can be fitted, each with its least and greatest value. By default
        `sigma`, if there is such a field.

    Examples
    --------
    >>> import nysbench
    >>> kernel = 2 * nysbench.kernel("gaussian", sigma=1) + nysbench.kernel("matern", sigma=3)
    >>> kernel([[0.0]], [[0.0]])
    array([[3.]])
    >>> [(each.name, each.value) for each in kernel.hyperparameters()]
    [('0.0.value', 2.0), ('0.1.sigma', 1.0), ('1.sigma', 3.0)]
    """

    kind = "kernel"
    positive_semidefinite: bool = False
    undeclared: bool = False
    definite_order: int | None = None
    definite_sign: int = 1
    isotropic: bool = False
    thread_safe: bool = False
    precomputed: bool = False
    rounding_error: float = EPSILON
    asymmetry: float = 0.0
    single_precision: bool = False
    costly: bool = False
    costly_calls: bool = False
    tile_rows: int = 0
    parameter_bounds: ClassVar[Mapping[str, tuple[float, float]]] = {"sigma": WIDE}
    __array_ufunc__ = None  # so that a NumPy number times a kernel is a kernel

    def __add__(self, other: Any) -> Kernel:
        return _combined("Sum", self, other)

    def __radd__(self, other: Any) -> Kernel:
        starts_a_sum = isinstance(other, numbers.Integral) and other == 0
        return self if starts_a_sum else _combined("Sum", other, self)

    def __mul__(self, other: Any) -> Kernel:
        return _combined("Product", self, other)

    def __rmul__(self, other: Any) -> Kernel:
        return _combined("Product", other, self)

    @abstractmethod
    def __call__(self, X: Floats, Y: Floats) -> Floats:
        """Evaluate the kernel on all pairs of rows, as a matrix of shape (len(X), len(Y)).

        It is called on tiles, so an entry may depend only on its two points.
        """

    def diagonal(self, X: Floats) -> Floats:
        """Evaluate k(x, x). Override it for speed: this default evaluates small square blocks.

        Parameters
        ----------
        X : ndarray of shape (n, d)
            The points.

        Returns
        -------
        ndarray of shape (n,)
            The values.
        """
        blocks = np.split(X, range(DIAGONAL_BLOCK_ROWS, len(X), DIAGONAL_BLOCK_ROWS))
        return np.concatenate([np.diagonal(self(block, block)) for block in blocks])

    def lipschitz(self, X: Floats) -> float | None:
        """Give a Lipschitz constant in (x, y) jointly, for the metric `bound_lipschitz`.

        Parameters
        ----------
        X : ndarray of shape (n, d)
            The constant must hold on the convex hull of these points.

        Returns
        -------
        float or None
            None, the default, if none is known.
        """
        return None

    def frequencies(self, uniform: Floats) -> Floats | None:
        """Draw frequencies w for random features: ``k(x, y) = k(x, x) E cos(w . (x - y))``.

        Parameters
        ----------
        uniform : ndarray of shape (m, d + 1)
            Points of the open unit cube. Each becomes one frequency.

        Returns
        -------
        ndarray of shape (m, d), or None
            None, the default, if the kernel has no spectral density.
        """
        return None

    def bind(self, X: Floats) -> Kernel:
        """Fill in any parameters that depend on the data.

        Parameters
        ----------
        X : ndarray of shape (n, d)
            The problem's points.

        Returns
        -------
        Kernel
            The kernel to evaluate. By default, this one.
        """
        return self

    def against(self, Y: Floats) -> Callable[[Floats, Floats], None]:
        """Prepare to evaluate many tiles with the same columns. Override it to share work on Y.

        Parameters
        ----------
        Y : ndarray of shape (m, d)
            The points of the columns.

        Returns
        -------
        callable
            ``fill(X, out)`` writes k(X, Y) into `out`.

        Raises
        ------
        PluginError
            From `fill`, if the kernel's values are not real or have the wrong shape.
        """

        def fill(X: Floats, out: Floats) -> None:
            values = np.asarray(self(X, Y))
            if values.shape != out.shape or values.dtype.kind not in "biuf":
                raise PluginError(
                    f"Kernel {self.name!r} returned {values.dtype} values of shape "
                    f"{values.shape}; it must return real values of shape {out.shape}."
                )
            out[...] = values

        return fill

    def among(self, X: Floats) -> Floats | None:
        """Evaluate k(X, X), if the kernel can save work by evaluating one triangle.

        Parameters
        ----------
        X : ndarray of shape (n, d)
            The points.

        Returns
        -------
        ndarray of shape (n, n), or None
            A new array with both triangles. None, the default, to have it evaluated in tiles.
        """
        return None

    def white_noise(self, X: Floats) -> Floats | float:
        """Give the variance that the kernel adds to each observation, as a `WhiteKernel` does.

        It is no part of the kernel's entries. A `Problem` adds it to its noise.

        Parameters
        ----------
        X : ndarray of shape (n, d)
            The points.

        Returns
        -------
        float or ndarray of shape (n,)
            By default 0.
        """
        return 0.0

    def hyperparameters(self) -> list[Hyperparameter]:
        """List the numbers that can be fitted: those of `parameter_bounds`, by default.

        Returns
        -------
        list of named tuples
            Each has a `name`, a `value`, its `bounds` and a `unit`: "length", "variance" or "".
            A field with a value for each column has an entry for each, under one name. In a sum
            or a product, a name starts with the number of its part.

        Raises
        ------
        InputError
            If sigma still depends on the data.
        """
        fields = parameters(self)
        return [
            Hyperparameter(name, float(value), bounds, "length" if name == "sigma" else "")
            for name, bounds in self.parameter_bounds.items()
            if fields.get(name) is not None
            for value in np.ravel(Bandwidth.require_number(fields[name]))
        ]

    def with_hyperparameters(self, values: Sequence[float]) -> Kernel:
        """Give the same kernel with other values of those numbers.

        Parameters
        ----------
        values : sequence of float
            One for each entry of `hyperparameters`, in that order.

        Returns
        -------
        Kernel
            A new kernel.
        """
        grouped: dict[str, list[float]] = {}
        for each, value in zip(self.hyperparameters(), values, strict=True):
            grouped.setdefault(each.name, []).append(float(value))
        changes = {k: tuple(v) if np.ndim(getattr(self, k)) else v[0] for k, v in grouped.items()}
        return dataclasses.replace(self, **changes) if changes else self  # type: ignore[type-var]

    def differentiate(self, points: Floats) -> tuple[Floats, Pullback]:
        """Evaluate the kernel on sets of points, with derivatives by its hyperparameters.

        A likelihood needs only sums of the derivatives against one matrix of weights, which can
        cost as little as one evaluation. This default takes finite differences.

        Parameters
        ----------
        points : ndarray of shape (s, m, d)
            s sets of m points.

        Returns
        -------
        K : ndarray
            The matrix of each set, white noise included. It broadcasts to shape (s, m, m).
        pullback : callable
            Maps weights W of shape (s, m, m) to a list of the derivatives of ``sum(W * K)`` by
            the logarithm of each hyperparameter.
        """

        def pullback(W: Floats) -> list[float]:
            count = len(self.hyperparameters())
            return [float(np.vdot(W, self._difference(points, i))) for i in range(count)]

        return self._stacked(points), pullback

    def _stacked(self, points: Floats) -> Floats:
        identity = np.eye(points.shape[1])
        return np.array([self(X, X) + identity * self.white_noise(X) for X in points])

    def _difference(self, points: Floats, index: int) -> Floats:
        """Estimate the derivative of the matrices by the logarithm of one hyperparameter."""
        values = [each.value for each in self.hyperparameters()]

        def at(factor: float) -> Floats:
            moved = [*values[:index], factor * values[index], *values[index + 1 :]]
            return self.with_hyperparameters(moved)._stacked(points)

        return log_derivative(at)

    def _terms(self) -> list[tuple[float, list[Kernel]]]:
        """Expand the kernel as a sum of weighted products, without its white noise."""
        return [(1.0, [self])]

    def _bound(self, X: Floats) -> Kernel:
        """Give the kernel ready for these points, which may be float32: sigma is then a number."""
        kernel = resolved_bandwidth(self, X)
        if type(kernel).bind is Kernel.bind:  # it won't read the points, so they need no copy
            return kernel
        return kernel.bind(X if X.dtype == np.float64 else as_points(X))


def _combined(operation: str, *operands: Any) -> Any:
    # Sums and products are kernels themselves, so their module imports this one.
    return import_module("nysbench.kernels.conversion").combine(operation, operands)
