"""Write the merged table, the exports, and the page: one HTML file with no network or script."""

import base64
import itertools
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle
from matplotlib.transforms import Affine2D

from nysbench.analysis.bounds import bounded_errors
from nysbench.analysis.caveats import lacks_runs, outcome_of, timing_caveats
from nysbench.analysis.grouping import GroupedRuns, group_runs
from nysbench.analysis.metrics import ROUNDING, SPECTRAL, is_bound
from nysbench.errors import InputError, unknown_word
from nysbench.report.charts.catalog import charts_of
from nysbench.report.charts.layout import Chart
from nysbench.report.charts.rendering import render
from nysbench.report.charts.styles import MethodStyle, styles_of
from nysbench.report.charts.times import timed_styles
from nysbench.report.conclusion import conclusion, over_one_warning
from nysbench.report.formatting import counted, file_stem, listed
from nysbench.report.markup import as_latex, as_latex_floats, as_markdown
from nysbench.report.stamp import stamp_of
from nysbench.report.tables import provenance
from nysbench.report.tables.answer import answer_table, overview_table
from nysbench.report.tables.problems import problem_tables
from nysbench.report.tables.provenance import (
    conformance_table,
    method_glossary,
    metric_glossary,
    unfinished_table,
)
from nysbench.report.tables.ranking import head_to_head_tables, ranking_table, ranking_tables
from nysbench.report.tables.table import Table
from nysbench.report.tables.times import TimedTables
from nysbench.study.storage.merging import is_merged, save_results
from nysbench.study.storage.records import FINISHED
from nysbench.study.storage.results import StoredResults, load_results
from nysbench.study.storage.store import MANIFEST, REPORT, TABLE, write_atomically

MERGED_FOLDER = "report"
FIGURE_FORMATS = ("pdf", "svg", "png")
TABLE_FORMATS = {"latex": ("tex", as_latex), "markdown": ("md", as_markdown)}
_PIXELS_PER_INCH = 125  # 8.5 pt labels are then about as large as the body text
_MAX_OPEN_ROWS = 24  # about a screen: later tables start collapsed, so the figures are near
_MAX_TRACEBACKS = 10  # keeps the page small; the stored runs have them all
_RASTER_DPI = 170  # for scatter plots: sharper than the page shows them, at a modest file size
_MAX_RANKED = 10  # the rest of the ranking is collapsed, so that it fits the first screen


def write_report(
    folders: Sequence[str | os.PathLike[str]],
    out: str | os.PathLike[str] | None,
    export: list[str],
    against: str | None,
    only: Sequence[str] = (),
) -> Path:
    formats = list(dict.fromkeys(str(word).lower() for word in export))
    for word in formats:
        if word not in (known := [*FIGURE_FORMATS, *TABLE_FORMATS]):
            raise InputError(unknown_word("export format", word, known))
    paths = [Path(folder).expanduser() for folder in folders]
    sources = list({path.resolve(): path for path in paths}.values())
    results = load_results(*sources)
    shown = _restricted(results, only, against)  # an unknown name raises before any writing
    destination = _default_destination(sources) if out is None else Path(out).expanduser()
    if destination.is_file():
        raise InputError(f"{destination} is a file. Name a folder to write the report in.")
    save_results(results, destination)
    write_atomically(destination / TABLE, results.csv())
    write_page(shown, destination, formats, against=against)
    return destination / REPORT


def _restricted(results: StoredResults, only: Sequence[str], against: str | None) -> StoredResults:
    """Keep the runs of the methods in `only` and of `against`, or all runs if `only` is empty."""
    known = list(dict.fromkeys(run.fields["method"] for run in results.runs))
    names = [*only, *([] if against is None else [against])]
    for name in (name for name in names if name not in known):
        raise InputError(unknown_word("method of these results", name, known))
    if not only:
        return results
    note = (
        f"Only {len(set(names))} of {len(known)} methods are shown, and compared among themselves."
    )
    others = {run.fields["key"] for run in results.runs if run.fields["method"] not in names}
    manifests = [
        each
        | {"runs": [key for key in each["runs"] if key not in others]}
        | {"study": each["study"] | {"description": f"{each['study']['description']} {note}"}}
        for each in results.manifests
    ]
    runs = [run for run in results.runs if run.fields["method"] in names]
    return replace(results, runs=runs, manifests=manifests)


def _default_destination(sources: list[Path]) -> Path:
    if len(sources) == 1:
        return sources[0]
    merged = Path(MERGED_FOLDER)
    if is_merged(merged):
        return merged
    page = merged / REPORT
    ours = page.is_file() and b'name="nysbench-stamp"' in page.read_bytes()
    if (merged / MANIFEST).exists() or (not ours and (page.exists() or (merged / TABLE).exists())):
        raise InputError(
            f"A merged report goes to the folder {MERGED_FOLDER!r}, which holds other results. "
            "Choose a folder with --out (in Python, out=)."
        )
    return merged


def write_page(
    results: StoredResults, folder: Path, formats: Sequence[str] = (), *, against: str | None = None
) -> None:
    grouped = group_runs(results)
    write_atomically(folder / REPORT, page_of(grouped, charts_of(grouped), against))
    charts = charts_of(grouped, one_column=True) if set(formats) & set(FIGURE_FORMATS) else []
    for word in formats:
        if word in FIGURE_FORMATS:
            for name, figure in (item for chart in charts for item in chart.figures.items()):
                write_atomically(folder / "figures" / f"{name}.{word}", render(figure, word))
        else:
            suffix, as_text = TABLE_FORMATS[word]
            for name, table in _named_tables(grouped, against).items():
                text = (
                    as_latex_floats(table) if (name, word) == ("paper", "latex") else as_text(table)
                )
                write_atomically(folder / "tables" / f"{name}.{suffix}", text.encode())


