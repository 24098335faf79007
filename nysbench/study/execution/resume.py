"""Decide what a folder still lacks of a study: whole runs, their timings, or only some metrics."""

import dataclasses
import uuid
from collections.abc import Collection
from typing import Any

from nysbench.study.execution.cutoff import Cutoffs
from nysbench.study.execution.messages import Job, Selection
from nysbench.study.execution.recording import relabelled, selection_of
from nysbench.study.execution.staleness import CurrentCode
from nysbench.study.planning.fingerprint import fingerprint
from nysbench.study.planning.plan import Plan, Run
from nysbench.study.storage.curves import CUT_OFF
from nysbench.study.storage.records import StoredRun, machines_of
from nysbench.study.storage.store import Store


class Rerun:
    """The runs that `--rerun` asked for. The folder lists them until all have been done again.

    A run that has been done again is stored with the rerun's token.
    """

    def __init__(self, store: Store, requested: Collection[str]) -> None:
        self._store, state = store, store.read_rerun()
        self.keys, self.token = set(state.get("keys", ())), state.get("token")
        request = fingerprint(sorted(requested))
        self._is_new = bool(requested) and request != state.get("request")
        if self._is_new:
            self.keys, self.token = {*requested, *self._pending()}, uuid.uuid4().hex
            store.write_rerun(request, self.token, self.keys)

    def continues(self, plan: Plan) -> bool:
        return not self._is_new and any(run.key in self.keys for run in plan.runs)

    def is_pending(self, stored: StoredRun) -> bool:
        return stored.fields["key"] in self.keys and stored.fields.get("rerun") != self.token

    def finish(self, plan: Plan) -> None:
        """Runs of another study in this folder stay on the list, for when that is resumed."""
        if any(run.key in self.keys for run in plan.runs):
            self._store.write_rerun("", self.token, self._pending())

    def _pending(self) -> list[str]:
        runs = filter(None, map(self._store.read_run, self.keys))
        return [run.fields["key"] for run in runs if self.is_pending(run)]


class ResumePlan:
    """What can be kept. It sets aside the runs whose code has changed, and relabels the others.

    Attributes
    ----------
    kept : dict
        The stored runs that stand or that will be added to, by key.
    jobs : list of Job
        What is left to do, in the plan's order.
    selections : dict
        Stored landmarks that need not be selected again, by selection key.
    cutoffs : Cutoffs
        Tells which runs of a timed study aren't needed, given those that are kept.
    """

    def __init__(
        self, plan: Plan, store: Store, code: CurrentCode, rerun: Rerun, uncontended: bool
    ) -> None:
        self._plan, self._store, self._code, self._uncontended = plan, store, code, uncontended
        self.kept: dict[str, StoredRun] = {}
        self.jobs: list[Job] = []
        self.selections: dict[str, Selection] = {}
        self.cutoffs = Cutoffs(plan, self.kept)
        unsettled = set()  # the sweeps with a run to do, which may change what is cut off
        for run in plan.runs:
            stored = self._stored_with_current_code(run)
            if stored and stored.fields["outcome"] == CUT_OFF:
                stored = None if run.sweep in unsettled or not self.cutoffs.reason(run) else stored
            if stored is None or rerun.is_pending(stored):
                unsettled.add(run.sweep)
                self.jobs.append(Job(run, run.metrics))
            elif job := self._missing_part(run, stored):
                self.jobs.append(job)
        wanted = {job.run.selection_key for job in self.jobs if job.timed}
        for run in plan.runs:
            key, stored = run.selection_key, self.kept.get(run.key)
            if key and key in wanted and stored and not self._must_be_retimed(stored):
                found = selection_of(stored, plan.data[run.dataset])
                self.selections |= {key: found} if found else {}

    def _stored_with_current_code(self, run: Run) -> StoredRun | None:
        """An edit that is undone brings its runs back from those that were set aside."""

        def is_current(stored: StoredRun) -> bool:
            code = stored.fields["code"]
            return all(self._code.is_current(code[part], run.owners[part]) for part in code)

        stored = self._store.read_run(run.key)
        if stored and is_current(stored):
            return stored
        if stored:
            self._store.set_aside(stored)
        if earlier := next(filter(is_current, self._store.read_set_aside(run.key)), None):
            self._store.write_run(earlier)
        return earlier

    def _must_be_retimed(self, stored: StoredRun) -> bool:
        """Only if our own workers shared the machine. Other load may never go away."""
        return self._uncontended and any(each.get("shared") for each in machines_of(stored))

    def _missing_part(self, run: Run, stored: StoredRun) -> Job | None:
        fields: dict[str, Any] = stored.fields | {"scores": dict(stored.fields["scores"])}
        skipped, scores = fields["status"] == "skipped", fields["scores"]
        if not skipped and fields["draw"] is None:
            return Job(run, run.metrics)
        for metric in run.metrics:
            if not self._code.is_current(scores.get(metric.digest, {}).get("code", ()), [metric]):
                del scores[metric.digest]
        missing = [metric for metric in run.metrics if metric.digest not in scores]
        if not skipped and not missing:  # if it failed, that was in a metric that has been dropped
            fields |= {"status": "ok", "reason": "", "traceback": ""}
        kept = self.kept[run.key] = relabelled(dataclasses.replace(stored, fields=fields), run)
        if kept.fields != stored.fields:
            self._store.write_run(kept)
        retime = self._must_be_retimed(kept)
        if skipped or not (missing or retime):
            return None
        if run.tol:  # its metrics all come from one timed solve
            return Job(run, run.metrics)
        selection = None if retime else selection_of(kept, self._plan.data[run.dataset])
        metrics = [m for m in run.metrics if m in missing or (retime and m.component.timed)]
        return Job(run, metrics, retime, fields["draw"], selection, fields["time_total"])
