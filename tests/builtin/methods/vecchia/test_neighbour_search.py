import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import RBF

import nysbench
from nysbench_builtin.methods.vecchia.kdtree import KdTree
from nysbench_builtin.methods.vecchia.search import neighbour_search


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(1, 500), st.integers(1, 6), st.integers(1, 40), st.sampled_from([1, 9]))
def test_the_tree_agrees_with_brute_force(n, d, count, digits):
    points = (
        np.random.default_rng(n).random((n, d)).round(digits)
    )  # one digit gives ties and copies
    tree = KdTree(points)
    order = tree.maximin_order(n // 2)
    assert order[0] == n // 2 and sorted(order) == list(range(n))
    distances = cdist(points[order], points[order])
    to_taken = np.minimum.accumulate(distances, axis=0)
    assert np.allclose(to_taken.diagonal(1), to_taken.max(axis=1)[:-1])

    tree.set_order(order)
    for i, found in enumerate(tree.nearest(points[order], np.arange(n), count)):
        places = np.argsort(order)[found[:i]]
        assert (found[i:] == -1).all() and (places < i).all() and len(set(places)) == len(places)
        assert np.allclose(distances[i, places], np.sort(distances[i, :i])[:count])


@pytest.mark.parametrize("kernel", [RBF([0.1, 30]), RBF([0.1, 30]) ** 2])
def test_nearness_follows_the_length_scales(kernel):
    X, new = np.random.default_rng(0).random((2, 200, 2))
    found = neighbour_search(nysbench.Problem(X, kernel)).nearest(new, 5)
    assert np.array_equal(found, np.argsort(-kernel(new, X))[:, :5])


def test_a_search_that_stops_early_finds_most_neighbours_despite_rare_categories():
    rng = np.random.default_rng(0)
    rare = 20 * (rng.random((8000, 6)) < 0.01)  # they have the most variance
    points = np.c_[rare, rng.normal(size=(8000, 6))]
    found = KdTree(points).nearest(points[:100], np.full(100, 8000), 20, most=1500)
    exact = np.argsort(cdist(points[:100], points))[:, :20]
    assert 0.9 < np.mean([np.isin(a, b) for a, b in zip(found, exact, strict=True)]) < 1
