"""`solve`: check the arguments, run a solver, and warn if it fails."""

import dataclasses
import math
from contextlib import nullcontext
from typing import Any

import numpy as np

from nysbench.approximation.approximation import Approximation
from nysbench.approximation.interfaces import Method, Selector
from nysbench.errors import InputError, warn
from nysbench.numerics.arrays import as_count, as_nonnegative, as_points
from nysbench.problem.inputs import asymmetry
from nysbench.problem.problem import Problem
from nysbench.registry import notation
from nysbench.registry.catalog import resolve
from nysbench.solvers.cluster import cluster_product
from nysbench.solvers.driver import MAX_STEPS, drive
from nysbench.solvers.interface import Solution, Solver
from nysbench.solvers.products import relative_norms

DEFAULT_SOLVER, ITERATIVE_SOLVER = "auto", "krylov"
_ILL_CONDITIONED = (
    "If the matrix is singular or ill-conditioned, raise tol or the noise (alpha, in an "
    "estimator). Otherwise try another solver."
)
_CAUSES = {
    "out of steps": "It ran out of steps. Raise rank, if it has a preconditioner, or max_steps.",
    "stalled": f"The solver stalled. {_ILL_CONDITIONED}",
    "ended early": f"The solver ended early. {_ILL_CONDITIONED}",
    "diverged": "The solver diverged.",
    "NaN": "The solver yielded NaN.",
    "asymmetric": "That is an estimate: the kernel is not symmetric, and a symmetric matrix near "
    "it was solved. Use (K + K.T) / 2, or (k(x, y) + k(y, x)) / 2.",
}


def solve(
    problem: Problem,
    b: Any,
    *,
    tol: float = 1e-6,
    method: str | Method | Selector | Approximation | None = None,
    rank: int | None = None,
    max_steps: int | None = None,
    scheduler: Any = None,
    solver: str | Solver = DEFAULT_SOLVER,
    seed: int | None = 0,
    basis: Any = None,
) -> Solution:
    """Solve the exact system `(K + ridge I + diag(noise)) x = b`.

    By default it factorizes the matrix where that is quicker and fits in memory, and otherwise
    iterates with a preconditioner. Whatever the solver, the result is checked on all rows.

    Parameters
    ----------
    problem : Problem
        The points, the kernel and the noise.
    b : array-like of shape (n,) or (n, k)
        The right-hand sides. All columns share each product with the matrix.
    tol : float, default=1e-6
        The relative residual `norm(b - A x) / norm(b)` that every column must reach.
    method : str, Method, Selector or Approximation, optional
        The solver's preconditioner. A selector stands for the Nyström approximation on its
        landmarks.
    rank : int, optional
        The preconditioner's budget, in stored numbers a point.
    max_steps : int, optional
        The most steps. By default 5000.
    scheduler : str or distributed.Client, optional
        A Dask scheduler, whose workers then compute the products.
    solver : str or Solver, default="auto"
        Such as "dense" or "askotch:block=50". With `method`, `rank`, `max_steps` or `scheduler`,
        "auto" stands for "krylov".
    seed : int or None, default=0
        Seeds a random solver. None draws afresh.
    basis : array-like of shape (n, p), optional
        Independent columns P. It then solves ``A x + P c = b`` with ``P^T x = 0``.

    Returns
    -------
    Solution
        `x` in the shape of b; the number of `iterations`; the largest relative `residual`,
        computed from x; whether it `converged`; the `status`; the `history`; and with a basis,
        the `coefficients` c.

    Raises
    ------
    InputError
        If an argument is invalid, or the scheduler can't be reached.
    NotApplicableError
        If the solver or the method doesn't apply to the problem, or the method has no solve.
    PluginError
        If the solver yields something other than a solution.

    Warns
    -----
    NysbenchWarning
        If the residual stays above `tol`. The best solution that was found is returned.

    Examples
    --------
    >>> import numpy as np, nysbench
    >>> X = np.random.default_rng(0).random((300, 2))
    >>> problem = nysbench.Problem(X, "matern:sigma=0.3", noise=1e-2)
    >>> found = nysbench.solve(problem, X[:, 0], method="rpcholesky", rank=100)
    >>> found.converged, np.allclose(problem.system @ found.x, X[:, 0], atol=1e-4)
    (True, True)
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solve takes a nysbench.Problem, not {type(problem).__name__}.")
    B = as_points(b, "b")
    if len(B) != problem.n:
        raise InputError(f"b has {len(B)} rows, and the problem has {problem.n} points.")
    if not 0 < as_nonnegative(tol, "tol") < 1:
        raise InputError(f"tol must be above 0 and below 1, not {tol!r}.")
    if isinstance(method, Approximation) and (rank is not None or method.shape[0] != problem.n):
        raise InputError(
            f"An Approximation as the method must be of {problem.n} points, and takes no rank."
        )
    for name, count in ("rank", rank), ("max_steps", max_steps):
        if count is not None:
            as_count(count, name)
    problem = problem if basis is None else problem.with_basis(basis)
    chosen = _chosen_solver(solver, method, rank, max_steps, scheduler)
    with nullcontext() if scheduler is None else cluster_product(problem, scheduler) as remote:
        found = drive(
            problem, chosen, B, tol, seed=seed, max_steps=max_steps or MAX_STEPS, remote=remote
        )
    # Products read one triangle, so an asymmetric kernel's own residual is larger by about this.
    gap = asymmetry(problem)
    hidden = gap and gap * math.sqrt(problem.n) * float(relative_norms(found.x, B).max())
    if hidden > tol:
        found = dataclasses.replace(
            found, residual=found.residual + hidden, converged=False, status="asymmetric"
        )
    if not found.converged:
        steps = f" after {found.iterations} steps" if found.iterations else ""
        warn(
            f"The solve did not converge: the relative residual is {found.residual:.2g}{steps}, "
            f"and tol is {tol:g}. {_CAUSES[found.status]}"
        )
    c = found.coefficients
    c = None if c is None else c.reshape(-1, *np.shape(b)[1:])
    return dataclasses.replace(found, x=found.x.reshape(np.shape(b)), coefficients=c)


def _chosen_solver(solver: Any, method: Any, rank: Any, max_steps: Any, scheduler: Any) -> Solver:
    """The solver, with `method` and `rank` as its parameters if they are given."""
    chosen = resolve("solver", DEFAULT_SOLVER if solver is None else solver)
    given = {key: value for key, value in (("method", method), ("rank", rank)) if value is not None}
    if chosen.name == DEFAULT_SOLVER and (given or max_steps or scheduler is not None):
        chosen = resolve("solver", f"{ITERATIVE_SOLVER}:exact_products={scheduler is not None}")
    parameters = notation.parameters(chosen)
    for key in given.keys() - parameters.keys():
        raise InputError(f"The solver {notation.label(chosen)!r} takes no {key}.")
    return dataclasses.replace(chosen, **given) if given else chosen