def _named_tables(grouped: GroupedRuns, against: str | None) -> dict[str, Table]:
    tables = {"unfinished": unfinished_table(grouped), "conformance": conformance_table(grouped)}
    if grouped.timed:
        timed = TimedTables(grouped, against)
        divided = {"ranking": timed.rankings(), "head-to-head": timed.head_to_heads()}
        tables |= {"answer": timed.overview(), "other-problems": timed.on_other_problems()}
        by_problem = [(f"times-{table.title}", table) for table in timed.by_problem()]
    else:
        divided = {
            "ranking": list(map(ranking_table, grouped.divisions)),
            "head-to-head": head_to_head_tables(grouped, against),
        }
        tables |= {"paper": overview_table(grouped), "answer": answer_table(grouped)}
        by_problem = [
            (f"{kind}-{problem.title}", table)
            for problem in grouped.problems
            for kind, table in problem_tables(problem, grouped.results.metrics).items()
        ]
    for name, parts in divided.items():
        tables |= {name + f"-{i}" * (i > 1): table for i, table in enumerate(parts, 1)}
    for name, table in by_problem:
        tables[file_stem(name, tables)] = table
    return {name: table for name, table in tables.items() if table.rows}


def page_of(grouped: GroupedRuns, charts: list[Chart], against: str | None = None) -> bytes:
    results = grouped.results
    studies = [manifest["study"] for manifest in results.manifests]
    tracebacks = dict.fromkeys(filter(None, (run.fields["traceback"] for run in results.runs)))
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(
        image=_image, outline=_outline, qualified=_qualified, counted=counted, listed=listed
    )
    template = resources.files(__package__).joinpath("page.html.jinja").read_text("utf-8")
    page = environment.from_string(template).render(
        _timed_parts(grouped, against) if grouped.timed else _parts_by_rank(grouped, against),
        stamp=stamp_of(results),
        title=" + ".join(dict.fromkeys(filter(None, (study["title"] for study in studies)))),
        descriptions=list(dict.fromkeys(filter(None, (study["description"] for study in studies)))),
        grouped=grouped,
        problem_count=len({(problem.dataset, problem.setting) for problem in grouped.problems}),
        outcomes=Counter(map(outcome_of, results.runs)),
        failed=sum(run.fields["status"] not in FINISHED for run in results.runs),
        unfinished_study=lacks_runs(results),
        caveats=timing_caveats(grouped.runs),
        versions=provenance.version_note(results),
        conformance=provenance.conformance_table(grouped),
        method_glossary=method_glossary(grouped),
        anchors={method: f"method-{i}" for i, method in enumerate(grouped.methods, 1)},
        most_ranked=_MAX_RANKED,
        charts=charts,
        unfinished=provenance.unfinished_table(grouped),
        tracebacks=list(tracebacks)[:_MAX_TRACEBACKS],
        run_notes=provenance.notes_table(grouped),
        provenance=provenance.provenance_tables(results),
    )
    return page.encode(errors="backslashreplace")


def _timed_parts(grouped: GroupedRuns, against: str | None) -> dict[str, Any]:
    timed = TimedTables(grouped, against)
    return {
        "timed": timed,
        "conclusions": [[timed.sentence()]],
        "over_one": "",
        "rankings": timed.rankings(),
        "head_to_heads": timed.head_to_heads(),
        "styles": timed_styles(grouped),
    }


def _parts_by_rank(grouped: GroupedRuns, against: str | None) -> dict[str, Any]:
    results, problems = grouped.results, grouped.problems
    sections = [t for each in problems if "methods" in (t := problem_tables(each, results.metrics))]
    rows_so_far = itertools.accumulate(len(tables["methods"].rows) for tables in sections)
    return {
        "timed": None,
        "conclusions": [conclusion(division, against) for division in grouped.divisions],
        "over_one": over_one_warning(grouped),
        "rankings": ranking_tables(grouped),
        "head_to_heads": head_to_head_tables(grouped, against),
        "styles": styles_of(grouped).of,
        "rounding": ROUNDING,
        "has_ratios": any(problem.having(SPECTRAL) for problem in problems),
        "estimated": any(run.fields["uncertainty"] for run in results.runs),
        "overview": overview_table(grouped),
        "metric_glossary": metric_glossary(grouped),
        "answer": answer_table(grouped),
        "problems": sections,
        "expanded": sum(rows <= _MAX_OPEN_ROWS for rows in rows_so_far),
        "unplotted": [
            bound
            for bound in filter(is_bound, results.metrics)
            if any(len(bounded_errors(each, bound)) < len(each.having(bound)) for each in problems)
        ],
    }


def _qualified(cell: str) -> tuple[str, str]:
    """Split a cell into its number and its interval or uncertainty, so that it can wrap there."""
    value, *rest = re.split(r" (?=[(±])", cell, maxsplit=1)
    return value, "".join(rest)


def _image(figure: Figure) -> dict[str, str | int]:
    """The attributes of an <img>. Inline SVG elements would share their ids and styles."""
    width, height = figure.get_size_inches() * _PIXELS_PER_INCH
    encoded = base64.b64encode(render(figure, "svg", dpi=_RASTER_DPI)).decode()
    source = f"data:image/svg+xml;base64,{encoded}"
    return {"width": round(width), "height": round(height), "src": source}


def _outline(style: MethodStyle) -> str:
    """The marker as the points of an SVG polygon, about 100 units wide."""
    marker = MarkerStyle(style.marker)
    path = marker.get_path().transformed(marker.get_transform() + Affine2D().scale(100))
    corners = np.asarray(path.to_polygons()[0])
    return " ".join(f"{x:.0f},{-y:.0f}" for x, y in corners)
