"""Hand what a folder lacks to the workers, and store each result as it arrives."""

import dataclasses
import heapq
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager
from typing import Any

from nysbench.errors import NysbenchError, describe_exception
from nysbench.numerics.threads import thread_count
from nysbench.study.execution.cluster import cluster_executor
from nysbench.study.execution.cutoff import GRACE_SECONDS, OUT_OF_TIME
from nysbench.study.execution.executors import Executor, local_executor
from nysbench.study.execution.messages import (
    NOT_REPRODUCED,
    REFUSED,
    SELECTION,
    CheckJob,
    Job,
    JobResult,
    Selection,
    WorkItem,
)
from nysbench.study.execution.plugin_bundle import JobPacker
from nysbench.study.execution.recording import extended, record_of, relabelled
from nysbench.study.execution.resume import Rerun, ResumePlan
from nysbench.study.execution.staleness import CurrentCode
from nysbench.study.planning.components import ComponentSpec
from nysbench.study.planning.plan import Plan, plugin_files
from nysbench.study.storage.curves import CUT_OFF
from nysbench.study.storage.preview import Preview
from nysbench.study.storage.records import StoredRun
from nysbench.study.storage.store import Store

# The checks use tiny problems and take seconds, so a component that needs longer is hanging.
CHECK_SECONDS = 60
OnResult = Callable[[StoredRun, float], None]  # of a run, and its seconds of one-time set-up


