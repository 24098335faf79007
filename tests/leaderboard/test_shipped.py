"""The shipped results are complete, and today's code still gives them.

If a test here fails, remake that method's runs: python benchmarks/leaderboard.py --only NAME
"""

import functools
import itertools
import math

import pytest

import nysbench
from nysbench.leaderboard.shipped import ShippedResults
from nysbench.leaderboard.tracks import PREFIX, shipped_path
from nysbench.study.planning.definition import load_study
from nysbench.study.planning.plan import run_seed

pytestmark = pytest.mark.filterwarnings("ignore::nysbench.NysbenchWarning")

TRACKS = ["approximation", "preconditioning", "prediction"]
# Another BLAS changes the last digits of an error, and a step count by a few steps.
RELATIVE = {"spectral_rel": 1e-3, "pcg_iterations": 0.05, "test_loss": 1e-3}
# One problem of each track that needs no download.
RERUN = {
    "approximation": ("plane:n=2000", "matern:sigma=0.1", "spectral_rel"),
    "preconditioning": ("cube:n=2000,d=3", "laplacian:sigma=2", "pcg_iterations"),
    "prediction": ("random-field:n=2400", "matern:sigma=0.3", "test_loss"),
}
DENSE = {"leverage", "kdpp", "svd"}  # each decomposes the whole matrix, which takes too long here
BUILT_IN = [
    (kind, name)
    for kind in ("selector", "method")
    for name in nysbench.available(kind)
    if type(nysbench.resolve(kind, name)).__module__.startswith("nysbench_builtin")
    if name != "cardinal"  # it is for systems with a polynomial part, which only solve-time has
]


@functools.cache
def shipped(track):
    return ShippedResults.read(shipped_path(track))


@functools.cache
def problem_and_task(track):
    name, kernel, _ = RERUN[track]
    noise = next(key[3] for key in shipped(track).runs if key[:2] == (name, kernel))
    data = nysbench.load_dataset(name)
    X, *task = data.split(0.25, 0) if track == "prediction" else (data.X,)
    assert shipped(track).agrees_with(name, X)
    return nysbench.Problem(X, kernel, noise=noise), nysbench.Task(*task) if task else None


@pytest.mark.parametrize("study", ["leaderboard", *(PREFIX + track for track in TRACKS)])
def test_the_study_has_every_built_in_selector_and_method(study):
    grids = load_study(study).grids
    specs = [spec for grid in grids for spec in [*grid.selectors, *grid.methods]]
    missing = set(BUILT_IN) - {(spec.component.kind, spec.component.name) for spec in specs}
    only_products = {("method", "hierarchical")}  # it can neither precondition nor predict
    assert missing == (only_products if study.endswith(tuple(TRACKS[1:])) else set())


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize("track", TRACKS)
def test_every_run_of_the_track_is_shipped(track, quick):
    planned = {
        (dataset, kernel.label, 0.0, noise, method.label, rank, run_seed(0, repeat))
        for grid in load_study(PREFIX + track, quick=quick).grids
        for dataset, kernel, noise, rank, method in itertools.product(
            grid.datasets, grid.kernels, grid.noises, grid.ranks, grid.method_specs()
        )
        for repeat in range(grid.repeats_of(method))
    }
    assert planned <= shipped(track).runs.keys()
    assert quick or (planned == shipped(track).runs.keys() and len({k[:2] for k in planned}) >= 8)


def test_the_files_are_small():
    assert sum(shipped_path(track).stat().st_size for track in TRACKS) < 2e6


@pytest.mark.parametrize(
    ("track", "kind", "name"),
    [("approximation", kind, name) for kind, name in BUILT_IN if name not in DENSE]
    + [
        (track, kind, name)
        for track in ("preconditioning", "prediction")
        for kind, name in [("selector", "rpcholesky"), ("method", "nystrom-vecchia")]
    ],
)
def test_a_shipped_run_is_reproduced(track, kind, name):
    (dataset, kernel, metric), (problem, task) = RERUN[track], problem_and_task(track)
    run = shipped(track).runs[dataset, kernel, 0.0, problem.noise[0], name, 100, run_seed(0, 0)]
    try:
        approx = nysbench.approximate(problem, rank=100, seed=run["seed"], **{kind: name})
        found = nysbench.evaluate(approx, metric, task=task)[metric]
    except nysbench.NotApplicableError:
        found = math.nan
    expected = run["metrics"].get(metric) or math.nan
    assert found == pytest.approx(expected, rel=RELATIVE[metric], nan_ok=True)
