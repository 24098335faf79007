"""The shipped results of a track: one compressed JSON file next to the track's study file.

A run is identified by its labels, rank and seed, and not by a digest of the code, so an edit that
changes no number leaves the file valid. Only a timed track ships times, and their machine.
"""

import hashlib
import json
import lzma
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from nysbench.errors import InputError
from nysbench.study.planning.code import core_fingerprint
from nysbench.study.planning.plan import Plan, Run
from nysbench.study.storage.records import FINISHED, HISTORY_COLUMNS, TIME_COLUMNS, StoredRun
from nysbench.study.storage.results import StoredResults
from nysbench.study.storage.store import write_atomically

FORMAT_VERSION = 2  # which adds the manifest and the histories of a timed track
SUFFIX = ".json.xz"
SHIPPED_NOTE = "Shipped with the leaderboard. It was not run on this machine, so it has no times."
# Far above the rounding differences between machines, and far below the effect of another sample.
CHECKSUM_TOLERANCE = 1e-7
_LABELS = ("dataset", "kernel", "ridge", "noise", "method", "rank", "seed")
_MEASURED = [*TIME_COLUMNS, "peak_memory"]
# What replaces the fields of a stored run that describe the machine, the code or the folder.
_BLANK: dict[str, Any] = {
    **dict.fromkeys([*_MEASURED, "key", "identity", "core", "selection", "points"]),
    **{
        name: {}
        for name in ("digests", "code", "scores", "remarks", "machine", "study", "versions")
    },
}


@dataclass
class ShippedResults:
    """The finished runs of one track.

    Attributes
    ----------
    runs : dict
        The fields of each stored run, by the values of `_LABELS`.
    checksums : dict
        `checksum` of each data set, by label.
    manifest : dict
        For a timed track, that of its results folder, with a `version` to cite.
    """

    runs: dict[tuple[Any, ...], dict[str, Any]] = field(default_factory=dict)
    checksums: dict[str, float] = field(default_factory=dict)
    manifest: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> "ShippedResults":
        """A track that has no file yet has no runs."""
        if not path.exists():
            return cls()
        try:
            content = json.loads(lzma.decompress(path.read_bytes()))
            if content["format_version"] <= FORMAT_VERSION:
                runs = {_labels(fields): fields for fields in content["runs"]}
                return cls(runs, content["checksums"], content.get("manifest", {}))
        except (lzma.LZMAError, ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged. Reinstall the package that has it.") from None
        raise InputError(f"{path} has a newer format than this nysbench reads. Upgrade nysbench.")

    def agrees_with(self, label: str, X: np.ndarray) -> bool:
        """False if the runs were made on other points, as another NumPy might generate."""
        shipped = self.checksums.get(label)
        return shipped is None or math.isclose(shipped, checksum(X), rel_tol=CHECKSUM_TOLERANCE)

    def results(self) -> StoredResults:
        """Give a timed track's runs as they were measured."""
        runs = [
            StoredRun(fields, {} if rows is None else {"history": _history(rows)})
            for fields in map(dict, self.runs.values())
            for rows in [fields.pop("history")]
        ]
        return StoredResults(runs, self.manifest["study"]["metrics"], [self.manifest], {})

    def fields_of(self, run: Run) -> dict[str, Any] | None:
        problem = run.dataset, run.kernel.label, run.ridge, run.noise
        labels = (*problem, run.method.label, run.rank, run.seed)
        return self.runs.get((*labels, run.tol) if run.goal else labels)

    def find(self, run: Run) -> StoredRun | None:
        """Give a planned run's shipped result, if that has all its metrics, as a local run."""
        fields = self.fields_of(run)
        if fields is None:
            return None
        if fields["status"] == "ok" and any(m.label not in fields["metrics"] for m in run.metrics):
            return None
        # With this machine's digests, its problem and method count as those of the local runs.
        digests = {kind: part.digest for kind, part in run.parts.items()}
        local = {
            "key": f"shipped{run.key}",  # a study never takes it for a run of its own
            "identity": run.identity,
            "built_in": all(part.built_in for part in run.method.parts.values()),
            "psd": bool(run.kernel.component.positive_semidefinite),
            "core": core_fingerprint(),
            "digests": digests | {"dataset": run.data_digest, "method": run.method.digest},
            "notes": fields["notes"] | {"origin": SHIPPED_NOTE},
        }
        return StoredRun(fields | local, {})


def _labels(fields: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(fields[name] for name in _LABELS + ("tol",) * bool(fields.get("goal")))


def _history(rows: list[list[float]]) -> np.ndarray:
    return np.reshape(rows, (-1, len(HISTORY_COLUMNS))).astype(float)


def checksum(X: np.ndarray) -> float:
    """A sum of squares with irregular weights: it depends on the order, but hardly on rounding."""
    return float(np.square(X).ravel() @ np.sin(np.arange(X.size)) ** 2)


def write_shipped(path: Path, plan: Plan, results: StoredResults) -> None:
    """Replace a track's file with these results. Only on a timed track may a run have failed."""
    content: dict[str, Any] = {"format_version": FORMAT_VERSION}
    content["checksums"] = {label: checksum(data.X) for label, data in plan.data.items()}
    if plan.study.grids[0].goal:
        content["runs"] = list(map(_with_times, results.runs))
        content["manifest"] = _versioned(results.manifests[0], content["runs"])
    else:
        content["runs"] = sorted((_without_times(run.fields) for run in results.runs), key=_labels)
    write_atomically(path, lzma.compress(json.dumps(content).encode()))


def _without_times(fields: dict[str, Any]) -> dict[str, Any]:
    if fields["status"] not in FINISHED:
        raise InputError(f"The run {_labels(fields)} failed: {fields['reason']}")
    notes = {k: note for k, note in fields["notes"].items() if k not in ("origin", *_MEASURED)}
    return fields | _BLANK | {"notes": notes}


def _with_times(run: StoredRun) -> dict[str, Any]:
    history = run.arrays["history"].tolist() if "history" in run.arrays else None
    selection = run.fields["selection"] and run.fields["selection"] | {"code": []}
    own = {"key": f"shipped{run.fields['key']}", "history": history, "selection": selection}
    return run.fields | {"code": {}, "scores": {}, "points": None, "traceback": ""} | own


def _versioned(manifest: dict[str, Any], runs: list[dict[str, Any]]) -> dict[str, Any]:
    """Name the results by their day and a digest, so that no two sets have the same version."""
    day = max(fields["finished"] for fields in runs).partition("T")[0].replace("-", ".")
    version = f"{day}+{hashlib.sha256(json.dumps(runs).encode()).hexdigest()[:6]}"
    machine, study = manifest["machine"], manifest["study"]
    about = (
        f"These are the shipped results, version {version}, timed on {machine['cores']} cores of "
        f"the processor {machine['cpu']}, under {machine['system']}."
    )
    study = study | {"description": f"{study['description']} {about}"}
    return manifest | {"version": version, "study": study, "runs": [each["key"] for each in runs]}
