"""The report on stored results: an HTML page, figures and tables."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["figures", "write"]


def figures(*folders: str | os.PathLike[str]) -> "dict[str, Figure]":
    """Draw the report's figures.

    Parameters
    ----------
    *folders : str or path-like
        Results folders. Several are merged.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        The figures by the names of their exported files, such as "error-vs-rank".

    Raises
    ------
    InputError
        If a folder is not a results folder.
    """
    from nysbench.analysis.grouping import group_runs
    from nysbench.report.charts.catalog import charts_of
    from nysbench.study.storage.results import load_results

    charts = charts_of(group_runs(load_results(*folders)))
    return {name: figure for chart in charts for name, figure in chart.figures.items()}


def write(
    *folders: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    export: str | Iterable[str] = (),
    against: str | None = None,
    only: str | Iterable[str] = (),
) -> Path:
    """Write report.html and results.csv, and export figures and tables.

    Parameters
    ----------
    *folders : str or path-like
        Results folders. Several are merged.
    out : str or path-like, optional
        The folder to write in. By default the results folder, or ./report if there are several.
        A new folder also gets a copy of the runs, so it can be merged again.
    export : str or iterable of str, default ()
        Any of "pdf", "svg" and "png", which go to figures/, and "latex" and "markdown", which go
        to tables/. They fit one column of a two-column paper.
    against : str, optional
        The label of a method. It adds a table of every other method against that one.
    only : str or iterable of str, default ()
        The labels of the methods to show in figures and tables. results.csv keeps every run.

    Returns
    -------
    pathlib.Path
        The path of report.html.

    Raises
    ------
    InputError
        If a folder is not a results folder, a format or a method is unknown, `out` is a file, or
        ./report holds other results.
    """
    from nysbench.report.output import write_report

    formats, names = ([each] if isinstance(each, str) else list(each) for each in (export, only))
    return write_report(folders, out, formats, against, names)
