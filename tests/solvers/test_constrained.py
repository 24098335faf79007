"""The constrained system `A x + P c = b`, `P^T x = 0`, against its dense saddle-point matrix."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest

import nysbench
from nysbench.testing import run_checks

rng = np.random.default_rng(0)
X = rng.random((300, 2))
P = np.c_[np.ones(300), 1e3 * X + 5e6]
B = np.c_[np.sin(6 * X[:, 0]) + X[:, 1], rng.standard_normal(300)]
SPLINES = [("thin-plate", 0), ("cubic", 1e-3), ("multiquadric:sigma=0.02", 0)]
PSD = ("matern:sigma=0.2", 0.5)
SOLVERS = ["auto", "krylov", "krylov:method=cardinal,rank=30", "krylov:method=fps,rank=150"]


@pytest.mark.parametrize(
    ("kernel", "noise", "solver"),
    [
        *((*case, solver) for case in (*SPLINES, PSD) for solver in SOLVERS),
        ("multiquadric:sigma=0.02", 0.01, "dense"),
        ("multiquadric:sigma=0.02", 0.01, "krylov"),
        (*PSD, "askotch:block=150"),
    ],
)
def test_it_solves_the_saddle_point_system(kernel, noise, solver):
    problem = nysbench.Problem(X, kernel, noise=noise)
    found = nysbench.solve(problem, B, basis=P, solver=solver, tol=1e-8)
    A, Q = problem.system @ np.eye(300), np.c_[np.ones(300), X]
    x = np.linalg.solve(np.block([[A, Q], [Q.T, np.zeros((3, 3))]]), np.r_[B, np.zeros((3, 2))])
    assert (np.abs(found.x - x[:300]).max(axis=0) < 1e-4 * np.abs(x).max(axis=0)).all()
    R = B - A @ found.x - P @ found.coefficients
    residual = (np.linalg.norm(R, axis=0) / np.linalg.norm(B, axis=0)).max()
    assert found.converged
    assert found.residual == pytest.approx(residual, abs=1e-9)


def test_a_right_hand_side_in_the_basis_needs_no_kernel():
    problem = pickle.loads(pickle.dumps(nysbench.Problem(X, "cubic").with_basis(P[:, :2])))
    found = nysbench.solve(problem, P[:, :2] @ [3, 2])
    assert not found.x.any()
    np.testing.assert_allclose(found.coefficients, [3, 2], rtol=1e-4)


@pytest.mark.parametrize(
    ("basis", "cause"),
    [(np.c_[P, P @ [1, 2, 3]], "rank-deficient"), (P[:9], "9 rows"), (P * np.nan, "NaN")],
)
def test_a_bad_basis_is_refused(basis, cause):
    with pytest.raises(nysbench.InputError, match=cause):
        nysbench.solve(nysbench.Problem(X, "cubic"), B, basis=basis)


def test_cardinal_is_the_constrained_inverse_when_all_points_are_neighbours():
    problem = nysbench.Problem(X[:12], "thin-plate", noise=np.linspace(0, 1, 12))
    operator = nysbench.resolve("method", "cardinal").approximate(problem, 40, rng)
    A, M = problem.system @ np.eye(12), operator.solve(np.eye(12))
    Z = np.linalg.qr(P[:12], mode="complete")[0][:, 3:]
    np.testing.assert_allclose(Z.T @ np.linalg.solve(M, Z), Z.T @ A @ Z, atol=1e-8)


def test_cardinal_takes_few_steps_on_tracks_with_or_without_a_basis():
    along, track = rng.random(1500), rng.integers(8, size=1500)
    points = np.c_[along, track / 8 + along * np.cos(track)]
    problem, b = nysbench.Problem(points, "thin-plate"), np.sin(5 * points).sum(axis=1)
    for basis in np.c_[np.ones(1500), points], None:
        assert nysbench.solve(problem, b, basis=basis, method="cardinal", rank=60).iterations < 30


def test_a_solver_that_ignores_the_basis_it_claims_fails_its_check():
    @dataclass(frozen=True)
    class Careless(nysbench.Solver):
        """Solves the unconstrained system."""

        name = "careless"
        deterministic = handles_basis = True

        def iterate(self, problem, B, tol, rng):
            yield np.linalg.solve(problem.system @ np.eye(problem.n), B)

    failed = [each.check for each in run_checks(Careless()) if each.status == "failed"]
    assert failed == ["basis-claim"]
