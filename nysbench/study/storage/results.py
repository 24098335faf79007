"""Load the stored runs of one or more folders, merge them, and make their table."""

import itertools
import os
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nysbench.errors import InputError, NotApplicableError, warn
from nysbench.evaluation.uses import USES
from nysbench.numerics.arrays import Floats
from nysbench.problem.types import Landmarks
from nysbench.study.storage.records import (
    ADDED_COLUMNS,
    BY_METRIC,
    COST_COLUMNS,
    HISTORY_COLUMNS,
    IDENTITY_COLUMNS,
    OUTCOME_COLUMNS,
    TIME_COLUMNS,
    StoredRun,
    is_contended,
)
from nysbench.study.storage.records import machines_of as machines_of
from nysbench.study.storage.store import Store
from nysbench.study.storage.versions import KINDS, rename_versions

EQUAL_REPEATS = "Every seed gave the same approximation, so these repeats are one draw."
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_COUNTS = (
    "d",
    "landmarks",
    "effective_rank",
    "rows_evaluated",
    "kernel_evaluations",
    "peak_memory",
    "steps",
    *(f"{use}_evaluations" for use in USES),
)
_NAMING_A_SOLVE = (
    "dataset",
    "n",
    "kernel",
    "ridge",
    "noise",
    "solver",
    "method",
    "seed",
    "outcome",
)


@dataclass(frozen=True)
class StoredResults:
    """What one or more folders hold.

    Parameters
    ----------
    runs : list of StoredRun
        In the order of their studies.
    metrics : list of str
        The names of the metric columns.
    manifests : list of dict
        One for each folder.
    previews : dict of ndarray
        A two-dimensional sample of each data set, by label; empty for a precomputed matrix.
    """

    runs: list[StoredRun]
    metrics: list[str]
    manifests: list[dict[str, Any]]
    previews: dict[str, Floats]

    def table(self) -> pd.DataFrame:
        """Tabulate the runs.

        Returns
        -------
        pandas.DataFrame
            One row for each run, with the columns of ``results.csv``.
        """
        fixed = [*IDENTITY_COLUMNS, *OUTCOME_COLUMNS, *COST_COLUMNS]
        extra = ["threads", "contended", "notes", "run", "method", "sigma", *ADDED_COLUMNS]
        # A plugin's metric may be named like one of the other columns.
        columns = {m: f"metric_{m}" if m in fixed + extra else m for m in self.metrics}
        estimated = {name for run in self.runs for name in run.fields.get("uncertainty", ())}
        uncertainties = {m: f"{columns[m]}_uncertainty" for m in self.metrics if m in estimated}
        rows = [
            {column: run.fields[column] for column in fixed}
            | {column: run.fields["metrics"].get(metric) for metric, column in columns.items()}
            | {
                "threads": run.fields["machine"].get("threads"),
                "contended": is_contended(run),
                "notes": _notes(run.fields),
                "run": run.fields["key"],
                "method": run.fields.get("method"),
                "sigma": run.fields.get("sigma"),
            }
            | {column: run.fields.get(column, value) for column, value in ADDED_COLUMNS.items()}
            | {
                column: run.fields.get("uncertainty", {}).get(m)
                for m, column in uncertainties.items()
            }
            for run in self.runs
        ]
        table = pd.DataFrame(
            rows, columns=[*fixed, *columns.values(), *extra, *uncertainties.values()]
        )
        floats = [*columns.values(), *uncertainties.values(), "ridge", "sigma", *TIME_COLUMNS]
        floats += ["noise", "stored_numbers", "residual", "tol"]
        counts = dict.fromkeys((*_COUNTS, "threads"), "Int64")
        return table.astype(dict.fromkeys(floats, float) | counts | {"psd": "boolean"})

    def history(self) -> pd.DataFrame:
        """Tabulate the convergence of the solvers.

        Returns
        -------
        pandas.DataFrame
            A row for each step that was checked: ``run`` and the columns that name it, ``step``,
            the ``seconds`` and ``kernel_evaluations`` so far, the true relative ``residual``, and
            ``test_loss`` if the study holds rows out. What is unknown is NaN.
        """
        rows = [
            [*(run.fields[name] for name in ("key", *_NAMING_A_SOLVE)), *row]
            for run in self.runs
            for row in run.arrays.get("history", ())
        ]
        table = pd.DataFrame(rows, columns=["run", *_NAMING_A_SOLVE, *HISTORY_COLUMNS])
        table = table.astype(dict.fromkeys(HISTORY_COLUMNS, float) | {"step": int})
        return table if table["test_loss"].notna().any() else table.drop(columns="test_loss")

    def landmarks(self, run: str) -> Landmarks:
        """Give the landmarks of one run.

        Parameters
        ----------
        run : str
            The run's key, from the table's column ``run``.

        Returns
        -------
        Landmarks
            Their coordinates, and their row numbers if they are rows of the data.

        Raises
        ------
        InputError
            If there is no such run.
        NotApplicableError
            If the run has no landmarks.
        """
        found = next((each for each in self.runs if each.fields["key"] == str(run)), None)
        if found is None:
            raise InputError(f"There is no run {run!r:.80}. Take a key from the column 'run'.")
        fields, rows, points = found.fields, found.arrays.get("indices"), found.arrays.get("points")
        if rows is None and points is None:
            why = fields["reason"] or f"The method {fields['method']!r} uses none."
            raise NotApplicableError(f"The run {run} has no landmarks. {why}")
        if points is None and found.folder:
            points = Store(found.folder).read_points(found)
        if points is None and fields["d"] in (1, 2):  # the preview's plane is then the data's own
            points = found.arrays["view"][:, : fields["d"]]
        if points is None:
            warn(f"Only the row numbers of run {run} are stored, so `points` has no columns.")
            points = np.empty((len(found.arrays["indices"]), 0))
        return Landmarks(points, rows)

    def csv(self) -> bytes:
        """Write the table as CSV.

        Returns
        -------
        bytes
            UTF-8, with an apostrophe before text that a spreadsheet would run as a formula.
        """
        table = self.table().astype(object).map(_escape_formula).rename(columns=_escape_formula)
        return str(table.to_csv(index=False, lineterminator="\n")).encode(errors="backslashreplace")


