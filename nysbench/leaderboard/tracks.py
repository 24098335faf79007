"""Plan a comparison: a track's study with the user's methods added, less its shipped runs.

The track TRACK is the registered study `leaderboard-TRACK`, which names its data sets by strings.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from nysbench.data import Dataset, load_dataset
from nysbench.errors import InputError, ignored_warnings, unknown_word, warn
from nysbench.leaderboard.rivals import rival_runs
from nysbench.leaderboard.shipped import SUFFIX, ShippedResults
from nysbench.numerics.arrays import as_count
from nysbench.registry.catalog import available, registry
from nysbench.study.planning.components import as_list, components
from nysbench.study.planning.definition import Study, load_study, require_distinct_entrants
from nysbench.study.planning.plan import Plan, plan_study
from nysbench.study.planning.reading import settings_of
from nysbench.study.storage.records import StoredRun

PREFIX = "leaderboard-"
SOLVER_TRACKS = "Solvers compete on the tracks solve-time and prediction-time."


@dataclass(frozen=True)
class TrackPlan:
    """What a comparison runs, and what it takes from the shipped results.

    Attributes
    ----------
    local : Plan
        The runs to do on this machine.
    shipped : list of StoredRun
        The results of all the others.
    left_out : dict
        The reason why each data set that can't be used is left out, by name.
    """

    local: Plan
    shipped: list[StoredRun]
    left_out: dict[str, str]


def track_names() -> list[str]:
    return [name.removeprefix(PREFIX) for name in available("study") if name.startswith(PREFIX)]


def shipped_path(track: str) -> Path:
    if track.lower() not in track_names():
        raise InputError(unknown_word("track", track, track_names()))
    return Path(registry().find("study", PREFIX + track).value).with_suffix(SUFFIX)


def takes_solvers(track: str) -> bool:
    return bool(load_study(PREFIX + track).grids[0].solvers)


def plan_track(
    track: str,
    shipped: ShippedResults,
    *,
    selectors: Sequence[str] = (),
    methods: Sequence[str] = (),
    solvers: Sequence[str] = (),
    against: str | None = None,
    rerun: Sequence[str] = (),
    ranks: Sequence[int] = (),
    repeats: int | None = None,
    metrics: Sequence[str] = (),
    quick: bool = False,
    threads: int | None = None,
) -> TrackPlan:
    """Run the given entrants, the rival `against`, and those named by `rerun`.

    A timed track also runs its first method and its leading rivals, at their own ranks. Any other
    track runs whatever is missing from the shipped results.
    """
    if solvers and not takes_solvers(track):
        raise InputError(SOLVER_TRACKS)
    overrides: dict[str, Any] = {} if repeats is None else {"repeats": repeats}
    if metrics:
        overrides["metrics"] = [
            *as_list(settings_of(PREFIX + track)[0].get("metrics", [])),
            *metrics,
        ]
    study = load_study(PREFIX + track, overrides, quick)
    timed = study.grids[0].goal is not None
    study = _with_entrants(study, selectors, methods, solvers, ranks)
    labels = [method.label for grid in study.grids for method in grid.method_specs()]
    if against is not None and against not in labels:
        raise InputError(f"In --against: {unknown_word('method', against, labels)}")
    study, left_out = _with_available_data(study)
    plan = plan_study(study, threads)
    for label, data in plan.data.items():
        if not shipped.agrees_with(label, data.X):
            left_out[label] = "Its points differ from those that the shipped runs were made on."
    for name, reason in left_out.items():
        warn(f"{name} is left out. {reason}")
    plan = replace(plan, runs=[run for run in plan.runs if run.dataset not in left_out])
    if not plan.runs:
        raise InputError("None of this track's data sets is available.")
    redone = plan.keys_named(rerun)
    named = {run.method.label for run in plan.runs if run.key in redone} | {against or ""}
    here = {run.key for run in plan.runs if run.method.label in study.featured}
    notes = [study.description, describe_left_out(left_out) if left_out else ""]
    if timed:
        rivals, note = rival_runs(plan, shipped, named | {study.grids[0].others[0].label})
        runs = {run.key: run for run in rivals if run.key not in here}
        local = [runs.get(run.key, run) for run in plan.runs if run.key in here or run.key in runs]
        found, notes = [], [*notes, note]
    else:
        here |= {run.key for run in plan.runs if run.method.label in named}
        stored = {run: None if run.key in here else shipped.find(run) for run in plan.runs}
        local, found = (
            [run for run in stored if not stored[run]],
            list(filter(None, stored.values())),
        )
    study = replace(study, description="\n\n".join(filter(None, notes)))
    return TrackPlan(replace(plan, study=study, runs=local), found, left_out)


def _with_entrants(
    study: Study,
    selectors: Sequence[str],
    methods: Sequence[str],
    solvers: Sequence[str],
    ranks: Sequence[int],
) -> Study:
    """Add a grid of the user's entrants to each. At equal storage, `ranks` are the rivals' too."""
    goal, ranks = study.grids[0].goal, sorted({as_count(rank, "Each rank") for rank in ranks})
    own: dict[str, Any] = {
        "selectors": [],
        "methods": [*components("selector", [*selectors]), *components("method", [*methods])],
        "solvers": components("solver", [*solvers]),
    }
    theirs = [grid if goal else replace(grid, ranks=ranks or grid.ranks) for grid in study.grids]
    if not any(own.values()):
        return replace(study, grids=theirs)
    mine = [replace(grid, ranks=ranks or grid.ranks, **own) for grid in study.grids]
    # An entrant that is one of the rivals keeps that one's label.
    labels = {each.digest: each.label for grid in theirs for each in grid.method_specs()}
    featured = tuple(labels.get(each.digest, each.label) for each in mine[0].method_specs())
    require_distinct_entrants(theirs + mine)
    return replace(study, grids=theirs + mine, featured=featured)


def describe_left_out(left_out: dict[str, str]) -> str:
    return f"Left out, since they are not available here: {'; '.join(left_out)}."


def _with_available_data(study: Study) -> tuple[Study, dict[str, str]]:
    """The study with its data sets loaded, and the error of each that couldn't be."""

    def load(source: str) -> Dataset | str:
        try:
            with ignored_warnings():  # they repeat what the data set's summary says
                return load_dataset(source)
        except InputError as error:
            return str(error)

    sources = list(dict.fromkeys(source for grid in study.grids for source in grid.datasets))
    # All at once, so that without a network the downloads' timeouts don't add up.
    with ThreadPoolExecutor(len(sources)) as pool:
        futures = {source: pool.submit(load, source) for source in sources}
    # A thread can meet a module that another is still importing, so retry unexpected errors.
    loaded = {s: load(s) if each.exception() else each.result() for s, each in futures.items()}
    errors = {source: result for source, result in loaded.items() if isinstance(result, str)}
    grids = [
        replace(grid, datasets=[loaded[each] for each in grid.datasets if each not in errors])
        for grid in study.grids
    ]
    return replace(study, grids=[grid for grid in grids if grid.datasets]), errors
