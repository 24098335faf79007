"""The greedy selector: it sets the size of the search, and picks the search and the core."""

import dataclasses
import itertools
from dataclasses import dataclass

import numpy as np

import nysbench
from nysbench import Landmarks, Problem
from nysbench.toolkit import Indices, as_count, require_memory, serial_blas
from nysbench_builtin.selectors.greedy.fitted_core import fitted_core
from nysbench_builtin.selectors.greedy.search import CholeskySearch, ProjectionSearch
from nysbench_builtin.stabilizers.cholesky import Cholesky

# The search may cost this share of the factor's operations, or this many (a few hundredths of a
# second) if that is more. An entry counts as 2d + m operations, plus this many for the kernel.
SHARE_OF_FACTOR, FREE_OPERATIONS, ENTRY_OPERATIONS = 0.05, 1e9, 200
SINGLE_FROM = 100  # dimensions, from which the residual is seldom too small for a search in float32


@dataclass(frozen=True)
class Greedy(nysbench.Selector):
    """Greedy column selection: each landmark is the candidate that most reduces the residual.

    For a PSD kernel with residual R, a candidate's score is the decrease in the trace,
    ``|R_j|^2 / R_jj``. For an indefinite kernel it is the decrease in the other columns' squared
    norms, and the core is fitted by least squares. Outliers reduce little, and get few landmarks.

    Parameters
    ----------
    candidates : int, optional
        The number of candidates for each landmark. By default 3 to 16, as the cost allows.
    sample : int, optional
        The number of rows on which candidates are scored. By default it grows with n and the rank.

    References
    ----------
    After Fornace and Lindsey, arXiv:2407.01698.
    """

    name = "greedy"
    needs_kernel = True
    fits_core = True
    candidates: int | None = None
    sample: int | None = None

    def __post_init__(self) -> None:
        for name in ("candidates", "sample"):
            if getattr(self, name) is not None:
                as_count(getattr(self, name), name)

    @serial_blas()
    def select(self, problem: Problem, rank: int, rng: np.random.Generator) -> Landmarks:
        costly, psd = problem.kernel.costly, False
        if not costly:
            rows, psd = self._search(problem, rank, rng)
        elif problem.has_coordinates:  # search with a Gaussian, so a PSD kernel costs only W
            gaussian = Problem(problem.X, "gaussian:sigma=median")
            rows = self._search(gaussian, rank, rng)[0]
            problem.evaluations += gaussian.evaluations
        else:
            rows = rng.choice(problem.n, rank, replace=False)
        landmarks = problem.landmarks(rows)
        if problem.kernel.positive_semidefinite:
            return landmarks
        if (
            costly
            and (W := Problem(problem.core(landmarks), "precomputed")).kernel.positive_semidefinite
        ):
            core = Cholesky().factorize(W, W.landmarks(slice(None)), len(landmarks))
        elif psd:
            core = Cholesky().factorize(problem, landmarks, rank)
        else:
            core = fitted_core(problem, landmarks, rng)
        return dataclasses.replace(landmarks, core=core)

    def _search(self, problem: Problem, m: int, rng: np.random.Generator) -> tuple[Indices, bool]:
        """The chosen rows, and whether the sample of the matrix was PSD."""
        size, candidates = self._search_size(problem, m)
        require_memory(16 * size * m, f"A greedy search for {m} landmarks")
        sample = rng.choice(problem.n, size, replace=False)
        kernel, found = problem.kernel, None
        if kernel.positive_semidefinite and kernel.single_precision and problem.d >= SINGLE_FROM:
            found = CholeskySearch(problem, sample, m, single=True).run(candidates, rng)
        if found is None and (kernel.positive_semidefinite or kernel.undeclared):
            found = CholeskySearch(problem, sample, m).run(candidates, rng)
        rows = ProjectionSearch(problem, sample, m).run(candidates, rng) if found is None else found
        assert rows is not None
        return _complete(problem, rows, m, rng), found is not None

    def _search_size(self, problem: Problem, m: int) -> tuple[int, int]:
        """The number of rows in the sample, and of candidates for each landmark."""
        n, per_entry = problem.n, 2 * problem.d + m + ENTRY_OPERATIONS
        # The budget is the entries for each landmark, rows times candidates. The factor has n.
        budget = max(SHARE_OF_FACTOR * n, FREE_OPERATIONS / (m * per_entry))
        # Aim at 8 candidates, and 4 to 16 rows for each landmark. These ranges and the budget
        # were set with `benchmarks/prediction.py --tasks tuning`.
        size = min(max(self.sample or int(max(budget / 8, 4 * m, 1000)), m), n)
        if self.sample is None:
            size = min(size, max(16 * m, 4000))
        return size, self.candidates or int(np.clip(budget / size, 3, 16))


def _complete(problem: Problem, rows: Indices, count: int, rng: np.random.Generator) -> Indices:
    """If the sample's rank was too low, add random distinct points until there are `count`."""
    if len(rows) == count:
        return rows
    kept: dict[bytes, int] = {}
    for row in itertools.chain(rows, rng.permutation(problem.n)):
        point = problem.landmarks(slice(row, row + 1)).points + 0.0  # -0.0 becomes 0.0
        kept.setdefault(point.tobytes(), row)
        if len(kept) == count:
            break
    return np.array(list(kept.values()))
