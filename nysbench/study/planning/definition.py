"""Validate a study's settings, and resolve its components."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from nysbench.approximation.interfaces import Method, Selector, Stabilizer
from nysbench.approximation.methods import DEFAULT_STABILIZER
from nysbench.errors import InputError, unknown_word
from nysbench.evaluation.assessment import Metric
from nysbench.evaluation.evaluate import DEFAULT_METRICS
from nysbench.kernels.base import Kernel
from nysbench.numerics.arrays import as_count, as_nonnegative
from nysbench.registry.catalog import available, register
from nysbench.registry.notation import parse
from nysbench.solvers.interface import Solver
from nysbench.study.paths import publishable
from nysbench.study.planning.components import (
    MAX_RUNS,
    ComponentSpec,
    as_list,
    components,
    metrics_with_companions,
    require_distinct_labels,
)
from nysbench.study.planning.goal import TEST_LOSS, TIME_SOLVE, Goal, goal_of
from nysbench.study.planning.method_spec import MethodSpec
from nysbench.study.planning.reading import FORMAT_VERSION, settings_of

DEFAULT_SELECTORS = ("anchor-net", "uniform", "kmeans", "fps")
DEFAULT_HOLDOUT = 0.25  # as in scikit-learn's train_test_split
_REFERENCES = ("optimal", "exact_test_loss")
GRID_DEFAULTS: dict[str, Any] = {
    "datasets": None,
    "kernels": ["gaussian"],
    "selectors": None,
    "methods": [],
    "solvers": [],
    "stabilizers": [DEFAULT_STABILIZER],
    "ranks": [25, 50, 100],
    "ridges": [0.0],
    "noises": [0.0],
    "repeats": 10,
    "optional": [],
    "degree": None,
    "levels": [],
    "time_limit": 60.0,
    "untuned": False,
}
STUDY_DEFAULTS: dict[str, Any] = {
    "format_version": FORMAT_VERSION,
    "title": "",
    "description": "",
    "metrics": DEFAULT_METRICS,
    "seed": 0,
    "timeout": 3600.0,
    "tol": 1e-6,
    "rows": None,
    "holdout": None,
    "rank_by": None,
    "keep_factor": None,
    "plugins": [],
    "grids": [{}],
    "quick": None,
}


@dataclass(frozen=True)
class StudyGrid:
    """Every combination of these values is run."""

    datasets: list[Any]
    kernels: list[ComponentSpec[Kernel]]
    selectors: list[ComponentSpec[Selector]]
    stabilizers: list[ComponentSpec[Stabilizer]]
    ranks: list[int]
    ridges: list[float]
    noises: list[Any]  # floats, and sources of a variance for each point
    repeats: int
    methods: list[ComponentSpec[Method | Selector]]
    solvers: list[ComponentSpec[Solver]]
    goal: Goal | None
    degree: int | None  # of the polynomials that solvers fit beside the kernel

    @cached_property
    def others(self) -> list[MethodSpec]:
        """The entrants other than `selectors`. A selector among `methods` has the default core."""
        specs: list[ComponentSpec[Any]] = [*self.methods, *self.solvers]
        return [
            MethodSpec(each, *components("stabilizer", [DEFAULT_STABILIZER]))
            if isinstance(each.component, Selector)
            else MethodSpec(each)
            for each in specs
        ]

    def method_specs(self) -> list[MethodSpec]:
        pairs = [MethodSpec(each, core) for core in self.stabilizers for each in self.selectors]
        return pairs + self.others

    def repeats_of(self, method: MethodSpec) -> int:
        # `krylov` gives every preconditioner the same seed.
        fixed = method.deterministic or (self.times_solves and not method.is_solver)
        return 1 if fixed else self.repeats

    @property
    def times_solves(self) -> bool:
        """Whether the levels are residuals. A method then runs as a solver's preconditioner."""
        return self.goal is not None and self.goal.metric == TIME_SOLVE

    def ranks_of(self, method: MethodSpec) -> list[int]:
        return [0] if method.is_solver else self.ranks

    def size(self) -> int:
        problems = len(self.datasets) * len(self.kernels) * len(self.ridges) * len(self.noises)
        runs = (self.repeats_of(each) * len(self.ranks_of(each)) for each in self.method_specs())
        return problems * sum(runs)


@dataclass(frozen=True)
class Study:
    title: str
    description: str
    grids: list[StudyGrid]
    metrics: list[ComponentSpec[Metric]]
    seed: int
    timeout: float
    rows: int | str | None
    base: Path | None  # where relative data paths start
    holdout: float
    rank_by: str | None
    keep_factor: bool | None
    tol: float
    featured: tuple[str, ...] = ()  # the labels of the entrants that the report is about

    def components(self) -> list[ComponentSpec[Any]]:
        found: list[ComponentSpec[Any]] = [*self.metrics]
        for grid in self.grids:
            found += [*grid.kernels, *grid.selectors, *grid.stabilizers]
            found += [part for each in grid.others for part in each.parts.values()]
        return found

    def outline(self) -> dict[str, Any]:
        """The settings that every stored run repeats, so that a lost manifest can be rebuilt."""
        settings = ("title", "seed", "timeout", "rows", "holdout", "rank_by", "tol", "featured")
        return {name: getattr(self, name) for name in settings}


