"""Against the authors' MATLAB package AnchorNet 1.0.0, run in Octave with the eigh core."""

import numpy as np
import pytest

import nysbench

# Abalone at rank 156: |K|_2, then the optimal and the authors' relative 2-norm errors.
REFERENCE = {
    "multiquadric": (4404.551, 9.719e-10, 8.801e-08),
    "sigmoid": (2888.039, 3.190e-06, 2.851e-03),
    "thin-plate": (952.5819, 7.340e-05, 1.863e-03),
    "gaussian": (3772.371, 1.533e-09, 1.255e-07),
}
MOST_OF_AUTHORS = {"least-squares": 0.35, "truncate:oversample=4": 0.1}
BEST = ("surrogate", "least-squares:oversample=4,fit=3")


def test_anchor_net_beats_the_authors_landmarks_on_abalone(uci_points):
    X, errors = uci_points("abalone"), []
    for kernel in [*REFERENCE, "gaussian:sigma=0.1r"]:
        problem = nysbench.Problem(X, kernel)
        for rank in (156, 309, 575):
            approx = nysbench.approximate(problem, rank=rank)
            errors.append(nysbench.evaluate(approx, "spectral_rel")["spectral_rel"])
    authors = 1.316e-05  # their geometric mean over the same 15 cases
    assert np.exp(np.log(errors).mean()) <= 0.75 * authors


def test_the_better_cores_on_abalone(uci_points):
    X, errors = uci_points("abalone"), []
    for kernel, (norm, optimal, _) in REFERENCE.items():
        problem, row = nysbench.Problem(X, kernel), []
        for recipe in [*(("anchor-net", core) for core in MOST_OF_AUTHORS), BEST]:
            approx = nysbench.approximate(problem, None, 156, *recipe)
            values = nysbench.evaluate(approx, ["spectral", "spectral_rel", "optimal_rel"])
            row.append(values["spectral_rel"])
        assert values["spectral"] / values["spectral_rel"] == pytest.approx(norm, rel=1e-5)
        assert values["optimal_rel"] == pytest.approx(optimal, rel=2e-3, abs=0)
        errors.append(row)
    *ours, best = np.exp(np.log(errors).mean(axis=0))
    _, optimal, authors = np.exp(np.log(list(REFERENCE.values())).mean(axis=0))
    assert (np.array(ours) / authors <= list(MOST_OF_AUTHORS.values())).all()
    assert 1 <= best / optimal <= 3
