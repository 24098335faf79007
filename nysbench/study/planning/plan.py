"""Expand a study into runs, each with a key that covers what is known of it beforehand."""

import hashlib
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from nysbench.approximation.methods import landmark_count
from nysbench.approximation.selection import cut_rank, uses_kernel
from nysbench.errors import InputError, unknown_word
from nysbench.evaluation.assessment import Metric
from nysbench.kernels.base import Kernel
from nysbench.numerics.arrays import as_count
from nysbench.study.paths import publishable
from nysbench.study.planning.code import core_fingerprint
from nysbench.study.planning.components import ComponentSpec, as_list
from nysbench.study.planning.dataset_cache import DatasetCache, StudyData
from nysbench.study.planning.definition import Study, StudyGrid
from nysbench.study.planning.goal import TEST_LOSS, TIME_SOLVE, Goal
from nysbench.study.planning.method_spec import MethodSpec


@dataclass(frozen=True, eq=False)
class Run:
    """One row of the results, before it is run. It names its data, and doesn't hold it."""

    dataset: str
    data_digest: str
    duplicate: int  # see StudyData
    kernel: ComponentSpec[Kernel]
    method: MethodSpec
    ridge: float
    noise: float  # the mean, if the data has a variance for each point
    rank: int  # 0 for a solver
    landmarks: int  # how many a selector is asked for
    seed: int
    rows: int | str | None
    metrics: list[ComponentSpec[Metric]]
    threads: int | None  # only if the user chose them
    keep_factor: bool | None
    goal: Goal | None = None
    tol: float | None = None  # only for a solver, or a method as its preconditioner
    timeout: float = math.inf  # likewise: it stops itself, and keeps its last iterate
    degree: int | None = None  # likewise
    known_scores: dict[str, Any] = field(default_factory=dict)  # from elsewhere, by the draw

    @property
    def parts(self) -> dict[str, ComponentSpec[Any]]:
        """The components that build the approximation, by kind."""
        return {"kernel": self.kernel} | self.method.parts

    @property
    def from_plugins(self) -> list[ComponentSpec[Any]]:
        """The components that aren't built in, metrics included."""
        specs = (each for spec in self.components for each in spec.tree())
        return [each for each in specs if each.from_plugin]

    @property
    def components(self) -> list[ComponentSpec[Any]]:
        return [*self.parts.values(), *self.metrics]

    @property
    def owners(self) -> dict[str, list[ComponentSpec[Any]]]:
        """The components behind each of a stored run's two lists of loaded code."""
        return {"kernel": [self.kernel], "method": list(self.method.parts.values())}

    @cached_property
    def plugins(self) -> frozenset[str]:
        return plugin_files(self.from_plugins)

    @property
    def problem_key(self) -> str:
        return _key(self.data_digest, self.kernel.digest, self.ridge, self.noise)

    @cached_property
    def selection_key(self) -> str | None:
        """Equal for runs that can share landmarks; None unless a selector ignores the kernel."""
        selector = self.method.parts.get("selector")
        if selector is None or self.tol or uses_kernel(selector.component):
            return None
        seed = None if selector.component.deterministic else self.seed
        what = self.data_digest, selector.digest, self.landmarks, seed, self.threads
        return _key(*what, self.ridge > 0)  # with a ridge, repeated points are kept

    @property
    def identity(self) -> str:
        """Equal for runs that build the same approximation and evaluate it on the same rows."""
        what = self.problem_key, self.method.digest, self.rank, self.seed, self.rows, self.tol
        # A solver stops at the last level, and any run is ended soon after the time limit.
        limits = self.goal and (self.goal.time_limit, self.tol and self.goal.levels[-1])
        return _key(core_fingerprint(), *what, limits, self.degree)

    @property
    def sweep(self) -> tuple[str, str, str]:
        """Equal for the runs of one entrant on one problem."""
        return self.dataset, self.problem_key, self.method.digest

    @cached_property
    def key(self) -> str:
        """Names the stored run. Labels and metrics are not in it: they change nothing in it."""
        return _key(self.identity, self.duplicate, self.threads, self.keep_factor)


@dataclass(frozen=True)
class Plan:
    study: Study
    data: dict[str, StudyData]  # by label
    runs: list[Run]  # those of one problem are adjacent, so a worker prepares it once
    grid_datasets: list[list[str]]  # the labels of each grid's data
    threads: int | None

    def keys_named(self, names: bool | str | Iterable[str]) -> set[str]:
        """The keys of all runs, of none, or of those with a component of one of these names."""
        words = [] if names in (False, None) else ["all"] if names is True else as_list(names)
        known: dict[str, set[str]] = defaultdict(set)
        for run in self.runs if words else ():
            for each in (each for spec in run.method.parts.values() for each in spec.tree()):
                for name in (
                    "all",
                    run.method.label,
                    each.label,
                    each.notation,
                    each.component.name,
                ):
                    known[name.lower()].add(run.key)
        words = [publishable(str(word)).lower() for word in words]
        for word in words:
            if word not in known:
                raise InputError(f"In rerun: {unknown_word('method', word, filter(None, known))}")
        return {key for word in words for key in known[word]}


