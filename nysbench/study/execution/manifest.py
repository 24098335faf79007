"""Describe a study for its results folder: its settings, data, components and machine."""

import inspect
import re
from datetime import UTC, datetime
from typing import Any

from nysbench.study.execution.machine import describe_machine, describe_plugins
from nysbench.study.planning.definition import Study
from nysbench.study.planning.plan import Plan


def manifest_of(plan: Plan) -> dict[str, Any]:
    study = plan.study
    grids = [
        {
            "datasets": labels,
            "kernels": [spec.label for spec in grid.kernels],
            "selectors": [spec.label for spec in grid.selectors],
            "stabilizers": [spec.label for spec in grid.stabilizers],
            "methods": [spec.label for spec in grid.methods],
            "solvers": [spec.label for spec in grid.solvers],
            "ranks": grid.ranks,
            "ridges": grid.ridges,
            "noises": [each if isinstance(each, float) else "per point" for each in grid.noises],
            "repeats": grid.repeats,
            **({} if grid.degree is None else {"degree": grid.degree}),
        }
        for grid, labels in zip(study.grids, plan.grid_datasets, strict=True)
    ]
    return {
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "study": {
            **study.outline(),
            "description": study.description,
            "metrics": [metric.label for metric in study.metrics],
            "grids": grids,
        },
        "datasets": {
            label: {"digest": data.digest, "summary": data.summary}
            for label, data in plan.data.items()
        },
        "components": _describe_components(study),
        "machine": describe_machine(),
        "plugins": describe_plugins(),
        "runs": [run.key for run in plan.runs],
    }


def _describe_components(study: Study) -> dict[str, dict[str, dict[str, str]]]:
    """By kind and label, from their docstrings, so that a report needs no plugin."""
    found: dict[str, dict[str, dict[str, str]]] = {}
    for spec in study.components():
        cls = type(spec.component)
        text = inspect.cleandoc(cls.__doc__ or "")
        generated = text.startswith(f"{cls.__name__}(")  # a dataclass's stand-in is its signature
        references = re.search(r"^References\n-+\n(.*?)(?=^\w[^\n]*\n-+$|\Z)", text, re.M | re.S)
        found.setdefault(cls.kind, {})[spec.label] = {
            "description": "" if generated else text.partition("\n")[0],
            "references": references[1].strip() if references else "",
            "version": spec.version if cls.library else "",
        }
    return found