class Execution:
    """The work that a folder still lacks. `resume` says what is kept, and what is to do."""

    def __init__(
        self, plan: Plan, store: Store, jobs: int, scheduler: str | None, rerun: Collection[str]
    ) -> None:
        self._plan, self._store, self._jobs, self._scheduler = plan, store, jobs, scheduler
        self._packer = JobPacker(plan.study.components())
        self._code = CurrentCode(self._packer)
        for run in plan.runs:  # reads the files now, and refuses a clash before the first run
            self._packer.sources(run.components)
        self.rerun = Rerun(store, rerun)
        uncontended = jobs == 1 and not scheduler
        self.resume = ResumePlan(plan, store, self._code, self.rerun, uncontended)
        self._previews = {label: Preview(data) for label, data in plan.data.items()}

    def run(self, on_result: OnResult, tell: Callable[[str], None]) -> None:
        for label, preview in self._previews.items():
            self._store.write_preview(self._plan.data[label].digest, preview.sample)
        if self.resume.jobs or self._components_to_check():
            with self._executor(tell) as executor:
                self._run_jobs(executor, on_result)
                self._run_checks(executor, tell)
        self.rerun.finish(self._plan)

    def _executor(self, tell: Callable[[str], None]) -> AbstractContextManager[Executor]:
        bundle, threads = self._packer.bundle, self._plan.threads
        if self._scheduler:
            return cluster_executor(self._scheduler, bundle, threads, tell)
        workers = min(self._jobs, len(self.resume.jobs)) or 1
        return local_executor(bundle, workers, threads or max(1, thread_count() // workers))

    def _run_jobs(self, executor: Executor, on_result: OnResult) -> None:
        """The first run that needs some landmarks selects them, and the others wait for it."""
        jobs = _grouped_by_plugin(self.resume.jobs)
        ready, running = list(range(len(jobs))), 0  # a heap of the jobs' numbers
        selections: dict[str, Selection | JobResult] = dict(self.resume.selections)  # or failures
        waiting: dict[str, list[int]] = {}
        while ready or running:
            if ready and running < executor.capacity:
                number = heapq.heappop(ready)
                job = jobs[number]
                if job.timed and (reason := self.resume.cutoffs.reason(job.run)):
                    result = JobResult("skipped", reason, columns={"outcome": CUT_OFF})
                    result = self._with_dependencies(job := Job(job.run, []), result)
                    on_result(self._store_result(job, result), 0.0)
                    continue
                key = job.run.selection_key if job.timed else None
                if key in waiting:
                    waiting[key].append(number)
                    continue
                shared = selections.get(key) if key else None
                if isinstance(shared, Selection):
                    job = jobs[number] = dataclasses.replace(job, selection=shared)
                elif key and not shared:
                    waiting[key] = []
                failed = isinstance(shared, JobResult)
                if (early := shared if failed else self._submit(executor, number, job)) is None:
                    running += 1
                    continue
                assert isinstance(early, JobResult)
                result = early
            else:
                number, result = _collect(executor)
                running -= 1
            job = jobs[number]
            if result.status == NOT_REPRODUCED:
                jobs[number] = Job(job.run, job.run.metrics)
                heapq.heappush(ready, number)
                continue
            if job.run.goal and result.status == "timeout":  # a result, and no failure
                result.status, result.columns["outcome"] = "skipped", OUT_OF_TIME
            result = self._with_dependencies(job, result)
            if job.timed and (key := job.run.selection_key) and key in waiting:
                # A skip is not shared: each run stores it with the code that it loaded.
                if result.selection or (result.stage == SELECTION and result.status != "skipped"):
                    selections[key] = result.selection or dataclasses.replace(result, columns={})
                for other in waiting.pop(key):
                    heapq.heappush(ready, other)
            on_result(self._store_result(job, result), result.setup_seconds)

    def _submit(self, executor: Executor, number: int, job: Job | CheckJob) -> JobResult | None:
        """Returns a result only if the job can't be sent."""
        specs = job.run.components if isinstance(job, Job) else [job.subject]
        try:
            message = self._packer.dumps(job, specs)
        except Exception as error:
            cause = describe_exception(error)
            return JobResult("error", f"Cannot send the plugin to a worker: {cause}")
        if isinstance(job, Job):
            data, timeout = self._plan.data[job.run.dataset], self._plan.study.timeout
            timeout = job.run.goal.time_limit + GRACE_SECONDS if job.run.goal else timeout
            executor.submit(number, WorkItem(message, data, timeout, job.run.plugins))
        else:
            plugins = plugin_files([job.subject])
            executor.submit(number, WorkItem(message, None, CHECK_SECONDS, plugins))
        return None

    def _with_dependencies(self, job: Job, result: JobResult) -> JobResult:
        """The result, with what its worker loaded recorded for each component of a plugin."""
        run, selection = job.run, result.selection
        code = {k: self._code.for_storage(result.loaded, specs) for k, specs in run.owners.items()}
        if selection and not job.selection:
            own = self._code.for_storage(result.loaded, [run.method.source])
            selection = dataclasses.replace(selection, code=own, machine=result.machine)
        code["method"] = sorted({*code["method"], *(selection.code if selection else ())})
        for metric in run.metrics:
            if score := result.scores.get(metric.digest):
                score["code"] = self._code.for_storage(result.loaded, [metric])
        return dataclasses.replace(result, code=code, selection=selection)

    def _store_result(self, job: Job, result: JobResult) -> StoredRun:
        run, kept = job.run, self.resume.kept
        stored = record_of(run, result, self._plan.data[run.dataset], self._previews[run.dataset])
        stored.fields["study"] = self._plan.study.outline()
        if job.draw:
            stored = extended(kept[run.key], job, stored)
        stored.fields["rerun"] = self.rerun.token
        kept[run.key] = relabelled(stored, run)
        self._store.write_run(kept[run.key], result.landmarks.points if result.landmarks else None)
        return kept[run.key]

    def _components_to_check(self) -> list[ComponentSpec[Any]]:
        """One that gave no number is left out: it can't mislead, and might only hang again."""
        checks, kept = self._store.read_checks(), self.resume.kept
        specs = {
            spec.digest: (spec, run.key in self.rerun.keys)
            for run in sorted(self._plan.runs, key=lambda run: run.key in self.rerun.keys)
            if run.key in kept
            for spec in run.from_plugins
            if _gave_a_number(spec, kept[run.key])
        }
        return [
            spec
            for digest, (spec, again) in specs.items()
            if again
            or digest not in checks
            or not self._code.is_current(checks[digest]["code"], [spec])
        ]

    def _run_checks(self, executor: Executor, tell: Callable[[str], None]) -> None:
        """After the runs, so that the checks' calls can't fill a cache that the runs would use."""
        for spec in reversed(self._components_to_check()):  # the last plugin has a process now
            tell(f"Checking the {spec.component.kind} {spec.label!r}.")
            result = self._submit(executor, 0, CheckJob(spec)) or _collect(executor)[1]
            ended = [f"'finishes': {result.reason}"] if result.reason else []
            code = self._code.for_storage(result.loaded, [spec])
            self._store.write_check(spec.digest, result.failed_checks + ended, code)


def _collect(executor: Executor) -> tuple[int, JobResult]:
    number, result = executor.collect()
    if result.status == REFUSED:
        raise NysbenchError(result.reason)
    return number, result


def _grouped_by_plugin(jobs: list[Job]) -> list[Job]:
    """Each plugin needs a process of its own. Built-in methods go with the first plugin.

    A timed study finishes each problem first, so that a drift in the machine's speed cancels.
    """
    groups = list(dict.fromkeys(job.run.plugins for job in jobs if job.run.plugins))
    problems = list(dict.fromkeys(job.run.goal and job.run.sweep[:2] for job in jobs))

    def place(job: Job) -> tuple[int, int]:
        problem = problems.index(job.run.goal and job.run.sweep[:2])
        return problem, groups.index(job.run.plugins) if job.run.plugins else 0

    return sorted(jobs, key=place)


def _gave_a_number(spec: ComponentSpec[Any], run: StoredRun) -> bool:
    """A run in which a metric failed still has its other values."""
    values = run.fields["metrics"]
    if spec.component.kind == "metric":
        return spec.label in values
    return bool(values) or run.fields["status"] == "ok"
