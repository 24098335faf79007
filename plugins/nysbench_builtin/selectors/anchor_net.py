"""The anchor net method, refined to return an exact count."""

from dataclasses import dataclass

import numpy as np

import nysbench
from nysbench.toolkit import Floats, Indices, serial_blas
from nysbench_builtin.generators.grids import Grid, last_true
from nysbench_builtin.selectors import groups
from nysbench_builtin.selectors.nets import NetSelector, grid_cells, labels_of

FIRST_NET_SHARE = 0.3


@dataclass(frozen=True)
class AnchorNetSelector(NetSelector):
    """One central point from each box of an adaptive net. After Cai, Nagy and Xi (2021).

    1. Take the finest first net whose non-empty groups number at most 0.3 m.
    2. Halve the largest box across its longest side, until there are m groups.
    3. From each group take the point nearest its mean.
    """

    name = "anchor-net"

    @serial_blas()
    def select(
        self, problem: nysbench.Problem, rank: int, rng: np.random.Generator
    ) -> nysbench.Landmarks:
        X = problem.X
        labels = self._first_net(X, max(1, int(FIRST_NET_SHARE * rank)), rng)
        found = groups.refine(X, groups.by_label(X, labels), rank)
        rows = groups.central_rows(X, found)
        return nysbench.Landmarks(X[rows], rows, net=groups.as_net(len(X), found, X[rows]))

    def _first_net(self, X: Floats, most_groups: int, rng: np.random.Generator) -> Indices:
        box, grid = groups.whole(X).box, self.nodes
        if not isinstance(grid, Grid):
            # Each of these nets costs O(nd) a node, so only a few sizes are tried.
            for nodes_a_group in (4, 2, 1):
                labels = self.labels(X, box, nodes_a_group * most_groups, rng)
                if np.count_nonzero(np.bincount(labels)) <= most_groups:
                    break
            return labels

        finest = np.zeros(len(X), dtype=np.intp)
        # A level that is too fine for a few rows is too fine for all, at a fraction of the cost.
        probe = np.ascontiguousarray(X[:: max(1, len(X) // (32 * most_groups))])
        probe.flags.writeable = False

        def fits(level: int) -> bool:
            nonlocal finest
            counts = grid.node_counts(box[1] - box[0], level)
            for points in (probe, X) if len(probe) < len(X) else (X,):
                labels = labels_of(grid_cells(points, box, grid, counts), most_groups)
                if not len(labels):
                    return False
            finest = labels
            return True

        last_true(fits, limit=8 * (most_groups + X.shape[1]))
        return finest
