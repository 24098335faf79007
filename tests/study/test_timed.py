"""Timed studies: what is run, what is cut off, and which times are charged."""

import math

import numpy as np
import pytest

import nysbench
from nysbench.study.execution.cutoff import reason_to_stop
from nysbench.study.planning.definition import load_study
from nysbench.study.planning.goal import Goal
from nysbench.study.planning.plan import plan_study

PLUGIN = """
import time
import numpy as np
import nysbench

class Lazy(nysbench.Operator):
    stored_numbers = 0
    def __init__(self, problem):
        self.problem = problem
    def matmat(self, V):
        time.sleep(0.004 * (V.shape == (300, 1)))
        return self.problem.system @ V

class Late(nysbench.Method):
    name, deterministic = "late", True
    def approximate(self, problem, rank, rng):
        return Lazy(problem)

class Hangs(nysbench.Method):
    name, deterministic = "hangs", True
    def approximate(self, problem, rank, rng):
        time.sleep(100 * (problem.n == 300))
        return Lazy(problem)

@nysbench.hookimpl
def nysbench_methods():
    return [Late, Hangs]
"""
STUDY = {"datasets": ["plane:n=300"], "kernels": ["gaussian"], "ranks": [2, 4, 8, 16, 32, 64]}
SOLVING = {"datasets": ["swiss-roll:n=400"], "noises": [0.01], "kernels": ["gaussian:sigma=1"]}
GOAL = Goal("spectral_rel", (1e-2, 1e-6), 100.0, False)


