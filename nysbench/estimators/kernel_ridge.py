"""`KernelRidge`: scikit-learn's estimator, on `nysbench.solve`."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from nysbench.approximation.interfaces import Method, Selector
from nysbench.errors import InputError, warn
from nysbench.estimators.base import PairwiseEstimator, all_or_nothing
from nysbench.estimators.expansion import KernelExpansion
from nysbench.estimators.kernels import pairwise_kernel
from nysbench.estimators.training import exact_problem
from nysbench.kernels.base import Kernel
from nysbench.kernels.named import NamedKernel
from nysbench.kernels.sparse import dense, without_repeats
from nysbench.numerics.arrays import EPSILON, Floats, as_nonnegative, as_points
from nysbench.numerics.interrupts import interruptibly
from nysbench.numerics.memory import memory_limit
from nysbench.numerics.sizes import MAIN_SHARE
from nysbench.numerics.threads import serial_blas
from nysbench.solvers.interface import Solver
from nysbench.solvers.products import scaled_columns
from nysbench.solvers.solve import DEFAULT_SOLVER, solve

# alpha over a vanishing weight overflows. A row with this much noise has no influence either.
LARGEST_NOISE = 1e60
# An offset may make the targets this many times as large as their variation before `tol` is
# tightened, which stops at what rounding allows.
ALLOWED_OFFSET, TIGHTEST_TOL = 10, 1e-12
# A ridge amplifies the eigenvectors whose eigenvalues are within this factor of minus the ridge.
# That matters if the misfit is over this share of the targets' variation.
CANCELLING_FACTOR, NOTICEABLE_MISFIT = 10, 1e-3
# From this many rows for each column, the SVD of X is quicker than a Cholesky factorization of K.
# It holds this many arrays of the size of X.
ROWS_PER_COLUMN, SVD_COPIES = 4, 4


class KernelRidge(MultiOutputMixin, RegressorMixin, PairwiseEstimator):
    """Exact kernel ridge regression, a replacement for scikit-learn's KernelRidge.

    It solves `(K + alpha diag(1 / sample_weight)) dual_coef_ = y` with `nysbench.solve`: densely
    where that is quicker, and otherwise by a preconditioned iteration, for which K need not fit
    in memory. For the linear kernel on few columns, the default solver takes the SVD of X instead.

    Parameters
    ----------
    alpha : float or array-like of shape (n_targets,), default=1
        The ridge penalty, or one for each target.
    kernel : str, callable or Kernel, default="linear"
        One of scikit-learn's names, "precomputed", a function of two rows, or a nysbench kernel.
    gamma : float, optional
        The coefficient of scikit-learn's named kernels. By default 1 / d.
    degree : float, default=3
        The degree of the polynomial kernel.
    coef0 : float, default=1
        The constant term of the polynomial and sigmoid kernels.
    kernel_params : dict, optional
        Keyword arguments of a callable kernel.
    method : str, Method or Selector, optional
        The preconditioner, as in `solve`. It changes the time, and not the solution.
    rank : int, optional
        The preconditioner's budget, in stored numbers a point.
    tol : float, default=1e-6
        The relative residual to reach. If it isn't reached, there is a warning. It is tightened
        for targets whose offset is over ten times their standard deviation.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then compute the products in `fit`.
    solver : str or Solver, default="auto"
        The solver, as in `solve`. A random one gets the seed 0.

    Attributes
    ----------
    dual_coef_ : ndarray of shape (n,) or (n, n_targets)
        The weight of each training point. It is 0 where the sample weight is.
    X_fit_ : array or sparse matrix of shape (n, d)
        The training data.
    n_iter_ : int
        The number of the solver's steps. A dense solve takes none.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if X had any.

    Examples
    --------
    >>> import numpy as np
    >>> from nysbench import KernelRidge
    >>> X = np.linspace(0, 3, 200)[:, None]
    >>> model = KernelRidge(alpha=1e-4, kernel="rbf").fit(X, np.sin(X[:, 0]))
    >>> model.predict([[1.0]]).round(2)
    array([0.84])
    """

    solver: str | Solver = DEFAULT_SOLVER  # for pickles from before this parameter
    _primal: Floats | None = None  # the linear kernel's weight of each column
    _fitted_state: ClassVar[dict[str, str]] = {"kernel": "_kernel", "primal": "_primal"}

    def __init__(
        self,
        alpha: Any = 1,
        *,
        kernel: str | Kernel | Callable[..., Any] = "linear",
        gamma: float | None = None,
        degree: float = 3,
        coef0: float = 1,
        kernel_params: dict[str, Any] | None = None,
        method: str | Method | Selector | None = None,
        rank: int | None = None,
        tol: float = 1e-6,
        scheduler: Any = None,
        solver: str | Solver = DEFAULT_SOLVER,
    ) -> None:
        self.alpha = alpha
        self.kernel = kernel
        self.gamma = gamma
        self.degree = degree
        self.coef0 = coef0
        self.kernel_params = kernel_params
        self.method = method
        self.rank = rank
        self.tol = tol
        self.scheduler = scheduler
        self.solver = solver

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Solve for the weight of each training point.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n, d)
            The training points, or for "precomputed" their n x n kernel matrix.
        y : array-like of shape (n,) or (n, n_targets)
            The targets.
        sample_weight : float or array-like of shape (n,), optional
            The weight of each point's squared error. Points of weight 0 are left out.

        Returns
        -------
        KernelRidge
            This estimator, fitted.

        Raises
        ------
        InputError
            If the data or a parameter is invalid.

        Warns
        -----
        NysbenchWarning
            If `tol` isn't reached, or alpha cancels negative eigenvalues of the kernel matrix.
        """
        X, y = self._validated(X, y, accept_sparse="csr", multi_output=True, y_numeric=True)
        X, Y = without_repeats(X), as_points(y, "y")
        alphas = _one_for_each(self.alpha, Y.shape[1], "alpha", "target")
        weights = 1 if sample_weight is None else sample_weight
        weights = _one_for_each(weights, len(Y), "sample_weight", "row")
        if not weights.any():
            raise InputError("Every sample_weight is zero, so there is nothing to fit.")
        rows, kernel = np.flatnonzero(weights), pairwise_kernel(self, X)
        self.X_fit_, self._primal, self.n_iter_ = X, None, 0
        if self._is_primal(kernel, len(rows), X):
            roots, dual = np.sqrt(weights[rows, None]), np.zeros(Y.shape)
            self._primal, scaled = _ridge(roots * dense(X[rows]), roots * Y[rows], alphas)
            dual[rows], self._kernel = roots * scaled, kernel
            self.dual_coef_ = dual.reshape(y.shape)
            if not alphas.all():
                warn("With alpha=0 the kernel matrix is singular, so this is a least-squares fit.")
            return self
        problem, self._kernel = exact_problem(X, kernel, rows)
        options = {name: getattr(self, name) for name in ("solver", "method", "rank", "scheduler")}
        dual = np.zeros(Y.shape)
        for alpha in np.unique(alphas):
            where = np.ix_(rows, alphas == alpha)
            noise = alpha / np.maximum(weights[rows], alpha / LARGEST_NOISE)
            tol = _tol_for_variation(as_nonnegative(self.tol, "tol"), Y[where])
            found = solve(problem.with_noise(noise), Y[where], tol=tol, **options)
            dual[where], self.n_iter_ = found.x, self.n_iter_ + found.iterations
            if alpha and found.converged and not problem.kernel.positive_semidefinite:
                _warn_if_cancelling(alpha, noise[:, None], Y[where], found.x)
        self.dual_coef_ = dual.reshape(y.shape)
        return self

    def _is_primal(self, kernel: Kernel, n: int, X: Any) -> bool:
        """Tell whether the kernel is linear, the SVD of X is small, and no solver was chosen."""
        linear, d = isinstance(kernel, NamedKernel) and kernel.metric == "linear", X.shape[1]
        chosen = self.solver != DEFAULT_SOLVER or self.method or self.rank or self.scheduler
        small = ROWS_PER_COLUMN * d <= n and 8 * SVD_COPIES * n * d <= MAIN_SHARE * memory_limit()
        return linear and small and not chosen and 0 < as_nonnegative(self.tol, "tol") < 1

    def predict(self, X: Any) -> Floats:
        """Predict the targets of new points, by the exact kernel.

        On many points in up to three dimensions the sum is by a multipole method, checked to 1e-10.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (k, d)
            The points, or for "precomputed" their kernel values against the training points.

        Returns
        -------
        ndarray of shape (k,) or (k, n_targets)
            The predictions.

        Raises
        ------
        InputError
            If X is invalid.
        """
        check_is_fitted(self, "dual_coef_")
        X = without_repeats(self._validated(X, accept_sparse="csr", reset=False))
        n, *targets = self.dual_coef_.shape
        if self._primal is not None:  # the sum over the training points would cancel
            with serial_blas():
                return (X @ self._primal).reshape(-1, *targets)
        weights = self.dual_coef_.reshape(n, -1)
        model = KernelExpansion(self._kernel, self.X_fit_, np.arange(n), weights)
        return model(X).reshape(-1, *targets)


