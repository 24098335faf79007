"""The methods that add a diagonal, diagonal blocks or a Vecchia approximation to low rank."""

import math
from dataclasses import dataclass, field

import numpy as np

import nysbench
from nysbench.toolkit import Indices, as_count, simd, warn
from nysbench_builtin.methods.vecchia import budget
from nysbench_builtin.methods.vecchia.inverse_factor import InverseFactor
from nysbench_builtin.methods.vecchia.kdtree import MAX_SCANNED
from nysbench_builtin.methods.vecchia.likelihood import SampledLikelihood
from nysbench_builtin.methods.vecchia.nystrom_factor import NystromFactor
from nysbench_builtin.methods.vecchia.operator import LowRankPlusSparse
from nysbench_builtin.methods.vecchia.partial_cholesky import Regressions
from nysbench_builtin.methods.vecchia.regression import MANY_CANDIDATES, ResidualKernel
from nysbench_builtin.methods.vecchia.search import FEW_DIMENSIONS, neighbour_search

# The shares of the budget. More neighbours save a few steps, but building then takes longer than
# those would: see `benchmarks/sparse_residual.py --settings`.
NEIGHBOUR_SHARE, BLOCK_SHARE = 0.385, 0.3
# The time for a row grows as the cube of its neighbours, so the defaults stop here.
MAX_NEIGHBOURS, MAX_NEIGHBOURS_ALONE = 64, 256
# By default, the candidates of `nystrom-vecchia` are the nearest of this many points in nearby
# leaves. On 50000 points in 10-D that finds four fifths of the true ones, four times as quickly.
# For few neighbours, half as many points find the same share.
QUICK_SCANNED, FEW_NEIGHBOURS = 4096, 12
# On more points than that, in many dimensions, candidates save more steps for their time than
# neighbours do. So only this share of the neighbours is kept, and with the row itself the
# candidates fill whole blocks of vector registers.
THINNED, MAX_CANDIDATES = 0.7, 255
# For `prefers_landmarks`, fitted to where the two tie in `benchmarks/sparse_residual.py --smooth`.
SMALL_TRACE, LARGE_TRACE, SLOW_DECAY, MAX_DIMENSIONS = 150, 1e5, 1.5, 7
# The residual's decay over the landmarks from this share on predicts what the whole budget brings.
DECAY_FROM = 1 - NEIGHBOUR_SHARE
# For a Matérn kernel, decay^(d / 2) is about DECAY_FROM^-nu. Up to nu = 2.5, neighbours win.
ROUGH = DECAY_FROM**-2.5


@dataclass(frozen=True)
class ResidualMethod(nysbench.Method):
    """Checks the fields that these methods share."""

    needs_psd = True

    def __post_init__(self) -> None:
        for name, least in (
            ("neighbours", 0),
            ("candidates", 1),
            ("new_neighbours", 1),
            ("leaf", 1),
        ):
            if getattr(self, name, None) is not None:
                as_count(getattr(self, name), name, least)
        if "selector" in vars(self):
            selector = nysbench.resolve("selector", vars(self)["selector"])
            # The methods with neighbours may also draw their order.
            fixed = selector.deterministic and "neighbours" not in vars(self)
            vars(self).update(selector=selector, deterministic=fixed)

    def low_rank(
        self, problem: nysbench.Problem, numbers: float, rng: np.random.Generator
    ) -> NystromFactor:
        landmarks = budget.select_within(problem, vars(self)["selector"], numbers, rng)
        return NystromFactor(problem, landmarks)


def vecchia_residual(
    low_rank: NystromFactor,
    neighbours: int,
    candidates: int | None,
    rng: np.random.Generator,
    scanned: int = MAX_SCANNED,
) -> InverseFactor:
    """The Vecchia approximation of `A - F F^T`."""
    problem = low_rank.problem
    kernel = ResidualKernel(problem, low_rank.factor)
    variances = kernel.data.variances.copy()
    excluded = np.asarray(low_rank.rows if low_rank.noisy else [], np.intp)
    variances[excluded] = np.inf
    if not neighbours:
        return InverseFactor(variances)
    search = neighbour_search(problem)
    order = search.choose_order(rng, last=excluded)
    visits = search.visiting_order()
    width = min(candidates or kernel.candidate_count(neighbours), problem.n - 1)

    def regress(rows: Indices) -> Regressions:
        return kernel.regress_rows(rows, search.earlier(rows, width, scanned), neighbours)

    visits = visits[np.isfinite(variances[visits])]
    return InverseFactor.from_regressions(regress, order, visits, neighbours, kernel.parallel)


