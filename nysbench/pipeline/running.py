"""A study from end to end: plan, execute, store, report."""

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from typing import Any

import pandas as pd

from nysbench.errors import InputError, warn
from nysbench.numerics.arrays import as_count
from nysbench.pipeline.notices import describe_work, warn_of_other_libraries, warn_of_plugin_faults
from nysbench.pipeline.progress import show_progress
from nysbench.report.stamp import is_current
from nysbench.study.execution.dispatch import Execution
from nysbench.study.execution.manifest import manifest_of
from nysbench.study.planning.definition import load_study
from nysbench.study.planning.plan import Plan, plan_study
from nysbench.study.storage.records import FINISHED, StoredRun
from nysbench.study.storage.results import StoredResults, load_results
from nysbench.study.storage.store import REPORT, TABLE, Store, write_atomically
from nysbench.study.terminal import say


def run_study(
    study: Any,
    out: str | os.PathLike[str] = "results",
    *,
    jobs: int = 1,
    threads: int | None = None,
    scheduler: str | None = None,
    quick: bool = False,
    progress: bool = True,
    rerun: bool | str | Iterable[str] = False,
) -> pd.DataFrame:
    """Run a study, store its results and write its report. Stored runs are not done again.

    A failed run is a row with its status and reason: it causes a warning, and doesn't raise.

    Parameters
    ----------
    study : path, str or mapping
        A TOML file, the name of a built-in study, or a mapping with a study file's keys.
    out : path, default "results"
        The results folder.
    jobs : int, default 1
        Worker processes on this machine. With several, timings are marked as contended, as they
        are when other load stretches them.
    threads : int, optional
        Threads for each worker. By default the workers share all the cores.
    scheduler : str, optional
        The address of a Dask scheduler, to run on its cluster.
    quick : bool, default False
        Apply the study's ``[quick]`` table, for a trial run.
    progress : bool, default True
        Print the number of runs, their estimated time and the progress on standard error.
    rerun : bool, str or iterable of str, default False
        Do stored runs again: all, or those of the methods, solvers and other components named.

    Returns
    -------
    pandas.DataFrame
        One row for each run, with the columns of ``results.csv``.

    Raises
    ------
    InputError
        If the study, its data or the folder is invalid. Nothing has been run then.
    NysbenchError
        If results can't be written, or a worker has other code than this process.

    Examples
    --------
    >>> import tempfile, nysbench
    >>> study = {"datasets": ["plane:n=100"], "selectors": ["fps"], "ranks": [5, 10]}
    >>> with tempfile.TemporaryDirectory() as out:
    ...     table = nysbench.run_study(study, out, progress=False)
    >>> table["status"].tolist()
    ['ok', 'ok']
    """
    plan = plan_study(load_study(study, quick=quick), threads)
    table = run_plan(plan, Store(out), jobs, scheduler, progress, rerun).table()
    failed = table[~table["status"].isin(FINISHED)]
    if len(failed):
        warn(f"{len(failed)} of {len(table)} runs failed. The first: {failed['reason'].iloc[0]}")
    return table


def run_plan(
    plan: Plan,
    store: Store,
    jobs: int,
    scheduler: str | None,
    progress: bool,
    rerun: bool | str | Iterable[str] = False,
    *,
    imported: Sequence[StoredRun] = (),
    against: str | None = None,
) -> StoredResults:
    """Do what the folder lacks of the plan, and write its table and report.

    `imported` are finished runs from elsewhere, which are stored and listed with the plan's.
    `against` names the method that the report compares the others with.
    """
    if as_count(jobs, "jobs") > 1 and scheduler:
        raise InputError("Pass jobs or a scheduler, not both: a cluster runs one job a worker.")
    again = plan.keys_named(rerun)
    tell = say if progress else lambda message: None
    for data in plan.data.values():
        for line in data.summary.splitlines():
            tell(line)
    with store.writing(on_wait=lambda: tell(f"Waiting for another command in {store.folder}.")):
        execution = Execution(plan, store, jobs, scheduler, again)
        manifest = manifest_of(plan)
        for run in imported:
            store.write_run(run)
        manifest["runs"] += [run.fields["key"] for run in imported]
        store.write_manifest(manifest)
        resume = execution.resume
        tell(describe_work(len(plan.runs), resume.jobs))
        warn_of_other_libraries(resume, manifest["machine"])
        if execution.rerun.continues(plan):
            tell("Continuing an interrupted rerun. To start it afresh, first delete rerun.json.")
        with (
            show_progress(resume.jobs, plan)
            if progress
            else nullcontext(lambda *_: None) as advance
        ):
            execution.run(advance, tell)
        return _with_report(store, tell, against)


def store_finished(results: StoredResults, store: Store, against: str | None) -> StoredResults:
    """Make the folder hold a study that was run elsewhere, with its table and report."""
    with store.writing():
        for run in results.runs:
            store.write_run(run)
        store.write_manifest(results.manifests[0])
        return _with_report(store, say, against)


def _with_report(store: Store, tell: Callable[[str], None], against: str | None) -> StoredResults:
    results = load_results(store.folder)
    warn_of_plugin_faults(results, tell)
    write_atomically(store.folder / TABLE, results.csv())
    if against or not is_current(store.folder / REPORT, results):
        from nysbench.report.output import write_page  # Matplotlib is slow to import

        tell("Drawing the report.")
        write_page(results, store.folder, against=against)
    return results
