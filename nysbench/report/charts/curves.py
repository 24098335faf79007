"""Curves: metrics against rank and costs, a solver's convergence, and performance profiles."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from nysbench.analysis.caveats import outcome_of, timing_caveats, untimed_methods
from nysbench.analysis.frames import group_by
from nysbench.analysis.grouping import CHARGED_TIME, GroupedRuns
from nysbench.analysis.metrics import SOLVE_TIME
from nysbench.analysis.problem_runs import MedianRange, ProblemRuns, Repeats
from nysbench.analysis.ranking import performance_profile
from nysbench.report.charts.layout import AxisScale, Chart, Legend, Panel, lay_out
from nysbench.report.charts.styles import FAILURE, TEXT_COLOUR, MethodStyle, Styles, flags_of
from nysbench.report.formatting import (
    PARTIAL_MARK,
    TIMING_MARK,
    entrant_noun,
    listed,
    metric_axis,
    on_kernels,
    panel_title,
    reference_name,
)
from nysbench.report.tables.table import outcomes_of
from nysbench.study.storage.records import HISTORY_COLUMNS, StoredRun

RANK, TIME, EVALUATIONS = "rank", CHARGED_TIME, "kernel_evaluations"
_AXES = {RANK: "Rank", TIME: "Time (s)", EVALUATIONS: "Kernel evaluations"}
_MAX_MARKERS = 12  # on a curve; more would hide the line
_HIGHEST = 100  # the zero solution scores about 1; a diverging curve would flatten the others
_BUDGET = "Rank, or budget of numbers a point"
_REFERENCE_LINE: dict[str, Any] = {"color": TEXT_COLOUR, "linestyle": "--", "linewidth": 1.1}
_CAPTIONS = {
    RANK: "Lines are medians, and bands run from the best repeat to the worst.",
    TIME: "A point for each rank: the median against the median time to build, selection "
    "included, and to use the approximation once.",
    EVALUATIONS: "A point for each rank: the median against the kernel entries evaluated. "
    "A method that evaluates none is at 0, and one whose evaluations are unknown is left out.",
}
_Y = {"residual": "Relative residual", "test_loss": "Test loss"}
_X = {"time": "Time (s)", "passes": "Passes over K"}
_HISTORY_CAPTION = (
    "The median repeat of each solver, checked with the clock stopped. "
    f"Values over {_HIGHEST} are not drawn. "
)
_HISTORY_CAPTIONS = {
    "time": "Solvers timed on another machine are left out.",
    "passes": "A pass is n² kernel evaluations, so a solver that stores K makes about one. "
    "Solvers whose evaluations are unknown are left out.",
}
_PROFILE_CAPTION = (
    "After Dolan and Moré: the fraction of a method's comparisons, each one problem at one rank, "
    "in which it is within a given ratio of the best method. Higher is better. A failed or "
    "declined run has an infinite ratio, so failures keep a curve below 1."
)
_PARTIAL = f" {PARTIAL_MARK} Entered in only some comparisons, which may be the close ones."


class CurvePoint(NamedTuple):
    x_value: float
    value: MedianRange
    uncertainty: float
    flags: Legend


@dataclass
class Plot:
    """A curve for each method, on common scales.

    Attributes
    ----------
    grid : list of float
        The values of x, if the study chose them. They are the ticks, and the curves get bands.
    all_failed : dict
        For each method, the values of x at which all its runs failed.
    remarks : dict
        For each method, a text to add to its label in the legend.
    reference : dict
        The heights, by x, of a dashed line that is called `reference_name`.
    """

    title: str
    x_label: str
    y_label: str
    grid: list[float] = field(default_factory=list)
    curves: dict[str, list[CurvePoint]] = field(default_factory=dict)
    all_failed: dict[str, list[float]] = field(default_factory=dict)
    remarks: dict[str, str] = field(default_factory=dict)
    reference: dict[float, float] = field(default_factory=dict)
    reference_name: str = ""

    def add(self, method: str, x: float, repeats: Repeats, y: str) -> None:
        """Add the point of some repeats. `y` names a metric or a cost."""
        value = repeats.metric(y) or repeats.column(y)
        if not math.isnan(value.median + x):
            point = CurvePoint(x, value, repeats.uncertainty(y), flags_of(repeats))
            self.curves.setdefault(method, []).append(point)
        elif self.grid and not repeats.runs:
            self.all_failed.setdefault(method, []).append(x)


def curve_chart(
    grouped: GroupedRuns,
    styles: Styles,
    name: str,
    title: str,
    metric_of: Callable[[ProblemRuns], str | None],
    against: str = RANK,
) -> Chart:
    panels, estimated = [], False
    for problem in (each for each in grouped.problems if not each.solving):
        if (metric := metric_of(problem)) and (runs := problem.having(metric)):
            panels += panels_of(_plot(problem, metric, against), styles, problem)
            estimated |= any(run.fields["uncertainty"].get(metric) for run in runs)
    keys = {label for panel in panels for label in panel.legend}
    optimum, operators = "optimum" in keys, any(each.has_operators for each in grouped.problems)
    sentences = {
        _CAPTIONS[against]: True,
        "Bars are one standard error of the estimate.": estimated,
        "The dashed line is the optimum: no matrix of that rank has a smaller error.": optimum,
        "A method that is not low-rank can be below it.": optimum and operators,
        "Methods timed on another machine, or not at all, are left out.": against == TIME
        and any(untimed_methods(problem.runs) for problem in grouped.problems),
        "The dashed line is the exact kernel's score, which an approximation can beat by "
        "regularizing.": "exact kernel" in keys,
        "A problem's methods are spread over several panels with the same scales.": styles.faceted,
    }
    caption = " ".join(sentence for sentence, holds in sentences.items() if holds)
    return Chart(title, caption, lay_out(name, panels, own_legends=styles.faceted))


def _plot(problem: ProblemRuns, metric: str, against: str) -> Plot:
    x_label = _BUDGET if against == RANK and problem.has_operators else _AXES[against]
    title = panel_title(problem, metric) + (timing_line(problem.runs) if against == TIME else "")
    plot = Plot(title, x_label, metric_axis(problem, metric), reference_name=reference_name(metric))
    if against == RANK:
        plot.grid = list(problem.ranks)
        values = {rank: problem.reference_value(metric, rank)[0] for rank in problem.ranks}
        plot.reference = {rank: value for rank, value in values.items() if not math.isnan(value)}
    for method, ranks in problem.repeats.items():
        for rank, repeats in ranks.items():
            plot.add(method, rank if plot.grid else repeats.column(against).median, repeats, metric)
    return plot


def timing_line(runs: list[StoredRun]) -> str:
    """A last line for the title of a panel whose times may not compare, or an empty string."""
    caveats = listed(timing_caveats(runs))
    return caveats and f"\n{TIMING_MARK} timed {caveats}"


def panels_of(plot: Plot, styles: Styles, problem: ProblemRuns) -> list[Panel]:
    """A panel for each group of methods, all on the same scales. `problem` decides their row."""
    curves, all_failed, banded = plot.curves, plot.all_failed, bool(plot.grid)
    points = [point for curve in curves.values() for point in curve]
    heights = [value for point in points for value in (point.value if banded else point.value[:1])]
    heights += [end for point in points for end in _bar(point) if end > 0]
    x = AxisScale(plot.grid or [point.x_value for point in points], tick_values=banded)
    y = AxisScale([*heights, *plot.reference.values()])

    def draw(methods: list[str], axes: Axes) -> None:
        y.apply(axes, "y", plot.y_label)
        if one_rank := len(plot.grid) == 1:  # there are no curves, so set the methods side by side
            axes.set(xlim=(-0.7, len(methods) - 0.3), xticks=[], xlabel=f"At rank {plot.grid[0]:g}")
        else:
            x.apply(axes, "x", plot.x_label)
        for column, method in enumerate(methods):
            place: Any = functools.partial(np.full_like, fill_value=column) if one_rank else x.place
            if method in curves:
                _draw_curve(axes, place, y, curves[method], styles.of[method], method, banded)
            if failed := all_failed.get(method):
                cross: dict[str, Any] = FAILURE | {"color": styles.of[method].colour}
                axes.plot(place(failed), [y.limits[1]] * len(failed), clip_on=False, **cross)
        line: dict[str, Any] = _REFERENCE_LINE | {"label": plot.reference_name}
        levels = y.place(list(plot.reference.values()))
        if len(levels) == 1:
            axes.axhline(levels[0], **line)
        elif len(levels):
            axes.plot(list(plot.reference), levels, **line)

    panels = []
    for facet in styles.facets:
        if methods := [method for method in facet if method in curves or method in all_failed]:
            entries = zip(methods, styles.legend(methods).items(), strict=True)
            legend = {label + plot.remarks.get(m, ""): line for m, (label, line) in entries}
            legend |= {plot.reference_name: _REFERENCE_LINE} if plot.reference else {}
            for point in (point for method in methods for point in curves.get(method, [])):
                legend |= point.flags
            if all_failed.keys() & methods:
                legend["all failed (top edge)"] = FAILURE | {"color": "#999999"}
            row = styles.row_of(problem, facet)
            panels.append(Panel(plot.title, functools.partial(draw, methods), legend, row))
    return panels


def _bar(point: CurvePoint) -> tuple[float, float]:
    return point.value.median - point.uncertainty, point.value.median + point.uncertainty


def _draw_curve(
    axes: Axes,
    place: Callable[[Any], Any],
    y: AxisScale,
    curve: list[CurvePoint],
    style: MethodStyle,
    method: str,
    banded: bool,
) -> None:
    x_value = place([point.x_value for point in curve])
    median, low, high = y.place([point.value for point in curve]).T
    if banded and len(x_value) == 1:
        axes.vlines(x_value, low, high, color=style.colour, alpha=0.25, linewidth=6)
    elif banded and np.any(low < high):
        axes.fill_between(x_value, low, high, color=style.colour, alpha=0.16, linewidth=0)
    axes.plot(
        x_value, median, label=method, **style.line(markevery=math.ceil(len(curve) / _MAX_MARKERS))
    )
    if any(point.uncertainty for point in curve):
        axes.vlines(x_value, *y.place(list(map(_bar, curve))).T, color=style.colour, linewidth=0.9)
    for point, *position in zip(curve, x_value, median, strict=True):
        for flag in point.flags.values():
            axes.plot(*position, **flag)


def convergence_charts(grouped: GroupedRuns, styles: Styles) -> list[Chart]:
    charts = []
    for y, x in itertools.product(_Y, _X):
        panels = [
            panel
            for problem in grouped.problems
            for panel in panels_of(_history_plot(problem, x, y), styles, problem)
        ]
        figures = lay_out(f"{y}-vs-{x}", panels, own_legends=True)
        title = f"{_Y[y]} against {x}" + (" over K" if x == "passes" else "")
        charts.append(Chart(title, _HISTORY_CAPTION + _HISTORY_CAPTIONS[x], figures))
    return charts


def _history_plot(problem: ProblemRuns, x: str, y: str) -> Plot:
    runs = [run for run in problem.all_runs if "history" in run.arrays]
    if not runs:
        return Plot("", "", "")
    plot = Plot(panel_title(problem) + timing_line(runs) * (x == "time"), _X[x], _Y[y])
    for solver, own in group_by(runs, lambda run: run.fields["method"]).items():
        run = sorted(own, key=_seconds_to_converge)[len(own) // 2]
        history = dict(zip(HISTORY_COLUMNS, run.arrays["history"].T, strict=True))
        steps = history["seconds"] if x == "time" else history["kernel_evaluations"] / problem.n**2
        points = [
            CurvePoint(step, MedianRange(value, value, value), 0.0, {})
            for step, value in zip(steps, history[y], strict=True)
            if not math.isnan(step) and value <= max(_HIGHEST, history[y][0])
        ]
        if points and (x != "time" or run.fields["time_total"] or run not in problem.runs):
            plot.curves[solver] = points
            if outcome_of(run) != "converged":
                points[-1].flags["stopped without converging"] = FAILURE
        every = [each for each in problem.all_runs if each.fields["method"] == solver]
        plot.remarks[solver] = f" ({outcomes_of(every)})"
    return plot


def _seconds_to_converge(run: StoredRun) -> float:
    return float(run.fields["metrics"].get(SOLVE_TIME) or math.inf)


def profile_chart(grouped: GroupedRuns, styles: Styles) -> Chart:
    several = len(grouped.divisions) > 1
    panels = [
        panel for each in grouped.divisions for panel in _profile_panels(each, styles, several)
    ]
    partial = any(label.endswith(PARTIAL_MARK) for panel in panels for label in panel.legend)
    figures = lay_out("performance-profile", panels, own_legends=styles.faceted or several)
    return Chart("Performance profile", _PROFILE_CAPTION + (_PARTIAL if partial else ""), figures)


def _profile_panels(grouped: GroupedRuns, styles: Styles, titled: bool) -> list[Panel]:
    curves: dict[str, list[tuple[float, float]]] = {}
    partial = set()
    for row in performance_profile(grouped).itertuples():
        partial |= {row.method} if row.partial else set()
        if math.isfinite(row.ratio):
            curves.setdefault(row.method, []).append((row.ratio, row.share))
    # The axis ends a little after the last step, and spans at least half a decade.
    end = 1.2 * max((curve[-1][0] for curve in curves.values()), default=1.0)
    x = AxisScale([1.0, max(end, 3.2)])

    def draw(methods: list[str], axes: Axes) -> None:
        x.apply(axes, "x", f"Ratio to the best {entrant_noun(grouped)}")
        axes.set(ylim=(-0.03, 1.03), ylabel="Fraction of comparisons within the ratio")
        for method in methods:
            ratios, shares = zip(*curves[method], (x.limits[1], curves[method][-1][1]), strict=True)
            with_marker = list(range(0, len(ratios) - 1, math.ceil(len(ratios) / 6)))
            line = styles.of[method].line(drawstyle="steps-post", markevery=with_marker)
            axes.plot(ratios, shares, label=method, **line)

    def legend(methods: list[str]) -> dict[str, dict[str, Any]]:
        return {
            m + (f" {PARTIAL_MARK}" if m in partial else ""): styles.of[m].line() for m in methods
        }

    groups = [[method for method in facet if method in curves] for facet in styles.facets]
    title = f"{entrant_noun(grouped).capitalize()}s{on_kernels(grouped)}" if titled else ""
    return [
        Panel(title, functools.partial(draw, methods), legend(methods), title)
        for methods in groups
        if methods and len(curves) > 1
    ]
