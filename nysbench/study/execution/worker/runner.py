"""Execute one run: select, factorize and evaluate, or else solve."""

import functools
import math
import sys
import traceback
import warnings
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np
from numba.core import event

from nysbench.approximation.approximation import Approximation, build
from nysbench.approximation.interfaces import Method
from nysbench.approximation.methods import LandmarkMethod, as_method
from nysbench.approximation.selection import run_selector, uses_kernel, warn_if_short
from nysbench.errors import NotApplicableError, NysbenchWarning, describe_exception
from nysbench.evaluation.assessment import Metric
from nysbench.evaluation.evaluate import evaluate_named
from nysbench.evaluation.target import is_estimated, prepare_target, spectrum_of
from nysbench.evaluation.task import Task
from nysbench.evaluation.uses import Use, entries_in_use, repeated_products, try_uses
from nysbench.numerics.arrays import Floats, Indices, sample_rows
from nysbench.numerics.stopwatch import Stopwatch
from nysbench.problem.counting import observe_kernels
from nysbench.problem.problem import Problem
from nysbench.problem.types import Landmarks
from nysbench.study.execution.messages import (
    NOT_REPRODUCED,
    SELECTION,
    Cost,
    Job,
    JobResult,
    Selection,
)
from nysbench.study.execution.worker.contention import Contention
from nysbench.study.execution.worker.solving import SolverRunner
from nysbench.study.execution.worker.timing import Step, StepTimer, perturbed_landmarks
from nysbench.study.planning.components import ComponentSpec
from nysbench.study.planning.fingerprint import fingerprint
from nysbench.study.planning.goal import PRODUCTS
from nysbench.study.planning.plan import Run

T = TypeVar("T")
# Rows in the digest of an approximation. More would show rounding differences more often.
DRAW_ROWS = 64
MAX_WARNINGS = 5  # in a run's notes, which must fit in a table's cell
_EVALUATION = "evaluation"
_OPAQUE = "Unknown, as is the memory: it works where nysbench can't see."
_UNSEEN = "Unknown: it asked nysbench for no entry, so it may compute its own."


class Announce(Protocol):
    def __call__(self, stage: str, own_work: bool = True) -> None:
        """Restart the supervisor's clock. A stage that isn't the method's own work gets longer."""


