"""The built-in landmark selectors."""

import nysbench
from nysbench_builtin.selectors.aca import CrossApproximation
from nysbench_builtin.selectors.anchor_net import AnchorNetSelector
from nysbench_builtin.selectors.anchor_net_paper import PaperAnchorNet
from nysbench_builtin.selectors.cholesky import GreedyCholesky
from nysbench_builtin.selectors.exact_samplers import KDPP, Leverage
from nysbench_builtin.selectors.fps import FarthestPoints
from nysbench_builtin.selectors.kmeans import KMeans
from nysbench_builtin.selectors.rls import AcceleratedRecursiveLeverage, RecursiveLeverage
from nysbench_builtin.selectors.rpcholesky import RandomlyPivotedCholesky
from nysbench_builtin.selectors.surrogate import Surrogate
from nysbench_builtin.selectors.uniform import Uniform


@nysbench.hookimpl
def nysbench_selectors() -> list[type]:
    return [
        CrossApproximation,
        AnchorNetSelector,
        PaperAnchorNet,
        GreedyCholesky,
        Leverage,
        KDPP,
        FarthestPoints,
        KMeans,
        RecursiveLeverage,
        AcceleratedRecursiveLeverage,
        RandomlyPivotedCholesky,
        Surrogate,
        Uniform,
    ]