def plugin_files(specs: Iterable[ComponentSpec[Any]]) -> frozenset[str]:
    """These decide which jobs may share a worker process. A metric goes with every job."""
    return frozenset(str(spec.file) for spec in specs if spec.component.kind != "metric")


def _key(*parts: Any) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]


def run_seed(study_seed: int, repeat: int) -> int:
    """The same for every method, so comparisons are paired and adding a method changes nothing."""
    return int(np.random.SeedSequence([study_seed, repeat]).generate_state(1)[0] >> 1)


def plan_study(study: Study, threads: int | None = None) -> Plan:
    """Load the data and list the runs. Raises if any of them can't fit in memory."""
    threads = None if threads is None else as_count(threads, "threads")
    datasets = DatasetCache(study)
    problems: dict[tuple[str, str], dict[str, Run]] = {}
    grid_datasets = []
    for grid in study.grids:
        labels: dict[str, None] = {}
        for source, kernel, noise in itertools.product(grid.datasets, grid.kernels, grid.noises):
            for data in datasets.load(source, kernel.component):
                data = data if isinstance(noise, float) else datasets.with_noise(data, noise)
                level = noise if data.noise is None else float(data.noise.mean())
                labels[data.label] = None
                for run in _runs_of(study, grid, data, kernel, level, threads):
                    same_problem = problems.setdefault((data.label, run.problem_key), {})
                    if next(iter(same_problem.values()), run).goal != run.goal:
                        raise InputError(f"Two grids have other levels or limits for {data.label}.")
                    same_problem.setdefault(run.identity, run)
        grid_datasets.append(list(labels))
    order = list(datasets.data)
    by_data = sorted(problems, key=lambda problem: order.index(problem[0]))
    # A timed study's later repeats depend on the whole sweep of the first.
    first = run_seed(study.seed, 0)
    runs = [
        run
        for problem in by_data
        for run in sorted(
            problems[problem].values(), key=lambda r: (r.seed != first, r.rank) if r.goal else ()
        )
    ]
    return Plan(study, datasets.data, runs, grid_datasets, threads)


def _runs_of(
    study: Study,
    grid: StudyGrid,
    data: StudyData,
    kernel: ComponentSpec[Kernel],
    noise: float,
    threads: int | None,
) -> Iterator[Run]:
    n = len(data.X)
    by_core = [
        list(same) for _, same in itertools.groupby(grid.method_specs(), lambda r: r.stabilizer)
    ]
    ranks = [*grid.ranks, 0]
    steps = [(r, m) for same in by_core for r in ranks for m in same if r in grid.ranks_of(m)]
    for ridge, (rank, method) in itertools.product(grid.ridges, steps):
        count = rank and cut_rank(rank, n)
        if method.stabilizer:
            count = landmark_count(method.stabilizer.component, count, n)
        for repeat in range(grid.repeats_of(method)):
            run = Run(
                dataset=data.label,
                data_digest=data.digest,
                duplicate=data.duplicate,
                kernel=kernel,
                method=method,
                ridge=ridge,
                noise=noise,
                rank=rank,
                landmarks=count,
                seed=run_seed(study.seed, repeat),
                rows=study.rows,
                metrics=study.metrics,
                threads=threads,
                keep_factor=study.keep_factor,
                goal=grid.goal and grid.goal._replace(metric=str(study.rank_by)),
            )
            solving = method.is_solver or grid.times_solves
            yield from _for_solver(run, study, grid) if solving else [run]


def _for_solver(run: Run, study: Study, grid: StudyGrid) -> list[Run]:
    """Drop the settings and metrics of approximations, so that changing those doesn't redo it.

    A solver gets each level in turn as its `tol`, since some give no result before the end.
    """
    metrics = [each for each in run.metrics if each.label in (TIME_SOLVE, TEST_LOSS)]
    limit = grid.goal.time_limit if grid.goal else study.timeout
    tols = grid.goal.levels if grid.goal and grid.times_solves else (study.tol,)
    run = replace(run, timeout=limit, metrics=metrics, rows=None, keep_factor=None)
    return [replace(run, tol=tol, degree=grid.degree) for tol in (tols[-1:] if run.rank else tols)]