@serial_blas()
def _ridge(X: Floats, Y: Floats, alphas: Floats) -> tuple[Floats, Floats]:
    """Solve ridge regression by the SVD. Gives the weights of the columns, and of the rows."""
    U, values, Vt = interruptibly(np.linalg.svd, X, full_matrices=False)
    kept = values > EPSILON * len(values) * values[0]
    U, values, Vt = U[:, kept], values[kept, None], Vt[kept]
    scaled = (inside := U.T @ Y) / (values**2 + alphas)
    # Without a ridge, the part of Y outside the columns' span is dropped, as in least squares.
    outside = (Y - U @ inside) / np.where(alphas, alphas, np.inf)
    return Vt.T @ (values * scaled), U @ scaled + outside


def _tol_for_variation(tol: float, Y: Floats) -> float:
    """Tighten tol so that a small signal on a large offset is fitted as well as one without it."""
    varying = scaled_columns(Y[:, np.ptp(Y, axis=0) > 0])[0]
    shares = ALLOWED_OFFSET * varying.std(axis=0) / np.sqrt(np.mean(varying**2, axis=0))
    return min(tol, max(tol * shares.min(initial=1), TIGHTEST_TOL))


def _warn_if_cancelling(alpha: float, noise: Floats, Y: Floats, dual: Floats) -> None:
    """Warn if `dual^T K dual` is about `-dual^T diag(noise) dual`, as it never is for a PSD K."""
    with np.errstate(all="ignore"):
        misfit, variation = (noise * dual**2).sum(0), ((Y - Y.mean(0)) ** 2 / noise).sum(0)
        ratio, noticeable = (
            1 - (Y * dual).sum(0) / misfit,
            misfit / variation > NOTICEABLE_MISFIT**2,
        )
    if np.any(noticeable & (ratio > 1 / CANCELLING_FACTOR) & (ratio < CANCELLING_FACTOR)):
        warn(
            f"The kernel is indefinite, and alpha={alpha:g} cancels some of its negative "
            "eigenvalues. So it amplifies errors in place of smoothing them, and the fit is "
            "unreliable. Use a positive definite kernel. To smooth with a multiquadric or a "
            "thin-plate spline, use nysbench.RBFInterpolator."
        )


def _one_for_each(value: Any, count: int, name: str, item: str) -> Floats:
    """Make `count` nonnegative numbers, from one or from as many."""
    given = np.asarray(value)
    values = as_points(given.ravel(), name)[:, 0]
    if given.shape not in ((), (1,), (count,)):
        raise InputError(
            f"{name} must be a number, or {count} numbers: one for each {item}. Its shape is "
            f"{given.shape}."
        )
    if values.min() < 0:
        raise InputError(f"Negative values are not allowed in {name}, and one is {values.min():g}.")
    return np.broadcast_to(values, count)
