"""Convert a job's result into a stored run, and update stored runs for the present study."""

import dataclasses
from datetime import UTC, datetime
from typing import Any

import numpy as np

from nysbench.numerics.arrays import Floats
from nysbench.problem.types import Landmarks
from nysbench.solvers.solve import ITERATIVE_SOLVER
from nysbench.study.execution.messages import Cost, Dependency, Job, JobResult, Selection
from nysbench.study.planning.code import core_fingerprint
from nysbench.study.planning.dataset_cache import StudyData
from nysbench.study.planning.plan import Run
from nysbench.study.storage.preview import Preview
from nysbench.study.storage.records import (
    ADDED_COLUMNS,
    BY_METRIC,
    COST_COLUMNS,
    HISTORY_COLUMNS,
    IDENTITY_COLUMNS,
    OUTCOME_COLUMNS,
    StoredRun,
)


def record_of(run: Run, result: JobResult, data: StudyData, preview: Preview) -> StoredRun:
    fields: dict[str, Any] = dict.fromkeys(IDENTITY_COLUMNS + OUTCOME_COLUMNS + COST_COLUMNS)
    digests = {kind: each.digest for kind, each in run.parts.items()}
    versions = {kind: each.version for kind, each in run.parts.items()}
    specs = (each for spec in run.method.parts.values() for each in spec.tree())
    authors = [each for each in specs if each.from_plugin] or [run.method.source]
    fields |= ADDED_COLUMNS | dict.fromkeys(("sigma", "draw", "selection", "low_rank"))
    fields |= result.columns
    fields |= {
        "key": run.key,
        "identity": run.identity,
        "digests": digests | {"dataset": data.digest, "method": run.method.digest},
        "core": core_fingerprint(),
        "code": result.code,
        "versions": versions
        | {"method": " + ".join(dict.fromkeys(m.version for m in authors if m.version))},
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "n": len(data.X),
        "d": None if data.matrix else data.X.shape[1],
        "psd": bool(run.kernel.component.positive_semidefinite),
        "ridge": run.ridge,
        "noise": run.noise,
        "rank": run.rank,
        "seed": run.seed,
        "tol": run.tol,
        "rows": run.rows,
        "deterministic": run.method.deterministic,
        "built_in": not any(each.from_plugin for each in authors),
        "reference": run.method.reference,
        "status": result.status,
        "reason": result.reason,
        "scores": result.scores,
        "remarks": result.notes,
        "traceback": result.traceback,
        "machine": result.machine,
    }
    arrays: dict[str, Any] = {
        "spectrum": result.spectrum,
        "spectrum_errors": result.spectrum_errors,
    }
    if run.tol:
        history = arrays["history"] = _history(run, result)
        fields["outcome"] = fields["outcome"] or result.status
        if len(history):
            fields |= {"steps": int(history[-1, 0]), "residual": result.history[-1]["residual"]}
    if selection := result.selection:
        about = {part: getattr(selection, part) for part in ("machine", "complete", "code")}
        fields["selection"] = dataclasses.asdict(selection.cost) | about
        arrays["boxes"] = selection.boxes
    if landmarks := result.landmarks:
        arrays |= {
            "indices": landmarks.indices,
            "points": landmarks.points if landmarks.indices is None else None,
            "view": preview.project(landmarks.points),
        }
    return StoredRun(fields, {name: array for name, array in arrays.items() if array is not None})


def _history(run: Run, result: JobResult) -> Floats:
    """A solver's checked steps. The entries are unknown as in `Runner`, even if it was killed."""
    rows = result.history
    seen = run.method.source.built_in or any(row["kernel_evaluations"] for row in rows)
    unknown = {} if seen and not run.method.opaque else {"kernel_evaluations": np.nan}
    values = [[(row | unknown).get(name, np.nan) for name in HISTORY_COLUMNS] for row in rows]
    return np.reshape(values, (-1, len(HISTORY_COLUMNS))).astype(float)


def extended(stored: StoredRun, job: Job, new: StoredRun) -> StoredRun:
    """The stored run with the job's new metrics or timings. A failure removes nothing."""
    old, found = stored.fields, new.fields
    if found["draw"] not in (None, old["draw"]):
        return new
    retimed = job.timed and found["time_total"] is not None
    fields = (found if retimed else old) | {
        "rows_evaluated": found["rows_evaluated"] or old["rows_evaluated"],
        "scores": old["scores"] | found["scores"],
        # A new metric may have made the method load more.
        "code": {
            part: sorted({*map(tuple, code), *found["code"][part]})
            for part, code in old["code"].items()
        },
        **{part: found[part] for part in ("status", "reason", "traceback")},
    }
    if not retimed:
        fields["remarks"] = found["remarks"] | old["remarks"]
        if found["machine"].get("contended") and any(m.component.timed for m in job.metrics):
            fields["machine"] = old["machine"] | {"contended": True}
            fields["machine"]["shared"] |= found["machine"]["shared"]
    return StoredRun(fields, stored.arrays | new.arrays)


def relabelled(stored: StoredRun, run: Run) -> StoredRun:
    """The run with this study's labels and metrics. Other metrics' values stay in `scores`."""
    fields: dict[str, Any] = stored.fields | {
        "selector": "",
        "stabilizer": "",
        "dataset": run.dataset,
    }
    fields |= {kind: each.label for kind, each in run.parts.items()} | {"method": run.method.label}
    fields["goal"] = run.goal and [run.goal.metric, list(run.goal.levels), *run.goal[2:]]
    fields |= {"solver": ITERATIVE_SOLVER} if run.tol and run.rank else {}
    fields["notations"] = {kind: each.notation for kind, each in run.method.parts.items()}
    known = fields["scores"]
    scores = {
        metric.label: known[metric.digest] for metric in run.metrics if metric.digest in known
    }
    for part in BY_METRIC:
        values = {name: score[part] for name, score in scores.items()}
        fields[part] = {k: v for k, v in values.items() if v is not None or part == "metrics"}
    fields["notes"] = fields["remarks"] | fields["notes"]
    fields["higher_is_better"] = sorted(
        m.label for m in run.metrics if m.component.higher_is_better
    )
    fields["timed"] = sorted(m.label for m in run.metrics if m.component.timed)
    fields["conformance"] = []  # filled on reading, from the folder's checks of `checked`
    fields["checked"] = {
        each.digest: f"{each.component.kind} {each.label!r}" for each in run.from_plugins
    }
    return dataclasses.replace(stored, fields=fields)


def selection_of(stored: StoredRun, data: StudyData) -> Selection | None:
    """A stored run's selection, or None if its selector also returned a core."""
    about, rows = stored.fields["selection"], stored.arrays.get("indices")
    if not about or not about["complete"] or stored.fields["landmarks"] is None:
        return None
    if rows is None:
        points = stored.arrays["points"]
    else:
        points = rows[:, None].astype(float) if data.matrix else data.X[rows]
    cost = Cost(**{each.name: about[each.name] for each in dataclasses.fields(Cost)})
    code, boxes = [Dependency(*unit) for unit in about["code"]], stored.arrays.get("boxes")
    return Selection(Landmarks(points, rows), boxes, cost, True, code, about["machine"])
