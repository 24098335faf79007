"""A replacement for SciPy's `RBFInterpolator` that takes millions of points."""

import math
from typing import Any

import numpy as np

from nysbench.errors import InputError, warn
from nysbench.models.spline import FAMILIES, LocalSpline, SplineKernel, fit_spline, merged_copies
from nysbench.numerics.arrays import as_count, as_nonnegative, as_points
from nysbench.registry.catalog import resolve
from nysbench.solvers.interface import Solver
from nysbench.stored import stored


@stored(
    "rbf-interpolator",
    *("y", "d", "d_shape", "d_dtype", "neighbors", "smoothing", "kernel", "epsilon"),
    model="_model",
)
class RBFInterpolator:
    """Interpolate or smooth scattered data by radial basis functions, as SciPy's class does.

    The result is ``f(x) = sum_j w_j phi(epsilon |x - y_j|) + p(x)``, where p is a polynomial. Small
    systems are factorized. Large ones are solved by iteration, in about linear time and memory in
    up to three dimensions.

    Parameters
    ----------
    y : array-like of shape (n, ndim)
        The points. Copies are allowed, if they have equal values or some smoothing.
    d : array-like of shape (n, ...)
        The values, real or complex.
    neighbors : int, optional
        Fit only this many nearest points, for each new point. The result then has small jumps.
    smoothing : float or array-like of shape (n,), default=0
        Added to the diagonal. With 0 it passes through the values.
    kernel : str, default="thin_plate_spline"
        "linear" (-r), "thin_plate_spline" (r^2 log r), "cubic" (r^3), "quintic" (-r^5),
        "multiquadric" (-sqrt(1 + r^2)), "inverse_multiquadric", "inverse_quadratic" or "gaussian".
    epsilon : float, optional
        Multiplies the distances. It is 1 by default for the first four, and the others need it.
    degree : int, optional
        That of the polynomial, or -1 for none. By default 2 for "quintic", 1 for "cubic" and
        "thin_plate_spline", and otherwise 0.
    tol : float, default=1e-6
        The residual to reach, relative to the norm of the values less their polynomial fit.
    solver : str or Solver, default="auto"
        As for `solve`.

    Raises
    ------
    InputError
        If an argument is invalid. It is a `LinAlgError` too if copies of a point have different
        values and no smoothing, or with a degree over 0, a line holds all the points or a
        coordinate is constant.

    Warns
    -----
    NysbenchWarning
        If the residual stays above `tol`, or the degree is too low for the kernel.

    Examples
    --------
    >>> import numpy as np, nysbench
    >>> points = np.random.default_rng(0).random((200, 2))
    >>> spline = nysbench.RBFInterpolator(points, 1000 + points @ [2, 3])
    >>> spline([[3, 0]]).round(6), spline.gradient([[3, 0]]).round(6)
    (array([1006.]), array([[2., 3.]]))
    """

    def __init__(
        self,
        y: Any,
        d: Any,
        neighbors: Any = None,
        smoothing: Any = 0.0,
        kernel: str = "thin_plate_spline",
        epsilon: float | None = None,
        degree: int | None = None,
        *,
        tol: float = 1e-6,
        solver: str | Solver = "auto",
    ) -> None:
        # The messages begin as SciPy's do, since programs match them.
        if np.ndim(y) != 2:
            raise InputError("`y` must be a 2-dimensional array.")
        self.y = X = np.array(as_points(y, "y"), order="C")
        (n, ndim), d = X.shape, np.asanyarray(d)
        if d.shape[:1] != (n,):
            raise InputError(f"Expected the first axis of `d` to have length {n}.")
        self.d_shape, self.d_dtype = d.shape[1:], complex if np.iscomplexobj(d) else float
        columns = np.stack([d.real, d.imag], axis=-1) if np.iscomplexobj(d) else d
        self.d = np.array(as_points(columns.reshape(n, -1), "d"), order="C")
        if np.shape(smoothing) not in ((), (n,)):
            raise InputError(f"Expected `smoothing` to be a scalar or have shape ({n},).")
        self.smoothing = np.array(as_points(np.broadcast_to(smoothing, n), "smoothing")[:, 0])
        as_nonnegative(self.smoothing.min(), "smoothing")
        if not 0 < as_nonnegative(tol, "tol") < 1:
            raise InputError(f"tol must be above 0 and below 1, not {tol!r}.")
        self.kernel = str(kernel).lower()
        self.epsilon, degree = _shape_and_degree(self.kernel, epsilon, degree)
        self.neighbors = (
            None if neighbors is None else as_count(int(min(neighbors, n)), "neighbors")
        )
        if (needed := math.comb(degree + ndim, ndim)) > (self.neighbors or n):
            raise InputError(
                f"At least {needed} data points are required when `degree` is {degree} and the "
                f"number of dimensions is {ndim}."
            )
        # Where its scale is free, the kernel takes that of the points, which rounds least.
        family, length, noise = FAMILIES[self.kernel], 1 / abs(self.epsilon), self.smoothing
        if family.power and degree >= family.degree:
            size = float(np.hypot.reduce(np.ptp(X, axis=0))) / 2 or length
            length, noise = size, noise * (length / size) ** family.power
        radial = SplineKernel(length, self.kernel)
        self._model: Any
        if self.neighbors in (None, n):
            solver = resolve("solver", solver)
            self._model = fit_spline(X, self.d, noise, radial, degree, tol, solver)
        else:
            kept = noise > 0  # a copy with smoothing counts as a neighbor, and others are dropped
            kept[merged_copies(X, self.d, noise, tol)[0]] = True
            X, Y, noise = (each if kept.all() else each[kept] for each in (X, self.d, noise))
            self._model = LocalSpline(radial, degree, X, Y, noise, min(self.neighbors, len(X)))

    def __call__(self, x: Any) -> Any:
        """Evaluate the interpolant.

        Parameters
        ----------
        x : array-like of shape (m, ndim)
            The points. One call with many is quicker than many calls.

        Returns
        -------
        ndarray of shape (m, ...)
            The values. They are NaN at a point that isn't finite.
        """
        return self._evaluate(x, gradient=False)

    def gradient(self, x: Any) -> Any:
        """Evaluate the interpolant's gradient.

        Parameters
        ----------
        x : array-like of shape (m, ndim)
            The points. At a data point, "linear" has a kink, and gives the mean of both sides.

        Returns
        -------
        ndarray of shape (m, ..., ndim)
            The derivatives of each value, along the last axis.
        """
        return self._evaluate(x, gradient=True)

    def _evaluate(self, x: Any, gradient: bool) -> Any:
        x, ndim = np.ma.filled(np.ma.asarray(x, np.float64), np.nan), self.y.shape[1]
        if x.ndim != 2:
            raise InputError("`x` must be a 2-dimensional array.")
        if x.shape[1] != ndim:
            raise InputError(f"Expected the second axis of `x` to have length {ndim}.")
        last, finite = (ndim,) * gradient, np.isfinite(x).all(axis=1)
        out = np.full((len(x), self.d.shape[1], *last), np.nan)
        if finite.any():
            out[finite] = self._model(np.ascontiguousarray(x[finite]), gradient)
        out = out[:, ::2] + 1j * out[:, 1::2] if self.d_dtype is complex else out
        return out.reshape(len(x), *self.d_shape, *last)


def _shape_and_degree(kernel: str, epsilon: Any, degree: Any) -> tuple[float, int]:
    """Check the kernel's name, and fill in its defaults."""
    if (family := FAMILIES.get(kernel)) is None:
        raise InputError(f"`kernel` must be one of {', '.join(FAMILIES)}, not {kernel!r}.")
    if epsilon is None and not family.power:
        raise InputError(f"`epsilon` must be specified for the kernel {kernel!r}.")
    if not 0 < abs(epsilon := 1.0 if epsilon is None else float(epsilon)) < math.inf:
        raise InputError(f"`epsilon` must be finite and not 0, but is {epsilon}.")
    if (degree := max(family.degree, 0) if degree is None else int(degree)) < -1:
        raise InputError("`degree` must be at least -1.")
    if -1 < degree < family.degree:
        warn(
            f"`degree` should not be below {family.degree} except -1 for the kernel {kernel!r}: "
            "the system may then be singular, and smoothing may amplify errors."
        )
    return epsilon, degree
