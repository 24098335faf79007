import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nysbench
from nysbench import star_discrepancy


def brute_force(points):
    gap = 0.0
    for corner in itertools.product(*(np.append(column, 1.0) for column in points.T)):
        volume = np.prod(corner)
        gap = max(
            gap, (points <= corner).all(1).mean() - volume, volume - (points < corner).all(1).mean()
        )
    return gap


@given(st.lists(st.floats(0, 1), min_size=1, max_size=30))
def test_one_dimension_matches_niederreiters_formula(values):
    n = len(values)
    expected = 1 / (2 * n) + np.abs(np.sort(values) - (2 * np.arange(n) + 1) / (2 * n)).max()
    assert star_discrepancy(values) == pytest.approx(expected)


@pytest.mark.parametrize("d", [2, 3])
def test_exact_in_two_dimensions_and_a_labelled_estimate_above(d):
    points = np.random.default_rng(d).random((14, d))
    value = star_discrepancy(points)
    assert value.exact == (d == 2)
    assert ("lower estimate" in repr(value)) == (d == 3)
    assert (
        brute_force(points) * (1 - 1e-12 if d == 2 else 0.9) <= value <= brute_force(points) + 1e-12
    )


def test_a_union_counts_overlaps_once_and_gaps_not_at_all():
    points = np.random.default_rng(0).random((20, 2))
    covering = [[[0, 0], [0.7, 1]], [[0.2, 0], [1, 0.6]], [[0.5, 0.3], [1, 1]]]
    assert star_discrepancy(points, covering) == pytest.approx(star_discrepancy(points))
    assert star_discrepancy([0.5, 5.5], [[[0], [1]], [[5], [6]]]) == pytest.approx(0.25)


@pytest.mark.filterwarnings("ignore::nysbench.NysbenchWarning")
def test_anchor_net_discrepancy_falls_with_the_net_size():
    X = nysbench.load_dataset("plane").X
    nets = [
        nysbench.select(X, 1000, f"anchor-net-paper:net_size={size}").net for size in (4, 30, 400)
    ]
    values = [star_discrepancy(net.anchors, net.boxes) for net in nets]
    assert values == sorted(values, reverse=True)


@pytest.mark.parametrize(
    ("points", "boxes", "fault"),
    [([2.0], None, "unit cube"), ([0.5], [[[1], [1]]], "no volume"), ([0.5], [[0, 1]], "shape")],
)
def test_bad_regions_are_refused(points, boxes, fault):
    with pytest.raises(nysbench.InputError, match=fault):
        star_discrepancy(points, boxes)