class Runner:
    """Runs jobs on one data set, and keeps the latest problem for the next job."""

    def __init__(
        self,
        X: Floats,
        task: Task | None,
        noise: Floats | None,
        announce: Announce,
        send: Callable[..., None],
    ) -> None:
        self._X, self._task, self._noise = X, task, noise
        self._announce = announce
        self._problem: tuple[str, Problem] | None = None
        self._timer = StepTimer(X)
        report = functools.partial(send, "row")
        self._solving = SolverRunner(X, task, self._timer, self._begin, report)
        self._result = JobResult()

    def run(self, job: Job) -> JobResult:
        result = self._result = JobResult()
        caught: list[str] = []
        warnings.showwarning = lambda message, *_, **__: caught.append(str(message))
        warnings.simplefilter("always", NysbenchWarning)  # which also forgets those shown before
        try:
            self._run(job)
        except NotApplicableError as error:
            result.status, result.reason = "skipped", str(error)
        except BaseException as error:  # a plugin may call sys.exit
            result.status = "error"
            result.reason = f"In {result.stage}: {describe_exception(error)}"
            result.traceback = traceback.format_exc()
        if messages := list(dict.fromkeys(caught)):
            result.notes = {"warning": " ".join(messages[:MAX_WARNINGS])} | result.notes
        return result

    def _run(self, job: Job) -> None:
        run, columns = job.run, self._result.columns
        problem = self._problem_of(run)
        observe_kernels()
        sigma = getattr(problem.kernel, "sigma", None)
        columns["sigma"] = float(sigma) if isinstance(sigma, int | float | np.number) else None
        if run.tol:
            self._solving.run(run, problem, self._result)
            return self._mark_unknown_costs(run)
        if run.goal and not run.method.source.built_in:
            method = as_method(run.method.source.component)

            def build_and_use(small: Problem, rows: Indices) -> None:
                try_uses(build(small, method, min(run.rank, small.n), run.seed))

            self._timer.warm_up(run, problem, build_and_use, self._begin)
        approx, uses = self._approximate(job, problem)
        if approx.landmarks is not None:
            self._result.landmarks = Landmarks(approx.landmarks, approx.indices)
        # A factor counts in full, whether it is kept or computed again for each use.
        unstored = 0 if approx.low_rank or run.goal else entries_in_use(uses)
        stored = float(max(approx.stored_numbers, approx.operator.stored_numbers))
        columns |= {
            "landmarks": None if approx.landmarks is None else len(approx.landmarks),
            "effective_rank": approx.rank,
            "low_rank": approx.low_rank,
            "stored_numbers": stored,
            "over_budget": not run.goal and stored + unstored > problem.n * approx.requested_rank,
            "draw": _draw(approx, uses),
        }
        if unstored and columns["over_budget"]:
            note = f"Its first use evaluates {unstored} kernel entries, which count as stored."
            self._result.notes["over_budget"] = note
        if job.timed:
            columns["kernel_evaluations"] += unstored
            for use, each in uses.items():
                costs = {f"{use}_seconds": each.seconds, f"{use}_evaluations": each.evaluations}
                columns |= {"time_use": each.seconds} if run.goal else costs
            self._mark_unknown_costs(run)
        # The first calls may have done set-up that a timed metric would otherwise get for nothing.
        set_up = sum(uses[use].seconds for use in uses.keys() & {"product", "solve"})
        approx.build_seconds = columns.get("time_total", job.stored_seconds or math.nan) + set_up
        self._result.scores = run.known_scores.get(columns["draw"], {}) | self._result.scores
        same = columns["draw"] == job.draw
        if not same and not job.timed:
            self._result.status = NOT_REPRODUCED
        elif metrics := job.metrics if same else run.metrics:
            self._score(run, approx, [m for m in metrics if m.digest not in self._result.scores])

    def _mark_unknown_costs(self, run: Run) -> None:
        """Blank the costs of an opaque component, and the count of one that seems to be."""
        result, source = self._result, run.method.source
        counts = [name for name in result.columns if name.endswith("_evaluations")]
        if result.selection:
            unseen = uses_kernel(source.component) and not result.selection.cost.evaluations
        else:
            needs_none = isinstance(source.component, Method) and source.component.data_independent
            unseen = not needs_none and not any(result.columns[name] for name in counts)
        if run.method.opaque:
            result.columns["peak_memory"] = None
        elif source.built_in or not unseen:
            return
        result.columns |= dict.fromkeys(counts)
        result.notes["kernel_evaluations"] = _OPAQUE if run.method.opaque else _UNSEEN

    def _problem_of(self, run: Run) -> Problem:
        self._begin("the kernel's set-up")
        if self._problem is None or self._problem[0] != run.problem_key:
            self._problem = None  # frees the old problem's tiles first
            noise = run.noise if self._noise is None else self._noise
            problem = Problem(self._X, run.kernel.component, run.ridge, noise=noise)
            self._problem = run.problem_key, problem
        return self._problem[1]

    def _approximate(self, job: Job, problem: Problem) -> tuple[Approximation, dict[str, Use]]:
        run, result, rank = job.run, self._result, min(job.run.rank, problem.n)
        source, stabilizer = run.method.source, run.method.stabilizer
        landmarks = None
        if stabilizer:
            problem.require_applicable(stabilizer.component)
            result.selection = job.selection
            landmarks = job.selection.landmarks if job.selection else self._select(job)
            warn_if_short(source.component, landmarks, rank)

        def factorize(on: Problem, rank: int) -> Approximation:
            method = source.component
            if stabilizer and landmarks:
                chosen = (
                    landmarks
                    if on is problem
                    else perturbed_landmarks(landmarks, on, problem.n - on.n)
                )
                method = LandmarkMethod(chosen, stabilizer.component)
            approx = build(on, method, rank, run.seed, run.keep_factor)
            if approx.keep_factor:  # on every row, which a pivoting selector has paid for too
                approx.factors()
            elif approx.low_rank:
                for _ in approx.bands():
                    pass
            return approx

        core = landmarks.core if landmarks else None
        components = [stabilizer or source, run.kernel]
        approx, cost = self._measure(
            job, "factorization", components, factorize, rank, str(not core)
        )
        if job.timed:
            selected = result.selection.cost if result.selection else Cost()
            held = core.factor.nbytes if core and core.factor is not None else 0
            result.columns |= {
                "time_select": selected.seconds,
                "time_factor": cost.seconds,
                "time_total": selected.seconds + cost.seconds,
                "time_cpu": selected.cpu_seconds + cost.cpu_seconds,
                "kernel_evaluations": selected.evaluations + cost.evaluations,
                "peak_memory": max(selected.peak_bytes, cost.peak_bytes + held),
            }
            remarks = {"time_select": selected.remark, "time_factor": cost.remark}
            result.notes |= {column: remark for column, remark in remarks.items() if remark}
        modules = len(sys.modules)
        with event.install_recorder("numba:compiler_lock") as compilations:
            uses, failed = self._use(run, approx)
        # Importing and compiling are not its work, so time the uses afresh.
        if len(sys.modules) > modules or compilations.buffer:
            del approx
            self._begin("factorization")
            approx = factorize(problem, rank)
            uses, failed = self._use(run, approx)
        result.notes |= {f"{use}_seconds": f"It failed: {why}" for use, why in failed.items()}
        return approx, uses

    def _use(self, run: Run, approx: Approximation) -> tuple[dict[str, Use], dict[str, str]]:
        """Try every use. In a timed study, multiply, or else compute the loss on the test rows."""
        if not run.goal:
            return try_uses(approx, self._begin_use)
        metric = next(each for each in run.metrics if each.label == run.goal.metric)
        self._begin("its use")
        with Stopwatch() as watch:
            if metric.component.needs_task:
                values = np.array([self._evaluate(run, approx, [metric])[metric.label]])
            else:
                values = repeated_products(approx, PRODUCTS)
        if np.isnan(values).all() and metric.component.needs_task:
            raise NotApplicableError(self._result.scores[metric.digest]["notes"])
        return {"use": Use(watch.seconds, 0, values)}, {}

    def _begin_use(self, use: str) -> None:
        self._begin(f"its first use ({use})")

    def _select(self, job: Job) -> Landmarks:
        run, selector = job.run, job.run.method.source
        components = [selector, run.kernel] if uses_kernel(selector.component) else [selector]

        def select(on: Problem, count: int) -> Landmarks:
            return run_selector(on, selector.component, count, run.seed)

        landmarks, cost = self._measure(job, SELECTION, components, select, run.landmarks)
        planar = landmarks.net and landmarks.points.shape[1] == 2
        self._result.selection = Selection(
            Landmarks(landmarks.points, landmarks.indices),
            landmarks.net.boxes if landmarks.net and planar else None,
            cost,
            complete=landmarks.core is None,
        )
        return landmarks

    def _measure(
        self,
        job: Job,
        stage: str,
        components: list[ComponentSpec[Any]],
        step: Step[T],
        rank: int,
        code_path: str = "",
    ) -> tuple[T, Cost]:
        assert self._problem
        problem = self._problem[1]
        begin = functools.partial(self._begin, stage)
        if not job.timed:
            begin()
            return step(problem, rank), Cost()
        contention = Contention(self._result)
        value, cost = self._timer.time(
            step, problem, job.run, rank, components, stage + code_path, begin
        )
        self._result.needs_restart |= bool(cost.remark)
        contention.judge(cost.seconds)
        return value, cost

    def _score(self, run: Run, approx: Approximation, metrics: list[ComponentSpec[Metric]]) -> None:
        result, problem, rank = self._result, approx.problem, approx.requested_rank
        if not run.goal:  # the optimum at equal rank says nothing about time
            self._begin("the spectrum of K", own_work=False)
            result.spectrum = prepare_target(problem, run.rows, rank)
            if is_estimated(problem.n, run.rows):
                _, result.spectrum_errors = spectrum_of(problem, run.rows, rank + 1)
        self._begin(_EVALUATION, own_work=not run.goal)
        self._evaluate(run, approx, metrics)

    def _evaluate(
        self, run: Run, approx: Approximation, metrics: list[ComponentSpec[Metric]]
    ) -> dict[str, float]:
        result, named = self._result, {metric.label: metric.component for metric in metrics}
        failures: dict[str, Exception] = {}
        contention = Contention(result)
        found = evaluate_named(approx, named, run.rows, self._task, failures)
        times = (value for name, value in found.items() if named[name].timed)
        contention.judge(max(filter(math.isfinite, times), default=0.0))
        result.columns["rows_evaluated"] = found.rows_evaluated
        for metric in metrics:
            if (name := metric.label) in failures:
                continue
            result.scores[metric.digest] = {
                "metrics": None if math.isnan(found[name]) else found[name],
                "notes": found.notes.get(name),
                "uncertainty": found.uncertainty.get(name),
                "covered_rows": found.covered_rows.get(name),
            }
        for name, error in failures.items():
            result.stage = f"{_EVALUATION} of {name!r}"
            raise error
        return found

    def _begin(self, stage: str, own_work: bool = True) -> None:
        self._result.stage = stage
        self._announce(stage, own_work)


def _draw(approx: Approximation, uses: dict[str, Use]) -> str:
    """A digest that tells one approximation from another, but seldom a change in rounding."""
    if approx.low_rank:
        rows = sample_rows(approx.problem.n, DRAW_ROWS)
        return _digest(approx.landmarks, approx.signs, approx._factorization.left(rows))
    outputs = (use.values for use in uses.values() if use.values.size)
    return _digest(*(values[sample_rows(len(values), DRAW_ROWS)] for values in outputs))


def _digest(*arrays: Any) -> str:
    with np.errstate(all="ignore"):
        return fingerprint(tuple(each if each is None else np.float32(each) for each in arrays))
