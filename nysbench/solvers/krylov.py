"""Preconditioned conjugate gradients and MINRES, for many right-hand sides at once.

Each column has its own recurrence, and all share each product with the matrix. That product may
evaluate every kernel entry, so it costs little more for ten columns than for one. SciPy's solvers
take one column, and its MINRES doesn't stop on the residual's 2-norm.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from nysbench.numerics.arrays import Floats
from nysbench.numerics.progress import progress
from nysbench.numerics.threads import serial_blas
from nysbench.solvers.interface import LinearMap, Solution, Status
from nysbench.solvers.products import relative_norms, scaled_columns

# The right-hand sides are scaled to about 1, so an entry this large means a breakdown.
DIVERGED = 1e100
# An approximate product's residual is replaced at this multiple of its error. On kin40k, protein
# and covertype that took 5 to 35% more steps than exact products, and waiting for tol 30 to 150%.
DRIFT_MARGIN = 4
# Refinement that gains less than a digit for each exact product is slower than exact steps.
REFINEMENT_GAIN = 0.1


class KrylovIteration:
    """Preconditioned conjugate gradients or MINRES for a symmetric ``A X = B``, a step at a time.

    Rounding can carry the residual that the recurrence updates below the true one. So the true
    one is computed whenever the recurrence ends, and it restarts from that for as long as it helps.

    Parameters
    ----------
    multiply : callable
        Gives `A V` for an n x k array V.
    B : ndarray of shape (n, k)
        The right-hand sides.
    tol : float
        The relative residual that every column must reach.
    definite : bool, default=True
        Whether A is positive definite. If not, MINRES is used.
    exact : callable, optional
        The exact product, if `multiply` is approximate. Restarts are then iterative refinement,
        and it takes over if they make too little progress.
    residual_of : callable, optional
        Gives ``B - A X`` for X, in place of a product.
    error : float, default=0
        The norm of the error of `multiply` on a unit vector. The iteration then restarts as soon
        as that error outweighs the residual, and wastes no steps below it. If the preconditioner
        magnifies that error too much, `exact` takes over at once.
    """

    def __init__(
        self,
        multiply: LinearMap,
        B: Floats,
        tol: float,
        *,
        definite: bool = True,
        exact: LinearMap | None = None,
        residual_of: LinearMap | None = None,
        error: float = 0.0,
    ) -> None:
        self._multiply, self._exact, self._tol, self._error = multiply, exact, tol, error
        self._residual_of = residual_of or (lambda X: B - (exact or multiply)(X))
        self._recurrence = _conjugate_gradients if definite else _minres
        self._B, self._exponents = scaled_columns(B)
        # The best solution whose true residual is known, and a later one that is yet to be checked.
        self._X, self._R = np.zeros_like(self._B), self._B.copy()
        self._residuals = relative_norms(self._R, self._B)
        self._unchecked: Floats | None = None
        self._estimate = 0.0  # of its residual

    def steps(self, precondition: LinearMap) -> Iterator[tuple[Floats, float]]:
        """Iterate from the best solution so far, until it converges or restarts stop helping.

        Parameters
        ----------
        precondition : callable
            Gives `M^-1 V`, for a positive definite M.

        Yields
        ------
        X : ndarray of shape (n, k)
            The solution after each step.
        residual : float
            The recurrence's estimate of its largest relative residual.
        """
        self._settle(expected=2 * self._estimate)  # an interrupted run isn't the products' fault
        if self._error:
            probe = np.random.default_rng(0).standard_normal((len(self._B), 1))
            with serial_blas():
                if self._error * relative_norms(precondition(probe), probe)[0] > REFINEMENT_GAIN:
                    self._become_exact()
        while len(active := np.flatnonzero(self._residuals > self._tol)):
            best, least, sizes = self._X[:, active], self._R[:, active], _norms(self._B)[active]
            iterates = self._recurrence(
                _guarded(self._multiply), _guarded(precondition), best, least
            )
            pending, self._unchecked = np.ones(len(active), bool), self._X.copy()
            while pending.any():
                # With threaded BLAS, the rounding and so the steps would depend on the threads.
                with serial_blas(), np.errstate(all="ignore"):
                    iterate, residual = next(iterates)
                    best, least = _smoothed(best, least, iterate, residual)
                    relative, smoothed = _norms(residual) / sizes, _norms(least) / sizes
                    drift = DRIFT_MARGIN * self._error * _norms(iterate - self._X[:, active])
                pending &= (np.maximum(self._tol, drift / sizes) < relative) & (relative < DIVERGED)
                self._unchecked[:, active] = best
                # Convergence is claimed only when the recurrence ends, which leaves a margin.
                claimed = np.where(pending & (smoothed <= self._tol), relative, smoothed)
                self._estimate = float(claimed.max())
                yield np.ldexp(self._unchecked, self._exponents), self._estimate
            if not self._settle():
                return

    def _settle(self, expected: float = 0.0) -> bool:
        """Keep the columns whose true residual has fallen. Tells whether a restart may help."""
        X, self._unchecked = self._unchecked, None
        if X is None:
            return True
        with serial_blas(), np.errstate(all="ignore"):
            R = np.ldexp(self._residual_of(np.ldexp(X, self._exponents)), -self._exponents)
            reached = relative_norms(R, self._B)
        better = reached < self._residuals
        enough = np.maximum(REFINEMENT_GAIN * self._residuals, max(self._tol, expected))
        self._X[:, better], self._R[:, better] = X[:, better], R[:, better]
        self._residuals[better] = reached[better]
        if self._exact and not np.all(reached <= enough):
            self._become_exact()
            return True
        return bool(better.any())

    def _become_exact(self) -> None:
        self._multiply, self._exact, self._error = self._exact or self._multiply, None, 0.0


def krylov_solve(
    multiply: LinearMap,
    precondition: LinearMap,
    B: Floats,
    tol: float,
    max_steps: int,
    *,
    definite: bool = True,
    exact: LinearMap | None = None,
    abandon: Callable[[int, float], bool] = lambda steps, residual: False,
) -> Solution:
    """Solve the symmetric system `A X = B` by preconditioned conjugate gradients or MINRES.

    It runs a `KrylovIteration` to its end.

    Parameters
    ----------
    multiply : callable
        Gives `A V` for an n x k array V.
    precondition : callable
        Gives `M^-1 V`, for a positive definite M.
    B : ndarray of shape (n, k)
        The right-hand sides.
    tol : float
        The relative residual that every column must reach.
    max_steps : int
        The most steps.
    definite : bool, default=True
        Whether A is positive definite. If not, MINRES is used.
    exact : callable, optional
        The exact product, if `multiply` is approximate. It gives the true residuals, so restarts
        are iterative refinement, and it takes over if they make too little progress.
    abandon : callable, optional
        Gets the number of steps and the relative residual after each step. True ends the solve.

    Returns
    -------
    Solution
        With the fields `x`, `iterations`, `residual` and `converged`.
    """
    iteration = KrylovIteration(multiply, B, tol, definite=definite, exact=exact)
    steps = 0
    with progress("Solving") as stage:
        for steps, (_, estimate) in enumerate(islice(iteration.steps(precondition), max_steps), 1):
            stage.update()
            if estimate > tol and abandon(steps, estimate):
                break
        iteration._settle()
    X, worst = np.ldexp(iteration._X, iteration._exponents), float(iteration._residuals.max())
    failure: Status = "out of steps" if steps == max_steps else "ended early"
    return Solution(X, steps, worst, worst <= tol, status="converged" if worst <= tol else failure)


def _dots(U: Floats, V: Floats) -> Floats:
    return np.einsum("ij,ij->j", U, V)


def _norms(V: Floats) -> Floats:
    return np.sqrt(_dots(V, V))


def _guarded(function: LinearMap) -> LinearMap:
    """A column that has broken down holds NaN. The others go on, so the function gets zeros."""
    return lambda V: function(np.where(np.abs(V) < DIVERGED, V, 0.0))


def _smoothed(X: Floats, R: Floats, new_X: Floats, new_R: Floats) -> tuple[Floats, Floats]:
    """Minimal residual smoothing: on the line through two iterates, the one of least residual.

    Residuals of conjugate gradients rise and fall. This one is no larger than any so far.
    """
    change = new_R - R
    step = -_dots(R, change) / _dots(change, change)
    usable = np.isfinite(step)
    return np.where(usable, X + step * (new_X - X), X), np.where(usable, R + step * change, R)


def _conjugate_gradients(
    multiply: LinearMap, precondition: LinearMap, X: Floats, R: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """The iterates and their residuals, from X with the residual R."""
    P, previous = np.zeros_like(R), np.ones(R.shape[1])
    while True:
        Z = precondition(R)
        rho = _dots(R, Z)
        P, previous = Z + rho / previous * P, rho
        AP = multiply(P)
        step = rho / _dots(P, AP)
        X, R = X + step * P, R - step * AP
        yield X, R


def _minres(
    multiply: LinearMap, precondition: LinearMap, X: Floats, R: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Likewise by MINRES (Paige and Saunders): Lanczos, and Givens rotations of its tridiagonal.

    The Lanczos vectors are Q, orthonormal in the inner product of M^-1, and `V = M^-1 Q`.
    """
    Z = precondition(R)
    phi = beta = np.sqrt(_dots(R, Z))
    Q, V = R / beta, Z / beta
    last_Q = W = last_W = np.zeros_like(R)
    sine = delta = epsilon = np.zeros(R.shape[1])
    cosine = -np.ones(R.shape[1])
    while True:
        U = multiply(V) - beta * last_Q
        alpha = _dots(V, U)
        U -= alpha * Q
        Z = precondition(U)
        beta = np.sqrt(np.abs(_dots(U, Z)))
        # Apply the last two rotations to the new column, and find the one that removes beta.
        diagonal = sine * delta - cosine * alpha
        direction = V - (cosine * delta + sine * alpha) * W - epsilon * last_W
        epsilon, delta, gamma = sine * beta, -cosine * beta, np.hypot(diagonal, beta)
        cosine, sine = diagonal / gamma, beta / gamma
        last_W, W = W, direction / gamma
        X, R = X + cosine * phi * W, sine**2 * R - cosine * phi / gamma * U
        yield X, R
        phi, last_Q, Q, V = sine * phi, Q, U / beta, Z / beta
