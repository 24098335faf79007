"""The contract of a solver. It need not converge: how well it does is for a study to tell."""

from collections.abc import Callable
from itertools import islice

import numpy as np

from nysbench.errors import NotApplicableError
from nysbench.numerics.arrays import Floats
from nysbench.problem.basis import projected
from nysbench.problem.problem import Problem
from nysbench.solvers.driver import validated_steps
from nysbench.solvers.interface import Solver
from nysbench.solvers.products import relative_norms
from nysbench.testing import fixtures
from nysbench.testing.contract import Check, require, require_unchanged, verify_cases
from nysbench.testing.randomness import SeededCall, randomness_checks

# The noise is as large as the kernel's diagonal, so that any sound solver gains in these steps.
NOISE, RIDGE, STEPS, TOL = 1.0, 0.5, 100, 1e-6
# A residual or an estimate is clearly wrong if it is off by this factor.
MARGIN = 10
Verify = Callable[[Solver, Problem, Floats], None]


def _on(point_sets: fixtures.PointSets, verify: Verify) -> Callable[[Solver], None]:
    """Make a check on each point set, with each kernel, for one right-hand side and for three."""

    def run(solver: Solver) -> None:
        cases = [
            (
                f"{points} with {kind} and B of shape {len(X), k}",
                (fixtures.noisy_problem(X, kernel, RIDGE, NOISE), np.cos(X[:, :1] + np.arange(k))),
            )
            for points, X, _ in point_sets
            for kind, kernel in fixtures.kernels(solver.needs_psd)
            for k in (1, 3)
        ]
        verify_cases(cases, lambda case: verify(solver, *case))

    return run


def _matrix(problem: Problem) -> Floats:
    return problem.block(None, None) + np.diag(problem.noise)


def _iterates(solver: Solver, problem: Problem, B: Floats) -> list[tuple[Floats, float, float]]:
    """Run it as `solve` would. Gives each solution, with its estimated and its true residual."""
    A, found = _matrix(problem), []
    steps = validated_steps(solver, problem, B, TOL, np.random.default_rng(0))
    for X, estimate, _ in islice(steps, STEPS):
        require(np.isfinite(X).all(), "It yielded NaN or infinity. Guard each division.")
        found.append((X, estimate, relative_norms(B - A @ X, B).max()))
        if found[-1][2] <= TOL:
            break
    require(found, "It yielded nothing. Yield a solution after each step.")
    return found


def _shape(solver: Solver, problem: Problem, B: Floats) -> None:
    _iterates(solver, problem, B)


def _inputs_unchanged(solver: Solver, problem: Problem, B: Floats) -> None:
    def run() -> object:
        return list(islice(solver.iterate(problem, B, TOL, np.random.default_rng(0)), 3))

    require_unchanged(B, run, "It modifies B. Work on a copy.")


def _whole_system(solver: Solver, problem: Problem, B: Floats) -> None:
    X, _, residual = _iterates(solver, problem, B)[-1]
    noise = problem.noise[:, None]
    for name, term in ("noise", noise), ("ridge", RIDGE), ("noise and ridge", noise + RIDGE):
        for fault, sign in ("without the", 1), ("with twice the", -1):
            other = relative_norms(B - _matrix(problem) @ X + sign * term * X, B).max()
            require(
                MARGIN * other >= residual,
                f"It solves the system {fault} {name}. problem.system has both; problem @ V and "
                "problem.block have the ridge, and not problem.noise.",
            )


def _progress(solver: Solver, problem: Problem, B: Floats) -> None:
    """A definite system's error may fall in the energy norm while its residual rises."""
    A, (X, _, _) = _matrix(problem), _iterates(solver, problem, B)[-1]
    energy = np.sum(X * (A @ X - 2 * B), axis=0) if problem.kernel.positive_semidefinite else 0
    require(
        np.all((relative_norms(B - A @ X, B) < 1) | (energy < 0)),
        f"After up to {STEPS} steps, a column is no better than zero. If it needs a positive "
        "semidefinite kernel, set needs_psd = True.",
    )


def _estimate(solver: Solver, problem: Problem, B: Floats) -> None:
    for _, estimate, residual in _iterates(solver, problem, B):
        require(
            not MARGIN * max(estimate, TOL) < residual,
            f"It estimated a residual of {residual:.2g} as {estimate:.2g}. Yield the largest "
            "norm(b - A x) / norm(b) of the columns, or X alone.",
        )


def _basis_claim(solver: Solver, problem: Problem, B: Floats) -> None:
    if not solver.handles_basis:
        raise NotApplicableError("It doesn't claim to handle a basis.")
    problem = problem.with_basis(B.sum(axis=1) + 0.1)  # near B, so that ignoring it shows
    *_, last = islice(validated_steps(solver, problem, B, TOL, np.random.default_rng(0)), STEPS)
    require(
        MARGIN * relative_norms(last.x - projected(last.x, problem.basis), last.x).max() < 1,
        "Its solution is not orthogonal to problem.basis. Keep it so, or unset handles_basis.",
    )


def _seeded_call(solver: Solver, X: Floats, _: int) -> SeededCall:
    def call(rng: np.random.Generator) -> Floats:
        problem = fixtures.noisy_problem(X, fixtures.PlainGaussian(), noise=NOISE)
        steps = validated_steps(solver, problem, np.cos(X[:, :1]), TOL, rng)
        return np.array([step.x for step in islice(steps, 2)])

    return call


CHECKS = [
    Check("shape", _on(fixtures.ORDINARY, _shape), prerequisite=True),
    Check("inputs-unchanged", _on(fixtures.ORDINARY, _inputs_unchanged)),
    Check("whole-system", _on(fixtures.ORDINARY, _whole_system), prerequisite=True),
    Check("progress", _on(fixtures.ORDINARY, _progress)),
    Check("estimate", _on(fixtures.ORDINARY, _estimate)),
    Check("basis-claim", _on(fixtures.ORDINARY, _basis_claim)),
    Check("degenerate-points", _on(fixtures.TINY + fixtures.DUPLICATES + fixtures.FLAT, _shape)),
    *randomness_checks(_seeded_call),
]