@dataclass(frozen=True)
class Fitc(ResidualMethod):
    """Nyström plus the diagonal of its residual (FITC).

    Parameters
    ----------
    selector : str or Selector, default "rpcholesky"
        Chooses the landmarks.

    References
    ----------
    Snelson and Ghahramani (2006), Sparse Gaussian processes using pseudo-inputs.
    """

    name = "fitc"
    selector: str | nysbench.Selector = "rpcholesky"

    def approximate(
        self, problem: nysbench.Problem, rank: int, rng: np.random.Generator
    ) -> LowRankPlusSparse:
        budget.require_room(problem.n, rank, 0)
        low_rank = self.low_rank(problem, problem.n * (rank - 1), rng)
        return LowRankPlusSparse(low_rank, vecchia_residual(low_rank, 0, 0, rng), 0)


@dataclass(frozen=True)
class Block(ResidualMethod):
    """Nyström plus its residual's diagonal blocks on the leaves of a spatial tree (PITC).

    A new point joins the block of the nearest row.

    Parameters
    ----------
    selector : str or Selector, default "rpcholesky"
        Chooses the landmarks.
    leaf : int, optional
        The most points in a block. By default it follows from the budget.

    References
    ----------
    Quiñonero-Candela and Rasmussen (2005), A unifying view of sparse approximate Gaussian
    process regression.
    """

    name = "block"
    selector: str | nysbench.Selector = "rpcholesky"
    leaf: int | None = None

    def approximate(
        self, problem: nysbench.Problem, rank: int, rng: np.random.Generator
    ) -> LowRankPlusSparse:
        # A row holds half a block's width on average, its block's start, and the usual numbers.
        n, most = problem.n, int(2 * (rank - budget.ROW_NUMBERS - 1))
        leaf = min(self.leaf or int(2 * BLOCK_SHARE * rank), most, n)
        if self.leaf and min(self.leaf, n) > max(leaf, 1):
            warn(f"At rank {rank}, blocks hold at most {max(leaf, 1)} points, not {self.leaf}.")
        if leaf < 2:
            return Fitc(self.selector).approximate(problem, rank, rng)
        budget.require_room(n, rank, 0)
        groups = neighbour_search(problem).clusters(math.ceil(n / leaf))
        numbers = sum(math.comb(len(rows), 2) for rows in groups) + (budget.ROW_NUMBERS + 1) * n + 1
        low_rank = self.low_rank(problem, n * rank - numbers, rng)
        residual = InverseFactor.from_blocks(ResidualKernel(problem, low_rank.factor), groups)
        return LowRankPlusSparse(low_rank, residual, leaf)


@dataclass(frozen=True)
class Vecchia(ResidualMethod):
    """A sparse inverse Cholesky factor: each point is regressed on a few earlier neighbours.

    The order is maximin in up to four dimensions, and random otherwise.

    Parameters
    ----------
    neighbours : int, optional
        How many for each point. By default, as many as the budget holds, up to 256.
    candidates : int, optional
        The neighbours are chosen greedily from this many nearest earlier points. Set it to
        `neighbours` for the nearest ones.
    new_neighbours : int, optional
        How many a new point gets in a prediction. By default up to twice as many.

    References
    ----------
    Vecchia (1988). Schäfer, Katzfuss and Owhadi (2021), Sparse Cholesky factorization by
    Kullback-Leibler minimization. Huan et al., arXiv:2307.11648.
    """

    name = "vecchia"
    neighbours: int | None = None
    candidates: int | None = None
    new_neighbours: int | None = field(default=None, kw_only=True)

    def approximate(
        self, problem: nysbench.Problem, rank: int, rng: np.random.Generator
    ) -> LowRankPlusSparse:
        n, candidates, scanned = problem.n, self.candidates, MAX_SCANNED
        if self.neighbours is None:
            count, candidates, scanned = self.default_sizes(problem, rank)
        else:
            count = budget.checked_neighbours(self.neighbours, n, rank)
        count = min(count, self.candidates or count)
        budget.require_room(n, rank if "selector" in vars(self) else 0, count)
        low_rank = self.low_rank(problem, n * rank - budget.sparse_numbers(n, count), rng)
        if self.prefers_landmarks(low_rank):
            del low_rank
            return LowRankPlusSparse(self.low_rank(problem, n * (rank - 1), rng), None, count)
        residual = vecchia_residual(low_rank, count, candidates, rng, scanned)
        return LowRankPlusSparse(low_rank, residual, count, self.new_neighbours)

    def prefers_landmarks(self, low_rank: NystromFactor) -> bool:
        """Whether more landmarks would precondition better than the neighbours."""
        return False

    sampled_likelihood = staticmethod(SampledLikelihood)

    def default_sizes(self, problem: nysbench.Problem, rank: int) -> tuple[int, int | None, int]:
        """Choose how many neighbours, candidates (None: as usual) and scanned points."""
        most = budget.neighbours_within(problem.n, problem.n * rank)
        return min(most, MAX_NEIGHBOURS_ALONE), self.candidates, MAX_SCANNED

    def low_rank(
        self, problem: nysbench.Problem, numbers: float, rng: np.random.Generator
    ) -> NystromFactor:
        return NystromFactor(problem, None)