def test_a_sweep_ends_at_its_last_level_and_resumes_when_that_falls(tmp_path, capsys):
    study = STUDY | {"selectors": ["fps", "uniform"], "repeats": 2, "levels": [1e-1]}
    table = nysbench.run_study(study, tmp_path, progress=False)
    fps = table[table.method == "fps"]
    made = fps[fps.status == "ok"]
    assert list(made.spectral_rel <= 0.1) == [False] * (len(made) - 1) + [True]
    assert set(fps.outcome[len(made) :]) == {"cut off"} and (made.time_use > 0).all()
    first, second = (own for _, own in table[table.method == "uniform"].groupby("seed", sort=False))
    last = first[first.status == "ok"]["rank"].max()
    assert set(second[second.status == "ok"]["rank"]) <= {last // 2, last, last * 2}

    nysbench.run_study(study, tmp_path)
    assert "0 to do" in capsys.readouterr().err
    longer = nysbench.run_study(study | {"levels": [1e-1, 1e-4]}, tmp_path, progress=False)
    longer = longer[(longer.method == "fps") & (longer.status == "ok")]
    assert list(longer.time_total[: len(made)]) == list(made.time_total)
    assert longer.spectral_rel.iloc[-1] <= 1e-4 < longer.spectral_rel.iloc[-2]


def test_products_are_charged_and_running_out_of_time_is_no_failure(tmp_path, monkeypatch):
    monkeypatch.setattr("nysbench.study.execution.dispatch.GRACE_SECONDS", 1)
    (tmp_path / "mine.py").write_text(PLUGIN)
    study = STUDY | {"methods": ["late", "hangs"], "levels": [1e-3], "time_limit": 0.5}
    study["plugins"] = [tmp_path / "mine.py"]
    table = nysbench.run_study(study, tmp_path / "out", progress=False)
    late, hangs = (table[table.method == name] for name in ("late", "hangs"))
    assert late.time_use.iloc[0] >= 10 * 0.004 and not late.over_budget.any()
    assert list(hangs.outcome) == ["out of time"] + ["cut off"] * 5
    assert set(hangs.status) == {"skipped"}


def test_solvers_get_each_level_as_tol_and_methods_precondition(tmp_path):
    study = SOLVING | {"solvers": ["dense", "krylov:rank=5"], "methods": ["uniform"], "degree": 1}
    study |= {"levels": [1e-2, 1e-6], "ranks": [40], "holdout": 0.1}
    table = nysbench.run_study(study, tmp_path, progress=False)
    outcomes = {method: list(own.outcome) for method, own in table.groupby("method")}
    assert outcomes["dense"] == ["converged", "cut off"]
    krylov = table[table.method == "krylov:rank=5"]
    assert list(krylov.tol) == [1e-2, 1e-6] and list(krylov.residual > 1e-6) == [True, False]
    X, y, *_ = nysbench.load_dataset("swiss-roll:n=400").split(0.1, 0)
    problem, P = nysbench.Problem(X, "gaussian:sigma=1", noise=0.01), np.c_[np.ones(len(X)), X]
    steps = nysbench.solve(problem, y - y.mean(), basis=P, method="uniform", rank=40).iterations
    row = table[table.method == "uniform"].iloc[0]
    assert (row.solver, row["rank"], row.steps) == ("krylov", 40, pytest.approx(steps, abs=3))
    assert set(nysbench.load_results(tmp_path).ranking().levels_reached) == {2}


def test_the_loss_that_is_timed_is_the_one_that_is_scored(tmp_path):
    study = SOLVING | {"rank_by": "test_loss", "levels": [0.3], "ranks": [150], "repeats": 1}
    study |= {"solvers": ["krylov:rank=5"], "selectors": ["fps"], "methods": ["hierarchical"]}
    table = nysbench.run_study(study, tmp_path, progress=False).set_index("method")
    X, *task = nysbench.load_dataset("swiss-roll:n=400").split(0.25, 0)
    approx = nysbench.approximate(X, "gaussian:sigma=1", 150, "fps", noise=0.01)
    loss = nysbench.evaluate(approx, "test_loss", task=nysbench.Task(*task))["test_loss"]
    assert table.test_loss["fps"] == pytest.approx(loss) and table.time_use["fps"] > 0
    assert table.status["hierarchical"] == "skipped" and "time_solve" not in table
    losses = nysbench.load_results(tmp_path).history().test_loss
    assert (
        table.outcome["krylov:rank=5"] == "stopped" and losses.iloc[-1] <= 0.3 < losses[:-1].min()
    )


@pytest.mark.parametrize("rate", [0.14, 0.5, 3])
def test_an_exponential_decay_that_arrives_in_time_is_never_hopeless(rate):
    points = [(t, math.exp(-rate * t)) for t in range(1, 100)]
    reasons = (reason_to_stop(points[:end], GOAL._replace(levels=(1e-6,))) for end in range(1, 100))
    assert next(filter(None, reasons)) == "It had reached every level."


def test_a_slow_decay_is_cut_off_at_a_quarter_of_the_limit():
    points = [(t, 0.9 / t**0.2) for t in range(1, 100)]
    assert [bool(reason_to_stop(points[:end], GOAL)) for end in (24, 25)] == [False, True]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"levels": [0]}, "must be positive"),
        ({"levels": ["small"]}, "Each of levels"),
        ({"levels": [0.1], "time_limit": 0}, "must be positive"),
        ({"levels": [2], "solvers": ["dense"]}, "a residual below 1"),
        ({"levels": [0.1], "untuned": "yes"}, "true or false"),
        ({"grids": [{"levels": [0.1]}, {}]}, "in every grid or in none"),
        ({"grids": [{"levels": [0.1]}, {"levels": [0.2]}]}, "other levels or limits"),
        ({"levels": [0.1], "solvers": ["dense"], "rank_by": "max"}, "time_solve or test_loss"),
        ({"levels": [0.1], "rank_by": "time_product"}, "is a time"),
        ({"degree": -1, "solvers": ["dense"]}, "degree"),
    ],
)
def test_a_wrong_goal_is_refused(settings, message):
    with pytest.raises(nysbench.InputError, match=message):
        plan_study(load_study(STUDY | settings))


def test_an_optional_entrant_is_entered_only_if_it_is_registered():
    grid = load_study(
        STUDY | {"optional": ["fourier", "absent", "dense"], "selectors": "fps"}
    ).grids[0]
    assert [each.label for each in grid.method_specs()] == ["fps", "fourier", "dense"]
