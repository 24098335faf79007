"""The record of a run, and the names of its columns."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nysbench.evaluation.uses import USES
from nysbench.study.planning.method_spec import pair_label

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
# Later columns, with their values in runs that were stored without them.
ADDED_COLUMNS: dict[str, Any] = {
    "noise": 0.0,
    "stored_numbers": None,
    "over_budget": False,
    "psd": None,
    "time_cpu": None,
    **{f"{use}_{cost}": None for use in USES for cost in ("seconds", "evaluations")},
    "solver": "",
    "outcome": "",
    "steps": None,
    "residual": None,
    "tol": None,
    "time_use": None,
}
TIME_COLUMNS = (*COST_COLUMNS[:3], "time_cpu", "time_use", *(f"{use}_seconds" for use in USES))
HISTORY_COLUMNS = ("step", "seconds", "kernel_evaluations", "residual", "test_loss")
BY_METRIC = ("metrics", "notes", "uncertainty", "covered_rows")  # fields keyed by metric


@dataclass(frozen=True)
class StoredRun:
    """One run, as docs/results.md describes it.

    Attributes
    ----------
    fields : dict
        JSON values. A column is None where the run didn't get that far.
    arrays : dict
        Those that exist of `indices` or `points` (the landmarks), `view` (the landmarks in the
        preview's plane), `boxes` (g, 2, 2), `spectrum` (K's leading singular values on the
        evaluated rows: rank + 1 of them, or all), `spectrum_errors` (their standard errors) and
        a solver's `history`, with the `HISTORY_COLUMNS`.
    """

    fields: dict[str, Any]
    arrays: dict[str, np.ndarray]
    folder: Path | None = None  # where it was read from, which has its landmarks' coordinates


def machines_of(run: StoredRun) -> list[dict[str, Any]]:
    """Where the run was timed: its selection may have been timed for an earlier run."""
    selection = run.fields["selection"]
    return [run.fields["machine"], *([selection["machine"]] if selection else [])]


def is_contended(run: StoredRun) -> bool:
    return any(machine.get("contended") for machine in machines_of(run))


def charged_seconds(fields: dict[str, Any]) -> float | None:
    """The seconds to build an approximation and to use it once, or None if it wasn't timed."""
    uses = (fields.get(f"{use}_seconds") for use in ("product", "solve", "condition"))
    built = fields["time_total"]
    return None if built is None else built + next(filter(None, uses), 0.0)


def completed(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields, with what earlier format versions did not record filled in."""
    fields = ADDED_COLUMNS | {"low_rank": True} | fields
    if "method" in fields:
        return fields
    digests, written = fields["digests"], re.search(r"[:,]sigma=([^,]+)", fields["kernel"])
    sigma = None
    with suppress(ValueError):  # one such as 0.5r would need the data
        sigma = float(written[1]) if written else None
    whole = [name for name, note in fields["notes"].items() if note.startswith("Exact, on all")]
    return {
        "method": pair_label(fields["selector"], fields["stabilizer"]),
        "sigma": sigma,
        "deterministic": None,
        "reference": False,
        "uncertainty": {},
        "covered_rows": dict.fromkeys([*whole, "core_pinv_norm"], fields["n"]),
        "higher_is_better": [],
        "conformance": [],
        "draw": None,
        **fields,
        "digests": digests | {"method": digests["selector"] + digests["stabilizer"]},
    }