@dataclass(frozen=True)
class NystromVecchia(Vecchia):
    """Nyström plus a Vecchia approximation of its residual.

    Parameters
    ----------
    neighbours : int, optional
        How many for each point. By default they get 38% of the budget, up to 64 of them; on
        over 4096 points in over four dimensions, down to 27%. The landmarks get the rest.
    candidates : int, optional
        The neighbours are chosen greedily from this many nearest earlier points. Set it to
        `neighbours` for the nearest ones.
    selector : str or Selector, default "rpcholesky"
        Chooses the landmarks.
    adaptive : bool, default True
        If the kernel is so smooth that low rank alone is the better preconditioner, and
        `neighbours` is not given, spend the whole budget on landmarks.
    new_neighbours : int, optional
        How many a new point gets in a prediction. By default up to twice as many.

    References
    ----------
    Gyger, Furrer and Sigrist, arXiv:2507.05064. Kaminetz and Webber, arXiv:2603.05709.
    """

    name = "nystrom-vecchia"
    selector: str | nysbench.Selector = "rpcholesky"
    adaptive: bool = True

    def default_sizes(self, problem: nysbench.Problem, rank: int) -> tuple[int, int | None, int]:
        most, candidates, scanned = super().default_sizes(problem, rank)
        count = min(int(NEIGHBOUR_SHARE * rank / budget.NEIGHBOUR_NUMBERS), most)
        if not candidates and problem.n > QUICK_SCANNED and problem.d > FEW_DIMENSIONS:
            scanned = QUICK_SCANNED // (1 if count > FEW_NEIGHBOURS else 2)
            if count >= simd.WIDTH:
                candidates = min(MANY_CANDIDATES * count | simd.WIDTH - 1, MAX_CANDIDATES)
                count = max(int(THINNED * count), simd.WIDTH - 1)
        return min(count, MAX_NEIGHBOURS), candidates, scanned

    low_rank = ResidualMethod.low_rank

    def prefers_landmarks(self, low_rank: NystromFactor) -> bool:
        """Low rank alone takes about T^0.4 steps, where T is the trace of `(K - F F^T) / noise`.

        Neighbours do little for what remains of a smooth kernel, least of all in many dimensions.
        So the T up to which landmarks are the better buy grows with the residual's rate of decay.
        """
        problem, F = low_rank.problem, low_rank.factor
        if not (self.adaptive and self.neighbours is None and F.size and problem.noise.all()):
            return False
        drops = np.einsum("ij,ij,i->j", F, F, 1 / problem.noise)
        trace = (problem.diagonal() / problem.noise).sum() - drops.sum()
        if trace <= 1:  # the noise dominates already
            return True
        decay = 1 + drops[int(DECAY_FROM * len(drops)) :].sum() / trace
        d = min(problem.d if problem.has_coordinates else np.inf, MAX_DIMENSIONS)
        limit = min(SMALL_TRACE * (decay / SLOW_DECAY) ** max(d * d / 8, 1), LARGE_TRACE)
        return bool(decay ** (d / 2) > ROUGH and trace / decay <= limit)
