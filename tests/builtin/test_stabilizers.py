import numpy as np
import pytest

import nysbench
from oracles import dense

ROWS = np.arange(0, 200, 14)


def parts(name, X):
    K = dense(name, X, 1.0)
    return K, K[:, ROWS], K[np.ix_(ROWS, ROWS)]


def approximated(name, X, stabilizer, **options):
    return nysbench.approximate(
        X, f"{name}:sigma=1", landmarks=ROWS, stabilizer=stabilizer, **options
    )


@pytest.mark.parametrize("name", ["laplacian", "thin-plate"])
@pytest.mark.parametrize(
    "stabilizer", ["auto", "eigh", "solve", "pinv", "eps-pinv", "eps-pinv:explicit=true", "eps-qr"]
)
def test_a_well_conditioned_core_gives_the_plain_formula(stabilizer, name, cloud):
    _, C, W = parts(name, cloud)
    actual = approximated(name, cloud, stabilizer).to_dense()
    np.testing.assert_allclose(actual, C @ np.linalg.solve(W, C.T), atol=1e-7)


@pytest.mark.parametrize(
    "stabilizer", ["eps-pinv:eps=0.3", "eps-pinv:eps=0.3,explicit=true", "eps-qr:eps=0.3"]
)
def test_eps_is_an_absolute_cutoff(stabilizer, cloud):
    _, C, W = parts("multiquadric", cloud)
    approx = approximated("multiquadric", cloud, stabilizer)
    expected = C @ np.linalg.pinv(W, rcond=0.3 / np.linalg.norm(W, 2)) @ C.T
    assert approx.rank == np.linalg.matrix_rank(W, tol=0.3) < len(ROWS)
    np.testing.assert_allclose(approx.to_dense(), expected, atol=1e-10)


def test_shift_changes_the_core_and_ridge_changes_the_matrix(cloud):
    K, C, W = parts("gaussian", cloud)
    shifted = np.linalg.inv(W + 0.1 * np.eye(len(W)))
    actual = approximated("gaussian", cloud, "shift:beta=0.1").to_dense()
    np.testing.assert_allclose(actual, C @ shifted @ C.T, atol=1e-12)
    columns = (K + 0.1 * np.eye(200))[:, ROWS]
    actual = approximated("gaussian", cloud, "cholesky", ridge=0.1).to_dense()
    np.testing.assert_allclose(actual, columns @ shifted @ columns.T, atol=1e-12)


def test_truncate_keeps_the_eigenvalues_of_largest_magnitude(cloud):
    _, C, W = parts("multiquadric", cloud)
    U, values, Vt = np.linalg.svd(W)
    expected = C @ (Vt[:5].T / values[:5]) @ U[:, :5].T @ C.T
    actual = approximated("multiquadric", cloud, "truncate", rank=5).to_dense()
    np.testing.assert_allclose(actual, expected, atol=1e-10)
    oversampled = nysbench.approximate(cloud, "sigmoid", 10, stabilizer="truncate:oversample=4")
    assert (len(oversampled.landmarks), oversampled.rank) == (40, 10)


def test_least_squares_on_all_rows_is_the_projection(cloud):
    K, C, _ = parts("sigmoid", cloud)
    projector = C @ np.linalg.pinv(C)
    actual = approximated("sigmoid", cloud, "least-squares:fit=20").to_dense()
    np.testing.assert_allclose(actual, projector @ K @ projector, atol=1e-9)


def test_the_factored_form_keeps_the_digits_that_the_explicit_one_loses():
    X = nysbench.load_dataset("plane").X
    problem = nysbench.Problem(X, "sigmoid:sigma=1")
    errors = {
        name: nysbench.evaluate(
            nysbench.approximate(problem, rank=200, stabilizer=name), "frobenius_rel"
        )
        for name in ("auto", "pinv")
    }
    assert errors["auto"]["frobenius_rel"] < 1e-12
    assert errors["pinv"]["frobenius_rel"] > 1e-8