def load_study(
    source: Any, overrides: Mapping[str, Any] | None = None, quick: bool = False
) -> Study:
    """The study in a TOML file, of a registered name, or in a mapping. `overrides` win over it."""
    overrides = dict(overrides or {})
    settings, path = settings_of(source)
    base = path.parent if path else None
    _require_known(settings, STUDY_DEFAULTS | GRID_DEFAULTS, "key")
    settings = STUDY_DEFAULTS | GRID_DEFAULTS | {"title": path.stem if path else ""} | settings
    if settings["quick"] is not None:
        _require_known(settings["quick"], STUDY_DEFAULTS | GRID_DEFAULTS, "key in quick")
    if quick:
        if settings["quick"] is None:
            raise InputError("This study has no quick variant: it has no [quick] table.")
        overrides = {"title": f"{settings['title']} (quick)"} | settings["quick"] | overrides
    settings |= overrides
    for plugin in as_list(settings["plugins"]):
        register((base or Path()) / str(plugin))
    tables = [settings["grids"]] if isinstance(settings["grids"], Mapping) else settings["grids"]
    for table in as_list(tables):
        _require_known(table, GRID_DEFAULTS, "key in grids")
    grids = [_grid(settings | dict(table) | overrides) for table in as_list(tables) or [{}]]
    if len(timed := {grid.goal and grid.goal.metric for grid in grids}) > 1:
        raise InputError("Give levels in every grid or in none, with solvers in all or in none.")
    if metric := timed.pop():
        alone = settings["metrics"] is DEFAULT_METRICS
        settings |= {"rank_by": metric, "metrics": [metric] if alone else settings["metrics"]}
    if (size := sum(grid.size() for grid in grids)) > MAX_RUNS:
        raise InputError(f"This study has {size} runs, and the limit is {MAX_RUNS}. Split it up.")
    require_distinct_entrants(grids)
    rows, keep_factor = settings["rows"], settings["keep_factor"]
    if not isinstance(keep_factor, bool | None):
        raise InputError(f"keep_factor must be true or false, not {keep_factor!r}.")
    if not 0 < as_nonnegative(settings["tol"], "tol") < 1:
        raise InputError(f"tol must be above 0 and below 1, not {settings['tol']!r}.")
    metrics, rank_by = _metrics(settings | _solver_settings(settings, grids))
    if any(m.label == rank_by and m.notation.startswith(_REFERENCES) for m in metrics):
        raise InputError(f"rank_by: {rank_by!r} is a reference, the same for every method.")
    if metric:
        _require_levels_of(next(m for m in metrics if m.label == rank_by), grids)
    if as_nonnegative(settings["timeout"], "timeout") == 0:
        raise InputError("timeout must be a positive number of seconds, not 0.")
    return Study(
        title=publishable(str(settings["title"])),
        description=str(settings["description"]).strip(),
        grids=grids,
        metrics=metrics,
        seed=as_count(settings["seed"], "seed", least=0),
        timeout=float(settings["timeout"]),
        rows=rows if rows in (None, "all") else as_count(rows, 'rows, unless it is "all",'),
        base=base,
        holdout=_holdout(settings["holdout"], metrics),
        rank_by=rank_by,
        keep_factor=keep_factor,
        tol=float(settings["tol"]),
    )


def _require_levels_of(metric: ComponentSpec[Metric], grids: list[StudyGrid]) -> None:
    """Check that every entrant of a timed study can have levels of this metric."""
    if metric.label not in (TIME_SOLVE, TEST_LOSS) and any(grid.solvers for grid in grids):
        raise InputError(f"With levels, solvers need rank_by = {TIME_SOLVE} or {TEST_LOSS}.")
    if metric.component.higher_is_better or (metric.component.timed and metric.label != TIME_SOLVE):
        raise InputError(
            f"levels are limits on an error, and {metric.label!r} is a time or a gain."
        )


