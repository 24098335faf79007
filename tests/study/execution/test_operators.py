"""Methods that return an Operator, on problems with noise."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import nysbench
from oracles import dense

N = 50
X = np.random.default_rng(0).normal(size=(N, 2))
VARIANCES = np.linspace(0.1, 0.3, N)


class Dense(nysbench.Operator):
    def __init__(self, matrix):
        self.matrix, self.stored_numbers = matrix, np.count_nonzero(matrix)

    def matmat(self, V):
        return self.matrix @ V


@dataclass(frozen=True)
class Banded(nysbench.Method):
    """The entries near the diagonal.

    References
    ----------
    Any textbook.

    Notes
    -----
    It ignores its budget.
    """

    name = "banded"
    deterministic = True

    def approximate(self, problem, rank, rng):
        A = problem.block(None, slice(None)) + np.diag(problem.noise)
        return Dense(np.triu(np.tril(A, 1), -1))


class Trace(nysbench.Metric):
    name = "own_trace"

    def compute(self, assessment):
        return np.trace(assessment.approximation.to_dense())


@pytest.mark.filterwarnings("ignore:.*fails the check")
def test_an_operator_gets_the_noise_is_held_to_its_budget_and_is_rescored(tmp_path, capsys):
    study = {
        "datasets": [{"source": X, "standardize": False, "label": "X"}],
        "kernels": ["gaussian:sigma=2"],
        "methods": [Banded()],
        "noises": [0.2, VARIANCES * 2],
        "ranks": [2, 3],
        "metrics": [Trace()],
    }
    table = nysbench.run_study(study, tmp_path)
    assert table.dataset.tolist() == ["X"] * 2 + ["X (noise: array)"] * 2
    assert table.noise.tolist() == pytest.approx([0.2, 0.2, 0.4, 0.4])
    assert table.own_trace.tolist() == pytest.approx(N * (1 + table.noise))
    assert table.stored_numbers.tolist() == [3 * N - 2] * 4
    assert table.over_budget.tolist() == [True, False] * 2
    [manifest] = nysbench.load_results(tmp_path).manifests
    assert manifest["components"]["method"]["banded"] == {
        "version": "",
        "description": "The entries near the diagonal.",
        "references": "Any textbook.",
    }

    capsys.readouterr()
    rescored = nysbench.run_study(study | {"metrics": [Trace(), "max"]}, tmp_path)
    assert "4 of those only lack metrics" in capsys.readouterr().err
    pd.testing.assert_series_equal(rescored.time_total, table.time_total)
    assert rescored["max"].tolist() == pytest.approx(
        [np.triu(dense("gaussian", X, 2), 2).max()] * 4
    )


class Partial(nysbench.Operator):
    """The diagonal of A, with only the uses that it is given."""

    def __init__(self, **uses):
        vars(self).update(uses, stored_numbers=N)


@dataclass(frozen=True)
class Deferring(nysbench.Method):
    name = "deferring"
    how: str = ""

    def approximate(self, problem, rank, rng):
        def exact(B):
            return np.linalg.solve(problem.system @ np.eye(problem.n), B)

        def predictor(Y):
            weights = exact(Y)
            return lambda points: problem.kernel(points, problem.X) @ weights

        return {
            "product": Partial(matmat=problem.system.dot),
            "inverse": Partial(solve=lambda B: B / problem.diagonal()[:, None]),
            "predictor": Partial(predictor=predictor),
            "unseen": Partial(matmat=lambda V: V, logdet=rng.normal),
        }[self.how]


def test_each_use_is_charged_and_tells_repeats_apart(tmp_path, monkeypatch):
    monkeypatch.setattr("nysbench.study.execution.dispatch.Execution._run_checks", lambda *_: None)
    methods = [Deferring(how) for how in ("product", "inverse", "predictor", "unseen")]
    study = {"datasets": [X], "methods": methods, "noises": [0.2], "ranks": [2], "repeats": 2}
    table = nysbench.run_study(study | {"metrics": ["max", "pcg_iterations"]}, tmp_path)
    assert table.notes.str.contains("one draw").tolist() == [True] * 6 + [False] * 2
    table = table[::2]
    counts = table.filter(regex="_evaluations").drop(columns="logdet_evaluations").fillna(-1)
    assert counts.to_numpy().tolist() == [  # in all, product, solve, condition, predict
        [N * N, N * N, -1, -1, -1],
        [N, -1, N, -1, -1],
        [N * N, -1, -1, N * N, N * N],
        [-1] * 5,
    ]
    assert table.over_budget.tolist() == [True, False, True, False]
    assert f"evaluates {N * N} kernel entries" in table.notes[0]
    assert table["max"].notna().tolist() == [True, False, False, True]
    assert table.pcg_iterations.notna().tolist() == [False, True, False, False]
    assert table.psd.all()
    assert (table.time_cpu >= 0).all()