def _escape_formula(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def _notes(fields: dict[str, Any]) -> str:
    subjects = defaultdict(list)
    for subject, note in fields["notes"].items():
        subjects[note].append(subject)
    notes = [f"{', '.join(names)}: {note}" for note, names in subjects.items()]
    return " ".join([*(f"conformance: {each}" for each in fields.get("conformance", ())), *notes])


def load_results(*folders: str | os.PathLike[str]) -> StoredResults:
    """The finished runs of each folder's study. A run that is in several folders counts once."""
    if not folders:
        raise InputError("Name at least one results folder.")
    found: list[StoredRun] = []
    manifests: list[dict[str, Any]] = []
    previews: dict[str, Floats | None] = {}
    for store in map(Store, folders):
        manifest = store.read_manifest()
        manifests += [each for each in manifest.get("merged", [manifest]) if each not in manifests]
        runs = _runs_in(store, manifest)
        for digest in {run.fields["digests"]["dataset"] for run in runs}:
            if previews.get(digest) is None:
                previews[digest] = store.read_preview(digest)
        found += runs
    rename_versions(found)
    merged = _deduplicated(found)
    _note_equal_repeats(merged)
    _warn_of_changed_metrics(found)
    for manifest in manifests:
        manifest["study"] = {"holdout": 0.0, "rank_by": None, "tol": None} | manifest["study"]
    metrics = dict.fromkeys(name for each in manifests for name in each["study"]["metrics"])
    labelled = {run.fields["dataset"]: previews[run.fields["digests"]["dataset"]] for run in merged}
    shown = {label: points for label, points in labelled.items() if points is not None}
    return StoredResults(merged, list(metrics), manifests, shown)


def _runs_in(store: Store, manifest: dict[str, Any]) -> list[StoredRun]:
    runs = [run for key in manifest["runs"] if (run := store.read_run(key))]
    if len(runs) < len(manifest["runs"]):
        warn(f"{store.folder} has {len(runs)} of its study's {len(manifest['runs'])} runs.")
    checks = store.read_checks()
    for run in runs:
        run.fields["conformance"] = run.fields["conformance"] or [
            f"The {subject} fails the check {failure}"
            for digest, subject in run.fields.get("checked", {}).items()
            for failure in checks.get(digest, {}).get("failures", ())
        ]
        # What version 1 has only in its manifest.
        run.fields.setdefault("rows", manifest["study"].get("rows") or "sample")
        run.fields.setdefault("finished", manifest["started"])
        run.fields.setdefault("versions", {})
    return runs


def _deduplicated(runs: list[StoredRun]) -> list[StoredRun]:
    slots: dict[tuple[Any, ...], StoredRun] = {}
    for run in runs:
        renamed = [run.fields[kind] for kind in KINDS if kind in run.fields.get("untold", ())]
        slot = run.fields["format_version"], run.fields["dataset"], run.fields["identity"], *renamed
        slots[slot] = _merged(slots[slot], run) if slot in slots else run
    keys: set[str] = set()
    for run in slots.values():  # two versions of a helper, or two labels, can share a key
        key = run.fields["key"]
        others = (f"{key}-{copy}" for copy in itertools.count(2))
        run.fields["key"] = next(k for k in itertools.chain([key], others) if k not in keys)
        keys.add(run.fields["key"])
    return list(slots.values())


def _merged(earlier: StoredRun, later: StoredRun) -> StoredRun:
    """One run with the metrics of both, and the later timings unless only those are contended."""
    if later.fields["status"] != "ok" or earlier.fields["status"] != "ok":
        return earlier if earlier.fields["status"] == "ok" else later
    timed = earlier if is_contended(later) and not is_contended(earlier) else later
    other = later if timed is earlier else earlier
    both = {part: other.fields[part] | timed.fields[part] for part in BY_METRIC}
    for part in ("higher_is_better", "timed", "conformance"):
        both[part] = sorted({*other.fields.get(part, ()), *timed.fields.get(part, ())})
    return StoredRun(timed.fields | both, timed.arrays, timed.folder)


def _warn_of_changed_metrics(runs: list[StoredRun]) -> None:
    """Unlike a method, a metric has one column for all its versions."""
    digests = defaultdict(set)
    for run in runs:
        for digest, subject in run.fields.get("checked", {}).items():
            digests[subject].add(digest)
    for subject, found in digests.items():
        if len(found) > 1 and subject.startswith("metric "):
            warn(
                f"The {subject} had other code in some of these runs, so its values may not "
                "compare. Run their studies again to update it."
            )


def _note_equal_repeats(runs: list[StoredRun]) -> None:
    cells = defaultdict(list)
    for fields in (run.fields for run in runs):
        fields["notes"] = {k: note for k, note in fields["notes"].items() if note != EQUAL_REPEATS}
        if fields["status"] == "ok" and fields["draw"] and fields["rank"] < fields["n"]:
            cell = (
                fields[part] for part in ("dataset", "kernel", "ridge", "noise", "method", "rank")
            )
            cells[tuple(cell)].append(fields)
    for repeats in cells.values():
        if len({each["seed"] for each in repeats}) > len({each["draw"] for each in repeats}) == 1:
            for fields in repeats:
                # A plugin may have a fixed seed of its own. A built-in method has none, so it
                # needed no randomness here, as when `adaptive` decomposes a small matrix densely.
                if fields.get("built_in"):
                    fields["deterministic"] = True
                else:
                    fields["notes"]["repeats"] = EQUAL_REPEATS