def _solver_settings(settings: Mapping[str, Any], grids: list[StudyGrid]) -> dict[str, Any]:
    """With solvers, `time_solve` is a metric, at the study's `tol`. With only them, it ranks."""
    solving = [each.is_solver for grid in grids for each in grid.method_specs()]
    # With levels of another metric, it would cost each method a whole solve for nothing.
    if not (grids[0].times_solves if grids[0].goal else any(solving)):
        return {}
    unasked = all(solving) and settings["metrics"] is DEFAULT_METRICS
    others = [] if unasked else [m for m in as_list(settings["metrics"]) if m != TIME_SOLVE]
    return {
        "metrics": [{"name": TIME_SOLVE, "tol": settings["tol"], "label": TIME_SOLVE}, *others],
        "rank_by": settings["rank_by"] or (TIME_SOLVE if all(solving) else None),
    }


def _require_known(table: Any, known: Iterable[str], what: str) -> None:
    if not isinstance(table, Mapping):
        raise InputError(f"Expected a table of keys ({what}), not {table!r}.")
    for key in table:
        if key not in known:
            raise InputError(unknown_word(what, key, known))


def _grid(settings: dict[str, Any]) -> StudyGrid:
    if settings["datasets"] is None:
        raise InputError("The study needs datasets, such as datasets = ['digits'].")
    ranks = [as_count(rank, "Each rank in ranks") for rank in _values(settings, "ranks")]
    ridges = [as_nonnegative(ridge, "Each of ridges") for ridge in _values(settings, "ridges")]
    datasets = settings["datasets"]
    single = hasattr(datasets, "shape") or isinstance(datasets, Mapping)
    methods, selectors = as_list(settings["methods"]), settings["selectors"]
    solvers, degree = as_list(settings["solvers"]), settings["degree"]
    for each in as_list(settings["optional"]):
        methods += [each] * (parse(str(each))[0] in available("method"))
        solvers += [each] * (parse(str(each))[0] in available("solver"))
    if selectors is None:
        selectors = () if methods or solvers else DEFAULT_SELECTORS
    if not (selectors := as_list(selectors)) and not methods and not solvers:
        raise InputError("selectors is empty, and there are no methods or solvers.")
    return StudyGrid(
        datasets=[datasets] if single else _values(settings, "datasets"),
        kernels=components("kernel", _values(settings, "kernels")),
        selectors=components("selector", selectors),
        stabilizers=components("stabilizer", _values(settings, "stabilizers")),
        ranks=sorted(set(ranks)),
        ridges=list(dict.fromkeys(ridges)),
        noises=[_noise(noise) for noise in _values(settings, "noises")],
        repeats=as_count(settings["repeats"], "repeats"),
        methods=components("method", methods),
        solvers=components("solver", solvers),
        goal=goal_of(settings),
        degree=None if degree is None else as_count(degree, "degree", least=0),
    )


def _noise(value: Any) -> Any:
    """A number, checked. A file, an array or a table is checked when the data is loaded."""
    with suppress(ValueError):
        value = float(value) if isinstance(value, str) else value
    is_source = isinstance(value, Iterable | os.PathLike)
    return value if is_source else as_nonnegative(value, "Each of noises")


def _values(settings: Mapping[str, Any], key: str) -> list[Any]:
    if not (values := as_list(settings[key])):
        raise InputError(f"{key} is empty.")
    return values


def _metrics(settings: Mapping[str, Any]) -> tuple[list[ComponentSpec[Metric]], str | None]:
    """The metrics, and the label of the one to rank by, which is added if it isn't among them."""
    values, wanted = _values(settings, "metrics"), settings["rank_by"]
    metrics = metrics_with_companions(values)
    if wanted is None or wanted in [metric.label for metric in metrics]:
        return metrics, wanted
    matches = [m.label for m in metrics if m.notation.partition(":")[0] == wanted]
    if len(matches) > 1:
        raise InputError(f"rank_by could mean any of {', '.join(matches)}. Name one in full.")
    if matches:
        return metrics, matches[0]
    try:
        chosen = components("metric", [wanted])[0]
    except InputError as error:
        raise InputError(f"In rank_by: {error.__cause__}") from error
    metrics = metrics_with_companions([*values, wanted])
    return metrics, next(metric.label for metric in metrics if metric.digest == chosen.digest)


def _holdout(given: Any, metrics: list[ComponentSpec[Metric]]) -> float:
    needing = [metric.label for metric in metrics if metric.component.needs_task]
    if given is None:
        return DEFAULT_HOLDOUT if needing else 0.0
    if as_nonnegative(given, "holdout") >= 1:
        raise InputError(f"holdout is a share of the rows, such as 0.25, not {given!r}.")
    if needing and not given:
        raise InputError(f"The metric {needing[0]!r} needs test rows, and holdout is 0.")
    return float(given)


def require_distinct_entrants(grids: list[StudyGrid]) -> None:
    """Check over all grids, since tables tell runs apart by their labels."""
    try:
        require_distinct_labels((k for grid in grids for k in grid.kernels), "kernels")
        require_distinct_labels((r for grid in grids for r in grid.method_specs()), "methods")
    except InputError as error:
        raise InputError(f"In this study, {error}") from None
