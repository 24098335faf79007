"""What is kept of a run, in format version 1."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nysbench.products import Landmarks
from nysbench.study.definition import Named
from nysbench.study.plan import Data, Run
from nysbench.study.preview import Preview
from nysbench.study.task import Cost, Outcome, Selection

IDENTITY_COLUMNS = (
    "dataset",
    "n",
    "d",
    "kernel",
    "selector",
    "stabilizer",
    "ridge",
    "rank",
    "seed",
)
OUTCOME_COLUMNS = ("status", "reason", "landmarks", "effective_rank", "rows_evaluated")
FINISHED = ("ok", "skipped")  # any other status is a failure, and is run again
COST_COLUMNS = ("time_select", "time_factor", "time_total", "kernel_evaluations", "peak_memory")


@dataclass(frozen=True)
class StoredRun:
    """One run.

    Attributes:
        fields: JSON values. The columns above (None where a run didn't get that far), and
            `key`, `identity`, `digests` (of the dataset, kernel, selector and stabilizer),
            `metrics` (None where one doesn't apply), `notes` (by metric, and "warning"),
            `traceback`, `machine`, and `selection` (its cost, and the machine that timed it).
        arrays: Those that exist of `indices` or `points` (the landmarks), `view` (the landmarks
            in the preview's plane), `boxes` (g, 2, 2) and `spectrum` (K's leading singular
            values on the judged rows: rank + 1 of them, or all).
    """

    fields: dict[str, Any]
    arrays: dict[str, np.ndarray]


def record_of(run: Run, outcome: Outcome, data: Data, preview: Preview) -> StoredRun:
    named: dict[str, Named[Any]] = {
        "kernel": run.kernel,
        "selector": run.selector,
        "stabilizer": run.stabilizer,
    }
    fields: dict[str, Any] = dict.fromkeys(IDENTITY_COLUMNS + OUTCOME_COLUMNS + COST_COLUMNS)
    fields |= {kind: each.label for kind, each in named.items()} | outcome.columns
    fields |= {
        "key": run.key,
        "identity": run.identity,
        "digests": {"dataset": data.digest} | {kind: each.digest for kind, each in named.items()},
        "dataset": data.label,
        "n": len(data.X),
        "d": None if data.matrix else data.X.shape[1],
        "ridge": run.ridge,
        "rank": run.rank,
        "seed": run.seed,
        "status": outcome.status,
        "reason": outcome.reason,
        "metrics": {k: None if math.isnan(v) else v for k, v in outcome.metrics.items()},
        "notes": outcome.notes,
        "traceback": outcome.traceback,
        "machine": outcome.machine,
        "selection": None,
    }
    arrays: dict[str, Any] = {"spectrum": outcome.spectrum}
    if selection := outcome.selection:
        landmarks = selection.landmarks
        fields["selection"] = dataclasses.asdict(selection.cost) | {"machine": selection.machine}
        arrays |= {
            "indices": landmarks.indices,
            "points": landmarks.points if landmarks.indices is None else None,
            "view": preview.project(landmarks.points),
            "boxes": selection.boxes,
        }
    return StoredRun(fields, {name: array for name, array in arrays.items() if array is not None})


def selection_of(stored: StoredRun, data: Data) -> Selection:
    """A stored run's landmarks, for the runs that share them."""
    rows = stored.arrays.get("indices")
    if rows is None:
        points = stored.arrays["points"]
    else:
        points = rows[:, None].astype(np.float64) if data.matrix else data.X[rows]
    cost = dict(stored.fields["selection"])
    machine = cost.pop("machine")
    return Selection(Landmarks(points, rows), stored.arrays.get("boxes"), Cost(**cost), machine)
