"""The ranking by time and its report, on runs with chosen numbers."""

import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nysbench
from nysbench.study.planning.goal import Goal
from nysbench.study.storage.curves import curves_of, time_to
from report.synthetic import results_of, run, stored

GOAL = Goal("spectral_rel", (1e-2, 1e-4), 100.0, False)
MINE = {"checked": {"0": "selector 'mine'"}}


def sweep(name, seconds, errors=(1e-2, 1e-4), goal=GOAL, psd=True, **changes):
    """A run for each time, at ranks that grow tenfold. Half of a time is that of the products."""
    changes |= {"goal": list(goal), "psd": psd}
    return [
        run(name, 10 ** (1 + i), error, seconds=time / 2, time_use=time / 2, **changes)
        for i, (time, error) in enumerate(zip(seconds, errors, strict=True))
    ]


def ranking(*runs):
    return results_of(*runs).ranking().set_index("method")


def test_a_time_is_interpolated_on_logarithmic_scales():
    curves = curves_of(sweep("a", [1, 100], [1e-1, 1e-5]), GOAL)
    times = [time_to(level, curves)[0] for level in (1, 1e-2, 1e-4, 1e-6)]
    assert times == pytest.approx([1, 10**0.5, 10**1.5, math.inf])


def test_a_quick_useless_step_does_not_shorten_an_exact_one():
    history = np.array([[1, 1e-3, 0, 0.9, np.nan], [2, 50, 0, 1e-15, np.nan]])
    goal = GOAL._replace(metric="time_solve")
    assert time_to(1e-2, curves_of([run("s", 0, arrays={"history": history})], goal))[0] == 50


def test_the_ratio_is_the_geometric_mean_with_twice_the_limit_for_a_miss():
    table = ranking(
        *sweep("a", [1, 8]),
        *sweep("b", [4, 2]),  # its larger rank reaches both levels sooner
        *sweep("slow", [9, 101]),
        *sweep("declines", [1, 1], status="skipped"),
        *sweep("fails", [1, 1], status="error"),
    )
    expected = {"b": 2**0.5, "a": 2, "slow": 30, "fails": 2e4**0.5, "declines": 2e4**0.5}
    assert table.ratio.to_dict() == pytest.approx(expected) and list(table.index) == list(expected)
    assert list(table.levels_reached) == [2, 2, 1, 0, 0] and list(table.wins) == [1, 1, 0, 0, 0]
    assert (table.declined["declines"], table.failures["fails"]) == (1, 2)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.floats(0.01, 500), min_size=8, max_size=8))
def test_declining_never_helps(times):
    a, b, c, d = np.reshape(times, (4, 2))
    rest = [*sweep("a", a), *sweep("b", b), *sweep("b", d, dataset="other")]
    tables = [
        ranking(*rest, *sweep("a", c, dataset="other", status=status))
        for status in ("ok", "skipped")
    ]
    tried, declined = (table.ratio["a"] / table.ratio["b"] for table in tables)
    assert declined >= tried * (1 - 1e-12)


def test_classes_are_ranked_apart_and_untuned_problems_have_their_own_ratio():
    untuned = {"dataset": "new", "goal": GOAL._replace(untuned=True)}
    runs = [*sweep("a", [1, 1]), *sweep("b", [4, 4]), *sweep("a", [9, 9], **untuned)]
    runs += [*sweep("b", [1, 1], **untuned), *sweep("b", [1, 1], kernel="tanh", psd=False)]
    table = results_of(*runs).ranking()
    assert list(table.kernels + " " + table.method) == ["psd b", "psd a", "indefinite b"]
    assert list(table.ratio) == pytest.approx([2, 3, 1])
    assert list(table.untuned_ratio[:2]) == pytest.approx([1, 9])
    assert (table.other_high[:2] > table.high[:2]).all()
    row = results_of(*runs).head_to_head("b").iloc[0]
    assert (row.won, row.tied, row.lost, row.ratio) == (1, 0, 1, pytest.approx(1.5))


def test_an_entrant_from_another_machine_or_on_fewer_problems_is_not_ranked():
    old = {"machine": {"cpu": "B"}, "finished": "2020"}
    runs = [*sweep("a", [2, 2], finished="2021"), *sweep("elsewhere", [1, 1], **old)]
    runs += [*sweep("a", [2, 2], dataset="other"), *sweep("partly", [3, 3], dataset="other")]
    assert ranking(*runs).ratio.to_dict() == pytest.approx(
        {"a": 1, "partly": math.nan}, nan_ok=True
    )


def test_the_interval_covers_other_seeds_and_timings():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(100):
        runs = [
            each
            for problem in "uvwxyz"
            for name, mean in (("a", 1), ("b", 3))
            for seed in range(2)
            for each in sweep(
                name, [mean * rng.lognormal(0, 0.2)] * 2, dataset=problem, seed=seed, arrays={}
            )
        ]
        row = results_of(*runs).head_to_head("a").iloc[0]
        covered += row.low < 3 < row.high < 1.7 * row.low
    assert covered >= 90


@pytest.fixture
def folder(tmp_path):
    rivals = [each for i in range(12) for each in sweep(f"rival {i}", [1 + i, 2 + 2 * i])]
    return stored(tmp_path / "results", *rivals, *sweep("mine", [20, 40], **MINE))


def test_the_page_opens_with_a_sentence_and_a_picture_and_shows_the_users_method(folder):
    page = nysbench.report.write(folder).read_text()
    sentence = re.search(r'<div id="verdict"><p>(.*?)</p></div>\s*<img', page)[1]
    assert "mine is 13th of 13 and is behind rival 0 by a factor of 20 in time (" in sentence
    shown = page[page.index('id="ranking"') : page.index("<details>")]
    assert ">mine<" in shown and ">rival 11<" not in shown
    assert page.index('id="ranking"') < page.index('id="problems"')
    lines = {
        line.get_label(): line
        for line in nysbench.report.figures(folder)["error-vs-time"].axes[0].lines
    }
    assert list(lines["mine"].get_xdata()) == [20, 40]
    assert lines["mine"].get_linewidth() >= 2 * lines["rival 0"].get_linewidth()


def test_only_picks_the_methods_and_exports_fit_a_column(folder):
    page = nysbench.report.write(folder, only=["mine", "rival 4"], export=["pdf", "markdown"])
    assert "Only 2 of 13 methods" in page.read_text() and "rival 0" not in page.read_text()
    assert "unfinished:" not in page.read_text()
    assert "| mine | 4 |" in (folder / "tables" / "ranking.md").read_text()
    assert "rival 0" in (folder / "results.csv").read_text()
    box = re.search(
        rb"MediaBox \[ 0 0 ([\d.]+)", (folder / "figures" / "error-vs-time.pdf").read_bytes()
    )
    assert float(box[1]) <= 3.25 * 72
    with pytest.raises(nysbench.InputError, match="Did you mean 'mine'"):
        nysbench.report.write(folder, only="mien")


def test_at_equal_storage_the_users_method_is_shown_and_one_rank_is_no_axis(tmp_path):
    runs = [run(f"rival {i}", 10, 0.01 * (1 + i)) for i in range(13)]
    folder = stored(tmp_path, *runs, run("mine", 10, 0.9, **MINE))
    page = nysbench.report.write(folder).read_text()
    assert ">mine<" in page[page.index('id="ranking"') : page.index("<details>")]
    for axes in nysbench.report.figures(folder)["error-vs-rank"].axes:
        assert (
            len({x for line in axes.lines if "rival" in line.get_label() for x in line.get_xdata()})
            > 1
        )
